//! Feeds the daemon at the rate at which it takes frames, which is not the rate at which it gives them:
//! the icE1usb transmits on a clock of its own.
//!
//! The socket's buffer is made as small as the lead, and is kept full. Speech waits in a queue before
//! it, where a frame now and then is repeated or left out. The D channel is filled in after that
//! queue, so no slip touches it.

use std::io::{self, ErrorKind, Write};
use std::os::unix::net::UnixStream;

use dsp::SAMPLES_PER_MS;
use dss1::hdlc;
use socket2::SockRef;

use super::WIDTH;
use crate::config::isdn::D_TIMESLOT;

/// The octets of one write: a millisecond.
const CHUNK: usize = SAMPLES_PER_MS * WIDTH;

/// How late we may be before the daemon finds nothing, and sends all ones.
const MARGIN_MS: usize = 15;

/// The queue is adjusted by a frame once in this many, which follows clocks that differ by 250 ppm.
const FRAMES_A_SLIP: usize = 4000;

/// The least that the queue holds in that time is kept between these. The daemon takes whole writes.
const LOW: usize = CHUNK;
const HIGH: usize = 3 * CHUNK;

/// More than this is left from a stall, and is dropped at once.
const STALE: usize = 10 * CHUNK;

pub struct Transmitter {
    /// Frames of speech.
    queue: Vec<u8>,
    /// The next write. It is made in advance, since only a write tells whether there is room.
    next: [u8; CHUNK],
    pub d_channel: hdlc::Encoder,
    /// The frames queued since the last adjustment, and the least that the queue has held since.
    frames: usize,
    least: usize,
}

/// How far we write ahead of a daemon that wakes us once in so many frames.
fn lead_ms(packet_frames: usize) -> usize {
    MARGIN_MS + packet_frames.div_ceil(SAMPLES_PER_MS)
}

/// Makes a stream's buffer hold the lead and no more. The kernel charges each write with an overhead
/// of its own, so the size is found by trial.
pub fn limit_to_lead(stream: &UnixStream, packet_frames: usize) -> io::Result<()> {
    let (mut trial, _unread) = UnixStream::pair()?;
    trial.set_nonblocking(true)?;
    let mut held = 0;
    for size in (1..=1024).map(|step| step * 256) {
        SockRef::from(&trial).set_send_buffer_size(size)?;
        while trial.write(&[0; CHUNK]).is_ok() {
            held += 1;
        }
        if held >= lead_ms(packet_frames) {
            return SockRef::from(stream).set_send_buffer_size(size);
        }
    }
    Err(io::Error::other("the socket's buffer cannot be made large enough"))
}

impl Transmitter {
    pub fn new(packet_frames: usize) -> Self {
        Self {
            queue: Vec::with_capacity(2 * lead_ms(packet_frames) * CHUNK),
            next: [dsp::g711::IDLE; CHUNK],
            d_channel: hdlc::Encoder::new(),
            frames: 0,
            least: usize::MAX,
        }
    }

    /// Queues a packet of frames. Returns false if older ones had to make room.
    pub fn push(&mut self, frames: &[u8]) -> bool {
        let excess =
            (self.queue.len() + frames.len() + WIDTH).saturating_sub(self.queue.capacity());
        self.queue.drain(..excess.next_multiple_of(WIDTH));
        self.queue.extend_from_slice(frames);
        self.frames += frames.len() / WIDTH;
        excess == 0
    }

    /// Writes until the stream is full. After an error the stream is of no more use.
    pub fn flush(&mut self, mut stream: &UnixStream) -> io::Result<()> {
        loop {
            match stream.write(&self.next) {
                Ok(CHUNK) => self.make_next(),
                // After part of a frame, every timeslot would be out of place.
                Ok(_) => return Err(ErrorKind::WriteZero.into()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        self.least = self.least.min(self.queue.len());
        if self.frames >= FRAMES_A_SLIP {
            self.slip();
        }
        Ok(())
    }

    fn make_next(&mut self) {
        let (speech, silence) = self.next.split_at_mut(self.queue.len().min(CHUNK));
        speech.copy_from_slice(&self.queue[..speech.len()]);
        silence.fill(dsp::g711::IDLE);
        self.queue.drain(..speech.len());
        for frame in self.next.as_chunks_mut::<WIDTH>().0 {
            frame[usize::from(D_TIMESLOT) - 1] = self.d_channel.next_octet();
        }
    }

    fn slip(&mut self) {
        match std::mem::replace(&mut self.least, usize::MAX) {
            ..LOW => {
                self.queue.extend_from_slice(&self.next[CHUNK - WIDTH..]);
                self.queue.rotate_right(WIDTH);
            }
            LOW..HIGH => {}
            HIGH..STALE => _ = self.queue.drain(..WIDTH),
            least => _ = self.queue.drain(..least - LOW),
        }
        self.frames = 0;
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    const PACKET: usize = 40;
    /// The icE1usb's transfers are 4 ms long.
    const TRANSFER: usize = 32;

    /// A daemon that takes frames faster or slower than it gives them. Timeslot 1 counts the frames, and the
    /// D channel is never idle for long. Without slips, 100 ppm would use up or double the lead in 200 s.
    fn run(ppm: i64, outage_ns: std::ops::Range<i64>) {
        let (ours, mut daemon) = UnixStream::pair().unwrap();
        [&ours, &daemon].iter().for_each(|end| end.set_nonblocking(true).unwrap());
        limit_to_lead(&ours, PACKET).unwrap();
        let (mut transmitter, mut decoder) = (Transmitter::new(PACKET), hdlc::Decoder::new());
        let (mut next_packet, mut next_transfer, mut made) = (0, 1, 0u8);
        let (mut sent, mut received, mut last, mut slips) = (0, 0, 0u8, 0);
        let mut packet = [0; PACKET * WIDTH];
        while next_packet < 250_000_000_000 {
            if next_packet < next_transfer {
                for frame in packet.chunks_mut(WIDTH) {
                    made = made.wrapping_add(1);
                    frame[0] = made;
                }
                if !outage_ns.contains(&next_packet) {
                    if next_packet % 100_000_000 == 0 && next_packet > outage_ns.end {
                        sent += usize::from(transmitter.d_channel.push(&[0x5a; hdlc::MAX_FRAME]));
                    }
                    transmitter.push(&packet);
                    transmitter.flush(&ours).unwrap();
                }
                next_packet += 5_000_000;
                continue;
            }
            let mut transfer = [0xff; TRANSFER * WIDTH];
            let len = daemon.read(&mut transfer).unwrap_or(0);
            assert!(len == transfer.len() || next_transfer < outage_ns.end + 5_000_000, "underrun");
            let is_settled = next_transfer > outage_ns.end + 10_000_000_000;
            for frame in transfer.chunks(WIDTH) {
                decoder.push(&frame[15..16], |_| received += 1);
                let step = frame[0].wrapping_sub(std::mem::replace(&mut last, frame[0]));
                assert!(step <= 2 || !is_settled, "a gap in the speech at {next_transfer} ns");
                slips += i64::from(step != 1 && is_settled);
            }
            assert!(made.wrapping_sub(last) < 30 * 8 || !is_settled, "30 ms of delay");
            next_transfer += 4_000_000 - 4 * ppm;
        }
        assert_eq!((received, decoder.errors()), (sent, 0));
        // 8,000 frames a second, for the 240 s that are judged.
        assert!((slips - ppm.abs() * 192 / 100).abs() <= 24, "{slips} slips");
    }

    #[test]
    fn a_fast_transmit_clock_repeats_single_samples_and_costs_no_frame() {
        run(100, 0..0);
    }

    #[test]
    fn a_slow_one_leaves_single_samples_out_and_the_lead_is_back_after_an_outage() {
        run(-100, 1_000_000_000..2_000_000_000);
    }
}

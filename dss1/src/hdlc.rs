//! Flags, bit stuffing and the frame check sequence (Q.921 §2), for a D channel in a raw timeslot.
//!
//! The first bit on the line is the most significant of a timeslot's octet. Neither half allocates
//! once it is built, so both may run on a real-time thread.

use std::collections::VecDeque;

use crc::{CRC_16_IBM_SDLC, Crc};

/// The longest frame, without flags and FCS: four octets of header and N201 of information.
pub const MAX_FRAME: usize = 4 + crate::q921::N201;

const MIN_FRAME: usize = 3;
const FCS_LEN: usize = 2;
const FLAG: u8 = 0x7E;
/// One second of a 64 kbit/s channel.
const QUEUE_OCTETS: usize = 8000;
static FCS: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_SDLC);

/// Turns frames into the octets of a timeslot, with flags between them.
#[derive(Debug)]
pub struct Encoder {
    queue: VecDeque<u8>,
    /// Bits that follow the queue and do not yet fill an octet, the latest in the lowest place.
    partial: u8,
    partial_len: u8,
    dropped: u64,
}

impl Encoder {
    /// An encoder that sends flags.
    pub fn new() -> Self {
        Self {
            queue: VecDeque::with_capacity(QUEUE_OCTETS),
            partial: 0,
            partial_len: 0,
            dropped: 0,
        }
    }

    /// Queues a frame (address, control and information).
    ///
    /// Returns false, and counts the frame as dropped, if it is too long or a second of frames waits.
    pub fn push(&mut self, frame: &[u8]) -> bool {
        let worst_case = (frame.len() + FCS_LEN) * 6 / 5 + 4;
        if frame.len() > MAX_FRAME || self.queue.len() + worst_case > QUEUE_OCTETS {
            self.dropped += 1;
            return false;
        }
        self.put_flag();
        let mut ones = 0;
        for octet in frame.iter().chain(&FCS.checksum(frame).to_le_bytes()) {
            for place in 0..8 {
                let bit = octet >> place & 1;
                self.put_bit(bit);
                ones = (ones + 1) * bit;
                if ones == 5 {
                    self.put_bit(0);
                    ones = 0;
                }
            }
        }
        self.put_flag();
        true
    }

    /// The next octet for the line.
    pub fn next_octet(&mut self) -> u8 {
        if self.queue.is_empty() {
            self.put_flag();
        }
        self.queue.pop_front().expect("eight more bits complete an octet")
    }

    /// Fills `octets` with the next octets for the line.
    pub fn fill(&mut self, octets: &mut [u8]) {
        octets.fill_with(|| self.next_octet());
    }

    /// How many frames [`push`](Self::push) has refused.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    fn put_flag(&mut self) {
        (0..8).for_each(|place| self.put_bit(FLAG >> place & 1));
    }

    fn put_bit(&mut self, bit: u8) {
        self.partial = self.partial << 1 | bit;
        self.partial_len = (self.partial_len + 1) % 8;
        if self.partial_len == 0 {
            self.queue.push_back(self.partial);
        }
    }
}

impl Default for Encoder {
    fn default() -> Self {
        Self::new()
    }
}

/// Finds the frames in the octets of a timeslot.
#[derive(Debug)]
pub struct Decoder {
    /// With room for the start of the closing flag, which is only recognised at its end.
    frame: [u8; MAX_FRAME + FCS_LEN + 1],
    bits: usize,
    ones: u8,
    in_frame: bool,
    errors: u64,
}

impl Decoder {
    /// A decoder that waits for a flag.
    pub fn new() -> Self {
        Self { frame: [0; _], bits: 0, ones: 0, in_frame: false, errors: 0 }
    }

    /// Reads octets from the line, and hands each good frame, without its FCS, to `on_frame`.
    pub fn push(&mut self, octets: &[u8], mut on_frame: impl FnMut(&[u8])) {
        for octet in octets {
            for place in (0..8).rev() {
                if octet >> place & 1 == 1 {
                    self.take_one();
                    continue;
                }
                match std::mem::take(&mut self.ones) {
                    5 => {} // a stuffed zero
                    6 => self.take_flag(&mut on_frame),
                    _ => self.store(0),
                }
            }
        }
    }

    /// How many frames were aborted, too long, too short, or had a wrong FCS.
    pub fn errors(&self) -> u64 {
        self.errors
    }

    fn take_one(&mut self) {
        self.ones = self.ones.saturating_add(1);
        match self.ones {
            ..=5 => self.store(1),
            6 => {}
            _ => self.discard_frame(),
        }
    }

    fn store(&mut self, bit: u8) {
        match self.frame.get_mut(self.bits / 8) {
            Some(octet) if self.in_frame => {
                *octet = *octet >> 1 | bit << 7;
                self.bits += 1;
            }
            _ => self.discard_frame(),
        }
    }

    fn discard_frame(&mut self) {
        // Ones straight after a flag are how a basic-rate line idles.
        self.errors += u64::from(self.bits > 8);
        self.in_frame = false;
        self.bits = 0;
    }

    fn take_flag(&mut self, on_frame: &mut impl FnMut(&[u8])) {
        // The flag's own zero and five ones have been stored as if they were data.
        let bits = std::mem::take(&mut self.bits).saturating_sub(6);
        self.in_frame = true;
        if bits < 8 {
            return;
        }
        match self.frame[..bits / 8].split_last_chunk() {
            Some((frame, fcs))
                if bits.is_multiple_of(8)
                    && frame.len() >= MIN_FRAME
                    && FCS.checksum(frame) == u16::from_le_bytes(*fcs) =>
            {
                on_frame(frame)
            }
            _ => self.errors += 1,
        }
    }
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

//! One call's speech between the gateway's RTP and the codec's frames. It has no I/O and no codec.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use dsp::tone::{Generator, Tone};

use crate::media::rtp::Endpoint;
use crate::ports::line::BLOCK;
use crate::ports::media::Remote;

/// How often [`Audio::step`] is called. It is the length of an RTP packet.
pub const STEP: Duration = Duration::from_millis(20);
const STEP_BLOCKS: usize = 4;

/// The samples of a Brew frame: 60 ms, which is two of the codec's and three of RTP's.
pub const FRAME: usize = 2 * codec::SAMPLES;
pub type Frame = [i16; FRAME];

/// A station sends 17 frames in the first 17 of 18 TDMA frames, so one may come 53 ms later than
/// an even pace would have it. With the jitter buffer's own 20 ms, this much silence before the
/// first frame covers that. The buffer gives back what it turns out not to need.
const LEAD_BLOCKS: usize = 2 * STEP_BLOCKS;
/// A frame that comes after a longer pause begins a new turn.
const PAUSE: Duration = Duration::from_millis(250);
/// RTP's timestamps show a pause up to this length.
const MAX_SKIP: Duration = Duration::from_secs(2);

pub struct Audio {
    rtp: Endpoint<()>,
    /// While the telephone is on air, the samples of the next frame.
    sending: Option<Vec<i16>>,
    waiting_tone: Option<Tone>,
    generator: Generator,
    played: Option<Instant>,
}

impl Audio {
    pub fn new() -> Self {
        // The session never leaves this host, so its numbers need not be random.
        let (rtp, generator) = (Endpoint::new((), 0), Generator::new());
        Self { rtp, sending: None, waiting_tone: None, generator, played: None }
    }

    pub fn connect(&mut self, gateway: SocketAddr) {
        self.rtp.connect(Remote::pcma(gateway));
    }

    pub fn receive(&mut self, from: SocketAddr, datagram: &[u8]) {
        self.rtp.receive(from, datagram, true, drop);
    }

    /// In a simplex call the radio hears the waiting tone only in the telephone's turns, so each
    /// turn begins with it.
    pub fn set_sending(&mut self, on: bool) {
        self.sending = on.then(Vec::new);
        self.set_waiting_tone(self.waiting_tone);
    }

    pub fn set_waiting_tone(&mut self, tone: Option<Tone>) {
        self.waiting_tone = tone;
        match tone {
            Some(tone) => self.generator.start(tone),
            None => self.generator.stop(),
        }
    }

    /// Passes one [`STEP`]. While the telephone is on air, every third gives a frame, with silence
    /// where there is no speech. So a station gets the pace of the air, however the RTP has come.
    pub fn step(&mut self) -> Option<Frame> {
        let mut blocks = [(); STEP_BLOCKS].map(|()| self.rtp.receiver.pull().unwrap_or([0; BLOCK]));
        let sending = self.sending.as_mut()?;
        self.generator.mix(blocks.as_flattened_mut());
        sending.extend(blocks.as_flattened());
        Frame::try_from(&sending[..]).inspect(|_| sending.clear()).ok()
    }

    /// Makes RTP of a radio's frame as it comes. The gateway's jitter buffer is the only one.
    pub fn play(
        &mut self,
        now: Instant,
        frame: &Frame,
        mut transmit: impl FnMut(SocketAddr, &[u8]),
    ) {
        let pause = self.played.replace(now).map_or(PAUSE, |played| now - played);
        let mut send = |block| self.rtp.send(block, |(), to, packet| transmit(to, packet));
        if pause >= PAUSE {
            let skipped = pause.min(MAX_SKIP).as_millis() as usize * dsp::SAMPLES_PER_MS;
            (FRAME..skipped).step_by(BLOCK).for_each(|_| send(None));
            (0..LEAD_BLOCKS).for_each(|_| send(Some(&[0; BLOCK])));
        }
        frame.as_chunks().0.iter().for_each(|block| send(Some(block)));
    }
}

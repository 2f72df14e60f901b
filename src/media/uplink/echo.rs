//! A leg's echo canceller, and what the rest of the uplink needs to know of each block.

use dsp::echo::Canceller;
use dsp::simd::Prefetches;
use dsp::{SAMPLES_PER_MS, g711, level};

use crate::media::{Alaw, BLOCK, Echo, IDLE_BLOCK, Linear, blocks, decode};

/// How long after the end of a sound that went out its echo can still be noticed.
pub const ECHO_SPAN: u64 = blocks(450) as u64;

/// A block from the line, after the canceller.
pub struct Received {
    /// The canceller's output.
    pub cancelled: Linear,
    /// What is kept for the radio: the same before suppression, or with the canceller off, the
    /// block as it came.
    pub sound: Linear,
    /// Its mean square.
    pub power: f32,
    /// The mean square of the block as it came.
    pub line_power: f32,
    /// `cancelled` is comfort noise, and takes the place of `sound` outside the caller's utterances.
    pub is_suppressed: bool,
    /// Speech in it is not known to be the caller's.
    pub may_be_echo: bool,
}

#[derive(Default)]
pub struct LineEcho {
    /// The canceller then serves only the voice detector and the meter.
    pub is_off: bool,
    canceller: Canceller,
    last_found: Echo,
}

impl LineEcho {
    /// Takes a block that goes to the line. `None` is silence.
    pub fn send(&mut self, block: Option<&Linear>) {
        // The echo is of what G.711 makes of the block.
        let coded = block.map(|block| {
            let mut alaw = IDLE_BLOCK;
            g711::encode(block, &mut alaw);
            decode(&alaw)
        });
        self.canceller.send(coded.as_ref());
    }

    /// Takes a block from the line. `None` is one that was lost, which gives silence.
    pub fn receive(&mut self, alaw: Option<&Alaw>) -> Received {
        let raw = alaw.map_or([0; BLOCK], decode);
        let mut cancelled = raw;
        match alaw {
            Some(_) => self.canceller.receive(&mut cancelled),
            None => self.canceller.skip(),
        }
        let suppressed = self.canceller.suppressed();
        let sound = if self.is_off { raw } else { *suppressed.unwrap_or(&cancelled) };
        let line_power = level::mean_square(&raw);
        Received {
            cancelled,
            sound,
            power: if sound == raw { line_power } else { level::mean_square(&sound) },
            line_power,
            is_suppressed: suppressed.is_some() && !self.is_off,
            may_be_echo: self.canceller.may_be_echo(),
        }
    }

    pub fn prefetch(&self, list: &mut Prefetches) {
        self.canceller.prefetch(list);
    }

    /// For a leg that has got another channel.
    pub fn reset(&mut self) {
        self.canceller.reset();
        self.last_found = Echo::default();
    }

    /// The echo as it is now, or else as it was last found.
    pub fn measure(&mut self) -> Echo {
        if let Some(path) = self.canceller.path() {
            // The canceller sees a block go out only after it has received the one opposite.
            let delay_ms = (path.delay + BLOCK + SAMPLES_PER_MS / 2) / SAMPLES_PER_MS;
            self.last_found = Echo {
                return_loss_db: Some(path.return_loss_db.round() as i16),
                delay_ms: Some(delay_ms as u16),
            };
        }
        self.last_found
    }
}

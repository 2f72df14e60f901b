//! Sends queued digits.

use std::collections::VecDeque;

use super::Digit;
use crate::SAMPLES_PER_MS;
use crate::tone::Burst;

/// The high tone is the louder, because a line loses more of it.
const LEVELS_DBM0: [f32; 2] = [-11.0, -9.0];

/// The generator already holds [`Generator::CAPACITY`] digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} DTMF digits are already waiting to be sent", Generator::CAPACITY)]
#[non_exhaustive]
pub struct QueueFull;

/// Plays digits in the order that they were pushed, each followed by a pause.
#[derive(Debug)]
pub struct Generator {
    queue: VecDeque<Digit>,
    on_samples: u64,
    off_samples: u64,
    sound: Burst,
    pause: Burst,
}

impl Generator {
    /// The most digits that can wait.
    pub const CAPACITY: usize = 64;

    /// A generator that sends 80 ms of tone and 80 ms of pause.
    pub fn new() -> Self {
        Self::with_timing(80, 80)
    }

    /// A generator with other times. A receiver may need 40 ms of each.
    pub fn with_timing(on_ms: u32, off_ms: u32) -> Self {
        Burst::prepare();
        Self {
            queue: VecDeque::with_capacity(Self::CAPACITY),
            on_samples: u64::from(on_ms) * SAMPLES_PER_MS as u64,
            off_samples: u64::from(off_ms) * SAMPLES_PER_MS as u64,
            sound: Burst::default(),
            pause: Burst::default(),
        }
    }

    /// Queues a digit.
    pub fn push(&mut self, digit: Digit) -> Result<(), QueueFull> {
        if self.queue.len() == Self::CAPACITY {
            return Err(QueueFull);
        }
        self.queue.push_back(digit);
        Ok(())
    }

    /// Drops the digits that have not begun.
    pub fn clear(&mut self) {
        self.queue.clear();
    }

    /// Whether every digit and its pause have been played.
    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.sound.is_over() && self.pause.is_over()
    }

    /// Overwrites `out` with the digits, and with silence once they are over.
    pub fn fill(&mut self, mut out: &mut [i16]) {
        out.fill(0);
        loop {
            out = self.pause.mix(self.sound.mix(out));
            if out.is_empty() {
                return;
            }
            let Some(digit) = self.queue.pop_front() else { return };
            self.sound = Burst::new(digit.frequencies().into(), LEVELS_DBM0, self.on_samples);
            self.pause = Burst::new([0, 0], LEVELS_DBM0, self.off_samples);
        }
    }
}

impl Default for Generator {
    fn default() -> Self {
        Self::new()
    }
}

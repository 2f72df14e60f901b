//! The last moments of a channel, kept until the detectors have said what they were.

use dsp::g711;
use dsp::simd::Prefetches;

use super::echo::Received;
use crate::media::{Alaw, IDLE_BLOCK, blocks};

const CAPACITY: usize = blocks(1100);
/// Comfort noise is needed only for sound that goes on air at once, and any block of it will do.
const NOISE_BLOCKS: usize = 16;

/// Mean squares between which the level of a pause follows the line's noise (-54 and -35 dBm0).
const PAUSE_LEVELS: (f32, f32) = (1e3, 8e4);
/// A block this far above the quietest (8 dB) is not noise.
const ABOVE_NOISE: f32 = 6.0;
/// How much the estimate of the noise rises in a block (4 dB a second).
const NOISE_RISE: f32 = 1.005;
/// A filter that leaves less than this of a block (-10 dB) knows the echo.
const MAX_RESIDUAL: f32 = 0.1;
/// A pause this long parts an utterance from the sound before it.
const PARTING_PAUSE: u64 = blocks(120) as u64;

/// 5 ms of a caller.
#[derive(Clone, Copy)]
pub struct Sound {
    pub alaw: Alaw,
    pub is_pause: bool,
    /// See [`Received`].
    pub may_be_echo: bool,
    is_suppressed: bool,
    /// It is only what the filter has left of an echo.
    is_residual: bool,
    /// Of the block. It wraps after 248 days.
    pub number: u32,
}

const SILENCE: Sound = Sound {
    alaw: IDLE_BLOCK,
    is_pause: true,
    may_be_echo: false,
    is_suppressed: false,
    is_residual: false,
    number: 0,
};

/// Blocks are numbered from the start of the leg.
pub struct History {
    sounds: Box<[Sound; CAPACITY]>,
    comfort_noise: Box<[Alaw; NOISE_BLOCKS]>,
    now: u64,
    noise: f32,
}

impl History {
    pub fn new() -> Self {
        Self {
            sounds: Box::new([SILENCE; _]),
            comfort_noise: Box::new([IDLE_BLOCK; _]),
            now: 0,
            noise: PAUSE_LEVELS.0,
        }
    }

    /// The number of the next block.
    pub fn now(&self) -> u64 {
        self.now
    }

    pub fn oldest(&self) -> u64 {
        self.now.saturating_sub(CAPACITY as u64)
    }

    pub fn get(&self, number: u64) -> &Sound {
        &self.sounds[number as usize % CAPACITY]
    }

    /// The block as the echo canceller gave it, which may be comfort noise.
    pub fn get_suppressed(&self, number: u64) -> Sound {
        let sound = *self.get(number);
        if !sound.is_suppressed {
            return sound;
        }
        Sound { alaw: self.comfort_noise[number as usize % NOISE_BLOCKS], is_pause: true, ..sound }
    }

    pub fn push(&mut self, received: &Received) {
        let &Received { power, may_be_echo, is_suppressed, .. } = received;
        let mut alaw = IDLE_BLOCK;
        g711::encode(&received.sound, &mut alaw);
        if is_suppressed {
            g711::encode(
                &received.cancelled,
                &mut self.comfort_noise[self.now as usize % NOISE_BLOCKS],
            );
        }
        let (least, most) = PAUSE_LEVELS;
        self.noise = (self.noise * NOISE_RISE).min(ABOVE_NOISE * power).clamp(least, most);
        let is_pause = power < self.noise;
        let is_residual = is_suppressed && power < MAX_RESIDUAL * received.line_power;
        self.sounds[self.now as usize % CAPACITY] = Sound {
            alaw,
            is_pause,
            may_be_echo,
            is_suppressed,
            is_residual,
            number: self.now as u32,
        };
        self.now += 1;
    }

    /// Lists the next block's place, and the block with this number.
    pub fn prefetch(&self, list: &mut Prefetches, number: u64) {
        for number in [self.now, number] {
            list.add(self.get(number));
            list.add(&self.comfort_noise[number as usize % NOISE_BLOCKS]);
        }
    }

    pub fn erase(&mut self, first: u64, last: u64) {
        for number in first.max(self.oldest())..self.now.min(last + 1) {
            self.sounds[number as usize % CAPACITY] = SILENCE;
        }
    }

    /// Goes back from block `from` to the pause before it, but not beyond `limit`. This finds a
    /// soft first syllable, and words that an echo or a tone hid from the voice detector.
    pub fn pause_before(&self, from: u64, limit: u64) -> u64 {
        let limit = limit.max(self.oldest());
        let mut pause = 0;
        let parts = |&number: &u64| {
            let sound = self.get(number);
            pause = if sound.is_pause || sound.is_residual { pause + 1 } else { 0 };
            pause == PARTING_PAUSE
        };
        (limit..from).rev().find(parts).unwrap_or(limit)
    }

    /// The first block from `from` on that is not a pause, or else the next to come.
    pub fn sound_after(&self, from: u64) -> u64 {
        let is_sound = |&number: &u64| !self.get(number).is_pause;
        (from.max(self.oldest())..self.now).find(is_sound).unwrap_or(self.now)
    }
}

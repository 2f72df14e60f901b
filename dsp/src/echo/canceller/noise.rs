//! The line's background noise: its level, and comfort noise made from a recording of it.

use std::f32::consts::FRAC_PI_2;
use std::sync::LazyLock;

use super::{BLOCK, Block, Samples};

/// The mean square of A-law's smallest step.
const MIN_POWER: f32 = 64.0;
/// A block with more than this times the noise's power holds something else (6 dB).
const MARGIN: f32 = 4.0;
/// The level can rise to the minimum of a window of this many blocks (1 s).
const WINDOW: u16 = 200;
const RECORDED_BLOCKS: usize = 8;

/// A fade that keeps the power constant when it is added to its own reverse.
static FADE_IN: LazyLock<Samples> =
    LazyLock::new(|| std::array::from_fn(|n| (FRAC_PI_2 * (n as f32 + 0.5) / BLOCK as f32).sin()));

#[derive(Clone, Debug)]
pub struct Noise {
    power: f32,
    /// The power of the last 20 ms or so, and its minimum in the present window.
    recent: f32,
    minimum: f32,
    window_age: u16,
    /// Blocks in a row that held only noise.
    quiet_for: u8,
    recorded: usize,
    random: u32,
    /// The start and the sign of the excerpt that is fading out.
    excerpt: (usize, f32),
    recorded_power: [f32; RECORDED_BLOCKS],
    recording: [Block; RECORDED_BLOCKS],
}

impl Noise {
    pub fn new() -> Self {
        Self {
            power: MIN_POWER,
            recent: 0.0,
            minimum: f32::MAX,
            window_age: 0,
            quiet_for: 0,
            recorded: 0,
            random: 1,
            excerpt: (0, 0.0),
            recorded_power: [0.0; RECORDED_BLOCKS],
            recording: [[0; BLOCK]; RECORDED_BLOCKS],
        }
    }

    pub fn power(&self) -> f32 {
        self.power
    }

    /// The most power that a block of noise alone has.
    pub fn ceiling(&self) -> f32 {
        MARGIN * self.power
    }

    /// Takes a received block. One that `may_hold_echo` is used only when nothing better is known.
    #[inline(always)]
    pub fn track(&mut self, block: &Block, power: f32, may_hold_echo: bool) {
        let floored = power.max(MIN_POWER);
        self.recent += 0.25 * (floored - self.recent);
        // If the line is much quieter than was thought, the recording was not of its noise.
        if self.recorded == 0 || MARGIN * self.recent < self.power {
            (self.power, self.recent) = (floored, floored);
            (self.recorded, self.quiet_for) = (0, u8::MAX);
        }
        // The first few blocks are a rough measure of a rumble.
        let is_starting = self.recorded < RECORDED_BLOCKS;
        let is_quiet =
            power < if is_starting && !may_hold_echo { MARGIN } else { 1.0 } * self.ceiling();
        self.quiet_for = if is_quiet { self.quiet_for.saturating_add(1) } else { 0 };
        if self.quiet_for > 4 && (is_starting || !may_hold_echo) {
            self.power += (floored - self.power) / (self.recorded + 1).min(50) as f32;
            let slot = self.recorded % RECORDED_BLOCKS;
            (self.recording[slot], self.recorded_power[slot]) = (*block, power);
            self.recorded += 1;
        }
        if !may_hold_echo {
            self.minimum = self.minimum.min(self.recent);
            self.window_age += 1;
            if self.window_age == WINDOW {
                self.power = self.power.max(self.minimum);
                (self.minimum, self.window_age) = (f32::MAX, 0);
            }
        }
    }

    /// The next block of comfort noise: random excerpts of the recording, cross-faded.
    #[inline(always)]
    pub fn generate(&mut self) -> Samples {
        let blocks = self.recorded.clamp(2, RECORDED_BLOCKS);
        self.random = self.random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let start = ((self.random >> 8 & 0xffff) as usize * (blocks - 2) * BLOCK) >> 16;
        let sign = if self.random >> 31 == 0 { 1.0 } else { -1.0 };
        let (old_start, old_sign) = std::mem::replace(&mut self.excerpt, (start + BLOCK, sign));

        let recorded_power = self.recorded_power[..blocks].iter().sum::<f32>() / blocks as f32;
        let gain = (self.power / recorded_power.max(MIN_POWER)).sqrt();
        let (recording, fade) = (self.recording.as_flattened(), &*FADE_IN);
        let (new, old) = (&recording[start..][..BLOCK], &recording[old_start..][..BLOCK]);
        let mut noise = [0.0; BLOCK];
        for n in 0..BLOCK {
            noise[n] = gain * sign * fade[n] * f32::from(new[n])
                + gain * old_sign * fade[BLOCK - 1 - n] * f32::from(old[n]);
        }
        noise
    }
}

//! The cheap tests, which pick from the filter bank the few moments that are worth a fit.

use fearless_simd::{f32x8, prelude::*};

use super::Digit;
use super::bank::{BLOCK, Bank, HISTORY};
use crate::SAMPLES_PER_MS;

/// -35 dBm0 as a mean square: the weakest tone, less what a bin loses of one that is off frequency.
const MIN_POWER: f32 = 82_400.0;

/// The most by which the bins of a pair may differ: 6 dB of twist, and 5 dB for losses and noise.
const MAX_IMBALANCE: f32 = 12.6;

/// The pair's least share of all power. A dial tone may be far louder than the digit.
const MIN_SHARE: f32 = 0.04;

/// Overlapping 15 ms windows that span 30 ms.
const STEADY_WINDOWS: usize = 4;

/// The most by which a tone's power may vary over those windows.
const MAX_SWING: f32 = 3.0;

/// The oldest window in which a start is sought. Those beyond it show what came before.
const MAX_AGE: usize = HISTORY - 8;

/// A key's two tones, with the power that each has in the bank.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub digit: Digit,
    pub power: [f32; 2],
}

impl Pair {
    /// Each tone's power in an earlier window, as a part of its full power.
    fn presence(&self, bank: &Bank, age: usize) -> [f32; 2] {
        let [low, high] = self.digit.bins().map(|bin| bank.frame(age).sharp[bin]);
        [low / self.power[0], high / self.power[1]]
    }

    /// The part of a window that the tones fill, going by the weaker.
    fn filling(&self, bank: &Bank, age: usize) -> f32 {
        let [low, high] = self.presence(bank, age);
        low.min(high).sqrt()
    }

    /// Whether both tones were there in the middle of a window, so that they fill half of it.
    pub fn is_present(&self, bank: &Bank, age: usize) -> bool {
        let [low, high] = self.digit.bins().map(|bin| bank.frame(age).sharp[bin]);
        4.0 * low >= self.power[0] && 4.0 * high >= self.power[1]
    }

    /// Whether at least one of the tones is still there.
    pub fn has_either_tone(&self, bank: &Bank) -> bool {
        self.presence(bank, 0).iter().any(|&presence| presence >= 0.25)
    }

    /// The sample at which the tones begin or end, between a window that has them and a neighbour
    /// that does not.
    pub fn edge(&self, bank: &Bank, inside: usize, outside: usize) -> u64 {
        let [full, empty] = [inside, outside].map(|age| self.filling(bank, age));
        let beyond = ((full - 0.5) / (full - empty)).clamp(0.0, 1.0) * BLOCK as f32;
        let towards = inside as i64 - outside as i64;
        bank.window_middle(inside).saturating_add_signed(towards * beyond as i64)
    }

    /// Follows a slow change of level.
    pub fn adapt(&mut self, bank: &Bank) {
        let presence = self.presence(bank, 0);
        for (power, presence) in self.power.iter_mut().zip(presence) {
            *power = MIN_POWER.max(*power * (1.0 + (presence.min(1.5) - 1.0) / 32.0));
        }
    }
}

/// A steady pair, traced back to its start.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub pair: Pair,
    pub start: u64,
    /// The age of the oldest window that has the pair.
    age: usize,
    /// The pair began before the oldest block that the bank holds.
    pub is_old: bool,
}

impl Candidate {
    pub fn new(bank: &Bank, pair: Pair) -> Self {
        let age = (1..=MAX_AGE).take_while(|&age| pair.is_present(bank, age)).count();
        let is_old = age == MAX_AGE;
        let start = if is_old { bank.window_middle(age) } else { pair.edge(bank, age, age + 1) };
        Self { pair, start, age, is_old }
    }

    /// The whole blocks since the start, which is itself uncertain by a millisecond.
    pub fn blocks(&self, bank: &Bank) -> usize {
        ((bank.now() - self.start) as usize + SAMPLES_PER_MS) / BLOCK
    }

    /// Each tone's amplitude in the last window before the start, and in the first after it, as
    /// parts of its full amplitude.
    pub fn around_start(&self, bank: &Bank) -> [[f32; 2]; 2] {
        [self.age + 2, self.age.saturating_sub(1)]
            .map(|age| self.pair.presence(bank, age).map(f32::sqrt))
    }
}

/// The strongest pair that has been there for 30 ms, if it is loud, even and steady enough.
#[inline(always)]
pub fn steady_pair<S: Simd>(simd: S, bank: &Bank) -> Option<Pair> {
    let newest = f32x8::load_array(simd, bank.frame(0).sharp);
    let (mut least, mut most, mut sum) = (newest, newest, newest);
    for age in 1..STEADY_WINDOWS {
        let window = f32x8::load_array(simd, bank.frame(age).sharp);
        (least, most, sum) = (least.min(window), most.max(window), sum + window);
    }
    let (rows, columns) =
        most.simd_lt(least * MAX_SWING).select(least, f32x8::splat(simd, 0.0)).split();
    let (evens, odds) = rows.interleave(columns);
    let halves = evens.max(odds);
    let best = halves.max(halves.rotate_elements_left::<2>());
    let (low, high) = (best[0], best[1]);
    let total = (1..5).map(|age| bank.frame(age).power).sum::<f32>() / 4.0;
    if !could_be_pair(low, high, MIN_SHARE * total) {
        return None;
    }
    let lane = |bits: u64| bits.trailing_zeros() as usize;
    let bins = [lane(rows.simd_eq(low).to_bitmask()), 4 + lane(columns.simd_eq(high).to_bitmask())];
    let power = bins.map(|bin| sum[bin] / STEADY_WINDOWS as f32);
    Some(Pair { digit: Digit::from_bins(bins), power })
}

/// Whether two bins are loud and even enough. `&` leaves one branch to predict, and not three.
#[inline(always)]
pub fn could_be_pair(low: f32, high: f32, min_sum: f32) -> bool {
    let (weaker, stronger) = if low < high { (low, high) } else { (high, low) };
    (weaker > MIN_POWER) & (stronger < MAX_IMBALANCE * weaker) & (low + high > min_sum)
}

//! The early warning of a digit: whether the last few milliseconds were a pair and little else.

use super::Digit;
use super::bank::Bank;
use super::candidate::{Candidate, Pair, could_be_pair};
use super::digit::offset_percent;
use super::fit::Stretch;
use crate::simd::Level;

/// The least share of the last 10 ms that two bins must hold for a fit to be worth its cost.
const MIN_SHARE: f32 = 0.5;

/// The most that the fitted pair may leave over, as a part of its own power.
const MAX_RESIDUE: f32 = 0.16;

const MAX_OFFSET_PERCENT: f32 = 2.5;

/// The start of the pair that is sounding now.
pub fn suspect(level: Level, bank: &Bank) -> Option<u64> {
    let quick = &bank.frame(0).quick;
    let louder = |a: usize, b: usize| if quick[b] > quick[a] { b } else { a };
    let bins = [0, 4].map(|first| louder(louder(first, first + 1), louder(first + 2, first + 3)));
    let power = bins.map(|bin| quick[bin]);
    let total = bank.frame(0).power.midpoint(bank.frame(1).power);
    if !could_be_pair(power[0], power[1], MIN_SHARE * total) {
        return None;
    }

    // Bins of 10 ms are wide enough to hold a vowel's formants. A fit over all of the sound is not.
    let candidate = Candidate::new(bank, Pair { digit: Digit::from_bins(bins), power });
    let blocks = candidate.blocks(bank).clamp(2, 6);
    let mut stretch = Stretch::new(blocks);
    let [low, high] = stretch.remove_pair(level, bank, bins.map(|bin| bank.frequency(bin, blocks)));
    let offset = offset_percent(low.hz, bins[0]).max(offset_percent(high.hz, bins[1]));
    // Less than 20 ms does not give the frequency well enough.
    let is_in_tune = blocks < 4 || offset < MAX_OFFSET_PERCENT;
    (is_in_tune && stretch.power() < MAX_RESIDUE * (low.power + high.power))
        .then_some(candidate.start)
}

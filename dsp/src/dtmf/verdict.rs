//! Decides whether a steady pair is a digit.
//!
//! A pair that breaks a limit is refused, and a clean one within the limits is accepted at once.
//! Any other may be a digit under speech or noise, or may be two partials of a voice or an
//! instrument. Each way in which it is unlike a keypad's tone then adds to a penalty. The
//! test is repeated every block, so a marginal digit is accepted later, on more evidence.
//!
//! The weights in the sum are rounded from a logistic regression of digits under speech and noise
//! against the pairs that speech and music contain.

use std::ops::Range;

use super::bank::{BLOCK, Bank};
use super::candidate::Candidate;
use super::digit::offset_percent;
use super::fit::{MAX_BLOCKS, Sine, Stretch};
use super::residue::Residue;
use crate::level;
use crate::simd::Level;

/// 30 ms, between the 40 ms that Q.24 table A-1 accepts and the 20 ms that it refuses.
const MIN_BLOCKS: usize = 6;

/// Q.24 accepts 1.5 % and 2 Hz, which comes to 1.8 % at the most, and refuses 3.5 %. From 2.1 %
/// on, a note and its octave would pass for a key.
const MAX_OFFSET_PERCENT: f32 = 2.05;

/// How far out the bank's rough frequency may be for a fit to be worth its cost.
const MAX_ROUGH_OFFSET_PERCENT: f32 = 2.4;

/// Between the -28 dBm0 that is accepted and the -37 dBm0 that is refused.
const MIN_LEVEL_DBM0: f32 = -32.5;

/// Q.24 accepts 6 dB.
const MAX_TWIST_DB: f32 = 8.0;

/// A tone that changes faster than this does not fill the stretch.
const MAX_GROWTH: f32 = 0.35;

/// A third keypad tone this near the weaker of the pair means that two keys are down.
const MAX_THIRD_TONE_DB: f32 = -4.0;

/// A pair is clean if every other line is this far below its weaker tone.
const MAX_CLEAN_DB: f32 = -18.0;

/// A line this far below the weaker tone says nothing against the pair.
const FAINT_DB: f32 = -25.0;

/// Speech and music score under 35 about once in three hours, and under 30 once in forty.
/// Lower this, and digits are lost in noise first.
const MAX_PENALTY: f32 = 25.0;

/// Makes the cheapest tests first, and gives up as soon as the answer can only be no.
pub fn is_digit(level: Level, bank: &Bank, candidate: &Candidate) -> bool {
    let blocks = candidate.blocks(bank);
    // Once the stretch has stopped growing, one more block changes little. Looking less often bounds
    // what a held chord can cost.
    let is_due = blocks <= MAX_BLOCKS + 2 || bank.now().is_multiple_of(4 * BLOCK as u64);
    if blocks < MIN_BLOCKS || !is_due {
        return false;
    }
    let blocks = blocks.min(MAX_BLOCKS);
    let Some(rough_hz) = rough_frequencies(bank, candidate, blocks) else { return false };

    let mut stretch = Stretch::new(blocks);
    let tones = Tones::new(stretch.remove_pair(level, bank, rough_hz), bank, candidate);
    let brevity = 3.0 * (MAX_BLOCKS as f32 / blocks as f32 - 1.0);
    let penalty = brevity + tones.penalty();
    if !tones.are_within_limits() || (penalty >= MAX_PENALTY && !tones.are_sharp_and_steady()) {
        return false;
    }

    let interference = Interference { residue: Residue::new(&stretch), tones: &tones };
    !interference.has_third_tone()
        && ((tones.are_sharp_and_steady() && interference.is_faint())
            || penalty + interference.penalty() < MAX_PENALTY)
}

/// The pair's frequencies as the bank sees them, unless one is far out.
fn rough_frequencies(bank: &Bank, candidate: &Candidate, blocks: usize) -> Option<[f32; 2]> {
    let rough = |bin: usize| {
        let hz = bank.frequency(bin, blocks);
        (offset_percent(hz, bin) < MAX_ROUGH_OFFSET_PERCENT).then_some(hz)
    };
    let [low, high] = candidate.pair.digit.bins();
    Some([rough(low)?, rough(high)?])
}

/// What is known of one of the two tones.
#[derive(Clone, Copy)]
struct Partial {
    sine: Sine,
    dbm0: f32,
    offset_percent: f32,
    /// Its amplitude just before the pair began, and just after, as parts of the full amplitude.
    before: f32,
    after: f32,
}

impl Partial {
    fn is_within_limits(&self) -> bool {
        self.offset_percent < MAX_OFFSET_PERCENT
            && self.dbm0 > MIN_LEVEL_DBM0
            && self.sine.growth.abs() < MAX_GROWTH
    }

    /// A keypad's tone is on frequency, keeps its level, and is all there from the start.
    fn penalty(&self) -> f32 {
        8.0 * excess(self.offset_percent, 0.3)
            + 12.0 * self.sine.growth.abs()
            + 12.5 * excess(0.9, self.after)
    }
}

/// What is known of the pair itself.
struct Tones {
    low: Partial,
    high: Partial,
}

impl Tones {
    fn new(sines: [Sine; 2], bank: &Bank, candidate: &Candidate) -> Self {
        let [before, after] = candidate.around_start(bank);
        let partial = |tone: usize| Partial {
            sine: sines[tone],
            dbm0: level::dbm0(sines[tone].power),
            offset_percent: offset_percent(sines[tone].hz, candidate.pair.digit.bins()[tone]),
            before: before[tone],
            after: after[tone],
        };
        Self { low: partial(0), high: partial(1) }
    }

    fn weaker_dbm0(&self) -> f32 {
        self.low.dbm0.min(self.high.dbm0)
    }

    fn twist_db(&self) -> f32 {
        self.high.dbm0 - self.low.dbm0
    }

    fn are_within_limits(&self) -> bool {
        self.low.is_within_limits()
            && self.high.is_within_limits()
            && self.twist_db().abs() < MAX_TWIST_DB
    }

    /// Whether both began sharply and keep their level.
    fn are_sharp_and_steady(&self) -> bool {
        [self.low, self.high].iter().all(|tone| tone.before < 0.55 && tone.sine.growth.abs() < 0.15)
    }

    fn penalty(&self) -> f32 {
        let weak = 0.5 * excess(-16.0, self.weaker_dbm0());
        let twisted = 0.45 * excess((self.twist_db() - 1.0).abs(), 2.0);
        let already_there = 12.5 * self.low.before.max(self.high.before).min(1.0);
        self.low.penalty() + self.high.penalty() + weak + twisted + already_there
    }
}

/// All else that was heard with the pair.
struct Interference<'a> {
    residue: Residue,
    tones: &'a Tones,
}

impl Interference<'_> {
    fn has_third_tone(&self) -> bool {
        self.peak_db(660.0..980.0).max(self.peak_db(1160.0..1700.0)) > MAX_THIRD_TONE_DB
    }

    /// The band that is left out holds the dial tone of every plan.
    fn is_faint(&self) -> bool {
        self.peak_db(0.0..260.0).max(self.peak_db(530.0..4000.0)) < MAX_CLEAN_DB
    }

    fn penalty(&self) -> f32 {
        // A voice over a digit is loudest far below it, so a low line says less than a high one.
        let bands = [
            (0.0..500.0, 0.18),
            (500.0..1100.0, 0.08),
            (1100.0..1800.0, 0.35),
            (1800.0..4000.0, 0.45),
        ];
        let crowded = bands.map(|(hz, weight)| weight * excess(self.peak_db(hz), FAINT_DB));

        // If the tones are harmonics of one pitch, whatever it is, then so are these.
        let (low, high) = (self.tones.low.sine.hz, self.tones.high.sine.hz);
        let relatives =
            [high - low, (2.0 * low - high).abs(), 2.0 * high - low, 2.0 * low, low + high];
        let harmonic =
            relatives.map(|hz| 0.2 * excess(self.relative_db(self.residue.at(hz)), FAINT_DB));

        crowded.iter().chain(&harmonic).sum()
    }

    fn peak_db(&self, hz: Range<f32>) -> f32 {
        self.relative_db(self.residue.peak(hz))
    }

    /// The level of a line above the weaker tone.
    fn relative_db(&self, line: f32) -> f32 {
        level::dbm0(line) - self.tones.weaker_dbm0()
    }
}

fn excess(value: f32, limit: f32) -> f32 {
    (value - limit).max(0.0)
}

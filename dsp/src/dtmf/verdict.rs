//! Decides whether a steady pair is a digit.
//!
//! A pair that breaks a limit is refused, and a clean one within the limits is accepted at once.
//! Any other may be a digit under speech or noise, or may be two partials of a voice or an
//! instrument. Each way in which it is unlike a keypad's tone then adds to a penalty. The
//! test is repeated every block, so a marginal digit is accepted later, on more evidence.
//!
//! The weights in the sum come from `tools/vad/dtmf.py`, a logistic regression of digits under speech
//! and noise against the pairs that speech and music contain.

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

/// Lower this, and digits are lost in noise first.
const MAX_PENALTY: f32 = 25.0;

/// For each measure of [`Tones::faults`], and of [`Interference::faults`].
const TONE_WEIGHTS: [f32; 5] = [11.0, 24.0, 7.7, 0.027, 15.0];
const INTERFERENCE_WEIGHTS: [f32; 5] = [0.16, 0.048, 0.32, 0.61, 0.034];

/// The ways in which a pair within the limits is unlike a keypad's tone.
pub struct Faults {
    pub tones: [f32; 5],
    pub interference: [f32; 5],
    /// A clean pair is a digit, whatever the rest.
    pub is_clean: bool,
}

pub fn is_digit(level: Level, bank: &Bank, candidate: &Candidate) -> bool {
    faults(level, bank, candidate, MAX_PENALTY).is_some_and(|faults| {
        let interference = penalty(faults.interference, INTERFERENCE_WEIGHTS);
        faults.is_clean || penalty(faults.tones, TONE_WEIGHTS) + interference < MAX_PENALTY
    })
}

fn penalty<const N: usize>(faults: [f32; N], weights: [f32; N]) -> f32 {
    faults.iter().zip(weights).map(|(fault, weight)| fault * weight).sum()
}

/// Makes the cheapest tests first, and gives up as soon as the pair can only be refused.
pub fn faults(
    level: Level,
    bank: &Bank,
    candidate: &Candidate,
    max_penalty: f32,
) -> Option<Faults> {
    let blocks = candidate.blocks(bank);
    // Once the stretch has stopped growing, one more block changes little. Looking less often bounds
    // what a held chord can cost.
    let is_due = blocks <= MAX_BLOCKS + 2 || bank.now().is_multiple_of(4 * BLOCK as u64);
    if blocks < MIN_BLOCKS || !is_due {
        return None;
    }
    let blocks = blocks.min(MAX_BLOCKS);
    let rough_hz = rough_frequencies(bank, candidate, blocks)?;

    let mut stretch = Stretch::new(blocks);
    let tones = Tones::new(stretch.remove_pair(level, bank, rough_hz), bank, candidate);
    let (faults, are_steady) = (tones.faults(), tones.are_sharp_and_steady());
    if !tones.are_within_limits() || (penalty(faults, TONE_WEIGHTS) >= max_penalty && !are_steady) {
        return None;
    }

    let interference = Interference { residue: Residue::new(&stretch), tones: &tones };
    (!interference.has_third_tone()).then(|| Faults {
        tones: faults,
        interference: interference.faults(),
        is_clean: are_steady && interference.is_faint(),
    })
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

    /// How far the pair is off frequency, changing, slow to start, twisted, and was there before
    /// its start.
    fn faults(&self) -> [f32; 5] {
        let both = |fault: fn(&Partial) -> f32| fault(&self.low) + fault(&self.high);
        [
            both(|tone| excess(tone.offset_percent, 0.3)),
            both(|tone| tone.sine.growth.abs()),
            both(|tone| excess(0.9, tone.after)),
            excess((self.twist_db() - 1.0).abs(), 2.0),
            self.low.before.max(self.high.before).min(1.0),
        ]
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

    /// The strongest line in each of four bands, and the lines that make a harmonic series of the pair.
    fn faults(&self) -> [f32; 5] {
        // A voice over a digit is loudest far below it, so a low line says less than a high one.
        let bands = [0.0..500.0, 500.0..1100.0, 1100.0..1800.0, 1800.0..4000.0];
        let [first, second, third, fourth] = bands.map(|hz| excess(self.peak_db(hz), FAINT_DB));

        // If the tones are harmonics of one pitch, whatever it is, then so are these.
        let (low, high) = (self.tones.low.sine.hz, self.tones.high.sine.hz);
        let relatives =
            [high - low, (2.0 * low - high).abs(), 2.0 * high - low, 2.0 * low, low + high];
        let harmonic = relatives.map(|hz| excess(self.relative_db(self.residue.at(hz)), FAINT_DB));

        [first, second, third, fourth, harmonic.iter().sum()]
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

//! The network's input features for each frame.
//!
//! The weights are trained on exactly these numbers, so any change here needs new weights.

use fearless_simd::{f32x16, i32x16, prelude::*};

use super::spectrum::{self, Complex, FRAME, LANES, ROWS, Row};

/// Samples from one frame to the next (16 ms).
pub const HOP: usize = FRAME / 2;
/// Vectors of features for each frame.
pub const FEATURE_ROWS: usize = 10;
/// Vectors of bins below 2 kHz, where the harmonics of a voice are strong and far enough apart.
const LOW_ROWS: usize = ROWS / 2;
/// Added to each bin's power, so that digital silence sounds like a very quiet line (-74 dBm0).
const QUIET_POWER: f32 = 1024.0;
/// The level of a band of four silent bins.
const QUIET_BAND_LEVEL: f32 = (12.0 - MIDDLE_OCTAVE) / OCTAVES_A_UNIT;
const MIDDLE_OCTAVE: f32 = 22.0;
const OCTAVES_A_UNIT: f32 = 8.0;
/// The share of the way to a band's level that its background goes in one hop.
const BACKGROUND_RISE: f32 = 0.02;
const BACKGROUND_FALL: f32 = 0.08;
/// The same for the recent spectrum.
const RECENT_RATE: f32 = 0.125;

/// Turns frames into features, and remembers what they need of earlier frames.
#[derive(Clone, Debug)]
pub struct Extractor {
    /// Each low bin's phase in the last frame, as a number of size 1 (less for a very quiet bin).
    phases: [[Row; 2]; LOW_ROWS],
    /// How far each had turned since the frame before.
    turns: [[Row; 2]; LOW_ROWS],
    /// Each low bin's magnitude, averaged over about 130 ms.
    recent: [Row; LOW_ROWS],
    /// The level to which each 125 Hz band keeps falling back.
    background: [Row; 2],
}

impl Extractor {
    /// The state that a long silence leaves.
    pub fn new() -> Self {
        Self {
            phases: Default::default(),
            turns: Default::default(),
            recent: [[QUIET_POWER.sqrt(); LANES]; LOW_ROWS],
            background: [[QUIET_BAND_LEVEL; LANES]; 2],
        }
    }

    /// The features of the next frame, each of the order of 1.
    #[inline(always)]
    pub fn next<S: Simd>(&mut self, simd: S, frame: &[f32; FRAME]) -> [Row; FEATURE_ROWS] {
        let bins = spectrum::transform(simd, frame);
        let mut power = [f32x16::splat(simd, QUIET_POWER); ROWS];
        for (power, bin) in power.iter_mut().zip(&bins) {
            *power += bin.power();
        }
        let [p0, p1, p2, p3, p4, p5, p6, p7] = power;
        let low_bands = level(bands([p0, p1, p2, p3]));
        let high_bands = level(bands([p4, p5, p6, p7]));
        let [steadiness, glide, likeness] = self.movement(simd, &bins, [p0, p1, p2, p3]);
        [
            level(p0).into(),
            level(p1).into(),
            level(p2).into(),
            level(p3).into(),
            high_bands.into(),
            above_background(&mut self.background[0], low_bands).into(),
            above_background(&mut self.background[1], high_bands).into(),
            steadiness.into(),
            glide.into(),
            likeness.into(),
        ]
    }

    /// What tells a voice from a note or a tone: its harmonics never stay where they are.
    ///
    /// A steady partial's phase turns equally far in each hop. The first two results are the cosine
    /// and the sine of the change in that turn, so 1 and 0 for a tone. The third is the likeness
    /// of the spectrum's fine shape to its recent shape. Each has a lane for every 125 Hz.
    #[inline(always)]
    fn movement<S: Simd>(
        &mut self,
        simd: S,
        bins: &[Complex<S>; ROWS],
        power: [f32x16<S>; LOW_ROWS],
    ) -> [f32x16<S>; 3] {
        let [mut cosine, mut sine, mut overlap, mut recent_power] = [power; 4];
        for row in 0..LOW_ROWS {
            let magnitude = power[row].sqrt();
            let inverse = 1.0 / magnitude;
            let phase = Complex { re: bins[row].re * inverse, im: bins[row].im * inverse };
            let turn = phase * Complex::load(simd, &self.phases[row]).conj();
            let change = turn * Complex::load(simd, &self.turns[row]).conj();
            (self.phases[row], self.turns[row]) = (phase.store(), turn.store());
            (cosine[row], sine[row]) = (change.re * power[row], change.im * power[row]);

            let recent = f32x16::from_slice(simd, &self.recent[row]);
            (overlap[row], recent_power[row]) = (recent * magnitude, recent * recent);
            self.recent[row] = (recent + (magnitude - recent) * RECENT_RATE).into();
        }
        let (total, overlap) = (bands(power), bands(overlap));
        let likeness = overlap * overlap / (total * bands(recent_power));
        [bands(cosine) / total, bands(sine) / total, likeness * 4.0 - 3.0]
    }
}

#[inline(always)]
fn above_background<S: Simd>(background: &mut Row, level: f32x16<S>) -> f32x16<S> {
    let old = f32x16::from_slice(level.simd, background);
    let excess = level - old;
    *background = (old + (excess * BACKGROUND_RISE).min(excess * BACKGROUND_FALL)).into();
    excess * 2.0
}

/// Sums each four neighbours.
#[inline(always)]
fn bands<S: Simd>([a, b, c, d]: [f32x16<S>; 4]) -> f32x16<S> {
    pairs(pairs(a, b), pairs(c, d))
}

#[inline(always)]
fn pairs<S: Simd>(low: f32x16<S>, high: f32x16<S>) -> f32x16<S> {
    let (even, odd) = low.deinterleave(high);
    even + odd
}

/// A scaled logarithm. A float's bits, read as an integer, are its logarithm to within 0.3 dB.
#[inline(always)]
fn level<S: Simd>(power: f32x16<S>) -> f32x16<S> {
    let bits: f32x16<S> = power.bitcast::<i32x16<S>>().to_float();
    (bits * (1.0 / (1 << 23) as f32) - (127.0 + MIDDLE_OCTAVE)) * (1.0 / OCTAVES_A_UNIT)
}

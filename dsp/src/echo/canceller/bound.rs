//! An upper bound on the echo that holds for any delay and any hybrid, band by band.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use fearless_simd::{f32x16, prelude::*};

use super::far_end::FarEnd;
use super::{BLOCK, SPAN_BLOCKS, vector};
use crate::vad::spectrum::{LANES, Row};

/// Samples in a spectrum (8 ms).
pub const WINDOW: usize = 64;
/// Peaks are kept for groups of this many blocks.
const GROUP: u64 = 8;
const GROUPS: usize = SPAN_BLOCKS.div_ceil(GROUP as usize) + 1;
/// A hybrid of G.168 with 6 dB of return loss on speech has gain at its worst frequency (10 dB).
const MAX_BAND_GAIN: f32 = 10.0;
/// In the bands of a digit it stays under this (8 dB).
const USUAL_BAND_GAIN: f32 = 6.0;
/// What quantisation and the window spread from the strongest band to all others (-27 dB).
const SPREAD: f32 = 0.002;
/// The most bands that a steady tone reaches into.
const TONE_BANDS: u32 = 3;
/// The usual limit on the gain over the whole band (-1.5 dB). It holds for loud sounds only, which
/// are vowels and digits, so it is applied from -16 dBm0 up.
const MAX_GAIN: f32 = 0.7;
const LOUD: f32 = 6.5e6;

/// Windowed cosines and sines at 16 frequencies, scaled so that a tone reads as its mean square.
#[repr(align(64))]
struct Basis([[Row; 2]; WINDOW]);

static BASIS: LazyLock<Basis> = LazyLock::new(|| {
    Basis(std::array::from_fn(|n| {
        let weight =
            (PI * (n as f64 + 0.5) / WINDOW as f64).sin().powi(2) * 8f64.sqrt() / WINDOW as f64;
        let angle = |band: usize| TAU * (200.0 + 220.0 * band as f64) * n as f64 / 8000.0;
        [f64::cos, f64::sin]
            .map(|wave| std::array::from_fn(|band| (weight * wave(angle(band))) as f32))
    }))
});

#[inline(always)]
fn band_powers<S: Simd>(simd: S, samples: &[f32; WINDOW]) -> f32x16<S> {
    let mut sums = [[f32x16::splat(simd, 0.0); 2]; 2];
    for (samples, basis) in samples.as_chunks::<2>().0.iter().zip(BASIS.0.as_chunks::<2>().0) {
        for (([re, im], &sample), [cos, sin]) in sums.iter_mut().zip(samples).zip(basis) {
            *re += f32x16::from_slice(simd, cos) * sample;
            *im += f32x16::from_slice(simd, sin) * sample;
        }
    }
    let (re, im) = (sums[0][0] + sums[1][0], sums[0][1] + sums[1][1]);
    re * re + im * im
}

#[derive(Clone, Copy, Default)]
pub struct Comparison {
    /// No echo does this.
    pub exceeds_a_band: bool,
    /// Few echoes do either of these.
    pub has_gain: bool,
    pub exceeds_total: bool,
    pub far_end_is_tone: bool,
}

/// The far end's peak powers over the span. They are brought up to date only when asked for.
#[derive(Clone, Debug, Default)]
pub struct Bound {
    /// The last far-end block that is included.
    newest: u64,
    totals: [f32; GROUPS],
    bands: [Row; GROUPS],
}

impl Bound {
    /// Compares the latest received samples with the most that echo and noise can be.
    #[inline(always)]
    pub fn compare<S: Simd>(
        &mut self,
        simd: S,
        far: &FarEnd,
        near: &[f32; WINDOW],
        noise: f32,
    ) -> Comparison {
        self.update(simd, far);
        let mut peaks = f32x16::splat(simd, 0.0);
        for bands in &self.bands {
            peaks = peaks.max(f32x16::from_slice(simd, bands));
        }
        let neighbours =
            peaks.shift_elements_left::<1>(0.0).max(peaks.shift_elements_right::<1>(0.0));
        let (sent, floor) = (peaks + neighbours * 0.1, SPREAD * peaks.reduce_max());
        let received = band_powers(simd, near) - (floor + noise);
        let total = self.totals.iter().fold(LOUD, |peak, total| peak.max(MAX_GAIN * total));
        Comparison {
            exceeds_a_band: received.simd_gt(sent * MAX_BAND_GAIN).any_true(),
            has_gain: received.simd_gt(sent * USUAL_BAND_GAIN).any_true(),
            exceeds_total: vector::power(simd, near) > total + noise,
            far_end_is_tone: peaks.simd_gt(floor).to_bitmask().count_ones() <= TONE_BANDS,
        }
    }

    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, far: &FarEnd) {
        let oldest = far.now() - SPAN_BLOCKS as u64;
        if self.newest < oldest {
            *self = Self { newest: oldest, ..Self::default() };
        }
        while self.newest < far.now() {
            self.newest += 1;
            let group = (self.newest / GROUP) as usize % GROUPS;
            if self.newest.is_multiple_of(GROUP) {
                (self.totals[group], self.bands[group]) = (0.0, [0.0; LANES]);
            }
            let window = far.window((far.now() - self.newest) as usize * BLOCK);
            let peaks = f32x16::from_slice(simd, &self.bands[group]);
            self.bands[group] = band_powers(simd, &window).max(peaks).into();
            self.totals[group] = self.totals[group].max(vector::power(simd, &window));
        }
    }
}

//! A short adaptive filter after a bulk delay.
//!
//! It filters in the time domain, which adds no delay, and adapts in the frequency domain as a
//! Kalman filter with one variance for each bin. A bin's step is large while its response is
//! uncertain, and small while the error holds something other than echo. So it converges quickly,
//! needs no double-talk detector, and learns from a tone only at the tone's frequency.

use std::f32::consts::TAU;

use fearless_simd::{f32x16, prelude::*};

use super::far_end::FarEnd;
use super::vector::{self, load};
use super::{BLOCK, Path, SPAN_BLOCKS, Samples};
use crate::simd::Prefetches;
use crate::vad::spectrum::{self, Complex, FRAME, LANES, ROWS, Row};

/// 20 ms: the longest hybrid of G.168 annex D, and some room for an error in the delay.
const TAPS: usize = 160;
/// Taps before the largest.
const LEAD: usize = 48;
const MAX_OFFSET: usize = SPAN_BLOCKS * BLOCK - TAPS;
/// Error samples in one update.
const HOP: usize = 2 * BLOCK;
/// Flattens the spectrum of speech for the update, so that less leaks from bin to bin.
const PRE_EMPHASIS: f32 = 0.75;
/// About the inverse of that filter's power gain, for each bin.
static DE_EMPHASIS: [f32; FRAME / 2] = {
    let (mut gains, mut bin) = ([0.0; FRAME / 2], 0);
    while bin < FRAME / 2 {
        let angle = (TAU * bin as f32 / FRAME as f32).min(2.0);
        gains[bin] =
            1.0 / ((1.0 - PRE_EMPHASIS) * (1.0 - PRE_EMPHASIS) + PRE_EMPHASIS * angle * angle);
        bin += 1;
    }
    gains
};
/// The variance of a bin's response before anything is known.
const PRIOR_VARIANCE: f32 = 0.17;
/// What is added to each variance in an update, as a share of the echo's gain.
const DRIFT: f32 = 1e-5;
/// The share of the mean power that is added to each bin's, since strong bins leak into weak ones.
const REGULARISATION: f32 = 0.25;
/// Factors on the Kalman gain, for the taps and for the variances. Bins are not independent, so an
/// update teaches less than the theory has it.
const STEP: f32 = 1.3;
const LEARNING: f32 = 0.35;
/// The misalignment, as a share of the echo's gain, under which updates are rare (-27 dB).
const CONVERGED: f32 = 0.002;
/// A vowel's harmonic dominates the spectrum for fewer updates than this, and a tone for more.
const MAX_VOWEL_UPDATES: u8 = 20;
/// The least share of the taps' energy in the largest. A sine has 1/80, and a hybrid over 1/12.
const MIN_PEAK_SHARE: f32 = 0.04;

/// How far a block's residual can exceed its two estimates (8 and 15 dB).
const MISALIGNMENT_MARGIN: f32 = 6.5;
const LEAKAGE_MARGIN: f32 = 30.0;
/// The residual that is always allowed for, as a share of the echo's gain (-24 dB).
const MIN_RESIDUAL: f32 = 0.004;
/// From about what A-law leaves (-31 dB) to what a mobile telephone's codec leaves (-10 dB).
const MIN_LEAKAGE: f32 = 8e-4;
const MAX_LEAKAGE: f32 = 0.1;

/// Mean squares of the filter's input and output, smoothed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Powers {
    pub near: f32,
    pub error: f32,
}

#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub struct Filter {
    taps: [f32; TAPS],
    errors: [f32; HOP + 1],
    /// The delay of the first tap.
    offset: usize,
    /// In blocks.
    pub age: u32,
    since_update: u8,
    /// Updates in a row in which one bin held much of the far end's power.
    tonal_updates: u8,
    /// Over about 50 ms.
    pub powers: Powers,
    /// The sum of the squares of the taps.
    gain: f32,
    /// The square of the largest tap.
    peak: f32,
    /// The share of the far end's power that the variances predict will be left.
    misalignment: f32,
    /// Of the far end under the taps, and of the estimated echo with a short decay.
    far_power: f32,
    echo_power: f32,
    /// The usual ratio of the error to the echo. A codec in the path keeps it high.
    leakage: f32,
    /// The far end's and the echo's power over some seconds.
    totals: [f32; 2],
    /// The variance of each bin's response. Only an update touches this and what follows.
    variance: [Row; ROWS],
    /// The smoothed power of each bin of the error.
    error_spectrum: [Row; ROWS],
}

impl Filter {
    /// A filter for an echo whose peak has this delay.
    pub fn new(delay: usize) -> Self {
        Self {
            taps: [0.0; TAPS],
            variance: [[PRIOR_VARIANCE; LANES]; ROWS],
            error_spectrum: [[0.0; LANES]; ROWS],
            errors: [0.0; HOP + 1],
            offset: delay.saturating_sub(LEAD).min(MAX_OFFSET),
            age: 0,
            since_update: 0,
            tonal_updates: 0,
            powers: Powers::default(),
            gain: 0.0,
            peak: 0.0,
            misalignment: PRIOR_VARIANCE,
            far_power: 0.0,
            echo_power: 0.0,
            leakage: 0.05,
            totals: [0.0; 2],
        }
    }

    /// Whether an echo with its peak at this delay lies well within the taps.
    pub fn covers(&self, delay: usize) -> bool {
        delay.saturating_sub(LEAD).abs_diff(self.offset) <= LEAD / 2
    }

    /// Whether the taps look like a hybrid's response. A tone can be cancelled at any delay, by
    /// taps that are a sine from end to end.
    pub fn has_peak(&self) -> bool {
        self.peak > MIN_PEAK_SHARE * self.gain
    }

    pub fn path(&self) -> Path {
        let [far, echo] = self.totals.map(|total| total.max(1.0));
        Path {
            return_loss_db: 10.0 * (far / echo).log10(),
            delay: self.offset + vector::largest(&self.taps),
        }
    }

    /// The most power that the last block's error can have without a near-end talker or noise.
    pub fn residual_ceiling(&self) -> f32 {
        let linear = MISALIGNMENT_MARGIN * self.misalignment + MIN_RESIDUAL * self.gain;
        linear * self.far_power + LEAKAGE_MARGIN * self.leakage * self.echo_power
    }

    /// Subtracts the estimated echo from a block, adapts, and gives the error and its power.
    #[inline(always)]
    pub fn cancel<S: Simd>(
        &mut self,
        simd: S,
        far: &FarEnd,
        near: &Samples,
        noise: f32,
        is_double_talk: bool,
    ) -> (Samples, f32) {
        let input: [f32; TAPS + BLOCK] = far.window(self.offset);
        let echo = vector::convolve(simd, &self.taps, &input[1..]);
        let mut error = *near;
        error.iter_mut().zip(&echo).for_each(|(error, echo)| *error -= echo);
        self.errors.copy_within(BLOCK.., 0);
        self.errors[BLOCK + 1..].copy_from_slice(&error);

        let (power, echo_power) = (vector::power(simd, &error), vector::power(simd, &echo));
        self.powers.near += 0.1 * (vector::power(simd, near) + 1.0 - self.powers.near);
        self.powers.error += 0.1 * (power + 1.0 - self.powers.error);
        self.far_power = vector::power(simd, &input);
        self.echo_power = echo_power.max(0.6 * self.echo_power + 1.0);
        if self.echo_power > 30.0 * noise {
            self.track_leakage(power - noise, is_double_talk);
        }
        if self.far_power > 30.0 * noise {
            self.totals =
                [0.998 * self.totals[0] + self.far_power, 0.998 * self.totals[1] + echo_power];
        }

        self.age = self.age.wrapping_add(1);
        self.since_update = self.since_update.saturating_add(1);
        // A sudden error may come from a frequency that the filter has not learnt, which an update
        // shows in the misalignment.
        let is_surprised = !is_double_talk && power > self.residual_ceiling() + 4.0 * noise;
        if (is_surprised || self.since_update >= self.update_period()) && self.far_power > noise {
            self.since_update = 0;
            simd.vectorize(
                #[inline(always)]
                || self.adapt(simd, far),
            );
        }
        if self.age.is_multiple_of(32)
            && self.has_peak()
            && self.powers.error < 0.5 * self.powers.near
        {
            self.centre();
        }
        (error, power)
    }

    #[inline]
    pub fn prefetch(&self, list: &mut Prefetches, far: &FarEnd) {
        let (size, samples) = match self.since_update >= self.update_period() - 1 {
            true => (size_of::<Self>(), FRAME + 1),
            false => (std::mem::offset_of!(Self, variance), TAPS + BLOCK),
        };
        list.add_start(self, size);
        far.prefetch(list, self.offset, samples);
    }

    /// In blocks. A filter that has converged has only slow drift to follow.
    fn update_period(&self) -> u8 {
        if self.misalignment < CONVERGED * self.gain { 8 } else { 2 }
    }

    /// Notes a gap in what is received, after which the stored errors are out of step.
    pub fn skip(&mut self) {
        self.errors.fill(0.0);
    }

    /// Follows the median, and hardly moves while the near end may be talking.
    fn track_leakage(&mut self, residual: f32, is_double_talk: bool) {
        let step = match residual > self.leakage * self.echo_power {
            false => 0.96,
            true if is_double_talk => 1.001,
            true => 1.04,
        };
        self.leakage = (self.leakage * step).clamp(MIN_LEAKAGE, MAX_LEAKAGE);
    }

    #[inline(always)]
    fn adapt<S: Simd>(&mut self, simd: S, far: &FarEnd) {
        const SHARE: f32 = HOP as f32 / FRAME as f32;
        let zero = f32x16::splat(simd, 0.0);
        // Two real signals share one complex transform.
        let input: [f32; FRAME + 1] = far.window(self.offset);
        let mut rows = [Complex { re: zero, im: zero }; LANES];
        for (index, row) in rows.iter_mut().enumerate() {
            row.re = emphasised(simd, &input, index);
            if let Some(index) = index.checked_sub((FRAME - HOP) / LANES) {
                row.im = emphasised(simd, &self.errors, index);
            }
        }
        let both = spectrum::fft(simd, &rows);
        let mut gradient = [Complex { re: zero, im: zero }; LANES];
        let (mut far_powers, mut total) = ([0.0; FRAME / 2 + 2], zero);
        let mut strongest = zero;
        for row in 0..ROWS {
            let (far, error) = separate(&both, row);
            gradient[row] = far * error.conj();
            far.power().store_slice(&mut far_powers[1 + row * LANES..][..LANES]);
            (total, strongest) = (total + far.power(), strongest.max(far.power()));
            let smoothed = f32x16::from_slice(simd, &self.error_spectrum[row]);
            self.error_spectrum[row] = (smoothed + (error.power() - smoothed) * 0.4 + 1.0).into();
        }

        let (total, strongest) = (total.reduce_sum() + 1.0, strongest.reduce_max());
        // What a tone leaks into other bins says nothing about their response.
        self.tonal_updates =
            if strongest > 0.3 * total { self.tonal_updates.saturating_add(1) } else { 0 };
        let leak = if self.tonal_updates > MAX_VOWEL_UPDATES { 0.05 * strongest } else { 0.0 };
        let floor = REGULARISATION * total / (FRAME / 2) as f32;
        let (mut predicted, mut sent) = (zero, zero + 1.0);
        for (row, gradient) in gradient[..ROWS].iter_mut().enumerate() {
            let powers = &far_powers[row * LANES..][..LANES + 2];
            let power = load(simd, powers, 1);
            // The error's window is short, so each of its bins holds part of its neighbours.
            let spread =
                (load(simd, powers, 0) + power + load(simd, powers, 2)) * (1.0 / 3.0) + floor;
            let variance = f32x16::from_slice(simd, &self.variance[row]);
            let noise = f32x16::from_slice(simd, &self.error_spectrum[row]) * (1.0 / SHARE);
            let step = variance / (variance * spread + noise);
            *gradient = Complex { re: gradient.re * step, im: gradient.im * step };
            let unemphasised = power * load(simd, &DE_EMPHASIS, row * LANES);
            (predicted, sent) = (predicted + variance * unemphasised, sent + unemphasised);
            let learnt = step * (power - leak).max(0.0) * (LEARNING * SHARE);
            self.variance[row] =
                (variance - variance * learnt + DRIFT * self.gain).min(PRIOR_VARIANCE).into();
        }
        self.misalignment = predicted.reduce_sum() / sent.reduce_sum();

        // The forward transform of the conjugate has the same real part as the inverse transform.
        let change = spectrum::fft(simd, &gradient);
        let mut peak = zero;
        for (taps, change) in self.taps.as_chunks_mut::<LANES>().0.iter_mut().zip(&change) {
            let moved = f32x16::from_slice(simd, taps) + change.re * (STEP * 2.0 / FRAME as f32);
            (*taps, peak) = (moved.into(), peak.max(moved * moved));
        }
        self.peak = peak.reduce_max();
        self.gain = vector::power(simd, &self.taps) * TAPS as f32;
    }

    /// Moves the bulk delay so that the largest tap is in its place, if no tap of note is lost.
    fn centre(&mut self) {
        let offset =
            (self.offset + vector::largest(&self.taps)).saturating_sub(LEAD).min(MAX_OFFSET);
        if offset.abs_diff(self.offset) > LEAD / 3 {
            let old = self.taps;
            let tap = |index: usize| old.get((index + offset).checked_sub(self.offset)?).copied();
            let moved: [f32; TAPS] = std::array::from_fn(|index| tap(index).unwrap_or(0.0));
            if moved.iter().map(|tap| tap * tap).sum::<f32>() > 0.97 * self.gain {
                (self.taps, self.offset) = (moved, offset);
            }
        }
    }
}

#[inline(always)]
fn emphasised<S: Simd>(simd: S, samples: &[f32], row: usize) -> f32x16<S> {
    load(simd, samples, row * LANES + 1) - load(simd, samples, row * LANES) * PRE_EMPHASIS
}

/// A row of the spectra of the real and of the imaginary part of a signal, from its transform.
#[inline(always)]
fn separate<S: Simd>(bins: &[Complex<S>; LANES], row: usize) -> (Complex<S>, Complex<S>) {
    let (bin, first, rest) = (bins[row], bins[(LANES - row) % LANES], bins[LANES - 1 - row]);
    let re = first.re.reverse().slide::<15>(rest.re.reverse());
    let im = first.im.reverse().slide::<15>(rest.im.reverse());
    (
        Complex { re: (bin.re + re) * 0.5, im: (bin.im - im) * 0.5 },
        Complex { re: (bin.im + im) * 0.5, im: (re - bin.re) * 0.5 },
    )
}

//! Finds the delay of an echo by cross-correlation over the whole span.
//!
//! Both signals are first whitened by linear prediction and brought to one level. That makes the
//! peak narrow, and its height independent of the voice and of the hybrid's response.

use std::f32::consts::PI;
use std::sync::LazyLock;

use fearless_simd::{f32x16, prelude::*};

use super::far_end::FarEnd;
use super::vector::{self, Correlator, load};
use super::{BLOCK, Block, SPAN_BLOCKS};
use crate::vad::spectrum::{LANES, Row};

/// Samples from which a block's predictor is computed (20 ms).
pub const WINDOW: usize = 160;
const ORDER: usize = 8;
/// The RMS of a whitened block. No sample is over 7 times that, so a block's sums fit 32 bits.
const WHITE_RMS: f32 = 256.0;
/// Lags are handled in groups of 32 (4 ms).
const GROUP: usize = 2 * LANES;
const GROUPS: usize = SPAN_BLOCKS * BLOCK / GROUP;
/// The delay that the first sum stands for. The last stands for none.
const MAX_DELAY: usize = GROUPS * GROUP - 1;
/// Groups on each side of the peak that count as part of it: a hybrid rings, and a voice repeats.
const PEAK_GROUPS: usize = 3;

/// The share of the sums that is kept from one block to the next, which makes about 80 ms.
const MEMORY: f32 = 0.94;

static HANN: LazyLock<[f32; WINDOW]> = LazyLock::new(|| {
    std::array::from_fn(|n| (PI * (n as f32 + 0.5) / WINDOW as f32).sin().powi(2))
});

/// The delay at which the two signals are most alike.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peak {
    /// In samples.
    pub delay: usize,
    /// The share of the received signal that the far end explains within 1 ms of that delay.
    pub score: f32,
    /// The best score at any other delay. A tone matches many delays equally well.
    pub runner_up: f32,
}

#[derive(Clone, Debug)]
#[repr(align(64))]
pub struct Search {
    /// Leaky sums of products, for the even and the odd lags of each group.
    sums: [[Row; 2]; GROUPS],
    /// The whitened far end, the newest last, and one sample of padding.
    far: [i16; MAX_DELAY + BLOCK + 1],
    /// The last far-end block that is included.
    newest: u64,
    /// What a perfect match would sum to.
    weight: f32,
}

impl Search {
    pub fn new() -> Self {
        Self { sums: [Default::default(); GROUPS], far: [0; _], newest: 0, weight: 0.0 }
    }

    /// Adds the last block of `near`. If it is the `first`, earlier blocks are forgotten.
    #[inline(always)]
    pub fn add<S: Simd>(
        &mut self,
        simd: S,
        far: &FarEnd,
        near: &[f32; WINDOW],
        first: bool,
    ) -> Peak {
        self.update_far(simd, far);
        let block = Correlator::new(&whiten(simd, near));
        let keep = if first { 0.0 } else { MEMORY };
        self.weight = keep * self.weight + BLOCK as f32 * WHITE_RMS * WHITE_RMS;
        // Backwards, since a group's score reaches into the next.
        let (mut scores, mut next) = ([0.0; GROUPS], f32x16::splat(simd, 0.0));
        for (group, sums) in self.sums.iter_mut().enumerate().rev() {
            let signal =
                self.far[group * GROUP..].first_chunk().expect("the buffer covers every lag");
            let [even, odd] = block.at_32_lags(simd, signal);
            let even = f32x16::from_slice(simd, &sums[0]) * keep + even;
            let odd = f32x16::from_slice(simd, &sums[1]) * keep + odd;
            *sums = [even.into(), odd.into()];
            let squares = even * even + odd * odd;
            let sum = (squares + squares.slide::<1>(next))
                + (squares.slide::<2>(next) + squares.slide::<3>(next));
            (scores[group], next) = (sum.reduce_max(), squares);
        }
        self.peak(scores)
    }

    #[inline(always)]
    fn peak(&self, mut scores: [f32; GROUPS]) -> Peak {
        let greatest = |scores: &[f32; GROUPS]| {
            f32::from_bits(scores.iter().fold(0, |most, score| score.to_bits().max(most)))
        };
        let score = greatest(&scores);
        let best = scores.iter().position(|&other| other == score).unwrap_or(0);
        scores[best.saturating_sub(PEAK_GROUPS)..GROUPS.min(best + PEAK_GROUPS + 1)].fill(0.0);
        let runner_up = greatest(&scores);
        // Each entry is for two lags.
        let squares: [f32; LANES + 3] = std::array::from_fn(|at| {
            let sums = self.sums.get(best + at / LANES);
            sums.map_or(0.0, |[even, odd]| even[at % LANES].powi(2) + odd[at % LANES].powi(2))
        });
        let pair = best * LANES + vector::largest(&squares);
        let scale = 1.0 / (self.weight * self.weight);
        Peak {
            delay: MAX_DELAY.saturating_sub(2 * pair),
            score: score * scale,
            runner_up: runner_up * scale,
        }
    }

    #[inline(always)]
    fn update_far<S: Simd>(&mut self, simd: S, far: &FarEnd) {
        let end = MAX_DELAY + BLOCK;
        let missing = (far.now() - self.newest).min(SPAN_BLOCKS as u64) as usize;
        self.far.copy_within(missing * BLOCK..end, 0);
        if missing == SPAN_BLOCKS {
            self.far[..BLOCK].fill(0);
        }
        for age in 0..missing {
            let block = whiten(simd, &far.window(age * BLOCK));
            self.far[end - (age + 1) * BLOCK..][..BLOCK].copy_from_slice(&block);
        }
        self.newest = far.now();
    }
}

/// The prediction error of the last block of `samples`, at [`WHITE_RMS`] unless it is silent.
#[inline(always)]
fn whiten<S: Simd>(simd: S, samples: &[f32; WINDOW]) -> Block {
    let (mut windowed, hann) = ([0.0; WINDOW + ORDER], &*HANN);
    for ((windowed, sample), weight) in windowed.iter_mut().zip(samples).zip(hann) {
        *windowed = sample * weight;
    }
    let mut autocorrelation = [0.0; ORDER + 1];
    for (lag, value) in autocorrelation.iter_mut().enumerate() {
        let mut sum = f32x16::splat(simd, 0.0);
        for row in 0..WINDOW / LANES {
            sum += load(simd, &windowed, row * LANES) * load(simd, &windowed, row * LANES + lag);
        }
        *value = sum.reduce_sum();
    }
    // As if noise were added, so that bands with nothing in them are not raised.
    autocorrelation[0] = autocorrelation[0] * 1.004 + 4000.0;
    let mut error =
        vector::convolve(simd, &levinson(&autocorrelation), &samples[WINDOW - BLOCK - ORDER..]);
    let gain = WHITE_RMS / (vector::power(simd, &error) + 16.0).sqrt();
    error.iter_mut().for_each(|sample| *sample *= gain);
    vector::integers(simd, &error)
}

/// The taps of the prediction error filter, by the Levinson-Durbin recursion.
#[inline(always)]
fn levinson(autocorrelation: &[f32; ORDER + 1]) -> [f32; ORDER + 1] {
    let (mut taps, mut error) = ([0.0; ORDER + 1], autocorrelation[0]);
    taps[0] = 1.0;
    for order in 1..=ORDER {
        let sum: f32 = (0..order).map(|k| taps[k] * autocorrelation[order - k]).sum();
        let (reflection, before) = (-sum / error, taps);
        for k in 1..=order {
            taps[k] += reflection * before[order - k];
        }
        error *= 1.0 - reflection * reflection;
    }
    taps
}

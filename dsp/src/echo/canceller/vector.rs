//! Vector kernels. None uses a fused operation, so every instruction set gives the same bits.

use fearless_simd::{f32x8, f32x16, i16x32, i32x16, prelude::*};

use super::{BLOCK, Samples};
use crate::vad::spectrum::LANES;

#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &values[at..at + LANES])
}

#[inline(always)]
pub fn floats<const N: usize>(samples: &[i16; N]) -> [f32; N] {
    let mut floats = [0.0; N];
    for (float, &sample) in floats.iter_mut().zip(samples) {
        *float = f32::from(sample);
    }
    floats
}

/// Rounds and saturates.
#[inline(always)]
pub fn integers<S: Simd>(simd: S, samples: &Samples) -> [i16; BLOCK] {
    let mut block = [0; BLOCK];
    for at in [0, LANES, BLOCK - LANES] {
        let rounded: i32x16<S> = load(simd, samples, at).round_ties_even().to_int();
        block[at..at + LANES]
            .copy_from_slice(&rounded.saturating_narrow(rounded).as_slice()[..LANES]);
    }
    block
}

/// The mean square. The length must be a multiple of 8.
#[inline(always)]
pub fn power<S: Simd>(simd: S, samples: &[f32]) -> f32 {
    let mut sum = f32x8::splat(simd, 0.0);
    for part in samples.as_chunks::<8>().0 {
        let part = f32x8::from_slice(simd, part);
        sum += part * part;
    }
    sum.reduce_sum() * (1.0 / samples.len() as f32)
}

/// The index of the value that is furthest from zero.
#[inline(always)]
pub fn largest(values: &[f32]) -> usize {
    let size = |index: &usize| values[*index].abs().to_bits();
    (0..values.len()).max_by_key(size).unwrap_or(0)
}

/// A block of the convolution: output `n` is the sum of `taps[k] * input[n + taps.len() - 1 - k]`.
#[inline(always)]
pub fn convolve<S: Simd>(simd: S, taps: &[f32], input: &[f32]) -> Samples {
    let input = &input[..taps.len() - 1 + BLOCK];
    let (mut first, mut second) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 0.0));
    let mut rest = f32x8::splat(simd, 0.0);
    for (&tap, input) in taps.iter().rev().zip(input.windows(BLOCK)) {
        first += load(simd, input, 0) * tap;
        second += load(simd, input, LANES) * tap;
        rest += f32x8::from_slice(simd, &input[2 * LANES..]) * tap;
    }
    let mut output = [0.0; BLOCK];
    first.store_slice(&mut output[..LANES]);
    second.store_slice(&mut output[LANES..2 * LANES]);
    rest.store_slice(&mut output[2 * LANES..]);
    output
}

/// Pairs of samples in a block that is padded with a zero at each end.
const PAIRS: usize = BLOCK / 2 + 1;
/// Samples that [`Correlator::at_32_lags`] reads.
pub const CORRELATOR_INPUT: usize = 2 * (PAIRS - 1) + 2 * LANES;

/// A block, laid out to be correlated with a long signal.
pub struct Correlator([[i32; 2]; PAIRS]);

impl Correlator {
    #[inline(always)]
    pub fn new(block: &[i16; BLOCK]) -> Self {
        let mut padded = [0; BLOCK + 3];
        padded[1..=BLOCK].copy_from_slice(block);
        let pair =
            |at: usize| i32::from(padded[at].cast_unsigned()) | i32::from(padded[at + 1]) << 16;
        Self(std::array::from_fn(|index| [pair(2 * index + 1), pair(2 * index)]))
    }

    /// The sums of `block[n] * signal[lag + n]`, for the even lags and for the odd ones.
    #[inline(always)]
    pub fn at_32_lags<S: Simd>(&self, simd: S, signal: &[i16; CORRELATOR_INPUT]) -> [f32x16<S>; 2] {
        let [mut even, mut odd] = [i32x16::splat(simd, 0); 2];
        for (index, pairs) in self.0.iter().enumerate() {
            let signal = i16x32::from_slice(simd, &signal[2 * index..][..2 * LANES]);
            even +=
                signal.pairwise_dot_product(i32x16::splat(simd, pairs[0]).bitcast::<i16x32<S>>());
            odd +=
                signal.pairwise_dot_product(i32x16::splat(simd, pairs[1]).bitcast::<i16x32<S>>());
        }
        [even.to_float(), odd.to_float()]
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::simd::Level;

    proptest! {
        #[test]
        fn convolution_equals_the_plain_sum(taps in vec(-1f32..1.0, 160), input in vec(-3e4f32..3e4, 199)) {
            let plain: Samples = std::array::from_fn(|n| {
                taps.iter().rev().zip(&input[n..]).map(|(tap, sample)| tap * sample).sum()
            });
            for level in Level::available() {
                prop_assert_eq!(dispatch!(level.0, simd => convolve(simd, &taps, &input)), plain);
            }
        }

        #[test]
        fn correlation_equals_the_plain_sum(samples in vec(-2000i16..2000, BLOCK + CORRELATOR_INPUT)) {
            let (block, signal) = samples.split_first_chunk().unwrap();
            let plain = |lag: usize| -> i32 {
                block.iter().zip(&signal[lag..]).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum()
            };
            for level in Level::available() {
                let sums = dispatch!(level.0, simd => {
                    Correlator::new(block).at_32_lags(simd, signal.try_into().unwrap()).map(|sums| sums.to_array())
                });
                for lag in 0..32 {
                    prop_assert_eq!(sums[lag % 2][lag / 2], plain(lag) as f32);
                }
            }
        }
    }
}

//! The trained network: a dense layer, a layer of gated recurrent units, and two scores.
//!
//! `tools/vad/model.py` is the same network, and writes `weights.bin`.

use fearless_simd::{f32x16, i16x32, i32x16, prelude::*};

use super::features::FEATURE_ROWS;
use super::spectrum::{LANES, Row};

/// The width of both layers.
const UNITS: usize = 48;
const UNIT_ROWS: usize = UNITS / LANES;
/// The file's little-endian 16-bit integers count in this unit.
const WEIGHT_STEP: f32 = 1.0 / 2048.0;
/// A layer's inputs are truncated to 16 bits in this unit. They stay well within its range of 32.
const INPUT_STEP: f32 = 1.0 / 1024.0;

/// What the network makes of the stream so far, as log-odds.
#[derive(Clone, Copy, Debug)]
pub struct Scores {
    /// That a segment should open.
    pub onset: f32,
    /// That this frame is speech.
    pub speech: f32,
}

/// One channel's recurrent state.
#[derive(Clone, Debug)]
pub struct Network {
    state: [Row; UNIT_ROWS],
}

impl Network {
    /// The state that a long silence leaves.
    pub fn new() -> Self {
        Self { state: WEIGHTS.idle_state }
    }

    #[inline(always)]
    pub fn next<S: Simd>(&mut self, simd: S, features: &[Row; FEATURE_ROWS]) -> Scores {
        let mut heard = [[0.0; LANES]; UNIT_ROWS];
        for (heard, sum) in heard.iter_mut().zip(WEIGHTS.dense.apply(simd, features)) {
            *heard = sum.max(0.0).into();
        }
        let fresh = WEIGHTS.from_input.apply(simd, &heard);
        let recalled = WEIGHTS.from_state.apply(simd, &self.state);
        for (row, state) in self.state.iter_mut().enumerate() {
            let [reset, update, candidate] = [row, row + UNIT_ROWS, row + 2 * UNIT_ROWS];
            let reset = gate(fresh[reset] + recalled[reset]);
            let update = gate(fresh[update] + recalled[update]);
            let candidate = squash(fresh[candidate] + reset * recalled[candidate]);
            let old = f32x16::from_slice(simd, state);
            *state = (old + update * (candidate - old)).into();
        }
        let [scores] = WEIGHTS.scores.apply(simd, &self.state);
        Scores { onset: scores[0], speech: scores[1] }
    }
}

/// Like `tanh`, but made of operations that IEEE 754 defines to the last bit.
#[inline(always)]
fn squash<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    x / (x * x + 1.0).sqrt()
}

#[inline(always)]
fn gate<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    squash(x) * 0.5 + 0.5
}

/// The weights from two neighbouring inputs to one vector of outputs, interleaved.
type Pairs = [i16; 2 * LANES];

/// An affine map from `N` vectors to `M`.
///
/// It works in integers, which halves both the work and the cache that the weights take, and
/// leaves no rounding for instruction sets to differ in.
struct Layer<const N: usize, const M: usize> {
    weights: [[[Pairs; M]; LANES / 2]; N],
    bias: [Row; M],
}

impl<const N: usize, const M: usize> Layer<N, M> {
    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, inputs: &[Row; N]) -> [f32x16<S>; M] {
        let mut pairs = [[0; LANES]; N];
        for (pairs, row) in pairs.iter_mut().zip(inputs) {
            let steps: i32x16<S> = (f32x16::from_slice(simd, row) * (1.0 / INPUT_STEP)).to_int();
            // The first half of the lanes now hold two inputs each.
            *pairs = steps.saturating_narrow(steps).bitcast::<i32x16<S>>().into();
        }
        let mut sums = [i32x16::splat(simd, 0); M];
        for (pairs, weights) in pairs.iter().zip(&self.weights) {
            for (&pair, weights) in pairs.iter().zip(weights) {
                let pair: i16x32<S> = i32x16::splat(simd, pair).bitcast();
                for (sum, weights) in sums.iter_mut().zip(weights) {
                    *sum += i16x32::from_slice(simd, weights).pairwise_dot_product(pair);
                }
            }
        }
        let mut outputs = [f32x16::splat(simd, 0.0); M];
        for ((output, sum), bias) in outputs.iter_mut().zip(sums).zip(&self.bias) {
            let sum: f32x16<S> = sum.to_float();
            *output = sum * (WEIGHT_STEP * INPUT_STEP) + f32x16::from_slice(simd, bias);
        }
        outputs
    }

    /// The file has all the weights of the first input, then those of the next, and last the bias.
    const fn read(file: &mut &[u8]) -> Self {
        let mut weights = [[[[0; 2 * LANES]; M]; LANES / 2]; N];
        let mut at = 0;
        while at < N * LANES * M * LANES {
            let (input, output) = (at / (M * LANES), at % (M * LANES));
            let pairs = &mut weights[input / LANES][input % LANES / 2][output / LANES];
            pairs[output % LANES * 2 + input % 2] = read_number(file);
            at += 1;
        }
        Self { weights, bias: read_rows(file) }
    }
}

#[repr(align(64))]
struct Weights {
    dense: Layer<FEATURE_ROWS, UNIT_ROWS>,
    from_input: Layer<UNIT_ROWS, { 3 * UNIT_ROWS }>,
    from_state: Layer<UNIT_ROWS, { 3 * UNIT_ROWS }>,
    scores: Layer<UNIT_ROWS, 1>,
    idle_state: [Row; UNIT_ROWS],
}

/// Unpacked by the compiler, so a file of the wrong size fails the build.
static WEIGHTS: Weights = {
    let mut file: &[u8] = include_bytes!("weights.bin");
    let weights = Weights {
        dense: Layer::read(&mut file),
        from_input: Layer::read(&mut file),
        from_state: Layer::read(&mut file),
        scores: Layer::read(&mut file),
        idle_state: read_rows(&mut file),
    };
    assert!(file.is_empty(), "weights.bin is too long for this network");
    weights
};

const fn read_rows<const M: usize>(file: &mut &[u8]) -> [Row; M] {
    let mut rows = [[0.0; LANES]; M];
    let mut at = 0;
    while at < M * LANES {
        rows[at / LANES][at % LANES] = read_number(file) as f32 * WEIGHT_STEP;
        at += 1;
    }
    rows
}

const fn read_number(file: &mut &[u8]) -> i16 {
    let (bytes, rest) =
        file.split_first_chunk().expect("weights.bin is too short for this network");
    *file = rest;
    i16::from_le_bytes(*bytes)
}

//! The filter bank that every sample goes through, and its memory of the recent past.
//!
//! Each 5 ms block is correlated with the eight frequencies, in integers. Turning and adding the
//! results of neighbouring blocks then gives overlapping 10 ms and 15 ms windows almost for nothing.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use fearless_simd::{f32x8, f32x16, i16x8, i16x32, i32x4, i32x16, prelude::*};
use rustfft::num_complex::Complex32;

use super::digit::HZ;
use crate::SAMPLE_RATE;
use crate::simd::Prefetches;

/// Samples in a block.
pub const BLOCK: usize = 40;

/// Blocks that the bank remembers.
pub const HISTORY: usize = 32;

/// The size of the coefficients. A block at full scale then stays within 31 bits.
const UNIT: f64 = 1024.0;

#[derive(Debug)]
#[repr(align(64))]
struct Tables {
    /// For each two samples, their coefficients: eight real parts, then eight imaginary parts.
    coefficients: [[i16; 32]; BLOCK / 2],
    /// How far each frequency turns in one block.
    turn: Phasors,
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let angle = |bin: usize, n: usize| TAU * f64::from(HZ[bin]) * n as f64 / f64::from(SAMPLE_RATE);
    let coefficient = |lane: usize, n: usize| {
        let (sin, cos) = angle(lane % 8, n).sin_cos();
        (UNIT * if lane < 8 { cos } else { -sin }).round() as i16
    };
    Tables {
        coefficients: std::array::from_fn(|pair| {
            std::array::from_fn(|at| coefficient(at / 2, 2 * pair + at % 2))
        }),
        turn: Phasors {
            re: std::array::from_fn(|bin| angle(bin, BLOCK).cos() as f32),
            im: std::array::from_fn(|bin| angle(bin, BLOCK).sin() as f32),
        },
    }
});

/// A complex amplitude for each frequency.
#[derive(Clone, Copy, Debug, Default)]
pub struct Phasors {
    pub re: [f32; 8],
    pub im: [f32; 8],
}

impl Phasors {
    /// `self` one block later, plus `newest`.
    #[inline(always)]
    fn extended<S: Simd>(&self, simd: S, turn: &Self, newest: &Self) -> Self {
        let (re, im) = self.load(simd);
        let (cos, sin) = turn.load(simd);
        let (new_re, new_im) = newest.load(simd);
        Self {
            re: (re * cos - im * sin + new_re).to_array(),
            im: (re * sin + im * cos + new_im).to_array(),
        }
    }

    /// The mean square of each sine, if `self` is a sum over this many blocks.
    #[inline(always)]
    fn power<S: Simd>(&self, simd: S, blocks: f32) -> [f32; 8] {
        let (re, im) = self.load(simd);
        ((re * re + im * im) * (0.5 / (blocks * blocks))).to_array()
    }

    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> (f32x8<S>, f32x8<S>) {
        (f32x8::load_array(simd, self.re), f32x8::load_array(simd, self.im))
    }
}

/// What is known at the end of one block. Powers are mean squares.
///
/// The first two fields share a cache line, and are all that most blocks need of earlier frames.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub struct Frame {
    /// The power at each frequency over the last 15 ms, which tells neighbours apart.
    pub sharp: [f32; 8],
    /// The whole power of this block.
    pub power: f32,
    pub samples: [i16; BLOCK],
    /// The power at each frequency over the last 10 ms.
    pub quick: [f32; 8],
    /// The sums behind `sharp`, with the phase that each had when this block began.
    pub phasors: Phasors,
}

#[derive(Clone, Debug)]
pub struct Bank {
    tables: &'static Tables,
    frames: Box<[Frame; HISTORY]>,
    last_one: Phasors,
    last_two: Phasors,
    blocks: u64,
}

impl Bank {
    pub fn new() -> Self {
        let silence = Frame {
            quick: [0.0; 8],
            sharp: [0.0; 8],
            phasors: Phasors::default(),
            samples: [0; BLOCK],
            power: 0.0,
        };
        let (last_one, last_two) = Default::default();
        let frames = Box::new([silence; HISTORY]);
        Self { tables: &TABLES, frames, last_one, last_two, blocks: 0 }
    }

    /// Samples taken so far.
    #[inline(always)]
    pub fn now(&self) -> u64 {
        self.blocks * BLOCK as u64
    }

    /// The sample in the middle of the 15 ms window that ended `age` blocks ago.
    pub fn window_middle(&self, age: usize) -> u64 {
        self.now().saturating_sub((age * BLOCK + 3 * BLOCK / 2) as u64)
    }

    /// The frame `age` blocks before the newest.
    #[inline(always)]
    pub fn frame(&self, age: usize) -> &Frame {
        &self.frames[(self.blocks as usize).wrapping_sub(age) % HISTORY]
    }

    /// The next frame, and the four with which it is compared.
    #[inline]
    pub fn prefetch(&self, list: &mut Prefetches) {
        list.add(self.frame(HISTORY - 1));
        (0..4).for_each(|age| list.add(&self.frame(age).sharp));
    }

    #[inline(always)]
    pub fn push<S: Simd>(&mut self, simd: S, samples: &[i16; BLOCK]) {
        let one = self.correlate(simd, samples);
        let two = self.last_one.extended(simd, &self.tables.turn, &one);
        let three = self.last_two.extended(simd, &self.tables.turn, &one);
        (self.last_one, self.last_two) = (one, two);
        self.blocks += 1;
        // Field by field: a whole `Frame` would be built on the stack first, and stall on its way out.
        let frame = &mut self.frames[self.blocks as usize % HISTORY];
        frame.quick = two.power(simd, 2.0);
        frame.sharp = three.power(simd, 3.0);
        frame.phasors = three;
        frame.samples = *samples;
        frame.power = mean_square(simd, samples);
    }

    /// The frequency of the sine in a bin, from the drift of its phase over the newest `blocks`.
    /// With fewer than four there is no drift to see, and the answer is the bin's own frequency.
    pub fn frequency(&self, bin: usize, blocks: usize) -> f32 {
        if blocks < 4 {
            return HZ[bin].into();
        }
        let at = |phasors: &Phasors| Complex32::new(phasors.re[bin], phasors.im[bin]);
        let step = |age| at(&self.frame(age - 1).phasors) * at(&self.frame(age).phasors).conj();
        let drift = (1..blocks - 2).map(step).sum::<Complex32>() * at(&self.tables.turn).conj();
        f32::from(HZ[bin]) + drift.arg() * (f64::from(SAMPLE_RATE) / TAU / BLOCK as f64) as f32
    }

    /// The peak and phase of each frequency in one block.
    #[inline(always)]
    fn correlate<S: Simd>(&self, simd: S, samples: &[i16; BLOCK]) -> Phasors {
        let mut sums = i32x16::splat(simd, 0);
        for (&[a, b], coefficients) in samples.as_chunks().0.iter().zip(&self.tables.coefficients) {
            let both = i32::from(a as u16) | i32::from(b) << 16;
            let everywhere: i16x32<S> = i32x16::splat(simd, both).bitcast();
            sums += everywhere.pairwise_dot_product(i16x32::load_array_ref(simd, coefficients));
        }
        let (re, im) = (sums.to_float::<f32x16<S>>() * (2.0 / UNIT / BLOCK as f64) as f32).split();
        Phasors { re: re.to_array(), im: im.to_array() }
    }
}

#[inline(always)]
fn mean_square<S: Simd>(simd: S, samples: &[i16; BLOCK]) -> f32 {
    let mut sums = i32x4::splat(simd, 0);
    for eight in samples.as_chunks().0 {
        // A-law has nothing in the three lowest bits, and without them the sum fits 31 bits.
        let coarse = i16x8::load_array_ref(simd, eight) >> 3;
        sums += coarse.pairwise_dot_product(coarse);
    }
    sums.reduce_sum() as f32 * (64.0 / BLOCK as f32)
}

//! The windowed 256-point Fourier transform.
//!
//! A general FFT library picks its algorithm by processor, and each rounds differently. This one
//! does the same operations in the same order at every level, none of them fused. It sees the frame
//! as 16 vectors of 16 lanes, and transforms down the columns, then down the columns of the transpose.

use std::array;
use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::{FRAC_PI_2, TAU};
use std::ops::{Add, Mul, Sub};
use std::sync::LazyLock;

use fearless_simd::{f32x16, prelude::*};

/// Samples in one transform (32 ms).
pub const FRAME: usize = LANES * LANES;
/// Numbers in a vector.
pub const LANES: usize = 16;
/// Vectors that hold the bins from 0 to 4 kHz.
pub const ROWS: usize = LANES / 2;
/// The window falls faster than it rises, so that the newest samples count sooner.
const WINDOW_RISE: usize = 160;

/// A vector as it is stored.
pub type Row = [f32; LANES];

/// Sixteen complex numbers.
#[derive(Clone, Copy)]
pub struct Complex<S: Simd> {
    pub re: f32x16<S>,
    pub im: f32x16<S>,
}

impl<S: Simd> Complex<S> {
    #[inline(always)]
    pub fn load(simd: S, [re, im]: &[Row; 2]) -> Self {
        Self { re: f32x16::from_slice(simd, re), im: f32x16::from_slice(simd, im) }
    }

    #[inline(always)]
    pub fn store(self) -> [Row; 2] {
        [self.re.into(), self.im.into()]
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn power(self) -> f32x16<S> {
        self.re * self.re + self.im * self.im
    }

    #[inline(always)]
    fn times(self, (re, im): (f32, f32)) -> Self {
        Self { re: self.re * re - self.im * im, im: self.re * im + self.im * re }
    }
}

impl<S: Simd> Add for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, Self { re, im }: Self) -> Self {
        Self { re: self.re * re - self.im * im, im: self.re * im + self.im * re }
    }
}

#[repr(align(64))]
struct Tables {
    window: [Row; LANES],
    twiddles: [[Row; 2]; LANES],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| Tables {
    window: array::from_fn(|row| array::from_fn(|lane| window(row * LANES + lane))),
    twiddles: array::from_fn(|row| {
        let angles: [f64; LANES] = array::from_fn(|lane| -TAU * (row * lane) as f64 / FRAME as f64);
        [angles.map(|angle| angle.cos() as f32), angles.map(|angle| angle.sin() as f32)]
    }),
});

/// The weight of one sample of the frame.
pub fn window(index: usize) -> f32 {
    let middle = index as f64 + 0.5;
    let rising = middle / WINDOW_RISE as f64;
    let falling = (FRAME as f64 - middle) / (FRAME - WINDOW_RISE) as f64;
    (FRAC_PI_2 * rising.min(falling)).sin().powi(2) as f32
}

/// The first 128 bins, in order. They are 31.25 Hz apart.
#[inline(always)]
pub fn transform<S: Simd>(simd: S, frame: &[f32; FRAME]) -> [Complex<S>; ROWS] {
    let tables = &*TABLES;
    let zero = f32x16::splat(simd, 0.0);
    let mut rows = [Complex { re: zero, im: zero }; LANES];
    for ((row, samples), window) in rows.iter_mut().zip(frame.chunks(LANES)).zip(&tables.window) {
        row.re = f32x16::from_slice(simd, samples) * f32x16::from_slice(simd, window);
    }
    let [bins @ .., _, _, _, _, _, _, _, _] = fft(simd, &rows);
    bins
}

/// The transform of 256 complex numbers, in order and without a window.
#[inline(always)]
pub fn fft<S: Simd>(simd: S, rows: &[Complex<S>; LANES]) -> [Complex<S>; LANES] {
    let twiddles = &TABLES.twiddles;
    let mut rows = dft16(rows);
    for (row, twiddles) in rows.iter_mut().zip(twiddles) {
        *row = *row * Complex::load(simd, twiddles);
    }
    // Four perfect shuffles make a transpose.
    dft16(&shuffle(&shuffle(&shuffle(&shuffle(&rows)))))
}

#[inline(always)]
fn shuffle<S: Simd>(rows: &[Complex<S>; LANES]) -> [Complex<S>; LANES] {
    let mut out = *rows;
    for i in 0..LANES / 2 {
        let (upper, lower) = (rows[i], rows[i + LANES / 2]);
        (out[2 * i].re, out[2 * i + 1].re) = upper.re.interleave(lower.re);
        (out[2 * i].im, out[2 * i + 1].im) = upper.im.interleave(lower.im);
    }
    out
}

/// A 16-point transform in each lane, as four by four.
#[inline(always)]
fn dft16<S: Simd>(x: &[Complex<S>; LANES]) -> [Complex<S>; LANES] {
    // Powers of exp(-2 pi i / 16).
    const W1: (f32, f32) = (0.923_879_5, -0.382_683_43);
    const W2: (f32, f32) = (FRAC_1_SQRT_2, -FRAC_1_SQRT_2);
    const W3: (f32, f32) = (-W1.1, -W1.0);
    const W4: (f32, f32) = (0.0, -1.0);
    const W6: (f32, f32) = (-W2.0, W2.1);
    const W9: (f32, f32) = (-W1.0, -W1.1);

    let a = dft4(x[0], x[4], x[8], x[12]);
    let b = dft4(x[1], x[5], x[9], x[13]);
    let c = dft4(x[2], x[6], x[10], x[14]);
    let d = dft4(x[3], x[7], x[11], x[15]);
    let mut y = *x;
    [y[0], y[4], y[8], y[12]] = dft4(a[0], b[0], c[0], d[0]);
    [y[1], y[5], y[9], y[13]] = dft4(a[1], b[1].times(W1), c[1].times(W2), d[1].times(W3));
    [y[2], y[6], y[10], y[14]] = dft4(a[2], b[2].times(W2), c[2].times(W4), d[2].times(W6));
    [y[3], y[7], y[11], y[15]] = dft4(a[3], b[3].times(W3), c[3].times(W6), d[3].times(W9));
    y
}

#[inline(always)]
fn dft4<S: Simd>(a: Complex<S>, b: Complex<S>, c: Complex<S>, d: Complex<S>) -> [Complex<S>; 4] {
    let turned = Complex { re: b.im - d.im, im: d.re - b.re };
    [(a + c) + (b + d), (a - c) + turned, (a + c) - (b + d), (a - c) - turned]
}

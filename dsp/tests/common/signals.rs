//! Seeded signals, as floats on the 16-bit scale.

use std::f32::consts::{PI, TAU};

use tetra_isdn_dsp::{SAMPLES_PER_MS, g711, level};

pub use crate::random::Random;

const RATE: f32 = 8000.0;
/// The first three formants of the vowels a, e, i, o and u.
const VOWELS_HZ: [[f32; 3]; 5] = [
    [730.0, 1090.0, 2440.0],
    [530.0, 1840.0, 2480.0],
    [300.0, 2200.0, 3000.0],
    [570.0, 840.0, 2410.0],
    [320.0, 870.0, 2240.0],
];

pub fn silence(ms: usize) -> Vec<f32> {
    vec![0.0; ms * SAMPLES_PER_MS]
}

pub fn at_level(mut signal: Vec<f32>, dbm0: f32) -> Vec<f32> {
    let power = signal.iter().map(|x| x * x).sum::<f32>() / signal.len() as f32;
    let gain = level::peak(dbm0) / (2.0 * power).sqrt();
    signal.iter_mut().for_each(|x| *x *= gain);
    signal
}

/// The sum of two signals, as long as the shorter.
pub fn mix(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

/// The signal as it comes off a line. Silence becomes the idle code, which is a constant 8.
pub fn through_alaw(signal: &[f32]) -> Vec<i16> {
    let mut linear: Vec<i16> = signal.iter().map(|x| x.round() as i16).collect();
    let mut alaw = vec![0; linear.len()];
    g711::encode(&linear, &mut alaw);
    g711::decode(&alaw, &mut linear);
    linear
}

/// White with a `pole` of 0, and a rumble as it nears 1.
pub fn noise(random: &mut Random, pole: f32, ms: usize, dbm0: f32) -> Vec<f32> {
    let mut last = 0.0;
    let next = |_| {
        last = pole * last + (0..4).map(|_| random.between(-1.0, 1.0)).sum::<f32>();
        last
    };
    at_level((0..ms * SAMPLES_PER_MS).map(next).collect(), dbm0)
}

/// Sines, each given by its frequency and its relative size.
pub fn sines(partials: &[(f32, f32)], ms: usize, dbm0: f32) -> Vec<f32> {
    let sample = |n: usize| {
        let turns = |hz: f32| (f64::from(hz) * n as f64 / f64::from(RATE)).fract() as f32;
        partials.iter().map(|&(hz, size)| size * (TAU * turns(hz)).sin()).sum()
    };
    at_level((0..ms * SAMPLES_PER_MS).map(sample).collect(), dbm0)
}

/// A word of one syllable: glottal pulses whose pitch rises and falls, through moving formants.
pub fn word(random: &mut Random, pitch_hz: f32, ms: usize, dbm0: f32) -> Vec<f32> {
    let length = ms * SAMPLES_PER_MS;
    let (from, to) = (random.pick(&VOWELS_HZ), random.pick(&VOWELS_HZ));
    let (mut phase, mut flow, mut resonators) = (0.0, 0.0, [[0.0; 2]; 3]);
    let sample = |n: usize| {
        let t = n as f32 / length as f32;
        phase = (phase + pitch_hz * (0.9 + 0.25 * (1.3 * PI * t).sin()) / RATE) % 1.0;
        let open = (phase / 0.6).min(1.0);
        let before = std::mem::replace(&mut flow, open * open * (1.0 - open));
        let mut x = flow - before + random.between(-0.001, 0.001);
        for ((from, to), [y1, y2]) in from.iter().zip(to).zip(&mut resonators) {
            let angle = TAU * (from + (to - from) * t) / RATE;
            x += 2.0 * 0.96 * angle.cos() * *y1 - 0.96 * 0.96 * *y2;
            (*y2, *y1) = (*y1, x);
        }
        x * (n as f32 / 240.0).min(1.0) * (4.0 * (1.0 - t)).min(1.0)
    };
    at_level((0..length).map(sample).collect(), dbm0)
}

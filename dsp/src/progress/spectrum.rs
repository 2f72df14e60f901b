//! Finds the one narrow sound, if there is one, in each window of the stream.

use std::f32::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::{SAMPLE_RATE, level};

/// 50 ms: two periods of the slowest beat, that of 440 Hz with 480 Hz.
const WINDOW: usize = 400;

/// Samples from one window to the next.
pub const HOP: usize = 160;

const FFT_SIZE: usize = 512;
const BIN_HZ: f32 = SAMPLE_RATE as f32 / FFT_SIZE as f32;

/// Mains hum and an offset lie below this bin, and do not count.
const FIRST_BIN: usize = 7;

/// No tone is under 300 Hz, where the noise of a vehicle is strongest.
const FIRST_TONE_BIN: usize = 18;

/// Bins on each side of the peak that belong to the sound: room for both of 480 Hz and 620 Hz.
const REACH: usize = 12;

const MIN_LEVEL_DBM0: f32 = -45.0;
/// A tone 3 dB over noise has two thirds of the power, and less in some windows.
const MIN_SHARE_OF_POWER: f32 = 0.5;
/// Such noise has no line this near the tone's (-10 dB). Speech and music mostly do.
const MAX_OTHER_LINE: f32 = 0.1;

pub const V21_CENTRES_HZ: [u16; 2] = [1080, 1750];
pub const V21_SHIFT_HZ: u16 = 100;

/// One sine, or two close together.
#[derive(Clone, Copy, Debug)]
pub struct Sound {
    pub centre_hz: f32,
    /// The mean distance of its power from the centre: half the gap between two equal sines, and
    /// for one sine the 9 Hz that the window gives it.
    pub spread_hz: f32,
    pub dbm0: f32,
    /// The level of all else in the window.
    pub noise_dbm0: f32,
}

impl Sound {
    /// The sound in those of the `bins` that have more than the `least` power, and its power.
    fn of(powers: &[f32], bins: Range<usize>, least: f32) -> (Self, f32) {
        let lines = bins.map(|bin| (bin as f32 * BIN_HZ, powers[bin]));
        let lines = lines.filter(|&(_, power)| power > least);
        let power: f32 = lines.clone().map(|(_, power)| power).sum();
        let centre_hz = lines.clone().map(|(hz, power)| hz * power).sum::<f32>() / power;
        let spread_hz =
            lines.map(|(hz, power)| (hz - centre_hz).abs() * power).sum::<f32>() / power;
        let noise_dbm0 = level::dbm0(powers.iter().sum::<f32>() - power);
        (Self { centre_hz, spread_hz, dbm0: level::dbm0(power), noise_dbm0 }, power)
    }
}

pub struct Window {
    /// The sample after the window's last.
    pub end: u64,
    pub dbm0: f32,
    pub sound: Option<Sound>,
}

impl Window {
    pub fn middle(&self) -> u64 {
        self.end.saturating_sub(WINDOW as u64 / 2)
    }
}

pub struct Spectrum {
    fft: Arc<dyn Fft<f32>>,
    hann: [f32; WINDOW],
    samples: [i16; WINDOW],
    filled: usize,
    taken: u64,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Spectrum {
    pub fn new() -> Self {
        let fft = FftPlanner::new().plan_fft_forward(FFT_SIZE);
        Self {
            hann: std::array::from_fn(|n| (PI * (n as f32 + 0.5) / WINDOW as f32).sin().powi(2)),
            samples: [0; WINDOW],
            filled: WINDOW - HOP,
            taken: 0,
            bins: vec![Complex32::ZERO; FFT_SIZE],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }

    /// Takes samples from the front of `input` until a window is full.
    pub fn next_window(&mut self, input: &mut &[i16]) -> Option<Window> {
        let head = input.split_off(..input.len().min(WINDOW - self.filled))?;
        self.samples[self.filled..][..head.len()].copy_from_slice(head);
        self.filled += head.len();
        self.taken += head.len() as u64;
        if self.filled < WINDOW {
            return None;
        }
        let window = self.analyse();
        self.samples.copy_within(HOP.., 0);
        self.filled -= HOP;
        Some(window)
    }

    fn analyse(&mut self) -> Window {
        for ((bin, &sample), weight) in self.bins.iter_mut().zip(&self.samples).zip(&self.hann) {
            *bin = (f32::from(sample) * weight).into();
        }
        self.bins[WINDOW..].fill(Complex32::ZERO);
        self.fft.process_with_scratch(&mut self.bins, &mut self.scratch);

        // Parseval, for one side of the spectrum and a window whose mean square is 3/8.
        let scale = 2.0 / (0.375 * (WINDOW * FFT_SIZE) as f32);
        let powers: [f32; FFT_SIZE / 2] = std::array::from_fn(|bin| {
            if bin < FIRST_BIN { 0.0 } else { self.bins[bin].norm_sqr() * scale }
        });
        let total = powers.iter().sum();
        let sound = frequency_shifts(&powers, total).or_else(|| strongest_sound(&powers, total));
        let sound = sound.filter(|sound| sound.dbm0 > MIN_LEVEL_DBM0);
        Window { end: self.taken, dbm0: level::dbm0(total), sound }
    }
}

fn strongest_sound(powers: &[f32], total: f32) -> Option<Sound> {
    let highest = |bins: &[f32]| bins.iter().copied().fold(0.0, f32::max);
    let in_band = &powers[FIRST_TONE_BIN..];
    let peak = highest(in_band);
    let at = FIRST_TONE_BIN + in_band.iter().position(|&power| power == peak)?;
    let near = (at - REACH).max(FIRST_TONE_BIN)..powers.len().min(at + REACH + 1);
    let other = highest(&powers[FIRST_TONE_BIN..near.start]).max(highest(&powers[near.end..]));
    // Leaving out the faint bins keeps noise from widening the sound.
    let least = (0.01 * peak).max(2.0 * other);
    let (sound, power) = Sound::of(powers, near, least);
    (power > MIN_SHARE_OF_POWER * total && other < MAX_OTHER_LINE * peak).then_some(sound)
}

/// A channel of V.21, with which fax machines and modems negotiate. Its data move the spectrum
/// about, so it is given as its nominal self.
fn frequency_shifts(powers: &[f32], total: f32) -> Option<Sound> {
    V21_CENTRES_HZ.into_iter().map(f32::from).find_map(|centre_hz| {
        let middle = (centre_hz / BIN_HZ).round() as usize;
        let (sound, power) = Sound::of(powers, middle - REACH..middle + REACH + 1, 0.0);
        let fits = power > MIN_SHARE_OF_POWER * total
            && (sound.centre_hz - centre_hz).abs() < 90.0
            && (40.0..115.0).contains(&sound.spread_hz);
        fits.then_some(Sound { centre_hz, spread_hz: V21_SHIFT_HZ.into(), ..sound })
    })
}

//! The work of the card's callbacks: between the card's rate and the rings.

use std::collections::VecDeque;

use dsp::SAMPLE_RATE;

use super::ring::{Reader, Writer};
use crate::io::audio::resample::{Resampler, to_i16};

/// Resampling goes in steps of 2 ms.
const STEPS_A_SECOND: usize = 500;
const STEP: usize = SAMPLE_RATE as usize / STEPS_A_SECOND;

const FULL_SCALE: f32 = 32768.0;

pub struct Capture {
    resampler: Resampler,
    made: Vec<i16>,
}

impl Capture {
    pub fn new(rate: u32) -> Self {
        let resampler = Resampler::new(rate, SAMPLE_RATE, rate as usize / STEPS_A_SECOND);
        Self { resampler, made: Vec::with_capacity(SAMPLE_RATE as usize) }
    }

    pub fn process(&mut self, mono: impl Iterator<Item = f32>, ring: &mut Writer) {
        self.resampler.stretch(-ring.drift());
        self.resampler.process(mono, |made| {
            let room = self.made.capacity() - self.made.len();
            self.made.extend(made.iter().take(room).map(|sample| to_i16(sample * FULL_SCALE)));
        });
        ring.put(self.made.drain(..));
    }
}

pub struct Playback {
    resampler: Resampler,
    rate: usize,
    taken: Vec<i16>,
    /// Made for the last callback, which had no room for it.
    left_over: VecDeque<f32>,
}

impl Playback {
    pub fn new(rate: u32) -> Self {
        let (resampler, rate) = (Resampler::new(SAMPLE_RATE, rate, STEP), rate as usize);
        let left_over = VecDeque::with_capacity(rate / 10);
        Self { resampler, rate, taken: vec![0; STEPS_A_SECOND * STEP], left_over }
    }

    pub fn process(&mut self, mono: &mut [f32], ring: &mut Reader) {
        // The filter overshoots on clipped sound, and not every sample format saturates.
        let clip = |sample: f32| sample.clamp(-1.0, 1.0 - 1.0 / FULL_SCALE);
        let (early, rest) = mono.split_at_mut(self.left_over.len().min(mono.len()));
        early.fill_with(|| self.left_over.pop_front().unwrap_or_default());
        let mut slots = rest.iter_mut();
        self.resampler.stretch(-ring.drift());
        while slots.len() > 0 {
            // All at once, so that the ring sizes its reserve for a whole callback.
            let steps = (slots.len() * STEPS_A_SECOND / self.rate).clamp(1, STEPS_A_SECOND);
            let taken = &mut self.taken[..steps * STEP];
            ring.take(taken);
            let scaled = taken.iter().map(|&sample| f32::from(sample) / FULL_SCALE);
            self.resampler.process(scaled, |made| {
                for &sample in made {
                    match slots.next() {
                        Some(slot) => *slot = clip(sample),
                        None => self.left_over.push_back(clip(sample)),
                    }
                }
            });
        }
    }
}

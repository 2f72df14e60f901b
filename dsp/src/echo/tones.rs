//! Recognises the echo of a tone by its frequencies, so that a caller who is softer than the tone can
//! still be heard under it.

use std::f32::consts::TAU;

use crate::SAMPLE_RATE;
use crate::jitter::{BLOCK, Block};
use crate::tone::Tone;

/// Frequencies remembered: as many as one tone can have.
const CAPACITY: usize = 2 * Tone::MAX_SEGMENTS;

/// A sound with this share of its energy at the tones' frequencies is taken for their echo.
const MIN_SHARE: f32 = 0.8;

/// The radius of a notch's poles: it is 200 Hz wide, and settles within a block.
const NOTCH_RADIUS: f32 = 0.92;
/// A tone's edges pass the notches as clicks, so what is left may grow by only 3 dB in two blocks.
const MAX_GROWTH: f32 = 2.0;

/// The frequencies of the tones that have lately gone to a caller.
#[derive(Clone, Debug)]
pub struct Tones {
    /// The newest first. 0 stands for none.
    hz: [u16; CAPACITY],
    /// The state of each frequency's notch filter.
    notches: [[f32; 2]; CAPACITY],
    /// The energies that the notches left of the last two blocks.
    left: [f32; 2],
    before: Block,
}

impl Tones {
    /// No tones.
    pub fn new() -> Self {
        Self {
            hz: [0; CAPACITY],
            notches: [[0.0; 2]; CAPACITY],
            left: [0.0; 2],
            before: [0; BLOCK],
        }
    }

    /// Adds a tone that is about to go out.
    pub fn add(&mut self, tone: &Tone) {
        for hz in tone.segments().iter().flat_map(|segment| segment.hz) {
            if hz != 0 && !self.hz.contains(&hz) {
                self.hz.rotate_right(1);
                self.notches.rotate_right(1);
                (self.hz[0], self.notches[0]) = (hz, [0.0; 2]);
            }
        }
    }

    /// Takes the next block from the caller, and tells whether it holds little but these tones.
    pub fn explain(&mut self, block: &Block) -> bool {
        let window = [std::mem::replace(&mut self.before, *block), *block];
        let samples = || window.as_flattened().iter().map(|&sample| f32::from(sample));
        let at_tones = self.hz.iter().take_while(|&&hz| hz != 0).map(|&hz| {
            // Goertzel's recurrence.
            let c = coefficient(hz);
            let (a, b) = samples().fold((0.0, 0.0), |(a, b), sample| (sample + c * a - b, a));
            (a * a + b * b - c * a * b) / BLOCK as f32
        });
        at_tones.sum::<f32>() >= MIN_SHARE * samples().map(|sample| sample * sample).sum::<f32>()
    }

    /// Takes the next block from the caller, and gives it without these frequencies.
    pub fn remove(&mut self, block: &Block) -> Block {
        let mut samples = block.map(f32::from);
        for (&hz, [a, b]) in self.hz.iter().take_while(|&&hz| hz != 0).zip(&mut self.notches) {
            let c = coefficient(hz);
            for sample in &mut samples {
                let next = *sample + NOTCH_RADIUS * (c * *a - NOTCH_RADIUS * *b);
                *sample = NOTCH_RADIUS * (next - c * *a + *b);
                (*a, *b) = (next, *a);
            }
        }
        let energy: f32 = samples.iter().map(|sample| sample * sample).sum();
        let most = MAX_GROWTH * self.left[0].min(self.left[1]);
        self.left = [energy, self.left[0]];
        let gain = (most / (energy + 1.0)).min(1.0).sqrt();
        samples.map(|sample| (gain * sample) as i16)
    }
}

fn coefficient(hz: u16) -> f32 {
    2.0 * (TAU * f32::from(hz) / SAMPLE_RATE as f32).cos()
}

impl Default for Tones {
    fn default() -> Self {
        Self::new()
    }
}

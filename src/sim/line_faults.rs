//! What a bad telephone line does to a caller's sound.

use std::collections::VecDeque;

use dsp::{SAMPLES_PER_MS, g711, level};

use crate::io::audio::noise::Noise;
use crate::ports::line::{Alaw, BLOCK};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LineFaults {
    /// The return loss in decibels, and the delay in milliseconds, which is at least a block.
    pub echo: Option<(f32, u16)>,
    pub noise_dbm0: Option<f32>,
    pub gain_db: f32,
}

/// One telephone's line.
pub struct FaultyLine {
    gain: f32,
    echo_gain: f32,
    noise_peak: f32,
    noise: Noise,
    /// What has been sent, from the echo's delay ago.
    sent: VecDeque<i16>,
}

impl FaultyLine {
    pub fn new(faults: LineFaults, seed: u32) -> Self {
        let factor = |db: f32| 10f32.powf(db / 20.0);
        let (loss_db, delay_ms) = faults.echo.unwrap_or((f32::INFINITY, 0));
        Self {
            gain: factor(faults.gain_db),
            echo_gain: factor(-loss_db),
            // Even noise has two thirds of the power of a sine with the same peak.
            noise_peak: faults.noise_dbm0.map_or(0.0, |dbm0| level::peak(dbm0) * 1.5f32.sqrt()),
            noise: Noise(seed),
            sent: vec![0; usize::from(delay_ms) * SAMPLES_PER_MS].into(),
        }
    }

    /// Turns what the caller says into what reaches the gateway.
    pub fn carry(&mut self, block: &mut [i16]) {
        for (index, sample) in block.iter_mut().enumerate() {
            let echo = self.sent.get(index).map_or(0.0, |&sent| f32::from(sent));
            let noise = self.noise.next_bits().cast_signed() as f32 / i32::MAX as f32;
            let sum = self.gain * f32::from(*sample) + self.echo_gain * echo;
            *sample = (sum + self.noise_peak * noise).round() as i16;
        }
    }

    /// Takes the block that the gateway has sent.
    pub fn send(&mut self, alaw: &Alaw) {
        let mut block = [0; BLOCK];
        g711::decode(alaw, &mut block);
        self.sent.extend(block);
        self.sent.drain(..BLOCK);
    }
}

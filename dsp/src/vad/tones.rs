//! Keeps tones in noise from opening a segment.
//!
//! The network takes a tone that is not far above the noise for the one audible harmonic of a
//! voice. So its onsets are checked: if nothing stands over the noise but one or two narrow peaks,
//! and neither is low enough for a voice's fundamental, the sound is a tone.

use super::features::{BINS, Spectrum};

/// Lower bins hold hum, and are ignored.
const FIRST_BIN: usize = 3;
/// No tone is under 310 Hz.
const FIRST_TONE_BIN: usize = 10;
/// The bins up to 1.5 kHz, where a voice has most of its power.
const VOICE_BINS: usize = 48;
/// Bins on each side of a peak that belong to it.
const PEAK_WIDTH: usize = 3;
/// The least height over the noise of a tone's first and second peak. In white noise, a tone 6 dB
/// over the whole noise has about 250. Any lower, and short words in loud noise are missed.
const MIN_HEIGHTS: [f32; 2] = [200.0, 20.0];
/// What noise alone stays under: in its highest bin, and on average.
const NOISE: Rest = Rest { highest: 14.0, mean: 3.0 };
/// The same with more room, for a sound that has already been taken for a tone.
const NOISE_WITH_TONE: Rest = Rest { highest: 20.0, mean: 4.0 };
/// The share of a peak that its start and end spread into other bins.
const SPLATTER: f32 = 0.006;
/// Hops for which a tone is remembered. The network's score stays high after it.
const MEMORY: u8 = 20;
/// The most hops that a long tone delays the speech after it.
const MAX_RUN: u8 = 6;

/// The power that is left without the peaks, as a multiple of the noise.
#[derive(Clone, Copy)]
struct Rest {
    highest: f32,
    mean: f32,
}

#[derive(Clone, Debug, Default)]
pub struct ToneCheck {
    /// Rises with each hop that is taken for a tone, and falls with each other.
    run: u8,
    /// Counts down from the last clear tone.
    memory: u8,
}

impl ToneCheck {
    /// Takes a hop that needs no check.
    pub fn skip(&mut self) {
        (self.run, self.memory) = (self.run.saturating_sub(1), self.memory.saturating_sub(1));
    }

    /// Takes a hop that would open a segment, and tells whether it must not.
    #[cold]
    pub fn is_tone(&mut self, power: &Spectrum, noise: &Spectrum) -> bool {
        let [(first, without_one), (second, without_two)] = peaks(power, noise);
        let splatter = SPLATTER * first;
        let is_noise = |rest: Rest, most: Rest| {
            rest.highest < most.highest + splatter && rest.mean < most.mean + splatter / 8.0
        };
        let has_peak = first > MIN_HEIGHTS[0];
        let is_clear = has_peak
            && (is_noise(without_one, NOISE)
                || second > MIN_HEIGHTS[1] && is_noise(without_two, NOISE));
        let goes_on = self.memory > 0
            && (self.run >= 2 || !has_peak)
            && is_noise(without_two, NOISE_WITH_TONE);
        let run = self.run;
        self.skip();
        if is_clear {
            self.memory = MEMORY;
        }
        if is_clear || goes_on {
            self.run = MAX_RUN.min(run + 1);
        }
        self.run > 0
    }
}

/// The height of the two strongest peaks, each with what is left once it is taken out.
fn peaks(power: &Spectrum, noise: &Spectrum) -> [(f32, Rest); 2] {
    let mut is_left: [bool; BINS] = std::array::from_fn(|bin| bin >= FIRST_BIN);
    [(); 2].map(|()| {
        let excess = |bin: &usize| power[*bin] - 2.0 * noise[*bin];
        let candidates = (FIRST_TONE_BIN..BINS).filter(|&bin| is_left[bin]);
        let peak =
            candidates.max_by(|a, b| excess(a).total_cmp(&excess(b))).unwrap_or(FIRST_TONE_BIN);
        is_left[(peak - PEAK_WIDTH).max(FIRST_TONE_BIN - 2)..BINS.min(peak + PEAK_WIDTH + 1)]
            .fill(false);

        let left =
            |end: usize| (0..end).filter(|&bin| is_left[bin]).map(|bin| power[bin] / noise[bin]);
        let mean = left(VOICE_BINS).sum::<f32>() / left(VOICE_BINS).count() as f32;
        // A tone that is repeated raises the background of its own band.
        let beside = noise[peak - 8].min(noise[peak]).min(noise[(peak + 8).min(BINS - 1)]);
        (power[peak] / beside, Rest { highest: left(BINS).fold(0.0, f32::max), mean })
    })
}

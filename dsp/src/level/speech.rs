//! A cheap decision on what is speech, for level control.
//!
//! Speech keeps changing its level while it lasts. Noise and tones change theirs only when they
//! start and stop. That takes a syllable to see, so once speech has been heard, the next voiced
//! sound is taken for speech from its start, until it turns out to be steady.

use fearless_simd::{dispatch, f32x16, prelude::*};

use crate::jitter::{BLOCK, Block};
use crate::simd::Level;

// All times are in blocks, and all levels are mean squares.

/// A level is measured over 40 ms, which evens out pitch pulses and the beat of two tones.
const SPAN: usize = 8;
/// Two spans, with a margin at each end for a sound's start and stop.
const HISTORY: usize = 2 * SPAN + 4;
/// The change from one span to the next that shows speech (2.5 dB).
const MODULATION: f32 = 1.8;
/// Sound begins 9 dB over the noise and lasts down to 4 dB over it, but not under -58 dBm0.
const SOUND_BEGINS: f32 = 8.0;
const SOUND_LASTS: f32 = 2.5;
const MIN_SOUND: f32 = 400.0;
/// The noise is the lowest level in the last one or two windows of this length.
const NOISE_WINDOW: u16 = 200;
/// Sound that goes on for this long without modulation is not speech (300 ms).
const MAX_STEADY: u16 = 60;
/// The gain is held for this long after the last sound (60 ms).
const HANGOVER: u16 = 12;
/// After a pause shorter than this, any sound continues the speech (200 ms).
const MAX_PAUSE: u16 = 40;
/// Sound for this long fills the window of [`classify`].
const ONSET: u16 = 4;
/// Two tones do not look pure in the troughs of their beat, which are shorter than this.
const TONE_HOLD: u16 = 3;
const MAX_VOTES: i8 = 8;

#[derive(Clone, Debug)]
pub struct SpeechGate {
    /// Of the blocks and of their first differences, the newest first. The level of a rumble
    /// wanders, and that of its differences does not.
    powers: [[f32; HISTORY]; 2],
    previous: Block,
    /// The lowest levels of the present window and of the one before.
    minima: [f32; 2],
    window_age: u16,
    sound_for: u16,
    quiet_for: u16,
    /// Blocks of sound since the last modulation, and blocks of any kind.
    steady_for: u16,
    since_modulation: u16,
    /// Blocks since a pure tone was heard.
    since_tone: u16,
    /// Votes for the present sound being no tone, less those against. One is cast every 20 ms.
    voicing: i8,
    is_open: bool,
}

impl SpeechGate {
    pub fn new() -> Self {
        Self {
            powers: [[0.0; HISTORY]; 2],
            previous: [0; BLOCK],
            minima: [f32::MAX; 2],
            window_age: 0,
            sound_for: 0,
            quiet_for: u16::MAX,
            steady_for: u16::MAX,
            since_modulation: u16::MAX,
            since_tone: u16::MAX,
            voicing: 0,
            is_open: false,
        }
    }

    /// Whether the last block is taken for speech.
    pub fn is_open(&self) -> bool {
        self.is_open && self.quiet_for < HANGOVER
    }

    /// Whether it is sound that has shown itself to be speech.
    pub fn is_sure(&self) -> bool {
        self.is_open && self.sound_for > 0 && self.since_modulation < MAX_STEADY
    }

    #[inline(always)]
    pub fn next(&mut self, block: &Block, power: f32, may_be_echo: bool) {
        let mut differences = [0; BLOCK];
        for n in 1..BLOCK {
            differences[n] = (block[n] >> 1) - (block[n - 1] >> 1);
        }
        for (powers, power) in self.powers.iter_mut().zip([power, super::mean_square(&differences)])
        {
            powers.copy_within(..HISTORY - 1, 1);
            powers[0] = power;
        }
        let margin = if self.sound_for > 0 { SOUND_LASTS } else { SOUND_BEGINS };
        let least = (margin * self.track_noise()).max(MIN_SOUND);
        let is_sound = power.max(self.powers[0][1]) > least && !may_be_echo;
        self.sound_for = if is_sound { self.sound_for.saturating_add(1) } else { 0 };
        self.quiet_for = if is_sound { 0 } else { self.quiet_for.saturating_add(1) };
        self.steady_for = self.steady_for.saturating_add(is_sound.into());
        self.since_modulation = self.since_modulation.saturating_add(1);
        self.since_tone = self.since_tone.saturating_add(1);

        if !is_sound {
            self.voicing = 0;
        } else if self.sound_for.is_multiple_of(ONSET) {
            let vote = if classify(&self.previous, block) == Kind::Tone { -1 } else { 1 };
            self.voicing = (self.voicing + vote).clamp(-MAX_VOTES, MAX_VOTES);
        }
        // Some ringing tones are modulated too.
        if usize::from(self.sound_for) >= HISTORY
            && self.voicing > 0
            && self.powers.iter().all(is_modulated)
        {
            (self.steady_for, self.since_modulation) = (0, 0);
        } else if self.sound_for.min(self.steady_for) >= MAX_STEADY {
            // A steady sound is the new background.
            self.minima = [level(&self.powers[0]); 2];
        }
        self.is_open = self.steady_for < MAX_STEADY
            && self.quiet_for < MAX_PAUSE
            && (self.is_open || self.sound_for >= ONSET && self.is_voiced(block));
        self.previous = *block;
    }

    /// Whether the block is voiced, and no tone was heard just before it.
    fn is_voiced(&mut self, block: &Block) -> bool {
        let kind = classify(&self.previous, block);
        if kind == Kind::Tone {
            self.since_tone = 0;
        }
        kind == Kind::Voiced && self.since_tone > TONE_HOLD
    }

    fn track_noise(&mut self) -> f32 {
        // The history begins with zeros, which are no measurement.
        let level = if self.powers[0][SPAN - 1] > 0.0 { level(&self.powers[0]) } else { f32::MAX };
        self.window_age += 1;
        if self.window_age == NOISE_WINDOW {
            (self.minima, self.window_age) = ([f32::MAX, self.minima[0]], 0);
        }
        self.minima[0] = self.minima[0].min(level);
        self.minima[0].min(self.minima[1])
    }
}

fn level(powers: &[f32]) -> f32 {
    powers[..SPAN].iter().sum::<f32>() / SPAN as f32
}

fn is_modulated(powers: &[f32; HISTORY]) -> bool {
    let (new, old) = (level(&powers[2..]), level(&powers[2 + SPAN..]));
    new > MODULATION * old || old > MODULATION * new
}

#[derive(PartialEq)]
enum Kind {
    Hiss,
    /// One or two sines.
    Tone,
    Voiced,
}

/// Two sines are predicted exactly from four earlier samples, at any spacing. A wide spacing keeps
/// a voice from being predicted as well.
fn classify(first: &Block, second: &Block) -> Kind {
    dispatch!(Level::detect().0, simd => classify_with(simd, first, second))
}

#[inline(always)]
fn classify_with<S: Simd>(simd: S, first: &Block, second: &Block) -> Kind {
    const SPACING: usize = 4;
    /// Tones leave less than this share of their energy unpredicted (-22 dB).
    const TONE_ERROR: f32 = 0.006;
    /// Hiss has less correlation than this between neighbouring samples.
    const HISS_CORRELATION: f32 = 0.4;

    let mut samples = [0.0; 2 * BLOCK];
    for n in 0..BLOCK {
        (samples[n], samples[BLOCK + n]) = (f32::from(first[n]), f32::from(second[n]));
    }
    let mut rows = [row(simd, &samples); 5];
    for (index, slot) in rows.iter_mut().enumerate() {
        *slot = row(simd, &samples[index * SPACING..]);
    }
    if dot(&rows[0], &row(simd, &samples[1..])) < HISS_CORRELATION * dot(&rows[0], &rows[0]) {
        return Kind::Hiss;
    }
    // Gram-Schmidt leaves the prediction error in the last row.
    let energy = dot(&rows[4], &rows[4]);
    for done in 0..4 {
        let basis = rows[done];
        let scale = 1.0 / (dot(&basis, &basis) + 1.0);
        for row in &mut rows[done + 1..] {
            let share = dot(row, &basis) * scale;
            for (part, basis) in row.iter_mut().zip(basis) {
                *part -= basis * share;
            }
        }
    }
    if dot(&rows[4], &rows[4]) > TONE_ERROR * energy { Kind::Voiced } else { Kind::Tone }
}

/// 64 samples: two blocks, less what the prediction looks back.
type Row<S> = [f32x16<S>; 4];

#[inline(always)]
fn row<S: Simd>(simd: S, samples: &[f32]) -> Row<S> {
    let mut row = [f32x16::splat(simd, 0.0); 4];
    for (part, samples) in row.iter_mut().zip(samples.as_chunks::<16>().0) {
        *part = f32x16::from_slice(simd, samples);
    }
    row
}

#[inline(always)]
fn dot<S: Simd>(a: &Row<S>, b: &Row<S>) -> f32 {
    ((a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])).reduce_sum()
}

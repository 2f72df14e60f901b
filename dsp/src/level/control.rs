//! Automatic level control, a fixed gain, and a limiter.

use dasp::envelope::Detector;
use dasp::envelope::detect::Peak;
use dasp::ring_buffer::Fixed;
use dasp::rms::Rms;
use fearless_simd::dispatch;

use super::speech::SpeechGate;
use crate::jitter::{BLOCK, Block};
use crate::simd::Level;

/// The range of the automatic gain (-16 to +24 dB).
const MIN_GAIN: f32 = 0.16;
const MAX_GAIN: f32 = 16.0;
/// How far the automatic gain moves in a block: up by 45 dB a second, and down by 60.
const RISE: f32 = 1.026;
const FALL: f32 = 0.966;
/// How far the gain moves in a block when speech begins (6 dB) and when it has ended (1 dB).
const ATTACK: f32 = 2.0;
const RELEASE: f32 = 0.89;
/// No sample leaves larger than this, which is 1 dB under full scale.
const CEILING: f32 = 29_000.0;
/// No block is raised to more than this over the target (12 dB), as when a louder talker takes over.
const HEADROOM: f32 = 4.0;
/// The speech level is the RMS of this many segments of this many blocks of speech (1.44 s).
const SEGMENTS: usize = 18;
const SEGMENT_BLOCKS: u8 = 16;
/// This many segments in a row, each 15 dB under the level, are a new talker, who is measured afresh.
const SOFTER_TALKER_SEGMENTS: u8 = 6;
const SOFTER_TALKER: f32 = 0.18;
/// A block this far under the recent peak is a pause, and does not count for the level (26 dB).
const PAUSE: f32 = 0.05;

/// Brings speech to a target level, in blocks of 5 ms. It adds no delay.
///
/// Only speech sets the gain, and only speech is raised: in pauses, noise and tones the gain is at
/// most 1. A sound that cannot be told from speech at its start, such as a noisy tone after a soft
/// talker, is raised for about 300 ms. A limiter keeps every sample 1 dB under full scale.
#[derive(Clone, Debug)]
pub struct Control {
    /// The RMS that speech should have.
    target: Option<f32>,
    fixed_gain: f32,
    gate: SpeechGate,
    /// The envelopes of the blocks' RMS, slow and fast, and of the largest samples.
    syllables: Detector<f32, Peak>,
    loudness: Detector<f32, Peak>,
    peaks: Detector<f32, Peak>,
    /// The sum of the mean squares in the present segment, and their number.
    segment: (f32, u8),
    speech_level: Rms<f32, [f32; SEGMENTS]>,
    segments: usize,
    soft_segments: u8,
    /// The gain that brings the speech level to the target, and the gain on its way there.
    wanted_gain: f32,
    speech_gain: f32,
    /// That gain, or at most 1 outside speech.
    gated_gain: f32,
    /// What the last sample was multiplied by.
    applied_gain: f32,
}

impl Control {
    /// Brings speech to `target_dbm0`, if there is one, and then applies `gain_db` to everything.
    pub fn new(target_dbm0: Option<f32>, gain_db: f32) -> Self {
        let fixed_gain = 10f32.powf(gain_db / 20.0);
        Self {
            target: target_dbm0.map(|dbm0| super::peak(dbm0) * std::f32::consts::FRAC_1_SQRT_2),
            fixed_gain,
            gate: SpeechGate::new(),
            syllables: Detector::peak(0.0, 80.0),
            loudness: Detector::peak(0.0, 10.0),
            peaks: Detector::peak(0.0, 20.0),
            segment: (0.0, 0),
            speech_level: Rms::new(Fixed::from([0.0; SEGMENTS])),
            segments: 0,
            soft_segments: 0,
            wanted_gain: 1.0,
            speech_gain: 1.0,
            gated_gain: 1.0,
            applied_gain: fixed_gain,
        }
    }

    /// Adjusts the next block. One that `may_be_echo` is neither raised nor measured.
    pub fn process(&mut self, block: &mut Block, may_be_echo: bool) {
        dispatch!(Level::detect().0, _simd => self.adjust(block, may_be_echo));
    }

    #[inline(always)]
    fn adjust(&mut self, block: &mut Block, may_be_echo: bool) {
        let automatic = match self.target {
            Some(target) => self.automatic_gain(block, target, may_be_echo),
            None => 1.0,
        };
        let peak = block.iter().fold(1, |peak, sample| sample.unsigned_abs().max(peak));
        // The whole block is at hand, so the limiter acts before its peak.
        let limit = CEILING / self.peaks.next(f32::from(peak));
        let (from, to) = (self.applied_gain.min(limit), (automatic * self.fixed_gain).min(limit));
        self.applied_gain = to;
        if (from, to) != (1.0, 1.0) {
            ramp(block, from, to);
        }
    }

    #[inline(always)]
    fn automatic_gain(&mut self, block: &Block, target: f32, may_be_echo: bool) -> f32 {
        let power = super::mean_square(block).max(1.0);
        let rms = power.sqrt();
        self.gate.next(block, power, may_be_echo);
        if rms > PAUSE * self.syllables.next(rms) && self.gate.is_sure() {
            self.measure(power, target);
        }
        self.speech_gain = self.wanted_gain.clamp(FALL * self.speech_gain, RISE * self.speech_gain);

        let headroom = (HEADROOM * target / self.loudness.next(rms)).max(1.0);
        let most =
            if self.gate.is_open() { ATTACK * self.gated_gain } else { RELEASE * self.gated_gain };
        let most = if may_be_echo { 1.0 } else { most.clamp(1.0, headroom) };
        self.gated_gain = self.speech_gain.min(most);
        self.gated_gain
    }

    fn measure(&mut self, power: f32, target: f32) {
        self.segment = (self.segment.0 + power, self.segment.1 + 1);
        if self.segment.1 == SEGMENT_BLOCKS {
            let (sum, blocks) = std::mem::take(&mut self.segment);
            let rms = (sum / f32::from(blocks)).sqrt();
            let is_far_softer = rms * self.wanted_gain < SOFTER_TALKER * target;
            self.soft_segments = if is_far_softer { self.soft_segments + 1 } else { 0 };
            if self.soft_segments == SOFTER_TALKER_SEGMENTS {
                self.speech_level.reset();
                (self.segments, self.soft_segments) = (0, 0);
            }
            self.segments = SEGMENTS.min(self.segments + 1);
            // The window begins full of zeros.
            let filled = self.segments as f32 / SEGMENTS as f32;
            let level = self.speech_level.next(rms) / filled.sqrt();
            self.wanted_gain = (target / level.max(1.0)).clamp(MIN_GAIN, MAX_GAIN);
        }
    }
}

/// Multiplies by a gain that moves evenly. The products must fit 16 bits.
#[inline(always)]
fn ramp(block: &mut Block, from: f32, to: f32) {
    /// Adding this leaves the rounded integer in a float's low bits. Unlike a cast, it vectorises.
    const ROUNDER: f32 = (3 << 22) as f32;
    let step = (to - from) / BLOCK as f32;
    for (sample, n) in block.iter_mut().zip(1_i16..) {
        *sample = (f32::from(*sample) * (from + step * f32::from(n)) + ROUNDER).to_bits() as i16;
    }
}

//! Voice detection: says when somebody starts and stops speaking.
//!
//! Every 16 ms, features of the last 32 ms go through a small recurrent network, which is trained to
//! notice a voice at once and to ignore noise, tones and music. It does not know whose voice it
//! hears: put a [`crate::echo::Canceller`] before it.

mod features;
mod network;
mod segments;
pub(crate) mod spectrum;

use fearless_simd::{Simd, dispatch};

use crate::jitter::BLOCK;
use crate::simd::{Level, Prefetches};
use features::{Extractor, HOP};
use network::{Network, Scores};
use segments::Segments;
use spectrum::FRAME;

/// A change between speech and its absence. Times are in samples since the stream began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Somebody has begun to speak.
    #[non_exhaustive]
    Start {
        /// Where the speech began, a little before it was noticed.
        start: u64,
        /// How much of the stream had been consumed when it was noticed.
        detected: u64,
    },
    /// The segment is over.
    #[non_exhaustive]
    End {
        /// The same as in the segment's [`Event::Start`].
        start: u64,
        /// The end of the segment, its short hangover included.
        end: u64,
    },
}

/// A streaming voice detector for one channel.
///
/// It needs no time to settle: a new one behaves like one that has heard a long silence.
#[derive(Clone, Debug)]
pub struct Detector {
    level: Level,
    consumed: u64,
    /// The last whole hop, then as much of the next as has come.
    frame: [f32; FRAME],
    extractor: Extractor,
    network: Network,
    segments: Segments,
}

impl Detector {
    /// A detector at the start of a stream.
    pub fn new() -> Self {
        Self::with_level(Level::detect())
    }

    /// A detector that uses the given instruction set. All of them give the same events.
    pub fn with_level(level: Level) -> Self {
        Self {
            level,
            consumed: 0,
            frame: [0.0; FRAME],
            extractor: Extractor::new(),
            network: Network::new(),
            segments: Segments::default(),
        }
    }

    /// Consumes the next samples. `Start` and `End` events alternate.
    pub fn process(&mut self, mut samples: &[i16], mut emit: impl FnMut(Event)) {
        while !samples.is_empty() {
            let event = self
                .advance(&mut samples)
                .and_then(|scores| self.segments.next(self.consumed, scores));
            if let Some(event) = event {
                emit(event);
            }
        }
    }

    /// Ends the segment that is still open at the end of a stream, if there is one.
    pub fn finish(&mut self, mut emit: impl FnMut(Event)) {
        if let Some(event) = self.segments.close(self.consumed) {
            emit(event);
        }
    }

    /// Whether a segment is open.
    pub fn is_speech(&self) -> bool {
        self.segments.is_open()
    }

    /// Lists what the next 5 ms need.
    pub fn prefetch(&self, list: &mut Prefetches) {
        let room = &self.frame[HOP + (self.consumed % HOP as u64) as usize..];
        if room.len() > BLOCK {
            list.add(&self.consumed);
            list.add(&room[..BLOCK]);
        } else {
            list.add(self);
        }
    }

    /// Takes samples up to the end of the hop, and scores the hop if they complete it.
    fn advance(&mut self, samples: &mut &[i16]) -> Option<Scores> {
        let room = &mut self.frame[HOP + (self.consumed % HOP as u64) as usize..];
        let (taken, rest) = samples.split_at(room.len().min(samples.len()));
        for (slot, &sample) in room.iter_mut().zip(taken) {
            *slot = f32::from(sample);
        }
        *samples = rest;
        self.consumed += taken.len() as u64;
        (taken.len() == room.len()).then(|| dispatch!(self.level.0, simd => self.score(simd)))
    }

    #[inline(always)]
    fn score<S: Simd>(&mut self, simd: S) -> Scores {
        let features = self.extractor.next(simd, &self.frame);
        self.frame.copy_within(HOP.., 0);
        self.network.next(simd, &features)
    }
}

impl Default for Detector {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    /// A gliding buzz in noise, whose level goes from nothing to full scale.
    fn signal(length: usize) -> Vec<i16> {
        let mut seed = 1_u32;
        let sample = |n: usize| {
            seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let t = n as f64 / 8000.0;
            let buzz = (140.0 * t + 3.0 * (9.0 * t).sin()).fract() - 0.5;
            let noise = f64::from(seed) / f64::from(u32::MAX) - 0.5;
            ((buzz + 0.2 * noise) * 70_000.0 * (2.0 * t).sin().powi(4)) as i16
        };
        (0..length).map(sample).collect()
    }

    fn scores(mut detector: Detector, mut samples: &[i16]) -> Vec<[f32; 2]> {
        let hops = std::iter::from_fn(|| detector.advance(&mut samples));
        hops.map(|scores| [scores.onset, scores.speech]).collect()
    }

    #[test]
    fn every_level_gives_the_same_scores_to_the_last_bit() {
        let samples = signal(500 * HOP);
        let expected = scores(Detector::new(), &samples);
        assert_eq!(expected.len(), 500);
        for level in Level::available() {
            assert!(scores(Detector::with_level(level), &samples) == expected, "{level}");
        }
    }

    #[test]
    fn an_hour_of_silence_leaves_the_scores_of_a_new_detector() {
        let samples = signal(100 * HOP);
        let mut old = Detector::new();
        old.process(&samples, |_| {});
        for _ in 0..3600 {
            old.process(&[0; 8000], |_| {});
        }
        let (old, new) = (scores(old, &samples), scores(Detector::new(), &samples));
        for (old, new) in old.as_flattened().iter().zip(new.as_flattened()) {
            assert!((old - new).abs() < 0.05, "{old} after an hour, {new} at first");
        }
    }

    #[test]
    fn the_spectrum_is_the_fourier_transform_of_the_windowed_frame() {
        let samples = signal(5000);
        let frame: [f32; FRAME] = std::array::from_fn(|n| f32::from(samples[4000 + n]));
        let rows = dispatch!(Level::detect().0, simd => {
            spectrum::transform(simd, &frame).map(spectrum::Complex::store)
        });
        let bins = rows.iter().flat_map(|[re, im]| re.iter().zip(im));
        for (bin, (&re, &im)) in bins.enumerate() {
            let (mut re, mut im) = (f64::from(re), f64::from(im));
            for (n, sample) in frame.iter().enumerate() {
                let angle = -TAU * (bin * n) as f64 / FRAME as f64;
                re -= f64::from(sample * spectrum::window(n)) * angle.cos();
                im -= f64::from(sample * spectrum::window(n)) * angle.sin();
            }
            assert!(re.hypot(im) < 1.0, "bin {bin} is off by {re}, {im}");
        }
    }
}

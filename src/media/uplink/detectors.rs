//! Detects the caller's digits and speech in what the echo canceller leaves.

use dsp::dtmf::{self, Digit};
use dsp::echo::Tones;
use dsp::simd::Prefetches;
use dsp::tone::Tone;
use dsp::{level, vad};

use super::SILENCE;
use super::echo::{ECHO_SPAN, Received};
use super::sent_digits::SentDigits;
use crate::media::{BLOCK, Linear, blocks};

/// After this much silence a detector can report nothing more, and is not run.
const REST_AFTER: u64 = blocks(1000) as u64;

/// What one block has brought. Ages count blocks back from its end.
#[derive(Default)]
pub struct Detections {
    /// A key that the caller has pressed.
    pub digit: Option<Digit>,
    /// The first and the last block that have turned out to hold DTMF, keyed or echoed.
    pub dtmf_ages: Option<[u64; 2]>,
    /// This many of the last blocks still may.
    pub suspect_age: Option<u64>,
    /// The caller has begun to speak, this long ago.
    pub speech_age: Option<u64>,
    pub speech_ended: bool,
}

/// A detector's own time, which stands still while it rests.
#[derive(Default)]
struct Clock {
    samples: u64,
    silent_for: u64,
}

impl Clock {
    /// Counts a block with this mean square, unless the detector can do without it.
    fn advance(&mut self, power: f32) -> bool {
        self.silent_for = if power > SILENCE { 0 } else { self.silent_for + 1 };
        self.samples += if self.runs() { BLOCK as u64 } else { 0 };
        self.runs()
    }

    fn runs(&self) -> bool {
        self.silent_for <= REST_AFTER
    }

    fn age(&self, sample: u64) -> u64 {
        self.samples.saturating_sub(sample).div_ceil(BLOCK as u64)
    }
}

#[derive(Default)]
pub struct Detectors {
    voice: Box<vad::Detector>,
    voice_clock: Clock,
    /// Where the voice detector's open segment began, while that may still be echo.
    unconfirmed_start: Option<u64>,
    keys: dtmf::Receiver,
    keys_clock: Clock,
    sent_digits: SentDigits,
    tones: Tones,
    /// Blocks for which the echo of those, and of any other sound, may still come.
    tone_echo: u64,
    other_echo: u64,
}

impl Detectors {
    /// Notes a tone that the caller is about to be played.
    pub fn expect_tone(&mut self, tone: &Tone) {
        if self.tone_echo == 0 {
            self.tones = Tones::new();
        }
        self.tones.add(tone);
        self.tone_echo = ECHO_SPAN;
    }

    /// Takes a block that goes to the caller. `None` is silence.
    pub fn send(&mut self, block: Option<&Linear>, has_tones: bool, has_other_sound: bool) {
        for (left, is_sent) in
            [(&mut self.tone_echo, has_tones), (&mut self.other_echo, has_other_sound)]
        {
            *left = if is_sent { ECHO_SPAN } else { left.saturating_sub(1) };
        }
        self.sent_digits.send(block);
    }

    /// Takes a block from the caller.
    pub fn receive(&mut self, received: &Received) -> Detections {
        let mut detections = Detections::default();
        self.sent_digits.receive(received.power);
        // The receiver hears exactly the sound that is kept, so that every digit in it is erased.
        if self.keys_clock.advance(received.power) {
            self.find_digits(received, &mut detections);
        }
        self.find_speech(received, &mut detections);
        detections
    }

    pub fn prefetch(&self, list: &mut Prefetches) {
        self.sent_digits.prefetch(list);
        if self.keys_clock.runs() {
            self.keys.prefetch(list);
        }
        if self.voice_clock.runs() {
            self.voice.prefetch(list);
        }
    }

    fn find_digits(&mut self, received: &Received, detections: &mut Detections) {
        let (mut first, mut last) = (self.keys.heard_until(), None);
        self.keys.process(&received.sound, |event| match event {
            dtmf::Event::Start { digit, start, .. } => {
                let is_echo = self.sent_digits.is_echo(digit, received.is_suppressed);
                detections.digit = (!is_echo).then_some(digit);
                first.get_or_insert(start);
            }
            dtmf::Event::End { end, .. } => last = Some(end),
        });
        // A key is known to be up only some time after its tones, and a word may have begun by then.
        let heard_until = self.keys.heard_until();
        let ends = first.zip(heard_until.or(last));
        detections.dtmf_ages =
            ends.map(|(first, last)| [first, last].map(|at| self.keys_clock.age(at)));
        let suspect = heard_until.or_else(|| self.keys.suspects_digit());
        detections.suspect_age = suspect.map(|start| self.keys_clock.age(start));
    }

    fn find_speech(&mut self, received: &Received, detections: &mut Detections) {
        // A tone alone does not show the canceller the echo's delay, and a soft caller is suppressed
        // with it. Its frequencies are known, so notch filters do better.
        let (block, may_be_echo) = match (self.tone_echo, self.other_echo) {
            (0, _) => (received.cancelled, received.may_be_echo),
            (_, 0) => (self.tones.remove(&received.sound), false),
            _ => (self.tones.remove(&received.cancelled), received.may_be_echo),
        };
        let power = if self.voice.is_speech() { f32::MAX } else { level::mean_square(&block) };
        if !self.voice_clock.advance(power) {
            return;
        }
        let block = if detections.suspect_age.is_some() { &[0; BLOCK] } else { &block };
        self.voice.process(block, |event| match event {
            vad::Event::Start { start, .. } => self.unconfirmed_start = Some(start),
            vad::Event::End { .. } => {
                detections.speech_ended = self.unconfirmed_start.take().is_none();
            }
        });
        let start = self.unconfirmed_start.take_if(|_| !may_be_echo);
        detections.speech_age = start.map(|start| self.voice_clock.age(start));
    }
}

//! Detects the caller's digits and speech, and tells them from the echo of what the caller is sent.

use dsp::dtmf::{self, Digit};
use dsp::tone::Tone;
use dsp::{echo, vad};

use crate::media::{BLOCK, Linear, blocks};

/// How long after the end of a sound that went out its echo can still be noticed.
const ECHO_SPAN: u64 = blocks(400) as u64;

/// Detections of near-end speech that are further apart than this are not of one utterance.
const NEAR_END_GAP: u64 = blocks(1000) as u64;

/// After this much digital silence the detectors can report nothing more, and are not run.
const REST_AFTER: usize = blocks(1000);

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
    /// With `speech_age`: how long ago near-end speech was first detected under an echo.
    pub near_end_age: Option<u64>,
    pub speech_ended: bool,
}

pub struct Detectors {
    guard: echo::Guard,
    tones: echo::Tones,
    /// The blocks until which the echo of tones, and of other sound, may come.
    tones_until: u64,
    sound_until: u64,
    /// The first and the last block of the latest series with near-end speech under an echo.
    near_end_span: Option<(u64, u64)>,
    voice: vad::Detector,
    keys: dtmf::Receiver,
    /// Samples that the detectors have had.
    consumed: u64,
    silent_for: usize,
    /// Finds the digits that go out, whether they are ours or came with the radio's speech.
    sent_keys: dtmf::Receiver,
    sent_key: Option<Digit>,
    sent_silent_for: usize,
    /// By key, the block until which it may come back.
    echo_until: [(Digit, u64); 16],
    blocks: u64,
}

impl Detectors {
    pub fn new() -> Self {
        let mut keys = Digit::all();
        Self {
            guard: echo::Guard::new(),
            tones: echo::Tones::new(),
            tones_until: 0,
            sound_until: 0,
            near_end_span: None,
            voice: vad::Detector::new(),
            keys: dtmf::Receiver::new(),
            consumed: 0,
            silent_for: 0,
            sent_keys: dtmf::Receiver::new(),
            sent_key: None,
            sent_silent_for: REST_AFTER,
            echo_until: std::array::from_fn(|_| (keys.next().expect("a keypad has 16 keys"), 0)),
            blocks: 0,
        }
    }

    /// Notes a tone that the caller is about to be played.
    pub fn expect_tone(&mut self, tone: &Tone) {
        if self.blocks >= self.tones_until {
            self.tones = echo::Tones::new();
        }
        self.tones.add(tone);
        self.tones_until = self.blocks + ECHO_SPAN;
    }

    /// Takes a block that goes to the caller. `None` is silence.
    pub fn send(&mut self, block: Option<&Linear>, has_tones: bool, has_other_sound: bool) {
        if has_tones {
            self.tones_until = self.blocks + ECHO_SPAN;
        }
        if has_other_sound {
            // What tones have shown at a few frequencies says little about the echo of speech.
            if self.blocks >= self.sound_until {
                self.guard.forget();
            }
            self.sound_until = self.blocks + ECHO_SPAN;
        }
        self.guard.send(block);
        self.sent_silent_for = block.map_or(self.sent_silent_for.saturating_add(1), |_| 0);
        if self.sent_silent_for < blocks(100) {
            self.sent_keys.process(block.unwrap_or(&[0; BLOCK]), |event| match event {
                dtmf::Event::Start { digit, .. } => self.sent_key = Some(digit),
                dtmf::Event::End { .. } => self.sent_key = None,
            });
        }
        if let Some(sent) = self.sent_key {
            let entries = self.echo_until.iter_mut().filter(|(key, _)| *key == sent);
            entries.for_each(|(_, until)| *until = self.blocks + ECHO_SPAN);
        }
    }

    /// Forgets what has been learnt about the echo.
    pub fn reset_echo_estimate(&mut self) {
        self.guard.forget();
    }

    /// Takes a block from the caller.
    pub fn receive(&mut self, block: &Linear, is_silent: bool) -> Detections {
        let mut detections = Detections::default();
        let own = self.without_echo(block);
        self.blocks += 1;
        self.silent_for = if is_silent { self.silent_for.saturating_add(1) } else { 0 };
        if self.silent_for > REST_AFTER && !self.voice.is_speech() {
            return detections;
        }
        self.consumed += BLOCK as u64;
        self.find_digits(block, &mut detections);
        let is_dtmf = detections.suspect_age.is_some();
        self.track_near_end();
        let own = if is_dtmf { &[0; BLOCK] } else { &own };
        self.voice.process(own, |event| match event {
            vad::Event::Start { start, .. } => {
                detections.speech_age = Some(age(self.consumed, start));
                detections.near_end_age = self.near_end_span.map(|(first, _)| self.blocks - first);
            }
            vad::Event::End { .. } => detections.speech_ended = true,
        });
        detections
    }

    /// What the voice detector may hear of a block.
    fn without_echo(&mut self, block: &Linear) -> Linear {
        let is_soft_enough = self.guard.receive(block);
        let has_tones = self.blocks < self.tones_until;
        let own = if has_tones { self.tones.remove(block) } else { *block };
        // Whatever its level: a hybrid can return one frequency far better than the rest.
        let is_echo = self.blocks < self.sound_until
            && ((has_tones && self.tones.explain(block)) || is_soft_enough);
        if is_echo { [0; BLOCK] } else { own }
    }

    fn track_near_end(&mut self) {
        let key_is_down = self.keys.heard_until().is_some();
        self.near_end_span.take_if(|(_, last)| key_is_down || self.blocks - *last > NEAR_END_GAP);
        if self.blocks < self.sound_until && self.guard.glimpses_caller() {
            self.near_end_span.get_or_insert((self.blocks, self.blocks)).1 = self.blocks;
        }
    }

    fn find_digits(&mut self, block: &Linear, detections: &mut Detections) {
        let (mut first, mut last) = (self.keys.heard_until(), None);
        self.keys.process(block, |event| match event {
            dtmf::Event::Start { digit, start, .. } => {
                let was_sent = |&(key, until): &(Digit, u64)| key == digit && self.blocks < until;
                let is_own =
                    !self.echo_until.iter().any(was_sent) || self.guard.is_too_loud_for_echo();
                detections.digit = is_own.then_some(digit);
                first.get_or_insert(start);
            }
            dtmf::Event::End { end, .. } => last = Some(end),
        });
        // A key is known to be up only some time after its tones, and a word may have begun by then.
        let heard_until = self.keys.heard_until();
        let ends = first.zip(heard_until.or(last));
        detections.dtmf_ages =
            ends.map(|(first, last)| [first, last].map(|at| age(self.consumed, at)));
        let suspect = heard_until.or_else(|| self.keys.suspects_digit());
        detections.suspect_age = suspect.map(|start| age(self.consumed, start));
    }
}

fn age(now: u64, sample: u64) -> u64 {
    now.saturating_sub(sample).div_ceil(BLOCK as u64)
}

//! The three detectors that a call uses, with their reports in one form.

use dsp::{SAMPLES_PER_MS, dtmf, progress, vad};
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Dtmf,
    Speech,
    Tone,
}

/// A digit, a stretch of speech or a tone, from start to end.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Finding {
    pub event: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digit: Option<char>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tone: Option<&'static str>,
    /// How a digit came, if not as sound.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<&'static str>,
    pub start_ms: f64,
    pub end_ms: f64,
    /// How much of the stream the detector had taken when it first reported this.
    pub detected_ms: f64,
}

impl Finding {
    pub fn new(event: Kind, start: u64, end: u64, detected: u64) -> Self {
        let [start_ms, end_ms, detected_ms] = [start, end, detected].map(to_ms);
        Self { event, digit: None, tone: None, via: None, start_ms, end_ms, detected_ms }
    }

    pub fn later_by(self, ms: f64) -> Self {
        let [start_ms, end_ms, detected_ms] =
            [self.start_ms, self.end_ms, self.detected_ms].map(|time| time + ms);
        Self { start_ms, end_ms, detected_ms, ..self }
    }

    /// The digit, or the tone's name.
    pub fn label(&self) -> String {
        self.digit.map_or_else(|| self.tone.unwrap_or_default().into(), String::from)
    }
}

pub fn to_ms(samples: u64) -> f64 {
    samples as f64 / SAMPLES_PER_MS as f64
}

pub struct Detectors {
    dtmf: Option<dtmf::Receiver>,
    speech: Option<vad::Detector>,
    tone: Option<progress::Classifier>,
    log: Log,
}

impl Detectors {
    pub fn new(kinds: &[Kind], plan: dsp::tone::Plan) -> Self {
        Self {
            dtmf: kinds.contains(&Kind::Dtmf).then(dtmf::Receiver::new),
            speech: kinds.contains(&Kind::Speech).then(vad::Detector::new),
            tone: kinds
                .contains(&Kind::Tone)
                .then(|| progress::Classifier::preferring(plan).naming_others()),
            log: Log::default(),
        }
    }

    /// Takes the next samples, and gives what has ended in them.
    pub fn process(&mut self, samples: &[i16]) -> Vec<Finding> {
        let Self { dtmf, speech, tone, log } = self;
        dtmf.iter_mut().for_each(|it| it.process(samples, |event| log.dtmf(event)));
        speech.iter_mut().for_each(|it| it.process(samples, |event| log.speech(event)));
        tone.iter_mut().for_each(|it| it.process(samples, |event| log.tone(event)));
        log.take()
    }

    /// Gives what is still open at the end of the stream.
    pub fn finish(&mut self) -> Vec<Finding> {
        let Self { dtmf, speech, tone, log } = self;
        dtmf.iter_mut().for_each(|it| it.finish(|event| log.dtmf(event)));
        speech.iter_mut().for_each(|it| it.finish(|event| log.speech(event)));
        tone.iter_mut().for_each(|it| it.finish(|event| log.tone(event)));
        log.take()
    }
}

/// Joins each start to its end.
#[derive(Default)]
struct Log {
    digit_detected: u64,
    speech_detected: u64,
    tone_detected: u64,
    ended: Vec<Finding>,
}

impl Log {
    fn dtmf(&mut self, event: dtmf::Event) {
        match event {
            dtmf::Event::Start { detected, .. } => self.digit_detected = detected,
            dtmf::Event::End { digit, start, end, .. } => self.ended.push(Finding {
                digit: Some(digit.to_char()),
                ..Finding::new(Kind::Dtmf, start, end, self.digit_detected)
            }),
        }
    }

    fn speech(&mut self, event: vad::Event) {
        match event {
            vad::Event::Start { detected, .. } => self.speech_detected = detected,
            vad::Event::End { start, end, .. } => {
                self.ended.push(Finding::new(Kind::Speech, start, end, self.speech_detected));
            }
        }
    }

    fn tone(&mut self, event: progress::Event) {
        match event {
            progress::Event::Start { detected, .. } => self.tone_detected = detected,
            progress::Event::End { kind, start, end, .. } => self.ended.push(Finding {
                tone: Some(kind.name()),
                ..Finding::new(Kind::Tone, start, end, self.tone_detected)
            }),
        }
    }

    fn take(&mut self) -> Vec<Finding> {
        self.ended.sort_by(|a, b| a.end_ms.total_cmp(&b.end_ms));
        std::mem::take(&mut self.ended)
    }
}

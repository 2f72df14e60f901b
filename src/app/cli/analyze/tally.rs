//! What one recording held, or all of them: in a line for the terminal, in figures, and as a part
//! of the report.

use super::detectors::{Finding, Kind, to_ms};
use super::output::Totals;
use crate::report::{Lane, LaneKind, Party, Span, Track};

/// The summary shows no more digits than this.
const MAX_DIGITS: usize = 64;

#[derive(Default)]
pub struct Tally {
    pub recordings: usize,
    pub samples: u64,
    /// The first digits. A sum of recordings has none.
    digits: String,
    digit_count: usize,
    speech_ms: f64,
    tones: Vec<&'static str>,
    /// For the report: the first `room` samples, and what was found in them.
    room: usize,
    audio: Vec<i16>,
    findings: Vec<Finding>,
}

impl Tally {
    pub fn keeping(room: usize) -> Self {
        Self { recordings: 1, room, ..Self::default() }
    }

    pub fn add(&mut self, samples: &[i16], findings: &[Finding]) {
        self.samples += samples.len() as u64;
        self.audio.extend_from_slice(&samples[..samples.len().min(self.room - self.audio.len())]);
        for finding in findings {
            if finding.start_ms < to_ms(self.room as u64) {
                self.findings.push(*finding);
            }
            match finding.event {
                Kind::Speech => self.speech_ms += finding.end_ms - finding.start_ms,
                Kind::Tone => {
                    self.tones.extend(finding.tone.filter(|tone| !self.tones.contains(tone)))
                }
                Kind::Dtmf => {
                    self.digit_count += 1;
                    self.digits.extend(finding.digit.filter(|_| self.digit_count <= MAX_DIGITS));
                }
            }
        }
    }

    pub fn add_recording(&mut self, other: &Self) {
        self.recordings += 1;
        self.samples += other.samples;
        self.digit_count += other.digit_count;
        self.speech_ms += other.speech_ms;
        self.tones.retain(|tone| !other.tones.contains(tone));
        self.tones.extend(&other.tones);
    }

    pub fn totals(&self, kinds: &[Kind]) -> Totals {
        Totals {
            recordings: self.recordings,
            length_ms: to_ms(self.samples),
            digit_count: kinds.contains(&Kind::Dtmf).then_some(self.digit_count),
            digits: Some(self.digits.clone()).filter(|digits| !digits.is_empty()),
            speech_ms: kinds.contains(&Kind::Speech).then_some(self.speech_ms),
            tones: kinds.contains(&Kind::Tone).then(|| self.tones.clone()),
        }
    }

    /// Samples kept for the report.
    pub fn kept(&self) -> usize {
        self.audio.len()
    }

    pub fn summary(&self, kinds: &[Kind]) -> String {
        let found = kinds.iter().map(|kind| match kind {
            Kind::Dtmf if self.digit_count == 0 => "no digits".into(),
            Kind::Dtmf if self.digits.is_empty() => {
                format!(
                    "{} digit{}",
                    self.digit_count,
                    if self.digit_count == 1 { "" } else { "s" }
                )
            }
            Kind::Dtmf if self.digit_count <= MAX_DIGITS => format!("digits {}", self.digits),
            Kind::Dtmf => {
                format!("digits {} and {} more", self.digits, self.digit_count - MAX_DIGITS)
            }
            Kind::Speech if self.speech_ms == 0.0 => "no speech".into(),
            Kind::Speech => format!("{:.1} s of speech", self.speech_ms / 1000.0),
            Kind::Tone if self.tones.is_empty() => "no tones".into(),
            Kind::Tone => format!("{} tone", self.tones.join(" and ")),
        });
        format!("{:.1} s, {}", to_ms(self.samples) / 1000.0, found.collect::<Vec<_>>().join(", "))
    }

    /// The recording begins at `start_ms` of the report.
    pub fn into_party(self, name: &str, start_ms: f64, kinds: &[Kind]) -> Party {
        let lane = |&wanted: &Kind| {
            let kind = match wanted {
                Kind::Dtmf => LaneKind::Digits,
                Kind::Speech => LaneKind::Speech,
                Kind::Tone => LaneKind::Tones,
            };
            let span =
                |f: &Finding| Span::new(start_ms + f.start_ms, start_ms + f.end_ms, f.label());
            Lane {
                kind,
                spans: self.findings.iter().filter(|f| f.event == wanted).map(span).collect(),
            }
        };
        let lanes = kinds.iter().map(lane).collect();
        let track = Track { direction: "Audio".into(), start_ms, samples: self.audio };
        Party { name: name.into(), tracks: vec![track], lanes }
    }
}

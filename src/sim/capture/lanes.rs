//! One party's digits, speech, floor, tones and hold, as spans of time.

use tetra::isdncc::{Notification, TxStatus};

use crate::config::tones::Guidance;
use crate::gateway::{CallState, FloorView, Note};
use crate::report::{Lane, LaneKind, Span};
use crate::sim::ladder::floor_words;
use crate::swmi::builtin::{Observation, Seen};

/// How wide a digit or a short tone is drawn.
const MARK_MS: f64 = 120.0;

const ORDER: [LaneKind; 5] =
    [LaneKind::Digits, LaneKind::Speech, LaneKind::Floor, LaneKind::Tones, LaneKind::Hold];

/// A span that is still going on ends at infinity.
#[derive(Default)]
pub struct Lanes([Vec<Span>; ORDER.len()]);

impl Lanes {
    pub fn note(&mut self, at: f64, note: Note) {
        match note {
            Note::Digit(digit) => self.mark(LaneKind::Digits, at, digit.unwrap_or('•').to_string()),
            Note::Speech(on) => self.set(LaneKind::Speech, at, on.then_some("speech")),
            Note::Cue(tone) => self.mark(LaneKind::Tones, at, tone.to_string()),
            Note::Background(tone) => {
                let held = tone == Some(Guidance::Hold);
                self.set(LaneKind::Hold, at, held.then_some("on hold"));
                self.set(LaneKind::Tones, at, tone.map(Guidance::name));
            }
            Note::Floor(floor) => {
                self.set(
                    LaneKind::Floor,
                    at,
                    Some(floor_words(floor)).filter(|_| floor != FloorView::Free),
                );
            }
            Note::State(CallState::Ended) => self.end_all(at),
            Note::State(_) => {}
        }
    }

    pub fn observation(&mut self, at: f64, observation: &Observation) {
        let Observation::Radio { seen, .. } = observation else { return };
        match seen {
            Seen::Digits { digits } => self.mark(LaneKind::Digits, at, digits.clone()),
            Seen::Floor { status, .. } => {
                let label = match status {
                    TxStatus::Granted => Some("with this radio"),
                    TxStatus::Queued => Some("queued"),
                    _ => None,
                };
                self.set(LaneKind::Floor, at, label);
            }
            Seen::Held => self.set(LaneKind::Hold, at, Some("holds a call")),
            Seen::Notified { notification: Notification::Held } => {
                self.set(LaneKind::Hold, at, Some("on hold"))
            }
            Seen::Retrieved | Seen::Notified { notification: Notification::Retrieved } => {
                self.set(LaneKind::Hold, at, None);
            }
            Seen::Ended { .. } => self.set(LaneKind::Floor, at, None),
            _ => {}
        }
    }

    pub fn finish(mut self, end_ms: f64) -> Vec<Lane> {
        self.end_all(end_ms);
        let lanes = ORDER.into_iter().zip(self.0).filter(|(_, spans)| !spans.is_empty());
        lanes.map(|(kind, spans)| Lane { kind, spans }).collect()
    }

    fn end_all(&mut self, at: f64) {
        ORDER.into_iter().for_each(|kind| self.set(kind, at, None));
    }

    fn set(&mut self, kind: LaneKind, at: f64, label: Option<&str>) {
        let spans = self.spans_until(kind, at);
        spans.extend(label.map(|label| Span {
            start_ms: at,
            end_ms: f64::INFINITY,
            label: label.to_owned(),
        }));
    }

    fn mark(&mut self, kind: LaneKind, at: f64, label: String) {
        self.spans_until(kind, at).push(Span { start_ms: at, end_ms: at + MARK_MS, label });
    }

    /// A lane, with its last span ended by `at`.
    fn spans_until(&mut self, kind: LaneKind, at: f64) -> &mut Vec<Span> {
        let spans = &mut self.0
            [ORDER.iter().position(|&known| known == kind).expect("all are in the order")];
        spans.pop_if(|last| last.start_ms == at && last.end_ms.is_infinite());
        if let Some(last) = spans.last_mut() {
            last.end_ms = last.end_ms.min(at);
        }
        spans
    }
}

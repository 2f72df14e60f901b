//! One party's digits, speech, floor, tones and hold, as spans of time.

use dsp::SAMPLES_PER_MS;
use dsp::dtmf::{self, Receiver};

use super::steps::floor_words;
use super::{Lane, LaneKind, Span};
use crate::config::Config;
use crate::config::tones::Guidance;
use crate::gateway::{CallState, FloorView, Note};

/// The gateway reports a DTMF digit no later than this after its tone has ended.
const MAX_DIGIT_DELAY_MS: f64 = 200.0;

const ORDER: [LaneKind; 8] = {
    use LaneKind::*;
    [Digits, Speech, Unsent, Floor, RadioFloor, Tones, Cues, Hold]
};

#[derive(Default)]
pub struct Lanes {
    /// A span that is still going on ends at infinity.
    spans: [Vec<Span>; ORDER.len()],
    /// While a telephone sends sound: a receiver that times its DTMF, and when that was started.
    receiver: Option<(Box<Receiver>, f64)>,
    /// The start and the end of each DTMF tone that the telephone has sent.
    dtmf_ms: Vec<(f64, f64)>,
}

impl Lanes {
    pub fn note(&mut self, config: &Config, at: f64, note: Note) {
        let length_ms = |tone| Some(config.tone(tone)?.duration()?.as_millis() as f64);
        match note {
            Note::Digit(digit) => {
                self.lane(LaneKind::Digits).push(Span::new(at, at, digit.unwrap_or('•')));
            }
            Note::Speech(on) => _ = self.set(LaneKind::Speech, at, on.then_some("speech")),
            Note::Cue(tone) => {
                // Short tones play one after the other.
                let recording =
                    config.tones.recordings.length(tone).map(|it| it.as_millis() as f64);
                let cues = self.lane(LaneKind::Cues);
                let start = cues.last().map_or(at, |last| last.end_ms.max(at));
                cues.push(Span::new(
                    start,
                    start + recording.or(length_ms(tone)).unwrap_or(0.0),
                    tone.name(),
                ));
            }
            Note::PromptCut => _ = self.set(LaneKind::Cues, at, None),
            Note::Background(tone) => {
                let held = tone == Some(Guidance::Hold);
                self.set(LaneKind::Hold, at, held.then_some("on hold"));
                let tone = tone.filter(|&tone| config.tone(tone).is_some());
                if let Some(span) = self.set(LaneKind::Tones, at, tone.map(Guidance::name)) {
                    span.end_ms = at + tone.and_then(length_ms).unwrap_or(f64::INFINITY);
                }
            }
            Note::Floor(floor) => {
                let label = match floor {
                    FloorView::Free => None,
                    FloorView::Phone => Some("with this telephone"),
                    other => Some(floor_words(other)),
                };
                if let Some(span) = self.set(LaneKind::Floor, at, label) {
                    span.is_passive = floor != FloorView::Phone;
                }
            }
            Note::State(CallState::Ended) => self.end_all(at),
            Note::State(_) => {}
        }
    }

    /// Takes what a telephone sent from `at` on. The gateway does not report a digit's length.
    pub fn time_dtmf(&mut self, at: f64, frame: &[i16]) {
        let is_silent = frame.iter().all(|&sample| sample == 0);
        if is_silent && self.receiver.is_none() {
            return;
        }
        let (receiver, began) =
            self.receiver.get_or_insert_with(|| (Box::new(Receiver::new()), at));
        let time = |samples: u64| *began + samples as f64 / SAMPLES_PER_MS as f64;
        let mut keep = |event| {
            if let dtmf::Event::End { start, end, .. } = event {
                self.dtmf_ms.push((time(start), time(end)));
            }
        };
        receiver.process(frame, &mut keep);
        if is_silent {
            receiver.finish(keep);
            self.receiver = None;
        }
    }

    pub fn finish(mut self, end_ms: f64) -> Vec<Lane> {
        self.end_all(end_ms);
        self.time_dtmf(end_ms, &[0; 20 * SAMPLES_PER_MS]);
        let tones = std::mem::take(&mut self.dtmf_ms);
        for digit in self.lane(LaneKind::Digits) {
            let begun = &tones[..tones.partition_point(|&(start, _)| start < digit.start_ms)];
            if let Some(&tone) =
                begun.last().filter(|it| digit.start_ms < it.1 + MAX_DIGIT_DELAY_MS)
            {
                (digit.start_ms, digit.end_ms) = tone;
            }
        }
        let lanes = ORDER.into_iter().zip(self.spans).filter(|(_, spans)| !spans.is_empty());
        lanes.map(|(kind, spans)| Lane { kind, spans }).collect()
    }

    fn end_all(&mut self, at: f64) {
        ORDER.into_iter().for_each(|kind| _ = self.set(kind, at, None));
    }

    /// Shows `label` from `at` on, and gives the span that this begins, if it begins one.
    pub fn set(&mut self, kind: LaneKind, at: f64, label: Option<&str>) -> Option<&mut Span> {
        let spans = self.lane(kind);
        if spans.last().is_some_and(|last| last.end_ms > at && Some(&*last.label) == label) {
            return None;
        }
        while spans.pop_if(|last| last.start_ms >= at && last.end_ms > at).is_some() {}
        if let Some(last) = spans.last_mut() {
            last.end_ms = last.end_ms.min(at);
        }
        Some(spans.push_mut(Span::new(at, f64::INFINITY, label?)))
    }

    pub fn lane(&mut self, kind: LaneKind) -> &mut Vec<Span> {
        &mut self.spans
            [ORDER.iter().position(|&known| known == kind).expect("all are in the order")]
    }
}

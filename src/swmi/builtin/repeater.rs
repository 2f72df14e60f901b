//! A radio user for trying a telephone without a radio: it listens while another party has the
//! floor, and then takes the floor and plays that back.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8};

use tetra::isdncc::TxPriority;

use super::live::Headset;
use super::{Action, FloorView, Frame};
use crate::io::audio::ProblemWatch;

/// Of a longer turn, the first 20 s are played back.
const MAX_SAMPLES: usize = 20_000 * dsp::SAMPLES_PER_MS;
/// A frame with a sample beyond this (-35 dBm0) is not silence.
const AUDIBLE: u16 = 400;

const FORGET: u8 = 0;
const RECORD: u8 = 1;
const PLAY: u8 = 2;

/// The user's side of the radio, which presses and releases the key.
#[derive(Clone, Default)]
pub struct Repeater(Arc<Shared>);

#[derive(Default)]
struct Shared {
    task: AtomicU8,
    has_speech: AtomicBool,
}

impl Repeater {
    pub fn headset(&self) -> Box<dyn Headset> {
        let (shared, samples) = (self.0.clone(), Vec::with_capacity(MAX_SAMPLES));
        Box::new(Recording { shared, samples, end: 0, played: 0 })
    }

    /// What the user does now. `floor` is that of the radio's simplex call, if it has one.
    pub fn follow(&self, floor: Option<&FloorView>) -> Option<Action> {
        let (task, action) = match (floor, self.0.has_speech.load(Relaxed)) {
            (None, _) => (FORGET, None),
            (Some(FloorView::Free), true) => (RECORD, Some(Action::Push(TxPriority::Normal))),
            (Some(FloorView::Mine), true) => (PLAY, None),
            (Some(FloorView::Mine), false) => (RECORD, Some(Action::Release)),
            (Some(_), _) => (RECORD, None),
        };
        self.0.task.store(task, Relaxed);
        action
    }
}

/// Its headset, on the real-time thread.
struct Recording {
    shared: Arc<Shared>,
    /// From the first sound on.
    samples: Vec<i16>,
    /// Where the last sound ends, and how much has been played.
    end: usize,
    played: usize,
}

impl Headset for Recording {
    fn microphone(&mut self, frame: &mut Frame) {
        let task = self.shared.task.load(Relaxed);
        if task == PLAY && self.played < self.end {
            let start = self.played;
            self.played += frame.len();
            frame.copy_from_slice(&self.samples[start..self.played]);
        } else if task != RECORD {
            self.samples.clear();
            (self.end, self.played) = (0, 0);
        }
        self.shared.has_speech.store(self.end > 0, Relaxed);
    }

    fn speaker(&mut self, frame: &Frame) {
        let is_audible = frame.iter().any(|sample| sample.unsigned_abs() > AUDIBLE);
        let has_room = self.samples.len() + frame.len() <= MAX_SAMPLES;
        if self.shared.task.load(Relaxed) == RECORD && has_room && (is_audible || self.end > 0) {
            self.samples.extend_from_slice(frame);
            self.end = if is_audible { self.samples.len() } else { self.end };
        }
    }

    fn watch_problem(&self) -> ProblemWatch {
        Box::new(|| None)
    }
}

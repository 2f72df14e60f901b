//! From the telephone to the radio: the echo canceller, detectors, the gate, the store that loses
//! no word, and level control.
//!
//! Sound waits 20 ms in the [`History`], where DTMF is cut out of it, and then passes through the
//! [`Store`]. While the gate is not open, only utterances enter the store.
//!
//! The canceller suppresses what may be echo, and with it the start of a word over an echo that it
//! does not know yet. So the history keeps sound unsuppressed, and an utterance is stored that way.

mod detectors;
mod echo;
mod history;
mod sent_digits;
mod store;

use dsp::jitter::Concealer;
use dsp::level;
use dsp::simd::Prefetches;

use self::detectors::{Detections, Detectors};
use self::echo::LineEcho;
use self::history::History;
use self::store::Store;
use super::{Alaw, BLOCK, Gate, LegEvent, Linear, Unsent, blocks};

/// A mean square of -54 dBm0, under which no digit or word begins.
pub const SILENCE: f32 = 1e3;
/// The path's whole delay: the time that the DTMF receiver needs to suspect a digit.
const LOOKAHEAD: u64 = blocks(20) as u64;
/// The longest that sound is held back because it may be a digit.
const MAX_SUSPICION: u64 = blocks(70) as u64;
/// Cut before and after a digit, since its ends are only estimates.
const DIGIT_MARGIN: u64 = 1;
/// The most that is kept from before the detector's start of speech.
const MAX_LEAD_IN: u64 = blocks(800) as u64;
/// For this long after its detection, an utterance is not made faster.
const FIRST_WORD: u64 = blocks(500) as u64;
/// Speech may have been going on for this long without the detector knowing yet.
const DETECTION_TIME: u64 = blocks(200) as u64;

pub struct Uplink {
    pub echo: LineEcho,
    pub detectors: Detectors,
    /// It follows the store, so a closed gate spends nothing on it.
    pub level: Option<level::Control>,
    history: History,
    store: Store,
    concealer: Concealer,
    gate: Gate,
    is_speaking: bool,
    /// The first block that is neither stored nor given up.
    cursor: u64,
    /// While draining, the first block that is too new.
    drain_end: u64,
}

impl Uplink {
    pub fn new(level: Option<level::Control>) -> Self {
        Self {
            echo: LineEcho::default(),
            detectors: Detectors::default(),
            level,
            history: History::new(),
            store: Store::new(),
            concealer: Concealer::new(),
            gate: Gate::Closed,
            is_speaking: false,
            cursor: 0,
            drain_end: 0,
        }
    }

    pub fn is_sending(&self) -> bool {
        matches!(self.gate, Gate::Open | Gate::Drain)
    }

    pub fn is_draining(&self) -> bool {
        self.gate == Gate::Drain
    }

    pub fn set_gate(&mut self, gate: Gate) {
        let now = self.history.now();
        match (self.gate, gate) {
            (_, Gate::Closed) => {
                // Speech that has not reached the store yet counts as unsent too.
                for number in
                    (self.cursor.max(self.history.oldest())..now).filter(|_| self.is_speaking)
                {
                    self.store.push(self.history.get(number), false);
                }
                self.store.clear();
                self.cursor = now;
            }
            (old, new) if old == new => return,
            (Gate::Closed, Gate::Drain) => {
                self.store.withhold_all();
                self.drain_end = 0;
            }
            (Gate::Keep, Gate::Drain) if !self.is_speaking => self.drain_end = 0,
            (_, Gate::Drain) => self.drain_end = now,
            (_, Gate::Open) if !self.is_speaking && !self.takes_everything() => {
                let onset = self.history.sound_after(now.saturating_sub(DETECTION_TIME));
                self.cursor = self.cursor.max(onset.saturating_sub(LOOKAHEAD));
            }
            _ => {}
        }
        if gate != Gate::Drain {
            self.store.release_all();
        }
        if !self.is_sending() {
            self.concealer = Concealer::new();
        }
        self.gate = gate;
    }

    /// Closes a draining gate that has nothing more to send, and tells whether it did.
    pub fn finish_draining(&mut self) -> bool {
        let is_done = self.is_draining() && self.cursor >= self.drain_end && self.store.is_empty();
        if is_done {
            self.gate = Gate::Closed;
            // What is left is the utterance that is going on, if there is one.
            if self.is_speaking { self.store.release_all() } else { self.store.clear() }
        }
        is_done
    }

    /// Takes a block from the line, where `None` is one that was lost, and gives its mean square.
    pub fn receive(&mut self, alaw: Option<&Alaw>, mut emit: impl FnMut(LegEvent)) -> f32 {
        let received = self.echo.receive(alaw);
        self.history.push(&received);
        let detections = self.detectors.receive(&received);
        if let Some(ages) = detections.dtmf_ages {
            let [first, last] = ages.map(|age| self.history.now().saturating_sub(age));
            self.history.erase(first.saturating_sub(DIGIT_MARGIN), last + DIGIT_MARGIN);
        }
        self.store_what_is_settled(detections.suspect_age);
        self.follow_speech(&detections, &mut emit);
        detections.digit.map(LegEvent::Digit).map(emit);
        received.line_power
    }

    /// The next block for the radio, if the gate lets one through.
    pub fn send(&mut self) -> Option<Linear> {
        if !self.is_sending() {
            return None;
        }
        let mut block = match self.store.pop() {
            Some(mut block) => {
                self.concealer.pass(&mut block);
                block
            }
            // Sound may be a digit, or the line is late. It will follow; until then, no hole.
            None if self.gate == Gate::Open => self.concealer.invent().unwrap_or([0; BLOCK]),
            None => return None,
        };
        if let Some(level) = &mut self.level {
            level.process(&mut block, self.store.may_be_echo());
        }
        Some(block)
    }

    pub fn prefetch(&self, list: &mut Prefetches) {
        self.echo.prefetch(list);
        self.detectors.prefetch(list);
        self.history.prefetch(list, self.cursor);
    }

    /// The speech that has been dropped since the last call.
    pub fn take_unsent(&mut self) -> impl Iterator<Item = Unsent> {
        self.store.take_unsent()
    }

    /// Whether the next block is stored even if it is not speech.
    fn takes_everything(&self) -> bool {
        self.gate == Gate::Open || (self.is_draining() && self.cursor < self.drain_end)
    }

    fn store_what_is_settled(&mut self, suspect_age: Option<u64>) {
        let held = suspect_age.map_or(0, |age| age + DIGIT_MARGIN).clamp(LOOKAHEAD, MAX_SUSPICION);
        let settled = self.history.now().saturating_sub(held);
        let end = match self.gate {
            _ if self.is_speaking => settled,
            Gate::Open => settled,
            Gate::Drain => settled.min(self.drain_end),
            Gate::Closed | Gate::Keep => return,
        };
        for number in self.cursor.max(self.history.oldest())..end {
            let is_too_new = self.is_draining() && number >= self.drain_end;
            let sound = match self.is_speaking {
                true => *self.history.get(number),
                false => self.history.get_suppressed(number),
            };
            self.store.push(&sound, is_too_new);
        }
        self.cursor = self.cursor.max(end);
    }

    fn follow_speech(&mut self, detections: &Detections, mut emit: impl FnMut(LegEvent)) {
        if detections.speech_ended {
            self.is_speaking = false;
            if self.gate == Gate::Closed {
                self.store.clear();
            }
            emit(LegEvent::SpeechEnd);
        }
        if let Some(age) = detections.speech_age {
            self.is_speaking = true;
            if !self.takes_everything() {
                let start = self.history.now().saturating_sub(age);
                let pause = self.history.pause_before(start, start.saturating_sub(MAX_LEAD_IN));
                self.cursor = self.cursor.max(pause);
                self.store.keep_whole(start..self.history.now() + FIRST_WORD);
            }
            emit(LegEvent::SpeechStart);
        }
    }
}

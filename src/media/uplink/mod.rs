//! From the telephone to the radio: detectors, the gate, and the store that loses no word.
//!
//! Sound waits 20 ms in the [`History`], where DTMF is cut out of it, and then passes through the
//! [`Store`]. While the gate is not open, only utterances enter the store.

mod detectors;
mod history;
mod store;

use dsp::jitter::Concealer;
use dsp::level;

use self::detectors::{Detections, Detectors};
use self::history::History;
use self::store::Store;
use super::{Alaw, BLOCK, Gate, IDLE_BLOCK, LegEvent, Linear, Unsent, blocks, decode};

/// The path's whole delay: the time that the DTMF receiver needs to suspect a digit.
const LOOKAHEAD: u64 = blocks(20) as u64;
/// The longest that sound is held back because it may be a digit.
const MAX_SUSPICION: u64 = blocks(70) as u64;
/// Cut before and after a digit, since its ends are only estimates.
const DIGIT_MARGIN: u64 = 1;
/// The most that is kept from before the detector's start of speech.
const MAX_LEAD_IN: u64 = blocks(800) as u64;
/// The most that is kept from before near-end speech was first detected under an echo.
const NEAR_END_LEAD_IN: u64 = blocks(400) as u64;
/// Speech may have been going on for this long without the detector knowing yet.
const DETECTION_TIME: u64 = blocks(200) as u64;

pub struct Uplink {
    pub detectors: Detectors,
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
    pub fn new() -> Self {
        Self {
            detectors: Detectors::new(),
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

    /// Takes a block from the line, and gives its mean square.
    pub fn receive(&mut self, alaw: &Alaw, mut emit: impl FnMut(LegEvent)) -> f32 {
        let linear = decode(alaw);
        let power = level::mean_square(&linear);
        self.history.push(alaw, power);
        let detections = self.detectors.receive(&linear, *alaw == IDLE_BLOCK);
        if let Some(ages) = detections.dtmf_ages {
            let [first, last] = ages.map(|age| self.history.now().saturating_sub(age));
            self.history.erase(first.saturating_sub(DIGIT_MARGIN), last + DIGIT_MARGIN);
        }
        self.store_what_is_settled(detections.suspect_age);
        self.follow_speech(&detections, &mut emit);
        detections.digit.map(LegEvent::Digit).map(emit);
        power
    }

    /// The next block for the radio, if the gate lets one through.
    pub fn send(&mut self) -> Option<Linear> {
        if !self.is_sending() {
            return None;
        }
        if let Some(mut block) = self.store.pop() {
            self.concealer.pass(&mut block);
            return Some(block);
        }
        // Sound may be a digit, or the line is late. It will follow; until then, no hole.
        (self.gate == Gate::Open).then(|| self.concealer.invent().unwrap_or([0; BLOCK]))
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
            self.store.push(self.history.get(number), is_too_new);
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
                let noticed = self.lead_in(age, MAX_LEAD_IN);
                let near_end =
                    detections.near_end_age.map(|age| self.lead_in(age, NEAR_END_LEAD_IN));
                self.cursor = self.cursor.max(noticed.min(near_end.unwrap_or(noticed)));
            }
            emit(LegEvent::SpeechStart);
        }
    }

    /// The pause before the block of this age, if it is at `most` this many blocks earlier.
    fn lead_in(&self, age: u64, most: u64) -> u64 {
        let start = self.history.now().saturating_sub(age);
        self.history.pause_before(start, start.saturating_sub(most))
    }
}

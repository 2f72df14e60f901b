//! One radio, with the supplementary services that it and the SwMI run for it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use dsp::tone::Tone;
use tetra::Identity;
use tetra::hold::{CallIdentifier, ServedUser, Swmi, Timers};
use tetra::waiting::CallWaiting;

use super::call::Call;
use super::{CallKey, Party, RadioCallState};
use crate::config::builtin::{self as settings, Answer};

/// The least time between two tries to answer by itself, so that failing ones cannot spin.
const ANSWER_GAP: Duration = Duration::from_secs(1);

pub(super) struct Radio {
    pub settings: settings::Radio,
    pub reachable: bool,
    /// Oldest first, each with its name at the air interface.
    pub calls: Vec<(CallKey, CallIdentifier)>,
    /// The call that it will answer by itself, and when.
    pub answers_at: Option<(CallKey, Instant)>,
    /// When the SwMI gives up the calls of a radio that has vanished.
    pub missed_at: Option<Instant>,
    pub hold_user: ServedUser,
    pub hold_swmi: Swmi,
    pub waiting: CallWaiting<CallKey>,
    pub tone: Option<Tone>,
    last_identifier: u16,
}

impl Radio {
    pub fn new(settings: settings::Radio, t2: Duration) -> Self {
        Self {
            reachable: !settings.unreachable,
            calls: Vec::new(),
            answers_at: None,
            missed_at: None,
            hold_user: ServedUser::new(Timers::default()),
            hold_swmi: Swmi::new(settings.max_held, Timers::default()),
            waiting: CallWaiting::new(settings.max_waiting, t2),
            tone: None,
            last_identifier: 0,
            settings,
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let hold = [self.hold_user.next_deadline(), self.hold_swmi.next_deadline()];
        let own = [self.answers_at.map(|(_, at)| at), self.missed_at, self.waiting.next_deadline()];
        hold.into_iter().chain(own).flatten().min()
    }

    /// How others see it.
    pub fn shown(&self, identity: Identity) -> Party {
        Party::Radio((!self.settings.restricted).then_some(identity))
    }

    pub fn is_active(&self) -> bool {
        !self.calls.is_empty() || self.next_deadline().is_some()
    }

    /// Whether a stand-in could be forgotten.
    pub fn is_as_new(&self) -> bool {
        self.calls.is_empty() && self.reachable && self.waiting.status().active
    }

    pub fn call_states(
        &self,
        identity: Identity,
        calls: &BTreeMap<CallKey, Call>,
    ) -> impl Iterator<Item = (CallKey, RadioCallState)> + Clone {
        self.calls.iter().map(move |(key, _)| (*key, calls[key].member(identity).state))
    }

    /// One that none of its calls has. 0 is left out, since the air interface keeps it as a dummy.
    pub fn fresh_identifier(&mut self) -> CallIdentifier {
        loop {
            self.last_identifier = self.last_identifier % CallIdentifier::MAX + 1;
            let identifier = CallIdentifier(self.last_identifier);
            if self.call_named(identifier).is_none() {
                return identifier;
            }
        }
    }

    pub fn identifier(&self, key: CallKey) -> CallIdentifier {
        self.calls.iter().find(|(call, _)| *call == key).expect("the radio is in the call").1
    }

    pub fn call_named(&self, identifier: CallIdentifier) -> Option<CallKey> {
        self.calls.iter().find(|(_, name)| *name == identifier).map(|&(key, _)| key)
    }

    /// Drops all that it knows of a call.
    pub fn forget(&mut self, key: CallKey) {
        let identifier = self.identifier(key);
        self.calls.retain(|&(call, _)| call != key);
        self.hold_user.cleared(identifier);
        self.hold_swmi.cleared(identifier);
        // Whoever ends the call has given the cause, and most calls were not waiting.
        let _ = self.waiting.accept(&key);
    }

    /// Sounds the waiting tone while a call waits, and plans to answer when it can.
    pub fn settle(
        &mut self,
        now: Instant,
        identity: Identity,
        calls: &BTreeMap<CallKey, Call>,
        waiting_tone: Option<Tone>,
    ) {
        self.tone = waiting_tone.filter(|_| self.waiting.status().waiting > 0);

        let next = self.next_to_answer(identity, calls);
        if self.answers_at.map(|(key, _)| key) != next.map(|(key, _)| key) {
            self.answers_at = next.map(|(key, delay)| (key, now + delay));
        }
    }

    fn next_to_answer(
        &self,
        identity: Identity,
        calls: &BTreeMap<CallKey, Call>,
    ) -> Option<(CallKey, Duration)> {
        if self.settings.answer != Answer::Auto || !self.reachable {
            return None;
        }
        let (mut states, delay) =
            (self.call_states(identity, calls), self.settings.answer_ms.get());
        if states.clone().all(|(_, state)| state == RadioCallState::Waiting) {
            return states.next().map(|(key, _)| (key, delay.max(ANSWER_GAP)));
        }
        states.find(|&(_, state)| state == RadioCallState::Ringing).map(|(key, _)| (key, delay))
    }
}

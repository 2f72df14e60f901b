//! The floor of a simplex call. The network grants it; this keeps transmitter and sound in step.

use std::time::{Duration, Instant};

use tetra::isdncc::{
    Cause, Mode, TxCondition, TxGrant, TxIndication, TxPriority, TxRequest, TxResponse, TxStatus,
};

use super::adapter::Adapter;
use super::at::{Command, FloorEvent, Instance};
use super::call::{Leg, RadioCall, Stage};

/// A demand that has had no answer for this long is taken back.
const DEMAND: Duration = Duration::from_secs(5);
/// The longest that speech can go on after its talker has ceased: more than the jitter buffer holds.
const MAX_BACKLOG: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Idle,
    /// The telephone has asked before the radio has connected.
    Wanted(TxPriority),
    Asked {
        since: Instant,
    },
    Queued,
    Talking,
    /// The telephone has ceased, and its last words are on their way through the card.
    Draining {
        since: Instant,
        last_speech: Instant,
    },
}

pub(super) struct Floor {
    state: State,
    /// The radio has been told to stop transmitting, and has not said that it has. The telephone
    /// may be asking again meanwhile.
    ceasing: bool,
    other_talks: bool,
    permitted: bool,
}

impl Floor {
    pub fn new(permitted: bool) -> Self {
        Self { state: State::Idle, ceasing: false, other_talks: false, permitted }
    }

    pub fn is_granted(&self) -> bool {
        matches!(self.state, State::Talking | State::Draining { .. })
    }

    pub fn is_keyed(&self) -> bool {
        self.is_granted() || self.ceasing
    }

    /// The call's set-up has asked for the floor.
    pub fn expect_grant(&mut self, now: Instant) {
        self.state = State::Asked { since: now };
    }

    /// What a telephone that joins now is told, and whether it may ask.
    pub fn opening(&self) -> (TxGrant, bool) {
        let grant = match self.state {
            State::Asked { .. } => TxGrant::Queued,
            _ if self.other_talks => TxGrant::GrantedToOther,
            _ => TxGrant::NotGranted,
        };
        (grant, self.permitted)
    }
}

impl Adapter {
    pub(super) fn tx_indication(&mut self, tx: &TxIndication) {
        match (tx.condition, self.state()) {
            (TxCondition::Ceased, _) => self.give_up_floor(),
            (TxCondition::Request, State::Talking | State::Draining { .. }) => {
                self.enter(State::Talking);
                self.report(TxStatus::Granted, true);
            }
            (TxCondition::Request, _) => {
                self.enter(State::Wanted(tx.priority));
                self.demand_if_wanted();
            }
        }
    }

    pub(super) fn demand_if_wanted(&mut self) {
        let instance =
            self.radio_call.as_ref().filter(|call| call.connected).and_then(|call| call.instance);
        if let (State::Wanted(priority), Some(instance)) = (self.state(), instance) {
            self.dialogue.send(Command::Demand(instance, priority));
            self.enter(State::Asked { since: self.now });
        }
    }

    pub(super) fn demand_failed(&mut self) {
        if matches!(self.state(), State::Asked { .. }) {
            self.enter(State::Idle);
            self.report(TxStatus::NotGranted, true);
        }
    }

    pub(super) fn give_up_floor(&mut self) {
        match self.state() {
            State::Talking => {
                self.enter(State::Draining { since: self.now, last_speech: self.now });
            }
            State::Asked { .. } | State::Queued => self.cease(),
            State::Wanted(_) => self.enter(State::Idle),
            State::Idle | State::Draining { .. } => {}
        }
    }

    /// A radio that will not stop transmitting must leave the call.
    pub(super) fn cease_answered(&mut self, instance: Instance, accepted: bool) {
        let call = self.radio_call.as_mut().filter(|call| call.instance == Some(instance));
        if call.is_some_and(|call| std::mem::take(&mut call.floor.ceasing)) && !accepted {
            tracing::warn!("the radio refuses to stop transmitting, so its call is ended");
            self.abort(Cause::UNKNOWN);
        }
    }

    pub(super) fn floor_event(&mut self, event: FloorEvent, permitted: Option<bool>) {
        let Some(call) = self.radio_call.as_mut().filter(|call| call.mode == Mode::Simplex) else {
            return;
        };
        let floor = &mut call.floor;
        let was = floor.state;
        let has_asked = matches!(was, State::Asked { .. } | State::Queued);
        let unless_waiting = if has_asked { was } else { State::Idle };
        let (state, status) = match event {
            FloorEvent::Grant(TxGrant::Granted) if floor.is_keyed() => return,
            FloorEvent::Grant(TxGrant::Granted) => (State::Talking, TxStatus::Granted),
            FloorEvent::Grant(TxGrant::Queued) => (State::Queued, TxStatus::Queued),
            FloorEvent::Grant(TxGrant::NotGranted) => (State::Idle, TxStatus::NotGranted),
            FloorEvent::Grant(TxGrant::GrantedToOther) => {
                (if was == State::Queued { was } else { State::Idle }, TxStatus::GrantedToOther)
            }
            FloorEvent::Interrupted { for_other: true } => (State::Idle, TxStatus::Interrupt),
            FloorEvent::Interrupted { for_other: false } | FloorEvent::Ceased => {
                (unless_waiting, TxStatus::Ceased)
            }
            FloorEvent::Wait => (State::Idle, TxStatus::Withdrawn),
            FloorEvent::Continue => (unless_waiting, TxStatus::Ceased),
        };
        (floor.state, floor.ceasing) = (state, false);
        floor.permitted = permitted.unwrap_or(floor.permitted);
        floor.other_talks = match status {
            TxStatus::Queued | TxStatus::NotGranted => floor.other_talks,
            _ => matches!(status, TxStatus::GrantedToOther | TxStatus::Interrupt),
        };

        let is_attended = self.leg.as_ref().is_some_and(|leg| leg.stage == Stage::Answered);
        match state {
            State::Talking | State::Queued if !is_attended => self.cease(),
            _ => self.report(status, has_asked && state != was && status != TxStatus::Withdrawn),
        }
        // The network may give the floor back to the talker from before the pause, who has stopped.
        if event == FloorEvent::Continue && state == State::Idle {
            self.cease();
        }
        self.leave_if_done();
    }

    pub(super) fn floor_timeout(&mut self, has_speech: bool) {
        let (now, tail) = (self.now, self.settings.tail_ms.get());
        match self.state() {
            State::Asked { since } if now >= since + DEMAND => {
                self.cease();
                self.report(TxStatus::NotGranted, true);
            }
            State::Draining { since, .. } if has_speech && now < since + MAX_BACKLOG => {
                self.enter(State::Draining { since, last_speech: now });
            }
            State::Draining { last_speech, .. } if now >= last_speech + tail => {
                self.cease();
                self.leave_if_done();
            }
            _ => {}
        }
    }

    /// Ends any turn at once, in a call that we are about to forget.
    pub(super) fn end_turn(&mut self) {
        if self.radio_call.as_ref().is_some_and(|call| call.floor.is_granted()) {
            self.cease();
        }
    }

    /// Ends the turn, or takes back the demand.
    fn cease(&mut self) {
        let Some(RadioCall { instance, floor, .. }) = &mut self.radio_call else { return };
        (floor.ceasing, floor.state) = (floor.is_keyed(), State::Idle);
        if let Some(instance) = *instance {
            self.dialogue.send(Command::Cease(instance));
        }
    }

    fn report(&mut self, status: TxStatus, is_answer: bool) {
        let permitted = self.radio_call.as_ref().is_some_and(|call| call.floor.permitted);
        match is_answer {
            _ if self.leg.as_ref().is_some_and(Leg::is_waiting) => {}
            true => self.tell(TxResponse::new(status, permitted)),
            false => self.tell(TxRequest::new(status, permitted)),
        }
    }

    fn state(&self) -> State {
        self.radio_call.as_ref().map_or(State::Idle, |call| call.floor.state)
    }

    fn enter(&mut self, state: State) {
        if let Some(call) = &mut self.radio_call {
            call.floor.state = state;
        }
    }
}

//! The served user's radio (§5.4.1).

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::{
    CallIdentifier, Change, HeldCall, InterrogationFailure, InvocationFailure, MAX_HELD, Outcome,
    Pdu, RetrievalFailure, Timers,
};

/// How often a request is sent before the user hears that it failed. The standard sets no limit.
const ATTEMPTS: u8 = 3;

/// A change of location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    /// Within one SwMI.
    Roaming,
    /// Into another.
    Migration,
}

/// Why a request was not even sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UserError {
    /// The call is on hold, or about to be.
    #[error("the call is already on hold")]
    AlreadyHeld,
    /// Too many calls are.
    #[error("no more calls can be put on hold")]
    TooMany,
    /// The call is not on hold.
    #[error("the call is not on hold")]
    NotHeld,
    /// An earlier request to retrieve it is unanswered.
    #[error("the call is already being retrieved")]
    AlreadyRetrieving,
}

/// What a [`ServedUser`] sends, and what it tells its user (§4.2).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UserOutput {
    /// To the SwMI: in a call's U-INFO, or with no call in U-FACILITY.
    Send(Option<CallIdentifier>, Pdu),
    /// The call is on hold.
    Held(CallIdentifier),
    /// It is not, for this cause or for want of an answer.
    NotHeld(CallIdentifier, Option<InvocationFailure>),
    /// The call is back.
    Retrieved(CallIdentifier),
    /// It is not, for this cause or for want of an answer. It stays on hold unless `Lost` follows.
    NotRetrieved(CallIdentifier, Option<RetrievalFailure>),
    /// These calls have new identifiers, all at once.
    Renamed(Vec<Change>),
    /// The held call is gone.
    Lost(CallIdentifier),
    /// The calls that the SwMI holds for the user.
    Interrogated(Result<Vec<HeldCall>, InterrogationFailure>),
}

/// The states of §5.3.1.1. An idle call has none.
#[derive(Clone, Copy, Debug)]
enum State {
    Invoked { until: Instant, sent: u8 },
    OnHold,
    RetrieveRequested { until: Instant, sent: u8 },
    RetrieveToBeReattempted { until: Instant, sent: u8 },
    LocationChange { until: Instant, how: Move, retrieval: Retrieval },
}

/// How far a retrieval has come while the call's identifier is in doubt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Retrieval {
    Unwanted,
    ToBeRequested,
    Requested,
}

impl State {
    fn deadline(self) -> Option<Instant> {
        match self {
            Self::OnHold => None,
            Self::Invoked { until, .. }
            | Self::RetrieveRequested { until, .. }
            | Self::RetrieveToBeReattempted { until, .. }
            | Self::LocationChange { until, .. } => Some(until),
        }
    }

    fn retrieval(self) -> Retrieval {
        match self {
            Self::Invoked { .. } | Self::OnHold => Retrieval::Unwanted,
            Self::RetrieveRequested { .. } => Retrieval::Requested,
            Self::RetrieveToBeReattempted { .. } => Retrieval::ToBeRequested,
            Self::LocationChange { retrieval, .. } => retrieval,
        }
    }
}

/// Call Hold in one radio. Call [`ServedUser::poll_output`] until it is empty after each input.
#[derive(Debug, Default)]
pub struct ServedUser {
    timers: Timers,
    calls: BTreeMap<CallIdentifier, State>,
    outputs: VecDeque<UserOutput>,
}

impl ServedUser {
    /// With no call on hold.
    pub fn new(timers: Timers) -> Self {
        Self { timers, ..Self::default() }
    }

    /// The INVOKE request: asks to hold a call.
    pub fn invoke(&mut self, now: Instant, call: CallIdentifier) -> Result<(), UserError> {
        if self.calls.contains_key(&call) {
            return Err(UserError::AlreadyHeld);
        }
        // One more than can be held, so that it is the SwMI that enforces the limit.
        if self.calls.len() > MAX_HELD {
            return Err(UserError::TooMany);
        }
        self.send_invoke(now, call, 0);
        Ok(())
    }

    /// The RETRIEVE request: asks for a held call back.
    pub fn retrieve(&mut self, now: Instant, call: CallIdentifier) -> Result<(), UserError> {
        match self.calls.get_mut(&call) {
            None | Some(State::Invoked { .. }) => return Err(UserError::NotHeld),
            Some(State::OnHold | State::RetrieveToBeReattempted { .. }) => {
                self.send_retrieve(now, call, 0);
            }
            // A migration always changes the identifier, so the request waits for the new one.
            Some(State::LocationChange { how, retrieval: step @ Retrieval::Unwanted, .. }) => {
                *step = Retrieval::ToBeRequested;
                if *how == Move::Roaming {
                    *step = Retrieval::Requested;
                    self.outputs.push_back(UserOutput::Send(Some(call), Pdu::Retrieve));
                }
            }
            Some(_) => return Err(UserError::AlreadyRetrieving),
        }
        Ok(())
    }

    /// The INTERROGATE request: asks which calls are on hold.
    pub fn interrogate(&mut self) {
        self.outputs.push_back(UserOutput::Send(None, Pdu::Interrogate));
    }

    /// The radio has registered elsewhere.
    pub fn moved(&mut self, now: Instant, how: Move) {
        for state in self.calls.values_mut() {
            let how = match *state {
                State::Invoked { .. } => continue,
                // Roaming within the new SwMI does not make the old identifier good again.
                State::LocationChange { how: Move::Migration, .. } => Move::Migration,
                _ => how,
            };
            let wait = match how {
                Move::Roaming => self.timers.roaming_change,
                Move::Migration => self.timers.migration_change,
            };
            *state = State::LocationChange { until: now + wait, how, retrieval: state.retrieval() };
        }
    }

    /// Basic call control has cleared a call, from either end.
    pub fn cleared(&mut self, call: CallIdentifier) {
        self.calls.remove(&call);
    }

    /// The SwMI has answered with the generic reject of EN 300 392-9: it does not know the
    /// service, or cannot move held calls (§5.4.1.2.1, §5.4.1.2.2).
    pub fn handle_reject(&mut self, call: CallIdentifier) {
        self.outputs.extend(self.calls.remove(&call).map(|state| match state {
            State::Invoked { .. } => UserOutput::NotHeld(call, Some(InvocationFailure::Rejected)),
            _ => UserOutput::Lost(call),
        }));
    }

    /// A PDU from the SwMI, with the call whose signalling carried it. One that nothing waits for
    /// is ignored.
    pub fn handle_pdu(&mut self, now: Instant, call: Option<CallIdentifier>, pdu: Pdu) {
        match (pdu, call) {
            (Pdu::InvokeAck { outcome }, Some(call)) => self.invoke_answered(call, outcome),
            (Pdu::RetrieveAck { outcome }, Some(call)) => {
                self.retrieve_answered(now, call, outcome)
            }
            (Pdu::LocationChange { changed, lost }, _) => self.relocated(now, changed, &lost),
            (Pdu::InterrogateAck { outcome, calls }, _) => {
                self.outputs.push_back(UserOutput::Interrogated(match outcome {
                    Outcome::Successful => Ok(calls),
                    Outcome::Unsuccessful(cause) => Err(cause),
                }));
            }
            _ => {}
        }
    }

    /// Acts on the timers that have expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        let is_due = |state: &State| state.deadline().is_some_and(|deadline| deadline <= now);
        let due: Vec<_> = self.calls.extract_if(.., |_, state| is_due(state)).collect();
        for (call, state) in due {
            match state {
                State::Invoked { sent: ATTEMPTS.., .. } => {
                    self.outputs.push_back(UserOutput::NotHeld(call, None));
                }
                State::Invoked { sent, .. } => self.send_invoke(now, call, sent),
                State::RetrieveRequested { sent: ATTEMPTS.., .. } => {
                    self.calls.insert(call, State::OnHold);
                    self.outputs.push_back(UserOutput::NotRetrieved(call, None));
                }
                State::RetrieveRequested { sent, .. }
                | State::RetrieveToBeReattempted { sent, .. } => {
                    self.send_retrieve(now, call, sent)
                }
                State::LocationChange { how: Move::Migration, .. } => {
                    self.outputs.push_back(UserOutput::Lost(call));
                }
                State::LocationChange { .. } | State::OnHold => self.resume(now, call, state),
            }
        }
    }

    /// When [`ServedUser::handle_timeout`] is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.calls.values().filter_map(|state| state.deadline()).min()
    }

    /// The next thing to send or to tell.
    pub fn poll_output(&mut self) -> Option<UserOutput> {
        self.outputs.pop_front()
    }

    fn send_invoke(&mut self, now: Instant, call: CallIdentifier, sent: u8) {
        let until = now + self.timers.invocation;
        self.calls.insert(call, State::Invoked { until, sent: sent + 1 });
        self.outputs.push_back(UserOutput::Send(Some(call), Pdu::Invoke));
    }

    fn send_retrieve(&mut self, now: Instant, call: CallIdentifier, sent: u8) {
        let until = now + self.timers.retrieval;
        self.calls.insert(call, State::RetrieveRequested { until, sent: sent + 1 });
        self.outputs.push_back(UserOutput::Send(Some(call), Pdu::Retrieve));
    }

    /// The call's identifier is settled, so a retrieval that was under way starts again.
    fn resume(&mut self, now: Instant, call: CallIdentifier, before: State) {
        self.calls.insert(call, State::OnHold);
        if before.retrieval() != Retrieval::Unwanted {
            self.send_retrieve(now, call, 0);
        }
    }

    fn invoke_answered(&mut self, call: CallIdentifier, outcome: Outcome<InvocationFailure>) {
        let Some(state @ State::Invoked { .. }) = self.calls.get_mut(&call) else { return };
        *state = State::OnHold;
        self.outputs.push_back(match outcome {
            Outcome::Successful => UserOutput::Held(call),
            Outcome::Unsuccessful(cause) => {
                self.calls.remove(&call);
                UserOutput::NotHeld(call, Some(cause))
            }
        });
    }

    fn retrieve_answered(
        &mut self,
        now: Instant,
        call: CallIdentifier,
        outcome: Outcome<RetrievalFailure>,
    ) {
        let sent = match self.calls.get(&call) {
            Some(&State::RetrieveRequested { sent, .. }) => sent,
            Some(State::LocationChange { retrieval: Retrieval::Requested, .. }) => 1,
            _ => return,
        };
        self.calls.remove(&call);
        match outcome {
            Outcome::Successful => self.outputs.push_back(UserOutput::Retrieved(call)),
            // As after a migration, only a LOCATION CHANGE can save the call now.
            Outcome::Unsuccessful(RetrievalFailure::IdentifierChanged) => {
                let (until, how) = (now + self.timers.migration_change, Move::Migration);
                let retrieval = Retrieval::ToBeRequested;
                self.calls.insert(call, State::LocationChange { until, how, retrieval });
            }
            Outcome::Unsuccessful(cause) => {
                self.outputs.push_back(UserOutput::NotRetrieved(call, Some(cause)));
                if !cause.is_temporary() {
                    self.outputs.push_back(UserOutput::Lost(call));
                } else if sent < ATTEMPTS {
                    let until = now + self.timers.repeat;
                    self.calls.insert(call, State::RetrieveToBeReattempted { until, sent });
                } else {
                    self.calls.insert(call, State::OnHold);
                }
            }
        }
    }

    fn relocated(&mut self, now: Instant, changed: Vec<Change>, lost: &[CallIdentifier]) {
        for &call in lost {
            self.outputs.extend(self.calls.remove(&call).map(|_| UserOutput::Lost(call)));
        }
        // All leave before any returns, since one call's new identifier may be another's old one.
        let take = |change: Change| Some((change, self.calls.remove(&change.old)?));
        let (changes, states): (Vec<_>, Vec<_>) = changed.into_iter().filter_map(take).unzip();
        if !changes.is_empty() {
            self.outputs.push_back(UserOutput::Renamed(changes.clone()));
        }
        for (change, state) in changes.into_iter().zip(states) {
            self.resume(now, change.new, state);
        }
    }
}

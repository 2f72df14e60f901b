//! The served user SwMI: invocation, retrieval and interrogation (§5.4.2).

use std::collections::VecDeque;
use std::time::Duration;

use super::location::Relocation;
use super::{
    AffectedUser, CallIdentifier, Change, HeldCall, InterrogationFailure, InvocationFailure,
    MAX_HELD, Outcome, Pdu, RetrievalFailure, Timers,
};

/// What the affected user is told (§4.2.1 to §4.2.3, §5.4.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inform {
    /// INFORM 1: the affected user's call is on hold.
    Held,
    /// INFORM 2: it has been retrieved.
    Retrieved,
    /// INFORM 3: it did not survive the served user's move. Basic call control must clear it.
    Lost,
}

/// Whether basic call control could connect a held call again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resources {
    /// It could.
    Available,
    /// No traffic channel is free.
    Congested,
    /// Not now, for another reason.
    NotNow,
    /// Never. Basic call control must clear the call.
    Never,
}

/// What a [`Swmi`] sends, and to whom.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SwmiOutput {
    /// To the served user: in a call's signalling, or with no call in D-FACILITY.
    ToUser(Option<CallIdentifier>, Pdu),
    /// To the other SwMI of a migration, about the call that has this identifier in the old one.
    ToSwmi(CallIdentifier, Pdu),
    /// To the call's other party.
    ToAffected(CallIdentifier, Inform),
}

/// Call Hold in the network, for one served user. Call [`Swmi::poll_output`] until it is empty
/// after each input.
#[derive(Debug)]
pub struct Swmi {
    pub(super) limit: usize,
    pub(super) location_change: Duration,
    pub(super) held: Vec<HeldCall>,
    /// What the last location change renamed, to recognise a request that crossed it.
    pub(super) renamed: Vec<Change>,
    /// The held calls that were cleared last, to tell them from unknown ones (table 24, note 2).
    cleared: VecDeque<CallIdentifier>,
    pub(super) relocation: Option<Relocation>,
    pub(super) outputs: VecDeque<SwmiOutput>,
}

impl Swmi {
    /// For a user who may hold `limit` calls, up to [`MAX_HELD`]. 0 is not subscribed.
    pub fn new(limit: usize, timers: Timers) -> Self {
        Self {
            limit: limit.min(MAX_HELD),
            location_change: timers.location_change,
            held: Vec::new(),
            renamed: Vec::new(),
            cleared: VecDeque::new(),
            relocation: None,
            outputs: VecDeque::new(),
        }
    }

    /// The calls on hold.
    pub fn held(&self) -> &[HeldCall] {
        &self.held
    }

    /// An INVOKE has come. Only an established individual call has an `affected_user`.
    pub fn handle_invoke(&mut self, call: CallIdentifier, affected_user: Option<AffectedUser>) {
        let outcome = match affected_user {
            _ if self.limit == 0 => Outcome::Unsuccessful(InvocationFailure::NotSubscribed),
            // The first answer was lost, and the radio has asked again.
            _ if self.holds(call) => Outcome::Successful,
            None => Outcome::Unsuccessful(InvocationFailure::Rejected),
            Some(_) if self.held.len() >= self.limit => {
                Outcome::Unsuccessful(InvocationFailure::LimitReached)
            }
            Some(affected_user) => {
                self.held.push(HeldCall { call, affected_user });
                self.cleared.retain(|&cleared| cleared != call);
                self.outputs.push_back(SwmiOutput::ToAffected(call, Inform::Held));
                Outcome::Successful
            }
        };
        self.outputs.push_back(SwmiOutput::ToUser(Some(call), Pdu::InvokeAck { outcome }));
    }

    /// A RETRIEVE has come.
    pub fn handle_retrieve(&mut self, call: CallIdentifier, resources: Resources) {
        let renamed = self.renamed.iter().find(|c| c.old == call && self.holds(c.new)).copied();
        let failure = match resources {
            _ if self.is_moving(call) => Some(RetrievalFailure::RejectedForNow),
            _ if !self.holds(call) => Some(match renamed {
                Some(_) => RetrievalFailure::IdentifierChanged,
                None if self.cleared.contains(&call) => RetrievalFailure::AlreadyCleared,
                None => RetrievalFailure::UnknownCall,
            }),
            Resources::Congested => Some(RetrievalFailure::Congestion),
            Resources::NotNow => Some(RetrievalFailure::RejectedForNow),
            Resources::Never => {
                self.cleared(call);
                Some(RetrievalFailure::Rejected)
            }
            Resources::Available => {
                self.held.retain(|held| held.call != call);
                self.outputs.push_back(SwmiOutput::ToAffected(call, Inform::Retrieved));
                None
            }
        };
        let outcome = failure.map_or(Outcome::Successful, Outcome::Unsuccessful);
        self.outputs.push_back(SwmiOutput::ToUser(Some(call), Pdu::RetrieveAck { outcome }));
        if let (Some(RetrievalFailure::IdentifierChanged), Some(change)) = (failure, renamed) {
            let update = Pdu::LocationChange { changed: vec![change], lost: Vec::new() };
            self.outputs.push_back(SwmiOutput::ToUser(None, update));
        }
    }

    /// An INTERROGATE has come.
    pub fn handle_interrogate(&mut self) {
        let (outcome, calls) = match self.limit {
            0 => (Outcome::Unsuccessful(InterrogationFailure::NotSubscribed), Vec::new()),
            _ => (Outcome::Successful, self.held.clone()),
        };
        self.outputs.push_back(SwmiOutput::ToUser(None, Pdu::InterrogateAck { outcome, calls }));
    }

    /// Basic call control has cleared a call, from either end.
    pub fn cleared(&mut self, call: CallIdentifier) {
        if self.holds(call) {
            self.held.retain(|held| held.call != call);
            self.cleared.truncate(MAX_HELD - 1);
            self.cleared.push_front(call);
        }
        self.relocated(call, None);
    }

    /// The next thing to send.
    pub fn poll_output(&mut self) -> Option<SwmiOutput> {
        self.outputs.pop_front()
    }

    pub(super) fn holds(&self, call: CallIdentifier) -> bool {
        self.held.iter().any(|held| held.call == call)
    }
}

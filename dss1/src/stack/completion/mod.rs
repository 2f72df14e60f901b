//! Call completion: CCBS (EN 300 359-1) and CCNR (EN 301 065-1).
//!
//! The *requester* made a call that failed, and asks to be told when it is worth making again. The *monitor*
//! watches the called user. At the T reference point either side can be either, and each request has a
//! connection of its own. At S/T the network monitors, and the dummy call reference is used.
//!
//! A request is not kept after its recall has failed (no "retention option"), and cannot be interrogated.

mod monitor;
mod requester;

use std::time::{Duration, Instant};

use super::call::Route;
use super::operations::Origin;
use super::{CallId, Error, Event, Stack};
use crate::q921::link::Terminal;
use crate::q931::{
    CalledNumber, CalledSubaddress, CallingNumber, CallingSubaddress, Cause, ElementId, Elements,
    Message, MessageType,
};
use crate::rose::{Address, CompletionKind, CompletionOperation, Component, InvokeId, Operation};

/// The most offers and requests that a line keeps. It is less than the 128 references of S/T.
const MAX_RECORDS: usize = 96;

/// Names an offer of call completion, or a request for it, on one stack. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CompletionId(u64);

impl std::fmt::Display for CompletionId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// An event of call completion. An identifier first appears with `Offered` or `Requested`, and last with `Ended`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants describe their fields")]
pub enum CompletionEvent {
    /// Our `call` may be completed later: see [`Stack::request_completion`]. Comes before the call's own event.
    Offered { call: CallId },
    /// The peer has accepted our request.
    Accepted,
    /// The user whom we wait for is free. Call with [`Setup::completing`](super::Setup::completing),
    /// or [`Stack::set_completion_busy`].
    Free,
    /// The peer asks us to watch the `called` user. Answer with [`Stack::accept_completion`] or
    /// [`Stack::refuse_completion`].
    #[non_exhaustive]
    Requested { kind: CompletionKind, called: Box<Address>, calling: Option<Box<Address>> },
    /// The peer's caller is busy, and will not call for now.
    Suspended,
    /// The caller is free again. Use [`Stack::completion_free`] once more when the called user is free too.
    Resumed,
    /// The incoming `call` completes the request. Comes before its [`Event::Incoming`].
    Recalled { call: CallId },
    /// The offer or request is over.
    Ended(CompletionEnd),
}

/// Why an offer or a request is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CompletionEnd {
    /// The new call has reached the called user.
    Completed,
    /// The new call has failed.
    CallFailed,
    /// The monitor has refused.
    Refused {
        /// Asking again later will not help.
        long_term: bool,
    },
    /// Either side has withdrawn, or the line has failed.
    Cancelled,
    /// A timer has run out.
    Expired,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Requester,
    Monitor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Offered,
    /// With the invocation that awaits its answer.
    Requested(InvokeId),
    Watching,
    /// The monitor at S/T has asked whether the caller is free.
    Polling(InvokeId),
    /// The requester has been told to call.
    Free,
    Recalling,
}

/// How the two sides know which request is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Handle {
    /// At T, by the connection, once there is one.
    Connection(Option<CallId>),
    /// At S/T, until the request is accepted.
    Linkage(u8),
    /// At S/T, from then on.
    Reference(u8),
}

/// What is remembered of the failed call.
#[derive(Clone, Debug)]
struct Parties {
    called: Address,
    calling: Option<Address>,
    elements: Elements,
}

impl Parties {
    /// From a SETUP's elements, with a further Called party number for each INFORMATION.
    fn of(setup: &Elements) -> Option<Self> {
        let mut number = setup.get::<CalledNumber>()?.0;
        number.digits = setup.all::<CalledNumber>().map(|part| part.0.digits).collect();
        let called = Address { number, subaddress: setup.get::<CalledSubaddress>().map(|it| it.0) };
        let calling = setup.get::<CallingNumber>().filter(|it| !it.0.digits.is_empty());
        let calling = calling.map(|it| Address {
            number: it.0,
            subaddress: setup.get::<CallingSubaddress>().map(|it| it.0),
        });
        let mut elements = Elements::new();
        for id in [
            ElementId::BEARER_CAPABILITY,
            ElementId::LOW_LAYER_COMPATIBILITY,
            ElementId::HIGH_LAYER_COMPATIBILITY,
        ] {
            setup
                .iter()
                .filter(|raw| raw.is(id))
                .take(1)
                .for_each(|raw| elements.push_raw(id, raw.contents));
        }
        Some(Self { called, calling, elements })
    }
}

#[derive(Debug)]
pub(super) struct Record {
    id: CompletionId,
    role: Role,
    phase: Phase,
    handle: Handle,
    /// The terminal that made the failed call.
    terminal: Terminal,
    kind: CompletionKind,
    parties: Parties,
    /// The failed call while it lasts, and later the new one.
    call: Option<CallId>,
    /// The caller is busy.
    busy: bool,
    /// The peer has been told so, or has told us.
    suspended: bool,
    /// The timer of the phase.
    deadline: Option<Instant>,
    /// The end of the service's duration.
    expiry: Option<Instant>,
}

impl Record {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline.into_iter().chain(self.expiry).min()
    }

    /// An offer of ours has no identifier that the owner knows.
    fn is_known_to_owner(&self) -> bool {
        (self.role, self.phase) != (Role::Monitor, Phase::Offered)
    }
}

impl Stack {
    /// Drops an offer, or withdraws a request, in either role. [`CompletionEvent::Ended`] follows.
    pub fn cancel_completion(&mut self, now: Instant, id: CompletionId) -> Result<(), Error> {
        let at = self.record(now, id, |_| true)?;
        self.end_completion(now, at, CompletionEnd::Cancelled);
        Ok(())
    }

    /// The first step of every command: finds its record, whose state must allow the command.
    fn record(
        &mut self,
        now: Instant,
        id: CompletionId,
        fit: impl Fn(&Record) -> bool,
    ) -> Result<usize, Error> {
        self.now = Some(now);
        self.completions
            .iter()
            .position(|record| record.id == id && fit(record))
            .ok_or(Error::NotAvailable)
    }

    fn add_record(
        &mut self,
        role: Role,
        handle: Handle,
        parties: Parties,
        call: Option<CallId>,
    ) -> Option<usize> {
        if self.completions.len() >= MAX_RECORDS {
            self.link.counters.overflows += 1;
            // The oldest unused offer makes room for a new offer or request.
            let oldest =
                self.completions.iter().position(|record| record.phase == Phase::Offered)?;
            self.forget_completion(oldest, CompletionEnd::Expired);
        }
        self.last_id += 1;
        let failed_call = self.calls.iter().find(|it| Some(it.id) == call);
        self.completions.push(Record {
            id: CompletionId(self.last_id),
            role,
            phase: Phase::Offered,
            handle,
            terminal: failed_call.and_then(|call| call.terminal),
            kind: CompletionKind::Busy,
            parties,
            call,
            busy: false,
            suspended: false,
            deadline: None,
            expiry: None,
        });
        Some(self.completions.len() - 1)
    }

    fn find_record(&self, role: Role, handle: Handle) -> Option<usize> {
        self.completions.iter().position(|record| record.role == role && record.handle == handle)
    }

    /// The record whose connection a component came on.
    fn find_record_at_t(&self, role: Role, origin: Origin) -> Option<usize> {
        self.find_record(role, Handle::Connection(Some(self.calls[origin.index?].id)))
    }

    fn enter_phase(&mut self, now: Instant, at: usize, phase: Phase, timer: Option<Duration>) {
        let record = &mut self.completions[at];
        record.phase = phase;
        record.deadline = timer.map(|timer| now + timer);
        if phase == Phase::Watching {
            let timers = &self.config.timers;
            record.expiry.get_or_insert(
                now + if record.kind == CompletionKind::Busy {
                    timers.t_ccbs
                } else {
                    timers.t_ccnr
                },
            );
        }
    }

    fn report(&mut self, at: usize, event: CompletionEvent) {
        self.events.push_back(Event::Completion { id: self.completions[at].id, event });
    }

    fn connection_of(&self, at: usize) -> Option<usize> {
        let Handle::Connection(Some(connection)) = self.completions[at].handle else { return None };
        self.index_of(connection).ok()
    }

    fn send_component(&mut self, now: Instant, at: usize, component: Component) {
        match (self.completions[at].handle, self.connection_of(at)) {
            (Handle::Connection(_), Some(index)) => {
                self.send_on(now, index, MessageType::FACILITY, &component.into())
            }
            (Handle::Connection(_), None) => {}
            _ => {
                let route = Route::dummy(self.completions[at].terminal);
                self.send(now, route, MessageType::FACILITY, &component.into())
            }
        }
    }

    fn send_operation(
        &mut self,
        now: Instant,
        at: usize,
        operation: CompletionOperation,
    ) -> InvokeId {
        let id = self.new_invoke_id();
        self.send_component(
            now,
            at,
            Component::Invoke { id, operation: Operation::Completion(operation) },
        );
        id
    }

    /// Ends a record, and tells the peer.
    fn end_completion(&mut self, now: Instant, at: usize, end: CompletionEnd) {
        match self.completions[at].role {
            Role::Requester => self.withdraw_request(now, at, end),
            Role::Monitor => self.stop_monitoring(now, at, end),
        }
        if let Some(index) = self.connection_of(at) {
            self.start_clearing(now, index, Cause::NORMAL_UNSPECIFIED, Elements::new());
        }
        self.forget_completion(at, end);
    }

    /// The one place where a record ends.
    fn forget_completion(&mut self, at: usize, end: CompletionEnd) {
        if self.completions[at].is_known_to_owner() {
            self.report(at, CompletionEvent::Ended(end));
        }
        self.completions.remove(at);
    }

    /// The peer has ended a request. Once the new call is under way, that counts as completion.
    fn handle_peer_ending(&mut self, at: usize) {
        let recalling = self.completions[at].phase == Phase::Recalling;
        self.forget_completion(
            at,
            if recalling { CompletionEnd::Completed } else { CompletionEnd::Cancelled },
        );
    }

    pub(super) fn handle_completion_invoke(
        &mut self,
        now: Instant,
        origin: Origin,
        id: InvokeId,
        operation: CompletionOperation,
        message: &Message,
    ) {
        use CompletionOperation::{Call, Deactivate, Request, TCall, TRequest, TResume, TSuspend};
        match operation {
            Request { .. }
            | Deactivate { .. }
            | Call { .. }
            | TRequest { .. }
            | TSuspend
            | TResume
            | TCall => {
                self.handle_as_monitor(now, origin, id, operation, message);
            }
            _ => self.handle_as_requester(now, origin, id, operation),
        }
    }

    pub(super) fn handle_completion_answer(
        &mut self,
        now: Instant,
        origin: Origin,
        answer: &Component,
    ) {
        let (Component::ReturnResult { id, .. }
        | Component::ReturnError { id, .. }
        | Component::Reject { id: Some(id), .. }) = *answer
        else {
            return;
        };
        let find = |role, phase| {
            self.completions.iter().position(|record| (record.role, record.phase) == (role, phase))
        };
        if let Some(at) = find(Role::Requester, Phase::Requested(id)) {
            self.handle_request_answer(now, at, origin, answer);
        } else if let Some(at) = find(Role::Monitor, Phase::Polling(id)) {
            self.handle_caller_status(now, at, answer);
        } else {
            self.handle_late_acceptance(now, origin, answer);
        }
    }

    /// A call has been alerted or answered.
    pub(super) fn completion_call_delivered(&mut self, now: Instant, call: CallId) {
        if let Some(at) = self
            .completions
            .iter()
            .position(|it| it.call == Some(call) && it.phase == Phase::Recalling)
        {
            self.end_completion(now, at, CompletionEnd::Completed);
        }
    }

    /// A call or a connection has ended. What has to be sent for it is sent on a timer that expires at once,
    /// so that this can be called from anywhere.
    pub(super) fn completion_call_finished(&mut self, call: CallId) {
        for at in (0..self.completions.len()).rev() {
            let record = &mut self.completions[at];
            if record.handle == Handle::Connection(Some(call)) {
                self.handle_peer_ending(at);
            } else if record.call.take_if(|held| *held == call).is_some() {
                match record.phase {
                    Phase::Offered => {
                        record.deadline = self.now.map(|now| now + self.config.timers.t_retention)
                    }
                    Phase::Recalling => record.deadline = self.now,
                    _ => {}
                }
            }
        }
    }

    pub(super) fn expire_completions(&mut self, now: Instant) {
        for at in (0..self.completions.len()).rev() {
            let record = &self.completions[at];
            if record.deadline().is_none_or(|deadline| deadline > now) {
                continue;
            }
            let in_service = record.expiry.is_some_and(|expiry| expiry > now);
            match record.phase {
                Phase::Watching if in_service => self.poll_caller(now, at),
                Phase::Recalling => self.end_completion(now, at, CompletionEnd::CallFailed),
                _ => self.end_completion(now, at, CompletionEnd::Expired),
            }
        }
    }
}

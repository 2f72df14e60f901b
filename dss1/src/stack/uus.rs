//! User-to-user signalling, service 3 (EN 300 286-1 §9.3): USER INFORMATION during an active call.
//!
//! We only ever ask for it as "preferred", and a refusal or silence leaves the call alone. Explicit
//! requests for services 1 and 2 are refused.

use std::collections::VecDeque;
use std::time::Instant;

use super::call::State;
use super::operations::{Origin, push_bounded};
use super::{CallId, Error, Event, Side, Signalling, Stack};
use crate::q931::{Cause, CauseElement, CongestionLevel, Elements, Message, MessageType};
use crate::rose::{Code, Component, InvokeId, Operation, Outcome};

/// §9.3.3: the network takes a burst of N messages, and X more for each period of T2-UUS3.
const BURST_N: u8 = 16;
const REPLENISHMENT_X: u8 = 8;
/// The most messages that wait for flow control.
const MAX_WAITING: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Off,
    /// To be requested once the call is active.
    Wanted,
    Requested,
    /// The peer asked in its SETUP, and our CONNECT will accept.
    Offered(InvokeId),
    /// Agreed, for when the call is active.
    Agreed,
    Active,
}

#[derive(Debug, Default)]
pub(super) struct Uus {
    phase: Phase,
    /// Our request. It outlives its timer, so that a late acceptance still counts.
    request: Option<InvokeId>,
    /// T3-UUS3 while requested; T2-UUS3 while active with credit used.
    pub(super) deadline: Option<Instant>,
    used: u8,
    receiver_not_ready: bool,
    waiting: VecDeque<Elements>,
}

impl Stack {
    /// Asks for user-to-user service 3 as soon as the call is active, unless it is agreed or being agreed by then.
    /// [`Event::Uus`] tells the outcome. To ask in the SETUP, see [`Setup::request_uus`](super::Setup::request_uus).
    pub fn request_uus(&mut self, now: Instant, call: CallId) -> Result<(), Error> {
        let allowed = |state: State| !state.is_clearing() && state != State::CallIndependentService;
        let index = self.command(now, call, &Elements::new(), allowed)?;
        if self.config.signalling == Signalling::Qsig {
            return Err(Error::NotAvailable);
        }
        if self.calls[index].uus.phase == Phase::Off {
            self.calls[index].uus.phase = Phase::Wanted;
            if self.calls[index].state == State::Active {
                self.start_uus(now, index);
            }
        }
        Ok(())
    }

    /// Whether user-to-user service 3 is active on a call.
    pub fn is_uus_active(&self, call: CallId) -> bool {
        self.index_of(call).is_ok_and(|index| self.calls[index].uus.phase == Phase::Active)
    }

    pub(super) fn uus_request(&mut self, index: usize) -> Component {
        let id = self.new_invoke_id();
        let uus = &mut self.calls[index].uus;
        (uus.phase, uus.request) = (Phase::Requested, Some(id));
        Component::Invoke {
            id,
            operation: Operation::UserUserService { service: 3, preferred: true },
        }
    }

    /// Adds to our CONNECT the acceptance of a request in the SETUP.
    pub(super) fn accept_uus_in_connect(&mut self, index: usize, elements: &mut Elements) {
        let uus = &mut self.calls[index].uus;
        if let Phase::Offered(id) = uus.phase {
            uus.phase = Phase::Agreed;
            elements.push(Component::ReturnResult { id, outcome: Outcome::Done });
        }
    }

    /// The call has become active.
    pub(super) fn start_uus(&mut self, now: Instant, index: usize) {
        match self.calls[index].uus.phase {
            Phase::Wanted => {
                let request = self.uus_request(index);
                self.calls[index].uus.deadline = Some(now + self.config.timers.t3_uus3);
                self.send_on(now, index, MessageType::FACILITY, &request.into());
            }
            // The answer to a request in the SETUP was due in the CONNECT.
            Phase::Requested if self.calls[index].uus.deadline.is_none() => {
                self.settle_uus(index, false)
            }
            Phase::Agreed => self.settle_uus(index, true),
            _ => {}
        }
    }

    fn settle_uus(&mut self, index: usize, active: bool) {
        let call = &mut self.calls[index];
        call.uus = Uus {
            phase: if active { Phase::Active } else { Phase::Off },
            request: call.uus.request,
            ..Uus::default()
        };
        self.events.push_back(Event::Uus { call: call.id, active });
    }

    fn agree_uus(&mut self, index: usize) {
        let call = &mut self.calls[index];
        match (call.state, call.uus.phase) {
            (_, Phase::Active) => {}
            (State::Active, _) => self.settle_uus(index, true),
            _ => call.uus.phase = Phase::Agreed,
        }
    }

    pub(super) fn handle_uus_request(
        &mut self,
        now: Instant,
        index: usize,
        origin: Origin,
        id: InvokeId,
        service: u8,
    ) {
        let acceptable = service == 3 && self.config.accept_uus;
        let error = if self.config.side == Side::User {
            Code::REJECTED_BY_USER
        } else {
            Code::REJECTED_BY_NETWORK
        };
        let call = &mut self.calls[index];
        match (origin.kind, call.state) {
            (MessageType::SETUP, _) if acceptable => call.uus.phase = Phase::Offered(id),
            (MessageType::SETUP, _) => {
                let refusal = Component::ReturnError { id, error };
                push_bounded(&mut call.pending_for_alerting, refusal, &mut self.link.counters)
            }
            (_, State::Active | State::ConnectRequest) if acceptable => {
                self.reply(now, origin, Component::ReturnResult { id, outcome: Outcome::Done });
                self.agree_uus(index);
            }
            _ => self.reply(now, origin, Component::ReturnError { id, error }),
        }
    }

    pub(super) fn handle_uus_answer(&mut self, index: usize, answer: &Component) {
        let uus = &mut self.calls[index].uus;
        let (id, accepted) = match *answer {
            Component::ReturnResult { id, .. } => (id, true),
            Component::ReturnError { id, .. } | Component::Reject { id: Some(id), .. } => {
                (id, false)
            }
            _ => return,
        };
        if uus.request.take_if(|request| *request == id).is_none() {
            return;
        }
        if accepted {
            self.agree_uus(index);
        } else if uus.phase == Phase::Requested {
            self.settle_uus(index, false);
        }
    }

    /// Some networks refuse a whole SETUP for a Facility element that they do not support. Takes our
    /// request out of it if `cause` may mean that, and tells whether it did.
    pub(super) fn drop_refused_uus(&mut self, index: usize, cause: Cause) -> bool {
        let is_facility_refused = matches!(
            cause,
            Cause::FACILITY_REJECTED
                | Cause::FACILITY_NOT_SUBSCRIBED
                | Cause::FACILITY_NOT_IMPLEMENTED
                | Cause::UNKNOWN_ELEMENT
                | Cause::INVALID_ELEMENT_CONTENTS
        );
        let call = &mut self.calls[index];
        let drops = is_facility_refused && std::mem::take(&mut call.uus_in_setup);
        if drops && call.uus.phase == Phase::Requested {
            self.settle_uus(index, false);
        }
        drops
    }

    /// The peer has said by STATUS that it does not know a message of ours.
    pub(super) fn handle_uus_unknown(&mut self, index: usize, status: &Message) {
        let named =
            status.get::<CauseElement>().and_then(|cause| cause.diagnostics.first().copied());
        let may_mean = |kind: MessageType| named.is_none_or(|named| named == kind.0);
        let uus = &self.calls[index].uus;
        if uus.phase == Phase::Active && uus.used > 0 && may_mean(MessageType::USER_INFORMATION)
            || uus.phase == Phase::Requested
                && uus.deadline.is_some()
                && may_mean(MessageType::FACILITY)
        {
            self.settle_uus(index, false);
        }
    }

    pub(super) fn send_user_information(
        &mut self,
        now: Instant,
        index: usize,
        elements: Elements,
    ) -> Result<(), Error> {
        let uus = &mut self.calls[index].uus;
        if uus.phase != Phase::Active {
            self.send_on(now, index, MessageType::USER_INFORMATION, &elements);
        } else if uus.waiting.len() < MAX_WAITING {
            uus.waiting.push_back(elements);
            self.flush_user_information(now, index);
        } else {
            return Err(Error::Exhausted);
        }
        Ok(())
    }

    fn flush_user_information(&mut self, now: Instant, index: usize) {
        loop {
            let call = &mut self.calls[index];
            let uus = &mut call.uus;
            let may_send =
                call.state == State::Active && uus.used < BURST_N && !uus.receiver_not_ready;
            let Some(elements) = uus.waiting.pop_front_if(|_| may_send) else { return };
            uus.used += 1;
            uus.deadline.get_or_insert(now + self.config.timers.t2_uus3);
            self.send_on(now, index, MessageType::USER_INFORMATION, &elements);
        }
    }

    pub(super) fn handle_congestion_control(
        &mut self,
        now: Instant,
        index: usize,
        message: &Message,
    ) {
        self.calls[index].uus.receiver_not_ready =
            message.get() == Some(CongestionLevel::RECEIVER_NOT_READY);
        self.flush_user_information(now, index);
    }

    pub(super) fn expire_uus(&mut self, now: Instant, index: usize) {
        let uus = &mut self.calls[index].uus;
        if uus.deadline.take_if(|at| *at <= now).is_none() {
            return;
        }
        if uus.phase == Phase::Requested {
            return self.settle_uus(index, false);
        }
        uus.used = uus.used.saturating_sub(REPLENISHMENT_X);
        uus.deadline = (uus.used > 0).then(|| now + self.config.timers.t2_uus3);
        self.flush_user_information(now, index);
    }
}

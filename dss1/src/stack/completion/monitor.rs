//! The peer asks us to watch a user whom it could not reach (EN 300 359-1 §10.2, and the network's part of clause 9).

use std::time::Instant;

use super::{
    CompletionEnd, CompletionEvent, CompletionId, Handle, Origin, Parties, Phase, Record, Role,
};
use crate::q931::{CalledNumber, Cause, Elements, Message, MessageType};
use crate::rose::{
    Code, CompletionKind, CompletionOperation, Component, InvokeId, Operation, Outcome, Retained,
};
use crate::stack::call::State;
use crate::stack::operations::push_bounded;
use crate::{CallId, Error, Side, Signalling, Stack};

const INVALID_LINKAGE: Code = Code::Etsi(359, 1, 20);
const INVALID_REFERENCE: Code = Code::Etsi(359, 1, 21);

fn awaits_answer(record: &Record) -> bool {
    record.role == Role::Monitor && matches!(record.phase, Phase::Requested(_))
}

fn denial(handle: Handle, long_term: bool) -> Code {
    match handle {
        Handle::Connection(_) => Code::Etsi(359, 2, if long_term { 20 } else { 21 }),
        _ => Code::Etsi(359, 1, if long_term { 22 } else { 23 }),
    }
}

impl Stack {
    /// Tells the caller, in the next ALERTING or DISCONNECT, that call completion may be requested.
    /// A user at S/T cannot: there the network offers it, and watches the line by itself.
    pub fn offer_completion(&mut self, now: Instant, call: CallId) -> Result<(), Error> {
        let index = self.command(now, call, &Elements::new(), State::is_called)?;
        let operation = match (self.config.coincident, self.config.side) {
            _ if self.config.signalling == Signalling::Qsig => return Err(Error::NotAvailable),
            (false, _) => CompletionOperation::TAvailable,
            (true, Side::User) => return Err(Error::NotAvailable),
            (true, Side::Network) => {
                let parties = Parties::of(&self.calls[index].setup).ok_or(Error::NotAvailable)?;
                let linkage = self.unused(Handle::Linkage);
                self.add_record(Role::Monitor, Handle::Linkage(linkage), parties, Some(call))
                    .ok_or(Error::Exhausted)?;
                CompletionOperation::CallInfoRetain { linkage }
            }
        };
        // The offer is not read in a RELEASE COMPLETE.
        if self.calls[index].state == State::CallPresent {
            self.proceeding(now, call, Elements::new())?;
        }
        let offer = self.invoke(Operation::Completion(operation));
        push_bounded(&mut self.calls[index].pending_for_alerting, offer, &mut self.link.counters);
        Ok(())
    }

    /// Agrees to watch the user of a [`CompletionEvent::Requested`].
    pub fn accept_completion(&mut self, now: Instant, id: CompletionId) -> Result<(), Error> {
        let at = self.record(now, id, awaits_answer)?;
        let Record { phase: Phase::Requested(id), kind, handle, .. } = self.completions[at] else {
            return Ok(());
        };
        if let Handle::Linkage(linkage) = handle {
            let reference = self.unused(Handle::Reference);
            let outcome = Outcome::CompletionAccepted { kind, specific_recall: true, reference };
            self.completions[at].handle = Handle::Reference(reference);
            self.send_component(now, at, Component::ReturnResult { id, outcome });
            self.send_operation(now, at, CompletionOperation::EraseCallLinkageId { linkage });
        } else {
            let outcome = Outcome::CompletionAcceptedAtT { kind, retention: false };
            self.send_component(now, at, Component::ReturnResult { id, outcome });
        }
        self.enter_phase(now, at, Phase::Watching, None);
        Ok(())
    }

    /// Refuses a [`CompletionEvent::Requested`], for now or for good.
    pub fn refuse_completion(
        &mut self,
        now: Instant,
        id: CompletionId,
        long_term: bool,
    ) -> Result<(), Error> {
        let at = self.record(now, id, awaits_answer)?;
        self.end_completion(now, at, CompletionEnd::Refused { long_term });
        Ok(())
    }

    /// Says that the watched user is free. [`CompletionEvent::Recalled`], `Suspended` or `Ended` follows.
    /// It does nothing while the request is suspended, or the peer has been told already.
    pub fn completion_free(&mut self, now: Instant, id: CompletionId) -> Result<(), Error> {
        let at =
            self.record(now, id, |record| record.role == Role::Monitor && record.expiry.is_some())?;
        match self.completions[at] {
            Record {
                phase: Phase::Watching,
                suspended: false,
                handle: Handle::Reference(_),
                ..
            } => self.poll_caller(now, at),
            Record { phase: Phase::Watching, suspended: false, .. } => {
                self.send_operation(now, at, CompletionOperation::TRemoteUserFree);
                self.enter_phase(now, at, Phase::Free, Some(self.config.timers.t_recall));
            }
            _ => {}
        }
        Ok(())
    }

    /// A linkage or reference that no record has. They are used in rotation, so that a stale one is seldom taken for a new one.
    fn unused(&self, handle: fn(u8) -> Handle) -> u8 {
        let mut values = (0..128).map(|step| ((self.last_id + step) % 128) as u8);
        values
            .find(|&value| self.find_record(Role::Monitor, handle(value)).is_none())
            .expect("there are fewer records")
    }

    fn retained(&self, at: usize) -> Retained {
        let Record { handle, ref parties, .. } = self.completions[at];
        let reference = if let Handle::Reference(reference) = handle { reference } else { 0 };
        Retained {
            specific_recall: true,
            reference,
            called: Some(parties.called.clone()),
            elements: parties.elements.clone(),
        }
    }

    pub(super) fn poll_caller(&mut self, now: Instant, at: usize) {
        let request = Retained { called: None, ..self.retained(at) };
        let id = self.send_operation(now, at, CompletionOperation::StatusRequest(request));
        self.enter_phase(now, at, Phase::Polling(id), Some(self.config.timers.t_ccbs1));
    }

    pub(super) fn handle_caller_status(&mut self, now: Instant, at: usize, answer: &Component) {
        let Component::ReturnResult { outcome: Outcome::CallerStatus { free }, .. } = *answer
        else {
            return;
        };
        let timers = self.config.timers;
        if free && !self.completions[at].suspended {
            self.send_operation(now, at, CompletionOperation::RemoteUserFree(self.retained(at)));
            return self.enter_phase(now, at, Phase::Free, Some(timers.t_recall));
        }
        if !free && !self.completions[at].suspended {
            self.send_operation(now, at, CompletionOperation::BFree(self.retained(at)));
        }
        self.set_suspended(now, at, !free);
        // A busy caller is polled at every expiry of T-CCBS1.
        self.completions[at].deadline = (!free).then(|| now + timers.t_ccbs1);
    }

    fn set_suspended(&mut self, now: Instant, at: usize, suspended: bool) {
        self.enter_phase(now, at, Phase::Watching, None);
        if std::mem::replace(&mut self.completions[at].suspended, suspended) != suspended {
            self.report(
                at,
                if suspended { CompletionEvent::Suspended } else { CompletionEvent::Resumed },
            );
        }
    }

    pub(super) fn stop_monitoring(&mut self, now: Instant, at: usize, end: CompletionEnd) {
        let Record { phase, handle, .. } = self.completions[at];
        if let Phase::Requested(id) = phase {
            let refusal = Component::ReturnError {
                id,
                error: denial(handle, end == CompletionEnd::Refused { long_term: true }),
            };
            match self.connection_of(at) {
                Some(index) => {
                    self.start_clearing(now, index, Cause::NORMAL_UNSPECIFIED, refusal.into())
                }
                None => self.send_component(now, at, refusal),
            }
        }
        let reason = match (end, phase) {
            (CompletionEnd::Expired, Phase::Free) => 2,
            (CompletionEnd::Expired, _) => 1,
            (CompletionEnd::CallFailed, _) => 3,
            _ => 0,
        };
        let operation = match handle {
            Handle::Linkage(linkage) => CompletionOperation::EraseCallLinkageId { linkage },
            Handle::Reference(_) => {
                CompletionOperation::Erase { request: self.retained(at), reason }
            }
            Handle::Connection(_) => return,
        };
        self.send_operation(now, at, operation);
    }

    pub(super) fn handle_as_monitor(
        &mut self,
        now: Instant,
        origin: Origin,
        id: InvokeId,
        operation: CompletionOperation,
        message: &Message,
    ) {
        match operation {
            CompletionOperation::TRequest { kind, called, elements, calling } => {
                self.handle_request_at_t(
                    now,
                    origin,
                    id,
                    kind,
                    Parties { called, calling, elements },
                );
            }
            CompletionOperation::TSuspend | CompletionOperation::TResume => {
                if let Some(at) = self.find_record_at_t(Role::Monitor, origin)
                    && matches!(self.completions[at].phase, Phase::Watching | Phase::Free)
                {
                    self.set_suspended(now, at, operation == CompletionOperation::TSuspend);
                }
            }
            // Nothing names the request: it is the one for this number whose caller has been told to call.
            CompletionOperation::TCall => {
                let dialled =
                    message.get::<CalledNumber>().map(|called| called.0.digits).unwrap_or_default();
                let matches = |record: &Record| {
                    let watched = &record.parties.called.number.digits;
                    (record.role, record.phase) == (Role::Monitor, Phase::Free)
                        && (watched.ends_with(&dialled) || dialled.ends_with(watched))
                };
                if let Some(at) = self.completions.iter().position(matches) {
                    self.handle_recall(now, at, origin);
                }
            }
            CompletionOperation::Request { kind, linkage } => {
                let at = self.find_record(Role::Monitor, Handle::Linkage(linkage));
                match at.filter(|&at| self.completions[at].phase == Phase::Offered) {
                    Some(at) => self.ask_owner(now, at, id, kind),
                    None => self.reply(
                        now,
                        origin,
                        Component::ReturnError { id, error: INVALID_LINKAGE },
                    ),
                }
            }
            CompletionOperation::Deactivate { reference }
            | CompletionOperation::Call { reference } => {
                match self.find_record(Role::Monitor, Handle::Reference(reference)) {
                    None => self.reply(
                        now,
                        origin,
                        Component::ReturnError { id, error: INVALID_REFERENCE },
                    ),
                    Some(at) if matches!(operation, CompletionOperation::Call { .. }) => {
                        self.handle_recall(now, at, origin)
                    }
                    Some(at) => {
                        self.reply(
                            now,
                            origin,
                            Component::ReturnResult { id, outcome: Outcome::Done },
                        );
                        self.end_completion(now, at, CompletionEnd::Cancelled);
                    }
                }
            }
            _ => {}
        }
    }

    fn handle_request_at_t(
        &mut self,
        now: Instant,
        origin: Origin,
        id: InvokeId,
        kind: CompletionKind,
        parties: Parties,
    ) {
        let first_in_register =
            |&index: &usize| origin.kind == MessageType::REGISTER && !self.calls[index].internal;
        let Some(index) = origin.index.filter(first_in_register) else { return };
        self.calls[index].internal = true;
        let handle = Handle::Connection(Some(self.calls[index].id));
        match self.add_record(Role::Monitor, handle, parties, None) {
            Some(at) => self.ask_owner(now, at, id, kind),
            None => {
                let refusal = Component::ReturnError { id, error: denial(handle, false) };
                self.start_clearing(now, index, Cause::NORMAL_UNSPECIFIED, refusal.into());
            }
        }
    }

    fn ask_owner(&mut self, now: Instant, at: usize, id: InvokeId, kind: CompletionKind) {
        self.completions[at].kind = kind;
        self.enter_phase(now, at, Phase::Requested(id), Some(self.config.timers.t_activate));
        let Parties { called, calling, .. } = self.completions[at].parties.clone();
        self.report(
            at,
            CompletionEvent::Requested {
                kind,
                called: called.into(),
                calling: calling.map(Box::new),
            },
        );
    }

    fn handle_recall(&mut self, now: Instant, at: usize, origin: Origin) {
        let Some(index) = origin.index.filter(|_| origin.kind == MessageType::SETUP) else {
            return;
        };
        let call = self.calls[index].id;
        self.completions[at].call = Some(call);
        self.enter_phase(now, at, Phase::Recalling, None);
        self.report(at, CompletionEvent::Recalled { call });
    }
}

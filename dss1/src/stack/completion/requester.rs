//! We ask the peer to watch a user whom we could not reach (EN 300 359-1 clause 9 and §10.1).

use std::time::Instant;

use super::{
    CompletionEnd, CompletionEvent, CompletionId, Handle, Origin, Parties, Phase, Record, Role,
};
use crate::q931::{Elements, MessageType};
use crate::rose::{
    Code, CompletionKind, CompletionOperation, Component, InvokeId, Operation, Outcome,
};
use crate::{CallId, Error, Stack};

fn is_in_service(record: &Record) -> bool {
    record.role == Role::Requester && matches!(record.phase, Phase::Watching | Phase::Free)
}

impl Stack {
    /// Takes up an offer. [`CompletionEvent::Accepted`] or [`CompletionEvent::Ended`] follows.
    pub fn request_completion(
        &mut self,
        now: Instant,
        id: CompletionId,
        kind: CompletionKind,
    ) -> Result<(), Error> {
        let at = self.record(now, id, |record| {
            (record.role, record.phase) == (Role::Requester, Phase::Offered)
        })?;
        let invoke_id = self.new_invoke_id();
        let invoke = |operation| {
            Elements::from(Component::Invoke {
                id: invoke_id,
                operation: Operation::Completion(operation),
            })
        };
        if let Handle::Linkage(linkage) = self.completions[at].handle {
            self.connectionless(now, invoke(CompletionOperation::Request { kind, linkage }))?;
        } else {
            let Parties { called, calling, elements } = self.completions[at].parties.clone();
            let connection = self.register(
                now,
                invoke(CompletionOperation::TRequest { kind, called, elements, calling }),
            )?;
            let index = self.index_of(connection)?;
            self.calls[index].internal = true;
            self.completions[at].handle = Handle::Connection(Some(connection));
        }
        self.completions[at].kind = kind;
        self.enter_phase(now, at, Phase::Requested(invoke_id), Some(self.config.timers.t_activate));
        Ok(())
    }

    /// Says whether our caller is busy. Meanwhile the request is suspended, and no [`CompletionEvent::Free`] comes.
    pub fn set_completion_busy(
        &mut self,
        now: Instant,
        id: CompletionId,
        busy: bool,
    ) -> Result<(), Error> {
        let at = self.record(now, id, |record| record.role == Role::Requester)?;
        let record = &mut self.completions[at];
        record.busy = busy;
        if busy && record.phase == Phase::Free {
            self.suspend_request(now, at);
        } else if !busy && std::mem::take(&mut record.suspended) {
            self.send_operation(now, at, CompletionOperation::TResume);
        }
        Ok(())
    }

    /// At S/T there is nothing to send: the network asks for the caller's status.
    fn suspend_request(&mut self, now: Instant, at: usize) {
        self.enter_phase(now, at, Phase::Watching, None);
        if self.connection_of(at).is_some() {
            self.completions[at].suspended = true;
            self.send_operation(now, at, CompletionOperation::TSuspend);
        }
    }

    /// The component that marks a SETUP as completing a request.
    pub(in crate::stack) fn recall_component(
        &mut self,
        now: Instant,
        id: CompletionId,
    ) -> Result<Component, Error> {
        let at = self.record(now, id, is_in_service)?;
        Ok(self.invoke(Operation::Completion(match self.completions[at].handle {
            Handle::Reference(reference) => CompletionOperation::Call { reference },
            _ => CompletionOperation::TCall,
        })))
    }

    pub(in crate::stack) fn start_recall(&mut self, now: Instant, id: CompletionId, call: CallId) {
        if let Ok(at) = self.record(now, id, is_in_service) {
            self.completions[at].call = Some(call);
            self.enter_phase(now, at, Phase::Recalling, None);
        }
    }

    pub(super) fn withdraw_request(&mut self, now: Instant, at: usize, end: CompletionEnd) {
        // After a successful call the network erases the request by itself.
        if let Handle::Reference(reference) = self.completions[at].handle
            && end != CompletionEnd::Completed
        {
            self.send_operation(now, at, CompletionOperation::Deactivate { reference });
        }
    }

    /// References that we do not know belong to other terminals, and are ignored.
    pub(super) fn handle_as_requester(
        &mut self,
        now: Instant,
        origin: Origin,
        id: InvokeId,
        operation: CompletionOperation,
    ) {
        let at = match &operation {
            CompletionOperation::TAvailable => {
                return self.handle_offer(origin, Handle::Connection(None));
            }
            CompletionOperation::CallInfoRetain { linkage } => {
                return self.handle_offer(origin, Handle::Linkage(*linkage));
            }
            CompletionOperation::EraseCallLinkageId { linkage } => {
                self.find_record(Role::Requester, Handle::Linkage(*linkage))
            }
            CompletionOperation::Erase { request, .. }
            | CompletionOperation::RemoteUserFree(request)
            | CompletionOperation::StatusRequest(request) => {
                self.find_record(Role::Requester, Handle::Reference(request.reference))
            }
            CompletionOperation::StopAlerting { reference } => {
                self.find_record(Role::Requester, Handle::Reference(*reference))
            }
            CompletionOperation::TRemoteUserFree => self.find_record_at_t(Role::Requester, origin),
            _ => None,
        };
        let Some(at) = at else { return };
        let Record { phase, busy, .. } = self.completions[at];
        match (operation, phase) {
            (CompletionOperation::EraseCallLinkageId { .. }, Phase::Offered)
            | (CompletionOperation::Erase { reason: 1 | 2, .. }, _) => {
                self.forget_completion(at, CompletionEnd::Expired)
            }
            (CompletionOperation::Erase { reason: 3, .. }, _) => {
                self.forget_completion(at, CompletionEnd::CallFailed)
            }
            (CompletionOperation::Erase { .. }, _) => self.handle_peer_ending(at),
            (CompletionOperation::StatusRequest(_), _) => {
                self.reply(
                    now,
                    origin,
                    Component::ReturnResult { id, outcome: Outcome::CallerStatus { free: !busy } },
                );
            }
            (CompletionOperation::StopAlerting { .. }, Phase::Free) => {
                self.enter_phase(now, at, Phase::Watching, None)
            }
            (
                CompletionOperation::RemoteUserFree(_) | CompletionOperation::TRemoteUserFree,
                Phase::Watching | Phase::Free,
            ) => {
                if busy {
                    return self.suspend_request(now, at);
                }
                self.enter_phase(now, at, Phase::Free, None);
                self.report(at, CompletionEvent::Free);
            }
            _ => {}
        }
    }

    fn handle_offer(&mut self, origin: Origin, handle: Handle) {
        let Some(call) =
            origin.index.map(|index| &self.calls[index]).filter(|call| !call.is_incoming())
        else {
            return;
        };
        let (call, Some(parties)) = (call.id, Parties::of(&call.setup)) else { return };
        // An offer in ALERTING is often repeated in DISCONNECT.
        if let Some(record) = self
            .completions
            .iter_mut()
            .find(|it| it.call == Some(call) && it.phase != Phase::Recalling)
        {
            if record.phase == Phase::Offered {
                record.handle = handle;
            }
            return;
        }
        // The network has given the linkage to a new call, so it has forgotten the old one.
        if let Some(stale) =
            self.find_record(Role::Requester, handle).filter(|_| handle != Handle::Connection(None))
        {
            self.forget_completion(stale, CompletionEnd::Expired);
        }
        if let Some(at) = self.add_record(Role::Requester, handle, parties, Some(call)) {
            self.report(at, CompletionEvent::Offered { call });
        }
    }

    pub(super) fn handle_request_answer(
        &mut self,
        now: Instant,
        at: usize,
        origin: Origin,
        answer: &Component,
    ) {
        let long_term = match answer {
            Component::ReturnResult { outcome, .. } => {
                if let Outcome::CompletionAccepted { reference, .. } = *outcome {
                    self.completions[at].handle = Handle::Reference(reference);
                }
                self.enter_phase(now, at, Phase::Watching, None);
                return self.report(at, CompletionEvent::Accepted);
            }
            Component::ReturnError { error, .. } => {
                !matches!(error, Code::Etsi(359, 1, 20 | 23 | 24 | 26) | Code::Etsi(359, 2, 21))
            }
            _ => true,
        };
        if matches!(origin.kind, MessageType::RELEASE | MessageType::RELEASE_COMPLETE) {
            self.forget_completion(at, CompletionEnd::Refused { long_term });
        } else {
            self.end_completion(now, at, CompletionEnd::Refused { long_term });
        }
    }

    /// A request at S/T that we gave up has been accepted after all.
    pub(super) fn handle_late_acceptance(
        &mut self,
        now: Instant,
        origin: Origin,
        answer: &Component,
    ) {
        if let Component::ReturnResult {
            outcome: Outcome::CompletionAccepted { reference, .. },
            ..
        } = *answer
            && origin.index.is_none()
            && self.find_record(Role::Requester, Handle::Reference(reference)).is_none()
        {
            let deactivate =
                self.invoke(Operation::Completion(CompletionOperation::Deactivate { reference }));
            self.reply(now, origin, deactivate);
        }
    }
}

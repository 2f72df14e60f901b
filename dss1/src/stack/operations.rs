//! Hands ROSE components to the services that the stack runs, and rejects unreadable ones (EN 300 196-1 §8.4).
//!
//! The owner sees every component as well, in the message of the event that follows.

use std::time::Instant;

use super::call::{Route, State};
use super::{Counters, RESERVED_FOR_SERVICES, Signalling, Stack};
use crate::q921::link::Terminal;
use crate::q931::{Bearer, Elements, Message, MessageType};
use crate::rose::{Code, Component, InvokeId, Operation, Outcome, Problem, Unreadable, qsig};

const NO_LOOP: u8 = 1;

/// Where a component came from, and so where its answer goes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    /// The call, or none for the dummy call reference.
    pub(super) index: Option<usize>,
    pub(super) terminal: Terminal,
    pub(super) kind: MessageType,
}

impl Stack {
    /// An invoke component with a fresh identifier, to add to the elements of any message.
    pub fn invoke(&mut self, operation: Operation) -> Component {
        Component::Invoke { id: self.new_invoke_id(), operation }
    }

    pub(super) fn new_invoke_id(&mut self) -> InvokeId {
        self.last_invoke_id = self.last_invoke_id % InvokeId::from(i16::MAX) + 1;
        self.last_invoke_id
    }

    /// Runs before the message's own procedure, and never finishes a call.
    #[inline]
    pub(super) fn handle_components(&mut self, now: Instant, index: usize, message: &Message) {
        if message.has::<Component>() {
            self.handle_each_component(now, self.calls[index].terminal, Some(index), message);
        }
    }

    #[cold]
    pub(super) fn handle_each_component(
        &mut self,
        now: Instant,
        terminal: Terminal,
        index: Option<usize>,
        message: &Message,
    ) {
        let origin = Origin { index, terminal, kind: message.kind };
        if self.config.signalling == Signalling::Qsig {
            return qsig::rejects(&message.elements).for_each(|it| self.reply(now, origin, it));
        }
        for component in message.components() {
            match component {
                Ok(Component::Invoke { id, operation }) => {
                    self.handle_invoke(now, origin, id, operation, message)
                }
                Ok(answer) => {
                    if let Some(index) = index {
                        self.handle_uus_answer(index, &answer);
                    }
                    self.handle_completion_answer(now, origin, &answer);
                }
                Err(Unreadable { id, problem }) => self.reject(now, origin, id, problem),
            }
        }
    }

    fn handle_invoke(
        &mut self,
        now: Instant,
        origin: Origin,
        id: InvokeId,
        operation: Operation,
        message: &Message,
    ) {
        let outcome = match (operation, origin.index) {
            (Operation::UserUserService { service, .. }, Some(index)) => {
                return self.handle_uus_request(now, index, origin, id, service);
            }
            (Operation::Completion(operation), _) => {
                return self.handle_completion_invoke(now, origin, id, operation, message);
            }
            // Calls terminate here, so a transfer cannot make a loop through us.
            (Operation::EctLoopTest { .. }, _) => Outcome::LoopTest(NO_LOOP),
            (Operation::StatusRequest { elements, .. }, _) => {
                Outcome::TerminalStatus(self.terminal_status(&elements))
            }
            (Operation::Other { code, .. }, _) if !needs_no_answer(&code) => {
                return self.reject(now, origin, Some(id), Problem::UNRECOGNIZED_OPERATION);
            }
            _ => return,
        };
        self.reply(now, origin, Component::ReturnResult { id, outcome });
    }

    /// At S/T this is all that the network asks when somebody waits for us to become free.
    fn terminal_status(&self, elements: &Elements) -> u8 {
        match elements.get::<Bearer>() {
            Some(bearer) if !bearer.is_a_law_telephony() => 2,
            _ => self.free_channels().is_empty().into(),
        }
    }

    fn reject(&mut self, now: Instant, origin: Origin, id: Option<InvokeId>, problem: Problem) {
        self.link.counters.bad_messages += 1;
        // What is broadcast on a bus may be meant for another terminal (§8.3.2.4).
        let broadcast = self.config.is_on_bus()
            && (origin.index.is_none() || origin.kind == MessageType::SETUP);
        if !broadcast {
            self.reply(now, origin, Component::Reject { id, problem });
        }
    }

    /// Sends an answer in FACILITY, or in the next message if the call's state requires one anyway.
    pub(super) fn reply(&mut self, now: Instant, origin: Origin, answer: impl Into<Elements>) {
        let Some(index) = origin.index else {
            return self.send_unless_flooded(
                now,
                Route::dummy(origin.terminal),
                MessageType::FACILITY,
                &answer.into(),
            );
        };
        let call = &mut self.calls[index];
        let clearing = matches!(
            origin.kind,
            MessageType::DISCONNECT | MessageType::RELEASE | MessageType::RELEASE_COMPLETE
        );
        if clearing || matches!(call.state, State::CallPresent | State::ReleaseRequest) {
            push_bounded(&mut call.pending, answer, &mut self.link.counters);
        } else {
            let route = call.route();
            self.send_unless_flooded(now, route, MessageType::FACILITY, &answer.into());
        }
    }
}

/// Keeps a component for a later message, if the room that is kept free in every message holds it.
pub(super) fn push_bounded(
    elements: &mut Elements,
    component: impl Into<Elements>,
    counters: &mut Counters,
) {
    let mut more = elements.clone();
    more.append(&component.into());
    if more.as_bytes().len() <= RESERVED_FOR_SERVICES / 2 {
        *elements = more;
    } else {
        counters.dropped += 1;
    }
}

/// Standard operations that need no answer, and that some networks send unasked: closed user group,
/// the state of diversions, charging rates and waiting messages.
fn needs_no_answer(code: &Code) -> bool {
    matches!(code, Code::Local(2 | 9 | 10 | 31 | 32) | Code::Etsi(745, 1, 3))
}

//! Messages that leave a call's state alone, and signalling without a call (EN 300 196-1 §8.3.2).

use std::time::Instant;

use super::call::{Route, State, Timer};
use super::{CallId, Error, Event, MAX_WITHOUT_CHANNEL, Stack, check_size};
use crate::q931::{Cause, Elements, Message, MessageType, Notification};
use crate::rose::Component;

impl Stack {
    /// Sends INFORMATION: more digits in overlap sending, or keypad input later.
    pub fn information(
        &mut self,
        now: Instant,
        call: CallId,
        elements: Elements,
    ) -> Result<(), Error> {
        let index = self.command(now, call, &elements, is_answered)?;
        if self.calls[index].state == State::OverlapSending {
            self.calls[index].timer = Some((Timer::T304, now));
            self.calls[index].remember_digits(&elements);
        }
        self.send_on(now, index, MessageType::INFORMATION, &elements);
        Ok(())
    }

    /// Sends NOTIFY, at any time between the first answer to the SETUP and clearing.
    pub fn notify(
        &mut self,
        now: Instant,
        call: CallId,
        notification: Notification,
        extra: Elements,
    ) -> Result<(), Error> {
        let index = self.command(now, call, &extra, is_answered)?;
        self.send_on(now, index, MessageType::NOTIFY, &extra.with(notification));
        Ok(())
    }

    /// Sends FACILITY on a call, or on a connection without a B channel.
    pub fn facility(
        &mut self,
        now: Instant,
        call: CallId,
        elements: Elements,
    ) -> Result<(), Error> {
        let index = self.command(now, call, &elements, |state| {
            !matches!(state, State::AwaitingRestart | State::ReleaseRequest)
        })?;
        if self.calls[index].state == State::CallIndependentService {
            self.calls[index].timer = Some((Timer::RegisterGuard, now));
        }
        self.send_on(now, index, MessageType::FACILITY, &elements);
        Ok(())
    }

    /// Sends USER INFORMATION. While user-to-user service 3 is active, its flow control may delay the message;
    /// otherwise it goes at once, and the peer may well discard it.
    pub fn user_information(
        &mut self,
        now: Instant,
        call: CallId,
        elements: Elements,
    ) -> Result<(), Error> {
        let index = self.command(now, call, &elements, is_answered)?;
        self.send_user_information(now, index, elements)
    }

    /// Sends FACILITY with the dummy call reference. The network side of a bus sends it to every terminal.
    pub fn connectionless(&mut self, now: Instant, elements: Elements) -> Result<(), Error> {
        self.prepare_without_call(now, &elements)?;
        self.send(now, Route::dummy(None), MessageType::FACILITY, &elements);
        Ok(())
    }

    /// Sends REGISTER, which opens a connection without a B channel. [`clear`](Self::clear) ends it.
    /// The network side of a bus cannot.
    pub fn register(&mut self, now: Instant, elements: Elements) -> Result<CallId, Error> {
        self.prepare_without_call(now, &elements)?;
        if self.config.runs_bus() {
            return Err(Error::NotAvailable);
        }
        if !self.has_room_to_register() {
            return Err(Error::Exhausted);
        }
        let route = Route { terminal: None, call_ref: self.new_call_ref() };
        let index = self.add_call(route, State::CallIndependentService);
        self.calls[index].timer = Some((Timer::RegisterGuard, now));
        self.send_on(now, index, MessageType::REGISTER, &elements);
        Ok(self.calls[index].id)
    }

    fn prepare_without_call(&mut self, now: Instant, elements: &Elements) -> Result<(), Error> {
        self.now = Some(now);
        check_size(elements)?;
        if self.link.is_usable() { Ok(()) } else { Err(Error::LinkDown) }
    }

    fn has_room_to_register(&self) -> bool {
        self.count_without_channel() < MAX_WITHOUT_CHANNEL
    }

    pub(super) fn handle_register(&mut self, now: Instant, from: Route, message: Message) {
        let full = (!self.has_room_to_register()).then_some(Cause::RESOURCE_UNAVAILABLE);
        self.link.counters.overflows += u64::from(full.is_some());
        let missing = (!message.has::<Component>()).then_some(Cause::MANDATORY_ELEMENT_MISSING);
        if let Some(cause) = missing.or(full) {
            let cause = self.cause_element(cause);
            return self.report_error(now, from, MessageType::RELEASE_COMPLETE, &cause.into());
        }
        let index = self.add_call(from, State::CallIndependentService);
        self.calls[index].timer = Some((Timer::RegisterGuard, now));
        self.handle_components(now, index, &message);
        let call = &mut self.calls[index];
        if !call.internal {
            call.timer = Some((Timer::AnswerGuard, now));
            self.events.push_back(Event::Registered { call: call.id, message });
        }
    }

    pub(super) fn handle_connectionless(&mut self, now: Instant, from: Route, message: Message) {
        if matches!(message.kind, MessageType::FACILITY | MessageType::NOTIFY) {
            self.handle_each_component(now, from.terminal, None, &message);
            self.events.push_back(Event::Connectionless { message });
        }
    }
}

/// The SETUP has had its first answer, and we have not begun to clear.
fn is_answered(state: State) -> bool {
    !matches!(
        state,
        State::AwaitingRestart
            | State::CallInitiated
            | State::CallPresent
            | State::DisconnectRequest
            | State::ReleaseRequest
            | State::CallIndependentService
    )
}

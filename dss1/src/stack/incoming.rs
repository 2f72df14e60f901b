//! Calls that the peer begins (EN 300 403-1 §5.2).

use std::time::Instant;

use super::call::{Route, State, Timer};
use super::dispatch::{element_fault, has_incomprehensible_element};
use super::{CallId, Error, Event, Side, Stack};
use crate::q931::{
    Bearer, Cause, ChannelId, ChannelSet, Elements, Message, MessageType, Progress, Selection,
    SendingComplete,
};

impl Stack {
    /// Sends SETUP ACKNOWLEDGE, to ask for more digits. They come as [`Event::Information`].
    pub fn setup_ack(&mut self, now: Instant, call: CallId, extra: Elements) -> Result<(), Error> {
        let index = self.command(now, call, &extra, |state| state == State::CallPresent)?;
        self.answer(now, index, MessageType::SETUP_ACKNOWLEDGE, extra);
        self.calls[index].enter(now, State::OverlapReceiving, Some(Timer::T302));
        Ok(())
    }

    /// Starts T302 again, for a digit that has come as a tone and not in INFORMATION.
    pub fn restart_t302(&mut self, now: Instant, call: CallId) -> Result<(), Error> {
        let allowed = |state| state == State::OverlapReceiving;
        let index = self.command(now, call, &Elements::new(), allowed)?;
        self.calls[index].timer = Some((Timer::T302, now));
        Ok(())
    }

    /// Sends CALL PROCEEDING.
    pub fn proceeding(&mut self, now: Instant, call: CallId, extra: Elements) -> Result<(), Error> {
        let allowed = |state| matches!(state, State::CallPresent | State::OverlapReceiving);
        let index = self.command(now, call, &extra, allowed)?;
        self.answer(now, index, MessageType::CALL_PROCEEDING, extra);
        self.calls[index].enter(now, State::IncomingCallProceeding, None);
        Ok(())
    }

    /// Sends ALERTING.
    pub fn alerting(&mut self, now: Instant, call: CallId, extra: Elements) -> Result<(), Error> {
        let index = self.command(now, call, &extra, |state| {
            state.is_called() && state != State::CallReceived
        })?;
        self.answer(now, index, MessageType::ALERTING, extra);
        self.calls[index].enter(now, State::CallReceived, None);
        self.completion_call_delivered(now, call);
        Ok(())
    }

    /// Sends PROGRESS. It cannot be the first answer to a SETUP, so CALL PROCEEDING goes before it if need be.
    pub fn progress(
        &mut self,
        now: Instant,
        call: CallId,
        indicator: Progress,
        extra: Elements,
    ) -> Result<(), Error> {
        let index = self.command(now, call, &extra, State::is_called)?;
        if self.calls[index].state == State::CallPresent {
            self.proceeding(now, call, Elements::new())?;
        }
        self.send_on(now, index, MessageType::PROGRESS, &extra.with(indicator));
        Ok(())
    }

    /// Sends CONNECT. The call is active at [`Event::ConnectAck`], or on the network side of DSS1 at once.
    pub fn connect(
        &mut self,
        now: Instant,
        call: CallId,
        mut extra: Elements,
    ) -> Result<(), Error> {
        let index = self.command(now, call, &extra, State::is_called)?;
        self.accept_uus_in_connect(index, &mut extra);
        self.answer(now, index, MessageType::CONNECT, extra);
        self.completion_call_delivered(now, call);
        match self.config.call_side() {
            Side::User => self.calls[index].enter(now, State::ConnectRequest, Some(Timer::T313)),
            Side::Network => {
                self.calls[index].enter(now, State::Active, None);
                self.start_uus(now, index);
            }
        }
        Ok(())
    }

    /// Turns down a SETUP that is not meant for us. On a bus nothing is sent, since another terminal may
    /// want the call; on a point-to-point line it is refused with cause 1.
    pub fn ignore(&mut self, now: Instant, call: CallId) -> Result<(), Error> {
        let index =
            self.command(now, call, &Elements::new(), |state| state == State::CallPresent)?;
        if !self.config.is_on_bus() {
            return self.clear(now, call, Cause::UNALLOCATED_NUMBER, Elements::new());
        }
        self.finish(index, Cause::NON_SELECTED_USER, None);
        Ok(())
    }

    /// The first answer to a SETUP names the channel.
    fn answer(&mut self, now: Instant, index: usize, kind: MessageType, mut elements: Elements) {
        let call = &mut self.calls[index];
        if let Some(channel) =
            call.channel.filter(|_| !std::mem::replace(&mut call.channel_agreed, true))
        {
            elements.push(self.channel_id(ChannelSet::only(channel), true));
        }
        self.send_on(now, index, kind, &elements);
    }

    pub(super) fn handle_setup(&mut self, now: Instant, from: Route, message: Message) {
        let incomprehensible =
            has_incomprehensible_element(&message).then_some(Cause::MANDATORY_ELEMENT_MISSING);
        let channel = match element_fault::<Bearer>(&message).or(incomprehensible) {
            Some(cause) => Err(cause),
            None => self.select_channel(from.terminal, &message),
        };
        match channel {
            Ok(channel) => {
                let index = self.add_call(from, State::CallPresent);
                let call = &mut self.calls[index];
                call.enter(now, State::CallPresent, Some(Timer::AnswerGuard));
                call.channel = Some(channel);
                // §5.2.3.1: a waiting call is answered without a channel, and is given one in CONNECT ACKNOWLEDGE.
                call.channel_agreed = self.config.side == Side::User
                    && message.get().is_some_and(|id: ChannelId| id.selection == Selection::None);
                if self.config.coincident && self.config.side == Side::Network {
                    call.setup = message.elements.clone();
                }
                let call = call.id;
                self.handle_components(now, index, &message);
                self.events.push_back(Event::Incoming { call, channel, message });
            }
            // Our refusal could reach the caller although another terminal is free.
            Err(Cause::NO_CHANNEL_AVAILABLE | Cause::CHANNEL_DOES_NOT_EXIST)
                if self.config.is_on_bus() => {}
            Err(cause) => self.report_error(
                now,
                from,
                MessageType::RELEASE_COMPLETE,
                &self.cause_element(cause).into(),
            ),
        }
    }

    pub(super) fn handle_information(&mut self, now: Instant, index: usize, message: Message) {
        let call = &mut self.calls[index];
        if call.state == State::OverlapReceiving {
            self.link.counters.overflows += u64::from(!call.remember_digits(&message.elements));
            call.timer = Some((
                if message.has::<SendingComplete>() { Timer::AnswerGuard } else { Timer::T302 },
                now,
            ));
        }
        self.events.push_back(Event::Information { call: call.id, message });
    }

    pub(super) fn handle_connect_ack(&mut self, now: Instant, index: usize, message: Message) {
        let call = &self.calls[index];
        let is_active_already = call.is_incoming() && self.config.call_side() == Side::Network;
        if call.state == State::Active && !is_active_already {
            return;
        }
        // A waiting call on a bus learns its channel only now.
        if call.is_held || self.agree_channel(now, index, &message) {
            let call = &mut self.calls[index];
            call.enter(now, State::Active, None);
            self.events.push_back(Event::ConnectAck { call: call.id, message });
            self.start_uus(now, index);
        }
    }
}

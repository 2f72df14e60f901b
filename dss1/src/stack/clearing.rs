//! Call clearing (EN 300 403-1 §5.3), and the timers that lead to it.

use std::time::Instant;

use super::call::{State, Timer};
use super::dispatch::clearing_fault;
use super::{Access, CallId, Error, Event, Stack, check_size};
use crate::q931::{Cause, CauseElement, ChannelSet, ElementId, Elements, Message, MessageType};

impl Stack {
    /// Ends a call with whichever message its state calls for; [`Event::Released`] follows.
    ///
    /// That is RELEASE COMPLETE as the first answer to a SETUP, RELEASE after the peer's DISCONNECT, nothing if
    /// clearing has begun or no SETUP has been sent, and otherwise DISCONNECT. A [`CauseElement`] in `extra` takes
    /// the place of `cause`. Elements that do not fit are left out, so the only error is
    /// [`Error::UnknownCall`].
    pub fn clear(
        &mut self,
        now: Instant,
        call: CallId,
        cause: Cause,
        extra: Elements,
    ) -> Result<(), Error> {
        let index = self.command(now, call, &Elements::new(), |_| true)?;
        let extra = if check_size(&extra).is_ok() { extra } else { Elements::new() };
        let cause = extra.get::<CauseElement>().map_or(cause, |element| element.cause);
        self.start_clearing(now, index, cause, extra);
        Ok(())
    }

    /// Answers [`Event::Disconnected`] with RELEASE. In any other state it clears with cause 16.
    pub fn release(&mut self, now: Instant, call: CallId, extra: Elements) -> Result<(), Error> {
        self.clear(now, call, Cause::NORMAL_CLEARING, extra)
    }

    /// Clears a call for a reason of the stack's own.
    pub(super) fn abort(&mut self, now: Instant, index: usize, cause: Cause) {
        self.report_abort(index, cause);
        self.start_clearing(now, index, cause, Elements::new());
    }

    pub(super) fn report_abort(&mut self, index: usize, cause: Cause) {
        let call = &self.calls[index];
        if !call.internal && !call.state.is_clearing() {
            self.events.push_back(Event::Aborted { call: call.id, cause });
        }
    }

    pub(super) fn start_clearing(
        &mut self,
        now: Instant,
        index: usize,
        cause: Cause,
        mut elements: Elements,
    ) {
        match self.calls[index].state {
            _ if self.is_broadcast(index) => self.finish(index, cause, None),
            State::AwaitingRestart => self.finish(index, cause, None),
            State::DisconnectRequest | State::ReleaseRequest => {}
            State::DisconnectIndication => {
                self.send_release(now, index, self.calls[index].error_cause, elements)
            }
            State::CallIndependentService => self.send_release(now, index, Some(cause), elements),
            State::CallPresent => {
                self.add_cause(&mut elements, cause);
                self.send_on(now, index, MessageType::RELEASE_COMPLETE, &elements);
                self.finish(index, cause, None);
            }
            _ => {
                self.add_cause(&mut elements, cause);
                self.send_on(now, index, MessageType::DISCONNECT, &elements);
                self.calls[index].cause = Some(cause);
                self.calls[index].enter(now, State::DisconnectRequest, Some(Timer::T305));
            }
        }
    }

    fn add_cause(&self, elements: &mut Elements, cause: Cause) {
        if !elements.has::<CauseElement>() {
            elements.push(self.cause_element(cause));
        }
    }

    pub(super) fn send_release(
        &mut self,
        now: Instant,
        index: usize,
        cause: Option<Cause>,
        mut elements: Elements,
    ) {
        if let Some(cause) = cause {
            self.add_cause(&mut elements, cause);
        }
        self.send_on(now, index, MessageType::RELEASE, &elements);
        let call = &mut self.calls[index];
        call.cause = call.cause.or(cause);
        call.enter(now, State::ReleaseRequest, Some(Timer::T308));
        call.repeat = Some(elements);
    }

    /// The one place where a call ends. `cause` counts only if none was given before.
    pub(super) fn finish(&mut self, index: usize, cause: Cause, message: Option<Message>) {
        let call = self.calls.swap_remove(index);
        if !call.internal {
            self.events.push_back(Event::Released {
                call: call.id,
                cause: call.cause.unwrap_or(cause),
                message,
            });
        }
        self.close_broadcast(call.id, cause);
        self.completion_call_finished(call.id);
    }

    pub(super) fn handle_disconnect(&mut self, now: Instant, index: usize, message: Message) {
        let error_cause = clearing_fault(&message, true);
        let call = &mut self.calls[index];
        let id = call.id;
        // §5.8.10: a clearing message ends a status enquiry.
        call.t322 = None;
        if !call.state.is_clearing() {
            let cause = message.cause().unwrap_or(Cause::NORMAL_UNSPECIFIED);
            (call.cause, call.error_cause) = (Some(cause), error_cause);
            call.enter(now, State::DisconnectIndication, Some(Timer::ReleaseGuard));
            return self.events.push_back(Event::Disconnected { call: id, cause, message });
        }
        let (state, cause, in_band) = (call.state, call.cause, message.has_in_band_information());
        if message.elements.iter().any(|raw| raw.is(ElementId::FACILITY)) {
            self.events.push_back(Event::Facility { call: id, message });
        }
        match state {
            // §5.3.5, clear collision.
            State::DisconnectRequest => self.send_release(now, index, error_cause, Elements::new()),
            // The peer repeats DISCONNECT and has nothing more to play. §5.8.4 asks for STATUS here, which
            // would keep the channel busy. A repeat with in-band information leaves the timer running.
            State::DisconnectIndication if !in_band => {
                self.events.extend(cause.map(|cause| Event::Aborted { call: id, cause }));
                self.send_release(now, index, error_cause, Elements::new());
            }
            _ => {}
        }
    }

    /// RELEASE or RELEASE COMPLETE, which end a call in any state (§5.8.4).
    pub(super) fn handle_release(&mut self, now: Instant, index: usize, message: Message) {
        let state = self.calls[index].state;
        // §5.3.5: when two RELEASEs cross, neither is answered.
        if message.kind == MessageType::RELEASE && state != State::ReleaseRequest {
            let error_cause = clearing_fault(&message, !state.is_clearing());
            let elements =
                error_cause.map(|cause| self.cause_element(cause).into()).unwrap_or_default();
            self.send_on(now, index, MessageType::RELEASE_COMPLETE, &elements);
        }
        let cause = message.cause().unwrap_or(Cause::NORMAL_UNSPECIFIED);
        if !self.retry_setup(now, index, cause) {
            self.finish(index, cause, Some(message));
        }
    }

    pub(super) fn expire_call_timers(&mut self, now: Instant, index: usize) {
        let call = &mut self.calls[index];
        let due = call.deadline(&self.config.timers).is_some_and(|at| at <= now);
        let Some((timer, _)) = call.timer.take_if(|_| due) else {
            return self.expire_t322(now, index);
        };
        if matches!(timer, Timer::T303 | Timer::RestartGuard) && !self.link.is_established() {
            // The SETUP has not been sent yet. If the link cannot be established, the call is released.
            call.timer = Some((timer, now));
            return;
        }
        if timer == Timer::T303 && self.is_broadcast(index) {
            // §5.2.5.4: the SETUP is repeated only if no terminal has refused it.
            let is_repeated = self.calls[index].repeat.is_none();
            if let Some(cause) =
                self.refusal(index).or(is_repeated.then_some(Cause::NO_USER_RESPONDING))
            {
                return self.finish(index, cause, None);
            }
        }
        let call = &mut self.calls[index];
        if let Some(elements) = call.repeat.take() {
            call.timer = Some((timer, now));
            return match timer {
                Timer::T303 => self.transmit_setup(now, index, &elements),
                _ => self.send_on(now, index, MessageType::RELEASE, &elements),
            };
        }
        let (cause, channel) = (call.cause, call.channel);
        match timer {
            Timer::T302 => {
                call.timer = Some((Timer::AnswerGuard, now));
                self.events.push_back(Event::DiallingTimeout { call: call.id });
            }
            Timer::T303 => {
                let elements = self.cause_element(Cause::TIMER_EXPIRY).into();
                self.send_on(now, index, MessageType::RELEASE_COMPLETE, &elements);
                self.finish(index, Cause::TIMER_EXPIRY, None);
            }
            Timer::RestartGuard => {
                if !self.send_setup_anew(now, index) {
                    self.finish(index, Cause::NO_CHANNEL_AVAILABLE, None);
                }
            }
            Timer::T305 => self.send_release(now, index, cause, Elements::new()),
            Timer::T308 => {
                self.finish(index, Cause::TIMER_EXPIRY, None);
                // §5.3.4.3: the peer may still hold the channel. A bus has no restart procedure.
                if let Some(channel) = channel.filter(|_| self.config.access != Access::BasicBus) {
                    self.queue_restart(now, ChannelSet::only(channel));
                }
            }
            Timer::T301 => self.abort(now, index, Cause::NO_ANSWER),
            Timer::AnswerGuard if call.state == State::OverlapReceiving => {
                self.abort(now, index, Cause::INVALID_NUMBER_FORMAT);
            }
            Timer::T304
            | Timer::T310
            | Timer::T313
            | Timer::AnswerGuard
            | Timer::ReleaseGuard
            | Timer::RegisterGuard => {
                self.abort(now, index, Cause::TIMER_EXPIRY);
            }
        }
    }
}

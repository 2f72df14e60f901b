//! A call that the network offers to every terminal of a bus (EN 300 403-1 §5.2.5, §5.2.8, §5.2.9).
//!
//! The owner sees one call, in the state of the terminal that has come furthest. The first CONNECT
//! makes it that terminal's call. Each other terminal is released through a record of its own.

use std::time::{Duration, Instant};

use super::call::{Route, State};
use super::{CallId, Event, MAX_WITHOUT_CHANNEL, Stack};
use crate::q921::Tei;
use crate::q931::{CallRef, CallState, Cause, Elements, Message, MessageType};

/// §9.1: T312 is this much longer than T303.
const T312_MARGIN: Duration = Duration::from_secs(2);
/// Each keeps a call reference until T312 expires, even if its call is over.
pub(super) const MAX_BROADCASTS: usize = 32;

#[derive(Debug)]
pub(super) struct Broadcast {
    call: CallId,
    pub(super) call_ref: CallRef,
    /// Until it expires, more terminals may answer.
    pub(super) t312: Option<Instant>,
    /// The terminals that have answered, and have not cleared.
    responders: Vec<Tei>,
    /// The refusal that says most.
    refusal: Option<Cause>,
    /// Set once the call is answered or over: the cause for any terminal that answers now.
    closed: Option<Cause>,
}

/// §5.2.5.3: the order in which the causes of refusing terminals count.
fn rank(cause: Cause) -> u8 {
    match cause {
        Cause::USER_BUSY => 3,
        Cause::CALL_REJECTED => 2,
        Cause::INCOMPATIBLE_DESTINATION => 0,
        _ => 1,
    }
}

impl Stack {
    /// Whether a call is offered to every terminal, and none has sent CONNECT.
    #[inline]
    pub(super) fn is_broadcast(&self, index: usize) -> bool {
        self.config.runs_bus() && self.calls[index].terminal.is_none()
    }

    fn broadcast_of(&self, call: CallId) -> Option<usize> {
        self.broadcasts.iter().position(|it| it.call == call && it.closed.is_none())
    }

    /// The SETUP has been sent, or sent again.
    pub(super) fn start_t312(&mut self, now: Instant, index: usize) {
        let t312 = Some(now + self.config.timers.t303 + T312_MARGIN);
        let (call, call_ref) = (self.calls[index].id, self.calls[index].call_ref);
        match self.broadcast_of(call) {
            Some(at) => self.broadcasts[at].t312 = t312,
            None => self.broadcasts.push(Broadcast {
                call,
                call_ref,
                t312,
                responders: Vec::new(),
                refusal: None,
                closed: None,
            }),
        }
    }

    /// Why the terminals have refused a call, if any has.
    pub(super) fn refusal(&self, index: usize) -> Option<Cause> {
        self.broadcasts[self.broadcast_of(self.calls[index].id)?].refusal
    }

    pub(super) fn send_to_responders(
        &mut self,
        now: Instant,
        index: usize,
        kind: MessageType,
        elements: &Elements,
    ) {
        let Some(at) = self.broadcast_of(self.calls[index].id) else { return };
        let call_ref = self.broadcasts[at].call_ref;
        for tei in self.broadcasts[at].responders.clone() {
            self.send(now, Route { terminal: Some(tei), call_ref }, kind, elements);
        }
    }

    /// Takes a message for which its terminal has no call. Gives it back if it answers no broadcast either.
    pub(super) fn handle_response(
        &mut self,
        now: Instant,
        from: Route,
        message: Message,
    ) -> Option<Message> {
        let found = self.broadcasts.iter().position(|it| it.call_ref == from.call_ref);
        let (Some(at), Some(tei)) = (found, from.terminal) else { return Some(message) };
        let is_answer = matches!(
            message.kind,
            MessageType::SETUP_ACKNOWLEDGE
                | MessageType::CALL_PROCEEDING
                | MessageType::ALERTING
                | MessageType::CONNECT
        );
        match (self.broadcasts[at].closed, self.index_of(self.broadcasts[at].call)) {
            (None, Ok(index)) if is_answer => {
                self.handle_first_answers(now, at, index, tei, message)
            }
            (None, Ok(index)) => self.handle_other_response(now, at, index, tei, message),
            (Some(cause), _) if is_answer => self.release_responder(now, from, Some(cause)),
            _ => return Some(message),
        }
        None
    }

    /// SETUP ACKNOWLEDGE, CALL PROCEEDING, ALERTING or CONNECT.
    fn handle_first_answers(
        &mut self,
        now: Instant,
        at: usize,
        index: usize,
        tei: Tei,
        message: Message,
    ) {
        let from = Route { terminal: Some(tei), call_ref: self.broadcasts[at].call_ref };
        self.broadcasts[at].responders.retain(|&other| other != tei);
        // §5.2.3.2: terminals cannot negotiate the channel.
        let named = self.named_channels(&message.elements);
        if named.is_some_and(|(named, _)| named.first() != self.calls[index].channel) {
            self.release_responder(now, from, Some(Cause::CHANNEL_UNACCEPTABLE));
            return self.drop_responder(at, tei, Cause::CHANNEL_UNACCEPTABLE);
        }
        if message.kind == MessageType::CONNECT {
            self.calls[index].terminal = Some(tei);
            self.dispatch_to_call(now, index, message);
            return self.close_broadcast_at(now, at, Cause::NON_SELECTED_USER);
        }
        self.broadcasts[at].responders.push(tei);
        let is_further = match self.calls[index].state {
            State::CallInitiated => true,
            State::OverlapSending => message.kind != MessageType::SETUP_ACKNOWLEDGE,
            State::OutgoingCallProceeding => message.kind == MessageType::ALERTING,
            _ => false,
        };
        if is_further {
            self.handle_answer(now, index, message);
        }
    }

    fn handle_other_response(
        &mut self,
        now: Instant,
        at: usize,
        index: usize,
        tei: Tei,
        message: Message,
    ) {
        let Broadcast { call, call_ref, .. } = self.broadcasts[at];
        let from = Route { terminal: Some(tei), call_ref };
        let cause = message.cause().unwrap_or(Cause::NORMAL_UNSPECIFIED);
        match message.kind {
            MessageType::DISCONNECT => self.release_responder(now, from, None),
            MessageType::RELEASE => {
                self.send_unless_flooded(now, from, MessageType::RELEASE_COMPLETE, &Elements::new())
            }
            MessageType::RELEASE_COMPLETE => {}
            MessageType::STATUS if message.get() == Some(CallState::NULL) => {}
            MessageType::STATUS_ENQUIRY => {
                let state = self.calls[index].state.code(self.config.call_side());
                let status = self.status(Cause::RESPONSE_TO_STATUS_ENQUIRY, state);
                return self.send_unless_flooded(now, from, MessageType::STATUS, &status);
            }
            MessageType::FACILITY => {
                return self.events.push_back(Event::Facility { call, message });
            }
            MessageType::PROGRESS if self.calls[index].state != State::CallInitiated => {
                return self.handle_progress(now, index, message);
            }
            _ => return,
        }
        self.drop_responder(at, tei, cause);
    }

    fn drop_responder(&mut self, at: usize, tei: Tei, cause: Cause) {
        let broadcast = &mut self.broadcasts[at];
        broadcast.responders.retain(|&other| other != tei);
        if broadcast.refusal.is_none_or(|earlier| rank(cause) > rank(earlier)) {
            broadcast.refusal = Some(cause);
        }
        // The call ends on a timer that expires at once, so that no index changes here.
        if broadcast.responders.is_empty() && broadcast.t312.is_none() {
            broadcast.t312 = self.now;
        }
    }

    /// A terminal's link has failed, or its TEI is removed.
    pub(super) fn lose_responder(&mut self, tei: Tei) {
        for at in 0..self.broadcasts.len() {
            if self.broadcasts[at].responders.contains(&tei) {
                self.drop_responder(at, tei, Cause::DESTINATION_OUT_OF_ORDER);
            }
        }
    }

    fn release_responder(&mut self, now: Instant, to: Route, cause: Option<Cause>) {
        if self.count_without_channel() < MAX_WITHOUT_CHANNEL {
            let index = self.add_call(to, State::CallInitiated);
            self.calls[index].internal = true;
            self.send_release(now, index, cause, Elements::new());
        } else {
            self.link.counters.overflows += 1;
            let cause = self.cause_element(cause.unwrap_or(Cause::NORMAL_UNSPECIFIED));
            self.send_unless_flooded(now, to, MessageType::RELEASE_COMPLETE, &cause.into());
        }
    }

    /// §5.3.2 e): the call has ended before any terminal took it.
    pub(super) fn close_broadcast(&mut self, call: CallId, cause: Cause) {
        if let (Some(at), Some(now)) = (self.broadcast_of(call), self.now) {
            self.close_broadcast_at(now, at, cause);
        }
    }

    fn close_broadcast_at(&mut self, now: Instant, at: usize, cause: Cause) {
        let broadcast = &mut self.broadcasts[at];
        broadcast.closed = Some(cause);
        broadcast.t312.get_or_insert(now);
        let call_ref = broadcast.call_ref;
        for tei in std::mem::take(&mut broadcast.responders) {
            self.release_responder(now, Route { terminal: Some(tei), call_ref }, Some(cause));
        }
    }

    pub(super) fn expire_t312(&mut self, now: Instant) {
        for at in (0..self.broadcasts.len()).rev() {
            let broadcast = &mut self.broadcasts[at];
            if broadcast.t312.take_if(|t312| *t312 <= now).is_none()
                || !broadcast.responders.is_empty()
            {
                continue;
            }
            let Broadcast { call, refusal, closed, .. } = self.broadcasts.remove(at);
            if let (None, Ok(index)) = (closed, self.index_of(call)) {
                self.finish(index, refusal.unwrap_or(Cause::NO_USER_RESPONDING), None);
            }
        }
    }
}

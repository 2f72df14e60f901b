//! Hands each message to its procedure, and answers those that fit none (EN 300 403-1 §5.8.1 to §5.8.7).
//!
//! Elements out of order, repeated, unknown or faulty are let through wherever the standard allows it.

use std::time::Instant;

use super::call::{Call, Route, State};
use super::{Event, MAX_BACKLOG_FOR_NEW_CALLS, Stack};
use crate::q921::link::Terminal;
use crate::q931::{
    CallState, Cause, CauseElement, CongestionLevel, Element, Message, MessageType, Notification,
    Progress, UserUser,
};

impl Stack {
    pub(super) fn dispatch(&mut self, now: Instant, terminal: Terminal, octets: &[u8]) {
        let Ok(message) = Message::parse(octets) else {
            self.link.counters.bad_messages += 1;
            return;
        };
        let from = Route { terminal, call_ref: message.call_ref.reversed() };
        if message.call_ref.is_dummy() {
            self.handle_connectionless(now, from, message);
        } else if message.call_ref.is_global() {
            self.handle_global(now, from, &message);
        } else if let Some(index) = self.find(from) {
            self.dispatch_to_call(now, index, message);
        } else if let Some(message) = self.handle_response(now, from, message) {
            self.handle_unknown_reference(now, from, message);
        }
    }

    /// §5.8.3.2
    fn handle_unknown_reference(&mut self, now: Instant, from: Route, message: Message) {
        let cause = match message.kind {
            MessageType::SETUP | MessageType::REGISTER if message.call_ref.flag => return,
            MessageType::SETUP | MessageType::REGISTER
                if self.backlog(from.terminal) >= MAX_BACKLOG_FOR_NEW_CALLS =>
            {
                self.link.counters.overflows += 1;
                return;
            }
            MessageType::SETUP => return self.handle_setup(now, from, message),
            MessageType::REGISTER => return self.handle_register(now, from, message),
            MessageType::RELEASE_COMPLETE => return,
            MessageType::STATUS_ENQUIRY => {
                let status = self.status(Cause::RESPONSE_TO_STATUS_ENQUIRY, CallState::NULL);
                return self.report_error(now, from, MessageType::STATUS, &status);
            }
            // §5.8.11
            MessageType::STATUS
                if message.get().is_none_or(|state: CallState| state == CallState::NULL) =>
            {
                return;
            }
            MessageType::STATUS => Cause::WRONG_STATE,
            _ => Cause::INVALID_CALL_REFERENCE,
        };
        self.report_error(
            now,
            from,
            MessageType::RELEASE_COMPLETE,
            &self.cause_element(cause).into(),
        );
    }

    pub(super) fn dispatch_to_call(&mut self, now: Instant, index: usize, message: Message) {
        let call = self.calls[index].id;
        match verdict(&self.calls[index], &message, self.config.accept_hold) {
            Verdict::Act => {}
            Verdict::Ignore => return,
            Verdict::Status(cause) => {
                return self.report_error_in_status(now, index, cause, message.kind);
            }
        }
        self.handle_components(now, index, &message);
        match message.kind {
            MessageType::SETUP_ACKNOWLEDGE
            | MessageType::CALL_PROCEEDING
            | MessageType::ALERTING
            | MessageType::CONNECT => {
                self.handle_answer(now, index, message);
            }
            MessageType::PROGRESS => self.handle_progress(now, index, message),
            MessageType::CONNECT_ACKNOWLEDGE => self.handle_connect_ack(now, index, message),
            MessageType::INFORMATION => self.handle_information(now, index, message),
            MessageType::DISCONNECT => self.handle_disconnect(now, index, message),
            MessageType::RELEASE | MessageType::RELEASE_COMPLETE => {
                self.handle_release(now, index, message)
            }
            MessageType::STATUS => self.handle_status(now, index, &message),
            MessageType::STATUS_ENQUIRY => {
                self.send_status(now, index, Cause::RESPONSE_TO_STATUS_ENQUIRY)
            }
            MessageType::HOLD => self.handle_hold(now, index, message),
            MessageType::RETRIEVE => self.handle_retrieve(now, index, message),
            MessageType::NOTIFY => self.events.push_back(Event::Notify { call, message }),
            MessageType::CONGESTION_CONTROL => self.handle_congestion_control(now, index, &message),
            MessageType::FACILITY if !self.calls[index].internal => {
                self.events.push_back(Event::Facility { call, message })
            }
            MessageType::USER_INFORMATION => {
                self.events.push_back(Event::UserInformation { call, message })
            }
            _ => {}
        }
    }
}

enum Verdict {
    Act,
    Ignore,
    Status(Cause),
}

/// What to do with a message for a call (§5.8.4, §5.8.6).
fn verdict(call: &Call, message: &Message, accept_hold: bool) -> Verdict {
    let state = call.state;
    let has_bearer = state != State::CallIndependentService && !call.internal;
    let expected = match message.kind {
        MessageType::RELEASE | MessageType::RELEASE_COMPLETE | MessageType::STATUS_ENQUIRY => {
            return Verdict::Act;
        }
        MessageType::DISCONNECT if has_bearer => return Verdict::Act,
        MessageType::SETUP => return Verdict::Ignore,
        MessageType::STATUS | MessageType::FACILITY => true,
        MessageType::SETUP_ACKNOWLEDGE => state == State::CallInitiated,
        MessageType::CALL_PROCEEDING => {
            matches!(state, State::CallInitiated | State::OverlapSending)
        }
        MessageType::ALERTING => state.is_calling() && state != State::CallDelivered,
        MessageType::CONNECT => state.is_calling(),
        MessageType::CONNECT_ACKNOWLEDGE => matches!(state, State::ConnectRequest | State::Active),
        MessageType::PROGRESS => state.is_calling(),
        MessageType::INFORMATION | MessageType::NOTIFY => has_bearer,
        MessageType::HOLD | MessageType::RETRIEVE if accept_hold => has_bearer,
        MessageType::USER_INFORMATION | MessageType::CONGESTION_CONTROL => {
            has_bearer && !state.is_clearing()
        }
        MessageType::DISCONNECT
        | MessageType::REGISTER
        | MessageType::RESTART
        | MessageType::RESTART_ACKNOWLEDGE => false,
        _ => return Verdict::Status(Cause::UNKNOWN_MESSAGE_TYPE),
    };
    if !expected {
        // A terminal's answer may cross the RELEASE that tells it that another has the call.
        let has_crossed = call.internal && call.terminal.is_some();
        return if has_crossed { Verdict::Ignore } else { Verdict::Status(Cause::WRONG_STATE) };
    }
    let fault = match message.kind {
        MessageType::STATUS => element_fault::<CallState>(message),
        _ if has_incomprehensible_element(message) => Some(Cause::MANDATORY_ELEMENT_MISSING),
        MessageType::FACILITY if message.elements.is_empty() => {
            Some(Cause::MANDATORY_ELEMENT_MISSING)
        }
        // Exchanges send a PROGRESS with a cause alone, to explain an announcement.
        MessageType::PROGRESS if message.cause().is_none() => element_fault::<Progress>(message),
        // And a NOTIFY with a Redirection number alone, once a diverted call is answered.
        MessageType::NOTIFY if message.elements.is_empty() => {
            element_fault::<Notification>(message)
        }
        MessageType::USER_INFORMATION => element_fault::<UserUser>(message),
        MessageType::CONGESTION_CONTROL => element_fault::<CongestionLevel>(message),
        _ => None,
    };
    fault.map_or(Verdict::Act, Verdict::Status)
}

/// §5.8.6: what is wrong with a mandatory element, if anything.
pub(super) fn element_fault<E: Element>(message: &Message) -> Option<Cause> {
    match message.get::<E>() {
        Some(_) => None,
        None if message.has::<E>() => Some(Cause::INVALID_ELEMENT_CONTENTS),
        None => Some(Cause::MANDATORY_ELEMENT_MISSING),
    }
}

/// §5.8.7.1: an unknown element whose identifier says that it must be understood.
pub(super) fn has_incomprehensible_element(message: &Message) -> bool {
    message
        .elements
        .iter()
        .any(|raw| raw.codeset == 0 && raw.id.0 < 0x10 && raw.id.name().is_none())
}

/// The cause with which to answer a faulty DISCONNECT or RELEASE, which is acted on all the same.
pub(super) fn clearing_fault(message: &Message, needs_cause: bool) -> Option<Cause> {
    let unknown = message.elements.iter().any(|raw| raw.codeset == 0 && raw.id.name().is_none());
    let of_cause = needs_cause.then(|| element_fault::<CauseElement>(message)).flatten();
    of_cause.or_else(|| {
        unknown.then(|| match has_incomprehensible_element(message) {
            true => Cause::MANDATORY_ELEMENT_MISSING,
            false => Cause::UNKNOWN_ELEMENT,
        })
    })
}

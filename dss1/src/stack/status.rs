//! STATUS ENQUIRY and STATUS (EN 300 403-1 §5.8.10, §5.8.11).

use std::time::Instant;

use super::call::State;
use super::{CallId, Error, MAX_BACKLOG_FOR_ANSWERS, Side, Stack};
use crate::q931::{CallState, Cause, CauseElement, Elements, Message, MessageType};

impl Stack {
    /// Asks whether the peer still has the call, and clears it if the peer disagrees or stays silent.
    pub fn status_enquiry(&mut self, now: Instant, call: CallId) -> Result<(), Error> {
        let index =
            self.command(now, call, &Elements::new(), |state| state != State::AwaitingRestart)?;
        if self.calls[index].t322.is_none() && !self.is_broadcast(index) {
            self.enquire(now, index, false);
        }
        Ok(())
    }

    fn enquire(&mut self, now: Instant, index: usize, repeated: bool) {
        self.calls[index].t322 = Some((now + self.config.timers.t322, repeated));
        self.send_on(now, index, MessageType::STATUS_ENQUIRY, &Elements::new());
    }

    pub(super) fn expire_t322(&mut self, now: Instant, index: usize) {
        match self.calls[index].t322.take_if(|(at, _)| *at <= now) {
            Some((_, false)) => self.enquire(now, index, true),
            Some((_, true)) => self.abort(now, index, Cause::TEMPORARY_FAILURE),
            None => {}
        }
    }

    pub(super) fn status(&self, cause: Cause, state: CallState) -> Elements {
        Elements::from(self.cause_element(cause)).with(state)
    }

    pub(super) fn send_status(&mut self, now: Instant, index: usize, cause: Cause) {
        let status = self.status(cause, self.calls[index].state.code(self.config.call_side()));
        self.send_unless_backlog(
            MAX_BACKLOG_FOR_ANSWERS,
            now,
            self.calls[index].route(),
            MessageType::STATUS,
            &status,
        );
    }

    pub(super) fn report_error_in_status(
        &mut self,
        now: Instant,
        index: usize,
        cause: Cause,
        about: MessageType,
    ) {
        // Q.850 table 1: these causes name the message type.
        let names_message = matches!(cause, Cause::UNKNOWN_MESSAGE_TYPE | Cause::WRONG_STATE);
        let diagnostics = if names_message { vec![about.0] } else { Vec::new() };
        let call = &self.calls[index];
        let status = Elements::from(CauseElement { diagnostics, ..self.cause_element(cause) });
        self.report_error(
            now,
            call.route(),
            MessageType::STATUS,
            &status.with(call.state.code(self.config.call_side())),
        );
    }

    pub(super) fn handle_status(&mut self, now: Instant, index: usize, message: &Message) {
        let call = &mut self.calls[index];
        if message.cause() == Some(Cause::RESPONSE_TO_STATUS_ENQUIRY) {
            call.t322 = None;
        }
        if message.cause() == Some(Cause::UNKNOWN_MESSAGE_TYPE) {
            self.handle_uus_unknown(index, message);
        }
        match message.get::<CallState>() {
            Some(CallState::NULL) => {
                let cause =
                    message.cause().filter(|&cause| cause != Cause::RESPONSE_TO_STATUS_ENQUIRY);
                self.finish(index, cause.unwrap_or(Cause::TEMPORARY_FAILURE), None);
            }
            Some(theirs)
                if !is_compatible(self.calls[index].state, self.config.call_side(), theirs) =>
            {
                self.abort(now, index, Cause::WRONG_STATE);
            }
            _ => {}
        }
    }
}

/// Whether the peer can be in state `theirs`, given that messages of ours may not have reached it yet.
///
/// The standard leaves this to the implementation. A call is given up only if it cannot go on.
fn is_compatible(ours: State, side: Side, theirs: CallState) -> bool {
    // Either direction's numbers will do: libpri reports a user's states even as the network.
    let setting_up = matches!(theirs.0, 1..=4 | 6..=9 | 25);
    match ours {
        State::DisconnectRequest | State::DisconnectIndication | State::ReleaseRequest => true,
        // Some networks report such a connection as active, or as being set up.
        State::CallIndependentService => true,
        // The network side is active before its CONNECT arrives, and the called user before our acknowledgement does.
        State::Active if side == Side::Network => setting_up || theirs == CallState::ACTIVE,
        State::Active => matches!(theirs, CallState::ACTIVE | CallState::CONNECT_REQUEST),
        State::ConnectRequest => setting_up || theirs == CallState::ACTIVE,
        _ => setting_up,
    }
}

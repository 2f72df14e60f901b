//! A telephone calls a radio (RFC 3398 §8).

use std::net::SocketAddr;
use std::time::Duration;

use tetra::isdncc::{
    AlertingRequest, CallId, CallStatus, CompleteRequest, Notification, NotifyRequest,
    SetupIndication, SetupResponse,
};

use super::dialog::Dialog;
use super::{CALL_WAITING, Call, Context, State};
use crate::ports::media::NO_PEER;
use crate::swmi::sip::cause::Q850;
use crate::swmi::sip::diversion::{self, Diversion};
use crate::swmi::sip::message::Message;
use crate::swmi::sip::party::{self, Radio};
use crate::swmi::sip::sdp;

/// Time for five INVITEs. A caller should not wait for timer B to learn that the core is dead.
const SILENCE_LIMIT: Duration = Duration::from_secs(8);
/// From the last sign of progress, in case the final response is lost: FlowStation sends it once.
const RINGING_LIMIT: Duration = Duration::from_secs(300);

impl Call {
    pub fn to_peer(
        cx: &mut Context,
        name: CallId,
        peer: SocketAddr,
        local: SocketAddr,
        user: &str,
        setup: &SetupIndication,
        forwarded: bool,
    ) -> Self {
        let number = setup.calling_number.as_ref();
        let from = party::caller(number, setup.restricted, local);
        let dialog = Dialog::calling(local, peer, &from, party::uri(user, peer));
        let state = State::Inviting { heard: None, alerted: false };
        let mut call = Self::new(cx, name, dialog, state);
        call.session.media.set_port(setup.rtp.port());
        call.patience = Some(cx.now + SILENCE_LIMIT);

        let (mut invite, from) = (call.invite(), setup.redirected_from.as_ref());
        if forwarded || from.is_some() {
            invite = diversion::in_invite(invite, from, local);
            call.diversion = Diversion::read(&invite);
        }
        call.send(cx, party::assert(invite, number, setup.restricted, local));
        let response = SetupResponse::new(CallStatus::Progressing, cx.mode().0, NO_PEER);
        cx.tell_gateway(&call.name, response);
        call
    }

    /// Takes a response to the INVITE that began the call.
    pub(super) fn follow_radio(
        &mut self,
        cx: &mut Context,
        invite: Message,
        status: u16,
        response: &Message,
    ) {
        if (200..300).contains(&status) {
            self.dialog.confirm(response);
            cx.transactions.acknowledge(cx.now, self.peer(), response, self.dialog.ack(&invite));
        }
        if matches!(self.state, State::Inviting { .. }) && status < 300 {
            self.note_diversion(cx, status, response);
        }
        match (&self.state, status) {
            (State::Inviting { .. }, ..200) => self.progress(cx, invite, status, response),
            (State::Inviting { .. }, ..300) => self.answered(cx, response),
            (&State::Cancelling { cause, sent: false }, ..200) => {
                self.send_cancel(cx, &invite, cause);
            }
            // The answer crossed our CANCEL.
            (&State::Cancelling { cause, .. }, 200..300) => self.send_bye(cx, cause),
            (_, ..300) => {}
            _ => {
                tracing::info!(call = %self.name, status, "the SIP core ends the call");
                self.release(cx, Q850::of(response));
                self.enter(cx, State::Over);
            }
        }
    }

    /// Tells the gateway of a diversion in the core. Later responses repeat its headers.
    fn note_diversion(&mut self, cx: &mut Context, status: u16, response: &Message) {
        // A response may return only one of our own two headers.
        let is_ours = |read: &Diversion| {
            self.diversion.as_ref().is_some_and(|ours| ours.from == read.from && read.to.is_none())
        };
        let read = Diversion::read(response).filter(|read| status == 181 || !is_ours(read));
        let is_news = match &read {
            Some(_) => read != self.diversion,
            None => status == 181,
        };
        if is_news {
            let to = self.diversion.insert(read.unwrap_or_default()).to.clone();
            cx.tell_gateway(&self.name, NotifyRequest::new(Notification::Forwarded).number(to));
        }
    }

    fn progress(&mut self, cx: &mut Context, invite: Message, status: u16, response: &Message) {
        let State::Inviting { heard, alerted } = &mut self.state else { return };
        *heard = Some(invite);
        self.patience = Some(cx.now + RINGING_LIMIT);
        // The gateway plays its own ringing tone in place of the peer's early media.
        let rings = status == 180 || (status == 183 && response.content(sdp::MEDIA_TYPE).is_some());
        let notification = match status {
            182 => Some(Notification::Queued),
            _ => response.lists("Alert-Info", CALL_WAITING).then_some(Notification::CallWaiting),
        };
        if rings && !std::mem::replace(alerted, true) {
            cx.tell_gateway(&self.name, AlertingRequest::new().notification(notification));
        } else if let Some(notification) = notification {
            cx.tell_gateway(&self.name, NotifyRequest::new(notification));
        }
    }

    fn answered(&mut self, cx: &mut Context, response: &Message) {
        self.enter(cx, State::Active);
        let Some(answer) = self.description(response) else {
            return self.fail(cx, Q850::BEARER_NOT_IMPLEMENTED);
        };
        let radio = Radio::read(response, &cx.config.identity_prefix);
        let (mode, grant) = cx.mode();
        let complete = CompleteRequest::new(mode)
            .tx_grant(grant)
            .connected_identity(radio.identity)
            .restricted(radio.restricted);
        cx.tell_gateway(&self.name, complete);
        self.session.timer.take_response(cx.now, response);
        self.take_answer(cx, answer);
        self.note_focus(cx, response);
        self.renegotiate(cx);
    }
}

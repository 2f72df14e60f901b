//! A radio calls a telephone (RFC 3398 §7).

use std::net::SocketAddr;

use tetra::Number;
use tetra::isdncc::{CallId, CallStatus, Indication, Notification, SetupRequest};

use super::dialog::Dialog;
use super::{CALL_WAITING, Call, Context, State, session};
use crate::ports::media::NO_PEER;
use crate::swmi::sip::cause::Q850;
use crate::swmi::sip::diversion::{self, Diversion};
use crate::swmi::sip::message::Message;
use crate::swmi::sip::party::{self, Radio};
use crate::swmi::sip::sdp::{self, Description};
use crate::swmi::sip::token;

/// What an acceptable INVITE asks for.
pub struct Wish {
    number: Number,
    offer: Option<Description>,
}

impl Wish {
    /// The error is the response that refuses the call.
    pub fn read(invite: &Message, peer: SocketAddr) -> Result<Self, Message> {
        let tag = token();
        let number = party::number(invite.uri())
            .ok_or_else(|| Q850::UNALLOCATED_NUMBER.explain(invite.response(404, &tag)))?;
        Ok(Self { number, offer: session::inspect(invite, peer, &tag)? })
    }
}

impl Call {
    pub fn from_peer(
        cx: &mut Context,
        name: CallId,
        peer: SocketAddr,
        local: SocketAddr,
        invite: &Message,
        wish: Wish,
    ) -> Self {
        // Only on request: FlowStation would queue early speech and play it after the answer.
        let early_media = wish.offer.is_some()
            && (cx.config.early_media || invite.lists("P-Early-Media", "supported"));
        let state = State::Offered { invite: invite.clone(), early_media };
        let mut call = Self::new(cx, name, Dialog::called(local, peer, invite), state);
        if let Some(offer) = wish.offer {
            call.session.media.take_offer(offer);
        }
        call.respond(cx, call.plain(invite, 100));

        let radio = Radio::read(invite, &cx.config.identity_prefix);
        let diversion = Diversion::read(invite);
        let (mode, grant) = cx.mode();
        let setup = SetupRequest::new(vec![wish.number], mode, NO_PEER)
            .calling_identity(radio.identity)
            .calling_number(radio.number)
            .restricted(radio.restricted)
            .forwarded(diversion.is_some())
            .redirected_from(diversion.and_then(|diversion| diversion.from))
            .tx_grant(grant);
        cx.tell_gateway(&call.name, setup);
        call
    }

    /// Passes on how the call to the telephone is getting on.
    pub(super) fn follow_telephone(&mut self, cx: &mut Context, indication: Indication) {
        let State::Offered { invite, early_media } = &self.state else { return };
        let (invite, early_media) = (invite.clone(), *early_media);
        let (status, notification) = match indication {
            Indication::SetupConfirm(confirm) => {
                self.session.media.set_port(confirm.rtp.port());
                self.route_speech(cx);
                match confirm.status {
                    CallStatus::Queued => (182, None),
                    _ if early_media => (183, None),
                    _ => return,
                }
            }
            Indication::Alerting(alerting) => {
                if alerting.notification == Some(Notification::Forwarded) {
                    self.report_diversion(cx, &invite, None);
                }
                (180, alerting.notification)
            }
            Indication::Notify(notify) => match notify.notification {
                Notification::CallWaiting => (180, Some(notify.notification)),
                Notification::Forwarded => {
                    return self.report_diversion(cx, &invite, notify.number.as_ref());
                }
                Notification::Queued => (182, None),
                _ => return,
            },
            Indication::Complete(complete) => {
                let ok = self.accept(cx, &invite);
                let number = complete.connected_number.as_ref();
                self.respond(cx, party::assert(ok, number, complete.restricted, self.dialog.local));
                self.enter(cx, State::Active);
                self.note_focus(cx, &invite);
                return self.route_speech(cx);
            }
            Indication::Error(error) if !self.session.media.has_port() => {
                tracing::debug!(call = %self.name, "the gateway refuses: {}", error.message);
                return self.fail(cx, Q850::TEMPORARY_FAILURE);
            }
            _ => return,
        };
        let waits = notification == Some(Notification::CallWaiting);
        let mut progress = self.dialog.accept(&invite, status);
        progress = progress.with_all("Alert-Info", waits.then_some(CALL_WAITING));
        if early_media {
            let answer = self.session.media.answer(false);
            progress =
                progress.with("P-Early-Media", "sendrecv").with_body(sdp::MEDIA_TYPE, answer);
        }
        self.respond(cx, progress);
    }

    fn report_diversion(&self, cx: &mut Context, invite: &Message, to: Option<&Number>) {
        let response = self.dialog.accept(invite, 181);
        self.respond(cx, diversion::in_response(response, invite, to, self.dialog.local));
    }
}

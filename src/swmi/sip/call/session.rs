//! Offers and answers in a call that is up: hold, retrieval and refreshes (RFC 3261 §14, RFC 3311,
//! RFC 6337).

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use tetra::Number;
use tetra::isdncc::{Notification, NotifyIndication, NotifyRequest};

use super::timer::{Duty, MIN_INTERVAL, SessionTimer};
use super::{Call, Context, State, with_abilities};
use crate::swmi::sip::cause::Q850;
use crate::swmi::sip::message::Message;
use crate::swmi::sip::method::Method;
use crate::swmi::sip::sdp::{self, Description, Negotiation};
use crate::swmi::sip::{header, party, random};

/// Our 200 to an INVITE, until its ACK comes.
#[derive(Clone, Copy)]
pub struct Unacknowledged {
    sequence: u32,
    /// The 200 had the offer, so the ACK has the answer.
    offered: bool,
}

pub struct Session {
    pub media: Negotiation,
    pub timer: SessionTimer,
    pub unacknowledged: Option<Unacknowledged>,
    /// The telephone holds the call.
    holding: bool,
    /// What our last offer said of that, and what the last one that was accepted said.
    offered_hold: bool,
    agreed_hold: bool,
    peer_holds: bool,
    peer_is_focus: bool,
    transferred_to: Option<Number>,
    /// Our Contact or our identity has changed since our last INVITE.
    is_outdated: bool,
    reinviting: bool,
    refresh_due: bool,
    /// After both ends offered at once.
    retry_at: Option<Instant>,
}

impl Session {
    pub fn new(host: IpAddr, interval: Duration) -> Self {
        Self {
            media: Negotiation::new(host),
            timer: SessionTimer::new(interval),
            unacknowledged: None,
            holding: false,
            offered_hold: false,
            agreed_hold: false,
            peer_holds: false,
            peer_is_focus: false,
            transferred_to: None,
            is_outdated: false,
            reinviting: false,
            refresh_due: false,
            retry_at: None,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timer.deadline().into_iter().chain(self.retry_at).min()
    }

    fn offer(&mut self) -> String {
        self.offered_hold = self.holding;
        self.media.offer(self.holding)
    }
}

/// The offer in an INVITE or UPDATE, if it has one. The error is the response that refuses it.
pub fn inspect(
    request: &Message,
    peer: SocketAddr,
    tag: &str,
) -> Result<Option<Description>, Message> {
    let unknown = |option: &&str| !option.is_empty() && !option.eq_ignore_ascii_case("timer");
    let unsupported: Vec<&str> = request.list("Require").filter(unknown).collect();
    if !unsupported.is_empty() {
        return Err(request.response(420, tag).with("Unsupported", unsupported.join(",")));
    }
    if SessionTimer::is_too_short(request) {
        return Err(request.response(422, tag).with("Min-SE", MIN_INTERVAL));
    }
    if request.body.is_empty() {
        return Ok(None);
    }
    let text = request.content(sdp::MEDIA_TYPE);
    let text = text.ok_or_else(|| with_abilities(request.response(415, tag)))?;
    Description::parse(text, peer.ip()).map(Some).ok_or_else(|| {
        let warning = r#"305 tetra-isdn "Needs PCMA or PCMU over RTP/AVP at a usable IP address""#;
        request.response(488, tag).with("Warning", warning)
    })
}

impl Call {
    /// Our next INVITE, with an offer.
    pub(super) fn invite(&mut self) -> Message {
        let invite = self.dialog.request(Method::Invite);
        let invite = with_abilities(self.dialog.with_contact(invite));
        let invite =
            party::assert(invite, self.session.transferred_to.as_ref(), false, self.dialog.local);
        self.session.is_outdated = false;
        self.session.timer.ask(invite).with_body(sdp::MEDIA_TYPE, self.session.offer())
    }

    /// The 200 to an INVITE or UPDATE whose offer, if it had one, has been taken.
    pub(super) fn accept(&mut self, cx: &Context, request: &Message) -> Message {
        let session = &mut self.session;
        let ok = with_abilities(self.dialog.accept(request, 200));
        let ok = session.timer.grant(cx.now, request, ok);
        let offered = request.body.is_empty();
        if request.method() == Method::Invite {
            session.unacknowledged = Some(Unacknowledged { sequence: request.sequence(), offered });
        } else if offered {
            return ok;
        }
        let body = if offered { session.offer() } else { session.media.answer(session.holding) };
        ok.with_body(sdp::MEDIA_TYPE, body)
    }

    /// Answers a re-INVITE or UPDATE. One that is refused changes nothing.
    pub(super) fn modify(
        &mut self,
        cx: &mut Context,
        request: &Message,
    ) -> Result<Message, Message> {
        let offer = inspect(request, self.peer(), &self.dialog.tag)?;
        if !self.is_active() {
            return Err(self.plain(request, 500).with("Retry-After", 1 + random() % 10));
        }
        let our_offer_is_open = self.session.reinviting
            || self.session.unacknowledged.is_some_and(|waiting| waiting.offered);
        if our_offer_is_open && (offer.is_some() || request.method() == Method::Invite) {
            return Err(self.plain(request, 491));
        }
        self.dialog.retarget(request);
        self.note_focus(cx, request);
        if let Some(offer) = offer {
            self.note_peer_hold(cx, !offer.receives());
            self.session.media.take_offer(offer);
            // An answer that holds binds the peer as an offer would, so it must be taken back too.
            self.session.agreed_hold |= self.session.holding;
            self.route_speech(cx);
        }
        Ok(self.accept(cx, request))
    }

    pub fn handle_ack(&mut self, cx: &mut Context, ack: &Message) {
        let waiting = &mut self.session.unacknowledged;
        let Some(waiting) = waiting.take_if(|waiting| waiting.sequence == ack.sequence()) else {
            return;
        };
        match self.state {
            State::Closing { cause, sent: false } => self.send_bye(cx, cause),
            State::Active if waiting.offered => match self.description(ack) {
                Some(answer) => self.take_answer(cx, answer),
                None => self.fail(cx, Q850::BEARER_NOT_IMPLEMENTED),
            },
            _ => {}
        }
        self.renegotiate(cx);
    }

    pub(super) fn description(&self, message: &Message) -> Option<Description> {
        Description::parse(message.content(sdp::MEDIA_TYPE)?, self.peer().ip())
    }

    pub(super) fn take_answer(&mut self, cx: &mut Context, answer: Description) {
        self.session.agreed_hold = self.session.offered_hold;
        // A peer that is being held may decline to listen without holding us.
        if !self.session.offered_hold {
            self.note_peer_hold(cx, !answer.receives());
        }
        self.session.media.take_answer(answer);
        self.route_speech(cx);
    }

    fn note_peer_hold(&mut self, cx: &mut Context, holds: bool) {
        if holds != std::mem::replace(&mut self.session.peer_holds, holds) {
            let notification = if holds { Notification::Held } else { Notification::Retrieved };
            cx.tell_gateway(&self.name, NotifyRequest::new(notification));
        }
    }

    /// Tells the gateway when the peer becomes the focus of a conference (RFC 4579 §3).
    pub(super) fn note_focus(&mut self, cx: &mut Context, message: &Message) {
        let mut parameters = header::split(message.text("Contact"), ';').skip(1);
        let is_focus = parameters.any(|parameter| parameter.eq_ignore_ascii_case("isfocus"));
        if !std::mem::replace(&mut self.session.peer_is_focus, is_focus) && is_focus {
            cx.tell_gateway(&self.name, NotifyRequest::new(Notification::Multiparty));
        }
    }

    /// Passes on that the telephone user holds, retrieves or transfers the call, or makes it part
    /// of a conference.
    pub(super) fn follow_notification(&mut self, cx: &mut Context, notify: &NotifyIndication) {
        let (is_active, session) = (self.is_active(), &mut self.session);
        match (notify.notification, &notify.number) {
            (Notification::Held, _) => session.holding = true,
            (Notification::Retrieved, _) => session.holding = false,
            (Notification::Multiparty, _) if !self.dialog.is_focus => {
                (self.dialog.is_focus, session.is_outdated) = (true, true);
            }
            (Notification::Forwarded, Some(number)) if is_active => {
                (session.transferred_to, session.is_outdated) = (Some(number.clone()), true);
            }
            _ => {}
        }
        self.renegotiate(cx);
    }

    /// Sends a re-INVITE if one is needed and no other is under way.
    pub(super) fn renegotiate(&mut self, cx: &mut Context) {
        let session = &self.session;
        let needed =
            session.refresh_due || session.is_outdated || session.holding != session.agreed_hold;
        let busy =
            session.reinviting || session.unacknowledged.is_some() || session.retry_at.is_some();
        if self.is_active() && needed && !busy {
            self.session.reinviting = true;
            let invite = self.invite();
            self.send(cx, invite);
        }
    }

    pub(super) fn reinvite_answered(
        &mut self,
        cx: &mut Context,
        invite: &Message,
        status: u16,
        response: &Message,
    ) {
        self.session.reinviting = false;
        self.session.refresh_due &= status == 491;
        if status < 300 {
            self.dialog.retarget(response);
            cx.transactions.acknowledge(cx.now, self.peer(), response, self.dialog.ack(invite));
        }
        match status {
            _ if !self.is_active() => {}
            ..300 => {
                self.session.timer.take_response(cx.now, response);
                match self.description(response) {
                    Some(answer) => self.take_answer(cx, answer),
                    None => self.fail(cx, Q850::BEARER_NOT_IMPLEMENTED),
                }
            }
            491 => {
                // §14.1: whoever chose the Call-ID waits longer.
                let (least, spread) = if self.dialog.is_ours { (2100, 1900) } else { (0, 2000) };
                let wait = Duration::from_millis(least + random() % spread);
                self.session.retry_at = Some(cx.now + wait);
                self.session.is_outdated |=
                    self.dialog.is_focus || self.session.transferred_to.is_some();
            }
            // The call goes on as it was. FlowStation refuses every re-INVITE.
            _ if self.session.holding == self.session.offered_hold => {
                self.session.holding = self.session.agreed_hold;
            }
            _ => {}
        }
        self.renegotiate(cx);
    }

    pub(super) fn maintain_session(&mut self, cx: &mut Context) {
        self.session.retry_at.take_if(|at| *at <= cx.now);
        match self.session.timer.poll(cx.now) {
            Some(Duty::Expire) => self.fail(cx, Q850::TIMER_EXPIRED),
            Some(Duty::Refresh) => self.session.refresh_due = true,
            Some(Duty::Probe) => {
                let options = self.dialog.request(Method::Options);
                self.send(cx, options);
            }
            None => {}
        }
        self.renegotiate(cx);
    }
}

//! Offers and answers after the first: hold, retrieval and refreshes (RFC 3261 §14, RFC 3311,
//! RFC 6337).

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::timer::{Duty, MIN_INTERVAL, SessionTimer};
use super::{Call, SUPPORTED, State, with_capabilities};
use crate::sip::context::Context;
use crate::sip::message::Message;
use crate::sip::method::Method;
use crate::sip::sdp::{self, Description, Negotiation, Writer};
use crate::sip::{Event, Presentation, Q850, Settings, header, priority};

/// Times in a row that a re-INVITE is sent again after 491, or 500 with Retry-After.
const MAX_RETRIES: u8 = 8;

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
    /// The tags of the user agents that rang, and did not answer first.
    pub lost_forks: Vec<String>,
    unacknowledged: Option<Unacknowledged>,
    /// Our user knows that the caller has got the answer.
    is_confirmed: bool,
    /// Our user holds the call.
    holding: bool,
    /// What our last offer said of that, and what the last one that was accepted said.
    offered_hold: bool,
    agreed_hold: bool,
    peer_holds: bool,
    peer_is_focus: bool,
    /// Who has taken the place of our first user.
    user: Option<Presentation>,
    /// What the call's priority has risen to.
    priority: Option<u8>,
    /// Our Contact, identity or priority has changed since our last INVITE.
    is_outdated: bool,
    pub reinviting: bool,
    refresh_due: bool,
    /// After both ends offered at once.
    retry_at: Option<Instant>,
    retries: u8,
}

impl Session {
    pub fn new(host: IpAddr, settings: &Settings) -> Self {
        Self {
            media: Negotiation::new(host, settings.srtp),
            timer: SessionTimer::new(settings.session),
            lost_forks: Vec::new(),
            unacknowledged: None,
            is_confirmed: false,
            holding: false,
            offered_hold: false,
            agreed_hold: false,
            peer_holds: false,
            peer_is_focus: false,
            user: None,
            priority: None,
            is_outdated: false,
            reinviting: false,
            refresh_due: false,
            retry_at: None,
            retries: 0,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timer.deadline().into_iter().chain(self.retry_at).min()
    }

    pub fn awaits_ack(&self) -> bool {
        self.unacknowledged.is_some()
    }

    /// Ends the wait for an ACK, if it is for the INVITE that has this message's number.
    pub fn take_unacknowledged(&mut self, message: &Message) -> Option<Unacknowledged> {
        self.unacknowledged.take_if(|waiting| waiting.sequence == message.sequence())
    }

    fn offer(&mut self) -> String {
        self.offered_hold = self.holding;
        self.media.offer(self.holding)
    }
}

/// The offer in an INVITE or UPDATE, if it has one. The error is the response that refuses it.
pub fn inspect(
    cx: &Context,
    request: &Message,
    writer: Writer,
    tag: &str,
) -> Result<Option<Description>, Message> {
    let is_unknown =
        |option: &&str| !option.is_empty() && !SUPPORTED.contains(&&*option.to_lowercase());
    let unsupported: Vec<&str> = request.list("Require").filter(is_unknown).collect();
    if !unsupported.is_empty() {
        return Err(request.response(420, tag).with("Unsupported", unsupported.join(",")));
    }
    if SessionTimer::is_too_short(request) {
        return Err(request.response(422, tag).with("Min-SE", MIN_INTERVAL));
    }
    let Some(text) = request.content(sdp::MEDIA_TYPE) else {
        return match request.body.trim().is_empty() || request.is_body_optional() {
            true => Ok(None),
            false => Err(with_capabilities(request.response(415, tag), &cx.settings)),
        };
    };
    Description::parse(text, writer).map(Some).ok_or_else(|| {
        let profile = if writer.srtp { "RTP/SAVP with a=crypto" } else { "RTP/AVP" };
        let warning =
            format!(r#"305 tetra-isdn "Needs PCMA or PCMU over {profile} at a usable IP address""#);
        request.response(488, tag).with("Warning", warning)
    })
}

impl Call {
    pub(super) fn activate(&mut self, cx: &Context) {
        self.state = State::Active;
        self.session.is_confirmed = self.dialog.is_ours;
        self.probes.restart(cx.now);
    }

    /// Our next INVITE, with an offer.
    pub(super) fn invite(&mut self, cx: &Context) -> Message {
        let invite = self.dialog.request(Method::Invite);
        let mut invite = with_capabilities(self.dialog.with_contact(invite), &cx.settings);
        if self.is_active() {
            // A re-INVITE rings nobody, so its provisional responses need not be reliable.
            invite = invite.replacing("Supported", "timer");
        }
        if let Some(user) = &self.session.user {
            invite = user.assert(invite, &self.own_host(cx), !self.is_phone);
        }
        invite = priority::write(invite, self.session.priority);
        self.session.is_outdated = false;
        self.session.timer.ask(invite).with_body(sdp::MEDIA_TYPE, self.session.offer())
    }

    /// The 200 to an INVITE or UPDATE, without a description.
    pub(super) fn accept_bare(&mut self, cx: &Context, request: &Message) -> Message {
        if request.method() == Method::Invite {
            let sequence = request.sequence();
            self.session.unacknowledged = Some(Unacknowledged { sequence, offered: false });
        }
        let ok = with_capabilities(self.dialog.accept(request, 200), &cx.settings);
        self.session.timer.grant(cx.now, request, ok)
    }

    /// The 200 to an INVITE or UPDATE whose offer, if it had one, has been taken.
    pub(super) fn accept(&mut self, cx: &Context, request: &Message, has_offer: bool) -> Message {
        let ok = self.accept_bare(cx, request);
        let session = &mut self.session;
        let body = match &mut session.unacknowledged {
            _ if has_offer => session.media.answer(session.holding),
            Some(waiting) if request.method() == Method::Invite => {
                (waiting.offered, session.offered_hold) = (true, session.holding);
                session.media.open_offer(session.holding)
            }
            _ => return ok,
        };
        ok.with_body(sdp::MEDIA_TYPE, body)
    }

    /// Answers a re-INVITE or UPDATE. One that is refused changes nothing.
    pub(super) fn modify(
        &mut self,
        cx: &mut Context,
        request: &Message,
    ) -> Result<Message, Message> {
        let offer = inspect(cx, request, self.writer(), &self.dialog.tag)?;
        if !self.is_active() {
            return self.modify_early(cx, request, offer);
        }
        let our_offer_is_open = self.session.reinviting
            || self.session.unacknowledged.is_some_and(|waiting| waiting.offered);
        if our_offer_is_open && (offer.is_some() || request.method() == Method::Invite) {
            return Err(self.plain(request, 491));
        }
        self.dialog.retarget(request);
        self.note_focus(cx, request);
        let has_offer = offer.is_some();
        if let Some(offer) = offer {
            self.session.media.take_offer(offer);
            self.note_peer_hold(cx);
            // Our answer tells of a hold as an offer would. It can take one back only if the peer
            // offers to send.
            let Session { media, holding, agreed_hold, .. } = &mut self.session;
            *agreed_hold = *holding || (*agreed_hold && !media.peer_sends());
            self.route_speech(cx);
        }
        Ok(self.accept(cx, request, has_offer))
    }

    /// Before the answer only UPDATE can change the session, and not until the first offer has had
    /// its answer (RFC 3311 §5.2).
    fn modify_early(
        &mut self,
        cx: &mut Context,
        request: &Message,
        offer: Option<Description>,
    ) -> Result<Message, Message> {
        let too_early = self.plain(request, 500).with("Retry-After", 1 + self.key.0 % 10);
        let ok = self.dialog.accept(request, 200);
        let flows = match (&mut self.state, &offer) {
            _ if request.method() == Method::Invite => return Err(too_early),
            (State::Offered(offered), Some(_)) if !offered.is_negotiated() => {
                return Err(too_early);
            }
            (State::Offered(offered), _) => offered.has_early_media(),
            (State::Inviting(inviting), Some(offer)) => {
                if !inviting.update(request.from_tag(), offer) {
                    return Err(self.plain(request, 491));
                }
                true
            }
            _ => false,
        };
        self.dialog.retarget(request);
        let Some(offer) = offer else { return Ok(ok) };
        self.session.media.take_offer(offer);
        if flows {
            self.route_speech(cx);
        }
        Ok(ok.with_body(sdp::MEDIA_TYPE, self.session.media.answer(false)))
    }

    pub fn handle_ack(&mut self, cx: &mut Context, ack: &Message) {
        let Some(waiting) = self.session.take_unacknowledged(ack) else { return };
        match self.state {
            State::Closing { cause, .. } => return self.send_bye(cx, cause),
            State::Active if waiting.offered => self.take_answer_in(cx, ack),
            _ => {}
        }
        if !std::mem::replace(&mut self.session.is_confirmed, true) {
            self.tell(cx, Event::Confirmed);
        }
        self.renegotiate(cx);
    }

    fn writer(&self) -> Writer {
        Writer::new(self.dialog.peer, self.is_phone, self.session.media.is_secure())
    }

    pub(super) fn description(&self, message: &Message) -> Option<Description> {
        Description::parse(message.content(sdp::MEDIA_TYPE)?, self.writer())
    }

    /// Some peers leave out an answer that has not changed.
    fn take_answer_in(&mut self, cx: &mut Context, message: &Message) {
        let is_left_out = message.content(sdp::MEDIA_TYPE).is_none();
        match self.description(message) {
            Some(answer) => self.take_answer(cx, answer),
            None if is_left_out && self.session.media.has_remote() => {
                self.session.agreed_hold = self.session.offered_hold;
            }
            None => self.fail(cx, Q850::BEARER_NOT_IMPLEMENTED),
        }
    }

    pub(super) fn take_answer(&mut self, cx: &mut Context, answer: Description) {
        self.session.agreed_hold = self.session.offered_hold;
        self.session.media.take_answer(answer);
        // A peer that is being held may decline to listen without holding us.
        if !self.session.offered_hold {
            self.note_peer_hold(cx);
        }
        self.route_speech(cx);
    }

    pub(super) fn note_peer_hold(&mut self, cx: &mut Context) {
        let holds = self.session.media.peer_holds();
        if holds != std::mem::replace(&mut self.session.peer_holds, holds) {
            self.tell(cx, Event::Held(holds));
        }
    }

    /// Tells our user when the peer becomes the focus of a conference (RFC 4579 §3).
    pub(super) fn note_focus(&mut self, cx: &mut Context, message: &Message) {
        let is_focus = header::has_parameter(message.text("Contact"), "isfocus");
        if !std::mem::replace(&mut self.session.peer_is_focus, is_focus) && is_focus {
            self.tell(cx, Event::Conference);
        }
    }

    pub(super) fn hold(&mut self, cx: &mut Context, holding: bool) {
        self.session.holding = holding;
        self.renegotiate(cx);
    }

    pub(super) fn become_focus(&mut self, cx: &mut Context) {
        self.session.is_outdated |= !std::mem::replace(&mut self.dialog.is_focus, true);
        self.renegotiate(cx);
    }

    pub(super) fn show_user(&mut self, cx: &mut Context, user: Presentation) {
        if self.is_active() {
            (self.session.user, self.session.is_outdated) = (Some(user), true);
            self.renegotiate(cx);
        }
    }

    pub(super) fn raise_priority(&mut self, cx: &mut Context, level: u8) {
        (self.session.priority, self.session.is_outdated) = (Some(level), true);
        self.renegotiate(cx);
    }

    pub(super) fn refresh(&mut self, cx: &mut Context) {
        self.session.refresh_due = true;
        self.renegotiate(cx);
    }

    /// Takes the 2xx to a re-INVITE that had no offer.
    pub(super) fn answer_in_ack(&mut self, cx: &mut Context, invite: &Message, ok: &Message) {
        let mut ack = self.dialog.ack(invite);
        if let Some(offer) = self.description(ok) {
            self.session.media.take_offer(offer);
            self.route_speech(cx);
            ack = ack.with_body(sdp::MEDIA_TYPE, self.session.media.answer(self.session.holding));
        }
        cx.transactions.acknowledge(self.dialog.hop(cx), ok, &ack);
    }

    /// Sends a re-INVITE if one is needed and no other is under way.
    pub(super) fn renegotiate(&mut self, cx: &mut Context) {
        let session = &self.session;
        let needed =
            session.refresh_due || session.is_outdated || session.holding != session.agreed_hold;
        let busy = session.reinviting || session.awaits_ack() || session.retry_at.is_some();
        if self.is_active() && needed && !busy {
            self.session.reinviting = true;
            let invite = self.invite(cx);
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
        let session = &mut self.session;
        let asks_for_retry =
            status == 491 || (status == 500 && response.get("Retry-After").is_some());
        let retries = asks_for_retry && session.retries < MAX_RETRIES;
        session.retries = if retries { session.retries + 1 } else { 0 };
        session.reinviting = false;
        session.refresh_due &= retries;
        if status < 300 {
            self.probes.end_doubt();
            self.dialog.retarget(response);
            cx.transactions.acknowledge(self.dialog.hop(cx), response, &self.dialog.ack(invite));
        }
        match status {
            _ if !self.is_active() => {}
            ..300 => {
                self.session.timer.take_response(cx.now, response);
                self.take_answer_in(cx, response);
            }
            _ if retries => {
                // §14.1: whoever chose the Call-ID waits longer.
                let (least, spread) = if self.dialog.is_ours { (2100, 1900) } else { (0, 2000) };
                let scatter = (self.key.0 + u64::from(invite.sequence())) * 617;
                let asked = u64::from(response.number("Retry-After").unwrap_or(0).min(10)) * 1000;
                let wait = Duration::from_millis(asked.max(least + scatter % spread));
                self.session.retry_at = Some(cx.now + wait);
                let Session { user, priority, is_outdated, .. } = &mut self.session;
                *is_outdated |= self.dialog.is_focus || user.is_some() || priority.is_some();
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
            Some(Duty::Expire) => return self.fail(cx, Q850::TIMER_EXPIRED),
            Some(Duty::Refresh) => self.session.refresh_due = true,
            Some(Duty::None) | None => {}
        }
        self.renegotiate(cx);
        self.poll_probes(cx);
    }
}

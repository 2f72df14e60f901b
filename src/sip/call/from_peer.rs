//! A call that comes in, until its answer (RFC 3261 §13.3, RFC 3262 §3).

use std::collections::VecDeque;

use tetra::Number;

use super::dialog::{CONTACT_USER, Dialog, Local};
use super::{CALL_WAITING, Call, State, session};
use crate::sip::context::Context;
use crate::sip::diversion::{self, Diversion};
use crate::sip::message::Message;
use crate::sip::sdp::{self, Description, Writer};
use crate::sip::transaction::Hop;
use crate::sip::{
    CallKey, Event, Offer, Party, Presentation, Progress, Protocol, Q850, Settings, header, party,
    priority, random, token,
};

/// Provisional responses that may wait for the PRACK of an earlier one. The oldest gives way.
const MAX_WAITING: usize = 4;

/// What an acceptable INVITE asks for.
pub struct ValidInvite {
    offer: Option<Description>,
    /// The telephone that has proved to be the caller.
    phone: Option<String>,
}

impl ValidInvite {
    /// The error is the response that refuses the call.
    pub fn read(
        cx: &Context,
        from: Hop,
        invite: &Message,
        phone: Option<String>,
    ) -> Result<Self, Message> {
        let writer = Writer::new(from, phone.is_some(), cx.settings.srtp);
        Ok(Self { offer: session::inspect(cx, invite, writer, &token())?, phone })
    }
}

pub struct Offered {
    pub invite: Message,
    pub from: Hop,
    has_offer: bool,
    early_media: bool,
    /// Our description has gone in a provisional response.
    is_described: bool,
    /// For a caller who requires reliable provisional responses.
    reliable: Option<Reliable>,
}

struct Reliable {
    /// Of the last response.
    sequence: u32,
    is_confirmed: bool,
    waiting: VecDeque<Message>,
    answer: Option<Presentation>,
}

impl Offered {
    /// Whether the first offer has had its answer, so that an UPDATE may make another.
    pub fn is_negotiated(&self) -> bool {
        self.is_described
            && (self.has_offer || self.reliable.as_ref().is_some_and(|it| it.is_confirmed))
    }

    pub fn has_early_media(&self) -> bool {
        self.early_media
    }
}

/// A peer may send calls to our Contact or our account, and then other headers hold the number.
fn called(invite: &Message, settings: &Settings) -> Option<Number> {
    let number = party::number(invite.uri());
    let login = settings.login.as_ref().and_then(|login| login.username.0.split('@').next());
    let ours = [Some(CONTACT_USER), login, settings.from_user.as_deref()];
    if number.is_some() || header::user(invite.uri()).is_some_and(|it| !ours.contains(&Some(&it))) {
        return number;
    }
    ["P-Called-Party-ID", "To"]
        .iter()
        .find_map(|name| party::number(header::uri(invite.text(name))?))
}

impl Call {
    pub fn from_peer(
        cx: &mut Context,
        key: CallKey,
        from: Hop,
        local: Local,
        invite: &Message,
        ValidInvite { offer, phone }: ValidInvite,
    ) -> Self {
        // Only on request: FlowStation would queue early speech and play it after the answer.
        let early_media = offer.is_some()
            && (cx.settings.early_media || invite.lists("P-Early-Media", "supported"));
        let reliable = invite.lists("Require", "100rel").then(|| Reliable {
            sequence: (random() >> 48) as u32,
            is_confirmed: true,
            waiting: VecDeque::new(),
            answer: None,
        });
        let (has_offer, is_described) = (offer.is_some(), false);
        let offered = Offered {
            invite: invite.clone(),
            from,
            has_offer,
            early_media,
            is_described,
            reliable,
        };
        // A connection is used both ways. By UDP, requests go to where the peer listens.
        let listener = cx.peers.listener(from.address).filter(|_| local.protocol == Protocol::Udp);
        let dialog = Dialog::called(local, listener.map_or(from, Hop::peer), invite);
        let mut call =
            Self::new(cx, key, dialog, phone.is_some(), State::Offered(Box::new(offered)));
        if let Some(offer) = offer {
            call.session.media.take_offer(offer);
        }
        call.respond(cx, from, call.plain(invite, 100));

        let mut caller = Party::read(invite);
        if let Some(number) = phone {
            (caller.asserted, caller.from) = (vec![number], None);
        }
        let (diversion, priority) = (Diversion::read(invite), priority::read(invite));
        let offer = Offer {
            called: called(invite, &cx.settings),
            caller,
            diversion,
            priority,
            early_media,
        };
        call.tell(cx, Event::Offered(Box::new(offer)));
        call
    }

    pub fn is_cancelled_by(&self, cancel: &Message) -> bool {
        matches!(&self.state, State::Offered(it) if it.invite.sequence() == cancel.sequence())
    }

    pub(super) fn set_port(&mut self, cx: &mut Context, port: u16) {
        if let State::Offered(offered) = &self.state {
            self.session.media.set_port(port);
            if offered.early_media {
                self.route_speech(cx);
            }
        }
    }

    pub(super) fn send_progress(&mut self, cx: &mut Context, progress: Progress) {
        let State::Offered(offered) = &self.state else { return };
        let status = match progress {
            Progress::Proceeding if offered.early_media => 183,
            Progress::Proceeding => return,
            Progress::Queued => 182,
            Progress::Ringing { .. } => 180,
        };
        let waits = progress == Progress::Ringing { waiting: true };
        let response = self.dialog.accept(&offered.invite, status);
        self.send_provisional(cx, response.with_all("Alert-Info", waits.then_some(CALL_WAITING)));
    }

    pub(super) fn report_diversion(&mut self, cx: &mut Context, to: Option<&Number>) {
        let State::Offered(offered) = &self.state else { return };
        let response = self.dialog.accept(&offered.invite, 181);
        let response = diversion::in_response(response, &offered.invite, to, &self.own_host(cx));
        self.send_provisional(cx, response);
    }

    fn send_provisional(&mut self, cx: &mut Context, mut response: Message) {
        let State::Offered(offered) = &mut self.state else { return };
        let media = &mut self.session.media;
        let mut describes = offered.early_media;
        if let Some(reliable) = &mut offered.reliable {
            if !std::mem::replace(&mut reliable.is_confirmed, false) {
                reliable.waiting.push_back(response);
                return drop(
                    reliable.waiting.drain(..reliable.waiting.len().saturating_sub(MAX_WAITING)),
                );
            }
            reliable.sequence += 1;
            response = response.with("Require", "100rel").with("RSeq", reliable.sequence);
            // RFC 3262 §5: once is enough, and the first must have the offer that the INVITE lacked.
            describes = (describes || !offered.has_offer) && !offered.is_described;
        }
        if describes && media.has_port() {
            offered.is_described = true;
            let body = if offered.has_offer { media.answer(false) } else { media.offer(false) };
            response = response
                .with_all("P-Early-Media", offered.early_media.then_some("sendrecv"))
                .with_body(sdp::MEDIA_TYPE, body);
        }
        let to = offered.from;
        self.respond(cx, to, response);
    }

    pub(super) fn take_prack(&mut self, cx: &mut Context, from: Hop, prack: &Message) {
        let description = self.description(prack);
        let mut ok = self.plain(prack, 200);
        let State::Offered(offered) = &mut self.state else { return self.respond(cx, from, ok) };
        let is_meant =
            |it: &&mut Reliable| !it.is_confirmed && prack.number("RAck") == Some(it.sequence);
        let Some(reliable) = offered.reliable.as_mut().filter(is_meant) else {
            return self.respond(cx, from, self.plain(prack, 481));
        };
        reliable.is_confirmed = true;
        cx.transactions.confirm_provisional(cx.now, offered.from.origin, &offered.invite);
        let (answer, next) = (reliable.answer.take(), reliable.waiting.pop_front());
        let (media, early_media) = (&mut self.session.media, offered.early_media);
        let awaits_answer = offered.is_described && !media.has_remote();
        match description {
            Some(answer) if awaits_answer => media.take_answer(answer),
            Some(offer) if media.has_port() => {
                media.take_offer(offer);
                ok = ok.with_body(sdp::MEDIA_TYPE, media.answer(false));
            }
            None if awaits_answer => {
                self.respond(cx, from, ok);
                return self.fail(cx, Q850::BEARER_NOT_IMPLEMENTED);
            }
            _ => {}
        }
        self.respond(cx, from, ok);
        if early_media {
            self.route_speech(cx);
        }
        match (answer, next) {
            (Some(connected), _) => self.answer(cx, connected),
            (None, Some(response)) => self.send_provisional(cx, response),
            (None, None) => {}
        }
    }

    pub(super) fn answer(&mut self, cx: &mut Context, connected: Presentation) {
        let State::Offered(offered) = &mut self.state else { return };
        if let Some(reliable) = offered.reliable.as_mut().filter(|it| !it.is_confirmed) {
            return reliable.answer = Some(connected);
        }
        let (invite, to, has_offer) = (offered.invite.clone(), offered.from, offered.has_offer);
        let ok = match offered.reliable.is_some() && offered.is_described {
            true => self.accept_bare(cx, &invite),
            false => self.accept(cx, &invite, has_offer),
        };
        self.respond(cx, to, connected.assert(ok, &self.own_host(cx), !self.is_phone));
        self.activate(cx);
        self.note_focus(cx, &invite);
        self.note_peer_hold(cx);
        self.route_speech(cx);
    }
}

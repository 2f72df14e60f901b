//! A call that we make, until its answer: through redirections, other peers and forks
//! (RFC 3261 §8.1.3, §13.2, RFC 3262 §4, RFC 3263 §4.3).

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::dialog::{Dialog, Local};
use super::{CALL_WAITING, Call, State};
use crate::sip::context::Context;
use crate::sip::diversion::{self, Diversion};
use crate::sip::message::Message;
use crate::sip::method::Method;
use crate::sip::sdp::{self, Description};
use crate::sip::transaction::{Hop, MAX_FORKS, Origin, Owner};
use crate::sip::{CallKey, Event, Invitation, Party, Progress, Q850, header, party, priority};

/// Time for five INVITEs. A caller should not wait for timer B to learn that the peer is dead.
const SILENCE_LIMIT: Duration = Duration::from_secs(8);
/// Time for three, where another peer could take the call.
const SILENCE_BEFORE_FAILOVER: Duration = Duration::from_secs(3);
/// From the last sign of progress, in case the final response is lost: FlowStation sends it once.
const RINGING_LIMIT: Duration = Duration::from_secs(300);
/// The URIs from redirections that one call tries.
const MAX_REDIRECTIONS: usize = 5;

pub struct Inviting {
    /// Without credentials. Each further try is a copy of it.
    invite: Message,
    called: String,
    /// When to stop waiting.
    pub limit: Instant,
    /// The present INVITE has had a response.
    is_heard: bool,
    tried_peers: Vec<SocketAddr>,
    /// All that redirections have named, and those not yet tried.
    redirections: Vec<String>,
    untried: VecDeque<String>,
    /// The latest last.
    forks: Vec<Fork>,
    /// The latest diversion that our user knows of.
    diversion: Option<Diversion>,
}

/// A user agent that has sent a provisional response.
struct Fork {
    tag: String,
    /// Of its last reliable response.
    sequence: Option<u32>,
    answer: Option<Description>,
}

impl Inviting {
    /// Takes the description in an UPDATE. False if that fork has not answered our offer yet.
    pub fn update(&mut self, tag: Option<&str>, description: &Description) -> bool {
        let fork = self.forks.iter_mut().find(|fork| Some(&*fork.tag) == tag);
        fork.and_then(|fork| fork.answer.as_mut()).map(|old| *old = description.clone()).is_some()
    }

    fn next_peer(&self, cx: &Context, present: Hop) -> Option<SocketAddr> {
        let is_untried =
            |peer: &SocketAddr| *peer != present.address && !self.tried_peers.contains(peer);
        cx.peers.live().find(is_untried).filter(|_| present.origin == Origin::Peer)
    }
}

impl Call {
    /// `contact` is that of a registered telephone.
    pub fn to_peer(
        cx: &mut Context,
        key: CallKey,
        peer: SocketAddr,
        local: Local,
        invitation: Invitation,
        contact: Option<String>,
    ) -> Self {
        let Invitation { called, caller, diversion, priority, replaces, port } = invitation;
        let (is_phone, host) = (contact.is_some(), cx.own_host(peer, local));
        let to = party::uri(&called, if is_phone { host.clone() } else { cx.peer_host(peer) });
        let from = caller.caller(cx.settings.from_user.as_deref().filter(|_| !is_phone), &host);
        let dialog =
            Dialog::calling(local, cx.hop(peer), &from, &to, contact.unwrap_or(to.clone()));
        let mut call = Self::new(cx, key, dialog, is_phone, State::Over);
        call.session.media.set_port(port);

        let mut invite = caller.assert(call.invite(cx), &host, !is_phone);
        invite = priority::write(invite, priority).with_all("Replaces", replaces);
        if let Some(Diversion { from, .. }) = &diversion {
            invite = diversion::in_invite(invite, from.as_ref(), &host);
        }
        call.state = State::Inviting(Box::new(Inviting {
            diversion: Diversion::read(&invite),
            invite: invite.clone(),
            called,
            limit: cx.now,
            is_heard: false,
            tried_peers: Vec::new(),
            redirections: Vec::new(),
            untried: VecDeque::new(),
            forks: Vec::new(),
        }));
        call.send_invite(cx, invite);
        call
    }

    fn send_invite(&mut self, cx: &mut Context, invite: Message) {
        let State::Inviting(inviting) = &mut self.state else { return };
        let has_other = inviting.next_peer(cx, self.dialog.peer).is_some();
        inviting.limit = cx.now + if has_other { SILENCE_BEFORE_FAILOVER } else { SILENCE_LIMIT };
        (inviting.is_heard, inviting.forks) = (false, Vec::new());
        cx.transactions.request(cx.now, self.dialog.peer, invite, Owner::Call(self.key));
    }

    /// Sends the INVITE anew, to another URI or another peer.
    fn send_elsewhere(&mut self, cx: &mut Context, uri: &str, peer: Hop) {
        let State::Inviting(inviting) = &self.state else { return };
        let invite = self.dialog.renew(inviting.invite.clone().with_uri(uri));
        self.dialog.redirect(peer, uri);
        self.send_invite(cx, self.session.timer.ask(invite));
    }

    /// Tries the next peer that answers, and tells whether there is one.
    fn fail_over(&mut self, cx: &mut Context) -> bool {
        let State::Inviting(inviting) = &mut self.state else { return false };
        let Some(next) = inviting.next_peer(cx, self.dialog.peer) else { return false };
        tracing::info!(
            "the SIP peer at {} does not take a call; trying {next}",
            self.dialog.peer.address
        );
        inviting.tried_peers.push(self.dialog.peer.address);
        let uri = party::uri(&inviting.called, cx.peer_host(next));
        cx.transactions.cancel(cx.now, &self.dialog.call_id, Q850::TIMER_EXPIRED);
        self.send_elsewhere(cx, &uri, Hop::peer(next));
        true
    }

    pub(super) fn invite_expired(&mut self, cx: &mut Context) {
        match &self.state {
            State::Inviting(inviting) if inviting.is_heard => {
                self.fail(cx, Q850::NO_USER_RESPONDING)
            }
            _ => self.handle_unreachable(cx),
        }
    }

    /// The peer says nothing, or no connection to it can be made.
    pub fn handle_unreachable(&mut self, cx: &mut Context) {
        if matches!(self.state, State::Inviting(_)) && !self.fail_over(cx) {
            let cause =
                if self.is_phone { Q850::NO_USER_RESPONDING } else { Q850::NETWORK_OUT_OF_ORDER };
            self.fail(cx, cause);
        }
    }

    /// Takes a response to the INVITE that began the call.
    pub(super) fn follow_invite(
        &mut self,
        cx: &mut Context,
        invite: &Message,
        status: u16,
        response: &Message,
    ) {
        match status {
            ..200 => self.progress(cx, invite, status, response),
            200..300 => self.answered(cx, invite, response),
            _ => match self.amend(cx, invite, response) {
                Some(amended) => {
                    let renewed = self.dialog.renew(amended);
                    self.send_invite(cx, renewed);
                }
                None => self.refused(cx, status, response),
            },
        }
    }

    fn refused(&mut self, cx: &mut Context, status: u16, response: &Message) {
        if status == 503 && self.fail_over(cx) {
            return;
        }
        let State::Inviting(inviting) = &mut self.state else { return };
        let mut contacts: Vec<_> = response.list("Contact").filter(|_| status <= 302).collect();
        let preference = |contact: &str| header::parameter(contact, "q").unwrap_or("1").to_owned();
        contacts.sort_by_key(|contact| std::cmp::Reverse(preference(contact)));
        let mut uris = contacts.into_iter().filter_map(header::uri);
        // What a telephone names is not at its own address, and only our user may allow it.
        let moved_to =
            self.is_phone.then(|| uris.by_ref().filter_map(party::number).next()).flatten();
        for uri in uris.filter(|_| !self.is_phone).filter_map(|uri| uri.split('?').next()) {
            let is_new =
                uri != inviting.invite.uri() && !inviting.redirections.iter().any(|it| it == uri);
            if is_new
                && header::user(uri).is_some()
                && inviting.redirections.len() < MAX_REDIRECTIONS
            {
                inviting.redirections.push(uri.to_owned());
                inviting.untried.push_back(uri.to_owned());
            }
        }
        let Some(uri) = inviting.untried.pop_front().filter(|_| status < 600) else {
            tracing::info!(peer = %self.peer(), status, "a SIP call is refused");
            self.tell(cx, Event::Ended { cause: Q850::of(response), moved_to });
            return self.state = State::Over;
        };
        let user = header::user(&uri).unwrap_or_default();
        if std::mem::replace(&mut inviting.called, user) != inviting.called {
            let is_shown = !response.lists("Privacy", "id");
            self.tell(cx, Event::Diverted(party::number(&uri).filter(|_| is_shown)));
        }
        self.send_elsewhere(cx, &uri, cx.follow(&uri, self.dialog.peer));
    }

    /// Tells our user of a diversion beyond the peer. Later responses repeat its headers.
    fn note_diversion(&mut self, cx: &mut Context, response: &Message) {
        let State::Inviting(inviting) = &mut self.state else { return };
        let (known, says_so) = (&mut inviting.diversion, response.status() == Some(181));
        // A response may return only one of our own two headers.
        let is_ours = |read: &Diversion| {
            known.as_ref().is_some_and(|ours| ours.from == read.from && read.to.is_none())
        };
        let read = Diversion::read(response).filter(|read| says_so || !is_ours(read));
        let is_news = if read.is_some() { read != *known } else { says_so };
        if is_news {
            let to = known.insert(read.unwrap_or_default()).to.clone();
            self.tell(cx, Event::Diverted(to));
        }
    }

    fn progress(&mut self, cx: &mut Context, invite: &Message, status: u16, response: &Message) {
        let answer = self.description(response);
        let State::Inviting(inviting) = &mut self.state else { return };
        (inviting.is_heard, inviting.limit) = (true, cx.now + RINGING_LIMIT);
        if status > 100 {
            let (forks, tag) = (&mut inviting.forks, response.to_tag().unwrap_or_default());
            let known = forks.iter().position(|fork| fork.tag == tag);
            let sequence = response.number("RSeq").filter(|_| response.lists("Require", "100rel"));
            let last = known.and_then(|at| forks[at].sequence);
            // RFC 3262 §4: it is a repetition, or has overtaken another.
            if sequence.zip(last).is_some_and(|(this, last)| this != last.wrapping_add(1))
                || (known.is_none() && forks.len() == MAX_FORKS)
            {
                return;
            }
            let old = known.and_then(|at| forks.remove(at).answer);
            let (tag, sequence_now) = (tag.to_owned(), sequence.or(last));
            forks.push(Fork { tag, sequence: sequence_now, answer: answer.clone().or(old) });
            self.dialog.follow(response);
            if let Some(sequence) = sequence {
                let confirms = format!("{sequence} {} INVITE", invite.sequence());
                let prack = self.dialog.request(Method::Prack).with("RAck", confirms);
                self.send(cx, prack);
            }
        }
        self.note_diversion(cx, response);
        let in_band = answer.is_some();
        if let Some(answer) = answer {
            self.session.media.take_answer(answer);
            self.route_speech(cx);
        }
        let waiting = response.lists("Alert-Info", CALL_WAITING);
        let progress = match status {
            182 => Progress::Queued,
            _ if status == 180 || waiting => Progress::Ringing { waiting },
            _ => Progress::Proceeding,
        };
        self.tell(cx, Event::Progress { progress, in_band });
    }

    fn answered(&mut self, cx: &mut Context, invite: &Message, response: &Message) {
        self.note_diversion(cx, response);
        self.dialog.follow(response);
        cx.transactions.acknowledge(self.dialog.hop(cx), response, &self.dialog.ack(invite));
        let State::Inviting(inviting) = &mut self.state else { return };
        let (mut own, others): (Vec<_>, Vec<_>) =
            inviting.forks.drain(..).partition(|fork| Some(&*fork.tag) == response.to_tag());
        // The answer may have come only in a provisional response, even under another tag.
        let early = own.pop().and_then(|fork| fork.answer);
        let early = early.or_else(|| others.iter().rev().find_map(|fork| fork.answer.clone()));
        self.session.lost_forks = others.into_iter().map(|fork| fork.tag).collect();
        self.activate(cx);
        let has_sdp = response.content(sdp::MEDIA_TYPE).is_some();
        let answer = if has_sdp { self.description(response) } else { early };
        let Some(answer) = answer else {
            return self.fail(cx, Q850::BEARER_NOT_IMPLEMENTED);
        };
        self.tell(cx, Event::Answered(Party::read(response)));
        self.session.timer.take_response(cx.now, response);
        self.take_answer(cx, answer);
        self.note_focus(cx, response);
        self.renegotiate(cx);
    }
}

//! Takes each message to its transaction and its call (RFC 3261 §8.2, §12.2.2, §18.2).

use std::net::SocketAddr;
use std::time::Instant;

use super::Agent;
use crate::sip::authenticator::Challenges;
use crate::sip::call::{self, Call, Dialog, ValidInvite};
use crate::sip::gate::{Refusal, Sender};
use crate::sip::message::{self, Malformed, Message};
use crate::sip::method::Method;
use crate::sip::registrar::PEER;
use crate::sip::transaction::{Hop, Origin, Outcome, Owner};
use crate::sip::{Protocol, Q850, header, token};

/// How much longer than its request a refusal may be. A challenge needs most of it.
const MAX_GROWTH: usize = 400;

impl Agent {
    pub fn handle_message(&mut self, now: Instant, source: SocketAddr, octets: &[u8]) {
        self.cx.now = now;
        if octets.len() <= 4 {
            return; // a keep-alive (RFC 5626 §3.5.1)
        }
        let sender = self.sender(source);
        if !self.gate.is_within_rate(now, source, sender) {
            return self.log_refusal(source, "it sends too many");
        }
        let is_too_long = octets.len() > message::MAX_OCTETS;
        if is_too_long && sender == Sender::Stranger {
            return self.log_refusal(source, Malformed::TooLong);
        }
        let mut message = match Message::parse(octets) {
            Ok(message) => message,
            Err(why) => return self.log_refusal(source, why),
        };
        let (is_request, method) = (message.status().is_none(), message.method());
        let answers_options = !is_request && method == Method::Options;
        let is_back = self.cx.peers.heard(now, source, answers_options);
        if let Some(registration) = self.registration.as_mut().filter(|_| is_back) {
            registration.peer_is_back(now, self.cx.peers.listener(source));
        }

        let reply_to = self.reply_hop(source, &message);
        if is_request {
            message.note_source(source);
        }
        let checked = if is_too_long { Err(Malformed::TooLong) } else { message.check() };
        let outcome = match checked {
            Ok(()) if is_request => self.handle_request(source, reply_to, &message),
            Ok(()) => {
                self.handle_response(reply_to.origin, &message);
                Ok(())
            }
            Err(why) if sender != Sender::Stranger && is_request && method != Method::Ack => {
                Err(Refusal::new(&message, if is_too_long { 513 } else { 400 }, why))
            }
            Err(why) => return self.log_refusal(source, why),
        };
        if let Err(Refusal { response, why }) = outcome {
            // The source may be forged, and octets that are not UTF-8 come back tripled.
            if response.to_bytes().len() <= octets.len() + MAX_GROWTH {
                self.cx.transactions.send_once(reply_to.address, &response);
            }
            why.into_iter().for_each(|why| self.log_refusal(source, why));
        }
        self.cx.registrar.heard(now, source, answers_options);
        self.registration.iter_mut().for_each(|registration| registration.poll(&mut self.cx));
    }

    /// Where the responses to a request go: back to its source, unless the peer sends from another
    /// port than it listens on and does not ask for that (§18.2.2, RFC 3581).
    fn reply_hop(&self, source: SocketAddr, request: &Message) -> Hop {
        let (mut hop, via) = (self.cx.hop(source), request.via());
        if hop.origin == Origin::Peer
            && self.cx.settings.protocol == Protocol::Udp
            && self.cx.peers.listener(source) != Some(source)
            && !header::has_parameter(via, "rport")
            && let Some(sent_by) = header::sent_by(via)
        {
            hop.address.set_port(sent_by.port.unwrap_or(Protocol::Udp.default_port()));
        }
        hop
    }

    fn handle_response(&mut self, origin: Origin, response: &Message) {
        let cx = &mut self.cx;
        let Some((sent, status)) = cx.transactions.handle_response(cx.now, origin, response) else {
            return;
        };
        match (sent.owner, &mut self.registration) {
            (Owner::Call(key), _) => {
                self.with_call(key, |call, cx| call.handle_response(cx, &sent, status, response));
            }
            (Owner::Registration, Some(registration)) => {
                registration.handle_response(cx, &sent.message, response);
            }
            (Owner::ToCancel(cause), _) if status < 200 => {
                cx.transactions.send_cancel(cx.now, sent.hop, &sent.message, cause);
            }
            _ => self.handle_stray_response(&sent, status, response),
        }
    }

    /// Takes a response that no call waits for: an answer that has crossed our CANCEL or comes
    /// from a second fork (§13.2.2.4), or a challenge to our BYE.
    fn handle_stray_response(&mut self, sent: &Outcome, status: u16, response: &Message) {
        let (cx, request) = (&mut self.cx, &sent.message);
        let Ok(local) = cx.local(sent.hop.address) else { return };
        let mut dialog = Dialog::of_request(local, sent.hop, request);
        match (request.method(), status) {
            (Method::Invite, 200..300) if request.to_tag().is_some() => {
                cx.transactions.acknowledge(sent.hop, response, &dialog.ack(request));
            }
            (Method::Invite, 200..300) => {
                dialog.follow(response);
                let hop = dialog.hop(cx);
                cx.transactions.acknowledge(hop, response, &dialog.ack(request));
                // Its number is beyond those of any PRACKs that this fork has got.
                let bye = dialog.numbered(Method::Bye, request.sequence() + 1000);
                let cause =
                    if let Owner::ToCancel(cause) = sent.owner { cause } else { Q850::NORMAL };
                cx.transactions.request(cx.now, hop, cause.explain(bye), Owner::Nobody);
            }
            // Only once, since the call that would count the challenges is gone.
            (Method::Bye, 401 | 407) if !request.has_credentials() => {
                let login = cx.settings.login.as_ref();
                if let Some(amended) = Challenges::default().answer(login, request, response) {
                    cx.transactions.request(cx.now, sent.hop, dialog.renew(amended), Owner::Nobody);
                }
            }
            _ => {}
        }
    }

    fn handle_request(
        &mut self,
        source: SocketAddr,
        from: Hop,
        request: &Message,
    ) -> Result<(), Refusal> {
        let key = [false, true].into_iter().find_map(|is_ours| {
            let key = self.dialogs.get(&(request.call_id().to_owned(), is_ours))?;
            self.calls[key].owns(from.origin, request).then_some(*key)
        });
        let transactions = &mut self.cx.transactions;
        match (request.method(), key) {
            (Method::Ack, _) => {
                transactions.handle_ack(from.origin, request);
                key.into_iter()
                    .for_each(|key| self.with_call(key, |it, cx| it.handle_ack(cx, request)));
            }
            _ if transactions.absorb(from, request) => {}
            (Method::Cancel, _) => return self.handle_cancel(source, from, request),
            (_, Some(key)) => {
                self.with_call(key, |call, cx| call.handle_request(cx, from, request))
            }
            (_, None) => return self.handle_outside_call(source, from, request),
        }
        Ok(())
    }

    /// §9.2.
    fn handle_cancel(
        &mut self,
        source: SocketAddr,
        from: Hop,
        cancel: &Message,
    ) -> Result<(), Refusal> {
        let owners = self.cx.transactions.cancelled_by(from.origin, cancel);
        if owners.is_empty() {
            return self.handle_outside_call(source, from, cancel);
        }
        let key = owners.into_iter().find_map(|owner| match owner {
            Owner::Call(key) if self.calls.get(&key)?.is_cancelled_by(cancel) => Some(key),
            _ => None,
        });
        match key {
            Some(key) => self.with_call(key, |call, cx| call.peer_clears(cx, from, cancel)),
            None => self.cx.transactions.send_once(from.address, &cancel.response(200, &token())),
        }
        Ok(())
    }

    /// Keeps state only for a request that has passed the gate and its password.
    fn handle_outside_call(
        &mut self,
        source: SocketAddr,
        from: Hop,
        request: &Message,
    ) -> Result<(), Refusal> {
        let phone = self.gate.admit(&self.cx, source, request)?;
        let now = self.cx.now;
        let status = match request.method() {
            Method::Register => {
                let account = phone.as_deref().unwrap_or(PEER);
                let response = self.cx.registrar.register(now, account, source, request);
                self.cx.transactions.respond(now, from, response, Owner::Nobody);
                return Ok(());
            }
            _ if request.to_tag().is_some() => 481,
            Method::Invite => {
                if let Err(refusal) = self.take_call(from, request, phone) {
                    self.cx.transactions.respond(now, from, refusal, Owner::Nobody);
                }
                return Ok(());
            }
            Method::Options => 200,
            Method::Other(_) | Method::Notify | Method::Refer => 501,
            _ => 481,
        };
        let response =
            call::with_capabilities(request.response(status, &token()), &self.cx.settings);
        self.cx.transactions.send_once(from.address, &response);
        Ok(())
    }

    /// The error is the response that refuses the call.
    fn take_call(
        &mut self,
        from: Hop,
        invite: &Message,
        phone: Option<String>,
    ) -> Result<(), Message> {
        if self.dialogs.contains_key(&(invite.call_id().to_owned(), false)) {
            return Err(invite.response(482, &token())); // §8.2.2.2
        }
        let valid = ValidInvite::read(&self.cx, from, invite, phone).inspect_err(|refusal| {
            let status = refusal.status().unwrap_or_default();
            self.log_refusal(from.address, format!("{status} {}", message::phrase(status)));
        })?;
        let (key, local) =
            self.admit_call(from.address).ok_or_else(|| invite.response(503, &token()))?;
        let call = Call::from_peer(&mut self.cx, key, from, local, invite, valid);
        self.keep(key, call);
        Ok(())
    }
}

//! The SIP user agent, without I/O: it hands each message and primitive to its call.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tetra::isdncc::{
    CallId, Cause, Indication, Notification, Primitive, ReleaseRequest, SetupIndication,
};

use super::call::{self, Call, Context, Dialog};
use super::gate::{Gate, Refusal};
use super::keepalive::OptionsKeepalive;
use super::message::{self, Message};
use super::method::Method;
use super::rate_limiter::RateLimiter;
use super::token;
use super::transaction::Transactions;
use crate::config::sip::Sip;
use crate::ports::core::CoreEvent;
use crate::ports::media::StreamEvent;

/// More than the 1,890 channels of an STM-1, with room for calls that are being cleared.
const MAX_CALLS: usize = 4096;
/// How much longer than its request a refusal may be. A challenge needs most of it.
const MAX_GROWTH: usize = 400;
const LOG_INTERVAL: Duration = Duration::from_secs(10);
const LOG_BURST: u32 = 5;

#[derive(Debug)]
pub enum Output {
    Datagram(SocketAddr, Vec<u8>),
    Gateway(CoreEvent),
}

/// What the agent needs at once from the world.
pub trait Sockets {
    /// Where `peer` reaches us by SIP.
    fn sip_address(&self, peer: SocketAddr) -> io::Result<SocketAddr>;
}

pub struct Agent {
    context: Context,
    gate: Gate,
    keepalive: OptionsKeepalive,
    /// By Call-ID alone: FlowStation's BYE may have another From than its dialog.
    calls: HashMap<String, Call>,
    call_ids: HashMap<CallId, String>,
    /// These differ from the gate's after a core has moved. `settle` keeps them and `deadline`, so
    /// that a datagram which is dropped costs no search.
    call_peers: Vec<SocketAddr>,
    deadline: Option<Instant>,
    serial: u64,
    up: bool,
    log: RateLimiter,
}

impl Agent {
    pub fn new(now: Instant, config: Sip) -> Self {
        let mut agent = Self {
            gate: Gate::new(now, &config),
            keepalive: OptionsKeepalive::new(now),
            context: Context {
                now,
                config,
                transactions: Transactions::default(),
                outputs: VecDeque::new(),
            },
            calls: HashMap::new(),
            call_ids: HashMap::new(),
            call_peers: Vec::new(),
            deadline: None,
            serial: 0,
            up: false,
            log: RateLimiter::new(now, LOG_INTERVAL, LOG_BURST),
        };
        agent.settle();
        agent
    }

    /// Datagrams come first, so that no speech overtakes the 200 that allows it.
    pub fn poll_output(&mut self) -> Option<Output> {
        let datagram = self.context.transactions.poll_datagram();
        let datagram = datagram.map(|(to, octets)| Output::Datagram(to, octets));
        datagram.or_else(|| self.context.outputs.pop_front())
    }

    pub fn has_calls(&self) -> bool {
        !self.calls.is_empty()
    }

    /// Why the core can be given no call.
    pub fn problem(&self) -> Option<String> {
        match self.gate.peer() {
            None => Some("the SIP core has not registered".to_owned()),
            Some(peer) if self.keepalive.is_lost() => {
                Some(format!("the SIP core at {peer} does not answer"))
            }
            Some(_) => None,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline.into_iter().chain(self.gate.peer().map(|_| self.keepalive.deadline())).min()
    }

    /// Whether no call, transaction or registration is remembered.
    #[cfg(test)]
    pub fn is_blank(&self) -> bool {
        self.calls.is_empty() && self.deadline.is_none() && self.context.transactions.is_empty()
    }

    pub fn handle_timeout(&mut self, now: Instant, sockets: &impl Sockets) {
        self.context.now = now;
        self.gate.handle_timeout(now);
        if let Some(peer) = self.gate.peer()
            && self.keepalive.poll(now)
            && let Ok(local) = sockets.sip_address(peer)
        {
            let from = format!("<sip:gateway@{local}>");
            let mut dialog = Dialog::calling(local, peer, &from, format!("sip:{peer}"));
            self.context.transactions.send_once(peer, &dialog.request(Method::Options));
        }
        for failure in self.context.transactions.handle_timeout(now) {
            if let Some(call) = self.calls.get_mut(failure.call_id()) {
                call.handle_failure(&mut self.context, &failure);
            }
        }
        for call in self.calls.values_mut() {
            call.handle_timeout(&mut self.context);
        }
        self.settle();
    }

    /// Takes all the primitives that wait. An INVITE must tell of a diversion by an unknown user,
    /// which the gateway notifies straight after its set-up indication.
    pub fn handle_indications(
        &mut self,
        now: Instant,
        primitives: Vec<Primitive<Indication>>,
        sockets: &impl Sockets,
    ) {
        self.context.now = now;
        let mut primitives = primitives.into_iter().peekable();
        while let Some(Primitive { call: name, body, .. }) = primitives.next() {
            match (self.call_ids.get(&name).and_then(|id| self.calls.get_mut(id)), body) {
                (Some(call), indication) => call.handle_indication(&mut self.context, indication),
                (None, Indication::Setup(setup)) => {
                    let notice = primitives.next_if(|next| {
                        let Indication::Notify(notify) = &next.body else { return false };
                        next.call == name && notify.notification == Notification::Forwarded
                    });
                    if let Err(cause) = self.call_peer(&name, &setup, notice.is_some(), sockets) {
                        self.context.tell_gateway(&name, ReleaseRequest::new(cause));
                    }
                }
                (None, _) => {}
            }
        }
        self.settle();
    }

    pub fn handle_speech(&mut self, now: Instant, call: &CallId, event: StreamEvent) {
        self.context.now = now;
        if let Some(call) = self.call_ids.get(call).and_then(|id| self.calls.get_mut(id)) {
            call.handle_speech(&mut self.context, event);
        }
    }

    /// Clears every call, because the program is stopping.
    pub fn stop(&mut self, now: Instant) {
        self.context.now = now;
        for call in self.calls.values_mut() {
            call.stop(&mut self.context);
        }
        self.settle();
    }

    pub fn handle_datagram(
        &mut self,
        now: Instant,
        source: SocketAddr,
        datagram: &[u8],
        sockets: &impl Sockets,
    ) {
        self.context.now = now;
        if datagram.len() <= 4 {
            return; // a keep-alive (RFC 5626 §3.5.1)
        }
        let known = self.gate.peer() == Some(source) || self.call_peers.contains(&source);
        if !self.gate.has_time_for(now, source, known) {
            return self.complain(source, "it sends too many");
        }
        let mut message = match Message::parse(datagram) {
            Ok(message) => message,
            Err(why) => return self.complain(source, why),
        };
        message.note_source(source);
        let is_request = message.status().is_none();
        let outcome = match message.check() {
            Ok(()) if is_request => self.handle_request(source, &message, sockets),
            Ok(()) => {
                self.handle_response(source, &message);
                Ok(())
            }
            Err(why) if known && is_request && message.method() != Method::Ack => {
                Err(Refusal::new(&message, 400, why))
            }
            Err(why) => return self.complain(source, why),
        };
        if let Err(Refusal { response, why }) = outcome {
            // The source may be forged, and octets that are not UTF-8 come back tripled.
            if response.to_bytes().len() <= datagram.len() + MAX_GROWTH {
                self.context.transactions.send_once(source, &response);
            }
            why.into_iter().for_each(|why| self.complain(source, why));
        }
        if self.gate.peer() == Some(source) {
            self.keepalive.heard(now);
        }
        self.settle();
    }

    fn handle_response(&mut self, source: SocketAddr, response: &Message) {
        let context = &mut self.context;
        let answered = context.transactions.handle_response(context.now, source, response);
        if let (Some((request, status)), Some(call)) =
            (answered, self.calls.get_mut(response.call_id()))
        {
            call.handle_response(context, request, status, response);
        }
    }

    fn handle_request(
        &mut self,
        source: SocketAddr,
        request: &Message,
        sockets: &impl Sockets,
    ) -> Result<(), Refusal> {
        let call = self.calls.get_mut(request.call_id()).filter(|call| call.owns(source, request));
        if request.method() == Method::Ack {
            self.context.transactions.handle_ack(source, request);
            if let Some(call) = call {
                call.handle_ack(&mut self.context, request);
            }
        } else if self.context.transactions.absorb(source, request) {
            // It is a retransmission.
        } else if let Some(call) = call {
            call.handle_request(&mut self.context, request);
        } else {
            return self.handle_outside_call(source, request, sockets);
        }
        Ok(())
    }

    /// Keeps state only for a request that has passed the gate and its password.
    fn handle_outside_call(
        &mut self,
        source: SocketAddr,
        request: &Message,
        sockets: &impl Sockets,
    ) -> Result<(), Refusal> {
        let (now, transactions) = (self.context.now, &mut self.context.transactions);
        self.gate.admit(now, source, request)?;
        let status = match request.method() {
            Method::Cancel if transactions.knows_invite(source, request) => 200,
            _ if request.to_tag().is_some() => 481,
            Method::Invite => {
                if let Err(response) = self.call_telephone(source, request, sockets) {
                    self.context.transactions.respond(now, source, response);
                }
                return Ok(());
            }
            Method::Register => {
                transactions.respond(now, source, self.gate.register(now, source, request));
                return Ok(());
            }
            Method::Options => 200,
            Method::Bye | Method::Cancel | Method::Info | Method::Update => 481,
            _ => 501,
        };
        transactions.send_once(source, &call::with_abilities(request.response(status, &token())));
        Ok(())
    }

    fn call_telephone(
        &mut self,
        peer: SocketAddr,
        invite: &Message,
        sockets: &impl Sockets,
    ) -> Result<(), Message> {
        if self.calls.contains_key(invite.call_id()) {
            return Err(invite.response(482, &token())); // RFC 3261 §8.2.2.2
        }
        let wish = call::Wish::read(invite, peer).inspect_err(|refusal| {
            let status = refusal.status().unwrap_or_default();
            self.complain(peer, format!("{status} {}", message::phrase(status)));
        })?;
        self.serial += 1;
        let name = CallId::numbered('s', self.serial);
        let local = self.admit_call(peer, sockets).ok_or_else(|| invite.response(503, &token()))?;
        let call = Call::from_peer(&mut self.context, name, peer, local, invite, wish);
        self.keep(call);
        Ok(())
    }

    fn call_peer(
        &mut self,
        name: &CallId,
        setup: &SetupIndication,
        forwarded: bool,
        sockets: &impl Sockets,
    ) -> Result<(), Cause> {
        let peer = self.live_peer().ok_or(Cause::NOT_REACHABLE)?;
        let user = match (&setup.called_identity, &setup.called_number) {
            (Some(identity), _) => format!("{}{identity}", self.context.config.identity_prefix),
            (None, Some(number)) => number.to_string(),
            (None, None) => return Err(Cause::INVALID_NUMBER),
        };
        let local = self.admit_call(peer, sockets).ok_or(Cause::CONGESTION)?;
        let call =
            Call::to_peer(&mut self.context, name.clone(), peer, local, &user, setup, forwarded);
        self.keep(call);
        Ok(())
    }

    /// Our SIP address in a new call with `peer`, if there is room for one.
    fn admit_call(&mut self, peer: SocketAddr, sockets: &impl Sockets) -> Option<SocketAddr> {
        if self.calls.len() >= MAX_CALLS || self.context.transactions.is_full() {
            self.complain(peer, "there are too many calls or requests at once");
            return None;
        }
        let local = sockets.sip_address(peer);
        local.map_err(|error| self.complain(peer, format!("there is no route to it: {error}"))).ok()
    }

    fn keep(&mut self, call: Call) {
        self.call_ids.insert(call.name().clone(), call.call_id().to_owned());
        self.calls.insert(call.call_id().to_owned(), call);
    }

    fn live_peer(&self) -> Option<SocketAddr> {
        self.gate.peer().filter(|_| !self.keepalive.is_lost())
    }

    /// Forgets the calls that are over, and tells the gateway whether the core is there.
    fn settle(&mut self) {
        for (call_id, call) in self.calls.extract_if(|_, call| call.is_over()) {
            self.call_ids.remove(call.name());
            self.context.transactions.abandon(self.context.now, &call_id);
        }
        self.call_peers.clear();
        for peer in self.calls.values().map(Call::peer) {
            if !self.call_peers.contains(&peer) {
                self.call_peers.push(peer);
            }
        }
        let calls = self.calls.values().map(Call::deadline);
        let others = [self.gate.deadline(), self.context.transactions.deadline()];
        self.deadline = calls.chain(others).flatten().min();

        // `Down` would end the calls. They outlive a registration, and have timers of their own.
        let up = self.live_peer().is_some() || (self.up && self.has_calls());
        if up != std::mem::replace(&mut self.up, up) {
            let event = if up { CoreEvent::Up } else { CoreEvent::Down };
            self.context.outputs.push_back(Output::Gateway(event));
        }
    }

    fn complain(&mut self, peer: SocketAddr, why: impl std::fmt::Display) {
        if self.log.spend(self.context.now) {
            tracing::warn!(%peer, "SIP message or call refused: {why}");
        }
    }
}

//! Makes requests and responses survive UDP (RFC 3261 §17).
//!
//! A transaction is known by peer, Call-ID and CSeq, and not by its Via branch: FlowStation gives
//! its CANCEL, and its ACK of a failure, a new one.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::message::Message;
use super::method::Method;

const T1: Duration = Duration::from_millis(500);
const T2: Duration = Duration::from_secs(4);
/// 64 × T1: timers B, D, F, H and J.
pub const TIMEOUT: Duration = Duration::from_secs(32);
/// A proxy may give up on an INVITE that has been silent for three minutes (§13.3.1.1).
const RINGING_REPEAT: Duration = Duration::from_secs(60);
/// Responses that are kept for repeating. Any more are sent once, and new calls are refused.
const MAX_KEPT: usize = 16_384;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Key {
    peer: SocketAddr,
    call_id: String,
    sequence: u32,
    method: Method,
}

impl Key {
    fn new(peer: SocketAddr, message: &Message, method: Method) -> Self {
        let (call_id, sequence) = (message.call_id().to_owned(), message.sequence());
        Self { peer, call_id, sequence, method }
    }
}

/// When to send again: at intervals that double, up to `longest`.
struct Backoff {
    at: Instant,
    interval: Duration,
    longest: Duration,
}

/// A message that was sent and may be needed again.
struct Sent {
    message: Message,
    backoff: Option<Backoff>,
    expires: Option<Instant>,
    repeated: bool,
    /// Its call is over.
    abandoned: bool,
}

impl Sent {
    fn new(message: Message, expires: Option<Instant>) -> Self {
        Self { message, backoff: None, expires, repeated: false, abandoned: false }
    }

    fn repeating(self, now: Instant, interval: Duration, longest: Duration) -> Self {
        Self { backoff: Some(Backoff { at: now + interval, interval, longest }), ..self }
    }
}

/// A transaction that the peer never completed.
pub enum Failure {
    Unanswered(Message),
    /// Our 2xx to an INVITE.
    Unacknowledged(Message),
}

impl Failure {
    pub fn call_id(&self) -> &str {
        let (Self::Unanswered(message) | Self::Unacknowledged(message)) = self;
        message.call_id()
    }
}

#[derive(Default)]
pub struct Transactions {
    requests: HashMap<Key, Sent>,
    responses: HashMap<Key, Sent>,
    /// Our ACKs, by the INVITE and the status that they acknowledge.
    acks: HashMap<(Key, u16), Sent>,
    datagrams: VecDeque<(SocketAddr, Vec<u8>)>,
}

impl Transactions {
    pub fn poll_datagram(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.datagrams.pop_front()
    }

    pub fn send_once(&mut self, peer: SocketAddr, message: &Message) {
        self.datagrams.push_back((peer, message.to_bytes()));
    }

    pub fn request(&mut self, now: Instant, peer: SocketAddr, request: Message) {
        self.send_once(peer, &request);
        let key = Key::new(peer, &request, request.method());
        let longest = if request.method() == Method::Invite { TIMEOUT } else { T2 };
        let sent = Sent::new(request, Some(now + TIMEOUT)).repeating(now, T1, longest);
        self.requests.insert(key, sent);
    }

    pub fn respond(&mut self, now: Instant, peer: SocketAddr, response: Message) {
        self.send_once(peer, &response);
        let key = Key::new(peer, &response, response.method());
        if self.is_full() && !self.responses.contains_key(&key) {
            return;
        }
        let expires = Some(now + TIMEOUT);
        let sent = match response.status() {
            Some(100) => Sent::new(response, None),
            Some(..200) => Sent::new(response, None).repeating(now, RINGING_REPEAT, RINGING_REPEAT),
            _ if key.method == Method::Invite => {
                Sent::new(response, expires).repeating(now, T1, T2)
            }
            _ => Sent::new(response, expires),
        };
        self.responses.insert(key, sent);
    }

    /// Sends `ack`, and again whenever `response` is repeated.
    pub fn acknowledge(
        &mut self,
        now: Instant,
        peer: SocketAddr,
        response: &Message,
        ack: Message,
    ) {
        self.send_once(peer, &ack);
        let key = (Key::new(peer, response, Method::Invite), response.status().unwrap_or_default());
        self.acks.insert(key, Sent::new(ack, Some(now + TIMEOUT)));
    }

    /// Answers a request that was answered before, and says whether it was.
    pub fn absorb(&mut self, peer: SocketAddr, request: &Message) -> bool {
        let sent = self.responses.get(&Key::new(peer, request, request.method()));
        self.datagrams.extend(sent.map(|sent| (peer, sent.message.to_bytes())));
        sent.is_some()
    }

    pub fn handle_ack(&mut self, peer: SocketAddr, ack: &Message) {
        let sent = self.responses.get_mut(&Key::new(peer, ack, Method::Invite));
        if let Some(sent) = sent.filter(|sent| sent.expires.is_some()) {
            sent.backoff = None;
        }
    }

    /// Whether the INVITE that this CANCEL means is still known.
    pub fn knows_invite(&self, peer: SocketAddr, cancel: &Message) -> bool {
        self.responses.contains_key(&Key::new(peer, cancel, Method::Invite))
    }

    /// The request that `response` answers and the status to act on, unless it is old news.
    pub fn handle_response(
        &mut self,
        now: Instant,
        peer: SocketAddr,
        response: &Message,
    ) -> Option<(Message, u16)> {
        let key = Key::new(peer, response, response.method());
        let status = response.status()?;
        let Some(sent) = self.requests.get_mut(&key) else {
            let ack = self.acks.get(&(key, status))?;
            self.datagrams.push_back((peer, ack.message.to_bytes()));
            return None;
        };
        // FlowStation takes a repeated INVITE for a second call, while the first goes on.
        let refuses_repeat = sent.repeated
            && sent.message.to_tag().is_none()
            && (status, response.to_tag()) == (486, Some("flowstation"));
        if status < 200 || refuses_repeat {
            if key.method == Method::Invite && !sent.abandoned {
                sent.backoff = None;
                // A call rings for as long as it likes, but a re-INVITE rings nobody.
                sent.expires = sent.expires.filter(|_| sent.message.to_tag().is_some());
            }
            return Some((sent.message.clone(), if refuses_repeat { 100 } else { status }));
        }
        let request = self.requests.remove(&key)?.message;
        if key.method == Method::Invite && status >= 300 {
            self.acknowledge(
                now,
                peer,
                response,
                request.companion(Method::Ack, response.text("To")),
            );
        }
        Some((request, status))
    }

    /// Stops repeating the requests of a call that is over. A late failure still gets its ACK.
    pub fn abandon(&mut self, now: Instant, call_id: &str) {
        for (_, sent) in self.requests.iter_mut().filter(|(key, _)| key.call_id == call_id) {
            (sent.backoff, sent.expires, sent.abandoned) = (None, Some(now + TIMEOUT), true);
        }
    }

    pub fn is_full(&self) -> bool {
        self.responses.len() >= MAX_KEPT
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty() && self.responses.is_empty() && self.acks.is_empty()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let all = self.requests.values().chain(self.responses.values()).chain(self.acks.values());
        all.flat_map(|sent| [sent.expires, sent.backoff.as_ref().map(|backoff| backoff.at)])
            .flatten()
            .min()
    }

    pub fn handle_timeout(&mut self, now: Instant) -> Vec<Failure> {
        let expired = |sent: &Sent| sent.expires.is_some_and(|expires| expires <= now);
        self.acks.retain(|_, sent| !expired(sent));
        let unanswered = (self.requests.extract_if(|_, sent| expired(sent)))
            .map(|(_, sent)| Failure::Unanswered(sent.message));
        let unacknowledged = (self.responses.extract_if(|_, sent| expired(sent)))
            .filter(|(_, sent)| sent.backoff.is_some() && sent.message.status() == Some(200))
            .map(|(_, sent)| Failure::Unacknowledged(sent.message));
        let failures = unanswered.chain(unacknowledged).collect();

        for (key, sent) in self.requests.iter_mut().chain(&mut self.responses) {
            if let Some(backoff) = sent.backoff.as_mut().filter(|backoff| backoff.at <= now) {
                backoff.interval = (backoff.interval * 2).min(backoff.longest);
                backoff.at = now + backoff.interval;
                sent.repeated = true;
                self.datagrams.push_back((key.peer, sent.message.to_bytes()));
            }
        }
        failures
    }
}

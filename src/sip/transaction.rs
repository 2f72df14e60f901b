//! Makes requests and responses survive loss and repetition (RFC 3261 §17, RFC 3262, RFC 6026).
//!
//! A transaction is known by its Via branch. A CANCEL or an ACK that matches no branch is matched by
//! Call-ID and CSeq alone, since FlowStation gives both a new one.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::message::Message;
use super::method::Method;
use super::{CallKey, Protocol, Q850};

const T1: Duration = Duration::from_millis(500);
const T2: Duration = Duration::from_secs(4);
/// 64 × T1: timers B, D, F, H, J, L and M.
pub const TIMEOUT: Duration = Duration::from_secs(32);
/// A proxy may give up on an INVITE that has been silent for three minutes (§13.3.1.1).
const RINGING_REPEAT: Duration = Duration::from_secs(60);
/// Transactions that are remembered. Any more responses are sent once, and new calls are refused.
const MAX_KEPT: usize = 32_768;
/// The user agents to which one INVITE may have been forked.
pub const MAX_FORKS: usize = 8;

/// Whose a message is. Nobody can take part in the transactions or calls of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// Any address of the configured peer.
    Peer,
    Address(SocketAddr),
}

/// Where a message goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub origin: Origin,
    pub address: SocketAddr,
}

impl Hop {
    pub fn peer(address: SocketAddr) -> Self {
        Self { origin: Origin::Peer, address }
    }
}

/// Who is told how a transaction goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Call(CallKey),
    Registration,
    /// An INVITE whose CANCEL must wait for a response to it (§9.1).
    ToCancel(Q850),
    Nobody,
}

/// Ordered so that the transactions of a Call-ID, and the branches of a request, are neighbours.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    call_id: String,
    is_ours: bool,
    sequence: u32,
    method: Method,
    origin: Origin,
    branch: String,
}

impl Key {
    fn new(is_ours: bool, origin: Origin, message: &Message) -> Self {
        let (call_id, branch) = (message.call_id().to_owned(), message.branch().to_owned());
        let (sequence, method) = (message.sequence(), message.method());
        Self { call_id, is_ours, sequence, method, origin, branch }
    }
}

/// When to send again: at intervals that double, up to `longest`.
#[derive(Clone, Copy)]
struct Backoff {
    at: Instant,
    interval: Duration,
    longest: Duration,
}

impl Backoff {
    fn new(now: Instant, interval: Duration, longest: Duration) -> Self {
        Self { at: now + interval, interval, longest }
    }
}

/// Our request, or our latest response.
struct Transaction {
    message: Message,
    hop: Hop,
    owner: Owner,
    backoff: Option<Backoff>,
    expires: Option<Instant>,
    /// Its place in `timers`.
    timer: Option<(Instant, u64)>,
    is_repeated: bool,
    /// Our ACKs of the final responses to this INVITE, each with that response's To tag.
    acks: Vec<(String, SocketAddr, Vec<u8>)>,
}

impl Transaction {
    fn new(message: Message, hop: Hop, owner: Owner) -> Self {
        let (backoff, expires, timer) = (None, None, None);
        Self { message, hop, owner, backoff, expires, timer, is_repeated: false, acks: Vec::new() }
    }
}

/// A message of ours, and what has become of it.
pub struct Outcome {
    pub owner: Owner,
    pub hop: Hop,
    pub message: Message,
}

pub struct Transactions {
    /// TCP and TLS need no repetition from one hop to the next.
    is_reliable: bool,
    all: BTreeMap<Key, Transaction>,
    timers: BTreeMap<(Instant, u64), Key>,
    serial: u64,
    transmits: VecDeque<(SocketAddr, Vec<u8>)>,
}

impl Transactions {
    pub fn new(protocol: Protocol) -> Self {
        Self {
            is_reliable: protocol != Protocol::Udp,
            all: BTreeMap::new(),
            timers: BTreeMap::new(),
            serial: 0,
            transmits: VecDeque::new(),
        }
    }

    pub fn poll_transmit(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.transmits.pop_front()
    }

    pub fn send_once(&mut self, to: SocketAddr, message: &Message) {
        self.transmits.push_back((to, message.to_bytes()));
    }

    pub fn request(&mut self, now: Instant, hop: Hop, request: Message, owner: Owner) {
        self.send_once(hop.address, &request);
        let key = Key::new(true, hop.origin, &request);
        let longest = if key.method == Method::Invite { TIMEOUT } else { T2 };
        let backoff = Some(Backoff::new(now, T1, longest)).filter(|_| !self.is_reliable);
        let expires = Some(now + TIMEOUT);
        self.put(key, Transaction { backoff, expires, ..Transaction::new(request, hop, owner) });
    }

    pub fn respond(&mut self, now: Instant, hop: Hop, response: Message, owner: Owner) {
        self.send_once(hop.address, &response);
        let key = Key::new(false, hop.origin, &response);
        if self.take(&key).is_none() && self.is_full() {
            return;
        }
        let (end, repeat) =
            (Some(now + TIMEOUT), |first, most| Some(Backoff::new(now, first, most)));
        let (backoff, expires) = match response.status() {
            _ if key.method != Method::Invite => (None, end),
            Some(100) => (None, None),
            Some(..200) if response.get("RSeq").is_some() => (repeat(T1, TIMEOUT), end),
            Some(..200) => (repeat(RINGING_REPEAT, RINGING_REPEAT), None),
            Some(300..) if self.is_reliable => (None, end),
            _ => (repeat(T1, T2), end),
        };
        self.put(key, Transaction { backoff, expires, ..Transaction::new(response, hop, owner) });
    }

    /// Our reliable provisional response to `invite` has got its PRACK.
    pub fn confirm_provisional(&mut self, now: Instant, origin: Origin, invite: &Message) {
        self.update(Key::new(false, origin, invite), |sent| {
            sent.backoff = Some(Backoff::new(now, RINGING_REPEAT, RINGING_REPEAT));
            sent.expires = None;
        });
    }

    /// Sends the ACK of a final response, and again whenever that is repeated.
    pub fn acknowledge(&mut self, hop: Hop, response: &Message, ack: &Message) {
        self.send_once(hop.address, ack);
        if let Some(invite) = self.all.get_mut(&Key::new(true, hop.origin, response)) {
            let tag = response.to_tag().unwrap_or_default().to_owned();
            invite.acks.push((tag, hop.address, ack.to_bytes()));
        }
    }

    /// Answers a request that was answered before, and says whether it was.
    pub fn absorb(&mut self, hop: Hop, request: &Message) -> bool {
        let sent = self.all.get(&Key::new(false, hop.origin, request));
        self.transmits.extend(sent.map(|sent| (hop.address, sent.message.to_bytes())));
        sent.is_some()
    }

    pub fn handle_ack(&mut self, origin: Origin, ack: &Message) {
        for key in self.invites_meant_by(origin, ack) {
            self.update(key, |sent| {
                let is_meant = ack.to_tag().is_none_or(|tag| sent.message.to_tag() == Some(tag));
                sent.backoff.take_if(|_| is_meant && sent.message.status() >= Some(200));
            });
        }
    }

    /// The owners of the INVITEs that a CANCEL means.
    pub fn cancelled_by(&self, origin: Origin, cancel: &Message) -> Vec<Owner> {
        self.invites_meant_by(origin, cancel).iter().map(|key| self.all[key].owner).collect()
    }

    fn invites_meant_by(&self, origin: Origin, request: &Message) -> Vec<Key> {
        let exact = Key { method: Method::Invite, ..Key::new(false, origin, request) };
        if self.all.contains_key(&exact) {
            return vec![exact];
        }
        let first = Key { branch: String::new(), ..exact };
        let keys = self.all.range(&first..).map(|(key, _)| key.clone());
        keys.take_while(|key| Key { branch: String::new(), ..key.clone() } == first).collect()
    }

    /// The request that `response` answers and the status to act on, unless it is a repetition. A 2xx
    /// to an INVITE is left to its owner to [acknowledge](Self::acknowledge).
    pub fn handle_response(
        &mut self,
        now: Instant,
        origin: Origin,
        response: &Message,
    ) -> Option<(Outcome, u16)> {
        let (key, mut status) = (Key::new(true, origin, response), response.status()?);
        let sent = self.all.get(&key)?;
        let (is_invite, is_first) = (key.method == Method::Invite, sent.message.to_tag().is_none());
        let tag = response.to_tag().unwrap_or_default();
        if let Some((_, to, ack)) = sent.acks.iter().find(|ack| ack.0 == tag && status >= 200) {
            self.transmits.push_back((*to, ack.clone()));
            return None;
        }
        let is_fork = is_first && (200..300).contains(&status) && sent.acks.len() < MAX_FORKS;
        if !sent.acks.is_empty() && !is_fork {
            return None;
        }
        // FlowStation takes a repeated INVITE for a second call, while the first goes on.
        if is_invite && is_first && sent.is_repeated && (status, tag) == (486, "flowstation") {
            status = 100;
        }
        let outcome = Outcome { owner: sent.owner, hop: sent.hop, message: sent.message.clone() };
        match status {
            ..200 if !is_invite => {}
            ..200 => self.update(key, |sent| {
                sent.backoff = None;
                match sent.owner {
                    // A call rings for as long as it likes, but a re-INVITE rings nobody.
                    Owner::Call(_) if is_first => sent.expires = None,
                    Owner::ToCancel(_) => {
                        (sent.owner, sent.expires) = (Owner::Nobody, Some(now + TIMEOUT));
                    }
                    _ => {}
                }
            }),
            _ if !is_invite => drop(self.take(&key)),
            _ => self.update(key, |sent| {
                (sent.owner, sent.backoff, sent.expires) =
                    (Owner::Nobody, None, Some(now + TIMEOUT));
            }),
        }
        if is_invite && status >= 300 {
            let ack = outcome.message.companion(Method::Ack, response.text("To"));
            self.acknowledge(outcome.hop, response, &ack);
        }
        Some((outcome, status))
    }

    /// Takes the INVITE that began a call from its owner, and cancels it as soon as that is allowed.
    pub fn cancel(&mut self, now: Instant, call_id: &str, cause: Q850) {
        for key in self.requests_of(call_id) {
            let sent = &self.all[&key];
            if key.method != Method::Invite || !matches!(sent.owner, Owner::Call(_)) {
                continue;
            }
            if sent.expires.is_some() {
                self.update(key, |sent| sent.owner = Owner::ToCancel(cause));
                continue;
            }
            self.send_cancel(now, sent.hop, &sent.message.clone(), cause);
            // FlowStation sends no 487 after a CANCEL.
            self.update(key, |sent| {
                (sent.owner, sent.expires) = (Owner::Nobody, Some(now + TIMEOUT))
            });
        }
    }

    pub fn send_cancel(&mut self, now: Instant, hop: Hop, invite: &Message, cause: Q850) {
        let cancel = cause.explain(invite.companion(Method::Cancel, invite.text("To")));
        self.request(now, hop, cancel, Owner::Nobody);
    }

    /// Stops repeating the requests of a call that is over. A late response still gets its ACK.
    pub fn abandon(&mut self, now: Instant, call_id: &str, call: CallKey) {
        for key in self.requests_of(call_id) {
            self.update(key, |sent| {
                if sent.owner == Owner::Call(call) {
                    (sent.owner, sent.backoff) = (Owner::Nobody, None);
                    sent.expires = Some(now + TIMEOUT);
                }
            });
        }
    }

    /// A connection has failed, and may have taken requests with it. They are repeated as by UDP.
    pub fn repeat_requests(&mut self, now: Instant, to: SocketAddr) {
        let is_lost = |(key, sent): &(&Key, &Transaction)| {
            let is_wanted = key.method != Method::Invite || matches!(sent.owner, Owner::Call(_));
            key.is_ours && sent.hop.address == to && sent.expires.is_some() && is_wanted
        };
        for key in self.all.iter().filter(is_lost).map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.update(key, |sent| _ = sent.backoff.get_or_insert(Backoff::new(now, T1, T2)));
        }
    }

    pub fn forget_requests(&mut self, call_id: &str) {
        self.requests_of(call_id).iter().for_each(|key| drop(self.take(key)));
    }

    fn requests_of(&self, call_id: &str) -> Vec<Key> {
        let first = Key {
            call_id: call_id.to_owned(),
            is_ours: true,
            sequence: 0,
            method: Method::Invite,
            origin: Origin::Peer,
            branch: String::new(),
        };
        let keys = self.all.range(first..).map(|(key, _)| key);
        keys.take_while(|key| key.call_id == call_id).cloned().collect()
    }

    /// Whether a request that ends a call or a registration still waits for its answer.
    pub fn is_closing(&self) -> bool {
        let closes =
            |method: &Method| [Method::Bye, Method::Cancel, Method::Register].contains(method);
        self.all.keys().any(|key| key.is_ours && closes(&key.method))
    }

    pub fn is_full(&self) -> bool {
        self.all.len() >= MAX_KEPT
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty() && self.timers.is_empty()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.first_key_value().map(|(&(at, _), _)| at)
    }

    /// Repeats what is due. Gives the next request that was never answered, or response that was
    /// never acknowledged.
    pub fn poll_failure(&mut self, now: Instant) -> Option<Outcome> {
        while let Some((_, key)) = self.timers.first_key_value().filter(|(timer, _)| timer.0 <= now)
        {
            let key = key.clone();
            let mut sent = self.take(&key).expect("a timer belongs to a transaction");
            if sent.expires.is_some_and(|at| at <= now) {
                if key.is_ours || sent.backoff.is_some() {
                    return Some(Outcome {
                        owner: sent.owner,
                        hop: sent.hop,
                        message: sent.message,
                    });
                }
                continue;
            }
            sent.backoff = (sent.backoff)
                .map(|old| Backoff::new(now, (old.interval * 2).min(old.longest), old.longest));
            sent.is_repeated = true;
            self.send_once(sent.hop.address, &sent.message);
            self.put(key, sent);
        }
        None
    }

    fn update(&mut self, key: Key, change: impl FnOnce(&mut Transaction)) {
        if let Some(mut sent) = self.take(&key) {
            change(&mut sent);
            self.put(key, sent);
        }
    }

    fn take(&mut self, key: &Key) -> Option<Transaction> {
        let sent = self.all.remove(key)?;
        sent.timer.and_then(|timer| self.timers.remove(&timer));
        Some(sent)
    }

    fn put(&mut self, key: Key, mut sent: Transaction) {
        self.take(&key);
        self.serial += 1;
        let due = sent.backoff.map(|backoff| backoff.at).into_iter().chain(sent.expires).min();
        sent.timer = due.map(|at| (at, self.serial));
        self.timers.extend(sent.timer.map(|timer| (timer, key.clone())));
        self.all.insert(key, sent);
    }
}

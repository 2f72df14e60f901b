//! The user agent: its calls, its timers and its state. `receive` takes the messages.

mod receive;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::call::{Call, Dialog, Local};
use super::context::Context;
use super::gate::Gate;
use super::keepalive;
use super::method::Method;
use super::registrar::PEER;
use super::registration::Registration;
use super::transaction::Owner;
use super::{Accounts, CallKey, Command, Event, Invitation, Q850, Sender, Settings, Target};
use crate::ports::RateLimiter;

/// More than the 1,890 channels of an STM-1, with room for calls that are being cleared.
const MAX_CALLS: usize = 4096;
const LOG_INTERVAL: Duration = Duration::from_secs(10);
const LOG_BURST: u32 = 5;

/// After each input, take everything from [`Agent::poll_event`] and [`Agent::poll_transmit`], and
/// call [`Agent::handle_timeout`] at [`Agent::deadline`].
pub struct Agent {
    cx: Context,
    gate: Gate,
    registration: Option<Registration>,
    calls: BTreeMap<CallKey, Call>,
    /// By Call-ID, and by whether we began the call: a proxy may bring one of ours back to us. From
    /// does not count, since FlowStation's BYE may have another than its dialog.
    dialogs: BTreeMap<(String, bool), CallKey>,
    /// These two keep the cost of a message from growing with the number of calls.
    deadlines: BTreeSet<(Instant, CallKey)>,
    call_peers: BTreeSet<(SocketAddr, CallKey)>,
    serial: u64,
    log: RateLimiter,
}

impl Agent {
    /// `locator` tells our own address on the way to a peer.
    pub fn new(
        now: Instant,
        settings: Settings,
        locator: impl Fn(SocketAddr) -> io::Result<SocketAddr> + Send + 'static,
    ) -> Self {
        Self {
            gate: Gate::new(now),
            registration: settings.register.then(|| Registration::new(now)),
            cx: Context::new(now, settings, Box::new(locator)),
            calls: BTreeMap::new(),
            dialogs: BTreeMap::new(),
            deadlines: BTreeSet::new(),
            call_peers: BTreeSet::new(),
            serial: 0,
            log: RateLimiter::new(LOG_INTERVAL, LOG_BURST),
        }
    }

    pub fn poll_transmit(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.cx.transactions.poll_transmit()
    }

    pub fn poll_event(&mut self) -> Option<(CallKey, Event)> {
        self.cx.events.pop_front()
    }

    /// Takes the peer's addresses in the order in which they are to be tried, or why they could
    /// not be looked up. The old ones then stay.
    pub fn set_peers(&mut self, now: Instant, targets: Result<Vec<Target>, String>) {
        self.cx.now = now;
        match targets {
            Ok(targets) => {
                let is_first = self.cx.peers.addresses().next().is_none();
                self.cx.peers.replace(now, targets, |peer| has_call(&self.call_peers, peer));
                if let Some(registration) = self.registration.as_mut().filter(|_| is_first) {
                    registration.peer_is_back(now, None);
                }
            }
            Err(error) => self.cx.peers.error = Some(error),
        }
        self.handle_timeout(now);
    }

    /// A connection to this address cannot be made.
    pub fn handle_unreachable(&mut self, now: Instant, address: SocketAddr, why: &str) {
        self.cx.now = now;
        self.cx.peers.lose(address, why);
        self.cx.transactions.repeat_requests(now, address);
        self.cx.registrar.lose(address);
        for key in calls_with(&self.call_peers, address).collect::<Vec<_>>() {
            self.with_call(key, Call::handle_unreachable);
        }
        self.handle_timeout(now);
    }

    /// A connection has ended. A peer may then have restarted, or know us by another port.
    pub fn handle_closed(&mut self, now: Instant, address: SocketAddr) {
        self.cx.now = now;
        self.cx.registrar.lose(address);
        self.cx.peers.ask_soon(now, address);
        if self.cx.peers.trusts(address) {
            self.cx.transactions.repeat_requests(now, address);
        }
        if let Some(registration) = &mut self.registration {
            registration.renew_by(now + keepalive::REPEAT, address);
        }
    }

    pub fn sender(&self, source: SocketAddr) -> Sender {
        if self.cx.peers.trusts(source) {
            Sender::Peer
        } else if self.cx.registrar.at(source).is_some() || has_call(&self.call_peers, source) {
            Sender::Proven
        } else {
            Sender::Stranger
        }
    }

    /// Where the peer that sends from `source` listens, if that is known.
    pub fn target(&self, source: SocketAddr) -> Option<Target> {
        let (address, name) = (self.cx.peers.listener(source)?, self.cx.peers.name(source));
        Some(Target { address, name: name.map(str::to_owned) })
    }

    pub fn call_id(&self, key: CallKey) -> Option<&str> {
        self.calls.get(&key).map(Call::call_id)
    }

    /// The registered telephones that answer, by number.
    pub fn phones(&self) -> impl Iterator<Item = (&str, SocketAddr)> {
        self.cx.registrar.live().filter(|&(account, _)| account != PEER)
    }

    /// Whether `source` is known, or could become so.
    pub fn listens_to(&self, source: SocketAddr) -> bool {
        self.sender(source) != Sender::Stranger
            || match self.cx.settings.accounts {
                Accounts::None => false,
                Accounts::Peer { .. } => !self.cx.settings.has_peer,
                Accounts::Phones(_) => true,
            }
    }

    /// Why the peer can be given no call.
    pub fn problem(&self) -> Option<String> {
        if self.cx.settings.has_peer {
            return self.cx.peers.problem().or_else(|| self.registration.as_ref()?.problem());
        }
        match (&self.cx.settings.accounts, self.cx.registrar.get(PEER)) {
            (Accounts::Phones(_), _) => None,
            (_, None) => Some("the SIP peer has not registered".to_owned()),
            (_, Some(peer)) => (!peer.keepalive.is_up())
                .then(|| format!("the SIP peer at {} does not answer", peer.address)),
        }
    }

    /// Whether a call, or the end of a call or of the registration, is under way.
    pub fn is_busy(&self) -> bool {
        !self.calls.is_empty() || self.cx.transactions.is_closing()
    }

    /// Whether no call or transaction is remembered.
    #[cfg(test)]
    pub fn is_blank(&self) -> bool {
        self.calls.is_empty()
            && self.dialogs.is_empty()
            && self.deadlines.is_empty()
            && self.call_peers.is_empty()
            && self.cx.transactions.is_empty()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let Context { transactions, peers, registrar, .. } = &self.cx;
        let calls = self.deadlines.first().map(|&(at, _)| at);
        let registration = self.registration.as_ref().and_then(Registration::deadline);
        let all =
            [calls, registration, transactions.deadline(), peers.deadline(), registrar.deadline()];
        all.into_iter().flatten().min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.cx.now = now;
        let mut quiet = self.cx.peers.poll(now, self.registrar());
        quiet.extend(self.cx.registrar.poll(now));
        quiet.into_iter().for_each(|address| self.send_options(address));
        while let Some(failure) = self.cx.transactions.poll_failure(now) {
            match (failure.owner, &mut self.registration) {
                (Owner::Call(key), _) => {
                    self.with_call(key, |call, cx| call.handle_failure(cx, &failure.message));
                }
                (Owner::Registration, Some(registration)) => {
                    registration.fail(&self.cx, "it does not answer REGISTER".to_owned());
                }
                _ => {}
            }
        }
        let due = self.deadlines.range(..=(now, CallKey(u64::MAX))).map(|&(_, key)| key);
        for key in due.collect::<Vec<_>>() {
            self.with_call(key, Call::handle_timeout);
        }
        self.registration.iter_mut().for_each(|registration| registration.poll(&mut self.cx));
    }

    fn registrar(&self) -> Option<SocketAddr> {
        self.registration.as_ref()?.registrar()
    }

    fn send_options(&mut self, to: SocketAddr) {
        let Ok(local) = self.cx.local(to) else { return };
        let from = format!("<sip:gateway@{}>", self.cx.own_host(to, local));
        let uri = match self.cx.registrar.at(to) {
            Some(binding) => binding.contact.clone(),
            None => format!("sip:{}", self.cx.peer_host(to)),
        };
        let mut dialog = Dialog::calling(local, self.cx.hop(to), &from, &uri, uri.clone());
        // Some border controllers refuse one without a Contact.
        let options = dialog.request(Method::Options);
        self.cx.transactions.send_once(to, &dialog.with_contact(options));
    }

    /// Makes a call: to the telephone with that number if it has an account, and else to the peer.
    pub fn invite(&mut self, now: Instant, invitation: Invitation) -> Result<CallKey, Q850> {
        self.cx.now = now;
        let Context { settings, registrar, peers, .. } = &self.cx;
        let live = |account| registrar.get(account).filter(|binding| binding.keepalive.is_up());
        let (address, contact) = match &settings.accounts {
            Accounts::Phones(phones) if phones.contains_key(&invitation.called) => {
                let phone = live(&invitation.called).ok_or(Q850::SUBSCRIBER_ABSENT)?;
                (phone.address, Some(phone.contact.clone()))
            }
            Accounts::Phones(_) if !settings.has_peer => return Err(Q850::UNALLOCATED_NUMBER),
            _ if self.problem().is_some() => return Err(Q850::NETWORK_OUT_OF_ORDER),
            _ => {
                let registrar = peers.live().find(|&peer| Some(peer) == self.registrar());
                let peer = registrar.or(peers.live().next()).or(live(PEER).map(|it| it.address));
                (peer.ok_or(Q850::NETWORK_OUT_OF_ORDER)?, None)
            }
        };
        let (key, local) = self.admit_call(address).ok_or(Q850::CONGESTION)?;
        let call = Call::to_peer(&mut self.cx, key, address, local, invitation, contact);
        self.keep(key, call);
        Ok(key)
    }

    pub fn command(&mut self, now: Instant, key: CallKey, command: Command) {
        self.cx.now = now;
        if matches!(command, Command::Release(_)) {
            self.cx.events.retain(|&(of, _)| of != key);
        }
        self.with_call(key, |call, cx| call.handle_command(cx, command));
    }

    /// Clears every call and takes the registration back, because the program is stopping.
    pub fn stop(&mut self, now: Instant) {
        self.cx.now = now;
        for key in self.calls.keys().copied().collect::<Vec<_>>() {
            self.with_call(key, Call::stop);
        }
        self.registration.iter_mut().for_each(|registration| registration.end(&mut self.cx));
    }

    /// A name for a new call with `peer` and our address in it, if there is room for one.
    fn admit_call(&mut self, peer: SocketAddr) -> Option<(CallKey, Local)> {
        if self.calls.len() >= MAX_CALLS || self.cx.transactions.is_full() {
            self.log_refusal(peer, "there are too many calls or requests at once");
            return None;
        }
        let local = self.cx.local(peer);
        let local =
            local.map_err(|error| self.log_refusal(peer, format!("no route: {error}"))).ok()?;
        self.serial += 1;
        Some((CallKey(self.serial), local))
    }

    fn keep(&mut self, key: CallKey, call: Call) {
        self.dialogs.insert(call.dialog_id(), key);
        self.call_peers.insert((call.peer(), key));
        self.deadlines.extend(call.deadline().map(|at| (at, key)));
        self.calls.insert(key, call);
    }

    /// Runs a procedure on a call, if it still exists, and forgets the call if it is then over.
    fn with_call(&mut self, key: CallKey, procedure: impl FnOnce(&mut Call, &mut Context)) {
        let Some(call) = self.calls.get_mut(&key) else { return };
        self.call_peers.remove(&(call.peer(), key));
        call.deadline().inspect(|&at| _ = self.deadlines.remove(&(at, key)));
        procedure(call, &mut self.cx);
        if call.is_over() {
            let id = call.dialog_id();
            self.cx.transactions.abandon(self.cx.now, &id.0, key);
            self.dialogs.remove(&id);
            self.calls.remove(&key);
        } else {
            self.call_peers.insert((call.peer(), key));
            self.deadlines.extend(call.deadline().map(|at| (at, key)));
        }
    }

    fn log_refusal(&mut self, peer: SocketAddr, why: impl Display) {
        if self.log.allow(self.cx.now, 1) {
            tracing::warn!(%peer, "SIP message or call refused: {why}");
        }
    }
}

type CallPeers = BTreeSet<(SocketAddr, CallKey)>;

fn calls_with(calls: &CallPeers, peer: SocketAddr) -> impl Iterator<Item = CallKey> {
    calls.range((peer, CallKey(0))..=(peer, CallKey(u64::MAX))).map(|&(_, key)| key)
}

fn has_call(calls: &CallPeers, peer: SocketAddr) -> bool {
    calls_with(calls, peer).next().is_some()
}

//! The addresses of the configured peer, and which of them answer.

use std::net::SocketAddr;
use std::time::Instant;

use super::keepalive::OptionsKeepalive;
use super::{Protocol, Settings};
use crate::config::address::Subnet;

/// Where a peer listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub address: SocketAddr,
    /// The configured name that led to it.
    pub name: Option<String>,
}

struct Peer {
    target: Target,
    keepalive: OptionsKeepalive,
}

pub struct Peers {
    /// In the order in which they are tried.
    list: Vec<Peer>,
    /// Addresses that a name no longer leads to, while calls still use them.
    former: Vec<SocketAddr>,
    allow: Vec<Subnet>,
    any_port: bool,
    /// The last failure of a look-up or a connection.
    pub error: Option<String>,
}

impl Peers {
    pub fn new(settings: &Settings) -> Self {
        Self {
            list: Vec::new(),
            former: Vec::new(),
            allow: settings.allow.clone(),
            // A connection comes from a port that its system chooses.
            any_port: settings.any_port || settings.protocol != Protocol::Udp,
            error: None,
        }
    }

    pub fn replace(
        &mut self,
        now: Instant,
        targets: Vec<Target>,
        in_use: impl Fn(SocketAddr) -> bool,
    ) {
        let mut old = std::mem::take(&mut self.list);
        for target in targets {
            let known = old.iter().position(|peer| peer.target.address == target.address);
            let keepalive =
                known.map_or_else(|| OptionsKeepalive::new(now), |at| old.remove(at).keepalive);
            self.list.push(Peer { target, keepalive });
        }
        self.former.extend(old.iter().map(|peer| peer.target.address));
        let is_listed = |address| self.list.iter().any(|peer| peer.target.address == address);
        self.former.retain(|&address| in_use(address) && !is_listed(address));
        self.error.take_if(|_| self.list.iter().any(|peer| peer.keepalive.is_up()));
    }

    /// Whether what comes from `source` is the peer's.
    pub fn trusts(&self, source: SocketAddr) -> bool {
        self.listener(source).is_some() || self.allow.iter().any(|net| net.contains(source.ip()))
    }

    /// Where the peer that sends from `source` listens, if that is known.
    pub fn listener(&self, source: SocketAddr) -> Option<SocketAddr> {
        let known = || self.addresses().chain(self.former.iter().copied());
        let on_host = || known().find(|address| self.any_port && address.ip() == source.ip());
        known().find(|&address| address == source).or_else(on_host)
    }

    pub fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        self.list.iter().map(|peer| peer.target.address)
    }

    /// Those that answer.
    pub fn live(&self) -> impl Iterator<Item = SocketAddr> {
        self.list.iter().filter(|peer| peer.keepalive.is_up()).map(|peer| peer.target.address)
    }

    pub fn name(&self, source: SocketAddr) -> Option<&str> {
        self.list[self.place(source)?].target.name.as_deref()
    }

    pub fn ignores_options(&self, source: SocketAddr) -> bool {
        self.place(source).is_some_and(|at| self.list[at].keepalive.ignores_options())
    }

    /// Tells whether a peer has come back.
    pub fn heard(&mut self, now: Instant, source: SocketAddr, answers_options: bool) -> bool {
        let Some(at) = self.place(source) else { return false };
        let is_back = self.list[at].keepalive.heard(now, answers_options);
        if is_back {
            tracing::info!("the SIP peer at {} answers", self.list[at].target.address);
            self.error = None;
        }
        is_back
    }

    pub fn lose(&mut self, address: SocketAddr, why: &str) {
        if let Some(at) = self.place(address) {
            let is_news = self.error.replace(why.to_owned()).is_none();
            if self.list[at].keepalive.lose() || is_news {
                tracing::warn!("the SIP peer at {address} cannot be reached: {why}");
            }
        }
    }

    pub fn ask_soon(&mut self, now: Instant, address: SocketAddr) {
        let peer = self.list.iter_mut().find(|peer| peer.target.address == address);
        peer.into_iter().for_each(|peer| peer.keepalive.ask_soon(now));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.list.iter().map(|peer| peer.keepalive.deadline()).min()
    }

    /// Gives those that are to be sent OPTIONS now.
    pub fn poll(&mut self, now: Instant, registrar: Option<SocketAddr>) -> Vec<SocketAddr> {
        let poll = |Peer { target: Target { address, .. }, keepalive }: &mut Peer| {
            if keepalive.is_overdue(now, registrar == Some(*address)) && keepalive.lose() {
                tracing::warn!("the SIP peer at {address} does not answer OPTIONS");
            }
            keepalive.poll(now).then_some(*address)
        };
        self.list.iter_mut().filter_map(poll).collect()
    }

    /// Why no call can be made to the peer.
    pub fn problem(&self) -> Option<String> {
        if self.live().next().is_some() {
            return None;
        }
        let addresses: Vec<_> = self.addresses().map(|address| address.to_string()).collect();
        let problem = match addresses[..] {
            [] => "the SIP peer's address is not known".to_owned(),
            _ => format!("the SIP peer at {} does not answer", addresses.join(", ")),
        };
        Some(self.error.iter().fold(problem, |problem, error| format!("{problem}: {error}")))
    }

    fn place(&self, source: SocketAddr) -> Option<usize> {
        let listener = self.listener(source)?;
        self.addresses().position(|address| address == listener)
    }
}

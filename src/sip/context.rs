//! What the calls and the registration of one agent share.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::Instant;

use super::call::Local;
use super::peers::Peers;
use super::registrar::Registrar;
use super::transaction::{Hop, Origin, Transactions};
use super::{CallKey, Event, Protocol, Settings, header};

/// Tells our own address on the way to a peer.
pub type Locator = Box<dyn Fn(SocketAddr) -> io::Result<SocketAddr> + Send>;

pub struct Context {
    pub now: Instant,
    pub settings: Settings,
    pub transactions: Transactions,
    pub peers: Peers,
    pub registrar: Registrar,
    pub events: VecDeque<(CallKey, Event)>,
    locator: Locator,
}

impl Context {
    pub fn new(now: Instant, settings: Settings, locator: Locator) -> Self {
        Self {
            now,
            transactions: Transactions::new(settings.protocol),
            peers: Peers::new(&settings),
            registrar: Registrar::default(),
            events: VecDeque::new(),
            settings,
            locator,
        }
    }

    /// Where `peer` reaches us.
    pub fn local(&self, peer: SocketAddr) -> io::Result<Local> {
        let mut address = (self.locator)(peer)?;
        address.set_ip(self.settings.public_address.unwrap_or(address.ip()));
        Ok(Local { protocol: self.settings.protocol, address })
    }

    pub fn hop(&self, address: SocketAddr) -> Hop {
        match self.peers.trusts(address) {
            true => Hop::peer(address),
            false => Hop { origin: Origin::Address(address), address },
        }
    }

    /// Where a request goes whose next stop is `uri` (§12.2.1.1). That is the URI's address only
    /// if it is one of the peer's, so that no Contact or Record-Route can aim us at a stranger.
    pub fn follow(&self, uri: &str, otherwise: Hop) -> Hop {
        let may_follow =
            otherwise.origin == Origin::Peer && self.settings.protocol == Protocol::Udp;
        let address = header::host(uri).and_then(|host| host.address(Protocol::Udp.default_port()));
        address.filter(|&at| may_follow && self.peers.trusts(at)).map_or(otherwise, Hop::peer)
    }

    fn domain(&self, peer: SocketAddr) -> Option<String> {
        self.settings.domain.as_deref().or(self.peers.name(peer)).map(str::to_owned)
    }

    /// The host in the URIs of the users at `peer`.
    pub fn peer_host(&self, peer: SocketAddr) -> String {
        self.domain(peer).unwrap_or_else(|| peer.to_string())
    }

    /// The host in the URIs of our own users. With a registration, they belong to the peer's domain.
    pub fn own_host(&self, peer: SocketAddr, local: Local) -> String {
        match self.settings.register && self.peers.trusts(peer) {
            true => self.peer_host(peer),
            false => self.domain(peer).unwrap_or_else(|| local.address.to_string()),
        }
    }

    /// Whether it is heard. An address from which the peer only sends is as good as any other.
    pub fn is_up(&self, hop: Hop) -> bool {
        let listener = self.peers.listener(hop.address);
        match hop.origin {
            Origin::Peer => self.peers.live().any(|live| listener.is_none_or(|it| it == live)),
            Origin::Address(at) => self.registrar.at(at).is_some_and(|it| it.keepalive.is_up()),
        }
    }

    /// Whether it is there, and has never answered OPTIONS.
    pub fn ignores_options(&self, peer: SocketAddr) -> bool {
        self.peers.ignores_options(peer)
            || self.registrar.at(peer).is_some_and(|binding| binding.keepalive.ignores_options())
    }
}

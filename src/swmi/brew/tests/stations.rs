//! The core with base stations whose radios act at random, for the simulation.
//!
//! The stations keep their own view of the air, from the messages alone. What they send is held
//! until their next move, so that it crosses what the core sends.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tetra::isdncc::{CallId, Indication, Primitive};

use super::super::endpoint::Endpoint;
use super::super::wire::{
    Action, AirCause, Body, Digits, Grant, Message, Over, Setup, Subscriber, Uuid,
};
use super::super::{Order, Output, PeerId};
use super::{FRAME, VirtualPorts};
use crate::config::brew::Brew;
use crate::ports::core::CoreEvent;

/// One radio's part in an individual call.
#[derive(Debug)]
struct Call {
    radio: u32,
    setup: Setup,
    rings: bool,
    radio_talks: bool,
}

pub struct Stations {
    endpoint: Endpoint,
    settings: Arc<Brew>,
    radios: Vec<u32>,
    /// Each station's connection. As a client, the core has one, to the server.
    peers: Vec<Option<PeerId>>,
    serial: u64,
    to_core: VecDeque<(PeerId, Message)>,
    calls: BTreeMap<(PeerId, Uuid), Call>,
    radio_overs: BTreeMap<u32, Uuid>,
    /// The overs of telephones that each station has on air.
    keyed: BTreeSet<(PeerId, Uuid)>,
    /// The telephones whose speech is being encoded, and all that have a socket for it.
    sending: BTreeSet<CallId>,
    connected: BTreeSet<CallId>,
    /// Frames of telephones that have gone on air.
    pub frames: u64,
}

impl Stations {
    pub fn new(now: Instant, settings: &Brew, radios: Vec<u32>) -> Self {
        let settings = Arc::new(settings.clone());
        Self {
            endpoint: Endpoint::new(now, settings.clone(), Box::new(VirtualPorts(0)), 0),
            peers: vec![None; if settings.url.is_some() { 1 } else { 2 }],
            settings,
            radios,
            serial: 0,
            to_core: VecDeque::new(),
            calls: BTreeMap::new(),
            radio_overs: BTreeMap::new(),
            keyed: BTreeSet::new(),
            sending: BTreeSet::new(),
            connected: BTreeSet::new(),
            frames: 0,
        }
    }

    pub fn handle_indication(&mut self, now: Instant, indication: Primitive<Indication>) {
        self.endpoint.handle_indication(now, indication);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.endpoint.next_deadline()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.endpoint.handle_timeout(now);
    }

    /// The next event for the gateway. All else that the core says is dealt with on the way.
    pub fn poll_event(&mut self) -> Option<CoreEvent> {
        while let Some(output) = self.endpoint.poll_output() {
            match output {
                Output::Gateway(event) => return Some(event),
                Output::Peer(peer, Message::Call(uuid, body)) => self.receive(peer, uuid, body),
                Output::Peer(..) => {}
                Output::Speech(call, Order::Connect(_)) => _ = self.connected.insert(call),
                Output::Speech(call, Order::Send(true)) => _ = self.sending.insert(call),
                Output::Speech(call, Order::Send(false)) => _ = self.sending.remove(&call),
                Output::Speech(call, Order::Close) => {
                    self.sending.remove(&call);
                    self.connected.remove(&call);
                }
                Output::Speech(..) => {}
            }
        }
        for peer in self.peers.iter().flatten() {
            let overs = self.keyed.iter().filter(|(at, _)| at == peer).count();
            assert!(overs <= 1, "two telephones are on air in one group");
            assert!(overs <= self.sending.len(), "a group is keyed, and no telephone talks");
        }
        None
    }

    fn receive(&mut self, peer: PeerId, uuid: Uuid, body: Body) {
        let (key, own) = ((peer, uuid), self.settings.identity.get());
        match body {
            Body::GroupTx(over) if over.talker == own => _ = self.keyed.insert(key),
            Body::SetupRequest(setup) => {
                let radio = setup.destination;
                let is_busy = self.calls.values().any(|call| call.radio == radio);
                if is_busy || self.peer_of(radio) != Some(peer) {
                    return self.send(peer, uuid, Body::SetupReject(AirCause::NOT_REACHABLE));
                }
                self.calls.insert(key, Call { radio, setup, rings: true, radio_talks: false });
                self.send(peer, uuid, Body::SetupAccept);
                self.send(peer, uuid, Body::CallAlert);
            }
            Body::ConnectRequest(_) => self.send(peer, uuid, Body::ConnectConfirm(Grant::GRANTED)),
            Body::Speech(FRAME) if self.keyed.contains(&key) => self.frames += 1,
            Body::GroupIdle(_) | Body::CallRelease(_) | Body::SetupReject(_) => {
                self.keyed.remove(&key);
                self.calls.remove(&key);
            }
            _ => {}
        }
    }

    fn send(&mut self, peer: PeerId, uuid: Uuid, body: Body) {
        self.to_core.push_back((peer, Message::Call(uuid, body)));
    }

    fn peer_of(&self, radio: u32) -> Option<PeerId> {
        self.peers[self.radios.iter().position(|&known| known == radio)? % self.peers.len()]
    }

    fn next_uuid(&mut self) -> Uuid {
        self.serial += 1;
        u128::from(self.serial).to_le_bytes()
    }

    /// Delivers what was held, and a frame from everybody who talks.
    pub fn deliver(&mut self, now: Instant) {
        let overs =
            self.radio_overs.iter().filter_map(|(&at, &uuid)| Some((self.peer_of(at)?, uuid)));
        let talking = self.calls.iter().filter(|(_, call)| call.radio_talks).map(|(&key, _)| key);
        for (peer, uuid) in overs.chain(talking).collect::<Vec<_>>() {
            self.send(peer, uuid, Body::Speech(FRAME));
        }
        while let Some((peer, message)) = self.to_core.pop_front() {
            self.endpoint.handle_message(now, peer, message);
        }
        self.sending.iter().for_each(|call| self.endpoint.handle_speech(now, call, FRAME));
    }

    /// One radio does something. `below(n)` is a random number below `n`.
    pub fn act(&mut self, phone: &str, mut below: impl FnMut(u64) -> u64) {
        let radio = self.radios[below(self.radios.len() as u64) as usize];
        let Some(peer) = self.peer_of(radio) else { return };
        let priority = [0, 0, 0, 12, 15][below(5) as usize];
        let call = self.calls.iter_mut().find(|(_, call)| call.radio == radio);
        let (uuid, body) = match (call, self.radio_overs.remove(&radio), below(8)) {
            // The end of the over is lost.
            (_, Some(_), 0) => return,
            (_, Some(uuid), _) => (uuid, Body::GroupIdle(AirCause::NONE)),
            (None, _, 0..2) => {
                let (uuid, destination) = (self.next_uuid(), self.settings.identity.get());
                let (number, duplex) = (Digits::new(phone), below(2) == 0);
                let setup = Setup {
                    source: radio,
                    destination,
                    number,
                    priority,
                    duplex,
                    ..Setup::default()
                };
                self.calls
                    .insert((peer, uuid), Call { radio, setup, rings: false, radio_talks: false });
                (uuid, Body::SetupRequest(setup))
            }
            (None, ..) => {
                let (uuid, group) = (self.next_uuid(), self.group());
                self.radio_overs.insert(radio, uuid);
                (uuid, Body::GroupTx(Over { talker: radio, group, priority, ..Over::default() }))
            }
            (Some((&key, _)), _, 0..2) => {
                self.calls.remove(&key);
                (key.1, Body::CallRelease(AirCause(1)))
            }
            (Some((&(_, uuid), call)), ..) if call.rings => {
                call.rings = false;
                (uuid, Body::ConnectRequest(Setup { duplex: below(2) == 0, ..call.setup }))
            }
            (Some((&(_, uuid), call)), ..) => {
                call.radio_talks = !call.radio_talks;
                match call.radio_talks {
                    true => (uuid, Body::SimplexGranted(Grant::GRANTED)),
                    false => (uuid, Body::SimplexIdle(Grant::NOT_GRANTED)),
                }
            }
        };
        self.send(peer, uuid, body);
    }

    fn group(&self) -> u32 {
        self.settings.groups.first().expect("the site has a group").get()
    }

    /// A station that loses its connection ends all that came over it.
    pub fn disconnect(&mut self, now: Instant, station: u64) {
        let count = self.peers.len();
        let Some(peer) = self.peers[station as usize % count].take() else { return };
        self.to_core.retain(|(from, _)| *from != peer);
        self.calls.retain(|(at, _), _| *at != peer);
        self.keyed.retain(|(at, _)| *at != peer);
        self.endpoint.disconnected(now, peer);
    }

    pub fn connect_all(&mut self, now: Instant) {
        for station in 0..self.peers.len() {
            if self.peers[station].is_some() {
                continue;
            }
            self.serial += 1;
            let peer = *self.peers[station].insert(PeerId(self.serial));
            self.endpoint.connected(now, peer, Duration::ZERO);
            for &issi in self.radios.iter().skip(station).step_by(self.peers.len()) {
                for action in [Action::Register, Action::Affiliate] {
                    let (time, groups) = (Duration::ZERO, vec![self.group()]);
                    let subscriber = Subscriber { action, issi, time, groups };
                    self.to_core.push_back((peer, Message::Subscriber(subscriber)));
                }
            }
        }
    }

    /// The radios fall silent, and leave it to the telephones to end their calls.
    pub fn fall_silent(&mut self) {
        self.radio_overs.clear();
        self.calls.values_mut().for_each(|call| call.radio_talks = false);
    }

    pub fn assert_idle(&self) {
        assert!(self.keyed.is_empty(), "left behind: a keyed group");
        assert!(self.calls.is_empty(), "left behind at a station: {:?}", self.calls);
        assert!(self.connected.is_empty() && self.sending.is_empty(), "left behind: speech");
        assert!(self.endpoint.is_idle(), "left behind in the Brew core");
    }
}

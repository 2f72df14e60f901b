//! Who hears whom: the routes for the switch that carries the speech.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr};

use tetra::Identity;
use tetra::isdncc::Mode;

use super::call::{Call, Phase};
use super::floor::FloorUser;
use super::{Core, RadioCallState};
use crate::media::switch::{Member, Party, Routes, Session};

/// Gives each ISDNCC call its own local address for RTP.
pub trait Ports: Send {
    /// `None` fails the call with congestion.
    fn open(&mut self) -> Option<SocketAddr>;
    fn close(&mut self, address: SocketAddr);
}

/// Addresses for a driver that carries the packets itself. They are never bound.
pub struct VirtualPorts(VecDeque<u16>);

impl Default for VirtualPorts {
    fn default() -> Self {
        Self((50_000..60_000).step_by(2).collect())
    }
}

impl Ports for VirtualPorts {
    fn open(&mut self) -> Option<SocketAddr> {
        self.0.pop_front().map(|port| (Ipv4Addr::new(127, 0, 0, 2), port).into())
    }

    fn close(&mut self, address: SocketAddr) {
        self.0.push_back(address.port());
    }
}

impl Core {
    pub(super) fn open_stream(&mut self, peer: Option<SocketAddr>) -> Option<SocketAddr> {
        let local = self.ports.open()?;
        self.streams_opened += 1;
        self.streams.insert(local, Session { id: self.streams_opened, local, peer });
        Some(local)
    }

    pub(super) fn set_stream_peer(&mut self, local: SocketAddr, peer: SocketAddr) {
        self.streams.entry(local).and_modify(|stream| stream.peer = Some(peer));
    }

    pub(super) fn close_stream(&mut self, local: SocketAddr) {
        self.streams.remove(&local);
        self.ports.close(local);
    }

    /// The routes of all calls, and of the radios that have `headsets`, given in ascending order.
    pub fn routes(&self, headsets: impl IntoIterator<Item = Identity>) -> Routes {
        let radios = headsets.into_iter().filter_map(|identity| {
            let radio = self.radios.get(&identity)?;
            Some((identity, radio.tone.filter(|_| radio.reachable)))
        });
        Routes {
            radios: radios.collect(),
            calls: self.calls.values().map(|call| self.members(call)).collect(),
        }
    }

    fn members(&self, call: &Call) -> Vec<Member> {
        let flows = !call.has_radio_in(RadioCallState::Held);
        let identities = call.radios.iter().map(|member| member.radio);
        let reachable =
            identities.filter(|radio| self.radios.get(radio).is_some_and(|radio| radio.reachable));
        let radios = reachable.map(|radio| Member {
            party: Party::Radio(radio),
            talks: flows && call.transmits(radio),
            listens: call.listens(radio),
        });
        // The gateway sends only what may be heard, and its last words outlast its "ceased".
        let legs = call.legs.iter().filter_map(|leg| {
            let party = Party::Gateway(*self.streams.get(&leg.local)?);
            Some(Member { party, talks: flows, listens: leg.is_connected() })
        });
        radios.chain(legs).collect()
    }
}

impl Call {
    fn transmits(&self, radio: Identity) -> bool {
        self.phase == Phase::Active
            && (self.mode == Mode::Duplex || self.talker() == Some(&FloorUser::Radio(radio)))
    }

    /// A caller already hears what the ISDN says in band. A simplex talker hears nothing.
    fn listens(&self, radio: Identity) -> bool {
        matches!(self.member(radio).state, RadioCallState::Active | RadioCallState::Calling)
            && (self.mode == Mode::Duplex || !self.transmits(radio))
    }
}

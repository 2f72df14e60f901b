//! Speech, 20 ms at a time: between the radios, and as RTP to and from the gateway.

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr};

use tetra::Identity;
use tetra::isdncc::Mode;

use super::call::{Call, Phase};
use super::floor::FloorUser;
use super::{Core, Output, RadioCallState};
use crate::swmi::stream::{FRAME, Frame, Stream};

/// The radios' microphones and speakers. Each step asks every radio, in a call or not.
pub trait Headsets {
    /// `frame` comes silent.
    fn microphone(&mut self, radio: Identity, frame: &mut Frame);
    fn speaker(&mut self, radio: Identity, frame: &Frame);
}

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

/// Where a frame comes from, so that it is not sent back there.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Radio(Identity),
    Leg(SocketAddr),
}

impl Core {
    pub(super) fn open_stream(&mut self, peer: Option<SocketAddr>) -> Option<SocketAddr> {
        let local = self.ports.open()?;
        self.streams.insert(local, Stream::new(peer));
        Some(local)
    }

    pub(super) fn aim_stream(&mut self, local: SocketAddr, peer: SocketAddr) {
        self.streams.entry(local).and_modify(|stream| stream.peer = Some(peer));
    }

    pub(super) fn close_stream(&mut self, local: SocketAddr) {
        self.streams.remove(&local);
        self.ports.close(local);
    }

    /// A datagram has come to `to`. All but A-law from that call's gateway address is dropped.
    pub fn receive_rtp(&mut self, to: SocketAddr, from: SocketAddr, data: &[u8]) {
        if let Some(stream) = self.streams.get_mut(&to) {
            stream.receive(from, data);
        }
    }

    /// Moves 20 ms of speech through every call.
    pub fn step_speech(&mut self, headsets: &mut impl Headsets) {
        let mut spoken = BTreeMap::new();
        for (&identity, radio) in &self.radios {
            let mut frame = [0; FRAME];
            headsets.microphone(identity, &mut frame);
            if radio.reachable && !radio.calls.is_empty() {
                spoken.insert(identity, frame);
            }
        }

        let mut heard = BTreeMap::new();
        for call in self.calls.values() {
            let transmitting = call.radios.iter().filter(|member| call.transmits(member.radio));
            let mut sources: Vec<_> = transmitting
                .filter_map(|member| {
                    Some((Source::Radio(member.radio), *spoken.get(&member.radio)?))
                })
                .collect();
            // The gateway sends only what may be heard, and its last words outlast its "ceased".
            sources.extend(call.legs.iter().filter_map(|leg| {
                Some((Source::Leg(leg.local), self.streams.get_mut(&leg.local)?.play()?))
            }));
            if call.has_radio_in(RadioCallState::Held) {
                sources.clear();
            }
            for member in call.radios.iter().filter(|member| call.listens(member.radio)) {
                heard.extend(
                    mix(&sources, Source::Radio(member.radio)).map(|mix| (member.radio, mix)),
                );
            }
            for leg in &call.legs {
                let frame = mix(&sources, Source::Leg(leg.local)).filter(|_| leg.is_connected());
                let packet =
                    self.streams.get_mut(&leg.local).and_then(|s| s.send(leg.local, frame));
                self.out.0.extend(packet.map(Output::Rtp));
            }
        }

        for (&identity, radio) in &mut self.radios {
            let mut frame = heard.remove(&identity).unwrap_or([0; FRAME]);
            radio.tone.mix(&mut frame);
            headsets.speaker(identity, if radio.reachable { &frame } else { &[0; FRAME] });
        }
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

/// The sum of all sources but the listener's own, if there is any.
fn mix(sources: &[(Source, Frame)], listener: Source) -> Option<Frame> {
    let others = sources.iter().filter(|(source, _)| *source != listener);
    others
        .map(|&(_, frame)| frame)
        .reduce(|sum, frame| std::array::from_fn(|at| sum[at].saturating_add(frame[at])))
}

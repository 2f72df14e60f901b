//! The audio path in virtual time: the caller is the line, the network and the clock.

use std::collections::VecDeque;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use super::engine::{Engine, Order, Sink};
use super::registry::{Driver, LineAssignment, Registry, Sockets};
use super::{Blocks, IDLE_BLOCKS, LegEvent, LegId, StreamEvent, StreamId};
use crate::config::tones::Recordings;

/// The socket with the number 0 has this port, and the others follow.
const FIRST_PORT: u16 = 10_000;

/// An RTP or RTCP packet that the audio path sends.
#[derive(Debug, PartialEq, Eq)]
pub struct Packet {
    /// The address that [`open_stream`](super::Control::open_stream) gave.
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub data: Vec<u8>,
}

#[derive(Default)]
struct Outbox {
    events: VecDeque<(LegId, LegEvent)>,
    stream_events: VecDeque<(StreamId, StreamEvent)>,
    packets: VecDeque<Packet>,
}

impl Sink<SocketAddr> for Outbox {
    fn event(&mut self, leg: LegId, event: LegEvent) {
        self.events.push_back((leg, event));
    }

    fn stream_event(&mut self, stream: StreamId, event: StreamEvent) {
        self.stream_events.push_back((stream, event));
    }

    fn rtp(&mut self, &from: &SocketAddr, to: SocketAddr, packet: &[u8]) {
        self.packets.push_back(Packet { from, to, data: packet.to_vec() });
    }
}

/// Poll for events and packets after each [`exchange`](Self::exchange): they wait without limit.
pub struct Offline {
    engines: Vec<Engine<SocketAddr>>,
    registry: Registry<SocketAddr>,
    outbox: Outbox,
}

impl Offline {
    /// An audio path for this many lines.
    pub fn new(lines: usize) -> Self {
        Self::with_assignment(LineAssignment::new(lines, 1))
    }

    /// The same with an engine for each line, as if each had a thread.
    #[cfg(test)]
    pub fn split(lines: usize) -> Self {
        Self::with_assignment(LineAssignment::new(lines, lines))
    }

    fn with_assignment(assignment: LineAssignment) -> Self {
        Self {
            engines: (0..assignment.engines).map(|_| Engine::new(assignment.lines)).collect(),
            registry: Registry::new(assignment),
            outbox: Outbox::default(),
        }
    }

    /// Replaces the recordings that take the place of tones.
    pub fn set_recordings(&mut self, all: &Recordings) {
        (0..self.engines.len()).for_each(|at| self.order(at, Order::Recordings(all.clone())));
    }

    /// Runs a line for 5 ms. Channels without a leg are not read, and carry the idle pattern.
    pub fn exchange(&mut self, line: usize, from_phone: &Blocks, to_phone: &mut Blocks) {
        *to_phone = IDLE_BLOCKS;
        let engine = &mut self.engines[self.registry.assignment.engine_of(line)];
        engine.receive_from_line(line, Some(from_phone), &mut self.outbox);
        engine.send_to_line(line, to_phone, &mut self.outbox);
        engine.advance_cross_engine_streams(&mut self.outbox);
    }

    /// Runs the legs on RTP for 5 ms.
    #[cfg(test)]
    pub fn clock_rtp_legs(&mut self) {
        for engine in &mut self.engines {
            engine.clock_rtp_legs(&mut self.outbox);
            engine.advance_cross_engine_streams(&mut self.outbox);
        }
    }

    /// Delivers a datagram to the stream or leg whose address is `to`.
    pub fn receive_rtp(&mut self, to: SocketAddr, from: SocketAddr, datagram: &[u8]) {
        let Some(number) = to.port().checked_sub(FIRST_PORT).map(usize::from) else { return };
        for engine in &mut self.engines {
            if engine.socket(number).is_some() {
                engine.receive(number, from, datagram, false, &mut self.outbox);
            }
        }
    }

    pub fn poll_rtp(&mut self) -> Option<Packet> {
        self.outbox.packets.pop_front()
    }

    /// Events of a leg that has been detached meanwhile are left out.
    pub fn poll_event(&mut self) -> Option<(LegId, LegEvent)> {
        std::iter::from_fn(|| self.outbox.events.pop_front())
            .find(|&(leg, _)| self.registry.knows(leg))
    }

    #[cfg(test)]
    pub fn poll_stream_event(&mut self) -> Option<(StreamId, StreamEvent)> {
        self.outbox.stream_events.pop_front()
    }

    /// How many legs and how many streams there are.
    #[cfg(any(test, fuzzing))]
    pub fn counts(&self) -> (usize, usize) {
        self.registry.counts()
    }
}

impl Driver for Offline {
    type Socket = SocketAddr;

    fn registry(&mut self) -> &mut Registry<SocketAddr> {
        &mut self.registry
    }

    fn bind(&mut self, number: usize, _: usize) -> io::Result<(Sockets<SocketAddr>, SocketAddr)> {
        let address = |number| (Ipv4Addr::LOCALHOST, FIRST_PORT + number as u16).into();
        Ok((Sockets { rtp: address(number), rtcp: Some(address(number + 1)) }, address(number)))
    }

    fn order(&mut self, engine: usize, order: Order<SocketAddr>) {
        self.engines[engine].apply(order, &mut self.outbox);
    }
}

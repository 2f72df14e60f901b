//! A line as a pseudowire: CESoPSN (RFC 5086), basic NxDS0, over UDP.

#[cfg(fuzzing)]
pub mod fuzz;
mod packet;
mod reorder;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use dss1::hdlc::MAX_FRAME;
use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};

use self::packet::{Format, Packet};
use self::reorder::ReorderBuffer;
use super::bundle::Bundle;
use super::free_run::FreeRunClock;
use super::{Alarm, Counters, Host};
use crate::config::isdn as config;
use crate::io::udp::{discard_waiting, is_same_address, next_datagram};

/// Room in the kernel for half a second of an E1, should this host stall.
const RECEIVE_BUFFER: usize = 256 << 10;

/// Expedited forwarding (RFC 3246), in the place that it has in the IPv4 header.
const TOS_EXPEDITED: u32 = 46 << 2;

struct UdpLink {
    socket: UdpSocket,
    peer: SocketAddr,
}

impl UdpLink {
    fn open(bind: SocketAddr, peer: SocketAddr, registry: &Registry, token: Token) -> Result<Self> {
        let mut socket =
            UdpSocket::bind(bind).with_context(|| format!("cannot listen on {bind}"))?;
        // Both are optional: the line works without them.
        _ = socket2::SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER);
        _ = socket2::SockRef::from(&socket).set_tos_v4(TOS_EXPEDITED);
        registry.register(&mut socket, token, Interest::READABLE)?;
        Ok(Self { socket, peer })
    }

    fn send(&self, datagram: &[u8]) -> bool {
        self.socket.send_to(datagram, self.peer).is_ok()
    }
}

pub struct Cesopsn {
    wire: UdpLink,
    /// For a D channel that travels beside the bundle, a frame a datagram.
    d_wire: Option<UdpLink>,
    token: Token,
    format: Format,
    order: ReorderBuffer,
    free_run: FreeRunClock,
    outgoing: Box<[u8]>,
    /// What the newest packet reported.
    reported: Option<Alarm>,
    /// Packets of ours since the last malformed one of the peer's.
    since_malformed: u32,
    counters: Arc<Counters>,
}

impl Cesopsn {
    pub fn open(
        config: &config::Line,
        registry: &Registry,
        token: Token,
        counters: Arc<Counters>,
        now: Instant,
    ) -> Result<Self> {
        let open = |(bind, peer)| UdpLink::open(bind, peer, registry, token);
        let frames = usize::from(config.packet_ms) * dsp::SAMPLES_PER_MS;
        let format = Format::new(frames, config.timeslots().len(), config.rtp_payload_type);
        Ok(Self {
            wire: open(config.bind.zip(config.peer).context("`bind` or `peer` is missing")?)?,
            d_wire: config.d_bind.zip(config.d_peer).map(open).transpose()?,
            token,
            order: ReorderBuffer::new(config.packet_ms, format.payload),
            free_run: FreeRunClock::new(config.packet_ms, now),
            outgoing: vec![0; format.header_len() + format.payload].into(),
            format,
            reported: None,
            since_malformed: u32::MAX,
            counters,
        })
    }

    pub fn has_d_beside(&self) -> bool {
        self.d_wire.is_some()
    }

    pub fn send_beside(&self, frame: &[u8]) -> bool {
        self.d_wire.as_ref().is_some_and(|wire| wire.send(frame))
    }

    pub fn fault(&self) -> Option<Alarm> {
        match (self.free_run.is_free(), self.since_malformed) {
            (false, _) => self.reported,
            (true, ..200) => Some(Alarm::WrongPackets),
            (true, _) => Some(Alarm::NoPackets),
        }
    }

    pub fn read(
        &mut self,
        now: Instant,
        registry: &Registry,
        buffer: &mut [u8],
        bundle: &mut Bundle,
        host: &mut dyn Host,
    ) {
        let (waker, mut turn) = ((registry, self.token), 0);
        while let Some((len, from)) = next_datagram(&mut self.wire.socket, waker, &mut turn, buffer)
        {
            if is_same_address(from, self.wire.peer) {
                self.accept(now, &buffer[..len], bundle, host);
            } else {
                self.counters.foreign.add(1);
            }
        }
        let (Some(wire), mut turn) = (&mut self.d_wire, 0) else { return };
        while let Some((len, from)) = next_datagram(&mut wire.socket, waker, &mut turn, buffer) {
            match (is_same_address(from, wire.peer), len) {
                (true, 1..=MAX_FRAME) => host.frame(&buffer[..len]),
                (true, _) => self.counters.malformed.add(1),
                (false, _) => self.counters.foreign.add(1),
            }
        }
    }

    /// The next packets then look like a jump of the numbers, which [`ReorderBuffer`] follows.
    pub fn discard_stale(&self) {
        discard_waiting(&self.wire.socket);
    }

    pub fn tick(&mut self, now: Instant, bundle: &mut Bundle, host: &mut dyn Host) -> Instant {
        while self.free_run.poll(now) {
            self.order.tick_free();
            while self.step(bundle, host) {}
        }
        self.free_run.due()
    }

    fn accept(&mut self, now: Instant, datagram: &[u8], bundle: &mut Bundle, host: &mut dyn Host) {
        let Some(packet) = self.format.parse(datagram) else {
            self.since_malformed = 0;
            return self.counters.malformed.add(1);
        };
        let Packet::Data { sequence, frames, fault } = packet else { return };
        let Some(turn) = self.order.admit(sequence, &self.counters) else {
            return self.counters.late.add(1);
        };
        self.counters.packets.add(1);
        self.free_run.follow(now);
        self.reported = fault;
        while !self.order.has_room(turn) && self.step(bundle, host) {}
        self.order.insert(turn, frames);
        while self.step(bundle, host) {}
    }

    fn step(&mut self, bundle: &mut Bundle, host: &mut dyn Host) -> bool {
        let Some((received, sends)) = self.order.step(&self.counters) else { return false };
        let frames = &mut self.outgoing[self.format.header_len()..];
        bundle.carry(self.format.frames, received, sends.then_some(frames), host);
        if sends {
            self.format.write_header(self.free_run.is_free(), &mut self.outgoing);
            self.counters.unsent.add((!self.wire.send(&self.outgoing)).into());
            self.since_malformed = self.since_malformed.saturating_add(1);
        }
        true
    }
}

//! A line as a pseudowire: CESoPSN (RFC 5086), basic NxDS0, over UDP.

#[cfg(fuzzing)]
pub mod fuzz;
mod link;
mod packet;
mod reorder;

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use dss1::hdlc::MAX_FRAME;
use mio::{Registry, Token};

use self::link::UdpLink;
use self::packet::{Format, Packet};
use self::reorder::ReorderBuffer;
use super::bundle::Bundle;
use super::free_run::FreeRunClock;
use super::{Alarm, Counters, Host};
use crate::config::isdn as config;
use crate::io::udp::{discard_waiting, is_same_address, next_datagram};

pub struct Cesopsn {
    wire: UdpLink,
    /// For a D channel that travels beside the bundle, a frame a datagram.
    d_wire: Option<UdpLink>,
    token: Token,
    format: Format,
    order: ReorderBuffer,
    bundle: Bundle,
    /// Follows the peer's packets, and ticks while none come.
    free_run: FreeRunClock,
    /// Present if the gateway is the clock. It then paces our packets, whatever comes.
    clock: Option<FreeRunClock>,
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
        let (frames, waker) = (config.packet_frames(), (registry, token));
        let ends = config.bind.zip(config.peer).context("`bind` or `peer` is missing")?;
        let d_ends = config.d_bind.zip(config.d_peer);
        let format = Format::new(frames, config.timeslots().len(), config.rtp_payload_type);
        Ok(Self {
            wire: UdpLink::open(ends, config.source_port(), waker)?,
            d_wire: d_ends.map(|ends| UdpLink::open(ends, None, waker)).transpose()?,
            token,
            order: ReorderBuffer::new(frames, format.payload, config.is_clock()),
            bundle: Bundle::new(config.timeslots(), d_ends.is_none()),
            free_run: FreeRunClock::new(frames, now),
            clock: config.is_clock().then(|| FreeRunClock::new(frames, now)),
            outgoing: vec![0; format.header_len() + format.payload].into(),
            format,
            reported: None,
            since_malformed: u32::MAX,
            counters,
        })
    }

    pub fn send_frame(&mut self, frame: &[u8]) -> bool {
        match &self.d_wire {
            Some(wire) => wire.send(frame),
            None => self.bundle.send_frame(frame),
        }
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
        host: &mut dyn Host,
    ) {
        let (waker, mut turn) = ((registry, self.token), 0);
        while let Some((len, from)) = next_datagram(&mut self.wire.socket, waker, &mut turn, buffer)
        {
            if is_same_address(from, self.wire.source) {
                self.accept(now, &buffer[..len], host);
            } else {
                self.counters.foreign.add(1);
            }
        }
        let (Some(wire), mut turn) = (&mut self.d_wire, 0) else { return };
        while let Some((len, from)) = next_datagram(&mut wire.socket, waker, &mut turn, buffer) {
            match (is_same_address(from, wire.source), len) {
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

    pub fn tick(&mut self, now: Instant, host: &mut dyn Host) -> Instant {
        while self.clock.as_mut().unwrap_or(&mut self.free_run).poll(now) {
            self.order.tick_free();
            while self.step(host) {}
        }
        // With a clock of our own, this one only tells that the peer is silent.
        while self.free_run.poll(now) {}
        self.counters.hdlc_errors.set(self.bundle.hdlc_errors());
        self.clock.as_ref().unwrap_or(&self.free_run).due()
    }

    fn accept(&mut self, now: Instant, datagram: &[u8], host: &mut dyn Host) {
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
        while !self.order.has_room(turn) && self.step(host) {}
        self.order.insert(turn, frames);
        while self.step(host) {}
    }

    fn step(&mut self, host: &mut dyn Host) -> bool {
        let Some((received, sends)) = self.order.step(&self.counters) else { return false };
        let frames = &mut self.outgoing[self.format.header_len()..];
        self.bundle.carry(self.format.frames, received, sends.then_some(frames), host);
        if sends {
            self.format.write_header(self.free_run.is_free(), &mut self.outgoing);
            self.counters.unsent.add((!self.wire.send(&self.outgoing)).into());
            self.since_malformed = self.since_malformed.saturating_add(1);
        }
        true
    }
}

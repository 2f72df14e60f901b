//! RTP at 8 kHz (RFC 3550, RFC 3551), with G.711 and telephone events (RFC 4733).
//!
//! An [`Endpoint`] has no I/O and no clock, and does not allocate. Its time is the blocks of 5 ms
//! that its owner sends and pulls. RTCP is recognised and ignored.

pub mod events;
mod receiver;
mod sender;

use std::net::SocketAddr;

use dsp::dtmf::Digit;
use rtp_types::RtpPacket;

use self::receiver::Receiver;
use self::sender::Sender;
use super::{Codec, Linear, Remote};
use crate::io::udp::is_same_address;

/// Octets of a header with no options (RFC 3550 §5.1).
pub const HEADER: usize = 12;

/// The payload type of A-law (RFC 3551 §6).
pub const PCMA: u8 = Codec::Pcma.payload_type();

/// One synchronisation source: it numbers and timestamps packets.
pub struct Source {
    payload_type: u8,
    ssrc: u32,
    pub sequence: u16,
    timestamp: u32,
}

impl Source {
    /// `random` gives the SSRC and the first numbers.
    pub fn new(payload_type: u8, random: u64) -> Self {
        let (ssrc, timestamp) = (random as u32, (random >> 32) as u32);
        Self { payload_type, ssrc, sequence: (ssrc ^ timestamp) as u16, timestamp }
    }

    /// Lets time pass in which nothing is sent.
    pub fn skip(&mut self, samples: usize) {
        self.timestamp = self.timestamp.wrapping_add(samples as u32);
    }

    /// Begins the next packet, which will hold this many samples.
    pub fn write_header(&mut self, marker: bool, samples: usize, packet: &mut [u8]) {
        self.write_header_at(marker, self.payload_type, self.timestamp, packet);
        self.skip(samples);
    }

    fn write_header_at(&mut self, marker: bool, payload_type: u8, timestamp: u32, out: &mut [u8]) {
        out[..2].copy_from_slice(&[0x80, u8::from(marker) << 7 | payload_type]);
        out[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        out[4..8].copy_from_slice(&timestamp.to_be_bytes());
        out[8..HEADER].copy_from_slice(&self.ssrc.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
    }
}

/// Our end of one RTP session. `S` is the driver's socket.
pub struct Endpoint<S> {
    pub socket: S,
    remote: Option<Remote>,
    /// Where the peer's first packet came from, with [`Remote::any_port`].
    latched: Option<SocketAddr>,
    pub sender: Sender,
    pub receiver: Receiver,
}

impl<S> Endpoint<S> {
    /// `random` gives the SSRC and the first numbers. Nothing flows before [`Self::connect`].
    pub fn new(socket: S, random: u64) -> Self {
        let (sender, receiver) = (Sender::new(random), Receiver::new());
        Self { socket, remote: None, latched: None, sender, receiver }
    }

    pub fn connect(&mut self, remote: Remote) {
        if self.remote.is_none_or(|old| old.address != remote.address) || !remote.any_port {
            self.latched = None;
        }
        self.sender.set_format(remote.codec, remote.packet_ms);
        self.remote = Some(remote);
    }

    /// Whether the peer has agreed to telephone events.
    pub fn has_events(&self) -> bool {
        self.remote.is_some_and(|remote| remote.events.is_some())
    }

    /// Takes a datagram, and tells whether it was RTP from the peer, within the limits. Speech is
    /// queued only if `is_wanted`. Digits are always reported.
    pub fn receive(
        &mut self,
        from: SocketAddr,
        datagram: &[u8],
        is_wanted: bool,
        digit: impl FnOnce(Digit),
    ) -> bool {
        let Some(remote) = &self.remote else { return false };
        let mut expected = self.latched.unwrap_or(remote.address);
        let may_latch = remote.any_port && self.latched.is_none();
        if may_latch {
            expected.set_port(from.port());
        }
        let (true, Ok(packet)) = (is_same_address(expected, from), RtpPacket::parse(datagram))
        else {
            return false;
        };
        // RTCP on the same port has these in the place of a payload type (RFC 5761 §4).
        if (64..96).contains(&packet.payload_type()) {
            return true;
        }
        if may_latch {
            self.latched = Some(expected);
        }
        self.receiver.push(&packet, remote, is_wanted, digit)
    }

    /// Takes the next block for the peer, or `None` for a pause, and transmits what is due.
    pub fn send(
        &mut self,
        block: Option<&Linear>,
        mut transmit: impl FnMut(&S, SocketAddr, &[u8]),
    ) {
        let remote = self.remote.as_ref().filter(|remote| remote.receives);
        let to = remote.map(|remote| (self.latched.unwrap_or(remote.address), remote.events));
        self.sender.send(block, to, |to, packet| transmit(&self.socket, to, packet));
    }
}

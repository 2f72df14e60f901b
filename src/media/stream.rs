//! One call's RTP: PCMA, 20 ms a packet (RFC 3550, RFC 3551).

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

use dsp::{g711, jitter};
use rtp_types::RtpPacket;

use super::{BLOCK, Linear, blocks};
use crate::rtp;
use crate::udp::is_same_address;

const PACKET_BLOCKS: usize = blocks(20);

/// The length of every packet that a stream sends.
pub const PACKET_LEN: usize = rtp::HEADER + PACKET_BLOCKS * BLOCK;

/// `S` is the driver's socket.
pub struct Stream<S> {
    pub socket: S,
    pub peer: Option<SocketAddr>,
    /// The first of its legs. The rest follow by [`Leg::next_member`](super::leg::Leg).
    pub first_member: Option<usize>,
    pub jitter: jitter::Buffer,
    sender: rtp::Sender,
    packet: [u8; PACKET_LEN],
    /// Blocks in `packet`.
    filled: usize,
    /// Whether the last packet was followed by a gap.
    has_paused: bool,
}

impl<S> Stream<S> {
    pub fn new(socket: S) -> Self {
        Self {
            socket,
            peer: None,
            first_member: None,
            jitter: jitter::Buffer::new(),
            sender: rtp::Sender::new(rtp::PCMA, RandomState::new().hash_one(())),
            packet: [0; PACKET_LEN],
            filled: 0,
            has_paused: true,
        }
    }

    /// Takes a datagram, and tells whether it was RTP from the peer.
    pub fn receive(&mut self, from: SocketAddr, datagram: &[u8]) -> bool {
        let is_from_peer = self.peer.is_some_and(|peer| is_same_address(peer, from));
        let (true, Ok(packet)) = (is_from_peer, RtpPacket::parse(datagram)) else { return false };
        // RTCP on the same port (RFC 5761 §4). And with no leg there is no clock to play by.
        if (64..96).contains(&packet.payload_type()) || self.first_member.is_none() {
            return true;
        }
        rtp::queue(&packet, &mut self.jitter)
    }

    /// Takes the next block for the radio, or `None` if no leg sends. Hands over a full packet.
    pub fn send(&mut self, block: Option<&Linear>, transmit: impl FnOnce(&S, SocketAddr, &[u8])) {
        if block.is_none() && self.is_between_packets() {
            self.sender.skip(BLOCK);
            self.has_paused = true;
            return;
        }
        let alaw = &mut self.packet[rtp::HEADER + self.filled * BLOCK..][..BLOCK];
        g711::encode(block.unwrap_or(&[0; BLOCK]), alaw);
        self.filled = (self.filled + 1) % PACKET_BLOCKS;
        if self.is_between_packets()
            && let Some(peer) = self.peer
        {
            let marker = std::mem::take(&mut self.has_paused);
            self.sender.write_header(marker, PACKET_BLOCKS * BLOCK, &mut self.packet);
            transmit(&self.socket, peer, &self.packet);
        }
    }

    pub fn is_between_packets(&self) -> bool {
        self.filled == 0
    }

    /// Drops the sound that waits for its packet to fill.
    pub fn abandon_packet(&mut self) {
        self.sender.skip(std::mem::take(&mut self.filled) * BLOCK);
        self.has_paused = true;
    }
}

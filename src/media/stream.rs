//! One call's RTP (PCMA, 20 ms a packet), and the mixing of its legs.
//!
//! A stream keeps the time of its first leg that has a channel.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

use dsp::{g711, jitter};
use rtp_types::RtpPacket;

use super::link::StreamLeg;
use super::{BLOCK, LegId, Linear, blocks, mix};
use crate::io::udp::is_same_address;
use crate::media::rtp;

const PACKET_BLOCKS: usize = blocks(20);

/// The length of every packet that a stream sends.
pub const PACKET_LEN: usize = rtp::HEADER + PACKET_BLOCKS * BLOCK;

/// After a longer stall, the time lost is not made up.
const MAX_ARREARS: u64 = blocks(200) as u64;

/// `S` is the driver's socket.
pub struct Stream<S> {
    pub socket: S,
    pub peer: Option<SocketAddr>,
    /// A leg is about to join, and speech is kept for it.
    pub expects_member: bool,
    members: Vec<StreamLeg>,
    /// The leg whose time is kept, and how far that has been followed.
    clock: Option<(LegId, u64)>,
    jitter: jitter::Buffer,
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
            expects_member: false,
            members: Vec::new(),
            clock: None,
            jitter: jitter::Buffer::new(),
            sender: rtp::Sender::new(rtp::PCMA, RandomState::new().hash_one(())),
            packet: [0; PACKET_LEN],
            filled: 0,
            has_paused: true,
        }
    }

    /// Takes a list that holds the newcomer and has room for all, and gives the old one back. The
    /// newcomer goes last, so that the stream keeps its clock.
    pub fn admit(&mut self, mut list: Vec<StreamLeg>) -> Vec<StreamLeg> {
        self.expects_member = false;
        list.append(&mut self.members);
        list.rotate_left(1);
        std::mem::replace(&mut self.members, list)
    }

    /// What he has said and the stream has not sent goes with him.
    pub fn dismiss(&mut self, leg: LegId) -> Option<StreamLeg> {
        let member = self.members.remove(self.members.iter().position(|m| m.leg == leg)?);
        if member.is_in_packet() {
            self.abandon_unshared_packet();
        }
        self.clock.take_if(|(keeper, _)| *keeper == leg);
        Some(member)
    }

    pub fn has_far_member(&self) -> bool {
        self.members.iter().any(StreamLeg::is_far)
    }

    /// Takes a datagram, and tells whether it was RTP from the peer.
    pub fn receive(&mut self, from: SocketAddr, datagram: &[u8]) -> bool {
        let is_from_peer = self.peer.is_some_and(|peer| is_same_address(peer, from));
        let (true, Ok(packet)) = (is_from_peer, RtpPacket::parse(datagram)) else { return false };
        let has_hearer = !self.members.is_empty() || self.expects_member;
        // RTCP on the same port (RFC 5761 §4). And with no leg there is no clock to play by.
        if (64..96).contains(&packet.payload_type()) || !has_hearer {
            return true;
        }
        rtp::queue(&packet, &mut self.jitter)
    }

    /// Catches up with its clock, and hands over the packets that this fills.
    pub fn advance(&mut self, mut transmit: impl FnMut(&S, SocketAddr, &[u8])) {
        let Some((leg, now)) = self.members.iter().find_map(|m| Some((m.leg, m.time()?))) else {
            return;
        };
        let due = match self.clock.replace((leg, now)) {
            Some((keeper, then)) if keeper == leg => (now - then).min(MAX_ARREARS),
            _ => now.min(1),
        };
        for _ in 0..due {
            self.exchange(&mut transmit);
        }
    }

    /// One block. The radio hears every leg, and a leg all but itself.
    fn exchange(&mut self, transmit: impl FnOnce(&S, SocketAddr, &[u8])) {
        if self.members.iter_mut().map(StreamLeg::drop_unsaid).filter(|&was| was).count() > 0 {
            self.abandon_unshared_packet();
        }
        self.members.iter_mut().for_each(StreamLeg::take);
        let legs = self.sum(None);
        self.send(legs.as_ref(), transmit);
        if self.filled == 0 {
            self.members.iter().for_each(StreamLeg::note_packet_gone);
        }
        let radio = self.jitter.pull();
        let packets = (self.jitter.received(), self.jitter.lost());
        for index in 0..self.members.len() {
            let StreamLeg { leg, says, .. } = &self.members[index];
            let mut heard = if says.is_some() { self.sum(Some(*leg)) } else { legs };
            radio.inspect(|radio| mix(&mut heard, radio));
            self.members[index].give(heard, packets);
        }
    }

    fn sum(&self, except: Option<LegId>) -> Option<Linear> {
        let (mut sum, others) = (None, self.members.iter().filter(|m| Some(m.leg) != except));
        others.filter_map(|member| member.says.as_ref()).for_each(|says| mix(&mut sum, says));
        sum
    }

    /// Takes the next block for the radio, or `None` if no leg sends. Hands over a full packet.
    fn send(&mut self, block: Option<&Linear>, transmit: impl FnOnce(&S, SocketAddr, &[u8])) {
        if block.is_none() && self.filled == 0 {
            self.sender.skip(BLOCK);
            self.has_paused = true;
            return;
        }
        let alaw = &mut self.packet[rtp::HEADER + self.filled * BLOCK..][..BLOCK];
        g711::encode(block.unwrap_or(&[0; BLOCK]), alaw);
        self.filled = (self.filled + 1) % PACKET_BLOCKS;
        if self.filled == 0
            && let Some(peer) = self.peer
        {
            let marker = std::mem::take(&mut self.has_paused);
            self.sender.write_header(marker, PACKET_BLOCKS * BLOCK, &mut self.packet);
            transmit(&self.socket, peer, &self.packet);
        }
    }

    /// Drops the sound that waits for its packet to fill, unless a member still stands by it.
    fn abandon_unshared_packet(&mut self) {
        if !self.members.iter().any(StreamLeg::is_in_packet) {
            self.sender.skip(std::mem::take(&mut self.filled) * BLOCK);
            self.has_paused = true;
        }
    }
}

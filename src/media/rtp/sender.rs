//! Packs blocks of speech and telephone events into the packets of one source.

use std::net::SocketAddr;

use dsp::dtmf::Digit;
use dsp::g711;

use super::{HEADER, MAX_FIRST_SEQUENCE, PCMA, Source, events};
use crate::media::{BLOCK, Codec, Linear, Remote, blocks};

const MAX_BLOCKS: usize = blocks(Remote::MAX_PACKET_MS as usize);
pub(super) const MAX_PACKET: usize = HEADER + MAX_BLOCKS * BLOCK;

/// What a sender report says of our source.
#[derive(Clone, Copy)]
pub struct Sent {
    pub ssrc: u32,
    /// Of the next block.
    pub timestamp: u32,
    pub packets: u32,
    /// Of payload.
    pub octets: u32,
}

pub struct Sender {
    source: Source,
    /// The packets and octets that this source has sent.
    counts: (u32, u32),
    codec: Codec,
    packet_blocks: usize,
    packet: [u8; MAX_PACKET],
    /// Blocks in `packet`.
    filled: usize,
    /// Whether the next packet begins a talkspurt (RFC 3551 §4.1).
    marker: bool,
    events: events::Sender,
}

impl Sender {
    pub(super) fn new(random: u64) -> Self {
        Self {
            source: Source::new(PCMA, random),
            counts: (0, 0),
            codec: Codec::Pcma,
            packet_blocks: blocks(20),
            packet: [0; _],
            filled: 0,
            marker: true,
            events: events::Sender::new(),
        }
    }

    /// Goes on under another SSRC.
    pub(super) fn change_source(&mut self) {
        self.source.ssrc = self.source.ssrc.wrapping_add(1);
        self.source.sequence &= MAX_FIRST_SEQUENCE;
        (self.counts, self.marker) = ((0, 0), true);
    }

    /// As if this many packets had been lost.
    #[cfg(test)]
    pub fn skip_sequence(&mut self, packets: u16) {
        self.source.sequence = self.source.sequence.wrapping_add(packets);
    }

    pub(super) fn sent(&self) -> Sent {
        let timestamp = self.source.timestamp.wrapping_add((self.filled * BLOCK) as u32);
        Sent { ssrc: self.source.ssrc, timestamp, packets: self.counts.0, octets: self.counts.1 }
    }

    fn count(&mut self, octets: usize) {
        self.counts = (self.counts.0.wrapping_add(1), self.counts.1.wrapping_add(octets as u32));
    }

    /// A change drops the packet that is being filled.
    pub(super) fn set_format(&mut self, codec: Codec, packet_ms: u8) {
        let packet_blocks = blocks(packet_ms.into()).clamp(1, MAX_BLOCKS);
        if (codec, packet_blocks) != (self.codec, self.packet_blocks) {
            self.discard_packet();
            (self.codec, self.packet_blocks) = (codec, packet_blocks);
            self.source.payload_type = codec.payload_type();
        }
    }

    /// Queues a digit to go as a telephone event, and tells whether there was room.
    pub fn push_digit(&mut self, digit: Digit) -> bool {
        self.events.push(digit)
    }

    /// Whether no speech waits for its packet to fill.
    pub fn is_empty(&self) -> bool {
        self.filled == 0
    }

    /// Drops the speech that waits for its packet to fill.
    pub fn discard_packet(&mut self) {
        self.source.skip(std::mem::take(&mut self.filled) * BLOCK);
        self.marker = true;
    }

    /// Passes one block. `to` is the peer and its payload type for events, if it receives.
    pub(super) fn send(
        &mut self,
        block: Option<&Linear>,
        to: Option<(SocketAddr, Option<u8>)>,
        mut transmit: impl FnMut(SocketAddr, &[u8]),
    ) {
        let now = self.sent().timestamp;
        if let (Some(report), Some((to, Some(payload_type)))) = (self.events.poll(now), to) {
            let mut packet = [0; HEADER + 4];
            self.source.write_header_at(report.is_first, payload_type, report.start, &mut packet);
            packet[HEADER..].copy_from_slice(&report.payload);
            self.count(report.payload.len());
            transmit(to, &packet);
        }
        if block.is_none() && self.is_empty() {
            self.marker = true;
            return self.source.skip(BLOCK);
        }
        let payload = &mut self.packet[HEADER + self.filled * BLOCK..][..BLOCK];
        match self.codec {
            Codec::Pcma => g711::encode(block.unwrap_or(&[0; BLOCK]), payload),
            Codec::Pcmu => g711::encode_mulaw(block.unwrap_or(&[0; BLOCK]), payload),
        }
        self.filled += 1;
        if self.filled < self.packet_blocks {
            return;
        }
        let Some((to, _)) = to else { return self.discard_packet() };
        let samples = std::mem::take(&mut self.filled) * BLOCK;
        self.source.write_header(std::mem::take(&mut self.marker), samples, &mut self.packet);
        self.count(samples);
        transmit(to, &self.packet[..HEADER + samples]);
    }
}

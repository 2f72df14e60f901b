//! RTP at 8 kHz (RFC 3550, RFC 3551), without the heap: numbering what we send, and queueing the
//! speech that we receive.

use dsp::{g711, jitter};
use rtp_types::RtpPacket;

/// Octets of a header with no options (RFC 3550 §5.1).
pub const HEADER: usize = 12;

/// The payload type of A-law (RFC 3551 §6).
pub const PCMA: u8 = 8;

/// Numbers and dates the packets of one source.
pub struct Sender {
    payload_type: u8,
    source: u32,
    pub sequence: u16,
    timestamp: u32,
}

impl Sender {
    /// `random` gives the source and the first numbers.
    pub fn new(payload_type: u8, random: u64) -> Self {
        let (source, timestamp) = (random as u32, (random >> 32) as u32);
        Self { payload_type, source, sequence: (source ^ timestamp) as u16, timestamp }
    }

    /// Lets time pass in which nothing is sent.
    pub fn skip(&mut self, samples: usize) {
        self.timestamp = self.timestamp.wrapping_add(samples as u32);
    }

    /// Begins the next packet, which will hold this many samples.
    pub fn write_header(&mut self, marker: bool, samples: usize, packet: &mut [u8]) {
        packet[..2].copy_from_slice(&[0x80, u8::from(marker) << 7 | self.payload_type]);
        packet[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        packet[4..8].copy_from_slice(&self.timestamp.to_be_bytes());
        packet[8..HEADER].copy_from_slice(&self.source.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
        self.skip(samples);
    }
}

/// Gives a packet to a jitter buffer, and tells whether it was short enough for that. One that is
/// not A-law counts as received, but is not played.
pub fn queue(packet: &RtpPacket, buffer: &mut jitter::Buffer) -> bool {
    let alaw = if packet.payload_type() == PCMA { packet.payload() } else { &[] };
    let mut samples = [0; jitter::MAX_PACKET];
    let Some(samples) = samples.get_mut(..alaw.len()) else { return false };
    g711::decode(alaw, samples);
    buffer.push(jitter::Packet::new(
        packet.ssrc(),
        packet.sequence_number(),
        packet.timestamp(),
        samples,
    ));
    true
}

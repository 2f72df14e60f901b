//! The packets of RFC 5086 over UDP: an optional RTP header, the control word, the frames.

use std::hash::{BuildHasher, RandomState};

use rtp_types::RtpPacket;

use crate::line::Alarm;
use crate::media::rtp;

const CONTROL_WORD: usize = 4;

/// Bits of the control word's first octet (§4.2).
const L: u8 = 0x08;
const R: u8 = 0x04;
const M: u8 = 0x03;
const M_REMOTE_DEFECT: u8 = 0x02;
const M_SIGNALLING: u8 = 0x03;

/// A shorter packet states its length, because the network may pad it.
const PADDED_BELOW: usize = 64;

#[derive(Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    /// `frames` are absent if the peer has marked them as invalid.
    Data { sequence: u16, frames: Option<&'a [u8]>, fault: Option<Alarm> },
    /// Channel-associated signalling, which ISDN does not use.
    Signalling,
}

/// The format that both ends are configured for, and the numbering of what we send.
pub struct Format {
    pub frames: usize,
    pub payload: usize,
    has_rtp: bool,
    sender: rtp::Source,
}

impl Format {
    pub fn new(frames: usize, timeslots: usize, rtp_payload_type: Option<u8>) -> Self {
        Self {
            frames,
            payload: frames * timeslots,
            has_rtp: rtp_payload_type.is_some(),
            sender: rtp::Source::new(
                rtp_payload_type.unwrap_or(0),
                RandomState::new().hash_one(()),
            ),
        }
    }

    pub fn header_len(&self) -> usize {
        CONTROL_WORD + if self.has_rtp { rtp::HEADER } else { 0 }
    }

    /// `None` for a datagram that is not in this format.
    pub fn parse<'a>(&self, datagram: &'a [u8]) -> Option<Packet<'a>> {
        let start =
            if self.has_rtp { RtpPacket::parse(datagram).ok()?.payload_offset() } else { 0 };
        let (&[flags, length, high, low], rest) = datagram.get(start..)?.split_first_chunk()?;
        let fault = match (flags & !(R | M), flags & M) {
            (0, 0) => (flags & R != 0).then_some(Alarm::PeerHearsNothing),
            (0, M_REMOTE_DEFECT) => Some(Alarm::RemoteDefect),
            (0, M_SIGNALLING) => return Some(Packet::Signalling),
            (L, 0) => Some(Alarm::PeerCircuitFailed),
            _ => return None,
        };
        let sequence = u16::from_be_bytes([high, low]);
        if flags & L != 0 {
            return Some(Packet::Data { sequence, frames: None, fault });
        }
        // Peers differ on whether the length counts the RTP header. Fragments never fit.
        let stated = usize::from(length).checked_sub(CONTROL_WORD + self.payload);
        let fits = match length {
            0 => rest.len() == self.payload,
            _ => usize::from(length) < PADDED_BELOW && [Some(0), Some(start)].contains(&stated),
        };
        let frames = rest.get(..self.payload).filter(|_| fits)?;
        Some(Packet::Data { sequence, frames: Some(frames), fault })
    }

    /// Writes the next packet's header. `hears_nothing` becomes the R bit.
    pub fn write_header(&mut self, hears_nothing: bool, packet: &mut [u8]) {
        let [high, low] = self.sender.sequence.to_be_bytes();
        let mut header = [0; rtp::HEADER];
        self.sender.write_header(false, self.frames, &mut header);
        let length = Some(packet.len()).filter(|&len| len < PADDED_BELOW).unwrap_or(0);
        let (before, word) =
            packet[..self.header_len()].split_at_mut(self.header_len() - CONTROL_WORD);
        before.copy_from_slice(&header[..before.len()]);
        word.copy_from_slice(&[if hears_nothing { R } else { 0 }, length as u8, high, low]);
    }
}

//! What signalling agrees on for an RTP session.

use std::net::SocketAddr;

/// How speech is coded in RTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    /// G.711 A-law.
    Pcma,
    /// G.711 µ-law.
    Pcmu,
}

impl Codec {
    pub fn of(payload_type: u8) -> Option<Self> {
        [Self::Pcma, Self::Pcmu].into_iter().find(|codec| codec.payload_type() == payload_type)
    }

    /// RFC 3551 §6.
    pub const fn payload_type(self) -> u8 {
        match self {
            Self::Pcma => 8,
            Self::Pcmu => 0,
        }
    }

    /// As SDP writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pcma => "PCMA",
            Self::Pcmu => "PCMU",
        }
    }
}

/// The far end of an RTP session, and what was agreed with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Remote {
    pub address: SocketAddr,
    /// It may send from another port of that host. The first such port then counts, both ways.
    pub any_port: bool,
    pub codec: Codec,
    /// It may send the other law too.
    pub either_law: bool,
    /// The length of our packets: a multiple of 5, up to [`Self::MAX_PACKET_MS`].
    pub packet_ms: u8,
    /// Its payload type for telephone events (RFC 4733).
    pub events: Option<u8>,
    /// Whether it wants our packets. It does not while it holds the call.
    pub receives: bool,
}

impl Remote {
    pub const MAX_PACKET_MS: u8 = 60;

    /// A-law alone, 20 ms a packet.
    pub fn pcma(address: SocketAddr) -> Self {
        Self {
            address,
            any_port: false,
            codec: Codec::Pcma,
            either_law: false,
            packet_ms: 20,
            events: None,
            receives: true,
        }
    }
}

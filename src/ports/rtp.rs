//! What signalling agrees on for an RTP session, and what is measured in one.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dsp::dtmf::Digit;

/// The payload type that we offer for telephone events (RFC 4733).
pub const EVENTS_TYPE: u8 = 101;
/// The keys in the order of their event codes (§3.2).
pub const EVENT_KEYS: &[u8; 16] = b"0123456789*#ABCD";

/// The key with this event code.
pub fn event_digit(code: u8) -> Option<Digit> {
    Digit::from_char((*EVENT_KEYS.get(usize::from(code))?).into())
}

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
    /// It is a program on this host, whose packets may come from a loopback address instead.
    pub is_local: bool,
    pub codec: Codec,
    /// It may send the other law too.
    pub either_law: bool,
    /// The length of our packets: a multiple of 5, up to [`Self::MAX_PACKET_MS`].
    pub packet_ms: u8,
    /// Its payload type for telephone events (RFC 4733).
    pub events: Option<u8>,
    /// Whether it wants our packets. It does not while it holds the call.
    pub receives: bool,
    /// With this, only SRTP and SRTCP are sent and accepted.
    pub srtp: Option<Srtp>,
    /// With this, reports are exchanged and [`Quality`] is measured.
    pub rtcp: Option<Rtcp>,
}

impl Remote {
    pub const MAX_PACKET_MS: u8 = 60;

    /// A-law alone, 20 ms a packet.
    pub fn pcma(address: SocketAddr) -> Self {
        Self {
            address,
            any_port: false,
            is_local: false,
            codec: Codec::Pcma,
            either_law: false,
            packet_ms: 20,
            events: None,
            receives: true,
            srtp: None,
            rtcp: None,
        }
    }
}

/// Where the peer has its RTCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rtcp {
    /// On the RTP port, at both ends (RFC 5761).
    Multiplexed,
    /// At this address. Ours is on the port after our RTP port.
    Separate(SocketAddr),
}

impl Rtcp {
    /// The default for a peer with RTP at this address (RFC 3550 §11).
    pub fn next_port(rtp: SocketAddr) -> Option<Self> {
        Some(Self::Separate(SocketAddr::new(rtp.ip(), rtp.port().checked_add(1)?)))
    }
}

/// The keys of both directions. Each side names the one with which it sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Srtp {
    pub ours: Crypto,
    pub theirs: Crypto,
}

/// A crypto suite of RFC 4568 §6.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suite {
    Sha1_80,
    Sha1_32,
}

impl Suite {
    /// In our order of preference.
    pub const ALL: [Self; 2] = [Self::Sha1_80, Self::Sha1_32];

    /// As SDP writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sha1_80 => "AES_CM_128_HMAC_SHA1_80",
            Self::Sha1_32 => "AES_CM_128_HMAC_SHA1_32",
        }
    }

    /// The octets of an RTP packet's authentication tag.
    pub fn tag_len(self) -> usize {
        match self {
            Self::Sha1_80 => 10,
            Self::Sha1_32 => 4,
        }
    }
}

/// The value of SDP's `a=crypto` (RFC 4568), with one master key. `Debug` leaves the key out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Crypto {
    /// An answer repeats the tag and the suite of the offer that it takes.
    pub tag: u32,
    pub suite: Suite,
    key_and_salt: [u8; 30],
    /// The octets of the master key identifier in each packet. Our packets have none.
    pub mki_len: u8,
}

impl Crypto {
    /// A new key from the system's random numbers.
    pub fn generate(tag: u32, suite: Suite) -> Self {
        let mut key_and_salt = [0; 30];
        getrandom::fill(&mut key_and_salt).expect("the system gives random numbers");
        Self { tag, suite, key_and_salt, mki_len: 0 }
    }

    /// What follows `a=crypto:` for a key of ours. It is a secret, and so there is no `Display`.
    pub fn to_sdp(self) -> String {
        format!("{} {} inline:{}", self.tag, self.suite.name(), STANDARD.encode(self.key_and_salt))
    }

    pub fn key_and_salt(&self) -> &[u8; 30] {
        &self.key_and_salt
    }

    pub fn has_key_of(&self, other: &Self) -> bool {
        self.key_and_salt == other.key_and_salt
    }
}

impl fmt::Debug for Crypto {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Crypto");
        fields.field("tag", &self.tag).field("suite", &self.suite).finish_non_exhaustive()
    }
}

/// Why an `a=crypto` cannot be taken. It holds nothing of the text, and is safe to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CryptoError {
    #[error("a=crypto is malformed")]
    Malformed,
    #[error("a=crypto has a suite other than AES_CM_128_HMAC_SHA1_80 and _32")]
    Suite,
    #[error("a=crypto needs exactly one inline key, of 30 octets")]
    Key,
    #[error("a=crypto has a session parameter that is not supported")]
    Parameter,
}

impl FromStr for Crypto {
    type Err = CryptoError;

    /// Reads what follows `a=crypto:`. A key's lifetime is left to its sender to observe.
    fn from_str(value: &str) -> Result<Self, CryptoError> {
        use CryptoError::{Key, Malformed, Parameter};
        let mut words = value.split_ascii_whitespace();
        let (Some(Ok(tag)), Some(name), Some(keys)) =
            (words.next().map(str::parse), words.next(), words.next())
        else {
            return Err(Malformed);
        };
        let suite = Suite::ALL.into_iter().find(|suite| suite.name().eq_ignore_ascii_case(name));
        let suite = suite.ok_or(CryptoError::Suite)?;
        let (method, key) = keys.split_once(':').ok_or(Malformed)?;
        if !method.eq_ignore_ascii_case("inline") || key.contains(';') {
            return Err(Key);
        }
        let mut parts = key.split('|');
        let octets = parts.next().and_then(|text| STANDARD.decode(text).ok()).ok_or(Key)?;
        let key_and_salt = octets.try_into().map_err(|_| Key)?;
        let mki_len = match parts.find_map(|part| part.split_once(':')).map(|mki| mki.1.parse()) {
            None => 0,
            Some(Ok(len @ 1..=128)) => len,
            Some(_) => return Err(Malformed),
        };
        // The window size is only a hint, and a dash marks what may be ignored (§6.3).
        if !words.all(|word| word.starts_with('-') || word.to_uppercase().starts_with("WSH=")) {
            return Err(Parameter);
        }
        Ok(Self { tag, suite, key_and_salt, mki_len })
    }
}

/// How well the network has carried one RTP session so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Quality {
    pub packets_received: u32,
    pub packets_lost: u32,
    /// Datagrams from the peer's address that SRTP refused: forged, replayed, or under another key.
    pub packets_refused: u32,
    /// The interarrival jitter of RFC 3550 §6.4.1. Arrivals are timed to 5 ms.
    pub jitter: Duration,
    pub max_jitter: Duration,
    /// What the peer has reported of our packets.
    pub peer: Option<PeerReport>,
}

/// From the peer's RTCP. All but `max_jitter` are from its latest report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeerReport {
    pub packets_lost: u32,
    pub jitter: Duration,
    pub max_jitter: Duration,
    /// Known once the peer has answered a sender report of ours.
    pub round_trip: Option<Duration>,
}

//! Turns a peer's packets into an even flow of blocks, and its telephone events into digits.

use dsp::dtmf::Digit;
use dsp::{g711, jitter};
use rtp_types::RtpPacket;

use super::{Peer, events};
use crate::media::{Codec, Linear, MAX_WAITING_DIGITS};

/// Ten times the usual rate of packets, and the burst that follows a stall of 10 s.
const PACKET_INTERVAL_MS: u64 = 2;
const PACKET_BURST: u64 = 500;
/// Faster than any keypad or dialler.
const DIGIT_INTERVAL_MS: u64 = 40;

/// Allows something once in `INTERVAL_MS`, and `BURST` times after a rest.
#[derive(Default)]
struct RateLimiter<const INTERVAL_MS: u64, const BURST: u64> {
    spent_until_ms: u64,
}

impl<const INTERVAL_MS: u64, const BURST: u64> RateLimiter<INTERVAL_MS, BURST> {
    fn spend(&mut self, now_ms: u64) -> bool {
        let until = self.spent_until_ms.max(now_ms) + INTERVAL_MS;
        let is_allowed = until <= now_ms + INTERVAL_MS * BURST;
        if is_allowed {
            self.spent_until_ms = until;
        }
        is_allowed
    }
}

pub struct Receiver {
    jitter: jitter::Buffer,
    events: events::Receiver,
    /// The time that has been pulled.
    now_ms: u64,
    packet_limiter: RateLimiter<PACKET_INTERVAL_MS, PACKET_BURST>,
    digit_limiter: RateLimiter<DIGIT_INTERVAL_MS, { MAX_WAITING_DIGITS as u64 }>,
}

impl Receiver {
    pub(super) fn new() -> Self {
        Self {
            jitter: jitter::Buffer::new(),
            events: events::Receiver::default(),
            now_ms: 0,
            packet_limiter: RateLimiter::default(),
            digit_limiter: RateLimiter::default(),
        }
    }

    /// Takes a packet, and tells whether it was within the limits of length and rate. One that
    /// holds no speech, such as comfort noise, counts as received and is not played.
    pub(super) fn push(
        &mut self,
        packet: &RtpPacket,
        remote: &Peer,
        is_wanted: bool,
        report: impl FnOnce(Digit),
    ) -> bool {
        let payload_type = packet.payload_type();
        let codec =
            Codec::of(payload_type).filter(|&codec| remote.either_law || codec == remote.codec);
        let speech = if codec.is_some() && is_wanted { packet.payload() } else { &[] };
        // Unwanted packets come while no time is pulled, and must not use up the allowance.
        if speech.len() > jitter::MAX_PACKET
            || (is_wanted && !self.packet_limiter.spend(self.now_ms))
        {
            return false;
        }
        let samples = &mut [0; jitter::MAX_PACKET][..speech.len()];
        match codec {
            Some(Codec::Pcma) => g711::decode(speech, samples),
            Some(Codec::Pcmu) => g711::decode_mulaw(speech, samples),
            // A peer that answered with a payload type of its own sends with the one that we offered.
            None if remote
                .events
                .is_some_and(|own| [own, events::OFFERED_TYPE].contains(&payload_type)) =>
            {
                self.events
                    .push(packet)
                    .filter(|_| self.digit_limiter.spend(self.now_ms))
                    .map(report);
            }
            None => {}
        }
        let (ssrc, sequence) = (packet.ssrc(), packet.sequence_number());
        self.jitter.push(jitter::Packet::new(ssrc, sequence, packet.timestamp(), samples));
        true
    }

    /// The next 5 ms, or `None` for silence.
    pub fn pull(&mut self) -> Option<Linear> {
        self.now_ms += 5;
        self.jitter.pull()
    }

    /// The packets received, and those lost.
    pub fn packets(&self) -> (u32, u32) {
        (self.jitter.received(), self.jitter.lost())
    }
}

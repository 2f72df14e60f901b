//! Turns a peer's packets into an even flow of blocks, and its telephone events into digits.

use std::time::Duration;

use dsp::dtmf::Digit;
use dsp::simd::Prefetches;
use dsp::{g711, jitter};
use rtp_types::RtpPacket;

use super::{Peer, events};
use crate::media::{Codec, Linear, MAX_WAITING_DIGITS};
use crate::ports::RateLimiter;
use crate::ports::rtp::EVENTS_TYPE;

/// Ten times the usual rate of packets, and the burst that follows a stall of 10 s.
const PACKET_INTERVAL: Duration = Duration::from_millis(2);
const PACKET_BURST: u32 = 500;
/// Faster than any keypad or dialler.
const DIGIT_INTERVAL: Duration = Duration::from_millis(40);

pub struct Receiver {
    jitter: jitter::Buffer,
    events: events::Receiver,
    /// The time that has been pulled.
    now_ms: u64,
    packet_limiter: RateLimiter<Duration>,
    digit_limiter: RateLimiter<Duration>,
}

impl Receiver {
    pub(super) fn new() -> Self {
        Self {
            jitter: jitter::Buffer::new(),
            events: events::Receiver::default(),
            now_ms: 0,
            packet_limiter: RateLimiter::new(PACKET_INTERVAL, PACKET_BURST),
            digit_limiter: RateLimiter::new(DIGIT_INTERVAL, MAX_WAITING_DIGITS as u32),
        }
    }

    /// Sets the jitter buffer's delay on a clean network, before the first packet.
    pub fn set_margin(&mut self, samples: u16) {
        self.jitter = jitter::Buffer::with_margin(samples);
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
            || (is_wanted && !self.packet_limiter.allow(Duration::from_millis(self.now_ms), 1))
        {
            return false;
        }
        let samples = &mut [0; jitter::MAX_PACKET][..speech.len()];
        match codec {
            Some(Codec::Pcma) => g711::decode(speech, samples),
            Some(Codec::Pcmu) => g711::decode_mulaw(speech, samples),
            // A peer that answered with a payload type of its own sends with the one that we offered.
            None if remote.events.is_some_and(|own| [own, EVENTS_TYPE].contains(&payload_type)) => {
                self.events
                    .push(packet)
                    .filter(|_| self.digit_limiter.allow(Duration::from_millis(self.now_ms), 1))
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

    pub fn prefetch(&self, list: &mut Prefetches) {
        self.jitter.prefetch(list);
    }

    /// The packets received, and those lost.
    pub fn packets(&self) -> (u32, u32) {
        (self.jitter.received(), self.jitter.lost())
    }
}

//! Relays one call's speech between the gateway and the peer, without I/O.

pub mod events;
mod stream;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use dsp::{g711, vad};
use rtp_types::RtpPacket;

use self::stream::{Place, Stream};
use super::rate_limiter::RateLimiter;

/// The longest packet that is taken from either side: 200 ms.
pub const MAX_SAMPLES: usize = 1600;
pub const MAX_WAITING_DIGITS: usize = 64;
/// The longest packet that the gateway takes: 60 ms.
const GATEWAY_SAMPLES: usize = 480;
/// The peer keeps the floor through a pause of this length.
const PAUSE: Duration = Duration::from_millis(600);
/// Faster than any keypad or dialler.
const DIGIT_INTERVAL: Duration = Duration::from_millis(40);
/// Ten times the usual rate of packets, and the burst that follows a stall of 10 s.
const PACKET_INTERVAL: Duration = Duration::from_millis(2);
const PACKET_BURST: u32 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Law {
    A,
    Mu,
}

impl Law {
    pub fn of(payload_type: u8) -> Option<Self> {
        [Self::A, Self::Mu].into_iter().find(|law| law.payload_type() == payload_type)
    }

    /// RFC 3551 §6.
    pub fn payload_type(self) -> u8 {
        match self {
            Self::A => 8,
            Self::Mu => 0,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::A => "PCMA",
            Self::Mu => "PCMU",
        }
    }

    fn decode(self, octets: &[u8]) -> Vec<i16> {
        let mut samples = vec![0; octets.len()];
        match self {
            Self::A => g711::decode(octets, &mut samples),
            Self::Mu => g711::decode_mulaw(octets, &mut samples),
        }
        samples
    }

    fn convert(self, octets: &[u8], to: Self) -> Vec<u8> {
        let mut converted = octets.to_vec();
        match to {
            _ if to == self => {}
            Self::A => g711::encode(&self.decode(octets), &mut converted),
            Self::Mu => g711::encode_mulaw(&self.decode(octets), &mut converted),
        }
        converted
    }
}

/// The peer's end, as its SDP gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Remote {
    pub address: SocketAddr,
    pub law: Law,
    /// Its payload type for RFC 4733.
    pub events: Option<u8>,
    pub receives: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub gateway: SocketAddr,
    pub peer: Remote,
    /// Report [`Event::Speaking`].
    pub detect_speech: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// Nothing flows before the first of these.
    Route(Route),
    Digits(String),
}

/// What the peer does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Digit(char),
    Speaking(bool),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Output {
    ToPeer(SocketAddr, Vec<u8>),
    ToGateway(SocketAddr, Vec<u8>),
    Event(Event),
}

pub struct Relay {
    route: Option<Route>,
    to_peer: Stream,
    to_gateway: Stream,
    digits_out: events::Sender,
    digits_in: events::Receiver,
    digit_limiter: RateLimiter,
    packet_limiter: RateLimiter,
    detector: Option<vad::Detector>,
    /// While the peer speaks: when it will have ceased, unless more comes.
    speaks_until: Option<Instant>,
    outputs: VecDeque<Output>,
}

impl Relay {
    pub fn new(now: Instant) -> Self {
        Self {
            route: None,
            to_peer: Stream::new(now),
            to_gateway: Stream::new(now),
            digits_out: events::Sender::default(),
            digits_in: events::Receiver::default(),
            digit_limiter: RateLimiter::new(now, DIGIT_INTERVAL, MAX_WAITING_DIGITS as u32),
            packet_limiter: RateLimiter::new(now, PACKET_INTERVAL, PACKET_BURST),
            detector: None,
            speaks_until: None,
            outputs: VecDeque::new(),
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub fn handle_command(&mut self, now: Instant, command: Command) {
        match command {
            Command::Route(route) => self.route = Some(route),
            Command::Digits(digits) => self.digits_out.push(now, &digits),
        }
    }

    pub fn handle_gateway(&mut self, now: Instant, source: SocketAddr, datagram: &[u8]) {
        let Some(Route { peer, .. }) = self.route.filter(|route| route.gateway == source) else {
            return;
        };
        let Some(packet) = parse(datagram) else { return };
        if !peer.receives || packet.payload_type() != Law::A.payload_type() {
            return self.to_peer.skip(&packet);
        }
        let place = self.to_peer.place(now, &packet);
        let speech = Law::A.convert(packet.payload(), peer.law);
        let packet = self.to_peer.packet(place, peer.law.payload_type(), &speech);
        self.outputs.push_back(Output::ToPeer(peer.address, packet));
    }

    pub fn handle_peer(&mut self, now: Instant, source: SocketAddr, datagram: &[u8]) {
        let Some(route) = self.route.filter(|route| route.peer.address == source) else { return };
        let Some(packet) = parse(datagram).filter(|_| self.packet_limiter.spend(now)) else {
            return;
        };
        let Some(law) = Law::of(packet.payload_type()) else {
            // Digits and comfort noise are not speech.
            self.to_gateway.skip(&packet);
            return self.take_event(now, route.peer, &packet);
        };
        if route.detect_speech {
            self.listen(now, &law.decode(packet.payload()));
        }
        let mut place = self.to_gateway.place(now, &packet);
        for (index, part) in
            law.convert(packet.payload(), Law::A).chunks(GATEWAY_SAMPLES).enumerate()
        {
            if index > 0 {
                let timestamp = place.timestamp.wrapping_add(GATEWAY_SAMPLES as u32);
                place = Place { sequence: self.to_gateway.insert(), timestamp, marker: false };
            }
            let packet = self.to_gateway.packet(place, Law::A.payload_type(), part);
            self.outputs.push_back(Output::ToGateway(route.gateway, packet));
        }
    }

    fn take_event(&mut self, now: Instant, peer: Remote, packet: &RtpPacket) {
        // A peer that answered with a payload type of its own sends with the one that we offered.
        let is_event = |events| [events, events::OFFERED_TYPE].contains(&packet.payload_type());
        if peer.events.is_some_and(is_event)
            && let Some(digit) =
                self.digits_in.take(packet.ssrc(), packet.timestamp(), packet.payload())
            && self.digit_limiter.spend(now)
        {
            self.outputs.push_back(Output::Event(Event::Digit(digit)));
        }
    }

    fn listen(&mut self, now: Instant, samples: &[i16]) {
        let detector = self.detector.get_or_insert_with(vad::Detector::new);
        detector.process(samples, |_| {});
        if detector.is_speech() && self.speaks_until.replace(now + PAUSE).is_none() {
            self.outputs.push_back(Output::Event(Event::Speaking(true)));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.digits_out.deadline().into_iter().chain(self.speaks_until).min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.speaks_until.take_if(|until| *until <= now).is_some() {
            // Packets that just stopped would leave the detector in the middle of a word.
            self.detector.take_if(|detector| detector.is_speech());
            self.outputs.push_back(Output::Event(Event::Speaking(false)));
        }
        if let Some(report) = self.digits_out.poll(now, self.to_peer.clock(now))
            && let Some(Route { peer, .. }) = self.route
            && let (Some(events), true) = (peer.events, peer.receives)
        {
            let sequence = self.to_peer.insert();
            let place = Place { sequence, timestamp: report.timestamp, marker: report.first };
            let packet = self.to_peer.packet(place, events, &report.payload);
            self.outputs.push_back(Output::ToPeer(peer.address, packet));
        }
    }
}

fn parse(datagram: &[u8]) -> Option<RtpPacket<'_>> {
    let packet = RtpPacket::parse(datagram).ok()?;
    // RTCP on the same port has these in the place of a payload type (RFC 5761 §4).
    let is_rtcp = (64..96).contains(&packet.payload_type());
    (!is_rtcp && (1..=MAX_SAMPLES).contains(&packet.payload_len())).then_some(packet)
}

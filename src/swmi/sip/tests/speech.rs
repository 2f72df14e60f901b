//! The relay of one call, in virtual time.

use dsp::g711;
use rtp_types::{RtpPacket, RtpPacketBuilder};

use super::*;
use crate::swmi::sip::speech::{Event, Law, Output, Relay, Remote};

#[derive(Debug)]
pub struct Packet {
    payload_type: u8,
    sequence: u16,
    timestamp: u32,
    marker: bool,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn read(octets: &[u8]) -> Self {
        let packet = RtpPacket::parse(octets).unwrap();
        Self {
            payload_type: packet.payload_type(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            marker: packet.marker_bit(),
            payload: packet.payload().to_vec(),
        }
    }
}

pub fn rtp(payload_type: u8, sequence: u16, timestamp: u32, payload: &[u8]) -> Vec<u8> {
    let builder = RtpPacketBuilder::<&[u8], &[u8]>::new().ssrc(7).payload_type(payload_type);
    builder.sequence_number(sequence).timestamp(timestamp).payload(payload).write_vec().unwrap()
}

/// Sequence numbers and timestamps, counted from the first packet's.
fn places(packets: &[Packet]) -> Vec<(u16, u32)> {
    let Packet { sequence, timestamp, .. } = packets[0];
    let place = |packet: &Packet| {
        (packet.sequence.wrapping_sub(sequence), packet.timestamp.wrapping_sub(timestamp))
    };
    packets.iter().map(place).collect()
}

struct Path {
    relay: Relay,
    now: Instant,
    to_peer: Vec<Packet>,
    to_gateway: Vec<Packet>,
    events: Vec<Event>,
}

impl Path {
    fn new(law: Law, change: impl FnOnce(&mut Route)) -> Self {
        let peer = Remote { address: address(PEER_RTP), law, events: Some(96), receives: true };
        let mut route = Route { gateway: address(GATEWAY_RTP), peer, detect_speech: false };
        change(&mut route);
        let now = Instant::now();
        let mut relay = Relay::new(now);
        relay.handle_command(now, Command::Route(route));
        Self { relay, now, to_peer: Vec::new(), to_gateway: Vec::new(), events: Vec::new() }
    }

    fn peer(&mut self, packet: Vec<u8>, then_ms: u64) {
        self.relay.handle_peer(self.now, address(PEER_RTP), &packet);
        self.wait(then_ms);
    }

    fn gateway(&mut self, packet: Vec<u8>, then_ms: u64) {
        self.relay.handle_gateway(self.now, address(GATEWAY_RTP), &packet);
        self.wait(then_ms);
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        while let Some(deadline) = self.relay.deadline().filter(|&deadline| deadline <= end) {
            self.relay.handle_timeout(deadline);
        }
        self.now = end;
        while let Some(output) = self.relay.poll_output() {
            match output {
                Output::ToPeer(_, octets) => self.to_peer.push(Packet::read(&octets)),
                Output::ToGateway(_, octets) => self.to_gateway.push(Packet::read(&octets)),
                Output::Event(event) => self.events.push(event),
            }
        }
    }
}

#[test]
fn pcma_passes_untouched_and_pcmu_is_transcoded() {
    let all: Vec<u8> = (0..=255).collect();
    let mut path = Path::new(Law::A, |_| {});
    path.gateway(rtp(8, 0, 0, &all), 0);
    path.peer(rtp(8, 0, 0, &all), 0);
    assert_eq!([&path.to_peer[0].payload, &path.to_gateway[0].payload], [&all; 2]);

    // The loudest of each sign, and silence.
    let mut path = Path::new(Law::Mu, |_| {});
    path.gateway(rtp(8, 0, 0, &[0xaa, 0x2a]), 0);
    path.peer(rtp(0, 0, 0, &[0x80, 0x00, 0xff]), 0);
    let (out, back) = (&path.to_peer[0], &path.to_gateway[0]);
    assert_eq!((out.payload_type, &out.payload[..]), (0, &[0x80, 0x00][..]));
    assert_eq!((back.payload_type, &back.payload[..]), (8, &[0xaa, 0x2a, 0xd5][..]));
}

#[test]
fn speech_is_taken_only_from_the_agreed_addresses_and_not_sent_on_hold() {
    let speech = rtp(8, 0, 0, &[0; 160]);
    let mut path = Path::new(Law::A, |_| {});
    for source in ["192.0.2.66:7000", "192.0.2.2:7002", "127.0.0.1:9002"] {
        path.relay.handle_peer(path.now, address(source), &speech);
        path.relay.handle_gateway(path.now, address(source), &speech);
    }
    path.peer(rtp(8, 0, 0, &[0; 1601]), 0);
    path.peer(speech[..11].to_vec(), 0);
    assert!(path.to_peer.is_empty() && path.to_gateway.is_empty());

    let mut path = Path::new(Law::A, |route| route.peer.receives = false);
    path.gateway(speech, 0);
    assert!(path.to_peer.is_empty());
}

#[test]
fn a_flood_from_the_peer_does_not_reach_the_gateway() {
    let mut path = Path::new(Law::A, |_| {});
    (0..2000).for_each(|index| path.peer(rtp(8, index, 0, &[0; 160]), 0));
    assert_eq!(path.to_gateway.len(), 500);
}

#[test]
fn flowstations_long_packets_and_halting_clock_are_put_back_on_time() {
    let mut path = Path::new(Law::Mu, |_| {});
    for (index, then_ms) in [60, 2060, 60, 60].into_iter().enumerate() {
        path.peer(rtp(0, index as u16, 480 * index as u32, &[0xff; 480]), then_ms);
    }
    assert_eq!(places(&path.to_gateway), [(0, 0), (1, 480), (2, 16_960), (3, 17_440)]);
    let markers: Vec<_> = path.to_gateway.iter().map(|packet| packet.marker).collect();
    assert_eq!(markers, [true, false, true, false]);
}

#[test]
fn loss_and_reordering_show_but_digits_and_comfort_noise_do_not() {
    let mut path = Path::new(Law::A, |_| {});
    for (payload_type, index) in [(8, 0), (8, 2), (8, 1), (13, 3), (96, 4), (8, 5), (8, 7)] {
        let timestamp = (u32::MAX - 200).wrapping_add(160 * u32::from(index));
        path.peer(rtp(payload_type, 65_534u16.wrapping_add(index), timestamp, &[1; 160]), 20);
    }
    assert_eq!(places(&path.to_gateway), [(0, 0), (2, 320), (1, 160), (3, 800), (5, 1120)]);
}

#[test]
fn a_packet_too_long_for_the_gateway_is_divided() {
    let mut path = Path::new(Law::A, |_| {});
    path.peer(rtp(8, 0, 0, &[1; 800]), 100);
    path.peer(rtp(8, 1, 800, &[1; 800]), 100);
    assert_eq!(places(&path.to_gateway), [(0, 0), (1, 480), (2, 800), (3, 1280)]);
}

#[test]
fn each_event_is_one_digit() {
    let mut path = Path::new(Law::A, |_| {});
    let long = 9000 + u32::from(u16::MAX);
    let packets = [(0, 5), (0, 5), (800, 5), (0, 5), (1600, 16), (9000, 11), (long, 11)];
    for ((timestamp, code), sequence) in packets.into_iter().zip(0..) {
        path.peer(rtp(96, sequence, timestamp, &[code, 10, 0, 160]), 20);
    }
    assert_eq!(path.events, ['5', '5', '#'].map(Event::Digit));
}

#[test]
fn digits_are_sent_as_rfc_4733_says_amid_the_speech() {
    let mut path = Path::new(Law::A, |_| {});
    path.relay.handle_command(path.now, Command::Digits("**".to_owned()));
    for index in 0..25 {
        path.gateway(rtp(8, index, 160 * u32::from(index), &[1; 160]), 20);
    }
    assert!(places(&path.to_peer).iter().map(|place| place.0).eq(0..25 + 14));
    let events: Vec<_> = path.to_peer.iter().filter(|packet| packet.payload_type == 96).collect();
    for digit in events.chunks(7) {
        let payloads: Vec<_> = digit.iter().map(|packet| packet.payload.as_slice()).collect();
        let growing = [[10, 10, 0, 160], [10, 10, 1, 64], [10, 10, 1, 224], [10, 10, 2, 128]];
        assert_eq!(payloads[..4], growing);
        assert_eq!(payloads[4..], [[10, 0x8a, 3, 32]; 3]);
        assert!(digit[0].marker);
        assert!(digit[1..].iter().all(|next| next.timestamp == digit[0].timestamp && !next.marker));
    }
    assert!(events[7].timestamp.wrapping_sub(events[0].timestamp) >= 1200);
}

#[test]
fn the_peer_speaks_until_it_falls_silent_or_its_packets_stop() {
    let reply = crate::io::audio::REPLY.samples();
    let mut speech = vec![0; 12_000];
    g711::encode(&reply[..12_000], &mut speech);
    for silence in [0, 16_000] {
        let mut path = Path::new(Law::A, |route| route.detect_speech = true);
        let sound = [vec![g711::IDLE; 8000], speech.clone(), vec![g711::IDLE; silence]].concat();
        for (part, index) in sound.chunks(160).zip(0..) {
            path.peer(rtp(8, index, 160 * u32::from(index), part), 20);
            assert!(index >= 50 || path.events.is_empty());
        }
        path.wait(if silence == 0 { 600 } else { 0 });
        assert_eq!(path.events, [true, false].map(Event::Speaking));
    }
}

//! Codecs, packet times, telephone events and limits, on streams and on legs without a line.

use std::net::SocketAddr;

use dsp::g711;
use rtp_types::{RtpPacket, RtpPacketBuilder};

use super::rig::*;
use crate::media::rtp::{Endpoint, HEADER};
use crate::media::*;
use crate::ports::line::IDLE_BLOCKS;

const EVENTS: u8 = 96;

fn sip(codec: Codec) -> Remote {
    Remote { codec, either_law: true, events: Some(EVENTS), ..Remote::pcma(CORE) }
}

fn packet(payload_type: u8, sequence: usize, timestamp: usize, payload: &[u8]) -> Vec<u8> {
    let builder = RtpPacketBuilder::<&[u8], &[u8]>::new().ssrc(7).payload_type(payload_type);
    let builder = builder.sequence_number(sequence as u16).timestamp(timestamp as u32);
    builder.payload(payload).write_vec().unwrap()
}

fn mulaw(samples: &[i16]) -> Vec<u8> {
    let mut octets = vec![0; samples.len()];
    g711::encode_mulaw(samples, &mut octets);
    octets
}

fn connected(remote: Remote) -> Rig {
    let mut rig = Rig::new();
    rig.media.command_stream(rig.stream, StreamCommand::Connect(remote));
    rig
}

fn stream_events(rig: &mut Rig) -> Vec<StreamEvent> {
    std::iter::from_fn(|| rig.media.poll_stream_event()).map(|(_, event)| event).collect()
}

#[test]
fn a_stream_has_its_own_codec_and_packet_time() {
    for (codec, packet_ms) in [(Codec::Pcmu, 20), (Codec::Pcmu, 60), (Codec::Pcma, 10)] {
        let (mut rig, said) = (connected(Remote { packet_ms, ..sip(codec) }), sine(700.0, 1000));
        rig.gate(Gate::Open);
        rig.phone().say(&said);
        rig.run(600);
        let samples = usize::from(packet_ms) * 8;
        let packets: Vec<_> =
            rig.packets.iter().map(|(_, p)| RtpPacket::parse(p).unwrap()).collect();
        assert_eq!(packets.len(), 4800 / samples);
        assert!(packets.iter().all(|p| p.payload_type() == codec.payload_type()));
        assert!(
            packets
                .windows(2)
                .all(|p| p[1].timestamp().wrapping_sub(p[0].timestamp()) == samples as u32)
        );
        let sent: Vec<u8> = packets.iter().flat_map(RtpPacket::payload).copied().collect();
        let wanted = if codec == Codec::Pcma { alaw(&said) } else { mulaw(&linear(&alaw(&said))) };
        assert!(sent[160..] == wanted[..4640]);
    }
}

/// FlowStation sends 60 ms of µ-law a packet, and its timestamps stand still between talkspurts.
#[test]
fn long_packets_of_either_law_and_a_halting_clock_are_played_whole_and_on_time() {
    for (codec, ms) in [(Codec::Pcmu, 60), (Codec::Pcma, 200)] {
        let (mut rig, tone) = (connected(sip(Codec::Pcmu)), sine(500.0, ms));
        let payload = if codec == Codec::Pcma { alaw(&tone) } else { mulaw(&tone) };
        for index in 0..6 {
            let packet = packet(codec.payload_type(), index, index * ms * 8, &payload);
            rig.media.receive_rtp(rig.address, CORE, &packet);
            rig.run(if index % 3 == 2 { ms + 2000 } else { ms });
        }
        for start in [20, 3 * ms + 2020] {
            assert!(share_at(500.0, &rig.phone().heard[start * 8..][..3 * ms * 8]) > 0.99);
        }
        assert_eq!(rig.phone().meter.unwrap().packets_lost, 0);
    }
}

#[test]
fn nothing_flows_before_the_peer_is_named_or_is_sent_while_it_holds() {
    let (speech, mut sent) = (packet(8, 0, 0, &[0x2a; 160]), Vec::new());
    let mut endpoint = Endpoint::new((), 1);
    assert!(!endpoint.receive(CORE, &speech, true, drop));
    for receives in [None, Some(false), Some(true)] {
        receives.inspect(|&receives| endpoint.connect(Remote { receives, ..sip(Codec::Pcma) }));
        endpoint.sender.push_digit('1'.try_into().unwrap());
        (0..40).for_each(|_| endpoint.send(Some(&[9; BLOCK]), |(), _, _| sent.push(receives)));
    }
    assert_eq!(sent, [Some(true); 10 + 7]);
}

#[test]
fn speech_comes_from_the_agreed_port_or_where_allowed_from_the_first() {
    let speech = packet(8, 0, 0, &[0x2a; 160]);
    let [first, second, stranger]: [SocketAddr; 3] =
        ["127.0.0.1:20", "127.0.0.1:22", "192.0.2.66:9"].map(|text| text.parse().unwrap());
    for (any_port, peer) in [(false, CORE), (true, first)] {
        let mut endpoint = Endpoint::new((), 1);
        endpoint.connect(Remote { any_port, ..sip(Codec::Pcma) });
        endpoint.receive(second, &packet(72, 0, 0, &[0; 20]), true, drop); // RTCP
        let sources = [stranger, first, second, CORE].into_iter();
        let taken = sources.filter(|&from| endpoint.receive(from, &speech, true, drop));
        assert_eq!(taken.collect::<Vec<_>>(), [peer]);
        let mut sent_to = Vec::new();
        (0..4).for_each(|_| endpoint.send(Some(&[9; BLOCK]), |(), to, _| sent_to.push(to)));
        assert_eq!(sent_to, [peer]);
    }
}

#[test]
fn late_packets_from_before_a_move_do_not_shut_out_the_new_source() {
    let speech = packet(8, 0, 0, &[0x2a; 160]);
    let [old, new, moved] = [20, 22, 24].map(|port| SocketAddr::new(CORE.ip(), port));
    // After more than 100 packets, the former port is where the peer still is.
    for (late, peer) in [(3, new), (101, old)] {
        let mut endpoint = Endpoint::new((), 1);
        endpoint.connect(Remote { any_port: true, ..sip(Codec::Pcma) });
        assert!(endpoint.receive(old, &speech, true, drop));
        endpoint.connect(Remote { any_port: true, address: moved, ..sip(Codec::Pcma) });
        assert!((0..late).all(|_| endpoint.receive(old, &speech, true, drop)));
        let taken = [new, old].into_iter().filter(|&at| endpoint.receive(at, &speech, true, drop));
        assert_eq!(taken.collect::<Vec<_>>(), [peer]);
    }
}

#[test]
fn floods_and_overlong_packets_are_refused() {
    let (mut endpoint, mut digits) = (Endpoint::new((), 1), 0);
    endpoint.connect(sip(Codec::Pcma));
    assert!(!endpoint.receive(CORE, &packet(8, 0, 0, &[0; 1601]), true, drop));
    let press = |n: usize| packet(EVENTS, n, 2000 * n, &[n as u8 % 10, 0x8a, 3, 32]);
    let taken = (0..2000).filter(|&n| endpoint.receive(CORE, &press(n), true, |_| digits += 1));
    assert_eq!((taken.count(), digits), (500, 64));
    (0..200).for_each(|_| _ = endpoint.receiver.pull());
    let taken = (2000..4000).filter(|&n| endpoint.receive(CORE, &press(n), true, |_| digits += 1));
    assert_eq!((taken.count(), digits), (500, 64 + 25));
    let queued = (0..100).filter(|_| endpoint.sender.push_digit('1'.try_into().unwrap()));
    assert_eq!(queued.count(), MAX_WAITING_DIGITS);
}

/// The digits that these event packets give.
fn digits_of<'a>(packets: impl IntoIterator<Item = &'a Vec<u8>>) -> String {
    let (mut endpoint, mut digits) = (Endpoint::new((), 1), String::new());
    endpoint.connect(sip(Codec::Pcma));
    for packet in packets {
        endpoint.receive(CORE, packet, true, |digit| digits.push(digit.to_char()));
    }
    digits
}

/// From a press's start and a packet's place in it, that packet's timestamp and duration.
type Habit = fn(usize, usize) -> (usize, usize);

/// Seven packets for each press of 100 ms, the last three of them ends, and pauses of 60 ms.
fn presses(codes: &[u8], habit: Habit) -> Vec<Vec<u8>> {
    let update = |n: usize| {
        let (timestamp, duration) = habit(usize::MAX / 2 - 2000 + 1280 * (n / 7), n % 7);
        let flags = if n % 7 >= 4 { 0x8a } else { 10 };
        let payload = [codes[n / 7], flags, (duration >> 8) as u8, duration as u8];
        let mut packet = packet(EVENTS, 65_530 + n, timestamp, &payload);
        packet[1] |= u8::from(n.is_multiple_of(7)) << 7;
        packet
    };
    (0..7 * codes.len()).map(update).collect()
}

#[test]
fn each_press_is_one_digit_however_its_sender_stamps_it() {
    let habits: [(&str, Habit); 6] = [
        ("by the RFC", |start, n| (start, 160 * (n + 1).min(5))),
        ("ends stamped anew", |start, n| (start + 160 * n.saturating_sub(4), 160 * (n + 1).min(5))),
        ("ends stamped now", |start, n| {
            (start + if n < 4 { 0 } else { 160 * n }, 160 * (n + 1).min(5))
        }),
        ("running on", |start, n| (start + 160 * n, 160 * (n + 1).min(5))),
        ("running on, with one duration", |start, n| (start + 160 * n, 160)),
        ("one timestamp for all presses", |_, n| (0, 160 * (n + 1).min(5))),
    ];
    for (index, (name, habit)) in habits.into_iter().enumerate() {
        let packets = presses(&[1, 1, 2, 1, 11], habit);
        assert_eq!(digits_of(&packets), "1121#", "{name}");
        assert_eq!(digits_of(packets.iter().flat_map(|p| [p, p])), "1121#", "{name}, twice");
        for at in 1..packets.len() {
            // With one timestamp for all, only the marker tells that a press begins.
            if index < 5 || at % 7 != 0 {
                let others = packets[..at].iter().chain(&packets[at + 1..]);
                assert_eq!(digits_of(others), "1121#", "{name}, without {at}");
            }
            let mut swapped = packets.clone();
            swapped.swap(at - 1, at);
            if index < 5 || at % 7 != 1 {
                assert_eq!(digits_of(&swapped), "1121#", "{name}, with {at} early");
            }
        }
    }
    let packets = presses(&[5, 5, 5], habits[0].1);
    for kept in [0..4, 4..7, 1..3] {
        let some = packets.chunks(7).flat_map(|press| &press[kept.clone()]);
        assert_eq!(digits_of(some), "555", "{kept:?}");
    }
}

#[test]
fn a_long_press_an_old_packet_and_other_events_add_no_digit() {
    let updates = [(0, 5), (0, 5), (800, 5), (0, 5), (1600, 16), (9000, 11), (9000 + 65_535, 11)];
    let numbered = updates.into_iter().enumerate();
    let packets = numbered.map(|(n, (at, code))| packet(EVENTS, n, at, &[code, 10, 0, 160]));
    assert_eq!(digits_of(&packets.collect::<Vec<_>>()), "55#");
}

#[test]
fn digits_are_sent_as_rfc_4733_says_amid_the_speech() {
    let mut rig = connected(sip(Codec::Pcma));
    rig.gate(Gate::Open);
    for _ in 0..2 {
        rig.media.command_stream(rig.stream, StreamCommand::Digit('*'.try_into().unwrap()));
    }
    rig.run(500);
    let packets: Vec<_> = rig.packets.iter().map(|(_, p)| RtpPacket::parse(p).unwrap()).collect();
    let first = packets[0].sequence_number();
    assert!(packets.iter().map(|p| p.sequence_number().wrapping_sub(first)).eq(0..25 + 14));
    let events: Vec<_> = packets.iter().filter(|p| p.payload_type() == EVENTS).collect();
    for digit in events.chunks(7) {
        let payloads: Vec<_> = digit.iter().map(|packet| packet.payload()).collect();
        let growing = [[10, 10, 0, 160], [10, 10, 1, 64], [10, 10, 1, 224], [10, 10, 2, 128]];
        assert_eq!(payloads[..4], growing);
        assert_eq!(payloads[4..], [[10, 0x8a, 3, 32]; 3]);
        assert!(digit[0].marker_bit());
        assert!(
            digit[1..].iter().all(|p| p.timestamp() == digit[0].timestamp() && !p.marker_bit())
        );
    }
    assert_eq!(events[7].timestamp().wrapping_sub(events[0].timestamp()), 1600);
}

#[test]
fn the_core_talks_until_it_falls_silent_or_its_packets_stop() {
    for silence_ms in [0, 2000] {
        let mut rig = Rig::new();
        rig.media.command_stream(rig.stream, StreamCommand::DetectTalker);
        rig.radio_says.extend(silence(1000));
        rig.run(1000);
        assert_eq!(stream_events(&mut rig), []);
        rig.radio_says.extend([&radio_user()[..8000], &silence(silence_ms)].concat());
        rig.run(1500);
        assert_eq!(stream_events(&mut rig), [StreamEvent::Talking(true)]);
        rig.run(if silence_ms == 0 { 200 } else { 1000 });
        assert_eq!(stream_events(&mut rig), [StreamEvent::Talking(false)]);
        rig.radio_says.extend(silence(1000));
        rig.run(3000);
        assert_eq!(stream_events(&mut rig), []);
    }
}

const CALLER: SocketAddr = SocketAddr::new(CORE.ip(), 5004);
const LEG: LegId = LegId(1);

/// A leg without a line, joined to a stream.
struct Trunk {
    media: Offline,
    address: SocketAddr,
    stream: SocketAddr,
    sequence: usize,
    now_ms: usize,
    to_caller: Vec<Vec<u8>>,
    on_air: Vec<u8>,
    events: Vec<LegEvent>,
}

impl Trunk {
    fn new(remote: Remote) -> Self {
        let mut media = Offline::split(2);
        let ((id, stream), address) =
            (media.open_stream(0).unwrap(), media.attach_rtp(LEG, 0).unwrap());
        media.connect_stream(id, CORE);
        let connect = Command::Connect(Remote { address: CALLER, ..remote });
        for command in
            [connect, Command::Join(id), Command::Hear(true), without_level_control(true)]
        {
            media.command(LEG, command);
        }
        let (to_caller, on_air, events) = Default::default();
        Self { media, address, stream, sequence: 0, now_ms: 0, to_caller, on_air, events }
    }

    fn send(&mut self, payload_type: u8, payload: &[u8]) {
        self.sequence += 1;
        let packet = packet(payload_type, self.sequence, self.now_ms * 8, payload);
        self.media.receive_rtp(self.address, CALLER, &packet);
    }

    fn talk(&mut self, samples: &[i16]) {
        for part in alaw(samples).chunks(160) {
            self.send(8, part);
            self.run(20);
        }
    }

    fn run(&mut self, ms: usize) {
        self.now_ms += ms;
        (0..ms / 5).for_each(|_| self.media.clock_rtp_legs());
        while let Some(packet) = self.media.poll_rtp() {
            match packet.to {
                CORE => self.on_air.extend(&packet.data[HEADER..]),
                _ => self.to_caller.push(packet.data),
            }
        }
        let events = std::iter::from_fn(|| self.media.poll_event()).map(|(_, event)| event);
        self.events.extend(events.filter(|event| !matches!(event, LegEvent::Meter(_))));
    }

    fn heard(&self) -> Vec<i16> {
        self.to_caller.iter().flat_map(|packet| linear(&packet[HEADER..])).collect()
    }
}

#[test]
fn a_leg_without_a_line_loses_no_word_and_stops_talking_when_its_packets_stop() {
    let (mut trunk, said) = (Trunk::new(sip(Codec::Pcma)), marked(&caller()));
    trunk.media.command(LEG, Command::Gate(Gate::Keep));
    trunk.run(500);
    trunk.talk(&said[..8000]);
    trunk.media.command(LEG, Command::Gate(Gate::Open));
    trunk.talk(&said[8000..]);
    trunk.send(13, &[60]); // comfort noise
    trunk.run(2000);
    trunk.media.command(LEG, Command::Gate(Gate::Drain));
    trunk.run(100);
    assert_eq!(check_whole(&said, &linear(&trunk.on_air)), Ok(()));
    assert_eq!(trunk.events[0], LegEvent::SpeechStart);
    assert!(trunk.events.ends_with(&[LegEvent::SpeechEnd, LegEvent::Drained]));
    assert_eq!(trunk.to_caller.len(), trunk.now_ms / 20, "it sends in pauses too");
    trunk.media.detach(LEG);
    assert_eq!(trunk.media.counts(), (0, 1));
}

#[test]
fn a_leg_without_a_line_hears_its_stream_after_20_ms() {
    let (mut trunk, tone) = (Trunk::new(sip(Codec::Pcma)), alaw(&sine(600.0, 1000)));
    for (n, part) in tone.chunks(160).enumerate() {
        trunk.media.receive_rtp(trunk.stream, CORE, &packet(8, n, 160 * n, part));
        trunk.run(20);
    }
    assert!(trunk.heard()[160..] == linear(&tone)[..8000 - 160]);
}

#[test]
fn a_leg_without_a_line_is_on_air_15_ms_after_one_on_a_line() {
    let said = [vec![0; 1600], sine(600.0, 500)].concat();
    let [mut trunk, mut line] = [(); 2].map(|()| Trunk::new(sip(Codec::Pcma)));
    line.media.attach(LEG, 0, 1);
    for end in [&mut trunk, &mut line] {
        end.media.command(LEG, Command::Gate(Gate::Open));
    }
    trunk.talk(&said);
    let (mut up, mut down) = (IDLE_BLOCKS, IDLE_BLOCKS);
    for block in alaw(&said).as_chunks().0 {
        up[1] = *block;
        line.media.exchange(0, &up, &mut down);
    }
    line.run(0);
    let onset = |it: &Trunk| linear(&it.on_air).iter().position(|&sample| sample > 1000).unwrap();
    assert_eq!(onset(&trunk) - onset(&line), 120);
}

#[test]
fn a_press_counts_once_whichever_ways_it_comes() {
    let five = '5'.try_into().unwrap();
    for ways in 1..8 {
        let mut trunk = Trunk::new(sip(Codec::Pcma));
        for _ in 0..3 {
            if ways & 1 != 0 {
                trunk.send(EVENTS, &[5, 0x8a, 3, 32]);
            }
            trunk.talk(&if ways & 2 != 0 { keyed("5") } else { silence(160) });
            if ways & 4 != 0 {
                trunk.media.command(LEG, Command::Keyed(five));
            }
        }
        trunk.run(500);
        assert_eq!(trunk.events, [LegEvent::Digit(five); 3], "{ways:03b}");
    }
}

#[test]
fn a_caller_gets_digits_as_events_if_agreed_and_else_as_sound() {
    for (events, as_events) in [(Some(EVENTS), "7"), (None, "")] {
        let mut trunk = Trunk::new(Remote { events, ..sip(Codec::Pcma) });
        trunk.media.command(LEG, Command::Digit('7'.try_into().unwrap()));
        trunk.run(400);
        assert_eq!(digits_of(&trunk.to_caller), as_events);
        trunk.to_caller.retain(|packet| packet[1] & 0x7f == 8);
        assert_eq!(loud_ms(&trunk.heard()) > 40, events.is_none());
    }
}

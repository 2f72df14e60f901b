//! Who hears whom. Each party says one constant, so a sample tells who is in a mix.

use dsp::g711;
use rtp_types::{RtpPacket, RtpPacketBuilder};
use tetra::isdncc::{CallId, Indication, Primitive, SetupIndication};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;

use super::*;
use crate::io::audio::ProblemWatch;
use crate::ports::core::CoreEvent;
use crate::swmi::Link;
use crate::swmi::builtin::live::{Headset, start_with};

/// Values that A-law carries exactly.
const RADIO_SAYS: i16 = 1056;
const PHONE_SAYS: i16 = -2112;

#[derive(Default)]
struct Speakers(BTreeMap<Identity, Vec<i16>>);

impl Headsets for Speakers {
    fn microphone(&mut self, _: Identity, frame: &mut Frame) {
        frame.fill(RADIO_SAYS);
    }

    fn speaker(&mut self, radio: Identity, frame: &Frame) {
        self.0.entry(radio).or_default().extend(frame);
    }
}

impl Speakers {
    fn count(&self, ssi: u32, value: i16) -> usize {
        self.0[&radio(ssi)].iter().filter(|&&sample| sample == value).count()
    }

    fn is_silent(&self, ssi: u32) -> bool {
        self.0[&radio(ssi)].iter().all(|&sample| sample == 0)
    }
}

fn packet(payload_type: u8, number: u16) -> Vec<u8> {
    let mut alaw = [0; FRAME];
    g711::encode(&[PHONE_SAYS; FRAME], &mut alaw);
    let builder = RtpPacketBuilder::<&[u8], &[u8]>::new().payload_type(payload_type);
    let builder = builder.sequence_number(number).timestamp(u32::from(number) * FRAME as u32);
    builder.payload(&alaw[..]).write_vec().unwrap()
}

fn first_sample(packet: &[u8]) -> i16 {
    let mut linear = [0; FRAME];
    g711::decode(RtpPacket::parse(packet).unwrap().payload(), &mut linear);
    linear[0]
}

impl Bench {
    fn phone_says(&mut self, call: &str, packet_number: u16) {
        self.switch.receive_rtp(self.addresses[call], gateway(call), &packet(8, packet_number));
    }

    /// What the radios hear in five steps.
    fn listen(&mut self) -> Speakers {
        let mut speakers = Speakers::default();
        self.packets.clear();
        (0..5).for_each(|_| self.step_speech(&mut speakers));
        self.collect();
        speakers
    }

    fn phone_heard(&self, call: &str) -> Vec<i16> {
        let own = self.packets.iter().filter(|packet| packet.to == gateway(call));
        own.map(|packet| first_sample(&packet.data)).collect()
    }
}

#[test]
fn a_radio_is_sent_only_while_it_has_the_floor() {
    let mut bench = Bench::with("");
    bench.connect("g1", 1);
    bench.act(1, PUSH);
    assert!(bench.listen().is_silent(1));
    assert_eq!(bench.phone_heard("g1"), [RADIO_SAYS; 5]);
    let header = |bench: &Bench, at: usize| {
        assert_eq!(bench.packets[at].from, bench.addresses["g1"]);
        let packet = RtpPacket::parse(&bench.packets[at].data).unwrap();
        (packet.payload_type(), packet.marker_bit(), packet.sequence_number(), packet.timestamp())
    };
    assert_eq!(header(&bench, 4), (8, false, 4, 640));
    bench.act(1, Action::Release);
    bench.listen();
    assert_eq!(bench.packets, []);
    bench.act(1, PUSH);
    bench.listen();
    assert_eq!(header(&bench, 0), (8, true, 5, 1600));
}

#[test]
fn a_group_hears_a_telephone_to_his_last_sample() {
    let mut bench = Bench::with("");
    bench.phone_calls("g1", 90);
    bench.phone_calls("g2", 90);
    (0..3).for_each(|number| bench.phone_says("g1", number));
    bench.phone_ceases("g1");
    let speakers = bench.listen();
    // Concealment extends the last sound a little.
    assert!(
        [1, 2].iter().all(|&ssi| speakers.count(ssi, PHONE_SAYS) >= 3 * FRAME)
            && speakers.is_silent(3)
    );
    assert!(bench.phone_heard("g1").is_empty());
    assert_eq!(bench.phone_heard("g2")[..3], [PHONE_SAYS; 3]);
}

#[test]
fn a_duplex_call_is_heard_both_ways_unless_it_is_held() {
    let mut bench = Bench::with("");
    bench.connect("g1", 3);
    bench.phone_says("g1", 0);
    assert!(bench.listen().count(3, PHONE_SAYS) >= FRAME);
    assert_eq!(bench.phone_heard("g1"), [RADIO_SAYS; 5]);
    bench.act(3, Action::Hold);
    bench.phone_says("g1", 1);
    assert!(bench.listen().is_silent(3));
    assert_eq!(bench.packets, []);
}

#[test]
fn a_line_whose_clock_is_fast_builds_up_no_delay() {
    let mut bench = Bench::with("");
    bench.connect("g1", 3);
    let mut numbers = 0..;
    // One packet in 200 too many, for 80 s: 400 ms in all.
    for turn in 0..4000 {
        for number in numbers.by_ref().take(1 + usize::from(turn % 200 == 0)) {
            bench.phone_says("g1", number);
        }
        bench.step_speech(&mut Speakers::default());
    }
    let backlog: usize = (0..6).map(|_| bench.listen().count(3, PHONE_SAYS)).sum();
    assert!((1..=5 * FRAME).contains(&backlog), "{backlog}");
}

#[test]
fn only_the_gateways_a_law_is_played() {
    let mut bench = Bench::with("");
    bench.connect("g1", 3);
    let local = bench.addresses["g1"];
    bench.switch.receive_rtp(local, gateway("g1"), &packet(101, 0));
    bench.switch.receive_rtp(local, gateway("g2"), &packet(8, 0));
    bench.switch.receive_rtp(local, gateway("g1"), &[0x80, 8]);
    assert!(bench.listen().is_silent(3));
}

#[test]
fn a_busy_radio_alone_hears_the_waiting_tone_while_a_call_waits() {
    let mut bench = Bench::with("");
    bench.connect("g1", 3);
    bench.phone_calls("g2", 3);
    assert!(!bench.listen().is_silent(3));
    assert_eq!((bench.phone_heard("g1"), bench.phone_heard("g2")), (vec![RADIO_SAYS; 5], vec![]));
    bench.phone_hangs_up("g2");
    bench.listen();
    assert!((0..50).all(|_| bench.listen().is_silent(3)));
}

/// Says what it last heard.
struct Parrot(i16);

impl Headset for Parrot {
    fn microphone(&mut self, frame: &mut Frame) {
        frame.fill(self.0);
    }

    fn speaker(&mut self, frame: &Frame) {
        self.0 = frame.iter().copied().find(|&sample| sample != 0).unwrap_or(self.0);
    }

    fn watch_problem(&self) -> ProblemWatch {
        Box::new(|| None)
    }
}

#[tokio::test]
async fn the_live_core_carries_speech_over_udp_and_ends_with_its_link() {
    let test = async {
        let ((to_gateway, mut events), (to_core, from_gateway)) =
            (mpsc::channel(8), mpsc::channel(8));
        let link = Link::new(to_gateway, from_gateway);
        let (task, handle) =
            start_with(&config(FLEET).unwrap(), link, vec![(radio(3), Box::new(Parrot(0)))])
                .await
                .unwrap();
        assert!(matches!(events.recv().await, Some(CoreEvent::Up)));
        let mut observations = handle.observe().unwrap();

        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let setup = SetupIndication::new(socket.local_addr().unwrap()).called_identity(radio(3));
        to_core.send(Primitive::<Indication>::new(CallId::numbered('g', 1), setup)).await.unwrap();
        let Some(CoreEvent::Request(Primitive { body: Request::SetupResponse(response), .. })) =
            events.recv().await
        else {
            panic!("no set-up response");
        };
        assert_eq!(
            observations.recv().await.unwrap().to_string(),
            "radio 3: rings for a telephone"
        );
        handle.act(radio(3), Action::Answer(None)).await.unwrap();
        assert_eq!(handle.view(radio(3)).await.unwrap().calls[0].state, RadioCallState::Active);

        socket.connect(response.rtp).await.unwrap();
        socket.send(&packet(8, 0)).await.unwrap();
        let mut datagram = [0; 12 + FRAME];
        while socket.recv(&mut datagram).await.map(|_| first_sample(&datagram)).unwrap()
            != PHONE_SAYS
        {}

        drop(to_core);
        task.await.unwrap();
        assert_eq!(handle.view(radio(3)).await, Err(Refusal::Stopped));
    };
    tokio::time::timeout(Duration::from_secs(60), test).await.unwrap();
}

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use dss1::hdlc;
use proptest::prelude::*;

use super::*;

const WAIT: Duration = Duration::from_secs(5);

struct UdpLink {
    ours: Driven,
    peer: UdpSocket,
    address: SocketAddr,
    payload: usize,
}

impl UdpLink {
    fn new(keys: &str) -> Self {
        let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
        let start = "name='a'\naccess='pri'\ntransport='cesopsn'\nbind='127.0.0.1:1'";
        let mut config =
            load(&format!("{start}\npeer='{}'\n{keys}", peer.local_addr().unwrap())).unwrap();
        for bind in config.bind.iter_mut().chain(&mut config.d_bind) {
            bind.set_port(0);
        }
        let mut ours = Driven::open(&config);
        ours.pass(1);
        let (_, address) = peer.peek_from(&mut [0]).unwrap();
        peer.set_nonblocking(true).unwrap();
        let payload = config.timeslots().len() * config.packet_frames();
        Self { ours, peer, address, payload }
    }

    fn send(&mut self, datagram: &[u8]) {
        self.peer.send_to(datagram, self.address).unwrap();
        self.ours.read(WAIT);
    }

    /// Sends packets 5 ms apart, each filled with the low octet of its number.
    fn stream(&mut self, flags: u8, numbers: impl IntoIterator<Item = u16>) {
        for [high, low] in numbers.into_iter().map(u16::to_be_bytes) {
            self.send(&[vec![flags, 0, high, low], vec![low; self.payload]].concat());
            self.ours.pass(5);
        }
    }

    fn sent(&mut self) -> Vec<Vec<u8>> {
        let mut buffer = [0; 8192];
        std::iter::from_fn(|| self.peer.recv(&mut buffer).ok().map(|len| buffer[..len].to_vec()))
            .collect()
    }

    /// The numbers of the packets played since the last call.
    fn played(&mut self) -> Vec<Option<u8>> {
        self.ours.notes.blocks.drain(..).map(|blocks| blocks.map(|blocks| blocks[1][0])).collect()
    }

    /// A line that is running, with 100 as the next number.
    fn running() -> Self {
        let mut wire = Self::new("");
        wire.stream(0, 90..100);
        _ = (wire.played(), wire.sent());
        wire
    }

    fn lost_and_late(&self) -> (u64, u64) {
        (self.ours.line.counters.lost.get(), self.ours.line.counters.late.get())
    }
}

#[test]
fn any_timeslots_and_packet_length_carry_both_ways_with_the_d_channel() {
    for (timeslots, length) in
        [("1-31", 40), ("1-31", 4), ("2,7,16,31", 27), ("16-17", 160), ("1-16", 64)]
    {
        let ms = f64::from(length) / 8.0;
        let mut wire = UdpLink::new(&format!("timeslots='{timeslots}'\npacket_ms={ms}"));
        let slots: Vec<_> = timeslots.parse::<config::Timeslots>().unwrap().0.iter().collect();
        let (mut encoder, mut decoder) = (hdlc::Encoder::new(), hdlc::Decoder::new());
        let (longest, mut frames, mut time) = ([0xff; hdlc::MAX_FRAME], Vec::new(), 0u8);
        for number in 0..1920u16 / length {
            if number == 960 / length {
                encoder.push(&longest);
                wire.ours.line.send_frame(&longest);
            }
            let mut packet = u32::from(number).to_be_bytes().to_vec();
            for _ in 0..length {
                time = time.wrapping_add(1);
                let octet =
                    |&slot: &u8| if slot == 16 { encoder.next_octet() } else { slot ^ time };
                packet.extend(slots.iter().map(octet));
            }
            wire.send(&packet);
            for frame in wire.sent().iter().flat_map(|packet| packet[4..].chunks(slots.len())) {
                for (&slot, &octet) in slots.iter().zip(frame) {
                    match slot {
                        16 => decoder.push(&[octet], |frame| frames.push(frame.to_vec())),
                        _ => assert_eq!(octet, slot),
                    }
                }
            }
        }
        assert_eq!([&frames, &wire.ours.notes.frames], [&[longest]; 2], "{timeslots}");
        let last = slots.iter().rfind(|&&slot| slot != 16).unwrap();
        let blocks = wire.ours.notes.blocks.iter().flatten();
        let times: Vec<_> =
            blocks.flat_map(|blocks| blocks[usize::from(*last)]).map(|o| o ^ last).collect();
        assert!(times.len() > 1800 && times.array_windows().all(|[a, b]| b.wrapping_sub(*a) == 1));
    }
}

#[test]
fn packets_are_put_in_order_and_each_turn_is_answered_once() {
    let mut wire = UdpLink::running();
    wire.stream(0, [101, 100, 100, 103, 104, 102, 106, 106, 107, 108, 105, 109]);
    let expected: Vec<_> = (100..110).map(|number| (number != 105).then_some(number)).collect();
    assert_eq!(wire.played(), expected);
    assert_eq!(wire.lost_and_late(), (1, 3));
    let numbers: Vec<_> = wire.sent().iter().map(|p| u16::from_be_bytes([p[2], p[3]])).collect();
    assert_eq!(numbers.len(), 10);
    assert!(numbers.array_windows().all(|[a, b]| b.wrapping_sub(*a) == 1));
}

#[test]
fn packets_that_were_held_up_are_all_played_and_not_answered_twice() {
    let mut wire = UdpLink::running();
    wire.ours.pass(200);
    wire.stream(0, 100..150);
    assert_eq!(wire.played(), (100..150).map(Some).collect::<Vec<_>>());
    assert_eq!((wire.sent().len(), wire.lost_and_late()), (50, (0, 0)));
}

#[test]
fn after_a_cut_or_a_jump_the_line_goes_on_in_step() {
    for (cut_ms, next) in
        [(1500, 400), (1500, 100), (1500, 0), (1500, 65_530), (0, 9000), (0, 60_000)]
    {
        let mut wire = UdpLink::running();
        wire.ours.notes.spoken = 0;
        wire.ours.pass(cut_ms);
        let numbers = (0..20).map(|n: u16| n.wrapping_add(next));
        wire.stream(0, numbers.clone());
        let played = wire.played();
        assert_eq!(played.len(), wire.ours.notes.spoken, "{next}");
        assert!(
            played.ends_with(&numbers.skip(1).map(|n| Some(n as u8)).collect::<Vec<_>>()),
            "{next}"
        );
        assert_eq!(wire.ours.notes.alarms, [None]);
        assert_eq!(wire.lost_and_late().0, if next == 400 { 300 } else { 0 });
    }
}

#[test]
fn as_the_clock_it_keeps_its_own_rate_and_plays_a_peer_of_any_rate() {
    // In 20 s a peer that is 5 % off leaves the window, whichever way.
    for (packets, least_played) in [(4000, 4000), (4200, 4060), (3800, 3790)] {
        let mut wire = UdpLink::new("side='network'\ntimeslots='1,16'");
        let (mut next, mut sent) = (0u16, 0);
        for ms in 1..=20_000 {
            while u32::from(next) < ms * packets / 20_000 {
                wire.send(&[&u32::from(next).to_be_bytes()[..], &[next as u8; 80]].concat());
                next += 1;
            }
            wire.ours.pass(1);
            sent += wire.sent().len();
        }
        assert!((4000..=4001).contains(&sent), "{sent}");
        let played = wire.played();
        assert!(played.len().abs_diff(sent) <= 65, "the directions stay in step");
        assert!(played.iter().flatten().count() >= least_played, "{packets}");
        wire.ours.pass(2600);
        assert_eq!(wire.ours.notes.alarms, [None, Some(Alarm::NoPackets)]);
    }
}

#[test]
fn the_bundles_of_a_rad_box_share_a_port_and_each_has_its_own_source() {
    let listener = UdpSocket::bind("127.0.0.2:0").unwrap();
    let peer = listener.local_addr().unwrap();
    let bind = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    listener.set_read_timeout(Some(WAIT)).unwrap();
    // Any two bundles whose ports nothing else on this host has.
    let is_free = |port| UdpSocket::bind(("127.0.0.1", port)).is_ok();
    let sources = (0xC001..).filter(|&port| is_free(port));
    let sources = sources.filter_map(|port| UdpSocket::bind(("127.0.0.2", port)).ok());
    let open = |source: UdpSocket| {
        let bundle = source.local_addr().unwrap().port() - 0xC000;
        let keys = format!("bind='{bind}'\npeer='{peer}'\nrad_bundle={bundle}\ntimeslots='1,16'");
        let config = load(&format!("name='a'\naccess='pri'\ntransport='cesopsn'\n{keys}"));
        (Driven::open(&config.unwrap()), source)
    };
    let mut lines: Vec<_> = sources.take(2).map(open).collect();
    for (fill, (_, source)) in (1..).zip(&lines) {
        source.send_to(&[&[0; 4][..], &[fill; 80]].concat(), bind).unwrap();
    }
    for (fill, (line, source)) in (1..).zip(&mut lines) {
        line.read(WAIT);
        let played: Vec<_> = line.notes.blocks.iter().map(|it| it.unwrap()[1][0]).collect();
        assert_eq!(played, [fill]);
        let (_, from) = listener.recv_from(&mut [0; 100]).unwrap();
        assert_eq!(from, (bind.ip(), source.local_addr().unwrap().port()).into());
    }
}

#[test]
fn a_lasting_fault_is_told_with_its_reason() {
    let mut wire = UdpLink::running();
    wire.ours.pass(100);
    assert_eq!(wire.sent()[0][0], 0x04, "the R bit");
    wire.ours.pass(2600);
    for (index, flags) in [0, 0x08, 0x04, 0x02, 0].into_iter().enumerate() {
        wire.played();
        wire.stream(flags, (1000..1510).map(|number| number + 510 * index as u16));
        assert_eq!(wire.played().last().unwrap().is_none(), flags == 0x08);
    }
    for _ in 0..27 {
        wire.send(&[0; 100]);
        wire.ours.pass(100);
    }
    use Alarm::*;
    let lasting = [Some(PeerCircuitFailed), Some(PeerHearsNothing), Some(RemoteDefect)];
    let expected =
        [&[None, Some(NoPackets), None], &lasting[..], &[None, Some(WrongPackets)]].concat();
    assert_eq!(wire.ours.notes.alarms, expected);
}

#[test]
fn a_strangers_packets_are_dropped() {
    let mut wire = UdpLink::running();
    let packet = [vec![0, 0, 0, 100], vec![0; wire.payload]].concat();
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&packet, wire.address).unwrap();
    wire.ours.read(WAIT);
    assert_eq!((wire.played(), wire.ours.line.counters.foreign.get()), (vec![], 1));
}

#[test]
fn a_d_channel_beside_takes_frames_from_its_peer() {
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut wire =
        UdpLink::new(&format!("d_bind='127.0.0.1:2'\nd_peer='{}'", peer.local_addr().unwrap()));
    wire.ours.line.send_frame(b"down");
    let mut buffer = [0; 9];
    let (len, from) = peer.recv_from(&mut buffer).unwrap();
    assert_eq!(&buffer[..len], b"down");
    for (socket, frame) in [(&wire.peer, &b"who"[..]), (&peer, &[0; 300]), (&peer, b"up!")] {
        socket.send_to(frame, from).unwrap();
        wire.ours.read(WAIT);
    }
    assert_eq!(wire.ours.notes.frames, [b"up!"]);
}

#[test]
fn a_short_packet_states_its_length_and_may_be_padded() {
    for (keys, rtp) in
        [("", &[][..]), ("rtp_payload_type=99", &[0x80, 99, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])]
    {
        let mut wire = UdpLink::new(&format!("timeslots='1,16'\npacket_ms=1\n{keys}"));
        let (first, len) = (wire.sent().remove(0), rtp.len() + 4 + 16);
        assert_eq!((first.len(), usize::from(first[rtp.len() + 1])), (len, len));
        assert_eq!(first[..rtp.len().min(2)], rtp[..rtp.len().min(2)]);
        for number in 0..30 {
            wire.send(&[rtp, &[0, len as u8, 0, number], &[7; 16], &[9; 26]].concat());
        }
        assert_eq!(wire.ours.notes.blocks.last().unwrap().unwrap()[1], [7; 40]);
    }
}

/// What tshark reads in UDP datagrams, one line of `fields` for each.
fn tshark(datagrams: &[Vec<u8>], protocol: &str, fields: &[&str]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let (text, capture) = (folder.path().join("in.txt"), folder.path().join("in.pcap"));
    let hex = |datagram: &Vec<u8>| {
        datagram.iter().map(|octet| format!(" {octet:02x}")).collect::<String>()
    };
    std::fs::write(
        &text,
        datagrams.iter().map(|d| format!("000000{}\n", hex(d))).collect::<String>(),
    )
    .unwrap();
    let made = Command::new("text2pcap").args(["-u", "5000,5000"]).args([&text, &capture]).output();
    assert!(made.expect("text2pcap").status.success());
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(&capture).args(["-d", &format!("udp.port==5000,{protocol}"), "-Tfields"]);
    let output =
        tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().expect("tshark");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().lines().map(str::to_owned).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_our_packets() {
    let mut wire = UdpLink::new("");
    wire.stream(0, [0]);
    let packets = [wire.sent(), UdpLink::new("timeslots='1,16'\npacket_ms=1").sent()].concat();
    let fields = ["cw.lm", "cw.rbit", "cw.length", "cw.seqno", "payload.len"]
        .map(|f| format!("pwcesopsn.{f}"));
    let fields: Vec<_> = fields.iter().map(String::as_str).chain(["_ws.expert"]).collect();
    let expected = packets.iter().zip([(1, 0, 1240), (0, 0, 1240), (1, 20, 16)]).map(
        |(packet, (r, length, payload))| {
            format!(
                "0x00\t{r}\t{length}\t{}\t{payload}\t",
                u16::from_be_bytes([packet[2], packet[3]])
            )
        },
    );
    assert_eq!(tshark(&packets, "pwcesopsn", &fields), expected.collect::<Vec<_>>());

    let packets = UdpLink::new("rtp_payload_type=98").sent();
    let number = u16::from_be_bytes([packets[0][14], packets[0][15]]);
    let read = tshark(&packets, "rtp", &["rtp.p_type", "rtp.seq", "_ws.expert"]);
    assert_eq!(read, [format!("98\t{number}\t")]);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]
    #[test]
    fn after_any_packets_a_clean_stream_is_played(
        junk in prop::collection::vec((0..16u8, 0..70u8, -90..90i16, 0..90usize, 0..80u64), 1..60),
    ) {
        let mut wire = UdpLink::new("timeslots='1,16'");
        for (flags, length, number, len, ms) in junk {
            let [high, low] = number.to_be_bytes();
            let whole = [vec![0, 0, high, low], vec![0; 80]].concat();
            let broken = [vec![flags, length, high, low], vec![0; 90]].concat();
            wire.send(if len % 3 == 0 { &broken[..len] } else { &whole });
            wire.ours.pass(ms * u64::from(ms % 4 == 0));
        }
        wire.stream(0, 0..200);
        prop_assert!(wire.played().ends_with(&(160..200).map(Some).collect::<Vec<_>>()));
    }
}

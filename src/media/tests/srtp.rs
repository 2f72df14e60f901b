//! SRTP and RTCP: between two endpoints, against ffmpeg, and on the real-time thread.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::{Command as Program, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rtcp_types::{Compound, Packet as Report};

use super::rig::*;
use crate::media::rtp::{Agreement, Endpoint, Figures, HEADER, is_rtcp};
use crate::media::*;
use crate::ports::rtp::{Crypto, CryptoError, Quality, Rtcp, Srtp, Suite};

/// Packets of 20 ms in one cycle of the sequence number.
const CYCLE: usize = 1 << 16;

/// An endpoint whose peer is at [`CORE`].
struct End {
    rtp: Endpoint<()>,
    figures: Option<Arc<Figures>>,
}

impl End {
    /// Its first sequence number is its SSRC, if that is below 32,768.
    fn new(ssrc: u32, srtp: Option<Srtp>) -> Self {
        let mut end = Self { rtp: Endpoint::new((), ssrc.into()), figures: None };
        end.agree(srtp);
        end
    }

    fn agree(&mut self, srtp: Option<Srtp>) {
        self.connect(Remote { srtp, rtcp: Some(Rtcp::Multiplexed), ..Remote::pcma(CORE) });
    }

    fn connect(&mut self, remote: Remote) {
        self.rtp.adopt(&mut Agreement::new(remote, &mut self.figures));
    }

    /// Runs for 5 ms, and gives what it sends.
    fn step(&mut self) -> Vec<Vec<u8>> {
        let mut sent = Vec::new();
        self.rtp.send(Some(&[900; BLOCK]), |(), _, datagram| sent.push(datagram.to_vec()));
        self.rtp.receiver.pull();
        sent
    }

    /// Its next packets of speech.
    fn speak(&mut self, count: usize) -> Vec<Vec<u8>> {
        let datagrams = std::iter::repeat_with(|| self.step()).flatten();
        datagrams.filter(|datagram| !is_rtcp(datagram)).take(count).collect()
    }

    fn report(&mut self) -> Vec<u8> {
        std::iter::repeat_with(|| self.step()).flatten().find(|sent| is_rtcp(sent)).unwrap()
    }

    fn takes(&mut self, datagram: &[u8]) -> bool {
        self.rtp.receive(CORE, datagram, false, drop)
    }

    fn takes_all(&mut self, datagrams: &[Vec<u8>]) -> bool {
        datagrams.iter().all(|datagram| self.takes(datagram))
    }

    fn quality(&self) -> Quality {
        self.figures.as_ref().unwrap().quality()
    }
}

/// One side's view of new keys, and the other's.
fn keys(suite: Suite) -> [Option<Srtp>; 2] {
    let [a, b] = [(); 2].map(|()| Crypto::generate(1, suite));
    [Some(Srtp { ours: a, theirs: b }), Some(Srtp { ours: b, theirs: a })]
}

fn pair(suite: Suite) -> (End, End) {
    let [a, b] = keys(suite);
    (End::new(1, a), End::new(2, b))
}

#[test]
fn a_crypto_attribute_is_read_and_written_and_never_shown() {
    let key = STANDARD.encode([b'k'; 30]);
    let read = |text: &str| text.replace("KEY", &key).parse::<Crypto>();
    let plain = read("7 AES_CM_128_HMAC_SHA1_32 inline:KEY").unwrap();
    assert_eq!((plain.tag, plain.suite, plain.key_and_salt()), (7, Suite::Sha1_32, &[b'k'; 30]));
    assert_eq!(plain.to_sdp(), format!("7 AES_CM_128_HMAC_SHA1_32 inline:{key}"));
    assert_eq!(format!("{plain:?}"), "Crypto { tag: 7, suite: Sha1_32, .. }");
    assert_eq!(read("7  aes_cm_128_hmac_sha1_32 INLINE:KEY|2^31 WSH=64 -X=1"), Ok(plain));
    assert_eq!(read("1 AES_CM_128_HMAC_SHA1_80 inline:KEY|2^20|1:4").unwrap().mki_len, 4);
    for (text, error) in [
        ("", CryptoError::Malformed),
        ("x AES_CM_128_HMAC_SHA1_80 inline:KEY", CryptoError::Malformed),
        ("1 AES_CM_128_HMAC_SHA1_80 inline:KEY|1:0", CryptoError::Malformed),
        ("1 AEAD_AES_256_GCM inline:KEY", CryptoError::Suite),
        ("1 AES_CM_128_HMAC_SHA1_80 inline:KEYAAAA", CryptoError::Key),
        ("1 AES_CM_128_HMAC_SHA1_80 inline:KEY|1:1;inline:KEY|2:1", CryptoError::Key),
        ("1 AES_CM_128_HMAC_SHA1_80 inline:KEY UNENCRYPTED_SRTP", CryptoError::Parameter),
        ("1 AES_CM_128_HMAC_SHA1_80 inline:KEY KDR=4", CryptoError::Parameter),
    ] {
        assert_eq!(read(text), Err(error), "{text}");
    }
    let [a, b] = [(); 2].map(|()| Crypto::generate(1, Suite::Sha1_80));
    assert!(!a.has_key_of(&b));
}

#[test]
fn changed_cut_plain_and_replayed_packets_are_refused() {
    for suite in Suite::ALL {
        let (mut a, mut b) = pair(suite);
        let plain = End::new(1, None).speak(1).remove(0);
        let (speech, report) = (a.speak(200), a.report());
        assert_eq!(speech[0].len(), plain.len() + suite.tag_len());
        assert!(speech[0][..HEADER] == plain[..HEADER] && !speech[0].starts_with(&plain[..20]));
        assert!(!b.takes(&plain) && !a.takes(&speech[0]));
        for good in [&speech[0], &report] {
            for at in 0..good.len() {
                let mut changed = good.clone();
                changed[at] ^= 1 << (at % 8);
                assert!(!b.takes(&changed) && !b.takes(&good[..at]), "{at}");
            }
            assert!(!b.takes(&[&good[..], &[0; 3000]].concat()));
            assert!(b.takes(good) && !b.takes(good));
        }
        // Late packets pass once, within the window.
        assert!(b.takes(&speech[199]) && b.takes(&speech[72]) && !b.takes(&speech[71]));
        assert!(!b.takes(&speech[72]) && !b.takes(&speech[199]));
        assert_eq!(b.quality().packets_received, 3);
    }
}

#[test]
fn a_forged_flood_neither_latches_a_port_nor_crowds_out_speech() {
    let ([ours, theirs], forger) = (keys(Suite::Sha1_80), SocketAddr::new(CORE.ip(), 666));
    let (mut a, mut b) = (End::new(1, ours), End::new(2, None));
    b.connect(Remote { srtp: theirs, any_port: true, ..Remote::pcma(CORE) });
    let mut flood = End::new(1, keys(Suite::Sha1_80)[0]).speak(1000).into_iter();
    assert!(flood.all(|forged| !b.rtp.receive(forger, &forged, true, drop)));
    assert!(a.speak(400).iter().all(|packet| b.rtp.receive(CORE, packet, true, drop)));
    assert_eq!(b.quality().packets_refused, 1000);
}

#[test]
fn a_key_identifier_is_passed_over_and_an_old_source_cannot_be_replayed() {
    let [ours, mut theirs] = keys(Suite::Sha1_80);
    theirs.as_mut().unwrap().theirs.mki_len = 2;
    let mut b = End::new(99, theirs);
    let packets: Vec<_> = (0..32)
        .map(|ssrc| {
            let mut packet = End::new(ssrc, ours).speak(1).remove(0);
            packet.splice(HEADER + 160..HEADER + 160, [0, 1]);
            packet
        })
        .collect();
    assert!(b.takes_all(&packets));
    assert!(packets.iter().all(|packet| !b.takes(packet)));
}

/// Passes this many sequence numbers, and gives a packet for each quarter of a cycle.
fn skip(from: &mut End, packets: usize) -> Vec<Vec<u8>> {
    let jump = |_| {
        from.rtp.sender.skip_sequence(packets.min(CYCLE / 4) as u16 - 1);
        from.speak(1).remove(0)
    };
    (0..packets.div_ceil(CYCLE / 4)).map(jump).collect()
}

#[test]
fn the_sequence_number_rolls_over_with_reordering_and_loss() {
    let (mut a, mut b) = pair(Suite::Sha1_32);
    assert!(b.takes_all(&skip(&mut a, 3 * CYCLE / 4)) && b.takes_all(&skip(&mut a, CYCLE / 4 - 5)));
    let mut around = a.speak(10);
    assert_eq!(around[4][2..4], [0, 0]);
    around.reverse();
    assert!(b.takes_all(&around) && around.iter().all(|packet| !b.takes(packet)));
    // A quarter of an hour is lost.
    skip(&mut a, 3 * CYCLE / 4);
    assert!(b.takes_all(&a.speak(3)) && b.takes_all(&skip(&mut a, 3 * CYCLE)));
}

#[test]
fn new_keys_lose_no_packet_and_the_same_keys_forget_none() {
    let ([a_old, b_old], [a_new, b_new]) = (keys(Suite::Sha1_80), keys(Suite::Sha1_32));
    let (mut a, mut b) = (End::new(1, a_old), End::new(2, b_old));
    let first = skip(&mut a, 3 * CYCLE);
    assert!(b.takes_all(&first));
    a.agree(a_old);
    b.agree(b_old);
    let old = a.speak(3);
    assert!(!b.takes(first.last().unwrap()) && b.takes(&old[0]));
    assert_eq!(old[0][8..HEADER], first[0][8..HEADER]);

    a.agree(a_new);
    b.agree(b_new);
    let new = a.speak(2);
    assert!(b.takes(&old[1]) && b.takes_all(&new) && !b.takes(&old[2]));
    assert!(End::new(3, b_new).takes_all(&new), "a peer that starts afresh reads it too");
    b.agree(b_old);
    assert!(!b.takes(&old[1]), "a key that comes back allows no replay");
}

#[test]
fn a_peer_may_count_its_roll_overs_on_under_a_new_key() {
    let ([a_old, b_old], [a_new, b_new]) = (keys(Suite::Sha1_80), keys(Suite::Sha1_80));
    let (mut before, mut after) = (End::new(1, a_old), End::new(1, a_new));
    let mut b = End::new(2, b_old);
    assert!(b.takes_all(&skip(&mut before, 3 * CYCLE)));
    skip(&mut after, 3 * CYCLE);
    b.agree(b_new);
    assert!(b.takes_all(&after.speak(2)));
}

#[test]
fn each_side_measures_loss_jitter_and_delay_and_tells_the_other() {
    for [ours, theirs] in [[None; 2], keys(Suite::Sha1_32)] {
        let (mut ends, mut under_way) = ([End::new(1, ours), End::new(2, theirs)], Vec::new());
        let (mut packets, mut reports) = (0, 0);
        for now in 0..blocks(20_000) {
            for (from, end) in ends.iter_mut().enumerate() {
                for datagram in end.step() {
                    // One way, every other packet is 10 ms late, and ten of the first are lost.
                    let is_impaired = from == 0 && !is_rtcp(&datagram);
                    packets += usize::from(is_impaired);
                    reports += usize::from(is_rtcp(&datagram));
                    let delay = blocks(if is_impaired && packets % 2 == 0 { 40 } else { 30 });
                    if !(is_impaired && packets <= 100 && packets % 10 == 5) {
                        under_way.push((now + delay, 1 - from, datagram));
                    }
                }
            }
            for (_, to, datagram) in under_way.extract_if(.., |(at, ..)| *at == now) {
                assert!(ends[to].rtp.receive(CORE, &datagram, true, drop));
            }
        }
        let ([a, b], ms) = (ends.map(|end| end.quality()), |time: Duration| time.as_millis());
        assert!((6..=16).contains(&reports), "{reports}");
        assert_eq!((a.packets_lost, ms(a.max_jitter), b.packets_lost), (0, 0, 10));
        assert!((9..=10).contains(&ms(b.jitter)) && b.packets_received > 985, "{b:?}");
        let (of_a, of_b) = (a.peer.unwrap(), b.peer.unwrap());
        assert_eq!((of_a.packets_lost, of_a.jitter), (10, b.jitter));
        assert_eq!((of_b.packets_lost, ms(of_b.max_jitter)), (0, 0));
        assert!((59..=60).contains(&ms(of_a.round_trip.unwrap())), "{of_a:?}");
    }
}

#[test]
fn another_parser_reads_our_reports_which_go_on_during_hold() {
    let (mut a, mut b) = (End::new(1, None), End::new(0x7FFF, None));
    let speech = b.speak(9);
    assert!(a.takes_all(&speech[..2]) && a.takes_all(&speech[4..8]));
    let compound = a.report();
    let parts: Vec<_> = Compound::parse(&compound).unwrap().map(Result::unwrap).collect();
    let [Report::Sr(report), Report::Sdes(names)] = &parts[..] else { panic!("{parts:?}") };
    assert_eq!((report.ssrc(), report.octet_count()), (1, 160 * report.packet_count()));
    assert_eq!(report.packet_count(), report.rtp_timestamp() / 160);
    let block = report.report_blocks().next().unwrap();
    assert_eq!((block.ssrc(), block.extended_sequence_number()), (0x7FFF, 0x7FFF + 7));
    assert_eq!((block.cumulative_lost(), block.fraction_lost()), (2, 64));
    assert_eq!(names.chunks().next().unwrap().items().next().unwrap().value().len(), 16);

    assert!((9..compound.len()).all(|len| len == 52 || !b.takes(&compound[..len])));
    a.connect(Remote { receives: false, rtcp: Some(Rtcp::Multiplexed), ..Remote::pcma(CORE) });
    assert_eq!([(); 3].map(|()| a.report()[1]), [200, 201, 201]);
}

#[test]
fn a_stream_that_was_not_asked_for_rtcp_sends_and_measures_none() {
    let mut rig = Rig::new();
    rig.gate(Gate::Open);
    rig.run(8000);
    assert!(rig.packets.len() > 300 && !rig.packets.iter().any(|(_, packet)| is_rtcp(packet)));
    assert_eq!(rig.media.stream_quality(rig.stream), None);
}

fn after(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port() + 1)
}

/// Joins a leg to a stream, and makes each the other's peer.
fn connect_in_a_loop(media: &mut impl Control, is_multiplexed: bool) -> (StreamId, SocketAddr) {
    let ((stream, address), leg) = (media.open_stream(0).unwrap(), LegId(1));
    let own = media.attach_rtp(leg, 0).unwrap();
    let remote = |address, srtp| {
        let rtcp = if is_multiplexed { Some(Rtcp::Multiplexed) } else { Rtcp::next_port(address) };
        Remote { srtp, rtcp, ..Remote::pcma(address) }
    };
    // The second round changes the keys of a stream that is in its engine.
    for [a, b] in Suite::ALL.map(keys) {
        media.command_stream(stream, StreamCommand::Connect(remote(own, a)));
        media.command(leg, Command::Connect(remote(address, b)));
        media.command(leg, Command::Join(stream));
    }
    media.command(leg, Command::Gate(Gate::Open));
    (stream, own)
}

fn have_reports(media: &mut impl Control, stream: StreamId) -> bool {
    let both = [media.leg_quality(LegId(1)), media.stream_quality(stream)];
    both.iter().all(|quality| quality.unwrap().peer.is_some())
}

#[test]
fn legs_and_streams_report_on_the_next_port_or_on_their_own() {
    for is_multiplexed in [false, true] {
        let mut media = Offline::new(1);
        let (stream, _) = connect_in_a_loop(&mut media, is_multiplexed);
        for _ in 0..blocks(4000) {
            media.clock_rtp_legs();
            while let Some(Packet { from, to, data }) = media.poll_rtp() {
                let is_odd = u16::from(is_rtcp(&data) && !is_multiplexed);
                assert_eq!((from.port() % 2, to.port() % 2), (is_odd, is_odd));
                media.receive_rtp(to, from, &data);
            }
        }
        assert!(have_reports(&mut media, stream));
    }
}

#[tokio::test]
async fn the_thread_protects_and_reports_under_a_flood_and_never_allocates() {
    let pool = Ports { has_rtcp: true, ..Ports::LOOPBACK };
    let mut live = Live::start(&[], crate::line::open, vec![pool]).unwrap();
    let ((stream, own), forger) = (connect_in_a_loop(&mut live, false), loopback());
    let (forged, start) = (pair(Suite::Sha1_80).0.report(), Instant::now());
    while !have_reports(&mut live, stream) {
        for to in [own, after(own)].repeat(20) {
            forger.send_to(&forged, to).unwrap();
        }
        let event = tokio::time::timeout(Duration::from_millis(20), live.next()).await;
        assert!(!matches!(event, Ok(Event::Stopped(_))), "{event:?}");
        assert!(start.elapsed() < Duration::from_secs(30));
    }
    assert!(live.leg_quality(LegId(1)).unwrap().packets_received > 10);
    assert!(live.stats().foreign_rtp.get() > 100);
    drop(live);
    UdpSocket::bind(after(own)).expect("the RTCP port is closed");
}

fn loopback() -> UdpSocket {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
    socket
}

/// `way` is `in` or `out`.
fn ffmpeg_key(way: &str, key: Crypto) -> String {
    // Under SDP's name for the short tag, ffmpeg shortens SRTCP's too, against RFC 4568 §6.2.
    let suite = key.suite.name().replace("AES_CM_128", "SRTP_AES128_CM");
    format!("-srtp_{way}_suite {suite} -srtp_{way}_params {}", STANDARD.encode(key.key_and_salt()))
}

fn ffmpeg(arguments: &str) -> std::process::Child {
    let mut program = Program::new("ffmpeg");
    program.args(["-v", "fatal"]).args(arguments.split(' '));
    program.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("ffmpeg is installed")
}

#[test]
#[ignore = "needs ffmpeg"]
fn we_read_what_ffmpeg_protects_across_a_roll_over() {
    for suite in Suite::ALL {
        let (srtp, socket, said) = (keys(suite)[0], loopback(), alaw(&caller()[..8000]));
        let (to, key) = (socket.local_addr().unwrap(), ffmpeg_key("out", srtp.unwrap().theirs));
        let mut sender = ffmpeg(&format!(
            "-f alaw -ar 8000 -i - -c copy -f rtp -seq 65530 -packetsize 172 {key} \
             srtp://{to}?rtcpport={}",
            to.port()
        ));
        std::io::Write::write_all(&mut sender.stdin.take().unwrap(), &said).unwrap();
        assert!(sender.wait().unwrap().success());
        let (mut end, mut buffer, mut heard) = (End::new(1, srtp), [0; 2000], Vec::new());
        let mut reports = 0;
        while let Ok(len) = socket.recv(&mut buffer) {
            assert!(end.rtp.receive(CORE, &buffer[..len], true, drop));
            reports += usize::from(is_rtcp(&buffer));
            let due = (len - HEADER) / BLOCK * usize::from(!is_rtcp(&buffer));
            heard.extend((0..due).filter_map(|_| end.rtp.receiver.pull()).flatten());
        }
        let middle = &linear(&said)[4000..6000];
        assert!(reports > 0 && heard.windows(middle.len()).any(|part| part == middle));
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_reads_what_we_protect_across_a_roll_over() {
    for suite in Suite::ALL {
        let (srtp, socket) = (keys(suite)[0], loopback());
        let [to, unused] = [loopback(), loopback()].map(|free| free.local_addr().unwrap());
        let receiver = ffmpeg(&format!(
            "{} -f data -i srtp://{}?localaddr=127.0.0.1&localrtpport={}&localrtcpport={}\
             &timeout=2000000 -map 0 -c copy -f data -",
            ffmpeg_key("in", srtp.unwrap().ours),
            socket.local_addr().unwrap(),
            to.port(),
            unused.port()
        ));
        socket.connect(to).unwrap();
        let is_refused = |_: &u32| {
            std::thread::sleep(Duration::from_millis(50));
            let answer = socket.send(&[0; 2]).and_then(|_| socket.recv(&mut [0]));
            answer.is_err_and(|error| error.kind() == std::io::ErrorKind::ConnectionRefused)
        };
        assert!((0..600).take_while(is_refused).count() < 600);
        let (mut protected, mut plain) = (End::new(1, srtp), End::new(1, None));
        let mut sent = skip(&mut protected, 2 * CYCLE);
        sent.push(protected.report());
        sent.iter().for_each(|datagram| _ = socket.send(datagram).unwrap());
        let output = receiver.wait_with_output().unwrap().stdout;
        let report = output.strip_prefix(&skip(&mut plain, 2 * CYCLE).concat()[..]).unwrap();
        let parts: Vec<_> = Compound::parse(report).unwrap().map(Result::unwrap).collect();
        assert!(matches!(parts[..], [Report::Sr(_), Report::Sdes(_)]));
    }
}

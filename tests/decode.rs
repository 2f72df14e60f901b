//! `decode`, run as an operator would.

#[path = "analyze/network.rs"]
mod network;

use std::process::Command;

use serde_json::Value;

use network::{capture, ipv4, udp};

const SETUP: &[u8] =
    b"\x02\x01\x00\x00\x08\x02\x00\x07\x05\x04\x03\x80\x90\xa3\x18\x03\xa9\x83\x81\x70\x05\x814711";
const RR: &[u8] = b"\x02\x01\x01\x02";

/// The exit status, standard output and standard error.
fn decode(args: &[&str]) -> (i32, String, String) {
    let output =
        Command::new(env!("CARGO_BIN_EXE_tetra-isdn")).arg("decode").args(args).output().unwrap();
    let text = |octets| String::from_utf8(octets).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

fn decode_file(contents: &[u8], option: &[&str]) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trace.pcap");
    std::fs::write(&path, contents).unwrap();
    decode(&[option, &[path.to_str().unwrap()]].concat())
}

fn objects(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A quarter of a second passes between packets.
fn pcap(link: u32, packets: &[&[u8]]) -> Vec<u8> {
    capture(link, packets.iter().enumerate().map(|(at, packet)| (250 * at, packet.to_vec())))
}

fn with_header(sent: bool, frame: &[u8]) -> Vec<u8> {
    [&[0, if sent { 4 } else { 0 }, 0x20, 0xFD, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x30], frame]
        .concat()
}

#[test]
fn a_message_in_any_usual_spelling() {
    for hex in ["0801814508028291", "08 01 81 45 08 02 82 91", "0x08, 0x01,0x81 45:08:02:82:91"] {
        let (status, out, _) = decode(&["--q931", hex]);
        assert_eq!(status, 0);
        assert!(
            out.starts_with("Q.931: DISCONNECT\n") && out.contains("  Cause: 17 (user busy)\n"),
            "{out}"
        );
    }
    let object = &objects(&decode(&["--json", "--q931", "0801814508028291"]).1)[0];
    assert_eq!(
        (&object["message"], &object["fields"][1]["name"]),
        (&"DISCONNECT".into(), &"Cause".into())
    );
}

#[test]
fn a_hold_pdu() {
    let object = &objects(&decode(&["--json", "--hold", "001100 01000 1"]).1)[0];
    assert_eq!((&object["pdu"], &object["result"]), (&"invoke_ack".into(), &"successful".into()));
    let (_, out, _) = decode(&["--hold", "001100 01000 1"]);
    assert!(out.contains("result: successful") && out.contains("01000 (8), at bit 6"), "{out}");
}

#[test]
fn bad_input_is_named() {
    let cases = [
        (["--q931", "08 0g"], "'g'"),
        (["--q931", "080"], "odd number"),
        (["--q931", ""], "ends before"),
        (["--q931", "41 01 01 05"], "0x41"),
        (["--q931", "0201 0000 0801 01 5a"], "first 4 octets"),
        (["--hold", "0012"], "'2'"),
        (["--hold", "001100 010"], "not an SS-HOLD PDU"),
        (["--json", "no-such-trace.pcap"], "no-such-trace.pcap"),
    ];
    for (args, cause) in cases {
        let (status, _, error) = decode(&args);
        assert!(status == 1 && error.contains(cause), "{args:?}: {error}");
    }
    for (contents, cause) in [
        (vec![], "empty"),
        (vec![b'x'; 50], "not a pcap"),
        (pcap(1, &[]), "no SIP"),
        (pcap(9, &[]), "link type is 9"),
    ] {
        let (status, _, error) = decode_file(&contents, &[]);
        assert!(status == 1 && error.contains("trace.pcap") && error.contains(cause), "{error}");
    }
    assert_eq!(decode(&[]).0, 2);
    assert_eq!(decode(&["--q931", "08", "--hold", "0"]).0, 2);
}

#[test]
fn a_trace_with_directions() {
    let file = pcap(177, &[&with_header(false, SETUP), &with_header(true, RR), &[0; 3]]);
    let frames = objects(&decode_file(&file, &["--json"]).1);
    assert_eq!(frames[0]["summary"], "SETUP channel 1, to 4711");
    assert_eq!((&frames[0]["from"], &frames[0]["call_reference"]), (&"network".into(), &7.into()));
    assert_eq!((&frames[1]["from"], &frames[1]["at_ms"]), (&"user".into(), &250.0.into()));
    assert_eq!(frames[2]["summary"], "unreadable frame");
    assert!(decode_file(&file, &[]).1.contains("C/R: response"));
    assert_eq!(decode_file(&file, &["--brief"]).1.lines().count(), 3);
}

#[test]
fn a_trace_that_is_cut_short_gives_what_it_has() {
    let file = pcap(203, &[SETUP, SETUP]);
    let (status, out, error) = decode_file(&file[..file.len() - 5], &["--brief"]);
    assert_eq!((status, out.lines().count()), (1, 1));
    assert!(error.contains("frame 2"), "{error}");
}

#[test]
fn pcapng_with_another_interface_beside_the_d_channel() {
    let mut file = words(&[0x0A0D_0D0A, 28, 0x1A2B_3C4D, 1, !0, !0, 28]);
    for link in [1, 203] {
        file.extend(words(&[1, 20, link, 0, 20]));
    }
    for interface in [0, 1] {
        file.extend([&words(&[6, 36, interface, 0, 0, 4, 4]), RR, &words(&[36])].concat());
    }
    let frames = objects(&decode_file(&file, &["--json"]).1);
    assert_eq!(
        (frames.len(), &frames[0]["frame"], &frames[0]["summary"]),
        (1, &2.into(), &"RR".into())
    );
}

const INVITE: &[u8] = b"INVITE sip:7@h SIP/2.0\r\ni: one\r\nCSeq: 1 INVITE\r\nSubject: a\r\n b\r\n\
    Content-Type: application/sdp\r\nContent-Length: 10\r\n\r\nv=0\r\ns=-\r\n";
const BUSY: &[u8] =
    b"SIP/2.0 486 Busy Here\r\nCall-ID: one\r\nCSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n";
const BYE: &[u8] = b"BYE sip:h SIP/2.0\r\nCall-ID: two\r\nCSeq: 2 BYE\r\nContent-Length: 0\r\n\r\n";

/// The part of `stream` in `range`, in an IP packet. Its sequence numbers roll over.
fn tcp(stream: &[u8], range: std::ops::Range<usize>) -> Vec<u8> {
    let header = [40_000 << 16 | 5060, (range.start as u32).wrapping_sub(50), 1, 0x5018_FFFF, 0];
    ipv4(6, 0, &[&header.map(u32::to_be_bytes).concat(), &stream[range]].concat())
}

/// Each message's frame, and its method or status.
fn messages(file: &[u8]) -> Vec<String> {
    let line = |it: &Value| match &it["status"] {
        Value::Null => format!("{} {}", it["frame"], it["method"].as_str().unwrap()),
        status => format!("{} {status}", it["frame"]),
    };
    objects(&decode_file(file, &["--json"]).1).iter().map(line).collect()
}

/// The same packets in each kind of frame: UDP, in fragments, over IPv6, and TCP in pieces.
fn captures_of_sip() -> Vec<Vec<u8>> {
    let (datagram, stream) = (udp(9, INVITE), [INVITE, BUSY, BYE].concat());
    let (bye, address) = (&udp(9, BYE)[20..], std::net::Ipv6Addr::LOCALHOST.octets());
    let packets = [
        udp(9, BUSY),
        udp(9, b"not SIP\r\n"),
        ipv4(17, 8, &datagram[20 + 64..]),
        ipv4(17, 0x2000, &datagram[20..][..64]),
        [&[0x60, 0, 0, 0, 0, bye.len() as u8, 17, 64], &address[..], &address, bye].concat(),
        tcp(&stream, 0..40),
        tcp(&stream, 40..INVITE.len() - 3),
        tcp(&stream, INVITE.len() - 3..stream.len()),
    ];
    let vlans = [&[2; 12][..], &[0x88, 0xA8, 0, 5, 0x81, 0, 0, 6]].concat();
    let cooked = [0, 0, 0, 1, 0, 6, 2, 2, 2, 2, 2, 2, 0, 0];
    let cooked_2 = [0, 0, 0, 0, 0, 1, 0, 1, 0, 6, 2, 2, 2, 2, 2, 2, 0, 0];
    let links: [(u32, &[u8], &[u8]); 5] = [
        (1, &[2; 12], &[]),
        (1, &vlans, &[]),
        (113, &cooked, &[]),
        (276, &[], &cooked_2),
        (101, &[], &[]),
    ];
    let file = |(link, before, after)| {
        let frame = |ip: &Vec<u8>| {
            let kind: &[u8] = if ip[0] == 0x60 { &[0x86, 0xDD] } else { &[8, 0] };
            if link == 101 { ip.clone() } else { [before, kind, after, ip].concat() }
        };
        capture(link, packets.iter().map(frame).enumerate())
    };
    links.map(file).into()
}

#[test]
fn sip_is_found_in_every_kind_of_frame() {
    for file in captures_of_sip() {
        assert_eq!(messages(&file), ["1 486", "4 INVITE", "5 BYE", "8 INVITE", "8 486", "8 BYE"]);
    }
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_finds_the_same_sip_in_pcap_and_pcapng() {
    let folder = tempfile::tempdir().unwrap();
    for file in captures_of_sip() {
        std::fs::write(folder.path().join("a.pcap"), &file).unwrap();
        let line = "editcap -F pcapng a.pcap a.pcapng && \
                    tshark -r a.pcapng -Y sip -T fields -e frame.number -e sip.CSeq.method -e sip.Call-ID";
        let output = Command::new("sh").current_dir(&folder).args(["-c", line]).output().unwrap();
        let mut theirs = Vec::new();
        for line in String::from_utf8(output.stdout).unwrap().lines() {
            let [frame, methods, calls] = line.split('\t').collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            let both = methods.split(',').zip(calls.split(','));
            theirs.extend(both.map(|(method, call)| format!("{frame} {method:?} {call:?}")));
        }
        let ours =
            objects(&decode(&["--json", folder.path().join("a.pcapng").to_str().unwrap()]).1);
        let line = |it: &Value| format!("{} {} {}", it["frame"], it["method"], it["call_id"]);
        assert_eq!((ours.len(), ours.iter().map(line).collect::<Vec<_>>()), (6, theirs));
    }
}

#[test]
fn a_sip_message_is_shown_as_it_was_sent_but_cannot_steer_the_terminal() {
    let file = pcap(101, &[&udp(9, INVITE), &udp(9, BUSY), &udp(9, b"BYE \x1b[2J SIP/2.0\r\nVia")]);
    let (status, out, _) = decode_file(&file, &[]);
    let words = out.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(status == 0 && !out.contains('\x1b'));
    for part in [
        "1 0.000 udp 192.0.2.1:9 > 192.0.2.2:5070 call 1 INVITE sip:7@h SIP: INVITE",
        "Subject: a b Content-Type: application/sdp Content-Length: 10 Body v=0 s=- 2 0.250",
        "call 1 486 Busy Here (INVITE)",
    ] {
        assert!(words.contains(part), "{out}");
    }
    let object = &objects(&decode_file(&file, &["--json"]).1)[1];
    assert_eq!((&object["source"], &object["transport"]), (&"192.0.2.1:9".into(), &"udp".into()));
}

#[test]
fn tcp_that_is_reordered_repeated_or_missed_gives_each_whole_message_once() {
    // Wireshark 4.0 loses its place at the compact name, and at the keep-alive.
    let invite = String::from_utf8_lossy(INVITE).replace("Content-Length", "l");
    let (stream, busy) = ([invite.as_bytes(), b"\r\n\r\n", BUSY, BYE].concat(), invite.len());
    let (bye, end) = (stream.len() - BYE.len(), stream.len());
    let of = |ranges: Vec<_>| {
        messages(&capture(101, ranges.into_iter().map(|range| tcp(&stream, range)).enumerate()))
    };
    assert_eq!(of(vec![50..bye + 9, 0..60, 0..end, 0..end]), ["1 486", "2 INVITE", "3 BYE"]);
    assert_eq!(of(vec![0..50, 70..bye, bye..end]), ["2 486", "3 BYE"]);
    let octet_by_octet = of((0..end).map(|at| at..at + 1).collect());
    assert_eq!(
        octet_by_octet,
        [format!("{busy} INVITE"), format!("{bye} 486"), format!("{end} BYE")]
    );
}

#[test]
fn frames_that_the_capture_cut_short_are_counted() {
    let (status, out, error) =
        decode_file(&pcap(101, &[&udp(9, INVITE)[..60], &udp(9, BYE)]), &["--brief"]);
    assert_eq!((status, out.lines().count()), (0, 1));
    assert!(error.contains("damaged or cut short: 1"), "{error}");
}

//! Captures of RTP.

use super::files::companded;
use super::network::*;
use super::{Folder, Outcome};

fn rtp(kind: u8, ssrc: u32, sequence: usize, timestamp: usize, payload: &[u8]) -> Vec<u8> {
    // Both numbers roll over within the first packets.
    let (sequence, timestamp) = ((65_530 + sequence) as u16, (timestamp as u32).wrapping_sub(900));
    let header = [&[0x80, kind], &sequence.to_be_bytes()[..], &timestamp.to_be_bytes()].concat();
    [&header, &ssrc.to_be_bytes()[..], payload].concat()
}

/// The keys 1, 5 and 9 as sound, from this port and from this time in ms.
fn speech(port: u16, kind: u8, start: usize) -> Vec<(usize, Vec<u8>)> {
    let encode = if kind == 0 { dsp::g711::encode_mulaw } else { dsp::g711::encode };
    let packet = |(n, part)| (start + 20 * n, udp(port, &rtp(kind, 7, n, 160 * n, part)));
    companded(encode).chunks(160).enumerate().map(packet).collect()
}

fn analyze(mut packets: Vec<(usize, Vec<u8>)>, arguments: &[&str]) -> Outcome {
    packets.sort_by_key(|&(ms, _)| ms);
    let folder = Folder::new();
    folder.put("call.dump", &capture(101, packets));
    folder.analyze(&[&["--only=dtmf", "call.dump"], arguments].concat(), &[])
}

fn assert_starts(outcome: &Outcome, wanted: &[f64]) {
    let starts: Vec<_> =
        outcome.events().iter().map(|it| it["start_ms"].as_f64().unwrap()).collect();
    let is_near = starts.iter().zip(wanted).all(|(got, wanted)| (got - wanted).abs() < 15.0);
    assert!(is_near && starts.len() == wanted.len(), "{starts:?} {}", outcome.messages);
}

#[test]
fn each_stream_is_a_recording_on_the_clock_of_the_capture() {
    let other = (0..9).map(|n| (n, udp(53, &[0x80, 8, 0, 9 * n as u8, 0, 0, 0, 0, 0, 0, 0, 0, 1])));
    let packets = [speech(4000, 8, 0), speech(4002, 0, 50), other.collect()].concat();
    let outcome = analyze(packets.clone(), &["--json"]);
    assert_eq!((outcome.status, &*outcome.digits(), &*outcome.messages), (Some(0), "159159", ""));
    assert_starts(&outcome, &[100.0, 300.0, 500.0, 150.0, 350.0, 550.0]);
    let last = outcome.events().pop().unwrap();
    assert_eq!(last["stream"], "192.0.2.1:4002 > 192.0.2.2:5070");
    assert_eq!((&last["ssrc"], &last["file"]), (&7.into(), &"call.dump".into()));
    let text = analyze(packets, &[]).text;
    assert!(text.starts_with("call.dump, 192.0.2.1:4000 > 192.0.2.2:5070, SSRC 0x00000007\n"));
}

#[test]
fn late_repeated_and_missing_packets_move_nothing() {
    let mut packets = speech(4000, 8, 0);
    packets[6].0 += 70;
    packets.drain(11..13);
    let outcome = analyze([packets.clone(), packets].concat(), &["--json"]);
    assert_starts(&outcome, &[100.0, 300.0, 500.0]);
    assert!(outcome.messages.ends_with("2 of 35 packets are missing\n"), "{}", outcome.messages);
}

#[test]
fn a_clock_that_jumps_or_stands_still_gives_way_to_the_time_of_arrival() {
    let audio = companded(dsp::g711::encode);
    for (jump, pause) in [(1 << 30, 0), (0, 3000)] {
        let packet = |(n, part): (usize, _)| {
            let later = usize::from(n > 11);
            (20 * n + later * pause, udp(4000, &rtp(8, 7, n, 160 * n + later * jump, part)))
        };
        let outcome = analyze(audio.chunks(160).enumerate().map(packet).collect(), &["--json"]);
        assert_starts(&outcome, &[100.0, 300.0 + pause as f64, 500.0 + pause as f64]);
    }
}

#[test]
fn a_key_press_counts_once_as_an_event_or_as_sound_or_both() {
    let mut packets = speech(4000, 8, 0);
    for (press, (code, start)) in [(5, 300), (11, 900)].into_iter().enumerate() {
        for n in 0..7 {
            let [high, low] = (160 * (n + 1).min(5) as u16).to_be_bytes();
            let payload = [code, if n < 4 { 10 } else { 0x8A }, high, low];
            let event =
                rtp(if n == 0 { 0xE5 } else { 101 }, 7, 35 + 7 * press + n, 8 * start, &payload);
            packets.push((start + 20 * (n + 1), udp(4000, &event)));
        }
    }
    let outcome = analyze(packets, &["--json"]);
    assert_starts(&outcome, &[100.0, 300.0, 500.0, 900.0]);
    let events = outcome.events();
    let ways: Vec<_> = events.iter().map(|event| event["via"].as_str()).collect();
    assert_eq!(ways, [None, Some("rfc4733"), None, Some("rfc4733")]);
    assert_eq!((&*outcome.digits(), &events[3]["end_ms"]), ("159#", &1000.0.into()));
}

#[test]
fn what_cannot_be_read_is_named() {
    let stream = |kind, len| {
        (0..9).map(|n| (20 * n, udp(4000, &rtp(kind, 7, n, 160 * n, &vec![3; len])))).collect()
    };
    for (packets, cause) in
        [(stream(18, 20), "type 18 is not G.711"), (stream(8, 170), "SRTP"), (vec![], "no RTP")]
    {
        let outcome = analyze(packets, &[]);
        assert!(
            outcome.status == Some(1) && outcome.messages.contains(cause),
            "{}",
            outcome.messages
        );
    }
    let (folder, file) = (Folder::new(), capture(101, speech(4000, 8, 0)));
    let cut = folder.digits_in("cut.pcap", &file[..file.len() - 9]);
    assert_eq!((cut.status, &*cut.digits()), (Some(1), "159"));
    assert!(cut.messages.contains("cut short at frame 35"), "{}", cut.messages);
}

#[test]
fn no_damage_to_a_capture_makes_a_panic() {
    let (folder, file) = (Folder::new(), capture(101, speech(4000, 8, 0).into_iter().take(6)));
    for at in (0..80).chain(240..296) {
        for octet in [0, 0x7F, 0xFF] {
            folder.put(
                &format!("{at}-{octet}.pcap"),
                &[&file[..at], &[octet], &file[at + 1..]].concat(),
            );
        }
    }
    let outcome = folder.analyze(&["--only=dtmf", "."], &[]);
    assert!(outcome.status == Some(1) && outcome.text.contains("Total of"), "{}", outcome.messages);
}

#[test]
#[ignore = "needs sip-tester and tshark"]
fn sipps_captures_give_their_keys_and_the_audio_that_wireshark_finds() {
    let (folder, sipp) = (Folder::new(), "/usr/share/sip-tester");
    assert_eq!(folder.analyze(&["--json", sipp], &[]).digits(), "0123456789#*");
    folder.shell(&format!(
        "tshark -r {sipp}/g711a.pcap --enable-heuristic rtp_udp -T fields -e rtp.payload > hex"
    ));
    let hex = String::from_utf8(folder.get("hex")).unwrap().replace([':', '\n'], "");
    let octet = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    folder.put("g711a.al", &(0..hex.len()).step_by(2).map(octet).collect::<Vec<_>>());
    let [ours, theirs] = [&format!("{sipp}/g711a.pcap"), "g711a.al"]
        .map(|file| folder.analyze(&[file], &[]).text.split_once('\n').unwrap().1.to_owned());
    assert!(ours == theirs && ours.contains("s of speech"), "{ours}{theirs}");
}

//! Strangers, passwords and malformed messages.

use proptest::prelude::*;

use super::*;

const STRANGER: &str = "192.0.2.66:5062";

/// Returns the challenge that it answered.
fn log_in(bench: &mut Bench) -> Message {
    let challenge = bench.ask(&register(1), 401);
    bench.ask(&authorize(register(2), &challenge, PASSWORD), 200);
    challenge
}

#[test]
fn a_stranger_gets_one_refusal_and_is_forgotten() {
    for source in [STRANGER, "192.0.2.2:5063"] {
        let mut bench = Bench::new();
        bench.source = address(source);
        for request in [invite(), register(1), request("OPTIONS", "", 1)] {
            let refusal = bench.ask(&request, 403);
            assert!(refusal.body.is_empty());
            assert!(bench.core.is_blank());
        }
        bench.assert_finished();
    }
}

#[test]
fn no_request_makes_the_answer_to_a_stranger_much_longer() {
    let shortest = "REGISTER s SIP/2.0\nv:a;rport\nf:a\nt:a\ni:a\nCSeq:1 REGISTER\n";
    for vias in [0, 90] {
        let mut bench = Bench::registrar();
        let request = format!("{shortest}{}\n", "v:a\n".repeat(vias));
        bench.datagram(request.as_bytes());
        assert!(bench.response(401).to_bytes().len() <= request.len() + 400);
    }
    let mut bench = Bench::registrar();
    let (start, end) = shortest.split_once("\nt:").unwrap();
    bench.datagram(&[start.as_bytes(), &[0xff; 7000], b"\nt:", end.as_bytes(), b"\n"].concat());
    bench.assert_quiet();
}

#[test]
fn a_flood_is_mostly_ignored_and_the_core_is_still_heard() {
    let mut bench = Bench::registrar();
    log_in(&mut bench);
    bench.source = address(STRANGER);
    for sequence in 0..1000 {
        bench.peer(&register(sequence));
        bench.wait(0.002);
    }
    assert_eq!(bench.sent.drain(..).count(), 20 + 9);
    bench.source = address(PEER);
    bench.ask(&request("OPTIONS", "", 1), 200);
}

#[test]
fn even_the_core_has_a_limit() {
    let (mut bench, options) = (Bench::new(), request("OPTIONS", "", 1).to_bytes());
    bench.wait(0.001);
    let answered = (0..10_100).filter(|_| {
        bench.datagram(&options);
        bench.sent.pop_front().is_some()
    });
    assert_eq!(answered.count(), 10_000);
    bench.wait(0.001);
    bench.dial(&invite());
}

#[test]
fn a_stranger_cannot_touch_a_call_even_with_its_identifiers() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    let ours = bench.offer(json!({}));
    bench.source = address(STRANGER);
    bench.ask(&within(&ok, "BYE", 2), 403);
    bench.ask(&with_sdp(within(&ok, "INVITE", 2), "a=inactive"), 403);
    bench.peer(&with_sdp(reply(&ours, 200), ""));
    bench.assert_quiet();
}

#[test]
fn a_call_needs_both_the_registration_and_the_password() {
    let mut bench = Bench::registrar();
    bench.ask(&invite(), 403);
    bench.gateway("g1", "setup_indication", json!({"called_identity": "1", "rtp": GATEWAY_RTP}));
    bench.told("release_request", json!({"isdn_cause": 38}));
    log_in(&mut bench);
    let challenge = bench.ask(&invite(), 401);
    bench.ask(&authorize(invite(), &challenge, "guess"), 403);
    bench.assert_quiet();
    bench.dial(&authorize(invite(), &challenge, PASSWORD));
}

#[test]
fn overheard_credentials_are_good_for_nothing() {
    let mut bench = Bench::registrar();
    let challenge = log_in(&mut bench);
    let overheard = authorize(invite(), &challenge, PASSWORD);
    let stolen = |request: Message| {
        request.replacing("Call-ID", "thief").with("Authorization", overheard.text("Authorization"))
    };
    bench.ask(&stolen(with_sdp(request("INVITE", "0900666", 1), "")), 403);
    bench.dial(&overheard);
    bench.ask(&stolen(invite()), 401);

    bench.source = address(STRANGER);
    bench.ask(&authorize(register(3), &challenge, PASSWORD), 401);
    bench.assert_quiet();
}

#[test]
fn realm_nonce_and_name_are_ours_to_choose() {
    let mut bench = Bench::registrar();
    let challenge = bench.ask(&register(1), 401);
    for (ours, theirs) in [("tetra-isdn", "elsewhere"), ("nonce=\"0", "nonce=\"1")] {
        let forged = challenge.text("WWW-Authenticate").replace(ours, theirs);
        let forged = challenge.clone().replacing("WWW-Authenticate", forged);
        bench.ask(&authorize(register(2), &forged, PASSWORD), 401);
    }
    let mut bench = Bench::with(|config| {
        (config.username, config.password) = (Some("core".to_owned()), PASSWORD.parse().ok());
    });
    let challenge = bench.ask(&register(1), 401);
    bench.ask(&authorize(register(2), &challenge, PASSWORD), 403);
}

#[test]
fn a_call_outlives_the_registration() {
    let mut bench = Bench::registrar();
    assert!(!bench.up);
    let challenge = log_in(&mut bench);
    let ok = bench.connect(&authorize(invite(), &challenge, PASSWORD));
    bench.wait(121.0);
    assert!(!bench.up);
    bench.assert_quiet();
    bench.ask(&invite().replacing("Call-ID", "second"), 403);
    bench.ask(&within(&ok, "BYE", 2), 200);
    assert!(!bench.up);

    log_in(&mut bench);
    bench.ask(&authorize(register(3).replacing("Expires", 0), &challenge, PASSWORD), 200);
    assert!(!bench.up);
}

#[test]
fn the_cores_challenge_is_answered_once() {
    let mut bench = Bench::with(|config| config.password = PASSWORD.parse().ok());
    let challenge = |invite| {
        reply(invite, 407)
            .with("Proxy-Authenticate", r#"Digest realm="r", nonce="x", algorithm=AKAv1-MD5"#)
            .with("Proxy-Authenticate", r#"Digest realm="r", nonce="n", opaque="o""#)
    };
    let first = bench.offer(json!({}));
    bench.peer(&challenge(&first));
    bench.request("ACK");
    let second = bench.request("INVITE");
    let who = md5(&format!("tetra-isdn:r:{PASSWORD}"));
    let proof = md5(&format!("{who}:n:{}", md5("INVITE:sip:T1105@192.0.2.2:5062")));
    let expected = format!(r#"opaque="o", response="{proof}""#);
    assert!(second.text("Proxy-Authorization").ends_with(&expected));
    bench.peer(&challenge(&second));
    bench.told("release_request", json!({"cause": 11}));
}

#[test]
fn text_stays_text_in_a_header() {
    let message =
        Message::request(Method::Info, "sip:a@b").with("Subject", "a\r\nRoute: <sip:c>\r\n\r\n");
    let parsed = Message::parse(&message.to_bytes()).unwrap();
    assert_eq!((parsed.get("Route"), parsed.body.as_str()), (None, ""));

    let mut bench = Bench::new();
    bench.connect(&invite().replacing("Contact", "<sip:a@b SIP/2.0 x>"));
    bench.release("s1", 16);
    assert_eq!(bench.request("BYE").uri(), format!("sip:{PEER}"));
}

#[test]
fn compact_folded_and_oddly_spaced_headers_are_read() {
    let mut bench = Bench::new();
    bench.datagram(
        b"\r\nINVITE tel:+49-30 SIP/2.0\r\nv: SIP/2.0/UDP a\r\nF : \"J\xf6rg\"\r\n\
          \x20<sip:7@a>;tag=1\r\nt:<tel:+49-30>\r\ni:x\r\ncseq: 0009\r\n\tINVITE\r\nl: 0\r\n\r\nexcess",
    );
    bench.response(100);
    bench.told("setup_request", json!({"called_numbers": ["+4930"], "calling_identity": "7"}));
}

#[test]
fn broken_requests_get_400_or_nothing() {
    let mut bench = Bench::new();
    let whole = invite().to_bytes();
    bench.datagram(&whole[..whole.len() - 1]);
    bench.response(400);
    bench.ask(&invite().replacing("CSeq", "1 BYE"), 400);
    bench.ask(&invite().with("Subject", "x".repeat(8192)), 513);
    bench.peer(&invite().with_all("Subject", 0..100));
    bench.datagram(b"GET / HTTP/1.1\r\n\r\n");
    bench.assert_finished();
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_mangled_message_panics_or_leaves_anything_behind(
        which in 0..6usize,
        edits in prop::collection::vec(
            (any::<prop::sample::Index>(), 0..12usize, "[\r\n\t <>\",;:=%@é0-9]{0,3}|4294967295"),
            1..6,
        ),
    ) {
        let mut bench = Bench::with(|config| config.password = PASSWORD.parse().ok());
        let challenge = log_in(&mut bench);
        let ok = bench.connect(&authorize(invite(), &challenge, PASSWORD));
        let ours = bench.offer(json!({}));
        let timed = |message| with_sdp(message, "").with("k", "timer").with("x", 90);
        let second = timed(request("INVITE", "1", 1)).replacing("Call-ID", "2");
        let mut octets = [
            authorize(second, &challenge, PASSWORD),
            authorize(register(3), &challenge, PASSWORD),
            timed(within(&ok, "INVITE", 2)),
            within(&ok, "INFO", 2).with_body("application/dtmf-relay", "Signal=1".to_owned()),
            timed(reply(&ours, 200)),
            reply(&ours, 401).with("WWW-Authenticate", challenge.text("WWW-Authenticate")),
        ][which].to_bytes();
        for (place, length, text) in edits {
            let start = place.index(octets.len());
            octets.splice(start..octets.len().min(start + length), text.bytes());
        }
        bench.datagram(&octets);
        for call in ["g1", "s1", "s2"] {
            bench.release(call, 16);
        }
        bench.wait(400.0);
        (bench.sent, bench.told) = Default::default();
        bench.assert_finished();
    }
}

#[test]
fn only_the_contact_that_is_registered_can_be_taken_back() {
    for (contact, stays) in [
        ("<sip:radio@10.0.0.2:5062>", true),
        ("<sip:radio@192.0.2.2:5062;ob>", false),
        ("*", false),
    ] {
        let mut bench = Bench::registrar();
        let challenge = log_in(&mut bench);
        let leave = register(3).replacing("Contact", contact).replacing("Expires", 0);
        bench.ask(&authorize(leave, &challenge, PASSWORD), 200);
        assert_eq!(bench.up, stays, "{contact}");
    }
}

#[test]
fn speech_goes_to_where_a_peer_behind_nat_has_registered_from() {
    let offering = |host| {
        let offer = sdp("8", "").replace("192.0.2.2", host);
        request("INVITE", "1", 1).with_body("application/sdp", offer)
    };
    for (named, used) in [("10.0.0.2", "192.0.2.2"), ("198.51.100.7", "198.51.100.7")] {
        let mut bench = Bench::registrar();
        let challenge = log_in(&mut bench);
        bench.connect(&authorize(offering(named), &challenge, PASSWORD));
        assert_eq!(bench.route.unwrap().address.ip().to_string(), used);
    }
    let mut bench = Bench::new();
    bench.connect(&offering("10.0.0.2"));
    assert_eq!(bench.route.unwrap().address, address("10.0.0.2:7000"));
}

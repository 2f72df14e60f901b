//! What real peers do that a first reading of the RFCs does not foresee. The audio path's tests
//! have the ways in which they delimit key presses.

use super::*;

fn at_port(message: Message, port: u16) -> Message {
    message.with_body("application/sdp", sdp("8", "").replace("7000", &port.to_string()))
}

fn reliable(invite: &Message, status: u16, sequence: u32) -> Message {
    reply(invite, status).with("Require", "100rel").with("RSeq", sequence)
}

#[test]
fn an_answer_in_a_provisional_response_serves_a_200_without_one() {
    for (status, tag) in [(183, "theirs"), (180, "theirs"), (183, "announcement")] {
        let mut bench = Bench::new();
        let invite = bench.offer(json!({}));
        bench.peer(&at_port(invite.response(status, tag), 7002));
        bench.peer(&reply(&invite, 180));
        bench.told("alerting_request", json!({}));
        assert_eq!(bench.route, None);
        bench.peer(&reply(&invite, 200).with("Content-Type", "application/sdp"));
        bench.request("ACK");
        bench.told("complete_request", json!({}));
        assert_eq!(bench.route.unwrap().address.port(), 7002);
        bench.assert_quiet();
    }
}

#[test]
fn the_latest_answer_of_the_fork_that_wins_counts_and_the_other_gets_a_bye() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    for (tag, port) in [("a", 7002), ("a", 7004), ("b", 7006)] {
        bench.peer(&at_port(invite.response(183, tag), port));
    }
    bench.peer(&invite.response(200, "a"));
    assert_eq!(bench.request("ACK").to_tag(), Some("a"));
    bench.peer(&at_port(invite.response(200, "b"), 7006));
    assert_eq!(bench.request("ACK").to_tag(), Some("b"));
    let bye = bench.request("BYE");
    assert_eq!(bye.to_tag(), Some("b"));
    bench.peer(&reply(&bye, 200));

    let its_own = request("BYE", "gateway", 1).replacing("Call-ID", invite.call_id());
    let its_own = its_own.replacing("To", invite.text("From")).replacing("From", "<sip:b@x>;tag=b");
    bench.ask(&its_own, 481);
    bench.told("alerting_request", json!({}));
    bench.told("complete_request", json!({}));
    bench.assert_quiet();
    assert_eq!(bench.route.unwrap().address.port(), 7004);
}

#[test]
fn an_offer_is_found_in_any_multipart_body() {
    let offer = format!("content-type: Application/SDP\r\n\r\n{}", sdp("8", ""));
    let isup = "Content-Type: application/isup\r\n\r\n\u{1}\u{0}--b?";
    let inner = format!("Content-Type: multipart/alternative;boundary=b2\n\n--b2\n{offer}\n--b2--");
    for (kind, parts) in [
        ("multipart/mixed;boundary=b", [&*offer, isup]),
        ("Multipart/Related; type=x; Boundary=\"b\"", [isup, &offer]),
        ("multipart/mixed;boundary=b", [isup, &inner]),
    ] {
        let body = format!("preamble\r\n--b\r\n{}\r\n--b--\r\n", parts.join("\r\n--b\r\n"));
        let mut bench = Bench::new();
        let ok = bench.connect(&request("INVITE", "1", 1).with_body(kind, body));
        assert!(ok.body.contains("RTP/AVP 8\r\n"), "{kind}");
        assert_eq!(bench.route.unwrap().address, address(PEER_RTP));
    }
}

#[test]
fn an_update_while_it_rings_is_taken_unless_its_offer_comes_too_early() {
    for early_media in [false, true] {
        let mut bench = Bench::with(|config| config.early_media = early_media);
        bench.dial(&invite());
        bench.gateway("s1", "alerting_indication", json!({"number": "1"}));
        let (_, ringing) = bench.sent.drain(..).next_back().unwrap();
        assert!(bench.ask(&within(&ringing, "UPDATE", 2), 200).body.is_empty());
        let moved = at_port(within(&ringing, "UPDATE", 3), 7002);
        bench.ask(&moved, if early_media { 200 } else { 500 });
        assert_eq!(bench.route.map(|route| route.address.port()), early_media.then_some(7002));
    }

    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    let update = |sequence| {
        let update = request("UPDATE", "gateway", sequence).replacing("Call-ID", invite.call_id());
        update.replacing("To", invite.text("From"))
    };
    bench.peer(&reply(&invite, 180));
    bench.ask(&update(1), 200);
    bench.ask(&at_port(update(2), 7002), 491);
    bench.peer(&at_port(reply(&invite, 183), 7002));
    bench.ask(&at_port(update(3), 7004), 200);
    bench.peer(&reply(&invite, 200));
    assert_eq!(bench.route.unwrap().address.port(), 7004);
}

#[test]
fn an_answer_that_has_not_changed_may_be_left_out() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    assert!(bench.ask(&within(&ok, "INVITE", 2), 200).body.contains("RTP/AVP 8 0 96"));
    bench.peer(&within(&ok, "ACK", 2));
    bench.notify("s1", "held");
    let hold = bench.request("INVITE");
    bench.peer(&reply(&hold, 200));
    bench.request("ACK");
    bench.wait(60.0);
    bench.assert_quiet();
}

#[test]
fn remote_party_id_names_the_caller_and_its_privacy() {
    for (parameters, identity, restricted) in [
        (";party=calling;screen=yes;privacy=full", "1107", true),
        (";privacy=\"uri-network\"", "1107", true),
        (";privacy=name", "1107", false),
        (";party=calling;privacy=off", "1107", false),
        (";party=called;privacy=full", "1105", false),
    ] {
        let mut bench = Bench::new();
        bench
            .ask(&invite().with("Remote-Party-ID", format!("\"A\" <sip:1107@x>{parameters}")), 100);
        bench
            .told("setup_request", json!({"calling_identity": identity, "restricted": restricted}));
    }
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    let who = "<sip:T1106@x>;party=called;privacy=full";
    bench.peer(&with_sdp(reply(&invite, 200), "").with("Remote-Party-ID", who));
    bench.told("complete_request", json!({"connected_identity": "1106", "restricted": true}));
}

#[test]
fn a_proxys_next_branch_is_a_new_call_and_a_parallel_one_is_a_loop() {
    for acknowledges in [true, false] {
        let (mut bench, first) = (Bench::new(), invite());
        bench.dial(&first);
        let merged = bench.ask(&invite(), 482);
        bench.peer(&request("ACK", "1", 1).replacing("To", merged.text("To")));
        bench.release("s1", 17);
        let busy = bench.response(486);
        if acknowledges {
            bench.peer(&first.companion(Method::Ack, busy.text("To")));
        }
        let second = with_sdp(request("INVITE", "895550198", 1), "");
        bench.ask(&second, 100);
        bench.told("setup_request", json!({"call": "s2", "called_numbers": ["895550198"]}));
        bench.ask(&first, 486);
        bench.ask(&first.companion(Method::Cancel, first.text("To")), 200);
        bench.assert_quiet();
        bench.ask(&second.companion(Method::Cancel, second.text("To")), 200);
        bench.response(487);
        bench.told("release_request", json!({"call": "s2"}));
    }
}

#[test]
fn a_peer_may_send_from_another_port_or_host_where_that_is_configured() {
    let mut bench = Bench::with(|config| config.any_port = true);
    bench.source = address("192.0.2.2:40000");
    let ok = bench.connect(&invite());
    // Without `rport`, and for our own requests, the port at which it listens counts.
    let via = format!("SIP/2.0/UDP {PEER};branch=z9hG4bKplain");
    bench.peer(&within(&ok, "OPTIONS", 2).replacing("Via", via));
    bench.release("s1", 16);
    bench.turn_to(PEER);
    bench.response(200);
    bench.request("BYE");
    bench.source = address("192.0.2.3:5062");
    bench.ask(&invite(), 403);

    let mut bench =
        Bench::with(|config| config.allow = vec![Parsed("192.0.2.16/28".parse().unwrap())]);
    bench.source = address("192.0.2.17:5060");
    let ok = bench.connect(&invite());
    bench.source = address("192.0.2.18:5060");
    bench.ask(&within(&ok, "BYE", 2), 200);
    bench.source = address("192.0.2.32:5060");
    bench.ask(&invite(), 403);
}

#[test]
fn requests_follow_the_route_set_but_never_to_a_stranger() {
    const CONTACT: &str = "sip:radio@192.0.2.2:5062";
    for (recorded, uri, routes) in [
        ("<sip:far;lr>,<sip:192.0.2.66;lr=on>", CONTACT, "<sip:192.0.2.66;lr=on> <sip:far;lr>"),
        (",<sip:far;lr>,,", CONTACT, "<sip:far;lr>"),
        (&["<sip:far;lr>"; 200].join(","), CONTACT, &["<sip:far;lr>"; 200].join(" ")),
        ("<sip:far;lr>,<sip:strict>", "sip:strict", "<sip:far;lr> <sip:radio@192.0.2.2:5062>"),
    ] {
        let mut bench = Bench::new();
        let invite = bench.offer(json!({}));
        bench.peer(&with_sdp(reply(&invite, 200), "").with("Record-Route", recorded));
        bench.release("g1", 16);
        for method in ["ACK", "BYE"] {
            let request = bench.request(method);
            assert_eq!(request.uri(), uri);
            assert_eq!(request.list("Route").collect::<Vec<_>>().join(" "), routes);
        }
    }
}

#[test]
fn a_reliable_provisional_response_gets_one_prack() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    assert!(invite.lists("Supported", "100rel"));
    for (sequence, is_new) in [(7, true), (7, false), (9, false), (8, true)] {
        bench.peer(&with_sdp(reliable(&invite, 183, sequence), ""));
        if is_new {
            let prack = bench.request("PRACK");
            assert_eq!(prack.text("RAck"), format!("{sequence} 1 INVITE"));
            bench.peer(&reply(&prack, 200));
        }
        assert!(bench.sent.is_empty());
    }
    bench.peer(&reply(&invite, 200));
    assert_eq!(bench.request("ACK").sequence(), 1);
}

#[test]
fn a_caller_who_requires_it_gets_responses_reliably_and_the_answer_waits() {
    let mut bench = Bench::new();
    bench.dial(&request("INVITE", "1", 1).with("Require", "100rel"));
    bench.gateway("s1", "alerting_indication", json!({"number": "1"}));
    let ringing = bench.response(180);
    assert!(ringing.body.contains("RTP/AVP 8 0 101"), "it has the offer that the INVITE lacked");
    bench.gateway("s1", "complete_indication", json!({"number": "1"}));
    bench.wait(0.5);
    assert_eq!(bench.response(180), ringing);

    let prack = |sequence, confirms: u32| {
        with_sdp(within(&ringing, "PRACK", sequence), "")
            .with("RAck", format!("{confirms} 1 INVITE"))
    };
    let sequence = ringing.number("RSeq").unwrap();
    bench.ask(&prack(2, sequence + 1), 481);
    bench.ask(&prack(3, sequence), 200);
    let ok = bench.response(200);
    assert_eq!((ok.method(), &*ok.body), (Method::Invite, ""));
    assert_eq!(bench.route.unwrap().address, address(PEER_RTP));
}

#[test]
fn redirections_are_followed_in_their_order_and_not_for_ever() {
    let moved =
        |invite: &Message, contacts: &str| reply(invite, 302).replacing("Contact", contacts);
    let mut bench = Bench::new();
    let first = bench.offer(json!({}));
    bench.peer(&moved(&first, "<sip:302@192.0.2.66>;q=0.1, <sip:301@elsewhere>;q=0.9"));
    for (number, host) in [("301", "elsewhere"), ("302", "192.0.2.66")] {
        bench.request("ACK");
        let invite = bench.request("INVITE");
        assert_eq!(invite.uri(), format!("sip:{number}@{host}"));
        bench.told("notify_request", json!({"notification": "forwarded", "number": number}));
        bench.peer(&reply(&invite, 486));
    }
    bench.told("release_request", json!({"cause": 2}));

    let mut bench = Bench::new();
    let mut invite = bench.offer(json!({}));
    for hop in 0..5 {
        bench.peer(&moved(&invite, &format!("<sip:T1105@host{hop}>")));
        bench.request("ACK");
        invite = bench.request("INVITE");
    }
    bench.peer(&moved(&invite, "<sip:T1105@host5>"));
    bench.request("ACK");
    bench.told("release_request", json!({}));
    bench.assert_finished();
}

#[test]
fn a_digit_by_info_is_not_lost_when_another_request_overtakes_it() {
    let mut bench = Bench::new();
    let ok = bench.connect(&request("INVITE", "1", 1).with_body("application/sdp", sdp("8", "")));
    let info = |sequence| within(&ok, "INFO", sequence).with_body("application/dtmf", "5".into());
    bench.ask(&within(&ok, "OPTIONS", 4), 200);
    bench.ask(&info(3), 200);
    bench.told("dtmf_request", json!({"digits": "5"}));
    bench.ask(&info(2), 500);

    bench.gateway("s1", "dtmf_indication", json!({"digits": "12"}));
    for digit in ['1', '1', '2', '2'] {
        let info = bench.request("INFO");
        assert!(info.body.starts_with(&format!("Signal={digit}")));
        bench.peer(&reply(&info, 500).with("Retry-After", 1));
    }
    bench.assert_quiet();
}

#[test]
fn the_type_for_events_is_found_among_others_and_without_a_name() {
    for (formats, attributes, events) in [
        (
            "8 101 97",
            "a=rtpmap:101 telephone-event/48000\na=rtpmap:97 TELEPHONE-EVENT/8000",
            Some(97),
        ),
        ("8 101", "a=fmtp:101 0-15", Some(101)),
        ("8 101", "a=rtpmap:101 opus/48000/2", None),
    ] {
        let mut bench = Bench::new();
        let offer = sdp(formats, attributes);
        bench.connect(&request("INVITE", "1", 1).with_body("application/sdp", offer));
        assert_eq!(bench.route.unwrap().events, events);
    }
}

//! Where FlowStation, an open TETRA base station, departs from RFC 3261.
//! The audio path's tests have its RTP.

use super::*;

fn with_pcmu(message: Message) -> Message {
    let attributes = "a=rtpmap:0 PCMU/8000\r\na=ptime:60\r\na=maxptime:60\r\na=sendrecv\r\n";
    message.with_body("application/sdp", sdp("0", attributes))
}

fn its_invite(sequence: u32) -> Message {
    with_pcmu(request("INVITE", "895550199", sequence))
        .replacing("From", r#""1105" <sip:flowstation@tetra.local>;tag=flow1234"#)
        .with("P-Asserted-Identity", r#""1105" <sip:1105@tetra.local>"#)
        .with("Supported", "replaces")
}

/// It gives no Contact worth having, and its own tag.
fn its_reply(request: &Message, status: u16) -> Message {
    request.response(status, "flow1234")
}

/// Call `g1`, answered. Returns our INVITE.
fn answered(bench: &mut Bench) -> Message {
    let invite = bench.offer(json!({"calling_number": "405550123"}));
    bench.peer(&with_pcmu(its_reply(&invite, 200)));
    bench.request("ACK");
    bench.told("complete_request", json!({"mode": "duplex"}));
    invite
}

#[test]
fn it_stays_registered_with_one_nonce_and_a_count_that_is_always_1() {
    let mut bench = Bench::registrar();
    let mut challenge = bench.ask(&register(1), 401);
    let mut challenges = 0;
    for minute in 1..=20 {
        bench.peer(&authorize(register(2 * minute), &challenge, PASSWORD));
        if bench.sent[0].1.status() == Some(401) {
            (challenge, challenges) = (bench.response(401), challenges + 1);
            bench.peer(&authorize(register(2 * minute + 1), &challenge, PASSWORD));
        }
        assert_eq!(bench.response(200).text("Expires"), "120");
        for _ in 0..2 {
            bench.ask(&request("OPTIONS", "", 1), 200);
            bench.wait(30.0);
            assert!(bench.up);
        }
    }
    assert_eq!(challenges, 3);
}

#[test]
fn a_wrong_password_gets_403_since_it_would_answer_401_for_ever() {
    let mut bench = Bench::registrar();
    let challenge = bench.ask(&register(1), 401);
    bench.ask(&authorize(register(2), &challenge, "guess"), 403);
    assert!(!bench.up);
}

#[test]
fn it_acknowledges_a_challenge_with_the_number_of_its_next_invite() {
    let mut bench = Bench::with(|config| config.password = PASSWORD.parse().ok());
    let challenge = bench.ask(&its_invite(1), 401);
    bench.peer(&request("ACK", "895550199", 2));
    bench.connect(&authorize(its_invite(2), &challenge, PASSWORD));
    bench.wait(60.0);
    bench.assert_quiet();
}

#[test]
fn the_caller_is_in_the_asserted_identity() {
    let mut bench = Bench::new();
    bench.ask(&its_invite(1), 100);
    let setup = json!({"calling_identity": "1105", "called_numbers": ["895550199"]});
    bench.told("setup_request", setup);
}

#[test]
fn it_gets_pcmu_and_none_before_the_answer() {
    let mut bench = Bench::new();
    bench.dial(&its_invite(1));
    bench.gateway("s1", "alerting_indication", json!({"number": "1"}));
    assert!(bench.response(180).body.is_empty());
    assert_eq!(bench.route, None);
    bench.gateway("s1", "complete_indication", json!({"number": "1"}));
    assert!(bench.response(200).body.contains("RTP/AVP 0\r\na=rtpmap:0 PCMU/8000\r\na=ptime:20"));
    assert_eq!(bench.route.unwrap().codec, Codec::Pcmu);
}

#[test]
fn it_is_called_with_a_prefix_an_offer_and_long_header_names() {
    let mut bench = Bench::new();
    let invite = String::from_utf8(answered(&mut bench).to_bytes()).unwrap();
    assert!(invite.starts_with("INVITE sip:T1105@"));
    for text in ["\nVia: ", "\nFrom: ", "\nTo: ", "\nCall-ID: ", "\nCSeq: ", "\nc=IN IP4 "] {
        assert!(invite.contains(text), "{text}");
    }
}

#[test]
fn its_486_is_busy_and_its_404_a_radio_that_is_not_there() {
    for (status, tag, cause) in [(486, "flow1234", 2), (404, "flowstation", 29)] {
        let mut bench = Bench::new();
        let invite = bench.offer(json!({}));
        bench.wait(0.5);
        bench.peer(&invite.response(status, tag));
        bench.told("release_request", json!({"cause": cause}));
    }
}

#[test]
fn its_486_to_a_repeated_invite_is_not_the_end() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    bench.wait(0.5);
    bench.request("INVITE");
    let refusal = invite.response(486, "flowstation");
    bench.peer(&refusal);
    bench.wait(20.0);
    bench.assert_quiet();
    bench.peer(&its_reply(&invite, 180));
    bench.told("alerting_request", json!({}));
    bench.peer(&with_pcmu(its_reply(&invite, 200)));
    assert_eq!(bench.request("ACK").to_tag(), Some("flow1234"));
    bench.told("complete_request", json!({}));
    bench.peer(&refusal);
    bench.assert_quiet();
}

#[test]
fn its_cancel_has_a_new_branch_and_a_tag_and_its_ack_a_new_branch() {
    let mut bench = Bench::new();
    bench.dial(&its_invite(1));
    bench.gateway("s1", "alerting_indication", json!({"number": "1"}));
    let ringing = bench.response(180);
    assert_eq!(bench.ask(&within(&ringing, "CANCEL", 1), 200).method(), Method::Cancel);
    assert_eq!(bench.response(487).method(), Method::Invite);
    bench.told("release_request", json!({"cause": 1}));
    bench.peer(&request("ACK", "895550199", 1));
    bench.assert_finished();
}

#[test]
fn our_cancel_gets_no_487() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    bench.peer(&its_reply(&invite, 100));
    bench.release("g1", 16);
    let cancel = bench.request("CANCEL");
    bench.peer(&cancel.response(200, "flowstation"));
    bench.assert_finished();
}

#[test]
fn its_bye_has_another_from_user_and_ignores_our_contact() {
    let mut bench = Bench::new();
    let invite = answered(&mut bench);
    let tag = header::parameter(invite.text("From"), "tag").unwrap();
    let bye = request("BYE", "405550123", 2)
        .replacing("From", "<sip:flowstation@tetra.local>;tag=flow1234")
        .replacing("To", format!("<sip:405550123@192.0.2.1>;tag={tag}"))
        .replacing("Call-ID", invite.call_id());
    bench.ask(&bye, 200);
    bench.told("release_request", json!({"cause": 1}));
    bench.assert_finished();
}

#[test]
fn it_refuses_digits_and_hold_and_the_call_stays_up() {
    let mut bench = Bench::new();
    answered(&mut bench);
    bench.gateway("g1", "dtmf_indication", json!({"digits": "12"}));
    let info = bench.request("INFO");
    bench.peer(&its_reply(&info, 501));
    bench.gateway("g1", "dtmf_indication", json!({"digits": "3"}));
    bench.notify("g1", "held");
    let hold = bench.request("INVITE");
    bench.peer(&its_reply(&hold, 486));
    bench.request("ACK");
    bench.notify("g1", "retrieved");
    bench.wait(100.0);
    bench.assert_quiet();
    assert!(bench.core.agent.is_busy() && bench.route.unwrap().receives);
}

#[test]
fn without_session_timers_a_call_lasts_for_as_long_as_options_are_answered() {
    let mut bench = Bench::new();
    let ok = bench.connect(&its_invite(1));
    assert_eq!((ok.get("Session-Expires"), ok.get("Require")), (None, None));
    bench.wait(7200.0);
    bench.assert_quiet();
    bench.is_alive = false;
    bench.wait(57.0);
    bench.told("release_request", json!({"cause": 13}));
}

#[test]
fn its_calls_end_when_it_restarts_though_it_answers_every_options() {
    let answer = |has_call| {
        move |request: &Message| {
            let user = header::user(request.uri()).unwrap_or_default();
            Some(match request.method() {
                Method::Options | Method::Bye => 200,
                Method::Invite if user.parse::<u32>().is_err() => 404,
                Method::Invite if has_call => 486,
                Method::Invite if request.body.is_empty() => 488,
                Method::Invite => panic!("a radio is called"),
                _ => 501,
            })
        }
    };
    for (is_its_call, healthy_seconds) in [(true, 0), (true, 600), (false, 0), (false, 600)] {
        let mut bench = Bench::new();
        _ = if is_its_call { bench.connect(&its_invite(1)) } else { answered(&mut bench) };
        bench.serve(healthy_seconds, answer(true));
        bench.assert_quiet();
        bench.serve(26, answer(false));
        bench.told("release_request", json!({"isdn_cause": 41}));
        bench.is_alive = true;
        bench.assert_finished();
    }
}

#[test]
fn an_offer_in_reply_to_that_probe_is_answered_and_it_is_not_sent_again() {
    let mut bench = Bench::new();
    bench.connect(&its_invite(1));
    bench.serve(24, |_| None);
    bench.wait(1.0);
    for (_, probe) in std::mem::take(&mut bench.sent) {
        bench.peer(&its_reply(&probe, if probe.method() == Method::Info { 501 } else { 200 }));
    }
    let invite = bench.request("INVITE");
    bench.peer(&with_pcmu(its_reply(&invite, 200)));
    assert!(bench.request("ACK").body.contains("RTP/AVP 0\r\n"));
    bench.is_alive = true;
    bench.wait(100.0);
    bench.assert_quiet();
}

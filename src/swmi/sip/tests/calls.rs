//! Setting up and clearing, on a network that loses and repeats.

use super::*;

#[test]
fn a_radio_calls_a_telephone_which_hangs_up() {
    let mut bench = Bench::new();
    assert!(bench.up);
    let invite = invite()
        .with("Record-Route", "<sip:near;lr>, <sip:far;lr>")
        .with("Diversion", "<sip:30555106@x>;reason=user-busy");
    bench.ask(&invite, 100);
    let setup = json!({
        "called_numbers": ["895550199"], "calling_identity": "1105", "mode": "duplex",
        "restricted": false, "redirected_from": "30555106", "rtp": "0.0.0.0:0",
    });
    bench.told("setup_request", setup);
    let confirm = json!({"status": "progressing", "number": "1", "rtp": GATEWAY_RTP});
    bench.gateway("s1", "setup_confirm", confirm);
    bench.gateway("s1", "alerting_indication", json!({"number": "1"}));
    assert_eq!(bench.response(180).get("Alert-Info"), None);
    bench.gateway("s1", "complete_indication", json!({"number": "1", "connected_number": "+49"}));
    let ok = bench.response(200);
    assert_eq!(ok.text("P-Asserted-Identity"), "<sip:+49@192.0.2.1:5060;user=phone>");
    assert!(ok.text("Via").ends_with(";rport=5062;received=192.0.2.2"));
    assert!(ok.body.contains("c=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 6000 RTP/AVP 8 96\r\n"));
    let peer = bench.route.unwrap();
    assert_eq!(peer.address, address(PEER_RTP));
    assert_eq!((peer.codec, peer.events), (Codec::Pcma, Some(96)));

    bench.release("s1", 16);
    bench.assert_quiet(); // no BYE before the ACK
    bench.peer(&within(&ok, "ACK", 1));
    let bye = bench.request("BYE");
    assert_eq!((bye.uri(), bye.to_tag()), ("sip:radio@192.0.2.2:5062", Some("theirs")));
    assert_eq!(bye.list("Route").collect::<Vec<_>>(), ["<sip:near;lr>", "<sip:far;lr>"]);
    assert_eq!(bye.text("Reason"), "Q.850;cause=16");
    bench.peer(&reply(&bye, 200));
    bench.assert_finished();
}

#[test]
fn a_telephone_calls_a_radio_which_hangs_up() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({"calling_number": "*31#405", "redirected_from": "777"}));
    assert_eq!(invite.uri(), "sip:T1105@192.0.2.2:5062");
    assert_eq!(invite.text("P-Asserted-Identity"), "<sip:*31%23405@192.0.2.1:5060>");
    assert!(invite.text("Diversion").starts_with("<sip:777@"));
    assert!(invite.body.contains("m=audio 6000 RTP/AVP 8 0 101\r\n"));
    bench.peer(&reply(&invite, 181));
    bench.told("notify_request", json!({"notification": "forwarded"}));
    bench.peer(&reply(&invite, 180));
    bench.peer(&reply(&invite, 180));
    bench.told("alerting_request", json!({"notification": null}));
    bench.wait(100.0);
    bench.assert_quiet();

    let ok = with_sdp(reply(&invite, 200), "").with("P-Asserted-Identity", "<sip:T1106@x>");
    bench.peer(&ok);
    bench.told("complete_request", json!({"mode": "duplex", "connected_identity": "1106"}));
    let ack = bench.request("ACK");
    assert_eq!((ack.uri(), ack.sequence()), ("sip:radio@192.0.2.2:5062", 1));
    assert_eq!(bench.route.unwrap().codec, Codec::Pcmu);
    bench.peer(&ok);
    assert_eq!(bench.request("ACK"), ack);

    let bye = request("BYE", "gateway", 7).replacing("Call-ID", invite.call_id());
    let bye = bye.replacing("To", invite.text("From"));
    bench.ask(&bye, 200);
    bench.told("release_request", json!({"cause": 1}));
    bench.ask(&bye, 200);
    bench.assert_finished();
}

#[test]
fn privacy_holds_in_both_directions() {
    let mut bench = Bench::new();
    let ours = bench.offer(json!({"restricted": true, "calling_number": "405550123"}));
    assert_eq!(ours.text("Privacy"), "id");
    assert!(ours.text("From").contains("anonymous@anonymous.invalid"));
    assert!(!String::from_utf8(ours.to_bytes()).unwrap().contains("405550123"));

    let anonymous = ["<sip:a@Anonymous.invalid>", "Anonymous <sip:1105@x>", "<sip:Restricted@x>"]
        .map(|from| invite().replacing("From", format!("{from};tag=1")));
    for hidden in anonymous.into_iter().chain([invite().with("Privacy", "critical; ID")]) {
        let mut bench = Bench::new();
        bench.ask(&hidden.with("P-Asserted-Identity", "<tel:+49-30>, <sip:1107@x>"), 100);
        let who =
            json!({"restricted": true, "calling_identity": "1107", "calling_number": "+4930"});
        bench.told("setup_request", who);
    }
}

#[test]
fn isdn_causes_become_statuses() {
    for (cause, status) in [(1, 404), (17, 486), (18, 408), (21, 403), (28, 484), (34, 503)] {
        let mut bench = Bench::new();
        bench.dial(&invite());
        bench.release("s1", cause);
        let refusal = bench.response(status);
        assert_eq!(refusal.text("Reason"), format!("Q.850;cause={cause}"));
        bench.peer(&within(&refusal, "ACK", 1));
        bench.assert_finished();
    }
    let mut bench = Bench::new();
    bench.dial(&invite());
    bench.gateway("s1", "release_indication", json!({"cause": 5}));
    assert_eq!(bench.response(503).text("Reason"), "Q.850;cause=47");
}

#[test]
fn statuses_become_tetra_causes_unless_a_reason_is_given() {
    let reason = Some(r#"SIP;cause=480;text="a, b", Q.850 ;cause=17"#);
    for (status, reason, cause) in
        [(480, None, 3), (503, None, 5), (603, None, 11), (380, None, 0), (480, reason, 2)]
    {
        let mut bench = Bench::new();
        let invite = bench.offer(json!({}));
        let refusal = reply(&invite, status).with_all("Reason", reason);
        bench.peer(&refusal);
        bench.told("release_request", json!({"cause": cause}));
        let ack = bench.request("ACK");
        assert_eq!((ack.text("Via"), ack.to_tag()), (invite.text("Via"), Some("theirs")));
        bench.peer(&refusal);
        bench.request("ACK");
        bench.assert_finished();
    }
}

#[test]
fn a_waiting_call_is_signalled_in_both_directions() {
    let waiting = "<urn:alert:service:call-waiting>";
    let mut bench = Bench::new();
    bench.dial(&invite());
    let alerting = json!({"number": "1", "notification": "call_waiting"});
    bench.gateway("s1", "alerting_indication", alerting);
    assert_eq!(bench.response(180).text("Alert-Info"), waiting);
    let invite = bench.offer(json!({}));
    bench.peer(&reply(&invite, 180).with("Alert-Info", waiting));
    bench.told("alerting_request", json!({"notification": "call_waiting"}));
}

#[test]
fn early_media_goes_to_a_peer_that_can_take_it() {
    let asks = invite().with("P-Early-Media", "supported");
    for (configured, invite) in [(true, invite()), (false, asks)] {
        let mut bench = Bench::with(|config| config.early_media = configured);
        bench.dial(&invite);
        let progress = bench.response(183);
        assert!(bench.route.is_some());
        bench.gateway("s1", "complete_indication", json!({"number": "1"}));
        assert_eq!(bench.response(200).body, progress.body);
    }
}

#[test]
fn an_invite_without_an_offer_is_answered_in_the_ack() {
    let mut bench = Bench::new();
    bench.dial(&request("INVITE", "1", 1));
    bench.gateway("s1", "complete_indication", json!({"number": "1"}));
    let ok = bench.response(200);
    assert!(ok.body.contains("RTP/AVP 8 0 101") && bench.route.is_none());
    bench.peer(&with_sdp(within(&ok, "ACK", 1), ""));
    assert_eq!(bench.route.unwrap().address, address(PEER_RTP));
}

#[test]
fn other_streams_are_refused_in_their_places() {
    let offer = "v=0\nc=IN IP4 192.0.2.9\nm=video 5 RTP/AVP 31\nm=audio 9 RTP/SAVP 8\n\
                 m=audio 7000 RTP/AVP 18 0\nc=IN IP4 192.0.2.2\nm=image 4 udptl t38\n";
    let mut bench = Bench::new();
    let invite = request("INVITE", "1", 1).with_body("Application/SDP", offer.to_owned());
    let ok = bench.connect(&invite);
    let streams: Vec<_> = ok.body.lines().filter_map(|line| line.strip_prefix("m=")).collect();
    let expected =
        ["video 0 RTP/AVP 31", "audio 0 RTP/SAVP 8", "audio 6000 RTP/AVP 0", "image 0 udptl t38"];
    assert_eq!(streams, expected);
    assert_eq!(bench.route.unwrap().address, address(PEER_RTP));
}

#[test]
fn calls_that_cannot_be_carried_never_reach_the_gateway() {
    let offering = |body: String| request("INVITE", "1", 1).with_body("application/sdp", body);
    let at = |host: &str| offering(sdp("8", "").replace("192.0.2.2", host));
    for (invite, status) in [
        (with_sdp(request("INVITE", "alice", 1), ""), 404),
        (invite().with("Require", "precondition"), 420),
        (invite().with("Supported", "timer").with("Session-Expires", 30), 422),
        (invite().replacing("Content-Type", "text/plain"), 415),
        (offering(sdp("18", "")), 488),
        (at("127.0.0.1"), 488),
        (at("224.0.0.1"), 488),
    ] {
        let mut bench = Bench::new();
        bench.peer(&invite);
        bench.sent.retain(|(_, response)| response.status() != Some(100));
        let refusal = bench.response(status);
        bench.peer(&within(&refusal, "ACK", 1));
        bench.assert_finished();
    }
}

#[test]
fn without_ports_calls_meet_congestion() {
    let mut bench = Bench::new();
    bench.ask(&invite(), 100);
    bench.gateway("s1", "release_indication", json!({"cause": 5, "isdn_cause": 47}));
    bench.response(503);
}

#[test]
fn a_cancel_waits_for_a_response_and_copies_its_invite() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    bench.release("g1", 16);
    bench.assert_quiet();
    bench.peer(&reply(&invite, 180));
    let cancel = bench.request("CANCEL");
    for name in ["Via", "From", "To", "Call-ID"] {
        assert_eq!(cancel.text(name), invite.text(name));
    }
    bench.peer(&reply(&cancel, 200));
    bench.peer(&reply(&invite, 487));
    bench.request("ACK");
    bench.assert_finished();
}

#[test]
fn an_answer_that_crosses_our_cancel_gets_a_bye() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    bench.peer(&reply(&invite, 100));
    bench.release("g1", 16);
    let cancel = bench.request("CANCEL");
    bench.peer(&with_sdp(reply(&invite, 200), ""));
    bench.peer(&reply(&cancel, 481));
    bench.request("ACK");
    let bye = bench.request("BYE");
    bench.peer(&reply(&bye, 200));
    bench.assert_finished();
}

#[test]
fn a_cancel_that_crosses_our_answer_changes_nothing() {
    let mut bench = Bench::new();
    bench.connect(&invite());
    bench.ask(&request("CANCEL", "895550199", 1), 200);
    bench.assert_quiet();
    assert!(bench.core.agent.is_busy());
}

#[test]
fn an_answer_without_speech_clears_the_call() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    bench.peer(&reply(&invite, 200));
    bench.request("ACK");
    bench.request("BYE");
    bench.told("release_request", json!({"cause": 7}));
}

#[test]
fn a_dead_core_is_reported_early_while_the_invite_runs_its_course() {
    let mut bench = Bench::new();
    let start = bench.now;
    bench.offer(json!({}));
    bench.wait(8.0);
    bench.told("release_request", json!({"isdn_cause": 38}));
    bench.wait(60.0);
    assert_eq!(bench.times(start), [500, 1500, 3500, 7500, 15_500, 31_500]);
    bench.assert_finished();
}

#[test]
fn ringing_after_the_end_of_a_call_is_not_remembered_for_ever() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    bench.peer(&reply(&invite, 180));
    bench.release("g1", 16);
    bench.wait(40.0);
    bench.peer(&reply(&invite, 180));
    (bench.sent, bench.told) = Default::default();
    bench.assert_finished();
}

#[test]
fn an_error_from_the_gateway_ends_an_unconfirmed_call_on_both_sides() {
    let mut bench = Bench::new();
    bench.ask(&invite(), 100);
    bench.told("setup_request", json!({}));
    bench.gateway("s1", "error", json!({"message": "no"}));
    bench.response(503);
    bench.told("release_request", json!({}));
}

#[test]
fn an_answer_is_repeated_and_without_an_ack_the_call_is_cleared() {
    let mut bench = Bench::new();
    let (start, invite) = (bench.now, invite());
    bench.dial(&invite);
    bench.ask(&invite, 100);
    bench.gateway("s1", "complete_indication", json!({"number": "1"}));
    bench.wait(31.9);
    let schedule = [0, 500, 1500, 3500, 7500, 11_500, 15_500, 19_500, 23_500, 27_500, 31_500];
    assert_eq!(bench.times(start), schedule);
    bench.wait(0.1);
    bench.told("release_request", json!({"cause": 13}));
    assert_eq!(bench.sent[0].1.method(), Method::Bye);
    let start = bench.now;
    bench.wait(40.0);
    assert_eq!(bench.times(start), schedule);
    bench.assert_finished();
}

#[test]
fn a_simplex_call_has_one_talker_at_a_time() {
    use crate::ports::media::StreamEvent::Talking;
    let mut bench = Bench::of(|config| config.simplex = true);
    let invite = bench.offer(json!({}));
    bench.peer(&with_sdp(reply(&invite, 200), ""));
    bench.told("complete_request", json!({"mode": "simplex", "tx_grant": "not_granted"}));
    assert!(bench.detects_talker);
    for (step, outcome) in [
        ("normal", Some(("tx_response", "granted"))),
        ("ceased", Some(("tx_request", "ceased"))),
        ("speech", Some(("tx_request", "granted_to_other"))),
        ("high", Some(("tx_response", "queued"))),
        ("pause", Some(("tx_request", "granted"))),
        ("speech", None),
        ("ceased", Some(("tx_request", "granted_to_other"))),
        ("emergency", Some(("tx_response", "granted"))),
        ("ceased", Some(("tx_request", "granted_to_other"))),
        ("normal", Some(("tx_response", "queued"))),
        ("ceased", None),
        ("pause", Some(("tx_request", "ceased"))),
    ] {
        let tx = |condition, priority| json!({"condition": condition, "priority": priority});
        match step {
            "speech" | "pause" => {
                let event = Talking(step == "speech");
                bench.core.handle_speech(bench.now, &"g1".parse().unwrap(), event);
                bench.collect();
            }
            "ceased" => bench.gateway("g1", "tx_indication", tx("ceased", "normal")),
            priority => bench.gateway("g1", "tx_indication", tx("request", priority)),
        }
        if let Some((primitive, status)) = outcome {
            bench.told(primitive, json!({"tx_status": status}));
        }
        assert!(bench.told.is_empty(), "{step}");
    }
}

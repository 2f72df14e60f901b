//! Calls with a carrier.

use super::*;

#[test]
fn a_call_from_the_carrier_names_both_parties_and_is_recorded() {
    let keys = format!("{CARRIER}\nnumbers = 'e164'");
    let mut rig = Rig::new("directory.file = 'directory.csv'", &[&keys]);
    let mut call =
        Dialog::new(0, PEER, "\"Works office\" <sip:+49405550123@carrier>", "+4930555201");
    rig.invite(&mut call, "Diversion: <sip:+49405550100@carrier>;reason=user-busy\r\n");
    let wanted = json!({
        "called_identity": "2200101", "calling_number": "0405550123", "redirected_from": "0405550100"
    });
    let name = rig.ring("duplex", wanted);
    assert_eq!(rig.message("180").body, "", "the caller's network plays the ringing tone");
    rig.core("complete_request", &name, json!({ "mode": "duplex" }));
    let ok = rig.acknowledge(&mut call);
    assert!(ok.text("P-Asserted-Identity").starts_with("\"Workshop\" <sip:+4930555201@"), "{ok:?}");

    rig.request(&mut call, "BYE", "Reason: Q.850;cause=41\r\n", "");
    rig.want("release_indication", json!({ "isdn_cause": 41 }));
    let record = rig.records.pop().unwrap();
    assert_eq!((record.line.as_deref(), record.channel), (Some("t0"), Some(1)));
    assert_eq!(record.names.phone_name.as_deref(), Some("Works office"));
    rig.assert_idle();
}

#[test]
fn a_call_to_the_carrier_has_its_numbers_and_tells_of_its_progress() {
    let mut rig = Rig::new("", &[&format!("{CARRIER}\nnumbers = 'e164'")]);
    rig.dial(OUTSIDE, json!({ "redirected_from": "030555107" }));
    let call = rig.ringing();
    assert!(call.1.uri().starts_with("sip:+49895550199@"), "{:?}", call.1);
    assert!(call.1.text("From").starts_with("<sip:+4930555105@"));
    assert!(call.1.text("Diversion").starts_with("<sip:+4930555107@"));

    rig.respond(&call, 180, &[]);
    rig.want("alerting_indication", json!({ "notification": null }));
    for _ in 0..2 {
        rig.respond(&call, 180, &[("Alert-Info", "<urn:alert:service:call-waiting>")]);
    }
    rig.want("notify_indication", json!({ "notification": "call_waiting" }));
    let history = "<sip:+49895550199@c>;index=1,<sip:+49895550100@c;cause=486>;index=1.1";
    rig.respond(&call, 181, &[("History-Info", history)]);
    rig.want("notify_indication", json!({ "notification": "forwarded", "number": "0895550100" }));
    rig.respond(&call, 200, &[("P-Asserted-Identity", "<sip:+49895550100@c>")]);
    rig.want("complete_indication", json!({ "connected_number": "0895550100" }));
    rig.core("release_request", "out", json!({ "cause": 1 }));
    assert_eq!(rig.message("BYE").text("Reason"), "Q.850;cause=16");
    rig.assert_idle();
}

#[test]
fn a_radio_without_a_number_is_named_and_a_restricted_one_is_not() {
    let mut rig = Rig::new("", &[CARRIER]);
    rig.dial(OUTSIDE, json!({ "calling_identity": "4711" }));
    assert!(rig.ringing().1.text("From").starts_with("\"Radio 4711\" <sip:30555000@"));
    rig.core("release_request", "out", json!({ "cause": 1 }));
    rig.dial(OUTSIDE, json!({ "calling_identity": "4711", "restricted": true }));
    let invite = rig.ringing().1;
    assert!(invite.text("From").contains("anonymous.invalid") && invite.lists("Privacy", "id"));
    assert!(!invite.text("P-Asserted-Identity").contains("Radio"));
}

#[test]
fn a_withheld_number_is_judged_by_the_access_lists_and_shown_to_nobody() {
    let mut rig = Rig::new("access.deny_callers = ['4066']", &[CARRIER]);
    for (number, is_denied) in [("406650123", true), (CALLER, false)] {
        let mut call =
            Dialog::new(0, PEER, "\"Night desk\" <sip:anonymous@anonymous.invalid>", DDI);
        rig.invite(&mut call, &format!("P-Asserted-Identity: <tel:{number}>\r\nPrivacy: id\r\n"));
        let shown =
            format!("{:?}{:?}{:?}", rig.primitives, rig.gateway.snapshot(rig.now), rig.records);
        assert!(!shown.contains(number) && !shown.contains("Night desk"), "{shown}");
        assert_eq!(rig.has("setup_indication"), !is_denied);
    }
    rig.message("403");
    rig.want("setup_indication", json!({ "restricted": true }));
}

#[test]
fn a_refusal_has_the_status_of_rfc_3398_and_its_cause() {
    let mut rig = Rig::new("", &[&format!("{CARRIER}\nchannels = 1\nearly_media = true")]);
    let refused = |rig: &mut Rig, called, status, cause| {
        rig.invite(&mut Dialog::from_caller(called), "");
        if rig.has("setup_indication") {
            let name = rig.ring("duplex", json!({}));
            rig.core("release_request", &name, json!({ "cause": 2 }));
        }
        assert_eq!(rig.message(status).text("Reason"), format!("Q.850;cause={cause}"));
    };
    refused(&mut rig, DDI, "486", 17);
    refused(&mut rig, "30999999", "404", 1);
    refused(&mut rig, "305551", "484", 28);
    let (mut call, _) = rig.active("duplex");
    refused(&mut rig, DDI, "503", 34);
    rig.gateway.drain("t0", true).unwrap();
    assert!(!rig.has("release_indication"), "a draining line keeps its call");
    rig.request(&mut call, "BYE", "", "");
    refused(&mut rig, DDI, "503", 34);
    rig.assert_idle();
}

#[test]
fn calls_that_find_the_line_full_are_recorded_up_to_a_limit() {
    for keys in ["", "early_media = true"] {
        let mut rig = Rig::new("", &[&format!("{CARRIER}\nchannels = 1\n{keys}")]);
        let (mut call, _) = rig.active("duplex");
        for (pause_ms, recorded) in [(0, 100), (3000, 103)] {
            rig.wait(pause_ms);
            for _ in 0..150 {
                rig.messages.clear();
                rig.invite(&mut Dialog::from_caller(DDI), "");
                assert_eq!(rig.message("503").text("Reason"), "Q.850;cause=34");
            }
            assert_eq!(rig.records.len(), recorded);
        }
        let CallRecord { refusal, line, channel, number, dialled, .. } = &rig.records[0];
        assert_eq!(refusal.as_deref(), Some("no channel is free"));
        assert_eq!((line.as_deref(), *channel, &**dialled), (Some("t0"), None, DDI));
        assert_eq!(number.as_ref().unwrap().as_str(), CALLER);
        assert!(rig.primitives.is_empty() && rig.gateway.snapshot(rig.now).lines[0].busy == [1]);
        rig.request(&mut call, "BYE", "", "");
        rig.assert_idle();
    }
}

#[test]
fn the_next_line_is_tried_only_if_the_line_is_at_fault() {
    for (status, is_tried) in
        [(Some(503), true), (Some(500), true), (None, true), (Some(486), false)]
    {
        let mut rig = Rig::new("", &[CARRIER, CARRIER]);
        rig.dial(OUTSIDE, json!({}));
        let first = rig.ringing();
        match status {
            Some(status) => rig.respond(&first, status, &[]),
            None => rig.wait(8100),
        }
        rig.messages.retain(|&(line, ..)| line == 1);
        assert_eq!((first.0.line, rig.has("release_indication")), (0, !is_tried), "{status:?}");
        if is_tried {
            let second = rig.ringing();
            rig.respond(&second, 200, &[]);
            rig.want("complete_indication", json!({}));
            rig.core("release_request", "out", json!({ "cause": 1 }));
        }
        rig.assert_idle();
    }
}

#[test]
fn a_silent_peer_is_down_within_15_s_and_its_calls_keep_their_floor() {
    let mut rig = Rig::new("", &[CARRIER]);
    let (mut call, _) = rig.active("simplex");
    rig.answers_options = false;
    rig.wait(15_000);
    let line = rig.gateway.snapshot(rig.now).lines.remove(0);
    assert!(!line.up && line.problem.unwrap().contains("does not answer"));
    rig.dial(OUTSIDE, json!({}));
    rig.want("release_indication", json!({ "call": "out", "isdn_cause": 38 }));
    for key in "*759".chars() {
        rig.key(&mut call, key);
    }
    rig.want("tx_indication", json!({ "condition": "request" }));
}

#[test]
fn hold_passes_both_ways() {
    let mut rig = Rig::new("", &[CARRIER]);
    let (mut call, name) = rig.active("duplex");
    for (notification, direction) in [("held", "a=sendonly\r\n"), ("retrieved", "a=sendrecv\r\n")] {
        let sdp = call.sdp(direction);
        rig.request(&mut call, "INVITE", "", &sdp);
        rig.acknowledge(&mut call);
        rig.want("notify_indication", json!({ "notification": notification }));
    }
    for (notification, direction) in [("held", "a=sendonly"), ("retrieved", "a=sendrecv")] {
        rig.core("notify_request", &name, json!({ "notification": notification }));
        let reinvite = rig.message("INVITE");
        assert!(reinvite.body.contains(direction));
        rig.respond(&(call.clone(), reinvite), 200, &[]);
    }
    assert!(!rig.has("notify_indication"));
}

#[test]
fn a_caller_is_told_that_the_call_waits_or_is_forwarded() {
    let mut rig = Rig::new("", &[CARRIER]);
    let mut call = Dialog::from_caller(DDI);
    rig.invite(&mut call, "");
    let name = rig.ring("duplex", json!({}));
    assert_eq!(rig.message("180").get("Alert-Info"), None);
    rig.core("notify_request", &name, json!({ "notification": "call_waiting" }));
    assert!(rig.message("180").text("Alert-Info").contains("call-waiting"));
    rig.core("notify_request", &name, json!({ "notification": "forwarded", "number": "30555107" }));
    assert!(rig.message("181").text("History-Info").contains("sip:30555107@"));
    rig.core("complete_request", &name, json!({ "mode": "duplex" }));
    let connected = rig.acknowledge(&mut call);
    assert!(!connected.text("P-Asserted-Identity").contains(DDI), "another radio has answered");
}

#[test]
fn a_carrier_may_not_transfer_a_call_unless_it_is_allowed_to() {
    for (keys, status) in [("", "501"), ("transfers = true", "202")] {
        let mut rig = Rig::new("", &[&format!("{CARRIER}\n{keys}")]);
        let (mut call, _) = rig.active("duplex");
        rig.request(&mut call, "REFER", "Refer-To: <sip:0895550199@carrier>\r\n", "");
        rig.message(status);
        assert_eq!(rig.find("INVITE").is_some(), status == "202");
    }
}

#[test]
fn a_stop_clears_the_calls_and_takes_the_registration_back() {
    let keys =
        format!("{CARRIER}\nregister = true\nlogin = {{ username = 'site', password = 'x' }}");
    let mut rig = Rig::new("", &[&keys]);
    assert!(!rig.gateway.snapshot(rig.now).lines[0].up);
    let (line, at, register) = rig.take("REGISTER");
    rig.deliver(line, at, register.response(200, "far").with("Expires", 300));
    assert!(rig.gateway.snapshot(rig.now).lines[0].up);
    rig.active("duplex");
    rig.gateway.shut_down(rig.now);
    rig.settle();
    assert_eq!(rig.message("BYE").text("Reason"), "Q.850;cause=41");
    let last = rig.message("REGISTER");
    assert!(last.number("Expires") == Some(0) && !rig.gateway.is_idle());
    rig.deliver(line, at, last.response(200, "far"));
    assert!(rig.gateway.is_idle());
}

//! Diversion, transfer and conferences, told both ways.

use super::*;

#[test]
fn the_gateway_is_told_that_a_radio_forwarded_the_call() {
    let history = |value| invite().with("History-Info", value);
    let plain = "<sip:301@x>;index=1,<sip:302@x;cause=302>;index=1.1";
    for (invite, forwarded, from) in [
        (invite(), false, None),
        (invite().with("Diversion", "<sip:301@x>;privacy=\"off\", <sip:300@x>"), true, Some("301")),
        (invite().with("Diversion", "<sip:301@x>;privacy=full"), true, None),
        (invite().with("Diversion", "<sip:T1106@x>"), true, None),
        (history(plain), true, Some("301")),
        (history(plain).with("Privacy", "history"), true, None),
        (history("<sip:301@x?Privacy=history>;index=1,<sip:302@x>;index=1.1;mp=1"), true, None),
        (
            history("<tel:301>;index=1,<sip:9@x>;index=1.1;rc=1,<sip:302@x>;index=1.2;mp=1"),
            true,
            Some("301"),
        ),
        (history("<sip:301@x>;index=1,<sip:301@y>;index=1.1;rc=1"), false, None),
        (history("<sip:0800@x>;index=1,<sip:302@x;cause=380>;index=1.1;mp=1"), false, None),
    ] {
        let mut bench = Bench::new();
        bench.ask(&invite, 100);
        bench.told("setup_request", json!({"forwarded": forwarded, "redirected_from": from}));
    }
}

#[test]
fn the_peer_is_told_that_the_isdn_diverted_a_call_to_a_radio() {
    let to = "<sip:T1105@192.0.2.2:5062;cause=404>;index=1.1;mp=1";
    let invite = Bench::new().offer(json!({"redirected_from": "777"}));
    assert_eq!(invite.text("Diversion"), "<sip:777@192.0.2.1:5060>;reason=unknown;privacy=off");
    assert_eq!(invite.text("History-Info"), format!("<sip:777@192.0.2.1:5060>;index=1,{to}"));
    assert_eq!(Bench::new().offer(json!({})).get("Diversion"), None);

    let mut bench = Bench::new();
    let primitives = json!([
        {"call": "g1", "primitive": "setup_indication", "called_identity": "1105", "rtp": GATEWAY_RTP},
        {"call": "g1", "primitive": "notify_indication", "notification": "forwarded"},
    ]);
    bench.core.handle_indications(bench.now, serde_json::from_value(primitives).unwrap());
    bench.collect();
    let hidden = "<sip:anonymous@anonymous.invalid>;reason=unknown;privacy=full";
    assert_eq!(bench.request("INVITE").text("Diversion"), hidden);
}

#[test]
fn the_peer_is_told_where_its_call_was_diverted_to() {
    let mut bench = Bench::new();
    bench.dial(&invite());
    bench.gateway("s1", "notify_indication", json!({"notification": "forwarded", "number": "42"}));
    let history =
        "<sip:895550199@192.0.2.1:5060>;index=1,<sip:42@192.0.2.1:5060;cause=404>;index=1.1;mp=1";
    assert_eq!(bench.response(181).text("History-Info"), history);
    bench.gateway("s1", "alerting_indication", json!({"number": "1", "notification": "forwarded"}));
    assert!(bench.response(181).text("History-Info").contains("anonymous.invalid;cause=404"));
    bench.response(180);
}

#[test]
fn the_gateway_is_told_once_of_each_diversion_in_the_core() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({"redirected_from": "777"}));
    // Our own entries, which come back, are no news.
    bench.peer(&reply(&invite, 183).with("History-Info", invite.text("History-Info")));
    bench.assert_quiet();
    let history = "<sip:T1105@x>;index=1,<sip:30555106@x;cause=486>;index=1.1;mp=1";
    for status in [183, 181, 180] {
        bench.peer(&reply(&invite, status).with("History-Info", history));
    }
    bench.told("notify_request", json!({"notification": "forwarded", "number": "30555106"}));
    bench.told("alerting_request", json!({"notification": null}));
    bench.assert_quiet();
}

#[test]
fn a_conference_and_a_transfer_are_told_to_the_peer_by_a_reinvite() {
    let mut bench = Bench::new();
    bench.connect(&invite());
    bench.notify("s1", "multiparty");
    let reinvite = bench.request("INVITE");
    assert!(reinvite.text("Contact").ends_with(">;isfocus"));
    bench.peer(&with_sdp(reply(&reinvite, 200), ""));
    bench.request("ACK");
    bench.notify("s1", "multiparty");
    bench.assert_quiet();
    bench.gateway("s1", "notify_indication", json!({"notification": "forwarded", "number": "42"}));
    assert_eq!(bench.request("INVITE").text("P-Asserted-Identity"), "<sip:42@192.0.2.1:5060>");
}

#[test]
fn a_peer_that_is_a_conference_focus_is_told_to_the_gateway_once() {
    let focus = |message: Message| message.replacing("Contact", "<sip:conference@x>;isfocus");
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    for sequence in [2, 3] {
        bench.ask(&focus(within(&ok, "UPDATE", sequence)), 200);
    }
    bench.told("notify_request", json!({"notification": "multiparty"}));
    bench.assert_quiet();

    let mut bench = Bench::new();
    bench.connect(&focus(invite()));
    bench.told("notify_request", json!({"notification": "multiparty"}));

    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    bench.peer(&focus(with_sdp(reply(&invite, 200), "")));
    bench.told("complete_request", json!({}));
    bench.told("notify_request", json!({"notification": "multiparty"}));
}

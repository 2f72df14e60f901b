//! Calls that are up: hold, digits and session timers.

use super::*;

fn direction(message: &Message) -> &str {
    message.body.lines().last().unwrap()
}

fn version(message: &Message) -> u32 {
    message.body.split(' ').nth(2).unwrap().parse().unwrap()
}

impl Bench {
    /// Accepts our re-INVITE, and returns it.
    #[track_caller]
    fn accept_reinvite(&mut self, attribute: &str, expires: Option<&str>) -> Message {
        let invite = self.request("INVITE");
        self.peer(&with_sdp(reply(&invite, 200).with_all("Session-Expires", expires), attribute));
        assert_eq!(self.request("ACK").sequence(), invite.sequence());
        invite
    }
}

#[test]
fn the_peer_holds_in_any_of_three_ways() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    let ways = [
        (sdp("8", "a=sendonly"), "a=recvonly"),
        (sdp("8", "a=inactive"), "a=inactive"),
        (sdp("8", "").replace("192.0.2.2", "0.0.0.0"), "a=recvonly"),
    ];
    for ((offer, answer), sequence) in ways.into_iter().zip([2, 4, 6]) {
        let hold = within(&ok, "INVITE", sequence).with_body("application/sdp", offer);
        assert_eq!(direction(&bench.ask(&hold, 200)), answer);
        bench.peer(&within(&ok, "ACK", sequence));
        bench.told("notify_request", json!({"notification": "held"}));
        assert!(!bench.route.unwrap().receives);

        let retrieve = with_sdp(within(&ok, "UPDATE", sequence + 1), "");
        assert_eq!(direction(&bench.ask(&retrieve, 200)), "a=sendrecv");
        bench.told("notify_request", json!({"notification": "retrieved"}));
        assert!(bench.route.unwrap().receives);
    }
    bench.wait(60.0);
    bench.assert_quiet();
}

#[test]
fn the_telephone_holds_and_retrieves_with_one_reinvite_at_a_time() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    bench.notify("s1", "held");
    bench.notify("s1", "retrieved");
    assert_eq!(bench.sent.len(), 1);
    let hold = bench.accept_reinvite("a=inactive", None);
    let retrieve = bench.accept_reinvite("", None);
    assert_eq!([direction(&hold), direction(&retrieve)], ["a=sendonly", "a=sendrecv"]);
    assert_eq!([version(&ok), version(&hold), version(&retrieve)], [1, 2, 3]);
    assert!(bench.route.unwrap().receives);
    bench.assert_quiet();
}

#[test]
fn reinvites_that_cross_are_both_refused_and_ours_comes_again() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    bench.notify("s1", "held");
    let ours = bench.request("INVITE");
    bench.ask(&with_sdp(within(&ok, "INVITE", 2), "a=sendonly"), 491);
    bench.peer(&within(&ok, "ACK", 2));
    bench.peer(&reply(&ours, 491));
    bench.request("ACK");
    bench.assert_quiet();
    bench.wait(2.0);
    let again = bench.request("INVITE");
    assert_eq!((direction(&again), again.sequence()), ("a=sendonly", ours.sequence() + 1));
}

#[test]
fn a_bad_or_old_request_leaves_the_call_as_it_was() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    let route = bench.route;
    bench.ask(&within(&ok, "INVITE", 5).with_body("application/sdp", sdp("18", "")), 488);
    bench.ask(&with_sdp(within(&ok, "INVITE", 4), "a=inactive"), 500);
    bench.ask(&within(&ok, "REFER", 6), 501);
    bench.ask(&within(&ok, "BYE", 7).replacing("To", "<sip:a@b>;tag=guess"), 481);
    bench.ask(&with_sdp(request("INVITE", "1", 8), ""), 482);
    bench.assert_quiet();
    assert_eq!(bench.route, route);
}

#[test]
fn digits_go_as_events_or_else_by_info_in_order() {
    let mut bench = Bench::new();
    bench.connect(&invite());
    bench.gateway("s1", "dtmf_indication", json!({"digits": "1#"}));
    assert_eq!(bench.digits, "1#");
    bench.assert_quiet();

    let mut bench = Bench::new();
    bench.connect(&request("INVITE", "1", 1).with_body("application/sdp", sdp("8", "")));
    bench.gateway("s1", "dtmf_indication", json!({"digits": "1#"}));
    for digit in ['1', '#'] {
        let info = bench.request("INFO");
        assert!(info.body.starts_with(&format!("Signal={digit}\r\n")));
        bench.assert_quiet();
        bench.peer(&reply(&info, 200));
    }
    bench.assert_quiet();
}

#[test]
fn a_digit_by_info_is_played_once() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    let infos = [
        ("application/dtmf-relay", "Signal= 5\r\nDuration=160", "5"),
        ("application/dtmf-relay", "Duration=160\nsignal=11", "#"),
        ("application/dtmf", "a", "A"),
    ];
    for ((media_type, body, digit), sequence) in infos.into_iter().zip(2..) {
        let info = within(&ok, "INFO", sequence).with_body(media_type, body.to_owned());
        bench.ask(&info, 200);
        bench.ask(&info, 200);
        bench.told("dtmf_request", json!({"digits": digit}));
    }
    bench.ask(&within(&ok, "INFO", 8).with_body("application/dtmf", "16".to_owned()), 400);
    bench.ask(&within(&ok, "INFO", 9).with_body("text/plain", "1".to_owned()), 415);
    bench.assert_quiet();
}

#[test]
fn a_session_that_the_peer_stops_refreshing_is_cleared() {
    let timed = |request: Message| request.with("k", "timer").with("x", "120;refresher=uac");
    let mut bench = Bench::new();
    let ok = bench.connect(&timed(invite()));
    assert_eq!((ok.text("Session-Expires"), ok.text("Require")), ("120;refresher=uac", "timer"));
    bench.wait(60.0);
    assert!(bench.ask(&timed(within(&ok, "UPDATE", 2)), 200).body.is_empty());
    bench.wait(87.9);
    bench.assert_quiet();
    bench.wait(0.1);
    assert_eq!(bench.request("BYE").text("Reason"), "Q.850;cause=102");
    bench.told("release_request", json!({"cause": 13}));
}

#[test]
fn we_refresh_at_half_time_until_the_peer_has_lost_the_call() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite().with("Supported", "timer").with("Session-Expires", 100));
    assert_eq!(ok.text("Session-Expires"), "100;refresher=uas");
    for _ in 0..3 {
        bench.wait(49.9);
        bench.assert_quiet();
        bench.wait(0.1);
        let refresh = bench.accept_reinvite("", Some("100;refresher=uac"));
        assert_eq!(refresh.text("Session-Expires"), "100;refresher=uac");
        assert!(refresh.body.contains("a=sendrecv"));
    }
    bench.wait(50.0);
    let refresh = bench.request("INVITE");
    bench.peer(&reply(&refresh, 481));
    bench.told("release_request", json!({}));
}

#[test]
fn a_peer_that_wants_a_longer_session_gets_it_three_times() {
    let mut bench = Bench::new();
    let first = bench.offer(json!({}));
    assert_eq!(first.text("Session-Expires"), "600");
    bench.peer(&reply(&first, 422).with("Min-SE", 1800));
    bench.request("ACK");
    let second = bench.request("INVITE");
    assert_eq!([second.text("Session-Expires"), second.text("Min-SE")], ["1800"; 2]);
    assert_eq!((second.sequence(), &second.body), (2, &first.body));
    assert_ne!(second.text("Via"), first.text("Via"));
    let mut last = second;
    for least in [3600, 4000] {
        bench.peer(&reply(&last, 422).with("Min-SE", least));
        bench.request("ACK");
        last = bench.request("INVITE");
        assert_eq!(last.number("Session-Expires"), Some(least));
    }
    bench.peer(&reply(&last, 422).with("Min-SE", 5000));
    bench.request("ACK");
    bench.told("release_request", json!({}));
    bench.assert_finished();
}

#[test]
fn a_hold_that_our_answer_has_taken_back_is_offered_again() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    bench.notify("s1", "held");
    bench.accept_reinvite("a=recvonly", None);
    bench.notify("s1", "retrieved");
    let retrieve = bench.request("INVITE");
    bench.peer(&reply(&retrieve, 491));
    bench.request("ACK");
    assert_eq!(direction(&bench.ask(&with_sdp(within(&ok, "UPDATE", 2), ""), 200)), "a=sendrecv");
    bench.notify("s1", "held");
    bench.wait(2.0);
    assert_eq!(direction(&bench.request("INVITE")), "a=sendonly");
}

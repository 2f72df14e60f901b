//! What each side is told of the other side's forwarding, conferences and waiting calls.

use super::*;

const FORWARDED: &str = "the call is forwarded";

impl Bench {
    fn notify(&mut self, call: &str, notification: &str) {
        self.indicate(call, "notify_indication", json!({"notification": notification}));
    }

    fn times_shown(&mut self, ssi: u32, text: &str) -> usize {
        self.shown(ssi).iter().filter(|shown| *shown == text).count()
    }
}

#[test]
fn a_call_forwarded_to_a_telephone_says_so_and_shows_its_own_caller() {
    let mut bench = Bench::new(r#"radio = [{ ssi = 1, forward_always = "tel:7" }, { ssi = 2 }]"#);
    bench.phone_calls("g1", 1);
    bench.phone_calls_with("g2", 1, json!({"restricted": true}));
    bench.act(2, Action::Dial(dial("1")));
    bench.sent.retain(|sent| sent["primitive"] == "setup_request");
    bench.expect(&[
        "c1 setup_request forwarded=true redirected_from=- calling_number=551 restricted=false",
        "c2 setup_request forwarded=true calling_number=- restricted=true",
        "c3 setup_request forwarded=true calling_identity=2 calling_number=- restricted=false",
    ]);
}

#[test]
fn the_called_radio_is_told_once_that_the_isdn_diverted_the_call() {
    let diversions: [fn(&mut Bench, u32); 2] = [
        |bench, called| bench.phone_calls_with("g2", called, json!({"redirected_from": "44"})),
        |bench, called| {
            bench.phone_calls("g2", called);
            bench.notify("g2", "forwarded");
        },
    ];
    // Telephone g1 calls `first`. The diverted call rings, waits, queues, or joins a group's call.
    let cases = [(0, 3, 1), (0, 1, 1), (1, 3, 1), (0, 3, 90), (0, 90, 90), (1, 3, 90)];
    for divert in diversions {
        for (channels, first, called) in cases {
            let mut bench = Bench::with(&format!("channels = {channels}"));
            bench.phone_calls("g1", first);
            divert(&mut bench, called);
            bench.phone_hangs_up("g1");
            assert_eq!(bench.times_shown(1, FORWARDED), 1, "{channels} {first} {called}");
            assert_eq!(bench.times_shown(3, FORWARDED), 0);
        }
    }
}

#[test]
fn radios_are_told_of_a_conference() {
    for called in [1, 90] {
        let mut bench = Bench::with("");
        bench.phone_calls("g1", called);
        bench.notify("g1", "multiparty");
        assert_eq!(bench.times_shown(1, "is in a conference"), 1);
    }
}

#[test]
fn a_waiting_notice_from_the_isdn_reaches_a_calling_radio_but_not_a_group() {
    for (called, times) in [("tel:701", 2), ("91", 0)] {
        let mut bench = Bench::with("");
        bench.act(1, Action::Dial(dial(called)));
        let alerting = json!({"number": "701", "notification": "call_waiting"});
        bench.indicate("c1", "alerting_indication", alerting);
        bench.notify("c1", "call_waiting");
        assert_eq!(bench.times_shown(1, "the call is waiting"), times);
        assert_eq!(bench.times_shown(2, "the call is waiting"), 0);
    }
}

#[test]
fn a_waiting_call_that_is_ignored_is_alerted_and_then_ends_by_its_timer() {
    let mut bench = Bench::with("waiting_ms = 200000");
    bench.connect("g1", 1);
    bench.connect("g2", 2);
    bench.phone_calls("g3", 1);
    bench.act(3, Action::Dial(dial("2")));
    bench.wait(199_999);
    bench.expect(&["g3 setup_response", "g3 alerting_request notification=call_waiting"]);
    assert_eq!(bench.shown(3), ["calls radio 2", "the other end rings", "the call is waiting"]);
    bench.wait(1);
    bench.expect(&["g3 release_request cause=13"]);
    assert_eq!(bench.shown(3), ["call ended: expiry of timer (13)"]);
}

#[test]
fn repeated_notices_and_callers_of_a_group_are_bounded() {
    let mut bench = Bench::with("channels = 1");
    bench.connect("g0", 3);
    (1..=120).for_each(|serial| bench.phone_calls(&format!("g{serial}"), 90));
    (0..100).for_each(|_| bench.notify("g1", "forwarded"));
    bench.forget();
    bench.phone_calls("g121", 90);
    bench.expect(&["g121 release_request cause=5"]);
    bench.phone_hangs_up("g0");
    assert_eq!(bench.times_shown(1, FORWARDED), 1);
}

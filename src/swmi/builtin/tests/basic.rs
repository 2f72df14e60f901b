//! Individual calls: set-up, failure, queueing, forwarding and clearing.

use tetra::isdncc::Mode;

use super::*;

#[test]
fn without_a_fleet_any_identity_answers_after_a_second_and_is_forgotten() {
    let mut bench = Bench::new("[gateway]");
    bench.phone_calls("g1", 4711);
    bench.expect(&["g1 setup_response status=progressing mode=simplex", "g1 alerting_request"]);
    bench.wait(999);
    bench.expect(&[]);
    bench.wait(1);
    bench.expect(&[
        "g1 complete_request tx_grant=not_granted tx_permission=true connected_identity=4711",
    ]);
    bench.phone_hangs_up("g1");
    bench.expect(&[]);
    assert!(bench.core.is_idle());
    assert_eq!((bench.core.radios.len(), bench.core.next_deadline()), (0, None));
}

#[test]
fn calls_that_cannot_be_offered_get_their_cause() {
    let mut bench = Bench::with("");
    bench.connect("g1", 1);
    bench.act(1, Action::SetWaiting(false));
    for (call, ssi) in [("g2", 1), ("g3", 4), ("g4", 5), ("g5", 92)] {
        bench.phone_calls(call, ssi);
    }
    bench.expect(&[
        "g2 release_request cause=2 completion_possible=true",
        "g3 release_request cause=3 completion_possible=false",
        "g4 release_request cause=29",
        "g5 release_request cause=6",
    ]);
    bench.act(1, Action::HangUp(None));
    bench.expect(&["g1 release_request cause=1"]);
    assert!(bench.core.is_idle());
}

#[test]
fn a_ddi_number_alone_finds_its_radio() {
    let mut bench = Bench::with("");
    let setup = json!({"called_number": "30555103", "restricted": true, "rtp": gateway("g1")});
    bench.indicate("g1", "setup_indication", setup);
    bench.expect(&["g1 setup_response mode=duplex", "g1 alerting_request"]);
    bench.act(3, Action::Answer(None));
    bench.expect(&["g1 complete_request mode=duplex tx_grant=-"]);
    assert_eq!(bench.shown(3), ["rings for a telephone", "duplex call with a telephone"]);
}

#[test]
fn a_radio_calls_a_telephone_and_digits_pass_both_ways() {
    let mut bench = Bench::with("");
    bench.act(1, Action::Dial(dial("tel:030 123")));
    bench.expect(&["c1 setup_request called_numbers=[030123] calling_identity=1 tx_grant=granted"]);
    bench.indicate("c1", "alerting_indication", json!({"number": "030123"}));
    bench.phone_answers("c1", "030123");
    bench.indicate("c1", "dtmf_indication", json!({"digits": "5"}));
    bench.act(1, Action::Digits("1#a".into()));
    bench.expect(&["c1 dtmf_request digits=1#A"]);
    assert_eq!(bench.try_act(1, Action::Digits("1x".into())), Err(Refusal::Digits));
    bench.phone_hangs_up("c1");
    let shown = [
        "calls telephone 030123",
        "the other end rings",
        "simplex call with telephone 030123",
        "telephone 030123 talks",
        "receives the digits 5",
        "call ended: user requested disconnect (1)",
    ];
    assert_eq!(bench.shown(1), shown);
    assert!(bench.core.is_idle());
}

#[test]
fn a_call_that_the_gateway_cannot_act_on_ends() {
    let mut bench = Bench::with("");
    bench.act(1, Action::Dial(dial("tel:1")));
    bench.indicate("c1", "error", json!({"message": "no"}));
    bench.expect(&["c1 setup_request", "c1 release_request"]);
    assert!(bench.core.is_idle());
}

#[test]
fn a_telephone_is_told_of_a_hold_only_once_it_has_answered() {
    let mut bench = Bench::new(r#"radio = [{ ssi = 1, forward_always = "tel:112" }]"#);
    bench.phone_calls("g1", 1);
    bench.forget();
    bench.indicate("g1", "notify_indication", json!({"notification": "held"}));
    bench.expect(&[]);
    bench.phone_answers("c1", "112");
    bench.forget();
    bench.indicate("g1", "notify_indication", json!({"notification": "retrieved"}));
    bench.expect(&["c1 notify_request notification=retrieved"]);
}

#[test]
fn radios_call_each_other_in_the_mode_that_both_can_use() {
    let mut bench = Bench::with("");
    bench.act(3, Action::Dial(dial("1")));
    assert_eq!(bench.try_act(3, Action::Dial(dial("2"))), Err(Refusal::Engaged));
    bench.act(1, Action::Answer(None));
    assert_eq!(bench.calls(3)[0].mode, Mode::Simplex);
    bench.act(1, Action::HangUp(None));

    bench.act(1, Action::Dial(dial("1")));
    assert_eq!(bench.shown(1).last().unwrap(), "call ended: called party busy (2)");
    bench.act(1, Action::Dial(dial("2")));
    bench.wait(180_000);
    assert_eq!(bench.shown(1).last().unwrap(), "call ended: expiry of timer (13)");
    bench.expect(&[]);
    assert!(bench.core.is_idle());
}

#[test]
fn a_restricted_radio_is_never_shown() {
    let mut bench = Bench::new("radio = [{ ssi = 1, restricted = true }, { ssi = 2 }]");
    bench.phone_calls("g1", 1);
    bench.forget();
    bench.act(1, Action::Answer(None));
    bench.expect(&["g1 complete_request restricted=true connected_identity=-"]);
    bench.phone_hangs_up("g1");
    bench.act(1, Action::Dial(dial("2")));
    assert_eq!(bench.shown(2), ["rings for a radio"]);
    bench.act(2, Action::Reject(None));
    bench.act(1, Action::Dial(dial("tel:7")));
    bench.expect(&["c1 setup_request restricted=true"]);
}

#[test]
fn calls_queue_for_a_channel_by_priority_until_their_time_is_up() {
    let mut bench = Bench::with("channels = 1");
    bench.connect("g1", 1);
    bench.phone_calls("g2", 2);
    bench.phone_calls_with("g3", 3, json!({"priority": 5}));
    bench.expect(&["g2 setup_response status=queued", "g3 setup_response status=queued"]);
    bench.phone_hangs_up("g1");
    bench.expect(&["g3 alerting_request"]);
    bench.wait(30_000);
    bench.expect(&["g2 release_request cause=5"]);
}

#[test]
fn a_pre_emptive_call_takes_a_channel_or_a_radio() {
    let mut bench = Bench::with("channels = 1");
    bench.connect("g1", 1);
    bench.phone_calls_with("g2", 2, json!({"priority": 12}));
    bench.expect(&["g1 release_request cause=9", "g2 setup_response", "g2 alerting_request"]);

    let mut bench = Bench::new("[gateway]");
    bench.connect("g1", 7);
    bench.phone_calls_with("g2", 7, json!({"priority": 15}));
    bench.expect(&[
        "g1 release_request cause=9",
        "g2 setup_response",
        "g2 alerting_request notification=-",
    ]);
}

#[test]
fn calls_are_forwarded_for_each_reason_and_never_in_a_circle() {
    let mut bench = Bench::new(
        r#"ddi = [{ first_number = "30555101", first_ssi = 1, count = 9 }]
        radio = [
            { ssi = 1, forward_always = 2 },
            { ssi = 2, unreachable = true, forward_unreachable = 3 },
            { ssi = 3, forward_no_reply = "tel:112", no_reply_ms = 2000, forward_busy = 1 },
        ]"#,
    );
    bench.phone_calls("g1", 1);
    bench.expect(&[
        "g1 setup_response",
        "g1 notify_request notification=forwarded number=30555102",
        "g1 notify_request notification=forwarded number=30555103",
        "g1 alerting_request completion_possible=false",
    ]);
    bench.wait(2000);
    bench.expect(&[
        "g1 notify_request notification=forwarded number=112",
        "c1 setup_request called_numbers=[112] mode=duplex redirected_from=30555103",
    ]);
    bench.phone_answers("c1", "112");
    bench.expect(&["g1 complete_request mode=duplex"]);
    bench.phone_hangs_up("c1");
    bench.expect(&["g1 release_request cause=1"]);

    bench.phone_calls("g2", 1);
    bench.forget();
    bench.act(3, Action::RefuseAsBusy(None));
    bench.expect(&["g2 notify_request number=30555101", "g2 release_request"]);
    assert!(bench.core.is_idle());
}

#[test]
fn refusals_say_what_is_wrong() {
    let mut bench = Bench::new(r#"radio = [{ ssi = 1, answer = "never" }]"#);
    let mut refusal = |ssi, action| bench.try_act(ssi, action).unwrap_err().to_string();
    assert_eq!(refusal(2, PUSH), "there is no radio 2");
    assert_eq!(refusal(1, Action::Answer(None)), "there is no ringing or waiting call");
    assert_eq!(refusal(1, Action::Retrieve(None)), "there is no held call");
    bench.phone_calls("g1", 1);
    assert_eq!(bench.try_act(1, Action::Answer(None)), Err(Refusal::NeverAnswers));
}

#[test]
fn a_wrong_fleet_is_refused_with_its_place() {
    for (text, cause) in [
        ("[[radio]]\nssi = 1\n[[group]]\nssi = 1", "another radio or group has the SSI 1"),
        ("[[radio]]\nssi = 1\n\nforward_busy = \"0301234\"", "begins with \"tel:\""),
        ("[[radio]]\nssi = 1\n\nforward_always = 1", "to itself"),
        ("[[radio]]\nssi = 1\n\nmax_held = 8", "from 0 to 7"),
        ("[[group]]\nssi = 1\n\nradios = [2]", "no [[radio]] has the SSI 2"),
        ("[[group]]\nssi = 1\n\nphones = [\"7 1\", \"71\"]", "named twice"),
    ] {
        let error = format!("{:#}", config(text).unwrap_err());
        assert!(error.contains(cause) && error.contains("test.toml, line 4"), "{error}");
    }
}

#[test]
fn the_example_configuration_takes_a_call() {
    let mut bench = Bench::new(include_str!("../../../../config/builtin.toml"));
    bench.phone_calls("g1", 1100);
    bench.wait(17_000);
    assert_eq!(bench.states(1101), [RadioCallState::Active]);
}

//! Call Hold and Call Waiting.

use tetra::hold::InvocationFailure;

use super::*;

const TAKE: Action = Action::TakeWaiting(None, OtherCall::Hold);

impl Bench {
    fn pdus(&mut self) -> Vec<&'static str> {
        let name = |observation| match observation {
            Observation::HoldPdu { pdu, .. } => Some(pdu.name()),
            Observation::Radio { .. } => None,
        };
        self.seen.drain(..).filter_map(name).collect()
    }

    /// Radio 1 holds `g1`, talks to `g2`, and has `g3` waiting.
    fn with_three_calls() -> Self {
        let mut bench = Self::with("");
        bench.connect("g1", 1);
        bench.phone_calls("g2", 1);
        bench.act(1, TAKE);
        bench.phone_calls("g3", 1);
        bench.forget();
        bench
    }
}

#[test]
fn a_call_is_held_and_retrieved_by_pdus() {
    let mut bench = Bench::with("");
    bench.connect("g1", 1);
    bench.phone_asks("g1", "normal");
    bench.forget();
    bench.act(1, Action::Hold);
    let first = serde_json::to_value(&bench.seen[0]).unwrap();
    assert_eq!(
        first,
        json!({"radio": "1", "hold": "from_radio", "pdu": "invoke", "bits": "001100001110"})
    );
    bench.phone_asks("g1", "emergency");
    bench.expect(&[
        "g1 notify_request notification=held",
        "g1 tx_request tx_status=ceased",
        "g1 tx_response tx_status=not_granted",
    ]);
    bench.act(1, Action::InterrogateHold);
    assert!(bench.seen.last().unwrap().to_string().ends_with("calls on hold: 1"));
    bench.act(1, Action::Retrieve(None));
    bench.phone_asks("g1", "normal");
    bench.expect(&["g1 notify_request notification=retrieved", "g1 tx_response tx_status=granted"]);
    let pdus =
        ["INVOKE", "INVOKE ACK", "INTERROGATE", "INTERROGATE ACK", "RETRIEVE", "RETRIEVE ACK"];
    assert_eq!(bench.pdus(), pdus);
}

#[test]
fn both_parties_hold_independently() {
    let mut bench = Bench::with("");
    bench.act(1, Action::Dial(dial("2")));
    bench.act(2, Action::Answer(None));
    bench.act(1, Action::Hold);
    assert_eq!(bench.shown(2).last().unwrap(), "is put on hold");
    bench.act(2, Action::Hold);
    bench.act(1, Action::Retrieve(None));
    assert_eq!(bench.try_act(1, PUSH), Err(Refusal::OnHold));
    bench.act(1, Action::HangUp(None));
    assert!(bench.core.is_idle());
}

#[test]
fn a_telephones_hold_reaches_a_radio_but_not_a_group() {
    let mut bench = Bench::with("");
    bench.connect("g1", 3);
    bench.phone_calls("g2", 90);
    bench.forget();
    for call in ["g1", "g2"] {
        bench.indicate(call, "notify_indication", json!({"notification": "held"}));
    }
    assert_eq!((bench.shown(3), bench.shown(1)), (vec!["is put on hold".into()], vec![]));
    assert!(bench.calls(3)[0].on_hold);
    bench.indicate("g1", "notify_indication", json!({"notification": "retrieved"}));
    assert!(!bench.calls(3)[0].on_hold);
}

#[test]
fn hold_is_refused_for_each_cause() {
    let refused = |cause| Err(Refusal::NotHeld(cause));
    let mut bench = Bench::with("");
    bench.phone_calls("g1", 90);
    assert_eq!(bench.try_act(1, Action::Hold), refused(InvocationFailure::Rejected));

    let mut bench = Bench::new("radio = [{ ssi = 1, max_held = 0 }]");
    bench.connect("g1", 1);
    assert_eq!(bench.try_act(1, Action::Hold), refused(InvocationFailure::NotSubscribed));

    let mut bench = Bench::with_three_calls();
    bench.act(1, TAKE);
    bench.phone_calls("g4", 1);
    assert_eq!(bench.try_act(1, TAKE), refused(InvocationFailure::LimitReached));
    assert_eq!(
        bench.states(1),
        [
            RadioCallState::Held,
            RadioCallState::Held,
            RadioCallState::Active,
            RadioCallState::Waiting
        ]
    );
}

#[test]
fn a_held_call_gives_up_its_channel_and_is_retrieved_when_one_is_free() {
    let mut bench = Bench::with("channels = 1");
    bench.connect("g1", 1);
    bench.act(1, Action::Hold);
    bench.connect("g2", 2);
    bench.act(1, Action::Retrieve(None));
    assert_eq!(bench.shown(1).last().unwrap(), "retrieval failed: congestion");
    bench.phone_hangs_up("g2");
    bench.wait(5000);
    bench.expect(&["g1 notify_request notification=retrieved"]);
}

#[test]
fn held_and_waiting_calls_follow_a_radio_that_moves() {
    for (action, pdus) in [
        (Action::Roam { keeps_calls: true }, &["LOCATION CHANGE"][..]),
        (Action::Migrate { keeps_calls: true }, &["MIGRATION", "MIGRATION ACK", "LOCATION CHANGE"]),
    ] {
        let mut bench = Bench::with_three_calls();
        bench.act(1, action);
        assert_eq!(bench.pdus(), pdus);
        bench.wait(20_000);
        bench.act(1, Action::TakeWaiting(None, OtherCall::Clear));
        bench.phone_hangs_up("g3");
        bench.act(1, Action::Retrieve(None));
        bench.expect(&[
            "g2 release_request cause=1",
            "g3 complete_request",
            "g1 notify_request notification=retrieved",
        ]);
    }
}

#[test]
fn a_move_that_the_network_cannot_follow_clears_them() {
    for action in [Action::Roam { keeps_calls: false }, Action::Migrate { keeps_calls: false }] {
        let mut bench = Bench::with_three_calls();
        bench.act(1, action);
        bench.expect(&["g3 release_request cause=8", "g1 release_request cause=8"]);
        assert_eq!(bench.states(1), [RadioCallState::Active]);
    }
}

#[test]
fn a_waiting_call_is_announced_limited_and_taken() {
    let mut bench = Bench::with("");
    bench.connect("g1", 1);
    bench.phone_calls("g2", 1);
    bench.phone_calls("g3", 1);
    bench.phone_calls_with("g4", 1, json!({"priority": 12}));
    assert_eq!(bench.try_act(1, Action::Answer(None)), Err(Refusal::Engaged));
    bench.act(1, TAKE);
    bench.expect(&[
        "g2 setup_response",
        "g2 alerting_request notification=call_waiting",
        "g3 release_request cause=2",
        "g4 setup_response",
        "g4 alerting_request notification=call_waiting",
        "g1 notify_request notification=held",
        "g2 complete_request",
    ]);
}

#[test]
fn a_waiting_call_ends_in_each_way_and_disturbs_no_other() {
    let check = |end: fn(&mut Bench), sent: &[&str]| {
        let mut bench = Bench::with_three_calls();
        end(&mut bench);
        bench.expect(sent);
        assert_eq!(bench.states(1), [RadioCallState::Held, RadioCallState::Active]);
        bench.act(1, Action::InterrogateWaiting);
        assert_eq!(bench.shown(1).last().unwrap(), "Call Waiting is on, with 0 of 1 calls");
    };
    check(
        |b| b.act(1, Action::Reject(None)),
        &["g3 release_request cause=11 completion_possible=false"],
    );
    check(
        |b| b.act(1, Action::RefuseAsBusy(None)),
        &["g3 release_request cause=2 completion_possible=true"],
    );
    check(|b| b.wait(30_000), &["g3 release_request cause=13"]);
    check(|b| b.phone_hangs_up("g3"), &[]);
}

#[test]
fn a_radio_leaves_a_group_for_a_waiting_call() {
    let mut bench = Bench::with("");
    bench.phone_calls("g1", 90);
    bench.phone_calls("g2", 1);
    bench.forget();
    bench.act(1, TAKE);
    bench.expect(&["g2 complete_request"]);
    assert_eq!(bench.shown(2), ["radio 1 has left"]);
}

#[test]
fn t2_forwards_on_no_reply_and_a_free_radio_answers_by_itself() {
    let mut bench = Bench::new(
        r#"radio = [{ ssi = 1, forward_no_reply = 2, no_reply_ms = 60000 }, { ssi = 2, answer = "auto" }]"#,
    );
    bench.connect("g1", 1);
    bench.connect("g2", 2);
    bench.phone_calls("g3", 1);
    bench.forget();
    bench.wait(35_000);
    bench.expect(&[
        "g3 notify_request notification=forwarded",
        "g3 alerting_request notification=call_waiting",
    ]);
    bench.phone_hangs_up("g2");
    bench.wait(1000);
    bench.expect(&["g3 complete_request connected_identity=2"]);
}

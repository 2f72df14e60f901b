//! Group calls.

use super::*;

#[test]
fn a_telephone_calls_a_group_and_its_other_telephones() {
    let mut bench = Bench::with("");
    let setup = json!({"called_identity": "91", "calling_number": "702", "rtp": gateway("g1")});
    bench.indicate("g1", "setup_indication", setup);
    bench.expect(&[
        "g1 setup_response group=true mode=simplex",
        "g1 complete_request tx_grant=granted connected_identity=91",
        "c1 setup_request called_numbers=[701,703] group=true tx_grant=granted_to_other",
    ]);
    let shown = ["simplex call with group 91", "telephone 702 talks", "telephone 702 has joined"];
    assert_eq!(bench.shown(2), shown);

    bench.phone_ceases("g1");
    bench.phone_answers("c1", "703");
    bench.expect(&["c1 tx_request tx_status=ceased number=703"]);
    bench.phone_hangs_up("g1");
    assert_eq!(bench.states(1), [RadioCallState::Active]);
    bench.indicate("c1", "release_indication", json!({"cause": 1, "number": "703"}));
    bench.expect(&["c1 release_request"]);
    assert!(bench.core.is_idle());
}

#[test]
fn telephones_that_share_a_leg_are_told_apart() {
    let mut bench = Bench::with("");
    bench.act(1, Action::Dial(dial("91")));
    bench.expect(&["c1 setup_request called_numbers=[701,702,703] tx_grant=not_granted"]);
    bench.phone_answers("c1", "701");
    bench.phone_answers("c1", "702");
    bench.indicate("c1", "complete_indication", json!({"number": "703", "restricted": true}));
    bench.indicate(
        "c1",
        "tx_indication",
        json!({"condition": "request", "priority": "normal", "number": "701"}),
    );
    bench.phone_asks("c1", "normal");
    bench.expect(&[
        "c1 tx_response tx_status=granted number=701",
        "c1 tx_request tx_status=granted_to_other number=702",
        "c1 tx_request tx_status=granted_to_other number=703",
        "c1 tx_response tx_status=queued number=-",
    ]);
    bench.indicate("c1", "release_indication", json!({"cause": 1, "number": "701"}));
    bench.expect(&[
        "c1 tx_request tx_status=granted number=703",
        "c1 tx_request tx_status=granted_to_other number=702",
    ]);
    assert_eq!(bench.floor(2), FloorView::Other(Party::Phone(None)));
    assert!(!bench.shown(2).concat().contains("703"));

    for number in ["703", "702"] {
        bench.indicate("c1", "release_indication", json!({"cause": 1, "number": number}));
    }
    assert_eq!((bench.floor(2), bench.calls(2)[0].members.len()), (FloorView::Free, 1));
    bench.forget();
    bench.act(1, Action::HangUp(None));
    bench.expect(&[]);
    assert!(bench.core.is_idle());
}

#[test]
fn busy_radios_stay_out_and_others_come_and_go() {
    let mut bench = Bench::with("");
    bench.connect("g1", 2);
    bench.phone_calls("g2", 90);
    assert_eq!((bench.calls(1).len(), bench.calls(2).len(), bench.calls(4).len()), (1, 1, 0));
    bench.phone_hangs_up("g1");
    bench.act(2, Action::Dial(Dial { talk: Some(TxPriority::Normal), ..dial("90") }));
    assert_eq!(bench.floor(2), FloorView::Mine);
    bench.forget();
    bench.act(2, Action::HangUp(None));
    bench.expect(&["g2 tx_request tx_status=granted"]);
    assert_eq!(bench.shown(1), ["radio 2 has left", "telephone 552 talks"]);
}

#[test]
fn an_emergency_group_call_fetches_busy_radios() {
    let mut bench = Bench::with("");
    bench.connect("g1", 2);
    bench.act(1, Action::Dial(Dial { priority: 15, ..dial("90") }));
    bench.expect(&["g1 release_request cause=9"]);
    assert_eq!(bench.calls(2)[0].with, Party::Group(radio(90)));
}

#[test]
fn in_a_broadcast_only_the_caller_talks() {
    let mut bench = Bench::with("");
    bench.act(1, Action::Dial(Dial { talk: Some(TxPriority::Normal), ..dial("92") }));
    bench.phone_answers("c1", "701");
    bench.phone_asks("c1", "emergency");
    bench.act(1, Action::Release);
    bench.phone_calls("g1", 92);
    bench.expect(&[
        "c1 setup_request tx_permission=false tx_grant=granted_to_other",
        "c1 tx_response tx_status=not_granted tx_permission=false",
        "c1 tx_request tx_status=ceased tx_permission=false",
        "g1 setup_response",
        "g1 complete_request tx_permission=false tx_grant=not_granted",
    ]);
    assert_eq!(bench.try_act(2, PUSH), Err(Refusal::NotPermitted));
}

#[test]
fn callers_of_a_queued_group_share_one_call() {
    let mut bench = Bench::with("channels = 1");
    bench.connect("g1", 3);
    bench.phone_calls("g2", 90);
    bench.phone_calls("g3", 90);
    bench.phone_hangs_up("g1");
    bench.expect(&[
        "g2 setup_response status=queued",
        "g3 setup_response status=queued",
        "g2 complete_request tx_grant=granted",
        "g3 complete_request tx_grant=granted_to_other",
    ]);
}

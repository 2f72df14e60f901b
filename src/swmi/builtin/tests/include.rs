//! Include Call.

use super::*;

fn include(number: &str) -> Action {
    Action::Include(number.parse().unwrap())
}

#[test]
fn an_included_telephone_gets_an_ordinary_call_and_shares_the_floor() {
    let mut bench = Bench::with("");
    bench.connect("g1", 1);
    bench.act(1, include("7"));
    bench.phone_answers("c1", "7");
    bench.phone_asks("c1", "normal");
    for notification in ["multiparty", "held"] {
        bench.indicate("g1", "notify_indication", json!({"notification": notification}));
    }
    bench.expect(&[
        "c1 setup_request called_numbers=[7] calling_identity=1 calling_number=- group=false \
         forwarded=false tx_grant=not_granted",
        "c1 tx_response tx_status=granted",
        "g1 tx_request tx_status=granted_to_other",
    ]);
    assert_eq!(bench.calls(1)[0].members.len(), 2);
    assert!(matches!(bench.try_act(1, Action::Hold), Err(Refusal::NotHeld(_))));

    bench.phone_hangs_up("g1");
    assert_eq!(bench.calls(1)[0].with.to_string(), "telephone 7");
    bench.act(1, Action::Hold);
    bench.phone_hangs_up("c1");
    assert!(bench.core.is_idle());
}

#[test]
fn a_telephone_that_cannot_be_included_leaves_the_call_as_it_was() {
    let mut bench = Bench::with("");
    assert_eq!(bench.try_act(1, include("7")), Err(Refusal::NoCall("connected")));
    bench.act(1, Action::Dial(dial("tel:6")));
    bench.phone_answers("c1", "6");
    bench.act(1, include("7"));
    bench.forget();
    bench.indicate("c2", "release_indication", json!({"cause": 2, "completion_possible": true}));
    assert_eq!(bench.shown(1), ["telephone 7 was not included: called party busy (2)"]);
    bench.expect(&[]);
    assert_eq!(bench.calls(1)[0].with.to_string(), "telephone 6");
}

#[test]
fn two_radios_include_at_most_five_telephones_and_either_ends_the_call() {
    let mut bench = Bench::with("");
    bench.act(1, Action::Dial(dial("2")));
    bench.act(2, Action::Answer(None));
    (1..=5).for_each(|number| bench.act(2, include(&number.to_string())));
    assert_eq!(bench.try_act(1, include("6")), Err(Refusal::TooManyIncluded));
    bench.forget();
    bench.act(2, Action::HangUp(None));
    assert!(bench.sent.iter().all(|sent| sent["primitive"] == "release_request"));
    assert!(bench.sent.len() == 5 && bench.core.is_idle());
}

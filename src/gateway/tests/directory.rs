//! The directory's numbers, short codes, names and PINs.

use dss1::q931::{CalledNumber, CallingNumber};

use super::rig::*;

fn site(more: &str) -> Rig {
    Rig::with(&format!("directory.file = 'directory.csv'\n{more}"), 1)
}

#[test]
fn a_number_is_a_radio_both_ways_and_a_short_code_is_a_telephone() {
    let mut rig = site("");
    rig.ring(Rig::from_caller("30555201"));
    rig.offered(json!({ "called_identity": "2200101" }));
    let (isdn, setup) =
        rig.dial("out", json!({ "calling_identity": "2200101", "called_numbers": ["61"] }));
    assert_eq!(setup.get::<CallingNumber>().unwrap().0.digits, "30555201");
    assert_eq!(setup.get::<CalledNumber>().unwrap().0.digits, CALLER);
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    rig.want("complete_indication", json!({ "number": "61" }));
    for call in rig.gateway.snapshot(rig.now).calls {
        let names = json!(call.names);
        assert_eq!([&names["phone_name"], &names["identity_name"]], ["On call", "Workshop"]);
    }
}

#[test]
fn a_restricted_caller_has_no_name() {
    let mut rig = site("");
    rig.ring(Setup::new(Wire::new(DDI)).with(CallingNumber(Wire::new(CALLER).restricted(true))));
    assert!(!rig.disclosed().contains("On call"));
}

#[test]
fn the_second_stage_takes_a_personal_pin_and_then_any_name_for_a_radio() {
    for (keys, identity) in [
        ("9", "9000001"),
        ("201", "2200101"),
        ("30555177", "1177"),
        ("177", "1177"),
        ("105", "105"),
        ("4711", "4711"),
    ] {
        let mut rig = site("");
        rig.ring(Rig::from_caller(OWN));
        assert_eq!(rig.background(), Some(Guidance::Pin));
        rig.key(1, &format!("070412#{keys}#"));
        let name = rig.offered(json!({ "called_identity": identity }));
        rig.gateway.clear_call(rig.now, &name, None).unwrap();
        rig.settle();
        assert_eq!(rig.records[0].names.pin_of.as_deref(), Some("On call"));
        assert!(!rig.disclosed().contains("070412"));
    }
}

#[test]
fn without_a_directory_keys_are_never_an_extension() {
    let mut rig = Rig::new();
    rig.ring(Rig::from_caller(OWN));
    rig.key(1, "177#");
    rig.offered(json!({ "called_identity": "177" }));
}

#[test]
fn a_row_can_ask_for_a_pin_on_its_direct_number() {
    let mut rig = site("access = { pin = 8642, pin_tries = 1 }");
    let isdn = rig.ring(Rig::from_caller("30555290"));
    rig.key(1, "1111#");
    rig.wait(6000);
    assert_eq!(rig.cleared(isdn), 21);
    assert_eq!(rig.records[0].refusal.as_deref(), Some("the caller did not key the right PIN"));
    rig.never("setup_indication");
    for (channel, pin) in [(1, "8642#"), (2, "070412#")] {
        rig.ring(Rig::from_caller("30555290"));
        rig.key(channel, pin);
        rig.offered(json!({ "called_identity": "9000001", "called_number": "30555290" }));
    }
}

#[test]
fn a_caller_who_keys_nothing_is_put_through_but_not_past_the_pin() {
    let mut rig = site("dialling.default_identity = 1100");
    let without_pin = rig.ring(Rig::from_caller(OWN));
    rig.ring(Rig::from_caller(OWN));
    rig.key(2, "070412#");
    rig.wait(21_000);
    rig.offered(json!({ "call": "g2", "called_identity": "1100" }));
    rig.never("setup_indication");
    assert_eq!(rig.cleared(without_pin), 102);
}

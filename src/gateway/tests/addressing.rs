//! The three ways to address a radio, types of number, and who may call what.

use dss1::q931::{
    CalledNumber, CalledSubaddress, CallingNumber, CallingSubaddress, Keypad, Progress,
    ProgressDescription, Subaddress, TypeOfNumber,
};

use super::rig::*;
use crate::gateway::{Note, Output};

fn two_stage(settings: &str, digits: &str) -> (Rig, dss1::CallId) {
    let mut rig = Rig::with(settings, 1);
    let isdn = rig.ring(Rig::from_caller(OWN));
    rig.key(1, digits);
    (rig, isdn)
}

#[test]
fn a_subaddress_names_the_radio_and_any_other_is_passed_over() {
    let mut rig = Rig::new();
    for (number, subaddress, identity) in
        [(OWN, "2345", "2345"), (DDI, "262100200000007", "262100200000007"), (DDI, "fax", "1105")]
    {
        rig.ring(Rig::from_caller(number).with(CalledSubaddress(Subaddress::nsap(subaddress))));
        rig.offered(json!({ "called_identity": identity }));
    }
}

#[test]
fn overlap_digits_are_gathered_until_they_are_a_number() {
    let mut rig = Rig::new();
    let isdn = rig.ring(Rig::from_caller("30555").overlap());
    rig.message(MessageType::SETUP_ACKNOWLEDGE);
    for digits in ["1", "42"] {
        rig.never("setup_indication");
        rig.exchange(|stack, now| {
            stack.information(now, isdn, CalledNumber(Wire::new(digits)).into())
        });
    }
    rig.offered(json!({ "called_identity": "1142" }));
}

#[test]
fn numbers_that_are_not_ours_are_refused() {
    let mut rig = Rig::new();
    for (number, cause) in [("30555200", 1), ("305551050", 1), ("3055510", 28)] {
        let isdn = rig.ring(Rig::from_caller(number));
        assert_eq!(rig.cleared(isdn), cause, "{number}");
    }
    let isdn = rig.ring(Rig::from_caller("305").overlap());
    rig.wait(15_000);
    assert_eq!(rig.cleared(isdn), 28);
    rig.assert_idle();
}

#[test]
fn two_stage_dialling_answers_gives_dial_tone_and_then_ringing() {
    let (mut rig, _) = two_stage("", "");
    let progress = rig.message(MessageType::CONNECT).get::<Progress>().unwrap();
    assert_eq!(progress.description, ProgressDescription::NOT_END_TO_END_ISDN);
    assert_eq!(rig.background(), Some(Guidance::Dial));
    rig.key(1, "4");
    assert_eq!(rig.background(), None);
    rig.key(1, "711#");
    let name = rig.offered(json!({ "called_identity": "4711", "called_number": null }));
    rig.core("alerting_request", &name, json!({}));
    assert_eq!(rig.background(), Some(Guidance::Ring));
    rig.accept(&name, "duplex");
    assert_eq!(rig.background(), None);
    assert_eq!(rig.poll_message(MessageType::CONNECT), None);
}

#[test]
fn a_full_identity_needs_no_hash_and_a_star_wipes_a_slip() {
    for (digits, identity) in
        [("262100100004711", "4711"), ("901999900000012", "901999900000012"), ("48*4711#", "4711")]
    {
        two_stage("", digits).0.offered(json!({ "called_identity": identity }));
    }
}

#[test]
fn an_isdn_telephone_may_dial_by_keypad_elements() {
    let (mut rig, isdn) = two_stage("", "");
    rig.exchange(|stack, now| stack.information(now, isdn, Keypad("4711#".into()).into()));
    rig.offered(json!({ "called_identity": "4711" }));
}

#[test]
fn a_failed_second_stage_is_told_by_a_tone_and_then_cleared() {
    for (digits, wait, tone, cause) in [
        ("", 15_000, Guidance::Congestion, 102),
        ("47", 10_000, Guidance::InvalidNumber, 28),
        ("99999999#", 0, Guidance::InvalidNumber, 28),
    ] {
        let (mut rig, isdn) = two_stage("", digits);
        rig.wait(wait);
        assert_eq!(rig.background(), Some(tone));
        rig.wait(6000);
        assert_eq!(rig.cleared(isdn), cause);
        rig.never("setup_indication");
        rig.assert_idle();
    }
}

#[test]
fn a_busy_radio_is_a_busy_tone_and_the_core_need_not_wait_for_it() {
    let (mut rig, isdn) = two_stage("", "4711#");
    let name = rig.offered(json!({}));
    rig.core("release_request", &name, json!({ "cause": 2 }));
    rig.want("release_confirm", json!({}));
    assert_eq!(rig.background(), Some(Guidance::Busy));
    rig.wait(6000);
    assert_eq!(rig.cleared(isdn), 17);
    rig.assert_idle();
}

#[test]
fn annex_e_abbreviations_and_service_codes() {
    let settings = "[dialling]\npriority_code = 77\narea_code = 78\nabbreviations = { 1 = 9001 }";
    let expected = json!({ "called_identity": "9001", "priority": 9, "area": 3 });
    two_stage(settings, "*77*9#*78*3#1#").0.offered(expected);
    for wrong in ["*77*12#", "*79*1#", "*78#"] {
        assert_eq!(
            two_stage(settings, wrong).0.background(),
            Some(Guidance::InvalidNumber),
            "{wrong}"
        );
    }
}

const PIN: &str = "[access]\npin = \"8642\"\npin_tries = 2";

#[test]
fn the_pin_comes_first_and_shows_nowhere() {
    let (mut rig, _) = two_stage(PIN, "1111#8642#");
    assert!(!rig.notes.iter().any(|note| matches!(note, Note::Digit(Some(_)))));
    assert_eq!(rig.background(), Some(Guidance::Dial));
    rig.key(1, "4711#");
    assert!(!rig.disclosed().contains("8642\""));
    rig.offered(json!({ "called_identity": "4711" }));
}

#[test]
fn wrong_pins_end_the_call() {
    let (mut rig, isdn) = two_stage(PIN, "864#262100100004711#8642#4711#");
    rig.wait(6000);
    assert_eq!(rig.cleared(isdn), 21);
    rig.never("setup_indication");
}

#[test]
fn a_subaddress_is_no_way_round_the_pin() {
    let mut rig = Rig::with(PIN, 1);
    rig.ring(Rig::from_caller(DDI).with(CalledSubaddress(Subaddress::nsap("9001"))));
    rig.never("setup_indication");
    rig.key(1, "8642#");
    rig.offered(json!({ "called_identity": "9001" }));
}

#[test]
fn callers_and_identities_pass_the_lists() {
    let settings = "[access]\nallow_callers = [\"40 555\"]\ndeny_callers = [\"405559\"]\ndeny_identities = [\"1150-1199\"]";
    let mut rig = Rig::with(settings, 1);
    let from = |caller: &str, called: &str| {
        Setup::new(Wire::new(called)).with(CallingNumber(Wire::new(caller)))
    };
    let by_full_identity = CalledSubaddress(Subaddress::nsap("262100100001150"));
    for refused in [
        from("895550", DDI),
        from("4055591", DDI),
        Setup::new(Wire::new(DDI)),
        from(CALLER, "30555150"),
        from(CALLER, OWN).with(by_full_identity),
        // The first is the caller's own claim, and the second the network's word.
        from(CALLER, DDI).with(CallingNumber(Wire::new("895550"))),
    ] {
        let isdn = rig.ring(refused);
        assert_eq!(rig.cleared(isdn), 21);
    }
    rig.never("setup_indication");
    rig.offer(from(CALLER, DDI));
}

#[test]
fn barred_numbers_and_radios_never_reach_the_line() {
    let mut rig =
        Rig::with("[access]\nbarred_prefixes = [\"0900\", \"00\"]\ndeny_radios = [1101]", 1);
    for (number, radio) in
        [("0900123", "1100"), ("+1555", "1100"), ("*31#0900123", "1100"), (OUTSIDE, "1101")]
    {
        rig.core(
            "setup_request",
            "out",
            json!({ "called_numbers": [number], "mode": "duplex", "calling_identity": radio }),
        );
        rig.want("release_indication", json!({ "cause": 6 }));
    }
    assert_eq!(rig.poll_message(MessageType::SETUP), None);
    rig.assert_idle();
}

#[test]
fn prefixes_and_types_of_number_turn_into_each_other() {
    let mut rig = Rig::with("[gateway]\nnational_prefix = \"0\"\ninternational_prefix = \"00\"", 1);
    for (digits, kind, dialable) in [
        ("405550123", TypeOfNumber::NATIONAL, "0405550123"),
        ("33155501", TypeOfNumber::INTERNATIONAL, "0033155501"),
        ("5550123", TypeOfNumber::UNKNOWN, "5550123"),
    ] {
        let number = Wire::new(digits).of_type(kind);
        rig.ring(Setup::new(Wire::new(DDI)).with(CallingNumber(number.clone())));
        rig.offered(json!({ "calling_number": dialable }));
        let (_, setup) = rig.dial(dialable, json!({ "called_numbers": [dialable] }));
        assert_eq!(setup.get(), Some(CalledNumber(number)));
    }
}

#[test]
fn a_radio_is_shown_by_its_ddi_number_or_else_in_a_subaddress() {
    let mut rig = Rig::new();
    for (name, identity, restricted, number, subaddress) in [
        ("a", "1101", false, "30555101", None),
        ("b", "7777", false, OWN, Some("7777")),
        ("c", "7777", true, OWN, None),
    ] {
        let (_, setup) =
            rig.dial(name, json!({ "calling_identity": identity, "restricted": restricted }));
        assert_eq!(setup.get(), Some(CallingNumber(Wire::new(number).restricted(restricted))));
        assert_eq!(setup.get(), subaddress.map(|text| CallingSubaddress(Subaddress::nsap(text))));
    }
}

#[test]
fn overlap_digits_bring_their_type_and_have_a_bound() {
    let mut rig = Rig::with("[gateway]\nnumber = \"+4930555000\"", 1);
    let dial = |rig: &mut Rig, digits: &str| {
        let isdn = rig.ring(Rig::from_caller("").overlap());
        let number = CalledNumber(Wire::new(digits).of_type(TypeOfNumber::INTERNATIONAL));
        rig.exchange(|stack, now| stack.information(now, isdn, number.into()));
        isdn
    };
    dial(&mut rig, "4930555000");
    assert_eq!(rig.background(), Some(Guidance::Dial));
    let endless = dial(&mut rig, &"+".repeat(40));
    assert_eq!(rig.cleared(endless), 28);
}

#[test]
fn an_international_number_is_not_taken_for_a_national_one() {
    let mut rig = Rig::with("[gateway]\nnational_prefix = \"0\"", 1);
    let (_, setup) = rig.dial("out", json!({ "called_numbers": ["0033155501"] }));
    assert_eq!(setup.get(), Some(CalledNumber(Wire::new("0033155501"))));
}

#[test]
fn the_lists_go_by_the_number_that_the_network_vouches_for() {
    let mut rig = Rig::with("[access]\nallow_callers = [\"40\"]", 1);
    let vouched = Wire { screening: dss1::q931::Screening::NETWORK, ..Wire::new(OUTSIDE) };
    let setup = Setup::new(Wire::new(DDI)).with(CallingNumber(vouched));
    let isdn = rig.ring(setup.with(CallingNumber(Wire::new(CALLER))));
    assert_eq!(rig.cleared(isdn), 21);
}

#[test]
fn on_a_bus_a_number_that_only_begins_like_ours_is_left_to_other_terminals() {
    let bus = "[[line]]\nname = 's0'\naccess = 'bri-ptmp'\ntransport = 'cesopsn'\n\
               bind = '127.0.0.1:5000'\npeer = '127.0.0.1:6000'\n\
               d_bind = '127.0.0.1:5001'\nd_peer = '127.0.0.1:6001'";
    for (number, is_ours) in [("30555", false), ("4444", false), (DDI, true)] {
        let Rig { now, mut gateway, .. } = Rig::with(bus, 0);
        gateway.handle_line(now, 0, true);
        // A broadcast SETUP with Sending complete, for speech on B1.
        let setup = [2, 0xFF, 3, 8, 1, 1, 5, 0xA1, 4, 3, 0x80, 0x90, 0xA3, 0x18, 1, 0x89];
        let called = [0x70, number.len() as u8 + 1, 0x81];
        gateway.handle_frame(now, 0, &[&setup, &called[..], number.as_bytes()].concat());
        let mut outputs = std::iter::from_fn(|| gateway.poll_output());
        let is_taken = outputs.any(|output| !matches!(output, Output::Frame { .. }));
        assert_eq!(is_taken, is_ours, "{number}");
    }
}

#[test]
fn an_identity_of_any_network_can_be_dialled_and_stays_foreign() {
    for (keys, wait_ms, identity) in [
        ("262100200004711", 0, "262100200004711"),
        ("9011638300004711", 0, "4711"),
        ("9011638200004711", 0, "9011638200004711"),
        ("09011000000004711", 0, "9011000000004711"),
        ("090110000004711#", 0, "090110000004711"),
        ("090110000004711", 60_000, "090110000004711"),
    ] {
        let mut rig = Rig::with("gateway = { mcc = 901, mnc = 16383 }", 1);
        rig.ring(Rig::from_caller(OWN));
        rig.key(1, keys);
        rig.wait(wait_ms);
        rig.offered(json!({ "called_identity": identity }));
    }
    let mut rig = Rig::with("access.allow_radios = [1101]", 1);
    let foreign = json!({ "called_numbers": [OUTSIDE], "mode": "duplex", "calling_identity": "9011638300001101" });
    rig.core("setup_request", "out", foreign);
    rig.want("release_indication", json!({ "isdn_cause": 21 }));
}

//! Emergency calls from radios, and the bars that other calls meet.

use dss1::q931::CalledNumber;

use super::rig::*;

const SITE: &str = "access = { allow_radios = [1101], barred_prefixes = ['11', '8'] }
    emergency = { numbers = ['112'], to = ['8001', '8002', '8003'], ring_ms = 3000 }";

fn request(rig: &mut Rig, name: &str, number: &str, priority: u8) {
    let fields = json!({
        "called_numbers": [number], "mode": "duplex", "calling_identity": "1142", "priority": priority,
    });
    rig.core("setup_request", name, fields);
}

#[track_caller]
fn ringing(rig: &mut Rig, number: &str) -> dss1::CallId {
    let (_, isdn, setup) = rig.ringing();
    assert_eq!(setup.get::<CalledNumber>().unwrap().0.digits, number);
    rig.exchange(|stack, now| stack.alerting(now, isdn, Elements::new()));
    isdn
}

fn busy(rig: &mut Rig, isdn: dss1::CallId) {
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::USER_BUSY, Elements::new()));
}

/// Fills the line with answered calls, g1 to g30.
fn fill(rig: &mut Rig) -> Vec<Call> {
    (0..30).map(|_| rig.active("duplex")).collect()
}

#[test]
fn it_passes_every_bar_and_tries_each_number_as_one_call() {
    let mut rig = Rig::with(SITE, 1);
    rig.gateway.drain("e0", true).unwrap();
    request(&mut rig, "help", "112", 0);
    let first = ringing(&mut rig, "8001");
    busy(&mut rig, first);
    let second = ringing(&mut rig, "8002");
    rig.wait(3000);
    assert_eq!(rig.cleared(second), 16);
    let last = ringing(&mut rig, "8003");
    rig.wait(60_000);
    rig.exchange(|stack, now| stack.connect(now, last, Elements::new()));
    for primitive in ["setup_confirm", "alerting_indication", "complete_indication"] {
        rig.want(primitive, json!({ "number": "112" }));
        rig.never(primitive);
    }
    rig.never("release_indication");
    assert_eq!(rig.gate(1), Gate::Open);
    rig.core("release_request", "help", json!({ "cause": 1 }));
    assert!(matches!(&rig.records[..], [record] if record.emergency && record.dialled == "112"));
    rig.assert_idle();
}

#[test]
fn an_answer_stops_the_hunt_and_the_last_failure_ends_it() {
    let mut rig = Rig::with(SITE, 1);
    request(&mut rig, "answered", "112", 0);
    let isdn = ringing(&mut rig, "8001");
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    rig.wait(10_000);
    request(&mut rig, "by priority", "8002", 15);
    for number in ["8002", "8001", "8003"] {
        rig.never("release_indication");
        let isdn = ringing(&mut rig, number);
        busy(&mut rig, isdn);
    }
    rig.want("release_indication", json!({ "call": "by priority", "isdn_cause": 17 }));
}

#[test]
fn one_whose_line_fails_before_the_next_number_leaves_a_record_and_no_leg() {
    let mut rig = Rig::with(SITE, 1);
    request(&mut rig, "help", "112", 0);
    ringing(&mut rig, "8001");
    rig.drops_frames = true;
    rig.gateway.handle_line(rig.now, 0, false);
    rig.wait(120_000);
    rig.want("release_indication", json!({ "call": "help" }));
    assert_eq!(rig.records.len(), 1);
    assert!(rig.gateway.is_idle());
}

#[test]
fn other_calls_are_barred_and_so_is_every_call_without_the_section() {
    for (settings, number, priority) in
        [(SITE, "113", 14), (SITE.lines().next().unwrap(), "112", 15)]
    {
        let mut rig = Rig::with(settings, 1);
        request(&mut rig, "out", number, priority);
        rig.want("release_indication", json!({ "isdn_cause": 21 }));
        assert_eq!(
            rig.records[0].refusal.as_deref(),
            Some("`barred_prefixes` in [access] bars 11")
        );
    }
}

#[test]
fn on_a_full_line_each_clears_one_ordinary_call_the_oldest() {
    let mut rig = Rig::with(SITE, 1);
    let calls = fill(&mut rig);
    request(&mut rig, "one", "112", 0);
    let first = ringing(&mut rig, "8001");
    busy(&mut rig, first);
    ringing(&mut rig, "8002");
    request(&mut rig, "two", "112", 0);
    ringing(&mut rig, "8001");
    rig.wait(2900);
    for call in &calls[..2] {
        assert_eq!(rig.cleared(call.isdn), 8);
        rig.want("release_indication", json!({ "call": call.name, "cause": 9 }));
    }
    rig.never("release_indication");
}

#[test]
fn an_exchange_that_frees_no_channel_costs_three_calls_at_most() {
    for (pre_empt, cleared) in [(true, 3), (false, 0)] {
        let mut rig =
            Rig::with(&format!("emergency = {{ numbers = [112], pre_empt = {pre_empt} }}"), 1);
        fill(&mut rig);
        rig.ignores_disconnect = true;
        request(&mut rig, "help", "112", 0);
        rig.wait(6000);
        (0..cleared).for_each(|_| _ = rig.want("release_indication", json!({ "cause": 9 })));
        rig.want("release_indication", json!({ "call": "help", "isdn_cause": 34 }));
        rig.never("release_indication");
    }
}

#[test]
fn one_that_is_given_up_while_it_waits_leaves_nothing() {
    let mut rig = Rig::with("emergency = { numbers = [112], pre_empt = false }", 1);
    let calls = fill(&mut rig);
    request(&mut rig, "help", "112", 0);
    rig.core("release_request", "help", json!({ "cause": 1 }));
    calls.iter().for_each(|call| rig.core("release_request", &call.name, json!({ "cause": 1 })));
    assert_eq!(rig.poll_message(MessageType::SETUP), None);
    rig.assert_idle();
}

#[test]
fn a_bar_holds_however_our_own_country_is_dialled() {
    for (country, prefix, barred, free) in [
        (
            "country = 'de'",
            "0900",
            &["09001", "00499001", "+499001", "+4909001", "*31#+499001"][..],
            &["+339001", "9001"][..],
        ),
        ("country = 'de'", "+49900", &["09001", "00499001"], &["00900"]),
        ("country = 'de'", "00", &["+33123", "+4930123"], &["030123"]),
        ("country = 'de'", "+49", &["030123"], &["0033123", "112"]),
        ("country = 'it'", "899", &["+398991"], &["+498991"]),
        ("country_code = 43", "0900", &["+439001"], &["+499001"]),
    ] {
        let rig =
            Rig::with(&format!("gateway.{country}\naccess.barred_prefixes = ['{prefix}']"), 0);
        let config = rig.gateway.config();
        let is_free = |number: &&str| {
            crate::gateway::routing::to_phone(config, None, &number.parse().unwrap(), None).is_ok()
        };
        assert!(!barred.iter().any(is_free) && free.iter().all(is_free), "{prefix} with {country}");
    }
}

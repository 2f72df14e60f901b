//! Calls, the floor and faults, step by step.

use tetra::isdncc::Cause;

use super::*;
use crate::swmi::pei::at::{CallEvent, Line, Parser};

fn answer(status: &str) -> Value {
    json!([{"primitive": "tx_response", "tx_status": status}])
}

fn floor_change(status: &str) -> Value {
    json!([{"primitive": "tx_request", "tx_status": status}])
}

fn released(call: &str, cause: Cause) -> Value {
    json!({"call": call, "primitive": "release_request", "cause": cause})
}

#[test]
fn a_telephone_calls_a_radio_and_a_second_finds_it_busy() {
    let mut bench = Bench::with("mode = 'duplex'");
    bench.phone_calls("g1", "1105");
    let response = json!([{"primitive": "setup_response", "mode": "duplex", "group": false}]);
    bench.expect(&["AT+CTSDC=0,0,0,0,0,0,0,1,1,0,0", "ATD1105"], response);
    bench.radio("+CTOCP: 7,1,0,0,0,0,0,1\r\n+CTOCP: 7,2,0,0,0,0,0,1\r\n+CTOCP: 7,2,0,0,0,0,0,1");
    bench.expect(&[], json!([{"notification": "queued"}, {"primitive": "alerting_request"}]));
    assert_eq!(bench.speech_passes(), (false, false));
    bench.radio("+CTCC: 7,0,0,0,0,0,1");
    bench.phone_calls("g2", "1106");
    let complete = json!({"primitive": "complete_request", "mode": "duplex"});
    bench.expect(&[], json!([complete, released("g2", Cause::BUSY)]));
    assert_eq!(bench.speech_passes(), (true, true));
    bench.radio("+CTCR: 6,1\r\n+CTCR: 7,14");
    bench.expect(&[], json!([released("g1", Cause::SWMI_REQUESTED)]));
}

#[test]
fn a_groups_caller_has_asked_for_the_first_turn() {
    let mut bench = Bench::with("mode = 'duplex'");
    bench.phone_calls("g1", "5");
    bench.radio("+CTCC: 1,1,1,0,0,1,1");
    let events = json!([{"group": true, "mode": "simplex"}, {"tx_grant": "queued"}]);
    bench.expect(&["AT+CTSDC=0,0,0,1,1,0,1,1,0,0,0", "ATD5"], events);
    bench.radio("+CTXG: 1,0,0,0");
    bench.expect(&[], answer("granted"));
}

#[test]
fn speech_goes_to_the_radio_only_under_its_grant() {
    let mut bench = Bench::connected();
    bench.tx("g1", "request");
    bench.radio("+CTXG: 1,2,0,0");
    bench.expect(&["AT+CTXD=1,1"], answer("queued"));
    bench.radio("+CTXG: 1,3,1,0,3,09011638300023404");
    bench.expect(&[], json!([{"primitive": "tx_request", "tx_permission": false}]));
    assert_eq!(bench.speech_passes(), (false, true));
    for (line, status) in [
        ("+CTXI: 1,3,0,0,0,1105", "interrupt"),
        ("+CTXI: 1,1,0,0", "ceased"),
        ("+CDTXC: 1,0", "ceased"),
        ("+CTXG: 1,3,0,0", "granted_to_other"),
        ("+CTXW: 1", "withdrawn"),
    ] {
        let mut bench = Bench::talking();
        assert_eq!(bench.speech_passes(), (true, false));
        bench.radio(line);
        bench.expect(&[], floor_change(status));
        assert_eq!(bench.speech_passes(), (false, true), "{line}");
    }
}

#[test]
fn the_transmitter_stays_on_until_the_last_word_has_left_the_card() {
    for (hangs_up, commands) in [(false, &["AT+CUTXC=1"][..]), (true, &["AT+CUTXC=1", "ATH"])] {
        let mut bench = Bench::talking();
        (0..20).for_each(|_| bench.send_speech());
        if hangs_up {
            bench.phone_hangs_up("g1")
        } else {
            bench.tx("g1", "ceased")
        }
        bench.wait(400 + 280);
        bench.expect(&[], json!([]));
        assert!(bench.steps.0 >= 20);
        bench.wait(160);
        bench.expect(commands, json!([]));
    }
}

#[test]
fn the_next_caller_waits_for_the_last_words_of_the_one_before() {
    let mut bench = Bench::talking();
    (0..20).for_each(|_| bench.send_speech());
    bench.phone_hangs_up("g1");
    bench.phone_calls("g2", "1106");
    bench.wait(400 + 280);
    bench.expect(&[], json!([{"call": "g2", "primitive": "setup_response"}]));
    assert!(bench.steps.0 >= 20 && bench.steps.1 == 0);
    bench.wait(160);
    bench.radio("+CTCR: 1,1");
    let commands = ["AT+CUTXC=1", "ATH", "AT+CTSDC=0,0,0,0,1,0,0,1,1,0,0", "ATD1106"];
    bench.expect(&commands, json!([]));
}

#[test]
fn the_transmitter_is_never_left_on() {
    let mut bench = Bench::talking();
    bench.tx("g1", "ceased");
    (0..10).for_each(|_| _ = bench.speech_passes());
    bench.expect(&["AT+CUTXC=1"], json!([]));

    let mut bench = Bench::talking();
    bench.answer = Some("+CME ERROR: 3");
    bench.tx("g1", "ceased");
    bench.wait(400);
    bench.expect(&["AT+CUTXC=1", "ATH"], json!([released("g1", Cause::UNKNOWN)]));

    let mut bench = Bench::talking();
    bench.phone_hangs_up("g1");
    bench.radio(OWN_CALL);
    bench.wait(400);
    bench.expect(&["AT+CUTXC=1", "ATH"], json!([]));

    let mut bench = Bench::talking();
    bench.adapter.stop(bench.now);
    assert!(!bench.adapter.is_quiet());
    bench.settle();
    bench.expect(&["AT+CUTXC=1", "ATH"], json!([]));
}

#[test]
fn a_refusal_to_cease_counts_although_the_telephone_has_asked_again() {
    let mut bench = Bench::talking();
    bench.tx("g1", "ceased");
    bench.answer = None;
    bench.wait(400);
    bench.tx("g1", "request");
    bench.radio("ERROR");
    bench.expect(&["AT+CUTXC=1", "ATH"], json!([released("g1", Cause::UNKNOWN)]));
}

#[test]
fn a_grant_in_a_call_that_we_have_left_is_given_back() {
    let mut bench = Bench::connected();
    bench.tx("g1", "request");
    bench.answer = Some("ERROR");
    bench.phone_hangs_up("g1");
    bench.forget();
    bench.radio("+CTXG: 1,0,0,0");
    bench.expect(&["AT+CUTXC=1"], json!([]));
}

#[test]
fn a_turn_is_ended_when_the_radio_contradicts_itself() {
    let mut bench = Bench::talking();
    bench.radio(GROUP_CALL);
    bench.expect(&["AT+CUTXC=1"], json!([released("g1", Cause::UNKNOWN)]));

    let mut bench = Bench::with("");
    bench.answer = None;
    bench.phone_calls("g1", "5");
    bench.radio("OK");
    bench.radio("+CTXG: 1,0,0,0");
    bench.forget();
    bench.answer = Some("OK");
    bench.radio("ERROR");
    bench.expect(&["AT+CUTXC=1", "ATH"], json!([released("g1", Cause::UNKNOWN)]));
}

#[test]
fn a_stop_does_not_wait_for_a_slow_answer() {
    let mut bench = Bench::with("");
    bench.answer = None;
    bench.phone_calls("g1", "5");
    bench.radio("OK");
    bench.forget();
    bench.adapter.stop(bench.now);
    bench.wait(600);
    bench.expect(&["ATH"], json!([]));
    bench.wait(600);
    assert!(bench.adapter.is_quiet());
}

#[test]
fn a_demand_that_is_refused_or_ignored_is_not_granted() {
    let mut bench = Bench::connected();
    bench.tx("g1", "request");
    bench.wait(5000);
    bench.expect(&["AT+CTXD=1,1", "AT+CUTXC=1"], answer("not_granted"));
    bench.answer = Some("ERROR");
    bench.tx("g1", "request");
    bench.expect(&["AT+CTXD=1,1"], answer("not_granted"));
}

#[test]
fn an_event_may_come_between_a_command_and_its_answer() {
    let mut bench = Bench::connected();
    bench.answer = None;
    bench.tx("g1", "request");
    bench.radio("AT+CTXD=1,1\r+CREG: 1,5\r\nNO CARRIER\r\n+CTXG: 1,0,0,0");
    bench.tx("g1", "ceased");
    bench.wait(400);
    bench.expect(&["AT+CTXD=1,1"], answer("granted"));
    bench.radio("OK");
    bench.expect(&["AT+CUTXC=1"], json!([]));
}

#[test]
fn the_radio_is_answered_when_its_telephone_is() {
    let mut bench = Bench::with("phone = '040 1'\nphones = { 9011638300000001 = '040 2' }");
    bench.radio(OWN_CALL);
    bench.radio(OWN_CALL);
    // By default a called telephone user would begin, and talk into a radio that is not keyed.
    let setup =
        json!({"called_numbers": ["0401"], "calling_identity": "1105", "tx_grant": "not_granted"});
    bench.expect(&[], json!([setup]));
    bench.phone_answers("p1");
    bench.tx("p1", "request");
    bench.expect(&["ATA"], json!([]));
    bench.radio("+CTCC: 2,0,1,0,0,0,1");
    bench.expect(&["AT+CTXD=2,1"], json!([]));

    // The network takes the radio to another call.
    bench.radio(GROUP_CALL);
    bench.radio("+CTCR: 2,9");
    let setup =
        json!({"called_numbers": ["0402"], "calling_identity": "9011638300023404", "group": true});
    bench.expect(&[], json!([released("p1", Cause::PRE_EMPTED), setup]));
    bench.phone_answers("p2");
    bench.phone_hangs_up("p2");
    bench.radio(GROUP_CALL);
    bench.expect(&[], json!([]));
}

#[test]
fn with_no_telephone_a_group_call_can_be_joined_or_left_for_another() {
    let mut bench = Bench::with("");
    bench.radio(OWN_CALL);
    bench.expect(&["ATH"], json!([]));
    bench.radio(GROUP_CALL);
    bench.radio("+CTXG: 1,0,0,0\r\n+CTXG: 1,3,0,0");
    bench.expect(&["AT+CUTXC=1"], json!([]));
    bench.phone_calls("g1", "9011638300000001");
    bench.expect(&[], json!([{"group": true}, {"tx_grant": "granted_to_other"}]));
    bench.phone_hangs_up("g1");
    bench.phone_calls("g2", "262100100001105");
    bench.expect(&["ATH"], json!([{"primitive": "setup_response"}]));
    bench.radio("+CTCR: 1,1");
    bench.expect(&["AT+CTSDC=0,1,0,0,1,0,0,1,1,0,0", "ATD262100100001105"], json!([]));
}

#[test]
fn a_caller_is_never_joined_to_a_call_that_crossed_the_set_up() {
    let mut bench = Bench::with("");
    bench.answer = None;
    bench.phone_calls("g1", "1105");
    bench.radio("OK");
    bench.forget();
    bench.radio(GROUP_CALL);
    bench.radio("+CTCC: 1,1,1,0,0,1,1\r\n+CTXG: 1,3,0,0\r\n+CME ERROR: 3");
    bench.expect(&[], json!([released("g1", Cause::BUSY)]));
}

#[test]
fn a_radio_that_is_silent_restarts_or_is_unplugged_is_set_up_again() {
    let faults: [fn(&mut Bench); 3] = [
        |bench| {
            bench.answer = None;
            bench.wait(4100);
        },
        |bench| bench.radio("\0\u{ff}+CTOM: 0"),
        |bench| {
            bench.adapter.port_failed("gone".to_owned());
            bench.wait(100);
            bench.adapter.port_opened();
        },
    ];
    for fault in faults {
        let mut bench = Bench::talking();
        fault(&mut bench);
        bench.expect(&[], json!(["down"]));
        bench.answer = Some("OK");
        assert_eq!(bench.speech_passes(), (false, false));
        bench.wait(800);
        bench.commands.truncate(SET_UP.len());
        bench.expect(&SET_UP, json!(["up"]));
        bench.phone_calls("g2", "1105");
        assert_eq!(bench.commands[1], "ATD1105");
    }
}

#[test]
fn causes_from_16_up_are_renumbered() {
    for (pei, ours) in [(2, 2), (15, 15), (16, 29), (18, 29), (21, 2), (28, 0), (29, 0), (300, 0)] {
        let lines = Parser::default().push(format!("+CTCR: 1,{pei}\r").as_bytes());
        assert_eq!(lines, [Line::Call(1, CallEvent::Released(Cause(ours)))]);
    }
}

#[test]
fn no_configuration_sends_atz() {
    for command in ["ATZ", "atz", "ATE0Z", "AT+CTOM=0;Z", "AT+CTOM=0\\rATZ"] {
        let error = config(&format!("port = 'x'\ncommands = [\"{command}\"]")).unwrap_err();
        assert!(error.to_string().contains("is not one command"), "{error}");
    }
    assert!(config("").unwrap_err().to_string().contains("serial port"));
}

#[test]
fn a_call_that_names_no_called_party_is_for_the_radio_or_its_selected_group() {
    let mut bench = Bench::with("phones = { 1100 = '040 1', 5 = '040 2' }");
    // The answers come while the radio is being set up.
    bench.adapter.port_opened();
    bench
        .radio("+CNUMF: 6,02620000700001100\r\n+CNUMF: 2,16777184\r\n+CTGS: 2,6,1,262000700000005");
    bench.forget();
    bench.radio("+CTICN: 1,0,0,0,01105,0,0,0,0,1");
    bench.expect(&[], json!([{"called_numbers": ["0401"], "calling_identity": "1105"}]));
    bench.radio("+CTCR: 1,1");
    bench.forget();
    bench.radio("+CTICN: 2,0,0,1,262100100001105,1,1,0,1,1");
    bench.expect(&[], json!([{"called_numbers": ["0402"], "group": true}]));
    bench.phone_hangs_up("p2");
    bench.phone_calls("g1", "5");
    bench.expect(&[], json!([{"group": true}, {"primitive": "complete_request"}]));
}

#[test]
fn a_radio_may_refuse_the_optional_commands() {
    let mut bench = Bench::with("");
    bench.adapter.port_failed("gone".to_owned());
    bench.answer = None;
    bench.adapter.port_opened();
    bench.settle();
    ["OK", "OK", "OK", "ERROR", "+CME ERROR: 4", "ERROR"].iter().for_each(|line| bench.radio(line));
    bench.expect(&SET_UP, json!(["down", "up"]));
}

#[test]
fn a_foreign_identity_is_never_shortened() {
    for (given, passed) in [
        ("09011638300001105", json!("9011638300001105")),
        ("9011638300001105", json!("9011638300001105")),
        ("2620000800001105", json!("262000800001105")),
        ("10230000700001105", json!("10230000700001105")),
        ("2620000700001105", json!("1105")),
        ("09011638400001105", Value::Null),
    ] {
        let mut bench = Bench::with("phone = '1'");
        bench.radio(&format!("+CTICN: 1,0,0,5,{given},0,1,0,0,1"));
        bench.expect(&[], json!([{"primitive": "setup_request", "calling_identity": passed}]));
    }
    let mut bench = Bench::with("");
    bench.phone_calls("g1", "9011638300000005");
    let commands = ["AT+CTSDC=0,1,0,0,1,0,0,1,1,0,0", "ATD9011638300000005"];
    bench.expect(&commands, json!([{"group": false}]));
}

#[test]
fn a_radio_that_lets_commands_pile_up_is_set_up_again() {
    let mut bench = Bench::with("");
    bench.answer = None;
    (0..100).for_each(|_| bench.radio("+CTXG: 9,0,0,0"));
    bench.wait(20);
    bench.expect(&["AT+CUTXC=9"], json!(["down"]));
    assert!(bench.adapter.is_quiet());
}

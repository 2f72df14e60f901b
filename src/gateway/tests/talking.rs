//! The floor and digits, as the core and the exchange see them.

use dss1::q931::{Notification, Progress, ProgressDescription, UserUser};

use super::rig::*;
use crate::gateway::Party;

#[test]
fn speech_asks_for_the_floor_and_it_is_given_up_only_when_all_has_played() {
    let mut rig = Rig::new();
    let call = rig.active("simplex");
    rig.hear(1, LegEvent::SpeechStart);
    rig.want(
        "tx_indication",
        json!({ "condition": "request", "priority": "normal", "number": CALLER }),
    );
    assert_eq!(rig.gate(1), Gate::Keep);
    rig.floor(&call.name, "tx_response", "granted");
    rig.hear(1, LegEvent::SpeechEnd);
    rig.wait(14_999);
    assert_eq!(rig.gate(1), Gate::Open);
    rig.wait(1);
    assert_eq!(rig.gate(1), Gate::Drain);
    rig.never("tx_indication");
    rig.hear(1, LegEvent::Drained);
    rig.want("tx_indication", json!({ "condition": "ceased" }));
}

#[test]
fn words_spoken_while_the_radio_rings_are_kept_for_a_while() {
    for (ringing_ms, asks) in [(1000, true), (5000, false)] {
        let mut rig = Rig::new();
        rig.ring(Rig::from_caller(OWN));
        rig.key(1, "4711#");
        let name = rig.offered(json!({}));
        rig.hear(1, LegEvent::SpeechStart);
        rig.hear(1, LegEvent::SpeechEnd);
        rig.wait(ringing_ms);
        rig.accept(&name, "simplex");
        assert_eq!(rig.gate(1), if asks { Gate::Keep } else { Gate::Closed });
        assert_eq!(rig.disclosed().contains("tx_indication"), asks);
    }
}

#[test]
fn the_default_grants_hold_when_the_core_names_none() {
    let mut rig = Rig::new();
    for (channel, group, gate) in [(1, false, Gate::Closed), (2, true, Gate::Open)] {
        let call = rig.offer(Rig::from_caller(DDI));
        rig.core(
            "setup_response",
            &call.name,
            json!({ "status": "progressing", "mode": "simplex", "group": group }),
        );
        rig.core("complete_request", &call.name, json!({ "mode": "simplex" }));
        assert_eq!(rig.gate(channel), gate);
    }
    for (channel, name, group, gate) in
        [(3, "one", false, Gate::Open), (4, "many", true, Gate::Closed)]
    {
        let (isdn, _) = rig.dial(name, json!({ "mode": "simplex", "group": group }));
        rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
        assert_eq!(rig.gate(channel), gate);
    }
}

#[test]
fn floor_codes_are_taken_out_and_other_digits_are_relayed() {
    let mut rig = Rig::new();
    let call = rig.active("simplex");
    rig.key(1, "1**751");
    rig.want("tx_indication", json!({ "priority": "pre_emptive" }));
    rig.want("dtmf_indication", json!({ "digits": "1" }));
    rig.want("dtmf_indication", json!({ "digits": "*" }));
    rig.key(1, "#7");
    rig.never("dtmf_indication");
    rig.wait(1500);
    rig.want("dtmf_indication", json!({ "digits": "#7" }));
    rig.core("dtmf_request", &call.name, json!({ "digits": "3#" }));
    assert_eq!(rig.gateway.media().digits, "3#");
}

#[test]
fn a_method_that_is_off_asks_for_nothing() {
    let mut rig = Rig::with("[floor]\nmethods = []", 1);
    let call = rig.active("simplex");
    rig.hear(1, LegEvent::SpeechStart);
    rig.key(1, "*759");
    rig.exchange(|stack, now| stack.user_information(now, call.isdn, UserUser::ia5("*759").into()));
    rig.never("tx_indication");
    rig.want("dtmf_indication", json!({ "digits": "*" }));
    assert_eq!(rig.poll_message(MessageType::FACILITY), None);
}

#[test]
fn user_to_user_service_3_is_agreed_in_either_direction_and_moves_the_floor() {
    let mut rig = Rig::new();
    let incoming = rig.active("simplex").isdn;
    let (outgoing, _) = rig.dial("out", json!({ "mode": "simplex", "tx_grant": "not_granted" }));
    rig.exchange(|stack, now| stack.connect(now, outgoing, Elements::new()));
    for isdn in [incoming, outgoing] {
        assert!(rig.exchange(|stack, _| Ok(stack.is_uus_active(isdn))));
        for (text, condition) in [("*759", "request"), ("#759", "ceased")] {
            rig.exchange(|stack, now| {
                stack.user_information(now, isdn, UserUser::ia5(text).into())
            });
            rig.want("tx_indication", json!({ "condition": condition }));
        }
    }
}

#[test]
fn the_floor_is_given_up_when_the_line_fails_or_the_caller_holds() {
    for line_fails in [true, false] {
        let mut rig = Rig::new();
        let call = rig.active("simplex");
        rig.floor(&call.name, "tx_request", "granted");
        if line_fails {
            rig.gateway.handle_line(rig.now, 0, false);
            rig.settle();
        } else {
            rig.exchange(|stack, now| {
                stack.notify(now, call.isdn, Notification::REMOTE_HOLD, Elements::new())
            });
        }
        rig.want("tx_indication", json!({ "condition": "ceased" }));
        rig.hear(1, LegEvent::SpeechStart);
        rig.never("tx_indication");
        assert_eq!(rig.gate(1), Gate::Closed);
    }
}

#[test]
fn a_call_in_which_nobody_speaks_times_out() {
    let mut rig = Rig::with("[gateway]\nidle_timeout_ms = 60000", 1);
    let call = rig.active("duplex");
    rig.wait(50_000);
    rig.hear(1, LegEvent::SpeechStart);
    rig.hear(1, LegEvent::SpeechEnd);
    rig.wait(59_000);
    rig.never("release_indication");
    rig.wait(1000);
    rig.want("release_indication", json!({ "cause": 13 }));
    assert_eq!(rig.cleared(call.isdn), 102);
}

/// The caller has hung up while holding the floor.
fn last_words() -> (Rig, Call) {
    let mut rig = Rig::new();
    let call = rig.active("simplex");
    rig.floor(&call.name, "tx_request", "granted");
    rig.wait(700);
    rig.exchange(|stack, now| {
        stack.clear(now, call.isdn, IsdnCause::NORMAL_CLEARING, Elements::new())
    });
    assert_eq!(rig.gate(1), Gate::Drain);
    rig.never("release_indication");
    (rig, call)
}

#[test]
fn the_last_words_of_a_caller_who_hangs_up_go_out_before_the_release() {
    let (mut rig, _) = last_words();
    rig.hear(1, LegEvent::SpeechStart);
    rig.key(1, "*759");
    rig.hear(1, LegEvent::Drained);
    rig.want("release_indication", json!({ "cause": 1, "isdn_cause": 16 }));
    rig.never("tx_indication");
    assert_eq!(rig.records[0].talk_time.as_millis(), 700);
    rig.assert_idle();
}

#[test]
fn last_words_yield_to_the_core_and_never_keep_the_channel() {
    let endings: [fn(&mut Rig, &str); 3] = [
        |rig, name| rig.floor(name, "tx_request", "interrupt"),
        |rig, name| rig.core("release_request", name, json!({ "cause": 14 })),
        |rig, _| rig.wait(10_000),
    ];
    for end in endings {
        let (mut rig, call) = last_words();
        end(&mut rig, &call.name);
        assert_eq!(rig.records[0].ended_by, Party::Isdn);
        rig.assert_idle();
    }
}

#[test]
fn a_caller_who_holds_before_the_radio_answers_cannot_key_it() {
    for hold_before_dialling in [true, false] {
        let mut rig = Rig::new();
        let isdn = rig.ring(Rig::from_caller(OWN));
        let notify = |rig: &mut Rig, indicator| {
            rig.exchange(|stack, now| stack.notify(now, isdn, indicator, Elements::new()));
        };
        if hold_before_dialling {
            notify(&mut rig, Notification::REMOTE_HOLD);
        }
        rig.key(1, "4711#");
        notify(&mut rig, Notification::REMOTE_HOLD);
        rig.hear(1, LegEvent::SpeechStart);
        let name = rig.offered(json!({}));
        rig.core("setup_response", &name, json!({ "status": "progressing", "mode": "simplex" }));
        rig.core("complete_request", &name, json!({ "mode": "simplex", "tx_grant": "granted" }));
        rig.want("notify_indication", json!({ "notification": "held" }));
        rig.want("tx_indication", json!({ "condition": "ceased" }));
        assert_eq!(rig.gate(1), Gate::Closed);

        notify(&mut rig, Notification::REMOTE_RETRIEVAL);
        rig.want("notify_indication", json!({ "notification": "retrieved" }));
        rig.hear(1, LegEvent::SpeechStart);
        rig.want("tx_indication", json!({ "condition": "request" }));
    }
}

#[test]
fn a_grant_on_answer_is_handed_back_if_the_line_is_down() {
    let mut rig = Rig::new();
    rig.ring(Rig::from_caller(OWN));
    rig.key(1, "4711#");
    let name = rig.offered(json!({}));
    rig.gateway.handle_line(rig.now, 0, false);
    rig.core("setup_response", &name, json!({ "status": "progressing", "mode": "simplex" }));
    rig.core("complete_request", &name, json!({ "mode": "simplex", "tx_grant": "granted" }));
    rig.want("tx_indication", json!({ "condition": "ceased" }));
    assert_eq!(rig.gate(1), Gate::Closed);
}

#[test]
fn early_media_ends_when_the_floor_goes_to_somebody_else() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({ "mode": "simplex" }));
    let in_band = Progress::new(ProgressDescription::IN_BAND);
    rig.exchange(|stack, now| stack.alerting(now, isdn, in_band.into()));
    assert_eq!(rig.gate(1), Gate::Open);
    rig.floor("out", "tx_request", "granted_to_other");
    assert_eq!(rig.gate(1), Gate::Closed);
}

#[test]
fn user_to_user_signalling_asks_with_each_priority_of_table_7() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI).request_uus());
    rig.accept(&call.name, "simplex");
    for (code, priority) in
        [("*759", "normal"), ("*752", "high"), ("*751", "pre_emptive"), ("*750", "emergency")]
    {
        rig.exchange(|stack, now| {
            stack.user_information(now, call.isdn, UserUser::ia5(code).into())
        });
        rig.want("tx_indication", json!({ "condition": "request", "priority": priority }));
        rig.floor(&call.name, "tx_response", "not_granted");
    }
}

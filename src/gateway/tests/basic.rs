//! Set-up and clearing in both directions, and their failures.

use dss1::q931::{Bearer, Progress, ProgressDescription, TransferCapability};

use super::rig::*;
use crate::gateway::Party;
use crate::ports::core::CoreEvent;

fn in_band() -> Elements {
    Progress::new(ProgressDescription::IN_BAND).into()
}

#[test]
fn an_incoming_call_is_answered_and_cleared_by_the_caller() {
    let mut rig = Rig::new();
    let isdn = rig.ring(Rig::from_caller(DDI));
    let name = rig.offered(
        json!({ "called_identity": "1105", "called_number": DDI, "calling_number": CALLER }),
    );
    rig.message(MessageType::CALL_PROCEEDING);
    rig.accept(&name, "duplex");
    rig.message(MessageType::CONNECT);
    assert_eq!(rig.gate(1), Gate::Open);

    rig.wait(5000);
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::NORMAL_CLEARING, Elements::new()));
    rig.want("release_indication", json!({ "call": name, "cause": 1, "isdn_cause": 16 }));
    rig.assert_idle();
    let [record] = &rig.records[..] else { panic!("one record") };
    assert_eq!((record.ended_by, record.talk_time.as_secs()), (Party::Isdn, 5));
}

#[test]
fn an_outgoing_call_is_answered_and_cleared_by_the_core() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.alerting(now, isdn, Elements::new()));
    rig.want("setup_confirm", json!({ "status": "progressing", "number": OUTSIDE }));
    rig.want("alerting_indication", json!({ "number": OUTSIDE }));
    assert_eq!(rig.gate(1), Gate::Closed);
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    rig.want("complete_indication", json!({}));
    rig.never("setup_confirm");

    rig.core("release_request", "out", json!({ "cause": 1 }));
    assert_eq!(rig.cleared(isdn), 16);
    rig.want("release_confirm", json!({ "call": "out" }));
    rig.never("release_indication");
    rig.assert_idle();
}

#[test]
fn a_queued_call_alerts_once() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    rig.core("setup_response", &call.name, json!({ "status": "queued", "mode": "duplex" }));
    rig.message(MessageType::ALERTING);
    rig.core("alerting_request", &call.name, json!({}));
    assert_eq!(rig.poll_message(MessageType::ALERTING), None);
}

#[test]
fn a_caller_from_outside_the_isdn_gets_ringing_in_band() {
    let mut rig = Rig::new();
    let call =
        rig.offer(Rig::from_caller(DDI).with(Progress::new(ProgressDescription::ORIGIN_NOT_ISDN)));
    rig.core("alerting_request", &call.name, json!({}));
    assert!(rig.message(MessageType::ALERTING).has_in_band_information());
    assert_eq!(rig.background(), Some(Guidance::Ring));
}

#[test]
fn a_radio_that_never_rings_or_never_answers_does_not_keep_the_caller() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    rig.wait(15_000);
    assert_eq!(rig.cleared(call.isdn), 18);
    rig.want("release_indication", json!({ "cause": 13 }));

    let call = rig.offer(Rig::from_caller(DDI));
    rig.core("alerting_request", &call.name, json!({}));
    rig.wait(119_000);
    rig.never("release_indication");
    rig.wait(1000);
    assert_eq!(rig.cleared(call.isdn), 19);
    rig.assert_idle();
}

#[test]
fn calls_that_cannot_be_carried_are_refused_with_their_cause() {
    let mut rig = Rig::new();
    let data = Bearer::new(TransferCapability::UNRESTRICTED_DIGITAL, None);
    let isdn = rig.ring(Rig::from_caller(DDI).with(data));
    assert_eq!(rig.cleared(isdn), 88);

    rig.gateway.media().out_of_ports = true;
    let isdn = rig.ring(Rig::from_caller(DDI));
    assert_eq!(rig.cleared(isdn), 47);
    rig.core("setup_request", "out", json!({ "called_numbers": [OUTSIDE], "mode": "duplex" }));
    rig.want("release_indication", json!({ "call": "out", "cause": 5 }));
    rig.never("setup_indication");
    rig.assert_idle();
}

#[test]
fn losing_the_core_clears_every_call_even_one_being_dialled() {
    let mut rig = Rig::new();
    let calls = [rig.active("simplex").isdn, rig.ring(Rig::from_caller(OWN))];
    rig.gateway.handle_core(rig.now, 0, CoreEvent::Down);
    rig.settle();
    let late = rig.ring(Rig::from_caller(DDI));
    assert_eq!([calls[0], calls[1], late].map(|call| rig.cleared(call)), [41; 3]);
    rig.never("release_indication");
    rig.assert_idle();
}

#[test]
fn a_wrong_primitive_gets_an_error_and_changes_nothing() {
    let mut rig = Rig::new();
    let call = rig.active("duplex");
    let setup = |numbers| json!({ "called_numbers": numbers, "mode": "duplex" });
    for (primitive, name, fields) in [
        ("alerting_request", "nobody", json!({})),
        ("complete_request", &call.name, json!({ "mode": "simplex" })),
        ("tx_request", &call.name, json!({ "tx_status": "granted", "tx_permission": true })),
        ("dtmf_request", &call.name, json!({ "digits": "1x" })),
        ("setup_request", &call.name, setup(json!([OUTSIDE]))),
        ("setup_request", "g999", setup(json!([OUTSIDE]))),
        ("setup_request", "empty", setup(json!([]))),
        ("setup_request", "twice", setup(json!([OUTSIDE, OUTSIDE]))),
    ] {
        rig.core(primitive, name, fields);
        rig.want("error", json!({ "call": name }));
    }
    assert_eq!((rig.gate(1), rig.gateway.snapshot(rig.now).calls.len()), (Gate::Open, 1));
    assert_eq!(rig.gateway.media().digits, "");
}

#[test]
fn a_name_is_free_again_as_soon_as_the_core_is_told() {
    let mut rig = Rig::new();
    for _ in 0..2 {
        let (isdn, _) = rig.dial("out", json!({}));
        rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::USER_BUSY, Elements::new()));
        rig.want("release_indication", json!({ "call": "out", "cause": 2 }));
    }
    rig.assert_idle();
}

#[test]
fn the_radio_user_hears_early_media_and_an_announcement() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.proceeding(now, isdn, in_band()));
    assert_eq!(rig.gate(1), Gate::Open);
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::NUMBER_CHANGED, in_band()));
    rig.wait(19_000);
    rig.never("release_indication");
    rig.wait(1000);
    rig.want("release_indication", json!({ "isdn_cause": 22 }));
    rig.assert_idle();
}

#[test]
fn busy_is_told_at_once_and_so_is_all_else_without_announcements() {
    for (settings, cause) in [("", 17), ("[gateway]\nannouncements = false", 22)] {
        let mut rig = Rig::with(settings, 1);
        let (isdn, _) = rig.dial("out", json!({}));
        rig.exchange(|stack, now| stack.proceeding(now, isdn, Elements::new()));
        rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause(cause), in_band()));
        rig.want("release_indication", json!({ "isdn_cause": cause }));
    }
}

#[test]
fn lines_are_hunted_in_order_and_a_faulty_one_is_passed_over() {
    let mut rig = Rig::with("", 3);
    rig.gateway.drain("e1", true).unwrap();
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::CONGESTION, Elements::new()));
    let (line, isdn, _) = rig.ringing();
    assert_eq!(line, 2);
    rig.never("release_indication");
    rig.on_line(2, |stack, now| stack.clear(now, isdn, IsdnCause::CONGESTION, Elements::new()));
    rig.want("release_indication", json!({ "cause": 5, "isdn_cause": 42 }));

    rig.gateway.handle_line(rig.now, 0, false);
    rig.core("setup_request", "next", json!({ "called_numbers": [OUTSIDE], "mode": "duplex" }));
    let (line, isdn, _) = rig.ringing();
    rig.on_line(line, |stack, now| stack.clear(now, isdn, IsdnCause::USER_BUSY, Elements::new()));
    rig.want("release_indication", json!({ "call": "next", "cause": 2 }));
    assert_eq!(line, 2);
    rig.assert_idle();
}

#[test]
fn shutting_down_clears_both_sides_and_takes_nothing_new() {
    let mut rig = Rig::new();
    let call = rig.active("duplex");
    rig.gateway.shut_down(rig.now);
    rig.settle();
    rig.want("release_indication", json!({ "call": call.name, "cause": 14 }));
    let late = rig.ring(Rig::from_caller(DDI));
    assert_eq!((rig.cleared(call.isdn), rig.cleared(late)), (41, 34));
    rig.assert_idle();
}

#[test]
fn a_call_that_the_isdn_does_not_release_is_recorded_before_the_stop() {
    let mut rig = Rig::new();
    rig.active("duplex");
    rig.drops_frames = true;
    rig.gateway.shut_down(rig.now);
    rig.wait(2000);
    assert_eq!(rig.records.len(), 1);
    rig.drops_frames = false;
    rig.wait(2000);
    assert_eq!(rig.records.len(), 1);
    rig.assert_idle();
}

#[test]
fn speech_is_kept_and_does_not_pass_until_the_isdn_acknowledges_the_answer() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    assert!(rig.gateway.media().awaited.is_empty());
    rig.drops_frames = true;
    rig.accept(&call.name, "duplex");
    assert_eq!(rig.gate(1), Gate::Keep);
    assert_eq!((rig.gateway.media().awaited.len(), rig.gateway.media().joined.len()), (1, 0));
    rig.drops_frames = false;
    rig.wait(1000);
    assert_eq!((rig.gate(1), rig.gateway.media().joined.len()), (Gate::Open, 1));
}

#[test]
fn a_core_may_name_the_isdn_cause() {
    let mut rig = Rig::new();
    for (named, sent) in [(19, 19), (0, 18), (200, 18)] {
        let call = rig.offer(Rig::from_caller(DDI));
        rig.core("release_request", &call.name, json!({ "cause": 3, "isdn_cause": named }));
        assert_eq!(rig.cleared(call.isdn), sent);
    }
}

#[test]
fn a_call_that_moves_to_another_line_leaves_its_channel_behind() {
    let mut rig = Rig::with("", 2);
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.proceeding(now, isdn, Elements::new()));
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::CONGESTION, Elements::new()));
    let call = rig.gateway.snapshot(rig.now).calls.remove(0);
    assert_eq!((call.line.as_str(), call.channel), ("e1", None));
    assert!(rig.gateway.media().legs.is_empty());
    rig.core("release_request", "out", json!({ "cause": 1 }));
    rig.assert_idle();
}

#[test]
fn the_core_is_told_as_soon_as_the_stack_gives_up() {
    let mut rig = Rig::new();
    rig.ignores_disconnect = true;
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.proceeding(now, isdn, Elements::new()));
    rig.wait(dss1::Timers::default().t310.as_millis() as u64);
    rig.want("release_indication", json!({ "call": "out", "cause": 13 }));
    assert_eq!(rig.gateway.snapshot(rig.now).calls[0].state, crate::gateway::CallState::Clearing);
    rig.wait(40_000);
    rig.never("release_indication");
    rig.assert_idle();
}

//! Supplementary services (§4.3, §4.4).

use dss1::q931::{
    CallingNumber, CallingSubaddress, ConnectedNumber, Notification, RedirectingNumber,
    RedirectingReason, RedirectionNumber, Subaddress,
};
use dss1::rose::{Charge, ChargeStage, CompletionKind, DiversionReason, Operation, Subscription};
use dss1::{CompletionEvent, CompletionId};

use super::rig::*;

fn notify(rig: &mut Rig, isdn: dss1::CallId, indicator: Notification) {
    rig.exchange(|stack, now| stack.notify(now, isdn, indicator, Elements::new()));
}

fn invoke(rig: &mut Rig, isdn: dss1::CallId, operation: Operation) {
    rig.exchange(|stack, now| {
        let component = stack.invoke(operation);
        stack.facility(now, isdn, component.into())
    });
}

#[test]
fn a_held_caller_hears_the_hold_tone_and_cannot_key_a_radio() {
    let mut rig = Rig::new();
    let call = rig.active("simplex");
    rig.core("notify_request", &call.name, json!({ "notification": "held" }));
    assert_eq!(rig.message(MessageType::NOTIFY).get(), Some(Notification::REMOTE_HOLD));
    assert_eq!(rig.background(), Some(Guidance::Hold));
    rig.hear(1, LegEvent::SpeechStart);
    rig.key(1, "*750");
    rig.hear(1, LegEvent::SpeechEnd);
    rig.wait(2_000_000);
    rig.never("tx_indication");

    rig.core("notify_request", &call.name, json!({ "notification": "retrieved" }));
    assert_eq!(rig.message(MessageType::NOTIFY).get(), Some(Notification::REMOTE_RETRIEVAL));
    assert_eq!(rig.background(), None);
    rig.hear(1, LegEvent::SpeechStart);
    rig.want("tx_indication", json!({ "condition": "request" }));
}

#[test]
fn a_held_duplex_caller_is_not_heard() {
    let mut rig = Rig::new();
    let call = rig.active("duplex");
    for (notification, gate) in [("held", Gate::Closed), ("retrieved", Gate::Open)] {
        rig.core("notify_request", &call.name, json!({ "notification": notification }));
        assert_eq!(rig.gate(1), gate);
    }
}

#[test]
fn hold_during_the_set_up_rejects_the_call() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    notify(&mut rig, call.isdn, Notification::REMOTE_HOLD);
    rig.want("release_indication", json!({}));
    rig.never("notify_indication");
    rig.assert_idle();
}

#[test]
fn a_conference_or_a_transfer_ends_a_hold() {
    for (indicator, name) in [
        (Notification::CONFERENCE_ESTABLISHED, "multiparty"),
        (Notification::TRANSFERRED_ACTIVE, "forwarded"),
    ] {
        let mut rig = Rig::new();
        let call = rig.active("simplex");
        notify(&mut rig, call.isdn, Notification::REMOTE_HOLD);
        notify(&mut rig, call.isdn, indicator);
        for notification in ["held", "retrieved", name] {
            rig.want("notify_indication", json!({ "notification": notification }));
        }
        rig.hear(1, LegEvent::SpeechStart);
        rig.want("tx_indication", json!({ "condition": "request" }));
    }
}

#[test]
fn a_waiting_call_is_told_in_alerting_or_in_band() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    rig.core("alerting_request", &call.name, json!({ "notification": "call_waiting" }));
    assert_eq!(rig.message(MessageType::ALERTING).get(), Some(Notification::WAITING_CALL));

    rig.ring(Rig::from_caller(OWN));
    rig.key(2, "1105#");
    let name = rig.offered(json!({}));
    rig.core("alerting_request", &name, json!({ "notification": "call_waiting" }));
    assert_eq!(rig.background(), Some(Guidance::WaitingRing));
}

#[test]
fn the_radio_user_learns_that_the_call_waits_or_is_queued() {
    let mut rig = Rig::new();
    for (indicator, name) in [
        (Notification::WAITING_CALL, "call_waiting"),
        (Notification::CALL_COMPLETION_DELAY, "queued"),
    ] {
        let (isdn, _) = rig.dial(name, json!({}));
        rig.exchange(|stack, now| stack.alerting(now, isdn, indicator.into()));
        rig.want("alerting_indication", json!({ "notification": name }));
    }
}

#[test]
fn restricted_numbers_reach_neither_the_core_nor_the_status() {
    let hidden = |digits: &str| Wire::new(digits).restricted(true);
    let mut rig = Rig::new();
    let isdn = rig.ring(
        Setup::new(Wire::new(DDI))
            .with(CallingNumber(hidden("7700001")))
            .with(CallingSubaddress(Subaddress::nsap("7700002")))
            .with(RedirectingNumber { number: hidden("7700003"), reason: RedirectingReason::BUSY }),
    );
    rig.accept("g1", "simplex");
    rig.key(1, "*759");
    invoke(&mut rig, isdn, Operation::EctInform { active: true, number: Some(hidden("7700004")) });

    let (out, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.proceeding(now, out, Elements::new()));
    rig.exchange(|stack, now| {
        stack.notify(
            now,
            out,
            Notification::CALL_IS_DIVERTING,
            RedirectionNumber(hidden("7700005")).into(),
        )
    });
    let (reason, subscription) = (DiversionReason::BUSY, Subscription::WITHOUT_NUMBER);
    invoke(
        &mut rig,
        out,
        Operation::DivertingLeg1 { reason, subscription, diverted_to: Some(Wire::new("7700006")) },
    );
    rig.exchange(|stack, now| stack.connect(now, out, ConnectedNumber(hidden("7700007")).into()));

    assert!(!rig.disclosed().contains("770000"), "{}", rig.disclosed());
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::NORMAL_CLEARING, Elements::new()));
    assert!(!rig.disclosed().contains("770000"), "{}", rig.disclosed());
    for primitive in ["setup_indication", "tx_indication", "complete_indication"] {
        rig.want(primitive, json!({ "restricted": true }));
    }
    for _ in 0..3 {
        rig.want("notify_indication", json!({ "notification": "forwarded" }));
    }
}

#[test]
fn diversion_in_the_tetra_network_is_reported_by_rose_alone() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    rig.core(
        "notify_request",
        &call.name,
        json!({ "notification": "forwarded", "number": "30555177" }),
    );
    let leg1 = rig.message(MessageType::FACILITY).operations().next();
    assert!(
        matches!(leg1, Some(Operation::DivertingLeg1 { diverted_to: Some(to), .. }) if to.digits == "30555177")
    );
    assert_eq!(rig.poll_message(MessageType::NOTIFY), None);
    rig.accept(&call.name, "duplex");
    let leg3 = rig.message(MessageType::CONNECT).operations().next();
    assert_eq!(leg3, Some(Operation::DivertingLeg3 { presentation_allowed: true }));

    let (_, setup) = rig.dial("out", json!({ "redirected_from": "30555101" }));
    let leg2 = setup.operations().next();
    assert!(
        matches!(leg2, Some(Operation::DivertingLeg2 { diverting: Some(by), .. }) if by.digits == "30555101")
    );
}

#[test]
fn the_last_advice_of_charge_is_kept_for_the_record() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    // AOC-E, 7 charging units.
    let facility = [
        0x1C, 0x14, 0x91, 0xA1, 0x11, 2, 1, 9, 2, 1, 36, 0x30, 9, 0x30, 7, 0xA1, 5, 0x30, 3, 2, 1,
        7,
    ];
    rig.exchange(|stack, now| {
        stack.clear(now, isdn, IsdnCause::NORMAL_CLEARING, Elements::from_bytes(&facility))
    });
    assert_eq!(rig.records[0].charge.as_deref(), Some("7 units"));
}

#[track_caller]
fn completion(rig: &mut Rig, wanted: impl Fn(&CompletionEvent) -> bool) -> CompletionId {
    let found = rig.poll_event(|_, event| match event {
        Event::Completion { id, event } if wanted(event) => Some(*id),
        _ => None,
    });
    found.expect("the exchange has this news")
}

#[test]
fn a_radio_user_completes_a_call_to_a_busy_telephone() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("first", json!({ "calling_identity": "1101" }));
    rig.exchange(|stack, now| stack.proceeding(now, isdn, Elements::new()));
    rig.exchange(|stack, now| stack.offer_completion(now, isdn));
    rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::USER_BUSY, Elements::new()));
    rig.want("release_indication", json!({ "completion_possible": true }));

    rig.core("completion_request", "first", json!({ "step": "watch", "service": "busy" }));
    let id = completion(&mut rig, |event| {
        matches!(event, CompletionEvent::Requested { kind: CompletionKind::Busy, .. })
    });
    rig.exchange(|stack, now| stack.accept_completion(now, id));
    rig.want("completion_indication", json!({ "call": "first", "step": "accepted" }));
    rig.exchange(|stack, now| stack.completion_free(now, id));
    rig.want("completion_indication", json!({ "call": "first", "step": "free" }));
    rig.dial("second", json!({ "calling_identity": "1101", "recall_of": "first" }));
    assert_eq!(completion(&mut rig, |event| matches!(event, CompletionEvent::Recalled { .. })), id);
}

#[test]
fn a_caller_completes_a_call_to_a_radio_that_did_not_answer() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    rig.core("alerting_request", &call.name, json!({ "completion_possible": true }));
    let id = completion(&mut rig, |event| matches!(event, CompletionEvent::Offered { .. }));
    rig.exchange(|stack, now| {
        stack.clear(now, call.isdn, IsdnCause::NORMAL_CLEARING, Elements::new())
    });

    rig.exchange(|stack, now| stack.request_completion(now, id, CompletionKind::NoReply));
    let watch =
        json!({ "call": call.name, "step": "watch", "service": "no_reply", "identity": "1105" });
    rig.want("completion_indication", watch);
    rig.core("completion_request", &call.name, json!({ "step": "accepted" }));
    rig.core("completion_request", &call.name, json!({ "step": "free" }));
    completion(&mut rig, |event| *event == CompletionEvent::Free);
    rig.ring(Rig::from_caller(DDI).completing(id));
    rig.offered(json!({ "recall_of": call.name }));
}

#[test]
fn a_watch_that_was_never_offered_is_refused() {
    let mut rig = Rig::new();
    rig.core("completion_request", "long ago", json!({ "step": "watch" }));
    rig.want("completion_indication", json!({ "step": "refused" }));
}

#[test]
fn an_offer_of_completion_does_not_pass_to_a_new_call_of_the_same_name() {
    let mut rig = Rig::new();
    for (number, offered) in [(OUTSIDE, true), (CALLER, false)] {
        let (isdn, _) = rig.dial("out", json!({ "called_numbers": [number] }));
        rig.exchange(|stack, now| stack.proceeding(now, isdn, Elements::new()));
        if offered {
            rig.exchange(|stack, now| stack.offer_completion(now, isdn));
        }
        rig.exchange(|stack, now| stack.clear(now, isdn, IsdnCause::USER_BUSY, Elements::new()));
    }
    rig.core("completion_request", "out", json!({ "step": "watch" }));
    rig.want("completion_indication", json!({ "step": "refused" }));
}

#[test]
fn a_diversion_is_told_even_if_its_origin_is_not() {
    let mut rig = Rig::new();
    for restricted in [true, false] {
        let number = Wire::new("7700003").restricted(restricted);
        let from = RedirectingNumber { number, reason: RedirectingReason::BUSY };
        rig.ring(Rig::from_caller(DDI).with(from));
    }
    rig.want("notify_indication", json!({ "call": "g1", "notification": "forwarded" }));
    rig.offered(json!({ "call": "g1", "redirected_from": null }));
    rig.offered(json!({ "call": "g2", "redirected_from": "7700003" }));
    rig.never("notify_indication");
}

#[test]
fn notifications_are_read_in_connect_and_in_information() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| {
        stack.connect(now, isdn, Notification::CONFERENCE_ESTABLISHED.into())
    });
    rig.want("notify_indication", json!({ "notification": "multiparty" }));
    rig.exchange(|stack, now| stack.information(now, isdn, Notification::REMOTE_HOLD.into()));
    rig.want("notify_indication", json!({ "notification": "held" }));
}

#[test]
fn a_record_has_no_number_for_a_user_who_answered_as_restricted() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({}));
    let connected = ConnectedNumber(Wire::new(OUTSIDE).restricted(true));
    rig.exchange(|stack, now| stack.connect(now, isdn, connected.into()));
    rig.core("release_request", "out", json!({ "cause": 1 }));
    assert_eq!((&rig.records[0].number, rig.records[0].restricted), (&None, true));
}

#[test]
fn a_known_charge_is_not_replaced_by_an_unknown_one() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("out", json!({}));
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    for (stage, charge) in
        [(ChargeStage::Subtotal, Charge::Units(3)), (ChargeStage::End, Charge::NotAvailable)]
    {
        invoke(&mut rig, isdn, Operation::AdviceOfCharge { stage, charge });
    }
    rig.core("release_request", "out", json!({ "cause": 1 }));
    assert_eq!(rig.records[0].charge.as_deref(), Some("3 units"));
}

#[test]
fn a_forwarded_call_says_so_even_if_the_radio_has_no_number() {
    let mut rig = Rig::new();
    let (_, setup) = rig.dial("out", json!({ "forwarded": true, "calling_number": CALLER }));
    let leg2 = setup.operations().next();
    assert!(matches!(leg2, Some(Operation::DivertingLeg2 { diverting: None, .. })), "{leg2:?}");
    assert_eq!(setup.get::<CallingNumber>().unwrap().0.digits, CALLER);
    let (_, plain) = rig.dial("plain", json!({}));
    assert_eq!(plain.operations().next(), None);
}

#[test]
fn our_connect_shows_who_has_answered_or_that_it_is_restricted() {
    for (identity, restricted, number, subaddress) in [
        (None, false, DDI, None),
        (Some("1177"), false, "30555177", None),
        (Some("4711"), false, OWN, Some("4711")),
        (Some("1177"), true, "30555177", None),
        (Some("4711"), true, OWN, None),
    ] {
        let mut rig = Rig::new();
        let call = rig.offer(Rig::from_caller(DDI));
        let fields = json!({
            "status": "progressing", "mode": "duplex",
            "connected_identity": identity, "restricted": restricted,
        });
        rig.core("setup_response", &call.name, fields.clone());
        rig.core("complete_request", &call.name, fields);
        let connect = rig.message(MessageType::CONNECT);
        let shown = connect.get::<ConnectedNumber>().unwrap().0;
        assert_eq!((shown.digits.as_str(), shown.is_restricted()), (number, restricted));
        let sent = connect.get::<dss1::q931::ConnectedSubaddress>().and_then(|sub| sub.0.text());
        assert_eq!(sent.as_deref(), subaddress);
    }
}

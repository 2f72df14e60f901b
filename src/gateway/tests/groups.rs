//! Group calls with several telephone members.

use dss1::q931::{ConnectedNumber, Notification};

use super::rig::*;
use crate::gateway::{Direction, FloorView};

const SECOND: &str = "895550200";

/// Both have answered, on channels 1 and 2.
fn group(grant: &str) -> (Rig, [dss1::CallId; 2]) {
    let mut rig = Rig::new();
    let request = json!({ "called_numbers": [OUTSIDE, SECOND], "mode": "simplex", "group": true, "tx_grant": grant });
    let members = [rig.dial("all", request).0, rig.ringing().1];
    for (isdn, number) in members.into_iter().zip([OUTSIDE, SECOND]) {
        rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
        rig.want("complete_indication", json!({ "number": number }));
    }
    (rig, members)
}

fn floors(rig: &Rig) -> Vec<FloorView> {
    rig.gateway.snapshot(rig.now).calls.iter().filter_map(|call| call.floor).collect()
}

#[test]
fn members_come_and_go_and_the_call_ends_with_the_last() {
    let (mut rig, members) = group("not_granted");
    let hang_up = |rig: &mut Rig, isdn, number: &str| {
        rig.exchange(|stack, now| {
            stack.clear(now, isdn, IsdnCause::NORMAL_CLEARING, Elements::new())
        });
        rig.want("release_indication", json!({ "call": "all", "number": number }));
    };
    hang_up(&mut rig, members[0], OUTSIDE);
    let (again, _) = rig.dial("all", json!({ "mode": "simplex", "group": true }));
    hang_up(&mut rig, members[1], SECOND);
    rig.never("error");
    hang_up(&mut rig, again, OUTSIDE);
    rig.assert_idle();
}

#[test]
fn one_release_request_clears_all_and_is_confirmed_once() {
    let (mut rig, members) = group("not_granted");
    rig.core("release_request", "all", json!({ "cause": 14 }));
    assert_eq!(members.map(|isdn| rig.cleared(isdn)), [16, 16]);
    rig.want("release_confirm", json!({}));
    rig.never("release_confirm");
    rig.assert_idle();
}

#[test]
fn a_member_who_cannot_be_called_does_not_end_the_call() {
    let mut rig = Rig::with("[access]\nbarred_prefixes = [\"0900\"]", 1);
    let (isdn, _) = rig.dial(
        "all",
        json!({ "called_numbers": ["09001", OUTSIDE], "mode": "simplex", "group": true }),
    );
    rig.want("release_indication", json!({ "number": "09001" }));
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    rig.want("complete_indication", json!({ "number": OUTSIDE }));
}

#[test]
fn two_members_never_have_the_floor_at_once() {
    let (mut rig, _) = group("granted");
    assert_eq!(floors(&rig), [FloorView::Phone, FloorView::Other]);
    rig.core(
        "tx_request",
        "all",
        json!({ "tx_status": "granted", "tx_permission": true, "number": SECOND }),
    );
    assert_eq!((rig.gate(1), rig.gate(2)), (Gate::Closed, Gate::Open));
    rig.key(2, "#759");
    rig.hear(2, LegEvent::Drained);
    assert_eq!(floors(&rig), [FloorView::Free; 2]);
}

#[test]
fn an_answer_without_a_number_goes_to_the_member_who_asked() {
    let (mut rig, _) = group("not_granted");
    rig.floor("all", "tx_request", "granted");
    rig.want("error", json!({}));
    rig.key(2, "*759");
    rig.wait(10);
    rig.key(1, "*759");
    rig.floor("all", "tx_response", "granted");
    rig.floor("all", "tx_response", "queued");
    assert_eq!(floors(&rig), [FloorView::Queued, FloorView::Phone]);
}

#[test]
fn a_restricted_member_is_not_named_as_the_talker() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("all", json!({ "mode": "simplex", "group": true }));
    let connected = ConnectedNumber(Wire::new("895550111").restricted(true));
    rig.exchange(|stack, now| stack.connect(now, isdn, connected.into()));
    rig.key(1, "*759");
    assert!(!rig.disclosed().contains("895550111"));
    rig.want("tx_indication", json!({ "restricted": true, "number": null }));
}

#[test]
fn hold_does_not_apply_but_a_member_who_holds_loses_the_floor() {
    let (mut rig, members) = group("granted");
    rig.exchange(|stack, now| {
        stack.notify(now, members[0], Notification::REMOTE_HOLD, Elements::new())
    });
    rig.want("tx_indication", json!({ "condition": "ceased", "number": OUTSIDE }));
    rig.never("notify_indication");
    rig.core("notify_request", "all", json!({ "notification": "held" }));
    rig.want("error", json!({}));
}

#[test]
fn a_late_member_does_not_inherit_what_the_core_said_to_another() {
    for (statuses, floors_then) in [
        (["granted", "granted"], [FloorView::Phone, FloorView::Other]),
        (["granted_to_other", "queued"], [FloorView::Queued, FloorView::Other]),
        (["granted", "interrupt"], [FloorView::Other, FloorView::Other]),
    ] {
        let mut rig = Rig::new();
        let (first, _) = rig.dial("all", json!({ "mode": "simplex", "group": true }));
        rig.exchange(|stack, now| stack.connect(now, first, Elements::new()));
        statuses.into_iter().for_each(|status| rig.floor("all", "tx_request", status));
        let request = json!({ "called_numbers": [SECOND], "mode": "simplex", "group": true });
        let (second, _) = rig.dial("all", request);
        rig.exchange(|stack, now| stack.connect(now, second, Elements::new()));
        assert_eq!(floors(&rig), floors_then, "after {statuses:?}");
    }
}

#[test]
fn a_group_call_from_a_telephone_takes_in_other_telephones() {
    let mut rig = Rig::new();
    let simplex_group = json!({ "status": "progressing", "mode": "simplex", "group": true });
    let call = rig.offer(Rig::from_caller(DDI));
    rig.core("setup_response", &call.name, simplex_group.clone());
    let (member, _) = rig.dial(&call.name, simplex_group.clone());
    rig.exchange(|stack, now| stack.connect(now, member, Elements::new()));
    rig.core("complete_request", &call.name, json!({ "mode": "simplex" }));
    assert_eq!(floors(&rig), [FloorView::Phone, FloorView::Other]);
    let grant = json!({ "tx_status": "granted", "tx_permission": true, "number": OUTSIDE });
    rig.core("tx_request", &call.name, grant);
    assert_eq!(floors(&rig), [FloorView::Other, FloorView::Phone]);

    rig.exchange(|stack, now| {
        stack.clear(now, call.isdn, IsdnCause::NORMAL_CLEARING, Elements::new())
    });
    rig.want("release_indication", json!({ "number": CALLER }));
    rig.core("release_request", &call.name, json!({ "cause": 1 }));
    let directions: Vec<_> = rig.records.iter().map(|record| record.direction).collect();
    assert_eq!(directions, [Direction::Incoming, Direction::Outgoing]);
    rig.never("error");
    rig.assert_idle();

    let unknown = rig.offer(Setup::new(Wire::new(DDI)));
    rig.core("setup_response", &unknown.name, simplex_group);
    let request = json!({ "called_numbers": [OUTSIDE], "mode": "simplex", "group": true });
    rig.core("setup_request", &unknown.name, request);
    rig.want("error", json!({}));
}

#[test]
fn a_waiting_notice_from_the_isdn_is_ignored() {
    let mut rig = Rig::new();
    let (isdn, _) = rig.dial("all", json!({ "mode": "simplex", "group": true }));
    rig.exchange(|stack, now| stack.alerting(now, isdn, Notification::WAITING_CALL.into()));
    rig.exchange(|stack, now| stack.notify(now, isdn, Notification::WAITING_CALL, Elements::new()));
    rig.want("alerting_indication", json!({ "notification": null }));
    rig.never("notify_indication");
}

#[test]
fn a_telephone_is_included_in_an_individual_call_and_shares_its_floor() {
    let mut rig = Rig::new();
    let call = rig.offer(Rig::from_caller(DDI));
    let include = json!({ "called_numbers": [OUTSIDE], "mode": "simplex", "group": true });
    rig.core("setup_request", &call.name, include.clone());
    rig.want("error", json!({}));
    rig.accept(&call.name, "simplex");
    rig.floor(&call.name, "tx_request", "granted");

    let (isdn, setup) = rig.dial(&call.name, include);
    assert!(!setup.has::<Notification>());
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    assert_eq!(rig.poll_message(MessageType::NOTIFY), None);
    assert_eq!(floors(&rig), [FloorView::Phone, FloorView::Other]);
    let grant = json!({ "tx_status": "granted", "tx_permission": true, "number": OUTSIDE });
    rig.core("tx_request", &call.name, grant);
    assert_eq!((rig.gate(1), rig.gate(2)), (Gate::Closed, Gate::Open));

    rig.exchange(|stack, now| {
        stack.clear(now, call.isdn, IsdnCause::NORMAL_CLEARING, Elements::new())
    });
    rig.want("release_indication", json!({ "number": CALLER }));
    assert_eq!(floors(&rig), [FloorView::Phone]);
}

#[test]
fn a_duplex_call_stays_duplex_when_a_telephone_is_included() {
    let mut rig = Rig::new();
    let call = rig.active("duplex");
    let (isdn, _) = rig.dial(&call.name, json!({ "group": true }));
    rig.exchange(|stack, now| stack.connect(now, isdn, Elements::new()));
    assert_eq!((rig.gate(1), rig.gate(2)), (Gate::Open, Gate::Open));
    rig.core("notify_request", &call.name, json!({ "notification": "held", "number": CALLER }));
    assert_eq!((rig.gate(1), rig.gate(2)), (Gate::Closed, Gate::Open));
}

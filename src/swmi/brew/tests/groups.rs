use super::*;

const OVER: Uuid = [1; 16];
const YIELDS: Body = Body::GroupIdle(AirCause::PRE_EMPTED);

/// Telephones `g1` and `g2` are on the group.
fn two_phones() -> Rig {
    let mut rig = Rig::client("");
    for call in ["g1", "g2"] {
        rig.dials(call, GROUP, json!({}));
        rig.want("setup_response", json!({"group": true}));
        rig.want("complete_request", json!({"mode": "simplex", "tx_grant": "not_granted"}));
    }
    assert_eq!(rig.bodies(0), []);
    rig
}

#[test]
fn telephones_take_turns_and_each_turn_lasts_until_the_station_has_sent_it() {
    let mut rig = two_phones();
    rig.asks("g1", "normal");
    rig.asks("g2", "high");
    assert_eq!(rig.floor(), "g2 granted_to_other, g1 granted, g2 queued");
    rig.ceases("g1");
    rig.wait(699);
    rig.speaks("g1");
    rig.speaks("g2");
    assert_eq!(rig.bodies(0), [over(GATEWAY, 0), SPEECH]);
    assert_eq!(rig.ordered(Order::Play(FRAME)), ["g2"]);
    rig.wait(1);
    let sent = rig.sent(0);
    assert!(sent[0].1 == IDLE && sent[1].1 == over(GATEWAY, 8) && sent[0].0 != sent[1].0);
    assert_eq!(rig.floor(), "g1 granted_to_other, g2 granted");

    rig.ceases("g2");
    rig.wait(300);
    rig.asks("g2", "high");
    rig.wait(5000);
    assert_eq!((rig.floor(), rig.bodies(0)), ("g2 granted".into(), vec![]));
}

#[test]
fn a_telephone_waits_for_a_radio_and_yields_to_one() {
    let mut rig = two_phones();
    rig.peer(0, OVER, over(RADIO, 0));
    rig.peer(0, OVER, SPEECH);
    assert_eq!(rig.ordered(Order::Play(FRAME)), ["g1", "g2"]);
    rig.asks("g1", "normal");
    assert_eq!(rig.floor(), "g1 granted_to_other, g2 granted_to_other, g1 queued");
    rig.peer(0, OVER, IDLE);
    rig.floor();
    rig.peer(0, [2; 16], over(RADIO, 0));
    rig.speaks("g1");
    assert_eq!(rig.floor(), "g1 interrupt, g2 granted_to_other");
    assert_eq!(rig.bodies(0), [over(GATEWAY, 0), YIELDS]);
}

#[test]
fn a_higher_priority_keeps_the_floor_and_a_pre_emptive_one_takes_it() {
    let mut rig = two_phones();
    rig.peer(0, OVER, over(RADIO, 12));
    rig.asks("g1", "pre_emptive");
    assert_eq!(rig.bodies(0), []);
    rig.asks("g2", "emergency");
    rig.floor();
    rig.peer(0, OVER, SPEECH);
    rig.peer(0, [2; 16], over(RADIO, 14));
    rig.peer(0, [2; 16], SPEECH);
    let sent = rig.sent(0);
    assert_eq!(sent, vec![(sent[0].0, over(GATEWAY, 15)); 2]);
    assert!(rig.floor().is_empty() && rig.ordered(Order::Play(FRAME)).is_empty());
}

#[test]
fn a_radio_whose_end_is_lost_times_out_and_is_heard_again_if_it_goes_on() {
    let mut rig = Rig::client("");
    rig.peer(0, OVER, over(RADIO, 0));
    rig.wait(1500);
    rig.dials("g1", GROUP, json!({}));
    rig.want("complete_request", json!({"tx_grant": "granted_to_other"}));
    rig.peer(0, OVER, SPEECH);
    rig.wait(1999);
    assert_eq!(rig.floor(), "");
    rig.wait(1);
    rig.peer(0, OVER, SPEECH);
    assert_eq!(rig.floor(), "g1 ceased, g1 granted_to_other");
    assert_eq!(rig.ordered(Order::Play(FRAME)).len(), 2);
}

#[test]
fn no_group_stays_keyed() {
    let ends: [fn(&mut Rig); 4] = [
        |rig| rig.hangs_up("g1"),
        |rig| rig.endpoint.stop(rig.now),
        |rig| rig.gateway("g1", "error", json!({"message": ""})),
        |rig| {
            rig.disconnect(0);
            rig.connect(0);
        },
    ];
    for end in ends {
        let mut rig = two_phones();
        rig.asks("g1", "normal");
        let uuid = rig.sent(0)[0].0;
        end(&mut rig);
        rig.wait(700);
        assert!(matches!(rig.sent(0)[..], [(ended, Body::GroupIdle(_))] if ended == uuid));
        assert!(rig.ordered(Order::Close).contains(&"g1".to_owned()));
    }
}

#[test]
fn the_server_may_echo_a_telephones_over_or_end_it() {
    let mut rig = two_phones();
    rig.asks("g1", "normal");
    let (uuid, echo) = rig.sent(0).remove(0);
    rig.floor();
    rig.peer(0, uuid, echo);
    rig.peer(0, uuid, SPEECH);
    assert!(rig.floor().is_empty() && rig.ordered(Order::Play(FRAME)).is_empty());
    rig.peer(0, uuid, IDLE);
    assert_eq!(rig.floor(), "g1 ceased, g2 ceased");
}

#[test]
fn a_group_rings_once_for_a_conversation_and_again_for_an_emergency() {
    let mut rig = Rig::client(
        "ring = [{ group = 91, phones = ['1', '2'] }, \
                 { group = 91, phones = ['3'], emergency_only = true }]",
    );
    let rung = |rig: &mut Rig, priority| -> Vec<_> {
        rig.requests.clear();
        rig.peer(0, OVER, over(RADIO, priority));
        rig.peer(0, OVER, IDLE);
        let setups = rig.requests.iter().filter(|request| request["group"] == true);
        setups.map(|setup| setup["called_numbers"][0].as_str().unwrap().to_owned()).collect()
    };
    rig.dials("g1", GROUP, json!({"calling_number": "2"}));
    assert_eq!(rung(&mut rig, 0), ["1"]);
    rig.want("setup_request", json!({"calling_identity": "1105", "tx_grant": "granted_to_other"}));
    for _ in 0..2 {
        rig.wait(20_000);
        assert!(rung(&mut rig, 0).is_empty());
    }
    rig.wait(5000);
    rig.want("release_request", json!({"call": "b1"}));
    assert_eq!(rung(&mut rig, 15), ["1", "3"]);
    rig.want("setup_request", json!({"call": "b3", "priority": 15}));
    rig.hangs_up("b2");
    rig.gateway("b3", "complete_indication", json!({"number": "3"}));
    assert!(rung(&mut rig, 15).is_empty());
    rig.wait(60_000);
    assert!(!rig.requests.iter().any(|request| request["primitive"] == "release_request"));
    assert_eq!(rung(&mut rig, 0), ["1"]);
}

#[test]
fn a_telephone_that_has_the_floor_when_its_ringing_ends_is_released_once() {
    let mut rig = Rig::client("ring = [{ group = 91, phones = ['1'] }]");
    rig.peer(0, OVER, over(RADIO, 0));
    rig.peer(0, OVER, IDLE);
    rig.asks("b1", "normal");
    rig.wait(50_000);
    let releases = rig.requests.iter().filter(|request| request["primitive"] == "release_request");
    assert_eq!(releases.count(), 1);
}

use super::*;

const CALL: Uuid = [1; 16];
const TAKES: Body = Body::SimplexGranted(Grant::GRANTED);
const LEAVES: Body = Body::SimplexIdle(Grant::NOT_GRANTED);

impl Rig {
    /// Telephone `g1` calls the radio, which answers.
    fn phone_calls_radio(&mut self, duplex: bool) -> Uuid {
        self.dials("g1", RADIO, json!({}));
        let uuid = self.sent(0)[0].0;
        self.peer(0, uuid, Body::ConnectRequest(setup(GATEWAY, RADIO, "", duplex)));
        self.want("complete_request", json!({"mode": if duplex { "duplex" } else { "simplex" }}));
        let grant = if duplex { Grant::GRANTED } else { Grant::NOT_GRANTED };
        assert_eq!(self.sent(0), [(uuid, Body::ConnectConfirm(grant))]);
        uuid
    }

    /// The radio calls telephone `b1`, which rings.
    fn radio_calls_phone(&mut self, duplex: bool) {
        self.peer(0, CALL, Body::SetupRequest(setup(RADIO, GATEWAY, "0301", duplex)));
        let fields = json!({"call": "b1", "called_numbers": ["0301"], "calling_identity": "1105"});
        self.want("setup_request", fields);
        let confirm = json!({"status": "progressing", "number": "0301", "rtp": "127.0.0.1:4000"});
        self.gateway("b1", "setup_confirm", confirm);
        self.gateway("b1", "alerting_indication", json!({"number": "0301"}));
        assert_eq!(self.bodies(0), [Body::SetupAccept, Body::CallAlert]);
    }
}

#[test]
fn a_client_registers_at_each_connection_and_every_five_minutes() {
    let mut rig = Rig::new("url = 'ws://server'\nphones.112 = '0112'", 0);
    let told = |rig: &mut Rig, peer| -> Vec<_> {
        let summary = |message| match message {
            Message::Subscriber(it) => (it.action, it.issi, it.time.as_secs(), it.groups),
            other => panic!("{other:?}"),
        };
        rig.messages.remove(&peer).unwrap().into_iter().map(summary).collect()
    };
    for peer in 0..2 {
        rig.connect(peer);
        let [first, again] = [(Action::Register, 1_000_000), (Action::Reregister, 1_000_300)]
            .map(|(action, time)| [GATEWAY, 112].map(|issi| (action, issi, time, vec![])));
        let affiliate = (Action::Affiliate, GATEWAY, 1_000_000, vec![GROUP]);
        assert_eq!(told(&mut rig, peer), [&first[..], &[affiliate]].concat());
        rig.wait(301_000);
        assert!(rig.is_up && told(&mut rig, peer) == again);
        rig.disconnect(peer);
        rig.dials("g1", GROUP, json!({}));
        rig.want("release_request", json!({"cause": 28}));
    }
}

#[test]
fn a_set_up_carries_the_number_and_the_priority_and_has_a_timer() {
    let mut rig = Rig::client("simplex = true");
    rig.dials("g1", RADIO, json!({"calling_number": "0405", "priority": 12}));
    let expected = Setup { priority: 12, ..setup(GATEWAY, RADIO, "0405", false) };
    assert_eq!(rig.bodies(0), [Body::SetupRequest(expected)]);
    rig.wait(7900);
    assert_eq!(rig.bodies(0), []);
    rig.wait(100);
    assert_eq!(rig.bodies(0), [release(13)]);
    rig.want("release_request", json!({"cause": 3}));
    assert!(rig.endpoint.is_idle() && rig.ordered(Order::Close) == ["g1"]);
}

#[test]
fn causes_from_16_up_are_translated() {
    for (air, gateway) in [(2, 2), (15, 15), (16, 29), (18, 29), (21, 2), (28, 0), (200, 0)] {
        let mut rig = Rig::client("");
        rig.dials("g1", RADIO, json!({}));
        let uuid = rig.sent(0)[0].0;
        rig.peer(0, uuid, Body::SetupReject(AirCause(air)));
        rig.want("release_request", json!({"cause": gateway}));
    }
    for (gateway, isdn, air) in [(2, 17, 2), (0, 1, 18), (0, 19, 3), (29, 28, 18), (28, 38, 5)] {
        let mut rig = Rig::client("");
        rig.radio_calls_phone(true);
        rig.gateway("b1", "release_indication", json!({"cause": gateway, "isdn_cause": isdn}));
        assert_eq!(rig.bodies(0), [release(air)]);
    }
}

#[test]
fn a_duplex_call_carries_speech_and_digits_and_ends_after_its_last_words() {
    let mut rig = Rig::client("");
    let uuid = rig.phone_calls_radio(true);
    for body in [SPEECH, Body::Dtmf(b'x'), Body::Dtmf(b'#')] {
        rig.peer(0, uuid, body);
    }
    assert_eq!(rig.ordered(Order::Play(FRAME)), ["g1"]);
    assert_eq!(rig.want("dtmf_request", json!({}))["digits"], "#");
    rig.gateway("g1", "dtmf_indication", json!({"digits": "1"}));
    rig.hangs_up("g1");
    rig.wait(600);
    rig.speaks("g1");
    assert_eq!(rig.bodies(0), [Body::Dtmf(b'1'), SPEECH]);
    rig.wait(100);
    assert_eq!(rig.bodies(0), [release(1)]);
    assert!(rig.endpoint.is_idle());
}

#[test]
fn a_simplex_call_takes_turns() {
    let mut rig = Rig::client("");
    let uuid = rig.phone_calls_radio(false);
    rig.speaks("g1");
    rig.asks("g1", "normal");
    rig.speaks("g1");
    rig.ceases("g1");
    rig.wait(700);
    assert_eq!(rig.bodies(0), [TAKES, SPEECH, LEAVES]);
    rig.peer(0, uuid, TAKES);
    rig.asks("g1", "normal");
    assert_eq!(rig.floor(), "g1 granted, g1 ceased, g1 granted_to_other, g1 queued");
    rig.peer(0, uuid, LEAVES);
    rig.peer(0, uuid, TAKES);
    assert_eq!((rig.floor(), rig.bodies(0)), ("g1 granted, g1 interrupt".into(), vec![TAKES]));
}

#[test]
fn a_radio_that_calls_in_simplex_talks_first_and_must_confirm() {
    for (grant, news) in [(Some(3), ""), (Some(0), ""), (Some(1), "b1 ceased"), (None, "")] {
        let mut rig = Rig::client("");
        rig.radio_calls_phone(false);
        rig.gateway("b1", "complete_indication", json!({"number": "0301"}));
        assert_eq!(rig.bodies(0), [Body::ConnectRequest(setup(RADIO, GATEWAY, "", false))]);
        if let Some(state) = grant {
            rig.peer(0, CALL, Body::ConnectConfirm(Grant { state, permission: 0 }));
        }
        assert_eq!(rig.floor(), news);
        rig.wait(8000);
        assert_eq!(rig.bodies(0) == [release(13)], grant.is_none());
    }
}

#[test]
fn a_call_that_no_telephone_can_take_is_rejected() {
    let mut rig = Rig::client("phones.112 = '0112'");
    let good = setup(RADIO, GATEWAY, "1", true);
    for (setup, cause) in [
        (Setup { service: 9, ..good }, 8),
        (Setup { communication: 1, ..good }, 7),
        (Setup { source: 0, ..good }, 16),
        (Setup { number: Digits::new(""), ..good }, 18),
        (Setup { number: Digits::new(&"1".repeat(32)), ..good }, 18),
    ] {
        rig.peer(0, CALL, Body::SetupRequest(setup));
        assert_eq!(rig.bodies(0), [Body::SetupReject(AirCause(cause))]);
    }
    let emergency = Setup { priority: 15, ..setup(1, 112, "", true) };
    (0..100).for_each(|call| rig.peer(0, [call; 16], Body::SetupRequest(emergency)));
    assert_eq!(rig.requests.len(), 64);
    rig.want("setup_request", json!({"called_numbers": ["0112"], "priority": 15}));
    assert_eq!(rig.bodies(0)[64..], vec![Body::SetupReject(AirCause::CONGESTION); 36]);
}

#[test]
fn a_second_caller_waits_and_a_third_finds_the_radio_busy() {
    let mut rig = Rig::client("");
    let first = rig.phone_calls_radio(true);
    rig.dials("g2", RADIO, json!({}));
    rig.want("alerting_request", json!({"call": "g2", "notification": "call_waiting"}));
    rig.dials("g3", RADIO, json!({}));
    rig.want("release_request", json!({"call": "g3", "cause": 2}));
    assert_eq!(rig.ordered(Order::WaitingTone(true)), ["g1"]);
    rig.wait(30_000);
    rig.want("release_request", json!({"call": "g2", "cause": 13}));
    assert_eq!(
        (rig.ordered(Order::WaitingTone(false)), rig.bodies(0)),
        (vec!["g1".into()], vec![])
    );

    rig.dials("g4", RADIO, json!({"calling_number": "4"}));
    rig.peer(0, first, release(1));
    rig.wait(1500);
    assert_eq!(rig.bodies(0), [Body::SetupRequest(setup(GATEWAY, RADIO, "4", true))]);
}

#[test]
fn speech_that_comes_too_fast_is_not_decoded() {
    let mut rig = Rig::client("");
    let uuid = rig.phone_calls_radio(true);
    (0..1000).for_each(|_| rig.peer(0, uuid, SPEECH));
    assert_eq!(rig.ordered(Order::Play(FRAME)).len(), 20);
}

#[test]
fn an_error_that_follows_a_release_gets_no_answer() {
    let mut rig = Rig::client("");
    rig.phone_calls_radio(true);
    rig.hangs_up("g1");
    rig.requests.clear();
    rig.gateway("g1", "error", json!({"message": "there is no call of this name"}));
    assert!(rig.requests.is_empty());
}

#[test]
fn a_call_that_the_gateway_has_forgotten_is_ended() {
    let mut rig = Rig::client("");
    rig.dials("g1", RADIO, json!({}));
    rig.gateway("g1", "error", json!({"message": "there is no call of this name"}));
    assert!(rig.endpoint.is_idle() && rig.bodies(0).ends_with(&[release(14)]));
}

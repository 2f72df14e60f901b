//! The error procedures of EN 300 403-1 §5.8.

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::{Access, Config, Event, Setup, Side};

use crate::script::{NONE, STATES, Script, event, in_state, status};

#[test]
fn what_is_no_message_is_ignored() {
    let mut s = Script::primary();
    for message in
        ["", "08", "0802 0001", "4102 0001 05", "0803 000001 05", "0812 0001 05", "0800 05"]
    {
        s.send(message);
        s.quiet();
    }
}

#[test]
fn unknown_call_references() {
    let mut s = Script::primary();
    let cases = [
        ("0063 45 08028090", Some("8063 5a 080281d1")),
        ("8063 07", Some("0063 5a 080281d1")),
        ("0063 4d", Some("8063 5a 080281d1")),
        ("0063 5a", None),
        ("8063 05 04038090a3", None),
        ("0063 75", Some("8063 7d 0802819e 140100")),
        ("0063 7d 0802809e 14010a", Some("8063 5a 080281e5")),
        ("0063 7d 0802809e 140100", None),
        ("0000 07", Some("8000 7d 080281d1 140100")),
        ("0000 7d 0802809e 140100", None),
    ];
    for (message, answer) in cases {
        s.send(&format!("0802 {message}"));
        answer.iter().for_each(|answer| s.want(&format!("0802 {answer}")));
        s.quiet();
    }
}

#[test]
fn a_faulty_setup_is_refused() {
    let mut s = Script::primary();
    for (elements, cause) in
        [("1803a98381", "e0"), ("040180", "e4"), ("0400", "e4"), ("04038090a3 0a0100", "e0")]
    {
        s.send(&format!("0802 0001 05 {elements}"));
        s.want(&format!("0802 8001 5a 080281{cause}"));
        s.quiet();
    }
}

#[test]
fn faulty_optional_elements_never_cost_a_call() {
    for element in [
        "6c00",
        "1e0180",
        "5503010203",
        "1c00",
        "1c029100",
        "9e0a0100",
        "d2",
        "2800",
        "6c0181 6c0181",
    ] {
        let mut s = Script::primary();
        s.offered(1, element);
        s.quiet();
    }
    let mut s = Script::primary();
    s.send("0802 0001 05 70028131 04038090a3 7e20ff");
    event!(s, Event::Incoming { message, .. } if message.get::<CalledNumber>().is_some());
}

#[test]
fn every_state_answers_an_enquiry_and_an_unknown_message() {
    for state in STATES {
        let (mut s, _, reference) = in_state(state);
        for (kind, cause) in [("75", 30), ("1b", 97), ("24", 97)] {
            s.send(&format!("0802 {reference} {kind}"));
            assert_eq!(status(&mut s), (cause, state));
        }
        s.quiet();
    }
}

#[test]
fn a_message_in_the_wrong_state_gets_status_101() {
    let allowed_in: [(&str, &[u8]); 6] = [
        ("0d", &[1]),
        ("02", &[1, 2]),
        ("01", &[1, 2, 3]),
        ("07", &[1, 2, 3, 4]),
        ("03 1e028288", &[1, 2, 3, 4]),
        ("0f", &[8, 10]),
    ];
    for (message, allowed) in allowed_in {
        for state in STATES.into_iter().filter(|state| !allowed.contains(state)) {
            let (mut s, call, reference) = in_state(state);
            s.send(&format!("0802 {reference} {message}"));
            assert_eq!((status(&mut s), s.state(call).0), ((101, state), state), "{message}");
            s.quiet();
        }
    }
}

#[test]
fn every_state_can_be_ended_by_the_peer() {
    for state in STATES {
        for message in ["4d 08028090", "5a 08028090", "7d 08028090 140100"] {
            let (mut s, call, reference) = in_state(state);
            s.send(&format!("0802 {reference} {message}"));
            s.released(call, 16);
            assert_eq!(s.next().is_some(), message.starts_with("4d") && state != 19);
            s.wait(1000);
            s.quiet();
        }
    }
}

#[test]
fn faulty_clearing_messages_clear_all_the_same() {
    for (elements, reported, answer) in
        [("", 31, "e0"), ("080180", 31, "e4"), ("08028091 550100", 17, "e3")]
    {
        let (mut s, call, _) = in_state(10);
        s.send(&format!("0802 0001 45 {elements}"));
        event!(s, Event::Disconnected { cause, .. } if cause.0 == reported);
        s.stack.release(s.now, call, NONE).unwrap();
        s.want(&format!("0802 8001 4d 080281{answer}"));

        let (mut s, call, _) = in_state(10);
        s.send(&format!("0802 0001 4d {elements}"));
        s.released(call, reported);
        s.want(&format!("0802 8001 5a 080281{answer}"));
    }
}

#[test]
fn a_missing_mandatory_element_gets_status_96() {
    let (mut s, ..) = in_state(3);
    for message in ["03", "6e", "20", "01 0a0100", "7d 0802809e", "62"] {
        s.send(&format!("0802 8001 {message}"));
        assert_eq!(status(&mut s), (96, 3), "{message}");
        s.quiet();
    }
}

#[test]
fn only_an_incompatible_status_clears_the_call() {
    for (state, theirs, clears) in [
        (10, 10, false),
        (10, 4, true),
        (10, 7, true),
        (7, 6, false),
        (7, 4, false),
        (7, 10, true),
        (3, 10, true),
        (19, 10, false),
    ] {
        let (mut s, call, reference) = in_state(state);
        s.send(&format!("0802 {reference} 7d 080282e3 1401{theirs:02x}"));
        assert_eq!(s.state(call).0, if clears { 11 } else { state }, "{state} against {theirs}");
    }
}

#[test]
fn an_unanswered_enquiry_is_repeated_and_then_clears() {
    let (mut s, call, _) = in_state(10);
    s.stack.status_enquiry(s.now, call).unwrap();
    s.want("0802 8001 75");
    s.send("0802 0001 7d 0802829e 14010a");
    s.wait(60);
    s.stack.status_enquiry(s.now, call).unwrap();
    for _ in 0..2 {
        s.want("0802 8001 75");
        s.after(4);
    }
    s.want("0802 8001 45 080281a9");
}

#[test]
fn a_reset_that_loses_messages_costs_only_calls_in_overlap() {
    let mut s = Script::primary();
    let active = s.active(1);
    let dialling = s.offered(2, "");
    s.stack.setup_ack(s.now, dialling, NONE).unwrap();
    assert!(s.stack.poll_output().is_some());
    s.reset_link();
    s.want("0802 8001 7d 0802819f 14010a");
    s.want("0802 8002 45 080281a9");
    assert_eq!(s.state(active), CallState::ACTIVE);
}

#[test]
fn after_a_reset_a_first_answer_must_name_its_channel() {
    for (channel_id, state) in [("", CallState::RELEASE_REQUEST), ("1803a98382", CallState::ACTIVE)]
    {
        let mut s = Script::primary();
        let call = s.dial();
        s.reset_link();
        s.send(&format!("0802 8001 07 {channel_id}"));
        assert_eq!(s.state(call), state);
    }
}

#[test]
fn after_a_reset_that_cost_us_nothing_the_peer_may_still_have_dropped_a_call() {
    for state in [2, 3, 4, 7, 8, 9, 10, 25] {
        let (mut s, call, reference) = in_state(state);
        s.reset_link();
        assert_eq!(status(&mut s), (31, state));
        s.send(&format!("0802 {reference} 5a 080282e5"));
        s.released(call, 101);
    }
}

/// The Channel identification of the next SETUP.
fn asked_for(script: &mut Script) -> (Selection, bool) {
    let mut messages =
        std::iter::from_fn(|| script.next()).map(|sent| Message::parse(&sent).unwrap());
    let setup = messages.find(|sent| sent.kind == MessageType::SETUP).expect("a SETUP");
    let [id] = setup.all::<ChannelId>().collect::<Vec<_>>()[..] else { panic!("one channel") };
    (id.selection, id.exclusive)
}

fn only(channel: u8) -> Selection {
    Selection::Channels(ChannelSet::only(channel))
}

#[test]
fn the_peer_may_not_choose_a_channel_while_it_may_have_dropped_a_call() {
    let dial = |s: &mut Script| s.stack.setup(s.now, Setup::new(Number::new("1"))).unwrap();
    let (mut s, ..) = in_state(10);
    dial(&mut s);
    assert_eq!(asked_for(&mut s), (only(2), false));
    s.reset_link();
    s.wait(4);
    assert_eq!(asked_for(&mut s), (only(2), true), "repeated after the reset");
    dial(&mut s);
    assert_eq!(asked_for(&mut s), (only(3), true));
    for reference in ["0001", "8001", "8002"] {
        s.send(&format!("0802 {reference} 5a 08028090"));
    }
    dial(&mut s);
    assert_eq!(asked_for(&mut s), (only(1), false), "no call is in doubt");

    // This SETUP waits for the answer to an enquiry, and a reset comes instead.
    let (mut s, ..) = in_state(10);
    s.automatic = false;
    s.wait(10);
    s.skip();
    dial(&mut s);
    s.automatic = true;
    s.reset_link();
    assert_eq!(asked_for(&mut s), (only(2), true));
}

#[test]
fn a_setup_is_not_repeated_for_a_channel_that_another_call_has_taken() {
    let (mut s, call, _) = in_state(1);
    s.active(1);
    s.after(8);
    s.released(call, 102);
}

#[test]
fn a_refused_channel_is_changed_twice_unless_the_owner_chose_it() {
    let mut config = Config::new(Access::Primary, Side::User);
    config.exclusive = true;
    let (mut s, setup) = (Script::with(config), Setup::new(Number::new("1")));
    let call = s.stack.setup(s.now, setup.clone()).unwrap();
    for (attempt, cause) in [(1, "ac"), (2, "d2"), (3, "ac")] {
        assert_eq!((asked_for(&mut s), s.event()), ((only(attempt), true), None));
        s.send(&format!("0802 800{attempt} 5a 080282{cause}"));
    }
    s.released(call, 44);
    let call = s.dial_with(setup.on_channel(9));
    s.send("0802 8004 5a 080282ac");
    s.released(call, 44);
    s.quiet();
}

#[test]
fn an_active_call_outlives_a_short_failure() {
    let mut s = Script::primary();
    s.active(1);
    let ringing = s.offered(2, "");
    s.stack.layer1_down(s.now);
    event!(s, Event::LinkDown);
    s.released(ringing, 27);
    s.wait(5);
    s.stack.layer1_up(s.now);
    event!(s, Event::LinkUp);
    s.want("0802 8002 5a 0802819b");
    s.want("0802 8001 7d 0802819f 14010a");
    s.wait(100);
    s.quiet();
}

#[test]
fn a_lost_line_frees_the_channel_after_t309() {
    for clear_meanwhile in [false, true] {
        let (mut s, call, _) = in_state(10);
        s.stack.layer1_down(s.now);
        if clear_meanwhile {
            s.stack.release(s.now, call, NONE).unwrap();
        }
        s.skip();
        s.after(6);
        s.released(call, if clear_meanwhile { 16 } else { 27 });
    }
}

#[test]
fn a_call_cleared_before_layer_2_notices_the_loss_is_freed() {
    let (mut s, call, _) = in_state(10);
    s.automatic = false;
    s.stack.release(s.now, call, NONE).unwrap();
    s.wait(8);
    event!(s, Event::LinkDown);
    s.released(call, 16);
}

#[test]
fn a_call_on_a_dead_basic_line_fails_when_the_link_does() {
    let mut s = Script::new(Access::BasicPointToPoint);
    s.automatic = false;
    s.frame("020153");
    let call = s.dial();
    s.wait(4);
    event!(s, Event::LinkDown);
    s.released(call, 27);
}

//! Clearing messages that are repeated, collide, or come during an announcement (EN 300 403-1 §5.3).

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::{CompletionKind, Operation};
use tetra_isdn_dss1::{CallId, CompletionEvent, Event};

use crate::script::{NONE, STATES, Script, event, in_state, status};

const DISCONNECT: &str = "45 08028290";
const DISCONNECT_IN_BAND: &str = "45 08028281 1e028288";
const FREE_OF_CHARGE: &str = "1c0d 91 a10a 020101 020123 3002 8100";

/// An outgoing call whose owner listens to an announcement of cause 1.
fn announcement() -> (Script, CallId) {
    let (mut s, call, _) = in_state(3);
    s.send(&format!("0802 8001 {DISCONNECT_IN_BAND}"));
    event!(s, Event::Disconnected { .. });
    (s, call)
}

#[test]
fn a_repeated_disconnect_without_in_band_information_is_answered_at_once() {
    let (mut s, call) = announcement();
    s.send(&format!("0802 8001 {DISCONNECT} {FREE_OF_CHARGE}"));
    event!(s, Event::Facility { message, .. }
        if matches!(message.operations().next(), Some(Operation::AdviceOfCharge { .. })));
    s.aborted(call, 1);
    s.want("0802 0001 4d");
    s.send(&format!("0802 8001 {DISCONNECT}"));
    s.stack.release(s.now, call, NONE).unwrap();
    s.quiet();
    s.send("0802 8001 5a");
    s.released(call, 1);
}

#[test]
fn no_other_message_ends_or_prolongs_an_announcement() {
    let facility = format!("62 {FREE_OF_CHARGE}");
    for (message, status_cause) in [
        (DISCONNECT_IN_BAND, None),
        (&facility, None),
        ("6e 2701f9", None),
        ("7b 28024142", None),
        ("7d 0802829f 14010c", None),
        ("05 04038090a3", None),
        ("75", Some(30)),
        ("03 1e028288", Some(101)),
        ("07", Some(101)),
    ] {
        let (mut s, call) = announcement();
        s.wait(20);
        s.send(&format!("0802 8001 {message}"));
        status_cause.into_iter().for_each(|cause| assert_eq!(status(&mut s), (cause, 12)));
        assert_eq!((s.next(), s.state(call).0), (None, 12), "{message}");
        s.skip();
        s.after(10);
        s.want("0802 0001 4d");
    }
}

#[test]
fn disconnect_stops_t322() {
    let (mut s, call, _) = in_state(3);
    s.stack.status_enquiry(s.now, call).unwrap();
    s.send(&format!("0802 8001 {DISCONNECT_IN_BAND}"));
    s.skip();
    s.after(30);
    s.want("0802 0001 4d");
}

#[test]
fn a_link_reset_during_an_announcement_checks_the_call() {
    let (mut s, call) = announcement();
    s.reset_link();
    assert_eq!(status(&mut s), (31, 12));
    s.send("0802 8001 5a 080282e5");
    s.released(call, 1);
}

#[test]
fn a_connection_of_call_completion_gives_no_call_events_while_it_is_released() {
    let (mut s, call, _) = in_state(3);
    s.send("0802 8001 45 08028291 1c0e 91 a10b 020101 0606040082670206");
    let id = event!(s, Event::Completion { id, event: CompletionEvent::Offered { .. } } => id);
    s.stack.request_completion(s.now, id, CompletionKind::Busy).unwrap();
    s.stack.cancel_completion(s.now, id).unwrap();
    s.skip();
    for message in [&format!("{DISCONNECT} {FREE_OF_CHARGE}"), "6e 2701f9", "7b"] {
        s.send(&format!("0802 8002 {message}"));
        assert_eq!((status(&mut s), s.event()), ((101, 19), None));
    }
    assert_eq!(s.state(call), CallState::DISCONNECT_INDICATION);
}

/// In every state, a clearing message and then any two steps. The peer then stays silent.
#[test]
fn every_sequence_of_clearing_messages_frees_the_channel_and_reports_once() {
    let clearing = [DISCONNECT, DISCONNECT_IN_BAND, "4d 08028290", "5a"];
    let others = ["03 1e028288", "6e 2701f9", "7b", "7d 0802829f 14010a", "owner clears"];
    let steps = [&clearing[..], &others].concat();
    let pairs = steps.iter().flat_map(|&second| steps.iter().map(move |&third| (second, third)));
    for (second, third) in pairs {
        for (state, first) in STATES.into_iter().flat_map(|state| clearing.map(|it| (state, it))) {
            let case = format!("state {state}: {first}, {second}, {third}");
            let (mut s, call, reference) = in_state(state);
            for step in [first, second, third] {
                match step {
                    "owner clears" => _ = s.stack.release(s.now, call, NONE),
                    message => s.send(&format!("0802 {reference} {message}")),
                }
            }
            // The owner's time to release, and T308 twice.
            s.wait(30 + 8);
            assert!(s.stack.busy_channels().is_empty(), "{case}");
            let events: Vec<_> = std::iter::from_fn(|| s.event()).collect();
            let count = |is: fn(&Event) -> bool| events.iter().filter(|event| is(event)).count();
            assert!(count(|event| matches!(event, Event::Disconnected { .. })) <= 1, "{case}");
            assert_eq!(count(|event| matches!(event, Event::Released { .. })), 1, "{case}");
            assert!(matches!(events.last(), Some(Event::Released { .. })), "{case}");
        }
    }
}

//! Every queue and table that a peer can fill has a bound and a counter.

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::{Access, CompletionEvent, Config, Error, Event, Setup, Side};

use crate::script::{NONE, Script, event, in_state, octets};

#[test]
fn a_flood_is_dropped_and_counted_and_real_calls_still_get_through() {
    let (mut s, call, _) = in_state(10);
    for _ in 0..5000 {
        s.send_unpolled(&octets("0802 0163 07"));
        s.send_unpolled(&octets("0802 0001 75"));
        s.send_unpolled(&octets("0802 0000 46 1803a98385 790180"));
    }
    s.stack.release(s.now, call, NONE).unwrap();
    let sent: Vec<_> = std::iter::from_fn(|| s.next()).collect();
    assert_eq!(sent.last(), Some(&octets("0802 8001 45 08028190")));
    assert_eq!(sent.len() as u64 + s.stack.counters().dropped, 15001);
}

#[test]
fn frames_are_discarded_while_the_owner_takes_no_events() {
    let (mut s, call, _) = in_state(10);
    for _ in 0..20_000 {
        s.stack.handle_frame(s.now, &octets("02ff03 0800 6e 2701f9"));
    }
    assert_eq!(s.stack.counters().overflows, 20_000 - 8192);
    assert_eq!(std::iter::from_fn(|| s.event()).count(), 8192);
    s.send("0802 0001 4d 08028290");
    s.released(call, 16);
}

#[test]
fn answers_of_layer_2_are_bounded() {
    let mut s = Script::primary();
    s.automatic = false;
    for _ in 0..5000 {
        s.stack.handle_frame(s.now, &octets("0201 0101"));
    }
    assert_eq!(std::iter::from_fn(|| s.next()).count(), 256);
    assert_eq!(s.stack.counters().dropped, 5000 - 256);
}

#[test]
fn new_calls_from_a_peer_that_acknowledges_nothing_leave_room_for_existing_ones() {
    let (mut s, call, _) = in_state(10);
    for _ in 0..5000 {
        s.send_unpolled(&octets("0802 0002 05 04038090a3"));
        while let Some(event) = s.stack.poll_event() {
            if let Event::Incoming { call, .. } = event {
                s.stack.ignore(s.now, call).unwrap();
            }
        }
    }
    s.stack.release(s.now, call, NONE).unwrap();
    let sent: Vec<_> = std::iter::from_fn(|| s.next()).collect();
    assert_eq!((sent.len(), sent.last()), (1025, Some(&octets("0802 8001 45 08028190"))));
    assert_eq!(s.stack.counters().overflows, 5000 - 1024);
    s.offered(2, "");
}

#[test]
fn connections_without_a_channel_are_bounded_and_block_no_call() {
    let mut s = Script::primary();
    for reference in 0x100..0x500 {
        s.send(&format!("0802 {reference:04x} 64 1c0c91a109020101020113010101"));
    }
    assert_eq!((s.stack.calls().count(), s.stack.counters().overflows), (64, 1024 - 64));
    s.skip();
    s.active(1);
    s.dial();
}

#[test]
fn calls_that_lose_their_channel_cannot_use_up_the_call_references() {
    let mut s = Script::new(Access::BasicPointToPoint);
    let dial = |s: &mut Script| s.stack.setup(s.now, Setup::new(Number::new("1")));
    for _ in 0..=64 {
        dial(&mut s).unwrap();
        s.send("0801 01 05 04038090a3 180189");
        s.send("0801 01 5a 08028290");
    }
    assert_eq!(dial(&mut s), Err(Error::Exhausted));
    s.wait(8);
    assert!(dial(&mut s).is_ok());
}

#[test]
fn answers_that_wait_for_a_message_still_fit_in_it() {
    let (mut s, call, _) = in_state(6);
    for _ in 0..1000 {
        s.send("0802 0001 62 1c09 91 a106 020101 020163");
    }
    s.stack.alerting(s.now, call, NONE).unwrap();
    let rejects = Message::parse(&s.next().unwrap()).unwrap().components().count() as u64;
    assert_eq!((rejects, s.stack.counters().dropped), (2, 998));
}

#[test]
fn offers_of_call_completion_are_bounded() {
    let mut s = Script::primary();
    for reference in 0x8001..=0x8000 + 500 {
        s.dial();
        s.send(&format!("0802 {reference:04x} 4d 08028291 1c0e 91 a10b 020101 0606040082670206"));
    }
    assert_eq!(s.stack.counters().overflows, 500 - 96);
}

#[test]
fn endless_digits_are_bounded_and_make_no_frame_too_long() {
    let mut config = Config::new(Access::Primary, Side::Network);
    config.coincident = true;
    let mut s = Script::with(config);
    s.send("0802 0001 05 04038090a3 70028131");
    let call = event!(s, Event::Incoming { call, .. } => call);
    s.stack.setup_ack(s.now, call, NONE).unwrap();
    for _ in 0..100 {
        s.send(&format!("0802 0001 7b 70c9 81{}", "31".repeat(200)));
    }
    assert_eq!(s.stack.counters().overflows, 98);

    // The network repeats the whole number when it erases a request for call completion.
    s.stack.offer_completion(s.now, call).unwrap();
    s.stack.alerting(s.now, call, NONE).unwrap();
    s.skip();
    s.send("0800 62 1c11 91 a10e 020101 0606040082670102 020101");
    let id = event!(s, Event::Completion { id, event: CompletionEvent::Requested { .. } } => id);
    s.stack.accept_completion(s.now, id).unwrap();
    s.skip();
    s.stack.cancel_completion(s.now, id).unwrap();
    assert_eq!((s.next(), s.stack.counters().dropped), (None, 1));
}

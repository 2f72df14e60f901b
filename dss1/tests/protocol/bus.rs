//! The network side of a bus, with several of our own terminals and with scripted ones.

use std::collections::BTreeSet;

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::{Access, CallId, Config, Error, Event, Setup, Side};

use crate::pair::{Pair, find};
use crate::script::{NONE, Script, event};

const NETWORK: usize = 1;
const TERMINALS: [usize; 3] = [0, 2, 3];

/// A call from the network, and what each of three terminals calls it.
fn offered() -> (Pair, CallId, [CallId; 3]) {
    let mut pair = Pair::new(Access::BasicBus, true);
    (0..2).for_each(|_| pair.add_terminal());
    pair.run();
    let teis: BTreeSet<_> = TERMINALS.map(|end| pair.stack(end).tei().unwrap().0).into();
    assert_eq!(teis, [64, 65, 66].into());
    let now = pair.now;
    let call = pair.stack(NETWORK).setup(now, Setup::new(Number::new("1"))).unwrap();
    let calls = TERMINALS.map(|end| find!(pair, end, Event::Incoming { call, .. } => call));
    (pair, call, calls)
}

fn released(pair: &mut Pair, end: usize) -> u8 {
    find!(pair, end, Event::Released { cause, .. } => cause.0)
}

#[test]
fn the_first_connect_gets_the_call_and_even_a_late_terminal_is_released() {
    let (mut pair, _, [first, second, late]) = offered();
    let now = pair.now;
    pair.stack(0).connect(now, first, NONE).unwrap();
    pair.stack(2).connect(now, second, NONE).unwrap();
    find!(pair, 0, Event::ConnectAck { .. });
    assert_eq!(released(&mut pair, 2), 26);
    pair.wait(5);
    pair.ends[3].stack.alerting(pair.now, late, NONE).unwrap();
    assert_eq!(released(&mut pair, 3), 26);
    find!(pair, NETWORK, Event::Connected { .. });
    assert_eq!(pair.stack(NETWORK).calls().count(), 1);
}

#[test]
fn a_caller_who_gives_up_stops_every_terminal_ringing() {
    let (mut pair, call, calls) = offered();
    let now = pair.now;
    pair.stack(0).alerting(now, calls[0], NONE).unwrap();
    pair.stack(2).alerting(now, calls[1], NONE).unwrap();
    pair.run();
    pair.stack(NETWORK).release(now, call, NONE).unwrap();
    pair.stack(3).alerting(now, calls[2], NONE).unwrap();
    assert_eq!([0, 1, 2, 3].map(|end| released(&mut pair, end)), [16; 4]);
    let events = &pair.ends[NETWORK].events;
    assert_eq!(events.iter().filter(|it| matches!(it, Event::Alerting { .. })).count(), 1);
}

#[test]
fn refusals_count_when_t303_expires_and_busy_counts_most() {
    let (mut pair, _, calls) = offered();
    for ((end, call), cause) in TERMINALS.into_iter().zip(calls).zip([88, 17, 21]) {
        pair.ends[end].stack.clear(pair.now, call, Cause(cause), NONE).unwrap();
    }
    pair.wait(3);
    assert!(!pair.stack(NETWORK).busy_channels().is_empty());
    pair.wait(1);
    assert_eq!(released(&mut pair, NETWORK), 17);
}

#[test]
fn the_last_ringing_terminal_ends_the_call_but_not_before_t312() {
    for (ringing_s, remaining_s) in [(1, 5), (20, 0)] {
        let (mut pair, call, calls) = offered();
        pair.ends[0].stack.alerting(pair.now, calls[0], NONE).unwrap();
        pair.ends[2].stack.ignore(pair.now, calls[1]).unwrap();
        pair.ends[3].stack.ignore(pair.now, calls[2]).unwrap();
        pair.wait(ringing_s);
        pair.ends[0].stack.clear(pair.now, calls[0], Cause::CALL_REJECTED, NONE).unwrap();
        pair.run();
        assert_eq!(pair.stack(NETWORK).call(call).is_some(), remaining_s > 0);
        pair.wait(remaining_s);
        assert_eq!(released(&mut pair, NETWORK), 21);
    }
}

#[test]
fn an_unplugged_terminal_loses_its_call_and_no_other_does() {
    let (mut pair, _, calls) = offered();
    pair.ends[3].stack.connect(pair.now, calls[2], NONE).unwrap();
    pair.ends[2].stack.ignore(pair.now, calls[1]).unwrap();
    pair.ends[0].stack.ignore(pair.now, calls[0]).unwrap();
    pair.ends[0].stack.setup(pair.now, Setup::new(Number::new("2"))).unwrap();
    let other = find!(pair, NETWORK, Event::Incoming { call, .. } => call);
    pair.ends[NETWORK].stack.connect(pair.now, other, NONE).unwrap();
    pair.run();
    pair.ends.pop();
    pair.wait(30);
    assert_eq!(released(&mut pair, NETWORK), 27);
    assert_eq!(pair.stack(NETWORK).calls().map(|call| call.id).collect::<Vec<_>>(), [other]);
    assert!(pair.stack(NETWORK).is_up());
}

/// A bus without terminals.
fn empty() -> Script {
    let mut config = Config::new(Access::BasicBus, Side::Network);
    config.accept_hold = true;
    let mut s = Script::raw(config);
    event!(s, Event::LinkUp);
    (0..2).for_each(|_| s.want("feff03 0f 0000 06 ff"));
    s
}

#[test]
fn a_setup_that_nobody_answers_is_broadcast_twice() {
    let mut s = empty();
    let call = s.stack.setup(s.now, Setup::new(Number::new("1"))).unwrap();
    for _ in 0..2 {
        s.want("02ff03 0801 01 05 a1 04038090a3 180189 70028131");
        s.after(4);
    }
    s.released(call, 18);
    s.wait(2);
    s.quiet();
    assert_eq!(s.stack.next_deadline(), None);
}

#[test]
fn a_tei_that_is_silent_doubled_or_never_assigned_is_removed() {
    let mut s = empty();
    s.frame("fcff03 0f 1234 01 ff");
    s.want("feff03 0f 1234 02 81");
    let check = |s: &mut Script, responses: &[&str]| {
        s.frame("fcff03 0f 0000 07 81");
        s.want("feff03 0f 0000 04 81");
        responses.iter().for_each(|reference| s.frame(&format!("fcff03 0f {reference} 05 81")));
    };
    check(&mut s, &["aaaa"]);
    s.wait(5);
    s.quiet();
    check(&mut s, &["aaaa", "bbbb"]);
    (0..2).for_each(|_| s.want("feff03 0f 0000 06 81"));
    s.frame("00817f");
    (0..2).for_each(|_| s.want("feff03 0f 0000 06 81"));

    s.frame("fcff03 0f 5678 01 ff");
    s.want("feff03 0f 5678 02 83");
    s.frame("fcff03 0f 0000 07 83");
    for _ in 0..2 {
        s.want("feff03 0f 0000 04 83");
        s.after(1);
    }
    s.want("feff03 0f 0000 06 83");
}

#[test]
fn a_flood_of_tei_requests_is_denied_and_the_unused_teis_are_taken_back() {
    let mut s = empty();
    (0..1000).for_each(|reference| s.frame(&format!("fcff03 0f {reference:04x} 01 ff")));
    let assigned = std::iter::from_fn(|| s.next()).filter(|frame| frame[6] == 2).count();
    assert_eq!((assigned, s.stack.counters().overflows), (16, 984));
    s.wait(2);
    s.skip();
    s.frame("fcff03 0f 1234 01 ff");
    s.want("feff03 0f 1234 02 a1");
}

#[test]
fn calls_that_are_given_up_at_once_cannot_use_up_the_call_references() {
    let mut s = empty();
    let try_call = |s: &mut Script| {
        let call = s.stack.setup(s.now, Setup::new(Number::new("1")))?;
        s.stack.release(s.now, call, NONE)
    };
    (0..32).for_each(|_| try_call(&mut s).unwrap());
    assert_eq!(try_call(&mut s), Err(Error::Exhausted));
    s.wait(6);
    assert_eq!(try_call(&mut s), Ok(()));
}

/// The script's terminal has the fixed TEI 0.
#[test]
fn a_channel_is_kept_for_a_held_call() {
    let mut s = empty();
    s.automatic = true;
    s.reset_link();
    s.send("0801 01 05 04038090a3");
    let call = event!(s, Event::Incoming { call, channel: 1, .. } => call);
    s.send("0801 01 24");
    s.want("0801 81 30 080282e5");
    s.stack.alerting(s.now, call, NONE).unwrap();
    s.skip();
    s.send("0801 01 24");
    s.want("0801 81 28");
    event!(s, Event::Held { .. });
    s.stack.connect(s.now, call, NONE).unwrap();
    s.send("0801 01 0f");
    s.want("0801 81 07");
    event!(s, Event::ConnectAck { .. });

    s.dial();
    assert_eq!(s.stack.setup(s.now, Setup::new(Number::new("1"))), Err(Error::NoChannel));
    s.send("0801 01 31 180189");
    s.want("0801 81 37 080282ac");
    s.send("0801 01 31");
    s.want("0801 81 33 18018a");
    event!(s, Event::Retrieved { channel: 2, .. });
    s.send("0801 01 31");
    s.want("0801 81 37 080282e5");
}

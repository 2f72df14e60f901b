//! Clearing the peer's stale calls when the link first comes up.

use tetra_isdn_dss1::q931::{CallState, Cause, ChannelSet, Number};
use tetra_isdn_dss1::{Access, CallId, Config, Error, Event, Setup, Side};

use crate::script::{NONE, Script, event};

const RESTART: &str = "0802 0000 46 790187";
const ACKNOWLEDGE: &str = "0802 8000 4e 790187";
const SETUP: &str = "0802 0001 05 a1 04038090a3 1803a18381 70028131";

fn config(access: Access) -> Config {
    let mut config = Config::new(access, Side::User);
    (config.clear_stale_calls, config.channels) = (true, (1..=3).collect());
    config
}

/// A primary line whose link we have established.
fn restarting() -> Script {
    let mut s = Script::with(config(Access::Primary));
    s.want(RESTART);
    s
}

fn dial(s: &mut Script) -> CallId {
    s.stack.setup(s.now, Setup::new(Number::new("1"))).unwrap()
}

#[test]
fn only_the_first_establishment_restarts_the_interface() {
    for (access, reference, answer) in
        [(Access::Primary, "02 0000", "02 8000"), (Access::BasicPointToPoint, "01 00", "01 80")]
    {
        let mut s = Script::with(config(access));
        s.want(&format!("08{reference} 46 790187"));
        s.send(&format!("08{answer} 4e 790187"));
        event!(s, Event::Restarted { channels } if channels == access.channels());
        s.reset_link();
        s.wait(1000);
        s.quiet();
    }
}

#[test]
fn our_setup_waits_for_the_acknowledgement() {
    let mut s = restarting();
    assert!(s.stack.can_call());
    let (call, cancelled) = (dial(&mut s), dial(&mut s));
    assert_eq!(s.stack.facility(s.now, call, NONE), Err(Error::WrongState(CallState::NULL)));
    assert_eq!(s.stack.status_enquiry(s.now, call), Err(Error::WrongState(CallState::NULL)));
    s.stack.release(s.now, cancelled, NONE).unwrap();
    s.released(cancelled, 16);
    s.quiet();

    // Neither a stale call's message nor the peer's own restart is meant for the waiting call.
    s.send("0802 8001 45 08028290");
    s.want("0802 0001 5a 080281d1");
    s.send(RESTART);
    s.want(ACKNOWLEDGE);
    s.send(ACKNOWLEDGE);
    s.want(SETUP);
    assert_eq!(s.state(call), CallState::CALL_INITIATED);
}

#[test]
fn a_waiting_call_that_loses_its_channel_takes_another_if_one_is_free() {
    let mut s = restarting();
    let [first, _, third] = [(); 3].map(|()| dial(&mut s));
    s.offered(1, "");
    s.offered(3, "");
    s.send("0802 0003 5a 08028290");
    s.skip();
    s.send(ACKNOWLEDGE);
    event!(s, Event::Restarted { .. });
    s.released(third, 34);
    assert_eq!(s.stack.call(first).unwrap().channel, Some(3));
}

#[test]
fn an_exchange_that_ignores_the_restart_delays_our_calls_by_two_seconds_and_loses_none() {
    let mut s = restarting();
    let outgoing = dial(&mut s);
    let incoming = s.active(2);
    s.send("0802 0003 05 04038090a3 1803a18383");
    let preferred = event!(s, Event::Incoming { call, channel: 3, .. } => call);
    s.stack.alerting(s.now, preferred, NONE).unwrap();
    s.skip();
    s.after(2);
    event!(s, Event::RestartFailed { .. });
    s.want(SETUP);
    s.send("0802 8001 07");
    s.skip();
    s.wait(1000);
    s.quiet();
    assert_eq!([s.state(outgoing), s.state(incoming)], [CallState::ACTIVE; 2]);
}

#[test]
fn a_late_acknowledgement_has_the_calls_checked_once() {
    let mut s = restarting();
    s.wait(5);
    event!(s, Event::RestartFailed { .. });
    let call = s.active(1);
    s.send(ACKNOWLEDGE);
    s.want("0802 8001 7d 0802819f 14010a");
    s.send(ACKNOWLEDGE);
    s.wait(1000);
    s.quiet();
    assert_eq!(s.state(call), CallState::ACTIVE);
}

/// libpri discards our first frames, establishes the link again, and may then have a call to deliver.
#[test]
fn after_the_peer_establishes_the_link_its_call_is_spared() {
    let mut s = restarting();
    s.reset_link();
    s.quiet();
    let call = s.active(2);
    s.wait(1);
    s.want("0802 0000 46 1803a98381 790180");
    s.send("0802 8000 4e 1803a98381 790180");
    s.want("0802 0000 46 1803a98383 790180");
    s.skip();
    s.send("0802 0009 05 04038090a3 1803a18383");
    event!(s, Event::Incoming { channel: 1, .. });
    s.send("0802 8000 4e 1803a98383 790180");
    event!(s, Event::Restarted { .. });
    s.wait(10);
    s.quiet();
    assert_eq!(s.state(call), CallState::ACTIVE);
}

#[test]
fn a_slow_restart_delays_a_call_by_two_seconds_at_most() {
    let mut s = restarting();
    s.reset_link();
    s.active(3);
    dial(&mut s);
    s.wait(1);
    s.send("0802 8000 4e 1803a98381 790180");
    s.skip();
    s.wait(1);
    s.want(SETUP);
}

#[test]
fn a_restart_that_layer_2_could_not_deliver_is_sent_again() {
    let mut s = Script::raw(config(Access::Primary));
    s.frame("000173");
    s.wait(30);
    s.skip();
    s.automatic = true;
    s.wait(2);
    s.want(RESTART);
}

#[test]
fn a_restart_by_the_peer_or_the_release_of_an_idle_basic_line_makes_ours_needless() {
    let mut s = restarting();
    s.reset_link();
    s.send(RESTART);
    s.skip();
    s.wait(1000);
    s.quiet();

    let mut s = Script::with(config(Access::BasicPointToPoint));
    dial(&mut s);
    s.skip();
    s.frame("020153");
    s.want("0801 01 05 a1 04038090a3 180181 70028131");
    s.quiet();
}

#[test]
fn a_waiting_call_fails_with_the_link_and_the_peer_is_not_told() {
    let mut s = restarting();
    let call = dial(&mut s);
    s.stack.layer1_down(s.now);
    event!(s, Event::LinkDown);
    event!(s, Event::Released { call: id, cause: Cause(27), .. } if id == call);
    s.stack.layer1_up(s.now);
    s.want(RESTART);
}

#[test]
fn the_owners_restart_waits_for_that_at_start_up() {
    let mut s = restarting();
    s.stack.restart(s.now, ChannelSet::only(2)).unwrap();
    s.quiet();
    s.send(ACKNOWLEDGE);
    s.want("0802 0000 46 1803a98382 790180");
}

#[test]
fn on_a_bus_the_network_is_asked_to_check_the_teis_before_ours() {
    let mut s = Script::raw(config(Access::BasicBus));
    s.assign_tei();
    s.want("00817f");
    for tei in (120..=126u8).rev() {
        s.want(&format!("fcff030f 0000 07 {:02x}", tei << 1 | 1));
    }
    s.frame("008173");
    event!(s, Event::LinkUp);
    s.automatic = true;
    s.wait(100);
    s.quiet();
    dial(&mut s);
    s.want("0801 01 05 a1 04038090a3 180181 70028131");
}

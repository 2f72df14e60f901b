//! Basic call control: set-up, channels, clearing and timers.

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::{Access, Config, Error, Event, Hunt, Setup, Side};

use crate::script::{NONE, Script, event, in_state};

const SETUP: &str = "0802 0001 05 a1 04038090a3 1803a18381 70058134373131";

#[test]
fn an_outgoing_call() {
    let mut s = Script::primary();
    let call = s.stack.setup(s.now, Setup::new(Number::new("4711"))).unwrap();
    s.want(SETUP);
    s.send("0802 8001 02 1803a98385");
    event!(s, Event::Channel { channel: 5, .. });
    event!(s, Event::Proceeding { .. });
    assert_eq!(s.stack.busy_channels(), ChannelSet::only(5));
    s.send("0802 8001 01 1e028288");
    event!(s, Event::Alerting { message, .. } if message.has_in_band_information());
    s.send("0802 8001 07 29051a0c150f1e");
    event!(s, Event::Connected { .. });
    s.want("0802 0001 0f");
    s.stack.clear(s.now, call, Cause::NORMAL_CLEARING, NONE).unwrap();
    s.want("0802 0001 45 08028190");
    s.send("0802 8001 4d");
    s.want("0802 0001 5a");
    s.released(call, 16);
    assert_eq!(s.stack.clear(s.now, call, Cause::NORMAL_CLEARING, NONE), Err(Error::UnknownCall));
    s.wait(1000);
    s.quiet();
}

#[test]
fn an_incoming_call() {
    let mut s = Script::primary();
    let call = s.offered(17, "");
    s.stack.proceeding(s.now, call, NONE).unwrap();
    s.want("0802 8011 02 1803a98391");
    s.stack.alerting(s.now, call, NONE).unwrap();
    s.want("0802 8011 01");
    assert_eq!(
        s.stack.proceeding(s.now, call, NONE),
        Err(Error::WrongState(CallState::CALL_RECEIVED))
    );
    s.stack
        .connect(s.now, call, ConnectedNumber(Number::new("47").restricted(true)).into())
        .unwrap();
    s.want("0802 8011 07 4c0401a03437");
    s.send("0802 0011 0f");
    event!(s, Event::ConnectAck { .. });
    s.send("0802 0011 45 08028090");
    event!(s, Event::Disconnected { cause: Cause::NORMAL_CLEARING, .. });
    s.stack.release(s.now, call, NONE).unwrap();
    s.want("0802 8011 4d");
    s.send("0802 0011 5a");
    s.released(call, 16);
}

#[test]
fn overlap_sending() {
    let mut s = Script::primary();
    let call = s.stack.setup(s.now, Setup::new(Number::new("")).overlap()).unwrap();
    s.want("0802 0001 05 04038090a3 1803a18381");
    s.send("0802 8001 0d 1803a98381");
    s.skip();
    s.wait(20);
    s.stack.information(s.now, call, CalledNumber(Number::new("4")).into()).unwrap();
    s.want("0802 0001 7b 70028134");
    s.after(30);
    s.want("0802 0001 45 080281e6");
}

#[test]
fn overlap_receiving_leaves_t302_to_the_owner_and_then_gives_up() {
    let mut s = Script::primary();
    s.send("0802 0001 05 04038090a3 1803a98381");
    let call = event!(s, Event::Incoming { call, .. } => call);
    s.stack.setup_ack(s.now, call, NONE).unwrap();
    s.want("0802 8001 0d 1803a98381");
    s.wait(10);
    s.send("0802 0001 7b 70028134");
    event!(s, Event::Information { .. });
    s.after(15);
    event!(s, Event::DiallingTimeout { .. });
    s.after(20);
    s.want("0802 8001 45 0802819c");
}

#[test]
fn t303_repeats_the_setup_once() {
    let mut s = Script::primary();
    let call = s.dial();
    s.after(4);
    s.want(SETUP);
    s.after(4);
    s.want("0802 0001 5a 080281e6");
    s.released(call, 102);
}

#[test]
fn every_wait_for_an_answer_has_its_timer() {
    let cases = [
        ("02", 60, "e6"),
        ("01", 180, "93"),
        ("02 1e028281", 180, "93"),
        ("03 1e028288", 180, "93"),
    ];
    for (answer, seconds, cause) in cases {
        let mut s = Script::primary();
        s.dial();
        s.send(&format!("0802 8001 {answer}"));
        s.skip();
        s.after(seconds);
        s.want(&format!("0802 0001 45 080281{cause}"));
    }
}

#[test]
fn a_silent_peer_is_cleared_by_t313_t305_and_t308_and_its_channel_restarted() {
    let mut s = Script::primary();
    let call = s.offered(1, "");
    s.stack.connect(s.now, call, NONE).unwrap();
    s.skip();
    s.after(4);
    s.aborted(call, 102);
    s.want("0802 8001 45 080281e6");
    for seconds in [30, 4] {
        s.after(seconds);
        s.want("0802 8001 4d 080281e6");
    }
    s.after(4);
    s.released(call, 102);
    s.want("0802 0000 46 1803a98381 790180");
    assert!(s.stack.busy_channels().is_empty());
}

#[test]
fn an_announcement_can_be_heard_but_not_for_ever() {
    let mut s = Script::primary();
    let call = s.dial();
    s.send("0802 8001 02 1803a98381");
    s.skip();
    s.send("0802 8001 45 08028281 1e028288");
    event!(s, Event::Disconnected { message, .. } if message.has_in_band_information());
    s.after(30);
    s.want("0802 0001 4d");
    s.send("0802 8001 5a");
    s.released(call, 1);
}

#[test]
fn a_setup_that_the_owner_forgets_is_refused() {
    let mut s = Script::primary();
    let call = s.offered(1, "");
    s.after(20);
    s.want("0802 8001 5a 080281e6");
    s.aborted(call, 102);
    s.released(call, 102);
}

#[test]
fn progress_has_its_indicator_and_is_never_the_first_answer() {
    let mut s = Script::primary();
    let call = s.offered(1, "");
    s.stack.progress(s.now, call, Progress::new(ProgressDescription::IN_BAND), NONE).unwrap();
    s.want("0802 8001 02 1803a98381");
    s.want("0802 8001 03 1e028188");
}

#[test]
fn a_clear_collision_needs_no_release_complete() {
    let mut s = Script::primary();
    let call = s.active(1);
    s.stack.clear(s.now, call, Cause::USER_BUSY, NONE).unwrap();
    s.skip();
    s.send("0802 0001 45 08028090");
    s.want("0802 8001 4d");
    s.send("0802 0001 4d");
    s.released(call, 17);
    s.quiet();
}

#[test]
fn in_glare_the_network_has_the_channel() {
    let mut s = Script::primary();
    let ours = s.dial();
    s.offered(1, "");
    s.send("0802 8001 02 1803a98382");
    event!(s, Event::Channel { call, channel: 2 } if call == ours);
    assert_eq!(s.stack.busy_channels().len(), 2);
}

#[test]
fn the_network_side_keeps_its_channel_in_glare() {
    let mut s = Script::with(Config::new(Access::Primary, Side::Network));
    let call = s.dial();
    assert_eq!(s.state(call), CallState::CALL_PRESENT);
    s.send(SETUP);
    event!(s, Event::Incoming { channel: 2, .. });
}

#[test]
fn an_answer_with_an_unusable_channel_is_released() {
    for channel in ["85", "90", "e0"] {
        let mut s = Script::primary();
        let other = s.active(5);
        let call = s.dial();
        s.send(&format!("0802 8001 02 1803a983{channel}"));
        s.want("0802 0001 4d 08028186");
        s.send("0802 8001 5a");
        s.aborted(call, 6);
        s.released(call, 6);
        assert_eq!(s.state(other), CallState::ACTIVE);
    }
}

#[test]
fn incoming_channels_are_negotiated() {
    let mut config = Config::new(Access::Primary, Side::User);
    config.channels = (1..=4).collect();
    let mut s = Script::with(config);
    s.active(1);
    for (channel, cause) in [("1803a98381", "ac"), ("1803a98385", "d2"), ("1803a98390", "d2")] {
        s.send(&format!("0802 0009 05 04038090a3 {channel}"));
        s.want(&format!("0802 8009 5a 080281{cause}"));
    }
    for (given, channel) in [(2, "1803a18381"), (3, "1801a3"), (4, "")] {
        s.send(&format!("0802 000{given} 05 04038090a3 {channel}"));
        event!(s, Event::Incoming { channel, .. } if channel == given);
    }
    s.send("0802 0009 05 04038090a3 1803a18381");
    s.want("0802 8009 5a 080281a2");
    assert_eq!(s.stack.setup(s.now, Setup::new(Number::new("1"))), Err(Error::NoChannel));
}

#[test]
fn hunting_orders() {
    for (hunt, order) in [
        (Hunt::Ascending, [15; 4]),
        (Hunt::Descending, [18; 4]),
        (Hunt::RoundRobin, [15, 17, 18, 15]),
    ] {
        let mut config = Config::new(Access::Primary, Side::User);
        (config.hunt, config.channels) = (hunt, (15..=18).collect());
        let mut s = Script::with(config);
        for (reference, channel) in (1..).zip(order) {
            let call = s.dial();
            assert_eq!(s.stack.call(call).unwrap().channel, Some(channel));
            s.send(&format!("0802 800{reference} 5a 08028091"));
        }
    }
}

#[test]
fn on_a_bus_a_call_may_be_another_terminals() {
    let setup = "0801 01 05 a1 04038090a3 180189 70058134373131";
    let mut s = Script::new(Access::BasicBus);
    s.broadcast(setup);
    let call = event!(s, Event::Incoming { call, channel: 1, .. } => call);
    s.stack.ignore(s.now, call).unwrap();
    s.released(call, 26);
    s.quiet();

    s.broadcast(setup);
    let call = event!(s, Event::Incoming { call, .. } => call);
    s.broadcast(setup);
    s.stack.alerting(s.now, call, NONE).unwrap();
    s.want("0801 81 01 180189");
    s.send("0801 01 4d 0802829a");
    s.want("0801 81 5a");
    s.released(call, 26);
}

#[test]
fn on_a_bus_we_do_not_refuse_a_call_that_another_terminal_could_take() {
    let mut s = Script::new(Access::BasicBus);
    for channel in [1, 2] {
        s.broadcast(&format!("0801 0{channel} 05 04038090a3 18018{:x}", 8 + channel));
    }
    s.skip();
    s.broadcast("0801 03 05 04038090a3 180188");
    s.quiet();
}

#[test]
fn a_waiting_call_learns_its_channel_when_it_is_answered() {
    let mut s = Script::new(Access::BasicBus);
    s.broadcast("0801 01 05 04038090a3 180188");
    let call = event!(s, Event::Incoming { call, channel: 1, .. } => call);
    s.stack.connect(s.now, call, NONE).unwrap();
    s.want("0801 81 07");
    s.send("0801 01 0f 18018a");
    event!(s, Event::Channel { channel: 2, .. });
}

#[test]
fn elements_that_do_not_fit_are_refused_but_never_prevent_clearing() {
    let mut s = Script::primary();
    let call = s.active(1);
    let huge = || Elements::from(Display("x".repeat(300)));
    assert_eq!(s.stack.facility(s.now, call, huge()), Err(Error::TooLong));
    let longest = Elements::from(UserUser::ia5(&"x".repeat(128)));
    assert_eq!(s.stack.user_information(s.now, call, longest), Ok(()));
    s.skip();
    s.stack.clear(s.now, call, Cause::NORMAL_CLEARING, huge()).unwrap();
    s.want("0802 8001 45 08028190");
}

#[test]
fn the_benchmark_completes_its_calls() {
    for at_once in [1, 30] {
        assert_eq!(
            tetra_isdn_dss1::benchmark::call_cycles(200, at_once, std::time::Instant::now),
            Ok(200)
        );
    }
}

#[test]
fn a_digit_that_came_as_a_tone_restarts_t302() {
    let (mut s, call, _) = in_state(25);
    s.wait(10);
    s.stack.restart_t302(s.now, call).unwrap();
    s.after(15);
    event!(s, Event::DiallingTimeout { .. });
}

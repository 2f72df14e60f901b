//! The restart procedure.

use tetra_isdn_dss1::q931::{CallState, Cause, ChannelSet, Message, MessageType};
use tetra_isdn_dss1::{Access, Config, Event, Side};

use crate::script::{Script, event};

#[test]
fn the_peer_restarts_a_channel_a_list_or_the_interface() {
    let cases: [(&str, &[u8]); 6] = [
        ("1803a98382 790180", &[1, 17]),
        ("1804a9830191 790180", &[2]),
        ("1803a98381 1803a98382 790180", &[17]),
        ("1806a99300020002 790180", &[2]),
        ("790186", &[]),
        ("790187", &[]),
    ];
    for (elements, left) in cases {
        let mut s = Script::primary();
        for channel in [1, 2, 17] {
            s.active(channel);
        }
        s.send(&format!("0802 0000 46 {elements}"));
        s.want(&format!("0802 8000 4e {elements}"));
        (left.len()..3).for_each(|_| event!(s, Event::Released { .. }));
        event!(s, Event::Restarted { .. });
        assert_eq!(s.stack.busy_channels(), left.iter().copied().collect());
    }
}

#[test]
fn a_faulty_restart_gets_status() {
    let mut s = Script::primary();
    s.active(1);
    for (elements, cause) in
        [("", "e0"), ("790180", "e0"), ("790183", "e4"), ("1803a98390 790180", "d2")]
    {
        s.send(&format!("0802 0000 46 {elements}"));
        s.want(&format!("0802 8000 7d 080281{cause} 140100"));
        s.quiet();
    }
}

#[test]
fn our_restarts_go_one_at_a_time() {
    let mut s = Script::primary();
    let call = s.active(1);
    s.stack.restart(s.now, [1, 2].into_iter().collect()).unwrap();
    s.released(call, 41);
    assert_eq!(s.stack.free_channels().first(), Some(3));
    for channel in [1, 2] {
        s.want(&format!("0802 0000 46 1803a9838{channel} 790180"));
        s.quiet();
        s.send(&format!("0802 8000 4e 1803a9838{channel} 790180"));
        event!(s, Event::Restarted { channels } if channels == ChannelSet::only(channel));
    }
    assert_eq!(s.stack.free_channels(), ChannelSet::PRIMARY);
}

#[test]
fn the_network_gives_out_no_channel_that_it_is_restarting() {
    let mut s = Script::with(Config::new(Access::Primary, Side::Network));
    s.stack.restart(s.now, [1, 2].into_iter().collect()).unwrap();
    s.want("0802 0000 46 1803a98381 790180");
    // The RESTART of channel 1 is on its way, and that of channel 2 waits.
    for channel in [1, 2] {
        s.send(&format!("0802 000{channel} 05 a1 04038090a3 1803a1838{channel} 70058134373131"));
        event!(s, Event::Incoming { channel: given, .. } if given == channel + 2);
    }
    s.send("0802 0003 05 a1 04038090a3 1803a98381 70058134373131");
    let refusal = Message::parse(&s.next().unwrap()).unwrap();
    assert_eq!((refusal.kind, refusal.cause()), (MessageType::RELEASE_COMPLETE, Some(Cause(44))));
}

#[test]
fn the_user_takes_a_call_that_insists_on_a_restarting_channel() {
    let mut s = Script::primary();
    s.stack.restart(s.now, ChannelSet::only(1)).unwrap();
    s.want("0802 0000 46 1803a98381 790180");
    let call = s.active(1);
    s.wait(400);
    assert_eq!(s.next(), None, "a second RESTART would end the call");
    assert_eq!(s.state(call), CallState::ACTIVE);
}

#[test]
fn a_setup_that_only_prefers_a_restarting_channel_gets_another() {
    let mut s = Script::new(Access::BasicPointToPoint);
    s.stack.restart(s.now, ChannelSet::only(1)).unwrap();
    s.skip();
    s.send("0801 01 05 04038090a3 180181");
    event!(s, Event::Incoming { channel: 2, .. });
    s.send("0801 02 05 04038090a3 180181");
    s.want("0801 82 5a 080281a2");
    s.send("0801 03 05 04038090a3 180189");
    event!(s, Event::Incoming { channel: 1, .. });
}

#[test]
fn a_call_that_began_before_the_acknowledgement_is_checked() {
    let mut s = Script::primary();
    s.active(2);
    s.stack.restart(s.now, ChannelSet::only(1)).unwrap();
    let call = s.active(1);
    s.send("0802 8000 4e 1803a98381 790180");
    s.want("0802 8001 7d 0802819f 14010a");
    event!(s, Event::Restarted { .. });
    s.quiet();
    s.send("0802 0001 5a 080282e5");
    s.released(call, 101);
}

#[test]
fn an_answer_may_not_move_a_call_to_a_channel_whose_restart_is_on_its_way() {
    // The RESTART of channel 5 has left, and that of channel 6 waits.
    for (channel, state) in [(5, CallState::RELEASE_REQUEST), (6, CallState::ACTIVE)] {
        let mut s = Script::primary();
        let call = s.dial();
        s.stack.restart(s.now, [5, 6].into_iter().collect()).unwrap();
        s.send(&format!("0802 8001 07 1803a9838{channel}"));
        assert_eq!(s.state(call), state);
        s.skip();
        s.send("0802 8000 4e 1803a98385 790180");
        assert_eq!(s.next().is_some(), channel == 5, "a busy channel is not restarted");
    }
}

#[test]
fn an_acknowledgement_for_another_channel_frees_nothing() {
    let mut s = Script::primary();
    s.stack.restart(s.now, ChannelSet::only(1)).unwrap();
    s.skip();
    s.send("0802 8000 4e 1803a98382 790180");
    s.quiet();
    assert!(!s.stack.free_channels().contains(1));
    s.send("0802 8000 4e 790180");
    assert_eq!(s.stack.free_channels(), ChannelSet::PRIMARY);
}

#[test]
fn an_unacknowledged_restart_is_repeated_twice() {
    let mut s = Script::new(Access::BasicPointToPoint);
    s.stack.restart(s.now, ChannelSet::BASIC).unwrap();
    for _ in 0..3 {
        s.want("0801 00 46 790187");
        assert!(!s.stack.can_call());
        s.after(120);
    }
    event!(s, Event::RestartFailed { .. });
    assert!(s.stack.can_call());
}

//! A leg whose stream is in another engine, as it is when their lines have different threads.

use super::rig::*;
use crate::media::LegEvent::{Drained, SpeechStart};
use crate::media::*;

/// `heard` is `said` after at most `ms`, and for two seconds without a gap.
fn is_delayed_copy(said: &[i16], heard: &[i16], ms: usize) -> bool {
    let said = linear(&alaw(&said[..16_000]));
    (0..=ms * 8).step_by(BLOCK).any(|delay| heard[delay..].starts_with(&said))
}

#[test]
fn sound_passes_unchanged_and_at_most_10_ms_later() {
    let (mut rig, up, down) = (Rig::split(1), sine(1020.0, 3000), sine(600.0, 3000));
    rig.gate(Gate::Open);
    rig.phone().say(&up);
    rig.radio_says.extend(&down);
    rig.run(3000);
    assert!(is_delayed_copy(&up, &rig.on_air(), 20));
    assert!(rig.packets[0].0 <= 30, "{}", rig.packets[0].0);
    assert!(is_delayed_copy(&down, &rig.phone().heard, 30));
    assert_eq!(rig.phone().meter.unwrap().packets_received, 150);
}

#[test]
fn a_drain_ends_only_when_the_last_packet_has_gone() {
    for extra_ms in [0, 5, 10, 15] {
        let (mut rig, said) = (Rig::split(1), marked(&caller()));
        rig.phone().say(&said);
        assert!(rig.run_until(SpeechStart, 2000));
        rig.gate(Gate::Keep);
        rig.run(700);
        rig.gate(Gate::Open);
        rig.run(said.len() / 8 - rig.now_ms - 250 + extra_ms);
        rig.gate(Gate::Drain);
        assert!(rig.run_until(Drained, 3000));
        let sent = rig.packets.len();
        rig.run(100);
        assert_eq!(rig.packets.len(), sent, "nothing follows Drained");
        check_whole(&said, &rig.on_air()).unwrap();
    }
}

#[test]
fn closing_takes_back_what_is_under_way() {
    for ms in [100, 105, 110, 115] {
        let mut rig = Rig::split(1);
        rig.gate(Gate::Open);
        rig.phone().say(&sine(1020.0, ms));
        rig.run(ms);
        rig.gate(Gate::Closed);
        let sent = rig.packets.len();
        rig.run(100);
        assert_eq!(rig.packets.len(), sent);
        rig.packets.clear();
        rig.gate(Gate::Open);
        rig.run(200);
        assert_eq!((rig.packets.is_empty(), loud_ms(&rig.on_air())), (false, 0));
    }
}

#[test]
fn one_member_who_stops_does_not_cut_into_another() {
    for mut rig in Rig::all() {
        let said = sine(1020.0, 3000);
        rig.add_phone(1, 1);
        rig.phone().say(&said);
        rig.gate(Gate::Open);
        for _ in 0..20 {
            rig.run(50);
            rig.media.command(LegId(1), Command::Gate(Gate::Open));
            rig.run(75);
            rig.media.command(LegId(1), Command::Gate(Gate::Closed));
        }
        assert!(share_at(1020.0, &rig.on_air()[800..]) > 0.99);
    }
}

#[test]
fn a_leg_that_moves_to_another_engine_keeps_its_orders() {
    let mut rig = Rig::split(0);
    rig.gate(Gate::Open);
    rig.command(Command::Background(Background::Tone("425".parse().unwrap())));
    rig.run(100);
    rig.move_phone(1, 7);
    rig.phone().say(&sine(1020.0, 1000));
    rig.radio_says.extend(sine(600.0, 1000));
    rig.run(1000);
    let (on_air, heard) = (rig.on_air(), &rig.phones[0].heard[4000..]);
    assert!(share_at(1020.0, &on_air[4000..]) > 0.99);
    assert!(share_at(425.0, heard) > 0.2 && share_at(600.0, heard) > 0.2);

    let mut old_line = IDLE_BLOCKS;
    rig.media.exchange(0, &IDLE_BLOCKS, &mut old_line);
    assert_eq!((old_line, rig.media.counts()), (IDLE_BLOCKS, (1, 1)));
}

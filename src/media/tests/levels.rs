//! The level at which speech reaches the other side.

use super::rig::*;
use crate::config::audio::Audio;
use crate::media::LegEvent::{Drained, SpeechStart};
use crate::media::{Background, Command, Gate};

fn with(audio: Audio) -> Rig {
    let mut rig = Rig::new();
    rig.command(Command::Configure { audio, cancels_echo: true });
    rig
}

fn at(speech: &[i16], dbm0: f32) -> Vec<i16> {
    amplified(speech, dbm0 - active_dbm0(speech))
}

/// The levels on air and at the telephone, from two seconds into speech at this level.
fn levels(audio: Audio, dbm0: f32) -> [f32; 2] {
    let speech = at(&caller(), dbm0);
    let mut rig = with(audio);
    rig.gate(Gate::Open);
    rig.phone().say(&speech);
    rig.run(speech.len() / 8);
    let on_air = rig.on_air();
    rig.radio_says.extend(&speech);
    rig.run(speech.len() / 8);
    [&on_air, &rig.phone().heard[speech.len()..]].map(|sound| active_dbm0(&sound[16_000..]))
}

#[test]
fn soft_and_loud_speech_arrives_at_the_target_in_both_directions() {
    for (target_dbm0, dbm0) in [(-16.0, -38.0), (-16.0, -8.0), (-22.0, -30.0)] {
        let levels = levels(Audio { target_dbm0, ..Audio::default() }, dbm0);
        assert!(levels.iter().all(|level| (level - target_dbm0).abs() < 3.0), "{dbm0}: {levels:?}");
    }
}

#[test]
fn each_direction_has_its_fixed_gain() {
    let off = Audio { level_control: false, ..Audio::default() };
    let plain = levels(off, -25.0);
    let gained = levels(Audio { gain_to_radio_db: 6.0, gain_to_phone_db: -3.0, ..off }, -25.0);
    assert_eq!([0, 1].map(|side| (gained[side] - plain[side]).round()), [6.0, -3.0]);
}

#[test]
fn speech_that_waited_for_the_floor_is_raised_too() {
    let mut rig = with(Audio::default());
    rig.phone().say(&at(&caller(), -35.0));
    assert!(rig.run_until(SpeechStart, 500));
    rig.gate(Gate::Keep);
    rig.run(4500);
    rig.gate(Gate::Drain);
    assert!(rig.run_until(Drained, 5000));
    let level = active_dbm0(&rig.on_air()[12_000..]);
    assert!((level + 16.0).abs() < 3.0, "{level}");
}

#[test]
fn neither_an_echo_nor_our_tones_are_raised_after_soft_speech() {
    let mut rig = Rig::new();
    rig.command(Command::Configure { audio: Audio::default(), cancels_echo: false });
    rig.phone().echo(HYBRIDS[0], 20.0, 60);
    rig.gate(Gate::Open);
    rig.phone().say(&at(&caller()[..24_000], -35.0));
    rig.run(4000);
    rig.radio_says.extend(at(&radio_user()[..24_000], -35.0));
    rig.run(3500);
    assert!(active_dbm0(&rig.on_air()[32_000..]) < active_dbm0(&rig.phone().said[32_000..]) + 0.5);

    let tone = |rig: &mut Rig| {
        rig.command(Command::Background(Background::Tone("425".parse().unwrap())));
        rig.run(500);
        rig.phone().heard.last_chunk::<4000>().copied()
    };
    assert!(tone(&mut rig) == tone(&mut Rig::new()));
}

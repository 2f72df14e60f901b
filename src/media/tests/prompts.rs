//! Spoken prompts key no radio, and a caller can key and talk over them.

use dsp::level;

use super::first_words::{at_level, key_by_voice, words};
use super::rig::*;
use crate::config::Config;
use crate::config::floor::Method;
use crate::config::tones::{Guidance, Recordings};
use crate::io::audio::load_recordings;
use crate::media::{Background, Command};

fn spoken(method: Method) -> Recordings {
    let mut config = Config::default();
    (config.tones.prompts, config.floor.methods) = (true, vec![method]);
    load_recordings(&mut config).unwrap();
    config.tones.recordings
}

/// A prompt is the first sound of a call, so nothing is known yet of the line's strong echo.
fn begin(all: &Recordings, name: Guidance, variant: usize) -> Rig {
    let mut rig = Rig::new();
    rig.phone().echo(HYBRIDS[variant % 3], 6.0, 5 + 59 * (variant % 6));
    rig.phone().noise = [0, 60, 250][variant / 2 % 3];
    rig.media.set_recordings(all);
    rig.command(match name.is_cue() {
        true => Command::Prompt(name),
        false => Command::Background(Background::Recording(name)),
    });
    rig
}

#[test]
fn the_echo_of_a_prompt_is_neither_speech_nor_a_key() {
    let (all, by_keys) = (spoken(Method::Voice), spoken(Method::Dtmf));
    let names = Guidance::ALL.iter().filter(|&&name| all.get(name).is_some());
    let in_calls = [Guidance::Turns, Guidance::Recorded].repeat(6);
    let prompts = names.chain(&in_calls).map(|&name| (&all, name));
    for (index, (all, name)) in prompts.chain([(&by_keys, Guidance::Turns)]).enumerate() {
        let mut rig = begin(all, name, index + index / 12);
        rig.run(all.get(name).unwrap().len() / 8 + 500);
        assert!(loud_ms(&rig.phone().heard) > 800, "{name}");
        assert_eq!(rig.phone().events, [], "{name}, {index}");
    }
}

#[test]
fn a_key_is_heard_through_a_prompt() {
    let all = spoken(Method::Voice);
    for variant in 0..12 {
        let mut rig = begin(&all, [Guidance::Pin, Guidance::Dial][variant / 6], variant);
        rig.run(350 + 170 * variant);
        rig.phone().say(&keyed("8642#"));
        rig.run(1200);
        assert_eq!(rig.phone().digits(), "8642#", "{variant}");
    }
}

fn words_lost_under_prompts(words: &[Vec<i16>]) -> Vec<String> {
    let all = spoken(Method::Voice);
    let try_one = |index: usize| {
        let mut rig = begin(&all, [Guidance::Turns, Guidance::Recorded][index / 6 % 2], index);
        rig.run(100 + 430 * index % 2000);
        let word = at_level(&words[index % words.len()], -16.0);
        key_by_voice(&mut rig, &word, true).err().map(|error| format!("{index}: {error}"))
    };
    (0..12 * words.len().min(6)).filter_map(try_one).collect()
}

#[test]
fn a_caller_who_talks_over_a_prompt_loses_no_word() {
    assert_eq!(words_lost_under_prompts(&[trimmed(&caller())[..12_000].to_vec()]), [""; 0]);
}

#[test]
#[ignore = "needs asterisk-core-sounds-en-wav, asterisk-core-sounds-fr-wav and espeak-ng"]
fn nineteen_in_twenty_single_words_arrive_from_under_a_prompts_echo() {
    let lost = words_lost_under_prompts(&words());
    println!("lost of 72: {lost:?}");
    assert!(lost.len() <= 72 / 20);
}

#[test]
fn the_notice_of_recording_is_never_cut_and_is_softer_under_the_radio() {
    let prompt = |hz| sine(hz, 2000).into();
    let all =
        Recordings::new([(Guidance::Recorded, prompt(500.0)), (Guidance::Turns, prompt(700.0))]);
    let mut rig = Rig::new();
    rig.media.set_recordings(&all);
    rig.command(Command::Prompt(Guidance::Recorded));
    rig.command(Command::Prompt(Guidance::Turns));
    rig.run(500);
    rig.command(Command::CutPrompts);
    rig.run(500);
    rig.radio_says.extend(sine(1000.0, 800));
    rig.run(2000);
    let heard = &rig.phone().heard;
    let dbm0 = |part: &[i16]| level::dbm0(share_at(500.0, part) * level::mean_square(part));
    let softer_db = dbm0(&heard[4800..8000]) - dbm0(&heard[9600..12_800]);
    assert!((11.0..13.0).contains(&softer_db), "{softer_db}");
    assert_eq!(loud_ms(&heard[16_800..]), 0);
}

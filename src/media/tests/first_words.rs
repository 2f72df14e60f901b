//! A caller's first word arrives, whatever else is on the line at the time.

use std::process::Command as Process;

use dsp::level;

use super::rig::*;
use crate::config::Config;
use crate::config::tones::Guidance;
use crate::io::audio::{Channel, Recording};
use crate::media::LegEvent::{Drained, SpeechStart};
use crate::media::{BLOCK, Background, Command, Gate};

const GRANT_DELAY_MS: usize = 1500;

fn read(path: &std::path::Path) -> Vec<i16> {
    Recording::open(path, Channel::Mix).unwrap().read_all(std::time::Duration::MAX).unwrap()
}

fn synthetic(voice: &str, text: &str) -> Vec<i16> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("speech.wav");
    let status = Process::new("espeak-ng").args(["-v", voice, text, "-w"]).arg(&path).status();
    assert!(status.expect("espeak-ng").success());
    read(&path)
}

pub(super) fn at_level(speech: &[i16], dbm0: f32) -> Vec<i16> {
    let powers: Vec<_> = speech.chunks_exact(BLOCK).map(level::mean_square).collect();
    let mean = powers.iter().sum::<f32>() / powers.len() as f32;
    let gain = 10f32.powf((dbm0 - level::dbm0(mean)) / 20.0);
    speech.iter().map(|&sample| (gain * f32::from(sample)) as i16).collect()
}

/// Single words, by two people and by machines.
pub(super) fn words() -> Vec<Vec<i16>> {
    let recorded = ["en_US_f_Allison", "fr_CA_f_June"].into_iter().flat_map(|voice| {
        let path = move |digit| format!("/usr/share/asterisk/sounds/{voice}/digits/{digit}.wav");
        [2, 6, 8].map(|digit| read(path(digit).as_ref()))
    });
    let made = [("en", "stop"), ("de", "ja"), ("fr+f2", "oui"), ("nl+m3", "help")];
    let made = made.map(|(voice, word)| synthetic(voice, word));
    recorded.chain(made).map(|word| trimmed(&word)).collect()
}

/// Has the caller say this, keys by voice with a slow grant, and checks that the first word arrives.
pub(super) fn key_by_voice(rig: &mut Rig, said: &[i16], cancels_echo: bool) -> Result<(), String> {
    rig.command(without_level_control(cancels_echo));
    let (start_ms, len_ms) = (rig.now_ms, said.len() / 8);
    rig.phone().say(said);
    if !rig.run_until(SpeechStart, len_ms + 300) {
        return Err("not noticed".to_owned());
    }
    let noticed_ms = rig.now_ms - start_ms;
    rig.gate(Gate::Keep);
    rig.run(GRANT_DELAY_MS);
    rig.gate(Gate::Open);
    rig.run(len_ms.saturating_sub(noticed_ms + GRANT_DELAY_MS));
    rig.gate(Gate::Drain);
    assert!(rig.run_until(Drained, 6000));
    let on_air = rig.on_air();
    let carried = if cancels_echo { filtered(rig.phone()) } else { rig.phone().said.clone() };
    let [own_sound, carried] = [&rig.phones[0].own_sound, &carried]
        .map(|all| &all[8 * start_ms..][..said.len().min(8 * 400)]);
    check_arrival(own_sound, carried, &on_air)
        .map_err(|lost| format!("{lost}, noticed at {noticed_ms} ms, canceller {cancels_echo}"))
}

/// What the line carried, less the echo that a canceller's filter can subtract.
fn filtered(phone: &Phone) -> Vec<i16> {
    let mut canceller = dsp::echo::Canceller::new();
    let blocks = phone.said.as_chunks().0.iter().zip(phone.heard.as_chunks().0);
    let filter = |(&(mut block), heard): (_, &[i16; BLOCK])| {
        canceller.receive(&mut block);
        canceller.send(Some(heard).filter(|&heard| *heard != [8; BLOCK]));
        *canceller.suppressed().unwrap_or(&block)
    };
    linear(&alaw(&blocks.flat_map(filter).collect::<Vec<_>>()))
}

/// Wherever what was `said` is loud, what was `carried` must come `out`. Catching up may take a
/// pitch period out of any part, also the first and the last, but no more.
fn check_arrival(said: &[i16], carried: &[i16], out: &[i16]) -> Result<(), String> {
    let stretches: std::collections::HashSet<_> = out.windows(20).collect();
    let is_lost = |(said, carried): (&[i16], &[i16])| {
        loud_ms(said) == said.len() / 8
            && carried.windows(20).all(|it| !stretches.contains(it))
            && !carried.windows(80).step_by(20).any(|it| is_nearly_in(it, out))
    };
    let lost = said.windows(8 * 35).zip(carried.windows(8 * 35)).step_by(40).position(is_lost);
    lost.map_or(Ok(()), |at| Err(format!("lost at {} ms", 5 * at)))
}

/// Whether `out` has this stretch, with an error that is 20 dB weaker.
fn is_nearly_in(stretch: &[i16], out: &[i16]) -> bool {
    let allowed = 0.01 * level::mean_square(stretch) * stretch.len() as f32;
    out.windows(stretch.len()).any(|window| {
        let mut error = 0.0;
        stretch.iter().zip(window).all(|(&a, &b)| {
            error += (f32::from(a) - f32::from(b)).powi(2);
            error < allowed
        })
    })
}

#[test]
fn catching_up_leaves_a_first_word_in_noise_whole() {
    let mut rig = Rig::new();
    rig.phone().noise = 900;
    rig.run(2000);
    rig.phone().say(&at_level(&caller()[..8000], -20.0));
    assert!(rig.run_until(SpeechStart, 300));
    rig.gate(Gate::Keep);
    rig.run(800);
    rig.gate(Gate::Open);
    rig.run(2000);
    let on_air = rig.on_air();
    let first_word = &rig.phone().said[8 * 2000..8 * 2400];
    assert!(on_air.windows(first_word.len()).any(|it| it == first_word));
}

#[test]
fn the_check_notices_a_clipped_word() {
    let said = &caller()[..8000];
    assert!(check_arrival(said, said, said).is_ok());
    assert!(check_arrival(said, said, &said[8 * 100..]).is_err());
}

fn tone(text: &str) -> dsp::tone::Tone {
    text.parse().unwrap()
}

/// Brings a line to the moment at which the caller speaks.
type Moment = (&'static str, fn(&mut Rig));

fn moments() -> [Moment; 6] {
    fn cue(rig: &mut Rig, ms: usize) {
        rig.command(Command::Cue(tone("600/80,900/80 once")));
        rig.run(ms);
    }
    fn ringing(rig: &mut Rig, ms: usize) {
        rig.command(Command::Background(Background::Tone(tone("425/1000,0/4000"))));
        rig.run(ms);
    }
    [
        ("at the first sample", |_| {}),
        ("after a digit", |rig| {
            rig.phone().say(&dual([941.0, 1477.0], 80));
            rig.run(80);
        }),
        ("as the ringing begins", |rig| ringing(rig, 50)),
        ("as the ringing ends", |rig| ringing(rig, 900)),
        ("under a cue", |rig| cue(rig, 40)),
        ("after a cue", |rig| cue(rig, 200)),
    ]
}

fn words_lost_at_awkward_moments(words: &[Vec<i16>], cancels_echo: bool) -> Vec<String> {
    let mut lost = Vec::new();
    for (index, word) in words.iter().enumerate() {
        for ((moment, prepare), dbm0) in moments().into_iter().flat_map(|m| [(m, -20.), (m, -35.)])
        {
            let mut rig = Rig::new();
            rig.phone().echo(HYBRIDS[index % 3], [6.0, 18.0][index % 2], 10 + 30 * index);
            rig.phone().noise = 60;
            prepare(&mut rig);
            let error = key_by_voice(&mut rig, &at_level(word, dbm0), cancels_echo).err();
            lost.extend(error.map(|error| format!("word {index}, {dbm0} dBm0, {moment}: {error}")));
        }
    }
    lost
}

#[test]
fn a_word_arrives_from_beside_digits_and_tones() {
    for cancels_echo in [true, false] {
        let lost = words_lost_at_awkward_moments(&[caller()[..4000].to_vec()], cancels_echo);
        assert_eq!(lost, [""; 0]);
    }
}

#[test]
#[ignore = "needs asterisk-core-sounds-en-wav, asterisk-core-sounds-fr-wav and espeak-ng"]
fn real_words_arrive_from_beside_digits_and_tones() {
    let lost = [true, false].map(|on| words_lost_at_awkward_moments(&words(), on)).concat();
    assert!(lost.is_empty(), "{lost:#?}");
}

/// Each default tone as it begins on a noisy line with a strong echo.
fn lines_with_tones(variant: usize) -> impl Iterator<Item = (Guidance, Rig)> {
    Guidance::ALL
        .iter()
        .filter(|&&it| it == it.general() && it != Guidance::Turns)
        .zip(variant..)
        .map(move |(&guidance, index)| {
            let (mut rig, tone) = (Rig::new(), Config::default().tone(guidance).unwrap());
            rig.phone().echo(HYBRIDS[index % 3], 6.0, 5 + 59 * (index % 6));
            rig.phone().noise = [0, 60, 250][variant % 3];
            rig.command(match tone.duration() {
                Some(_) => Command::Cue(tone),
                None => Command::Background(Background::Tone(tone)),
            });
            (guidance, rig)
        })
}

#[test]
fn no_default_tone_asks_for_the_floor_by_its_echo() {
    let keyed = (0..3).flat_map(lines_with_tones).filter_map(|(guidance, mut rig)| {
        rig.command(without_level_control((guidance as usize).is_multiple_of(2)));
        rig.run(1600);
        rig.phone().events.first().map(|&event| (guidance, event))
    });
    assert_eq!(keyed.collect::<Vec<_>>(), []);
}

#[test]
#[ignore = "needs asterisk-core-sounds-en-wav, asterisk-core-sounds-fr-wav and espeak-ng"]
fn a_soft_word_arrives_from_under_every_default_tone() {
    let (words, mut lost) = (words(), Vec::new());
    let lines = [1, 4, 7].into_iter().flat_map(lines_with_tones);
    for (index, (guidance, mut rig)) in lines.enumerate() {
        rig.run(10 + 40 * (index % 7));
        let error =
            key_by_voice(&mut rig, &at_level(&words[index % words.len()], -35.0), true).err();
        lost.extend(error.map(|error| format!("{index}, {guidance:?}: {error}")));
    }
    assert!(lost.is_empty(), "{lost:#?}");
}

#[test]
#[ignore = "needs asterisk-core-sounds-en-wav, asterisk-core-sounds-fr-wav and espeak-ng"]
fn the_first_word_arrives_from_under_the_radios_echo() {
    let text = "Control, this is seven. We need an ambulance at the north gate.";
    let made = ["en", "en-us+f3", "de+m2", "es+f1"].map(|voice| synthetic(voice, text));
    let recorded = prompts(5).into_iter().map(|(_, speech)| speech);
    let long = recorded.filter(|speech| speech.len() > 20_000).take(8).chain(made);
    let voices: Vec<_> = long.map(|speech| trimmed(&speech)).collect();
    let mut lost = Vec::new();
    for call in 0..72 {
        let voice = |index: usize, dbm0| at_level(&voices[index % voices.len()], dbm0);
        let (radio_dbm0, caller_dbm0) = [(-16., -16.), (-28., -28.), (-19., -25.)][call / 24];
        let mut rig = Rig::new();
        rig.phone().echo(HYBRIDS[call % 3], [6.0, 9.0][call / 3 % 2], 300 - 53 * call % 290);
        rig.phone().noise = [40, 150][call / 6 % 2];
        rig.radio_says.extend([voice(call, radio_dbm0), voice(call, radio_dbm0)].concat());
        rig.run(400 + 20 * call);
        assert_eq!(rig.phone().events, [], "call {call}");
        let error = key_by_voice(&mut rig, &voice(call + 1 + call / 12, caller_dbm0), true).err();
        lost.extend(error.map(|error| format!("call {call}: {error}")));
    }
    assert!(lost.is_empty(), "{lost:#?}");
}

#[test]
fn the_first_word_arrives_from_under_an_echo_that_is_not_known_yet() {
    for (index, start_ms) in (50..600).step_by(90).enumerate() {
        let mut rig = Rig::new();
        rig.phone().echo(HYBRIDS[index % 3], 9.0, 20 + 50 * index);
        rig.radio_says.extend(radio_user());
        rig.run(start_ms);
        assert_eq!(key_by_voice(&mut rig, &caller()[..8000], true), Ok(()), "{start_ms} ms");
    }
}

#[test]
#[ignore = "needs asterisk-moh-opsound-wav"]
fn the_echo_of_hold_music_asks_for_nothing() {
    let files = std::fs::read_dir("/usr/share/asterisk/moh").expect("Debian's music");
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.sort();
    for (index, path) in paths.iter().enumerate() {
        let mut rig = Rig::new();
        rig.phone().echo(HYBRIDS[index % 3], 6.0, 300 - 70 * (index % 5));
        rig.media.set_recordings(&on_hold(read(path)[80_000..].into()));
        rig.command(Command::Background(Background::Recording(Guidance::Hold)));
        rig.run(20_000);
        assert_eq!(rig.phone().events, [], "{path:?}");
    }
}

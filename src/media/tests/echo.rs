//! No false keying, and no echo on air.

use super::rig::*;
use crate::config::tones::Guidance;
use crate::media::LegEvent::{Drained, SpeechEnd, SpeechStart};
use crate::media::{Background, Command, Control, Echo, Gate, LegId};

/// Hybrids, return losses and delays.
fn paths() -> impl Iterator<Item = (&'static [f32], f32, usize)> + Clone {
    let delays = [5, 37, 90, 183, 300].into_iter().cycle();
    let pairs =
        HYBRIDS.into_iter().flat_map(|hybrid| [6.0, 6.0, 12.0, 24.0].map(|db| (hybrid, db)));
    pairs.zip(delays).map(|((hybrid, db), ms)| (hybrid, db, ms))
}

fn with_echo((hybrid, loss_db, delay_ms): (&[f32], f32, usize)) -> Rig {
    let mut rig = Rig::new();
    rig.phone().echo(hybrid, loss_db, delay_ms);
    rig
}

#[test]
fn the_echo_of_the_radio_asks_for_nothing_and_the_caller_is_heard_after_it() {
    for path in paths() {
        let mut rig = with_echo(path);
        rig.radio_says.extend([radio_user(), keyed("*759"), caller()].concat());
        rig.run(rig.radio_says.len() / 8 + 100);
        assert_eq!(rig.phone().events, [], "{path:?}");
        rig.phone().say(&caller());
        assert!(rig.run_until(SpeechStart, 450), "{path:?}");
    }
}

/// How far under the radio user's speech the echo comes back on air, once that has lasted a second.
fn loss_on_air(rig: &mut Rig) -> f32 {
    rig.gate(Gate::Open);
    rig.radio_says.extend(radio_user());
    rig.run(3000);
    let dbm0 = |samples: &[i16]| dsp::level::dbm0(dsp::level::mean_square(&samples[8000..]));
    dbm0(&rig.phone().heard) - dbm0(&rig.on_air())
}

#[test]
fn the_echo_stays_off_the_air_and_the_meter_tells_of_it() {
    for path @ (hybrid, loss_db, delay_ms) in paths().step_by(2) {
        let mut rig = with_echo(path);
        let loss_on_air = loss_on_air(&mut rig);
        assert!(loss_on_air > 40.0, "{path:?}: {loss_on_air}");
        let echo = rig.phone().meter.unwrap().echo;
        assert_eq!(echo.delay_ms, Some(delay_ms as u16), "{path:?}");
        if hybrid.len() == 1 {
            assert_eq!(echo.return_loss_db, Some(loss_db as i16));
        }
    }
}

#[test]
fn with_the_canceller_off_the_echo_goes_on_air_and_still_asks_for_nothing() {
    let mut rig = with_echo((HYBRIDS[0], 12.0, 37));
    rig.command(without_level_control(false));
    assert_eq!(loss_on_air(&mut rig).round(), 12.0);
    assert!(rig.on_air()[160..] == rig.phone().said[..24_000 - 160]);
    assert_eq!(rig.phone().events, []);
}

#[test]
fn a_line_without_echo_shows_none_and_a_new_channel_starts_afresh() {
    let mut rig = with_echo((HYBRIDS[0], 12.0, 37));
    loss_on_air(&mut rig);
    rig.move_phone(0, 2);
    rig.phone().echo(&[], 0.0, 0);
    rig.run(1500);
    assert_eq!(rig.phone().meter.unwrap().echo, Echo::default());
}

#[test]
fn a_known_echo_does_not_go_on_air_with_the_first_words() {
    let mut rig = with_echo((HYBRIDS[1], 6.0, 90));
    rig.radio_says.extend(radio_user());
    rig.run(2000);
    rig.phone().say(&caller()[..4000]);
    assert!(rig.run_until(SpeechStart, 500));
    rig.gate(Gate::Keep);
    rig.run(1000);
    rig.gate(Gate::Drain);
    assert!(rig.run_until(Drained, 3000));
    let energy = |sound: &[i16]| dsp::level::mean_square(sound) * sound.len() as f32;
    let [on_air, said] = [&rig.on_air(), &caller()[..4000]].map(energy);
    let echo = energy(&rig.phone().said[8 * 2000..8 * 2500]) - said;
    assert!((on_air - said).abs() < 0.1 * echo, "{on_air} for {said}, with an echo of {echo}");
}

#[test]
fn the_echo_of_a_member_of_the_recording_and_of_our_tones_asks_for_nothing() {
    for path in paths().step_by(2) {
        let mut rig = with_echo(path);
        rig.add_phone(1, 2);
        rig.media.command(LegId(1), Command::Gate(Gate::Open));
        rig.phones[1].say(&caller()[..24_000]);
        rig.run(3000);
        rig.media.set_recordings(&on_hold(radio_user()[..12_000].into()));
        rig.command(Command::Background(Background::Recording(Guidance::Hold)));
        rig.run(4000);
        rig.command(Command::Background(Background::Tone("425/240,0/240".parse().unwrap())));
        rig.command(Command::Cue("600/80,900/80,400/60,1200/40 once".parse().unwrap()));
        rig.run(1000);
        "1155*759#0".chars().for_each(|key| rig.command(Command::Digit(key.try_into().unwrap())));
        rig.run(2500);
        assert!(loud_ms(&rig.phone().heard) > 6000);
        assert_eq!(rig.phone().events, [], "{path:?}");
    }
}

#[test]
fn an_echo_that_appears_between_two_utterances_asks_for_nothing() {
    let mut rig = Rig::new();
    rig.radio_says.extend([caller(), silence(500), radio_user()].concat());
    rig.run(caller().len() / 8 + 450);
    rig.phone().echo(HYBRIDS[1], 6.0, 120);
    rig.run(7000);
    assert_eq!(rig.phone().events, []);
}

#[test]
fn clicks_on_the_line_do_not_let_the_echo_ask() {
    for path in paths() {
        let mut rig = with_echo(path);
        rig.radio_says.extend(radio_user());
        for _ in 0..8 {
            rig.run(410);
            rig.phone().say(&[9000, 4000, -3000, -1000]);
        }
        rig.run(500);
        assert_eq!(rig.phone().events, [], "{path:?}");
    }
}

/// How long it takes to notice a caller who begins a second into the radio's speech.
fn time_to_notice(path: (&[f32], f32, usize), radio: &[i16], said: &[i16]) -> Option<usize> {
    let mut rig = with_echo(path);
    rig.radio_says.extend(radio);
    rig.run(1000);
    rig.phone().say(said);
    rig.run_until(SpeechStart, 2000).then(|| rig.now_ms - 1000)
}

#[test]
fn a_caller_who_talks_over_the_echo_is_noticed() {
    for path in paths() {
        let ms = time_to_notice(path, &radio_user(), &caller());
        assert!(ms.is_some_and(|ms| ms <= 500), "{path:?}: {ms:?}");
    }
}

#[test]
fn without_echo_a_quiet_caller_is_noticed_under_a_loud_radio() {
    let quiet: Vec<_> = caller().iter().map(|sample| sample / 6).collect();
    let ms = time_to_notice((&[], 0.0, 0), &radio_user(), &quiet);
    assert!(ms.is_some_and(|ms| ms <= 300), "{ms:?}");
}

#[test]
#[ignore = "needs asterisk-core-sounds-en-wav and asterisk-core-sounds-fr-wav"]
fn real_speech_is_told_from_its_echo() {
    let (prompts, mut keyings, mut times) = (prompts(1), Vec::new(), Vec::new());
    for (index, (group, path)) in prompts.chunks_exact(3).zip(paths().cycle()).enumerate() {
        let radio: Vec<_> = group.iter().flat_map(|(_, speech)| trimmed(speech)).collect();
        let mut rig = with_echo(path);
        rig.radio_says.extend(&radio);
        // Line noise at about -50 dBm0 in every other call.
        let noise = marked(&silence(radio.len() / 8)).into_iter();
        rig.phone().say(&noise.map(|sample| sample * 3 * (index as i16 % 2)).collect::<Vec<_>>());
        rig.run(radio.len() / 8 + 600);
        keyings.extend(rig.phone().events.first().map(|&event| (&group[0].0, path, event)));
        let said = trimmed(&prompts[(7 * index + 100) % prompts.len()].1);
        times.push(time_to_notice(path, &radio, &said).unwrap_or(usize::MAX));
    }
    times.sort();
    let [median, p95] = [50, 95].map(|percent| times[times.len() * percent / 100]);
    println!("{} calls; a caller is noticed after {median} ms, p95 {p95} ms", times.len());
    assert!(keyings.is_empty(), "{keyings:?}");
    assert!(times.len() > 80 && median <= 100 && p95 <= 300);
}

#[test]
fn digits_are_heard_over_the_echo_of_dial_tone_and_of_speech() {
    for (path, is_dialling) in paths().zip([true, false, false].into_iter().cycle()) {
        let mut rig = with_echo(path);
        if is_dialling {
            rig.command(Command::Background(Background::Tone("425".parse().unwrap())));
        } else {
            rig.radio_says.extend(radio_user());
        }
        rig.run(700);
        rig.phone().say(&keyed("4711#*750"));
        rig.run(2000);
        assert_eq!(rig.phone().digits(), "4711#*750", "{path:?}");
    }
}

#[test]
fn a_key_that_we_have_just_played_counts_when_the_caller_presses_it() {
    let mut rig = with_echo((HYBRIDS[0], 10.0, 20));
    rig.command(Command::Digit('5'.try_into().unwrap()));
    rig.run(200);
    rig.phone().say(&keyed("5"));
    rig.run(500);
    assert_eq!(rig.phone().digits(), "5");
}

#[test]
fn words_under_a_tone_are_kept() {
    for lead_ms in [0, 150, 300] {
        let (mut rig, said) =
            (Rig::new(), marked(&caller().iter().map(|s| s / 3).collect::<Vec<_>>()));
        rig.gate(Gate::Keep);
        rig.phone().say(&said);
        rig.run(lead_ms);
        rig.command(Command::Cue("600/150,900/150 once".parse().unwrap()));
        rig.run(1500);
        rig.gate(Gate::Open);
        rig.run(said.len() / 8 - 1500);
        rig.gate(Gate::Drain);
        assert!(rig.run_until(Drained, 2000));
        assert_eq!(check_whole(&said, &rig.on_air()), Ok(()), "{lead_ms} ms");
    }
}

#[test]
fn the_echo_of_a_cue_asks_for_nothing_alone_or_with_the_radio() {
    let cues = [
        "600/80,900/80",
        "900/60,0/40,900/60,0/40,900/60",
        "350+440/300",
        "1400/50,950/50,1800/50",
    ];
    for (index, path) in paths().enumerate() {
        let mut rig = with_echo(path);
        for cue in cues {
            rig.command(Command::Cue(format!("{cue} once").parse().unwrap()));
            rig.radio_says.extend(&radio_user()[..index % 2 * 4000]);
            rig.run(1000);
        }
        assert_eq!(rig.phone().events, [], "{path:?}");
    }
}

#[test]
fn a_cue_neither_delays_nor_ends_a_soft_callers_speech() {
    let times = |cue_ms: Option<usize>| {
        let mut rig = Rig::new();
        rig.phone().say(&silence(500));
        rig.phone().say(&caller()[..8000].iter().map(|sample| sample / 3).collect::<Vec<_>>());
        if let Some(ms) = cue_ms {
            rig.run(ms);
            rig.command(Command::Cue("600/80,900/80 once".parse().unwrap()));
        }
        rig.run(2500);
        [SpeechStart, SpeechEnd].map(|event| rig.phone().first(event).unwrap())
    };
    let [start, end] = times(None);
    for cue_ms in [200, 450, 700] {
        let [cued_start, cued_end] = times(Some(cue_ms));
        assert!(
            cued_start <= start + 40 && cued_end + 40 >= end,
            "{cue_ms}: {cued_start} {cued_end}"
        );
    }
}

//! The call-progress classifier, on tones as a distant exchange sends them.

use std::f32::consts::TAU;

use tetra_isdn_dsp::level;
use tetra_isdn_dsp::progress::{Classifier, Event, Kind};
use tetra_isdn_dsp::tone::{Generator, Plan, Tone};

use crate::signal::{Dialling, MS, Random, floats, over_the_line, plus};

const SECOND: usize = 8000;

fn events(mut classifier: Classifier, signal: &[f32], piece: usize) -> Vec<Event> {
    let mut events = Vec::new();
    for samples in over_the_line(signal).chunks(piece) {
        classifier.process(samples, |event| events.push(event));
    }
    classifier.finish(|event| events.push(event));
    events
}

pub fn kinds(signal: &[f32]) -> Vec<Kind> {
    let started = |event| match event {
        Event::Start { kind, .. } => Some(kind),
        Event::End { .. } => None,
    };
    events(Classifier::new(), signal, 160).into_iter().filter_map(started).collect()
}

fn play(tone: Tone, samples: usize) -> Vec<f32> {
    let (mut generator, mut out) = (Generator::new(), vec![0; samples]);
    generator.start(tone);
    generator.fill(&mut out);
    floats(&out)
}

fn written(text: &str, seconds: usize) -> Vec<f32> {
    play(text.parse().unwrap(), seconds * SECOND)
}

#[test]
fn every_tone_of_every_plan_is_named_once_and_timed() {
    let mut random = Random(1);
    for &plan in Plan::ALL {
        let tones = [
            (Kind::Dial, plan.dial()),
            (Kind::Ring, plan.ring()),
            (Kind::Busy, plan.busy()),
            (Kind::Congestion, plan.congestion()),
            (Kind::SpecialInformation, plan.invalid_number()),
        ];
        for (expected, tone) in tones {
            for dbm0 in [-5, -15, -25, -35] {
                let (lead, sound) =
                    (SECOND + random.below(160), play(tone.at_level(dbm0), 14 * SECOND));
                let last = lead + sound.iter().rposition(|&sample| sample != 0.0).unwrap();
                let signal = [vec![0.0; lead], sound, vec![0.0; 6 * SECOND]].concat();
                let noise = random.noise(f32::from(dbm0) - 20.0, signal.len());
                let heard = events(Classifier::preferring(plan), &plus(signal, &noise), 160);
                let context = format!("{plan} {expected} at {dbm0} dBm0: {heard:?}");
                let [Event::Start { kind, start, detected, .. }, Event::End { end, .. }] =
                    heard[..]
                else {
                    panic!("{context}");
                };
                assert_eq!(kind, expected, "{context}");
                assert!((start as usize).abs_diff(lead) <= 30 * MS, "{context}");
                assert!(detected as usize - lead <= 3600 * MS, "{context}");
                // The last beep may be cut too short to count.
                assert!(
                    (end as usize).abs_diff(last) <= 30 * MS || last > lead + 13_850 * MS,
                    "{context}"
                );
            }
        }
    }
}

#[test]
fn tones_that_are_somewhat_out_are_still_named() {
    for (text, kind) in [
        ("412", Kind::Dial),
        ("450", Kind::Dial),
        ("435/1090,0/4300", Kind::Ring),
        ("415/540,0/460", Kind::Busy),
        ("425/220,0/270", Kind::Congestion),
        ("914/274,1371/274,1777/380,0/4000 once", Kind::SpecialInformation),
        ("985/380,1429/380,1777/380,0/4000 once", Kind::SpecialInformation),
        ("1130/500,0/3000", Kind::Fax),
        ("2100/3000 once", Kind::Fax),
    ] {
        assert_eq!(kinds(&written(text, 12)), [kind], "{text}");
    }
}

#[test]
fn an_answer_tone_with_phase_reversals_is_one_tone() {
    let mut signal = Random(2).sine(2100.0, -12.0, 3300 * MS);
    for reversed in signal.chunks_mut(450 * MS).step_by(2) {
        reversed.iter_mut().for_each(|sample| *sample = -*sample);
    }
    assert_eq!(kinds(&signal), [Kind::Fax]);
}

#[test]
fn the_tones_of_a_failed_call_are_named_in_turn() {
    let plan = Plan::De;
    let digits = Dialling::new(3, 1, |_, _| {}).signal;
    let call = [
        play(plan.dial(), 3 * SECOND),
        digits,
        play(plan.ring(), 8 * SECOND),
        play(plan.busy(), 5 * SECOND),
    ];
    assert_eq!(kinds(&call.concat()), [Kind::Dial, Kind::Ring, Kind::Busy]);
}

#[test]
fn a_tie_goes_to_the_preferred_plan() {
    assert_eq!(kinds(&play(Plan::Es.busy(), 4 * SECOND)), [Kind::Congestion]);
}

#[test]
fn other_tones_have_no_name() {
    for plan in Plan::ALL {
        assert_eq!(kinds(&play(plan.call_waiting(), 30 * SECOND)), [], "{plan}");
        assert_eq!(kinds(&play(plan.hold(), 30 * SECOND)), [], "{plan}");
    }
    for text in
        ["1000", "425/100,0/100", "425/750,0/750", "600/500,0/500", "1800/330,1400/330,950/330"]
    {
        assert_eq!(kinds(&written(text, 10)), [], "{text}");
    }
    for ms in [70, 200, 500, 3000] {
        let dialling = Dialling::new(4, 1, |press, _| (press.on_ms, press.off_ms) = (ms, ms));
        assert_eq!(kinds(&dialling.signal), [], "digits of {ms} ms");
    }
}

#[test]
fn tones_are_named_3_db_over_noise() {
    let mut random = Random(5);
    for (text, kind) in [
        ("425", Kind::Dial),
        ("350+440", Kind::Dial),
        ("425/1000,0/4000", Kind::Ring),
        ("425/480,0/480", Kind::Busy),
        ("480+620/500,0/500", Kind::Busy),
        ("425/240,0/240", Kind::Congestion),
        ("1100/500,0/3000", Kind::Fax),
        ("2100", Kind::Fax),
    ] {
        let signal = [vec![0.0; SECOND], written(&format!("{text} -20dBm0"), 10)].concat();
        let loudest =
            signal.chunks(800).map(|part| part.iter().map(|x| x * x).sum::<f32>() / 800.0);
        let noise = random.noise(level::dbm0(loudest.fold(0.0, f32::max)) - 3.0, signal.len());
        assert_eq!(kinds(&plus(signal, &noise)), [kind], "{text}");
    }
}

#[test]
fn both_channels_of_v21_are_a_modem() {
    let mut random = Random(6);
    for centre_hz in [1080.0, 1750.0] {
        let shifts: Vec<_> = (0..600).map(|_| [-100.0, 100.0][random.below(2)]).collect();
        let mut turns = 0f32;
        let sample = |n: usize| {
            turns = (turns + (centre_hz + shifts[n * 300 / SECOND]) / SECOND as f32).fract();
            level::peak(-15.0) * (TAU * turns).sin()
        };
        let signal: Vec<_> = (0..2 * SECOND).map(sample).collect();
        let signal = plus(signal, &random.noise(-25.0, 2 * SECOND));
        let heard = events(Classifier::new().naming_others(), &signal, 160);
        assert!(matches!(heard[..], [Event::Start { kind: Kind::Modem, .. }, _]), "{heard:?}");
    }
}

#[test]
fn on_request_a_tone_of_no_plan_is_reported_once() {
    for (text, expected) in [
        ("1000", Kind::Other),
        ("425/750,0/750", Kind::Other),
        ("1400/200,0/600", Kind::Other),
        ("425/240,0/240", Kind::Congestion),
    ] {
        let heard = events(Classifier::new().naming_others(), &written(text, 12), 160);
        let [Event::Start { kind, start, .. }, Event::End { end, .. }] = heard[..] else {
            panic!("{text}: {heard:?}");
        };
        assert!(kind == expected && start < 400 && end > 88_000, "{text}: {heard:?}");
    }
}

#[test]
fn every_cut_gives_the_same_events() {
    let signal = play(Plan::Uk.ring(), 10 * SECOND);
    let whole = events(Classifier::new(), &signal, usize::MAX);
    assert_eq!(whole.len(), 2);
    for piece in [1, 159, 401] {
        assert_eq!(events(Classifier::new(), &signal, piece), whole);
    }
}

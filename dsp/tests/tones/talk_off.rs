//! Sounds in which there is neither a digit nor a call-progress tone.

use std::f32::consts::TAU;
use std::path::Path;

use crate::progress::kinds;
use crate::signal::{MS, Random, at_level, digits, plus, recordings};

#[track_caller]
fn assert_nothing_in(signal: &[f32]) {
    assert_eq!(digits(signal), "");
    assert_eq!(kinds(signal), []);
}

#[test]
fn synthetic_speech() {
    assert_nothing_in(&Random(1).speech(-12.0, 1200));
}

#[test]
fn synthetic_music() {
    for seed in 0..20 {
        assert_nothing_in(&Random(seed).music(-15.0, 20));
    }
}

#[test]
fn noise() {
    for dbm0 in [-40.0, -20.0, -5.0] {
        assert_nothing_in(&Random(2).noise(dbm0, 60 * 8000));
    }
}

#[test]
fn sweeps_and_sirens_with_overtones() {
    let mut random = Random(3);
    for period in [0.1, 0.3, 1.0, 4.0, 20.0] {
        let sweep = |time: f32| 200.0 + 1100.0 * (time / period).fract();
        let wail = |time: f32| 900.0 + 400.0 * (TAU * time / period).sin();
        for hz in [&sweep as &dyn Fn(f32) -> f32, &wail] {
            let mut signal = vec![0.0; 20 * 8000];
            for overtone in [1.0, 2.0, 3.0] {
                signal = plus(
                    signal,
                    &random.glide(-12.0 - overtone, 20 * 8000, |time| overtone * hz(time)),
                );
                assert_eq!(digits(&signal), "", "period {period} s, up to overtone {overtone}");
            }
        }
    }
}

#[test]
fn any_note_with_its_octave() {
    let mut random = Random(4);
    for hz in (650..1000).map(|hz| hz as f32) {
        let note = plus(random.sine(hz, -12.0, 100 * MS), &random.sine(2.0 * hz, -12.0, 100 * MS));
        assert_eq!(digits(&note), "", "{hz} Hz");
    }
}

#[test]
fn frequency_shift_modems() {
    let (v21, bell_103) =
        ([[980.0, 1180.0], [1650.0, 1850.0]], [[1070.0, 1270.0], [2025.0, 2225.0]]);
    let v23 = [[390.0, 450.0], [1300.0, 2100.0]];
    let mut random = Random(5);
    for (channels, bauds) in [(v21, [300.0; 2]), (bell_103, [300.0; 2]), (v23, [75.0, 1200.0])] {
        let [there, back] = [0, 1].map(|side| {
            let bits: Vec<usize> = (0..40_000).map(|_| random.below(2)).collect();
            random
                .glide(-12.0, 30 * 8000, |time| channels[side][bits[(time * bauds[side]) as usize]])
        });
        assert_nothing_in(&there);
        assert_nothing_in(&back);
        assert_nothing_in(&plus(there, &back));
    }
}

/// Plays a recording faster or slower, which moves its pitch and its formants too.
fn at_speed(signal: &[f32], speed: f64) -> Vec<f32> {
    let times =
        (0..).map(|n| f64::from(n) * speed).take_while(|&time| time < signal.len() as f64 - 1.0);
    let between = |time: f64| {
        let (at, part) = (time as usize, time.fract() as f32);
        signal[at] * (1.0 - part) + signal[at + 1] * part
    };
    times.map(between).collect()
}

#[test]
#[ignore = "needs asterisk-core-sounds-en-wav, asterisk-core-sounds-fr-wav and asterisk-moh-opsound-wav"]
fn recorded_speech_and_music_at_five_speeds() {
    for (folder, dbm0) in
        [("sounds/en_US_f_Allison", -12.0), ("sounds/fr_CA_f_June", -12.0), ("moh", -15.0)]
    {
        let found = recordings(&Path::new("/usr/share/asterisk").join(folder));
        let signal: Vec<f32> =
            found.into_iter().flat_map(|recording| at_level(recording, dbm0)).collect();
        assert!(signal.len() > 600 * 8000, "{folder} has under ten minutes of sound");
        for speed in [0.8, 0.9, 1.0, 1.15, 1.3] {
            assert_nothing_in(&at_speed(&signal, speed));
        }
    }
}

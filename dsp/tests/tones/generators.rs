//! What the tone and DTMF generators send.

use std::f32::consts::TAU;

use tetra_isdn_dsp::dtmf::{self, Digit};
use tetra_isdn_dsp::level;
use tetra_isdn_dsp::tone::{self, Plan};

use crate::signal::{KEYS, MS, digits, floats, key_hz, level_of};

/// The level at one frequency.
fn level_at(hz: f32, samples: &[i16]) -> f32 {
    let [re, im] = [f32::cos, f32::sin].map(|wave| {
        let along = |(n, &sample): (usize, &i16)| {
            f32::from(sample) * wave(TAU * (hz * n as f32 / 8000.0).fract())
        };
        samples.iter().enumerate().map(along).sum::<f32>() / samples.len() as f32
    });
    level::dbm0(2.0 * (re * re + im * im))
}

fn playing(text: &str) -> tone::Generator {
    let mut generator = tone::Generator::new();
    generator.start(text.parse().unwrap());
    generator
}

fn next_ms(generator: &mut tone::Generator, ms: usize) -> Vec<i16> {
    let mut out = vec![1; ms * MS];
    generator.fill(&mut out);
    out
}

#[test]
fn a_tone_has_its_frequencies_and_level() {
    let single = next_ms(&mut playing("425"), 1000);
    assert!((level_at(425.0, &single) + 10.0).abs() < 0.1);
    let pair = next_ms(&mut playing("350+440 -20dBm0"), 1000);
    assert!((level_of(&floats(&pair)) + 20.0).abs() < 0.1);
    assert!(
        (level_at(350.0, &pair) + 23.0).abs() < 0.1 && (level_at(440.0, &pair) + 23.0).abs() < 0.1
    );
}

#[test]
fn a_cadence_repeats_to_the_sample() {
    let busy = next_ms(&mut playing("425/480,0/480"), 4800);
    for cycle in busy.chunks(960 * MS) {
        let (on, off) = cycle.split_at(480 * MS);
        assert!((level_at(425.0, on) + 10.0).abs() < 0.2);
        assert!(off.iter().all(|&sample| sample == 0));
    }
}

#[test]
fn a_single_tone_plays_for_its_duration() {
    let mut generator = playing("600/80,900/80 once");
    next_ms(&mut generator, 159);
    assert!(generator.is_playing());
    next_ms(&mut generator, 1);
    assert!(!generator.is_playing());
    assert_eq!(next_ms(&mut generator, 10), [0; 10 * MS]);
}

#[test]
fn no_edge_clicks() {
    for ms in 1..40 {
        let mut generator = playing("425/25,0/10,400/25");
        let mut out = next_ms(&mut generator, ms);
        generator.start(Plan::Fr.dial());
        out.extend(next_ms(&mut generator, ms));
        generator.stop();
        out.extend(next_ms(&mut generator, 3));
        assert!(!generator.is_playing());
        out.push(0);
        // A jump shows in the second difference, which is 0.12 of the peak for a sine at 440 Hz.
        let sharpest =
            floats(&out).windows(3).map(|w| (w[0] - 2.0 * w[1] + w[2]).abs()).fold(0.0, f32::max);
        assert!(sharpest < 0.2 * level::peak(-10.0), "{sharpest} after {ms} ms");
    }
}

#[test]
fn a_tone_mixes_alike_in_any_pieces_and_clips() {
    let alone = next_ms(&mut playing("425/30,0/10,350+440/20"), 200);
    let (mut generator, mut mixed) = (playing("425/30,0/10,350+440/20"), vec![30_000; alone.len()]);
    mixed.chunks_mut(7).for_each(|piece| generator.mix(piece));
    assert!(mixed.into_iter().eq(alone.into_iter().map(|sample| sample.saturating_add(30_000))));
}

#[test]
fn each_digit_has_its_frequencies_and_times() {
    let (mut generator, mut all) = (dtmf::Generator::with_timing(60, 40), Vec::new());
    KEYS.chars().for_each(|key| generator.push(key.try_into().unwrap()).unwrap());
    for key in KEYS.chars() {
        assert!(!generator.is_idle());
        let mut out = [1; 100 * MS];
        out.chunks_mut(33).for_each(|piece| generator.fill(piece));
        let (on, off) = out.split_at(60 * MS);
        let [low, high] = key_hz(key).map(|hz| level_at(hz, on));
        assert!((low + 11.0).abs() < 0.8 && (high + 9.0).abs() < 0.8, "{key}: {low}, {high}");
        assert_eq!(off, [0; 40 * MS]);
        all.extend(out);
    }
    assert!(generator.is_idle());
    assert_eq!(digits(&floats(&all)), KEYS);
}

#[test]
fn the_digit_queue_has_a_bound() {
    let (mut generator, five) = (dtmf::Generator::new(), Digit::from_char('5').unwrap());
    for _ in 0..dtmf::Generator::CAPACITY {
        assert_eq!(generator.push(five), Ok(()));
    }
    assert!(generator.push(five).is_err());
    generator.clear();
    assert!(generator.is_idle());
}

//! The voice detector, on synthetic signals.

#[path = "../common/random.rs"]
mod random;
mod recordings;
#[path = "../common/signals.rs"]
mod signals;

use assert_no_alloc::{AllocDisabler, assert_no_alloc};
use signals::{Random, at_level, mix, noise, silence, sines, through_alaw, word};
use tetra_isdn_dsp::SAMPLES_PER_MS;
use tetra_isdn_dsp::simd::Level;
use tetra_isdn_dsp::vad::{Detector, Event};

#[global_allocator]
static ALLOCATOR: AllocDisabler = AllocDisabler;

const PITCHES_HZ: [f32; 5] = [90.0, 115.0, 150.0, 200.0, 250.0];

/// Times in milliseconds.
#[derive(Debug, PartialEq)]
struct Segment {
    start: usize,
    detected: usize,
    end: usize,
}

fn events(mut detector: Detector, samples: &[i16], block: usize) -> Vec<Event> {
    let mut events = Vec::new();
    for block in samples.chunks(block) {
        detector.process(block, |event| events.push(event));
        assert_eq!(detector.is_speech(), events.len() % 2 == 1);
    }
    detector.finish(|event| events.push(event));
    events
}

fn segments(signal: &[f32]) -> Vec<Segment> {
    let ms = |samples: u64| samples as usize / SAMPLES_PER_MS;
    let segment = |pair: &[Event]| match *pair {
        [Event::Start { start, detected, .. }, Event::End { start: again, end, .. }]
            if start == again =>
        {
            Segment { start: ms(start), detected: ms(detected), end: ms(end) }
        }
        _ => panic!("not a start and its end: {pair:?}"),
    };
    events(Detector::new(), &through_alaw(signal), 160).chunks(2).map(segment).collect()
}

/// Checks that the signal's only segment covers a word, was opened in time, and ends soon after it.
#[track_caller]
fn assert_heard(signal: &[f32], word_ms: std::ops::Range<usize>, within_ms: usize, case: &str) {
    let found = segments(signal);
    let [Segment { start, detected, end }] = found[..] else { panic!("{case}: {found:?}") };
    assert!((word_ms.start..=word_ms.start + within_ms).contains(&detected), "{case}: {found:?}");
    assert!(start <= word_ms.start + within_ms.saturating_sub(100), "{case}: {found:?}");
    assert!((word_ms.end..word_ms.end + 500).contains(&end), "{case}: {found:?}");
}

fn conversation() -> Vec<i16> {
    let random = &mut Random(1);
    let words = PITCHES_HZ.map(|hz| [silence(900), word(random, hz, 350, -20.0)].concat()).concat();
    through_alaw(&mix(&words, &noise(random, 0.8, 10_000, -35.0)))
}

#[test]
fn short_words_are_heard_at_every_pitch_and_level() {
    let random = &mut Random(2);
    for hz in PITCHES_HZ {
        for dbm0 in [-8.0, -20.0, -32.0, -45.0] {
            let signal = [silence(1000), word(random, hz, 250, dbm0), silence(1000)].concat();
            assert_heard(&signal, 1000..1250, 100, &format!("{hz} Hz, {dbm0} dBm0"));
        }
    }
}

#[test]
fn words_are_heard_in_noise() {
    let random = &mut Random(3);
    for hz in PITCHES_HZ {
        for pole in [0.0, 0.8, 0.97] {
            let clean = [silence(3000), word(random, hz, 350, -22.0), silence(1000)].concat();
            let signal = mix(&clean, &noise(random, pole, 5000, -27.0));
            assert_heard(&signal, 3000..3350, 100, &format!("{hz} Hz, pole {pole}"));
        }
    }
}

#[test]
fn a_word_at_the_very_first_sample_is_heard() {
    let random = &mut Random(4);
    for hz in PITCHES_HZ {
        let signal = [word(random, hz, 350, -20.0), silence(1000)].concat();
        assert_heard(&signal, 0..350, 100, &format!("{hz} Hz"));
    }
}

#[test]
fn a_word_right_after_a_key_press_is_heard() {
    let random = &mut Random(5);
    let star = sines(&[(941.0, 1.0), (1209.0, 1.0)], 200, -7.0);
    for hz in PITCHES_HZ {
        let signal = [silence(500), star.clone(), word(random, hz, 400, -20.0), silence(1000)];
        assert_heard(&signal.concat(), 700..1100, 200, &format!("{hz} Hz"));
    }
}

#[test]
fn a_gap_between_words_does_not_end_the_segment() {
    let random = &mut Random(6);
    let [first, second] = [(); 2].map(|()| word(random, 120.0, 300, -20.0));
    let signal = [silence(500), first, silence(150), second, silence(1000)].concat();
    assert_heard(&signal, 500..1250, 100, "two words");
}

#[test]
fn finish_ends_an_open_segment_once() {
    let samples = through_alaw(&word(&mut Random(7), 120.0, 301, -20.0));
    let (mut detector, mut found) = (Detector::new(), Vec::new());
    detector.process(&samples, |_| {});
    detector.finish(|event| found.push(event));
    detector.finish(|event| found.push(event));
    assert!(matches!(found[..], [Event::End { start: 0, end, .. }] if end == samples.len() as u64));
    assert!(!detector.is_speech());
}

#[test]
fn a_busy_tone_in_noise_is_not_speech_and_a_word_after_it_is() {
    let random = &mut Random(11);
    for (ms, noise_dbm0) in [(480, -30.0), (240, -30.0), (480, -33.0), (200, -35.0)] {
        let busy = [sines(&[(425.0, 1.0)], ms, -20.0), silence(ms)].concat().repeat(2400 / ms);
        let clean = [silence(800), busy, word(random, 120.0, 400, -16.0), silence(1000)].concat();
        // The line is idle until the noise begins.
        let signal = [silence(1000), mix(&clean, &noise(random, 0.0, 7000, noise_dbm0))].concat();
        assert_heard(&signal, 6600..7000, 100, &format!("{ms} ms in {noise_dbm0} dBm0"));
    }
}

#[test]
fn a_constant_is_not_speech() {
    for value in [0, 8, -8, 500, i16::MAX, i16::MIN] {
        assert_eq!(events(Detector::new(), &[value; 40_000], 160), [], "{value}");
    }
}

#[test]
fn noise_is_not_speech_even_when_it_jumps() {
    let random = &mut Random(8);
    for pole in [0.0, 0.8, 0.97] {
        let steps = [-55.0, -30.0, -50.0, -20.0, -40.0].map(|db| noise(random, pole, 4000, db));
        assert_eq!(segments(&steps.concat()), [], "pole {pole}");
    }
}

#[test]
fn hum_is_not_speech() {
    for mains_hz in [50.0, 60.0] {
        let odd = (1..20).step_by(2).map(|n| (mains_hz * n as f32, 1.0 / n as f32));
        let partials: Vec<_> = odd.collect();
        for dbm0 in [-50.0, -35.0, -20.0] {
            assert_eq!(segments(&sines(&partials, 5000, dbm0)), [], "{mains_hz} Hz, {dbm0} dBm0");
        }
    }
}

#[test]
fn beeps_are_not_speech() {
    let random = &mut Random(9);
    for hz in (300..=1800).step_by(25) {
        let mut signal = Vec::new();
        for ms in [40, 80, 150, 500] {
            signal.extend(silence(random.between(0.0, 800.0) as usize));
            signal.extend(sines(&[(hz as f32, 1.0)], ms, random.between(-35.0, -5.0)));
        }
        signal.extend(silence(300));
        assert_eq!(segments(&signal), [], "{hz} Hz");
    }
}

#[test]
fn key_presses_and_clicks_are_not_speech() {
    let random = &mut Random(10);
    let mut signal = Vec::new();
    for _ in 0..150 {
        let low = (random.pick(&[697.0, 770.0, 852.0, 941.0]), 1.0);
        let high = (random.pick(&[1209.0, 1336.0, 1477.0, 1633.0]), random.between(0.6, 1.4));
        let (ms, dbm0) = (random.between(40.0, 400.0) as usize, random.between(-28.0, -4.0));
        signal.extend(sines(&[low, high], ms, dbm0));
        signal.extend(silence(random.between(40.0, 1000.0) as usize));

        let (burst, decay) = (noise(random, 0.0, 30, dbm0), random.between(4.0, 40.0));
        signal.extend(burst.iter().zip(0_u16..).map(|(x, n)| x * (-f32::from(n) / decay).exp()));
        signal.extend(silence(random.between(40.0, 1000.0) as usize));
    }
    assert_eq!(segments(&signal), []);
}

#[test]
fn a_tune_is_not_speech() {
    let random = &mut Random(11);
    let mut signal = Vec::new();
    for _ in 0..100 {
        let hz = random.pick(&[131.0, 165.0, 196.0, 220.0, 262.0, 330.0, 392.0]);
        let partials = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0].map(|n| (n * hz, 1.0 / n));
        let note = sines(&partials, random.pick(&[250, 500]), 0.0);
        signal.extend(note.iter().zip(0_u16..).map(|(x, n)| x * (-f32::from(n) / 2000.0).exp()));
    }
    assert_eq!(segments(&at_level(signal, -18.0)), []);
}

#[test]
fn events_depend_on_neither_block_size_nor_level() {
    let samples = conversation();
    let expected = events(Detector::new(), &samples, samples.len());
    assert_eq!(expected.len(), 2 * PITCHES_HZ.len());
    for level in Level::available() {
        for block in [1, 7, 80, 127, 128, 129, 1000] {
            let found = events(Detector::with_level(level), &samples, block);
            assert_eq!(found, expected, "{level}, blocks of {block}");
        }
    }
}

#[test]
fn a_start_is_reported_at_the_sample_that_it_names() {
    let (mut detector, mut starts) = (Detector::new(), 0);
    for (&sample, consumed) in conversation().iter().zip(1..) {
        detector.process(&[sample], |event| {
            if let Event::Start { detected, .. } = event {
                assert_eq!(detected, consumed);
                starts += 1;
            }
        });
    }
    assert_eq!(starts, PITCHES_HZ.len());
}

#[test]
fn it_is_small_and_does_not_allocate() {
    let (samples, mut detector, mut count) = (conversation(), Detector::new(), 0);
    assert_no_alloc(|| {
        detector.process(&samples, |_| count += 1);
        detector.finish(|_| count += 1);
    });
    assert_eq!(count, 2 * PITCHES_HZ.len());
    assert!(size_of::<Detector>() <= 3000);
}

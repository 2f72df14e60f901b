//! Level control.

use assert_no_alloc::assert_no_alloc;
use tetra_isdn_dsp::level::Control;

use crate::signals::{Random, mix, noise, silence, sines, through_alaw};
use crate::{dbm0, part, speech};

/// What goes in and what comes out. All from `echo_from_ms` on may be echo.
fn run(mut control: Control, signal: &[f32], echo_from_ms: usize) -> (Vec<i16>, Vec<i16>) {
    let input = through_alaw(signal);
    let mut output = input.clone();
    for (number, block) in output.as_chunks_mut().0.iter_mut().enumerate() {
        assert_no_alloc(|| control.process(block, 5 * number >= echo_from_ms));
    }
    (input, output)
}

fn levelled(signal: &[f32]) -> (Vec<i16>, Vec<i16>) {
    run(Control::new(Some(-16.0), 0.0), signal, usize::MAX)
}

#[test]
fn soft_and_loud_speech_reaches_the_target_without_clipping() {
    let random = &mut Random(1);
    for (input, target) in
        [(-38.0, -16.0), (-27.0, -16.0), (-16.0, -16.0), (-6.0, -16.0), (-30.0, -22.0)]
    {
        let signal = mix(&speech(random, 140.0, 5000, input), &noise(random, 0.0, 5000, -65.0));
        let (_, output) = run(Control::new(Some(target), 0.0), &signal, usize::MAX);
        let level = dbm0(&output, 1500..5000);
        assert!((level - target).abs() < 3.0, "{input} dBm0 became {level}");
        assert!(output.iter().all(|sample| sample.unsigned_abs() <= 29_000));
    }
}

#[test]
fn a_change_of_talker_is_followed_within_two_seconds() {
    let random = &mut Random(2);
    let talkers =
        [-38.0, -6.0, -38.0].map(|dbm0| [speech(random, 120.0, 4000, dbm0), silence(200)].concat());
    let (_, output) = levelled(&talkers.concat());
    assert!(dbm0(&output, 4200..4700) < -3.0);
    for from in [2000, 6200, 10_400] {
        assert!((dbm0(&output, from..from + 2000) + 16.0).abs() < 3.0, "at {from} ms");
    }
}

#[test]
fn noise_and_tones_are_not_made_louder_even_after_a_soft_talker() {
    let random = &mut Random(3);
    let keyed =
        |hz: &[(f32, f32)], ms| [sines(hz, ms, -35.0), silence(ms)].concat().repeat(2000 / ms);
    // With the milliseconds for which each may pass for the talker.
    let sounds = [
        (noise(random, 0.0, 4000, -45.0), 0),
        (noise(random, 0.95, 4000, -40.0), 500),
        (sines(&[(440.0, 1.0), (480.0, 1.0)], 4000, -35.0), 0),
        (sines(&[(383.0, 0.5), (400.0, 1.0), (417.0, 0.5)], 4000, -35.0), 500),
        (keyed(&[(425.0, 1.0)], 500), 0),
        (keyed(&[(770.0, 1.0), (1336.0, 1.0)], 80), 0),
        (mix(&keyed(&[(425.0, 1.0)], 500), &noise(random, 0.0, 4000, -45.0)), 500),
    ];
    for (index, (sound, grace_ms)) in sounds.into_iter().enumerate() {
        let (input, output) = levelled(&sound);
        assert!(input == output, "sound {index} alone");
        let (input, output) =
            levelled(&[speech(random, 140.0, 3000, -36.0), silence(500), sound].concat());
        let ms = 3500 + grace_ms..7500;
        assert!(part(&input, ms.clone()) == part(&output, ms), "sound {index} after speech");
    }
}

#[test]
fn echo_is_not_made_louder() {
    let (input, output) =
        run(Control::new(Some(-16.0), 0.0), &speech(&mut Random(4), 140.0, 5000, -36.0), 3000);
    assert!(dbm0(&output, 2000..3000) > -20.0);
    assert!(part(&input, 3005..5000) == part(&output, 3005..5000));
}

#[test]
fn a_fixed_gain_applies_to_everything_at_once_and_is_limited() {
    let tones = [-30.0, -3.0].map(|dbm0| sines(&[(1000.0, 1.0)], 500, dbm0)).concat();
    let (input, output) = run(Control::new(None, 20.0), &tones, usize::MAX);
    assert!(part(&input, 0..500).iter().zip(&output).all(|(input, output)| 10 * input == *output));
    assert_eq!(output.iter().map(|sample| sample.unsigned_abs()).max(), Some(29_000));
    // A clipped sine would be louder for its peak.
    assert!(dbm0(&output, 500..1000) < 2.3);
}

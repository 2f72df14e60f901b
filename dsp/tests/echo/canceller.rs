//! The echo canceller.

use std::ops::Range;

use assert_no_alloc::assert_no_alloc;
use proptest::prelude::*;
use tetra_isdn_dsp::echo::{Canceller, Path};
use tetra_isdn_dsp::jitter::{BLOCK, Block};
use tetra_isdn_dsp::simd::Level;
use tetra_isdn_dsp::{SAMPLES_PER_MS, dtmf, level, vad};

use crate::signals::{Random, mix, noise, silence, sines, through_alaw};
use crate::{dbm0, part, speech};

const NOISE_DBM0: f32 = -60.0;
/// Delays in milliseconds, and return losses.
const ECHOES: [(usize, f32); 6] =
    [(0, 6.0), (4, 20.0), (37, 12.0), (110, 6.0), (243, 20.0), (400, 10.0)];

/// A line with its noise, and what has been sent to it.
struct Line {
    random: Random,
    sent: Vec<i16>,
    received: Vec<f32>,
}

/// What comes out of the canceller, and what the detectors make of it.
#[derive(Debug, Default, PartialEq)]
struct Heard {
    samples: Vec<i16>,
    speech_starts_ms: Vec<usize>,
    digits: String,
    path: Option<Path>,
}

impl Line {
    /// Sends `sound` after 200 ms of silence.
    fn new(seed: usize, sound: impl FnOnce(&mut Random) -> Vec<f32>) -> Self {
        let mut random = Random(seed as u64);
        let sent = through_alaw(&[silence(200), sound(&mut random), silence(800)].concat());
        let received = noise(&mut random, 0.5, sent.len() / SAMPLES_PER_MS, NOISE_DBM0);
        Self { random, sent, received }
    }

    fn with_radio_user(seed: usize, ms: usize) -> Self {
        Self::new(seed, |random| speech(random, [110.0, 190.0][seed % 2], ms, -16.0))
    }

    fn echo(self, (delay_ms, loss_db): (usize, f32)) -> Self {
        self.echo_during(0..usize::MAX, (delay_ms, loss_db))
    }

    /// Adds the echo of a new hybrid, which rings for 8 ms.
    fn echo_during(mut self, ms: Range<usize>, (delay_ms, loss_db): (usize, f32)) -> Self {
        let tap =
            |n: i32| if n == 0 { 1.0 } else { self.random.between(-0.4, 0.4) * 0.9f32.powi(n) };
        let hybrid: Vec<f32> = (0..64).map(tap).collect();
        let at = |n: usize| -> f32 {
            let past = self.sent[..(n + 1).saturating_sub(delay_ms * SAMPLES_PER_MS)].iter().rev();
            past.zip(&hybrid).map(|(&sample, tap)| f32::from(sample) * tap).sum()
        };
        let echo: Vec<f32> = (0..self.sent.len()).map(at).collect();
        let power = echo.iter().map(|x| x * x).sum::<f32>() / echo.len() as f32;
        let gain = (level::mean_square(&self.sent) / power).sqrt() * 10f32.powf(-loss_db / 20.0);
        for (n, received) in self.received.iter_mut().enumerate() {
            *received += if ms.contains(&(n / SAMPLES_PER_MS)) { gain * echo[n] } else { 0.0 };
        }
        self
    }

    fn caller(mut self, from_ms: usize, sound: &[f32]) -> Self {
        let received = self.received[from_ms * SAMPLES_PER_MS..].iter_mut();
        received.zip(sound).for_each(|(received, sample)| *received += sample);
        self
    }

    fn run(&self) -> Heard {
        self.run_with(Canceller::new(), 1, |_| false)
    }

    /// Blocks are sent `batch` at a time, and then received, unless their number `is_lost`.
    fn run_with(
        &self,
        mut canceller: Canceller,
        batch: usize,
        is_lost: impl Fn(usize) -> bool,
    ) -> Heard {
        let mut heard = Heard { samples: through_alaw(&self.received), ..Heard::default() };
        let (mut voice, mut keys, mut is_talking) =
            (vad::Detector::new(), dtmf::Receiver::new(), false);
        let sent: &[Block] = self.sent.as_chunks().0;
        for (number, block) in heard.samples.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
            assert_no_alloc(|| {
                if number % batch == 0 {
                    sent[number..].iter().take(batch).for_each(|block| canceller.send(Some(block)));
                }
                if is_lost(number) {
                    block.fill(0);
                    canceller.skip();
                } else {
                    canceller.receive(block);
                }
            });
            keys.process(block, |event| {
                if let dtmf::Event::Start { digit, .. } = event {
                    heard.digits.push(digit.into());
                }
            });
            voice.process(block, |_| {});
            let begins = !is_talking && voice.is_speech() && !canceller.may_be_echo();
            heard.speech_starts_ms.extend(begins.then_some(5 * (number + 1)));
            is_talking = begins || is_talking && voice.is_speech();
        }
        Heard { path: canceller.path(), ..heard }
    }
}

impl Heard {
    /// Checks that only the line's noise is heard, at its own level in every quarter of a second.
    #[track_caller]
    fn assert_only_noise(&self, ms: Range<usize>, case: impl std::fmt::Debug) {
        for from in ms.step_by(250) {
            let level = dbm0(&self.samples, from..from + 250);
            assert!((level - NOISE_DBM0).abs() < 3.0, "{case:?}: {level} dBm0 at {from} ms");
        }
    }
}

#[test]
fn what_is_suppressed_on_an_unknown_line_is_the_block_as_it_came() {
    let line = Line::with_radio_user(0, 300).echo((37, 12.0));
    let (mut canceller, received) = (Canceller::new(), through_alaw(&line.received));
    let mut suppressed = 0;
    for (sent, received) in line.sent.as_chunks().0.iter().zip(received.as_chunks().0) {
        let mut block: Block = *received;
        canceller.send(Some(sent));
        canceller.receive(&mut block);
        if canceller.path().is_none() {
            assert_eq!(canceller.suppressed().unwrap_or(&block), received);
            suppressed += usize::from(block != *received);
        }
    }
    assert!(suppressed > 10 && canceller.suppressed().is_none(), "{suppressed}");
}

fn digits(keys: &str, on_ms: usize, dbm0: f32) -> Vec<f32> {
    let press = |key| {
        let place = "123A456B789C*0#D".find(key).unwrap();
        let hz =
            [[697.0, 770.0, 852.0, 941.0][place / 4], [1209.0, 1336.0, 1477.0, 1633.0][place % 4]];
        [sines(&hz.map(|hz| (hz, 1.0)), on_ms, dbm0), silence(80)].concat()
    };
    keys.chars().flat_map(press).collect()
}

#[test]
fn an_echo_is_never_heard_and_is_measured() {
    for (seed, echo) in ECHOES.into_iter().enumerate() {
        let heard = Line::with_radio_user(seed, 4000).echo(echo).run();
        heard.assert_only_noise(0..4750, echo);
        assert_eq!(heard.speech_starts_ms, [], "{echo:?}");
        let path = heard.path.unwrap();
        assert!(path.delay.abs_diff(echo.0 * SAMPLES_PER_MS) <= 2, "{echo:?}: {path:?}");
        assert!((path.return_loss_db - echo.1).abs() < 2.0, "{echo:?}: {path:?}");
    }
}

#[test]
fn a_caller_who_talks_over_the_echo_is_whole_and_soon_noticed() {
    let mut delays_ms = Vec::new();
    for (seed, echo) in ECHOES.into_iter().enumerate() {
        let said = speech(&mut Random(seed as u64), 145.0, 2000, -20.0);
        let heard = Line::with_radio_user(seed, 6000).echo(echo).caller(3000, &said).run();
        let errors = part(&heard.samples, 3000..5000)
            .iter()
            .zip(&said)
            .map(|(&out, said)| out - *said as i16);
        let errors: Vec<_> = errors.collect();
        assert!(dbm0(&errors, 0..100) < -40.0 && dbm0(&errors, 0..2000) < -42.0, "{echo:?}");
        heard.assert_only_noise(5250..6500, echo);
        delays_ms.push(heard.speech_starts_ms[0] - 3000);
    }
    delays_ms.sort();
    assert!(delays_ms[3] <= 100 && delays_ms[5] <= 300, "{delays_ms:?}");
}

#[test]
fn an_echo_that_moves_or_appears_is_followed_and_is_not_taken_for_the_caller() {
    let changes =
        [(Some(60), 80), (Some(300), 260), (Some(100), 100), (Some(10), 390), (None, 120)];
    for (seed, (before, after)) in changes.into_iter().enumerate() {
        let mut line = Line::with_radio_user(seed, 6000).echo_during(3000..7000, (after, 10.0));
        if let Some(before) = before {
            line = line.echo_during(0..3000, (before, 10.0));
        }
        let heard = line.run();
        heard.assert_only_noise(4000..6500, (before, after));
        assert_eq!(heard.speech_starts_ms, [], "{before:?} to {after}");
        assert!(heard.path.unwrap().delay.abs_diff(after * SAMPLES_PER_MS) <= 2);
    }
}

#[test]
fn an_echo_that_vanishes_is_forgotten() {
    let heard = Line::with_radio_user(1, 6000).echo_during(0..3000, (50, 10.0)).run();
    heard.assert_only_noise(3250..6500, ());
    assert_eq!((heard.path, heard.speech_starts_ms), (None, vec![]));
}

#[test]
fn a_line_without_echo_is_untouched() {
    for seed in 0..4 {
        let said = speech(&mut Random(9), 145.0, 2000, -36.0);
        let line = Line::with_radio_user(seed, 4000).caller(1500, &said);
        let heard = line.run();
        assert!(heard.samples == through_alaw(&line.received));
        assert!(heard.path.is_none() && (1500..1700).contains(&heard.speech_starts_ms[0]));
    }
}

#[test]
fn a_caller_alone_is_untouched_and_noticed_at_once() {
    let said = speech(&mut Random(9), 145.0, 500, -20.0);
    let line = Line::new(0, |_| silence(500)).caller(300, &said);
    let heard = line.run();
    assert!(heard.samples == through_alaw(&line.received));
    assert!((300..=370).contains(&heard.speech_starts_ms[0]));
}

#[test]
fn the_echo_of_tones_and_digits_is_not_heard_and_does_no_harm() {
    for (seed, echo) in ECHOES.into_iter().enumerate() {
        let sound = |random: &mut Random| {
            let (tone, keys) =
                (sines(&[(425.0, 1.0)], 4000, -10.0), digits("1155*759#0", 80, -9.0));
            [
                tone.clone(),
                keys.clone(),
                speech(random, 130.0, 2000, -16.0),
                keys,
                tone,
                speech(random, 130.0, 1000, -16.0),
            ]
            .concat()
        };
        let heard = Line::new(seed, sound).echo(echo).run();
        heard.assert_only_noise(11_000..14_500, echo);
        assert_eq!((heard.digits.as_str(), heard.speech_starts_ms), ("", vec![]), "{echo:?}");
    }
}

#[test]
fn the_shortest_soft_digits_are_heard_over_the_echo_of_dial_tone_and_of_speech() {
    let keys = digits("4711#*750D", 40, -22.0);
    for (seed, echo) in ECHOES.into_iter().enumerate() {
        let dial_tone = Line::new(seed, |_| sines(&[(425.0, 1.0)], 3000, -10.0));
        assert_eq!(dial_tone.echo(echo).caller(900, &keys).run().digits, "4711#*750D", "{echo:?}");
        let radio_user = Line::with_radio_user(seed, 4000);
        assert_eq!(
            radio_user.echo(echo).caller(2500, &keys).run().digits,
            "4711#*750D",
            "{echo:?}"
        );
    }
}

#[test]
fn a_key_that_was_just_played_counts_when_the_caller_presses_it() {
    let key = digits("5", 80, -7.0);
    assert_eq!(Line::new(0, |_| key.clone()).echo((20, 10.0)).caller(400, &key).run().digits, "5");
}

#[test]
fn comfort_noise_has_the_colour_of_the_line() {
    let mut line = Line::with_radio_user(0, 3000);
    line.received = mix(&line.received, &noise(&mut Random(1), 0.9, 4000, -50.0));
    let heard = line.echo((30, 6.0)).run();
    let slopes: Vec<_> = heard.samples.windows(2).map(|pair| pair[1] - pair[0]).collect();
    for signal in [&heard.samples, &slopes] {
        assert!((dbm0(signal, 300..3000) - dbm0(signal, 0..200)).abs() < 2.5);
    }
}

#[test]
fn batches_and_lost_blocks_do_not_move_the_echo() {
    let line = Line::with_radio_user(2, 4000).echo((90, 10.0));
    assert!(line.run_with(Canceller::new(), 8, |_| false).path == line.run().path);
    let heard = line.run_with(Canceller::new(), 4, |number| number % 97 < 3 && number > 10);
    heard.assert_only_noise(0..4750, ());
    assert_eq!((heard.path.unwrap().delay, heard.speech_starts_ms), (720, vec![]));
}

#[test]
fn after_a_reset_a_new_echo_is_suppressed_from_its_start() {
    let mut canceller = Canceller::new();
    let before = Line::with_radio_user(3, 2000);
    for (sent, received) in
        before.sent.as_chunks().0.iter().zip(through_alaw(&before.received).as_chunks_mut().0)
    {
        canceller.send(Some(sent));
        canceller.receive(received);
    }
    assert_no_alloc(|| canceller.reset());
    Line::with_radio_user(4, 2000)
        .echo((20, 6.0))
        .run_with(canceller, 1, |_| false)
        .assert_only_noise(0..2500, ());
}

#[test]
fn every_level_gives_the_same_samples() {
    let said = speech(&mut Random(9), 145.0, 1000, -20.0);
    let line = Line::with_radio_user(5, 4000)
        .echo_during(0..3000, (70, 6.0))
        .echo_during(3000..5000, (20, 9.0));
    let line = line.caller(1500, &said);
    let expected = line.run();
    for level in Level::available() {
        assert!(line.run_with(Canceller::with_level(level), 1, |_| false) == expected, "{level}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn after_any_samples_in_any_order_an_echo_is_cancelled(
        steps in prop::collection::vec((0..4, 1..150, prop_oneof![any::<Block>(), Just([i16::MIN; BLOCK]), Just([0; BLOCK])]), 1..20),
    ) {
        let mut canceller = Canceller::new();
        for (kind, count, block) in steps {
            for _ in 0..count {
                if kind != 0 {
                    canceller.send(Some(&block));
                }
                if kind != 1 {
                    canceller.receive(&mut if kind == 2 { block } else { block.map(|sample| !sample) });
                }
            }
        }
        (0..40).for_each(|_| canceller.skip());
        let heard = Line::with_radio_user(6, 4000).echo((60, 10.0)).run_with(canceller, 1, |_| false);
        prop_assert!(dbm0(&heard.samples, 3000..4200) < -50.0);
    }
}

//! The echo canceller and level control, on synthetic calls, with the detectors behind them.

mod canceller;
mod level_control;
#[path = "../common/random.rs"]
mod random;
#[path = "../common/signals.rs"]
mod signals;

use std::ops::Range;

use signals::{Random, at_level, silence, word};
use tetra_isdn_dsp::{SAMPLES_PER_MS, level};

#[global_allocator]
static ALLOCATOR: assert_no_alloc::AllocDisabler = assert_no_alloc::AllocDisabler;

/// Words with short pauses between them.
fn speech(random: &mut Random, pitch_hz: f32, ms: usize, dbm0: f32) -> Vec<f32> {
    let mut speech = Vec::new();
    while speech.len() < ms * SAMPLES_PER_MS {
        let (pitch_hz, word_ms) = (pitch_hz * random.between(0.85, 1.15), 200 + random.below(200));
        speech.extend(
            [word(random, pitch_hz, word_ms, 0.0), silence(20 + random.below(40))].concat(),
        );
    }
    speech.truncate(ms * SAMPLES_PER_MS);
    at_level(speech, dbm0)
}

fn part<T>(signal: &[T], ms: Range<usize>) -> &[T] {
    &signal[ms.start * SAMPLES_PER_MS..ms.end * SAMPLES_PER_MS]
}

fn dbm0(signal: &[i16], ms: Range<usize>) -> f32 {
    level::dbm0(level::mean_square(part(signal, ms)))
}

//! Each stage alone, as `bench/spandsp_bench.c` measures spandsp: 30 channels in turn, 20 ms
//! frames, a second of speech each, the best of 100 rounds.

use std::hint::black_box;
use std::time::{Duration, Instant};

use dsp::{dtmf, echo, g711, jitter, vad};
use serde::Serialize;

use super::{CHANNELS_A_LINE as CHANNELS, rounded};

const FRAME: usize = 160;
const FRAMES: usize = 50;
const ROUNDS: usize = 100;

/// In nanoseconds a sample.
#[derive(Serialize)]
pub struct Stages {
    pub alaw_decode: f64,
    pub alaw_encode: f64,
    pub dtmf: f64,
    pub vad: f64,
    pub echo: f64,
    pub jitter: f64,
    /// Both directions of a call, with speech in each.
    pub whole_path: f64,
}

impl Stages {
    pub fn measure(speech: &[i16], whole_path: f64) -> Self {
        let frames = speech.as_chunks::<FRAME>().0;
        let (mut alaw, mut decoded) = (vec![[0; FRAME]; frames.len()], [0; FRAME]);
        let alaw_encode = best(|| (), |(), at| g711::encode(&frames[at], black_box(&mut alaw[at])));
        Self {
            alaw_encode,
            alaw_decode: best(|| (), |(), at| g711::decode(&alaw[at], black_box(&mut decoded))),
            dtmf: best(dtmf::Receiver::new, |keys, at| keys.process(&frames[at], keep)),
            vad: best(vad::Detector::new, |voice, at| voice.process(&frames[at], keep)),
            echo: best(echo::Guard::new, |guard, at| {
                let received = frames[frames.len() - 1 - at].as_chunks().0;
                for (sent, received) in frames[at].as_chunks().0.iter().zip(received) {
                    guard.send(Some(sent));
                    keep(guard.receive(received));
                }
            }),
            jitter: best(jitter::Buffer::new, |buffer, at| {
                let (count, samples) = (buffer.received(), &frames[at]);
                let (sequence, timestamp) = (count as u16, count * FRAME as u32);
                buffer.push(jitter::Packet::new(1, sequence, timestamp, samples));
                (0..FRAME / jitter::BLOCK).for_each(|_| keep(buffer.pull()));
            }),
            whole_path: rounded(whole_path),
        }
    }
}

fn keep<T>(result: T) {
    black_box(result);
}

/// `stage` gets a channel's state and the number of a frame.
fn best<S>(new: impl Fn() -> S, mut stage: impl FnMut(&mut S, usize)) -> f64 {
    let mut states: Vec<_> = (0..CHANNELS).map(|_| new()).collect();
    let mut least = Duration::MAX;
    for _ in 0..ROUNDS {
        let started = Instant::now();
        for frame in 0..FRAMES {
            for (channel, state) in states.iter_mut().enumerate() {
                stage(state, channel * FRAMES + frame);
            }
        }
        least = least.min(started.elapsed());
    }
    rounded(least.as_nanos() as f64 / (CHANNELS * FRAMES * FRAME) as f64)
}

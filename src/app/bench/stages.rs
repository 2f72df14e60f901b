//! Each stage alone, as `bench/spandsp_bench.c` measures spandsp: 30 channels in turn, 20 ms
//! frames, a second of speech each, the best of 100 rounds.

use std::hint::black_box;
use std::time::{Duration, Instant};

use dsp::{dtmf, echo, g711, jitter, vad};
use serde::Serialize;

use super::load::{ECHO_BLOCKS, with_echo};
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
    /// The library's echo guard, which is not part of the path.
    pub echo: f64,
    pub echo_canceller: f64,
    pub jitter: f64,
    #[serde(flatten)]
    pub path: PathCosts,
}

/// Both directions of a call, in nanoseconds a sample.
#[derive(Serialize)]
pub struct PathCosts {
    /// A duplex call on a line with an echo, among 30 and among 1,890.
    pub whole_path: f64,
    pub whole_path_1890: f64,
    /// A simplex call in which nobody talks, among 30.
    pub silent_channel: f64,
}

impl Stages {
    pub fn measure(speech: &[i16], path: PathCosts) -> Self {
        let frames = speech.as_chunks::<FRAME>().0;
        let (mut alaw, mut decoded) = (vec![[0; FRAME]; frames.len()], [0; FRAME]);
        let returned = from_lines(speech);
        let returned = returned.as_chunks::<FRAME>().0;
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
            echo_canceller: best(echo::Canceller::new, |canceller, at| {
                let blocks = frames[at].as_chunks().0.iter().zip(returned[at].as_chunks().0);
                for (sent, &(mut received)) in blocks {
                    canceller.send(Some(sent));
                    canceller.receive(&mut received);
                    keep(received);
                }
            }),
            jitter: best(jitter::Buffer::new, |buffer, at| {
                let (count, samples) = (buffer.received(), &frames[at]);
                let (sequence, timestamp) = (count as u16, count * FRAME as u32);
                buffer.push(jitter::Packet::new(1, sequence, timestamp, samples));
                (0..FRAME / jitter::BLOCK).for_each(|_| keep(buffer.pull()));
            }),
            path,
        }
    }
}

/// What each line returns while its second of `speech` goes out in a loop. The caller talks over
/// the echo in the last quarter.
fn from_lines(speech: &[i16]) -> Vec<i16> {
    const SECOND: usize = FRAMES * FRAME;
    let sample = |at: usize| {
        let (start, offset) = (at - at % SECOND, at % SECOND);
        let sent = speech[start + (offset + SECOND - ECHO_BLOCKS * jitter::BLOCK) % SECOND];
        let said = speech[(at + speech.len() / 2) % speech.len()];
        with_echo(if offset < SECOND * 3 / 4 { 0 } else { said }, sent)
    };
    let mut samples: Vec<_> = (0..speech.len()).map(sample).collect();
    let mut alaw = vec![0; samples.len()];
    g711::encode(&samples, &mut alaw);
    g711::decode(&alaw, &mut samples);
    samples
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

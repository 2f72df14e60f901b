//! Times the echo canceller and level control at each instruction set, in ns of a sample.
//!
//!     cargo run --release --example echo_speed -- TO_LINE.raw FROM_LINE.raw [CHANNELS]
//!
//! The files hold 16-bit little-endian samples. Each channel plays them from its own starting point,
//! a block at a time as on a line. `bench/echo` makes the files, and compares with speexdsp.

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use tetra_isdn_dsp::echo::Canceller;
use tetra_isdn_dsp::jitter::{BLOCK, Block};
use tetra_isdn_dsp::level::Control;
use tetra_isdn_dsp::simd::Level;

/// Each block's time is the least of this many runs, which leaves out other programs' turns.
const RUNS: usize = 3;
/// Blocks that are timed together, so that reading the clock costs nothing.
const MIN_BATCH: usize = 200;

fn read(path: &str) -> Result<Vec<Block>, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("{path}: {error}"))?;
    let samples: Vec<_> =
        bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect();
    Ok(samples.as_chunks().0.to_vec())
}

/// `step` takes a channel and the number of a block.
fn time<T>(
    channels: usize,
    blocks: usize,
    new: impl Fn() -> T,
    step: impl Fn(&mut T, usize),
) -> f64 {
    let rounds: Vec<_> = (0..blocks).collect();
    let batches = rounds.chunks(MIN_BATCH.div_ceil(channels));
    let mut least = vec![f64::MAX; batches.len()];
    for _ in 0..RUNS {
        let mut states: Vec<_> = (0..channels).map(|_| new()).collect();
        for (batch, least) in batches.clone().zip(&mut least) {
            let start = Instant::now();
            for round in batch {
                for (channel, state) in states.iter_mut().enumerate() {
                    step(state, (round + 97 * channel) % blocks);
                }
            }
            *least = least.min(start.elapsed().as_secs_f64());
        }
    }
    1e9 * least.iter().sum::<f64>() / (channels * blocks * BLOCK) as f64
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [sent, received, rest @ ..] = &arguments[..] else {
        return Err("usage: echo_speed TO_LINE.raw FROM_LINE.raw [CHANNELS]".into());
    };
    let (sent, received) = (read(sent)?, read(received)?);
    let channels = rest.first().map_or(Ok(1), |count| count.parse())?;
    let blocks = sent.len().min(received.len());
    if channels == 0 || blocks == 0 {
        return Err("at least one channel and one block of 40 samples are needed".into());
    }
    for level in Level::available() {
        let cancel = |canceller: &mut Canceller, block: usize| {
            canceller.send(Some(&sent[block]));
            canceller.receive(black_box(&mut received[block].clone()));
        };
        println!("{level} {:.2}", time(channels, blocks, || Canceller::with_level(level), cancel));
    }
    let adjust = |control: &mut Control, block: usize| {
        control.process(black_box(&mut received[block].clone()), false)
    };
    println!(
        "level_control {:.2}",
        time(channels, blocks, || Control::new(Some(-16.0), 0.0), adjust)
    );
    Ok(())
}

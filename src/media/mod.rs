//! The audio path.
//!
//! An [`engine::Engine`], free of I/O, holds the legs and streams of some lines. [`Offline`] drives
//! engines in virtual time, and [`Live`] each from a real-time thread. Whatever needs memory is
//! built and dropped on the control side, by the [`registry`].

mod control;
mod downlink;
mod engine;
mod leg;
mod link;
mod live;
mod offline;
mod registry;
mod stream;
#[cfg(test)]
mod tests;
mod uplink;

pub use control::*;
pub use live::{Event, Live, Ports, Stats};
pub use offline::Offline;

/// Samples in a block, the path's unit of work (5 ms).
pub const BLOCK: usize = dsp::jitter::BLOCK;

/// Timeslots of an E1.
pub const TIMESLOTS: usize = 32;

/// A block of A-law for each channel of a line, by the channel's number.
pub type Blocks = [Alaw; TIMESLOTS];

/// What a line without calls carries.
pub const IDLE_BLOCKS: Blocks = [IDLE_BLOCK; TIMESLOTS];

const IDLE_BLOCK: Alaw = [dsp::g711::IDLE; BLOCK];

type Alaw = [u8; BLOCK];
type Linear = [i16; BLOCK];

/// How many blocks last this long.
const fn blocks(ms: usize) -> usize {
    ms * dsp::SAMPLES_PER_MS / BLOCK
}

fn decode(alaw: &Alaw) -> Linear {
    let mut linear = [0; BLOCK];
    dsp::g711::decode(alaw, &mut linear);
    linear
}

/// Adds `block` to `sum`, where `None` is silence.
fn mix(sum: &mut Option<Linear>, block: &Linear) {
    let sum = sum.get_or_insert([0; BLOCK]);
    sum.iter_mut().zip(block).for_each(|(sum, sample)| *sum = sum.saturating_add(*sample));
}

//! The audio path.
//!
//! An [`engine::Engine`], free of I/O, holds the legs and streams of some lines. [`Offline`] drives
//! engines in virtual time, and [`Live`] each from a real-time thread. Whatever needs memory is
//! built and dropped on the control side, by the [`registry`]. A [`switch`] carries the speech of
//! a core that runs in this process.

mod downlink;
mod engine;
mod key_presses;
mod leg;
mod link;
mod live;
mod offline;
mod registry;
pub mod rtp;
mod stream;
pub mod switch;
mod talker;
mod tap;
#[cfg(test)]
mod tests;
mod uplink;

pub use live::{Event, Live, LiveSwitch, Ports, Socket, Stats, allow_descriptors, make_real_time};
pub use offline::Offline;
#[cfg(test)]
pub use offline::Packet;
pub use tap::{TapNotice, TapReader, TappedBlock, Track, Unsent, send_taps_to};

use crate::ports::line::{Alaw, BLOCK, Blocks, IDLE_BLOCK, IDLE_BLOCKS, TIMESLOTS};
use crate::ports::media::*;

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

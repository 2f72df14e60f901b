//! Recordings and sound cards, as the 8 kHz mono samples that the rest of the program works in.

mod card;
pub mod noise;
mod pace;
mod recording;
mod resample;
mod tones;
mod writer;

use std::time::Duration;

pub use card::{Card, ProblemWatch, Ways, devices};
pub use pace::Pace;
pub use recording::{Channel, Recording};
pub use tones::load_recordings;
pub use writer::WavWriter;

/// A caller who keys `4711#`, waits two seconds, and speaks.
pub const CALLER: Sample =
    Sample { name: "the built-in caller", wav: include_bytes!("../../../samples/caller.wav") };

/// The radio user's answer to [`CALLER`], in another voice.
pub const REPLY: Sample =
    Sample { name: "the built-in reply", wav: include_bytes!("../../../samples/reply.wav") };

/// A recording that is built into the program.
#[derive(Clone, Copy)]
pub struct Sample {
    name: &'static str,
    wav: &'static [u8],
}

impl Sample {
    pub fn open(self) -> Recording {
        Recording::from_bytes(self.name, self.wav).expect("the built-in samples are valid")
    }

    pub fn samples(self) -> Vec<i16> {
        self.open().read_all(Duration::MAX).expect("the built-in samples are valid")
    }
}

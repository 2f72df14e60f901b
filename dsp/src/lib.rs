#![doc = include_str!("../README.md")]

pub mod dtmf;
pub mod echo;
pub mod g711;
pub mod jitter;
pub mod level;
pub mod progress;
pub mod simd;
pub mod stretch;
pub mod tone;
pub mod vad;

/// Samples a second.
pub const SAMPLE_RATE: u32 = 8000;

/// Samples a millisecond.
pub const SAMPLES_PER_MS: usize = 8;

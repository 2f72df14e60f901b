//! Gives `tools/vad/dtmf.py` what the DTMF receiver measures of each pair within its limits.
//!
//! Reads little-endian 16-bit samples. Each time that a pair is judged, it writes these little-endian
//! 32-bit floats: the block's number, the key's ASCII code, whether the pair is clean, and its faults.

#![allow(dead_code, reason = "the receiver's parts are used without the receiver")]

use std::io::{self, BufWriter, Read, Write};

use fearless_simd::dispatch;
use tetra_isdn_dsp::{SAMPLE_RATE, SAMPLES_PER_MS, level};

#[path = "../src/dtmf/bank.rs"]
mod bank;
#[path = "../src/dtmf/candidate.rs"]
mod candidate;
#[path = "../src/dtmf/digit.rs"]
mod digit;
#[path = "../src/dtmf/fit.rs"]
mod fit;
#[path = "../src/dtmf/residue.rs"]
mod residue;
#[path = "../src/simd.rs"]
mod simd;
#[path = "../src/dtmf/verdict.rs"]
mod verdict;

use digit::Digit;

fn main() -> io::Result<()> {
    let (level, mut bank, mut input) = (simd::Level::detect(), bank::Bank::new(), Vec::new());
    io::stdin().read_to_end(&mut input)?;
    let mut output = BufWriter::new(io::stdout());
    for (number, block) in input.as_chunks().0.as_chunks().0.iter().enumerate() {
        let pair = dispatch!(level.0, simd => {
            bank.push(simd, &block.map(i16::from_le_bytes));
            candidate::steady_pair(simd, &bank)
        });
        let Some(pair) = pair else { continue };
        let candidate = candidate::Candidate::new(&bank, pair);
        if let Some(faults) = verdict::faults(level, &bank, &candidate, f32::INFINITY) {
            let head =
                [number as f32, u32::from(pair.digit.to_char()) as f32, faults.is_clean.into()];
            for value in head.iter().chain(&faults.tones).chain(&faults.interference) {
                output.write_all(&value.to_le_bytes())?;
            }
        }
    }
    output.flush()
}

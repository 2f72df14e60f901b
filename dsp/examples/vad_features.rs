//! Gives the training tools in `tools/vad` the voice detector's own features.
//!
//! Reads scenes of `HOPS` hops each, as little-endian 16-bit samples, and writes little-endian
//! 32-bit floats. Each scene is a stream of its own.

use std::error::Error;
use std::io::{self, Read, Write};

use fearless_simd::{Level, dispatch};

#[path = "../src/vad/features.rs"]
mod features;
#[path = "../src/vad/spectrum.rs"]
mod spectrum;

use features::{Extractor, HOP};

fn main() -> Result<(), Box<dyn Error>> {
    let hops: usize = std::env::args().nth(1).ok_or("usage: vad_features HOPS")?.parse()?;
    let mut input = Vec::new();
    io::stdin().read_to_end(&mut input)?;
    for scene in input.as_chunks().0.chunks(hops.max(1) * HOP) {
        let mut samples = vec![0.0; HOP];
        samples.extend(scene.iter().map(|&bytes| f32::from(i16::from_le_bytes(bytes))));
        let (mut extractor, mut output) = (Extractor::new(), Vec::new());
        for frame in samples.array_windows().step_by(HOP) {
            let rows = dispatch!(Level::new(), simd => extractor.next(simd, frame));
            output.extend(rows.as_flattened().iter().flat_map(|value| value.to_le_bytes()));
        }
        io::stdout().write_all(&output)?;
    }
    Ok(())
}

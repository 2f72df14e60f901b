//! Writes WAV files.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

/// A WAV header counts octets in 32 bits, which is 74 hours.
const MAX_SAMPLES: usize = (u32::MAX as usize - 44) / 2;

/// An 8 kHz mono 16-bit WAV file, written as the samples come.
pub struct WavWriter {
    path: PathBuf,
    wav: hound::WavWriter<BufWriter<File>>,
}

impl WavWriter {
    pub fn create(path: &Path) -> Result<Self> {
        ensure!(path != "-", "a WAV file cannot go to standard output; name a file");
        let spec = hound::WavSpec {
            channels: 1,
            sample_rate: dsp::SAMPLE_RATE,
            bits_per_sample: 16,
            sample_format: hound::SampleFormat::Int,
        };
        let wav = hound::WavWriter::create(path, spec).map_err(|error| failed(path, error))?;
        Ok(Self { path: path.into(), wav })
    }

    pub fn write(&mut self, samples: &[i16]) -> Result<()> {
        let fits = self.wav.len() as usize + samples.len() <= MAX_SAMPLES;
        ensure!(fits, "cannot write {}: a WAV file holds 74 hours at most", self.path.display());
        let mut block = self.wav.get_i16_writer(samples.len() as u32);
        samples.iter().for_each(|&sample| block.write_sample(sample));
        block.flush().map_err(|error| failed(&self.path, error))
    }

    /// Completes the header. Dropping the writer does so too, but cannot report a full disk.
    pub fn finish(self) -> Result<()> {
        self.wav.finalize().map_err(|error| failed(&self.path, error))
    }
}

fn failed(path: &Path, error: hound::Error) -> anyhow::Error {
    anyhow::anyhow!("cannot write {}: {error}", path.display())
}

//! Reads recordings as users have them.
//!
//! `format` tells the formats apart. WAV, AIFF, AU and raw files, which telephone systems write with
//! many faults, are read by `header` and `plain`. `packed` leaves the compressed ones to symphonia.

mod format;
mod header;
mod packed;
mod plain;

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::num::NonZeroU16;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use dsp::SAMPLE_RATE;
use symphonia::core::io::{MediaSource, ReadOnlySource};

use super::resample::{self, Aligned};
use format::Format;

/// Which of a recording's channels to hear. Call recorders give each party one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Channel {
    /// The mean of all.
    #[default]
    Mix,
    /// One, counted from 1.
    Only(NonZeroU16),
}

impl FromStr for Channel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.to_lowercase();
        let number = match text.as_str() {
            "mix" => return Ok(Self::Mix),
            "left" => "1",
            "right" => "2",
            number => number,
        };
        number.parse().map(Self::Only).map_err(|_| "use left, right, mix, or a number from 1")
    }
}

/// What a header says of the audio.
#[derive(Clone, Copy)]
struct Shape {
    rate: u32,
    channels: usize,
    frames: Option<u64>,
}

impl Shape {
    fn check(self) -> Result<Self> {
        let Self { rate, channels, .. } = self;
        let rate_fits = resample::RATES.contains(&rate);
        ensure!(rate_fits, format::damaged(format!("it gives a sample rate of {rate} Hz")));
        ensure!(
            (1..=256).contains(&channels),
            format::damaged(format!("it has {channels} channels"))
        );
        Ok(self)
    }
}

/// One kind of file, after its header.
trait Decoder: Send {
    fn shape(&self) -> Shape;

    /// Replaces `out` with the next frames, interleaved. Gives false at the end.
    fn decode(&mut self, out: &mut Vec<i16>) -> Result<bool>;

    /// What was wrong with the file, though it could be read.
    fn flaw(&self) -> Option<String>;
}

/// A recording, read as 8 kHz mono in constant memory. Every error names it.
pub struct Recording {
    name: String,
    decoder: Box<dyn Decoder>,
    channel: Channel,
    resampler: Option<Aligned>,
    decoded: Vec<i16>,
    ready: Vec<i16>,
    /// How much of `ready` has been given out.
    given: usize,
}

impl Recording {
    /// Opens a file, or standard input for `-`. A recording with no audio is an error.
    pub fn open(path: &Path, channel: Channel) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".into() } else { path.display().to_string() };
        let source = if is_stdin { open_stream(io::stdin()) } else { open_file(path) };
        let opened = source.and_then(|(head, source)| Format::of(&head, path)?.open(source));
        Self::start(name, opened, channel)
    }

    pub(super) fn from_bytes(name: &str, wav: &'static [u8]) -> Result<Self> {
        Self::start(name.into(), Format::Wav.open(Box::new(Cursor::new(wav))), Channel::Mix)
    }

    fn start(name: String, opened: Result<Box<dyn Decoder>>, channel: Channel) -> Result<Self> {
        let decoder = opened.with_context(|| name.clone())?;
        let Shape { rate, channels, .. } = decoder.shape();
        if let Channel::Only(number) = channel
            && usize::from(number.get()) > channels
        {
            bail!("{name}: there is no channel {number}; the recording has only {channels}");
        }
        let resampler = (rate != SAMPLE_RATE).then(|| Aligned::new(rate));
        let (decoded, ready) = Default::default();
        let mut recording = Self { name, decoder, channel, resampler, decoded, ready, given: 0 };
        recording.refill()?;
        let is_empty = recording.ready.is_empty();
        ensure!(!is_empty, "{}: it has a header but no audio; record it again", recording.name);
        Ok(recording)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn channels(&self) -> usize {
        self.decoder.shape().channels
    }

    /// The length in samples, as far as the header and the file's size tell it.
    pub fn length(&self) -> Option<u64> {
        let Shape { rate, frames, .. } = self.decoder.shape();
        frames.map(|frames| resample::at_8_khz(frames, rate))
    }

    /// What to tell the user of a file that was cut off or damaged. Ask after the last sample.
    pub fn warning(&self) -> Option<String> {
        self.decoder.flaw().map(|flaw| format!("{}: {flaw}", self.name))
    }

    /// The next samples, as many as are at hand. Empty at the end.
    pub fn next_block(&mut self) -> Result<&[i16]> {
        self.take(usize::MAX)
    }

    /// Fills `out`, and gives the count of samples read. At the end that is less than asked for,
    /// and the rest of `out` is silence.
    pub fn read(&mut self, out: &mut [i16]) -> Result<usize> {
        let mut filled = 0;
        while filled < out.len() {
            let block = self.take(out.len() - filled)?;
            if block.is_empty() {
                break;
            }
            out[filled..][..block.len()].copy_from_slice(block);
            filled += block.len();
        }
        out[filled..].fill(0);
        Ok(filled)
    }

    /// All that is left. A recording longer than `limit` is an error.
    pub fn read_all(&mut self, limit: Duration) -> Result<Vec<i16>> {
        let (name, seconds) = (self.name.clone(), limit.as_secs_f64());
        let mut all = Vec::new();
        while let block @ [_, ..] = self.next_block()? {
            all.extend_from_slice(block);
            let fits = all.len() as f64 <= seconds * f64::from(SAMPLE_RATE);
            ensure!(fits, "{name}: it is longer than {seconds} s; use a shorter recording");
        }
        Ok(all)
    }

    fn take(&mut self, most: usize) -> Result<&[i16]> {
        if self.given == self.ready.len() {
            self.refill()?;
        }
        let rest = &self.ready[self.given..];
        let block = &rest[..rest.len().min(most)];
        self.given += block.len();
        Ok(block)
    }

    /// Leaves `ready` empty only at the end.
    fn refill(&mut self) -> Result<()> {
        self.ready.clear();
        self.given = 0;
        while self.ready.is_empty() {
            if !self.decoder.decode(&mut self.decoded).with_context(|| self.name.clone())? {
                if let Some(resampler) = self.resampler.take() {
                    resampler.finish(&mut self.ready);
                }
                break;
            }
            to_mono(&mut self.decoded, self.decoder.shape().channels, self.channel);
            match &mut self.resampler {
                Some(resampler) => resampler.process(&self.decoded, &mut self.ready),
                None => std::mem::swap(&mut self.decoded, &mut self.ready),
            }
        }
        Ok(())
    }
}

fn to_mono(samples: &mut Vec<i16>, channels: usize, channel: Channel) {
    if channels == 1 {
        return;
    }
    let frames = samples.len() / channels;
    for index in 0..frames {
        let frame = &samples[index * channels..][..channels];
        samples[index] = match channel {
            Channel::Only(number) => frame[usize::from(number.get() - 1)],
            Channel::Mix => {
                (frame.iter().map(|&sample| i32::from(sample)).sum::<i32>() / channels as i32)
                    as i16
            }
        };
    }
    samples.truncate(frames);
}

/// A source at its start, and a copy of its first octets.
type Peeked = (Vec<u8>, Box<dyn MediaSource>);

fn open_file(path: &Path) -> Result<Peeked> {
    let mut file = File::open(path).context("cannot open it")?;
    let kind = file.metadata()?.file_type();
    ensure!(!kind.is_dir(), "it is a folder; name the recordings in it");
    if !kind.is_file() {
        return open_stream(file);
    }
    let head = read_head(&mut file)?;
    io::Seek::rewind(&mut file)?;
    Ok((head, Box::new(file)))
}

fn open_stream(mut stream: impl Read + Send + Sync + 'static) -> Result<Peeked> {
    let head = read_head(&mut stream)?;
    Ok((head.clone(), Box::new(ReadOnlySource::new(Cursor::new(head).chain(stream)))))
}

fn read_head(source: &mut impl Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    source.take(format::HEAD).read_to_end(&mut head).context("cannot read it")?;
    Ok(head)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::audio::CALLER;

    #[test]
    fn blocks_of_any_size_give_the_same_samples_and_then_silence() {
        let whole = CALLER.samples();
        let (mut recording, mut block, mut pieces) = (CALLER.open(), [1; 777], Vec::new());
        assert_eq!(recording.length(), Some(whole.len() as u64));
        while let count @ 1.. = recording.read(&mut block).unwrap() {
            pieces.extend_from_slice(&block[..count]);
        }
        assert_eq!(pieces, whole);
        assert_eq!(block, [0; 777]);
    }

    #[test]
    fn reading_all_has_a_bound() {
        let error = CALLER.open().read_all(Duration::from_secs(2)).unwrap_err();
        assert!(error.to_string().contains("longer than 2 s"), "{error}");
    }
}

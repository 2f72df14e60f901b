//! Audio in blocks of one size: PCM, float, G.711 and ADPCM.

use std::io::{self, ErrorKind, Read, Seek};

use anyhow::{Context, Result};
use dsp::g711;
use symphonia::core::io::MediaSource;

use super::header::Layout;
use super::packed::Adpcm;
use super::{Decoder, Shape};
use crate::io::audio::resample::to_i16;

/// Holds the largest block, and stays in the processor's cache.
const BUFFER: usize = 1 << 16;

/// What tagging programs append to a finished file, not always correcting its header.
const TRAILERS: [&[u8]; 7] = [b"LIST", b"JUNK", b"cue ", b"id3 ", b"ID3", b"TAG", b"APET"];

#[derive(Clone, Copy)]
pub enum Encoding {
    Unsigned8,
    Int {
        octets: usize,
        big_endian: bool,
    },
    Float {
        octets: usize,
        big_endian: bool,
    },
    Alaw,
    Mulaw,
    /// IMA's or Microsoft's, in blocks of this many octets.
    Adpcm {
        ima: bool,
        block: usize,
    },
}

pub struct Plain {
    data: Data,
    shape: Shape,
    encoding: Encoding,
    adpcm: Option<Adpcm>,
    /// The fewest octets that can be decoded.
    block: usize,
    buffer: Vec<u8>,
    /// Octets at the start of `buffer` that wait for the rest of their block.
    held: usize,
}

impl Plain {
    pub fn new(layout: Layout, mut source: Box<dyn MediaSource>) -> Result<Self> {
        let Layout { encoding, rate, channels, size, may_be_stale } = layout;
        let mut shape = Shape { rate, channels, frames: None }.check()?;
        let (block, adpcm) = match encoding {
            Encoding::Unsigned8 | Encoding::Alaw | Encoding::Mulaw => (channels, None),
            Encoding::Int { octets, .. } | Encoding::Float { octets, .. } => {
                (octets * channels, None)
            }
            Encoding::Adpcm { ima, block } => (block, Some(Adpcm::new(ima, block, shape)?)),
        };
        let present = match source.byte_len() {
            Some(length) => Some(length.saturating_sub(source.stream_position()?)),
            None => None,
        };
        let octets = size.filter(|&size| size > 0).into_iter().chain(present).min();
        let block_frames = adpcm.as_ref().map_or(1, Adpcm::frames);
        shape.frames = octets.map(|octets| (octets / block as u64).saturating_mul(block_frames));
        let data = Data { source, left: size, may_be_stale, flaw: None };
        Ok(Self { data, shape, encoding, adpcm, block, buffer: vec![0; BUFFER], held: 0 })
    }
}

impl Decoder for Plain {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn decode(&mut self, out: &mut Vec<i16>) -> Result<bool> {
        let count = self.data.read(&mut self.buffer[self.held..]).context("cannot read it")?;
        let filled = self.held + count;
        let whole = filled - filled % self.block;
        out.clear();
        match &mut self.adpcm {
            Some(adpcm) => adpcm.decode(&self.buffer[..whole], out),
            None => convert(self.encoding, &self.buffer[..whole], out),
        }
        self.buffer.copy_within(whole..filled, 0);
        self.held = filled - whole;
        Ok(count > 0)
    }

    fn flaw(&self) -> Option<String> {
        self.data.flaw.map(String::from).or_else(|| self.adpcm.as_ref()?.flaw())
    }
}

fn convert(encoding: Encoding, octets: &[u8], out: &mut Vec<i16>) {
    match encoding {
        Encoding::Int { octets: 2, big_endian: false } => {
            out.extend(octets.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)));
        }
        Encoding::Int { octets: width, big_endian } => {
            out.extend(
                octets.chunks(width).map(|sample| (to_top(sample, big_endian) >> 48) as i16),
            );
        }
        Encoding::Float { octets: width, big_endian } => {
            out.extend(octets.chunks(width).map(|sample| {
                let bits = to_top(sample, big_endian);
                let single = f32::from_bits((bits >> 32) as u32);
                to_i16(32768.0 * if width == 4 { single } else { f64::from_bits(bits) as f32 })
            }));
        }
        Encoding::Unsigned8 => out.extend(octets.iter().map(|&code| (i16::from(code) - 128) << 8)),
        Encoding::Alaw => {
            out.resize(octets.len(), 0);
            g711::decode(octets, out);
        }
        Encoding::Mulaw => {
            out.resize(octets.len(), 0);
            g711::decode_mulaw(octets, out);
        }
        Encoding::Adpcm { .. } => unreachable!("ADPCM has a decoder of its own"),
    }
}

/// A sample of any width, in the most significant bits.
fn to_top(sample: &[u8], big_endian: bool) -> u64 {
    let prepend = |bits: u64, &octet: &u8| bits >> 8 | u64::from(octet) << 56;
    if big_endian { sample.iter().rev().fold(0, prepend) } else { sample.iter().fold(0, prepend) }
}

/// The octets of audio, to their real end, whatever the header said of it.
struct Data {
    source: Box<dyn MediaSource>,
    /// By the header's count. `None` reads to the end of the file.
    left: Option<u64>,
    may_be_stale: bool,
    flaw: Option<&'static str>,
}

impl Data {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.left == Some(0) {
            let look = std::mem::take(&mut self.may_be_stale);
            return if look { self.read_past_the_end(out) } else { Ok(0) };
        }
        let most = self.left.unwrap_or(u64::MAX).min(out.len() as u64) as usize;
        let count = loop {
            match self.source.read(&mut out[..most]) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => break result?,
            }
        };
        if let Some(left) = &mut self.left {
            *left -= count as u64;
            if count == 0 {
                self.flaw = Some("it is cut off before the end that its header gives");
            }
        }
        Ok(count)
    }

    /// Goes on if what follows the announced end is more audio.
    fn read_past_the_end(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut next = Vec::new();
        (&mut self.source).take(out.len().min(8) as u64).read_to_end(&mut next)?;
        // An odd size is followed by an octet of padding.
        let is_trailer = |id: &&[u8]| next.starts_with(id) || next[1..].starts_with(id);
        if next.len() < 8 || TRAILERS.iter().any(is_trailer) {
            return Ok(0);
        }
        self.left = None;
        self.flaw = Some("the recorder never closed it; it was read to its real end");
        out[..next.len()].copy_from_slice(&next);
        Ok(next.len())
    }
}

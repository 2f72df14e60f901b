//! The headers of WAV (RIFF, RIFX and RF64), AIFF and AU files, read without seeking.

use std::io::{self, ErrorKind, Read};

use anyhow::{Result, anyhow, bail, ensure};

use super::format::{damaged, unreadable};
use super::plain::Encoding;

pub const ENDS_EARLY: &str = "it ends before its audio begins";

/// A writer that cannot seek back puts a size near 2 or 4 GiB in the header.
fn is_placeholder(size: u32) -> bool {
    (0x7fff_0000..=0x8000_0000).contains(&size) || size >= 0xffff_0000
}

/// How the audio that follows a header is laid out.
pub struct Layout {
    pub encoding: Encoding,
    pub rate: u32,
    pub channels: usize,
    /// Octets of audio, if the header gives them.
    pub size: Option<u64>,
    /// Whether more audio may follow `size`, because the recorder never brought it up to date.
    pub may_be_stale: bool,
}

impl Layout {
    pub fn raw(encoding: Encoding, rate: u32) -> Self {
        Self { encoding, rate, channels: 1, size: None, may_be_stale: false }
    }
}

/// Numbers in one byte order.
#[derive(Clone, Copy)]
struct Fields<'a> {
    octets: &'a [u8],
    big_endian: bool,
}

impl Fields<'_> {
    fn number(self, at: usize, width: usize) -> u64 {
        let octets = self.octets[at..at + width].iter();
        let append = |number: u64, &octet: &u8| number << 8 | u64::from(octet);
        if self.big_endian { octets.fold(0, append) } else { octets.rev().fold(0, append) }
    }

    fn u16(self, at: usize) -> u16 {
        self.number(at, 2) as u16
    }

    fn u32(self, at: usize) -> u32 {
        self.number(at, 4) as u32
    }
}

/// Leaves `source` at the first sample.
pub fn wav(source: &mut impl Read) -> Result<Layout> {
    let riff: [u8; 12] = read(source)?;
    let big_endian = riff.starts_with(b"RIFX");
    let riff_end = 8 + u64::from(Fields { octets: &riff, big_endian }.u32(4));
    let (mut layout, mut long_size, mut position) = (None, None, 12);
    loop {
        let chunk: [u8; 8] = read(source)?;
        let size = Fields { octets: &chunk, big_endian }.u32(4);
        let padded = u64::from(size).next_multiple_of(2);
        position += 8 + padded;
        if chunk.starts_with(b"data") {
            let layout = layout.ok_or_else(|| anyhow!(damaged("it has no `fmt` chunk")))?;
            let size = if is_placeholder(size) { long_size } else { Some(size.into()) };
            let may_be_stale = size == Some(0) || riff_end <= position;
            return Ok(Layout { size, may_be_stale, ..layout });
        }
        let body = read_body(source, padded)?;
        let fields = Fields { octets: &body, big_endian };
        match &chunk[..4] {
            b"fmt " => layout = Some(wav_format(fields)?),
            b"ds64" => long_size = Some(fields.number(8, 8)).filter(|&size| size > 0),
            _ => {}
        }
    }
}

/// The tags are those of RFC 2361.
fn wav_format(fields: Fields) -> Result<Layout> {
    const EXTENSIBLE: u16 = 0xfffe;
    let tag = if fields.u16(0) == EXTENSIBLE { fields.u16(24) } else { fields.u16(0) };
    let (channels, rate) = (usize::from(fields.u16(2)), fields.u32(4));
    let (block, bits) = (usize::from(fields.u16(12)), usize::from(fields.u16(14)));
    // 24 bits may lie in four octets, and only the block size tells.
    let octets = if bits == 24 && block == 4 * channels { 4 } else { bits.div_ceil(8) };
    let big_endian = fields.big_endian;
    let encoding = match (tag, octets) {
        (1, 1) => Encoding::Unsigned8,
        (1, 2..=8) => Encoding::Int { octets, big_endian },
        (3, 4 | 8) => Encoding::Float { octets, big_endian },
        (1 | 3, _) => bail!(damaged(format!("it gives {bits} bits a sample"))),
        (6, _) => Encoding::Alaw,
        (7, _) => Encoding::Mulaw,
        (2 | 0x11, _) if bits == 4 => Encoding::Adpcm { ima: tag == 0x11, block },
        (0x31, _) => bail!(unreadable("GSM (wav49)")),
        (0x22, _) => bail!(unreadable("TrueSpeech")),
        (0x40 | 0x45 | 0x64, _) => bail!(unreadable("G.726")),
        (0x50 | 0x55, _) => bail!(unreadable("MP3-in-WAV")),
        (0x65 | 0x28f, _) => bail!(unreadable("G.722")),
        _ => bail!(unreadable(format!("WAV format {tag:#06x}"))),
    };
    Ok(Layout { channels, ..Layout::raw(encoding, rate) })
}

/// Leaves `source` at the first sample.
pub fn aiff(source: &mut impl Read) -> Result<Layout> {
    let form: [u8; 12] = read(source)?;
    let mut layout = None;
    loop {
        let chunk: [u8; 8] = read(source)?;
        let size = Fields { octets: &chunk, big_endian: true }.u32(4);
        if chunk.starts_with(b"SSND") {
            let layout = layout.ok_or_else(|| anyhow!(unreadable("this kind of AIFF")))?;
            let offset = u64::from(u32::from_be_bytes(read(source)?));
            skip(source, 4 + offset)?;
            // sox gives a stream 0x7f000000 octets, and ffmpeg none.
            let size = u64::from(size).checked_sub(8 + offset).filter(|&size| size < 0x7eff_0000);
            return Ok(Layout { size, may_be_stale: size == Some(0), ..layout });
        }
        let body = read_body(source, u64::from(size).next_multiple_of(2))?;
        if chunk.starts_with(b"COMM") {
            let compression = if form.ends_with(b"AIFC") { &body[18..22] } else { b"NONE" };
            layout = Some(aiff_format(Fields { octets: &body, big_endian: true }, compression)?);
        }
    }
}

fn aiff_format(fields: Fields, compression: &[u8]) -> Result<Layout> {
    let (channels, octets) = (fields.u16(0).into(), usize::from(fields.u16(6)).div_ceil(8));
    // The rate is an 80-bit float: an exponent, and a mantissa with its point after the first bit.
    let rate = f64::from(fields.u32(10)) * 2f64.powi(i32::from(fields.u16(8)) - 16_383 - 31);
    let encoding = match (&compression.to_ascii_lowercase()[..], octets) {
        (b"none" | b"twos", 1..=8) => Encoding::Int { octets, big_endian: true },
        (b"sowt", 1..=8) => Encoding::Int { octets, big_endian: false },
        (b"fl32", _) => Encoding::Float { octets: 4, big_endian: true },
        (b"fl64", _) => Encoding::Float { octets: 8, big_endian: true },
        (b"alaw", _) => Encoding::Alaw,
        (b"ulaw", _) => Encoding::Mulaw,
        _ => bail!(unreadable(format!("AIFF `{}`", compression.escape_ascii()))),
    };
    Ok(Layout { channels, ..Layout::raw(encoding, rate.round() as u32) })
}

/// Leaves `source` at the first sample.
pub fn au(source: &mut impl Read) -> Result<Layout> {
    let header: [u8; 24] = read(source)?;
    let fields = Fields { octets: &header, big_endian: true };
    let (offset, size) = (fields.u32(4), fields.u32(8));
    let encoding = match fields.u32(12) as usize {
        1 => Encoding::Mulaw,
        code @ 2..=5 => Encoding::Int { octets: code - 1, big_endian: true },
        6 => Encoding::Float { octets: 4, big_endian: true },
        7 => Encoding::Float { octets: 8, big_endian: true },
        27 => Encoding::Alaw,
        code => bail!(unreadable(format!("AU encoding {code}"))),
    };
    ensure!(offset >= 24, damaged("its audio begins inside its header"));
    skip(source, u64::from(offset) - 24)?;
    let size = (!is_placeholder(size)).then_some(size.into());
    let (rate, channels) = (fields.u32(16), fields.u32(20) as usize);
    Ok(Layout { encoding, rate, channels, size, may_be_stale: true })
}

fn read<const N: usize>(source: &mut impl Read) -> Result<[u8; N]> {
    let mut octets = [0; N];
    source.read_exact(&mut octets).map_err(explain)?;
    Ok(octets)
}

/// Passes over a chunk, and gives its first octets. Fields that a short chunk lacks read as 0.
fn read_body(source: &mut impl Read, size: u64) -> Result<[u8; 40]> {
    let mut body = [0; 40];
    let kept = size.min(body.len() as u64);
    source.read_exact(&mut body[..kept as usize]).map_err(explain)?;
    skip(source, size - kept)?;
    Ok(body)
}

fn skip(source: &mut impl Read, count: u64) -> Result<()> {
    ensure!(io::copy(&mut source.take(count), &mut io::sink())? == count, damaged(ENDS_EARLY));
    Ok(())
}

fn explain(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::UnexpectedEof => anyhow!(damaged(ENDS_EARLY)),
        _ => error.into(),
    }
}

//! Tells formats apart, and says what to do about those that cannot be read.

use std::fmt::Display;
use std::path::Path;

use anyhow::{Result, bail};
use symphonia::core::io::MediaSource;

use super::Decoder;
use super::header::{self, Layout};
use super::packed::Packed;
use super::plain::{Encoding, Plain};

/// Octets from a file's start that are enough to tell its format.
pub const HEAD: u64 = 64;

pub enum Format {
    Wav,
    Aiff,
    Au,
    Raw(Encoding, u32),
    /// One of symphonia's, by name.
    Packed(&'static str),
}

impl Format {
    /// The content decides, where it has a signature. Raw audio is known only by its name.
    pub fn of(head: &[u8], path: &Path) -> Result<Self> {
        let has =
            |at: usize, mark: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let other = |name: &str| anyhow::anyhow!(unreadable(name));
        Ok(match head {
            [] => bail!("it is empty; record or copy it again"),
            _ if has(8, b"WAVE") => Self::Wav,
            _ if has(0, b".snd") => Self::Au,
            _ if has(0, b"fLaC") => Self::Packed("FLAC"),
            _ if has(0, b"FORM") => Self::Aiff,
            _ if has(28, b"OpusHead") => return Err(other("Opus")),
            _ if has(28, b"Speex") => return Err(other("Speex")),
            _ if has(0, b"OggS") => Self::Packed("Ogg"),
            _ if has(4, b"ftyp") => return Err(other("MP4 (M4A, AAC)")),
            _ if has(0, b"#!AMR") => return Err(other("AMR")),
            _ if has(0, b"caff") => return Err(other("CAF")),
            _ if has(0, b"riff") => return Err(other("Wave64")),
            _ if has(0, b"\x1a\x45\xdf\xa3") => return Err(other("Matroska or WebM")),
            _ if has(0, b"\x30\x26\xb2\x75") => return Err(other("Windows Media")),
            _ if has(0, b"RIFF") && head.len() < 12 => bail!(damaged(header::ENDS_EARLY)),
            // Raw audio may begin with anything, and mu-law's silence looks like an MPEG frame.
            _ if let Some(raw) = Self::raw(&extension) => raw,
            _ if has(0, b"ID3") => Self::Packed("MP3"),
            [0xff, 0xf0 | 0xf1 | 0xf8 | 0xf9, ..] => return Err(other("AAC")),
            [0xff, 0xe2..=0xfd, ..] => Self::Packed("MP3"),
            _ => match extension.as_str() {
                "mp3" => Self::Packed("MP3"),
                "gsm" => return Err(other("GSM")),
                "g722" => return Err(other("G.722")),
                "g729" => return Err(other("G.729")),
                "toml" => bail!("it is not audio; name it with --scenario or --config"),
                "pcap" | "pcapng" => bail!("it is a trace, not audio; try `tetra-isdn decode`"),
                _ => bail!(
                    "it is not WAV, AU, AIFF, FLAC, MP3 or Ogg audio. Raw telephone audio needs a \
                     file name that ends in .al (A-law), .ul (mu-law) or .sln (16 bits at 8 kHz); \
                     in a pipe, give it a header with `sox -t al - -t wav -`"
                ),
            },
        })
    }

    /// The names that Asterisk, FreeSWITCH and sox give to audio with no header.
    fn raw(extension: &str) -> Option<Self> {
        let linear = |rate| Self::Raw(Encoding::Int { octets: 2, big_endian: false }, rate);
        Some(match extension {
            "al" | "alaw" | "alw" | "pcma" | "g711a" => Self::Raw(Encoding::Alaw, 8000),
            "ul" | "ulaw" | "ulw" | "mulaw" | "pcmu" | "g711u" => Self::Raw(Encoding::Mulaw, 8000),
            "sln" | "slin" => linear(8000),
            "sln44" => linear(44_100),
            _ => linear(u32::from(extension.strip_prefix("sln")?.parse::<u8>().ok()?) * 1000),
        })
    }

    pub fn open(self, mut source: Box<dyn MediaSource>) -> Result<Box<dyn Decoder>> {
        let layout = match self {
            Self::Wav => header::wav(&mut source)?,
            Self::Aiff => header::aiff(&mut source)?,
            Self::Au => header::au(&mut source)?,
            Self::Raw(encoding, rate) => Layout::raw(encoding, rate),
            Self::Packed(name) => return Ok(Box::new(Packed::open(name, source)?)),
        };
        Ok(Box::new(Plain::new(layout, source)?))
    }
}

const CONVERT: &str = "ffmpeg -i FILE -ar 8000 converted.wav";

pub fn unreadable(format: impl Display) -> String {
    format!("{format} audio cannot be read; convert it with `{CONVERT}`")
}

pub fn damaged(cause: impl Display) -> String {
    format!("the file is damaged: {cause}; copy it again, or try `{CONVERT}`")
}

//! Compressed audio, through symphonia.

use std::cell::Cell;
use std::io::ErrorKind;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use anyhow::{Result, anyhow, bail, ensure};
use symphonia::core::audio::Channels;
use symphonia::core::codecs::audio::well_known::{CODEC_ID_ADPCM_IMA_WAV, CODEC_ID_ADPCM_MS};
use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoder};
use symphonia::core::errors::Error;
use symphonia::core::formats::{FormatReader, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream};
use symphonia::core::packet::Packet;

use super::format::{damaged, unreadable};
use super::header::ENDS_EARLY;
use super::{Decoder, Shape};

/// No format here has more frames in a packet.
const MAX_PACKET_FRAMES: u64 = 1 << 17;
/// Bounds the silence that a wrong time stamp can bring in.
const MAX_GAP_SECONDS: usize = 10;

/// A file in one of symphonia's containers.
pub struct Packed {
    reader: Box<dyn FormatReader>,
    codec: Codec,
    track: u32,
    /// Whether the length in the header is a count, and no estimate.
    knows_length: bool,
    frames_read: u64,
    /// Where the next packet should begin.
    next_frame: Option<i64>,
    is_over: bool,
    flaw: Option<String>,
}

impl Packed {
    pub fn open(format: &str, source: Box<dyn MediaSource>) -> Result<Self> {
        let explain = |error| match error {
            Error::IoError(error) if error.kind() != ErrorKind::UnexpectedEof => error.into(),
            Error::IoError(_) => anyhow!(damaged(ENDS_EARLY)),
            Error::Unsupported(_) => {
                anyhow!(unreadable(format!("this damaged or unusual {format}")))
            }
            error => anyhow!(damaged(error)),
        };
        let stream = MediaSourceStream::new(source, Default::default());
        let (hint, options, limits) = Default::default();
        let probe = || symphonia::default::get_probe().probe(&hint, stream, options, limits);
        let reader = guarded(probe).map_err(explain)?;
        let found = reader.default_track(TrackType::Audio);
        let Some((track, codec)) = found.and_then(|t| Some((t, t.codec_params.as_ref()?.audio()?)))
        else {
            bail!(unreadable(format!("this kind of {format}")));
        };
        let shape = Shape {
            rate: codec.sample_rate.unwrap_or(0),
            channels: codec.channels.as_ref().map_or(0, Channels::count),
            frames: track.num_frames.filter(|&frames| frames > 0),
        };
        let knows_length = format != "MP3" || track.delay.is_some();
        let (codec, track) = (Codec::new(codec, shape.check()?).map_err(explain)?, track.id);
        Ok(Self {
            reader,
            codec,
            track,
            knows_length,
            frames_read: 0,
            next_frame: None,
            is_over: false,
            flaw: None,
        })
    }

    fn take(&mut self, mut packet: Packet, out: &mut Vec<i16>) {
        // The readers pass over a damaged part without a word. Only the time stamps tell.
        let (start, Shape { rate, channels, .. }) = (packet.pts.get(), self.codec.shape);
        let gap = self.next_frame.map_or(0, |expected| start.saturating_sub(expected));
        if gap > 0 {
            self.codec.bad_parts += 1;
            out.resize((gap as usize).min(MAX_GAP_SECONDS * rate as usize) * channels, 0);
        }
        self.next_frame = Some(start.saturating_add_unsigned(packet.block_dur().get()));
        // symphonia drops all that lies beyond the length it expects. That is too short for some
        // MP3 files, and for files that were joined; an encoder's padding does no harm.
        packet.trim_end = 0u64.into();
        self.codec.decode(&packet, out);
    }

    fn end(&mut self, error: Option<Error>) -> Result<()> {
        self.is_over = true;
        let length = self.codec.shape.frames.filter(|_| self.knows_length);
        let is_short = length.is_some_and(|length| self.frames_read < length);
        self.flaw = match error {
            Some(Error::IoError(error)) if error.kind() != ErrorKind::UnexpectedEof => {
                return Err(anyhow!(error).context("cannot read it"));
            }
            None | Some(Error::IoError(_)) => is_short
                .then(|| "it is cut off or damaged: it is shorter than its header says".into()),
            Some(Error::ResetRequired) => Some("only the first of its streams was read".into()),
            Some(error) => Some(format!("it was read as far as a damaged part ({error})")),
        };
        Ok(())
    }
}

impl Decoder for Packed {
    fn shape(&self) -> Shape {
        self.codec.shape
    }

    fn decode(&mut self, out: &mut Vec<i16>) -> Result<bool> {
        out.clear();
        if !self.is_over {
            match guarded(|| self.reader.next_packet()) {
                Ok(Some(packet)) if packet.track_id == self.track => self.take(packet, out),
                Ok(Some(_)) => {}
                result => self.end(result.err())?,
            }
        }
        self.frames_read += (out.len() / self.codec.shape.channels) as u64;
        Ok(!self.is_over)
    }

    fn flaw(&self) -> Option<String> {
        self.flaw.clone().or_else(|| self.codec.flaw())
    }
}

/// The ADPCM blocks of a WAV file.
pub struct Adpcm {
    codec: Codec,
    block: usize,
    frames: u64,
}

impl Adpcm {
    pub fn new(ima: bool, block: usize, shape: Shape) -> Result<Self> {
        // Each channel's part of a block begins with a preamble that holds its first samples.
        let (codec, preamble, first) =
            if ima { (CODEC_ID_ADPCM_IMA_WAV, 4, 1) } else { (CODEC_ID_ADPCM_MS, 7, 2) };
        let share = block / shape.channels;
        ensure!(share > preamble, damaged(format!("it gives ADPCM blocks of {block} octets")));
        let frames = 2 * (share - preamble) as u64 + first;
        let mut parameters = AudioCodecParameters::new();
        parameters
            .for_codec(codec)
            .with_sample_rate(shape.rate)
            .with_channels(Channels::Discrete(shape.channels as u16))
            .with_max_frames_per_packet(frames)
            .with_frames_per_block(frames);
        let codec = Codec::new(&parameters, shape).map_err(|error| anyhow!(damaged(error)))?;
        Ok(Self { codec, block, frames })
    }

    /// Frames in a block.
    pub fn frames(&self) -> u64 {
        self.frames
    }

    /// Appends whole blocks to `out`.
    pub fn decode(&mut self, blocks: &[u8], out: &mut Vec<i16>) {
        for block in blocks.chunks(self.block) {
            self.codec.decode(&Packet::new(0, 0.into(), self.frames.into(), block), out);
        }
    }

    pub fn flaw(&self) -> Option<String> {
        self.codec.flaw()
    }
}

/// Decodes packets. A bad one becomes silence, so that what follows keeps its time.
struct Codec {
    decoder: Box<dyn AudioDecoder>,
    shape: Shape,
    bad_parts: u64,
}

impl Codec {
    fn new(parameters: &AudioCodecParameters, shape: Shape) -> Result<Self, Error> {
        let codecs = symphonia::default::get_codecs();
        let decoder = guarded(|| codecs.make_audio_decoder(parameters, &Default::default()))?;
        Ok(Self { decoder, shape, bad_parts: 0 })
    }

    fn decode(&mut self, packet: &Packet, out: &mut Vec<i16>) {
        let (start, Shape { rate, channels, .. }) = (out.len(), self.shape);
        let decoded = guarded(|| {
            let audio = self.decoder.decode(packet)?;
            if (audio.spec().rate(), audio.num_planes()) != (rate, channels) {
                return Err(Error::ResetRequired);
            }
            out.resize(start + audio.samples_interleaved(), 0);
            audio.copy_to_slice_interleaved(&mut out[start..]);
            Ok(())
        });
        if decoded.is_err() {
            self.bad_parts += 1;
            out.resize(start + packet.dur.get().min(MAX_PACKET_FRAMES) as usize * channels, 0);
        }
    }

    fn flaw(&self) -> Option<String> {
        let count = self.bad_parts;
        (count > 0).then(|| format!("it is damaged; silence stands in for the bad parts ({count})"))
    }
}

/// Runs a part of symphonia, which some damaged files make panic. That becomes an error, and is
/// not printed.
fn guarded<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                print(info);
            }
        }));
    });
    IS_GUARDED.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    result.unwrap_or(Err(Error::DecodeError("its structure makes no sense")))
}

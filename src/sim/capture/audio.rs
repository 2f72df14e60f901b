//! One party's audio, as WAV files and as the report's tracks. Digital silence is written only
//! when sound follows it, so a party that is idle costs nothing.

use std::path::{Path, PathBuf};

use anyhow::Result;
use dsp::SAMPLES_PER_MS;

use crate::io::audio::WavWriter;
use crate::report::Track;
use crate::swmi::builtin::{FRAME, Frame};

const FRAME_MS: u64 = (FRAME / SAMPLES_PER_MS) as u64;

/// This much digital silence ends a clip.
const CLIP_GAP_MS: u64 = 10_000;

/// Writes what a party hears. Times count from the start of the saved audio.
pub struct Recorder {
    /// The files' path, without its ending.
    stem: PathBuf,
    /// Whether one file covers the whole replay. Otherwise each stretch of sound is a clip with
    /// its start in its name.
    is_whole: bool,
    /// With the time at which its samples end.
    file: Option<(WavWriter, u64)>,
}

impl Recorder {
    pub fn whole(stem: &Path) -> Result<Self> {
        let file = WavWriter::create(&stem.with_added_extension("wav"))?;
        Ok(Self { stem: stem.into(), is_whole: true, file: Some((file, 0)) })
    }

    pub fn clips(stem: &Path) -> Self {
        Self { stem: stem.into(), is_whole: false, file: None }
    }

    /// Takes the frame that begins at `at_ms`, and tells whether a file is open after it.
    pub fn write(&mut self, at_ms: u64, frame: &Frame) -> Result<bool> {
        if *frame != [0; FRAME] {
            if self.file.is_none() {
                let mut path = self.stem.clone().into_os_string();
                path.push(format!("-at-{at_ms}ms.wav"));
                self.file = Some((WavWriter::create(path.as_ref())?, at_ms));
            }
            self.pad_to(at_ms)?;
            let (file, end_ms) = self.file.as_mut().expect("one has been opened");
            file.write(frame)?;
            *end_ms += FRAME_MS;
        } else if let Some((file, _)) =
            self.file.take_if(|(_, end_ms)| !self.is_whole && at_ms >= *end_ms + CLIP_GAP_MS)
        {
            file.finish()?;
        }
        Ok(self.file.is_some())
    }

    pub fn finish(mut self, end_ms: u64) -> Result<()> {
        if self.is_whole {
            self.pad_to(end_ms)?;
        }
        self.file.map_or(Ok(()), |(file, _)| file.finish())
    }

    fn pad_to(&mut self, at_ms: u64) -> Result<()> {
        while let Some((file, end_ms)) = self.file.as_mut().filter(|(_, end_ms)| *end_ms < at_ms) {
            file.write(&[0; FRAME])?;
            *end_ms += FRAME_MS;
        }
        Ok(())
    }
}

/// Adds a frame to a track, which reaches from its first sound to its last. `room` is how many
/// more samples the report takes, and `None` once a frame did not fit.
pub fn extend_track(track: &mut Track, at_ms: u64, frame: &Frame, room: &mut Option<usize>) {
    if *frame == [0; FRAME] {
        return;
    }
    if track.samples.is_empty() {
        track.start_ms = at_ms as f64;
    }
    let offset = (at_ms - track.start_ms as u64) as usize * SAMPLES_PER_MS;
    *room = room.and_then(|room| room.checked_sub(offset + FRAME - track.samples.len()));
    if room.is_some() {
        track.samples.resize(offset, 0);
        track.samples.extend(frame);
    }
}

//! One self-contained HTML page of a call or a recording: audio, events and signalling on one
//! time axis.
//!
//! The page carries the model as JSON and each track as a WAV file, and draws them itself, so that
//! it can zoom from an hour down to single samples.

mod lanes;
pub mod steps;

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use dsp::{SAMPLE_RATE, g711};
use serde::{Deserialize, Serialize};

pub use lanes::Lanes;

/// All that the page shows. Times are in milliseconds on one axis, and may be negative.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    pub title: String,
    /// The main facts, each a name and a value.
    pub summary: Vec<(String, String)>,
    /// What has gone wrong, shown before all else.
    pub failure: Option<String>,
    pub parties: Vec<Party>,
    pub ladder: Option<Ladder>,
}

/// Somebody who takes part, or one recording.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Party {
    pub name: String,
    pub tracks: Vec<Track>,
    pub lanes: Vec<Lane>,
}

/// Audio in one direction, at 8 kHz.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Track {
    /// Such as "says" or "hears".
    pub direction: String,
    pub start_ms: f64,
    #[serde(skip)]
    pub samples: Vec<i16>,
}

/// A row of spans that do not overlap.
#[derive(Clone, Debug, Serialize)]
pub struct Lane {
    pub kind: LaneKind,
    pub spans: Vec<Span>,
}

/// Gives a lane its name and its colour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum LaneKind {
    Digits,
    Speech,
    /// Speech that never went on air.
    Unsent,
    /// A telephone's floor.
    Floor,
    RadioFloor,
    Tones,
    /// Short tones, which are mixed over the others.
    Cues,
    Hold,
}

/// An event with no length, such as a digit that came by signalling, ends where it starts.
#[derive(Clone, Debug, Serialize)]
pub struct Span {
    pub start_ms: f64,
    pub end_ms: f64,
    pub label: String,
    /// Drawn pale: the floor while this party does not have it.
    pub is_passive: bool,
}

impl Span {
    pub fn new(start_ms: f64, end_ms: f64, label: impl Into<String>) -> Self {
        Self { start_ms, end_ms, label: label.into(), is_passive: false }
    }
}

/// A message sequence chart.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Ladder {
    pub columns: Vec<String>,
    /// In the order of time.
    pub steps: Vec<Step>,
}

impl Ladder {
    /// With a column for each [`steps::Column`].
    pub fn of_call(steps: Vec<Step>) -> Self {
        Self { columns: ["Telephone", "Gateway", "TETRA"].map(String::from).into(), steps }
    }
}

/// An arrow between two columns, or a note on one if `from` and `to` are the same.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    pub at_ms: f64,
    pub from: usize,
    pub to: usize,
    pub label: String,
    /// The first line is always shown, and the others on a click.
    pub detail: String,
    /// Drawn in red: a step of a scenario that has failed, or speech that was lost.
    pub is_failure: bool,
}

impl Step {
    pub fn new(
        at_ms: f64,
        ends: (steps::Column, steps::Column),
        label: String,
        detail: String,
    ) -> Self {
        Self { at_ms, from: ends.0 as usize, to: ends.1 as usize, label, detail, is_failure: false }
    }
}

impl Report {
    /// The most audio, over all tracks, that a browser opens with ease: two hours, or 77 MB.
    pub const MAX_SAMPLES: usize = 2 * 3600 * SAMPLE_RATE as usize;

    pub fn save(&self, path: &Path) -> Result<()> {
        File::create(path)
            .and_then(|file| self.write(BufWriter::new(file)))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        let (head, body) = include_str!("page.html").split_once("{title}").expect("it has a title");
        let title = self.title.replace('&', "&amp;").replace('<', "&lt;");
        write!(out, "{head}{title}{body}<style>\n{}</style>\n", include_str!("page.css"))?;
        for track in self.parties.iter().flat_map(|party| &party.tracks) {
            write!(out, r#"<audio preload="none" src="data:audio/wav;base64,"#)?;
            write_wav(&track.samples, EncoderWriter::new(&mut out, &STANDARD))?;
            writeln!(out, r#""></audio>"#)?;
        }
        // Only `<` can end a script element, and in JSON it occurs only inside strings.
        let model = serde_json::to_string(self)?.replace('<', "\\u003c");
        writeln!(out, r#"<script id="model" type="application/json">{model}</script>"#)?;
        let scripts =
            [include_str!("sound.js"), include_str!("ladder.js"), include_str!("page.js")];
        writeln!(out, "<script>\n'use strict';\n{}</script>", scripts.join("\n"))?;
        out.flush()
    }
}

/// The summary and the ladder, for a terminal.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.title)?;
        self.summary.iter().try_for_each(|(name, value)| writeln!(f, "  {name:20}{value}"))?;
        let Some(ladder) = &self.ladder else { return Ok(()) };
        writeln!(f, "\n{}", steps::HEADING)?;
        ladder.steps.iter().try_for_each(|step| {
            let text = format!("{} {}", step.label, step.detail.lines().next().unwrap_or_default());
            steps::write_row(f, step.at_ms, (step.from, step.to), text.trim_end())?;
            writeln!(f)
        })
    }
}

/// In A-law, as the line carries it, at half the size of PCM. `sound.js` skips these 46 octets.
fn write_wav(
    samples: &[i16],
    mut out: EncoderWriter<impl base64::Engine, impl Write>,
) -> io::Result<()> {
    let (size, rate) = (samples.len() as u32, SAMPLE_RATE.to_le_bytes());
    let (a_law_mono, one_octet_8_bits) = ([6, 0, 1, 0], [1, 0, 8, 0, 0, 0]);
    let format = [&b"fmt \x12\0\0\0"[..], &a_law_mono, &rate, &rate, &one_octet_8_bits].concat();
    let riff = [b"RIFF", &(size + 38).to_le_bytes()[..], b"WAVE"].concat();
    out.write_all(&[&riff[..], &format, b"data", &size.to_le_bytes()].concat())?;
    let mut codes = vec![0; samples.len()];
    g711::encode(samples, &mut codes);
    out.write_all(&codes)?;
    out.finish().map(drop)
}

#[cfg(test)]
mod tests;

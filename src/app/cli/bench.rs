//! `bench`.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::app::bench::{self, Report, RoundTrip};
use crate::io::audio::{Channel, Recording};

#[derive(clap::Args)]
pub struct Args {
    /// Speech to measure on, instead of the built-in samples. Its first 30 s are used
    #[arg(value_name = "FILE")]
    recording: Option<PathBuf>,
    /// Measure the round trip through this sound card, with its output looped to its input
    #[arg(long, value_name = "NAME", conflicts_with = "recording")]
    device: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    if let Some(device) = &args.device {
        return print(&RoundTrip::measure(device)?, args.json);
    }
    if cfg!(debug_assertions) {
        eprintln!("warning: this build is not optimised; measure one made with --release");
    }
    let speech = args.recording.as_deref().map(read).transpose()?;
    print(&Report::measure(speech)?, args.json)
}

fn read(path: &Path) -> Result<Vec<i16>> {
    let mut samples = vec![0; bench::INPUT.as_secs() as usize * dsp::SAMPLE_RATE as usize];
    let len = Recording::open(path, Channel::Mix)?.read(&mut samples)?;
    samples.truncate(len);
    let has_sound = samples.iter().any(|sample| sample.unsigned_abs() > 100);
    has_sound.then_some(samples).with_context(|| format!("{} begins with no sound", path.display()))
}

fn print(figures: &(impl Display + Serialize), json: bool) -> Result<ExitCode> {
    let text = if json { serde_json::to_string(figures)? } else { figures.to_string() };
    writeln!(io::stdout(), "{}", text.trim_end())?;
    Ok(ExitCode::SUCCESS)
}

//! `generate`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;

use anyhow::{Context, Result};
use clap::{ArgGroup, value_parser};
use dsp::SAMPLES_PER_MS;
use dsp::dtmf::{self, Digit};
use dsp::tone::{self, Plan, Tone};

use crate::config::Config;
use crate::config::tones::Guidance;
use crate::io::audio::{WavWriter, load_recordings};

/// How long a tone that has no end is played: two rings.
const ENDLESS_SECONDS: f64 = 10.0;

#[derive(clap::Args)]
#[command(group = ArgGroup::new("what").required(true), after_help = "\
Examples:
  tetra-isdn generate --dtmf '4711#' --out dial.wav
  tetra-isdn generate --tone busy --country uk --out busy.wav
  tetra-isdn generate --all --out tones")]
pub struct Args {
    /// Digits to key: 0-9, *, # and A-D. A comma waits half a second
    #[arg(long, group = "what", value_name = "DIGITS")]
    dtmf: Option<Keys>,
    /// A guidance tone by its name, or a tone of your own such as 425/480,0/480
    #[arg(long, group = "what", value_name = "NAME")]
    tone: Option<Wanted>,
    /// Write every guidance tone into the folder that --out names
    #[arg(long, group = "what")]
    all: bool,
    /// List the guidance tones
    #[arg(long, group = "what", conflicts_with = "out")]
    list: bool,
    /// The WAV file to write (8 kHz, mono, 16 bits)
    #[arg(short, long, value_name = "PATH", required_unless_present = "list")]
    out: Option<PathBuf>,
    /// Take the tones from this configuration
    #[arg(long, value_name = "FILE", conflicts_with = "dtmf")]
    config: Option<PathBuf>,
    /// The country's tone plan, in place of the configuration's
    #[arg(long, conflicts_with = "dtmf")]
    country: Option<Plan>,
    /// The length of a tone's file [default: its own length, or 10 if it has no end]
    #[arg(long, value_parser = seconds, conflicts_with_all = ["dtmf", "list"])]
    seconds: Option<f64>,
    /// The length of a digit
    #[arg(conflicts_with_all = ["tone", "all", "list"])]
    #[arg(long, value_name = "MS", default_value_t = 80, value_parser = value_parser!(u32).range(1..=60_000))]
    on_ms: u32,
    /// The pause after a digit
    #[arg(conflicts_with_all = ["tone", "all", "list"])]
    #[arg(long, value_name = "MS", default_value_t = 80, value_parser = value_parser!(u32).range(0..=60_000))]
    off_ms: u32,
}

/// Digits, with `None` for a wait.
#[derive(Clone)]
struct Keys(Vec<Option<Digit>>);

impl FromStr for Keys {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let key = |label| (label != ',').then(|| Digit::try_from(label)).transpose();
        let keys = text
            .chars()
            .filter(|&label| !matches!(label, ' ' | '-'))
            .map(key)
            .collect::<Result<Vec<_>, _>>()?;
        anyhow::ensure!(!keys.is_empty(), "give at least one digit");
        Ok(Self(keys))
    }
}

#[derive(Clone, Copy)]
enum Wanted {
    Named(Guidance),
    Written(Tone),
}

impl FromStr for Wanted {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.starts_with(|first: char| first.is_ascii_digit()) {
            text.parse().map(Self::Written).map_err(|error| error.to_string())
        } else {
            text.parse().map(Self::Named)
        }
    }
}

fn seconds(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds.ok_or("give a number from 0.01 to 86400")
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut config = args.config.as_deref().map(Config::load).transpose()?.unwrap_or_default();
    config.gateway.country = args.country.unwrap_or(config.gateway.country);
    load_recordings(&mut config)?;
    match (&args.out, &args.dtmf, args.tone) {
        (None, ..) => list(&config)?,
        (Some(path), Some(keys), _) => write_digits(keys, args.on_ms, args.off_ms, path)?,
        (Some(path), _, Some(Wanted::Written(tone))) => write_tone(tone, args.seconds, path)?,
        (Some(path), _, Some(Wanted::Named(name))) => {
            let is_on = write_named(&config, name, args.seconds, path)?;
            anyhow::ensure!(is_on, "the configuration turns the tone `{name}` off");
        }
        (Some(folder), None, None) => write_all(&config, args.seconds, folder)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn list(config: &Config) -> Result<()> {
    let mut out = io::stdout().lock();
    for &name in Guidance::ALL {
        let tone = match config.tones.recordings.length(name) {
            Some(length) => format!("a recording of {:.1} s", length.as_secs_f64()),
            None => config.tone(name).map_or("off".into(), |tone| tone.to_string()),
        };
        writeln!(out, "{name:20} {:46} {tone}", name.meaning())?;
    }
    Ok(())
}

fn write_all(config: &Config, seconds: Option<f64>, folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot make the folder {}", folder.display()))?;
    for &name in Guidance::ALL {
        write_named(config, name, seconds, &folder.join(format!("{name}.wav")))?;
    }
    Ok(())
}

/// Tells whether the tone has a sound. A recording is written once, at its own length.
fn write_named(config: &Config, name: Guidance, seconds: Option<f64>, path: &Path) -> Result<bool> {
    match (config.tones.recordings.get(name), config.tone(name)) {
        (Some(samples), _) => {
            let mut wav = WavWriter::create(path)?;
            wav.write(samples)?;
            finish(wav, path, (samples.len() / SAMPLES_PER_MS) as u64)?;
        }
        (None, Some(tone)) => write_tone(tone, seconds, path)?,
        (None, None) => return Ok(false),
    }
    Ok(true)
}

fn write_tone(tone: Tone, seconds: Option<f64>, path: &Path) -> Result<()> {
    let own = tone.duration().map_or(ENDLESS_SECONDS, |length| length.as_secs_f64());
    let mut generator = tone::Generator::new();
    generator.start(tone);
    let mut wav = WavWriter::create(path)?;
    let ms = (seconds.unwrap_or(own) * 1000.0).round() as u32;
    for left in (1..=ms).rev() {
        // The generator takes 3 ms to fade, and so the file ends without a click.
        if left == 3 {
            generator.stop();
        }
        let mut block = [0; SAMPLES_PER_MS];
        generator.fill(&mut block);
        wav.write(&block)?;
    }
    finish(wav, path, ms.into())
}

fn write_digits(keys: &Keys, on_ms: u32, off_ms: u32, path: &Path) -> Result<()> {
    let mut generator = dtmf::Generator::with_timing(on_ms, off_ms);
    let mut wav = WavWriter::create(path)?;
    let mut total_ms = 0;
    for &key in &keys.0 {
        key.map(|digit| generator.push(digit)).transpose()?;
        let ms = if key.is_some() { on_ms + off_ms } else { 500 };
        let mut block = vec![0; ms as usize * SAMPLES_PER_MS];
        generator.fill(&mut block);
        wav.write(&block)?;
        total_ms += u64::from(ms);
    }
    finish(wav, path, total_ms)
}

fn finish(wav: WavWriter, path: &Path, ms: u64) -> Result<()> {
    wav.finish()?;
    eprintln!("wrote {} ({:.2} s)", path.display(), ms as f64 / 1000.0);
    Ok(())
}

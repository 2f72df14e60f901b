//! `analyze`.

mod detectors;
mod live;
mod tally;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clap::ValueEnum;
use dsp::SAMPLE_RATE;
use dsp::tone::Plan;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::io::audio::{Channel, Recording};
use crate::report::Report;
use detectors::{Detectors, Finding, Kind};
use live::Live;
use tally::Tally;

/// Work that is done sooner shows no progress.
const PROGRESS_AFTER: Duration = Duration::from_millis(400);

#[derive(clap::Args)]
pub struct Args {
    /// Recordings: WAV, AU, AIFF, FLAC, MP3, Ogg Vorbis, or raw .al, .ul and .sln. `-` is standard input
    #[arg(value_name = "FILE", required_unless_present = "device")]
    files: Vec<PathBuf>,
    /// Print one JSON object an event
    #[arg(long)]
    json: bool,
    /// Look only for this. Commas join several
    #[arg(long, value_name = "KIND", value_delimiter = ',', ignore_case = true)]
    only: Vec<Kind>,
    /// The side of a stereo recording: left, right, a number from 1, or mix
    #[arg(long, default_value = "mix")]
    channel: Channel,
    /// The country whose name for a tone counts, where countries differ
    #[arg(long, default_value_t)]
    country: Plan,
    /// Draw the audio and the events in PATH/report.html, or in PATH if that ends in .html
    #[arg(short, long, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Listen to the sound card with this in its name, or to `default`, until Ctrl-C
    #[arg(long, value_name = "NAME", conflicts_with_all = ["files", "channel"])]
    device: Option<String>,
    /// Stop listening after this long
    #[arg(long, requires = "device", conflicts_with = "files")]
    seconds: Option<u32>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let is_wanted = |kind: &Kind| args.only.is_empty() || args.only.contains(kind);
    let kinds = Kind::value_variants().iter().copied().filter(is_wanted).collect();
    let page = args.out.as_deref().map(page_path).transpose()?;
    let room = if page.is_some() { Report::MAX_SAMPLES } else { 0 };
    let mut job = Job {
        args: &args,
        kinds,
        report: Report::default(),
        room,
        cut_short: 0,
        status: ExitCode::SUCCESS,
    };

    if let Some(device) = &args.device {
        let live = Live::open(device, args.seconds)?;
        eprintln!("listening to {device}; Ctrl-C stops");
        job.analyze(device, Source::Card(live))?;
    }
    for path in &args.files {
        match Recording::open(path, args.channel) {
            Ok(recording) => job.analyze(&path.to_string_lossy(), Source::File(recording))?,
            Err(error) => job.fail(&error),
        }
    }
    if let Some(page) = page.filter(|_| !job.report.parties.is_empty()) {
        let count = job.report.summary.len();
        job.report.title = match &job.report.summary[..] {
            [(name, _)] => format!("Analysis of {name}"),
            _ => format!("Analysis of {count} recordings"),
        };
        if job.cut_short > 0 {
            eprintln!(
                "warning: the report is full after {} hours of audio, so {} of {count} recordings \
                 are cut short or not drawn",
                Report::MAX_SAMPLES / SAMPLE_RATE as usize / 3600,
                job.cut_short
            );
        }
        job.report.save(&page)?;
        eprintln!("wrote {}", page.display());
    }
    Ok(job.status)
}

/// Makes the folder first, so that a wrong path fails before the work.
fn page_path(out: &Path) -> Result<PathBuf> {
    let is_page = out.extension().is_some_and(|extension| extension == "html");
    let page = if is_page { out.into() } else { out.join("report.html") };
    let folder = page.parent().unwrap_or(out);
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot make the folder {}", folder.display()))?;
    Ok(page)
}

enum Source {
    File(Recording),
    Card(Live),
}

impl Source {
    fn next_block(&mut self) -> Result<&[i16]> {
        match self {
            Self::File(recording) => recording.next_block(),
            Self::Card(live) => Ok(live.next_block()),
        }
    }

    fn warning(&self) -> Option<String> {
        match self {
            Self::File(recording) => recording.warning(),
            Self::Card(live) => live.warning(),
        }
    }

    /// In seconds of audio. It shows only on a terminal.
    fn progress_bar(&self) -> ProgressBar {
        let Self::File(recording) = self else { return ProgressBar::hidden() };
        let (bar, template) = match recording.length().map(|length| length / u64::from(SAMPLE_RATE))
        {
            Some(seconds) => {
                (ProgressBar::new(seconds), "{bar:30} {percent}%, {eta} left  {wide_msg}")
            }
            None => (ProgressBar::no_length(), "{spinner} {pos} s of {wide_msg}"),
        };
        bar.with_style(ProgressStyle::with_template(template).expect("the templates are valid"))
            .with_message(recording.name().to_owned())
            .with_finish(ProgressFinish::AndClear)
    }
}

struct Job<'a> {
    args: &'a Args,
    kinds: Vec<Kind>,
    report: Report,
    /// How many more samples the report can take.
    room: usize,
    /// The recordings that did not fit in the report whole.
    cut_short: usize,
    status: ExitCode,
}

impl Job<'_> {
    /// Fails only if standard output does.
    fn analyze(&mut self, name: &str, mut source: Source) -> io::Result<()> {
        let mut detectors = Detectors::new(&self.kinds, self.args.country);
        let mut tally = Tally::keeping(self.room);
        let (started, mut bar) = (Instant::now(), None);
        if !self.args.json {
            writeln!(io::stdout(), "{name}")?;
        }
        let error = loop {
            let samples = match source.next_block() {
                Ok(samples @ [_, ..]) => samples,
                end => break end.err(),
            };
            let findings = detectors.process(samples);
            tally.add(samples, &findings);
            self.print(name, &findings, bar.as_ref())?;
            if started.elapsed() > PROGRESS_AFTER {
                let bar = bar.get_or_insert_with(|| source.progress_bar());
                bar.set_position(tally.samples / u64::from(SAMPLE_RATE));
            }
        };
        drop(bar);
        let findings = detectors.finish();
        tally.add(&[], &findings);
        self.print(name, &findings, None)?;
        if !self.args.json {
            writeln!(io::stdout(), "  {}", tally.summary(&self.kinds))?;
        }
        source.warning().inspect(|warning| eprintln!("warning: {warning}"));
        error.inspect(|error| self.fail(error));
        if self.args.out.is_some() {
            self.draw(name, tally);
        }
        Ok(())
    }

    fn print(&self, file: &str, findings: &[Finding], bar: Option<&ProgressBar>) -> io::Result<()> {
        #[derive(Serialize)]
        struct Line<'a> {
            file: &'a str,
            #[serde(flatten)]
            finding: &'a Finding,
        }
        if findings.is_empty() {
            return Ok(());
        }
        let mut text = Vec::new();
        for finding in findings {
            if self.args.json {
                serde_json::to_writer(&mut text, &Line { file, finding })?;
                text.push(b'\n');
            } else {
                writeln!(text, "{}", describe(finding))?;
            }
        }
        let write = || io::stdout().write_all(&text);
        match bar {
            Some(bar) if io::IsTerminal::is_terminal(&io::stdout()) => bar.suspend(write),
            _ => write(),
        }
    }

    fn draw(&mut self, name: &str, tally: Tally) {
        let mut summary = tally.summary(&self.kinds);
        let (kept, is_cut) = (tally.kept(), (tally.kept() as u64) < tally.samples);
        if is_cut {
            self.cut_short += 1;
            let seconds = kept / SAMPLE_RATE as usize;
            summary += &match kept {
                0 => "; not drawn, since the report is full".to_owned(),
                _ => format!("; the report is full, and shows only the first {seconds} s"),
            };
        }
        self.room -= kept;
        self.report.summary.push((name.into(), summary));
        if kept > 0 || !is_cut {
            self.report.parties.push(tally.into_party(name, &self.kinds));
        }
    }

    fn fail(&mut self, error: &anyhow::Error) {
        eprintln!("error: {error:#}");
        self.status = ExitCode::FAILURE;
    }
}

fn describe(finding: &Finding) -> String {
    let what = match finding.event {
        Kind::Dtmf => format!("digit {}", finding.label()),
        Kind::Speech => "speech".into(),
        Kind::Tone => format!("{} tone", finding.label()),
    };
    let Finding { start_ms, end_ms, detected_ms, .. } = *finding;
    let (start, end, delay) = (clock(start_ms), clock(end_ms), detected_ms - start_ms);
    format!("  {start} to {end}  {what:15} detected after {delay:.0} ms")
}

fn clock(ms: f64) -> String {
    let ms = ms.round() as u64;
    format!("{}:{:02}.{:03}", ms / 60_000, ms / 1000 % 60, ms % 1000)
}

//! `analyze`.

mod detectors;
mod folder;
mod live;
mod output;
mod rtp;
mod tally;

use std::io::{self, Write};
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;
use dsp::SAMPLE_RATE;
use dsp::tone::Plan;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::io::audio::{Channel, Recording};
use crate::io::capture;
use crate::report::Report;
use detectors::{Detectors, Finding, Kind, to_ms};
use live::Live;
use output::{Format, Origin};
use tally::Tally;

/// Work that is done sooner shows no progress.
const PROGRESS_AFTER: Duration = Duration::from_millis(400);

#[derive(clap::Args)]
pub struct Args {
    /// Recordings: WAV, AU, AIFF, FLAC, MP3, Ogg Vorbis, or raw .al, .ul and .sln. Also captures
    /// of RTP (pcap or pcapng), and folders of all these. `-` is standard input
    #[arg(value_name = "FILE", required_unless_present = "device")]
    files: Vec<PathBuf>,
    /// Print one JSON object an event
    #[arg(long)]
    json: bool,
    /// Print a table of the events, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print the totals of each recording and of all, in place of the events
    #[arg(long)]
    totals: bool,
    /// Look only for this. Commas join several
    #[arg(long, value_name = "KIND", value_delimiter = ',', ignore_case = true)]
    only: Vec<Kind>,
    /// The side of a stereo recording: left, right, a number from 1, mix, or each by itself
    #[arg(long, default_value = "mix")]
    channel: Sides,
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

#[derive(Clone, Copy)]
enum Sides {
    One(Channel),
    Each,
}

impl FromStr for Sides {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("each") {
            return Ok(Self::Each);
        }
        text.parse().map(Self::One).map_err(|_| "use left, right, each, mix, or a number from 1")
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let is_wanted = |kind: &Kind| args.only.is_empty() || args.only.contains(kind);
    let kinds = Kind::value_variants().iter().copied().filter(is_wanted).collect();
    let page = args.out.as_deref().map(page_path).transpose()?;
    let room = if page.is_some() { Report::MAX_SAMPLES } else { 0 };
    let format = match args {
        Args { json: true, .. } => Format::Json,
        Args { csv: true, .. } => Format::Csv,
        _ => Format::Text,
    };
    write!(io::stdout(), "{}", format.header(args.totals))?;
    let mut job = Job {
        args: &args,
        format,
        sum: Tally::default(),
        kinds,
        report: Report::default(),
        room,
        cut_short: 0,
        status: ExitCode::SUCCESS,
    };

    if let Some(device) = &args.device {
        let live = Live::open(device, args.seconds)?;
        eprintln!("listening to {device}; Ctrl-C stops");
        job.analyze(&Origin { file: device.clone(), ..Origin::default() }, Source::Card(live))?;
    }
    let mut has_folder = false;
    for path in &args.files {
        let is_folder = path.is_dir() && path != Path::new("-");
        has_folder |= is_folder;
        for found in if is_folder { folder::recordings(path) } else { vec![Ok(path.clone())] } {
            match found {
                Ok(path) if capture::is_capture(&path) => job.analyze_capture(&path)?,
                Ok(path) => job.analyze_file(&path)?,
                Err(error) => job.fail(&error),
            }
        }
    }
    if args.totals || (has_folder && format == Format::Text) {
        job.print_totals(None, &job.sum)?;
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
    Rtp(Box<rtp::Stream>),
}

impl Source {
    fn next_block(&mut self) -> Result<&[i16]> {
        match self {
            Self::File(recording) => recording.next_block(),
            Self::Card(live) => Ok(live.next_block()),
            Self::Rtp(stream) => Ok(stream.next_block()),
        }
    }

    fn warning(&self, origin: &Origin) -> Option<String> {
        match self {
            Self::File(recording) => recording.warning(),
            Self::Card(live) => live.warning(),
            Self::Rtp(stream) => stream.warning().map(|flaw| format!("{origin}: {flaw}")),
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
    format: Format,
    kinds: Vec<Kind>,
    /// Of all recordings so far.
    sum: Tally,
    report: Report,
    /// How many more samples the report can take.
    room: usize,
    /// The recordings that did not fit in the report whole.
    cut_short: usize,
    status: ExitCode,
}

impl Job<'_> {
    /// These fail only if standard output does.
    fn analyze_file(&mut self, path: &Path) -> io::Result<()> {
        let mut origin = Origin { file: path.to_string_lossy().into(), ..Origin::default() };
        let is_pipe = path == Path::new("-") || (path.exists() && !path.is_file());
        let opened = match self.args.channel {
            Sides::One(channel) => Recording::open(path, channel),
            Sides::Each if is_pipe => {
                Err(anyhow!("{origin}: `--channel each` needs a file, and cannot read a pipe"))
            }
            Sides::Each => Recording::open(path, Channel::Only(NonZeroU16::MIN)),
        };
        let first = match opened {
            Ok(first) => first,
            Err(error) => {
                self.fail(&error);
                return Ok(());
            }
        };
        // The file has opened once, so a channel that does not open is beyond its last.
        let last = if matches!(self.args.channel, Sides::Each) { u16::MAX } else { 1 };
        let mut others = (2..=last)
            .filter_map(NonZeroU16::new)
            .map_while(|number| Recording::open(path, Channel::Only(number)).ok())
            .peekable();
        let has_sides = others.peek().is_some();
        for (number, recording) in (1..).zip([first].into_iter().chain(others)) {
            origin.channel = has_sides.then_some(number);
            self.analyze(&origin, Source::File(recording))?;
        }
        Ok(())
    }

    fn analyze_capture(&mut self, path: &Path) -> io::Result<()> {
        let ((streams, result), before) = (rtp::read(path), self.sum.recordings);
        for stream in streams {
            let (name, ssrc) = (Some(stream.name()), Some(stream.ssrc));
            let origin =
                Origin { file: path.to_string_lossy().into(), channel: None, stream: name, ssrc };
            match stream.obstacle() {
                Some(obstacle) => eprintln!("warning: {origin}: left out, since {obstacle}"),
                None => self.analyze(&origin, Source::Rtp(Box::new(stream)))?,
            }
        }
        match result {
            Err(error) => self.fail(&error),
            Ok(()) if self.sum.recordings == before => self.fail(&anyhow!(
                "{}: it holds no RTP with G.711 or key presses; for signalling, try \
                 `tetra-isdn decode`",
                path.display()
            )),
            Ok(()) => {}
        }
        Ok(())
    }

    fn analyze(&mut self, origin: &Origin, mut source: Source) -> io::Result<()> {
        let mut detectors = Detectors::new(&self.kinds, self.args.country);
        let mut tally = Tally::keeping(self.room);
        let (started, mut bar) = (Instant::now(), None);
        let (mut start_ms, mut presses) = (0.0, rtp::Presses::default());
        if let Source::Rtp(stream) = &source {
            start_ms = to_ms((stream.offset.as_secs_f64() * f64::from(SAMPLE_RATE)).round() as u64);
            if self.kinds.contains(&Kind::Dtmf) {
                presses = stream.presses();
            }
        }
        let has_heading = self.format == Format::Text && !self.args.totals;
        if has_heading {
            writeln!(io::stdout(), "{origin}")?;
        }
        let error = loop {
            let samples = match source.next_block() {
                Ok(samples @ [_, ..]) => samples,
                end => break end.err(),
            };
            let mut findings = detectors.process(samples);
            presses.merge(to_ms(tally.samples + samples.len() as u64), &mut findings);
            tally.add(samples, &findings);
            self.print(origin, start_ms, &findings, bar.as_ref())?;
            if started.elapsed() > PROGRESS_AFTER {
                let bar = bar.get_or_insert_with(|| source.progress_bar());
                bar.set_position(tally.samples / u64::from(SAMPLE_RATE));
            }
        };
        drop(bar);
        let mut findings = detectors.finish();
        presses.merge(f64::INFINITY, &mut findings);
        tally.add(&[], &findings);
        self.print(origin, start_ms, &findings, None)?;
        if has_heading {
            writeln!(io::stdout(), "  {}", tally.summary(&self.kinds))?;
        } else if self.args.totals {
            self.print_totals(Some(origin), &tally)?;
        }
        source.warning(origin).inspect(|warning| eprintln!("warning: {warning}"));
        error.inspect(|error| self.fail(error));
        self.sum.add_recording(&tally);
        if self.args.out.is_some() {
            self.draw(&origin.to_string(), start_ms, tally);
        }
        Ok(())
    }

    fn print_totals(&self, origin: Option<&Origin>, tally: &Tally) -> io::Result<()> {
        let (totals, words) = (tally.totals(&self.kinds), tally.summary(&self.kinds));
        io::stdout().write_all(self.format.totals(origin, &totals, &words).as_bytes())
    }

    /// The recording begins at `start_ms` of its file.
    fn print(
        &self,
        origin: &Origin,
        start_ms: f64,
        findings: &[Finding],
        bar: Option<&ProgressBar>,
    ) -> io::Result<()> {
        if findings.is_empty() || self.args.totals {
            return Ok(());
        }
        let line = |finding: &Finding| self.format.event(origin, &finding.later_by(start_ms));
        let text: String = findings.iter().map(line).collect();
        let write = || io::stdout().write_all(text.as_bytes());
        match bar {
            Some(bar) if io::IsTerminal::is_terminal(&io::stdout()) => bar.suspend(write),
            _ => write(),
        }
    }

    fn draw(&mut self, name: &str, start_ms: f64, tally: Tally) {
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
            self.report.parties.push(tally.into_party(name, start_ms, &self.kinds));
        }
    }

    fn fail(&mut self, error: &anyhow::Error) {
        eprintln!("error: {error:#}");
        self.status = ExitCode::FAILURE;
    }
}

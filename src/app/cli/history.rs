//! `history`: the recorded calls, whether or not the gateway runs.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::export::each_record;
use crate::app::table::table;
use crate::config::Config;
use crate::history::{Chart, Found, Search, Store, TRACKS};
use crate::io::audio::{WavWriter, load_recordings};

/// The calls in a table, unless `--limit` says otherwise.
const TABLE_ROWS: usize = 50;

/// How many calls are read or imported at a time, so that a running gateway never waits long.
const BATCH: usize = 500;

const BAR_CELLS: f64 = 40.0;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration, whose [history] names the folder
    #[arg(
        long,
        value_name = "FILE",
        global = true,
        default_value = "/etc/tetra-isdn/gateway.toml"
    )]
    config: PathBuf,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List calls, the newest first
    List {
        #[command(flatten)]
        search: Search,
        /// The most calls to list [default: 50, or all with --json]
        #[arg(long, value_name = "COUNT")]
        limit: Option<usize>,
        /// Print one JSON object a line
        #[arg(long)]
        json: bool,
    },
    /// Print a call's facts and events. The history notes who has opened it
    Show {
        /// As `history list` gives it
        id: i64,
        /// Write report.html, and a WAV file for each direction, to this folder
        #[arg(short, long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// The report has ten minutes of sound, from this minute of the call on
        #[arg(long, default_value_t = 0, requires = "out")]
        minute: u32,
    },
    /// Chart calls, busy hours, failures, time to the floor and unsent speech, by default of 30 days
    Stats {
        #[command(flatten)]
        search: Search,
        /// Print CSV
        #[arg(long)]
        csv: bool,
    },
    /// Add the calls in files of call records. Those that it has already are left out
    Import {
        /// Files of call records, or - for standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Keep a call from being deleted for its age or for room
    Keep {
        /// As `history list` gives it
        id: i64,
        /// Leave it to those limits again
        #[arg(long)]
        undo: bool,
    },
    /// Erase a call, with its events and its sound
    Erase {
        /// As `history list` gives it
        id: i64,
    },
}

pub fn run(Args { config: file, action }: Args) -> Result<ExitCode> {
    let mut config = Config::load(&file)?;
    if let Action::Show { .. } = action {
        // The report only draws their lengths, and does without those that cannot be read.
        _ = load_recordings(&mut config);
    }
    let folder = folder(&config)?;
    let mut store = match action {
        Action::Import { .. } => Store::open(folder)?,
        _ => Store::open_existing(folder)?,
    };
    let mut out = BufWriter::new(io::stdout().lock());
    match action {
        Action::List { search, limit, json: true } => list_json(&mut out, &store, &search, limit)?,
        Action::List { search, limit, .. } => list(&mut out, &store, &search, limit)?,
        Action::Show { id, out: folder, minute } => {
            let report = store.report(&config, &store.find(id)?, minute, "--minute ")?;
            begin_listening(&store, id)?;
            write!(out, "{}", printable(&report.to_string()))?;
            if let Some(folder) = folder {
                std::fs::create_dir_all(&folder)
                    .with_context(|| format!("cannot make the folder {}", folder.display()))?;
                save_sound(&store, id, &folder)?;
                report.save(&new_file(&folder, "report.html"))?;
                out.flush()?;
                eprintln!("Open {} to see and hear it.", folder.join("report.html").display());
            }
        }
        Action::Stats { search, csv } => {
            let charts = store.stats(&search, &jiff::ZonedDateTime::now())?;
            match csv {
                true => out.write_all(Chart::csv(&charts).as_bytes())?,
                false => charts.iter().try_for_each(|chart| draw(&mut out, chart))?,
            }
        }
        Action::Import { files } => return import(&mut store, &files),
        Action::Keep { id, undo } => store.keep(id, !undo)?,
        Action::Erase { id } => store.erase(id)?,
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

fn list_json(
    out: &mut impl Write,
    store: &Store,
    search: &Search,
    limit: Option<usize>,
) -> Result<()> {
    let (mut left, mut before) = (limit.unwrap_or(usize::MAX), None);
    loop {
        let calls = store.search(search, before, left.min(BATCH))?;
        calls.iter().try_for_each(|call| writeln!(out, "{}", call.to_json()))?;
        let Some(last) = calls.last() else { return Ok(()) };
        (left, before) = (left - calls.len(), Some(last.id));
    }
}

fn list(out: &mut impl Write, store: &Store, search: &Search, limit: Option<usize>) -> Result<()> {
    let limit = limit.unwrap_or(TABLE_ROWS);
    let calls = store.search(search, None, limit.saturating_add(1))?;
    if calls.is_empty() {
        return Ok(writeln!(out, "No call is found.")?);
    }
    let rows = calls.iter().take(limit).map(|call| prepend(call.id.to_string(), call.cells()));
    writeln!(out, "{}", table(prepend("Id", Found::COLUMNS), rows))?;
    if calls.len() > limit {
        writeln!(out, "There are older ones. Narrow the search, or raise --limit.")?;
    }
    Ok(())
}

fn prepend<T>(first: T, [a, b, c, d, e, f]: [T; 6]) -> [T; 7] {
    [first, a, b, c, d, e, f]
}

fn draw(out: &mut impl Write, chart: &Chart) -> io::Result<()> {
    writeln!(out, "{} ({})", chart.title, chart.unit)?;
    let width = chart.bars.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
    for (label, value, share) in chart.scaled() {
        let bar = "█".repeat((share * BAR_CELLS).ceil() as usize);
        writeln!(out, "{}", printable(&format!("  {label:width$} {value:>8} {bar}")).trim_end())?;
    }
    writeln!(out, "{}", if chart.bars.is_empty() { "  none\n" } else { "" })
}

/// Callers and cores choose some of the text, and must not command the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', " ")
}

pub(super) fn folder(config: &Config) -> Result<&Path> {
    Ok(&config.history.as_ref().context("the configuration has no [history]")?.folder)
}

/// Notes who opens a call. The files that this process makes from now on are for their owner only.
pub(super) fn begin_listening(store: &Store, id: i64) -> Result<()> {
    rustix::process::umask(rustix::fs::Mode::RWXG | rustix::fs::Mode::RWXO);
    let name = ["SUDO_USER", "USER"].into_iter().find_map(|key| std::env::var(key).ok());
    let name = name.map(|name| format!(" ({name})")).unwrap_or_default();
    let user = format!("user {}{name}", rustix::process::getuid().as_raw());
    store.log_listening(id, &user).context("cannot note who opens the call")
}

/// Removes any earlier file of this name, which would keep its permissions.
fn new_file(folder: &Path, name: &str) -> PathBuf {
    let path = folder.join(name);
    _ = std::fs::remove_file(&path);
    path
}

/// All four files begin with the call, and are equally long.
fn save_sound(store: &Store, id: i64, folder: &Path) -> Result<()> {
    const PIECE_MS: i64 = 600_000;
    let end_ms = store.sound_end_ms(id)?;
    for (track, name) in TRACKS.iter().enumerate() {
        let mut wav = WavWriter::create(&new_file(folder, &format!("{name}.wav")))?;
        for start_ms in (0..end_ms).step_by(PIECE_MS as usize) {
            wav.write(&store.sound(id, track, start_ms..end_ms.min(start_ms + PIECE_MS))?)?;
        }
        wav.finish()?;
    }
    Ok(())
}

fn import(store: &mut Store, files: &[PathBuf]) -> Result<ExitCode> {
    let (mut batch, mut read, mut added) = (Vec::new(), 0, 0);
    let status = each_record(files, |record| {
        batch.push(record);
        read += 1;
        if batch.len() == BATCH {
            added += store.import(batch.drain(..))?;
            // SQLite's lock is not fair, and the gateway may be waiting for it.
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        Ok(())
    })?;
    added += store.import(batch)?;
    writeln!(io::stdout(), "{added} calls are added, and {} were there already.", read - added)?;
    Ok(status)
}

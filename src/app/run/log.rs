//! The log. No line of code can flood it, and nothing waits for whoever reads it.

use std::collections::HashMap;
use std::fmt::Debug;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use tracing::callsite::Identifier;
use tracing::field::Field;
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::config::operation::{self, Format, Level};

const WINDOW: Duration = Duration::from_secs(10);

/// What one place in the code may log in a window. All lines of a large site can fail at once.
const MAX_WARNINGS: u64 = 100;
const MAX_OTHERS: u64 = 1000;

const MAX_WAITING_LINES: usize = 4096;

/// How long the last lines may take to be written when the program ends.
const LAST_WAIT: Duration = Duration::from_secs(1);

/// What reads the log, which decides the format of a line.
#[derive(Clone, Copy, PartialEq)]
pub enum Reader {
    Plain,
    Colour,
    /// systemd's, which stamps each line itself and takes a priority from its start.
    Journal,
}

impl Reader {
    pub fn of_stderr() -> Self {
        // The variable is inherited by programs whose output goes elsewhere, so it names the stream.
        let stream =
            io::stderr().as_fd().try_clone_to_owned().and_then(|fd| File::from(fd).metadata());
        let stream = stream.map(|stream| format!("{}:{}", stream.dev(), stream.ino()));
        if stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream)) {
            Self::Journal
        } else if io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none() {
            Self::Colour
        } else {
            Self::Plain
        }
    }
}

enum Entry {
    Line(String),
    /// Dropped once everything before it is written.
    Flush(mpsc::Sender<()>),
}

/// The log of this process.
#[derive(Clone)]
pub struct Log(Arc<Shared>);

struct Shared {
    reader: Reader,
    levels: Mutex<Targets>,
    sites: Mutex<HashMap<Identifier, CallsiteCounts>>,
    entries: SyncSender<Entry>,
    /// Lines that found the queue full, in this window.
    lost: AtomicU64,
    /// Lines that were suppressed or lost since the start.
    unwritten: AtomicU64,
}

/// One place in the code, in this window.
#[derive(Default)]
struct CallsiteCounts {
    written: u64,
    suppressed: u64,
    /// The first that was suppressed.
    example: String,
}

impl Log {
    /// Logs to `out` from now on. `RUST_LOG` goes before the configured level.
    pub fn start(
        settings: &operation::Log,
        out: impl Write + Send + 'static,
        reader: Reader,
    ) -> Result<Self> {
        let (entries, queue) = mpsc::sync_channel(MAX_WAITING_LINES);
        let levels = std::env::var("RUST_LOG").ok().filter(|text| !text.is_empty());
        let levels = levels.and_then(|text| text.parse().ok());
        let log = Self(Arc::new(Shared {
            reader,
            levels: Mutex::new(levels.unwrap_or(Targets::new().with_default(settings.level))),
            sites: Mutex::default(),
            entries,
            lost: AtomicU64::new(0),
            unwritten: AtomicU64::new(0),
        }));

        let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(log.clone());
        let lines = lines.with_ansi(reader == Reader::Colour);
        let lines = match settings.format {
            Format::Text if reader == Reader::Journal => lines.without_time().boxed(),
            Format::Text => lines.boxed(),
            Format::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(log.clone()).try_init()?;

        std::thread::Builder::new().name("log".to_owned()).spawn(|| write_out(queue, out))?;
        let clock = log.clone();
        std::thread::Builder::new().name("log window".to_owned()).spawn(move || {
            loop {
                std::thread::sleep(WINDOW);
                clock.end_window();
            }
        })?;
        Ok(log)
    }

    pub fn set_level(&self, level: Level) {
        *lock(&self.0.levels) = Targets::new().with_default(level);
        tracing::callsite::rebuild_interest_cache();
    }

    /// Lines that were suppressed or lost since the start.
    pub fn unwritten(&self) -> u64 {
        self.0.unwritten.load(Relaxed)
    }

    /// Waits a moment for what has been logged to be written.
    pub fn finish(&self) {
        self.end_window();
        let (mark, passed) = mpsc::channel();
        _ = self.0.entries.try_send(Entry::Flush(mark));
        _ = passed.recv_timeout(LAST_WAIT);
    }

    fn end_window(&self) {
        let sites = std::mem::take(&mut *lock(&self.0.sites));
        for site in sites.into_values().filter(|site| site.suppressed > 0) {
            tracing::warn!(suppressed = site.suppressed, "too many lines like: {}", site.example);
        }
        let lost = self.0.lost.swap(0, Relaxed);
        if lost > 0 {
            tracing::warn!(lost, "lines were lost, because the log is read too slowly");
        }
    }

    /// A warning names its call at any level, so spans are always on.
    fn wants(&self, site: &Metadata) -> bool {
        site.is_span() || lock(&self.0.levels).would_enable(site.target(), site.level())
    }
}

impl<S: Subscriber> Layer<S> for Log {
    fn register_callsite(&self, site: &'static Metadata<'static>) -> Interest {
        if self.wants(site) { Interest::always() } else { Interest::never() }
    }

    fn enabled(&self, site: &Metadata, _: Context<S>) -> bool {
        self.wants(site)
    }

    fn event_enabled(&self, event: &Event, _: Context<S>) -> bool {
        let is_warning = *event.metadata().level() <= tracing::Level::WARN;
        let mut sites = lock(&self.0.sites);
        let site = sites.entry(event.metadata().callsite()).or_default();
        if site.written < if is_warning { MAX_WARNINGS } else { MAX_OTHERS } {
            site.written += 1;
            return true;
        }
        if site.suppressed == 0 {
            event.record(&mut |field: &Field, value: &dyn Debug| {
                if field.name() == "message" {
                    site.example = format!("{value:?}");
                }
            });
        }
        site.suppressed += 1;
        self.0.unwritten.fetch_add(1, Relaxed);
        false
    }
}

impl<'a> MakeWriter<'a> for Log {
    type Writer = EventWriter<'a>;

    fn make_writer(&'a self) -> EventWriter<'a> {
        EventWriter { log: &self.0, prefix: "" }
    }

    fn make_writer_for(&'a self, event: &Metadata) -> EventWriter<'a> {
        // See sd-daemon(3).
        let prefix = match *event.level() {
            _ if self.0.reader != Reader::Journal => "",
            tracing::Level::ERROR => "<3>",
            tracing::Level::WARN => "<4>",
            tracing::Level::INFO => "<6>",
            _ => "<7>",
        };
        EventWriter { log: &self.0, prefix }
    }
}

/// Each write is one whole event.
pub struct EventWriter<'a> {
    log: &'a Shared,
    prefix: &'static str,
}

impl Write for EventWriter<'_> {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let Self { log, prefix } = self;
        // Indented, so that a peer's text cannot pass for a line of its own.
        let indent = format!("\n{prefix}    ");
        let text = String::from_utf8_lossy(event).trim_end().replace(['\n', '\r'], &indent);
        if log.entries.try_send(Entry::Line(format!("{prefix}{text}\n"))).is_err() {
            log.lost.fetch_add(1, Relaxed);
            log.unwritten.fetch_add(1, Relaxed);
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_out(queue: Receiver<Entry>, mut out: impl Write) {
    for entry in queue {
        match entry {
            Entry::Line(line) => _ = out.write_all(line.as_bytes()),
            Entry::Flush(mark) => drop(mark),
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

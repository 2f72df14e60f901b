//! Appends records to their file, on a thread of its own.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;

use super::Record;

/// Records that may wait for the thread, and as many again for room on the disk.
const MAX_WAITING: usize = 10_000;

const RETRY: Duration = Duration::from_secs(1);

pub struct Writer {
    records: SyncSender<Arc<Record>>,
    problem: watch::Receiver<Option<String>>,
    /// Gives the number of records that it could not write.
    thread: JoinHandle<usize>,
}

impl Writer {
    pub fn start(path: &Path) -> Result<Self> {
        let (records, queue) = mpsc::sync_channel(MAX_WAITING);
        let (report, problem) = watch::channel(None);
        let path = path.to_owned();
        let thread = std::thread::Builder::new().name("records".to_owned());
        Ok(Self { records, problem, thread: thread.spawn(move || run(&path, &queue, &report))? })
    }

    /// Tells whether there was room for it.
    pub fn append(&self, record: Arc<Record>) -> bool {
        let sent = self.records.try_send(record);
        sent.inspect_err(|_| tracing::error!("a call record is lost: too many are waiting")).is_ok()
    }

    pub fn problem(&self) -> Option<String> {
        self.problem.borrow().clone()
    }

    /// Tells how many records could not be written.
    pub fn close(self) -> usize {
        drop((self.records, self.problem));
        self.thread.thread().unpark();
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// The first round has nothing to write, and shows at once whether the file can be opened.
fn run(
    path: &Path,
    queue: &Receiver<Arc<Record>>,
    report: &watch::Sender<Option<String>>,
) -> usize {
    let mut waiting = Vec::new();
    loop {
        // The only receiver of `report` is dropped when the `Writer` closes.
        let is_last_round = report.is_closed();
        let room = if is_last_round { usize::MAX } else { MAX_WAITING - waiting.len() };
        waiting.extend(queue.try_iter().take(room));
        let problem = append(path, &waiting)
            .err()
            .map(|error| format!("cannot write call records to {}: {error}", path.display()));
        match (report.send_replace(problem.clone()), &problem) {
            (None, Some(problem)) => tracing::error!("{problem}; they wait in memory"),
            (Some(_), None) => tracing::info!("call records are written again"),
            _ => {}
        }
        if problem.is_none() {
            waiting.clear();
            let Ok(record) = queue.recv() else { return 0 };
            waiting.push(record);
        } else if !is_last_round {
            std::thread::park_timeout(RETRY);
        } else {
            return waiting.len();
        }
    }
}

/// Writes all or none. The file is opened each time, so that it can be rotated without a signal.
fn append(path: &Path, records: &[Arc<Record>]) -> io::Result<()> {
    let mut file = File::options().read(true).append(true).create(true).mode(0o640).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let start = metadata.len();
    let mut last = [b'\n'];
    file.read_at(&mut last, start.saturating_sub(1))?;
    // After a line that a crash has cut short, the next record begins a new line.
    let mut lines = if last == [b'\n'] { Vec::new() } else { vec![b'\n'] };
    for record in records {
        serde_json::to_writer(&mut lines, &**record)?;
        lines.push(b'\n');
    }
    file.write_all(&lines).and_then(|()| file.sync_data()).inspect_err(|_| {
        if file.metadata().is_ok_and(|now| now.len() > start) {
            _ = file.set_len(start);
        }
    })
}

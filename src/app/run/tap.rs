//! A trace of one line's D channel, written by a thread of its own.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};

use crate::io::trace::{self, Pcap};

/// A trace that was forgotten must not fill the disk. This is about a million calls.
const MAX_OCTETS: u64 = 1 << 30;

const MAX_WAITING_FRAMES: usize = 16_384;

struct Captured {
    since_epoch: Duration,
    sent: bool,
    conceal: bool,
    frame: Vec<u8>,
}

pub struct Tap {
    pub path: PathBuf,
    frames: SyncSender<Captured>,
    lost: u64,
    /// Gives the number of frames that it has written.
    thread: JoinHandle<Result<u64>>,
}

impl Tap {
    /// Creates the file, which must be new. This blocks.
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::options().write(true).create_new(true).mode(0o600).open(path);
        let file = file.with_context(|| format!("the gateway cannot create {}", path.display()))?;
        let (frames, queue) = mpsc::sync_channel(MAX_WAITING_FRAMES);
        let thread = std::thread::Builder::new().name("trace".to_owned()).spawn(move || {
            write(&file, queue).inspect_err(|error| tracing::warn!("a trace has ended: {error:#}"))
        })?;
        Ok(Self { path: path.to_owned(), frames, lost: 0, thread })
    }

    pub fn is_running(&self) -> bool {
        !self.thread.is_finished()
    }

    /// With `conceal`, keyed digits are blanked, since they may be a PIN.
    pub fn capture(&mut self, sent: bool, conceal: bool, frame: &[u8]) {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let captured = Captured { since_epoch, sent, conceal, frame: frame.to_vec() };
        self.lost += u64::from(self.frames.try_send(captured).is_err());
    }

    /// Waits for the file to be complete, and says what it holds.
    pub fn finish(self) -> Result<String> {
        drop(self.frames);
        let name = self.path.display();
        let written =
            self.thread.join().unwrap_or_else(|_| Err(anyhow!("its thread has panicked")));
        let written = written.with_context(|| format!("the trace in {name} ended early"))?;
        Ok(match self.lost {
            0 => format!("{name} holds {written} frames."),
            lost => {
                format!("{name} holds {written} frames; the disk was too slow for {lost} more.")
            }
        })
    }
}

fn write(file: &File, queue: Receiver<Captured>) -> Result<u64> {
    let mut pcap = Pcap::new(file)?;
    let mut written = 0;
    for Captured { since_epoch, sent, conceal, frame } in queue {
        ensure!(file.metadata()?.len() < MAX_OCTETS, "it has reached {} GiB", MAX_OCTETS >> 30);
        let frame = if conceal { trace::conceal_keys(&frame) } else { frame[..].into() };
        pcap.write(since_epoch, sent, &frame)?;
        written += 1;
    }
    Ok(written)
}

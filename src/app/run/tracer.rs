//! A trace of one D channel, trunk or SIP core, written by a thread of its own.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};

use crate::io::capture::Flow;
use crate::io::trace::sip::SipPcap;
use crate::io::trace::{self, Pcap};
use crate::ports::line::Counter;

/// A trace that was forgotten must not fill the disk. This is about a million calls.
const MAX_OCTETS: u64 = 1 << 30;

const MAX_WAITING_FRAMES: usize = 16_384;
/// A message may have 64 KiB.
const MAX_WAITING_MESSAGES: usize = 2048;

#[derive(Clone, Copy)]
pub enum Protocol {
    /// With the gateway's side of the line.
    Lapd(dss1::Side),
    Sip,
}

#[derive(Clone, Copy)]
enum Link {
    DChannel { sent: bool },
    Sip(Flow),
}

struct Captured {
    since_epoch: Duration,
    link: Link,
    conceal: bool,
    frame: Vec<u8>,
}

/// Takes frames to the thread. The trace ends only when every copy of this is gone.
#[derive(Clone)]
pub struct Queue {
    frames: SyncSender<Captured>,
    lost: Arc<Counter>,
}

impl Queue {
    /// With `conceal`, keyed digits are blanked, since they may be a PIN.
    pub fn capture(&self, sent: bool, conceal: bool, frame: &[u8]) {
        self.push(Link::DChannel { sent }, conceal, frame.to_vec());
    }

    pub fn capture_sip(&self, flow: Flow, conceal: bool, message: Vec<u8>) {
        self.push(Link::Sip(flow), conceal, message);
    }

    fn push(&self, link: Link, conceal: bool, frame: Vec<u8>) {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let captured = Captured { since_epoch, link, conceal, frame };
        self.lost.add(self.frames.try_send(captured).is_err().into());
    }
}

pub struct Tracer {
    pub path: PathBuf,
    pub queue: Queue,
    /// Gives the number of frames that it has written.
    thread: JoinHandle<Result<u64>>,
}

impl Tracer {
    /// Creates the file, which must be new. This blocks.
    pub fn create(path: &Path, protocol: Protocol) -> Result<Self> {
        let file = File::options().write(true).create_new(true).mode(0o600).open(path);
        let file = file.with_context(|| format!("the gateway cannot create {}", path.display()))?;
        let (frames, queue) = mpsc::sync_channel(match protocol {
            Protocol::Lapd(_) => MAX_WAITING_FRAMES,
            Protocol::Sip => MAX_WAITING_MESSAGES,
        });
        let thread = std::thread::Builder::new().name("trace".to_owned()).spawn(move || {
            write(&file, protocol, queue)
                .inspect_err(|error| tracing::warn!("a trace has ended: {error:#}"))
        })?;
        Ok(Self { path: path.to_owned(), queue: Queue { frames, lost: Arc::default() }, thread })
    }

    pub fn is_running(&self) -> bool {
        !self.thread.is_finished()
    }

    /// Waits for the file to be complete, and says what it holds.
    pub fn finish(self) -> Result<String> {
        drop(self.queue.frames);
        let name = self.path.display();
        let written =
            self.thread.join().unwrap_or_else(|_| Err(anyhow!("its thread has panicked")));
        let written = written.with_context(|| format!("the trace in {name} ended early"))?;
        Ok(match self.queue.lost.get() {
            0 => format!("{name} holds {written} frames."),
            lost => {
                format!("{name} holds {written} frames; the disk was too slow for {lost} more.")
            }
        })
    }
}

fn write(file: &File, protocol: Protocol, queue: Receiver<Captured>) -> Result<u64> {
    let (mut frames, mut messages) = match protocol {
        Protocol::Lapd(side) => (Some(Pcap::on_side(file, side)?), None),
        Protocol::Sip => (None, Some(SipPcap::new(file)?)),
    };
    let mut written = 0;
    for Captured { since_epoch, link, conceal, frame } in queue {
        ensure!(file.metadata()?.len() < MAX_OCTETS, "it has reached {} GiB", MAX_OCTETS >> 30);
        match (link, &mut frames, &mut messages) {
            (Link::DChannel { sent }, Some(pcap), _) => {
                let frame = if conceal { trace::conceal_keys(&frame) } else { frame[..].into() };
                pcap.write(since_epoch, sent, &frame)?;
            }
            (Link::Sip(flow), _, Some(pcap)) => pcap.write(since_epoch, flow, &frame, conceal)?,
            _ => unreachable!("a line has one kind of signalling"),
        }
        written += 1;
    }
    Ok(written)
}

//! An ordinary thread that does what the real-time thread must not: it opens the line through the
//! daemon, follows its alarms, and opens it again whenever it is lost.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rtrb::{Consumer, Producer};

use super::e1d::daemon::Daemon;
use crate::line::Alarm;

const RETRY: Duration = Duration::from_millis(500);

/// What the supervisor tells the real-time thread.
pub enum Update {
    Stream(UnixStream),
    Alarm(Option<Alarm>),
}

pub struct Supervisor {
    pub name: String,
    /// The daemon's socket, the interface and the line.
    pub place: (PathBuf, u8, u8),
    pub read_size: u16,
    pub waker: (Registry, Token),
    pub updates: Producer<Update>,
    /// Streams that have ended or been replaced.
    pub spent: Consumer<UnixStream>,
}

impl Supervisor {
    /// Returns when the line has been dropped.
    pub fn run(mut self) {
        let mut last_failure = String::new();
        while !self.updates.is_abandoned() {
            if let Err(error) = self.serve() {
                let failure = format!("{error:#}");
                if failure != last_failure {
                    tracing::warn!(line = self.name, "{failure}; trying again until it works");
                }
                last_failure = failure;
                _ = self.updates.push(Update::Alarm(Some(Alarm::NoDaemon)));
                std::thread::sleep(RETRY);
            }
        }
    }

    fn serve(&mut self) -> Result<()> {
        while self.spent.pop().is_ok() {}
        let (path, interface, line) = &self.place;
        let mut daemon = Daemon::connect(path, *interface, *line)?;
        let stream = daemon.open(self.read_size)?;
        stream.set_nonblocking(true)?;
        let (registry, token) = &self.waker;
        registry.register(&mut SourceFd(&stream.as_raw_fd()), *token, Interest::READABLE)?;
        ensure!(self.updates.push(Update::Stream(stream)).is_ok(), "its audio thread has stalled");
        let mut told = Some(Alarm::NoDaemon);
        while !self.updates.is_abandoned() {
            if told != daemon.alarm() && self.updates.push(Update::Alarm(daemon.alarm())).is_ok() {
                told = daemon.alarm();
            }
            daemon.receive()?;
            ensure!(self.spent.is_empty(), "osmo-e1d has closed the line");
        }
        Ok(())
    }
}

//! An ordinary thread that does what the real-time thread must not: it opens a line through a
//! daemon or a driver, follows its alarms, and opens it again whenever it is lost.

use std::os::fd::RawFd;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rtrb::{Consumer, Producer, RingBuffer};

use super::Alarm;

const RETRY: Duration = Duration::from_millis(500);

/// What the supervisor tells the real-time thread.
enum Update<T> {
    Opened(T),
    Alarm(Option<Alarm>),
    Lost,
}

/// The real-time thread's end. `T` is the open line.
pub struct Supervised<T> {
    pub open: Option<T>,
    pub alarm: Option<Alarm>,
    /// The alarm of a line that cannot be opened.
    absent: Alarm,
    updates: Consumer<Update<T>>,
    spent: Producer<T>,
}

impl<T: Send + 'static> Supervised<T> {
    /// Calls `serve` on a new thread, and again whenever it fails, until this is dropped.
    pub fn start(
        name: &str,
        absent: Alarm,
        (registry, token): (&Registry, Token),
        serve: impl FnMut(&mut Supervisor<T>) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let ((to_line, updates), (spent, from_line)) = (RingBuffer::new(16), RingBuffer::new(16));
        let waker = (registry.try_clone()?, token);
        let (name, last_failure) = (name.into(), String::new());
        let supervisor =
            Supervisor { name, waker, last_failure, updates: to_line, spent: from_line };
        let thread = std::thread::Builder::new().name("line".to_owned());
        thread.spawn(|| supervisor.run(serve)).context("cannot start a thread")?;
        Ok(Self { open: None, alarm: Some(absent), absent, updates, spent })
    }

    /// Takes the supervisor's updates, and tells whether the line has just been opened.
    pub fn update(&mut self) -> bool {
        let mut is_new = false;
        while let Ok(update) = self.updates.pop() {
            match update {
                Update::Alarm(alarm) => self.alarm = alarm,
                Update::Lost => {
                    self.alarm = Some(self.absent);
                    self.retire();
                }
                Update::Opened(line) => {
                    self.retire();
                    (self.open, is_new) = (Some(line), true);
                }
            }
        }
        is_new
    }

    /// Gives the line back to the supervisor, which closes it and opens it again.
    pub fn retire(&mut self) {
        if let Some(line) = self.open.take() {
            _ = self.spent.push(line);
        }
    }
}

/// The ordinary thread's end.
pub struct Supervisor<T> {
    name: String,
    waker: (Registry, Token),
    /// What was last logged. It is not logged again until the line has worked.
    last_failure: String,
    updates: Producer<Update<T>>,
    spent: Consumer<T>,
}

impl<T> Supervisor<T> {
    fn run(mut self, mut serve: impl FnMut(&mut Self) -> Result<()>) {
        while !self.updates.is_abandoned() {
            while self.spent.pop().is_ok() {}
            if let Err(error) = serve(&mut self) {
                let failure = format!("{error:#}");
                if failure != self.last_failure {
                    tracing::warn!(line = self.name, "{failure}; trying again until it works");
                }
                self.last_failure = failure;
                _ = self.updates.push(Update::Lost);
                std::thread::sleep(RETRY);
            }
        }
    }

    /// Hands over an open line, whose `descriptors` are to wake the real-time thread. Then passes
    /// on each change in `next_alarm`, which waits a moment, until the line is lost or dropped.
    pub fn supervise(
        &mut self,
        line: T,
        descriptors: &[RawFd],
        mut next_alarm: impl FnMut() -> Result<Option<Alarm>>,
    ) -> Result<()> {
        let (registry, token) = &self.waker;
        for descriptor in descriptors {
            registry.register(&mut SourceFd(descriptor), *token, Interest::READABLE)?;
        }
        ensure!(self.updates.push(Update::Opened(line)).is_ok(), "its audio thread has stalled");
        let mut told = None;
        while !self.updates.is_abandoned() {
            let alarm = next_alarm()?;
            ensure!(self.spent.is_empty(), "the line has been closed from its other end");
            self.last_failure.clear();
            if told != Some(alarm) && self.updates.push(Update::Alarm(alarm)).is_ok() {
                told = Some(alarm);
            }
        }
        Ok(())
    }
}

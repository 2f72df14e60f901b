//! Ways to reach an ISDN line. Once open, a [`Line`] lives on a real-time thread, where it does
//! not allocate, free, lock or log.

mod alarm;
mod bundle;
pub mod cesopsn;
mod e1d;
mod pace;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use anyhow::{Context, Result};
use mio::{Registry, Token};

pub use self::alarm::Alarm;
use self::alarm::Watch;
use self::bundle::Bundle;
use self::cesopsn::Cesopsn;
use self::e1d::E1d;
use crate::config::line as config;
use crate::media::Blocks;

/// What a line serves. It is told of blocks in the line's own time.
pub trait Host {
    /// Takes a block from each channel, or `None` if they were lost.
    fn listen(&mut self, blocks: Option<&Blocks>);
    /// Writes the next block of each channel that is not idle.
    fn speak(&mut self, blocks: &mut Blocks);
    /// Takes a frame from the D channel, without flags and FCS.
    fn frame(&mut self, frame: &[u8]);
    /// The line has come up (`None`), has gone down, or is down for another reason now.
    fn alarm(&mut self, alarm: Option<Alarm>);
}

/// A count that any thread may read or write without a lock.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    pub fn add(&self, more: u64) {
        // Most counts are of faults, and adding nothing would still cost an atomic write.
        if more > 0 {
            self.0.fetch_add(more, Ordering::Relaxed);
        }
    }

    pub fn raise_to(&self, value: u64) {
        self.0.fetch_max(value, Ordering::Relaxed);
    }
}

/// A line's counts since the start.
#[derive(Debug, Default)]
pub struct Counters {
    /// Good packets from the peer.
    pub packets: Counter,
    pub lost: Counter,
    /// Packets that came twice, or after their turn.
    pub late: Counter,
    /// Datagrams from another address than the peer's.
    pub foreign: Counter,
    /// Datagrams from the peer that do not fit the configuration.
    pub malformed: Counter,
    /// Frames in timeslot 16 that were damaged.
    pub hdlc_errors: Counter,
    /// Packets and frames that could not be sent.
    pub unsent: Counter,
}

enum Transport {
    Cesopsn(Cesopsn),
    E1d(E1d),
}

pub struct Line {
    transport: Transport,
    bundle: Bundle,
    watch: Watch,
    counters: Arc<Counters>,
}

impl Line {
    /// Opens a line, whose sockets will wake `registry` with `token`.
    pub fn open(config: &config::Line, registry: &Registry, token: Token) -> Result<Self> {
        let (now, counters) = (Instant::now(), Arc::<Counters>::default());
        let (transport, timeslots) = match config.transport {
            config::Transport::Cesopsn => {
                let opened = Cesopsn::open(config, registry, token, counters.clone(), now);
                (opened.map(Transport::Cesopsn), config.timeslots())
            }
            config::Transport::OsmoE1d => {
                let opened = E1d::open(config, registry, token, counters.clone(), now);
                (opened.map(Transport::E1d), (1..=31).collect())
            }
        };
        Ok(Self {
            transport: transport.with_context(|| format!("line \"{}\"", config.name))?,
            bundle: Bundle::new(timeslots, config.d_bind.is_none()),
            watch: Watch::new(now),
            counters,
        })
    }

    pub fn counters(&self) -> Arc<Counters> {
        self.counters.clone()
    }

    /// Reads what has come, and answers it. `buffer` is room for one datagram.
    pub fn read(
        &mut self,
        now: Instant,
        registry: &Registry,
        buffer: &mut [u8],
        host: &mut impl Host,
    ) {
        match &mut self.transport {
            Transport::Cesopsn(line) => line.read(now, registry, buffer, &mut self.bundle, host),
            Transport::E1d(line) => line.read(now, &mut self.bundle, host),
        }
    }

    /// Runs free if nothing has come, and follows the alarms. Tells when it is due again.
    pub fn tick(&mut self, now: Instant, host: &mut impl Host) -> Instant {
        let (due, fault) = match &mut self.transport {
            Transport::Cesopsn(line) => (line.tick(now, &mut self.bundle, host), line.fault()),
            Transport::E1d(line) => (line.tick(now, &mut self.bundle, host), line.fault()),
        };
        self.watch.observe(now, fault, |alarm| host.alarm(alarm));
        self.counters.hdlc_errors.set(self.bundle.hdlc_errors());
        due
    }

    /// Sends a frame on the D channel.
    pub fn send_frame(&mut self, frame: &[u8]) {
        let is_sent = match &self.transport {
            Transport::Cesopsn(line) if line.has_d_beside() => line.send_beside(frame),
            _ => self.bundle.send_frame(frame),
        };
        self.counters.unsent.add((!is_sent).into());
    }
}

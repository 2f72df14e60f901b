//! Ways to reach telephones. Once open, an ISDN line lives on a real-time thread, where it does
//! not allocate, free, lock or log.

mod alarm;
mod bundle;
pub mod cesopsn;
mod dahdi;
mod e1d;
mod free_run;
pub mod sip;
mod supervisor;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use mio::{Registry, Token};

use self::alarm::AlarmFilter;
use self::cesopsn::Cesopsn;
use self::dahdi::Dahdi;
use self::e1d::E1d;
use crate::config::isdn as config;
use crate::ports::line::{self as port, Alarm, Counters, Host};

enum Transport {
    Cesopsn(Cesopsn),
    E1d(E1d),
    Dahdi(Dahdi),
}

/// Opens a line for a real-time thread. Its sockets will wake `registry` with `token`.
pub fn open(
    line: &crate::config::line::Line,
    registry: &Registry,
    token: Token,
) -> Result<Box<dyn port::Line>> {
    Ok(match line.isdn() {
        Some(config) => Box::new(Line::open(config, registry, token)?),
        None => Box::new(sip::NoTimeslots),
    })
}

struct Line {
    transport: Transport,
    alarm_filter: AlarmFilter,
    counters: Arc<Counters>,
}

impl Line {
    fn open(config: &config::Line, registry: &Registry, token: Token) -> Result<Self> {
        let (now, counters) = (Instant::now(), Arc::<Counters>::default());
        let shared = counters.clone();
        let transport = match config.transport {
            config::Transport::Cesopsn => {
                Cesopsn::open(config, registry, token, shared, now).map(Transport::Cesopsn)
            }
            config::Transport::OsmoE1d => {
                E1d::open(config, registry, token, shared, now).map(Transport::E1d)
            }
            config::Transport::Dahdi => {
                Dahdi::open(config, registry, token, shared, now).map(Transport::Dahdi)
            }
        };
        Ok(Self {
            transport: transport.with_context(|| format!("line \"{}\"", config.name))?,
            alarm_filter: AlarmFilter::new(now),
            counters,
        })
    }
}

impl port::Line for Line {
    fn counters(&self) -> Arc<Counters> {
        self.counters.clone()
    }

    fn read(&mut self, now: Instant, registry: &Registry, buffer: &mut [u8], host: &mut dyn Host) {
        match &mut self.transport {
            Transport::Cesopsn(line) => line.read(now, registry, buffer, host),
            Transport::E1d(line) => line.read(now, host),
            Transport::Dahdi(line) => line.read(now, host),
        }
    }

    fn discard_stale(&mut self) {
        match &mut self.transport {
            Transport::Cesopsn(line) => line.discard_stale(),
            Transport::E1d(line) => line.discard_stale(),
            Transport::Dahdi(line) => line.discard_stale(),
        }
    }

    fn tick(&mut self, now: Instant, host: &mut dyn Host) -> Instant {
        let (due, fault) = match &mut self.transport {
            Transport::Cesopsn(line) => (line.tick(now, host), line.fault()),
            Transport::E1d(line) => (line.tick(now, host), line.fault()),
            Transport::Dahdi(line) => (line.tick(now, host), line.fault()),
        };
        self.alarm_filter.observe(now, fault, |alarm| host.alarm(alarm));
        due
    }

    fn send_frame(&mut self, frame: &[u8]) {
        let is_sent = match &mut self.transport {
            Transport::Cesopsn(line) => line.send_frame(frame),
            Transport::E1d(line) => line.send_frame(frame),
            Transport::Dahdi(line) => line.send_frame(frame),
        };
        self.counters.unsent.add((!is_sent).into());
    }
}

//! Ways to reach telephones. Once open, an ISDN line lives on a real-time thread, where it does
//! not allocate, free, lock or log.

mod alarm;
mod bundle;
pub mod cesopsn;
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
use self::bundle::Bundle;
use self::cesopsn::Cesopsn;
use self::e1d::E1d;
use crate::config::isdn as config;
use crate::ports::line::{self as port, Alarm, Counters, Host};

enum Transport {
    Cesopsn(Cesopsn),
    E1d(E1d),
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
    bundle: Bundle,
    alarm_filter: AlarmFilter,
    counters: Arc<Counters>,
}

impl Line {
    fn open(config: &config::Line, registry: &Registry, token: Token) -> Result<Self> {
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
            Transport::Cesopsn(line) => line.read(now, registry, buffer, &mut self.bundle, host),
            Transport::E1d(line) => line.read(now, &mut self.bundle, host),
        }
    }

    fn discard_stale(&mut self) {
        match &mut self.transport {
            Transport::Cesopsn(line) => line.discard_stale(),
            Transport::E1d(line) => line.discard_stale(),
        }
    }

    fn tick(&mut self, now: Instant, host: &mut dyn Host) -> Instant {
        let (due, fault) = match &mut self.transport {
            Transport::Cesopsn(line) => (line.tick(now, &mut self.bundle, host), line.fault()),
            Transport::E1d(line) => (line.tick(now, &mut self.bundle, host), line.fault()),
        };
        self.alarm_filter.observe(now, fault, |alarm| host.alarm(alarm));
        self.counters.hdlc_errors.set(self.bundle.hdlc_errors());
        due
    }

    fn send_frame(&mut self, frame: &[u8]) {
        let is_sent = match &self.transport {
            Transport::Cesopsn(line) if line.has_d_beside() => line.send_beside(frame),
            _ => self.bundle.send_frame(frame),
        };
        self.counters.unsent.add((!is_sent).into());
    }
}

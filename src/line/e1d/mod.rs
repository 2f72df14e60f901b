//! An E1 through osmo-e1d, the daemon of the icE1usb adapter.
//!
//! The whole line is one raw stream. HDLC is ours, because the daemon's loses the longest frames.

pub mod daemon;

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use mio::{Registry, Token};
use rtrb::{Consumer, Producer, RingBuffer};

use super::bundle::{Bundle, Received};
use super::free_run::FreeRunClock;
use super::supervisor::{Supervisor, Update};
use super::{Alarm, Counters, Host};
use crate::config::isdn as config;

/// Octets in a frame of the stream.
const WIDTH: usize = 31;

/// How far we write ahead of the daemon, which sends all ones when it finds nothing.
const LEAD_MS: u8 = 20;

pub struct E1d {
    stream: Option<UnixStream>,
    updates: Consumer<Update>,
    spent: Producer<UnixStream>,
    alarm: Option<Alarm>,
    free_run: FreeRunClock,
    /// The lead, in packets.
    lead: usize,
    incoming: Box<[u8]>,
    filled: usize,
    outgoing: Box<[u8]>,
    counters: Arc<Counters>,
}

impl E1d {
    /// Succeeds without the daemon too, which may start after us.
    pub fn open(
        config: &config::Line,
        registry: &Registry,
        token: Token,
        counters: Arc<Counters>,
        now: Instant,
    ) -> Result<Self> {
        let packet = usize::from(config.packet_ms) * dsp::SAMPLES_PER_MS * WIDTH;
        let ((to_line, updates), (spent, from_line)) = (RingBuffer::new(16), RingBuffer::new(16));
        let supervisor = Supervisor {
            name: config.name.clone(),
            place: config.e1d(),
            read_size: packet as u16,
            waker: (registry.try_clone()?, token),
            updates: to_line,
            spent: from_line,
        };
        let thread = std::thread::Builder::new().name("osmo-e1d".to_owned());
        thread.spawn(|| supervisor.run()).context("cannot start a thread")?;
        Ok(Self {
            stream: None,
            updates,
            spent,
            alarm: Some(Alarm::NoDaemon),
            free_run: FreeRunClock::new(config.packet_ms, now),
            lead: LEAD_MS.div_ceil(config.packet_ms).into(),
            incoming: vec![0; packet].into(),
            filled: 0,
            outgoing: vec![0; packet].into(),
            counters,
        })
    }

    pub fn fault(&self) -> Option<Alarm> {
        self.alarm.or(self.free_run.is_free().then_some(Alarm::LossOfSignal))
    }

    pub fn read(&mut self, now: Instant, bundle: &mut Bundle, host: &mut dyn Host) {
        let mut packets = 0;
        while let Some(mut stream) = self.stream.as_ref() {
            match stream.read(&mut self.incoming[self.filled..]) {
                Ok(len @ 1..) => self.filled = (self.filled + len) % self.incoming.len(),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Ok(0) | Err(_) => return self.retire(),
            }
            if self.filled == 0 {
                self.counters.packets.add(1);
                self.free_run.follow(now);
                let (frames, received) = (self.frames(), Received::Frames(&self.incoming));
                bundle.carry(frames, received, Some(&mut self.outgoing), host);
                // Beyond the lead the daemon has run dry. Writing it all would be delay for ever.
                packets += 1;
                if packets <= self.lead + 1 { self.write() } else { self.counters.unsent.add(1) }
            }
        }
    }

    pub fn discard_stale(&mut self) {
        while let Some(mut stream) = self.stream.as_ref()
            && let Ok(len @ 1..) = stream.read(&mut self.incoming[self.filled..])
        {
            self.filled = (self.filled + len) % self.incoming.len();
        }
        // The daemon has run dry meanwhile.
        self.write_lead();
    }

    pub fn tick(&mut self, now: Instant, bundle: &mut Bundle, host: &mut dyn Host) -> Instant {
        while let Ok(update) = self.updates.pop() {
            match update {
                Update::Alarm(alarm) => {
                    self.alarm = alarm;
                    if alarm == Some(Alarm::NoDaemon) {
                        self.retire();
                    }
                }
                Update::Stream(stream) => {
                    self.retire();
                    (self.stream, self.filled) = (Some(stream), 0);
                    self.write_lead();
                    self.read(now, bundle, host);
                }
            }
        }
        while self.free_run.poll(now) {
            bundle.carry(self.frames(), Received::Lost, Some(&mut self.outgoing), host);
        }
        self.free_run.due()
    }

    fn frames(&self) -> usize {
        self.incoming.len() / WIDTH
    }

    fn write_lead(&mut self) {
        self.outgoing.fill(dsp::g711::IDLE);
        (0..self.lead).for_each(|_| self.write());
    }

    fn write(&mut self) {
        let Some(mut stream) = self.stream.as_ref() else { return };
        match stream.write(&self.outgoing) {
            Ok(len) if len == self.outgoing.len() => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.counters.unsent.add(1),
            // After half a packet every timeslot would be out of place.
            _ => self.retire(),
        }
    }

    /// Gives the stream back to the supervisor, which closes it and opens another.
    fn retire(&mut self) {
        if let Some(stream) = self.stream.take() {
            _ = self.spent.push(stream);
        }
    }
}

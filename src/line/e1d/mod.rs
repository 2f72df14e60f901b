//! An E1 through osmo-e1d, the daemon of the icE1usb adapter.
//!
//! The whole line is one raw stream. HDLC is ours, because the daemon's loses the longest frames.

mod daemon;
mod transmitter;

use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use mio::{Registry, Token};

use self::daemon::Daemon;
use self::transmitter::Transmitter;
use super::bundle::{Bundle, Received};
use super::free_run::FreeRunClock;
use super::supervisor::{Supervised, Supervisor};
use super::{Alarm, Counters, Host};
use crate::config::isdn as config;

/// Octets in a frame of the stream.
const WIDTH: usize = 31;

pub struct E1d {
    stream: Supervised<UnixStream>,
    free_run: FreeRunClock,
    bundle: Bundle,
    incoming: Box<[u8]>,
    filled: usize,
    outgoing: Box<[u8]>,
    transmitter: Transmitter,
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
        let (frames, (path, interface, line)) = (config.packet_frames(), config.e1d());
        let serve = move |supervisor: &mut Supervisor<UnixStream>| {
            let mut daemon = Daemon::connect(&path, interface, line)?;
            let stream = daemon.open((frames * WIDTH) as u16)?;
            stream.set_nonblocking(true)?;
            transmitter::limit_to_lead(&stream, frames)?;
            let descriptor = stream.as_raw_fd();
            supervisor.supervise(stream, &[descriptor], || daemon.receive().map(|_| daemon.alarm()))
        };
        Ok(Self {
            stream: Supervised::start(&config.name, Alarm::NoDaemon, (registry, token), serve)?,
            free_run: FreeRunClock::new(frames, now),
            bundle: Bundle::new((1..=31).collect(), true),
            incoming: vec![0; frames * WIDTH].into(),
            filled: 0,
            outgoing: vec![0; frames * WIDTH].into(),
            transmitter: Transmitter::new(frames),
            counters,
        })
    }

    pub fn fault(&self) -> Option<Alarm> {
        self.stream.alarm.or(self.free_run.is_free().then_some(Alarm::LossOfSignal))
    }

    pub fn read(&mut self, now: Instant, host: &mut dyn Host) {
        let mut has_read = false;
        while self.read_packet() {
            self.counters.packets.add(1);
            self.free_run.follow(now);
            let (frames, received) = (self.frames(), Received::Frames(&self.incoming));
            self.bundle.carry(frames, received, Some(&mut self.outgoing), host);
            self.counters.unsent.add((!self.transmitter.push(&self.outgoing)).into());
            has_read = true;
        }
        if has_read {
            self.flush();
        }
    }

    pub fn discard_stale(&mut self) {
        while self.read_packet() {}
        self.flush();
    }

    pub fn tick(&mut self, now: Instant, host: &mut dyn Host) -> Instant {
        if self.stream.update() {
            self.filled = 0;
            self.flush();
            self.read(now, host);
        }
        while self.free_run.poll(now) {
            self.bundle.carry(self.frames(), Received::Lost, Some(&mut self.outgoing), host);
            self.transmitter.push(&self.outgoing);
            self.flush();
        }
        self.counters.hdlc_errors.set(self.bundle.hdlc_errors());
        self.free_run.due()
    }

    pub fn send_frame(&mut self, frame: &[u8]) -> bool {
        self.stream.open.is_some() && self.transmitter.d_channel.push(frame)
    }

    fn frames(&self) -> usize {
        self.incoming.len() / WIDTH
    }

    /// Tells whether `incoming` holds a new, whole packet.
    fn read_packet(&mut self) -> bool {
        while let Some(mut stream) = self.stream.open.as_ref() {
            match stream.read(&mut self.incoming[self.filled..]) {
                Ok(len @ 1..) => {
                    self.filled = (self.filled + len) % self.incoming.len();
                    if self.filled == 0 {
                        return true;
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => self.stream.retire(),
            }
        }
        false
    }

    fn flush(&mut self) {
        if self.stream.open.as_ref().is_some_and(|stream| self.transmitter.flush(stream).is_err()) {
            self.stream.retire();
        }
    }
}

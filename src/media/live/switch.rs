//! A [`Switch`] on a real-time thread of its own, so that its work never delays a line.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use mio::net::UdpSocket;
use rtrb::{Consumer, Producer, RingBuffer};

use super::Ports;
use super::thread::{PRIORITY, make_real_time};
use super::worker::{MAX_ARREARS, STALL, without_heap};
use crate::io::udp;
use crate::media::switch::{Headsets, Routes, STEP, Switch};

/// The most changes of the routes in one step.
const CHANGES: usize = 4;

/// A session's socket. The control side opens it, and drops the last reference.
pub type Socket = Arc<UdpSocket>;

/// The control side's handle. Dropping it ends the thread.
pub struct LiveSwitch {
    switches: Producer<Switch<Socket>>,
    retired: Consumer<Switch<Socket>>,
    routes: Routes,
    has_speech: Arc<AtomicBool>,
}

impl LiveSwitch {
    /// When to try [`Self::update`] again.
    pub const RETRY: Duration = Duration::from_millis(5);

    pub fn start(headsets: impl Headsets + Send + 'static) -> io::Result<Self> {
        let ((switches, new), (old, retired)) =
            (RingBuffer::new(CHANGES), RingBuffer::new(2 * CHANGES));
        let has_speech = Arc::<AtomicBool>::default();
        let worker = Worker {
            switch: Switch::default(),
            headsets,
            new,
            old,
            has_speech: has_speech.clone(),
        };
        let thread =
            std::thread::Builder::new().name("core audio".to_owned()).spawn(|| worker.run())?;
        // The lines go first. If the system refuses, their threads have been warned of.
        make_real_time(&thread, PRIORITY - 1);
        Ok(Self { switches, retired, routes: Routes::default(), has_speech })
    }

    /// Opens a session's socket, on loopback.
    pub fn bind() -> io::Result<(SocketAddr, Socket)> {
        let socket = Ports::LOOPBACK.bind(&mut 0)?.rtp;
        Ok((socket.local_addr()?, Arc::new(socket)))
    }

    /// Changes the routes from the next step on. Tells `false` if it must be tried again, because
    /// the thread has yet to take earlier changes. It also closes the sockets of ended sessions.
    pub fn update(
        &mut self,
        routes: impl FnOnce() -> Routes,
        socket: impl Fn(SocketAddr) -> Option<Socket>,
    ) -> bool {
        while self.retired.pop().is_ok() {}
        if self.switches.is_full() {
            return false;
        }
        let routes = routes();
        if routes != self.routes {
            let known = std::mem::replace(&mut self.routes, routes.clone()).session_ids();
            _ = self.switches.push(Switch::new(routes, &known, socket));
        }
        true
    }

    /// Whether the gateway has sent speech since this was last asked.
    pub fn has_had_speech(&self) -> bool {
        self.has_speech.swap(false, Relaxed)
    }

    pub fn is_running(&self) -> bool {
        !self.switches.is_abandoned()
    }
}

struct Worker<H> {
    switch: Switch<Socket>,
    headsets: H,
    new: Consumer<Switch<Socket>>,
    old: Producer<Switch<Socket>>,
    has_speech: Arc<AtomicBool>,
}

impl<H: Headsets> Worker<H> {
    fn run(mut self) {
        let (mut due, mut last) = (Instant::now(), Instant::now());
        while !self.new.is_abandoned() {
            let now = Instant::now();
            let previous = std::mem::replace(&mut last, now);
            without_heap(|| self.step(previous));
            due = if now > due + MAX_ARREARS { now } else { due } + STEP;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    }

    /// `previous` is when the step before began.
    fn step(&mut self, previous: Instant) {
        while !self.old.is_full()
            && let Ok(next) = self.new.pop()
        {
            _ = self.old.push(self.switch.replace(next));
        }
        let mut buffer = [0; 2048];
        for rtp in self.switch.endpoints() {
            for count in 1..=udp::MAX_STALE {
                let Ok((len, from)) = rtp.socket.recv_from(&mut buffer) else { break };
                let is_stale = previous.elapsed() > STALL;
                rtp.receive(from, &buffer[..len], !is_stale, drop);
                if count >= udp::BATCH && !is_stale {
                    break;
                }
            }
        }
        // A packet that cannot be sent now is of no use later.
        if self.switch.step(&mut self.headsets, |socket, to, packet| _ = socket.send_to(packet, to))
        {
            self.has_speech.store(true, Relaxed);
        }
    }
}

//! The audio path in real time: threads that own every socket, and the handle to them.

mod ports;
mod stats;
mod switch;
mod thread;
mod worker;

use std::io;
use std::iter::once;
use std::net::SocketAddr;
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use mio::net::UdpSocket;
use mio::{Poll, Token};
use tokio::time::Instant;

pub use self::ports::{Ports, allow_descriptors};
pub use self::stats::Stats;
pub use self::switch::{LiveSwitch, Socket};
pub use self::thread::make_real_time;
use self::thread::{PRIORITY, Thread};
use self::worker::{Frame, Notice, Request};
use super::engine::{Order, leg_socket, stream_socket};
use super::registry::{Driver, LineAssignment, Registry, Sockets};
use super::{LegEvent, LegId, StreamEvent, StreamId};
use crate::config;
use crate::config::tones::Recordings;
use crate::ports::line::{Alarm, Line};

/// Four busy E1 lines take a thread about a fifth of each block's time, which leaves room for a
/// slower host.
const CHANNELS_A_THREAD: usize = 120;

/// How often the handle checks that the threads still run.
const CHECK: Duration = Duration::from_millis(500);

/// Opens a line, whose sockets will wake the registry with the token.
pub type OpenLine = fn(&config::line::Line, &mio::Registry, Token) -> Result<Box<dyn Line>>;

#[derive(Debug)]
pub enum Event {
    Leg(LegId, LegEvent),
    /// The stream may have been closed since.
    Stream(StreamId, StreamEvent),
    /// A frame from the D channel of the line with this place in the configuration.
    Frame {
        line: usize,
        frame: Vec<u8>,
    },
    LineUp {
        line: usize,
    },
    /// The line has been faulty for 2.5 s. This comes again if the reason changes.
    LineDown {
        line: usize,
        alarm: Alarm,
    },
    /// The [backlog](Live::backlog) of orders is gone.
    CaughtUp,
    /// A thread has ended or hangs, so its lines are dead for good.
    Stopped(anyhow::Error),
}

/// The control side's handle. Dropping it ends the threads and closes every socket.
pub struct Live {
    registry: Registry<UdpSocket>,
    threads: Vec<Thread>,
    /// The thread that was polled last. They are polled in turn.
    turn: usize,
    wakeup: tokio::net::UnixDatagram,
    next_check: Instant,
    /// There has been a backlog since the last [`Event::CaughtUp`].
    was_behind: bool,
    /// Each pool of ports, and the last that was used. A core's pool has the core's number.
    ports: Vec<(Ports, u16)>,
    stats: Arc<Stats>,
}

impl Live {
    /// Opens the lines and starts the threads, at most one a core. Call it within a tokio runtime.
    pub fn start(lines: &[config::line::Line], open: OpenLine, ports: Vec<Ports>) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self::with_threads(
            lines,
            open,
            ports,
            channels(lines).div_ceil(CHANNELS_A_THREAD).min(cores),
        )
    }

    pub(super) fn with_threads(
        lines: &[config::line::Line],
        open: OpenLine,
        ports: Vec<Ports>,
        threads: usize,
    ) -> Result<Self> {
        let assignment = LineAssignment::new(lines.len(), threads);
        let polls = (0..assignment.engines).map(|_| Ok((Poll::new()?, Vec::new())));
        let mut polls: Vec<_> = polls.collect::<io::Result<_>>().context("cannot watch sockets")?;
        let mut stats = Stats::default();
        for (index, config) in lines.iter().enumerate() {
            let (poll, own) = &mut polls[assignment.engine_of(index)];
            let line = open(config, poll.registry(), Token(own.len()))?;
            stats.lines.push(line.counters());
            own.push((index, line));
        }
        // A wrong address is better found now than by the first call.
        ports.iter().try_for_each(|ports| ports.bind(&mut 0).map(drop))?;

        let (wakeup_sender, wakeup) = UnixDatagram::pair()?;
        wakeup_sender.set_nonblocking(true).and(wakeup.set_nonblocking(true))?;
        let (stats, capacity) = (Arc::new(stats), 1024 + 8 * channels(lines) / assignment.engines);
        let spawn = |(poll, own)| Thread::spawn(poll, own, capacity, &wakeup_sender, stats.clone());
        let threads = polls.into_iter().map(spawn).collect::<io::Result<Vec<_>>>();
        let threads = threads.context("cannot start an audio thread")?;
        if !threads.iter().all(Thread::make_real_time) {
            tracing::warn!(
                "real-time priority was refused, so a busy host may cause gaps in speech; \
                 allow it with LimitRTPRIO={PRIORITY}"
            );
        }
        Ok(Self {
            registry: Registry::new(assignment),
            threads,
            turn: 0,
            wakeup: tokio::net::UnixDatagram::from_std(wakeup)?,
            next_check: Instant::now() + CHECK,
            was_behind: false,
            ports: ports.into_iter().map(|ports| (ports, 0)).collect(),
            stats,
        })
    }

    /// Sends a frame, without flags and FCS, on a line's D channel.
    pub fn send_frame(&mut self, line: usize, frame: &[u8]) {
        let assignment = self.registry.assignment;
        if let Some(frame) = Frame::new(frame).filter(|_| line < assignment.lines) {
            let thread = &mut self.threads[assignment.engine_of(line)];
            // The data link repeats a frame that is lost.
            let is_sent = thread.send_frame(assignment.place_of(line), frame);
            self.stats.dropped.add((!is_sent).into());
        }
    }

    /// Orders that wait for room in a thread's ring. Whoever adds to them must pause until there
    /// are none, since no order is ever dropped.
    pub fn backlog(&self) -> usize {
        self.threads.iter().map(Thread::backlog).sum()
    }

    /// Replaces the recordings that take the place of tones.
    pub fn set_recordings(&mut self, all: &Recordings) {
        (0..self.threads.len()).for_each(|at| self.order(at, Order::Recordings(all.clone())));
    }

    pub fn stats(&self) -> &Arc<Stats> {
        &self.stats
    }

    /// Has a thread do nothing for a while.
    #[cfg(test)]
    pub(super) fn stall(&mut self, thread: usize, time: Duration) {
        self.threads[thread].request(Request::Stall(time));
    }

    /// The next event. Cancelling this loses none.
    pub async fn next(&mut self) -> Event {
        // A flood of events must not starve the runtime's other tasks.
        tokio::task::coop::consume_budget().await;
        loop {
            self.threads.iter_mut().for_each(Thread::flush);
            if self.backlog() == 0 && std::mem::take(&mut self.was_behind) {
                return Event::CaughtUp;
            }
            if let Some(event) = self.check().or_else(|| self.poll_event()) {
                return event;
            }
            let wake_at = match self.backlog() {
                0 => self.next_check,
                _ => Instant::now() + Duration::from_millis(1),
            };
            _ = tokio::time::timeout_at(wake_at, self.wakeup.recv(&mut [0])).await;
        }
    }

    fn check(&mut self) -> Option<Event> {
        let now = Instant::now();
        if now < self.next_check {
            return None;
        }
        self.next_check = now + CHECK;
        let cause = self.threads.iter_mut().find_map(Thread::failure)?;
        Some(Event::Stopped(cause.context("an audio thread has stopped")))
    }

    fn poll_event(&mut self) -> Option<Event> {
        let Self { threads, turn, registry, .. } = self;
        (0..threads.len()).find_map(|_| {
            *turn = (*turn + 1) % threads.len();
            std::iter::from_fn(|| threads[*turn].next_notice()).find_map(|notice| match notice {
                Notice::Leg(leg, event) => registry.knows(leg).then_some(Event::Leg(leg, event)),
                Notice::Stream(stream, event) => Some(Event::Stream(stream, event)),
                Notice::Frame(line, f) => Some(Event::Frame { line, frame: f.octets().to_vec() }),
                Notice::Alarm(line, None) => Some(Event::LineUp { line }),
                Notice::Alarm(line, Some(alarm)) => Some(Event::LineDown { line, alarm }),
            })
        })
    }
}

impl Driver for Live {
    type Socket = UdpSocket;

    fn registry(&mut self) -> &mut Registry<UdpSocket> {
        &mut self.registry
    }

    fn bind(&mut self, _: usize, pool: usize) -> io::Result<(Sockets<UdpSocket>, SocketAddr)> {
        // This closes the sockets of streams that have ended.
        self.threads.iter_mut().for_each(Thread::flush);
        let (ports, last) = &mut self.ports[pool];
        let sockets = ports.bind(last)?;
        let address = sockets.rtp.local_addr()?;
        Ok((sockets, address))
    }

    fn order(&mut self, engine: usize, mut order: Order<UdpSocket>) {
        let thread = &mut self.threads[engine];
        let (number, endpoint) = match &mut order {
            Order::AddStream(slot, stream) => (stream_socket(*slot), Some(&mut stream.rtp)),
            Order::AddLeg(slot, leg) => (leg_socket(*slot), leg.rtp()),
            _ => (0, None),
        };
        let sockets =
            endpoint.into_iter().flat_map(|it| once(&mut it.socket).chain(&mut it.rtcp_socket));
        for (number, socket) in (number..).zip(sockets) {
            if let Err(error) = thread.watch(socket, Token(number)) {
                tracing::error!("a call will not receive speech: cannot watch a socket: {error}");
            }
        }
        thread.request(Request::Order(order));
        self.was_behind |= thread.backlog() > 0;
    }
}

fn channels(lines: &[config::line::Line]) -> usize {
    lines.iter().map(|line| line.channels().len()).sum()
}

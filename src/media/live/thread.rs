//! The control side's end of one real-time thread.

use std::collections::VecDeque;
use std::io;
use std::os::unix::net::UnixDatagram;
use std::os::unix::thread::JoinHandleExt;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use mio::net::UdpSocket;
use mio::{Interest, Poll, Token, Waker};
use rtrb::{Consumer, Producer, PushError, RingBuffer};
use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use super::Stats;
use super::worker::{Frame, Inbox, Notice, Outbox, Request, WAKER, Worker};
use crate::io::udp::discard_waiting;
use crate::media::engine::Retired;
use crate::ports::line::{Counter, Line};

/// Below the kernel's interrupt threads, which bring the packets.
pub const PRIORITY: u8 = 40;

/// A thread hangs if this many checks in a row find no new round. Counting checks and not seconds
/// tolerates a pause of the whole machine.
const MAX_IDLE_CHECKS: u8 = 6;

/// A thread that leaves this many requests waiting has failed, since none may be dropped. Cores
/// are paused long before that: see [`Live::backlog`](super::Live::backlog).
const MAX_BACKLOG: usize = 65_536;

/// Frames that can wait for each line: several times the largest window of the data link.
const FRAMES_A_LINE: usize = 64;

/// How long a thread gets to end when it is dropped.
const END_WAIT: Duration = Duration::from_secs(1);

pub struct Thread {
    requests: Producer<Request>,
    /// Requests that found the ring full.
    backlog: VecDeque<Request>,
    has_overflowed: bool,
    frames: Producer<(usize, Frame)>,
    notices: Consumer<Notice>,
    retired: Consumer<Retired<UdpSocket>>,
    sockets: mio::Registry,
    waker: Waker,
    rounds: Arc<Counter>,
    /// The rounds at the last check, and how many checks have found as many.
    watchdog: (u64, u8),
    /// After `requests`, whose end is what stops the thread.
    handle: JoinGuard,
}

/// Empty once the thread's failure has been told.
struct JoinGuard(Option<JoinHandle<io::Result<()>>>);

impl Drop for JoinGuard {
    /// Unlike a join, this gives up on a thread that hangs.
    fn drop(&mut self) {
        let limit = Instant::now() + END_WAIT;
        while self.0.as_ref().is_some_and(|thread| !thread.is_finished()) && Instant::now() < limit
        {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Thread {
    /// Each line comes with its place in the configuration. `wakeup` gets a datagram when notices wait.
    pub fn spawn(
        poll: Poll,
        lines: Vec<(usize, Box<dyn Line>)>,
        capacity: usize,
        wakeup: &UnixDatagram,
        stats: Arc<Stats>,
    ) -> io::Result<Self> {
        let (requests, from_control) = RingBuffer::new(capacity);
        let (frames, frames_in) = RingBuffer::new(FRAMES_A_LINE * lines.len().max(1));
        let inbox = Inbox { requests: from_control, frames: frames_in };
        let (to_control, notices) = RingBuffer::new(capacity);
        let (to_drop, retired) = RingBuffer::new(capacity);
        let (streams, waker) = (Poll::new()?, Waker::new(poll.registry(), WAKER)?);
        let sockets = streams.registry().try_clone()?;
        let rounds = Arc::<Counter>::default();
        let outbox = Outbox {
            notices: to_control,
            retired: to_drop,
            wakeup: wakeup.try_clone()?,
            needs_wakeup: false,
            rounds: rounds.clone(),
            stats,
        };
        let worker = Worker::new([poll, streams], lines, inbox, outbox);
        let handle = std::thread::Builder::new().name("audio".to_owned()).spawn(|| worker.run())?;
        Ok(Self {
            requests,
            backlog: VecDeque::new(),
            has_overflowed: false,
            frames,
            notices,
            retired,
            sockets,
            waker,
            rounds,
            watchdog: (0, 0),
            handle: JoinGuard(Some(handle)),
        })
    }

    /// Tells whether the system allowed it.
    pub fn make_real_time(&self) -> bool {
        self.handle.0.as_ref().is_some_and(|thread| make_real_time(thread, PRIORITY))
    }

    /// Has the thread read a socket. What it holds already came before any leg had joined.
    pub fn watch(&self, socket: &mut UdpSocket, token: Token) -> io::Result<()> {
        discard_waiting(socket);
        self.sockets.register(socket, token, Interest::READABLE)
    }

    pub fn request(&mut self, request: Request) {
        if self.backlog.len() < MAX_BACKLOG && !self.has_overflowed {
            self.backlog.push_back(request);
        } else {
            self.has_overflowed = true;
        }
        self.flush();
    }

    /// Passes on a frame for the line with this place among the thread's own, if there is room.
    pub fn send_frame(&mut self, place: usize, frame: Frame) -> bool {
        let has_room = self.frames.push((place, frame)).is_ok();
        self.wake();
        has_room
    }

    /// If this fails, the thread finds its requests at its next block.
    pub fn wake(&self) {
        _ = self.waker.wake();
    }

    pub fn backlog(&self) -> usize {
        self.backlog.len()
    }

    pub fn next_notice(&mut self) -> Option<Notice> {
        self.notices.pop().ok()
    }

    /// Drops what the thread is done with, and gives it what waits.
    pub fn flush(&mut self) {
        while self.retired.pop().is_ok() {}
        while let Some(request) = self.backlog.pop_front() {
            if let Err(PushError::Full(request)) = self.requests.push(request) {
                return self.backlog.push_front(request);
            }
        }
    }

    /// One check of the thread. It tells once that it has ended or hangs, and why.
    pub fn failure(&mut self) -> Option<anyhow::Error> {
        if let Some(thread) = self.handle.0.take_if(|thread| thread.is_finished()) {
            return Some(thread.join().map_or(anyhow!("it has panicked"), |result| {
                result.map_or_else(Into::into, |()| anyhow!("it was told to"))
            }));
        }
        if self.handle.0.take_if(|_| self.has_overflowed).is_some() {
            return Some(anyhow!("it has left {MAX_BACKLOG} orders waiting"));
        }
        let (rounds, (before, idle_checks)) = (self.rounds.get(), self.watchdog);
        self.watchdog = (rounds, if rounds == before { idle_checks.saturating_add(1) } else { 0 });
        self.handle.0.take_if(|_| self.watchdog.1 >= MAX_IDLE_CHECKS).map(|_| anyhow!("it hangs"))
    }
}

/// Tells whether the system allowed it.
pub fn make_real_time<T>(thread: &JoinHandle<T>, priority: u8) -> bool {
    let priority = ThreadPriority::Crossplatform(priority.try_into().expect("it is below 100"));
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let id = thread.as_pthread_t() as _;
    thread_priority::set_thread_priority_and_policy(id, priority, policy).is_ok()
}

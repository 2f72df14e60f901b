//! The work of a real-time thread. It does not allocate, free, lock or log.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dss1::hdlc::MAX_FRAME;
use mio::net::UdpSocket;
use mio::{Events, Poll, Token};
use rtrb::{Consumer, Producer};

use super::Stats;
use crate::io::udp::{self, next_datagram};
use crate::media::engine::{Engine, Order, Retired, SOCKETS, Sink, leg_socket, stream_socket};
use crate::media::{Blocks, LegEvent, LegId, StreamEvent, StreamId};
use crate::ports::line::{self, Alarm, Counter, Line};

/// Lines have their places among the thread's own as tokens, and RTP sockets their numbers.
pub const WAKER: Token = Token(usize::MAX);

/// A block's time, and the longest sleep.
const TICK: Duration = Duration::from_millis(5);

/// After a longer stall, a thread's own clock does not make up the time lost.
pub const MAX_ARREARS: Duration = Duration::from_millis(100);

/// What has come while a thread stood still for longer than this is stale. Played now, it would
/// only delay all that follows.
pub const STALL: Duration = Duration::from_millis(500);

/// Requests taken in one round, so that a rush of calls cannot hold up the lines.
const REQUESTS_A_ROUND: usize = 256;

/// A D-channel frame that needs no heap.
pub struct Frame {
    len: usize,
    octets: [u8; MAX_FRAME],
}

impl Frame {
    pub fn new(frame: &[u8]) -> Option<Self> {
        let mut octets = [0; MAX_FRAME];
        octets.get_mut(..frame.len())?.copy_from_slice(frame);
        Some(Self { len: frame.len(), octets })
    }

    pub fn octets(&self) -> &[u8] {
        &self.octets[..self.len]
    }
}

pub enum Request {
    Order(Order<UdpSocket>),
    #[cfg(test)]
    Stall(Duration),
}

/// What the control side sends. Frames have a ring of their own, and never wait behind orders.
pub struct Inbox {
    pub requests: Consumer<Request>,
    /// Each with the place of its line among the thread's own.
    pub frames: Consumer<(usize, Frame)>,
}

#[expect(clippy::large_enum_variant, reason = "a box would be made on the real-time thread")]
pub enum Notice {
    Leg(LegId, LegEvent),
    Stream(StreamId, StreamEvent),
    /// From the line with this place in the configuration, as is an alarm.
    Frame(usize, Frame),
    Alarm(usize, Option<Alarm>),
}

/// The way back to the control side.
pub struct Outbox {
    pub notices: Producer<Notice>,
    pub retired: Producer<Retired<UdpSocket>>,
    pub wakeup: UnixDatagram,
    pub needs_wakeup: bool,
    /// Shows that the thread is alive.
    pub rounds: Arc<Counter>,
    pub stats: Arc<Stats>,
}

impl Outbox {
    fn has_room(&self) -> bool {
        !self.retired.is_full() && self.notices.slots() > self.notices.buffer().capacity() / 3
    }

    /// As the ring fills, meters give way first, then frames, which the data link repeats.
    fn post(&mut self, notice: Notice) {
        let reserve = match notice {
            Notice::Leg(_, LegEvent::Meter(_)) => self.notices.buffer().capacity() / 2,
            Notice::Frame(..) => self.notices.buffer().capacity() / 4,
            _ => 0,
        };
        let is_posted = self.notices.slots() > reserve && self.notices.push(notice).is_ok();
        self.stats.dropped.add((!is_posted).into());
        self.needs_wakeup = true;
    }
}

impl Sink<UdpSocket> for Outbox {
    fn event(&mut self, leg: LegId, event: LegEvent) {
        self.post(Notice::Leg(leg, event));
    }

    fn stream_event(&mut self, stream: StreamId, event: StreamEvent) {
        self.post(Notice::Stream(stream, event));
    }

    fn rtp(&mut self, socket: &UdpSocket, to: SocketAddr, packet: &[u8]) {
        self.stats.unsent_rtp.add(socket.send_to(packet, to).is_err().into());
    }

    fn overflow(&mut self) {
        self.stats.dropped.add(1);
    }
}

struct Host<'a> {
    line: usize,
    engine: &'a mut Engine<UdpSocket>,
    outbox: &'a mut Outbox,
}

impl line::Host for Host<'_> {
    fn receive_blocks(&mut self, blocks: Option<&Blocks>) {
        self.engine.receive_from_line(self.line, blocks, self.outbox);
    }

    fn fill_blocks(&mut self, blocks: &mut Blocks) {
        self.engine.send_to_line(self.line, blocks, self.outbox);
    }

    fn frame(&mut self, frame: &[u8]) {
        if let Some(frame) = Frame::new(frame) {
            self.outbox.post(Notice::Frame(self.line, frame));
        }
    }

    fn alarm(&mut self, alarm: Option<Alarm>) {
        self.outbox.post(Notice::Alarm(self.line, alarm));
    }
}

pub struct Worker {
    poll: Poll,
    /// Speech from the core does not wake the thread, since it is of no use before a line's turn.
    streams: Poll,
    /// A socket or the ring of requests was left with more to read, so the thread must not sleep.
    is_flooded: bool,
    /// With their places in the configuration.
    lines: Vec<(usize, Box<dyn Line>)>,
    engine: Engine<UdpSocket>,
    inbox: Inbox,
    outbox: Outbox,
    /// Longer than any datagram that is of use.
    buffer: Box<[u8]>,
    next_tick: Instant,
    /// When the legs on RTP are due for their next block.
    next_block: Instant,
    /// When the thread last looked for a stall.
    last_check: Instant,
}

impl Worker {
    pub fn new(
        [poll, streams]: [Poll; 2],
        lines: Vec<(usize, Box<dyn Line>)>,
        inbox: Inbox,
        outbox: Outbox,
    ) -> Self {
        let (engine, buffer) = (Engine::new(outbox.stats.lines.len()), vec![0; 8192].into());
        Self {
            poll,
            streams,
            is_flooded: false,
            lines,
            engine,
            inbox,
            outbox,
            buffer,
            next_tick: Instant::now(),
            next_block: Instant::now(),
            last_check: Instant::now(),
        }
    }

    /// Returns when the control side has gone and its last requests are done.
    pub fn run(mut self) -> io::Result<()> {
        let mut events = [(); 2].map(|()| Events::with_capacity(1024));
        while !(self.inbox.requests.is_abandoned()
            && (self.inbox.requests.is_empty() || !self.outbox.has_room()))
        {
            without_heap(|| self.round(&mut events))?;
        }
        Ok(())
    }

    fn round(&mut self, [events, speech]: &mut [Events; 2]) -> io::Result<()> {
        let asleep = Instant::now();
        let wake_at = if std::mem::take(&mut self.is_flooded) { asleep } else { self.next_tick };
        wait(&mut self.poll, events, wake_at.saturating_duration_since(asleep))?;
        let now = Instant::now();
        // The system counts a sleep in whole milliseconds.
        let due = now.min(self.next_tick.max(asleep) + Duration::from_millis(1));
        self.take_requests();
        self.recover_from_stall();
        let mut has_served_a_line = now >= self.next_tick;
        wait(&mut self.streams, speech, Duration::ZERO)?;
        speech.iter().for_each(|event| self.read_rtp(event.token().0));
        for Token(place) in events.iter().map(|event| event.token()) {
            self.recover_from_stall();
            if let Some(&mut (line, ref mut port)) = self.lines.get_mut(place) {
                let host = &mut Host { line, engine: &mut self.engine, outbox: &mut self.outbox };
                port.read(now, self.poll.registry(), &mut self.buffer, host);
                has_served_a_line = true;
            }
        }
        if now >= self.next_tick {
            self.tick(now);
        }
        self.engine.advance_cross_engine_streams(&mut self.outbox);
        self.outbox.rounds.add(1);
        if std::mem::take(&mut self.outbox.needs_wakeup) {
            // If the socket is full, a wake-up is pending already.
            _ = self.outbox.wakeup.send(&[0]);
        }
        if has_served_a_line {
            self.outbox.stats.record(due.elapsed());
        }
        Ok(())
    }

    fn tick(&mut self, now: Instant) {
        self.next_tick = now + TICK;
        for &mut (line, ref mut port) in &mut self.lines {
            let host = &mut Host { line, engine: &mut self.engine, outbox: &mut self.outbox };
            self.next_tick = self.next_tick.min(port.tick(now, host));
        }
        if !self.engine.has_rtp_legs() || now > self.next_block + MAX_ARREARS {
            self.next_block = now;
        }
        if self.engine.has_rtp_legs() {
            while self.next_block <= now {
                self.engine.clock_rtp_legs(&mut self.outbox);
                self.next_block += TICK;
            }
            self.next_tick = self.next_tick.min(self.next_block);
        }
    }

    /// If the thread has stood still, drops what has come meanwhile, and tells so. The process can
    /// be stopped at any point, so this is asked at every read.
    fn recover_from_stall(&mut self) -> bool {
        let now = Instant::now();
        if now - std::mem::replace(&mut self.last_check, now) <= STALL {
            return false;
        }
        self.lines.iter_mut().for_each(|(_, line)| line.discard_stale());
        for number in 0..SOCKETS {
            for _ in 0..udp::MAX_STALE {
                let Some(socket) = self.engine.socket(number) else { break };
                let Ok((len, from)) = socket.recv_from(&mut self.buffer) else { break };
                self.engine.receive(number, from, &self.buffer[..len], true, &mut self.outbox);
            }
        }
        true
    }

    fn take_requests(&mut self) {
        while let Ok((place, frame)) = self.inbox.frames.pop() {
            self.lines[place].1.send_frame(frame.octets());
        }
        for _ in 0..REQUESTS_A_ROUND {
            // An order waits until there is room for what it may free, and for its answer.
            if !self.outbox.has_room() {
                return;
            }
            match self.inbox.requests.pop() {
                Ok(Request::Order(order)) => self.apply(order),
                #[cfg(test)]
                Ok(Request::Stall(time)) => std::thread::sleep(time),
                Err(_) => return,
            }
        }
        self.is_flooded = true;
    }

    fn apply(&mut self, order: Order<UdpSocket>) {
        let added = match order {
            Order::AddStream(slot, _) => Some(stream_socket(slot)),
            Order::AddLeg(slot, _) => Some(leg_socket(slot)),
            _ => None,
        };
        if let Some(retired) = self.engine.apply(order, &mut self.outbox) {
            _ = self.outbox.retired.push(retired);
            self.outbox.needs_wakeup = true;
        }
        // A socket tells only once of what waits in it, and may have done so already.
        if let Some(number) = added {
            self.read_rtp(number);
            self.read_rtp(number + 1);
        }
    }

    fn read_rtp(&mut self, number: usize) {
        let mut turn = 0;
        while let Some(socket) = self.engine.socket(number)
            && let Some((len, from)) = next_datagram(
                socket,
                (self.streams.registry(), Token(number)),
                &mut turn,
                &mut self.buffer,
            )
            && !self.recover_from_stall()
        {
            let is_good =
                self.engine.receive(number, from, &self.buffer[..len], false, &mut self.outbox);
            self.outbox.stats.foreign_rtp.add((!is_good).into());
        }
        self.is_flooded |= turn == udp::BATCH;
    }
}

fn wait(poll: &mut Poll, events: &mut Events, most: Duration) -> io::Result<()> {
    match poll.poll(events, Some(most)) {
        Err(error) if error.kind() == ErrorKind::Interrupted => Ok(()),
        result => result,
    }
}

#[cfg(not(test))]
pub fn without_heap<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(test)]
pub fn without_heap<T>(work: impl FnOnce() -> T) -> T {
    let mut result = None;
    let heap = allocation_counter::measure(|| result = Some(work()));
    assert_eq!((heap.count_total, heap.count_current), (0, 0), "allocated or freed");
    result.expect("the work was done")
}

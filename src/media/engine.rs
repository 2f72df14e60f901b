//! One thread's legs and streams, with no I/O and no clock. Nothing here allocates or frees.
//!
//! Each line keeps its own time. A leg is in the engine of its line, and a stream in that of its
//! first leg; a [`Link`] joins the two, wherever they are.

use std::net::SocketAddr;
use std::sync::Arc;

use super::leg::Leg;
use super::link::{Link, StreamLeg};
use super::stream::Stream;
use super::{Background, Blocks, Command, LegEvent, LegId, TIMESLOTS};

/// The most legs, and the most streams: twice the channels of the largest configuration.
pub const SLOTS: usize = 8192;

/// A change to the engine. Legs and streams go by slots, which the registry hands out.
pub enum Order<S> {
    AddLeg(usize, Box<Leg>),
    Place {
        leg: usize,
        line: usize,
        channel: u8,
    },
    Link(usize, Option<Link>),
    Command(usize, Command),
    RemoveLeg(usize),
    AddStream(usize, Box<Stream<S>>),
    Connect(usize, SocketAddr),
    Await(usize),
    /// See [`Stream::admit`].
    Admit(usize, Vec<StreamLeg>),
    Dismiss(usize, LegId),
    RemoveStream(usize),
    Recording(Arc<[i16]>),
}

/// What an order has freed, to be dropped where that may take time.
#[expect(dead_code, reason = "the fields are there to be dropped")]
pub enum Retired<S> {
    Leg(Box<Leg>),
    Link(Link),
    Stream(Box<Stream<S>>),
    List(Vec<StreamLeg>),
    StreamLeg(StreamLeg),
    Recording(Arc<[i16]>),
}

/// Where the engine's results go.
pub trait Sink<S> {
    fn event(&mut self, leg: LegId, event: LegEvent);
    fn rtp(&mut self, socket: &S, to: SocketAddr, packet: &[u8]);
    /// A cue or a digit has found its queue full.
    fn overflow(&mut self) {}
}

struct Slots<T>(Box<[Option<Box<T>>]>);

impl<T> Slots<T> {
    fn new() -> Self {
        Self((0..SLOTS).map(|_| None).collect())
    }
}

impl<T> std::ops::Index<usize> for Slots<T> {
    type Output = T;

    fn index(&self, slot: usize) -> &T {
        self.0[slot].as_ref().expect("only filled slots are named")
    }
}

impl<T> std::ops::IndexMut<usize> for Slots<T> {
    fn index_mut(&mut self, slot: usize) -> &mut T {
        self.0[slot].as_mut().expect("only filled slots are named")
    }
}

/// The legs on a line's channels.
#[derive(Clone, Default)]
struct Channels {
    legs: [usize; TIMESLOTS],
    /// A bit for each channel that has a leg.
    busy: u32,
}

/// The numbers of the bits that are set.
fn each(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(lowest)
    })
}

pub struct Engine<S> {
    lines: Box<[Channels]>,
    legs: Slots<Leg>,
    streams: Slots<Stream<S>>,
    /// The streams that have a leg in another engine.
    far_reaching: Vec<usize>,
    recording: Arc<[i16]>,
}

impl<S> Engine<S> {
    pub fn new(lines: usize) -> Self {
        Self {
            lines: vec![Channels::default(); lines].into(),
            legs: Slots::new(),
            streams: Slots::new(),
            far_reaching: Vec::with_capacity(SLOTS),
            recording: Arc::new([]),
        }
    }

    pub fn stream(&mut self, slot: usize) -> Option<&mut Stream<S>> {
        self.streams.0.get_mut(slot)?.as_deref_mut()
    }

    pub fn apply(&mut self, order: Order<S>, sink: &mut impl Sink<S>) -> Option<Retired<S>> {
        match order {
            Order::AddLeg(slot, leg) => self.legs.0[slot] = Some(leg),
            Order::Place { leg, line, channel } => self.place(leg, line, channel, sink),
            Order::Link(leg, link) => return self.legs[leg].set_link(link).map(Retired::Link),
            Order::Command(leg, command) => self.command(leg, command, sink),
            Order::RemoveLeg(slot) => {
                self.leave_channel(slot);
                return self.legs.0[slot].take().map(Retired::Leg);
            }
            Order::AddStream(slot, stream) => self.streams.0[slot] = Some(stream),
            Order::Connect(slot, peer) => self.streams[slot].peer = Some(peer),
            Order::Await(slot) => self.streams[slot].expects_member = true,
            Order::Admit(slot, list) => {
                let old = self.streams[slot].admit(list);
                self.review_reach(slot);
                return Some(Retired::List(old));
            }
            Order::Dismiss(slot, leg) => {
                let member = self.streams[slot].dismiss(leg);
                self.review_reach(slot);
                return member.map(Retired::StreamLeg);
            }
            Order::RemoveStream(slot) => {
                self.far_reaching.retain(|&other| other != slot);
                return self.streams.0[slot].take().map(Retired::Stream);
            }
            Order::Recording(new) => {
                return Some(Retired::Recording(std::mem::replace(&mut self.recording, new)));
            }
        }
        None
    }

    /// Takes a block from each channel of a line. `None` stands for blocks that were lost.
    pub fn listen(&mut self, line: usize, blocks: Option<&Blocks>, sink: &mut impl Sink<S>) {
        for channel in each(self.lines[line].busy) {
            let leg = &mut self.legs[self.lines[line].legs[channel]];
            let id = leg.id;
            leg.listen(blocks.map(|blocks| &blocks[channel]), |event| sink.event(id, event));
        }
    }

    /// Writes the next block of each channel that has a leg, and sends the RTP that is due.
    pub fn speak(&mut self, line: usize, blocks: &mut Blocks, sink: &mut impl Sink<S>) {
        for channel in each(self.lines[line].busy) {
            let leg = &mut self.legs[self.lines[line].legs[channel]];
            if let Some(stream) = leg.say() {
                self.streams[stream].advance(|socket, to, packet| sink.rtp(socket, to, packet));
            }
            report_drained(leg, sink);
            leg.speak(&self.recording, &mut blocks[channel]);
            if let Some(meter) = leg.meter() {
                sink.event(leg.id, LegEvent::Meter(meter));
            }
        }
    }

    /// Sends the RTP that is due by the clocks of other engines. Call it at least once a block.
    pub fn follow_far_legs(&mut self, sink: &mut impl Sink<S>) {
        for &stream in &self.far_reaching {
            self.streams[stream].advance(|socket, to, packet| sink.rtp(socket, to, packet));
        }
    }

    fn review_reach(&mut self, stream: usize) {
        self.far_reaching.retain(|&other| other != stream);
        self.far_reaching.extend(self.streams[stream].has_far_member().then_some(stream));
    }

    fn command(&mut self, slot: usize, command: Command, sink: &mut impl Sink<S>) {
        let leg = &mut self.legs[slot];
        if let Command::Cue(tone) | Command::Background(Background::Tone(tone)) = &command {
            leg.uplink.listener.expect_tone(tone);
        }
        match command {
            Command::Join(_) | Command::Await(_) => {
                unreachable!("the registry turns these into orders of their own")
            }
            Command::Gate(gate) => {
                leg.set_gate(gate);
                if !leg.has_channel() {
                    report_drained(leg, sink);
                }
            }
            Command::Hear(hears) => leg.hears = hears,
            Command::Background(background) => leg.downlink.set_background(background),
            Command::Cue(tone) if leg.downlink.cue(tone) => {}
            Command::Digit(digit) if leg.downlink.digit(digit) => {}
            Command::Cue(_) | Command::Digit(_) => sink.overflow(),
        }
    }

    fn place(&mut self, slot: usize, line: usize, channel: u8, sink: &mut impl Sink<S>) {
        self.leave_channel(slot);
        let (channels, bit) = (&mut self.lines[line], 1 << channel);
        let before = std::mem::replace(&mut channels.legs[usize::from(channel)], slot);
        if channels.busy & bit != 0 {
            self.legs[before].set_place(None);
            report_drained(&mut self.legs[before], sink);
        }
        channels.busy |= bit;
        self.legs[slot].set_place(Some((line, channel)));
    }

    fn leave_channel(&mut self, slot: usize) {
        if let Some((line, channel)) = self.legs[slot].set_place(None) {
            self.lines[line].busy &= !(1 << channel);
        }
    }
}

fn report_drained<S>(leg: &mut Leg, sink: &mut impl Sink<S>) {
    if leg.finish_draining() {
        sink.event(leg.id, LegEvent::Drained);
    }
}

//! One thread's legs and streams, with no I/O and no clock. Nothing here allocates or frees.
//!
//! Each line keeps its own time, and the driver keeps that of the legs on RTP. A leg is in the
//! engine of its line, and a stream in that of its first leg; a [`Link`] joins the two, wherever
//! they are.

use std::net::SocketAddr;

use dsp::dtmf::Digit;
use dsp::g711;
use dsp::simd::Prefetches;

use super::downlink::Cue;
use super::key_presses::Via;
use super::leg::{Bearer, Leg, Needs};
use super::link::{Link, StreamLeg};
use super::rtp::{Agreement, Endpoint};
use super::stream::Stream;
use super::talker::TalkerDetector;
use super::tap::Tap;
use super::{
    BLOCK, Background, Blocks, Command, IDLE_BLOCK, LegEvent, LegId, Linear, StreamEvent, StreamId,
    TIMESLOTS,
};
use crate::config::tones::Recordings;

/// The most legs, and the most streams: twice the channels of the largest configuration.
pub const SLOTS: usize = 8192;

/// Fewer legs stay in the cache from one block to the next.
const MIN_LEGS_TO_PREFETCH: usize = 64;

/// An RTP socket has an even number, and the RTCP socket beside it the next. Those of streams come
/// first, by their slots, and then those of legs.
pub const SOCKETS: usize = 4 * SLOTS;

pub const fn stream_socket(slot: usize) -> usize {
    2 * slot
}

pub const fn leg_socket(slot: usize) -> usize {
    2 * (SLOTS + slot)
}

/// A change to the engine. Legs and streams go by slots, which the registry hands out.
pub enum Order<S> {
    AddLeg(usize, Box<Leg<S>>),
    Place {
        leg: usize,
        line: usize,
        channel: u8,
    },
    Link(usize, Option<Link>),
    /// A leg gets at most one.
    Tap(usize, Box<Tap>),
    Command(usize, Command),
    RemoveLeg(usize),
    AddStream(usize, Box<Stream<S>>),
    /// For the endpoint whose RTP socket has this number.
    Connect(usize, Agreement),
    DetectTalker(usize, Box<TalkerDetector>),
    SendDigit(usize, Digit),
    Await(usize),
    /// See [`Stream::add_leg`].
    AddToStream(usize, Vec<StreamLeg>),
    RemoveFromStream(usize, LegId),
    RemoveStream(usize),
    Recordings(Recordings),
}

/// What an order has freed, to be dropped where that may take time.
#[expect(dead_code, reason = "the fields are there to be dropped")]
pub enum Retired<S> {
    Leg(Box<Leg<S>>),
    Link(Link),
    Agreement(Agreement),
    Talker(Box<TalkerDetector>),
    Stream(Box<Stream<S>>),
    List(Vec<StreamLeg>),
    StreamLeg(StreamLeg),
    Recordings(Recordings),
}

/// Where the engine's results go.
pub trait Sink<S> {
    fn event(&mut self, leg: LegId, event: LegEvent);
    fn stream_event(&mut self, stream: StreamId, event: StreamEvent);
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

impl Channels {
    fn legs_after(&self, channel: usize) -> impl Iterator<Item = usize> {
        each(self.busy & !(u32::MAX >> (31 - channel))).map(|channel| self.legs[channel])
    }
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
    legs: Slots<Leg<S>>,
    leg_count: usize,
    streams: Slots<Stream<S>>,
    /// The legs that have an RTP endpoint of their own.
    rtp_legs: Vec<usize>,
    /// The streams that have a leg in another engine.
    cross_engine_streams: Vec<usize>,
    recordings: Recordings,
}

impl<S> Engine<S> {
    pub fn new(lines: usize) -> Self {
        Self {
            lines: vec![Channels::default(); lines].into(),
            legs: Slots::new(),
            leg_count: 0,
            streams: Slots::new(),
            rtp_legs: Vec::with_capacity(SLOTS),
            cross_engine_streams: Vec::with_capacity(SLOTS),
            recordings: Recordings::default(),
        }
    }

    fn endpoint(&mut self, socket: usize) -> Option<&mut Endpoint<S>> {
        match (socket / 2).checked_sub(SLOTS) {
            Some(leg) => self.legs.0.get_mut(leg)?.as_mut()?.rtp(),
            None => Some(&mut self.streams.0[socket / 2].as_mut()?.rtp),
        }
    }

    /// The socket with this number, if it is in this engine.
    pub fn socket(&mut self, number: usize) -> Option<&mut S> {
        let rtp = self.endpoint(number)?;
        if number.is_multiple_of(2) { Some(&mut rtp.socket) } else { rtp.rtcp_socket.as_mut() }
    }

    /// Takes a datagram from such a socket, and tells whether it was good RTP or RTCP from the peer.
    /// Of a stale one, a digit counts and speech does not.
    pub fn receive(
        &mut self,
        number: usize,
        from: SocketAddr,
        datagram: &[u8],
        is_stale: bool,
        sink: &mut impl Sink<S>,
    ) -> bool {
        if !number.is_multiple_of(2) {
            return self.endpoint(number).is_some_and(|rtp| rtp.receive_rtcp(from, datagram));
        }
        let Some(slot) = (number / 2).checked_sub(SLOTS) else {
            return self.streams[number / 2].receive(from, datagram, is_stale, sink);
        };
        let (leg, mut key) = (&mut self.legs[slot], None);
        let is_good = leg
            .rtp()
            .is_some_and(|rtp| rtp.receive(from, datagram, !is_stale, |digit| key = Some(digit)));
        if let Some(digit) = key {
            report_key(leg, digit, Via::Event, sink);
        }
        is_good
    }

    pub fn apply(&mut self, order: Order<S>, sink: &mut impl Sink<S>) -> Option<Retired<S>> {
        match order {
            Order::AddLeg(slot, mut leg) => {
                self.rtp_legs.extend(leg.rtp().map(|_| slot));
                self.legs.0[slot] = Some(leg);
                self.leg_count += 1;
            }
            Order::Place { leg, line, channel } => self.place(leg, line, channel, sink),
            Order::Link(leg, link) => return self.legs[leg].set_link(link).map(Retired::Link),
            Order::Tap(leg, tap) => self.legs[leg].tap = Some(tap),
            Order::Command(leg, command) => self.command(leg, command, sink),
            Order::RemoveLeg(slot) => {
                match self.legs[slot].rtp() {
                    Some(_) => self.rtp_legs.retain(|&other| other != slot),
                    None => self.leave_channel(slot),
                }
                self.leg_count -= 1;
                return self.legs.0[slot].take().map(Retired::Leg);
            }
            Order::AddStream(slot, stream) => self.streams.0[slot] = Some(stream),
            Order::Connect(number, mut agreement) => {
                self.endpoint(number).into_iter().for_each(|rtp| rtp.adopt(&mut agreement));
                return agreement.holds_resources().then_some(Retired::Agreement(agreement));
            }
            Order::DetectTalker(slot, new) => match &mut self.streams[slot].talker {
                Some(_) => return Some(Retired::Talker(new)),
                none => *none = Some(new),
            },
            Order::SendDigit(slot, digit) if self.streams[slot].rtp.sender.push_digit(digit) => {}
            Order::SendDigit(..) => sink.overflow(),
            Order::Await(slot) => self.streams[slot].expects_leg = true,
            Order::AddToStream(slot, list) => {
                let old = self.streams[slot].add_leg(list);
                self.update_cross_engine(slot);
                return Some(Retired::List(old));
            }
            Order::RemoveFromStream(slot, leg) => {
                let member = self.streams[slot].remove_leg(leg);
                self.update_cross_engine(slot);
                return member.map(Retired::StreamLeg);
            }
            Order::RemoveStream(slot) => {
                self.cross_engine_streams.retain(|&other| other != slot);
                return self.streams.0[slot].take().map(Retired::Stream);
            }
            Order::Recordings(new) => {
                return Some(Retired::Recordings(std::mem::replace(&mut self.recordings, new)));
            }
        }
        None
    }

    /// Takes a block from each channel of a line. `None` stands for blocks that were lost.
    pub fn receive_from_line(
        &mut self,
        line: usize,
        blocks: Option<&Blocks>,
        sink: &mut impl Sink<S>,
    ) {
        for channel in each(self.lines[line].busy) {
            self.prefetch(|needs| &needs.receiving, self.lines[line].legs_after(channel));
            let leg = &mut self.legs[self.lines[line].legs[channel]];
            let id = leg.id;
            leg.receive_from_caller(blocks.map(|blocks| &blocks[channel]), |event| {
                sink.event(id, event)
            });
        }
    }

    /// Prefetches for the legs whose turn comes next.
    fn prefetch(&self, half: fn(&Needs) -> &Prefetches, mut slots: impl Iterator<Item = usize>) {
        if self.leg_count >= MIN_LEGS_TO_PREFETCH {
            slots.next().inspect(|&slot| half(&self.legs[slot].needs).fetch());
            slots.next().inspect(|&slot| half(&self.legs[slot].needs).fetch_list());
        }
    }

    /// Writes the next block of each channel that has a leg, and sends the RTP that is due.
    pub fn send_to_line(&mut self, line: usize, blocks: &mut Blocks, sink: &mut impl Sink<S>) {
        for channel in each(self.lines[line].busy) {
            self.prefetch(|needs| &needs.sending, self.lines[line].legs_after(channel));
            match self.exchange_with_stream(self.lines[line].legs[channel], sink) {
                Some(block) => g711::encode(&block, &mut blocks[channel]),
                None => blocks[channel] = IDLE_BLOCK,
            }
        }
    }

    pub fn has_rtp_legs(&self) -> bool {
        !self.rtp_legs.is_empty()
    }

    /// Runs the legs on RTP for one block. They send in pauses too, as a line does.
    pub fn clock_rtp_legs(&mut self, sink: &mut impl Sink<S>) {
        for index in 0..self.rtp_legs.len() {
            let (slot, later) = (self.rtp_legs[index], &self.rtp_legs[index + 1..]);
            self.prefetch(|needs| &needs.receiving, later.iter().copied());
            let (leg, mut alaw) = (&mut self.legs[slot], IDLE_BLOCK);
            if let Some(block) = leg.rtp().and_then(|rtp| rtp.receiver.pull()) {
                g711::encode(&block, &mut alaw);
            }
            // A peer may send nothing in pauses, which shows a line without echo. The time before its
            // first packet shows nothing.
            let has_begun = leg.rtp().is_some_and(|rtp| rtp.receiver.packets().0 > 0);
            let id = leg.id;
            leg.receive_from_caller(has_begun.then_some(&alaw), |event| sink.event(id, event));
            self.prefetch(|needs| &needs.sending, self.rtp_legs[index + 1..].iter().copied());
            let block = self.exchange_with_stream(slot, sink).unwrap_or([0; BLOCK]);
            if let Some(rtp) = self.legs[slot].rtp() {
                rtp.send(Some(&block), |socket, to, packet| sink.rtp(socket, to, packet));
            }
        }
    }

    /// Passes a leg's next block to its stream, and gives the next block for the caller.
    fn exchange_with_stream(&mut self, slot: usize, sink: &mut impl Sink<S>) -> Option<Linear> {
        let leg = &mut self.legs[slot];
        if let Some(stream) = leg.send_to_stream() {
            self.streams[stream].advance(sink);
        }
        report_drained(leg, sink);
        let block = leg.next_for_caller(&self.recordings);
        if let Some(meter) = leg.meter() {
            sink.event(leg.id, LegEvent::Meter(meter));
        }
        if self.leg_count >= MIN_LEGS_TO_PREFETCH {
            leg.list_prefetches(leg.stream().map(|slot| &self.streams[slot]));
        }
        block
    }

    /// Sends the RTP that is due by the clocks of other engines. Call it at least once a block.
    pub fn advance_cross_engine_streams(&mut self, sink: &mut impl Sink<S>) {
        for &stream in &self.cross_engine_streams {
            self.streams[stream].advance(sink);
        }
    }

    fn update_cross_engine(&mut self, stream: usize) {
        self.cross_engine_streams.retain(|&other| other != stream);
        self.cross_engine_streams
            .extend(self.streams[stream].has_cross_engine_leg().then_some(stream));
    }

    fn command(&mut self, slot: usize, command: Command, sink: &mut impl Sink<S>) {
        let leg = &mut self.legs[slot];
        if let Command::Cue(tone) | Command::Background(Background::Tone(tone)) = &command {
            leg.uplink.detectors.expect_tone(tone);
        }
        match command {
            Command::Join(_) | Command::Await(_) | Command::Connect(_) => {
                unreachable!("the registry turns these into orders of their own")
            }
            Command::Gate(gate) => {
                leg.set_gate(gate);
                if !leg.has_channel() {
                    report_drained(leg, sink);
                }
            }
            Command::Configure { audio, cancels_echo } => leg.configure(audio, cancels_echo),
            Command::Hear(hears) => leg.hears = hears,
            Command::Background(background) => leg.downlink.set_background(background),
            Command::Cue(tone) if leg.downlink.cue(Cue::Tone(tone)) => {}
            Command::Prompt(name) if leg.downlink.cue(Cue::Prompt(name)) => {}
            Command::CutPrompts => leg.downlink.cut_prompts(),
            Command::Digit(digit) if leg.send_digit(digit) => {}
            Command::Cue(_) | Command::Prompt(_) | Command::Digit(_) => sink.overflow(),
            Command::Record(recorded) => leg.tap.iter_mut().for_each(|tap| tap.set(recorded)),
            Command::Keyed(digit) => report_key(leg, digit, Via::Signalling, sink),
        }
    }

    fn place(&mut self, slot: usize, line: usize, channel: u8, sink: &mut impl Sink<S>) {
        self.leave_channel(slot);
        let (channels, bit) = (&mut self.lines[line], 1 << channel);
        let before = std::mem::replace(&mut channels.legs[usize::from(channel)], slot);
        if channels.busy & bit != 0 {
            self.legs[before].set_bearer(None);
            report_drained(&mut self.legs[before], sink);
        }
        channels.busy |= bit;
        self.legs[slot].set_bearer(Some(Bearer::Channel(line, channel)));
    }

    fn leave_channel(&mut self, slot: usize) {
        if let Some(Bearer::Channel(line, channel)) = self.legs[slot].set_bearer(None) {
            self.lines[line].busy &= !(1 << channel);
        }
    }
}

fn report_drained<S>(leg: &mut Leg<S>, sink: &mut impl Sink<S>) {
    if leg.finish_draining() {
        sink.event(leg.id, LegEvent::Drained);
    }
}

fn report_key<S>(leg: &mut Leg<S>, digit: Digit, via: Via, sink: &mut impl Sink<S>) {
    if let Some(event) = leg.keyed(digit, via) {
        sink.event(leg.id, event);
    }
}

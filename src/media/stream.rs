//! One call's RTP to and from its core, and the mixing of its legs.
//!
//! A stream is clocked by its first leg that has a channel.

use std::net::SocketAddr;

use dsp::simd::Prefetches;

use super::engine::Sink;
use super::link::StreamLeg;
use super::rtp::Endpoint;
use super::talker::TalkerDetector;
use super::{LegId, Linear, StreamEvent, StreamId, blocks, mix};

/// After a longer stall, the time lost is not made up.
const MAX_ARREARS: u64 = blocks(200) as u64;

/// `S` is the driver's socket.
pub struct Stream<S> {
    id: StreamId,
    pub rtp: Endpoint<S>,
    /// A leg is about to join, and speech is kept for it.
    pub expects_leg: bool,
    pub talker: Option<Box<TalkerDetector>>,
    members: Vec<StreamLeg>,
    /// The leg that clocks the stream, and its time at the last exchange.
    clock: Option<(LegId, u64)>,
}

impl<S> Stream<S> {
    pub fn new(id: StreamId, rtp: Endpoint<S>) -> Self {
        Self { id, rtp, expects_leg: false, talker: None, members: Vec::new(), clock: None }
    }

    /// Takes a list that holds the new leg and has room for all, and gives the old one back. The
    /// new leg goes last, so that the stream keeps its clock.
    pub fn add_leg(&mut self, mut list: Vec<StreamLeg>) -> Vec<StreamLeg> {
        self.expects_leg = false;
        list.append(&mut self.members);
        list.rotate_left(1);
        std::mem::replace(&mut self.members, list)
    }

    /// The leg's speech that the stream has not sent yet is dropped.
    pub fn remove_leg(&mut self, leg: LegId) -> Option<StreamLeg> {
        let member = self.members.remove(self.members.iter().position(|m| m.leg == leg)?);
        if member.is_in_packet() {
            self.discard_unshared_packet();
        }
        self.clock.take_if(|(clock_leg, _)| *clock_leg == leg);
        Some(member)
    }

    pub fn has_cross_engine_leg(&self) -> bool {
        self.members.iter().any(StreamLeg::is_cross_engine)
    }

    /// Takes a datagram, and tells whether it was RTP from the peer.
    pub fn receive(
        &mut self,
        from: SocketAddr,
        datagram: &[u8],
        is_stale: bool,
        sink: &mut impl Sink<S>,
    ) -> bool {
        // With no leg there is no clock to play by.
        let is_wanted = !is_stale && (!self.members.is_empty() || self.expects_leg);
        let report = |digit| sink.stream_event(self.id, StreamEvent::Digit(digit));
        self.rtp.receive(from, datagram, is_wanted, report)
    }

    /// Catches up with its clock, and sends the packets that this fills.
    pub fn advance(&mut self, sink: &mut impl Sink<S>) {
        let Some((leg, now)) = self.members.iter().find_map(|m| Some((m.leg, m.time()?))) else {
            return;
        };
        let due = match self.clock.replace((leg, now)) {
            Some((clock_leg, then)) if clock_leg == leg => (now - then).min(MAX_ARREARS),
            _ => now.min(1),
        };
        for _ in 0..due {
            self.exchange(sink);
        }
    }

    pub fn prefetch(&self, list: &mut Prefetches) {
        list.add(self);
        list.add(&self.members[..]);
        self.rtp.receiver.prefetch(list);
    }

    /// One block. The radio hears every leg, and a leg all but itself.
    fn exchange(&mut self, sink: &mut impl Sink<S>) {
        if self.members.iter_mut().map(StreamLeg::drop_cancelled).filter(|&was| was).count() > 0 {
            self.discard_unshared_packet();
        }
        self.members.iter_mut().for_each(StreamLeg::take);
        let legs = self.sum(None);
        self.rtp.send(legs.as_ref(), |socket, to, packet| sink.rtp(socket, to, packet));
        if self.rtp.sender.is_empty() {
            self.members.iter().for_each(StreamLeg::note_flushed);
        }
        let radio = self.rtp.receiver.pull();
        if let Some(talks) = self.talker.as_mut().and_then(|talker| talker.process(radio.as_ref()))
        {
            sink.stream_event(self.id, StreamEvent::Talking(talks));
        }
        let packets = self.rtp.receiver.packets();
        for index in 0..self.members.len() {
            let StreamLeg { leg, block_to_mix, .. } = &self.members[index];
            let mut heard = if block_to_mix.is_some() { self.sum(Some(*leg)) } else { legs };
            radio.inspect(|radio| mix(&mut heard, radio));
            self.members[index].deliver(heard, packets);
        }
    }

    fn sum(&self, except: Option<LegId>) -> Option<Linear> {
        let (mut sum, others) = (None, self.members.iter().filter(|m| Some(m.leg) != except));
        others
            .filter_map(|member| member.block_to_mix.as_ref())
            .for_each(|block_to_mix| mix(&mut sum, block_to_mix));
        sum
    }

    /// Drops the sound that waits for its packet to fill, unless another leg has speech in it.
    fn discard_unshared_packet(&mut self) {
        if !self.members.iter().any(StreamLeg::is_in_packet) {
            self.rtp.sender.discard_packet();
        }
    }
}

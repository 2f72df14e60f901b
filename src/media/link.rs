//! What passes between a leg and its stream, which may keep another line's time on another thread.
//!
//! Silence is not queued, so whatever delay has built up ends with the next pause.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use rtrb::{Consumer, Producer, RingBuffer};

use super::{LegId, Linear, blocks};

/// Each figure has one writer. Counts of sound are in blocks since the link was made.
#[derive(Default)]
struct Shared {
    has_channel: AtomicBool,
    /// Blocks of the leg's channel, silent or not.
    time: AtomicU64,
    /// Sound before this is taken back.
    unsaid: AtomicU64,
    /// Sound before this has left in a packet, or has been dropped.
    gone: AtomicU64,
    packets_received: AtomicU32,
    packets_lost: AtomicU32,
}

/// Links a leg to the stream in slot `near` of its own engine, or else to one of another.
pub fn link(leg: LegId, near: Option<usize>, is_first: bool) -> (Link, StreamLeg) {
    let capacity = match near {
        // The stream keeps this leg's time, so nothing waits.
        Some(_) if is_first => 1,
        // Two lines whose longest packets come out of step.
        Some(_) => blocks(50),
        // And a stall of the other thread.
        None => blocks(150),
    };
    let ((to_stream, from_leg), (to_leg, from_stream)) =
        (RingBuffer::new(capacity), RingBuffer::new(capacity));
    let (shared, is_far) = (Arc::<Shared>::default(), near.is_none());
    let link = Link {
        near,
        shared: shared.clone(),
        to_stream,
        from_stream: Inbox { ring: from_stream, is_far, is_flowing: false },
        said: 0,
    };
    let from_leg = Inbox { ring: from_leg, is_far, is_flowing: false };
    (link, StreamLeg { leg, says: None, shared, from_leg, to_leg, taken: 0 })
}

struct Inbox {
    ring: Consumer<Linear>,
    is_far: bool,
    is_flowing: bool,
}

impl Inbox {
    /// Two threads do not take turns exactly, so sound from afar starts a block late, and then
    /// has no gap.
    fn next(&mut self) -> Option<Linear> {
        let was_flowing = std::mem::replace(&mut self.is_flowing, !self.ring.is_empty());
        (was_flowing || !self.is_far).then(|| self.ring.pop().ok())?
    }
}

/// The leg's end.
pub struct Link {
    /// The stream's slot, if it is in the leg's engine.
    pub near: Option<usize>,
    shared: Arc<Shared>,
    to_stream: Producer<Linear>,
    from_stream: Inbox,
    said: u64,
}

impl Link {
    /// A leg without a channel has no clock to lend.
    pub fn set_has_channel(&mut self, has_channel: bool) {
        self.shared.has_channel.store(has_channel, Relaxed);
        while self.from_stream.ring.pop().is_ok() {}
    }

    /// Passes one block of the leg's time.
    pub fn say(&mut self, block: Option<Linear>) {
        self.said += u64::from(block.is_some_and(|block| self.to_stream.push(block).is_ok()));
        self.shared.time.store(self.shared.time.load(Relaxed) + 1, Release);
    }

    /// Takes back what the stream has not sent yet.
    pub fn unsay(&self) {
        self.shared.unsaid.store(self.said, Release);
    }

    pub fn all_has_gone(&self) -> bool {
        self.shared.gone.load(Relaxed) == self.said
    }

    /// The next block of the radio and the other legs.
    pub fn hear(&mut self) -> Option<Linear> {
        self.from_stream.next()
    }

    /// The stream's packets: those received, and those lost.
    pub fn packets(&self) -> (u32, u32) {
        (self.shared.packets_received.load(Relaxed), self.shared.packets_lost.load(Relaxed))
    }
}

/// The stream's end.
pub struct StreamLeg {
    pub leg: LegId,
    /// His part of the block that is being mixed.
    pub says: Option<Linear>,
    shared: Arc<Shared>,
    from_leg: Inbox,
    to_leg: Producer<Linear>,
    taken: u64,
}

impl StreamLeg {
    pub fn is_far(&self) -> bool {
        self.from_leg.is_far
    }

    /// Blocks that have passed on his channel, while he has one.
    pub fn time(&self) -> Option<u64> {
        self.shared.has_channel.load(Relaxed).then(|| self.shared.time.load(Acquire))
    }

    /// Whether the packet that is being filled has sound of his.
    pub fn is_in_packet(&self) -> bool {
        self.shared.gone.load(Relaxed) < self.taken
    }

    /// Drops what he has taken back, and tells whether the packet had some of it.
    pub fn drop_unsaid(&mut self) -> bool {
        let unsaid = self.shared.unsaid.load(Acquire);
        if unsaid <= self.shared.gone.load(Relaxed) {
            return false;
        }
        let was_in_packet = self.is_in_packet();
        while self.taken < unsaid && self.from_leg.ring.pop().is_ok() {
            self.taken += 1;
        }
        self.note_packet_gone();
        was_in_packet
    }

    /// Moves his next block to [`Self::says`].
    pub fn take(&mut self) {
        self.says = self.from_leg.next();
        self.taken += u64::from(self.says.is_some());
    }

    pub fn note_packet_gone(&self) {
        self.shared.gone.store(self.taken, Relaxed);
    }

    /// Gives him a block, and the stream's counts of packets received and lost.
    pub fn give(&mut self, block: Option<Linear>, (received, lost): (u32, u32)) {
        if let Some(block) = block {
            _ = self.to_leg.push(block);
        }
        self.shared.packets_received.store(received, Relaxed);
        self.shared.packets_lost.store(lost, Relaxed);
    }
}

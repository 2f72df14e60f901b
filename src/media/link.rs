//! What passes between a leg and its stream, which another line may clock on another thread.
//!
//! Silence is not queued, so whatever delay has built up ends with the next pause.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use dsp::simd::Prefetches;
use rtrb::{Consumer, Producer, RingBuffer};

use super::{LegId, Linear, blocks};

/// Each figure has one writer. Counts of sound are in blocks since the link was made.
#[derive(Default)]
struct Shared {
    has_channel: AtomicBool,
    /// Blocks of the leg's channel, silent or not.
    time: AtomicU64,
    /// Sound before this is cancelled.
    cancelled: AtomicU64,
    /// Sound before this has left in a packet, or has been dropped.
    flushed: AtomicU64,
    packets_received: AtomicU32,
    packets_lost: AtomicU32,
}

/// Links a leg to the stream in slot `local_slot` of its own engine, or else to one of another.
pub fn link(leg: LegId, local_slot: Option<usize>, is_first: bool) -> (Link, StreamLeg) {
    let capacity = match local_slot {
        // This leg clocks the stream, so nothing waits.
        Some(_) if is_first => 1,
        // Two lines whose longest packets come out of step.
        Some(_) => blocks(50),
        // And a stall of the other thread.
        None => blocks(150),
    };
    let ((to_stream, from_leg), (to_leg, from_stream)) =
        (RingBuffer::new(capacity), RingBuffer::new(capacity));
    let (shared, is_cross_engine) = (Arc::<Shared>::default(), local_slot.is_none());
    let link = Link {
        local_slot,
        shared: shared.clone(),
        to_stream,
        from_stream: Inbox { ring: from_stream, is_cross_engine, is_flowing: false },
        queued: 0,
    };
    let from_leg = Inbox { ring: from_leg, is_cross_engine, is_flowing: false };
    (link, StreamLeg { leg, block_to_mix: None, shared, from_leg, to_leg, taken: 0 })
}

struct Inbox {
    ring: Consumer<Linear>,
    is_cross_engine: bool,
    is_flowing: bool,
}

impl Inbox {
    /// Two threads do not run in step. Sound from another thread therefore starts one block late,
    /// so that it has no gaps.
    fn next(&mut self) -> Option<Linear> {
        let was_flowing = std::mem::replace(&mut self.is_flowing, !self.ring.is_empty());
        (was_flowing || !self.is_cross_engine).then(|| self.ring.pop().ok())?
    }
}

/// The leg's end.
pub struct Link {
    /// The stream's slot, if it is in the leg's engine.
    pub local_slot: Option<usize>,
    shared: Arc<Shared>,
    to_stream: Producer<Linear>,
    from_stream: Inbox,
    queued: u64,
}

impl Link {
    /// A leg without a channel cannot clock the stream.
    pub fn set_has_channel(&mut self, has_channel: bool) {
        self.shared.has_channel.store(has_channel, Relaxed);
        while self.from_stream.ring.pop().is_ok() {}
    }

    /// Passes one block of the leg's time.
    pub fn send(&mut self, block: Option<Linear>) {
        self.queued += u64::from(block.is_some_and(|block| self.to_stream.push(block).is_ok()));
        self.shared.time.store(self.shared.time.load(Relaxed) + 1, Release);
    }

    /// Cancels what the stream has not sent yet.
    pub fn cancel_unsent(&self) {
        self.shared.cancelled.store(self.queued, Release);
    }

    pub fn is_flushed(&self) -> bool {
        self.shared.flushed.load(Relaxed) == self.queued
    }

    /// The next block of the radio and the other legs.
    pub fn receive(&mut self) -> Option<Linear> {
        self.from_stream.next()
    }

    pub fn prefetch(&self, list: &mut Prefetches) {
        list.add(&*self.shared);
        list.add(self.to_stream.buffer());
        list.add(self.from_stream.ring.buffer());
    }

    /// The stream's packets: those received, and those lost.
    pub fn packets(&self) -> (u32, u32) {
        (self.shared.packets_received.load(Relaxed), self.shared.packets_lost.load(Relaxed))
    }
}

/// The stream's end.
pub struct StreamLeg {
    pub leg: LegId,
    /// The leg's part of the block that is being mixed.
    pub block_to_mix: Option<Linear>,
    shared: Arc<Shared>,
    from_leg: Inbox,
    to_leg: Producer<Linear>,
    taken: u64,
}

impl StreamLeg {
    pub fn is_cross_engine(&self) -> bool {
        self.from_leg.is_cross_engine
    }

    /// Blocks that have passed on the leg's channel, while it has one.
    pub fn time(&self) -> Option<u64> {
        self.shared.has_channel.load(Relaxed).then(|| self.shared.time.load(Acquire))
    }

    /// Whether the packet that is being filled has sound of this leg.
    pub fn is_in_packet(&self) -> bool {
        self.shared.flushed.load(Relaxed) < self.taken
    }

    /// Drops what the leg has cancelled, and tells whether the packet had some of it.
    pub fn drop_cancelled(&mut self) -> bool {
        let cancelled = self.shared.cancelled.load(Acquire);
        if cancelled <= self.shared.flushed.load(Relaxed) {
            return false;
        }
        let was_in_packet = self.is_in_packet();
        while self.taken < cancelled && self.from_leg.ring.pop().is_ok() {
            self.taken += 1;
        }
        self.note_flushed();
        was_in_packet
    }

    /// Moves the leg's next block to [`Self::block_to_mix`].
    pub fn take(&mut self) {
        self.block_to_mix = self.from_leg.next();
        self.taken += u64::from(self.block_to_mix.is_some());
    }

    pub fn note_flushed(&self) {
        self.shared.flushed.store(self.taken, Relaxed);
    }

    /// Gives the leg a block, and the stream's counts of packets received and lost.
    pub fn deliver(&mut self, block: Option<Linear>, (received, lost): (u32, u32)) {
        if let Some(block) = block {
            _ = self.to_leg.push(block);
        }
        self.shared.packets_received.store(received, Relaxed);
        self.shared.packets_lost.store(lost, Relaxed);
    }
}

//! A copy of what passes through a leg, for the history: a ring from the real-time thread to a
//! reader on another. A reader that falls behind loses sound, and delays nothing.

use std::sync::mpsc::SyncSender;
use std::time::Instant;

use dsp::simd::Prefetches;
use rtrb::{Consumer, Producer, RingBuffer};

use super::registry::Driver;
use super::{Alaw, IDLE_BLOCK, LegId, Linear, Meter, Recorded, blocks};

/// How long the reader may be away.
const SOUND_CAPACITY: usize = blocks(3000);
const NOTICE_CAPACITY: usize = 64;

/// The place of each direction in [`TappedBlock::tracks`].
#[derive(Clone, Copy)]
pub enum Track {
    FromPhone,
    ToPhone,
    FromRadio,
    ToRadio,
}

pub struct TappedBlock {
    /// Counts from the start of the leg, as all block numbers here do.
    pub number: u64,
    /// From the telephone, to it, from the radio side, and to that.
    pub tracks: [Alaw; 4],
}

pub enum TapNotice {
    Meter(Meter),
    Unsent(Unsent),
}

/// Speech that was dropped before it went on air.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unsent {
    pub first: u64,
    pub last: u64,
    /// How many of the blocks from the first to the last were not pauses.
    pub blocks: u64,
    /// It found no more room to wait in.
    pub is_overflow: bool,
}

impl Unsent {
    /// `None` if it is no more than the path's own delay, which any call loses that ends during a word.
    pub fn speech_ms(self) -> Option<u64> {
        (self.blocks >= blocks(40) as u64).then_some(self.blocks * 1000 / blocks(1000) as u64)
    }
}

/// A leg that moves to another engine gets a new tap.
pub struct TapReader {
    pub leg: LegId,
    /// The time of block 0.
    pub began: Instant,
    pub sound: Consumer<TappedBlock>,
    pub notices: Consumer<TapNotice>,
}

pub struct Tap {
    recorded: Recorded,
    tracks: [Alaw; 4],
    sound: Producer<TappedBlock>,
    notices: Producer<TapNotice>,
}

impl Tap {
    pub(super) fn new(leg: LegId, recorded: Recorded) -> (Box<Self>, TapReader) {
        let capacity = if recorded == Recorded::Levels { 1 } else { SOUND_CAPACITY };
        let (sound, notices) = (RingBuffer::new(capacity), RingBuffer::new(NOTICE_CAPACITY));
        let tap = Self { recorded, tracks: [IDLE_BLOCK; 4], sound: sound.0, notices: notices.0 };
        let reader = TapReader { leg, began: Instant::now(), sound: sound.1, notices: notices.1 };
        (Box::new(tap), reader)
    }

    pub(super) fn prefetch(&self, list: &mut Prefetches) {
        list.add(self);
        list.add(self.sound.buffer());
    }

    pub(super) fn set(&mut self, recorded: Recorded) {
        (self.recorded, self.tracks) = (recorded, [IDLE_BLOCK; 4]);
    }

    pub(super) fn copy_from_phone(&mut self, alaw: &Alaw) {
        if self.recorded == Recorded::Sound {
            self.tracks[Track::FromPhone as usize] = *alaw;
        }
    }

    /// `None` is silence.
    pub(super) fn copy(&mut self, track: Track, block: Option<&Linear>) {
        if let Some(block) = block.filter(|_| self.recorded != Recorded::Levels) {
            dsp::g711::encode(block, &mut self.tracks[track as usize]);
        }
    }

    /// Passes on what has been copied since the last block.
    pub(super) fn finish_block(&mut self, number: u64) {
        if self.recorded != Recorded::Levels {
            let tracks = std::mem::replace(&mut self.tracks, [IDLE_BLOCK; 4]);
            _ = self.sound.push(TappedBlock { number, tracks });
        }
    }

    pub(super) fn notify(&mut self, notice: TapNotice) {
        _ = self.notices.push(notice);
    }
}

/// Says where the reader of each recorded leg goes. Until then, no leg is recorded.
pub fn send_taps_to(media: &mut impl Driver, readers: SyncSender<TapReader>) {
    media.registry().taps = Some(readers);
}

//! Speech that waits to be sent, and the catching up of it.

use std::collections::VecDeque;
use std::ops::Range;

use dsp::stretch::{Period, WINDOW};

use super::history::Sound;
use crate::media::{BLOCK, Linear, Unsent, blocks, decode};

const CAPACITY: usize = blocks(5000);

/// A pause is left this long. Shorter ones are parts of words.
const KEPT_PAUSE: usize = blocks(100);
/// Samples that may be dropped from speech for each block sent, which makes it 15 % faster.
const GAIN: usize = 6;
/// Blocks after which another period is looked for, if the sound had none.
const RETRY: usize = 2;
/// A sound that has had no period for this many blocks is noise, where any cut will do.
const MAX_APERIODIC: usize = blocks(400);

pub struct Store {
    queue: VecDeque<Sound>,
    /// Blocks at the end of the queue that are not to be sent yet.
    withheld: usize,
    /// Decoded, and next to go.
    ready: [i16; WINDOW + BLOCK],
    ready_len: usize,
    /// Of the last block decoded.
    may_be_echo: bool,
    /// How many of the last blocks taken from the queue were pauses.
    pause: usize,
    /// Blocks to send before the next attempt to drop a period.
    rest: usize,
    /// Blocks sent since attempts began to fail.
    failing: usize,
    /// The numbers of the blocks from which no period is dropped.
    first_word: Range<u32>,
    /// Speech that has been cleared away, and that has found the store full.
    cleared: Option<Unsent>,
    overflow: Option<Unsent>,
}

impl Store {
    pub fn new() -> Self {
        Self {
            queue: VecDeque::with_capacity(CAPACITY),
            withheld: 0,
            ready: [0; _],
            ready_len: 0,
            may_be_echo: false,
            pause: KEPT_PAUSE,
            rest: 0,
            failing: 0,
            first_word: 0..0,
            cleared: None,
            overflow: None,
        }
    }

    /// Whether nothing is left to send.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the sound that is leaving may be echo.
    pub fn may_be_echo(&self) -> bool {
        self.may_be_echo
    }

    pub fn clear(&mut self) {
        self.queue.drain(..).for_each(|sound| add_unsent(&mut self.cleared, &sound, false));
        (self.withheld, self.ready_len, self.pause) = (0, 0, KEPT_PAUSE);
    }

    /// Catching up is to leave these blocks alone, unless earlier speech is still waiting. A listener
    /// has no context for a first word, and in noise its consonants look like the noise before it.
    pub fn keep_whole(&mut self, blocks: Range<u64>) {
        if self.queue.is_empty() {
            self.first_word = blocks.start as u32..blocks.end as u32;
        }
    }

    pub fn withhold_all(&mut self) {
        self.withheld = self.queue.len();
    }

    pub fn release_all(&mut self) {
        self.withheld = 0;
    }

    /// A full store keeps what it has: the first words of a message say who calls whom.
    pub fn push(&mut self, sound: &Sound, is_withheld: bool) {
        if self.queue.is_empty() {
            // This starts the ring afresh, so that flowing speech stays in one cache line.
            self.queue.clear();
        }
        if self.queue.len() < CAPACITY {
            self.queue.push_back(*sound);
            self.withheld += usize::from(is_withheld);
        } else {
            add_unsent(&mut self.overflow, sound, true);
        }
    }

    /// An overflow is told of once it is over. If all before it was cleared too, it is part of that.
    pub fn take_unsent(&mut self) -> impl Iterator<Item = Unsent> {
        let is_cleared = self.cleared.is_some();
        let overflow = self.overflow.take_if(|_| self.queue.len() < CAPACITY / 2);
        let overflow = overflow.map(|unsent| Unsent { is_overflow: !is_cleared, ..unsent });
        self.cleared.take().into_iter().chain(overflow)
    }

    /// The next block to send. Whatever is stored beyond it counts as delay to be made up.
    pub fn pop(&mut self) -> Option<Linear> {
        if self.len() > BLOCK {
            self.drop_period();
        }
        self.decode_up_to(BLOCK);
        if self.ready_len == 0 {
            return None;
        }
        let (mut block, len) = ([0; BLOCK], self.ready_len.min(BLOCK));
        block[..len].copy_from_slice(&self.ready[..len]);
        self.skip(len);
        if self.pause > KEPT_PAUSE {
            self.ready_len = 0; // the odd samples that dropped periods have left
        }
        Some(block)
    }

    fn len(&self) -> usize {
        self.ready_len + (self.queue.len() - self.withheld) * BLOCK
    }

    fn skip(&mut self, samples: usize) {
        self.ready.copy_within(samples..self.ready_len, 0);
        self.ready_len -= samples;
    }

    fn decode_up_to(&mut self, samples: usize) {
        while self.ready_len < samples
            && self.queue.len() > self.withheld
            && let Some(sound) = self.queue.pop_front()
        {
            self.pause = if sound.is_pause { self.pause.saturating_add(1) } else { 0 };
            // The last block of a pause stays: it may hold the very start of a word.
            if self.pause > KEPT_PAUSE && self.queue.front().is_some_and(|next| next.is_pause) {
                continue;
            }
            self.ready[self.ready_len..][..BLOCK].copy_from_slice(&decode(&sound.alaw));
            self.ready_len += BLOCK;
            self.may_be_echo = sound.may_be_echo;
        }
    }

    fn drop_period(&mut self) {
        self.rest = self.rest.saturating_sub(1);
        let is_first_word =
            self.queue.front().is_some_and(|next| self.first_word.contains(&next.number));
        if self.rest > 0 || self.pause > KEPT_PAUSE || is_first_word {
            return;
        }
        self.decode_up_to(WINDOW);
        let window = &mut self.ready[..self.ready_len];
        let Some(period) = Period::at_start(window) else { return };
        if period.is_steady() || self.failing > MAX_APERIODIC {
            period.fold(window);
            self.skip(period.samples);
            self.rest = period.samples / GAIN;
            self.failing = if period.is_steady() { 0 } else { self.failing };
        } else {
            self.rest = RETRY;
            self.failing += RETRY;
        }
    }
}

fn add_unsent(unsent: &mut Option<Unsent>, sound: &Sound, is_overflow: bool) {
    if !sound.is_pause {
        let first = sound.number.into();
        let unsent = unsent.get_or_insert(Unsent { first, last: first, blocks: 0, is_overflow });
        (unsent.last, unsent.blocks) = (first, unsent.blocks + 1);
    }
}

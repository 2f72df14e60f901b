//! Follows digits from start to end.

use fearless_simd::{dispatch, prelude::*};

use super::bank::{BLOCK, Bank};
use super::candidate::{self, Candidate, Pair};
use super::residue::Residue;
use super::{Digit, suspicion, verdict};
use crate::simd::{Level, Prefetches};

/// What a [`Receiver`] reports. Times are in samples since the stream began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A key is down.
    #[non_exhaustive]
    Start {
        /// The key.
        digit: Digit,
        /// When its tone began.
        start: u64,
        /// How much of the stream it took to be sure.
        detected: u64,
    },
    /// The key is up again. One follows each `Start`, before the next.
    #[non_exhaustive]
    End {
        /// The key.
        digit: Digit,
        /// When its tone began.
        start: u64,
        /// When its tone ended.
        end: u64,
    },
}

/// A gap of this many samples ends a digit. The gap is looked at once a block, so 20 ms is always
/// bridged (Q.24 table A-1) and 28 ms, which fast diallers leave, never is.
const MIN_PAUSE: u64 = 180;

/// 200 ms. A voice's harmonic can cancel one tone for a while, but only the keypad stops both.
const MAX_FADE: u64 = 1600;

/// A digit that has been reported and has not ended.
#[derive(Clone, Copy, Debug)]
struct Held {
    pair: Pair,
    start: u64,
    /// The last moment at which both tones were there.
    end: u64,
}

impl Held {
    /// Takes in the newest block, and tells whether the digit goes on.
    fn follow(&mut self, bank: &Bank) -> bool {
        let middle = bank.window_middle(0);
        if self.pair.is_present(bank, 0) {
            self.end = middle;
            self.pair.adapt(bank);
        } else if self.end == bank.window_middle(1) {
            self.end = self.pair.edge(bank, 1, 0);
        }
        middle - self.end < if self.pair.has_either_tone(bank) { MAX_FADE } else { MIN_PAUSE }
    }
}

/// A streaming DTMF receiver.
#[derive(Clone, Debug)]
pub struct Receiver {
    level: Level,
    bank: Bank,
    partial: [i16; BLOCK],
    partial_len: usize,
    held: Option<Held>,
    previous: Option<Held>,
}

impl Receiver {
    /// A receiver that uses the host's fastest instructions.
    pub fn new() -> Self {
        Self::with_level(Level::detect())
    }

    /// A receiver that uses these instructions.
    pub fn with_level(level: Level) -> Self {
        Residue::prepare();
        Self {
            level,
            bank: Bank::new(),
            partial: [0; BLOCK],
            partial_len: 0,
            previous: None,
            held: None,
        }
    }

    /// Takes the next samples of the stream.
    pub fn process(&mut self, mut samples: &[i16], mut report: impl FnMut(Event)) {
        if self.partial_len > 0 {
            let head;
            (head, samples) = samples.split_at(samples.len().min(BLOCK - self.partial_len));
            self.partial[self.partial_len..][..head.len()].copy_from_slice(head);
            self.partial_len += head.len();
            if self.partial_len < BLOCK {
                return;
            }
            self.take_blocks(&[self.partial], &mut report);
        }
        let (blocks, tail) = samples.as_chunks();
        self.take_blocks(blocks, &mut report);
        if !tail.is_empty() {
            self.partial[..tail.len()].copy_from_slice(tail);
        }
        self.partial_len = tail.len();
    }

    /// Ends the stream, and with it a digit that is still sounding.
    pub fn finish(&mut self, mut report: impl FnMut(Event)) {
        if let Some(held) = self.held.as_mut().filter(|held| held.end == self.bank.window_middle(0))
        {
            held.end = self.bank.now() + self.partial_len as u64;
        }
        self.release(&mut report);
    }

    /// The sample at which the present sound began, if it is a digit or may turn out to be one.
    ///
    /// For a clean digit this answers within 15 ms, long before [`Event::Start`], and until
    /// [`Event::End`]. Speech raises a short suspicion now and then.
    pub fn suspects_digit(&self) -> Option<u64> {
        self.held.map(|held| held.start).or_else(|| suspicion::suspect(self.level, &self.bank))
    }

    /// While a key is down, the last sample at which both its tones were there.
    ///
    /// What has come since may be a gap in the digit, or the sound that follows it.
    pub fn heard_until(&self) -> Option<u64> {
        self.held.map(|held| held.end)
    }

    /// Lists what the next 5 ms need outside the receiver itself.
    pub fn prefetch(&self, list: &mut Prefetches) {
        self.bank.prefetch(list);
    }

    fn take_blocks(&mut self, blocks: &[[i16; BLOCK]], report: &mut dyn FnMut(Event)) {
        dispatch!(self.level.0, simd => for block in blocks {
            self.take_block(simd, block, report);
        });
    }

    #[inline(always)]
    fn take_block<S: Simd>(
        &mut self,
        simd: S,
        block: &[i16; BLOCK],
        report: &mut dyn FnMut(Event),
    ) {
        self.bank.push(simd, block);
        if self.held.as_mut().is_some_and(|held| !held.follow(&self.bank)) {
            self.release(report);
        }
        if let Some(pair) = candidate::steady_pair(simd, &self.bank)
            && self.held.is_none_or(|held| held.pair.digit != pair.digit)
        {
            self.consider(pair, report);
        }
    }

    #[inline(never)]
    fn consider(&mut self, pair: Pair, report: &mut dyn FnMut(Event)) {
        let candidate = Candidate::new(&self.bank, pair);
        // A digit that only got quieter, or left an echo, is not pressed again.
        let is_remnant = self.previous.is_some_and(|previous| {
            previous.pair.digit == pair.digit
                && (candidate.is_old || candidate.start < previous.end + MIN_PAUSE)
        });
        if is_remnant || !verdict::is_digit(self.level, &self.bank, &candidate) {
            return;
        }
        self.release(report);
        let start = candidate.start.max(self.previous.map_or(0, |previous| previous.end));
        self.held = Some(Held { pair, start, end: self.bank.window_middle(0) });
        report(Event::Start { digit: pair.digit, start, detected: self.bank.now() });
    }

    fn release(&mut self, report: &mut dyn FnMut(Event)) {
        if let Some(held @ Held { pair, start, end }) = self.held.take() {
            self.previous = Some(held);
            report(Event::End { digit: pair.digit, start, end });
        }
    }
}

impl Default for Receiver {
    fn default() -> Self {
        Self::new()
    }
}

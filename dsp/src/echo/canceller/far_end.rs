//! The signal that was sent to the line, kept in step with what is received.

use super::{BLOCK, Block, SPAN_BLOCKS};
use crate::level;
use crate::simd::Prefetches;

/// Blocks by which the received side may run late (160 ms).
const MAX_LAG: u64 = 32;
/// The span, the lag, and the longest window that is read at the far edge of the span.
const BLOCKS: usize = 128;
const SAMPLES: usize = BLOCKS * BLOCK;
/// A mean square of -60 dBm0. The echo of anything quieter is lost in A-law's smallest step.
const SILENCE: f32 = 260.0;

#[derive(Clone, Debug)]
pub struct FarEnd {
    /// Counts of blocks. Both start at [`BLOCKS`], so that there is always a past to read.
    sent: u64,
    now: u64,
    /// The value of `sent` after the last block that was not silent.
    last_sound: u64,
    /// Blocks of digital silence in a row, up to [`BLOCKS`].
    zeros: usize,
    samples: Box<[i16; SAMPLES]>,
}

impl FarEnd {
    pub fn new() -> Self {
        let start = BLOCKS as u64;
        let samples = Box::new([0; SAMPLES]);
        Self { sent: start, now: start, last_sound: 0, zeros: BLOCKS, samples }
    }

    #[inline]
    pub fn push(&mut self, block: Option<&Block>) {
        let slot = &mut self.samples.as_chunks_mut().0[self.sent as usize % BLOCKS];
        self.sent += 1;
        match block {
            Some(block) => {
                (*slot, self.zeros) = (*block, 0);
                if level::mean_square(block) > SILENCE {
                    self.last_sound = self.sent;
                }
            }
            None if self.zeros < BLOCKS => (*slot, self.zeros) = ([0; BLOCK], self.zeros + 1),
            None => {}
        }
    }

    /// Moves on by a received block. No echo precedes its cause, so `now` never passes `sent`.
    #[inline]
    pub fn advance(&mut self) {
        self.now = (self.now + 1).clamp(self.sent - MAX_LAG, self.sent);
    }

    /// Takes the next received block to be opposite the next one sent.
    pub fn realign(&mut self) {
        self.now = self.sent;
    }

    /// The number of the block opposite the one last received.
    pub fn now(&self) -> u64 {
        self.now
    }

    /// Whether anything was sent whose echo could arrive now.
    #[inline]
    pub fn is_active(&self) -> bool {
        self.now <= self.last_sound + SPAN_BLOCKS as u64
    }

    #[inline]
    pub fn prefetch_next(&self, list: &mut Prefetches) {
        list.add(&self.samples[self.sent as usize % BLOCKS * BLOCK..][..BLOCK]);
    }

    /// Lists the `len` samples that end `delay` samples before the end of the next block.
    #[inline]
    pub fn prefetch(&self, list: &mut Prefetches, delay: usize, len: usize) {
        let end = ((self.now as usize + 1) % BLOCKS * BLOCK + SAMPLES - delay - 1) % SAMPLES + 1;
        list.add(&self.samples[end.saturating_sub(len)..end]);
    }

    /// The `N` samples that end `delay` samples before the end of the present block.
    #[inline(always)]
    pub fn window<const N: usize>(&self, delay: usize) -> [f32; N] {
        let start = (self.now as usize % BLOCKS * BLOCK + SAMPLES - delay - N) % SAMPLES;
        let mut wrapped = [0; N];
        let samples = self.samples[start..].first_chunk().unwrap_or_else(|| {
            let (old, new) = wrapped.split_at_mut(SAMPLES - start);
            old.copy_from_slice(&self.samples[start..]);
            new.copy_from_slice(&self.samples[..new.len()]);
            &wrapped
        });
        super::vector::floats(samples)
    }
}

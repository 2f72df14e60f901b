//! Fills a gap in speech by repeating the last pitch period, after G.711 appendix I.

use super::{BLOCK, Block};
use crate::stretch::{MAX_PERIOD, Period, WINDOW, cross_fade};

/// A gap is filled at full level for 10 ms.
const FULL_LEVEL: usize = 80;

/// After 60 ms a repeated period is a buzz, and silence is better.
const SILENT: usize = 480;

/// Follows a signal block by block, and invents blocks where it has none.
#[derive(Clone, Debug)]
pub struct Concealer {
    /// A ring, which is put in order when a gap begins.
    history: [i16; WINDOW],
    oldest: usize,
    period: usize,
    /// Samples invented since the last real one.
    gap: usize,
}

impl Concealer {
    /// A concealer that has heard only silence.
    pub fn new() -> Self {
        Self { history: [0; WINDOW], oldest: 0, period: MAX_PERIOD, gap: SILENT }
    }

    /// Takes a real block, and smooths its join to an invented one before it.
    pub fn pass(&mut self, block: &mut Block) {
        if self.gap > 0 {
            if let Some(invented) = self.invent() {
                cross_fade(&invented, block);
            } else {
                self.history.fill(0);
            }
            self.gap = 0;
        }
        const { assert!(WINDOW.is_multiple_of(BLOCK)) };
        self.history[self.oldest..][..BLOCK].copy_from_slice(block);
        self.oldest = (self.oldest + BLOCK) % WINDOW;
    }

    /// The next block of a gap, or `None` once it has faded out.
    pub fn invent(&mut self) -> Option<Block> {
        if self.gap >= SILENT {
            return None;
        }
        if self.gap == 0 {
            self.history.rotate_left(std::mem::take(&mut self.oldest));
            self.period = Period::at_end(&self.history).map_or(MAX_PERIOD, |found| found.samples);
        }
        let cycle = &self.history[WINDOW - self.period..];
        let block = std::array::from_fn(|index| {
            let at = self.gap + index;
            let gain = ((SILENT - at) as f32 / (SILENT - FULL_LEVEL) as f32).min(1.0);
            (f32::from(cycle[at % cycle.len()]) * gain) as i16
        });
        self.gap += BLOCK;
        Some(block)
    }
}

impl Default for Concealer {
    fn default() -> Self {
        Self::new()
    }
}

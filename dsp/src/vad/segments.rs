//! From the network's scores to the starts and ends of segments.

use super::Event;
use super::network::Scores;
use crate::SAMPLES_PER_MS;

/// The onset score that opens a segment. Lower is quicker, and lets more music through.
const MIN_ONSET: f32 = 1.5;
/// The speech score that keeps one open.
const MIN_SPEECH: f32 = 0.75;
/// How long before it was noticed a segment is taken to start: about a soft first consonant.
const LOOK_BACK_SAMPLES: u64 = 128 * SAMPLES_PER_MS as u64;
/// Bridges the gaps between words, and covers an ending that noise hides.
const HANGOVER_SAMPLES: u64 = 240 * SAMPLES_PER_MS as u64;

/// Times are in samples since the stream began.
#[derive(Clone, Debug, Default)]
pub struct Segments {
    open_since: Option<u64>,
    last_heard: u64,
    last_end: u64,
}

impl Segments {
    /// Takes the scores of the hop that ends at `now`.
    pub fn next(&mut self, now: u64, scores: Scores) -> Option<Event> {
        let onset = scores.onset > MIN_ONSET;
        if onset || scores.speech > MIN_SPEECH {
            self.last_heard = now;
        }
        if onset && !self.is_open() {
            let start = now.saturating_sub(LOOK_BACK_SAMPLES).max(self.last_end);
            self.open_since = Some(start);
            Some(Event::Start { start, detected: now })
        } else if now - self.last_heard >= HANGOVER_SAMPLES {
            self.close(now)
        } else {
            None
        }
    }

    pub fn close(&mut self, now: u64) -> Option<Event> {
        let start = self.open_since.take()?;
        self.last_end = now;
        Some(Event::End { start, end: now })
    }

    pub fn is_open(&self) -> bool {
        self.open_since.is_some()
    }
}

//! How the real-time threads are doing. Any thread may read this at any time.

use std::sync::Arc;
use std::time::Duration;

use crate::ports::line::{Counter, Counters};

/// Counts since the start.
#[derive(Debug, Default)]
pub struct Stats {
    /// In the order of the configuration.
    pub lines: Vec<Arc<Counters>>,
    /// Rounds of work by how long after they were due they were done: up to each of
    /// [`Self::BUCKETS_US`] and above the one before, then above the last.
    pub block_times: [Counter; Self::BUCKETS_US.len() + 1],
    pub block_us_sum: Counter,
    pub block_us_max: Counter,
    /// Rounds that were done more than a block's 5 ms after they were due.
    pub late_blocks: Counter,
    /// Events, frames, cues and digits that found their queue full.
    pub dropped: Counter,
    /// Datagrams at an RTP or RTCP port that were not from its peer, or forged, too long or too many.
    pub foreign_rtp: Counter,
    /// Speech packets that the system would not send.
    pub unsent_rtp: Counter,
}

impl Stats {
    pub const BUCKETS_US: [u64; 9] = [50, 100, 250, 500, 1000, 2500, 5000, 10_000, 50_000];

    pub(super) fn record(&self, time: Duration) {
        let us = time.as_micros() as u64;
        self.block_times[Self::BUCKETS_US.partition_point(|&bound| bound < us)].add(1);
        self.block_us_sum.add(us);
        self.block_us_max.raise_to(us);
        self.late_blocks.add((us > 5000).into());
    }
}

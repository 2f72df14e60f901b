//! A trunk's place on the real-time threads.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::Registry;

use crate::ports::line::{Counters, Host, Line};

/// It carries nothing, since each call on a trunk has its own RTP socket. With it, a line has the
/// same number on the threads as in the configuration.
pub struct NoTimeslots;

impl Line for NoTimeslots {
    fn counters(&self) -> Arc<Counters> {
        Arc::default()
    }

    fn read(&mut self, _: Instant, _: &Registry, _: &mut [u8], _: &mut dyn Host) {}

    fn discard_stale(&mut self) {}

    fn tick(&mut self, now: Instant, _: &mut dyn Host) -> Instant {
        now + Duration::from_secs(1)
    }

    fn send_frame(&mut self, _: &[u8]) {}
}

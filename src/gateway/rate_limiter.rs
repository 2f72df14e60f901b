//! A limit on how often something may happen.

use std::time::{Duration, Instant};

/// Allows something once an `interval`, and `burst` times after a rest.
#[derive(Clone, Copy)]
pub struct RateLimiter {
    interval: Duration,
    burst: u32,
    spent_until: Option<Instant>,
}

impl RateLimiter {
    pub const fn new(interval: Duration, burst: u32) -> Self {
        Self { interval, burst, spent_until: None }
    }

    /// Allows all of `count`, or none.
    pub fn allow(&mut self, now: Instant, count: u32) -> bool {
        let until = self.spent_until.map_or(now, |until| until.max(now)) + self.interval * count;
        let is_allowed = until <= now + self.interval * self.burst;
        if is_allowed {
            self.spent_until = Some(until);
        }
        is_allowed
    }
}

//! A limit on how often something may happen.

use std::time::{Duration, Instant};

/// Allows something once an `interval`, and `burst` times after a rest.
#[derive(Clone, Copy)]
pub struct RateLimiter {
    interval: Duration,
    burst: u32,
    spent_until: Instant,
}

impl RateLimiter {
    pub fn new(now: Instant, interval: Duration, burst: u32) -> Self {
        Self { interval, burst, spent_until: now }
    }

    pub fn spend(&mut self, now: Instant) -> bool {
        let until = self.spent_until.max(now) + self.interval;
        let allowed = until <= now + self.interval * self.burst;
        if allowed {
            self.spent_until = until;
        }
        allowed
    }
}

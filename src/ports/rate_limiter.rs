//! A limit on how often something may happen.

use std::ops::Add;
use std::time::{Duration, Instant};

/// Allows something once an `interval`, and `burst` times after a rest. The audio path, which has
/// no clock, tells the time as a `Duration`.
#[derive(Clone, Copy)]
pub struct RateLimiter<Time = Instant> {
    interval: Duration,
    burst: u32,
    spent_until: Option<Time>,
}

impl<Time: Copy + Ord + Add<Duration, Output = Time>> RateLimiter<Time> {
    pub const fn new(interval: Duration, burst: u32) -> Self {
        Self { interval, burst, spent_until: None }
    }

    /// Allows all of `count`, or none.
    pub fn allow(&mut self, now: Time, count: u32) -> bool {
        let until = self.spent_until.map_or(now, |until| until.max(now)) + self.interval * count;
        let is_allowed = until <= now + self.interval * self.burst;
        if is_allowed {
            self.spent_until = Some(until);
        }
        is_allowed
    }

    /// Whether one more would be allowed.
    pub fn has_room(mut self, now: Time) -> bool {
        self.allow(now, 1)
    }
}

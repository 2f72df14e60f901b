//! The gateway's own clock, which stands in for a line's while nothing comes.

use std::time::{Duration, Instant};

const FRAME: Duration = Duration::from_micros(125);

/// Packets that are no later than this are still waited for.
const GRACE: Duration = Duration::from_millis(60);

/// After a longer stall of ours, the time lost is not made up.
const MAX_ARREARS: Duration = Duration::from_millis(100);

pub struct FreeRunClock {
    period: Duration,
    due: Instant,
    is_free: bool,
}

impl FreeRunClock {
    pub fn new(packet_frames: usize, now: Instant) -> Self {
        Self { period: FRAME * packet_frames as u32, due: now, is_free: true }
    }

    /// The line has kept time by itself.
    pub fn follow(&mut self, now: Instant) {
        (self.due, self.is_free) = (now + GRACE, false);
    }

    /// Whether a packet's time has passed without one. Each is told once.
    pub fn poll(&mut self, now: Instant) -> bool {
        let Some(arrears) = now.checked_duration_since(self.due) else { return false };
        self.due = if arrears > MAX_ARREARS { now } else { self.due } + self.period;
        self.is_free = true;
        true
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn is_free(&self) -> bool {
        self.is_free
    }
}

//! Finds out that the core is gone, which UDP does not tell, by OPTIONS (RFC 3261 §11).

use std::time::{Duration, Instant};

use super::transaction::TIMEOUT;

/// A core that has said nothing for this long is asked.
const QUIET: Duration = Duration::from_secs(20);
/// It is asked again at this interval, so one that returns is soon found.
const REPEAT: Duration = Duration::from_secs(4);

pub struct OptionsKeepalive {
    heard: Instant,
    ask_at: Instant,
    is_lost: bool,
}

impl OptionsKeepalive {
    pub fn new(now: Instant) -> Self {
        Self { heard: now, ask_at: now + QUIET, is_lost: false }
    }

    /// Any message will do, even a refusal.
    pub fn heard(&mut self, now: Instant) {
        if std::mem::replace(self, Self::new(now)).is_lost {
            tracing::info!("the SIP core answers again");
        }
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    pub fn deadline(&self) -> Instant {
        self.ask_at
    }

    /// Whether to ask now.
    pub fn poll(&mut self, now: Instant) -> bool {
        if now < self.ask_at {
            return false;
        }
        if now >= self.heard + QUIET + TIMEOUT && !std::mem::replace(&mut self.is_lost, true) {
            tracing::warn!("the SIP core does not answer OPTIONS");
        }
        self.ask_at = now + REPEAT;
        true
    }
}

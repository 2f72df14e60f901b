//! Finds out whether a peer is there, which UDP does not tell, by OPTIONS (RFC 3261 §11).

use std::time::{Duration, Instant};

/// A peer that has said nothing for this long is asked.
const QUIET: Duration = Duration::from_secs(8);
/// It is asked again at this interval, so one that returns is soon found.
pub const REPEAT: Duration = Duration::from_secs(2);
/// The silence after which a peer is gone, if it is known to answer OPTIONS.
const LIMIT: Duration = Duration::from_secs(14);
/// The same for any other: time for two requests of its own, half a minute apart.
const LIMIT_WITHOUT_ANSWERS: Duration = Duration::from_secs(66);

pub struct OptionsKeepalive {
    /// When it last said anything, unless it is gone.
    heard: Option<Instant>,
    ask_at: Instant,
    answers_options: bool,
}

impl OptionsKeepalive {
    /// A peer that has never been heard is gone.
    pub fn new(now: Instant) -> Self {
        Self { heard: None, ask_at: now, answers_options: false }
    }

    /// Any message will do, even a refusal. Tells whether the peer was gone until now.
    pub fn heard(&mut self, now: Instant, answers_options: bool) -> bool {
        self.answers_options |= answers_options;
        self.ask_at = now + QUIET;
        self.heard.replace(now).is_none()
    }

    /// Tells whether the peer was there until now.
    pub fn lose(&mut self) -> bool {
        self.heard.take().is_some()
    }

    pub fn ask_soon(&mut self, now: Instant) {
        self.ask_at = self.ask_at.min(now + REPEAT);
    }

    pub fn is_up(&self) -> bool {
        self.heard.is_some()
    }

    pub fn ignores_options(&self) -> bool {
        self.is_up() && !self.answers_options
    }

    pub fn deadline(&self) -> Instant {
        self.ask_at
    }

    /// Whether the silence has lasted too long. A peer that ignores OPTIONS is up while a registration
    /// with it or from it is in force.
    pub fn is_overdue(&self, now: Instant, is_registered: bool) -> bool {
        let limit = if self.answers_options { LIMIT } else { LIMIT_WITHOUT_ANSWERS };
        self.heard.is_some_and(|heard| now >= heard + limit)
            && (self.answers_options || !is_registered)
    }

    /// Whether to ask now.
    pub fn poll(&mut self, now: Instant) -> bool {
        let is_due = now >= self.ask_at;
        if is_due {
            self.ask_at = now + if self.ignores_options() { QUIET } else { REPEAT };
        }
        is_due
    }
}

//! When to report that a line is down, or up again.

use std::time::{Duration, Instant};

use crate::ports::line::Alarm;

/// A fault that ends sooner is a cut, which calls survive.
const DOWN_AFTER: Duration = Duration::from_millis(2500);

/// A line that has been down must be free of faults for this long.
const UP_AFTER: Duration = Duration::from_millis(200);

/// Turns a line's faults from moment to moment into the few changes that are worth telling.
pub struct AlarmFilter {
    /// What was last told, if anything has been.
    told: Option<Option<Alarm>>,
    is_faulty: bool,
    /// When `is_faulty` last changed, or a fault was last told.
    since: Instant,
}

impl AlarmFilter {
    pub fn new(now: Instant) -> Self {
        Self { told: None, is_faulty: true, since: now }
    }

    pub fn observe(
        &mut self,
        now: Instant,
        fault: Option<Alarm>,
        tell: impl FnOnce(Option<Alarm>),
    ) {
        if std::mem::replace(&mut self.is_faulty, fault.is_some()) != fault.is_some() {
            self.since = now;
        }
        let wait = match (self.told, fault) {
            (told, _) if told == Some(fault) => return,
            (_, Some(_)) => DOWN_AFTER,
            (Some(_), None) => UP_AFTER,
            (None, None) => Duration::ZERO,
        };
        if now >= self.since + wait {
            (self.told, self.since) = (Some(fault), now);
            tell(fault);
        }
    }
}

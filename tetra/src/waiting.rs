//! Call Waiting, as the network provides it to one served user (EN 300 392-10-11).
//!
//! This is stage 1: the service as its users see it, with no coding for the air interface. Basic
//! call control finds the user busy, notifies the caller, and connects or clears the call.
//!
//! ```
//! use std::time::Instant;
//! use tetra_isdn_tetra::waiting::{CallWaiting, Refusal, T2};
//!
//! let mut service = CallWaiting::new(1, T2);
//! assert_eq!(service.invoke(Instant::now(), "first", false), Ok(()));
//! assert_eq!(service.invoke(Instant::now(), "second", false), Err(Refusal::LimitReached));
//! assert_eq!(service.accept(&"first"), Ok(()));
//! ```

use std::time::{Duration, Instant};

use serde::Serialize;

use crate::isdncc::Cause;

/// How long a call waits, as §4.2.4 suggests.
pub const T2: Duration = Duration::from_secs(30);

/// Why a request fails. A call that may not wait is cleared as busy (§4.2.3.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The service is not provided to the user (§4.2.3.1.1).
    #[error("Call Waiting is not subscribed")]
    NotSubscribed,
    /// The user has turned it off (§4.2.3.2.1.2).
    #[error("Call Waiting is deactivated")]
    Deactivated,
    /// As many calls as may wait already do (§4.2.3.2.1.1).
    #[error("too many calls are waiting")]
    LimitReached,
    /// The call does not wait, or no longer.
    #[error("the call is not waiting")]
    NotWaiting,
}

/// How a waiting call ends without being accepted (§4.2.3.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The served user rejects it.
    Rejected,
    /// The served user refuses it as busy. Only this ending allows forwarding on busy, and CCBS.
    Busy,
    /// T2 has expired.
    Ignored,
    /// The caller gives up.
    Abandoned,
    /// It could not follow the served user to the new location.
    NotRestored,
}

impl Ending {
    /// The cause that the other party is given.
    pub fn cause(self) -> Cause {
        match self {
            Self::Rejected => Cause::REJECTED,
            Self::Busy => Cause::BUSY,
            Self::Ignored => Cause::TIMER_EXPIRED,
            Self::Abandoned => Cause::USER_REQUESTED,
            Self::NotRestored => Cause::SERVICE_NOT_AVAILABLE,
        }
    }
}

/// The answer to an interrogation, which the standard leaves out (§4.2.2.1.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Whether calls may wait.
    pub active: bool,
    /// How many may. 0 is not subscribed.
    pub limit: usize,
    /// How many do.
    pub waiting: usize,
}

/// One user's waiting calls, each named by a `C`.
#[derive(Clone, Debug)]
pub struct CallWaiting<C> {
    limit: usize,
    t2: Duration,
    active: bool,
    /// Oldest first, each with the expiry of its T2.
    calls: Vec<(C, Instant)>,
}

impl<C: PartialEq> CallWaiting<C> {
    /// Provides the service, which activates it (§4.2.2.1.1). With a `limit` of 0 the user is not
    /// subscribed.
    pub fn new(limit: usize, t2: Duration) -> Self {
        Self { limit, t2, active: limit > 0, calls: Vec::new() }
    }

    /// Activation or deactivation by the user. Calls that already wait go on waiting.
    pub fn set_active(&mut self, active: bool) -> Result<(), Refusal> {
        if self.limit == 0 {
            return Err(Refusal::NotSubscribed);
        }
        self.active = active;
        Ok(())
    }

    /// Interrogation.
    pub fn status(&self) -> Status {
        Status { active: self.active, limit: self.limit, waiting: self.calls.len() }
    }

    /// Whether a new call may be offered to the busy user (§4.2.2.2). A pre-emptive priority call
    /// may exceed the limit, by one (§4.3.20).
    pub fn may_offer(&self, pre_emptive: bool) -> Result<(), Refusal> {
        if self.limit == 0 {
            Err(Refusal::NotSubscribed)
        } else if !self.active {
            Err(Refusal::Deactivated)
        } else if self.calls.len() >= self.limit.saturating_add(pre_emptive.into()) {
            Err(Refusal::LimitReached)
        } else {
            Ok(())
        }
    }

    /// The user lets an offered call wait. T2 starts, and the caller is to be notified (§4.2.2.3).
    pub fn invoke(&mut self, now: Instant, call: C, pre_emptive: bool) -> Result<(), Refusal> {
        if self.calls.iter().all(|(waiting, _)| *waiting != call) {
            self.may_offer(pre_emptive)?;
            self.calls.push((call, now + self.t2));
        }
        Ok(())
    }

    /// The user has held, cleared or left the other call, and takes this one.
    pub fn accept(&mut self, call: &C) -> Result<(), Refusal> {
        let at = self.calls.iter().position(|(waiting, _)| waiting == call);
        self.calls.remove(at.ok_or(Refusal::NotWaiting)?);
        Ok(())
    }

    /// One of the parties ends a waiting call. Returns the cause for the other.
    pub fn clear(&mut self, call: &C, ending: Ending) -> Result<Cause, Refusal> {
        self.accept(call).map(|()| ending.cause())
    }

    /// The user has roamed or migrated. If the networks support the location change procedure,
    /// the calls wait on and T2 keeps running. If not, they are returned, to be cleared as
    /// [`Ending::NotRestored`] (§4.2.3.2.2.6, §4.4.1).
    #[must_use]
    pub fn change_location(&mut self, supported: bool) -> Vec<C> {
        self.calls.extract_if(.., |_| !supported).map(|(call, _)| call).collect()
    }

    /// The calls whose T2 has expired, to be cleared as [`Ending::Ignored`].
    #[must_use]
    pub fn handle_timeout(&mut self, now: Instant) -> Vec<C> {
        self.calls.extract_if(.., |(_, until)| *until <= now).map(|(call, _)| call).collect()
    }

    /// When [`CallWaiting::handle_timeout`] is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.calls.iter().map(|&(_, until)| until).min()
    }
}

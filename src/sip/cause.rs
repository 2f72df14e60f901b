//! Causes between SIP and Q.850 (RFC 3398, RFC 3326).

use super::header;
use super::message::Message;

/// A cause as the ISDN numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Q850(pub u8);

impl Q850 {
    pub const UNALLOCATED_NUMBER: Self = Self(1);
    pub const NORMAL: Self = Self(16);
    pub const NO_USER_RESPONDING: Self = Self(18);
    pub const SUBSCRIBER_ABSENT: Self = Self(20);
    pub const CALL_REJECTED: Self = Self(21);
    pub const NETWORK_OUT_OF_ORDER: Self = Self(38);
    pub const CONGESTION: Self = Self(42);
    pub const TEMPORARY_FAILURE: Self = Self(41);
    pub const BEARER_NOT_IMPLEMENTED: Self = Self(65);
    pub const TIMER_EXPIRED: Self = Self(102);

    /// Why the peer sent this BYE, CANCEL or failure: its Reason, else RFC 3398 §8.2.6.1.
    pub(super) fn of(message: &Message) -> Self {
        let given = message
            .list("Reason")
            .filter(|reason| header::bare(reason).eq_ignore_ascii_case("Q.850"))
            .find_map(|reason| header::parameter(reason, "cause")?.parse().ok())
            .filter(|cause| (1..128).contains(cause));
        Self(given.unwrap_or(match message.status() {
            None => 16,
            Some(484) => 28,
            Some(404 | 485 | 604) => 1,
            Some(486 | 600) => 17,
            Some(480) => 18,
            Some(401..=403 | 407 | 603) => 21,
            Some(410) => 22,
            Some(482 | 483) => 25,
            Some(502) => 38,
            Some(400 | 481 | 500 | 503) => 41,
            Some(405) => 63,
            Some(488 | 606) => 65,
            Some(406 | 415 | 501) => 79,
            Some(408 | 504) => 102,
            Some(413 | 414 | 416 | 420 | 421 | 423 | 505 | 513) => 127,
            Some(_) => 31,
        }))
    }

    /// The response that refuses an INVITE for this cause (RFC 3398 §7.2.4.1).
    pub fn status(self) -> u16 {
        match self.0 {
            21 | 55 | 57 | 87 => 403,
            1..=3 | 26 => 404,
            18 => 408,
            22 | 23 => 410,
            16 | 19 | 20 | 31 => 480,
            28 => 484,
            17 => 486,
            65 | 70 => 488,
            29 | 79 => 501,
            27 => 502,
            // The RFC leaves 44 to a retry on another channel, which the line has tried already.
            34 | 38 | 41 | 42 | 44 | 47 | 58 | 88 => 503,
            102 => 504,
            _ => 500,
        }
    }

    /// Adds the Reason header.
    pub(super) fn explain(self, message: Message) -> Message {
        message.with("Reason", format_args!("Q.850;cause={}", self.0))
    }
}

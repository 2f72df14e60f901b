//! Finds out that the peer has lost a call: session timers (RFC 4028).

use std::time::{Duration, Instant};

use crate::sip::header;
use crate::sip::message::Message;

/// The shortest session interval, in seconds (§4).
pub const MIN_INTERVAL: u32 = 90;
/// Each proxy on the way may refuse an interval once.
const MAX_LENGTHENINGS: u8 = 3;
const EXPIRES: &str = "Session-Expires";

/// What to do when the time is up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duty {
    /// We refresh the session.
    Refresh,
    /// The peer should have.
    Expire,
    /// The peer has no session timers.
    None,
}

pub struct SessionTimer {
    interval: u32,
    /// The highest Min-SE that the peer has named.
    least: u32,
    lengthenings: u8,
    duty: Duty,
    due: Option<Instant>,
}

impl SessionTimer {
    pub fn new(interval: Duration) -> Self {
        let interval = interval.as_secs() as u32;
        Self { interval, least: MIN_INTERVAL, lengthenings: 0, duty: Duty::None, due: None }
    }

    /// Whether a request is to be refused with 422 (§9).
    pub fn is_too_short(request: &Message) -> bool {
        supports_timers(request) && request.number(EXPIRES).is_some_and(|s| s < MIN_INTERVAL)
    }

    /// Asks for a timer in our INVITE, leaving the duty where it is (§7.1, §7.4).
    pub fn ask(&self, invite: Message) -> Message {
        let refresher = match self.duty {
            Duty::Refresh => ";refresher=uac",
            Duty::Expire => ";refresher=uas",
            Duty::None => "",
        };
        let expires = format!("{}{refresher}", self.interval);
        invite.replacing(EXPIRES, expires).replacing("Min-SE", self.least)
    }

    /// Takes a 422, and says whether asking again can help (§7.3).
    pub fn lengthen(&mut self, response: &Message) -> bool {
        let least = response.number("Min-SE").filter(|&least| least > self.interval);
        let Some(least) = least.filter(|_| self.lengthenings < MAX_LENGTHENINGS) else {
            return false;
        };
        (self.interval, self.least) = (least, least);
        self.lengthenings += 1;
        true
    }

    /// Takes the 2xx to our INVITE (§7.2).
    pub fn take_response(&mut self, now: Instant, response: &Message) {
        self.duty = match response.get(EXPIRES) {
            None => Duty::None,
            Some(_) if names_refresher(response, "uas") => Duty::Expire,
            Some(_) => Duty::Refresh,
        };
        self.adopt(now, response);
    }

    /// Completes our 2xx to an INVITE or UPDATE (§9).
    pub fn grant(&mut self, now: Instant, request: &Message, response: Message) -> Message {
        let supported = supports_timers(request);
        let (duty, refresher) = match request.get(EXPIRES) {
            None if !supported => (Duty::None, None),
            Some(_) if supported && names_refresher(request, "uac") => (Duty::Expire, Some("uac")),
            _ => (Duty::Refresh, Some("uas")),
        };
        self.duty = duty;
        self.least = self.least.max(request.number("Min-SE").unwrap_or_default());
        self.adopt(now, request);
        let expires = refresher.map(|who| format!("{};refresher={who}", self.interval));
        response.with_all(EXPIRES, expires).with_all("Require", supported.then_some("timer"))
    }

    fn adopt(&mut self, now: Instant, message: &Message) {
        let interval = message.number(EXPIRES).unwrap_or(self.interval.max(self.least));
        self.interval = interval.max(MIN_INTERVAL);
        self.restart(now);
    }

    /// §10.
    fn restart(&mut self, now: Instant) {
        let seconds = match self.duty {
            Duty::Expire => self.interval - (self.interval / 3).min(32),
            Duty::Refresh => self.interval / 2,
            Duty::None => return self.due = None,
        };
        self.due = Some(now + Duration::from_secs(seconds.into()));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub fn poll(&mut self, now: Instant) -> Option<Duty> {
        self.due.filter(|&due| due <= now)?;
        self.restart(now);
        Some(self.duty)
    }
}

fn supports_timers(request: &Message) -> bool {
    request.lists("Supported", "timer") || request.lists("Require", "timer")
}

fn names_refresher(message: &Message, who: &str) -> bool {
    header::parameter(message.text(EXPIRES), "refresher")
        .is_some_and(|named| named.eq_ignore_ascii_case(who))
}

//! What the core's decisions about the floor do (§6.4.2.2, §6.4.2.4, §5.2.1.9).

use std::time::{Duration, Instant};

use tetra::isdncc::{TxPriority, TxStatus};

use super::{Action, Floor, Request, State, Turn};
use crate::config::tones::Guidance;
use crate::ports::media::Gate;

/// A primitive from the core this soon after one of ours may have crossed it.
const CROSSING: Duration = Duration::from_secs(1);

/// The wait before speech asks again grows to at most `2^MAX_DOUBLINGS` times `retry_ms`.
const MAX_DOUBLINGS: u32 = 3;

/// An ISDNCC-TX request or response.
#[derive(Clone, Copy, Debug)]
pub struct TxDecision {
    pub status: TxStatus,
    /// `None` leaves it as it is.
    pub permitted: Option<bool>,
    /// It answers the user's request. Otherwise it reports a change, and a request still stands.
    pub is_answer: bool,
}

impl Floor {
    pub fn decision(&mut self, now: Instant, decision: TxDecision) {
        let was_permitted = self.permitted;
        self.permitted = decision.permitted.unwrap_or(was_permitted);
        self.withdrawn = decision.status == TxStatus::Withdrawn;
        let earlier = self.actions.len();

        match decision.status {
            TxStatus::Granted => self.granted(now),
            TxStatus::Queued => self.queued(now),
            TxStatus::NotGranted => self.lose(now),
            TxStatus::Ceased => self.ceased(now),
            TxStatus::Withdrawn => {
                self.other = None;
                self.lose(now);
                self.drop_speech();
            }
            TxStatus::GrantedToOther | TxStatus::Interrupt => self.taken(now, decision.is_answer),
            _ => {}
        }

        // Many cores turn permission off and on around every talker. One tone says enough.
        let sounded =
            self.actions.iter().skip(earlier).any(|action| matches!(action, Action::Cue(_)));
        if self.permitted != was_permitted && !sounded && !self.withdrawn {
            self.cue(if self.permitted { Guidance::Permitted } else { Guidance::NotPermitted });
        }
    }

    /// FEA 233. The core may also grant the floor unasked (§6.4.2).
    pub(super) fn granted(&mut self, now: Instant) {
        if self.turn().is_some() {
            return;
        }
        if self.suspended || recent(self.request_cancelled.take(), now) {
            return self.actions.push_back(Action::Cease);
        }
        let keyed = matches!(self.state, State::Asked(Request { keyed: true, .. }));
        self.state = State::Talking(Turn { since: now, keyed, warned: false });
        (self.other, self.retry_at) = (None, None);
        self.restart_silence(now);
        self.accept_voice_again();
        self.gate(Gate::Open);
        self.cue(Guidance::Granted);
    }

    pub(super) fn queued(&mut self, now: Instant) {
        if let State::Asked(request) = &mut self.state {
            request.queued = true;
        } else if self.suspended {
            self.actions.push_back(Action::Cease);
        } else if !recent(self.request_cancelled, now) {
            // The call's set-up was the request (§4.6.1.3.4), or the core has queued the user again.
            self.enter_idle(now);
            self.keep_speech();
            self.state = State::Asked(Request {
                since: now,
                priority: TxPriority::Normal,
                keyed: false,
                queued: true,
                keeping: true,
            });
        }
    }

    /// Somebody else has the floor (FEAs 236 and 237).
    fn taken(&mut self, now: Instant, is_answer: bool) {
        match self.state {
            // §6.4.2.2.2, §6.4.2.2.3: the tone tells what the answer was.
            State::Asked(Request { keyed: true, .. }) if is_answer => {
                self.lose_with(now, Guidance::GrantedToOther);
            }
            State::Asked(_) if is_answer => self.lose(now),
            State::Talking(_) | State::Ending { .. } => self.lose(now),
            _ if self.other.is_none() => self.cue(Guidance::GrantedToOther),
            _ => {}
        }
        self.other = Some(now);
    }

    /// The floor is free.
    pub(super) fn ceased(&mut self, now: Instant) {
        if self.turn().is_some() {
            return self.lose(now);
        }
        if self.other.take().is_some() || !recent(self.freed, now) {
            self.cue(Guidance::Ceased);
            self.freed = Some(now);
            (self.refusals_in_a_row, self.retry_at) = (0, None);
            if self.state == State::Idle && self.voice_may_ask() {
                self.accept_voice_again();
                self.ask_if_speaking(now);
            }
        }
    }

    /// The core has refused the request or ended the turn.
    fn lose(&mut self, now: Instant) {
        match self.state {
            State::Idle => {}
            State::Asked(request) => self.lose_with(now, request.refusal()),
            State::Talking(_) | State::Ending { .. } => self.lose_with(now, Guidance::Interrupt),
        }
    }

    fn lose_with(&mut self, now: Instant, guidance: Guidance) {
        self.enter_idle(now);
        self.drop_speech();
        self.cue(guidance);
        self.back_off(now);
    }

    /// Keeps a caller who talks on from flooding the core. A keyed request never waits.
    pub(super) fn back_off(&mut self, now: Instant) {
        let factor = 1 << self.refusals_in_a_row.min(MAX_DOUBLINGS);
        self.retry_at = Some(now + self.settings.retry_ms.get() * factor);
        self.refusals_in_a_row = self.refusals_in_a_row.saturating_add(1);
    }
}

fn recent(moment: Option<Instant>, now: Instant) -> bool {
    moment.is_some_and(|moment| now < moment + CROSSING)
}

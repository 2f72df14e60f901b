//! One telephone user's claim to the floor in a simplex call (ETS 300 392-4-2 §6.4.2).
//!
//! The core decides who talks. This decides when to ask, when to give up, what becomes of the
//! user's speech meanwhile, and which tones the user hears (FEAs 231 to 237).

mod decision;
mod keys;
#[cfg(test)]
mod tests;
mod timers;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tetra::isdncc::{TxPriority, TxStatus};

use crate::config::floor::{Floor as Settings, Method};
use crate::config::tones::Guidance;
use crate::ports::media::Gate;

pub use decision::TxDecision;
pub use keys::{Code, Keys};

/// What the floor wants done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Request(TxPriority),
    Cease,
    Gate(Gate),
    Cue(Guidance),
}

/// The floor as an onlooker sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FloorView {
    Free,
    Requested,
    Queued,
    /// This telephone user talks.
    Phone,
    /// A radio or another telephone member talks.
    Other,
    Withdrawn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Idle,
    Asked(Request),
    Talking(Turn),
    /// The last words are going out. After a silence, new speech takes up the same turn.
    Ending {
        turn: Turn,
        since: Instant,
        resumable: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Request {
    since: Instant,
    priority: TxPriority,
    keyed: bool,
    queued: bool,
    /// Speech is still being kept for the grant.
    keeping: bool,
}

impl Request {
    /// §6.4.2.2.1 has no tone for refusing a request by voice, so that one can be turned off alone.
    fn refusal(self) -> Guidance {
        if self.keyed { Guidance::Refused } else { Guidance::VoiceRefused }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Turn {
    since: Instant,
    /// The user asked for it with a code, and so expects to end it with one.
    keyed: bool,
    warned: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Voice {
    Silent {
        since: Instant,
    },
    Speaking,
    /// This utterance has been refused or cut off, and asks for nothing more.
    Discarded,
}

#[derive(Debug)]
pub struct Floor {
    settings: Settings,
    state: State,
    voice: Voice,
    /// When the other talker was last heard, while there is one.
    other: Option<Instant>,
    permitted: bool,
    withdrawn: bool,
    /// The call is held, or its line is down.
    suspended: bool,
    /// Refusals and interruptions in a row. Each doubles the wait before speech asks again.
    refusals_in_a_row: u32,
    retry_at: Option<Instant>,
    /// When the floor last fell free, so that its tone is not played twice.
    freed: Option<Instant>,
    /// When we last took back a request, whose grant may have been on its way.
    request_cancelled: Option<Instant>,
    /// Drains of this turn that were called off, and whose end may still be reported.
    cancelled_drains: u8,
    talked: Duration,
    actions: VecDeque<Action>,
}

/// The floor of a call at the moment that it is answered.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    pub status: TxStatus,
    pub permitted: bool,
    pub speaking: bool,
    /// The gate keeps words spoken while the radio rang.
    pub kept: bool,
    /// The call is on hold already, or its line is down.
    pub suspended: bool,
}

impl Floor {
    pub fn new(now: Instant, settings: Settings, opening: Opening) -> Self {
        let mut floor = Self {
            settings,
            state: State::Idle,
            voice: if opening.speaking { Voice::Speaking } else { Voice::Silent { since: now } },
            other: matches!(opening.status, TxStatus::GrantedToOther | TxStatus::Interrupt)
                .then_some(now),
            permitted: opening.permitted,
            withdrawn: opening.status == TxStatus::Withdrawn,
            suspended: opening.suspended,
            refusals_in_a_row: 0,
            retry_at: None,
            freed: None,
            request_cancelled: None,
            cancelled_drains: 0,
            talked: Duration::ZERO,
            actions: VecDeque::new(),
        };
        if opening.suspended {
            floor.drop_speech();
        }
        match opening.status {
            TxStatus::Granted => floor.granted(now),
            TxStatus::Queued => floor.queued(now),
            _ => floor.open_without_grant(now, opening),
        }
        floor
    }

    fn open_without_grant(&mut self, now: Instant, opening: Opening) {
        if !self.permitted {
            self.cue(Guidance::Broadcast);
        } else if self.other.is_some() {
            self.cue(Guidance::GrantedToOther);
        } else if !self.withdrawn {
            self.cue(Guidance::Connected); // §5.2.1.2, FEA 218
        }
        if (opening.speaking || opening.kept) && self.voice_may_ask() {
            self.ask(now, TxPriority::Normal, false);
        } else {
            self.drop_speech();
        }
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn view(&self) -> FloorView {
        match self.state {
            State::Talking(_) | State::Ending { .. } => FloorView::Phone,
            State::Asked(Request { queued: true, .. }) => FloorView::Queued,
            State::Asked(_) => FloorView::Requested,
            State::Idle if self.withdrawn => FloorView::Withdrawn,
            State::Idle if self.other.is_some() => FloorView::Other,
            State::Idle => FloorView::Free,
        }
    }

    /// If a request is open: whether the core has queued it, and when it was made.
    pub fn request(&self) -> Option<(bool, Instant)> {
        match self.state {
            State::Asked(request) => Some((request.queued, request.since)),
            _ => None,
        }
    }

    /// How long the user has had the floor in all.
    pub fn talk_time(&self, now: Instant) -> Duration {
        self.talked + self.turn().map_or(Duration::ZERO, |turn| now - turn.since)
    }

    pub fn speech_started(&mut self, now: Instant) {
        let heard = self.permitted && !self.withdrawn && !self.suspended;
        self.voice =
            if heard || self.turn().is_some() { Voice::Speaking } else { Voice::Discarded };
        match self.state {
            State::Ending { turn, resumable: true, .. } => self.resume_turn(turn),
            _ => self.ask_if_speaking(now),
        }
    }

    pub fn speech_ended(&mut self, now: Instant) {
        self.voice = Voice::Silent { since: now };
    }

    /// Sound is coming from the radio side.
    pub fn other_heard(&mut self, now: Instant) {
        self.other = self.other.map(|_| now);
    }

    /// A code of table 6 or 7, from DTMF or from user-to-user signalling.
    pub fn code(&mut self, now: Instant, code: Code) {
        match (code, self.state) {
            _ if self.suspended => {}
            (Code::Request(_), State::Talking(turn) | State::Ending { turn, .. }) => {
                self.resume_turn(Turn { keyed: true, ..turn });
                self.restart_silence(now);
                self.cue(Guidance::Granted);
            }
            (Code::Request(_), _) if !self.permitted || self.withdrawn => {
                self.cue(Guidance::NotPermitted);
            }
            (Code::Request(priority), State::Asked(request)) if priority <= request.priority => {
                self.state = State::Asked(Request { keyed: true, ..request });
            }
            (Code::Request(priority), _) => {
                self.ask(now, priority, true);
                self.cue(match priority {
                    TxPriority::Normal => Guidance::Request,
                    TxPriority::High => Guidance::RequestHigh,
                    TxPriority::PreEmptive => Guidance::RequestPreEmptive,
                    TxPriority::Emergency => Guidance::RequestEmergency,
                });
            }
            (Code::Cease, State::Talking(turn) | State::Ending { turn, .. }) => {
                self.refusals_in_a_row = 0;
                self.finish_turn(now, turn, false);
            }
            (Code::Cease, State::Asked(_)) => {
                self.give_up(now);
                self.cue(Guidance::Released);
            }
            (Code::Cease, State::Idle) => {}
        }
    }

    /// The last word has gone out (FEAs 234 and 235).
    pub fn drained(&mut self, now: Instant) {
        let may_be_stale = self.cancelled_drains > 0;
        self.cancelled_drains -= u8::from(may_be_stale);
        if matches!(self.state, State::Ending { .. }) {
            if may_be_stale {
                return self.gate(Gate::Drain);
            }
            self.enter_idle(now);
            self.actions.push_back(Action::Cease);
            self.cue(Guidance::Released);
            self.ask_if_speaking(now);
        }
    }

    /// While the call is held or its line is down, what comes from the line is not the user.
    pub fn suspend(&mut self, now: Instant, suspended: bool) {
        if std::mem::replace(&mut self.suspended, suspended) != suspended {
            self.give_up(now);
        }
    }

    fn voice_may_ask(&self) -> bool {
        self.settings.allows(Method::Voice)
            && self.permitted
            && !self.withdrawn
            && !self.suspended
            && self.retry_at.is_none()
    }

    fn ask_if_speaking(&mut self, now: Instant) {
        if self.state == State::Idle && self.voice == Voice::Speaking && self.voice_may_ask() {
            self.ask(now, TxPriority::Normal, false);
        }
    }

    /// FEAs 231 and 232.
    fn ask(&mut self, now: Instant, priority: TxPriority, keyed: bool) {
        self.keep_speech();
        self.state =
            State::Asked(Request { since: now, priority, keyed, queued: false, keeping: true });
        self.request_cancelled = None;
        self.actions.push_back(Action::Request(priority));
    }

    /// Keeps speech from now on, and the present utterance too unless it was refused.
    fn keep_speech(&mut self) {
        self.accept_voice_again();
        self.gate(Gate::Keep);
    }

    /// What is said from now on may go on air again. What was said while refused may not.
    fn accept_voice_again(&mut self) {
        if self.voice == Voice::Discarded {
            self.gate(Gate::Closed);
            self.voice = Voice::Speaking;
        }
    }

    fn restart_silence(&mut self, now: Instant) {
        if let Voice::Silent { since } = &mut self.voice {
            *since = now;
        }
    }

    /// Goes on with a turn, even if it was ending.
    fn resume_turn(&mut self, turn: Turn) {
        let was_ending = matches!(self.state, State::Ending { .. });
        self.cancelled_drains = self.cancelled_drains.saturating_add(was_ending.into());
        self.state = State::Talking(turn);
        self.gate(Gate::Open);
    }

    /// Lets the words that are still kept go out, and only then gives up the floor.
    fn finish_turn(&mut self, now: Instant, turn: Turn, resumable: bool) {
        self.state = State::Ending { turn, since: now, resumable };
        self.discard_voice();
        self.gate(Gate::Drain);
    }

    /// Ends the turn or the request at once, and tells the core.
    fn give_up(&mut self, now: Instant) {
        if matches!(self.state, State::Asked(_)) {
            self.request_cancelled = Some(now);
        }
        if self.state != State::Idle {
            self.actions.push_back(Action::Cease);
        }
        self.enter_idle(now);
        self.drop_speech();
    }

    fn enter_idle(&mut self, now: Instant) {
        if self.turn().is_some() {
            self.talked = self.talk_time(now);
            self.freed = Some(now);
        }
        (self.state, self.cancelled_drains) = (State::Idle, 0);
    }

    fn drop_speech(&mut self) {
        self.discard_voice();
        self.gate(Gate::Closed);
    }

    fn discard_voice(&mut self) {
        if self.voice == Voice::Speaking {
            self.voice = Voice::Discarded;
        }
    }

    fn turn(&self) -> Option<Turn> {
        match self.state {
            State::Talking(turn) | State::Ending { turn, .. } => Some(turn),
            State::Idle | State::Asked(_) => None,
        }
    }

    fn gate(&mut self, gate: Gate) {
        self.actions.push_back(Action::Gate(gate));
    }

    fn cue(&mut self, guidance: Guidance) {
        if !self.suspended {
            self.actions.push_back(Action::Cue(guidance));
        }
    }
}

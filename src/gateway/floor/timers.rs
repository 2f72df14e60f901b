//! The limits that keep a transmitter from sticking and a request from hanging.

use std::time::{Duration, Instant};

use super::{Floor, Request, State, Turn, Voice};
use crate::config::floor::Method;
use crate::config::tones::Guidance;
use crate::ports::media::Gate;

/// The least silence that ends a turn which was asked for with a code (as §6.4.2.3.1 has it).
const KEYED_SILENCE: Duration = Duration::from_secs(15);
/// For the core's first answer to a request.
const ANSWER_WAIT: Duration = Duration::from_secs(10);
/// For the grant of a queued request.
const QUEUE_WAIT: Duration = Duration::from_secs(120);
/// After this long in the queue, hearing its tone, the user no longer expects to be heard.
const KEPT_SPEECH_LIFE: Duration = Duration::from_secs(10);
/// Longer than the audio path takes to play all that it can keep.
const DRAIN_WAIT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
enum Timer {
    Unanswered(Request),
    StaleSpeech(Request),
    Silence(Turn),
    Warning(Turn),
    Limit(Turn),
    Drain,
    Retry,
    TalkerTimeout,
}

impl Floor {
    pub fn next_deadline(&self) -> Option<Instant> {
        self.next_timer().map(|(at, _)| at)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some((_, timer)) = self.next_timer().filter(|&(at, _)| at <= now) {
            self.expire(now, timer);
        }
    }

    fn next_timer(&self) -> Option<(Instant, Timer)> {
        let own = match self.state {
            State::Idle => [None; 3],
            State::Asked(request) => {
                let wait = if request.queued { QUEUE_WAIT } else { ANSWER_WAIT };
                let stale = (request.since + KEPT_SPEECH_LIFE, Timer::StaleSpeech(request));
                [
                    Some((request.since + wait, Timer::Unanswered(request))),
                    request.keeping.then_some(stale),
                    None,
                ]
            }
            State::Talking(turn) => self.turn_timers(turn),
            State::Ending { since, .. } => [Some((since + DRAIN_WAIT, Timer::Drain)), None, None],
        };
        let retry = self.retry_at.map(|at| (at, Timer::Retry));
        let talker_timeout = self.settings.talker_timeout_ms.get();
        let timeout = self.other.map(|heard| (heard + talker_timeout, Timer::TalkerTimeout));
        own.into_iter().chain([retry, timeout]).flatten().min_by_key(|&(at, _)| at)
    }

    fn turn_timers(&self, turn: Turn) -> [Option<(Instant, Timer)>; 3] {
        let mut release_after = self.settings.vad_release_ms.get();
        if turn.keyed || !self.settings.allows(Method::Voice) {
            release_after = release_after.max(KEYED_SILENCE);
        }
        let silence = match self.voice {
            Voice::Silent { since } => Some((since + release_after, Timer::Silence(turn))),
            Voice::Speaking | Voice::Discarded => None,
        };
        let limit = self.settings.talk_limit_ms.unless_zero();
        // A short limit has its warning half way, not at once.
        let warning = limit
            .zip(self.settings.talk_warning_ms.unless_zero().filter(|_| !turn.warned))
            .map(|(limit, notice)| {
                (turn.since + limit - notice.min(limit / 2), Timer::Warning(turn))
            });
        [silence, warning, limit.map(|limit| (turn.since + limit, Timer::Limit(turn)))]
    }

    fn expire(&mut self, now: Instant, timer: Timer) {
        match timer {
            Timer::Unanswered(request) => {
                self.give_up(now);
                self.cue(request.refusal());
                self.back_off(now);
            }
            Timer::StaleSpeech(request) => {
                self.state = State::Asked(Request { keeping: false, ..request });
                self.gate(Gate::Closed);
            }
            Timer::Silence(turn) => {
                self.refusals_in_a_row = 0;
                self.finish_turn(now, turn, true);
            }
            Timer::Warning(turn) => {
                self.state = State::Talking(Turn { warned: true, ..turn });
                self.cue(Guidance::TalkWarning);
            }
            Timer::Limit(turn) => {
                self.finish_turn(now, turn, false);
                self.back_off(now);
            }
            Timer::Drain => self.give_up(now),
            Timer::Retry => {
                self.retry_at = None;
                self.ask_if_speaking(now);
            }
            // Only the core can give back a permission that it took away (§6.4.2.2).
            Timer::TalkerTimeout => self.ceased(now),
        }
    }
}

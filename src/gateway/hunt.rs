//! Finding a way to a telephone: line after line, and for an emergency call number after number and
//! at the cost of an ordinary call.

use std::collections::VecDeque;
use std::time::Duration;

use tetra::Number;
use tetra::isdncc::Cause as TetraCause;

use super::call::{Ending, Phase};
use super::isdn::Recall;
use super::leg_context::LegContext;
use super::routing::{self, Refusal};
use super::{Gateway, Party};
use crate::ports::media::{Control, LegId};
use crate::ports::telephone::{CallRequest, Cause, Diversion, Notice, Setup};

/// How long an emergency call waits for a channel before it clears a further call, and how often.
const CHANNEL_WAIT: Duration = Duration::from_secs(2);
const MAX_CHANNEL_WAITS: u8 = 3;

/// How often telephones may send one call on.
const MAX_REDIRECTIONS: u8 = 5;

/// Q.850's cause 8 is "pre-emption".
const PRE_EMPTED: Ending =
    Ending { by: Party::Gateway, isdn: Cause(8), tetra: TetraCause::PRE_EMPTED };

/// A call to a telephone, and what it may still try.
pub struct Hunt {
    setup: Setup,
    recall: Option<Recall>,
    /// For the present number.
    untried_lines: Vec<usize>,
    untried_numbers: VecDeque<Number>,
    /// How often it has waited for a channel for the present number.
    channel_waits: u8,
    redirections: u8,
    /// The core has been told that the call is under way, and that it rings. Each is told once.
    pub is_confirmed: bool,
    has_rung: bool,
}

impl Hunt {
    pub fn new(setup: Setup, recall: Option<Recall>) -> Self {
        Self {
            setup,
            recall,
            untried_lines: Vec::new(),
            untried_numbers: VecDeque::new(),
            channel_waits: 0,
            redirections: 0,
            is_confirmed: false,
            has_rung: false,
        }
    }

    /// A telephone rings, so its number is tried on no other line. Tells whether it is the first.
    pub fn note_ringing(&mut self) -> bool {
        self.untried_lines.clear();
        !std::mem::replace(&mut self.has_rung, true)
    }
}

impl<M: Control> Gateway<M> {
    /// Gives a free channel to an emergency call that waits, or clears an ordinary call for one.
    /// Tells whether it has done either.
    pub(super) fn serve_emergency_calls(&mut self) -> bool {
        for id in self.cx.awaiting_channel.clone() {
            let is_waiting = self.with_leg(id, |context| {
                matches!(context.leg.phase, Phase::Calling(_)) && !context.try_lines()
            });
            if is_waiting != Some(true) {
                return self.cx.awaiting_channel.remove(&id);
            }
            if self.legs[&id].expires.is_none() {
                self.with_leg(id, |context| {
                    context.leg.expires = Some(context.cx.now + CHANNEL_WAIT)
                });
                self.pre_empt(id);
                return true;
            }
        }
        false
    }

    /// Clears a call on a line that could then take the call of the leg `waiting`.
    fn pre_empt(&mut self, waiting: LegId) {
        let Phase::Calling(hunt) = &self.legs[&waiting].phase else { return };
        if !self.cx.config.emergency.as_ref().is_some_and(|emergency| emergency.pre_empt) {
            return;
        }
        let lines = self.cx.lines.all();
        let is_of_use =
            |at| hunt.untried_lines.contains(&at) && lines[at].is_up_for(&hunt.setup.called);
        let oldest = self.legs.values().find(|leg| {
            !self.calls[&leg.call].is_emergency
                && !matches!(leg.phase, Phase::Clearing)
                && leg.connection.is_some_and(|on| is_of_use(on.line))
        });
        if let Some(id) = oldest.map(|leg| leg.id) {
            self.with_leg(id, |context| {
                tracing::warn!("the call is cleared to free a channel for an emergency call");
                context.clear(PRE_EMPTED);
            });
        }
    }
}

impl LegContext<'_> {
    pub fn start_hunt(&mut self, numbers: Vec<Number>) {
        if let Phase::Calling(hunt) = &mut self.leg.phase {
            hunt.untried_numbers = numbers.into();
            self.try_next_number();
        }
    }

    fn try_next_number(&mut self) {
        let Phase::Calling(hunt) = &mut self.leg.phase else { return };
        let Some(number) = hunt.untried_numbers.pop_front() else { return };
        self.leg.user.name = routing::name_of_phone(&self.cx.config, Some(&number));
        hunt.channel_waits = 0;
        hunt.untried_lines = match hunt.recall {
            // Only the line that has watched the telephone knows of the request.
            Some(recall) => vec![recall.line],
            None => routing::lines_for(&self.cx.config, &number),
        };
        let (lines, is_emergency) = (self.cx.lines.all(), self.call.is_emergency);
        let is_in_service =
            |&at: &usize| lines[at].is_up_for(&number) && (is_emergency || !lines[at].draining);
        let has_line = hunt.untried_lines.iter().any(is_in_service);
        let has_number = !hunt.untried_numbers.is_empty();
        hunt.setup.called = number;
        self.leg.expires = None;
        if self.try_lines() {
            return;
        }
        if !has_line && has_number {
            return self.try_next_number();
        }
        // The call to the last number is unbound, so its release would never end the leg.
        let had_channel = self.leg.connection.take().is_some();
        if !has_line {
            self.refuse(Refusal::NoLine);
        } else if is_emergency {
            // The channel of the last number is about to be free, so no call is cleared yet.
            self.leg.expires = had_channel.then(|| self.cx.now + CHANNEL_WAIT);
            self.cx.awaiting_channel.insert(self.leg.id);
        } else {
            self.refuse(Refusal::NoChannel);
        }
    }

    /// Calls on the first untried line that takes the call, and tells if one did. A basic line that
    /// is not up comes after those that are. A draining line is for an emergency alone.
    fn try_lines(&mut self) -> bool {
        let Phase::Calling(hunt) = &mut self.leg.phase else { return false };
        let (lines, is_emergency) = (self.cx.lines.all(), self.call.is_emergency);
        let mut usable = hunt.untried_lines.clone();
        usable.retain(|&at| {
            lines[at].signalling.can_call(&hunt.setup.called)
                && (is_emergency || !lines[at].draining)
        });
        usable.sort_by_key(|&at| (!lines[at].signalling.is_up(), lines[at].draining));
        let place = |line| self.cx.place_call(line, &hunt.setup, hunt.recall);
        let Some(connection) = usable.into_iter().find_map(place) else { return false };
        hunt.untried_lines.retain(|&line| line != connection.line);
        let emergency =
            self.cx.config.emergency.as_ref().filter(|_| !hunt.untried_numbers.is_empty());
        self.leg.expires = emergency.map(|emergency| self.cx.now + emergency.ring_ms.get());
        self.bind(connection);
        true
    }

    /// Tries the next line if this one, and not the called user, is why the call has failed. Else
    /// tries the next number, if there is one. Tells whether it has done either.
    pub fn fail_over(&mut self, cause: Cause) -> bool {
        let (Phase::Calling(hunt), Some(old)) = (&self.leg.phase, self.leg.connection) else {
            return false;
        };
        let has_number = !hunt.untried_numbers.is_empty();
        let is_on_next_line = is_fault_of_line(cause) && self.try_lines();
        if !(is_on_next_line || has_number) {
            return false;
        }
        let line = &self.cx.config.lines[old.line].name;
        match is_on_next_line {
            true => tracing::info!("line {line} gave \"{cause}\"; trying the next"),
            false if self.call.is_emergency => {
                tracing::warn!("the emergency call got \"{cause}\"; trying the next number");
            }
            false => tracing::info!("the telephone has sent the call on"),
        }
        self.cx.lines.unbind(old);
        self.cx.send_to_line(old, CallRequest::Release(cause));
        self.call.name().inspect(|name| self.cx.completions.forget_offers(name));
        self.cx.media.detach(self.leg.id);
        (self.leg.channel, self.leg.completion_possible) = (None, false);
        if !is_on_next_line {
            self.try_next_number();
        }
        true
    }

    /// The telephone has named another number, which is called once it has cleared.
    pub fn redirect(&mut self, to: &Number) {
        let to = self.admit_further(to);
        let (Phase::Calling(hunt), Some(to)) = (&mut self.leg.phase, to) else { return };
        if hunt.redirections < MAX_REDIRECTIONS {
            hunt.redirections += 1;
            hunt.untried_lines.clear();
            hunt.untried_numbers.push_front(to.clone());
            hunt.setup.diversion = Some(Diversion { from: Some(hunt.setup.called.clone()) });
            self.notice(Notice::Forwarded(Some(to)));
        }
    }

    /// An emergency call has rung, or has waited for a channel, for long enough.
    pub fn calling_expired(&mut self) {
        let Phase::Calling(hunt) = &mut self.leg.phase else { return };
        if self.leg.connection.is_some() {
            self.fail_over(Cause::NORMAL_CLEARING);
        } else if hunt.channel_waits + 1 < MAX_CHANNEL_WAITS {
            hunt.channel_waits += 1;
        } else {
            // Only a number on another line can still be reached.
            hunt.untried_numbers.retain(|number| {
                let lines = routing::lines_for(&self.cx.config, number);
                lines.iter().any(|line| !hunt.untried_lines.contains(line))
            });
            self.cx.awaiting_channel.remove(&self.leg.id);
            match hunt.untried_numbers.is_empty() {
                true => self.refuse(Refusal::NoChannel),
                false => self.try_next_number(),
            }
        }
    }
}

fn is_fault_of_line(cause: Cause) -> bool {
    matches!(
        cause,
        Cause::CHANNEL_UNACCEPTABLE
            | Cause::DESTINATION_OUT_OF_ORDER
            | Cause::NO_CHANNEL_AVAILABLE
            | Cause::NETWORK_OUT_OF_ORDER
            | Cause::TEMPORARY_FAILURE
            | Cause::CONGESTION
            | Cause::REQUESTED_CHANNEL_NOT_AVAILABLE
            | Cause::TIMER_EXPIRY
    )
}

//! One leg with its call and surroundings: the receiver of every per-leg procedure.

use std::time::{Duration, Instant};

use crate::ports::telephone::{CallEvent, Cause as IsdnCause};
use dsp::dtmf::Digit;
use tetra::isdncc::{Cause, Indication};

use super::call::{Call, Ending, Leg, Phase};
use super::context::Context;
use super::{FloorView, Journal, Note, Output, Party};
use crate::ports::media::{Command, Control, Gate, Recorded};

pub struct LegContext<'a> {
    pub call: &'a mut Call,
    pub leg: &'a mut Leg,
    pub cx: &'a mut Context<dyn Control + 'a>,
}

impl LegContext<'_> {
    pub fn call_event(&mut self, event: CallEvent) {
        match event {
            CallEvent::Channel(channel) => self.attach(channel),
            CallEvent::Dialog(call_id) => self.report_dialog(call_id),
            CallEvent::Speech(remote) => self.command(Command::Connect(*remote)),
            CallEvent::Dialled(called) => self.route(&called),
            CallEvent::Proceeding { in_band } => self.proceeding(in_band),
            CallEvent::Alerting(notice) => self.alerting(notice),
            CallEvent::Answered(user) => self.answered(user),
            CallEvent::AnswerConfirmed => self.answer_confirmed(),
            CallEvent::Digits(keys) => {
                keys.chars().filter_map(Digit::from_char).for_each(|key| self.key(key))
            }
            CallEvent::Keyed(digit) => self.command(Command::Keyed(digit)),
            CallEvent::Moved(to) => self.redirect(&to),
            CallEvent::TransferAsked(to) => self.transfer(&to),
            CallEvent::Text(text) => self.user_text(&text),
            CallEvent::Notice(notice) => self.notice(notice),
            CallEvent::Charge(charge) => self.leg.charge = Some(charge),
            CallEvent::Disconnected { cause, in_band } => self.disconnected(cause, in_band),
            CallEvent::Aborted(cause) => self.aborted(cause),
            CallEvent::Released(cause) => self.released(cause),
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let leg = &self.leg;
        let floor = leg.floor.as_ref().and_then(|floor| floor.next_deadline());
        [leg.expires, leg.early_speech, leg.keys.next_deadline(), floor].into_iter().flatten().min()
    }

    pub fn handle_timeout(&mut self) {
        let now = self.cx.now;
        let digits = self.leg.keys.handle_timeout(now);
        self.relay_digits(digits);
        self.with_floor(|floor| floor.handle_timeout(now));
        if self.leg.early_speech.take_if(|at| *at <= now).is_some() {
            self.gate(Gate::Closed);
            self.keep_early_speech();
        }
        if self.leg.expires.take_if(|at| *at <= now).is_some() {
            self.expire();
        }
    }

    /// The phase has lasted too long.
    fn expire(&mut self) {
        let ending = |isdn, tetra| Ending { by: Party::Gateway, isdn, tetra };
        match &self.leg.phase {
            Phase::CollectDigits(dialler) => self.dialling_step(dialler.time_out(&self.cx.config)),
            Phase::Offered { progress: None } => {
                self.fail(ending(IsdnCause::NO_USER_RESPONDING, Cause::TIMER_EXPIRED));
            }
            Phase::Offered { .. } => self.fail(ending(IsdnCause::NO_ANSWER, Cause::TIMER_EXPIRED)),
            Phase::Active => self.clear(ending(IsdnCause::TIMER_EXPIRY, Cause::TIMER_EXPIRED)),
            &Phase::Announcement(cause) | &Phase::FailureTone(cause) => {
                self.clear(Ending::from_isdn(cause));
            }
            Phase::Calling(_) => self.calling_expired(),
            // The gateway is stopping, and cannot wait for the ISDN any longer.
            Phase::Clearing => self.end(),
            // The stack's timers bound these, or the floor's.
            Phase::Overlap | Phase::LastWords(_) | Phase::Ended => {}
        }
    }

    /// The one place where a leg's phase changes. `limit` is how long the new one may last.
    pub fn enter(&mut self, phase: Phase, limit: Option<Duration>) {
        let (from, to) = (self.leg.phase.state(), phase.state());
        self.leg.phase = phase;
        self.leg.expires = limit.map(|limit| self.cx.now + limit);
        self.leg.progress_tone = None;
        if from != to {
            tracing::debug!(leg = self.leg.id.0, "{from:?} -> {to:?}");
            self.report_progress();
            self.note(Note::State(to));
        }
    }

    /// Brings the tones and the end of the last words in line with the leg's state, after every procedure.
    pub fn settle(&mut self) {
        if self.leg.floor_view() != Some(FloorView::Phone) {
            self.end_last_words();
        }
        self.settle_background();
        self.settle_recording();
    }

    fn settle_recording(&mut self) {
        let Some(history) = &self.cx.config.history else { return };
        // A caller may key ahead of the prompt, or go on keying after the last try.
        let may_key_pin = match &self.leg.phase {
            Phase::CollectDigits(dialler) => dialler.wants_pin(),
            Phase::Overlap | Phase::FailureTone(_) => self.cx.config.has_pin(),
            _ => false,
        };
        self.command(Command::Record(match (history.audio, may_key_pin) {
            (false, _) => Recorded::Levels,
            (true, true) => Recorded::SoundExceptPhone,
            (true, false) => Recorded::Sound,
        }));
        // In these phases the number and the line change while the state does not.
        if matches!(self.leg.phase, Phase::Overlap | Phase::Calling(_)) {
            self.report_progress();
        }
    }

    fn report_progress(&mut self) {
        if self.cx.config.history.is_some() {
            let (isdn, tetra) = (IsdnCause::TEMPORARY_FAILURE, Cause::NO_ROUTE);
            let record = Box::new(self.record(Ending { by: Party::Gateway, isdn, tetra }));
            let on = self.leg.connection.map(|on| (on.line, on.call));
            self.cx.outputs.push_back(Output::Journal(self.leg.id, Journal::Progress(record, on)));
        }
    }

    fn report_dialog(&mut self, call_id: String) {
        if let (Some(_), Some(on)) = (&self.cx.config.history, self.leg.connection) {
            let dialog = Journal::Dialog(on.line, call_id);
            self.cx.outputs.push_back(Output::Journal(self.leg.id, dialog));
        }
    }

    pub fn join(&mut self) {
        if let Some((stream, _)) = self.call.stream.filter(|_| self.leg.owns_channel()) {
            self.command(Command::Join(stream));
        }
    }

    /// Sends a primitive to the core, for as long as it counts this leg as a member.
    pub fn send_to_core(&mut self, indication: impl Into<Indication>) {
        if let Some(name) = self.call.name().filter(|_| self.call.members.contains(&self.leg.id)) {
            self.cx.send_to_core(&name, indication);
        }
    }

    pub fn command(&mut self, command: Command) {
        self.cx.media.command(self.leg.id, command);
    }

    /// Speech that may not pass yet is kept.
    pub fn gate(&mut self, gate: Gate) {
        let waits = gate == Gate::Open && !self.leg.owns_channel();
        self.leg.caller.opens_gate = waits;
        self.command(Command::Gate(if waits { Gate::Keep } else { gate }));
    }

    pub fn note(&mut self, note: Note) {
        if self.cx.config.history.is_some() {
            self.cx.outputs.push_back(Output::Journal(self.leg.id, Journal::Note(note)));
        }
        if let Some(channel) = self.leg.channel {
            let call = self.call.id.clone();
            self.cx.outputs.push_back(Output::Note { call, channel, note });
        }
    }
}

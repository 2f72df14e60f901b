//! The end of a call, from either side (§6.4.3, FEAs 221 to 230, 238 and 239).

use std::time::Duration;

use tetra::isdncc::{Cause, Mode, ReleaseConfirm, ReleaseIndication, ReleaseRequest};

use super::call::{CallKey, CoreState, Ending, Phase};
use super::floor::Code;
use super::leg_context::LegContext;
use super::routing::Refusal;
use super::{CallRecord, FloorView, Gateway, Names, Output, Party, causes};
use crate::config::tones::Guidance;
use crate::ports::media::{Control, Gate};
use crate::ports::telephone::{CallRequest, Cause as IsdnCause};

/// How long a caller hears why the call has failed.
const FAILURE_TONE_TIME: Duration = Duration::from_secs(6);

/// How long a radio user hears the ISDN's announcement, unless one of the two ends it first.
const ANNOUNCEMENT: Duration = Duration::from_secs(20);

impl Ending {
    pub fn from_isdn(cause: IsdnCause) -> Self {
        Self { by: Party::Isdn, isdn: cause, tetra: causes::to_tetra(cause) }
    }

    /// A core that knows the ISDN's causes may name one, where table D.1 would blur it. A timer
    /// that runs out while the call rings or waits means that nobody has answered.
    fn from_tetra(request: &ReleaseRequest, phase: &Phase) -> Self {
        let named = request.isdn_cause.filter(|cause| (1..=127).contains(cause)).map(IsdnCause);
        let isdn = named.unwrap_or(match (request.cause, phase) {
            (
                Cause::TIMER_EXPIRED,
                Phase::Offered { progress: Some(Guidance::Ring | Guidance::WaitingRing) },
            ) => IsdnCause::NO_ANSWER,
            (cause, _) => causes::to_isdn(cause),
        });
        Self { by: Party::Tetra, isdn, tetra: request.cause }
    }
}

impl<M: Control> Gateway<M> {
    /// FEAs 226 and 238.
    pub(super) fn release_request(&mut self, key: CallKey, request: &ReleaseRequest) {
        let call = self.calls.get_mut(&key).expect("a named call exists");
        call.core_state = CoreState::Releasing;
        call.members.clear();
        self.with_legs(key, |context| {
            if request.completion_possible {
                context.offer_completion();
            }
            context.fail(Ending::from_tetra(request, &context.leg.phase));
        });
    }

    /// Clears the core's calls. If it was the last that was up, nothing can take the calls that
    /// are still being dialled, and they are cleared too.
    pub(super) fn lose_core(&mut self, core: usize) {
        self.names.retain(|name, _| name.core != core);
        self.cancel_completions(|name| name.core == core);
        let was_last = !self.cx.cores_up.contains(&true);
        let mut lost = Vec::new();
        for (&key, call) in &mut self.calls {
            if call.core.map_or(was_last, |own| own == core) {
                call.core_state = CoreState::Forgotten;
                call.members.clear();
                lost.push(key);
            }
        }
        let isdn = IsdnCause::TEMPORARY_FAILURE;
        let ending = Ending { by: Party::Tetra, isdn, tetra: Cause::NO_ROUTE };
        lost.into_iter().for_each(|key| self.with_legs(key, |context| context.clear(ending)));
    }

    pub(super) fn clear_all(&mut self, ending: Ending) {
        for leg in self.legs.keys().copied().collect::<Vec<_>>() {
            self.with_leg(leg, |context| context.clear(ending));
        }
    }

    /// After a procedure on one of its legs: frees what the call no longer needs.
    pub(super) fn settle_call(&mut self, key: CallKey, was_named: bool) {
        let call = self.calls.get_mut(&key).expect("a call outlives its legs");
        // FEA 229. A caller who listens to a failure tone is no longer the core's concern.
        let is_done = |leg| matches!(self.legs[leg].phase, Phase::FailureTone(_));
        match call.core_state {
            CoreState::Releasing if call.legs.iter().all(is_done) => {
                call.name().inspect(|name| self.cx.send_to_core(name, ReleaseConfirm::new()));
                call.core_state = CoreState::Forgotten;
            }
            CoreState::Known if call.members.is_empty() => call.core_state = CoreState::Forgotten,
            _ => {}
        }
        match call.name().filter(|_| call.is_named() != was_named) {
            Some(name) if was_named => _ = self.names.remove(&name),
            Some(name) => _ = self.names.insert(name, key),
            None => {}
        }
        if let Some((stream, _)) = call.stream.take_if(|_| call.members.is_empty()) {
            self.cx.leave_stream(stream);
        }
        if call.legs.is_empty() {
            self.calls.remove(&key);
        }
    }
}

impl LegContext<'_> {
    pub fn refuse(&mut self, refusal: Refusal) {
        tracing::info!("refused: {refusal}");
        let (isdn, tetra) = refusal.causes();
        self.leg.refusal = Some(refusal);
        self.fail(Ending { by: Party::Gateway, isdn, tetra });
    }

    /// Ends the leg. A caller who depends on our tones, and whom no radio has answered, first hears
    /// why (§6.2.2.3).
    pub fn fail(&mut self, ending: Ending) {
        let in_set_up = matches!(
            self.leg.phase,
            Phase::Overlap | Phase::CollectDigits(_) | Phase::Offered { .. }
        );
        let caller = self.leg.caller;
        if !(in_set_up && (caller.connected || caller.needs_tones)) {
            return self.clear(ending);
        }
        if !caller.connected {
            self.send_to_line(CallRequest::Fail(ending.isdn));
        }
        self.leave(ending);
        let why = match ending.tetra {
            _ if ending.isdn == IsdnCause::NO_ANSWER => Guidance::NoAnswer,
            Cause::BUSY | Cause::REJECTED | Cause::USER_REQUESTED => Guidance::Busy,
            Cause::INVALID_NUMBER => Guidance::InvalidNumber,
            Cause::NOT_ALLOWED => Guidance::NotAllowed,
            Cause::NOT_REACHABLE => Guidance::Unreachable,
            _ => Guidance::Congestion,
        };
        // A recording is not cut off in the middle.
        let time = self.cx.config.tones.recordings.length(why).map_or(FAILURE_TONE_TIME, |once| {
            once * FAILURE_TONE_TIME.div_duration_f32(once).ceil() as u32
        });
        self.enter(Phase::FailureTone(ending.isdn), Some(time));
        self.leg.progress_tone = Some(why);
    }

    /// Ends the leg on both sides (FEAs 221, 222 and 227).
    pub fn clear(&mut self, ending: Ending) {
        if !self.start_clearing(ending) {
            return;
        }
        match self.leg.connection {
            Some(_) => self.send_to_line(CallRequest::Release(ending.isdn)),
            None => self.end(),
        }
    }

    /// Ends all of the leg but its call on the line. False if that was done before.
    pub fn start_clearing(&mut self, ending: Ending) -> bool {
        if matches!(self.leg.phase, Phase::Clearing | Phase::Ended) {
            return false;
        }
        self.leave(ending);
        self.cx.media.detach(self.leg.id);
        self.enter(Phase::Clearing, None);
        true
    }

    /// Takes the leg out of the call on the TETRA side (FEAs 223, 224 and 239).
    fn leave(&mut self, ending: Ending) {
        let ending = *self.leg.ending.get_or_insert(ending);
        self.deactivate();
        self.leg.phone_rtp = self.cx.media.leg_quality(self.leg.id);
        if let Some((stream, _)) = self.call.stream {
            self.leg.core_rtp = self.cx.media.stream_quality(stream);
        }
        // A group must learn which member has left (§5.2.1.11), and has dialled the number itself.
        let number = if self.call.is_shared() {
            self.leg.user.number.clone()
        } else {
            self.leg.user.shown_number()
        };
        self.send_to_core(
            ReleaseIndication::new(ending.tetra)
                .isdn_cause(ending.isdn.0)
                .number(number)
                .completion_possible(self.leg.completion_possible && self.leg.answered.is_none()),
        );
        self.call.members.remove(&self.leg.id);
    }

    /// The ISDN has sent DISCONNECT.
    pub fn disconnected(&mut self, cause: IsdnCause, in_band: bool) {
        if self.fail_over(cause) {
            return;
        }
        if self.leg.floor_view() == Some(FloorView::Phone) {
            // After a slow grant the speech is sent late, and its end may not have gone yet.
            let now = self.cx.now;
            self.leg.ending = Some(Ending::from_isdn(cause));
            self.enter(Phase::LastWords(cause), None);
            return self.with_floor(|floor| floor.code(now, Code::Cease));
        }
        // A radio has a busy tone of its own, and should have it at once.
        let is_announced = self.cx.config.gateway.announcements
            && matches!(self.leg.phase, Phase::Calling(_))
            && in_band
            && !matches!(cause, IsdnCause::USER_BUSY | IsdnCause::NORMAL_CLEARING)
            && self.leg.channel.is_some()
            && self.may_play_early();
        if !is_announced {
            return self.clear(Ending::from_isdn(cause));
        }
        self.proceeding(in_band);
        self.gate(Gate::Open);
        self.leg.ending = Some(Ending::from_isdn(cause));
        self.enter(Phase::Announcement(cause), Some(ANNOUNCEMENT));
    }

    /// Ends a leg that was kept only for its last words.
    pub fn end_last_words(&mut self) {
        if let Phase::LastWords(cause) = self.leg.phase {
            self.clear(Ending::from_isdn(cause));
        }
    }

    /// The stack has given up on the call. The core need not wait until the ISDN agrees.
    pub fn aborted(&mut self, cause: IsdnCause) {
        if !self.fail_over(cause) {
            self.clear(Ending::from_isdn(cause));
        }
    }

    /// The B channel is free (FEAs 225, 228 and 230).
    pub fn released(&mut self, cause: IsdnCause) {
        if self.fail_over(cause) {
            return;
        }
        self.start_clearing(Ending::from_isdn(cause));
        self.end();
    }

    pub fn end(&mut self) {
        if let Some(connection) = self.leg.connection {
            self.cx.lines.unbind(connection);
        }
        self.enter(Phase::Ended, None);
        let ending = self.leg.ending.expect("a leg leaves its call before it ends");
        tracing::info!(by = ?ending.by, isdn = ending.isdn.0, "ended: {}", match ending.by {
            Party::Tetra => ending.tetra.words().to_owned(),
            Party::Isdn | Party::Gateway => ending.isdn.to_string(),
        });
        self.cx.outputs.push_back(Output::Record(Box::new(self.record(ending))));
    }

    pub fn record(&self, ending: Ending) -> CallRecord {
        let (call, leg) = (&self.call, &self.leg);
        CallRecord {
            leg: leg.id,
            call: call.id.clone(),
            core: call.core.map(|core| self.cx.config.cores[core].name.clone()),
            direction: leg.direction,
            line: leg.connection.map(|on| self.cx.config.lines[on.line].name.clone()),
            channel: leg.channel,
            number: leg.user.shown_number(),
            restricted: leg.user.restricted,
            identity: call.identity,
            names: Names::of(&self.cx.config, call, leg),
            dialled: leg.dialled.clone(),
            refusal: leg.refusal.as_ref().map(Refusal::to_string),
            emergency: call.is_emergency,
            mode: call.mode.map(|mode| if call.group { Mode::Simplex } else { mode }),
            group: call.group,
            started: leg.started,
            answered: leg.answered,
            ended: self.cx.now,
            ended_by: ending.by,
            isdn_cause: ending.isdn,
            tetra_cause: ending.tetra,
            talk_time: leg.talk_time,
            charge: leg.charge.clone(),
            packets_received: leg.meter.map_or(0, |meter| meter.packets_received),
            packets_lost: leg.meter.map_or(0, |meter| meter.packets_lost),
            echo: leg.meter.map(|meter| meter.echo).unwrap_or_default(),
            phone_rtp: leg.phone_rtp,
            core_rtp: leg.core_rtp,
        }
    }
}

//! Calls from a telephone (§6.4.1.1, FEAs 207 to 220).

use std::time::Duration;

use tetra::Identity;
use tetra::isdncc::{
    AlertingRequest, CallId, CallStatus, Cause, CompleteRequest, Notification, SetupIndication,
    SetupResponse,
};

use super::RequestError;
use super::call::{Call, CallKey, CoreState, Ending, Leg, PendingOffer, Phase};
use super::cores::NoCore;
use super::dialler::{Destination, Dialler, Step};
use super::leg_context::LegContext;
use super::lines::Connection;
use super::numbers::{self, Route};
use super::{Gateway, Note, Party};
use crate::config::Config;
use crate::config::core::Settings;
use crate::config::tones::Guidance;
use crate::ports::media::{Command, Control, Gate, LegId};
use crate::ports::telephone::{CallRequest, Cause as IsdnCause, Dialled, Offer, User};

/// Words spoken while the radio rings go on air if it answers this soon after the first of them.
const EARLY_SPEECH_LIFE: Duration = Duration::from_secs(4);

/// The time that a core gets to act after a timer of its own has run out.
const CORE_MARGIN: Duration = Duration::from_secs(1);

/// More than any number has, with its prefix (§4.6.1.4).
const MAX_CALLED_DIGITS: usize = 32;

impl<M: Control> Gateway<M> {
    /// FEAs 207 and 208.
    pub(super) fn incoming(&mut self, connection: Connection, offer: Offer) {
        let config = self.cx.config.clone();
        let recall_of = self.cx.completions.take_recall();
        // §4.4.21: on a bus, a call for another number or service is another terminal's.
        if offer.is_shared && !(offer.is_speech && route(&config, &offer.called).is_ok()) {
            return self.cx.send_to_line(connection, CallRequest::Ignore);
        }
        let refusal = if !offer.is_speech {
            Some((IsdnCause::INCOMPATIBLE_DESTINATION, Cause::INCOMPATIBLE))
        } else if self.stopping || self.cx.lines.all()[connection.line].draining {
            Some((IsdnCause::NO_CHANNEL_AVAILABLE, Cause::CONGESTION))
        } else if !self.cx.cores_up.contains(&true) {
            Some((IsdnCause::TEMPORARY_FAILURE, Cause::NO_ROUTE))
        } else if !config.access.admits_caller(offer.screened_number.as_ref()) {
            Some((IsdnCause::CALL_REJECTED, Cause::NOT_ALLOWED))
        } else {
            None
        };

        self.incoming_calls += 1;
        let call = Call::new(CallId::numbered('g', self.incoming_calls));
        let key = CallKey(self.next_serial());
        self.calls.insert(key, call);
        let id = self.add_leg(key, offer.caller.clone(), Phase::Overlap);
        self.with_leg(id, |context| {
            let Offer { called_identity, calling_identity, diversion, .. } = offer;
            context.leg.offer = PendingOffer {
                called_number: None,
                called_identity,
                calling_identity,
                diversion,
                recall_of,
            };
            context.leg.caller.needs_tones = offer.needs_tones;
            context.bind(connection);
            context.attach(offer.channel);
            match refusal {
                Some((isdn, tetra)) => context.clear(Ending { by: Party::Gateway, isdn, tetra }),
                None => context.route(&offer.called),
            }
            if matches!(context.leg.phase, Phase::Overlap) {
                context.send_to_line(CallRequest::AskForDigits);
            }
        });
    }

    pub(super) fn add_leg(&mut self, call: CallKey, user: User, phase: Phase) -> LegId {
        let id = LegId(self.next_serial());
        self.legs.insert(id, Leg::new(self.cx.now, id, call, user, phase));
        self.calls.get_mut(&call).expect("a leg is added to a call that exists").legs.push(id);
        id
    }
}

/// What a called number stands for, or why it is refused. It is `Partial` only if more may come.
fn route(config: &Config, called: &Dialled) -> Result<Route, IsdnCause> {
    match numbers::route(config, called) {
        Route::Partial if !called.is_complete && called.as_sent.len() < MAX_CALLED_DIGITS => {
            Ok(Route::Partial)
        }
        // A line with one number need not be told it.
        Route::Partial if called.as_sent.is_empty() => Ok(Route::Own),
        Route::Partial => Err(IsdnCause::INVALID_NUMBER_FORMAT),
        Route::Unknown => Err(IsdnCause::UNALLOCATED_NUMBER),
        route => Ok(route),
    }
}

impl LegContext<'_> {
    /// Finds the radio by subaddress or by DDI, or else begins two-stage dialling (§6.4.1.1).
    pub fn route(&mut self, called: &Dialled) {
        let Phase::Overlap = self.leg.phase else { return };
        let config = self.cx.config.clone();
        let ddi = match route(&config, called) {
            Err(cause) => return self.refuse(cause, Cause::INVALID_NUMBER),
            Ok(Route::Ddi(identity)) => Some(identity),
            Ok(Route::Own) => None,
            Ok(_) => return,
        };
        self.leg.offer.called_number = ddi.and_then(|_| called.dialable.parse().ok());
        let named = self.leg.offer.called_identity;
        match (named, ddi) {
            // A subaddress reaches any identity, so it must not be a way round the PIN.
            (Some(_), _) if config.access.pin.is_some() => self.collect_digits(named),
            (Some(identity), _) | (None, Some(identity)) => self.offer(identity.into()),
            (None, None) => self.collect_digits(None),
        }
    }

    fn refuse(&mut self, isdn: IsdnCause, tetra: Cause) {
        self.fail(Ending { by: Party::Gateway, isdn, tetra });
    }

    /// FEA 211, §6.4.1.1.1: answers the call and asks for the identity in band.
    fn collect_digits(&mut self, known: Option<Identity>) {
        self.send_to_line(CallRequest::Proceed);
        self.connect(None, false, true);
        self.enter(Phase::CollectDigits(Dialler::new(&self.cx.config, known)), None);
        self.prompt();
    }

    fn prompt(&mut self) {
        let wants_pin =
            matches!(&self.leg.phase, Phase::CollectDigits(dialler) if dialler.wants_pin());
        self.leg.progress_tone = Some(if wants_pin { Guidance::Pin } else { Guidance::Dial });
        self.leg.expires = Some(self.cx.now + self.cx.config.dialling.first_digit_timeout_ms.get());
    }

    /// FEA 212.
    pub fn dial(&mut self, key: char) {
        let Phase::CollectDigits(dialler) = &mut self.leg.phase else { return };
        let shown = Some(key).filter(|_| !dialler.wants_pin());
        let step = dialler.press(&self.cx.config, key);
        self.note(Note::Digit(shown));
        self.dialling_step(step);
    }

    pub fn dialling_step(&mut self, step: Step) {
        match step {
            Step::More => {
                self.leg.progress_tone = None;
                self.leg.expires =
                    Some(self.cx.now + self.cx.config.dialling.digit_timeout_ms.get());
            }
            Step::Prompt => self.prompt(),
            Step::WrongPin => {
                self.cue(Guidance::Refused);
                self.prompt();
            }
            Step::Locked => {
                tracing::warn!("the caller has used up all tries at the PIN");
                self.refuse(IsdnCause::CALL_REJECTED, Cause::NOT_ALLOWED);
            }
            Step::Invalid => self.refuse(IsdnCause::INVALID_NUMBER_FORMAT, Cause::INVALID_NUMBER),
            Step::Done(destination) => self.offer(destination),
        }
    }

    /// FEA 210.
    fn offer(&mut self, to: Destination) {
        let config = self.cx.config.clone();
        let identity = to.identity.within(config.gateway.network());
        self.call.identity = Some(identity);
        if !config.access.admits_called(identity, config.gateway.network()) {
            return self.refuse(IsdnCause::CALL_REJECTED, Cause::NOT_ALLOWED);
        }
        let core = match self.cx.core_for(identity) {
            Ok(core) => *self.call.core.insert(core),
            Err(NoCore::Unserved) => {
                return self.refuse(IsdnCause::UNALLOCATED_NUMBER, Cause::INVALID_NUMBER);
            }
            Err(NoCore::Down) => return self.refuse(IsdnCause::TEMPORARY_FAILURE, Cause::NO_ROUTE),
        };
        let Some(rtp) = self.open_stream() else {
            return self.refuse(IsdnCause::RESOURCE_UNAVAILABLE, Cause::CONGESTION);
        };
        if !self.leg.caller.connected {
            self.send_to_line(CallRequest::Proceed);
        }
        self.call.core_state = CoreState::Known;
        self.call.members.insert(self.leg.id);
        let (offer, user) = (std::mem::take(&mut self.leg.offer), self.leg.user.clone());
        let forwarded_by_unknown =
            offer.diversion.as_ref().is_some_and(|diversion| diversion.from.is_none());
        self.tell_core(
            SetupIndication::new(rtp)
                .called_number(offer.called_number)
                .called_identity(identity)
                .calling_number(user.number)
                .calling_identity(offer.calling_identity)
                .restricted(user.restricted)
                .redirected_from(offer.diversion.and_then(|diversion| diversion.from))
                .recall_of(offer.recall_of.filter(|name| name.core == core).map(|name| name.id))
                .priority(to.priority)
                .area(to.area),
        );
        // §4.4.6.1: the radio user is told of a diversion even if its origin is restricted.
        if forwarded_by_unknown {
            self.notify_core(Notification::Forwarded);
        }
        self.enter(Phase::Offered { progress: None }, Some(config.gateway.alert_timeout_ms.get()));
        self.keep_early_speech();
    }

    /// A caller whom we have answered may start talking before the radio has.
    pub fn keep_early_speech(&mut self) {
        let waits = matches!(self.leg.phase, Phase::Offered { .. }) && self.leg.caller.connected;
        if waits && self.leg.speaking && self.leg.early_speech.is_none() {
            self.leg.early_speech = Some(self.cx.now + EARLY_SPEECH_LIFE);
            self.gate(Gate::Keep);
        }
    }

    pub fn setup_response(&mut self, response: &SetupResponse) -> Result<(), RequestError> {
        if !matches!(self.leg.phase, Phase::Offered { .. }) {
            return Err(RequestError::NotOffered);
        }
        self.connect_stream(response.rtp);
        (self.call.mode, self.call.group) = (Some(response.mode), response.group);
        self.call.opening = response.tx_grant.map(Into::into);
        if response.status == CallStatus::Queued {
            // FEA 214. The ISDN knows no queue, so ALERTING stands for it (§5.2.1.3).
            self.alert(Guidance::Queued);
        }
        Ok(())
    }

    /// FEAs 213 and 215.
    pub fn alerting_request(&mut self, request: &AlertingRequest) -> Result<(), RequestError> {
        if !matches!(self.leg.phase, Phase::Offered { .. }) {
            return Err(RequestError::NotOffered);
        }
        let notification = request.notification;
        if matches!(
            notification,
            Some(Notification::Held | Notification::Retrieved | Notification::Multiparty)
        ) {
            return Err(RequestError::NotAnswered);
        }
        if request.completion_possible {
            self.offer_completion();
        }
        if let Some(notification) = notification {
            self.notify_request(notification, None)?;
        }
        if !matches!(notification, Some(Notification::CallWaiting | Notification::Queued)) {
            self.alert(Guidance::Ring);
        }
        Ok(())
    }

    /// FEAs 216 and 217: ALERTING goes once, and the tone in band follows each change.
    pub fn alert(&mut self, tone: Guidance) {
        let Phase::Offered { progress } = self.leg.phase else { return };
        if progress.is_none() && !self.leg.caller.connected {
            let (waiting, in_band) = (tone == Guidance::WaitingRing, self.leg.caller.needs_tones);
            self.send_to_line(CallRequest::Alert { waiting, in_band });
        }
        if progress != Some(tone) {
            self.enter(Phase::Offered { progress: Some(tone) }, Some(self.time_to_answer(tone)));
        }
        self.leg.progress_tone =
            Some(tone).filter(|_| self.leg.caller.connected || self.leg.caller.needs_tones);
    }

    /// How long the call may be queued, wait or ring. The built-in core has limits of its own for
    /// the first two, which are not cut short.
    fn time_to_answer(&self, progress: Guidance) -> Duration {
        let config = &self.cx.config;
        let core_limit = match (self.call.core.map(|core| &config.cores[core].settings), progress) {
            (Some(Settings::Builtin(core)), Guidance::WaitingRing) => core.waiting_ms.get(),
            (Some(Settings::Builtin(core)), Guidance::Queued) => core.queue_ms.get(),
            _ => return config.gateway.answer_timeout_ms.get(),
        };
        config.gateway.answer_timeout_ms.get().max(core_limit + CORE_MARGIN)
    }

    /// FEAs 218 and 219.
    pub fn complete_request(&mut self, request: &CompleteRequest) -> Result<(), RequestError> {
        if !matches!(self.leg.phase, Phase::Offered { .. }) {
            return Err(RequestError::NotOffered);
        }
        if !self.call.stream_connected {
            return Err(RequestError::NoSetupResponse);
        }
        self.call.mode = Some(request.mode);
        self.call.permitted = request.tx_permission.unwrap_or(true);
        self.call.opening = request.tx_grant.map(Into::into).or(self.call.opening);
        if !self.leg.caller.connected {
            self.connect(request.connected_identity, request.restricted, false);
        }
        self.activate();
        if self.leg.owns_channel() {
            self.request_uus();
        } else if let Some((stream, _)) = self.call.stream {
            self.command(Command::Await(stream));
        }
        Ok(())
    }

    /// FEA 220. What either party has said since the answer was kept, and passes now.
    pub fn answer_confirmed(&mut self) {
        self.leg.caller.acknowledged = true;
        self.join();
        if self.leg.caller.opens_gate {
            self.gate(Gate::Open);
        }
        self.request_uus();
    }

    /// Answers the telephone, with who is connected (§4.4.11.1).
    fn connect(&mut self, identity: Option<Identity>, restricted: bool, in_band: bool) {
        let connected = numbers::show_radio(&self.cx.config, identity, restricted);
        self.leg.caller.connected = true;
        self.send_to_line(CallRequest::Answer { connected, in_band });
    }
}

//! Calls from a telephone (§6.4.1.1, FEAs 207 to 220).

use std::net::SocketAddr;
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
use super::routing::{self, Refusal, Route, route};
use super::{Gateway, Note, Party};
use crate::config::core::Settings;
use crate::config::tones::Guidance;
use crate::ports::media::{Command, Control, Gate, LegId};
use crate::ports::telephone::{CallRequest, Cause as IsdnCause, Dialled, Offer, User};

/// Words spoken while the radio rings go on air if it answers this soon after the first of them.
const EARLY_SPEECH_LIFE: Duration = Duration::from_secs(4);

/// The time that a core gets to act after a timer of its own has run out.
const CORE_MARGIN: Duration = Duration::from_secs(1);

impl<M: Control> Gateway<M> {
    /// FEAs 207 and 208.
    pub(super) fn incoming(&mut self, connection: Connection, offer: Offer) {
        let config = self.cx.config.clone();
        let recall_of = self.cx.completions.take_recall();
        // §4.4.21: on a bus, a call for another number or service is another terminal's.
        if offer.is_shared && !(offer.is_speech && route(&config, &offer.called).is_ok()) {
            return self.cx.send_to_line(connection, CallRequest::Ignore);
        }
        let admission = if !offer.is_speech {
            Err(Refusal::NotSpeech)
        } else if self.stopping || self.cx.lines.all()[connection.line].draining {
            Err(Refusal::Draining)
        } else if offer.channel.is_none() {
            Err(Refusal::NoChannel)
        } else if !self.cx.cores_up.contains(&true) {
            Err(Refusal::CoreDown)
        } else {
            routing::admit_caller(&config, offer.screened_number.as_ref())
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
            context.leg.caller.needs_dial_tone = offer.needs_dial_tone;
            context.bind(connection);
            offer.channel.inspect(|&channel| context.attach(channel));
            context.leg.dialled = offer.called.as_sent.clone();
            match admission {
                Ok(()) => context.route(&offer.called),
                Err(refusal) => context.refuse(refusal),
            }
            if matches!(context.leg.phase, Phase::Overlap) {
                context.send_to_line(CallRequest::AskForDigits);
            }
        });
    }

    pub(super) fn add_leg(&mut self, call: CallKey, mut user: User, phase: Phase) -> LegId {
        user.name = routing::name_of_phone(&self.cx.config, user.number.as_ref()).or(user.name);
        let id = LegId(self.next_serial());
        self.legs.insert(id, Leg::new(self.cx.now, id, call, user, phase));
        self.calls.get_mut(&call).expect("a leg is added to a call that exists").legs.push(id);
        id
    }
}

impl LegContext<'_> {
    /// Finds the radio by subaddress or by DDI, or else begins two-stage dialling (§6.4.1.1).
    pub fn route(&mut self, called: &Dialled) {
        let Phase::Overlap = self.leg.phase else { return };
        let config = self.cx.config.clone();
        self.leg.dialled = called.as_sent.clone();
        let ddi = match route(&config, called) {
            Err(refusal) => return self.refuse(refusal),
            Ok(Route::Ddi(identity)) => Some(identity),
            Ok(Route::Own) => None,
            Ok(Route::Partial) => {
                let wants_tone = self.leg.caller.needs_dial_tone && called.as_sent.is_empty();
                return self.leg.progress_tone = wants_tone.then_some(Guidance::Dial);
            }
        };
        self.leg.offer.called_number = ddi.and_then(|_| called.dialable.parse().ok());
        match (self.leg.offer.called_identity, ddi) {
            // A subaddress reaches any identity, so it must not be a way round the PIN.
            (named @ Some(_), _) if config.has_pin() => self.collect_digits(named),
            (None, Some(identity)) if routing::needs_pin(&config, identity) => {
                self.collect_digits(ddi)
            }
            (Some(identity), _) | (None, Some(identity)) => self.offer(identity.into()),
            (None, None) => self.collect_digits(None),
        }
    }

    /// FEA 211, §6.4.1.1.1: answers the call and asks for the identity in band.
    fn collect_digits(&mut self, known: Option<Identity>) {
        self.send_to_line(CallRequest::Proceed);
        self.connect(None, false, true);
        self.enter(Phase::CollectDigits(Dialler::new(&self.cx.config, known)), None);
        // An exchange's dial tone ends, since the same name now stands for the prompt.
        self.settle_background();
        self.prompt();
    }

    fn prompt(&mut self) {
        let wants_pin =
            matches!(&self.leg.phase, Phase::CollectDigits(dialler) if dialler.wants_pin());
        let prompt = if wants_pin { Guidance::Pin } else { Guidance::Dial };
        let spoken = self.cx.config.tones.recordings.length(prompt).unwrap_or_default();
        self.leg.progress_tone = Some(prompt);
        self.leg.expires =
            Some(self.cx.now + spoken + self.cx.config.dialling.first_digit_timeout_ms.get());
    }

    /// FEA 212.
    pub fn dial(&mut self, key: char) {
        let Phase::CollectDigits(dialler) = &mut self.leg.phase else { return };
        let shown = Some(key).filter(|_| !dialler.wants_pin());
        let step = dialler.press(&self.cx.config, key);
        self.leg.pin_of.clone_from(&dialler.pin_of);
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
                self.cue(Guidance::WrongPin);
                self.prompt();
            }
            Step::Locked => {
                tracing::warn!("the caller has used up all tries at the PIN");
                self.refuse(Refusal::WrongPin);
            }
            Step::Invalid => self.refuse(Refusal::InvalidKeys),
            Step::Silent => self.fail(Ending {
                by: Party::Gateway,
                isdn: IsdnCause::TIMER_EXPIRY,
                tetra: Cause::TIMER_EXPIRED,
            }),
            Step::Done(destination) => self.offer(destination),
        }
    }

    /// FEA 210.
    fn offer(&mut self, to: Destination) {
        let config = self.cx.config.clone();
        let identity = to.identity.within(config.gateway.network());
        self.call.identity = Some(identity);
        let (core, rtp) = match self.reach_core(identity) {
            Ok(reached) => reached,
            Err(refusal) => return self.refuse(refusal),
        };
        if !self.leg.caller.connected {
            self.send_to_line(CallRequest::Proceed);
        }
        self.call.core_state = CoreState::Known;
        self.call.members.insert(self.leg.id);
        let (offer, user) = (std::mem::take(&mut self.leg.offer), self.leg.user.clone());
        let forwarded_by_unknown =
            offer.diversion.as_ref().is_some_and(|diversion| diversion.from.is_none());
        self.send_to_core(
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

    /// Chooses the core, and opens the stream to it.
    fn reach_core(&mut self, identity: Identity) -> Result<(usize, SocketAddr), Refusal> {
        routing::admit_called(&self.cx.config, identity)?;
        let core = self.cx.core_for(identity).map_err(|why| match why {
            NoCore::Unserved => Refusal::NoCore,
            NoCore::Down => Refusal::CoreDown,
        })?;
        self.call.core = Some(core);
        if self.cx.config.cores[core].shares_stream(identity, self.cx.config.gateway.network()) {
            self.share_stream(core, identity);
        }
        Ok((core, self.open_stream().ok_or(Refusal::NoPort)?))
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
            // A caller who has dialled a DDI number is connected to it, unless the core says otherwise.
            let has_ddi = |&identity: &Identity| self.cx.config.ddi.number(identity).is_some();
            let called =
                self.call.identity.filter(|it| has_ddi(it) && !self.leg.caller.is_forwarded);
            self.connect(request.connected_identity.or(called), request.restricted, false);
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
        let connected = routing::show_radio(&self.cx.config, identity, restricted);
        self.leg.caller.connected = true;
        self.send_to_line(CallRequest::Answer { connected, in_band });
    }
}

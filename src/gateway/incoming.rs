//! Calls from a telephone (§6.4.1.1, FEAs 207 to 220).

use std::time::Duration;

use dss1::q931::{
    Bearer, CalledNumber, CalledSubaddress, CallingNumber, CallingSubaddress, Cause as IsdnCause,
    ConnectedNumber, ConnectedSubaddress, Elements, Keypad, Message, Number as Wire, Progress,
    ProgressDescription, Screening, SendingComplete, TypeOfNumber,
};
use tetra::isdncc::{
    AlertingRequest, CallId, CallStatus, Cause, CompleteRequest, Notification, SetupIndication,
    SetupResponse,
};
use tetra::{Identity, Number};

use super::call::{Call, CallKey, Connection, Ending, Leg, Phase, Standing, User};
use super::cores::NoCore;
use super::dialler::{Destination, Dialler, Step};
use super::leg_context::LegContext;
use super::numbers::{self, Route};
use super::{Gateway, Note, Party};
use crate::config::Config;
use crate::config::tones::Guidance;
use crate::ports::media::{Command, Control, Gate, LegId};

/// Words spoken while the radio rings go on air if it answers this soon after the first of them.
const EARLY_SPEECH_LIFE: Duration = Duration::from_secs(4);

/// More than any number has, with its prefix (§4.6.1.4).
const MAX_CALLED_DIGITS: usize = 32;

const NOT_OFFERED: &str = "the call is not waiting for an answer from the core";

impl<M: Control> Gateway<M> {
    /// FEAs 207 and 208.
    pub(super) fn incoming(
        &mut self,
        line: usize,
        isdn: dss1::CallId,
        channel: u8,
        setup: Message,
    ) {
        let (now, config) = (self.cx.now, self.cx.config.clone());
        let recall_of = self.cx.completions.take_recall();
        let called = setup.get::<CalledNumber>().map_or_else(|| Wire::new(""), |number| number.0);
        let on_bus = self.cx.is_on_bus(line);
        // §4.4.21: on a bus, a call for another number or service is another terminal's.
        let is_telephony = setup.all::<Bearer>().any(|bearer| bearer.is_a_law_telephony());
        let complete = setup.has::<SendingComplete>() || (on_bus && called.digits.is_empty());
        if on_bus && !(is_telephony && route(&config, &called, complete).is_ok()) {
            _ = self.cx.lines.stack(line).ignore(now, isdn);
            return;
        }

        let (user, vouched) = read_caller(&config, &setup);
        let refusal = if !is_telephony {
            Some((IsdnCause::INCOMPATIBLE_DESTINATION, Cause::INCOMPATIBLE))
        } else if self.stopping || self.cx.lines.all()[line].draining {
            Some((IsdnCause::NO_CHANNEL_AVAILABLE, Cause::CONGESTION))
        } else if !self.cx.cores_up.contains(&true) {
            Some((IsdnCause::TEMPORARY_FAILURE, Cause::NO_ROUTE))
        } else if !config.access.admits_caller(vouched.as_ref()) {
            Some((IsdnCause::CALL_REJECTED, Cause::NOT_ALLOWED))
        } else {
            None
        };

        self.incoming_calls += 1;
        let call = Call::new(CallId::numbered('g', self.incoming_calls));
        let key = CallKey(self.next_serial());
        self.calls.insert(key, call);
        let id = self.add_leg(key, user, Phase::Overlap { called, setup });
        self.with_leg(id, |member| {
            member.leg.offer.recall_of = recall_of;
            member.bind(Connection { line, call: isdn });
            member.attach(channel);
            match refusal {
                Some((isdn, tetra)) => member.clear(Ending { by: Party::Gateway, isdn, tetra }),
                None => member.route(complete),
            }
            if matches!(member.leg.phase, Phase::Overlap { .. }) {
                member.send(|stack, now, call| stack.setup_ack(now, call, Elements::new()));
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

/// The caller as he may be shown, and the number by which the access lists judge him.
fn read_caller(config: &Config, setup: &Message) -> (User, Option<Number>) {
    let numbers: Vec<_> = setup.all::<CallingNumber>().map(|number| number.0).collect();
    let restricted = numbers.iter().any(Wire::is_restricted);
    let shown = numbers.iter().find_map(|number| numbers::presentable(config, number));
    // Of two numbers one is the caller's own choice, and as a rule that comes first.
    let is_screened =
        |number: &&Wire| matches!(number.screening, Screening::PASSED | Screening::NETWORK);
    let vouched = numbers.iter().rfind(is_screened).or(numbers.last());
    let user = User { number: shown.filter(|_| !restricted), restricted };
    (user, vouched.and_then(|number| numbers::from_isdn(config, number)))
}

/// What a called number stands for, or why it is refused. It is `Partial` only if more may come.
fn route(config: &Config, called: &Wire, complete: bool) -> Result<Route, IsdnCause> {
    match numbers::route(config, called) {
        Route::Partial if !complete && called.digits.len() < MAX_CALLED_DIGITS => {
            Ok(Route::Partial)
        }
        // A line with one number need not be told it.
        Route::Partial if called.digits.is_empty() => Ok(Route::Own),
        Route::Partial => Err(IsdnCause::INVALID_NUMBER_FORMAT),
        Route::Unknown => Err(IsdnCause::UNALLOCATED_NUMBER),
        route => Ok(route),
    }
}

impl LegContext<'_> {
    pub fn bind(&mut self, isdn: Connection) {
        self.leg.isdn = Some(isdn);
        self.cx.lines.bind(isdn, self.leg.id);
    }

    /// More of the called number, or keys that an ISDN telephone sends in place of DTMF.
    pub fn information(&mut self, message: &Message) {
        let number = message.get::<CalledNumber>().map(|number| number.0);
        let keys = message.get::<Keypad>().map(|keys| Wire::new(keys.0));
        let Wire { digits, kind, .. } = number.or(keys).unwrap_or_else(|| Wire::new(""));
        match &mut self.leg.phase {
            Phase::Overlap { called, .. } => {
                // A SETUP with no digits need not have said of what type they will be.
                if called.digits.is_empty() && called.kind == TypeOfNumber::UNKNOWN {
                    called.kind = kind;
                }
                called.digits += &digits;
                self.route(message.has::<SendingComplete>());
            }
            _ => {
                digits.chars().filter_map(dsp::dtmf::Digit::from_char).for_each(|key| self.key(key))
            }
        }
    }

    /// Finds the radio by subaddress or by DDI, or else begins two-stage dialling (§6.4.1.1).
    pub fn route(&mut self, complete: bool) {
        let Phase::Overlap { called, setup } = &self.leg.phase else { return };
        let config = self.cx.config.clone();
        let ddi = match route(&config, called, complete) {
            Err(cause) => return self.refuse(cause, Cause::INVALID_NUMBER),
            Ok(Route::Ddi(ssi)) => Some(Identity::from(ssi)),
            Ok(Route::Own) => None,
            Ok(_) => return,
        };
        self.leg.offer.called_number = ddi.and_then(|_| numbers::from_isdn(&config, called));
        let setup = setup.clone();
        self.read_setup(&setup);

        let named =
            setup.get::<CalledSubaddress>().and_then(|sub| numbers::identity(&config, &sub.0));
        match (named, ddi) {
            // A subaddress reaches any identity, so it must not be a way round the PIN.
            (Some(_), _) if config.access.pin.is_some() => self.collect_digits(named),
            (Some(identity), _) | (None, Some(identity)) => self.offer(identity.into()),
            (None, None) => self.collect_digits(None),
        }
    }

    fn read_setup(&mut self, setup: &Message) {
        let subaddress = setup.get::<CallingSubaddress>().filter(|_| !self.leg.user.restricted);
        self.leg.offer.calling_identity =
            subaddress.and_then(|sub| numbers::identity(&self.cx.config, &sub.0));
        self.leg.caller.needs_tones = setup.all::<Progress>().any(|progress| {
            matches!(
                progress.description,
                ProgressDescription::NOT_END_TO_END_ISDN | ProgressDescription::ORIGIN_NOT_ISDN
            )
        });
        self.read_diversion(setup);
    }

    fn refuse(&mut self, isdn: IsdnCause, tetra: Cause) {
        self.fail(Ending { by: Party::Gateway, isdn, tetra });
    }

    /// FEA 211, §6.4.1.1.1: answers the call and asks for the identity in band.
    fn collect_digits(&mut self, known: Option<Identity>) {
        self.send(|stack, now, call| stack.proceeding(now, call, Elements::new()));
        self.connect(None, false, Progress::new(ProgressDescription::NOT_END_TO_END_ISDN).into());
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
                tracing::warn!("the caller has used up his tries at the PIN");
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
            self.send(|stack, now, call| stack.proceeding(now, call, Elements::new()));
        }
        self.call.standing = Standing::Known;
        self.call.members.insert(self.leg.id);
        let (offer, user) = (std::mem::take(&mut self.leg.offer), self.leg.user.clone());
        let forwarded_by_unknown = offer.forwarded && offer.redirected_from.is_none();
        self.tell_core(
            SetupIndication::new(rtp)
                .called_number(offer.called_number)
                .called_identity(identity)
                .calling_number(user.number)
                .calling_identity(offer.calling_identity)
                .restricted(user.restricted)
                .redirected_from(offer.redirected_from)
                .recall_of(offer.recall_of.filter(|name| name.core == core).map(|name| name.id))
                .priority(to.priority)
                .area(to.area),
        );
        // §4.4.6.1: the radio user is told of a diversion even if he may not know by whom.
        if forwarded_by_unknown {
            self.notify_core(Notification::Forwarded);
        }
        self.enter(Phase::Offered { alerted: false }, Some(config.gateway.alert_timeout_ms.get()));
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

    pub fn setup_response(&mut self, response: &SetupResponse) -> Result<(), &'static str> {
        if !matches!(self.leg.phase, Phase::Offered { .. }) {
            return Err(NOT_OFFERED);
        }
        self.connect_stream(response.rtp);
        (self.call.mode, self.call.group) = (Some(response.mode), response.group);
        self.call.opening = response.tx_grant.map(Into::into);
        if response.status == CallStatus::Queued {
            // FEA 214. The ISDN knows no queue, so ALERTING stands for it (§5.2.1.3).
            self.alert(Guidance::Queued, Elements::new());
        }
        Ok(())
    }

    /// FEAs 213 and 215.
    pub fn alerting_request(&mut self, request: &AlertingRequest) -> Result<(), &'static str> {
        if !matches!(self.leg.phase, Phase::Offered { .. }) {
            return Err(NOT_OFFERED);
        }
        let notification = request.notification;
        if matches!(
            notification,
            Some(Notification::Held | Notification::Retrieved | Notification::Multiparty)
        ) {
            return Err("the notification is for an answered call");
        }
        if request.completion_possible {
            self.offer_completion();
        }
        if let Some(notification) = notification {
            self.notify_request(notification, None)?;
        }
        if !matches!(notification, Some(Notification::CallWaiting | Notification::Queued)) {
            self.alert(Guidance::Ring, Elements::new());
        }
        Ok(())
    }

    /// FEAs 216 and 217: ALERTING goes once, and the tone in band follows the news.
    pub fn alert(&mut self, tone: Guidance, mut elements: Elements) {
        if let Phase::Offered { alerted: false } = self.leg.phase {
            if self.leg.caller.needs_tones {
                elements.push(Progress::new(ProgressDescription::IN_BAND));
            }
            if !self.leg.caller.connected {
                self.send(|stack, now, call| stack.alerting(now, call, elements));
            }
            let limit = self.cx.config.gateway.answer_timeout_ms.get();
            self.enter(Phase::Offered { alerted: true }, Some(limit));
        }
        self.leg.progress_tone =
            Some(tone).filter(|_| self.leg.caller.connected || self.leg.caller.needs_tones);
    }

    /// FEAs 218 and 219.
    pub fn complete_request(&mut self, request: &CompleteRequest) -> Result<(), &'static str> {
        if !matches!(self.leg.phase, Phase::Offered { .. }) {
            return Err(NOT_OFFERED);
        }
        if !self.call.stream_connected {
            return Err("a setup_response, with `rtp`, must come first");
        }
        self.call.mode = Some(request.mode);
        self.call.permitted = request.tx_permission.unwrap_or(true);
        self.call.opening = request.tx_grant.map(Into::into).or(self.call.opening);
        if !self.leg.caller.connected {
            self.connect(request.connected_identity, request.restricted, Elements::new());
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
    pub fn connect_acknowledged(&mut self, message: &Message) {
        self.leg.caller.acknowledged = true;
        self.join();
        if self.leg.caller.opens_gate {
            self.gate(Gate::Open);
        }
        self.read_services(message);
        self.request_uus();
    }

    /// Sends CONNECT, with who has answered (§4.4.11.1).
    fn connect(&mut self, identity: Option<Identity>, restricted: bool, mut elements: Elements) {
        let (number, subaddress) = numbers::show_radio(&self.cx.config, identity, restricted);
        elements.push(ConnectedNumber(number));
        if let Some(subaddress) = subaddress {
            elements.push(ConnectedSubaddress(subaddress));
        }
        self.close_diversion(restricted, &mut elements);
        self.leg.caller.connected = true;
        self.send(|stack, now, call| stack.connect(now, call, elements));
    }
}

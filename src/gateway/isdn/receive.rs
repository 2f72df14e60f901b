//! From the messages of the ISDN to the events of a call (§4.4, §6.4).

use dss1::Event;
use dss1::q931::{
    Bearer, CalledNumber, CalledSubaddress, CallingNumber, CallingSubaddress, ConnectedNumber,
    Keypad, Message, Notification, Number as Wire, Progress, ProgressDescription,
    RedirectingNumber, RedirectionNumber, Screening, SendingComplete, TypeOfNumber, UserUser,
};
use dss1::rose::{Charge, Operation, Subscription};
use tetra::Number;

use super::{Call, Kind, Line, numbers};
use crate::config::Config;
use crate::ports::telephone::{
    CallEvent, CallRef, Channel, Diversion, LineEvent, Notice, Offer, User,
};

/// Where a call is kept while it is held and has no B channel. No line carries speech in timeslot 0.
const NO_CHANNEL: Channel = 0;

impl Line {
    pub(super) fn incoming(
        &mut self,
        config: &Config,
        id: dss1::CallId,
        channel: u8,
        setup: &Message,
    ) {
        let Kind { is_bus, is_exchange, .. } = self.kind;
        let is_shared = is_bus && !is_exchange;
        let called = match is_exchange {
            true => dialled_digits(setup),
            false => setup.get::<CalledNumber>().map_or_else(|| Wire::new(""), |number| number.0),
        };
        let is_complete = setup.has::<SendingComplete>() || (is_shared && called.digits.is_empty());
        let (mut caller, screened_number) = caller(config, setup);
        caller.name = self.name_in(setup).filter(|_| !caller.restricted);
        let calling_subaddress = setup.get::<CallingSubaddress>().filter(|_| !caller.restricted);
        let offer = Offer {
            channel: Some(channel.into()),
            called: numbers::dialled(config, &called, is_complete),
            called_identity: setup
                .get::<CalledSubaddress>()
                .and_then(|sub| numbers::identity(config, &sub.0)),
            caller,
            screened_number,
            calling_identity: calling_subaddress.and_then(|sub| numbers::identity(config, &sub.0)),
            diversion: diversion(config, self.kind, setup),
            is_speech: setup.all::<Bearer>().any(|bearer| bearer.is_a_law_telephony()),
            needs_tones: is_exchange
                || setup.all::<Progress>().any(|progress| {
                    matches!(
                        progress.description,
                        ProgressDescription::NOT_END_TO_END_ISDN
                            | ProgressDescription::ORIGIN_NOT_ISDN
                    )
                }),
            needs_dial_tone: is_exchange,
            is_shared,
        };
        self.calls_offered += 1;
        let name = CallRef::FromPhone(self.calls_offered);
        let is_diverted =
            self.kind.operations(setup).any(|op| matches!(op, Operation::DivertingLeg2 { .. }));
        let call = self.add_call(name, id);
        call.hears_dial_tone = is_exchange && called.digits.is_empty();
        (call.called, call.is_diverted) = (Some(called), is_diverted);
        self.events.push_back(LineEvent::Offered(name, Box::new(offer)));
    }

    /// An exchange's Display element is not read, since it may hold any text.
    fn name_in(&self, message: &Message) -> Option<String> {
        (self.kind.is_exchange || self.kind.is_qsig).then(|| self.stack.name_in(message))?
    }

    pub(super) fn call_event(&mut self, config: &Config, event: Event) {
        let Some(&name) = event.call().and_then(|id| self.refs.get(&id)) else { return };
        let user_name = match &event {
            Event::Connected { message, .. } => self.name_in(message),
            _ => None,
        };
        let call = self.calls.get_mut(&name).expect("each reference has its call");
        let emit = |event| self.events.push_back(LineEvent::Call(name, event));
        Reader { config, kind: self.kind, call, user_name, emit }.read(&event);
        if let Event::Released { call: id, .. } = event {
            self.refs.remove(&id);
            self.calls.remove(&name);
        }
    }
}

/// Reads one event of the stack for one call.
struct Reader<'a, F> {
    config: &'a Config,
    kind: Kind,
    call: &'a mut Call,
    /// The name of who has answered.
    user_name: Option<String>,
    emit: F,
}

impl<F: FnMut(CallEvent)> Reader<'_, F> {
    fn read(&mut self, event: &Event) {
        event.message().inspect(|message| self.charge(message));
        match event {
            &Event::Channel { channel, .. } => self.emit(CallEvent::Channel(channel.into())),
            Event::Information { message, .. } => {
                self.services(message);
                self.information(message);
            }
            Event::DiallingTimeout { .. } => self.dialled(true),
            // To a complete number, this comes from a network that did not believe it.
            Event::SetupAck { message, .. } if !message.has_in_band_information() => {
                self.services(message);
            }
            Event::SetupAck { message, .. }
            | Event::Proceeding { message, .. }
            | Event::Progress { message, .. } => {
                self.emit(CallEvent::Proceeding { in_band: message.has_in_band_information() });
                self.services(message);
            }
            Event::Alerting { message, .. } => self.alerting(message),
            Event::Connected { message, .. } => self.connected(message),
            Event::ConnectAck { message, .. } => {
                if !self.kind.is_exchange {
                    self.emit(CallEvent::AnswerConfirmed);
                }
                self.services(message);
            }
            Event::Held { .. } => {
                self.emit(CallEvent::Channel(NO_CHANNEL));
                self.emit(CallEvent::Notice(Notice::Held));
            }
            &Event::Retrieved { channel, .. } => {
                self.emit(CallEvent::Channel(channel.into()));
                self.emit(CallEvent::Notice(Notice::Retrieved));
            }
            Event::Notify { message, .. } | Event::Facility { message, .. } => {
                self.services(message)
            }
            Event::UserInformation { message, .. } => {
                message.get::<UserUser>().inspect(|info| self.emit(CallEvent::Text(info.text())));
            }
            &Event::Disconnected { cause, ref message, .. } => {
                self.emit(CallEvent::Disconnected {
                    cause,
                    in_band: message.has_in_band_information(),
                });
            }
            &Event::Aborted { cause, .. } => self.emit(CallEvent::Aborted(cause)),
            &Event::Released { cause, .. } => self.emit(CallEvent::Released(cause)),
            _ => {}
        }
    }

    /// More of the called number, or keys that an ISDN telephone sends in place of DTMF.
    fn information(&mut self, message: &Message) {
        let Wire { digits, kind, .. } = dialled_digits(message);
        let Some(called) = &mut self.call.called else {
            return self.emit(CallEvent::Digits(digits));
        };
        // A SETUP with no digits need not have said of what type they will be.
        if called.digits.is_empty() && called.kind == TypeOfNumber::UNKNOWN {
            called.kind = kind;
        }
        called.digits += &digits;
        self.call.dials_by_message |= !digits.is_empty();
        self.dialled(message.has::<SendingComplete>());
    }

    fn dialled(&mut self, is_complete: bool) {
        if let Some(called) = &self.call.called {
            self.emit(CallEvent::Dialled(numbers::dialled(self.config, called, is_complete)));
        }
    }

    /// With call waiting (§4.4.15.2) or a freephone queue (§4.4.18.2).
    fn alerting(&mut self, message: &Message) {
        self.emit(CallEvent::Proceeding { in_band: message.has_in_band_information() });
        self.forwarding(message);
        self.emit(CallEvent::Alerting(message.all().find_map(delay)));
    }

    /// With who has answered (§4.3.2.2, §4.4.12.2).
    fn connected(&mut self, message: &Message) {
        self.emit(CallEvent::Proceeding { in_band: false });
        self.forwarding(message);
        let connected = message.get::<ConnectedNumber>().map(|number| number.0);
        let restricted = connected.as_ref().is_some_and(Wire::is_restricted);
        let name = self.user_name.take().filter(|_| !restricted);
        self.emit(CallEvent::Answered(User {
            name,
            restricted,
            number: connected.and_then(|number| numbers::presentable(self.config, &number)),
        }));
        self.notifications(message);
    }

    fn services(&mut self, message: &Message) {
        self.notifications(message);
        self.forwarding(message);
    }

    fn notifications(&mut self, message: &Message) {
        use Notice::{Held, Multiparty, Resumed, Retrieved, Suspended};
        for indicator in message.all::<Notification>() {
            let notices: &[Notice] = match indicator {
                Notification::REMOTE_HOLD => &[Held],
                Notification::REMOTE_RETRIEVAL => &[Retrieved],
                Notification::USER_SUSPENDED => &[Suspended],
                Notification::USER_RESUMED => &[Resumed],
                // §4.4.1.3, §4.4.13.3. A conference takes in a held call with no word of retrieval.
                Notification::CONFERENCE_ESTABLISHED | Notification::REATTACHED => {
                    &[Retrieved, Multiparty]
                }
                Notification::OTHER_PARTY_ADDED | Notification::OTHER_PARTY_REATTACHED => {
                    &[Multiparty]
                }
                _ => &[],
            };
            for notice in notices.iter().cloned().chain(delay(indicator)) {
                self.emit(CallEvent::Notice(notice));
            }
        }
    }

    /// The call has gone to somebody else, by diversion (§4.4.5 to §4.4.8) or by transfer
    /// (§4.4.17). A network may say so twice in one message, which makes one notice.
    fn forwarding(&mut self, message: &Message) {
        let (mut diverted, mut transferred) = (false, false);
        let mut target = message.get::<RedirectionNumber>().map(|number| number.0);
        for indicator in message.all::<Notification>() {
            diverted |= indicator == Notification::CALL_IS_DIVERTING;
            transferred |= matches!(
                indicator,
                Notification::TRANSFERRED_ALERTING | Notification::TRANSFERRED_ACTIVE
            );
        }
        for operation in self.kind.operations(message) {
            match operation {
                Operation::DivertingLeg1 {
                    subscription: Subscription::NO_NOTIFICATION, ..
                } => {}
                Operation::DivertingLeg1 { subscription, diverted_to, .. } => {
                    diverted = true;
                    target = diverted_to.filter(|_| subscription == Subscription::WITH_NUMBER);
                }
                Operation::EctInform { number, .. } => {
                    transferred = true;
                    target = number.or(target);
                }
                _ => {}
            }
        }
        let withheld = Operation::DivertingLeg3 { presentation_allowed: false };
        let number = target
            .filter(|_| !message.operations().any(|operation| operation == withheld))
            .and_then(|number| numbers::presentable(self.config, &number));
        if transferred {
            self.emit(CallEvent::Notice(Notice::Transferred(number)));
        } else if diverted {
            self.emit(CallEvent::Notice(Notice::Forwarded(number)));
        }
    }

    /// §4.4.2. A running total is replaced by the next, and at last by the final charge, if the
    /// network can tell that.
    fn charge(&mut self, message: &Message) {
        for operation in self.kind.operations(message) {
            if let Operation::AdviceOfCharge { charge, .. } = operation
                && (charge != Charge::NotAvailable || !self.call.has_charge)
            {
                self.call.has_charge = true;
                self.emit(CallEvent::Charge(charge.to_string()));
            }
        }
    }

    fn emit(&mut self, event: CallEvent) {
        (self.emit)(event);
    }
}

/// The Called party number, or else the Keypad facility, in which a telephone may dial.
fn dialled_digits(message: &Message) -> Wire {
    let number = message.get::<CalledNumber>().map(|number| number.0);
    let keys = message.get::<Keypad>().map(|keys| Wire::new(keys.0));
    number.or(keys).unwrap_or_else(|| Wire::new(""))
}

/// Why an answer may take longer.
fn delay(indicator: Notification) -> Option<Notice> {
    match indicator {
        Notification::WAITING_CALL => Some(Notice::Waiting),
        Notification::CALL_COMPLETION_DELAY => Some(Notice::Queued),
        _ => None,
    }
}

/// The caller as it may be shown, and the number by which the access lists judge the caller.
fn caller(config: &Config, setup: &Message) -> (User, Option<Number>) {
    let numbers: Vec<_> = setup.all::<CallingNumber>().map(|number| number.0).collect();
    let restricted = numbers.iter().any(Wire::is_restricted);
    let shown = numbers.iter().find_map(|number| numbers::presentable(config, number));
    // Of two numbers one is the caller's own choice, and as a rule that comes first.
    let is_screened =
        |number: &&Wire| matches!(number.screening, Screening::PASSED | Screening::NETWORK);
    let screened = numbers.iter().rfind(is_screened).or(numbers.last());
    let user = User { number: shown.filter(|_| !restricted), name: None, restricted };
    (user, screened.and_then(|number| numbers::from_isdn(config, number)))
}

/// Whether the call was diverted to us, and by whom (§4.4.5.1 to §4.4.8.1).
fn diversion(config: &Config, kind: Kind, setup: &Message) -> Option<Diversion> {
    // Of two elements, the last is of the last diversion.
    let mut from = setup.all::<RedirectingNumber>().last().map(|element| element.number);
    let mut is_diverted =
        from.is_some() || setup.all().any(|n: Notification| n == Notification::CALL_IS_DIVERTING);
    for operation in kind.operations(setup) {
        if let Operation::DivertingLeg2 { diverting, .. } = operation {
            is_diverted = true;
            from = diverting.or(from);
        }
    }
    is_diverted
        .then(|| Diversion { from: from.and_then(|from| numbers::presentable(config, &from)) })
}

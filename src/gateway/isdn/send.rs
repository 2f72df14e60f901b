//! From the gateway's requests to the messages of the ISDN (§4.3, §6.4).

use std::time::Instant;

use dss1::Party;
use dss1::q931::{
    CallState, CallingNumber, CallingSubaddress, ConnectedNumber, ConnectedSubaddress, Elements,
    Notification, Number as Wire, Progress, ProgressDescription, RedirectingNumber,
    RedirectingReason, RedirectionNumber, Screening, Subaddress,
};
use dss1::rose::{DiversionReason, Operation, Subscription};
use tetra::Number;

use super::{Kind, Line, Recall, numbers};
use crate::config::Config;
use crate::ports::telephone::{
    CallEvent, CallRef, CallRequest, Diversion, LineEvent, Notice, Presentation, Setup,
};

impl Line {
    /// Sends a SETUP, and tells whether the line could take it.
    pub fn call(
        &mut self,
        now: Instant,
        config: &Config,
        name: CallRef,
        call: &Setup,
        recall: Option<Recall>,
    ) -> bool {
        let (calling, subaddress) = present(config, self.kind, &call.calling);
        let mut setup =
            dss1::Setup::new(numbers::to_isdn(config, &call.called)).with(CallingNumber(calling));
        if let Some(subaddress) = subaddress {
            setup = setup.with(CallingSubaddress(subaddress));
        }
        if let Some(name) = &call.calling.name {
            setup = setup.with_all(&self.stack.name_elements(Party::Calling, name));
        }
        if call.asks_for_text {
            setup = setup.request_uus(); // FEA B3
        }
        if let Some(recall) = recall {
            setup = setup.completing(recall.id);
        }
        if let Some(diversion) = call.diversion.as_ref().filter(|_| !self.kind.is_qsig) {
            setup = setup.with_all(&self.diversion(config, diversion));
        }
        self.stack.setup(now, setup).map(|id| self.add_call(name, id)).is_ok()
    }

    pub fn request(&mut self, now: Instant, config: &Config, name: CallRef, request: CallRequest) {
        let Some(call) = self.calls.get_mut(&name) else { return };
        let (stack, id, mut elements) = (&mut self.stack, call.id, Elements::new());
        let kind = self.kind;
        call.called
            .take_if(|_| !matches!(request, CallRequest::AskForDigits | CallRequest::AddDigit(_)));
        let sent = match request {
            CallRequest::Port(_) | CallRequest::Transfer(_) => Ok(()),
            CallRequest::Ignore => stack.ignore(now, id),
            CallRequest::AskForDigits => {
                if call.hears_dial_tone {
                    elements.push(Progress::new(ProgressDescription::IN_BAND));
                }
                stack.setup_ack(now, id, elements)
            }
            CallRequest::AddDigit(_) if call.dials_by_message => Ok(()),
            CallRequest::AddDigit(digit) => {
                let Some(called) = &mut call.called else { return };
                called.digits.push(digit);
                let event = CallEvent::Dialled(numbers::dialled(config, called, false));
                self.events.push_back(LineEvent::Call(name, event));
                stack.restart_t302(now, id)
            }
            CallRequest::Proceed => stack.proceeding(now, id, elements),
            CallRequest::Alert { waiting, in_band } => {
                if waiting {
                    elements.push(Notification::WAITING_CALL); // §4.3.17.1
                }
                if in_band {
                    elements.push(Progress::new(ProgressDescription::IN_BAND));
                }
                stack.alerting(now, id, elements)
            }
            CallRequest::Answer { connected, in_band } => {
                if in_band {
                    elements.push(Progress::new(ProgressDescription::NOT_END_TO_END_ISDN));
                }
                let (number, subaddress) = present(config, kind, &connected);
                elements.push(ConnectedNumber(number));
                if let Some(subaddress) = subaddress {
                    elements.push(ConnectedSubaddress(subaddress));
                }
                if let Some(name) = &connected.name {
                    elements.append(&stack.name_elements(Party::Connected, name));
                }
                // The network waits to hear whether the radio may be shown (EN 300 207-1 §10).
                if call.is_diverted {
                    let presentation_allowed = !connected.restricted;
                    elements.push(stack.invoke(Operation::DivertingLeg3 { presentation_allowed }));
                }
                // An exchange has chosen the channel itself, and a telephone need not acknowledge.
                let confirmed = LineEvent::Call(name, CallEvent::AnswerConfirmed);
                stack
                    .connect(now, id, elements)
                    .map(|()| self.events.extend(kind.is_exchange.then_some(confirmed)))
            }
            CallRequest::Notice(Notice::Forwarded(_)) if kind.is_qsig => Ok(()),
            // On a point-to-point line by ROSE alone: some networks answer the other forms with STATUS.
            CallRequest::Notice(Notice::Forwarded(to)) if !kind.is_bus => {
                call.is_diverted = true;
                let component = stack.invoke(diverting_leg1(config, to));
                stack.facility(now, id, component.into())
            }
            CallRequest::Notice(notice) => {
                if let Notice::Forwarded(Some(to)) = &notice {
                    elements.push(RedirectionNumber(numbers::to_isdn(config, to)));
                }
                stack.notify(now, id, indicator(&notice), elements)
            }
            CallRequest::AskForText => stack.request_uus(now, id),
            CallRequest::OfferCompletion => stack.offer_completion(now, id),
            // EN 300 403-1 §5.3.4.1. As the first answer to a SETUP, a clearing message would free the channel.
            CallRequest::Fail(cause) if kind.is_exchange => {
                if stack.call(id).is_some_and(|call| call.state == CallState::CALL_INITIATED) {
                    _ = stack.proceeding(now, id, Elements::new());
                }
                stack.clear(now, id, cause, Progress::new(ProgressDescription::IN_BAND).into())
            }
            // The caller's own exchange plays the tone for the cause.
            CallRequest::Fail(cause) | CallRequest::Release(cause) => {
                stack.clear(now, id, cause, elements)
            }
        };
        if let Err(error) = sent {
            tracing::debug!("a message was not sent: {error}");
        }
    }

    /// What a SETUP says of the radio whose call was forwarded (§4.3.7.2.2 to §4.3.10.2.2).
    fn diversion(&mut self, config: &Config, diversion: &Diversion) -> Elements {
        let from = diversion.from.as_ref().map(|from| numbers::to_isdn(config, from));
        if self.kind.is_bus {
            let number = from.unwrap_or_else(numbers::unavailable);
            return RedirectingNumber { number, reason: RedirectingReason::UNKNOWN }.into();
        }
        let operation = Operation::DivertingLeg2 {
            count: 1,
            reason: DiversionReason::UNKNOWN,
            diverting: from,
            original_called: None,
        };
        self.stack.invoke(operation).into()
    }
}

/// An exchange vouches for the numbers that it gives, and withholds one that is restricted (EN 300 093-1).
fn present(config: &Config, kind: Kind, party: &Presentation) -> (Wire, Option<Subaddress>) {
    let (mut number, mut subaddress) = numbers::present(config, party);
    if kind.is_exchange {
        if party.restricted {
            (number, subaddress) = (Wire::new("").restricted(true), None);
        }
        number.screening = Screening::NETWORK;
    }
    (number, subaddress)
}

/// §4.3.7.1 to §4.3.10.1.
fn diverting_leg1(config: &Config, to: Option<Number>) -> Operation {
    Operation::DivertingLeg1 {
        reason: DiversionReason::UNKNOWN,
        subscription: match to {
            Some(_) => Subscription::WITH_NUMBER,
            None => Subscription::WITHOUT_NUMBER,
        },
        diverted_to: to.map(|number| numbers::to_isdn(config, &number)),
    }
}

fn indicator(notice: &Notice) -> Notification {
    match notice {
        Notice::Waiting => Notification::WAITING_CALL,
        Notice::Queued => Notification::CALL_COMPLETION_DELAY,
        Notice::Held => Notification::REMOTE_HOLD,
        Notice::Retrieved => Notification::REMOTE_RETRIEVAL,
        Notice::Suspended => Notification::USER_SUSPENDED,
        Notice::Resumed => Notification::USER_RESUMED,
        Notice::Multiparty => Notification::CONFERENCE_ESTABLISHED,
        Notice::Forwarded(_) => Notification::CALL_IS_DIVERTING,
        Notice::Transferred(_) => Notification::TRANSFERRED_ACTIVE,
    }
}

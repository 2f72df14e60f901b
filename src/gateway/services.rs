//! What the supplementary services of either network mean to the other (§4.3, §4.4).

use dss1::q931::{
    Cause as IsdnCause, Elements, Message, Notification as Indicator, RedirectingNumber,
    RedirectingReason, RedirectionNumber,
};
use dss1::rose::{Charge, DiversionReason, Operation, Subscription};
use tetra::Number;
use tetra::isdncc::{Cause, Notification, NotifyIndication};

use super::call::{Ending, Phase};
use super::context::Context;
use super::leg_context::LegContext;
use super::{Party, numbers};
use crate::config::line::Access;
use crate::config::tones::Guidance;

/// From the ISDN to the radio user.
impl LegContext<'_> {
    /// The notifications and operations in a message that brings no primitive of its own.
    pub fn read_services(&mut self, message: &Message) {
        self.read_indicators(message);
        self.read_forwarding(message);
    }

    pub fn read_indicators(&mut self, message: &Message) {
        for indicator in message.all::<Indicator>() {
            match indicator {
                Indicator::WAITING_CALL => self.notify_core(Notification::CallWaiting),
                Indicator::CALL_COMPLETION_DELAY => self.notify_core(Notification::Queued),
                Indicator::REMOTE_HOLD => self.set_held_by_phone(true),
                Indicator::REMOTE_RETRIEVAL => self.set_held_by_phone(false),
                // §4.4.25: he carries the call to another socket, which is no news for the core.
                Indicator::USER_SUSPENDED | Indicator::USER_RESUMED => {
                    self.leg.hold.parked = indicator == Indicator::USER_SUSPENDED;
                    self.suspend_floor();
                }
                // §4.4.1.3, §4.4.13.3. A conference takes in a held call with no word of retrieval.
                Indicator::CONFERENCE_ESTABLISHED | Indicator::REATTACHED => {
                    self.set_held_by_phone(false);
                    self.notify_core(Notification::Multiparty);
                }
                Indicator::OTHER_PARTY_ADDED | Indicator::OTHER_PARTY_REATTACHED => {
                    self.notify_core(Notification::Multiparty);
                }
                _ => {}
            }
        }
    }

    /// The call has gone to somebody else, by diversion (§4.4.5 to §4.4.8) or by transfer
    /// (§4.4.17). A network may say so twice in one message, and the core is told once.
    pub fn read_forwarding(&mut self, message: &Message) {
        let (mut diverted, mut transferred) = (false, false);
        let mut target = message.get::<RedirectionNumber>().map(|number| number.0);
        for indicator in message.all::<Indicator>() {
            diverted |= indicator == Indicator::CALL_IS_DIVERTING;
            transferred |= matches!(
                indicator,
                Indicator::TRANSFERRED_ALERTING | Indicator::TRANSFERRED_ACTIVE
            );
        }
        for operation in message.operations() {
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
        let target =
            target.filter(|_| !message.operations().any(|operation| operation == withheld));

        if transferred {
            // A call is held before it is transferred, and nobody retrieves it.
            self.set_held_by_phone(false);
        }
        // In a group call `number` names a member, so it cannot also name where he went.
        if (diverted || transferred) && !self.call.group {
            let number = target.and_then(|number| numbers::presentable(&self.cx.config, &number));
            self.tell_core(NotifyIndication::new(Notification::Forwarded).number(number));
        }
    }

    /// §4.4.19.
    fn set_held_by_phone(&mut self, held: bool) {
        // In two-stage dialling the ISDN's set-up is over, and he may hold as in any call.
        let in_set_up = !self.leg.is_active() && !self.leg.caller.connected;
        if held && in_set_up && matches!(self.leg.phase, Phase::Offered { .. }) {
            let (isdn, tetra) = (IsdnCause::CALL_REJECTED, Cause::USER_REQUESTED);
            return self.clear(Ending { by: Party::Gateway, isdn, tetra });
        }
        if in_set_up || std::mem::replace(&mut self.leg.hold.by_phone, held) == held {
            return;
        }
        if self.leg.is_active() {
            self.suspend_floor();
            self.report_hold();
        }
    }

    /// Hold does not apply to a group call, which goes on without him meanwhile.
    pub fn report_hold(&mut self) {
        if !self.call.group {
            let held = self.leg.hold.by_phone;
            self.notify_core(if held { Notification::Held } else { Notification::Retrieved });
        }
    }

    pub fn notify_core(&mut self, notification: Notification) {
        let member = self.leg.user.shown_number().filter(|_| self.call.group);
        self.tell_core(NotifyIndication::new(notification).number(member));
    }

    /// Who diverted an incoming call to us (§4.4.5.1 to §4.4.8.1).
    pub fn read_diversion(&mut self, setup: &Message) {
        // Of two elements, the last is of the last diversion.
        let mut from = setup.all::<RedirectingNumber>().last().map(|element| element.number);
        for operation in setup.operations() {
            if let Operation::DivertingLeg2 { diverting, .. } = operation {
                self.leg.caller.diverted = true;
                from = diverting.or(from);
            }
        }
        self.leg.offer.forwarded = from.is_some()
            || self.leg.caller.diverted
            || setup.all().any(|indicator: Indicator| indicator == Indicator::CALL_IS_DIVERTING);
        self.leg.offer.redirected_from =
            from.and_then(|from| numbers::presentable(&self.cx.config, &from));
    }

    /// §4.4.2. A running total is replaced by the next, and at last by the final charge, if the
    /// network can tell that.
    pub fn read_charge(&mut self, message: &Message) {
        for operation in message.operations() {
            let Operation::AdviceOfCharge { charge, .. } = operation else { continue };
            if charge != Charge::NotAvailable || self.leg.charge.is_none() {
                self.leg.charge = Some(charge.to_string());
            }
        }
    }
}

/// From the TETRA network to the telephone user.
impl LegContext<'_> {
    pub fn notify_request(
        &mut self,
        notification: Notification,
        target: Option<&Number>,
    ) -> Result<(), &'static str> {
        let held = notification == Notification::Held;
        match (notification, &self.leg.phase) {
            (Notification::Held | Notification::Retrieved, _) if self.call.group => {
                return Err("hold does not apply to a group call");
            }
            // §4.3.18.3
            (Notification::Held | Notification::Retrieved, Phase::Active) => {
                if self.leg.hold.by_radio != held {
                    self.set_held_by_radio(held);
                    self.notify(if held {
                        Indicator::REMOTE_HOLD
                    } else {
                        Indicator::REMOTE_RETRIEVAL
                    });
                }
            }
            (Notification::Forwarded, Phase::Active) => self.notify(Indicator::TRANSFERRED_ACTIVE),
            (Notification::Multiparty, Phase::Active) => {
                self.notify(Indicator::CONFERENCE_ESTABLISHED)
            }
            (Notification::Forwarded, Phase::Offered { .. }) => self.announce_diversion(target),
            (Notification::Queued, Phase::Offered { .. }) => {
                self.alert(Guidance::Queued, Elements::new())
            }
            // §4.3.17.1. If ALERTING has gone, it is too late for the indicator to go in it.
            (Notification::CallWaiting, &Phase::Offered { alerted }) => {
                self.alert(Guidance::WaitingRing, Indicator::WAITING_CALL.into());
                if alerted && !self.leg.caller.connected {
                    self.notify(Indicator::WAITING_CALL);
                }
            }
            _ => return Err("the notification does not fit the state of the call"),
        }
        Ok(())
    }

    fn notify(&mut self, indicator: Indicator) {
        self.send(|stack, now, call| stack.notify(now, call, indicator, Elements::new()));
    }

    /// §4.3.7.1 to §4.3.10.1. On a point-to-point line by ROSE alone: some networks answer the
    /// other forms with STATUS.
    fn announce_diversion(&mut self, target: Option<&Number>) {
        // Another radio is now being called, and gets its own time to ring.
        self.leg.expires = Some(self.cx.now + self.cx.config.gateway.answer_timeout_ms.get());
        if self.leg.caller.connected {
            return;
        }
        let target = target.map(|number| numbers::to_isdn(&self.cx.config, number));
        if self.leg.isdn.is_some_and(|isdn| self.cx.is_on_bus(isdn.line)) {
            let elements = target.map(RedirectionNumber).map(Elements::from).unwrap_or_default();
            return self.send(|stack, now, call| {
                stack.notify(now, call, Indicator::CALL_IS_DIVERTING, elements)
            });
        }
        let operation = Operation::DivertingLeg1 {
            reason: DiversionReason::UNKNOWN,
            subscription: match target {
                Some(_) => Subscription::WITH_NUMBER,
                None => Subscription::WITHOUT_NUMBER,
            },
            diverted_to: target,
        };
        self.leg.caller.diverted = true;
        self.send(|stack, now, call| {
            let component = stack.invoke(operation);
            stack.facility(now, call, component.into())
        });
    }

    /// After a diversion, the network waits to hear whether the radio may be shown (EN 300 207-1 §10).
    pub fn close_diversion(&mut self, restricted: bool, connect: &mut Elements) {
        if let Some(isdn) = self.leg.isdn.filter(|_| self.leg.caller.diverted) {
            let operation = Operation::DivertingLeg3 { presentation_allowed: !restricted };
            connect.push(self.cx.lines.stack(isdn.line).invoke(operation));
        }
    }
}

impl<M: ?Sized> Context<M> {
    /// What a SETUP on `line` says of the radio whose call was forwarded (§4.3.7.2.2).
    pub fn diversion(&mut self, line: usize, from: &Number) -> Elements {
        let number = numbers::to_isdn(&self.config, from);
        if self.is_on_bus(line) {
            return RedirectingNumber { number, reason: RedirectingReason::UNKNOWN }.into();
        }
        let operation = Operation::DivertingLeg2 {
            count: 1,
            reason: DiversionReason::UNKNOWN,
            diverting: Some(number),
            original_called: None,
        };
        self.lines.stack(line).invoke(operation).into()
    }

    pub fn is_on_bus(&self, line: usize) -> bool {
        self.config.lines[line].access == Access::BasicBus
    }
}

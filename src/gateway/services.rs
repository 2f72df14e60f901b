//! What the supplementary services of either network mean to the other (§4.3, §4.4).

use tetra::Number;
use tetra::isdncc::{Cause, Notification, NotifyIndication};

use super::Party;
use super::RequestError;
use super::call::{Ending, Phase};
use super::leg_context::LegContext;
use super::routing;
use crate::config::tones::Guidance;
use crate::ports::telephone::{CallRequest, Cause as IsdnCause, Notice};

/// From the ISDN to the radio user.
impl LegContext<'_> {
    pub fn notice(&mut self, notice: Notice) {
        match notice {
            // The call is over, and only its last sound is passing.
            _ if matches!(self.leg.phase, Phase::Announcement(_) | Phase::LastWords(_)) => {}
            Notice::Waiting if self.call.group => {} // EN 300 392-10-11 §4.4.2
            Notice::Waiting => self.notify_core(Notification::CallWaiting),
            Notice::Queued => self.notify_core(Notification::Queued),
            Notice::Multiparty => self.notify_core(Notification::Multiparty),
            Notice::Held | Notice::Retrieved => self.set_held_by_phone(notice == Notice::Held),
            // §4.4.25: the core need not know that the user carries the call to another socket.
            Notice::Suspended | Notice::Resumed => {
                self.leg.hold.parked = notice == Notice::Suspended;
                self.suspend_floor();
            }
            Notice::Forwarded(to) => self.report_forwarding(to),
            Notice::Transferred(to) => {
                // A call is held before it is transferred, and nobody retrieves it.
                self.set_held_by_phone(false);
                self.report_forwarding(to);
            }
        }
    }

    /// §4.4.5 to §4.4.8, §4.4.17. In a group call `number` names a member, so it cannot also name
    /// where the call went.
    fn report_forwarding(&mut self, to: Option<Number>) {
        if !self.call.is_shared() {
            self.send_to_core(NotifyIndication::new(Notification::Forwarded).number(to));
        }
    }

    /// A trunk's user hands the call to another number, which must be on the same line.
    pub fn transfer(&mut self, to: &Number) {
        let is_on_line = |to: &Number| {
            let lines = routing::lines_for(&self.cx.config, to);
            self.leg.connection.is_some_and(|on| lines.contains(&on.line))
        };
        let to = self.admit_further(to).filter(|to| self.leg.is_active() && is_on_line(to));
        self.send_to_line(CallRequest::Transfer(to));
    }

    /// The number to call for a telephone that passes the call on, if the radio user could call it.
    pub fn admit_further(&self, to: &Number) -> Option<Number> {
        let admitted = routing::to_phone(&self.cx.config, self.call.identity, to, None);
        let refused = |why: &_| tracing::info!("the call is not passed on: {why}");
        admitted.inspect_err(refused).ok()?.numbers.into_iter().next()
    }

    /// §4.4.19.
    fn set_held_by_phone(&mut self, held: bool) {
        // In two-stage dialling the ISDN's set-up is over, and the caller may hold as in any call.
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

    /// Hold does not apply to a group call, which goes on without that member meanwhile.
    pub fn report_hold(&mut self) {
        if !self.call.group {
            let held = self.leg.hold.by_phone;
            self.notify_core(if held { Notification::Held } else { Notification::Retrieved });
        }
    }

    pub fn notify_core(&mut self, notification: Notification) {
        let member = self.leg.user.shown_number().filter(|_| self.call.is_shared());
        self.send_to_core(NotifyIndication::new(notification).number(member));
    }
}

/// From the TETRA network to the telephone user.
impl LegContext<'_> {
    pub fn notify_request(
        &mut self,
        notification: Notification,
        target: Option<&Number>,
    ) -> Result<(), RequestError> {
        let held = notification == Notification::Held;
        match (notification, &self.leg.phase) {
            (Notification::Held | Notification::Retrieved, _) if self.call.group => {
                return Err(RequestError::HoldInGroup);
            }
            // §4.3.18.3
            (Notification::Held | Notification::Retrieved, Phase::Active) => {
                if self.leg.hold.by_radio != held {
                    self.set_held_by_radio(held);
                    self.notify(if held { Notice::Held } else { Notice::Retrieved });
                }
            }
            (Notification::Forwarded, Phase::Active) => {
                self.notify(Notice::Transferred(target.cloned()))
            }
            (Notification::Multiparty, Phase::Active) => self.notify(Notice::Multiparty),
            (Notification::Forwarded, Phase::Offered { .. }) => self.announce_diversion(target),
            (Notification::Queued, Phase::Offered { .. }) => self.alert(Guidance::Queued),
            // §4.3.17.1. If ALERTING has gone, it is too late for the indicator to go in it.
            (Notification::CallWaiting, &Phase::Offered { progress }) => {
                self.alert(Guidance::WaitingRing);
                if progress.is_some() && !self.leg.caller.connected {
                    self.notify(Notice::Waiting);
                }
            }
            _ => return Err(RequestError::MisplacedNotification),
        }
        Ok(())
    }

    fn notify(&mut self, notice: Notice) {
        self.send_to_line(CallRequest::Notice(notice));
    }

    /// §4.3.7.1 to §4.3.10.1.
    fn announce_diversion(&mut self, target: Option<&Number>) {
        self.leg.caller.is_forwarded = true;
        // Another radio is now being called, and gets its own time to ring.
        self.leg.expires = Some(self.cx.now + self.cx.config.gateway.answer_timeout_ms.get());
        if let Phase::Offered { progress: Some(progress) } = &mut self.leg.phase {
            *progress = Guidance::Ring;
        }
        if !self.leg.caller.connected {
            self.notify(Notice::Forwarded(target.cloned()));
        }
    }
}

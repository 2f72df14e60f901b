//! What the gateway tells the core (ETS 300 392-4-2 §4.6).

use std::time::Instant;

use tetra::isdncc::{
    AlertingIndication, CallId, CallStatus, Cause, CompleteIndication, CompletionService,
    DtmfRequest, Indication, Notification, NotifyRequest, Primitive, ReleaseIndication,
    ReleaseRequest, SetupIndication, TxGrant,
};

use super::call::{Call, Leg, Phase, PhoneMember};
use super::{CallKey, Core, MAX_CALLS, Outbox, Party, Seen, Target};

/// How many telephones can dial into one group call.
const MAX_LEGS: usize = 120;

impl Core {
    /// A primitive about a call that the core does not know has crossed its release, and is
    /// ignored.
    pub fn handle_indication(&mut self, now: Instant, primitive: Primitive<Indication>) {
        self.now = now;
        let Primitive { call: id, body, .. } = primitive;
        match (self.find_leg(&id), body) {
            (_, Indication::Completion(step)) => self.completion_step(&id, &step),
            (None, Indication::Setup(setup)) => {
                if let Err(cause) = self.phone_calls(&id, setup) {
                    self.out.request(&id, ReleaseRequest::new(cause));
                }
            }
            (Some((key, leg)), body) => self.leg_indication(key, leg, body),
            (None, _) => {}
        }
        self.settle();
    }

    /// The call that a leg belongs to, and its place there.
    pub(super) fn find_leg(&self, id: &CallId) -> Option<(CallKey, usize)> {
        self.calls
            .values()
            .find_map(|call| Some((call.key, call.legs.iter().position(|leg| leg.id == *id)?)))
    }

    fn phone_calls(&mut self, id: &CallId, setup: SetupIndication) -> Result<(), Cause> {
        if let Some(earlier) = &setup.recall_of {
            self.completions.recalled(earlier);
        }
        let by_number = || self.ddi_identity(setup.called_number.as_ref()?);
        let called = setup.called_identity.or_else(by_number).ok_or(Cause::INVALID_NUMBER)?;
        let called = called.within(self.network);
        let target = Target::Identity(called);
        let running = self.group_call(&target);
        match running.map(|key| &self.calls[&key]) {
            Some(call) if call.legs.len() >= MAX_LEGS => return Err(Cause::CONGESTION),
            None if self.calls.len() >= MAX_CALLS => return Err(Cause::CONGESTION),
            // §6.4.1.1.3: a telephone can listen to a broadcast, but not begin one.
            None if self.groups.get(&called).is_some_and(|group| group.broadcast) => {
                return Err(Cause::NOT_ALLOWED);
            }
            _ => {}
        }
        let local = self.open_stream(Some(setup.rtp)).ok_or(Cause::CONGESTION)?;
        let number = setup.calling_number.filter(|_| !setup.restricted);
        let priority = setup.priority.unwrap_or(0);
        let caller = Party::Phone(number.clone());
        let key = running.unwrap_or_else(|| self.begin_call(caller, target, priority));
        self.call(key).0.legs.push(Leg {
            id: id.clone(),
            local,
            incoming: true,
            included: false,
            notices: Vec::from_iter(setup.redirected_from.map(|_| Notification::Forwarded)),
            acknowledged: false,
            shared: false,
            opening: (TxGrant::NotGranted, true),
            members: vec![PhoneMember::new(number)],
        });
        match running {
            Some(_) => self.join_group(key, None, priority),
            None => self.route(key),
        }
        Ok(())
    }

    fn leg_indication(&mut self, key: CallKey, leg: usize, indication: Indication) {
        let now = self.now;
        let (call, out) = self.call(key);
        let outgoing = !call.legs[leg].incoming;
        match indication {
            Indication::SetupConfirm(confirm) if outgoing => {
                call.legs[leg].acknowledged = true;
                if confirm.status == CallStatus::Queued && !call.is_multiparty() {
                    call.show(None, &Seen::Notified { notification: Notification::Queued }, out);
                }
                let local = call.legs[leg].local;
                self.set_stream_peer(local, confirm.rtp);
            }
            Indication::Alerting(alerting) if outgoing => self.phone_rings(key, leg, alerting),
            Indication::Complete(complete) if outgoing => self.phone_answers(key, leg, complete),
            Indication::Tx(tx) => call.phone_indication(now, leg, tx, out),
            Indication::Notify(notify) => call.phone_notifies(leg, notify.notification, out),
            Indication::Dtmf(dtmf) if call.phase == Phase::Active && !call.is_held() => {
                for other in call.other_phones(leg).filter(|_| call.group.is_none()) {
                    out.request(other, DtmfRequest::new(dtmf.digits.clone()));
                }
                call.show(None, &Seen::Digits { digits: dtmf.digits }, out);
            }
            Indication::Release(release) => self.phone_releases(key, leg, &release),
            Indication::Error(error) => {
                tracing::warn!(call = %call.legs[leg].id, "the gateway says: {}", error.message);
                if outgoing && !call.legs[leg].acknowledged {
                    // If it was not the set-up that failed, the telephone is being called.
                    out.request(&call.legs[leg].id, ReleaseRequest::new(Cause::NO_ROUTE));
                    self.phones_left(key, leg, None, Cause::NO_ROUTE);
                }
            }
            _ => {}
        }
    }

    fn phone_rings(&mut self, key: CallKey, leg: usize, alerting: AlertingIndication) {
        let (call, out) = self.call(key);
        if call.phase != Phase::Active {
            call.alert(alerting.notification, out);
            if alerting.completion_possible {
                self.offer_completion(key, leg, CompletionService::NoReply);
            }
        }
    }

    /// FEA 206.
    fn phone_answers(&mut self, key: CallKey, leg: usize, complete: CompleteIndication) {
        let call = self.call(key).0;
        let found = call.legs[leg].find(&complete.number);
        let Some(member) = found.filter(|&at| !call.legs[leg].members[at].connected) else {
            return;
        };
        call.legs[leg].members[member].restricted = complete.restricted;
        if !call.is_multiparty() {
            let number = complete.connected_number.unwrap_or(complete.number);
            call.callee = Party::Phone((!complete.restricted).then_some(number));
            let id = call.legs[leg].id.clone();
            self.completions.withdraw_offer(&id);
            self.connect(key, None);
        }
        let (call, out) = self.call(key);
        if call.legs[leg].opening.0 == TxGrant::Granted {
            call.grant_at_setup(leg, member, out);
        }
        call.admit(leg, member, out);
        call.complete(out);
        call.revert_to_two_parties();
    }

    fn phone_releases(&mut self, key: CallKey, leg: usize, release: &ReleaseIndication) {
        let member = release.number.as_ref().map(|number| self.calls[&key].legs[leg].find(number));
        if member == Some(None) {
            return;
        }
        if release.completion_possible {
            let service = match release.cause {
                Cause::BUSY => CompletionService::Busy,
                _ => CompletionService::NoReply,
            };
            self.offer_completion(key, leg, service);
        }
        self.phones_left(key, leg, member.flatten(), release.cause);
    }
}

impl Call {
    /// Passes on what an ISDN service did (§4.4).
    fn phone_notifies(&mut self, leg: usize, notification: Notification, out: &mut Outbox) {
        let is_lasting = matches!(notification, Notification::Forwarded | Notification::Multiparty);
        let from = &mut self.legs[leg];
        let is_connected = from.is_connected();
        if is_lasting && from.incoming && !is_connected && !from.notices.contains(&notification) {
            from.notices.push(notification);
        }
        let seen = Seen::Notified { notification };
        if self.is_multiparty() {
            // EN 300 392-10-12 §4.4.2, EN 300 392-10-11 §4.4.2: hold and waiting are ignored.
            if is_lasting && is_connected {
                self.show(None, &seen, out);
            }
            return;
        }
        self.show(None, &seen, out);
        for other in self.other_phones(leg) {
            out.request(other, NotifyRequest::new(notification));
        }
        match notification {
            Notification::Held => {
                self.held_by_phone = true;
                self.reset_floor(out);
            }
            Notification::Retrieved => self.held_by_phone = false,
            _ => {}
        }
    }
}

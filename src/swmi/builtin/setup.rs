//! From a dialled identity or number to a connected call: routing, forwarding and queueing.

use std::cmp::Reverse;
use std::time::Duration;

use tetra::isdncc::{
    AlertingRequest, CallId, CallStatus, Cause, CompleteRequest, Mode, Notification, NotifyRequest,
    SetupRequest, SetupResponse, TxGrant,
};
use tetra::{Identity, Number};

use super::call::{Call, Leg, Phase, PhoneMember, RadioMember};
use super::floor::Floor;
use super::{CallKey, Core, Outbox, Party, RadioCallState, Seen, Target};
use crate::config::builtin::Answer;

/// How often one call is forwarded at most.
const MAX_FORWARDS: usize = 5;

/// How long a radio rings for another radio. For a telephone the gateway keeps the time.
const RING_LIMIT: Duration = Duration::from_secs(180);

impl Core {
    /// A call that nobody is in yet.
    pub(super) fn begin_call(&mut self, caller: Party, target: Target, priority: u8) -> CallKey {
        self.calls_begun += 1;
        let key = CallKey(self.calls_begun);
        let group = match &target {
            Target::Identity(identity) => self.groups.get(identity),
            Target::Phone(_) => None,
        };
        let call = Call {
            key,
            phase: Phase::Offered(None),
            owner: None,
            callee: match &target {
                Target::Identity(identity) if group.is_some() => Party::Group(*identity),
                Target::Identity(identity) => Party::Radio(Some(*identity)),
                Target::Phone(number) => Party::Phone(Some(number.clone())),
            },
            target,
            caller,
            group: group.map(|group| group.ssi.into()),
            broadcast: group.is_some_and(|group| group.broadcast),
            mode: Mode::Simplex,
            priority,
            forwarded_by: Vec::new(),
            recall_of: None,
            held_by_phone: false,
            radios: Vec::new(),
            legs: Vec::new(),
            floor: Floor::new(self.settings),
        };
        self.calls.insert(key, call);
        key
    }

    pub(super) fn add_radio(
        &mut self,
        key: CallKey,
        identity: Identity,
        state: RadioCallState,
    ) -> &mut RadioMember {
        let radio = self.radio(identity);
        let (identifier, shown) = (radio.fresh_identifier(), radio.shown(identity));
        radio.calls.push((key, identifier));
        self.call(key).0.radios.push_mut(RadioMember { radio: identity, shown, state, key: None })
    }

    /// Takes a call to its target, or ends it.
    pub(super) fn route(&mut self, key: CallKey) {
        let call = self.call(key).0;
        call.phase = Phase::Offered(None);
        let routed = match (call.target.clone(), call.group) {
            (Target::Identity(radio), None) => self.offer(key, radio),
            _ if !self.reserve_channel(key) => Ok(()),
            (Target::Identity(_), Some(group)) => return self.open_group(key, group),
            (Target::Phone(number), _) => self.call_phones(key, vec![number], None),
        };
        if let Err(cause) = routed {
            self.end_call(key, cause);
        }
    }

    fn offer(&mut self, key: CallKey, identity: Identity) -> Result<(), Cause> {
        if !self.find_radio(identity) {
            return Err(Cause::INVALID_NUMBER);
        }
        let (radio, call) = (&self.radios[&identity], &self.calls[&key]);
        let (settings, pre_emptive) = (radio.settings.clone(), call.is_pre_emptive());
        let (reachable, may_wait) = (radio.reachable, radio.waiting.may_offer(pre_emptive).is_ok());
        match call.owner {
            Some(owner) if owner == identity => return Err(Cause::BUSY),
            Some(_) => {}
            None => self.call(key).0.mode = settings.mode.into(),
        }
        if settings.forward_always.is_some() || !reachable {
            let to = settings.forward_always.or(settings.forward_unreachable);
            return self.forward(key, identity, to, Cause::NOT_REACHABLE);
        }
        // A user who can choose is offered a pre-emptive call as a waiting one (EN 300 392-10-11
        // §4.3.20).
        let chooses = may_wait && settings.answer == Answer::Manual;
        let is_free = self.radio(identity).calls.is_empty()
            || (!chooses && self.pre_empt_radio(key, identity));
        if is_free && !self.reserve_channel(key) {
            return Ok(());
        }
        let now = self.now;
        if !is_free && self.radio(identity).waiting.invoke(now, key, pre_emptive).is_err() {
            return self.forward(key, identity, settings.forward_busy, Cause::BUSY);
        }

        self.add_radio(
            key,
            identity,
            if is_free { RadioCallState::Ringing } else { RadioCallState::Waiting },
        );
        let (call, out) = self.call(key);
        let no_reply = settings.forward_no_reply.map(|_| settings.no_reply_ms.get());
        let limit = no_reply.or(call.owner.map(|_| RING_LIMIT).filter(|_| is_free));
        call.phase = Phase::Offered(limit.map(|limit| now + limit));
        let (from, priority) = (call.caller.clone(), call.priority);
        let seen = match is_free {
            true => Seen::Ringing { from, priority },
            false => Seen::Waiting { from, priority },
        };
        call.respond(CallStatus::Progressing, out);
        out.show(identity, key, seen);
        for notice in call.legs.iter().flat_map(Leg::shown_notices) {
            out.show(identity, key, notice);
        }
        call.alert((!is_free).then_some(Notification::CallWaiting), out);
        Ok(())
    }

    /// Gets a radio out of a call of lower priority for a pre-emptive one. Tells if it is free.
    pub(super) fn pre_empt_radio(&mut self, key: CallKey, radio: Identity) -> bool {
        let call = &self.calls[&key];
        if !call.is_pre_emptive() {
            return false;
        }
        match self.current(radio) {
            Some((other, _)) if self.calls[&other].priority >= call.priority => return false,
            Some((other, _)) => self.leave(other, radio, Cause::PRE_EMPTED),
            None => {}
        }
        true
    }

    /// Sends a call that radio `by` does not take on to `to`, or fails for the reason given.
    fn forward(
        &mut self,
        key: CallKey,
        by: Identity,
        to: Option<Target>,
        otherwise: Cause,
    ) -> Result<(), Cause> {
        let visited = &self.calls[&key].forwarded_by;
        let to = to.filter(|_| visited.len() < MAX_FORWARDS && !visited.contains(&by));
        let to = to.ok_or(otherwise)?;
        let (callee, number) = match &to {
            Target::Identity(radio) => (self.radios[radio].shown(*radio), self.number_of(*radio)),
            Target::Phone(number) => (Party::Phone(Some(number.clone())), Some(number.clone())),
        };
        let (call, out) = self.call(key);
        if call.owner.is_none() && matches!(to, Target::Phone(_)) {
            call.mode = Mode::Duplex;
        }
        (call.target, call.callee) = (to, callee);
        call.forwarded_by.push(by);
        call.respond(CallStatus::Progressing, out);
        call.notify(by, NotifyRequest::new(Notification::Forwarded).number(number), out);
        self.route(key);
        Ok(())
    }

    /// Takes a call away from the radio that it was offered to. It is forwarded if the radio has
    /// that for the `cause`, and else cleared.
    pub(super) fn decline(&mut self, key: CallKey, radio: Identity, cause: Cause) {
        let settings = &self.radio(radio).settings;
        let to = match cause {
            Cause::BUSY => settings.forward_busy.clone(),
            Cause::TIMER_EXPIRED => settings.forward_no_reply.clone(),
            _ => None,
        };
        self.remove_radio(key, radio, cause);
        if let Err(cause) = self.forward(key, radio, to, cause) {
            self.end_call(key, cause);
        }
    }

    /// A radio's DDI number, unless it is not to be shown.
    fn number_of(&self, radio: Identity) -> Option<Number> {
        let shown = self.radios.get(&radio).is_none_or(|radio| !radio.settings.restricted);
        self.ddi_number(radio).filter(|_| shown)
    }

    /// Begins a leg to telephones (FEA 201), for the call's caller or for a radio that includes one.
    pub(super) fn call_phones(
        &mut self,
        key: CallKey,
        numbers: Vec<Number>,
        included_by: Option<Identity>,
    ) -> Result<(), Cause> {
        let local = self.open_stream(None).ok_or(Cause::CONGESTION)?;
        self.legs_begun += 1;
        let id = CallId::numbered('c', self.legs_begun);
        let included = included_by.is_some();
        let forwarded_by = self.calls[&key].forwarded_by.last().copied().filter(|_| !included);
        let from = forwarded_by.and_then(|radio| self.number_of(radio));
        let (call, out) = self.call(key);
        let caller = included_by.map_or(&call.caller, |radio| &call.member(radio).shown);
        let (calling_number, restricted) = match caller {
            // An unknown number counts as restricted, or the gateway would show its own.
            Party::Phone(number) if call.group.is_none() => (number.clone(), number.is_none()),
            _ => (None, *caller == Party::Radio(None)),
        };
        // §5.2.1.1: a called telephone user begins, except in a call that is already connected.
        let grant = match call.owner.filter(|_| call.phase != Phase::Active) {
            Some(owner) if call.member(owner).key.is_some() => TxGrant::GrantedToOther,
            Some(_) => TxGrant::Granted,
            None if call.talker().is_some() => TxGrant::GrantedToOther,
            None => TxGrant::NotGranted,
        };
        let (simplex, permitted) = (call.mode == Mode::Simplex, call.phones_may_ask());
        let request = SetupRequest::new(numbers.clone(), call.mode, local)
            .calling_identity(included_by.or(call.owner).or(call.group))
            .calling_number(calling_number)
            .restricted(restricted)
            .group(call.group.is_some())
            .tx_permission(simplex.then_some(permitted))
            .tx_grant(simplex.then_some(grant))
            .priority(Some(call.priority).filter(|&priority| priority > 0))
            .forwarded(forwarded_by.is_some())
            .redirected_from(from)
            .recall_of(call.recall_of.take());
        out.request(&id, request);
        call.legs.push(Leg {
            id,
            local,
            incoming: false,
            included,
            notices: Vec::new(),
            acknowledged: false,
            shared: numbers.len() > 1,
            opening: (grant, permitted),
            members: numbers.into_iter().map(Some).map(PhoneMember::new).collect(),
        });
        Ok(())
    }

    /// Whether a traffic channel would be free if this call used none.
    pub(super) fn has_channel(&self, but: Option<CallKey>) -> bool {
        let on_air = self.calls.values().filter(|c| Some(c.key) != but && c.uses_channel());
        self.settings.channels == 0 || on_air.count() < self.settings.channels
    }

    /// Finds the call a channel, if need be another call's, or else queues it (§5.2.1.3).
    fn reserve_channel(&mut self, key: CallKey) -> bool {
        if self.has_channel(Some(key)) {
            return true;
        }
        let call = &self.calls[&key];
        let weaker = |other: &&Call| other.uses_channel() && other.priority < call.priority;
        let victim = self.calls.values().filter(weaker).min_by_key(|other| other.priority);
        if let Some(victim) = victim.filter(|_| call.is_pre_emptive()) {
            self.end_call(victim.key, Cause::PRE_EMPTED);
            return true;
        }
        let until = self.now + self.settings.queue_ms.get();
        let (call, out) = self.call(key);
        call.phase = Phase::Queued(until);
        call.respond(CallStatus::Queued, out);
        call.show(None, &Seen::Queued, out);
        false
    }

    /// Gives free channels to queued calls: by priority, and then in turn.
    pub(super) fn serve_queue(&mut self) {
        loop {
            let queued = self.calls.values().filter(|call| matches!(call.phase, Phase::Queued(_)));
            match queued.min_by_key(|call| Reverse(call.priority)) {
                Some(call) if self.has_channel(None) => self.route(call.key),
                _ => return,
            }
        }
    }

    pub(super) fn setup_timeout(&mut self, key: CallKey) {
        let Some(call) = self.calls.get(&key) else { return };
        match (call.phase, &call.target) {
            (Phase::Queued(until), _) if until <= self.now => self.end_call(key, Cause::CONGESTION),
            (Phase::Offered(Some(until)), &Target::Identity(radio)) if until <= self.now => {
                self.decline(key, radio, Cause::TIMER_EXPIRED);
            }
            _ => {}
        }
    }

    /// The call is answered, or somebody has joined a group's: all who were on their way in are
    /// connected. `first` is the radio whose talk key counts before the others'.
    pub(super) fn connect(&mut self, key: CallKey, first: Option<Identity>) {
        let call = self.calls.get_mut(&key).expect("the call has not ended");
        call.phase = Phase::Active;
        let joining = |member: &&RadioMember| {
            !matches!(member.state, RadioCallState::Active | RadioCallState::Held)
        };
        let mut radios: Vec<_> =
            call.radios.iter().filter(joining).map(|member| member.radio).collect();
        radios.sort_by_key(|&radio| Some(radio) != first);
        for &radio in &radios {
            call.member_mut(radio).state = RadioCallState::Active;
            let (with, mode) = (call.peer(radio).clone(), call.mode);
            self.out.show(radio, key, Seen::Connected { with, mode });
            call.show_floor_on_joining(radio, &mut self.out);
        }
        for radio in radios {
            if let Some(priority) = call.member_mut(radio).key.take() {
                // The key does nothing where the radio may not talk.
                let _ = call.radio_request(radio, priority, &mut self.out);
            }
        }
    }
}

impl Call {
    /// Takes on the calls from telephones that have had no response yet.
    pub(super) fn respond(&mut self, status: CallStatus, out: &mut Outbox) {
        for leg in self.legs.iter_mut().filter(|leg| leg.incoming && !leg.acknowledged) {
            leg.acknowledged = true;
            let response = SetupResponse::new(status, self.mode, leg.local);
            out.request(&leg.id, response.group(self.group.is_some()));
        }
    }

    /// Tells the caller of an individual call that it rings.
    pub(super) fn alert(&self, notification: Option<Notification>, out: &mut Outbox) {
        if let Some(owner) = self.owner {
            out.show(owner, self.key, Seen::Alerting);
            if let Some(notification) = notification {
                out.show(owner, self.key, Seen::Notified { notification });
            }
        }
        for leg in self.legs.iter().filter(|leg| leg.incoming) {
            let alerting = AlertingRequest::new().notification(notification);
            out.request(&leg.id, alerting.completion_possible(self.may_be_completed()));
        }
    }

    /// Answers the telephones that have dialled in and still wait (FEA 218).
    pub(super) fn complete(&mut self, out: &mut Outbox) {
        self.respond(CallStatus::Progressing, out);
        for at in 0..self.legs.len() {
            if !self.legs[at].incoming || self.legs[at].is_connected() {
                continue;
            }
            let (grant, permitted) = (self.grant_for(at, 0), self.phones_may_ask());
            let simplex = self.mode == Mode::Simplex;
            let connected = match self.callee {
                Party::Radio(identity) => identity,
                Party::Group(identity) => Some(identity),
                Party::Phone(_) => None,
            };
            let complete = CompleteRequest::new(self.mode)
                .tx_permission(simplex.then_some(permitted))
                .tx_grant(simplex.then_some(grant))
                .connected_identity(connected)
                .restricted(self.callee == Party::Radio(None));
            out.request(&self.legs[at].id, complete);
            self.legs[at].opening = (grant, permitted);
            self.admit(at, 0, out);
        }
    }

    /// A telephone user is connected.
    pub(super) fn admit(&mut self, leg: usize, member: usize, out: &mut Outbox) {
        self.legs[leg].members[member].connected = true;
        self.tell_floor_on_joining(leg, member, out);
        if self.is_multiparty() {
            let member = Party::Phone(self.legs[leg].members[member].shown().cloned());
            self.show(None, &Seen::Joined { member }, out);
            self.legs[leg].shown_notices().for_each(|notice| self.show(None, &notice, out));
        }
    }
}

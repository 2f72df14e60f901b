//! Who talks in a simplex call (ETS 300 392-4-2 §5.2.1.7 to §5.2.1.9, §6.4.2).

mod notify;

use std::cmp::Reverse;
use std::time::Instant;

use tetra::isdncc::{CallId, Mode, TxCondition, TxIndication, TxPriority, TxStatus};
use tetra::{Identity, Number};

use super::call::Call;
use super::{Core, Outbox, Refusal, Seen};
use crate::config::builtin::Builtin;
use crate::config::values::Millis;

/// Somebody who may talk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum FloorUser {
    Radio(Identity),
    /// With a number only if the leg is shared and the number is not restricted.
    Phone(CallId, Option<Number>),
}

impl FloorUser {
    fn is_on(&self, leg: &CallId) -> bool {
        matches!(self, Self::Phone(id, _) if id == leg)
    }

    fn is_phone(&self) -> bool {
        matches!(self, Self::Phone(..))
    }
}

#[derive(Clone, Debug)]
struct FloorRequest {
    who: FloorUser,
    priority: TxPriority,
}

pub(super) struct Floor {
    rules: Builtin,
    talker: Option<FloorRequest>,
    /// The talker has dropped out of reach, so any request interrupts it.
    talker_vanished: bool,
    /// Next first.
    queue: Vec<FloorRequest>,
    /// Requests that `grant_ms` delays, oldest first.
    delayed: Vec<(Instant, FloorRequest)>,
    pub withdrawn: bool,
    permitted: bool,
    /// Every request from a telephone is refused.
    refuses: bool,
}

impl Floor {
    pub fn new(rules: Builtin) -> Self {
        Self {
            rules,
            talker: None,
            talker_vanished: false,
            queue: Vec::new(),
            delayed: Vec::new(),
            withdrawn: false,
            permitted: true,
            refuses: false,
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.delayed.first().map(|&(at, _)| at)
    }

    fn drop_requests(&mut self, of: impl Fn(&FloorUser) -> bool) {
        self.queue.retain(|request| !of(&request.who));
        self.delayed.retain(|(_, request)| !of(&request.who));
    }
}

impl Core {
    /// Sets how the calls that are up answer a telephone's requests, to repeat what another core did.
    pub fn answer_floor_requests(&mut self, after: Millis, refuses: bool) {
        for call in self.calls.values_mut() {
            (call.floor.rules.grant_ms, call.floor.refuses) = (after, refuses);
        }
    }

    /// Gives a free floor to each lone telephone user, unasked.
    pub fn grant_to_phones(&mut self) {
        for call in self.calls.values_mut().filter(|call| call.talker().is_none()) {
            if let Some(who) = call.lone_phone() {
                call.tell(&who, TxStatus::Granted, &mut self.out);
                call.hand_to(FloorRequest { who, priority: TxPriority::Normal }, &mut self.out);
            }
        }
    }
}

impl Call {
    pub(super) fn talker(&self) -> Option<&FloorUser> {
        self.floor.talker.as_ref().map(|request| &request.who)
    }

    pub(super) fn is_queued(&self, who: &FloorUser) -> bool {
        self.floor.queue.iter().any(|request| request.who == *who)
    }

    /// In a broadcast only the caller may (§6.4.1.2.3).
    pub(super) fn may_ask(&self, who: &FloorUser) -> bool {
        self.floor.permitted
            && (!self.broadcast || self.owner.map(FloorUser::Radio).as_ref() == Some(who))
    }

    pub(super) fn phones_may_ask(&self) -> bool {
        self.floor.permitted && !self.broadcast
    }

    /// A telephone member, by the index of its leg and its index in that leg.
    pub(super) fn phone(&self, leg: usize, member: usize) -> FloorUser {
        let leg = &self.legs[leg];
        FloorUser::Phone(
            leg.id.clone(),
            leg.members[member].shown().filter(|_| leg.shared).cloned(),
        )
    }

    /// The telephone user, if there is just one. The rules of §6.4.2 apply only then.
    fn lone_phone(&self) -> Option<FloorUser> {
        let mut phones = self.phones();
        let (leg, member) = phones.next().filter(|_| phones.next().is_none())?;
        Some(FloorUser::Phone(leg.id.clone(), member.shown().filter(|_| leg.shared).cloned()))
    }

    fn check_request(&self, who: &FloorUser) -> Result<(), Refusal> {
        match () {
            () if self.mode == Mode::Duplex => Err(Refusal::Duplex),
            () if self.is_held() => Err(Refusal::OnHold),
            () if self.floor.withdrawn => Err(Refusal::Withdrawn),
            () if !self.may_ask(who) => Err(Refusal::NotPermitted),
            () => Ok(()),
        }
    }

    pub(super) fn radio_request(
        &mut self,
        radio: Identity,
        priority: TxPriority,
        out: &mut Outbox,
    ) -> Result<(), Refusal> {
        let who = FloorUser::Radio(radio);
        self.check_request(&who)?;
        self.arbitrate(FloorRequest { who, priority }, out);
        Ok(())
    }

    /// FEAs 232 and 235.
    pub(super) fn phone_indication(
        &mut self,
        now: Instant,
        leg: usize,
        tx: TxIndication,
        out: &mut Outbox,
    ) {
        let leg = &self.legs[leg];
        let is_member = tx.number.as_ref().is_none_or(|number| leg.find(number).is_some());
        if !leg.is_connected() || !is_member {
            return;
        }
        let who = FloorUser::Phone(leg.id.clone(), tx.number.filter(|_| leg.shared));
        if tx.condition == TxCondition::Ceased {
            return self.cease(&who, out);
        }
        self.floor.delayed.retain(|(_, request)| request.who != who);
        let arrival = now + self.floor.rules.grant_ms.get();
        self.floor.delayed.push((arrival, FloorRequest { who, priority: tx.priority }));
        self.floor_timeout(now, out);
    }

    /// Answers the telephone users' requests that have arrived.
    pub(super) fn floor_timeout(&mut self, now: Instant, out: &mut Outbox) {
        while self.floor.next_deadline().is_some_and(|at| at <= now) {
            let (_, request) = self.floor.delayed.remove(0);
            match self.check_request(&request.who) {
                Ok(()) if !self.floor.refuses => self.arbitrate(request, out),
                // Any other status would tell the telephone that the pause is over.
                Err(Refusal::Withdrawn) => self.answer(&request.who, TxStatus::Withdrawn, out),
                _ => self.answer(&request.who, TxStatus::NotGranted, out),
            }
        }
    }

    fn arbitrate(&mut self, request: FloorRequest, out: &mut Outbox) {
        self.floor.queue.retain(|queued| queued.who != request.who);
        let who = request.who.clone();
        match &self.floor.talker {
            Some(talker) if talker.who == who => {
                self.floor.talker = Some(request);
                self.answer(&who, TxStatus::Granted, out);
            }
            Some(talker) if !self.interrupts(&request, talker) => {
                let floor = &mut self.floor;
                floor.queue.push(request);
                // Radios go before telephones (§6.4.2, note 2).
                floor
                    .queue
                    .sort_by_key(|request| (Reverse(request.priority), request.who.is_phone()));
                let excess = floor.queue.len() > floor.rules.floor_queue;
                let refused = floor.queue.pop_if(|_| excess).map(|request| request.who);
                if refused.as_ref() != Some(&who) {
                    self.answer(&who, TxStatus::Queued, out);
                }
                refused.inspect(|refused| self.answer(refused, TxStatus::NotGranted, out));
            }
            _ => {
                self.interrupt(out);
                self.answer(&who, TxStatus::Granted, out);
                self.hand_to(request, out);
            }
        }
    }

    fn interrupts(&self, request: &FloorRequest, talker: &FloorRequest) -> bool {
        let outranks = |a: &FloorRequest, b: &FloorRequest| {
            a.priority >= TxPriority::PreEmptive && a.priority > b.priority
        };
        let radio_first = self.floor.rules.radio_first
            && !request.who.is_phone()
            && self.lone_phone().as_ref() == Some(&talker.who)
            && !outranks(talker, request);
        self.floor.talker_vanished || radio_first || outranks(request, talker)
    }

    /// §5.2.1.8.
    fn interrupt(&mut self, out: &mut Outbox) {
        self.floor.talker_vanished = false;
        if let Some(talker) = self.floor.talker.take() {
            self.tell(&talker.who, TxStatus::Interrupt, out);
        }
    }

    /// Makes somebody the talker, and tells the others.
    fn hand_to(&mut self, request: FloorRequest, out: &mut Outbox) {
        let who = request.who.clone();
        self.floor.talker = Some(request);
        self.announce(TxStatus::GrantedToOther, Some(&who), out);
    }

    /// The default grant of §5.2.1.1 to a telephone user, who learns of it with the call's set-up.
    pub(super) fn grant_at_setup(&mut self, leg: usize, member: usize, out: &mut Outbox) {
        let who = self.phone(leg, member);
        if self.talker().is_none() && self.check_request(&who).is_ok() {
            self.hand_to(FloorRequest { who, priority: TxPriority::Normal }, out);
        }
    }

    /// A user ends a turn, withdraws a request, or has left.
    pub(super) fn cease(&mut self, who: &FloorUser, out: &mut Outbox) {
        self.floor.drop_requests(|other| other == who);
        if self.floor.talker.take_if(|talker| talker.who == *who).is_none() {
            return;
        }
        self.floor.talker_vanished = false;
        let by_default = self.lone_phone().filter(|phone| {
            self.floor.rules.grant_to_phone && !who.is_phone() && self.may_ask(phone)
        });
        let next = match self.floor.queue.is_empty() {
            false => Some(self.floor.queue.remove(0)),
            true => by_default.map(|who| FloorRequest { who, priority: TxPriority::Normal }),
        };
        match next {
            Some(request) => {
                self.tell(&request.who, TxStatus::Granted, out);
                self.hand_to(request, out);
            }
            // A telephone user who has ceased expects no answer.
            None => self.announce(TxStatus::Ceased, Some(who).filter(|who| who.is_phone()), out),
        }
    }

    /// A leg has ended, whoever of its members had asked or was talking.
    pub(super) fn forget_leg(&mut self, leg: &CallId, out: &mut Outbox) {
        self.floor.drop_requests(|who| who.is_on(leg));
        if let Some(talker) = self.talker().filter(|who| who.is_on(leg)).cloned() {
            self.cease(&talker, out);
        }
    }

    /// A radio drops out of reach or is back. The SwMI notices a lost talker at the next request.
    pub(super) fn set_heard(&mut self, radio: Identity, heard: bool, out: &mut Outbox) {
        let who = FloorUser::Radio(radio);
        let talks = self.talker() == Some(&who);
        if talks && !heard && self.floor.queue.is_empty() {
            self.floor.talker_vanished = true;
        } else if !heard || (talks && self.floor.talker_vanished) {
            self.cease(&who, out);
        }
    }

    /// Frees the floor and forgets all requests, for a call that goes on hold.
    pub(super) fn reset_floor(&mut self, out: &mut Outbox) {
        self.floor.drop_requests(|_| true);
        self.floor.talker_vanished = false;
        if self.floor.talker.take().is_some() {
            self.announce(TxStatus::Ceased, None, out);
        }
    }

    /// §5.2.1.9.
    pub(super) fn withdraw(&mut self, out: &mut Outbox) {
        self.interrupt(out);
        self.floor.drop_requests(|_| true);
        self.floor.withdrawn = true;
        self.announce(TxStatus::Withdrawn, None, out);
    }

    pub(super) fn resume(&mut self, out: &mut Outbox) {
        if std::mem::take(&mut self.floor.withdrawn) {
            self.announce(TxStatus::Ceased, None, out);
        }
    }

    /// §6.4.2.2. Without permission the talker may finish, and those who wait are refused.
    pub(super) fn permit(&mut self, permitted: bool, out: &mut Outbox) {
        if std::mem::replace(&mut self.floor.permitted, permitted) == permitted {
            return;
        }
        for request in std::mem::take(&mut self.floor.queue) {
            self.tell(&request.who, TxStatus::NotGranted, out);
        }
        self.show(None, &Seen::Permission { permitted }, out);
        self.tell_permission(out);
    }
}

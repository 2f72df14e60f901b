//! How radios and telephones leave calls, and how calls end.

use tetra::Identity;
use tetra::isdncc::{Cause, ReleaseRequest};

use super::call::Phase;
use super::floor::FloorUser;
use super::{CallKey, Core, Party, Seen};

impl Core {
    /// Clears a call for everybody who is still in it.
    pub(super) fn end_call(&mut self, key: CallKey, cause: Cause) {
        let Some(call) = self.calls.remove(&key) else { return };
        let unanswered = call.phase != Phase::Active;
        let completable = unanswered
            && call.may_be_completed()
            && matches!(cause, Cause::BUSY | Cause::TIMER_EXPIRED);
        for leg in &call.legs {
            let release =
                ReleaseRequest::new(cause).completion_possible(completable && leg.incoming);
            self.out.request(&leg.id, release);
            self.close_stream(leg.local);
        }
        for member in &call.radios {
            self.radio(member.radio).forget(key);
            self.out.show(member.radio, key, Seen::Ended { cause });
        }
    }

    /// Takes one radio out of a call, and leaves the call as it is.
    pub(super) fn remove_radio(&mut self, key: CallKey, radio: Identity, cause: Cause) {
        self.radio(radio).forget(key);
        let (call, out) = self.call(key);
        call.radios.retain(|member| member.radio != radio);
        out.show(radio, key, Seen::Ended { cause });
    }

    /// A radio leaves. That ends an individual call, and a group call that it began.
    pub(super) fn leave(&mut self, key: CallKey, radio: Identity, cause: Cause) {
        let call = &self.calls[&key];
        if call.group.is_none() || call.owner == Some(radio) {
            return self.end_call(key, cause);
        }
        let member = call.member(radio).shown.clone();
        self.remove_radio(key, radio, cause);
        let (call, out) = self.call(key);
        call.show(None, &Seen::Left { member }, out);
        call.cease(&FloorUser::Radio(radio), out);
    }

    /// One telephone of a leg has left or was not reached, or with no `member` all of them.
    pub(super) fn phones_left(
        &mut self,
        key: CallKey,
        leg: usize,
        member: Option<usize>,
        cause: Cause,
    ) {
        let (call, out) = self.call(key);
        let (was_multiparty, included) = (call.is_multiparty(), call.legs[leg].included);
        let count = call.legs[leg].members.len();
        let range = member.map_or(0..count, |member| member..member + 1);
        let floor_users: Vec<_> = range.clone().map(|member| call.phone(leg, member)).collect();
        let gone: Vec<_> = call.legs[leg].members.drain(range).collect();
        let ended = call.legs[leg].members.is_empty().then(|| call.legs.remove(leg));

        let awaited = call.phase != Phase::Active && !call.legs.is_empty();
        let goes_on = match call.group {
            // A group call that a telephone began must not stay up for radios that only listen.
            Some(_) => call.owner.is_some() || awaited || call.phones().next().is_some(),
            None => was_multiparty && call.radios.len() + call.legs.len() >= 2,
        };
        if goes_on {
            if let Some(leg) = &ended {
                call.forget_leg(&leg.id, out);
            }
            for (member, who) in gone.iter().zip(floor_users) {
                let shown = Party::Phone(member.shown().cloned());
                if member.connected {
                    call.show(None, &Seen::Left { member: shown }, out);
                    call.cease(&who, out);
                } else if included {
                    call.show(None, &Seen::NotIncluded { member: shown, cause }, out);
                }
            }
            call.revert_to_two_parties();
        }
        if let Some(leg) = ended {
            self.close_stream(leg.local);
        }
        if !goes_on {
            self.end_call(key, cause);
        }
    }
}

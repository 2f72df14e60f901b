//! Group calls. A group has one call at a time, which later callers join.

use tetra::Identity;
use tetra::isdncc::CallStatus;

use super::call::Phase;
use super::{CallKey, Core, RadioCallState, Seen, Target};

impl Core {
    /// The call that a group is in, if the target is a group.
    pub(super) fn group_call(&self, target: &Target) -> Option<CallKey> {
        let &Target::Identity(group) = target else { return None };
        self.calls.values().find(|call| call.group == Some(group)).map(|call| call.key)
    }

    /// Connects the caller and the group's free radios, and calls its other telephones (annex B).
    pub(super) fn open_group(&mut self, key: CallKey, group: Identity) {
        let group = self.groups[&group].clone();
        for radio in group.radios.into_iter().map(Identity::from) {
            let is_free =
                |core: &mut Self| core.current(radio).is_none() || core.pre_empt_radio(key, radio);
            if self.radio(radio).reachable && is_free(self) {
                self.add_radio(key, radio, RadioCallState::Ringing);
            }
        }
        self.connect(key, self.calls[&key].owner);

        let (call, out) = self.call(key);
        // §5.2.1.1: a telephone user who calls a group begins.
        if call.owner.is_none() && !call.legs.is_empty() {
            call.grant_at_setup(0, 0, out);
        }
        call.complete(out);
        let present: Vec<_> = call.phones().filter_map(|(_, phone)| phone.number.clone()).collect();
        let phones = group.phones.into_iter().map(|phone| phone.0);
        let absent: Vec<_> = phones.filter(|number| !present.contains(number)).collect();
        if !absent.is_empty()
            && let Err(cause) = self.call_phones(key, absent, None)
        {
            tracing::warn!(group = %group.ssi, "the group's telephones were not called: {cause}");
        }
    }

    /// Lets in the radio or the telephone that has just been added to a group's call.
    pub(super) fn join_group(&mut self, key: CallKey, radio: Option<Identity>, priority: u8) {
        let (call, out) = self.call(key);
        call.priority = call.priority.max(priority);
        if call.phase != Phase::Active {
            call.respond(CallStatus::Queued, out);
            radio.into_iter().for_each(|radio| out.show(radio, key, Seen::Queued));
            if call.is_pre_emptive() {
                self.route(key);
            }
            return;
        }
        if let Some(radio) = radio {
            call.show(Some(radio), &Seen::Joined { member: call.member(radio).shown.clone() }, out);
        }
        call.complete(out);
        self.connect(key, radio);
    }
}

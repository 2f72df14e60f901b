//! Include Call: a radio calls a telephone into its connected call (ETS 300 392-4-2 §4.3.23.3).
//!
//! The telephone gets an ordinary call on a leg of its own, and no notice that it is included.

use tetra::{Identity, Number};

use super::action::MAX_INCLUDED;
use super::call::Call;
use super::{Core, Party, RadioCallState, Refusal, Seen};

impl Core {
    pub(super) fn include(&mut self, radio: Identity, number: Number) -> Result<(), Refusal> {
        let (key, _) = self.pick(radio, None, &[RadioCallState::Active], "connected")?;
        let call = &self.calls[&key];
        if call.is_held() {
            return Err(Refusal::OnHold);
        } else if call.legs.iter().filter(|leg| leg.included).count() >= MAX_INCLUDED {
            return Err(Refusal::TooManyIncluded);
        }
        let called = self.call_phones(key, vec![number.clone()], Some(radio));
        called.map_err(|_| Refusal::TooManyCalls)?;
        self.out.show(radio, key, Seen::Dialling { to: Party::Phone(Some(number)) });
        Ok(())
    }
}

impl Call {
    /// Whether this is a group call, or a call with an included telephone.
    pub(super) fn is_multiparty(&self) -> bool {
        self.group.is_some() || self.legs.iter().any(|leg| leg.included)
    }

    /// Makes an ordinary individual call of one radio and one included telephone that are left.
    pub(super) fn revert_to_two_parties(&mut self) {
        if let (None, [member], [leg]) = (self.group, &self.radios[..], &mut self.legs[..])
            && leg.included
            && leg.is_connected()
        {
            leg.included = false;
            let is_owner = self.owner == Some(member.radio);
            let peer = if is_owner { &mut self.callee } else { &mut self.caller };
            *peer = Party::Phone(leg.members[0].shown().cloned());
        }
    }
}

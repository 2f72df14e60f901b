//! The floor among several telephone members of one call (§6.4.1.2, annex B).

use tetra::Number;
use tetra::isdncc::TxStatus;

use super::RequestError;
use super::call::CallKey;
use super::floor::TxDecision;
use super::{Direction, FloorView, Gateway};
use crate::ports::media::{Control, LegId};

impl<M: Control> Gateway<M> {
    /// Passes an ISDNCC-TX request or response to the members whom it concerns.
    pub(super) fn tx_decision(
        &mut self,
        key: CallKey,
        number: Option<&Number>,
        decision: TxDecision,
    ) -> Result<(), RequestError> {
        if !self.calls[&key].is_simplex() {
            return Err(RequestError::NoFloor);
        }
        let is_personal =
            matches!(decision.status, TxStatus::Granted | TxStatus::NotGranted | TxStatus::Queued);
        let members = self.members(key, number)?;
        let is_for_all = members.len() == self.calls[&key].members.len();
        let targets = match members[..] {
            [_, _, ..] if is_personal || decision.is_answer => {
                match self.asker(&members, decision.status) {
                    Some(asker) => vec![asker],
                    None if decision.status == TxStatus::Granted => {
                        return Err(RequestError::NobodyAsked);
                    }
                    None => members,
                }
            }
            _ => members,
        };

        // For members who have not answered yet. What concerns one who has is not for them.
        let call = self.calls.get_mut(&key).expect("a named call exists");
        let alone_and_ringing = matches!(targets[..], [leg] if self.legs[&leg].floor.is_none());
        if is_for_all && (alone_and_ringing || !(is_personal || decision.is_answer)) {
            call.opening = Some(decision.status);
            call.permitted = decision.permitted.unwrap_or(call.permitted);
        }
        for leg in targets {
            self.with_leg(leg, |context| context.decision(decision));
        }
        Ok(())
    }

    /// The member with this number, or all of them. A caller who is alone has no need of the number.
    pub(super) fn members(
        &self,
        key: CallKey,
        number: Option<&Number>,
    ) -> Result<Vec<LegId>, RequestError> {
        let call = &self.calls[&key];
        let mut members = call.members.iter().copied();
        let has_called =
            members.clone().any(|leg| self.legs[&leg].direction == Direction::Outgoing);
        match number.filter(|_| call.is_shared() && has_called) {
            None => Ok(members.collect()),
            Some(number) => members
                .find(|leg| self.legs[leg].user.number.as_ref() == Some(number))
                .map(|leg| vec![leg])
                .ok_or_else(|| RequestError::NotMember(number.clone())),
        }
    }

    /// Whom an answer without a number is for. A grant goes to the longest waiting; any
    /// other answer to the oldest request that has had none.
    fn asker(&self, members: &[LegId], status: TxStatus) -> Option<LegId> {
        let request = |&leg: &LegId| Some((self.legs[&leg].floor.as_ref()?.request()?, leg));
        let order = |&((queued, since), _): &_| (queued && status != TxStatus::Granted, since);
        members.iter().filter_map(request).min_by_key(order).map(|(_, leg)| leg)
    }

    /// Tells the other members when one takes or leaves the floor, since the core need not. So
    /// two of them never talk at once, whatever the core says.
    pub(super) fn share_floor(
        &mut self,
        key: CallKey,
        leg: LegId,
        was: Option<FloorView>,
        is: Option<FloorView>,
    ) {
        let status = match (was == Some(FloorView::Phone), is) {
            (false, Some(FloorView::Phone)) => TxStatus::GrantedToOther,
            (true, None | Some(FloorView::Free | FloorView::Requested)) => TxStatus::Ceased,
            _ => return,
        };
        let Some(call) = self.calls.get_mut(&key).filter(|call| call.is_shared()) else { return };
        call.opening = Some(status);
        let decision = TxDecision { status, permitted: None, is_answer: false };
        for other in call.members.clone().into_iter().filter(|&other| other != leg) {
            self.with_leg(other, |context| context.decision(decision));
        }
    }
}

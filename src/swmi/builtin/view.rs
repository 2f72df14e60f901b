//! A radio's calls as its user sees them now.

use serde::Serialize;
use tetra::Identity;
use tetra::isdncc::Mode;

use super::call::Call;
use super::floor::FloorUser;
use super::{CallKey, Core, Party, RadioCallState};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct RadioView {
    pub radio: Identity,
    pub reachable: bool,
    /// Whether Call Waiting is active.
    pub call_waiting: bool,
    /// Oldest first.
    pub calls: Vec<CallView>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct CallView {
    pub call: CallKey,
    pub with: Party,
    pub state: RadioCallState,
    pub mode: Mode,
    pub priority: u8,
    /// The other party holds the call.
    pub on_hold: bool,
    /// In a connected simplex call.
    pub floor: Option<FloorView>,
    /// Whether the radio may ask for the floor.
    pub permitted: bool,
    /// In a group call, or one with an included telephone, the others who are connected.
    pub members: Vec<Party>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FloorView {
    Free,
    Mine,
    Other(Party),
    /// The radio waits for this talker to end.
    QueuedBehind(Party),
    Withdrawn,
}

impl Core {
    /// `None` if there is no such radio.
    pub fn view(&self, radio: Identity) -> Option<RadioView> {
        let radio = radio.within(self.network);
        let found = self.radios.get(&radio);
        (found.is_some() || self.open_fleet).then(|| RadioView {
            radio,
            reachable: found.is_none_or(|found| found.reachable),
            call_waiting: found.is_none_or(|found| found.waiting.status().active),
            calls: self
                .call_states(radio)
                .map(|(key, at)| self.calls[&key].view(radio, at))
                .collect(),
        })
    }
}

impl Call {
    fn view(&self, radio: Identity, state: RadioCallState) -> CallView {
        let me = FloorUser::Radio(radio);
        let floor = match self.talker() {
            _ if self.floor.withdrawn => FloorView::Withdrawn,
            None => FloorView::Free,
            Some(talker) if *talker == me => FloorView::Mine,
            Some(talker) if self.is_queued(&me) => FloorView::QueuedBehind(self.party(talker)),
            Some(talker) => FloorView::Other(self.party(talker)),
        };
        let others = self.radios.iter().filter(|member| member.radio != radio);
        let on_hold =
            self.held_by_phone || others.clone().any(|member| member.state == RadioCallState::Held);
        let phones = self.phones().map(|(_, member)| Party::Phone(member.shown().cloned()));
        let members = others.map(|member| member.shown.clone()).chain(phones);
        CallView {
            call: self.key,
            with: self.peer(radio).clone(),
            state,
            mode: self.mode,
            priority: self.priority,
            on_hold,
            floor: (state == RadioCallState::Active && self.mode == Mode::Simplex).then_some(floor),
            permitted: self.may_ask(&me),
            members: members.filter(|_| self.is_multiparty()).collect(),
        }
    }
}

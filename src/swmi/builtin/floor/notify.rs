//! Tells radios and telephones how the floor stands.

use tetra::isdncc::{CallId, Mode, TxGrant, TxRequest, TxResponse, TxStatus};
use tetra::{Identity, Number};

use super::FloorUser;
use crate::swmi::builtin::call::{Call, PhoneMember};
use crate::swmi::builtin::{Outbox, Party, Seen};

impl Call {
    /// How a radio shows a talker.
    pub fn party(&self, who: &FloorUser) -> Party {
        match who {
            FloorUser::Radio(radio) => self.member(*radio).shown.clone(),
            FloorUser::Phone(id, number) => {
                let alone = self.legs.iter().find(|leg| leg.id == *id && !leg.shared);
                let own = alone.and_then(|leg| leg.members.first()).and_then(PhoneMember::shown);
                Party::Phone(own.or(number.as_ref()).cloned())
            }
        }
    }

    /// How the floor stands for one telephone member.
    pub fn grant_for(&self, leg: usize, member: usize) -> TxGrant {
        match self.talker() {
            Some(talker) if *talker == self.phone(leg, member) => TxGrant::Granted,
            Some(_) => TxGrant::GrantedToOther,
            None => TxGrant::NotGranted,
        }
    }

    /// Answers somebody's request.
    pub(super) fn answer(&self, who: &FloorUser, status: TxStatus, out: &mut Outbox) {
        match who {
            FloorUser::Radio(_) => self.tell(who, status, out),
            FloorUser::Phone(leg, number) => {
                let response = TxResponse::new(status, self.phones_may_ask());
                out.request(leg, response.number(number.clone()));
            }
        }
    }

    pub(super) fn tell(&self, who: &FloorUser, status: TxStatus, out: &mut Outbox) {
        match who {
            FloorUser::Radio(radio) => {
                let other = self.talker().filter(|talker| *talker != who);
                let talker = other.map(|talker| self.party(talker));
                out.show(*radio, self.key, Seen::Floor { status, talker });
            }
            FloorUser::Phone(leg, number) => {
                // The gateway gives a grant without a number only to a member who has asked.
                let unnamed = self.only_restricted(leg).filter(|_| status == TxStatus::Granted);
                let request = TxRequest::new(status, self.phones_may_ask());
                out.request(leg, request.number(number.as_ref().or(unnamed).cloned()));
            }
        }
    }

    /// The number at which a shared leg's restricted member was called, if it has just one.
    fn only_restricted(&self, id: &CallId) -> Option<&Number> {
        let mut all = self.phones().filter(|(leg, m)| leg.id == *id && leg.shared && m.restricted);
        all.next().filter(|_| all.next().is_none())?.1.number.as_ref()
    }

    /// Tells everybody who is connected, but for one.
    pub(super) fn announce(&self, status: TxStatus, but: Option<&FloorUser>, out: &mut Outbox) {
        let radios = self.radios.iter().map(|member| FloorUser::Radio(member.radio));
        for radio in radios.filter(|radio| Some(radio) != but) {
            self.tell(&radio, status, out);
        }
        self.announce_to_phones(status, but, out);
    }

    fn announce_to_phones(&self, status: TxStatus, but: Option<&FloorUser>, out: &mut Outbox) {
        for leg in self.legs.iter().filter(|leg| leg.is_connected()) {
            let tell = |number| self.tell(&FloorUser::Phone(leg.id.clone(), number), status, out);
            let connected = leg.members.iter().filter(|member| member.connected);
            let numbers: Vec<_> = match but.filter(|who| who.is_on(&leg.id)) {
                None => vec![None],
                // The leg's other members are named one by one, to leave this one out.
                Some(FloorUser::Phone(_, excluded @ Some(_))) => connected
                    .map(|member| member.number.clone())
                    .filter(|n| n != excluded)
                    .collect(),
                Some(_) if leg.members.iter().any(|member| member.restricted) => {
                    connected.filter_map(PhoneMember::shown).cloned().map(Some).collect()
                }
                Some(_) => Vec::new(),
            };
            numbers.into_iter().for_each(tell);
        }
    }

    /// Permission has no primitive of its own, so each telephone hears again how the floor stands.
    pub(super) fn tell_permission(&self, out: &mut Outbox) {
        let status = match self.talker() {
            _ if self.floor.withdrawn => TxStatus::Withdrawn,
            Some(_) => TxStatus::GrantedToOther,
            None => TxStatus::NotGranted,
        };
        self.announce_to_phones(status, self.talker(), out);
        if let Some(talker) = self.talker().filter(|talker| talker.is_phone()) {
            self.tell(talker, TxStatus::Granted, out);
        }
    }

    pub fn show_floor_on_joining(&self, radio: Identity, out: &mut Outbox) {
        if self.floor.withdrawn {
            self.tell(&FloorUser::Radio(radio), TxStatus::Withdrawn, out);
        } else if self.talker().is_some() {
            self.tell(&FloorUser::Radio(radio), TxStatus::GrantedToOther, out);
        }
    }

    /// Corrects what a telephone's set-up said of the floor, if that has changed while it rang.
    pub fn tell_floor_on_joining(&self, leg: usize, member: usize, out: &mut Outbox) {
        let (grant, at) = (self.grant_for(leg, member), &self.legs[leg]);
        let status = match grant {
            _ if self.mode == Mode::Duplex => return,
            _ if self.floor.withdrawn => TxStatus::Withdrawn,
            _ if at.opening == (grant, self.phones_may_ask()) => return,
            TxGrant::NotGranted => TxStatus::Ceased,
            // The talker is another member of the leg whose number is restricted too.
            TxGrant::Granted if at.shared => TxStatus::GrantedToOther,
            grant => grant.into(),
        };
        let number = at.members[member].number.clone().filter(|_| at.shared);
        self.tell(&FloorUser::Phone(at.id.clone(), number), status, out);
    }
}

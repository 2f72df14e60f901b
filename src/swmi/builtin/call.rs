//! One call: its radios, and its legs to the gateway.

use std::fmt;
use std::net::SocketAddr;
use std::time::Instant;

use serde::Serialize;
use tetra::isdncc::{CallId, Mode, Notification, NotifyRequest, TxGrant, TxPriority};
use tetra::{Identity, Number};

use super::floor::Floor;
use super::{Outbox, Seen, Target};

/// The least call priority that takes resources from other calls.
const PRE_EMPTIVE: u8 = 12;

/// Names a call for its radios. Calls are counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct CallKey(pub u64);

/// A party to a call, as a radio shows it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Party {
    /// With no identity if that is restricted.
    Radio(Option<Identity>),
    Group(Identity),
    /// With no number if that is restricted or unknown.
    Phone(Option<Number>),
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Radio(Some(identity)) => write!(f, "radio {identity}"),
            Self::Radio(None) => f.write_str("a radio"),
            Self::Group(identity) => write!(f, "group {identity}"),
            Self::Phone(Some(number)) => write!(f, "telephone {number}"),
            Self::Phone(None) => f.write_str("a telephone"),
        }
    }
}

/// A radio's part in a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RadioCallState {
    Calling,
    Ringing,
    Waiting,
    Active,
    /// By this radio.
    Held,
}

pub(super) struct RadioMember {
    pub radio: Identity,
    pub shown: Party,
    pub state: RadioCallState,
    /// The talk key, if it is down while the call is not connected yet.
    pub key: Option<TxPriority>,
}

/// One ISDNCC call: a telephone that dialled in, or all those of one set-up request.
pub(super) struct Leg {
    pub id: CallId,
    pub local: SocketAddr,
    pub incoming: bool,
    /// A radio has added it to a call that was already connected.
    pub included: bool,
    /// What the ISDN has said of an incoming call, once each, for radios that it reaches later.
    pub notices: Vec<Notification>,
    /// The set-up has had its response or confirmation.
    pub acknowledged: bool,
    /// It began with several members, so primitives say which one they mean.
    pub shared: bool,
    /// What the set-up request said of the floor, and of permission to ask for it.
    pub opening: (TxGrant, bool),
    pub members: Vec<PhoneMember>,
}

pub(super) struct PhoneMember {
    pub number: Option<Number>,
    pub restricted: bool,
    pub connected: bool,
}

impl PhoneMember {
    pub fn new(number: Option<Number>) -> Self {
        Self { number, restricted: false, connected: false }
    }

    pub fn shown(&self) -> Option<&Number> {
        self.number.as_ref().filter(|_| !self.restricted)
    }
}

impl Leg {
    /// The place of the member that a primitive means.
    pub fn find(&self, number: &Number) -> Option<usize> {
        self.members
            .iter()
            .position(|member| !self.shared || member.number.as_ref() == Some(number))
    }

    /// What a radio shows of the notices.
    pub fn shown_notices(&self) -> impl Iterator<Item = Seen> {
        self.notices.iter().map(|&notification| Seen::Notified { notification })
    }

    pub fn is_connected(&self) -> bool {
        self.members.iter().any(|member| member.connected)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// On its way to the called party, until it is answered or the time is up.
    Offered(Option<Instant>),
    /// It waits for a traffic channel, until then.
    Queued(Instant),
    Active,
}

pub(super) struct Call {
    pub key: CallKey,
    pub phase: Phase,
    /// The radio that began it, unless a telephone did.
    pub owner: Option<Identity>,
    /// Whom it is for, after any forwarding.
    pub target: Target,
    pub caller: Party,
    pub callee: Party,
    pub group: Option<Identity>,
    pub broadcast: bool,
    pub mode: Mode,
    pub priority: u8,
    /// The radios that have forwarded it, in turn.
    pub forwarded_by: Vec<Identity>,
    pub recall_of: Option<CallId>,
    pub held_by_phone: bool,
    pub radios: Vec<RadioMember>,
    pub legs: Vec<Leg>,
    pub floor: Floor,
}

impl Call {
    pub fn next_deadline(&self) -> Option<Instant> {
        match self.phase {
            Phase::Offered(until) => until,
            Phase::Queued(until) => Some(until),
            Phase::Active => self.floor.next_deadline(),
        }
    }

    pub fn member(&self, radio: Identity) -> &RadioMember {
        self.radios.iter().find(|member| member.radio == radio).expect("the radio is in the call")
    }

    pub fn member_mut(&mut self, radio: Identity) -> &mut RadioMember {
        self.radios
            .iter_mut()
            .find(|member| member.radio == radio)
            .expect("the radio is in the call")
    }

    /// The telephone users who are connected.
    pub fn phones(&self) -> impl Iterator<Item = (&Leg, &PhoneMember)> {
        let members = self.legs.iter().flat_map(|leg| leg.members.iter().map(move |m| (leg, m)));
        members.filter(|(_, member)| member.connected)
    }

    /// The connected legs but this one, as in a call that a radio forwards to a telephone.
    pub fn other_phones(&self, leg: usize) -> impl Iterator<Item = &CallId> {
        let own = &self.legs[leg].id;
        self.legs.iter().filter(move |leg| leg.id != *own && leg.is_connected()).map(|leg| &leg.id)
    }

    /// Whom a radio's display shows for this call.
    pub fn peer(&self, radio: Identity) -> &Party {
        if self.group.is_some() || self.owner == Some(radio) { &self.callee } else { &self.caller }
    }

    pub fn has_radio_in(&self, state: RadioCallState) -> bool {
        self.radios.iter().any(|member| member.state == state)
    }

    pub fn is_held(&self) -> bool {
        self.held_by_phone || self.has_radio_in(RadioCallState::Held)
    }

    pub fn is_pre_emptive(&self) -> bool {
        self.priority >= PRE_EMPTIVE
    }

    /// A call that waits, or that a radio holds, has none (EN 300 392-10-12 §4.2.2.2.1).
    pub fn uses_channel(&self) -> bool {
        !matches!(self.phase, Phase::Queued(_))
            && !self.has_radio_in(RadioCallState::Waiting)
            && !self.has_radio_in(RadioCallState::Held)
    }

    /// Whether its caller could have the called radio watched.
    pub fn may_be_completed(&self) -> bool {
        self.group.is_none() && self.forwarded_by.is_empty()
    }

    /// Shows something to every radio in the call, but for one.
    pub fn show(&self, but: Option<Identity>, seen: &Seen, out: &mut Outbox) {
        for member in self.radios.iter().filter(|member| Some(member.radio) != but) {
            out.show(member.radio, self.key, seen.clone());
        }
    }

    /// Tells the other party of an individual call what a radio's service did.
    pub fn notify(&self, by: Identity, notify: NotifyRequest, out: &mut Outbox) {
        let notification = notify.notification;
        self.show(Some(by), &Seen::Notified { notification }, out);
        self.legs.iter().for_each(|leg| out.request(&leg.id, notify.clone()));
    }
}

//! Who talks on a group, or in a simplex call.
//!
//! Brew has no request for the floor. A talker announces that it has taken it, and a base station
//! obeys any talker, so this is where telephones are kept from talking over radios.

use std::time::{Duration, Instant};

use tetra::isdncc::{
    CallId, TxCondition, TxIndication, TxPriority, TxRequest, TxResponse, TxStatus,
};

use super::{Context, Order, TAIL};
use crate::swmi::brew::wire::{EMERGENCY, PRE_EMPTIVE};

/// A radio from which no speech comes for this long is taken to have ceased.
pub const TALKER_TIMEOUT: Duration = Duration::from_secs(2);
/// The call priority of a high-priority request: above normal, and not pre-emptive.
const HIGH: u8 = 8;

/// What the network must be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// A telephone takes the floor, with this priority.
    Taken(u8),
    /// It keeps the floor against a radio that has started.
    Kept(u8),
    /// Its last words have gone on air.
    Freed,
    /// It has lost the floor to another talker.
    Yielded,
}

#[derive(Debug)]
struct Claim {
    phone: CallId,
    priority: u8,
}

#[derive(Debug, Default)]
enum Talker {
    #[default]
    Nobody,
    Radio {
        priority: u8,
        heard: Instant,
    },
    /// A radio has timed out. The floor is free, and goes back to it if its speech resumes.
    Lapsed {
        priority: u8,
    },
    /// With `tail_ends`, the telephone has ceased, and the station is still sending its words.
    Phone {
        claim: Claim,
        tail_ends: Option<Instant>,
    },
}

#[derive(Debug, Default)]
pub struct Floor {
    talker: Talker,
    /// The telephones that are told who talks.
    phones: Vec<CallId>,
    /// By priority, and then by age.
    queue: Vec<Claim>,
    changes: Vec<Change>,
}

impl Floor {
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    pub fn is_free(&self) -> bool {
        matches!(self.talker, Talker::Nobody | Talker::Lapsed { .. })
    }

    /// The telephone whose speech goes on air.
    pub fn phone(&self) -> Option<&CallId> {
        if let Talker::Phone { claim, .. } = &self.talker { Some(&claim.phone) } else { None }
    }

    pub fn phones(&self) -> &[CallId] {
        &self.phones
    }

    pub fn join(&mut self, phone: CallId) {
        self.phones.push(phone);
    }

    /// A talker's last words still go on air.
    pub fn leave(&mut self, cx: &Context, phone: &CallId) {
        self.phones.retain(|other| other != phone);
        self.cease(cx, phone);
    }

    /// `dialled` is the call priority of the telephone's call.
    pub fn indication(&mut self, cx: &mut Context, phone: &CallId, tx: &TxIndication, dialled: u8) {
        let priority = match tx.priority {
            TxPriority::Normal => 0,
            TxPriority::High => HIGH,
            TxPriority::PreEmptive => PRE_EMPTIVE,
            TxPriority::Emergency => EMERGENCY,
        };
        match tx.condition {
            TxCondition::Request => {
                self.request(cx, Claim { phone: phone.clone(), priority: priority.max(dialled) });
            }
            TxCondition::Ceased => self.cease(cx, phone),
        }
    }

    fn request(&mut self, cx: &mut Context, new: Claim) {
        self.queue.retain(|claim| claim.phone != new.phone);
        let interrupts = |priority: u8| new.priority >= PRE_EMPTIVE && new.priority > priority;
        let is_granted = match &mut self.talker {
            Talker::Nobody | Talker::Lapsed { .. } => true,
            Talker::Radio { priority, .. } => interrupts(*priority),
            // Going on with the same over saves the station a new set-up.
            Talker::Phone { claim, tail_ends }
                if claim.phone == new.phone
                    && (tail_ends.is_none()
                        || self.queue.is_empty() && claim.priority == new.priority) =>
            {
                *tail_ends = None;
                return cx.tell(&new.phone, TxResponse::new(TxStatus::Granted, true));
            }
            Talker::Phone { claim, tail_ends } => tail_ends.is_none() && interrupts(claim.priority),
        };
        if is_granted {
            return self.pass(cx, Talker::Phone { claim: new, tail_ends: None });
        }
        cx.tell(&new.phone, TxResponse::new(TxStatus::Queued, true));
        let place = self.queue.partition_point(|claim| claim.priority >= new.priority);
        self.queue.insert(place, new);
    }

    fn cease(&mut self, cx: &Context, phone: &CallId) {
        self.queue.retain(|claim| claim.phone != *phone);
        if let Talker::Phone { claim, tail_ends } = &mut self.talker
            && claim.phone == *phone
        {
            tail_ends.get_or_insert(cx.now + TAIL);
        }
    }

    /// Tells whether the radio has got the floor.
    pub fn radio_starts(&mut self, cx: &mut Context, priority: u8) -> bool {
        let radio = Talker::Radio { priority, heard: cx.now };
        match &self.talker {
            Talker::Phone { claim, .. } if claim.priority > priority => {
                self.changes.push(Change::Kept(claim.priority));
                return false;
            }
            Talker::Radio { .. } => self.talker = radio,
            _ => self.pass(cx, radio),
        }
        true
    }

    /// Speech has come from the radio that started last.
    pub fn radio_heard(&mut self, cx: &mut Context) {
        if let Talker::Radio { priority, .. } | Talker::Lapsed { priority } = self.talker {
            self.radio_starts(cx, priority);
        }
    }

    pub fn radio_ceases(&mut self, cx: &mut Context) {
        match self.talker {
            Talker::Radio { .. } => self.pass_to_next(cx, Talker::Nobody),
            Talker::Lapsed { .. } => self.talker = Talker::Nobody,
            _ => {}
        }
    }

    /// The network has ended a telephone's over.
    pub fn revoke(&mut self, cx: &mut Context) {
        if self.phone().is_some() {
            self.pass_to_next(cx, Talker::Nobody);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.talker {
            Talker::Radio { heard, .. } => Some(heard + TALKER_TIMEOUT),
            Talker::Phone { tail_ends, .. } => tail_ends,
            Talker::Nobody | Talker::Lapsed { .. } => None,
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        match self.talker {
            _ if !cx.is_due(self.deadline()) => {}
            Talker::Radio { priority, .. } => self.pass_to_next(cx, Talker::Lapsed { priority }),
            _ => self.pass_to_next(cx, Talker::Nobody),
        }
    }

    /// To the first in the queue, or else to `nobody`.
    fn pass_to_next(&mut self, cx: &mut Context, nobody: Talker) {
        let next = match self.queue.is_empty() {
            true => nobody,
            false => Talker::Phone { claim: self.queue.remove(0), tail_ends: None },
        };
        self.pass(cx, next);
    }

    /// Changes the talker, and tells everybody.
    fn pass(&mut self, cx: &mut Context, next: Talker) {
        let mut interrupted = None;
        if let Talker::Phone { claim, tail_ends } = std::mem::replace(&mut self.talker, next) {
            cx.order(&claim.phone, Order::Send(false));
            self.changes.push(if cx.is_due(tail_ends) { Change::Freed } else { Change::Yielded });
            interrupted = tail_ends.is_none().then_some(claim.phone);
        }
        if let Talker::Phone { claim, .. } = &self.talker {
            cx.order(&claim.phone, Order::Send(true));
            self.changes.push(Change::Taken(claim.priority));
        }
        for phone in self.phones.iter().filter(|&phone| Some(phone) != self.phone()) {
            let status = match self.is_free() {
                true => TxStatus::Ceased,
                false if interrupted.as_ref() == Some(phone) => TxStatus::Interrupt,
                false => TxStatus::GrantedToOther,
            };
            cx.tell(phone, TxRequest::new(status, true));
        }
        if let Some(phone) = self.phone() {
            cx.tell(phone, TxResponse::new(TxStatus::Granted, true));
        }
    }
}

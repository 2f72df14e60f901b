//! The calls that are being recorded, and which of them each message belongs to.

use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

use dss1::q921::Frame;
use dss1::q931::{Message, MessageType};

use super::call::{Captured, OpenCall};
use super::entry::Event;
use super::{Record, privacy};
use crate::gateway::Note;
use crate::ports::media::LegId;
use crate::ports::telephone::CallRef;
use crate::sip;

/// Calls that may wait for the disk, those that are up included.
const MAX_CALLS: usize = 20_000;

pub enum Input {
    /// A leg's record so far, and its call on a line.
    Progress {
        leg: LegId,
        started: Instant,
        record: Box<Record>,
        on: Option<(usize, CallRef)>,
    },
    Ended {
        leg: LegId,
        started: Instant,
        record: Box<Record>,
    },
    Note(LegId, Note),
    Frame {
        line: usize,
        sent: bool,
        octets: Vec<u8>,
    },
    /// A line and a Call-ID there.
    Dialog(LegId, (usize, String)),
    Sip {
        line: usize,
        sent: bool,
        octets: Vec<u8>,
    },
    Primitive {
        core: String,
        sent: bool,
        fields: serde_json::Value,
    },
}

/// A line, a Q.931 call reference, and whether the gateway chose it.
type Reference = (usize, u16, bool);

#[derive(Default)]
pub struct Calls {
    pub open: BTreeMap<LegId, OpenCall>,
    /// The latest call on a line of each leg that has not ended, with its reference once that is seen.
    connections: HashMap<LegId, ((usize, CallRef), Option<Reference>)>,
    references: HashMap<Reference, LegId>,
    dialogs: HashMap<(usize, String), LegId>,
    /// Calls that have found no room.
    pub lost: u64,
}

impl Calls {
    /// Takes all that one input of the gateway has caused. Its records go first, since a message
    /// may come before the first word of its call.
    pub fn take(&mut self, at: Instant, inputs: Vec<Input>) {
        let (mut messages, mut ended) = (Vec::new(), Vec::new());
        for input in inputs {
            match input {
                Input::Progress { leg, started, record, on } => {
                    self.update(leg, started, *record);
                    let is_new = |on: &_| self.connections.get(&leg).is_none_or(|old| old.0 != *on);
                    if let Some(on) = on.filter(is_new) {
                        self.connections.insert(leg, (on, None));
                    }
                }
                Input::Ended { leg, started, record } => {
                    self.update(leg, started, *record);
                    ended.push(leg);
                }
                Input::Dialog(leg, dialog) => _ = self.dialogs.insert(dialog, leg),
                message => messages.push(message),
            }
        }
        for message in messages {
            let (legs, captured) = match message {
                Input::Note(leg, note) => (vec![leg], Captured::Event(Event::Note(note))),
                Input::Frame { line, sent, octets } => {
                    let leg = self.leg_of_frame(line, sent, &octets);
                    (leg.into_iter().collect(), Captured::Frame { sent, octets })
                }
                Input::Sip { line, sent, octets } => {
                    let Ok(message) = sip::message::Message::parse(&octets) else { continue };
                    let leg = self.dialogs.get(&(line, message.call_id().to_owned()));
                    let Some((&leg, step)) = leg.zip(privacy::sip(&message, sent)) else {
                        continue;
                    };
                    (vec![leg], Captured::Event(Event::Message(step)))
                }
                Input::Primitive { core, sent, fields } => {
                    (self.legs_of(&core, &fields["call"]), Captured::Primitive { sent, fields })
                }
                Input::Progress { .. } | Input::Ended { .. } | Input::Dialog(..) => continue,
            };
            for leg in legs {
                self.open.entry(leg).and_modify(|call| call.add(at, captured.clone()));
            }
        }
        for leg in ended {
            self.connections.remove(&leg);
            match self.open.get_mut(&leg) {
                Some(call) => call.ended = Some(at),
                None => self.lost += 1,
            }
        }
    }

    fn update(&mut self, leg: LegId, started: Instant, record: Record) {
        if let Some(call) = self.open.get_mut(&leg) {
            // The start is worked out from the time of day, which may have been set meanwhile.
            call.record = Record { started: std::mem::take(&mut call.record.started), ..record };
        } else if self.open.len() < MAX_CALLS {
            self.open.insert(leg, OpenCall::new(started, record));
        }
    }

    /// A line sends its SETUPs in the order in which the calls were placed.
    fn leg_of_frame(&mut self, line: usize, sent: bool, octets: &[u8]) -> Option<LegId> {
        let message = Message::parse(Frame::parse(octets).ok()?.q931()?).ok()?;
        let reference = (line, message.call_ref.value, sent != message.call_ref.flag);
        let known = self.references.get(&reference).copied();
        let is_current = |leg| self.connections.get(&leg).is_some_and(|on| on.1 == Some(reference));
        if message.kind != MessageType::SETUP || known.is_some_and(is_current) {
            return known;
        }
        self.references.remove(&reference);
        let waiting = self.connections.iter_mut().filter(|(_, ((on, call), seen))| {
            *on == line && seen.is_none() && sent == matches!(call, CallRef::ToPhone(_))
        });
        let (&leg, (_, seen)) = waiting.min_by_key(|(_, (on, _))| *on)?;
        *seen = Some(reference);
        self.references.insert(reference, leg);
        Some(leg)
    }

    /// Those that have ended count only if no other has the name, which a core may use again.
    fn legs_of(&self, core: &str, name: &serde_json::Value) -> Vec<LegId> {
        let (up, ended): (Vec<_>, Vec<_>) = (self.open.iter())
            .filter(|(_, call)| {
                *name == *call.record.call && call.record.core.as_deref() == Some(core)
            })
            .partition(|(_, call)| call.ended.is_none());
        (if up.is_empty() { ended } else { up }).into_iter().map(|(&leg, _)| leg).collect()
    }

    pub fn remove(&mut self, is_done: impl Fn(&OpenCall) -> bool) {
        self.open.retain(|_, call| !is_done(call));
        self.references.retain(|_, leg| self.open.contains_key(leg));
        self.dialogs.retain(|_, leg| self.open.contains_key(leg));
    }
}

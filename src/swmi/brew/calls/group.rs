//! A talkgroup, and the telephones on it.
//!
//! Brew has no group call, only overs. So a telephone's call is ours alone: it is connected at
//! once, and the network hears of it only while it talks. Each telephone has its own ISDNCC call.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tetra::isdncc::{
    CallId, CallStatus, Cause, CompleteRequest, Indication, Mode, ReleaseRequest, SetupIndication,
    SetupRequest, SetupResponse, TxGrant,
};
use tetra::{Identity, Number, Ssi};

use super::floor::{Change, Floor};
use super::{Context, Order};
use crate::swmi::brew::wire::{AirCause, Body, EMERGENCY, Over, Speech, Uuid};

/// How long a group rings a telephone.
pub const RING_TIME: Duration = Duration::from_secs(45);
/// A group rings once, and again only after its radios have been quiet for this long.
pub const RING_PAUSE: Duration = Duration::from_secs(30);

#[derive(Debug)]
struct Member {
    number: Option<Number>,
    /// The call priority that it dialled.
    priority: u8,
    rings_until: Option<Instant>,
}

#[derive(Debug)]
pub struct Group {
    ssi: Ssi,
    members: BTreeMap<CallId, Member>,
    floor: Floor,
    /// The over of the radio that started last, unless it has ended.
    radio_over: Option<Uuid>,
    /// The over of the telephone that talks.
    own_over: Option<Uuid>,
    /// When a radio was last heard, and whether one has had emergency priority since the last pause.
    activity: Option<(Instant, bool)>,
}

impl Group {
    pub fn new(ssi: Ssi) -> Self {
        let (members, floor) = Default::default();
        Self { ssi, members, floor, radio_over: None, own_over: None, activity: None }
    }

    pub fn has_member(&self, phone: &CallId) -> bool {
        self.members.contains_key(phone)
    }

    pub fn has_over(&self, uuid: Uuid) -> bool {
        self.radio_over == Some(uuid) || self.own_over == Some(uuid)
    }

    /// Whether there is nothing to remember.
    pub fn is_idle(&self) -> bool {
        self.members.is_empty() && self.activity.is_none()
    }

    /// A telephone has dialled the group.
    pub fn join(&mut self, cx: &mut Context, id: CallId, setup: SetupIndication, rtp: SocketAddr) {
        let grant = self.opening();
        cx.tell(&id, SetupResponse::new(CallStatus::Progressing, Mode::Simplex, rtp).group(true));
        let complete = CompleteRequest::new(Mode::Simplex).tx_grant(grant);
        cx.tell(&id, complete.connected_identity(Identity::from(self.ssi)));
        let priority = setup.priority.unwrap_or(0);
        self.admit(id, Member { number: setup.calling_number, priority, rings_until: None });
    }

    fn opening(&self) -> TxGrant {
        if self.floor.is_free() { TxGrant::NotGranted } else { TxGrant::GrantedToOther }
    }

    fn admit(&mut self, id: CallId, member: Member) {
        self.floor.join(id.clone());
        self.members.insert(id, member);
    }

    pub fn handle_indication(&mut self, cx: &mut Context, id: &CallId, indication: Indication) {
        let Some(member) = self.members.get_mut(id) else { return };
        match indication {
            Indication::SetupConfirm(confirm) => cx.order(id, Order::Connect(confirm.rtp)),
            Indication::Complete(_) => member.rings_until = None,
            Indication::Tx(tx) => self.floor.indication(cx, id, &tx, member.priority),
            Indication::Release(_) => self.floor.leave(cx, id),
            _ => {}
        }
        self.settle(cx);
    }

    /// A radio has taken the floor.
    pub fn over_begins(&mut self, cx: &mut Context, uuid: Uuid, over: Over) {
        // A server may echo what we send.
        if self.own_over != Some(uuid) && self.floor.radio_starts(cx, over.priority) {
            self.radio_over = Some(uuid);
            let had_emergency = self.activity.map(|(_, emergency)| emergency);
            let is_emergency = over.priority >= EMERGENCY;
            self.activity = Some((cx.now, is_emergency || had_emergency == Some(true)));
            if had_emergency.is_none_or(|had| is_emergency && !had) {
                self.ring(cx, over);
            }
        }
        self.settle(cx);
    }

    fn ring(&mut self, cx: &mut Context, over: Over) {
        let (settings, ssi) = (cx.settings.clone(), self.ssi);
        let rules = settings.ring.iter().filter(|rule| rule.group == ssi);
        let rules = rules.filter(|rule| over.priority >= EMERGENCY || !rule.emergency_only);
        for number in rules.flat_map(|rule| &rule.phones).map(|phone| &phone.0) {
            if self.members.values().any(|member| member.number.as_ref() == Some(number)) {
                continue;
            }
            let id = cx.next_call_id();
            let Some(rtp) = cx.open(&id) else { return };
            let setup = SetupRequest::new(vec![number.clone()], Mode::Simplex, rtp).group(true);
            let setup = setup.calling_identity(Ssi::new(over.talker).ok().map(Identity::from));
            cx.tell(&id, setup.priority(over.priority.min(EMERGENCY)).tx_grant(self.opening()));
            let rings_until = Some(cx.now + RING_TIME);
            self.admit(id, Member { number: Some(number.clone()), priority: 0, rings_until });
        }
    }

    /// A message about one of the group's two overs.
    pub fn handle_message(&mut self, cx: &mut Context, uuid: Uuid, body: Body) {
        let is_radios = self.radio_over == Some(uuid);
        match body {
            Body::Speech(speech) if is_radios => {
                self.floor.radio_heard(cx);
                self.activity.get_or_insert((cx.now, false)).0 = cx.now;
                self.play(cx, speech);
            }
            Body::GroupIdle(_) | Body::CallRelease(_) if is_radios => {
                self.radio_over = None;
                self.floor.radio_ceases(cx);
            }
            Body::GroupIdle(_) | Body::CallRelease(_) => self.floor.revoke(cx),
            _ => {}
        }
        self.settle(cx);
    }

    /// The other telephones hear what the radios hear.
    pub fn handle_speech(&mut self, cx: &mut Context, from: &CallId, speech: Speech) {
        if let Some(uuid) = self.own_over.filter(|_| self.floor.phone() == Some(from)) {
            cx.send(uuid, Body::Speech(speech));
            self.play(cx, speech);
        }
    }

    fn play(&self, cx: &mut Context, speech: Speech) {
        for phone in self.floor.phones().iter().filter(|&phone| Some(phone) != self.floor.phone()) {
            cx.play(phone, speech);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let ringing = self.members.values().map(|member| member.rings_until);
        ringing.chain([self.floor.deadline(), self.pause_ends()]).flatten().min()
    }

    fn pause_ends(&self) -> Option<Instant> {
        self.activity.map(|(heard, _)| heard + RING_PAUSE)
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        for (id, member) in &mut self.members {
            if member.rings_until.take_if(|until| *until <= cx.now).is_some() {
                cx.tell(id, ReleaseRequest::new(Cause::SWMI_REQUESTED));
                self.floor.leave(cx, id);
            }
        }
        self.floor.handle_timeout(cx);
        if cx.is_due(self.pause_ends()) {
            self.activity = None;
        }
        self.settle(cx);
    }

    /// The connection is lost, or the program stops.
    pub fn abandon(self, cx: &mut Context) {
        if let Some(uuid) = self.own_over {
            cx.send(uuid, Body::GroupIdle(AirCause::SWMI_REQUESTED));
        }
        self.members.keys().for_each(|id| cx.close(id));
    }

    /// Tells the network what has changed, and drops members that have left and no longer talk.
    fn settle(&mut self, cx: &mut Context) {
        for change in self.floor.take_changes() {
            if let Change::Taken(_) = change {
                // A station sends no end for an over that is displaced.
                (self.radio_over, self.own_over) = (None, Some(cx.next_uuid()));
            }
            let Some(uuid) = self.own_over else { continue };
            let (talker, group) = (cx.settings.identity.get(), self.ssi.get());
            let body = match change {
                Change::Taken(priority) | Change::Kept(priority) => {
                    Body::GroupTx(Over { talker, group, priority, ..Over::default() })
                }
                Change::Freed => Body::GroupIdle(AirCause::NONE),
                Change::Yielded => Body::GroupIdle(AirCause::PRE_EMPTED),
            };
            self.own_over.take_if(|_| matches!(body, Body::GroupIdle(_)));
            cx.send(uuid, body);
        }
        if self.members.len() > self.floor.phones().len() {
            let stays = |id: &_| self.floor.phones().contains(id) || self.floor.phone() == Some(id);
            self.members.extract_if(.., |id, _| !stays(id)).for_each(|(id, _)| cx.close(&id));
        }
    }
}

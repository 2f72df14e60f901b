//! What must hold at all times. The checker knows only what passes between the gateway and the
//! others, and nothing of the gateway's own state.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use tetra::Number;
use tetra::isdncc::{
    CallId, Indication, Mode, Notification, Primitive, Request, TxCondition, TxGrant, TxStatus,
};

use super::carrier::Carrier;
use super::spy::{Place, Spy};
use crate::gateway::{CallRecord, Direction};
use crate::ports::media::Gate;
use crate::sim::PhoneState;
use crate::sim::exchange::Exchange;

/// Telephones whose numbers begin with this always withhold them, and no radio calls them.
pub const SECRET: &str = "77700";

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub calls: u64,
    pub answered: u64,
    pub grants: u64,
    pub holds: u64,
    pub restricted: u64,
    /// Calls from telephones, by the core that got them.
    pub offered: [u64; super::BREW + 1],
    /// Of telephones' speech, on air in a Brew group.
    pub brew_frames: u64,
    /// From telephones, and to them.
    pub answered_on_trunk: [u64; 2],
    /// Of the test tone, on air and at a telephone.
    pub packets_heard: u64,
    pub blocks_heard: u64,
    pub packets_heard_on_trunk: u64,
}

/// A call as the core knows it.
#[derive(Debug, Default)]
pub struct Call {
    rtp: Option<SocketAddr>,
    /// `None` is a caller who is not shown.
    phones: Vec<Option<Number>>,
    simplex: bool,
    /// Who has the floor, if a telephone has. `None` is whoever the call's telephone is.
    talker: Option<Option<Number>>,
    /// The test tone has been put into it.
    pub sounded: bool,
}

impl Call {
    pub fn may_be_on_air(&self) -> bool {
        !self.simplex || self.talker.is_some()
    }

    pub fn includes(&self, phone: &Number) -> bool {
        self.phones
            .contains(&Some(phone.clone()).filter(|phone| !phone.as_str().starts_with(SECRET)))
    }

    fn open_floor(&mut self, mode: Mode, grant: Option<TxGrant>) {
        self.simplex = mode == Mode::Simplex;
        self.talker = (grant == Some(TxGrant::Granted)).then_some(None);
    }

    fn lose_floor(&mut self, number: &Option<Number>) {
        self.talker.take_if(|talker| number.is_none() || talker.is_none() || talker == number);
    }
}

#[derive(Default)]
pub struct Checker {
    calls: BTreeMap<(usize, CallId), Call>,
    pub tally: Tally,
}

impl Checker {
    pub fn request(&mut self, core: usize, Primitive { call, body, .. }: &Primitive<Request>) {
        let name = &(core, call.clone());
        if let Request::Setup(setup) = body {
            let call = self.calls.entry(name.clone()).or_insert_with(|| {
                let mut call = Call::default();
                call.open_floor(setup.mode, setup.tx_grant);
                call
            });
            call.phones.extend(setup.called_numbers.iter().cloned().map(Some));
        }
        let Some(call) = self.calls.get_mut(name) else { return };
        let (status, number) = match body {
            Request::Tx(tx) => (tx.tx_status, &tx.number),
            Request::TxResponse(tx) => (tx.tx_status, &tx.number),
            Request::Complete(complete) => {
                return call.open_floor(complete.mode, complete.tx_grant);
            }
            Request::Notify(notify) => {
                return self.tally.holds += u64::from(notify.notification == Notification::Held);
            }
            _ => return,
        };
        if status == TxStatus::Granted {
            self.tally.grants += 1;
            call.talker = Some(number.clone());
        } else {
            call.lose_floor(number);
        }
    }

    pub fn indication(&mut self, core: usize, primitive: &Primitive<Indication>) {
        let text = serde_json::to_string(primitive).unwrap();
        assert!(!text.contains(&format!("\"{SECRET}")), "a restricted number leaks: {text}");
        let name = &(core, primitive.call.clone());
        if let Indication::Setup(setup) = &primitive.body {
            self.tally.restricted += u64::from(setup.restricted);
            self.tally.offered[core] += 1;
            // Nothing goes on air before the answer.
            let phones = vec![setup.calling_number.clone()];
            let call = Call { rtp: Some(setup.rtp), phones, simplex: true, ..Call::default() };
            self.free_address(setup.rtp);
            assert!(
                self.calls.insert(name.clone(), call).is_none(),
                "the name {name:?} is used twice"
            );
        }
        if let Indication::SetupConfirm(confirm) = &primitive.body {
            self.free_address(confirm.rtp);
        }
        let Some(call) = self.calls.get_mut(name) else {
            let is_late =
                matches!(primitive.body, Indication::Error(_) | Indication::Completion(_));
            return assert!(is_late, "a primitive for no call: {text}");
        };
        match &primitive.body {
            Indication::SetupConfirm(confirm) => call.rtp = Some(confirm.rtp),
            Indication::Tx(tx) if tx.condition == TxCondition::Ceased => {
                call.lose_floor(&tx.number)
            }
            Indication::Release(release) if release.number.is_some() && call.phones.len() > 1 => {
                call.phones.retain(|phone| *phone != release.number);
                call.talker.take_if(|talker| *talker == release.number);
            }
            Indication::Release(_) | Indication::ReleaseConfirm(_) => _ = self.calls.remove(name),
            _ => {}
        }
    }

    /// A call that is being released no longer has its address.
    fn free_address(&mut self, rtp: SocketAddr) {
        self.calls.values_mut().for_each(|call| _ = call.rtp.take_if(|old| *old == rtp));
    }

    pub fn record(&mut self, record: &CallRecord) {
        assert!(
            !record.number.as_ref().is_some_and(|number| number.as_str().starts_with(SECRET)),
            "a restricted number leaks"
        );
        self.tally.calls += 1;
        self.tally.answered += u64::from(record.answered.is_some());
        let is_on_trunk = record.answered.is_some() && record.line.as_deref() == Some("t");
        let way = usize::from(record.direction == Direction::Outgoing);
        self.tally.answered_on_trunk[way] += u64::from(is_on_trunk);
    }

    pub fn forget_calls(&mut self, core: usize) {
        self.calls.retain(|&(own, _), _| own != core);
    }

    pub fn assert_all_ended(&self) {
        assert!(self.calls.is_empty(), "left behind, with no word to the core: {:#?}", self.calls);
    }

    pub fn call_at(&mut self, rtp: SocketAddr) -> Option<&mut Call> {
        self.calls.values_mut().find(|call| call.rtp == Some(rtp))
    }

    /// The calls that a telephone may be in.
    pub fn calls_of(&mut self, phone: &Number) -> impl Iterator<Item = &mut Call> {
        self.calls.values_mut().filter(|call| call.includes(phone))
    }

    /// Checks the audio path's orders, whenever nothing is on its way.
    pub fn inspect(&mut self, spy: &Spy, exchanges: &[Exchange], carrier: &Carrier) {
        let (mut channels, mut on_air) = (BTreeSet::new(), BTreeSet::new());
        for leg in spy.legs.values() {
            assert!(channels.insert(leg.place), "{:?} is used twice", leg.place);
            let phone = match leg.place {
                Place::Channel(line, channel) => connected_on(&exchanges[line], channel),
                Place::Rtp(own) => leg.remote.and_then(|remote| {
                    let (phone, call) = carrier.connected_at(remote)?;
                    assert_eq!(call.remote, Some(own), "speech crosses on the trunk to {phone}");
                    Some(phone)
                }),
            };
            let stream = leg.stream.and_then(|stream| spy.streams.get(&stream));
            let Some((rtp, call)) = stream.and_then(|&(rtp, _)| Some((rtp, self.call_at(rtp)?)))
            else {
                continue;
            };
            assert!(
                phone.is_none_or(|phone| call.includes(phone)),
                "speech crosses from {phone:?} to {call:?}"
            );
            if call.simplex && matches!(leg.gate, Gate::Open | Gate::Drain) {
                let is_talker = call.talker.as_ref().is_some_and(|talker| {
                    talker.as_ref().zip(phone).is_none_or(|(talker, phone)| talker == phone)
                });
                assert!(
                    is_talker && on_air.insert(rtp),
                    "{phone:?} is on air without the floor in {call:?}"
                );
            }
        }
    }
}

pub fn connected_on(exchange: &Exchange, channel: u8) -> Option<&Number> {
    exchange
        .user_of(channel)
        .filter(|number| exchange.phones[number].state() == PhoneState::Connected)
}

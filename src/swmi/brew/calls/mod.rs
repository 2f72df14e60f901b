//! The gateway's telephones as subscribers of a Brew network: between ISDNCC primitives and Brew's
//! messages. It is the same whether the gateway is a client or the server.

mod floor;
mod group;
mod individual;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use md5::{Digest, Md5};
use tetra::isdncc::{
    CallId, Cause, Indication, Primitive, ReleaseIndication, ReleaseRequest, Request,
    SetupIndication,
};
use tetra::{Identity, Ssi};

use self::group::Group;
use self::individual::{Individual, State};
use super::wire::{AirCause, Body, Setup, Speech, Uuid};
use super::{Order, Output, Ports};
use crate::config::brew::Brew;
use crate::ports::core::CoreEvent;

/// How long silence is sent after a telephone's last word, before its turn or its call is ended.
/// FlowStation keeps 4 to 12 frames in a buffer, and drops them at the end.
pub const TAIL: Duration = Duration::from_millis(700);

/// Calls from radios that the gateway has yet to take on or refuse. Each holds a socket.
const MAX_OFFERED: usize = 64;
/// Speech for a telephone is dropped if it comes faster than a frame in this time...
const FASTEST_FRAME: Duration = Duration::from_millis(50);
/// ...once it is this far ahead, which is all that the gateway's jitter buffer holds.
const MAX_LEAD: Duration = Duration::from_secs(1);

/// What every call needs, and what it has to say.
struct Context {
    now: Instant,
    settings: Arc<Brew>,
    ports: Box<dyn Ports>,
    /// Each call that the gateway has not released, and until when it has been given speech.
    phones: BTreeMap<CallId, Instant>,
    seed: u128,
    serial: u64,
    outputs: VecDeque<Output>,
    messages: VecDeque<(Uuid, Body)>,
}

impl Context {
    fn is_due(&self, deadline: Option<Instant>) -> bool {
        deadline.is_some_and(|deadline| deadline <= self.now)
    }

    fn tell(&mut self, call: &CallId, request: impl Into<Request>) {
        let request = CoreEvent::Request(Primitive::new(call.clone(), request));
        self.outputs.push_back(Output::Gateway(request));
    }

    fn send(&mut self, uuid: Uuid, body: Body) {
        self.messages.push_back((uuid, body));
    }

    fn order(&mut self, call: &CallId, order: Order) {
        self.outputs.push_back(Output::Speech(call.clone(), order));
    }

    fn open(&mut self, call: &CallId) -> Option<SocketAddr> {
        self.ports.open(call).inspect(|_| _ = self.phones.insert(call.clone(), self.now))
    }

    fn close(&mut self, call: &CallId) {
        self.phones.remove(call);
        self.order(call, Order::Close);
    }

    fn play(&mut self, call: &CallId, speech: Speech) {
        if let Some(until) = self.phones.get_mut(call).filter(|at| **at < self.now + MAX_LEAD) {
            *until = self.now.max(*until) + FASTEST_FRAME;
            self.order(call, Order::Play(speech));
        }
    }

    fn next_call_id(&mut self) -> CallId {
        self.serial += 1;
        CallId::numbered('b', self.serial)
    }

    /// A random UUID (RFC 9562 §5.4). A peer that could guess it could use it first.
    fn next_uuid(&mut self) -> Uuid {
        self.serial += 1;
        let mut uuid: Uuid =
            Md5::digest((self.seed ^ u128::from(self.serial)).to_le_bytes()).into();
        (uuid[6], uuid[8]) = (uuid[6] & 0x0F | 0x40, uuid[8] & 0x3F | 0x80);
        uuid
    }
}

pub struct Calls {
    cx: Context,
    individuals: Vec<Individual>,
    /// Those that have telephones, or on which a radio has talked lately.
    groups: BTreeMap<Ssi, Group>,
}

impl Calls {
    pub fn new(now: Instant, settings: Arc<Brew>, ports: Box<dyn Ports>, seed: u128) -> Self {
        let (phones, outputs, messages) = Default::default();
        let cx = Context { now, settings, ports, phones, seed, serial: 0, outputs, messages };
        Self { cx, individuals: Vec::new(), groups: BTreeMap::new() }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }

    /// The next message for the network.
    pub fn poll_message(&mut self) -> Option<(Uuid, Body)> {
        self.cx.messages.pop_front()
    }

    #[cfg(any(test, fuzzing))]
    pub fn is_idle(&self) -> bool {
        self.individuals.is_empty() && self.groups.is_empty()
    }

    pub fn handle_indication(&mut self, now: Instant, primitive: Primitive<Indication>) {
        self.cx.now = now;
        let (cx, id) = (&mut self.cx, primitive.call);
        let indication = match primitive.body {
            Indication::Setup(setup) => return self.phone_calls(id, setup),
            // A set-up that crossed the loss of the connection is a call that only we still have.
            Indication::Error(error) if cx.phones.contains_key(&id) => {
                tracing::debug!(call = %id, "the gateway refuses {}", error.message);
                cx.tell(&id, ReleaseRequest::new(Cause::SWMI_REQUESTED));
                ReleaseIndication::new(Cause::SWMI_REQUESTED).into()
            }
            other => other,
        };
        if let Indication::Release(_) = indication {
            cx.phones.remove(&id);
        }
        if let Some(call) = self.individuals.iter_mut().find(|call| call.id == id) {
            call.handle_indication(cx, indication);
        } else if let Some(group) = self.groups.values_mut().find(|group| group.has_member(&id)) {
            group.handle_indication(cx, &id, indication);
        }
        self.settle();
    }

    fn phone_calls(&mut self, id: CallId, setup: SetupIndication) {
        if let Err(cause) = self.take_on(id.clone(), setup) {
            self.cx.tell(&id, ReleaseRequest::new(cause));
        }
        self.settle();
    }

    fn take_on(&mut self, id: CallId, setup: SetupIndication) -> Result<(), Cause> {
        let cx = &mut self.cx;
        let called = match setup.called_identity {
            Some(Identity::Short(ssi)) if !cx.settings.answers_to(ssi) => ssi,
            // Brew's identities have no MCC and MNC.
            Some(Identity::Full(_)) => return Err(Cause::NO_ROUTE),
            _ => return Err(Cause::INVALID_NUMBER),
        };
        let others = self.individuals.iter().filter(|call| call.radio == called);
        if others.clone().any(|call| matches!(call.state, State::Waiting | State::Next)) {
            return Err(Cause::BUSY);
        }
        let must_wait = others.clone().any(Individual::is_connected);
        let rtp = cx.open(&id).ok_or(Cause::CONGESTION)?;
        cx.order(&id, Order::Connect(setup.rtp));
        if cx.settings.groups.contains(&called) {
            self.groups
                .entry(called)
                .or_insert_with(|| Group::new(called))
                .join(cx, id, setup, rtp);
        } else {
            let mut call = Individual::from_phone(cx, id, called, &setup, rtp);
            if must_wait {
                call.wait(cx)
            } else {
                call.call_radio(cx)
            }
            self.individuals.push(call);
        }
        Ok(())
    }

    pub fn handle_message(&mut self, now: Instant, uuid: Uuid, body: Body) {
        self.cx.now = now;
        let (cx, is_speech) = (&mut self.cx, matches!(body, Body::Speech(_)));
        if let Some(call) = self.individuals.iter_mut().find(|call| call.uuid == uuid) {
            call.handle_message(cx, body);
        } else if let Body::GroupTx(over) = body {
            let ssi = Ssi::new(over.group).ok().filter(|ssi| cx.settings.groups.contains(ssi));
            if let Some(ssi) = ssi.filter(|_| over.service == 0) {
                self.groups
                    .entry(ssi)
                    .or_insert_with(|| Group::new(ssi))
                    .over_begins(cx, uuid, over);
            }
        } else if let Some(group) = self.groups.values_mut().find(|group| group.has_over(uuid)) {
            group.handle_message(cx, uuid, body);
        } else if let Body::SetupRequest(setup) = body {
            self.radio_calls(uuid, setup);
        }
        if !is_speech {
            self.settle();
        }
    }

    fn radio_calls(&mut self, uuid: Uuid, setup: Setup) {
        let offered = self.individuals.iter().filter(|call| call.state == State::Offered);
        let call = match offered.count() {
            MAX_OFFERED.. => Err(AirCause::CONGESTION),
            _ => Individual::from_radio(&mut self.cx, uuid, setup),
        };
        match call {
            Ok(call) => self.individuals.push(call),
            Err(cause) => self.cx.send(uuid, Body::SetupReject(cause)),
        }
    }

    /// A frame of a telephone's speech has been encoded.
    pub fn handle_speech(&mut self, now: Instant, id: &CallId, speech: Speech) {
        self.cx.now = now;
        if let Some(call) = self.individuals.iter_mut().find(|call| call.id == *id) {
            call.handle_speech(&mut self.cx, speech);
        } else if let Some(group) = self.groups.values_mut().find(|group| group.has_member(id)) {
            group.handle_speech(&mut self.cx, id, speech);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let groups = self.groups.values().map(Group::deadline);
        self.individuals.iter().map(Individual::deadline).chain(groups).flatten().min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.cx.now = now;
        self.individuals.iter_mut().for_each(|call| call.handle_timeout(&mut self.cx));
        self.groups.values_mut().for_each(|group| group.handle_timeout(&mut self.cx));
        self.settle();
    }

    /// Ends everything towards the network at once, with no word to the gateway.
    pub fn abandon(&mut self) {
        for mut call in self.individuals.drain(..) {
            call.end(&mut self.cx, AirCause::SWMI_REQUESTED);
            self.cx.close(&call.id);
        }
        std::mem::take(&mut self.groups)
            .into_values()
            .for_each(|group| group.abandon(&mut self.cx));
    }

    /// Drops what has ended, and brings Call Waiting up to date.
    fn settle(&mut self) {
        let (cx, calls) = (&mut self.cx, &mut self.individuals);
        self.groups.retain(|_, group| !group.is_idle());
        calls.extract_if(.., |call| call.state == State::Ended).for_each(|call| cx.close(&call.id));
        let radios = |test: fn(&Individual) -> bool| -> Vec<Ssi> {
            calls.iter().filter(|call| test(call)).map(|call| call.radio).collect()
        };
        let (awaited, busy) =
            (radios(|call| call.state == State::Waiting), radios(Individual::is_connected));
        for call in calls {
            if call.state == State::Waiting && !busy.contains(&call.radio) {
                call.stop_waiting(cx);
            }
            call.set_waiting_tone(cx, call.is_connected() && awaited.contains(&call.radio));
        }
    }
}

//! How calls begin and end, in both directions.
//!
//! The radio's call and the gateway's are independent. A radio stays in a group call that
//! somebody else has begun, with a telephone or without: if it left, the network would bring it
//! back by late entry, and the telephone would ring again.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tetra::isdncc::{
    AlertingRequest, CallId, CallStatus, Cause, CompleteRequest, Indication, Mode, Notification,
    Primitive, ReleaseRequest, SetupIndication, SetupRequest, SetupResponse, TxGrant,
};
use tetra::{Identity, Number};

use super::adapter::Adapter;
use super::at::{CallEvent, Command, FloorEvent, Instance, Offer};
use super::floor::Floor;

/// How long a new call waits for the radio to confirm that the last has ended.
const CLEARING: Duration = Duration::from_secs(2);
/// How long the radio may take to connect a call that we have answered.
const CONNECTING: Duration = Duration::from_secs(10);
/// A group call with no telephone is left after this long with no event from the radio.
const UNATTENDED: Duration = Duration::from_secs(120);

/// The radio's call.
pub(super) struct RadioCall {
    /// Unknown in a call of ours until the radio first reports it.
    pub instance: Option<Instance>,
    /// The group, or the other radio.
    party: Option<Identity>,
    group: bool,
    ours: bool,
    /// `ATD` has been written, so an event of a call can be about this one.
    pub dialled: bool,
    pub connected: bool,
    pub mode: Mode,
    pub floor: Floor,
    /// When the radio last reported on it, or was told to answer it.
    last_event: Instant,
}

impl RadioCall {
    pub fn transmits(&self) -> bool {
        self.connected && (self.mode == Mode::Duplex || self.floor.is_granted())
    }

    pub fn receives(&self) -> bool {
        self.connected && (self.mode == Mode::Duplex || !self.floor.is_granted())
    }

    fn outlives_its_leg(&self) -> bool {
        self.group && !self.ours
    }

    /// Whether a telephone that dials this identity joins the call.
    fn takes(&self, called: Identity) -> bool {
        self.outlives_its_leg() && self.party == Some(called)
    }
}

/// The gateway's call.
pub(super) struct Leg {
    pub id: CallId,
    pub stage: Stage,
}

impl Leg {
    pub fn is_waiting(&self) -> bool {
        matches!(self.stage, Stage::Waiting(_))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// The telephone calls, and waits for the radio to be free.
    Waiting(DialRequest),
    /// The telephone calls.
    Calling {
        alerted: bool,
    },
    /// The telephone is called.
    Called,
    Answered,
}

/// The call that a telephone has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct DialRequest {
    called: Identity,
    group: bool,
    mode: Mode,
    priority: u8,
    /// The gateway's address for its speech.
    rtp: SocketAddr,
}

/// From the gateway.
impl Adapter {
    pub fn handle_indication(&mut self, now: Instant, primitive: Primitive<Indication>) {
        self.now = now;
        let is_known = self.leg.as_ref().is_some_and(|leg| leg.id == primitive.call);
        match primitive.body {
            Indication::Setup(setup) => self.phone_calls(primitive.call, &setup),
            _ if !is_known => {}
            Indication::SetupConfirm(confirm) => self.session.peer = Some(confirm.rtp),
            Indication::Complete(_) => self.phone_answered(),
            Indication::Tx(tx) => self.tx_indication(&tx),
            Indication::Release(_) => {
                self.leg = None;
                self.give_up_floor();
                self.leave_if_done();
            }
            Indication::Error(error) => tracing::debug!("the gateway says: {}", error.message),
            _ => {}
        }
    }

    fn phone_calls(&mut self, id: CallId, setup: &SetupIndication) {
        let called = match setup.called_identity {
            _ if !self.dialogue.is_ready() => Err(Cause::NO_ROUTE),
            _ if self.leg.is_some() => Err(Cause::BUSY),
            called => called.ok_or(Cause::INVALID_NUMBER),
        };
        let called = match called {
            Ok(called) => called.within(self.network),
            Err(cause) => return self.request(id, ReleaseRequest::new(cause)),
        };
        let group = self.is_group(called)
            || self.radio_call.as_ref().is_some_and(|call| call.takes(called));
        let mode = if group { Mode::Simplex } else { self.settings.mode.into() };
        let priority = setup.priority.unwrap_or(0);
        let stage = Stage::Waiting(DialRequest { called, group, mode, priority, rtp: setup.rtp });
        self.leg = Some(Leg { id, stage });
        self.tell(
            SetupResponse::new(CallStatus::Progressing, mode, self.session.local).group(group),
        );
        self.serve_caller();
    }

    fn is_group(&self, identity: Identity) -> bool {
        self.settings.groups.iter().any(|range| {
            let [first, last] =
                [range.0.start(), range.0.end()].map(|end| end.within(self.network));
            (first..=last).contains(&identity)
        })
    }

    /// Joins or dials the call of a waiting caller, once the radio is free for it.
    fn serve_caller(&mut self) {
        let Some(Leg { stage: Stage::Waiting(request), .. }) = self.leg else { return };
        match &self.radio_call {
            // The previous telephone's last words are still going out.
            Some(call) if call.floor.is_granted() => return,
            Some(call) if call.takes(request.called) => self.complete(),
            Some(_) => return self.hang_up(),
            None if self.clearing.is_some() => return,
            None => self.dial(request),
        }
        self.renew_session(Some(request.rtp));
    }

    fn dial(&mut self, DialRequest { called, group, mode, priority, .. }: DialRequest) {
        let Some(leg) = &mut self.leg else { return };
        self.dialogue.send(Command::Define { called, group, mode, priority });
        self.dialogue.send(Command::Dial(called));
        self.radio_call = Some(RadioCall {
            instance: None,
            party: Some(called),
            group,
            ours: true,
            dialled: false,
            connected: false,
            mode,
            floor: Floor::new(true),
            last_event: self.now,
        });
        leg.stage = Stage::Calling { alerted: false };
    }

    fn phone_answered(&mut self) {
        let (Some(leg), Some(call)) = (&mut self.leg, &mut self.radio_call) else { return };
        (leg.stage, call.last_event) = (Stage::Answered, self.now);
        if !call.connected {
            self.dialogue.send(Command::Answer);
        }
    }
}

/// From the radio.
impl Adapter {
    pub(super) fn call_event(&mut self, instance: Instance, event: CallEvent) {
        if let CallEvent::Incoming(offer) = event {
            return self.radio_is_called(instance, offer);
        }
        let is_second = self.second.is_some_and(|(second, _)| second == instance);
        let is_meant =
            |call: &&mut RadioCall| call.instance.map_or(call.dialled, |own| own == instance);
        let Some(call) = self.radio_call.as_mut().filter(is_meant).filter(|_| !is_second) else {
            match event {
                CallEvent::Released(_) if is_second => self.second = None,
                CallEvent::Released(_) => self.clearing = None,
                // No telephone is in this call, so the grant is given back.
                CallEvent::Floor(FloorEvent::Grant(TxGrant::Granted), _) => {
                    self.dialogue.send(Command::Cease(instance));
                }
                _ => {}
            }
            return self.serve_caller();
        };
        (call.instance, call.last_event) = (Some(instance), self.now);
        match event {
            CallEvent::Incoming(_) => {}
            CallEvent::Progress { queued } => self.progress(queued),
            CallEvent::Connected(mode) => self.connected(mode),
            CallEvent::Released(cause) => self.radio_call_ended(cause),
            CallEvent::Floor(event, permitted) => {
                self.connected(None);
                self.floor_event(event, permitted);
            }
        }
    }

    fn radio_is_called(&mut self, instance: Instance, offer: Offer) {
        let home = |identity: Option<Identity>| identity.map(|id| id.within(self.network));
        let implied = if offer.group { self.selected_group } else { self.own_identity };
        let (calling, called) = (home(offer.calling), home(offer.called.or(implied)));
        let party = if offer.group { called } else { calling };
        let is_engaged =
            |call: &RadioCall| self.leg.is_some() || call.transmits() || call.floor.is_keyed();
        match &self.radio_call {
            Some(call) if call.instance == Some(instance) && call.party == party => return,
            Some(call) if call.instance != Some(instance) && is_engaged(call) => {
                self.second = Some((instance, offer));
                return;
            }
            // The call that had this instance has ended unannounced.
            Some(_) => self.release_leg(Cause::UNKNOWN),
            None => self.release_leg(Cause::BUSY),
        }
        self.end_turn();
        self.clearing = None;
        self.dialogue.forget_call();
        self.radio_call = Some(RadioCall {
            instance: Some(instance),
            party,
            group: offer.group,
            ours: false,
            dialled: false,
            connected: offer.group,
            mode: offer.mode,
            floor: Floor::new(!offer.broadcast),
            last_event: self.now,
        });
        let Some(number) = self.phone_for(called) else { return self.leave_if_done() };
        self.legs_begun += 1;
        self.leg = Some(Leg { id: CallId::numbered('p', self.legs_begun), stage: Stage::Called });
        self.renew_session(None);
        let setup = SetupRequest::new(vec![number], offer.mode, self.session.local);
        let setup = setup.calling_identity(calling).group(offer.group);
        // Without this a called telephone user would begin, while the radio is not keyed.
        let grant = if offer.group { TxGrant::GrantedToOther } else { TxGrant::NotGranted };
        let grant = (offer.mode == Mode::Simplex).then_some(grant);
        self.tell(setup.tx_grant(grant).tx_permission(!offer.broadcast));
    }

    fn phone_for(&self, called: Option<Identity>) -> Option<Number> {
        let mut named = self.settings.phones.iter();
        let named = named.find(|(identity, _)| Some(identity.within(self.network)) == called);
        named.map(|(_, phone)| phone).or(self.settings.phone.as_ref()).map(|phone| phone.0.clone())
    }

    /// The PEI does not say when the other radio rings, so any progress stands for that.
    fn progress(&mut self, queued: bool) {
        let Some(Leg { stage: Stage::Calling { alerted }, .. }) = &mut self.leg else { return };
        if queued || !*alerted {
            *alerted = !queued;
            self.tell(AlertingRequest::new().notification(queued.then_some(Notification::Queued)));
        }
    }

    fn connected(&mut self, mode: Option<Mode>) {
        let Some(call) = self.radio_call.as_mut().filter(|call| !call.connected) else { return };
        call.connected = true;
        if !call.ours {
            return self.demand_if_wanted();
        }
        match call.group {
            true => call.floor.expect_grant(self.now),
            false => call.mode = mode.unwrap_or(call.mode),
        }
        self.complete();
    }

    fn complete(&mut self) {
        let (Some(leg), Some(call)) = (&mut self.leg, &self.radio_call) else { return };
        leg.stage = Stage::Answered;
        let (grant, permitted) = call.floor.opening();
        let complete = CompleteRequest::new(call.mode).connected_identity(call.party);
        self.tell(complete.tx_grant(grant).tx_permission(permitted));
    }
}

/// The end of a call.
impl Adapter {
    /// The radio has left its call.
    pub(super) fn radio_call_ended(&mut self, cause: Cause) {
        self.radio_call = None;
        self.dialogue.forget_call();
        self.release_leg_in_call(cause);
        if let Some((instance, offer)) = self.second.take() {
            self.radio_is_called(instance, offer);
        }
    }

    /// Ends both calls.
    pub(super) fn abort(&mut self, cause: Cause) {
        self.release_leg_in_call(cause);
        self.hang_up();
    }

    /// A caller who waits has no part in the call that ends.
    fn release_leg_in_call(&mut self, cause: Cause) {
        if !self.leg.as_ref().is_some_and(Leg::is_waiting) {
            self.release_leg(cause);
        }
    }

    fn release_leg(&mut self, cause: Cause) {
        self.tell(ReleaseRequest::new(cause));
        self.leg = None;
    }

    /// Hangs up once the telephone has gone and its last words are out.
    pub(super) fn leave_if_done(&mut self) {
        let is_done = |call: &RadioCall| !call.outlives_its_leg() && !call.floor.is_granted();
        if self.leg.is_none() && self.radio_call.as_ref().is_some_and(is_done) {
            self.hang_up();
        }
    }

    pub(super) fn hang_up(&mut self) {
        // If the radio refuses `ATH`, its transmitter is off all the same.
        self.end_turn();
        let Some(call) = self.radio_call.take() else { return };
        self.dialogue.forget_call();
        self.second = None;
        if call.dialled || !call.ours {
            self.dialogue.send(Command::HangUp);
            self.clearing = Some(self.now + CLEARING);
        }
    }

    pub(super) fn call_timeout(&mut self) {
        self.clearing.take_if(|until| *until <= self.now);
        self.serve_caller();
        let Some(call) = &self.radio_call else { return };
        let limit = match self.leg.as_ref().map(|leg| &leg.stage) {
            None => UNATTENDED,
            Some(Stage::Answered) if !call.connected => CONNECTING,
            // The gateway has timers for the rest.
            Some(_) => return,
        };
        if self.now >= call.last_event + limit {
            self.abort(Cause::TIMER_EXPIRED);
        }
    }
}

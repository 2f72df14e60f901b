//! A call between one telephone and one radio.
//!
//! ```text
//! caller                        called
//!   SETUP_REQUEST    ->
//!                    <-  SETUP_ACCEPT, or SETUP_REJECT
//!                    <-  CALL_ALERT
//!                    <-  CONNECT_REQUEST, which may turn duplex into simplex
//!   CONNECT_CONFIRM  ->
//!   CALL_RELEASE from either end, which needs no answer
//! ```

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use dsp::dtmf::Digit;
use tetra::isdncc::{
    AlertingRequest, CallId, CallStatus, Cause, CompleteRequest, DtmfRequest, Indication, Mode,
    Notification, ReleaseRequest, SetupIndication, SetupRequest, SetupResponse, TxGrant,
};
use tetra::{Identity, Number, Ssi, waiting};

use super::floor::{Change, Floor};
use super::{Context, Order, TAIL};
use crate::swmi::brew::wire::{AirCause, Body, Digits, EMERGENCY, Grant, Setup, Speech, Uuid};

/// For the answer to a SETUP_REQUEST or a CONNECT_REQUEST. BlueStation, which has no individual
/// calls, ignores a set-up.
pub const RESPONSE_TIME: Duration = Duration::from_secs(8);
/// Between the end of a radio's call and the offer of the one that has waited. Until the station
/// has cleared the first on the air, it would refuse the second as busy.
const CLEARING_TIME: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The radio is in a call with another of our telephones.
    Waiting,
    /// That call has ended.
    Next,
    /// The radio is being called.
    Calling,
    /// The gateway has yet to take on a radio's call.
    Offered,
    /// The telephone is being called.
    Proceeding,
    /// It has answered, and CONNECT_CONFIRM is awaited.
    Connecting,
    Active,
    /// The telephone has gone, and the station is still sending its last words.
    Releasing(AirCause),
    Ended,
}

#[derive(Debug)]
pub struct Individual {
    pub id: CallId,
    pub uuid: Uuid,
    pub radio: Ssi,
    pub state: State,
    setup: Setup,
    expires: Option<Instant>,
    /// A simplex call has one from its answer on.
    floor: Option<Floor>,
    /// Whether the radio hears the call waiting tone.
    has_waiting_tone: bool,
}

fn mode(setup: &Setup) -> Mode {
    if setup.duplex { Mode::Duplex } else { Mode::Simplex }
}

impl Individual {
    fn new(id: CallId, uuid: Uuid, radio: Ssi, setup: Setup) -> Self {
        let state = State::Offered;
        Self { id, uuid, radio, state, setup, expires: None, floor: None, has_waiting_tone: false }
    }

    /// Takes on a telephone's call. [`Self::call_radio`] or [`Self::wait`] follows.
    pub fn from_phone(
        cx: &mut Context,
        id: CallId,
        radio: Ssi,
        indication: &SetupIndication,
        rtp: SocketAddr,
    ) -> Self {
        let setup = Setup {
            source: cx.settings.identity.get(),
            destination: radio.get(),
            number: Digits::new(indication.calling_number.as_ref().map_or("", Number::as_str)),
            priority: indication.priority.unwrap_or(0),
            duplex: !cx.settings.simplex,
            hook_signalling: true,
            ..Setup::default()
        };
        cx.tell(&id, SetupResponse::new(CallStatus::Progressing, mode(&setup), rtp));
        Self::new(id, cx.next_uuid(), radio, setup)
    }

    pub fn call_radio(&mut self, cx: &mut Context) {
        cx.send(self.uuid, Body::SetupRequest(self.setup));
        self.enter(State::Calling, Some(cx.now + RESPONSE_TIME));
    }

    /// Call Waiting (EN 300 392-10-11).
    pub fn wait(&mut self, cx: &mut Context) {
        cx.tell(&self.id, AlertingRequest::new().notification(Notification::CallWaiting));
        self.enter(State::Waiting, Some(cx.now + waiting::T2));
    }

    pub fn stop_waiting(&mut self, cx: &Context) {
        self.enter(State::Next, Some(cx.now + CLEARING_TIME));
    }

    pub fn set_waiting_tone(&mut self, cx: &mut Context, on: bool) {
        if std::mem::replace(&mut self.has_waiting_tone, on) != on {
            cx.order(&self.id, Order::WaitingTone(on));
        }
    }

    /// Offers a radio's call to the gateway, or gives the cause with which to reject it.
    pub fn from_radio(cx: &mut Context, uuid: Uuid, setup: Setup) -> Result<Self, AirCause> {
        let radio = Ssi::new(setup.source).map_err(|_| AirCause::UNKNOWN_IDENTITY)?;
        if setup.service != 0 || setup.circuit_mode != 0 {
            return Err(AirCause::SERVICE_NOT_AVAILABLE);
        }
        if setup.communication != 0 {
            return Err(AirCause::INCOMPATIBLE);
        }
        let called = Ssi::new(setup.destination).ok();
        let number = match called.and_then(|ssi| cx.settings.phones.get(&ssi.into())) {
            Some(phone) => phone.0.clone(),
            None => setup.number.text().parse().map_err(|_| AirCause::UNKNOWN_NUMBER)?,
        };
        let id = cx.next_call_id();
        let rtp = cx.open(&id).ok_or(AirCause::CONGESTION)?;
        cx.send(uuid, Body::SetupAccept);
        let request = SetupRequest::new(vec![number], mode(&setup), rtp)
            .calling_identity(Identity::from(radio))
            .priority(setup.priority.min(EMERGENCY))
            .tx_grant((!setup.duplex).then_some(TxGrant::GrantedToOther));
        cx.tell(&id, request);
        Ok(Self::new(id, uuid, radio, setup))
    }

    fn enter(&mut self, state: State, expires: Option<Instant>) {
        tracing::debug!(call = %self.id, "Brew call {:?} -> {state:?}", self.state);
        (self.state, self.expires) = (state, expires);
    }

    pub fn is_connected(&self) -> bool {
        matches!(self.state, State::Connecting | State::Active | State::Releasing(_))
    }

    pub fn handle_indication(&mut self, cx: &mut Context, indication: Indication) {
        match (self.state, indication) {
            (State::Offered, Indication::SetupConfirm(confirm)) => {
                cx.order(&self.id, Order::Connect(confirm.rtp));
                self.enter(State::Proceeding, None);
            }
            (State::Proceeding, Indication::Alerting(_)) => cx.send(self.uuid, Body::CallAlert),
            (State::Proceeding, Indication::Complete(_)) => {
                let answer = Setup { number: Digits::default(), rest: [0; 5], ..self.setup };
                cx.send(self.uuid, Body::ConnectRequest(answer));
                self.enter(State::Connecting, Some(cx.now + RESPONSE_TIME));
                self.connect(cx, true);
            }
            (State::Connecting | State::Active, Indication::Tx(tx)) => {
                if let Some(floor) = &mut self.floor {
                    floor.indication(cx, &self.id, &tx, self.setup.priority);
                }
            }
            (State::Connecting | State::Active, Indication::Dtmf(dtmf)) => {
                dtmf.digits.bytes().for_each(|digit| cx.send(self.uuid, Body::Dtmf(digit)));
            }
            (State::Connecting | State::Active, Indication::Release(release)) => {
                self.floor.iter_mut().for_each(|floor| floor.leave(cx, &self.id));
                let tail = if self.is_sending() { TAIL } else { Duration::ZERO };
                self.enter(State::Releasing(AirCause::from_gateway(&release)), Some(cx.now + tail));
            }
            (State::Releasing(_), _) => {}
            (_, Indication::Release(release)) => self.end(cx, AirCause::from_gateway(&release)),
            _ => {}
        }
        self.settle(cx);
    }

    /// Speech flows from here on, so that the first word waits for no confirmation.
    fn connect(&mut self, cx: &mut Context, radio_talks: bool) {
        if self.setup.duplex {
            return cx.order(&self.id, Order::Send(true));
        }
        let floor = self.floor.insert(Floor::default());
        if radio_talks {
            floor.radio_starts(cx, self.setup.priority);
        }
        floor.join(self.id.clone());
    }

    fn is_sending(&self) -> bool {
        self.is_connected() && self.floor.as_ref().is_none_or(|floor| floor.phone().is_some())
    }

    pub fn handle_message(&mut self, cx: &mut Context, body: Body) {
        let is_connected = self.is_connected();
        match (self.state, body, &mut self.floor) {
            (State::Releasing(_), Body::CallRelease(_), _) => self.enter(State::Ended, None),
            (State::Calling, Body::SetupReject(cause), _) | (_, Body::CallRelease(cause), _) => {
                cx.tell(&self.id, ReleaseRequest::new(cause.to_gateway()));
                self.enter(State::Ended, None);
            }
            // From here on the gateway's own timers run.
            (State::Calling, Body::SetupAccept, _) => self.expires = None,
            (State::Calling, Body::CallAlert, _) => {
                self.expires = None;
                cx.tell(&self.id, AlertingRequest::new());
            }
            (State::Calling, Body::ConnectRequest(answer), _) => self.radio_answers(cx, answer),
            (State::Connecting, Body::ConnectConfirm(grant), floor) => {
                // Peers differ on whose state this is, but a radio that calls talks first with all.
                if let (Some(floor), Grant::NOT_GRANTED) = (floor, grant) {
                    floor.radio_ceases(cx);
                }
                self.enter(State::Active, None);
            }
            (_, Body::SimplexGranted(grant), Some(floor)) if grant.state == 0 => {
                floor.radio_starts(cx, self.setup.priority);
            }
            (_, Body::SimplexIdle(_), Some(floor)) => floor.radio_ceases(cx),
            (_, Body::Speech(speech), floor) if is_connected => {
                floor.iter_mut().for_each(|floor| floor.radio_heard(cx));
                if floor.as_ref().is_none_or(|floor| floor.phone().is_none()) {
                    cx.play(&self.id, speech);
                }
            }
            (State::Active, Body::Dtmf(key), _) if Digit::from_char(key.into()).is_some() => {
                cx.tell(&self.id, DtmfRequest::new(char::from(key).into()));
            }
            _ => {}
        }
        self.settle(cx);
    }

    fn radio_answers(&mut self, cx: &mut Context, answer: Setup) {
        self.setup.duplex = answer.duplex;
        // In simplex nobody has the floor, until one of the two speaks.
        let grant = if answer.duplex { Grant::GRANTED } else { Grant::NOT_GRANTED };
        cx.send(self.uuid, Body::ConnectConfirm(grant));
        self.enter(State::Active, None);
        self.connect(cx, false);
        let complete = CompleteRequest::new(mode(&self.setup))
            .tx_grant((!answer.duplex).then_some(TxGrant::NotGranted))
            .connected_identity(Identity::from(self.radio));
        cx.tell(&self.id, complete);
    }

    pub fn handle_speech(&mut self, cx: &mut Context, speech: Speech) {
        if self.is_sending() {
            cx.send(self.uuid, Body::Speech(speech));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.expires.into_iter().chain(self.floor.as_ref().and_then(Floor::deadline)).min()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        self.floor.iter_mut().for_each(|floor| floor.handle_timeout(cx));
        self.settle(cx);
        let cause = match self.state {
            _ if !cx.is_due(self.expires) => return,
            State::Next => return self.call_radio(cx),
            State::Releasing(cause) => return self.end(cx, cause),
            State::Waiting => waiting::Ending::Ignored.cause(),
            State::Calling => Cause::NOT_REACHABLE,
            _ => Cause::TIMER_EXPIRED,
        };
        cx.tell(&self.id, ReleaseRequest::new(cause));
        self.end(cx, AirCause::TIMER_EXPIRED);
    }

    /// Ends the call towards the radio, if that knows of it.
    pub fn end(&mut self, cx: &mut Context, cause: AirCause) {
        if !matches!(self.state, State::Waiting | State::Next) {
            cx.send(self.uuid, Body::CallRelease(cause));
        }
        self.enter(State::Ended, None);
    }

    /// Tells the station what has become of the floor.
    fn settle(&mut self, cx: &mut Context) {
        for change in self.floor.iter_mut().flat_map(Floor::take_changes) {
            match change {
                Change::Taken(_) | Change::Kept(_) => {
                    cx.send(self.uuid, Body::SimplexGranted(Grant::GRANTED));
                }
                Change::Freed => cx.send(self.uuid, Body::SimplexIdle(Grant::NOT_GRANTED)),
                // The station has given the floor to its radio, and would now take it away.
                Change::Yielded => {}
            }
        }
    }
}

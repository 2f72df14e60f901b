//! Joins the radio's one call to one call of the gateway. It has no I/O and no clock.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use tetra::isdncc::{CallId, Cause, Primitive, Request};
use tetra::{Identity, Network};

use super::at::{Command, Instance, Line, Offer, Parser};
use super::call::{Leg, RadioCall};
use super::dialogue::{Dialogue, Event};
use crate::config::pei::Pei;
use crate::media::switch::{Member, Party, Routes, Session};
use crate::ports::core::CoreEvent;

pub struct Adapter {
    /// The time of the input that is being handled.
    pub(super) now: Instant,
    pub(super) settings: Pei,
    pub(super) network: Network,
    parser: Parser,
    pub(super) dialogue: Dialogue,
    /// The last fault that was logged, so that each is logged once.
    fault: Option<String>,
    is_up: bool,
    /// Whom an individual call is for, if `+CTICN` does not say.
    pub(super) own_identity: Option<Identity>,
    /// Whom a group call is for, if `+CTICN` does not say.
    pub(super) selected_group: Option<Identity>,
    pub(super) radio_call: Option<RadioCall>,
    pub(super) leg: Option<Leg>,
    /// A second call to the radio, which is taken up if the network ends the first.
    pub(super) second: Option<(Instance, Offer)>,
    /// Until when the radio may take to confirm that it has hung up.
    pub(super) clearing: Option<Instant>,
    pub(super) session: Session,
    pub(super) legs_begun: u64,
    events: VecDeque<CoreEvent>,
}

impl Adapter {
    pub fn new(now: Instant, settings: Pei, network: Network, local: SocketAddr) -> Self {
        Self {
            now,
            dialogue: Dialogue::new(now, &settings.commands),
            settings,
            network,
            parser: Parser::default(),
            fault: None,
            is_up: false,
            own_identity: None,
            selected_group: None,
            radio_call: None,
            leg: None,
            second: None,
            clearing: None,
            session: Session { id: 0, local, peer: None },
            legs_begun: 0,
            events: VecDeque::new(),
        }
    }

    pub fn port_opened(&mut self) {
        self.parser = Parser::default();
        self.dialogue.set_up();
    }

    pub fn port_failed(&mut self, reason: String) {
        self.dialogue.unplug();
        self.lose_radio(reason);
    }

    /// Takes what has come from the serial port.
    pub fn handle_octets(&mut self, now: Instant, octets: &[u8]) {
        self.now = now;
        for line in self.parser.push(octets) {
            tracing::debug!("the radio says {line:?}");
            match line {
                Line::Ok | Line::Error(_) | Line::NoCall(_) => {
                    let event = self.dialogue.answer(now, line);
                    self.dialogue_event(event);
                }
                Line::OwnIdentity(identity) => self.own_identity = Some(identity),
                Line::SelectedGroup(group) => self.selected_group = Some(group),
                _ if !self.dialogue.is_ready() => {}
                Line::Call(instance, event) => self.call_event(instance, event),
                // With no call this may be the late result of our own command, and nothing is lost.
                Line::Operating { trunked: true } if self.radio_call.is_none() => {}
                Line::Operating { .. } => {
                    let reason = "it has restarted, or changed its mode".to_owned();
                    let event = self.dialogue.fail(now, reason);
                    self.dialogue_event(Some(event));
                }
            }
        }
    }

    /// Runs the timers, and is due every [`STEP`](crate::media::switch::STEP). `has_speech` tells
    /// whether the gateway has sent any since the last.
    pub fn step(&mut self, now: Instant, has_speech: bool) {
        self.now = now;
        let event = self.dialogue.handle_timeout(now, self.radio_call.is_some());
        self.dialogue_event(event);
        self.floor_timeout(has_speech);
        self.call_timeout();
    }

    /// Which ways speech passes between the radio and the gateway.
    pub fn routes(&self) -> Routes {
        let sends = self.radio_call.as_ref().is_some_and(RadioCall::transmits);
        // The radio mutes itself between talkers, and its sound may come before it reports one.
        let is_joined = self.leg.as_ref().is_some_and(|leg| !leg.is_waiting());
        let hears = is_joined && self.radio_call.as_ref().is_some_and(RadioCall::receives);
        // The switch has one headset, so any identity will do for it.
        let radio = "1".parse().expect("it is an identity");
        let members = vec![
            Member { party: Party::Radio(radio), talks: hears, listens: true },
            Member { party: Party::Gateway(self.session), talks: sends, listens: true },
        ];
        Routes { radios: vec![(radio, None)], calls: vec![members] }
    }

    /// Begins the RTP of another call of the gateway's.
    pub(super) fn renew_session(&mut self, peer: Option<SocketAddr>) {
        self.session = Session { id: self.session.id + 1, peer, ..self.session };
    }

    /// The program is stopping. The radio has hung up once [`Adapter::is_quiet`].
    pub fn stop(&mut self, now: Instant) {
        (self.now, self.leg) = (now, None);
        self.hang_up();
        self.dialogue.stop(now);
    }

    pub fn is_quiet(&self) -> bool {
        self.dialogue.is_idle()
    }

    /// Why the radio cannot be used.
    pub fn problem(&self) -> Option<String> {
        let reason = self.fault.as_ref()?;
        Some(format!("the radio on {} cannot be used: {reason}", self.settings.port))
    }

    pub fn poll_event(&mut self) -> Option<CoreEvent> {
        self.events.pop_front()
    }

    /// What to write to the serial port.
    pub fn poll_command(&mut self, now: Instant) -> Option<String> {
        let command = self.dialogue.poll_command(now)?;
        if let (Command::Dial(_), Some(call)) = (&command, &mut self.radio_call) {
            call.dialled = true;
        }
        tracing::trace!("to the radio: {command}");
        Some(format!("{command}\r"))
    }

    pub(super) fn request(&mut self, call: CallId, request: impl Into<Request>) {
        self.events.push_back(CoreEvent::Request(Primitive::new(call, request)));
    }

    /// About the gateway's call, if there is one.
    pub(super) fn tell(&mut self, request: impl Into<Request>) {
        if let Some(leg) = &self.leg {
            self.request(leg.id.clone(), request);
        }
    }

    fn dialogue_event(&mut self, event: Option<Event>) {
        match event {
            Some(Event::Answered(Command::Cease(instance), line)) => {
                self.cease_answered(instance, line == Line::Ok)
            }
            None | Some(Event::Answered(_, Line::Ok)) => {}
            Some(Event::Ready) => {
                tracing::info!("the radio on {} is ready", self.settings.port);
                (self.is_up, self.fault) = (true, None);
                self.events.push_back(CoreEvent::Up);
            }
            Some(Event::Failed(reason)) => self.lose_radio(reason),
            Some(Event::Answered(command, line)) => self.refused(&command, line),
        }
    }

    fn refused(&mut self, command: &Command, answer: Line) {
        let is_connected = self.radio_call.as_ref().is_some_and(|call| call.connected);
        match command {
            // Its events and its answer disagree, and it may be transmitting.
            Command::Dial(_) if is_connected => self.abort(Cause::UNKNOWN),
            Command::Define { .. } | Command::Dial(_) => {
                tracing::warn!("the radio answers {command} with {answer:?}");
                self.radio_call_ended(match answer {
                    Line::NoCall(cause) => cause,
                    _ if self.second.is_some() => Cause::BUSY,
                    _ => Cause::SERVICE_NOT_AVAILABLE,
                });
            }
            // In a call with no hook signalling it may have answered by itself meanwhile.
            Command::Answer if self.radio_call.is_some() && !is_connected => {
                self.abort(Cause::NOT_REACHABLE)
            }
            Command::Demand(..) => self.demand_failed(),
            _ => {}
        }
    }

    /// The gateway clears its call when it hears that the core is down.
    fn lose_radio(&mut self, reason: String) {
        if self.fault.as_ref() != Some(&reason) {
            let port = &self.settings.port;
            tracing::warn!("the radio on {port} cannot be used, and will be tried again: {reason}");
        }
        self.fault = Some(reason);
        (self.own_identity, self.selected_group) = (None, None);
        (self.radio_call, self.leg, self.second, self.clearing) = (None, None, None, None);
        if std::mem::take(&mut self.is_up) {
            self.events.push_back(CoreEvent::Down);
        }
    }
}

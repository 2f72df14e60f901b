//! The whole core without I/O: the telephones' calls, joined to a server or to the relay.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tetra::isdncc::{CallId, Cause, Indication, Primitive, ReleaseRequest};

use super::calls::Calls;
use super::relay::{Party, Relay};
use super::wire::{Action, Body, Message, Speech, Subscriber, Uuid};
use super::{Output, PeerId, Ports};
use crate::config::brew::Brew;
use crate::ports::core::CoreEvent;

/// TETRAPACK is reported to stop sending a group's calls without this.
const REREGISTER_INTERVAL: Duration = Duration::from_secs(300);

enum Role {
    Client {
        server: Option<Server>,
        /// The ends of calls and overs that were running when the connection was lost. The server
        /// may not have noticed the loss, so they are sent when it is reached again.
        unsent: Vec<(Uuid, Body)>,
    },
    Server(Relay),
}

#[derive(Clone, Copy)]
struct Server {
    peer: PeerId,
    /// When we last registered: by our clock, and since 1970.
    registered: (Instant, Duration),
}

pub struct Endpoint {
    settings: Arc<Brew>,
    calls: Calls,
    role: Role,
    outputs: VecDeque<Output>,
}

impl Endpoint {
    /// `seed` is a random number.
    pub fn new(now: Instant, settings: Arc<Brew>, ports: Box<dyn Ports>, seed: u128) -> Self {
        let role = match settings.url {
            Some(_) => Role::Client { server: None, unsent: Vec::new() },
            None => Role::Server(Relay::new(settings.clone())),
        };
        let calls = Calls::new(now, settings.clone(), ports, seed);
        Self { settings, calls, role, outputs: VecDeque::new() }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Whether no telephone has a call, and no radio has talked lately.
    #[cfg(any(test, fuzzing))]
    pub fn is_idle(&self) -> bool {
        self.calls.is_idle()
    }

    fn is_up(&self) -> bool {
        match &self.role {
            Role::Client { server, .. } => server.is_some(),
            Role::Server(relay) => relay.has_stations(),
        }
    }

    /// The server has let us in, or we a station. `time` is since 1970.
    pub fn connected(&mut self, now: Instant, peer: PeerId, time: Duration) {
        if !self.is_up() {
            self.outputs.push_back(Output::Gateway(CoreEvent::Up));
        }
        let mut ends = Vec::new();
        match &mut self.role {
            Role::Client { server, unsent } => {
                (*server, ends) =
                    (Some(Server { peer, registered: (now, time) }), std::mem::take(unsent));
                self.register(peer, Action::Register, time);
            }
            Role::Server(relay) => relay.connect(peer),
        }
        // A station too must be told, since it drops a call to a group that has no listener.
        let groups: Vec<_> = self.settings.groups.iter().map(|group| group.get()).collect();
        if !groups.is_empty() {
            let issi = self.settings.identity.get();
            let affiliate = Subscriber { action: Action::Affiliate, issi, time, groups };
            self.outputs.push_back(Output::Peer(peer, Message::Subscriber(affiliate)));
        }
        let ends = ends.into_iter().map(|(uuid, end)| Output::Peer(peer, Message::Call(uuid, end)));
        self.outputs.extend(ends);
    }

    fn register(&mut self, peer: PeerId, action: Action, time: Duration) {
        let short_codes = self.settings.phones.keys().map(|identity| identity.ssi());
        for ssi in std::iter::once(self.settings.identity).chain(short_codes) {
            let subscriber = Subscriber { action, issi: ssi.get(), time, groups: Vec::new() };
            self.outputs.push_back(Output::Peer(peer, Message::Subscriber(subscriber)));
        }
    }

    pub fn disconnected(&mut self, now: Instant, peer: PeerId) {
        match &mut self.role {
            Role::Client { server, .. } => *server = None,
            Role::Server(relay) => relay.disconnect(peer),
        }
        if !self.is_up() {
            self.outputs.push_back(Output::Gateway(CoreEvent::Down));
            self.calls.abandon();
        }
        self.settle(now);
    }

    pub fn handle_message(&mut self, now: Instant, peer: PeerId, message: Message) {
        match (&mut self.role, message) {
            (Role::Client { .. }, Message::Subscriber(_)) => {}
            (Role::Client { .. }, Message::Call(uuid, body)) => {
                self.calls.handle_message(now, uuid, body);
            }
            (Role::Server(relay), Message::Subscriber(subscriber)) => {
                relay.handle_subscriber(peer, subscriber);
            }
            (Role::Server(relay), Message::Call(uuid, body)) => {
                relay.handle_message(now, Party::Station(peer), uuid, body);
            }
        }
        self.settle(now);
    }

    pub fn handle_indication(&mut self, now: Instant, primitive: Primitive<Indication>) {
        if self.is_up() {
            self.calls.handle_indication(now, primitive);
            self.settle(now);
        } else if let Indication::Setup(_) = primitive.body {
            let refusal = Primitive::new(primitive.call, ReleaseRequest::new(Cause::NO_ROUTE));
            self.outputs.push_back(Output::Gateway(CoreEvent::Request(refusal)));
        }
    }

    /// A frame of a telephone's speech has been encoded.
    pub fn handle_speech(&mut self, now: Instant, call: &CallId, speech: Speech) {
        self.calls.handle_speech(now, call, speech);
        self.settle(now);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let own = match &self.role {
            Role::Client { server, .. } => server.map(|at| at.registered.0 + REREGISTER_INTERVAL),
            Role::Server(relay) => relay.next_deadline(),
        };
        own.into_iter().chain(self.calls.next_deadline()).min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        match &mut self.role {
            Role::Client { server: Some(Server { peer, registered: (at, time) }), .. }
                if now >= *at + REREGISTER_INTERVAL =>
            {
                (*at, *time) = (now, *time + (now - *at));
                let (peer, time) = (*peer, *time);
                self.register(peer, Action::Reregister, time);
            }
            Role::Client { .. } => {}
            Role::Server(relay) => relay.handle_timeout(now),
        }
        self.calls.handle_timeout(now);
        self.settle(now);
    }

    /// The program stops, and leaves nothing keyed or ringing.
    pub fn stop(&mut self, now: Instant) {
        self.calls.abandon();
        self.settle(now);
        if let Role::Server(relay) = &mut self.role {
            relay.end_all();
            self.settle(now);
        }
    }

    /// Passes on all that the calls and the relay have to say.
    fn settle(&mut self, now: Instant) {
        loop {
            match (self.calls.poll_message(), &mut self.role) {
                (Some((uuid, body)), Role::Client { server: Some(server), .. }) => {
                    self.outputs.push_back(Output::Peer(server.peer, Message::Call(uuid, body)));
                }
                (Some(end), Role::Client { unsent, .. }) => unsent.push(end),
                (Some((uuid, body)), Role::Server(relay)) => {
                    relay.handle_message(now, Party::Gateway, uuid, body);
                }
                (None, Role::Server(relay)) => match relay.poll_output() {
                    Some((Party::Gateway, uuid, body)) => {
                        self.calls.handle_message(now, uuid, body)
                    }
                    Some((Party::Station(peer), uuid, body)) => {
                        self.outputs.push_back(Output::Peer(peer, Message::Call(uuid, body)));
                    }
                    None => break,
                },
                (None, Role::Client { .. }) => break,
            }
        }
        self.outputs.extend(std::iter::from_fn(|| self.calls.poll_output()));
    }
}

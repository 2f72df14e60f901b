mod audio;
mod calls;
mod groups;
mod relay;
mod sockets;
pub mod stations;
mod wire;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tetra::isdncc::CallId;

use super::endpoint::Endpoint;
use super::wire::{
    Action, AirCause, Body, Digits, Grant, Message, Over, Setup, Speech, Subscriber, Uuid,
};
use super::{Order, Output, PeerId, Ports};
use crate::ports::core::CoreEvent;

const GATEWAY: u32 = 16_777_184;
const GROUP: u32 = 91;
const RADIO: u32 = 1105;
const FRAME: Speech = Speech([7; 36]);
const SPEECH: Body = Body::Speech(FRAME);
const IDLE: Body = Body::GroupIdle(AirCause::NONE);

/// Addresses that are never bound.
pub(super) struct VirtualPorts(pub u32);

impl Ports for VirtualPorts {
    fn open(&mut self, _: &CallId) -> Option<SocketAddr> {
        self.0 += 1;
        Some((std::net::Ipv4Addr::from_bits(0x7F80_0000 + self.0), 5000).into())
    }
}

/// The core between a scripted gateway and scripted peers.
struct Rig {
    endpoint: Endpoint,
    now: Instant,
    /// What has been said, and not yet looked at.
    requests: Vec<Value>,
    messages: BTreeMap<u64, Vec<Message>>,
    orders: Vec<(String, Order)>,
    is_up: bool,
}

impl Rig {
    fn new(keys: &str, peers: u64) -> Self {
        let settings = toml::from_str(&format!("groups = [{GROUP}]\n{keys}")).unwrap();
        let now = Instant::now();
        let endpoint = Endpoint::new(now, Arc::new(settings), Box::new(VirtualPorts(0)), 0);
        let (requests, messages, orders) = Default::default();
        let mut rig = Self { endpoint, now, requests, messages, orders, is_up: false };
        (0..peers).for_each(|peer| rig.connect(peer));
        rig.messages.clear();
        rig
    }

    /// The server is peer 0.
    fn client(keys: &str) -> Self {
        Self::new(&format!("url = 'ws://server'\n{keys}"), 1)
    }

    fn collect(&mut self) {
        while let Some(output) = self.endpoint.poll_output() {
            match output {
                Output::Gateway(CoreEvent::Request(request)) => self.requests.push(json!(request)),
                Output::Gateway(event) => self.is_up = matches!(event, CoreEvent::Up),
                Output::Peer(peer, message) => {
                    self.messages.entry(peer.0).or_default().push(message)
                }
                Output::Speech(call, order) => self.orders.push((call.to_string(), order)),
            }
        }
    }

    fn connect(&mut self, peer: u64) {
        self.endpoint.connected(self.now, PeerId(peer), Duration::from_secs(1_000_000));
        self.collect();
    }

    fn disconnect(&mut self, peer: u64) {
        self.endpoint.disconnected(self.now, PeerId(peer));
        self.collect();
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        while let Some(deadline) = self.endpoint.next_deadline().filter(|&at| at <= end) {
            self.now = self.now.max(deadline);
            self.endpoint.handle_timeout(self.now);
        }
        self.now = end;
        self.collect();
    }

    fn gateway(&mut self, call: &str, primitive: &str, mut fields: Value) {
        (fields["call"], fields["primitive"]) = (call.into(), primitive.into());
        self.endpoint.handle_indication(self.now, serde_json::from_value(fields).unwrap());
        self.collect();
    }

    fn dials(&mut self, call: &str, identity: u32, mut fields: Value) {
        (fields["rtp"], fields["called_identity"]) =
            ("127.0.0.1:4000".into(), identity.to_string().into());
        self.gateway(call, "setup_indication", fields);
    }

    fn asks(&mut self, call: &str, priority: &str) {
        self.gateway(call, "tx_indication", json!({"condition": "request", "priority": priority}));
    }

    fn ceases(&mut self, call: &str) {
        self.gateway(call, "tx_indication", json!({"condition": "ceased", "priority": "normal"}));
    }

    fn hangs_up(&mut self, call: &str) {
        self.gateway(call, "release_indication", json!({"cause": 1}));
    }

    fn speaks(&mut self, call: &str) {
        self.endpoint.handle_speech(self.now, &call.parse().unwrap(), FRAME);
        self.collect();
    }

    fn peer(&mut self, peer: u64, uuid: Uuid, body: Body) {
        self.endpoint.handle_message(self.now, PeerId(peer), Message::Call(uuid, body));
        self.collect();
    }

    /// Takes the first request of this name that has these fields.
    #[track_caller]
    fn want(&mut self, primitive: &str, mut fields: Value) -> Value {
        fields["primitive"] = primitive.into();
        let fits = |request: &Value| {
            fields.as_object().unwrap().iter().all(|(key, value)| &request[key] == value)
        };
        let place = self.requests.iter().position(fits);
        self.requests.remove(place.unwrap_or_else(|| panic!("no {fields} in {:?}", self.requests)))
    }

    /// Takes all requests, and gives those on the floor, such as "g1 granted, g2 queued".
    fn floor(&mut self) -> String {
        let news = self.requests.drain(..).filter_map(|request| {
            Some(format!("{} {}", request["call"].as_str()?, request["tx_status"].as_str()?))
        });
        news.collect::<Vec<_>>().join(", ")
    }

    /// Takes what a peer has been sent about calls.
    fn sent(&mut self, peer: u64) -> Vec<(Uuid, Body)> {
        let messages = self.messages.remove(&peer).unwrap_or_default().into_iter();
        let calls = messages.filter_map(|message| match message {
            Message::Call(uuid, body) => Some((uuid, body)),
            Message::Subscriber(_) => None,
        });
        calls.collect()
    }

    fn bodies(&mut self, peer: u64) -> Vec<Body> {
        self.sent(peer).into_iter().map(|(_, body)| body).collect()
    }

    /// Takes these orders, and gives the calls that they were for.
    fn ordered(&mut self, wanted: Order) -> Vec<String> {
        self.orders.extract_if(.., |(_, order)| *order == wanted).map(|(call, _)| call).collect()
    }
}

fn over(talker: u32, priority: u8) -> Body {
    Body::GroupTx(Over { talker, group: GROUP, priority, ..Over::default() })
}

fn setup(source: u32, destination: u32, number: &str, duplex: bool) -> Setup {
    let number = Digits::new(number);
    Setup { source, destination, number, duplex, hook_signalling: true, ..Setup::default() }
}

fn release(cause: u8) -> Body {
    Body::CallRelease(AirCause(cause))
}

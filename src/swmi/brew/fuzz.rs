//! The fuzzer's way into the login, the parser, the relay and the calls.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tetra::isdncc::{CallId, Primitive, ReleaseIndication};

use super::endpoint::Endpoint;
use super::net::Logins;
use super::wire::{Message, Speech};
use super::{Order, Output, PeerId, Ports};
use crate::config::brew::Brew;

const SETTINGS: &str = "groups = [91]\nphones.112 = '112'\nring = [{ group = 91, phones = ['1'] }]";

struct AnyPort;

impl Ports for AnyPort {
    fn open(&mut self, _: &CallId) -> Option<SocketAddr> {
        Some(([127, 0, 0, 1], 4000).into())
    }
}

/// Each line is an indication in JSON, or else a message in hex from one of two peers, after a
/// character that picks the peer and the time that passes. The whole is also an HTTP request.
pub fn run(octets: &[u8]) {
    for role in ["url = 'ws://localhost'", "stations.1 = 'password'"] {
        let settings: Brew = toml::from_str(&format!("{role}\n{SETTINGS}")).unwrap();
        let mut logins = Logins::new(Instant::now(), &settings.stations, "key".to_owned());
        assert!(logins.answer(Instant::now(), [127, 0, 0, 1].into(), octets).admitted.is_none());
        play(settings, octets);
    }
}

fn play(settings: Brew, octets: &[u8]) {
    let (mut now, peers) = (Instant::now(), if settings.url.is_some() { 1 } else { 2 });
    let mut endpoint = Endpoint::new(now, Arc::new(settings), Box::new(AnyPort), 0);
    (0..peers).for_each(|peer| endpoint.connected(now, PeerId(peer), Duration::ZERO));
    let mut calls = BTreeSet::new();
    for line in octets.split(|&octet| octet == b'\n') {
        if let Ok(primitive) = serde_json::from_slice::<Primitive<_>>(line) {
            // The gateway gives each set-up a new name, and none of ours.
            let is_setup = matches!(primitive.body, tetra::isdncc::Indication::Setup(_));
            let is_new =
                primitive.call.as_str().starts_with('g') && !calls.contains(&primitive.call);
            if is_new || !is_setup {
                calls.insert(primitive.call.clone());
                endpoint.handle_speech(now, &primitive.call, Speech([0; 36]));
                endpoint.handle_indication(now, primitive);
            }
        } else if let [first, hex @ ..] = line {
            now += Duration::from_millis(20 << (first / 2 % 12));
            endpoint.handle_timeout(now);
            assert!(endpoint.next_deadline().is_none_or(|deadline| deadline > now));
            let nibble = |digit: u8| char::from(digit).to_digit(16).unwrap_or(0) as u8;
            let pairs = hex.as_chunks().0.iter();
            let octets: Vec<_> =
                pairs.map(|&[high, low]| nibble(high) << 4 | nibble(low)).collect();
            if let Ok(message) = Message::parse(&octets) {
                assert_eq!(Message::parse(&message.encode()).as_ref(), Ok(&message));
                endpoint.handle_message(now, PeerId(u64::from(*first) % peers), message);
            }
        }
        while let Some(output) = endpoint.poll_output() {
            if let Output::Gateway(crate::ports::core::CoreEvent::Request(request)) = output {
                calls.insert(request.call);
            } else if let Output::Speech(call, Order::Play(_)) = output {
                assert!(calls.contains(&call));
            }
        }
    }
    // Once every telephone has gone, nothing is left.
    for call in calls {
        let release = ReleaseIndication::new(tetra::isdncc::Cause::USER_REQUESTED);
        endpoint.handle_indication(now, Primitive::new(call, release));
    }
    endpoint.handle_timeout(now + Duration::from_secs(60));
    assert!(endpoint.is_idle());
}

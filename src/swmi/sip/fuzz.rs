//! For the fuzzer: datagrams from the peer, parted by zero octets, into the agent.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::agent::{Agent, Output, Sockets};
use super::message::Message;
use crate::config::sip::Sip;

struct Unbound;

impl Sockets for Unbound {
    fn sip_address(&self, peer: SocketAddr) -> io::Result<SocketAddr> {
        Ok(peer)
    }
}

/// An odd length stands for a configured password.
pub fn run(octets: &[u8]) {
    let peer = ([127, 0, 0, 1], 5062).into();
    let password = "secret".parse().ok().filter(|_| octets.len() % 2 == 1);
    let mut now = Instant::now();
    let mut agent = Agent::new(now, Sip { peer: Some(peer), password, ..Sip::default() });
    for datagram in octets.split(|&octet| octet == 0) {
        agent.handle_datagram(now, peer, datagram, &Unbound);
        now += Duration::from_millis(400);
        agent.handle_timeout(now, &Unbound);
        while let Some(output) = agent.poll_output() {
            if let Output::Datagram(_, sent) = output {
                assert!(Message::parse(&sent).is_ok(), "what we send can be read");
            }
        }
    }
}

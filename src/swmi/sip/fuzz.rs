//! For the fuzzer: messages from the peer, parted by zero octets, into the core. Its gateway
//! answers every call, and makes one.

use std::time::{Duration, Instant};

use tetra::isdncc::{
    CallStatus, CompleteIndication, Indication, Primitive, Request, SetupConfirm, SetupIndication,
};

use super::interconnect::Interconnect;
use crate::config::Config;
use crate::config::sip::{Peering, Sip};
use crate::ports::core::CoreEvent;
use crate::sip::message::Message;
use crate::sip::{Agent, Frame, Stream, Target};

/// The length chooses the settings. In a message, `@@` stands for the Via, Call-ID and CSeq of
/// our last request, which the fuzzer could not guess.
pub fn run(octets: &[u8]) {
    let (peer, rtp) = (([127, 0, 0, 1], 5062).into(), ([127, 0, 0, 1], 6000).into());
    let has = |bit: u8| octets.len() >> bit & 1 == 1;
    let peering = Peering {
        peer: vec![Into::into(peer)],
        password: "secret".parse().ok().filter(|_| has(0)),
        srtp: Some(has(1) && has(2)),
        register: has(0) && has(3),
        ..Peering::default()
    };
    let (mut now, mut last) = (Instant::now(), String::new());
    let mut agent = Agent::new(now, (&peering).into(), Ok);
    agent.set_peers(now, Ok(vec![Target { address: peer, name: None }]));
    let mut core = Interconnect::new(agent, Sip::default(), Config::default().gateway.network());
    for (index, message) in octets.split(|&octet| octet == 0).enumerate() {
        let message = match str::from_utf8(message) {
            Ok(text) => text.replacen("@@", &last, 1).into_bytes(),
            Err(_) => message.to_vec(),
        };
        core.agent.handle_message(now, peer, &message);
        now += Duration::from_millis(400);
        core.agent.handle_timeout(now);
        core.settle(now);
        let mut primitives = Vec::<Primitive<Indication>>::new();
        if index == 0 {
            let setup = SetupIndication::new(rtp).called_identity("7".parse().ok());
            primitives.push(Primitive::new("g1".parse().unwrap(), setup));
        }
        while let Some(event) = core.poll_event() {
            if let CoreEvent::Request(Primitive { call, body: Request::Setup(setup), .. }) = event {
                let number = setup.called_numbers[0].clone();
                let confirm = SetupConfirm::new(CallStatus::Progressing, number.clone(), rtp);
                primitives.push(Primitive::new(call.clone(), confirm));
                primitives.push(Primitive::new(call, CompleteIndication::new(number)));
            }
        }
        core.handle_indications(now, primitives);
        while let Some((_, sent)) = core.agent.poll_transmit() {
            let sent = Message::parse(&sent).expect("what we send can be read");
            if sent.status().is_none() {
                let line = |name| format!("{name}: {}", sent.text(name));
                last = ["Via", "From", "Call-ID", "CSeq"].map(line).join("\r\n");
            }
        }
    }
    assert_eq!(frames(octets, 7), frames(octets, octets.len() + 1), "however a stream is cut");
}

/// The messages in a stream that arrives in pieces of this size.
fn frames(octets: &[u8], size: usize) -> Vec<Vec<u8>> {
    let (mut stream, mut messages) = (Stream::default(), Vec::new());
    for piece in octets.chunks(size) {
        stream.push(piece);
        loop {
            match stream.pop() {
                Ok(Some(Frame::Message(message))) => messages.push(message),
                Ok(Some(Frame::Ping)) => {}
                Ok(None) => break,
                Err(_) => return messages,
            }
        }
    }
    messages
}

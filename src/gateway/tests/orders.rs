//! Takes the place of the audio path, and notes what the gateway orders.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;

use super::rig::RTP;
use crate::ports::media::{Command, Control, Gate, LegId, StreamCommand, StreamId};

#[derive(Default)]
pub struct Orders {
    pub streams: BTreeSet<StreamId>,
    opened: u64,
    pub legs: BTreeMap<LegId, (usize, u8)>,
    /// The legs that have joined a stream, and those for which one keeps speech.
    pub joined: BTreeSet<LegId>,
    pub awaited: BTreeSet<LegId>,
    pub gates: BTreeMap<LegId, Gate>,
    pub digits: String,
    pub out_of_ports: bool,
}

impl Control for Orders {
    fn open_stream(&mut self, _: usize) -> io::Result<(StreamId, SocketAddr)> {
        if self.out_of_ports {
            return Err(io::ErrorKind::AddrInUse.into());
        }
        self.opened += 1;
        self.streams.insert(StreamId(self.opened));
        Ok((StreamId(self.opened), RTP.parse().unwrap()))
    }

    fn command_stream(&mut self, stream: StreamId, _: StreamCommand) {
        assert!(self.streams.contains(&stream));
    }

    fn close_stream(&mut self, stream: StreamId) {
        assert!(self.streams.remove(&stream));
    }

    fn attach(&mut self, leg: LegId, line: usize, channel: u8) {
        self.legs.insert(leg, (line, channel));
    }

    fn attach_rtp(&mut self, _: LegId, _: usize) -> io::Result<SocketAddr> {
        match self.out_of_ports {
            true => Err(io::ErrorKind::AddrInUse.into()),
            false => Ok(RTP.parse().unwrap()),
        }
    }

    fn detach(&mut self, leg: LegId) {
        self.legs.remove(&leg);
    }

    fn command(&mut self, leg: LegId, command: Command) {
        match command {
            Command::Gate(gate) => _ = self.gates.insert(leg, gate),
            Command::Join(_) => _ = self.joined.insert(leg),
            Command::Await(_) => _ = self.awaited.insert(leg),
            Command::Digit(digit) => self.digits.push(digit.to_char()),
            _ => {}
        }
    }
}

//! Stands between the gateway and the real audio path, and notes the orders that pass.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use super::LINES;
use crate::media::Offline;
use crate::ports::media::{Command, Control, Gate, LegId, StreamCommand, StreamId};

/// Makes the gateway's orders wrong, to show that the referee notices.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sabotage {
    StuckGate,
    WrongStream,
    KeptChannel,
    KeptStream,
}

pub struct Leg {
    pub line: usize,
    pub channel: u8,
    pub gate: Gate,
    pub stream: Option<StreamId>,
}

pub struct Spy {
    pub audio: Offline,
    pub legs: BTreeMap<LegId, Leg>,
    /// Each stream's own address, and its peer's.
    pub streams: BTreeMap<StreamId, (SocketAddr, Option<SocketAddr>)>,
    sabotage: Option<Sabotage>,
}

impl Spy {
    /// With `split`, each line has an audio engine of its own, as on a host with many threads.
    pub fn new(split: bool, sabotage: Option<Sabotage>) -> Self {
        Self {
            audio: if split { Offline::split(LINES) } else { Offline::new(LINES) },
            legs: BTreeMap::new(),
            streams: BTreeMap::new(),
            sabotage,
        }
    }
}

impl Control for Spy {
    fn open_stream(&mut self, core: usize) -> io::Result<(StreamId, SocketAddr)> {
        let (stream, address) = self.audio.open_stream(core)?;
        self.streams.insert(stream, (address, None));
        Ok((stream, address))
    }

    fn command_stream(&mut self, stream: StreamId, command: StreamCommand) {
        if let StreamCommand::Connect(remote) = command {
            self.streams.get_mut(&stream).expect("an open stream").1 = Some(remote.address);
        }
        self.audio.command_stream(stream, command);
    }

    fn close_stream(&mut self, stream: StreamId) {
        self.streams.remove(&stream).expect("an open stream");
        if self.sabotage != Some(Sabotage::KeptStream) {
            self.audio.close_stream(stream);
        }
    }

    fn attach(&mut self, id: LegId, line: usize, channel: u8) {
        let leg =
            self.legs.entry(id).or_insert(Leg { line, channel, gate: Gate::Closed, stream: None });
        (leg.line, leg.channel) = (line, channel);
        self.audio.attach(id, line, channel);
    }

    fn attach_rtp(&mut self, leg: LegId, pool: usize) -> io::Result<SocketAddr> {
        self.audio.attach_rtp(leg, pool)
    }

    fn detach(&mut self, leg: LegId) {
        if self.sabotage != Some(Sabotage::KeptChannel) {
            self.legs.remove(&leg);
            self.audio.detach(leg);
        }
    }

    fn command(&mut self, id: LegId, command: Command) {
        let command = match (command, self.sabotage) {
            (Command::Gate(Gate::Closed), Some(Sabotage::StuckGate)) => return,
            (Command::Join(right), Some(Sabotage::WrongStream)) => {
                Command::Join(self.streams.keys().copied().next().unwrap_or(right))
            }
            _ => command,
        };
        match (self.legs.get_mut(&id), command) {
            (Some(leg), Command::Gate(gate)) => leg.gate = gate,
            (Some(leg), Command::Join(stream)) => leg.stream = Some(stream),
            _ => {}
        }
        self.audio.command(id, command);
    }
}

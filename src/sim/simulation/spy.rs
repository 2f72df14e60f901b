//! Stands between the gateway and the real audio path, and notes the orders that pass.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use super::{FIRST_ISDN, LINES};
use crate::media::Offline;
use crate::ports::media::{Command, Control, Gate, LegId, Remote, StreamCommand, StreamId};

/// Makes the gateway's orders wrong, to show that the checker notices.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    StuckGate,
    WrongStream,
    WrongRemote,
    KeptChannel,
    KeptStream,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// The place of an exchange, and a B channel.
    Channel(usize, u8),
    /// A trunk leg's own address.
    Rtp(SocketAddr),
}

pub struct Leg {
    pub place: Place,
    /// Where a trunk leg sends speech.
    pub remote: Option<SocketAddr>,
    pub gate: Gate,
    pub stream: Option<StreamId>,
}

pub struct Spy {
    pub audio: Offline,
    pub legs: BTreeMap<LegId, Leg>,
    /// Each stream's own address, and its peer's.
    pub streams: BTreeMap<StreamId, (SocketAddr, Option<SocketAddr>)>,
    fault: Option<Fault>,
}

impl Spy {
    /// With `split`, each line has an audio engine of its own, as on a host with many threads.
    pub fn new(split: bool, fault: Option<Fault>) -> Self {
        Self {
            audio: if split { Offline::split(1 + LINES) } else { Offline::new(1 + LINES) },
            legs: BTreeMap::new(),
            streams: BTreeMap::new(),
            fault,
        }
    }

    fn place(&mut self, id: LegId, place: Place) {
        let new = Leg { place, remote: None, gate: Gate::Closed, stream: None };
        self.legs.entry(id).or_insert(new).place = place;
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
        if self.fault != Some(Fault::KeptStream) {
            self.audio.close_stream(stream);
        }
    }

    fn attach(&mut self, id: LegId, line: usize, channel: u8) {
        self.place(id, Place::Channel(line - FIRST_ISDN, channel));
        self.audio.attach(id, line, channel);
    }

    fn attach_rtp(&mut self, leg: LegId, pool: usize) -> io::Result<SocketAddr> {
        self.audio.attach_rtp(leg, pool).inspect(|&address| self.place(leg, Place::Rtp(address)))
    }

    fn detach(&mut self, leg: LegId) {
        if self.fault != Some(Fault::KeptChannel) {
            self.legs.remove(&leg);
            self.audio.detach(leg);
        }
    }

    fn command(&mut self, id: LegId, command: Command) {
        let command = match (command, self.fault) {
            (Command::Gate(Gate::Closed), Some(Fault::StuckGate)) => return,
            (Command::Join(right), Some(Fault::WrongStream)) => {
                Command::Join(self.streams.keys().copied().next().unwrap_or(right))
            }
            (Command::Connect(right), Some(Fault::WrongRemote)) => {
                let other = self.legs.values().find_map(|leg| leg.remote);
                Command::Connect(Remote { address: other.unwrap_or(right.address), ..right })
            }
            _ => command,
        };
        match (self.legs.get_mut(&id), command) {
            (Some(leg), Command::Gate(gate)) => leg.gate = gate,
            (Some(leg), Command::Connect(to)) => leg.remote = to.receives.then_some(to.address),
            (Some(leg), Command::Join(stream)) => leg.stream = Some(stream),
            _ => {}
        }
        self.audio.command(id, command);
    }
}

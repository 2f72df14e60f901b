//! One call's speech between the gateway and a core in this process: A-law RTP, 20 ms at a time.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use crate::media::rtp;
use crate::ports::line::BLOCK;
use crate::ports::media::Remote;

/// The time between two frames.
pub const STEP: Duration = Duration::from_millis(20);
/// The samples of one step, at 8 kHz.
pub const FRAME: usize = 160;
pub type Frame = [i16; FRAME];

/// The most datagrams that one socket gives in one step.
const BURST: usize = 32;

/// An RTP packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub data: Vec<u8>,
}

pub struct Stream {
    /// The gateway's address.
    pub peer: Option<SocketAddr>,
    rtp: rtp::Endpoint<()>,
}

impl Stream {
    pub fn new(peer: Option<SocketAddr>) -> Self {
        // The stream never leaves this host, and a replay must come out the same each time.
        Self { peer, rtp: rtp::Endpoint::new((), 0) }
    }

    /// All but A-law from the peer is dropped.
    pub fn receive(&mut self, from: SocketAddr, datagram: &[u8]) {
        if let Some(peer) = self.peer {
            self.rtp.connect(Remote::pcma(peer));
            self.rtp.receive(from, datagram, true, drop);
        }
    }

    /// One step of what has been received, or `None` for silence.
    pub fn play(&mut self) -> Option<Frame> {
        let mut frame = None;
        for start in (0..FRAME).step_by(BLOCK) {
            if let Some(block) = self.rtp.receiver.pull() {
                frame.get_or_insert([0; FRAME])[start..][..BLOCK].copy_from_slice(&block);
            }
        }
        frame
    }

    /// Passes one step, with or without speech.
    pub fn send(&mut self, from: SocketAddr, frame: Option<Frame>) -> Option<Packet> {
        self.rtp.connect(Remote::pcma(self.peer?));
        let mut packet = None;
        for index in 0..FRAME / BLOCK {
            let block = frame.as_ref().map(|frame| &frame.as_chunks().0[index]);
            self.rtp
                .send(block, |(), to, data| packet = Some(Packet { from, to, data: data.into() }));
        }
        packet
    }
}

/// A socket on loopback that never waits, and its address.
pub fn bind() -> io::Result<(SocketAddr, UdpSocket)> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket.set_nonblocking(true)?;
    Ok((socket.local_addr()?, socket))
}

/// Reads what has come. Speech is played only at a step, so that is soon enough.
pub fn read_arrived(socket: &UdpSocket, mut take: impl FnMut(SocketAddr, &[u8])) {
    let mut datagram = [0; 2048];
    for _ in 0..BURST {
        let Ok((length, from)) = socket.recv_from(&mut datagram) else { break };
        take(from, &datagram[..length]);
    }
}

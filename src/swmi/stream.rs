//! One call's speech between the gateway and a core in this process: A-law RTP, 20 ms at a time.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use dsp::{g711, jitter};
use rtp_types::RtpPacket;

use crate::media::rtp;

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
    /// Nothing is lost on loopback, but the gateway sends by its line's clock and not by ours.
    received: jitter::Buffer,
    sender: rtp::Sender,
    sending: bool,
}

impl Stream {
    pub fn new(peer: Option<SocketAddr>) -> Self {
        // The stream never leaves this host, and a replay must come out the same each time.
        let sender = rtp::Sender::new(rtp::PCMA, 0);
        Self { peer, received: jitter::Buffer::new(), sender, sending: false }
    }

    /// All but A-law from the peer is dropped.
    pub fn receive(&mut self, from: SocketAddr, datagram: &[u8]) {
        if self.peer == Some(from)
            && let Ok(packet) = RtpPacket::parse(datagram)
        {
            rtp::queue(&packet, &mut self.received);
        }
    }

    /// One step of what has been received, or `None` for silence.
    pub fn play(&mut self) -> Option<Frame> {
        let mut frame = None;
        for start in (0..FRAME).step_by(jitter::BLOCK) {
            if let Some(block) = self.received.pull() {
                frame.get_or_insert([0; FRAME])[start..][..jitter::BLOCK].copy_from_slice(&block);
            }
        }
        frame
    }

    /// Passes one step, with or without speech.
    pub fn send(&mut self, from: SocketAddr, frame: Option<Frame>) -> Option<Packet> {
        let was_sending = std::mem::replace(&mut self.sending, frame.is_some());
        let Some((frame, to)) = frame.zip(self.peer) else {
            self.sender.skip(FRAME);
            return None;
        };
        let mut data = vec![0; rtp::HEADER + FRAME];
        self.sender.write_header(!was_sending, FRAME, &mut data);
        g711::encode(&frame, &mut data[rtp::HEADER..]);
        Some(Packet { from, to, data })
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

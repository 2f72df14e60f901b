//! The RTP of all the radios of a core, or of all the callers on a trunk.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};

use anyhow::Result;

use crate::sound::Side;

const HEADER: usize = 12;
const PCMA: u8 = 8;
const PACKET_SAMPLES: usize = 160;
const TICKS_A_PACKET: usize = 4;

pub struct Talkers {
    socket: UdpSocket,
    /// By the call's name, its serial number and where its speech goes.
    streams: BTreeMap<String, (usize, SocketAddr)>,
    calls: usize,
    /// Received from the gateway.
    pub packets: u64,
}

impl Talkers {
    pub fn new() -> Result<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_nonblocking(true)?;
        socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
        Ok(Self { socket, streams: BTreeMap::new(), calls: 0, packets: 0 })
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().expect("it is bound")
    }

    /// Tells the call's serial number.
    pub fn add(&mut self, call: &str, to: SocketAddr) -> usize {
        self.calls += 1;
        self.streams.insert(call.to_owned(), (self.calls, to));
        self.calls
    }

    pub fn remove(&mut self, call: &str) {
        self.streams.remove(call);
    }

    pub fn receive(&mut self, side: &mut Side) {
        let mut packet = [0; HEADER + PACKET_SAMPLES];
        while let Ok((length, from)) = self.socket.recv_from(&mut packet) {
            if packet[1] & 0x7F == PCMA {
                self.packets += 1;
                side.hear(from.port().into(), packet[HEADER..length].iter().copied());
            }
        }
    }

    pub fn send(&mut self, side: &Side, tick: usize) {
        let mut packet = [0; HEADER + PACKET_SAMPLES];
        let number = tick / TICKS_A_PACKET;
        packet[..4].copy_from_slice(&[[0x80, PCMA], (number as u16).to_be_bytes()].concat());
        packet[4..HEADER]
            .copy_from_slice(&(((number * PACKET_SAMPLES) as u64) << 32 | 1).to_be_bytes());
        let due = self
            .streams
            .values()
            .filter(|(serial, _)| serial % TICKS_A_PACKET == tick % TICKS_A_PACKET);
        for &(serial, to) in due {
            let speech =
                side.said(serial + 3, tick * PACKET_SAMPLES / TICKS_A_PACKET, PACKET_SAMPLES);
            packet[HEADER..].iter_mut().zip(speech).for_each(|(place, octet)| *place = octet);
            _ = self.socket.send_to(&packet, to);
        }
    }
}

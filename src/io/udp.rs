//! Reading UDP from one peer on a real-time thread, as lines and speech streams both do.

use std::io::ErrorKind;
use std::net::SocketAddr;

use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};

/// Datagrams read from one socket before the others get their turn.
pub const BATCH: usize = 32;

/// The most stale datagrams that are read from one socket in one go: more than its buffer holds.
pub const MAX_STALE: usize = 4096;

/// An IPv6 socket shows an IPv4 sender under a mapped address, and adds a scope.
pub fn is_same_address(a: SocketAddr, b: SocketAddr) -> bool {
    a.port() == b.port() && a.ip().to_canonical() == b.ip().to_canonical()
}

/// Reads the next datagram. `turn` counts the reads of this wake-up: after a batch the socket
/// asks to be woken again, so that a flood on it cannot hold up the rest.
pub fn next_datagram(
    socket: &mut UdpSocket,
    (registry, token): (&Registry, Token),
    turn: &mut usize,
    buffer: &mut [u8],
) -> Option<(usize, SocketAddr)> {
    while *turn < BATCH {
        *turn += 1;
        match socket.recv_from(buffer) {
            Ok(received) => return Some(received),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return None,
            Err(_) => {}
        }
    }
    // This can fail only for a socket that was never registered.
    _ = registry.reregister(socket, token, Interest::READABLE);
    None
}

/// Throws away what waits in a socket.
pub fn discard_waiting(socket: &UdpSocket) {
    _ = (0..MAX_STALE).try_for_each(|_| socket.recv(&mut [0]).map(drop));
}

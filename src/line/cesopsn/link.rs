//! The UDP sockets of a pseudowire.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};
use socket2::{Domain, SockRef, Socket, Type};

/// Room in the kernel for half a second of an E1, should this host stall.
const RECEIVE_BUFFER: usize = 256 << 10;

/// Expedited forwarding (RFC 3246), in the place that it has in the IPv4 header.
const TOS_EXPEDITED: u32 = 46 << 2;

pub struct UdpLink {
    pub socket: UdpSocket,
    /// Where the peer's packets come from.
    pub source: SocketAddr,
    /// The socket that sends, if it is another.
    sender: Option<UdpSocket>,
    destination: SocketAddr,
}

impl UdpLink {
    /// With a `source_port`, both ends send from that port and not from the one on which they listen.
    pub fn open(
        (bind, peer): (SocketAddr, SocketAddr),
        source_port: Option<u16>,
        (registry, token): (&Registry, Token),
    ) -> Result<Self> {
        let at_source_port = |mut address: SocketAddr| {
            address.set_port(source_port.unwrap_or(address.port()));
            address
        };
        let (ours, source) = (at_source_port(bind), at_source_port(peer));
        let listening = || format!("cannot listen on {bind}");
        let (mut socket, sender) = match source_port {
            None => (UdpSocket::bind(bind).with_context(listening)?, None),
            Some(_) => {
                let socket = bind_shared(bind).with_context(listening)?;
                // The kernel gives a datagram to the socket that is connected to its source.
                socket.connect(source).with_context(|| format!("cannot reach {source}"))?;
                let sender = bind_shared(ours);
                (socket, Some(sender.with_context(|| format!("cannot send from {ours}"))?))
            }
        };
        // The line works without either.
        _ = SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER);
        _ = SockRef::from(sender.as_ref().unwrap_or(&socket)).set_tos_v4(TOS_EXPEDITED);
        registry.register(&mut socket, token, Interest::READABLE)?;
        Ok(Self { socket, source, sender, destination: peer })
    }

    pub fn send(&self, datagram: &[u8]) -> bool {
        self.sender.as_ref().unwrap_or(&self.socket).send_to(datagram, self.destination).is_ok()
    }
}

/// Binds to a port that other lines may have too.
fn bind_shared(address: SocketAddr) -> std::io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(UdpSocket::from_std(socket.into()))
}

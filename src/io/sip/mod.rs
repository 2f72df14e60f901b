//! The sockets of one SIP [`Agent`]: UDP, or connections by TCP or TLS, and the look-up of its
//! peer's names.

mod connections;
mod resolver;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::{Context as _, Result};
use tokio::io::ReadBuf;
use tokio::net::{TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use self::connections::Connections;
use self::resolver::Resolver;
use super::capture::{Flow, Transport};
use crate::config::sip::{Peering, Protocol};
use crate::sip::message::MAX_READ_OCTETS;
use crate::sip::{Agent, Target};

pub use self::connections::{MAX_ACCEPTED, check_tls};
#[cfg(fuzzing)]
pub use self::resolver::fuzz;

/// What the connections may have read ahead of the agent. Beyond it they wait.
const MAX_INPUTS: usize = 256;
/// Datagrams in which a site's calls all begin or end at once must fit. The system may give less.
const RECEIVE_BUFFER_OCTETS: usize = 4 << 20;

/// Something for [`Sockets::deliver`].
pub struct Input(Happening);

enum Happening {
    Message(SocketAddr, Vec<u8>),
    LookedUp(Result<Vec<Target>, String>),
    Accepted(TcpStream, SocketAddr),
    /// `failure` is why the connection with this serial number could not be made.
    Closed {
        address: SocketAddr,
        serial: u64,
        failure: Option<String>,
    },
}

/// Sees each message that is sent or received.
pub type Observer = Box<dyn FnMut(Flow, &[u8]) + Send>;

/// Where an [`Observer`] is put while a trace runs.
#[derive(Clone, Default)]
pub struct Monitor(Arc<Mutex<Option<Observer>>>);

impl Monitor {
    pub fn set(&self, observer: Option<Observer>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = observer;
    }

    fn show(&self, flow: impl FnOnce() -> Flow, message: &[u8]) {
        if let Some(observer) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            observer(flow(), message);
        }
    }
}

enum Medium {
    /// Two handles of one socket. The second sends without waiting for the runtime.
    Udp {
        socket: UdpSocket,
        sender: std::net::UdpSocket,
        buffer: Vec<u8>,
    },
    Connections(Connections),
}

/// Wait for [`Self::next`], [`Self::deliver`] what it gives, and [`Self::flush`] after everything
/// that the agent is told.
pub struct Sockets {
    listen: SocketAddr,
    medium: Medium,
    inputs: mpsc::Receiver<Happening>,
    monitor: Monitor,
    /// They end when this is dropped.
    _tasks: JoinSet<()>,
}

impl Sockets {
    /// This needs a tokio runtime.
    pub fn open(listen: SocketAddr, peering: &Peering, monitor: Monitor) -> Result<Self> {
        getrandom::u64().ok().context("SIP needs random numbers, and the system gives none")?;
        let ((happenings, inputs), mut tasks) = (mpsc::channel(MAX_INPUTS), JoinSet::new());
        let cannot_listen = || format!("cannot listen for SIP on {listen}");
        let (medium, listen) = if peering.protocol == Protocol::Udp {
            let sender = std::net::UdpSocket::bind(listen).with_context(cannot_listen)?;
            sender.set_nonblocking(true)?;
            _ = socket2::SockRef::from(&sender).set_recv_buffer_size(RECEIVE_BUFFER_OCTETS);
            let (socket, listen) =
                (UdpSocket::from_std(sender.try_clone()?)?, sender.local_addr()?);
            (Medium::Udp { socket, sender, buffer: vec![0; MAX_READ_OCTETS] }, listen)
        } else {
            let listener = std::net::TcpListener::bind(listen).with_context(cannot_listen)?;
            let listen = listener.local_addr()?;
            let connections = Connections::new(listener, peering, happenings.clone(), &mut tasks)?;
            (Medium::Connections(connections), listen)
        };
        if !peering.peer.is_empty() {
            let resolver = Resolver::new(peering.protocol, listen.is_ipv4());
            tasks.spawn(resolver.follow(peering.peer.clone(), happenings));
        }
        tracing::info!(%listen, "listening for SIP over {}", peering.protocol.name());
        Ok(Self { listen, medium, inputs, monitor, _tasks: tasks })
    }

    /// For [`Agent::new`].
    pub fn locator(&self) -> impl Fn(SocketAddr) -> io::Result<SocketAddr> + Send + use<> {
        let listen = self.listen;
        move |peer| local_address(listen, peer)
    }

    /// Cancelling this loses nothing.
    pub async fn next(&mut self) -> Input {
        std::future::poll_fn(|context| self.poll_next(context)).await
    }

    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Input> {
        if let Poll::Ready(Some(happening)) = self.inputs.poll_recv(context) {
            return Poll::Ready(Input(happening));
        }
        let Medium::Udp { socket, buffer, .. } = &mut self.medium else { return Poll::Pending };
        loop {
            let mut read = ReadBuf::new(buffer);
            if let Ok(source) = std::task::ready!(socket.poll_recv_from(context, &mut read)) {
                return Poll::Ready(Input(Happening::Message(source, read.filled().to_vec())));
            }
        }
    }

    pub fn deliver(&mut self, now: Instant, Input(happening): Input, agent: &mut Agent) {
        match (happening, &mut self.medium) {
            (Happening::Message(from, octets), _) => {
                self.monitor.show(|| self.flow(from, false), &octets);
                agent.handle_message(now, from, &octets);
            }
            (Happening::LookedUp(targets), _) => agent.set_peers(now, targets),
            (Happening::Accepted(stream, from), Medium::Connections(connections)) => {
                connections.accept(stream, from, agent);
            }
            (Happening::Closed { address, serial, failure }, Medium::Connections(connections)) => {
                match failure {
                    _ if !connections.forget(address, serial) => {}
                    Some(why) => agent.handle_unreachable(now, address, &why),
                    None => agent.handle_closed(now, address),
                }
            }
            (_, Medium::Udp { .. }) => {}
        }
    }

    /// Sends all that the agent has to send. This never waits.
    pub fn flush(&mut self, agent: &mut Agent) {
        while let Some((to, octets)) = agent.poll_transmit() {
            self.monitor.show(|| self.flow(to, true), &octets);
            match &mut self.medium {
                Medium::Connections(connections) => connections.send(to, octets, agent),
                Medium::Udp { sender, .. } => {
                    if let Err(error) = sender.send_to(&octets, to) {
                        tracing::debug!(%to, %error, "a SIP message could not be sent");
                    }
                }
            }
        }
    }

    fn flow(&self, peer: SocketAddr, is_sent: bool) -> Flow {
        let is_udp = matches!(self.medium, Medium::Udp { .. });
        let local = local_address(self.listen, peer).unwrap_or(self.listen);
        let (from, to) = if is_sent { (local, peer) } else { (peer, local) };
        Flow { transport: if is_udp { Transport::Udp } else { Transport::Tcp }, from, to }
    }
}

/// Where `peer` reaches a socket that is bound to `listen`. It is never 0.0.0.0.
fn local_address(listen: SocketAddr, peer: SocketAddr) -> io::Result<SocketAddr> {
    if !listen.ip().is_unspecified() {
        return Ok(listen);
    }
    let probe = std::net::UdpSocket::bind((listen.ip(), 0))?;
    probe.connect(peer)?; // looks up the route, and sends nothing
    Ok(SocketAddr::new(probe.local_addr()?.ip(), listen.port()))
}

#[cfg(test)]
mod tests;

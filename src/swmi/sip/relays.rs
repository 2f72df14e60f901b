//! The sockets and the task of each call's [`Relay`].

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Instant;

use tetra::isdncc::CallId;
use tokio::net::UdpSocket;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use super::agent::{Addresses, Sockets};
use super::speech::{Command, Event, MAX_SAMPLES, Output, Relay};
use crate::io::clock::sleep_until;

/// Commands that may wait for one relay, which takes each at once.
const COMMANDS: usize = 256;
/// Tries at getting an even port from the system.
const TRIES: usize = 32;

pub struct Relays {
    listen: SocketAddr,
    ports: Option<(u16, u16)>,
    /// The range is used in turn, so that a port rests before its next call.
    last_port: u16,
    /// Apart from signalling, so that neither delays the other.
    thread: Handle,
    running: HashMap<CallId, mpsc::Sender<Command>>,
    events: mpsc::Sender<(CallId, Event)>,
}

impl Relays {
    pub fn new(
        listen: SocketAddr,
        ports: Option<(u16, u16)>,
        thread: Handle,
        events: mpsc::Sender<(CallId, Event)>,
    ) -> Self {
        Self { listen, ports, last_port: 0, thread, running: HashMap::new(), events }
    }

    pub fn command(&self, call: &CallId, command: Command) {
        if self.running.get(call).is_some_and(|relay| relay.try_send(command).is_err()) {
            tracing::debug!(%call, "the speech relay is behind, and has missed a command");
        }
    }

    pub fn close(&mut self, call: &CallId) {
        self.running.remove(call);
    }

    /// An even port, since a peer may round an odd one down (RFC 3550 §11).
    fn bind_even(&mut self, ip: IpAddr) -> io::Result<UdpSocket> {
        let Some((first, last)) = self.ports else {
            for _ in 0..TRIES {
                let socket = bind(ip, 0)?;
                if socket.local_addr()?.port() % 2 == 0 {
                    return Ok(socket);
                }
            }
            return Err(io::Error::other("the system gives no even port: set `rtp_ports`"));
        };
        let even = || (first..=last).filter(|port| port % 2 == 0);
        let used = self.last_port;
        for port in even().filter(|&port| port > used).chain(even().filter(|&port| port <= used)) {
            match bind(ip, port) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                result => {
                    self.last_port = port;
                    return result;
                }
            }
        }
        Err(io::Error::other("all of `rtp_ports` are in use"))
    }
}

impl Sockets for Relays {
    /// It is never 0.0.0.0.
    fn sip_address(&self, peer: SocketAddr) -> io::Result<SocketAddr> {
        if !self.listen.ip().is_unspecified() {
            return Ok(self.listen);
        }
        let probe = std::net::UdpSocket::bind((self.listen.ip(), 0))?;
        probe.connect(peer)?; // looks up the route, and sends nothing
        Ok(SocketAddr::new(probe.local_addr()?.ip(), self.listen.port()))
    }

    fn open(&mut self, call: &CallId, peer: SocketAddr) -> io::Result<Addresses> {
        let (sip, thread) = (self.sip_address(peer)?, self.thread.clone());
        // A socket belongs to the runtime in which it is made.
        let _entered = thread.enter();
        let (outer, inner) = (self.bind_even(sip.ip())?, bind(Ipv4Addr::LOCALHOST.into(), 0)?);
        let addresses = Addresses { sip, outer: outer.local_addr()?, inner: inner.local_addr()? };
        let (sender, commands) = mpsc::channel(COMMANDS);
        thread.spawn(run(call.clone(), outer, inner, commands, self.events.clone()));
        self.running.insert(call.clone(), sender);
        Ok(addresses)
    }
}

fn bind(ip: IpAddr, port: u16) -> io::Result<UdpSocket> {
    let socket = std::net::UdpSocket::bind((ip, port))?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket)
}

async fn run(
    call: CallId,
    outer: UdpSocket,
    inner: UdpSocket,
    mut commands: mpsc::Receiver<Command>,
    events: mpsc::Sender<(CallId, Event)>,
) {
    let mut relay = Relay::new(Instant::now());
    // With room to spare, so that a packet which is too long is seen to be.
    let (mut from_peer, mut from_gateway) = ([0; 2 * MAX_SAMPLES], [0; 2 * MAX_SAMPLES]);
    loop {
        tokio::select! {
            // A route comes before the speech that it allows, and a flood from outside comes last.
            biased;
            command = commands.recv() => match command {
                Some(command) => relay.handle_command(Instant::now(), command),
                None => return,
            },
            () = sleep_until(relay.deadline()) => relay.handle_timeout(Instant::now()),
            received = inner.recv_from(&mut from_gateway) => {
                if let Ok((length, source)) = received {
                    relay.handle_gateway(Instant::now(), source, &from_gateway[..length]);
                }
            }
            received = outer.recv_from(&mut from_peer) => {
                if let Ok((length, source)) = received {
                    relay.handle_peer(Instant::now(), source, &from_peer[..length]);
                }
            }
        }
        // A packet that cannot be sent is lost, as it might be further on.
        while let Some(output) = relay.poll_output() {
            match output {
                Output::ToPeer(to, packet) => drop(outer.send_to(&packet, to).await),
                Output::ToGateway(to, packet) => drop(inner.send_to(&packet, to).await),
                Output::Event(event) => drop(events.send((call.clone(), event)).await),
            }
        }
    }
}

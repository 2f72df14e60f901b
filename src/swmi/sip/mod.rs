//! A TETRA core that is reached by SIP over UDP (RFC 3261). The gateway takes the place of the PBX
//! that such a core expects.
//!
//! Only this file has a socket or reads the clock. `agent` is the signalling, which runs in virtual
//! time as well. Speech goes straight between the peer and the audio path, which `agent` tells
//! what was agreed.

mod agent;
mod call;
mod cause;
mod digest;
mod diversion;
#[cfg(fuzzing)]
pub mod fuzz;
mod gate;
mod header;
mod keepalive;
mod message;
mod method;
mod party;
mod rate_limiter;
mod sdp;
#[cfg(test)]
mod tests;
mod transaction;

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::net::UdpSocket;
use tokio::task::JoinHandle;

use self::agent::{Agent, Output, Sockets};
use super::Link;
use crate::config::sip::Sip;
use crate::io::clock::sleep_until;

/// How long the last BYEs may take when the program stops: time to send each twice.
const BYE_WAIT: Duration = Duration::from_millis(700);

/// Binds the SIP socket and starts the core's task.
pub async fn start(config: &Sip, link: Link) -> Result<JoinHandle<()>> {
    let socket = UdpSocket::bind(config.listen)
        .await
        .with_context(|| format!("cannot listen for SIP on {}", config.listen))?;
    getrandom::u64().ok().context("SIP needs random numbers, and the system gives none")?;
    let listen = socket.local_addr()?;
    tracing::info!(%listen, "listening for SIP");

    let agent = Agent::new(Instant::now(), config.clone());
    Ok(tokio::spawn(Driver { agent, listen: Listen(listen), socket, link }.run()))
}

/// The address that the SIP socket is bound to.
struct Listen(SocketAddr);

impl Sockets for Listen {
    /// It is never 0.0.0.0.
    fn sip_address(&self, peer: SocketAddr) -> io::Result<SocketAddr> {
        if !self.0.ip().is_unspecified() {
            return Ok(self.0);
        }
        let probe = std::net::UdpSocket::bind((self.0.ip(), 0))?;
        probe.connect(peer)?; // looks up the route, and sends nothing
        Ok(SocketAddr::new(probe.local_addr()?.ip(), self.0.port()))
    }
}

struct Driver {
    agent: Agent,
    listen: Listen,
    socket: UdpSocket,
    link: Link,
}

impl Driver {
    async fn run(mut self) {
        let mut buffer = vec![0; message::MAX_OCTETS + 1];
        let mut leave_at = None;
        loop {
            self.flush().await;
            if leave_at.is_some() && !self.agent.has_calls() {
                return;
            }
            let (agent, sockets) = (&mut self.agent, &self.listen);
            tokio::select! {
                primitive = self.link.from_gateway.recv(), if leave_at.is_none() => {
                    if let Some(primitive) = primitive {
                        let waiting = std::iter::from_fn(|| self.link.from_gateway.try_recv().ok());
                        let primitives = std::iter::once(primitive).chain(waiting).collect();
                        agent.handle_indications(Instant::now(), primitives, sockets);
                    } else {
                        agent.stop(Instant::now());
                        leave_at = Some(Instant::now() + BYE_WAIT);
                    }
                }
                received = self.socket.recv_from(&mut buffer) => {
                    if let Ok((length, source)) = received {
                        agent.handle_datagram(Instant::now(), source, &buffer[..length], sockets);
                    }
                }
                Some((call, event)) = self.link.stream_events.recv() => {
                    agent.handle_speech(Instant::now(), &call, event);
                }
                () = sleep_until(agent.deadline()) => agent.handle_timeout(Instant::now(), sockets),
                () = sleep_until(leave_at) => return,
            }
        }
    }

    async fn flush(&mut self) {
        self.link.problem.send_replace(self.agent.problem());
        while let Some(output) = self.agent.poll_output() {
            match output {
                Output::Datagram(to, octets) => {
                    if let Err(error) = self.socket.send_to(&octets, to).await {
                        tracing::debug!(%to, %error, "a SIP message could not be sent");
                    }
                }
                // This fails only when the gateway has stopped, which `run` learns by itself.
                Output::Gateway(event) => drop(self.link.to_gateway.send(event).await),
            }
        }
    }
}

fn random() -> u64 {
    getrandom::u64().expect("`start` has seen the system give random numbers")
}

/// Text that nobody can guess, for a tag, a branch or a Call-ID.
fn token() -> String {
    format!("{:016x}", random())
}

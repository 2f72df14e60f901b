//! A TETRA core that is reached by SIP over UDP (RFC 3261). The gateway takes the place of the PBX
//! that such a core expects.
//!
//! Only this file and `relays` have sockets or read the clock. `agent` is the signalling and
//! `speech` the RTP, and both run in virtual time as well.

mod agent;
mod call;
mod cause;
mod digest;
#[cfg(fuzzing)]
pub mod fuzz;
mod gate;
mod header;
mod keepalive;
mod message;
mod party;
mod rate_limiter;
mod relays;
mod sdp;
mod speech;
#[cfg(test)]
mod tests;
mod transaction;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tetra::isdncc::CallId;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use self::agent::{Agent, Output};
use self::relays::Relays;
use super::Link;
use crate::config::sip::Sip;
use crate::io::clock::sleep_until;
use crate::io::listener;

/// Digits and floor changes that may wait for the agent.
const SPEECH_EVENTS: usize = 1024;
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

    let (sender, speech_events) = mpsc::channel(SPEECH_EVENTS);
    let driver = Driver {
        agent: Agent::new(Instant::now(), config.clone()),
        relays: Relays::new(listen, config.rtp_ports, listener::background("sip speech")?, sender),
        socket,
        link,
        speech_events,
    };
    Ok(tokio::spawn(driver.run()))
}

struct Driver {
    agent: Agent,
    relays: Relays,
    socket: UdpSocket,
    link: Link,
    speech_events: mpsc::Receiver<(CallId, speech::Event)>,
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
            let (agent, relays) = (&mut self.agent, &mut self.relays);
            tokio::select! {
                primitive = self.link.from_gateway.recv(), if leave_at.is_none() => {
                    if let Some(primitive) = primitive {
                        agent.handle_indication(Instant::now(), primitive, relays);
                    } else {
                        agent.stop(Instant::now());
                        leave_at = Some(Instant::now() + BYE_WAIT);
                    }
                }
                received = self.socket.recv_from(&mut buffer) => {
                    if let Ok((length, source)) = received {
                        agent.handle_datagram(Instant::now(), source, &buffer[..length], relays);
                    }
                }
                Some((call, event)) = self.speech_events.recv() => {
                    agent.handle_speech(Instant::now(), &call, event);
                }
                () = sleep_until(agent.deadline()) => agent.handle_timeout(Instant::now(), relays),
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
                Output::Speech(call, command) => self.relays.command(&call, command),
                Output::Close(call) => self.relays.close(&call),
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

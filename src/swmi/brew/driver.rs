//! Runs the core in real time, on a thread of its own, so that no peer can delay the gateway's
//! signalling.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::{Context, Result};
use codec::Codec;
use tetra::isdncc::CallId;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::endpoint::Endpoint;
use super::net::{self, Connection, Event};
use super::transcoder::Transcoder;
use super::wire::Speech;
use super::{Output, PeerId};
use crate::config::Config;
use crate::config::brew::Brew;
use crate::config::tones::Guidance;
use crate::io::clock::sleep_until;
use crate::io::listener;
use crate::swmi::Link;

/// Messages from all peers that may wait. Beyond that they are read more slowly, in turn.
const EVENTS: usize = 64;
/// Encoded frames that may wait.
const FRAMES: usize = 4096;
/// How long the last messages may take when the program stops.
const CLOSE_WAIT: Duration = Duration::from_secs(1);

/// Loads the codec and the certificates, and opens no socket.
pub fn check(settings: &Brew) -> Result<()> {
    load_codec(settings)?;
    settings.guard().as_ref().map(listener::Tls::load).transpose()?;
    net::Client::new(settings).map(drop)
}

pub fn load_codec(settings: &Brew) -> Result<Codec> {
    Codec::load(&settings.codec).context(
        "the TETRA speech codec is not part of this program: install libtetra-codec.so, or give \
         its path in the Brew core's `codec` (see docs/brew.md)",
    )
}

pub fn start(config: &Config, settings: &Brew, link: Link) -> Result<JoinHandle<()>> {
    let mut seed = [0; 16];
    getrandom::fill(&mut seed)
        .ok()
        .context("Brew needs random numbers, and the system gives none")?;
    let (encoded, frames) = mpsc::channel(FRAMES);
    let waiting_tone = config.tone(Guidance::CallWaiting);
    let transcoder = Transcoder::start(load_codec(settings)?, waiting_tone, encoded)?;

    let thread = listener::background("brew")?;
    let _on_thread = thread.enter();
    let (sender, events) = mpsc::channel(EVENTS);
    let login = match net::Client::new(settings)? {
        Some(client) => tokio::spawn(client.run(sender)),
        None => tokio::spawn(net::Server::bind(settings)?.run(sender)),
    };
    let (ports, seed) = (Box::new(transcoder.clone()), u128::from_le_bytes(seed));
    let endpoint = Endpoint::new(Instant::now(), Arc::new(settings.clone()), ports, seed);
    let stations = settings.stations.keys().cloned().collect();
    let peers = BTreeMap::new();
    let driver = Driver { endpoint, transcoder, link, events, frames, peers, stations };
    Ok(tokio::spawn(driver.run(login)))
}

struct Driver {
    endpoint: Endpoint,
    transcoder: Transcoder,
    link: Link,
    events: mpsc::Receiver<Event>,
    frames: mpsc::Receiver<(CallId, Speech)>,
    peers: BTreeMap<PeerId, Connection>,
    /// The user names of those that should be connected.
    stations: Vec<String>,
}

impl Driver {
    async fn run(mut self, login: JoinHandle<()>) {
        self.report_absent_stations();
        loop {
            tokio::select! {
                primitive = self.link.from_gateway.recv() => match primitive {
                    Some(primitive) => self.endpoint.handle_indication(Instant::now(), primitive),
                    None => break,
                },
                Some(event) = self.events.recv() => self.handle_event(event),
                Some((call, speech)) = self.frames.recv() => {
                    self.endpoint.handle_speech(Instant::now(), &call, speech);
                }
                () = sleep_until(self.endpoint.next_deadline()) => {
                    self.endpoint.handle_timeout(Instant::now());
                }
            }
            self.flush().await;
        }
        login.abort();
        self.endpoint.stop(Instant::now());
        self.flush().await;
        self.events.close();
        let closing: Vec<_> = self.peers.into_values().map(Connection::close).collect();
        _ = tokio::time::timeout(CLOSE_WAIT, futures_util::future::join_all(closing)).await;
    }

    fn handle_event(&mut self, event: Event) {
        let now = Instant::now();
        match event {
            Event::Connected(peer, connection) => {
                // A station that has restarted logs in while its old connection still hangs.
                let old = self.peers.iter().find(|(_, old)| old.name == connection.name);
                let old = old.map(|(&old, _)| old);
                tracing::info!("Brew: {} is connected", connection.name);
                self.peers.insert(peer, connection);
                self.endpoint.connected(now, peer, UNIX_EPOCH.elapsed().unwrap_or_default());
                old.inspect(|&old| self.drop_peer(old, "it has logged in again"));
                self.report_absent_stations();
            }
            Event::Message(peer, message) if self.peers.contains_key(&peer) => {
                self.endpoint.handle_message(now, peer, message);
            }
            Event::Message(..) => {}
            Event::Lost(peer, reason) => self.drop_peer(peer, &reason),
            Event::LoginFailed(problem) => {
                if self.link.problem.send_replace(Some(problem.clone())).as_ref() != Some(&problem)
                {
                    tracing::warn!("{problem}");
                }
            }
        }
    }

    fn drop_peer(&mut self, peer: PeerId, reason: &str) {
        if let Some(connection) = self.peers.remove(&peer) {
            tracing::warn!("Brew: {} is disconnected: {reason}", connection.name);
            connection.abort();
            self.endpoint.disconnected(Instant::now(), peer);
            self.report_absent_stations();
        }
    }

    fn report_absent_stations(&self) {
        let is_absent = |name: &&str| !self.peers.values().any(|peer| peer.name == *name);
        let absent: Vec<_> = self.stations.iter().map(String::as_str).filter(is_absent).collect();
        let problem = format!("these base stations are not connected: {}", absent.join(", "));
        self.link.problem.send_replace((!absent.is_empty()).then_some(problem));
    }

    async fn flush(&mut self) {
        while let Some(output) = self.endpoint.poll_output() {
            match output {
                // This fails only when the gateway has stopped, which `run` learns by itself.
                Output::Gateway(event) => drop(self.link.to_gateway.send(event).await),
                Output::Peer(peer, message) => {
                    if self.peers.get(&peer).is_some_and(|peer| !peer.send(&message)) {
                        self.drop_peer(peer, "it does not read what it is sent");
                    }
                }
                Output::Speech(call, order) => self.transcoder.order(call, order),
            }
        }
    }
}

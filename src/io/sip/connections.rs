//! SIP over TCP and TLS (RFC 3261 §18). A connection is used both ways, whoever made it. Each is
//! a task on a thread apart from signalling, so that handshakes delay no call.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use super::Happening;
use crate::config::sip::{Peering, Protocol};
use crate::io::listener::{self, Stream, Tls};
use crate::sip::{Agent, Frame, Sender, Target};

/// For a connection and its handshake.
const SETUP_LIMIT: Duration = Duration::from_secs(5);
/// Keep-alives flow far more often on a connection that is of use.
const IDLE_LIMIT: Duration = Duration::from_secs(300);
/// Of those that strangers have made, and again of those that the peer has made.
pub const MAX_ACCEPTED: usize = 32;
/// Messages that wait to be written. A far end that lets more pile up loses its connection.
const MAX_WAITING: usize = 8192;

struct Connection {
    serial: u64,
    is_accepted: bool,
    messages: mpsc::Sender<Vec<u8>>,
    task: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub struct Connections {
    ip: IpAddr,
    acceptor: Option<Arc<Tls>>,
    connector: Option<TlsConnector>,
    domain: Option<String>,
    open: BTreeMap<SocketAddr, Connection>,
    serial: u64,
    happenings: mpsc::Sender<Happening>,
    thread: Handle,
    pub setup_limit: Duration,
    pub idle_limit: Duration,
}

/// Reads the files that TLS needs, to find any fault in them.
pub fn check_tls(listen: SocketAddr, peering: &Peering) -> Result<()> {
    Tls::load(&peering.guard(listen)).and(connector(peering)).map(drop)
}

fn connector(peering: &Peering) -> Result<Option<TlsConnector>> {
    let is_needed = peering.protocol == Protocol::Tls && !peering.peer.is_empty();
    is_needed.then(|| listener::connector(peering.authorities())).transpose()
}

impl Connections {
    pub fn new(
        listener: std::net::TcpListener,
        peering: &Peering,
        happenings: mpsc::Sender<Happening>,
        tasks: &mut JoinSet<()>,
    ) -> Result<Self> {
        let listen = listener.local_addr()?;
        let acceptor = Tls::load(&peering.guard(listen))?.map(Arc::new);
        // Without a certificate, the peer must use the connection that we make.
        if peering.protocol == Protocol::Tcp || acceptor.is_some() {
            listener.set_nonblocking(true)?;
            let (listener, happenings) = (TcpListener::from_std(listener)?, happenings.clone());
            tasks.spawn(async move {
                loop {
                    let (stream, from) = listener::accept(&listener).await;
                    _ = happenings.send(Happening::Accepted(stream, from)).await;
                }
            });
        }
        Ok(Self {
            ip: listen.ip(),
            acceptor,
            connector: connector(peering)?,
            domain: peering.domain.clone(),
            open: BTreeMap::new(),
            serial: 0,
            happenings,
            thread: listener::background("sip")?,
            setup_limit: SETUP_LIMIT,
            idle_limit: IDLE_LIMIT,
        })
    }

    pub fn accept(&mut self, stream: TcpStream, from: SocketAddr, agent: &Agent) {
        let Some(stream) = stream.into_std().ok().filter(|_| agent.listens_to(from)) else {
            return;
        };
        self.make_room(agent.sender(from), agent);
        let acceptor = self.acceptor.clone();
        self.start(from, true, async move {
            stream.set_nodelay(true)?;
            listener::secure(TcpStream::from_std(stream)?, acceptor.as_deref()).await
        });
    }

    /// Closes the oldest connection of the host that has the most, so that one host's flood does
    /// not keep another from proving its password.
    fn make_room(&mut self, kind: Sender, agent: &Agent) {
        let is_rival = |&(&at, it): &(_, &Connection)| it.is_accepted && agent.sender(at) == kind;
        let mut rivals: Vec<_> =
            self.open.iter().filter(is_rival).map(|(&at, it)| (at, it.serial)).collect();
        while rivals.len() >= MAX_ACCEPTED {
            let count = |ip| rivals.iter().filter(|(at, _)| at.ip() == ip).count();
            let rank = |&(at, serial): &(SocketAddr, u64)| (count(at.ip()), u64::MAX - serial);
            let Some((address, _)) = rivals.iter().copied().max_by_key(rank) else { return };
            rivals.retain(|&(at, _)| at != address);
            self.open.remove(&address);
        }
    }

    /// Connections are made only to where the peer listens. That is also where a response goes
    /// whose own connection has closed (§18.2.2).
    pub fn send(&mut self, mut to: SocketAddr, octets: Vec<u8>, agent: &Agent) {
        if !self.open.contains_key(&to) {
            let Some(target) = agent.target(to) else { return };
            to = target.address;
            if !self.open.contains_key(&to) {
                self.connect(target);
            }
        }
        if let Err(mpsc::error::TrySendError::Full(_)) = self.open[&to].messages.try_send(octets) {
            tracing::warn!("the SIP connection with {to} is closed, since it does not read");
            self.open.remove(&to);
        }
    }

    fn connect(&mut self, Target { address, name }: Target) {
        // RFC 5922 §4: the certificate is for the configured name, and not for what SRV leads to.
        let name = name.or(self.domain.clone()).unwrap_or(address.ip().to_string());
        let (ip, connector) = (self.ip, self.connector.clone());
        self.start(address, false, async move {
            let socket = if ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.bind((ip, 0).into())?;
            let stream = socket.connect(address).await?;
            stream.set_nodelay(true)?;
            let Some(connector) = connector else { return Ok(Box::new(stream) as Stream) };
            let stream = connector.connect(ServerName::try_from(name)?, stream).await;
            Ok(Box::new(stream.context("TLS has failed")?))
        });
    }

    fn start(
        &mut self,
        address: SocketAddr,
        is_accepted: bool,
        opening: impl Future<Output = Result<Stream>> + Send + 'static,
    ) {
        self.serial += 1;
        let (serial, happenings) = (self.serial, self.happenings.clone());
        let (messages, waiting) = mpsc::channel(MAX_WAITING);
        let (pongs, setup_limit, idle_limit) =
            (messages.clone(), self.setup_limit, self.idle_limit);
        let task = self.thread.spawn(async move {
            let opened = timeout(setup_limit, opening).await.context("it does not answer");
            let (error, is_unreachable) = match opened.flatten() {
                Ok(stream) => {
                    let (reader, writer) = tokio::io::split(stream);
                    let ended = tokio::select! {
                        ended = read(reader, address, &happenings, pongs, idle_limit) => ended,
                        ended = write(writer, waiting) => ended,
                    };
                    (ended.err(), false)
                }
                Err(error) => (Some(error), !is_accepted),
            };
            let why = error.map(|error| format!("{error:#}"));
            tracing::debug!(%address, why, "a SIP connection has ended");
            let failure = why.filter(|_| is_unreachable);
            _ = happenings.send(Happening::Closed { address, serial, failure }).await;
        });
        self.open.insert(
            address,
            Connection { serial, is_accepted, messages, task: task.abort_handle() },
        );
    }

    /// False if another connection has taken the place of this one.
    pub fn forget(&mut self, address: SocketAddr, serial: u64) -> bool {
        self.open.get(&address).is_some_and(|it| it.serial == serial)
            && self.open.remove(&address).is_some()
    }
}

async fn read(
    mut reader: impl AsyncRead + Unpin,
    from: SocketAddr,
    happenings: &mpsc::Sender<Happening>,
    pongs: mpsc::Sender<Vec<u8>>,
    idle_limit: Duration,
) -> Result<()> {
    let (mut stream, mut buffer) = (crate::sip::Stream::default(), [0; 4096]);
    loop {
        let length =
            timeout(idle_limit, reader.read(&mut buffer)).await.context("it is idle")??;
        if length == 0 {
            return Ok(());
        }
        stream.push(&buffer[..length]);
        while let Some(frame) = stream.pop()? {
            match frame {
                Frame::Ping => _ = pongs.try_send(b"\r\n".to_vec()),
                Frame::Message(octets) => {
                    _ = happenings.send(Happening::Message(from, octets)).await;
                }
            }
        }
    }
}

async fn write(
    mut writer: impl AsyncWriteExt + Unpin,
    mut waiting: mpsc::Receiver<Vec<u8>>,
) -> Result<()> {
    while let Some(octets) = waiting.recv().await {
        writer.write_all(&octets).await?;
        writer.flush().await?;
    }
    Ok(())
}

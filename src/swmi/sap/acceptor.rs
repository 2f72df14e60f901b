//! Accepts clients, and passes on those that complete TLS and show the token.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::codec::{self, Fault, Hello, Message};
use super::lines::Lines;
use crate::config::guard::Guard;
use crate::config::values::Secret;
use crate::io::listener::{self, ClientTasks, Stream, Tls};

/// For TLS, and as long again for the token.
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);

/// How long a second client may take to speak, and the first to be found gone.
const GRACE: Duration = Duration::from_millis(250);

/// A core that has vanished, or takes nothing, is given up after about this long.
const DEAD_PEER_TIME: Duration = Duration::from_secs(10);

/// A connection, and the lines that have come on it and have not been acted on.
pub struct Client {
    pub peer: SocketAddr,
    pub stream: Stream,
    pub inbox: VecDeque<Result<Vec<u8>, Fault>>,
    lines: Lines,
    has_had_grace: bool,
}

impl Client {
    fn new(peer: SocketAddr, stream: Stream) -> Self {
        Self { peer, stream, inbox: VecDeque::new(), lines: Lines::default(), has_had_grace: false }
    }

    /// Takes what a read has brought.
    pub fn take(&mut self, octets: &[u8]) -> Result<()> {
        ensure!(!octets.is_empty(), "it has closed the connection");
        self.inbox.extend(self.lines.push(octets));
        Ok(())
    }

    /// One that speaks the protocol goes before one that never has, such as a forgotten `nc`.
    pub fn displaces(&self, other_has_sent_message: bool) -> bool {
        match self.first_message() {
            Some(Message::Hello(Hello { replace: true, .. })) => true,
            first => first.is_some() && !other_has_sent_message,
        }
    }

    fn first_message(&self) -> Option<Message> {
        codec::parse(self.inbox.front()?.as_ref().ok()?).ok()
    }

    async fn await_line(&mut self) -> Result<()> {
        let mut chunk = [0; 1024];
        while self.inbox.is_empty() {
            let count = self.stream.read(&mut chunk).await?;
            self.take(&chunk[..count])?;
        }
        Ok(())
    }

    async fn authenticate(&mut self, token: &Secret) -> Result<()> {
        timeout(HANDSHAKE_TIME, self.await_line())
            .await
            .ok()
            .context("no `hello` came in time")??;
        let Some(Message::Hello(Hello { token: Some(shown), .. })) = self.first_message() else {
            bail!("the first line must be `hello`, with the token");
        };
        ensure!(token.matches(shown.expose()), "the token is wrong");
        Ok(())
    }

    async fn refuse(mut self, reason: &str) -> Option<Self> {
        tracing::warn!(peer = %self.peer, "a client of the ISDNCC socket is refused: {reason}");
        let line = codec::encode(&Fault::new(reason).to_json());
        let tell = async {
            self.stream.write_all(&line).await?;
            self.stream.shutdown().await
        };
        _ = timeout(GRACE, tell).await;
        None
    }
}

struct Handshake {
    tls: Option<Tls>,
    token: Option<Secret>,
}

impl Handshake {
    async fn run(self: Arc<Self>, stream: TcpStream, peer: SocketAddr) -> Option<Client> {
        let secured = async {
            set_options(&stream)?;
            timeout(HANDSHAKE_TIME, listener::secure(stream, self.tls.as_ref())).await?
        };
        let stream = secured.await.inspect_err(|error| {
            tracing::warn!(%peer, "a client of the ISDNCC socket is dropped: {error:#}");
        });
        let mut client = Client::new(peer, stream.ok()?);
        let Some(token) = &self.token else { return Some(client) };
        match client.authenticate(token).await {
            Ok(()) => Some(client),
            Err(reason) => client.refuse(&reason.to_string()).await,
        }
    }
}

pub struct Acceptor {
    pub(super) listener: TcpListener,
    handshake: Arc<Handshake>,
    /// Handshakes run there, apart from signalling.
    thread: Handle,
    waiting: JoinSet<Option<Client>>,
    client_tasks: ClientTasks,
}

impl Acceptor {
    pub async fn open(guard: &Guard<'_>) -> Result<Self> {
        let handshake = Arc::new(Handshake { tls: Tls::load(guard)?, token: guard.token.cloned() });
        let listener = TcpListener::bind(guard.listen)
            .await
            .with_context(|| format!("cannot listen for a core on {}", guard.listen))?;
        let thread = listener::background("acceptor")?;
        Ok(Self {
            listener,
            handshake,
            thread,
            waiting: JoinSet::new(),
            client_tasks: ClientTasks::default(),
        })
    }

    /// The next client that may be the core. Cancelling this loses none.
    pub async fn next(&mut self) -> Client {
        loop {
            tokio::select! {
                biased;
                Some(done) = self.waiting.join_next() => {
                    if let Ok(Some(client)) = done {
                        return client;
                    }
                }
                (stream, peer) = listener::accept(&self.listener) => {
                    self.spawn(peer, self.handshake.clone().run(stream, peer));
                }
            }
        }
    }

    /// Refuses a client because a core is connected. It is first offered once more, after `GRACE`.
    pub fn refuse_second(&mut self, mut client: Client) {
        self.spawn(client.peer, async move {
            if std::mem::replace(&mut client.has_had_grace, true) {
                return client.refuse("another core is connected").await;
            }
            let moment = tokio::time::sleep(GRACE);
            if let Ok(Err(_)) = timeout(GRACE, client.await_line()).await {
                return None;
            }
            moment.await;
            Some(client)
        });
    }

    fn spawn(
        &mut self,
        peer: SocketAddr,
        task: impl Future<Output = Option<Client>> + Send + 'static,
    ) {
        self.client_tasks.admit(peer.ip(), self.waiting.spawn_on(task, &self.thread));
    }
}

fn set_options(stream: &TcpStream) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = socket2::SockRef::from(stream);
    // Keep-alive probes stop while data is in flight.
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(DEAD_PEER_TIME))?;
    let probes = socket2::TcpKeepalive::new()
        .with_time(DEAD_PEER_TIME / 2)
        .with_interval(DEAD_PEER_TIME / 10);
    socket.set_tcp_keepalive(&probes.with_retries(5))
}

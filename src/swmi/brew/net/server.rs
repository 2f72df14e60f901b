//! Listens for base stations.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::login::Logins;
use super::{Event, LOGIN_TIME, serve, socket_config, token};
use crate::config::brew::Brew;
use crate::io::listener::{self, ClientTasks, Stream, Tls};

const MAX_HEAD_OCTETS: u64 = 8192;

pub struct Server {
    listener: TcpListener,
    tls: Option<Tls>,
    logins: Mutex<Logins>,
}

impl Server {
    pub fn bind(settings: &Brew) -> Result<Self> {
        let guard = settings.guard().expect("a core that is no client is the server");
        let listener = std::net::TcpListener::bind(guard.listen)
            .with_context(|| format!("cannot listen for Brew on {}", guard.listen))?;
        listener.set_nonblocking(true)?;
        tracing::info!(listen = %listener.local_addr()?, "listening for Brew base stations");
        let logins = Mutex::new(Logins::new(Instant::now(), &settings.stations, token()));
        Ok(Self { listener: TcpListener::from_std(listener)?, tls: Tls::load(&guard)?, logins })
    }

    #[cfg(test)]
    pub fn port(&self) -> u16 {
        self.listener.local_addr().unwrap().port()
    }

    pub async fn run(self, events: mpsc::Sender<Event>) {
        let (server, mut client_tasks) = (Arc::new(self), ClientTasks::default());
        loop {
            let (stream, from) = listener::accept(&server.listener).await;
            let (server, events) = (server.clone(), events.clone());
            let task = tokio::spawn(async move {
                match timeout(LOGIN_TIME, server.answer(stream, from)).await {
                    Ok(Ok(Some((name, socket)))) => drop(serve(name, socket, events).await),
                    Ok(Err(error)) => tracing::warn!(%from, "Brew: a client is dropped: {error:#}"),
                    Ok(Ok(None)) | Err(_) => {}
                }
            });
            client_tasks.admit(from.ip(), task.abort_handle());
        }
    }

    /// Answers one request. If that lets a station in, gives its name and its WebSocket.
    async fn answer(
        &self,
        stream: TcpStream,
        from: SocketAddr,
    ) -> Result<Option<(String, WebSocketStream<Stream>)>> {
        stream.set_nodelay(true)?;
        let mut stream = BufReader::new(listener::secure(stream, self.tls.as_ref()).await?);
        let (mut head, mut limited) = (Vec::new(), (&mut stream).take(MAX_HEAD_OCTETS));
        while !(head.ends_with(b"\n\r\n") || head.ends_with(b"\n\n")) {
            let count = limited.read_until(b'\n', &mut head).await?;
            ensure!(count > 0, "it has sent no HTTP request of up to {MAX_HEAD_OCTETS} octets");
        }
        let reply = {
            let mut logins = self.logins.lock().unwrap_or_else(PoisonError::into_inner);
            logins.answer(Instant::now(), from.ip(), &head)
        };
        stream.write_all(reply.text.as_bytes()).await?;
        stream.flush().await?;
        let Some(name) = reply.admitted else {
            _ = stream.shutdown().await;
            return Ok(None);
        };
        let (stream, config) = (Box::new(stream) as Stream, Some(socket_config()));
        Ok(Some((name, WebSocketStream::from_raw_socket(stream, Role::Server, config).await)))
    }
}

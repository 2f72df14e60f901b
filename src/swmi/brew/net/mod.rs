//! Brew's connections. A client proves its password in an HTTP request, is told a path, and opens a
//! WebSocket there. From then on both ends are alike.

mod client;
mod login;
mod server;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures_util::{Sink, SinkExt, Stream, StreamExt};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{Instant, interval_at, sleep_until, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message as Frame};

pub use self::client::Client;
#[cfg(fuzzing)]
pub use self::login::Logins;
pub use self::server::Server;
use super::PeerId;
use super::wire::{Body, Message};
use crate::io::listener;
use crate::sip;

const SUBPROTOCOL: &str = "brew";
/// For each step of the login.
const LOGIN_TIME: Duration = Duration::from_secs(10);
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// A peer that sends nothing for this long, not even a pong, is gone.
const SILENCE_LIMIT: Duration = Duration::from_secs(30);
/// A peer that takes nothing for this long is gone.
const WRITE_LIMIT: Duration = Duration::from_secs(10);
const MAX_MESSAGE_OCTETS: usize = 64 * 1024;
/// Messages that may wait for a peer. Speech is dropped when half as many do.
const OUTBOX: usize = 8192;
/// A peer is read at 5,000 messages a second at most, which is 300 calls. A long message counts
/// once for each `OCTETS_A_MESSAGE`.
const READ_INTERVAL: Duration = Duration::from_micros(200);
const OCTETS_A_MESSAGE: usize = 256;
const READ_BURST: Duration = Duration::from_millis(200);

pub enum Event {
    Connected(PeerId, Connection),
    Message(PeerId, Message),
    /// With the reason.
    Lost(PeerId, String),
    /// Why the server cannot be reached, in words for an operator.
    LoginFailed(String),
}

/// The way to a peer that has logged in.
pub struct Connection {
    /// A station's user name, or the server's URL.
    pub name: String,
    outbox: mpsc::Sender<Vec<u8>>,
    task: JoinHandle<()>,
}

impl Connection {
    /// Never waits. False if the peer has fallen too far behind to go on.
    pub fn send(&self, message: &Message) -> bool {
        let may_drop = matches!(message, Message::Call(_, Body::Speech(_)));
        (may_drop && self.outbox.capacity() < OUTBOX / 2)
            || !matches!(
                self.outbox.try_send(message.encode()),
                Err(mpsc::error::TrySendError::Full(_))
            )
    }

    /// Sends what is waiting, and then closes.
    pub async fn close(self) {
        drop(self.outbox);
        _ = self.task.await;
    }

    pub fn abort(self) {
        self.task.abort();
    }
}

fn socket_config() -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(4096)
        .max_frame_size(Some(MAX_MESSAGE_OCTETS))
        .max_message_size(Some(MAX_MESSAGE_OCTETS))
        .max_write_buffer_size(16 * MAX_MESSAGE_OCTETS)
        // Brew's specification allows them.
        .accept_unmasked_frames(true)
}

/// Carries a peer's messages in a task of its own. The result resolves when that has ended.
async fn serve(
    name: String,
    socket: WebSocketStream<listener::Stream>,
    events: mpsc::Sender<Event>,
) -> oneshot::Receiver<()> {
    static SERIAL: AtomicU64 = AtomicU64::new(0);
    let peer = PeerId(SERIAL.fetch_add(1, Ordering::Relaxed));
    let ((outbox, waiting), (alive, ended)) = (mpsc::channel(OUTBOX), oneshot::channel());
    // The connection is announced before its first message: no other task runs in between.
    let Ok(place) = events.clone().reserve_owned().await else { return ended };
    let task = tokio::spawn(async move {
        let (_alive, (sink, stream)) = (alive, socket.split());
        let outcome = tokio::select! {
            outcome = read(peer, stream, &events) => outcome,
            outcome = write(sink, waiting) => outcome,
        };
        if let Err(reason) = outcome {
            _ = events.send(Event::Lost(peer, reason.to_string())).await;
        }
    });
    place.send(Event::Connected(peer, Connection { name, outbox, task }));
    ended
}

async fn read(
    peer: PeerId,
    mut stream: impl Stream<Item = Result<Frame, Error>> + Unpin,
    events: &mpsc::Sender<Event>,
) -> Result<()> {
    let mut due = Instant::now();
    loop {
        let next = timeout(SILENCE_LIMIT, stream.next()).await.context("it answers no ping")?;
        let Some(frame) = next.transpose()? else { bail!("it has closed the connection") };
        due = due.max(Instant::now()) + READ_INTERVAL * (1 + frame.len() / OCTETS_A_MESSAGE) as u32;
        if let Frame::Binary(octets) = frame {
            match Message::parse(&octets) {
                // This fails only when the core is closing, and `write` then ends the task.
                Ok(message) => _ = events.send(Event::Message(peer, message)).await,
                Err(error) => tracing::debug!("a Brew message is ignored: {error}"),
            }
        }
        if due > Instant::now() + READ_BURST {
            sleep_until(due - READ_BURST / 2).await;
        }
    }
}

async fn write(
    mut sink: impl Sink<Frame, Error = Error> + Unpin,
    mut waiting: mpsc::Receiver<Vec<u8>>,
) -> Result<()> {
    let mut pings = interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
    loop {
        let frame = tokio::select! {
            octets = waiting.recv() => match octets {
                Some(octets) => Frame::binary(octets),
                None => return Ok(sink.close().await?),
            },
            _ = pings.tick() => Frame::Ping(Default::default()),
        };
        timeout(WRITE_LIMIT, sink.send(frame)).await.context("it has stopped reading")??;
    }
}

/// Text with 128 bits that nobody can guess.
fn token() -> String {
    sip::token() + &sip::token()
}

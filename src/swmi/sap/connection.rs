//! The core's connection: lines in, lines out, and neither waits for the other.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context as Task, Poll, ready};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Instant, sleep_until};

use super::acceptor::Client;
use super::codec::{self, Message};
use crate::ports::core::CoreEvent;
use crate::swmi::Link;

/// A core that leaves this much unread is stuck.
const MAX_UNSENT_OCTETS: usize = 4 << 20;

/// What a line takes from the core's allowance: at most 20,000 lines or 2 MB a second.
const PER_LINE: Duration = Duration::from_micros(50);
const PER_OCTET: Duration = Duration::from_nanos(500);

/// How much of its allowance a core can save up.
const BURST: Duration = Duration::from_millis(250);

/// For the last primitives to go out when the gateway stops.
const CLOSE_WAIT: Duration = Duration::from_secs(1);

pub struct Connection {
    client: Client,
    unsent: VecDeque<u8>,
    /// Nothing is read or acted on before this.
    resume_at: Instant,
    has_sent_message: bool,
}

impl Connection {
    pub fn new(client: Client) -> Self {
        Self {
            client,
            unsent: VecDeque::new(),
            resume_at: Instant::now() - BURST,
            has_sent_message: false,
        }
    }

    pub fn has_sent_message(&self) -> bool {
        self.has_sent_message
    }

    /// Does one thing, and tells whether the gateway still runs. Cancelling this loses nothing.
    pub async fn step(&mut self, link: &mut Link) -> Result<bool> {
        // One line from the core can cause a primitive for each of 120 telephones. Taken in turn
        // with its lines, they would overflow their queue.
        while let Ok(indication) = link.from_gateway.try_recv() {
            self.queue(&indication);
        }
        ensure!(self.unsent.len() <= MAX_UNSENT_OCTETS, "it does not read what the gateway sends");
        let is_paused = self.resume_at > Instant::now();
        let has_line = !self.client.inbox.is_empty();
        tokio::select! {
            () = sleep_until(self.resume_at), if is_paused => {}
            room = link.to_gateway.reserve(), if has_line && !is_paused => {
                let Ok(room) = room else { return Ok(false) };
                if let Some(event) = self.act()? {
                    room.send(event);
                }
            }
            read = std::future::poll_fn(|task| self.poll_io(task, !has_line && !is_paused)) => read?,
            indication = link.from_gateway.recv() => match indication {
                Some(indication) => self.queue(&indication),
                None => return Ok(false),
            },
        }
        Ok(true)
    }

    pub async fn close(mut self) {
        let stream = &mut self.client.stream;
        let closing = async {
            stream.write_all(self.unsent.make_contiguous()).await?;
            stream.shutdown().await
        };
        _ = tokio::time::timeout(CLOSE_WAIT, closing).await;
    }

    /// Writes what it can, and is ready when it has read something.
    fn poll_io(&mut self, task: &mut Task, may_read: bool) -> Poll<Result<()>> {
        if let Poll::Ready(Err(error)) = self.poll_write(task) {
            return Poll::Ready(Err(error).context("cannot write to it"));
        }
        if !may_read {
            return Poll::Pending;
        }
        let mut chunk = [0; 4096];
        let mut chunk = ReadBuf::new(&mut chunk);
        ready!(Pin::new(&mut self.client.stream).poll_read(task, &mut chunk))
            .context("cannot read from it")?;
        self.charge(PER_OCTET * chunk.filled().len() as u32);
        Poll::Ready(self.client.take(chunk.filled()))
    }

    fn poll_write(&mut self, task: &mut Task) -> Poll<io::Result<()>> {
        let mut stream = Pin::new(&mut self.client.stream);
        while !self.unsent.is_empty() {
            match ready!(stream.as_mut().poll_write(task, self.unsent.as_slices().0))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => drop(self.unsent.drain(..count)),
            }
        }
        // TLS may hold some back.
        stream.poll_flush(task)
    }

    /// Answers the next line, unless it is for the gateway.
    fn act(&mut self) -> Result<Option<CoreEvent>> {
        let Some(line) = self.client.inbox.pop_front() else { return Ok(None) };
        if line.as_deref().is_ok_and(codec::is_http) {
            bail!("it speaks HTTP, and this is not the status page");
        }
        let began = Instant::now();
        let message = line.and_then(|line| codec::parse(&line));
        self.has_sent_message |= message.is_ok();
        self.charge(PER_LINE);
        match message {
            Ok(Message::Primitive(request)) => return Ok(Some(CoreEvent::Request(request))),
            Ok(Message::Hello(_)) => self.queue(&codec::welcome()),
            Err(fault) => {
                // Finding the faulty field is slow, and must not take the thread from the calls.
                self.charge(began.elapsed() * 4);
                tracing::warn!("a line from the core is refused: {:.200}", fault.message);
                self.queue(&fault.to_json());
            }
        }
        Ok(None)
    }

    fn charge(&mut self, cost: Duration) {
        self.resume_at = self.resume_at.max(Instant::now() - BURST) + cost;
    }

    fn queue(&mut self, message: &impl Serialize) {
        self.unsent.extend(codec::encode(message));
    }
}

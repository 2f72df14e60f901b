//! One mobile radio as the core: calls by its PEI (EN 300 392-5), and speech through a sound card.
//!
//! `at` reads and writes the lines, `dialogue` pairs commands with answers, and the [`Adapter`]
//! turns them into primitives, with `call` and `floor`. Only this file does I/O.

mod adapter;
mod at;
mod call;
mod dialogue;
mod floor;
#[cfg(fuzzing)]
pub mod fuzz;
#[cfg(test)]
mod tests;

use std::io;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tetra::{Identity, Network};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinHandle;
use tokio::time::{interval, timeout};
use tokio_serial::{ClearBuffer, FlowControl, SerialPort, SerialStream};

use super::Link;
use crate::config::pei::Pei;
use crate::io::audio::{Card, ProblemWatch, Ways};
use crate::media::switch::{Frame, Headsets, STEP};
use crate::media::{LiveSwitch, Socket};
use crate::ports::core::CoreEvent;
use adapter::Adapter;

/// The time between two attempts to open the port.
const REOPEN: Duration = Duration::from_secs(1);
/// A port that takes no command in this time is stuck.
const WRITE: Duration = Duration::from_millis(500);

/// Starts the core, which is up whenever the radio answers.
pub fn start(settings: &Pei, network: Network, link: Link) -> Result<JoinHandle<()>> {
    let (local, socket) =
        LiveSwitch::bind().context("cannot open a UDP port for the radio's speech")?;
    let card = Card::open_when_present(&settings.device, Ways::Duplex);
    let task = Task {
        adapter: Adapter::new(Instant::now(), settings.clone(), network, local),
        card_problem: card.watch_problem(),
        switch: LiveSwitch::start(RadioAudio(card))
            .context("cannot start the radio's audio thread")?,
        link,
        socket,
        port: None,
        reopen_at: Instant::now(),
    };
    Ok(tokio::spawn(task.run()))
}

/// The sound card to which the radio's audio is wired.
struct RadioAudio(Card);

impl Headsets for RadioAudio {
    fn microphone(&mut self, _: Identity, frame: &mut Frame) {
        self.0.read(frame);
    }

    fn speaker(&mut self, _: Identity, frame: &Frame) {
        self.0.write(frame);
    }
}

struct Task {
    adapter: Adapter,
    card_problem: ProblemWatch,
    switch: LiveSwitch,
    link: Link,
    socket: Socket,
    port: Option<SerialStream>,
    reopen_at: Instant,
}

impl Task {
    async fn run(mut self) {
        let (mut steps, mut octets, mut stopping) = (interval(STEP), [0; 512], false);
        while !(stopping && self.adapter.is_quiet()) {
            tokio::select! {
                primitive = self.link.from_gateway.recv(), if !stopping => match primitive {
                    Some(primitive) => self.adapter.handle_indication(Instant::now(), primitive),
                    None => {
                        stopping = true;
                        self.adapter.stop(Instant::now());
                    }
                },
                read = read(&mut self.port, &mut octets) => match read {
                    Ok(count @ 1..) => self.adapter.handle_octets(Instant::now(), &octets[..count]),
                    Ok(_) => self.close_port("its port has closed".to_owned()),
                    Err(error) => self.close_port(format!("its port has failed: {error}")),
                },
                _ = steps.tick() => self.step(),
            }
            if !self.switch.is_running() && !std::mem::replace(&mut stopping, true) {
                self.adapter.stop(Instant::now());
            }
            // If the switch has no room now, the next step tries again.
            self.switch.update(|| self.adapter.routes(), |_| Some(self.socket.clone()));
            self.write().await;
            while let Some(event) = self.adapter.poll_event() {
                if matches!(event, CoreEvent::Down) {
                    self.discard_unsent();
                }
                self.link.send(event);
            }
        }
        self.discard_unsent();
    }

    fn step(&mut self) {
        let now = Instant::now();
        if self.port.is_none() && now >= self.reopen_at {
            self.open_port();
        }
        self.link.problem.send_replace(self.adapter.problem().or_else(&self.card_problem));
        self.adapter.step(now, self.switch.has_had_speech());
    }

    async fn write(&mut self) {
        let Some(port) = &mut self.port else { return };
        let Some(command) = self.adapter.poll_command(Instant::now()) else { return };
        let written = timeout(WRITE, port.write_all(command.as_bytes())).await;
        if let Err(error) = written.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            self.close_port(format!("its port has failed: {error}"));
        }
    }

    fn open_port(&mut self) {
        let settings = &self.adapter.settings;
        let flow = if settings.rts_cts { FlowControl::Hardware } else { FlowControl::None };
        let builder = tokio_serial::new(&settings.port, settings.baud).flow_control(flow);
        match SerialStream::open(&builder) {
            Ok(port) => {
                self.port = Some(port);
                self.adapter.port_opened();
            }
            Err(error) => self.close_port(format!("its port cannot be opened: {error}")),
        }
    }

    /// Drops what CTS holds back. Closing the port would block on it, and a radio that came back
    /// would act on the commands of a call that has ended.
    fn discard_unsent(&self) {
        if let Some(port) = self.port.as_ref().filter(|_| self.adapter.settings.rts_cts) {
            // A port that has failed has nothing left to send.
            _ = port.clear(ClearBuffer::Output);
        }
    }

    fn close_port(&mut self, reason: String) {
        self.discard_unsent();
        (self.port, self.reopen_at) = (None, Instant::now() + REOPEN);
        self.adapter.port_failed(reason);
    }
}

async fn read(port: &mut Option<SerialStream>, octets: &mut [u8]) -> io::Result<usize> {
    match port {
        Some(port) => port.read(octets).await,
        None => std::future::pending().await,
    }
}

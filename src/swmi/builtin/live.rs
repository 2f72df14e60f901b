//! Runs the core in real time, with RTP on loopback and its radios on their sound cards.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::{Context, Result};
use tetra::Identity;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::interval;

use super::{Action, Core, Frame, Headsets, Observation, Output, Ports, RadioView, Refusal, STEP};
use crate::config::Config;
use crate::io::audio::{Card, Ways};
use crate::io::clock::sleep_until;
use crate::ports::core::CoreEvent;
use crate::swmi::Link;
use crate::swmi::stream::{self, bind};

/// How many commands, and how many observations for a slow reader, can wait.
const QUEUE: usize = 256;

/// One radio's microphone and speaker. Both are called every [`STEP`], and must not block.
pub trait Headset: Send {
    /// `frame` comes silent.
    fn microphone(&mut self, frame: &mut Frame);
    fn speaker(&mut self, frame: &Frame);
    /// Why it does not work now.
    fn problem(&self) -> Option<String> {
        None
    }
}

impl Headset for Card {
    fn microphone(&mut self, frame: &mut Frame) {
        self.read(frame);
    }

    fn speaker(&mut self, frame: &Frame) {
        self.write(frame);
    }

    fn problem(&self) -> Option<String> {
        Card::problem(self)
    }
}

/// A headset as its user sees it. The peaks fall off like a meter's needle.
#[derive(Clone, Debug, Default)]
pub struct HeadsetView {
    pub microphone_peak: u16,
    pub speaker_peak: u16,
    pub problem: Option<String>,
}

type Command = Box<dyn FnOnce(&mut Task) + Send>;

/// Reaches the running core. Once that has stopped, everything is [`Refusal::Stopped`].
#[derive(Clone)]
pub struct Handle {
    commands: mpsc::Sender<Command>,
    observations: broadcast::WeakSender<Observation>,
}

impl Handle {
    pub async fn act(&self, radio: Identity, action: Action) -> Result<(), Refusal> {
        self.run(move |task| task.core.act(Instant::now(), radio, action)).await?
    }

    pub async fn view(&self, radio: Identity) -> Result<RadioView, Refusal> {
        self.run(move |task| task.core.view(radio)).await?.ok_or(Refusal::NoSuchRadio(radio))
    }

    /// Gives a configured radio its headset. One without is silent.
    pub(super) async fn attach(
        &self,
        radio: Identity,
        headset: Box<dyn Headset>,
    ) -> Result<(), Refusal> {
        let metered = (headset, HeadsetView::default());
        self.run(move |task| drop(task.headsets.0.insert(radio, metered))).await
    }

    /// `None` if the radio has none.
    pub async fn headset(&self, radio: Identity) -> Result<Option<HeadsetView>, Refusal> {
        self.run(move |task| {
            let (headset, view) = task.headsets.0.get(&radio)?;
            Some(HeadsetView { problem: headset.problem(), ..*view })
        })
        .await
    }

    /// What happens from now on.
    pub fn observe(&self) -> Result<broadcast::Receiver<Observation>, Refusal> {
        self.observations.upgrade().map(|sender| sender.subscribe()).ok_or(Refusal::Stopped)
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Task) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (reply, result) = oneshot::channel();
        let command: Command = Box::new(move |task| drop(reply.send(work(task))));
        self.commands.send(command).await.map_err(|_| Refusal::Stopped)?;
        result.await.map_err(|_| Refusal::Stopped)
    }
}

/// Starts the core. Its task ends when the gateway closes the link.
pub async fn start(config: &Config, link: Link) -> Result<(JoinHandle<()>, Handle)> {
    bind().context("the built-in core cannot open a UDP port on 127.0.0.1 for its speech")?;
    link.to_gateway.send(CoreEvent::Up).await.context("the gateway has stopped")?;
    let sockets = Sockets::default();
    let (commands, inbox) = mpsc::channel(QUEUE);
    let observations = broadcast::Sender::new(QUEUE);
    let handle = Handle { commands, observations: observations.downgrade() };
    let core = Core::new(Instant::now(), config, sockets.clone());
    let task = Task { core, link, sockets, headsets: Attached::default(), observations };
    let task = tokio::spawn(task.run(inbox));
    for radio in &config.radios {
        if let Some(device) = &radio.device {
            let card = Card::open_when_present(device, Ways::Duplex);
            handle.attach(radio.ssi.into(), Box::new(card)).await?;
        }
    }
    Ok((task, handle))
}

struct Task {
    core: Core,
    link: Link,
    sockets: Sockets,
    headsets: Attached,
    observations: broadcast::Sender<Observation>,
}

impl Task {
    async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        let mut steps = interval(STEP);
        loop {
            let has_speech = !self.core.is_idle() || !self.headsets.0.is_empty();
            if !has_speech {
                steps.reset();
            }
            tokio::select! {
                primitive = self.link.from_gateway.recv() => match primitive {
                    Some(primitive) => self.core.handle_indication(Instant::now(), primitive),
                    None => return,
                },
                Some(command) = commands.recv() => command(&mut self),
                () = sleep_until(self.core.next_deadline()) => self.core.handle_timeout(Instant::now()),
                _ = steps.tick(), if has_speech => self.step(),
            }
            self.flush();
        }
    }

    fn step(&mut self) {
        for (&local, socket) in self.sockets.lock().iter() {
            stream::read_arrived(socket, |from, data| self.core.receive_rtp(local, from, data));
        }
        self.core.step_speech(&mut self.headsets);
        let problem = self.headsets.0.values().find_map(|(headset, _)| headset.problem());
        self.link.problem.send_replace(problem);
    }

    fn flush(&mut self) {
        while let Some(output) = self.core.poll_output() {
            match output {
                Output::Request(request) => self.link.send(CoreEvent::Request(request)),
                // A packet that cannot be sent now is of no use later.
                Output::Rtp(packet) => {
                    if let Some(socket) = self.sockets.lock().get(&packet.from) {
                        let _ = socket.send_to(&packet.data, packet.to);
                    }
                }
                Output::Observation(observation) => {
                    tracing::debug!("{observation}");
                    // Nobody need be listening.
                    let _ = self.observations.send(observation);
                }
            }
        }
    }
}

#[derive(Default)]
struct Attached(BTreeMap<Identity, (Box<dyn Headset>, HeadsetView)>);

impl Headsets for Attached {
    fn microphone(&mut self, radio: Identity, frame: &mut Frame) {
        if let Some((headset, view)) = self.0.get_mut(&radio) {
            headset.microphone(frame);
            follow(&mut view.microphone_peak, frame);
        }
    }

    fn speaker(&mut self, radio: Identity, frame: &Frame) {
        if let Some((headset, view)) = self.0.get_mut(&radio) {
            headset.speaker(frame);
            follow(&mut view.speaker_peak, frame);
        }
    }
}

/// Rises at once, and falls by about 1 dB a step.
fn follow(peak: &mut u16, frame: &Frame) {
    *peak = frame.iter().map(|sample| sample.unsigned_abs()).fold(*peak / 8 * 7, u16::max);
}

/// The calls' sockets, which the core opens and closes and the task reads and writes.
#[derive(Clone, Default)]
struct Sockets(Arc<Mutex<HashMap<SocketAddr, UdpSocket>>>);

impl Sockets {
    fn lock(&self) -> MutexGuard<'_, HashMap<SocketAddr, UdpSocket>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ports for Sockets {
    fn open(&mut self) -> Option<SocketAddr> {
        let failed =
            |error: &io::Error| tracing::error!("no UDP port for a call's speech: {error}");
        let (address, socket) = bind().inspect_err(failed).ok()?;
        self.lock().insert(address, socket);
        Some(address)
    }

    fn close(&mut self, address: SocketAddr) {
        self.lock().remove(&address);
    }
}

//! Runs the core in real time, with RTP on loopback and its radios on their sound cards.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tetra::Identity;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::repeater::Repeater;
use super::{Action, Core, Frame, Headsets, Observation, Output, Ports, RadioView, Refusal};
use crate::config::Config;
use crate::io::audio::{Card, ProblemWatch, Ways};
use crate::io::clock::sleep_until;
use crate::media::{LiveSwitch, Socket};
use crate::ports::core::CoreEvent;
use crate::swmi::Link;

/// How many commands, and how many observations for a slow reader, can wait.
const QUEUE: usize = 256;

/// How often the headsets and the speech thread are looked at.
const CHECK: Duration = Duration::from_millis(100);

/// One radio's microphone and speaker. Both are called for each frame, on a real-time thread.
pub trait Headset: Send {
    /// `frame` comes silent.
    fn microphone(&mut self, frame: &mut Frame);
    fn speaker(&mut self, frame: &Frame);
    fn watch_problem(&self) -> ProblemWatch;
}

impl Headset for Card {
    fn microphone(&mut self, frame: &mut Frame) {
        self.read(frame);
    }

    fn speaker(&mut self, frame: &Frame) {
        self.write(frame);
    }

    fn watch_problem(&self) -> ProblemWatch {
        Card::watch_problem(self)
    }
}

/// A headset as its user sees it. The peaks rise at once and decay slowly.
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

    /// `None` if the radio has none.
    pub async fn headset(&self, radio: Identity) -> Result<Option<HeadsetView>, Refusal> {
        self.run(move |task| {
            let (peaks, problem) = task.headsets.get(&radio)?;
            let [microphone_peak, speaker_peak] = peaks.each_ref().map(|peak| peak.load(Relaxed));
            Some(HeadsetView { microphone_peak, speaker_peak, problem: problem() })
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
    let cards = config.radios.iter().filter_map(|radio| {
        let card = Card::open_when_present(radio.device.as_ref()?, Ways::Duplex);
        Some((radio.ssi.into(), Box::new(card) as Box<dyn Headset>))
    });
    let cards = cards.collect();
    start_with(config, link, cards).await
}

/// A radio without a headset is silent.
pub(super) async fn start_with(
    config: &Config,
    link: Link,
    mut headsets: Vec<(Identity, Box<dyn Headset>)>,
) -> Result<(JoinHandle<()>, Handle)> {
    let repeaters = config.radios.iter().filter(|radio| radio.repeats);
    let repeaters: Vec<_> =
        repeaters.map(|radio| (radio.ssi.into(), Repeater::default())).collect();
    headsets.extend(repeaters.iter().map(|(radio, repeater)| (*radio, repeater.headset())));
    LiveSwitch::bind()
        .context("the built-in core cannot open a UDP port on 127.0.0.1 for its speech")?;
    let attached = Attached(
        headsets.into_iter().map(|(radio, headset)| (radio, (headset, Peaks::default()))).collect(),
    );
    let headsets = attached
        .0
        .iter()
        .map(|(&radio, (headset, peaks))| (radio, (peaks.clone(), headset.watch_problem())))
        .collect();
    let switch =
        LiveSwitch::start(attached).context("cannot start the built-in core's audio thread")?;
    link.to_gateway.send(CoreEvent::Up).await.context("the gateway has stopped")?;
    let sockets = Sockets::default();
    let (commands, inbox) = mpsc::channel(QUEUE);
    let observations = broadcast::Sender::new(QUEUE);
    let handle = Handle { commands, observations: observations.downgrade() };
    let core = Core::new(Instant::now(), config, sockets.clone());
    let task = Task { core, link, switch, sockets, headsets, repeaters, observations };
    Ok((tokio::spawn(task.run(inbox)), handle))
}

struct Task {
    core: Core,
    link: Link,
    switch: LiveSwitch,
    sockets: Sockets,
    headsets: BTreeMap<Identity, (Peaks, ProblemWatch)>,
    repeaters: Vec<(Identity, Repeater)>,
    observations: broadcast::Sender<Observation>,
}

impl Task {
    async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        while self.switch.is_running() {
            let routes = || self.core.routes(self.headsets.keys().copied());
            let is_routed =
                self.switch.update(routes, |local| self.sockets.lock().get(&local).cloned());
            self.link
                .problem
                .send_replace(self.headsets.values().find_map(|(_, problem)| problem()));
            tokio::select! {
                primitive = self.link.from_gateway.recv() => match primitive {
                    Some(primitive) => self.core.handle_indication(Instant::now(), primitive),
                    None => return,
                },
                Some(command) = commands.recv() => command(&mut self),
                () = sleep_until(self.core.next_deadline()) => self.core.handle_timeout(Instant::now()),
                () = sleep(if is_routed { CHECK } else { LiveSwitch::RETRY }) => {}
            }
            self.run_repeaters();
            self.flush();
        }
    }

    fn run_repeaters(&mut self) {
        for (radio, repeater) in &self.repeaters {
            let calls = self.core.view(*radio).map(|view| view.calls).unwrap_or_default();
            if let Some(action) = repeater.follow(calls.iter().find_map(|it| it.floor.as_ref())) {
                // A request that is refused is made again at the next check.
                _ = self.core.act(Instant::now(), *radio, action);
            }
        }
    }

    fn flush(&mut self) {
        while let Some(output) = self.core.poll_output() {
            match output {
                Output::Request(request) => self.link.send(CoreEvent::Request(request)),
                Output::Observation(observation) => {
                    tracing::debug!("{observation}");
                    // Nobody need be listening.
                    let _ = self.observations.send(observation);
                }
            }
        }
    }
}

/// Of the microphone, and of the speaker.
type Peaks = Arc<[AtomicU16; 2]>;

struct Attached(BTreeMap<Identity, (Box<dyn Headset>, Peaks)>);

impl Headsets for Attached {
    fn microphone(&mut self, radio: Identity, frame: &mut Frame) {
        if let Some((headset, peaks)) = self.0.get_mut(&radio) {
            headset.microphone(frame);
            follow(&peaks[0], frame);
        }
    }

    fn speaker(&mut self, radio: Identity, frame: &Frame) {
        if let Some((headset, peaks)) = self.0.get_mut(&radio) {
            headset.speaker(frame);
            follow(&peaks[1], frame);
        }
    }
}

/// Rises at once, and falls by about 1 dB a step.
fn follow(peak: &AtomicU16, frame: &Frame) {
    let levels = frame.iter().map(|sample| sample.unsigned_abs());
    peak.store(levels.fold(peak.load(Relaxed) / 8 * 7, u16::max), Relaxed);
}

/// The calls' sockets, which the core opens and closes and the switch reads and writes.
#[derive(Clone, Default)]
struct Sockets(Arc<Mutex<HashMap<SocketAddr, Socket>>>);

impl Sockets {
    fn lock(&self) -> MutexGuard<'_, HashMap<SocketAddr, Socket>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ports for Sockets {
    fn open(&mut self) -> Option<SocketAddr> {
        let failed =
            |error: &io::Error| tracing::error!("no UDP port for a call's speech: {error}");
        let (address, socket) = LiveSwitch::bind().inspect_err(failed).ok()?;
        self.lock().insert(address, socket);
        Some(address)
    }

    fn close(&mut self, address: SocketAddr) {
        self.lock().remove(&address);
    }
}

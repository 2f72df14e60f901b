//! The link between the gateway and each core's task.

use std::task::Poll;
use std::time::Duration;

use anyhow::{Context, Result};
use tetra::isdncc::{CallId, Indication, Primitive};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

use super::builtin;
use crate::config::Config;
use crate::config::core::Settings;
use crate::io::sip::Monitor;
use crate::ports::core::CoreEvent;
use crate::ports::media::StreamEvent;

/// Primitives that may wait in each direction: a few for every call of the largest site.
const QUEUE: usize = 16_384;

/// A core's end of the link.
///
/// A core starts as down, and always keeps reading. When `from_gateway` ends, the program is
/// stopping and has released every call: the core passes that on and returns.
pub struct Link {
    pub to_gateway: mpsc::Sender<CoreEvent>,
    pub from_gateway: mpsc::Receiver<Primitive<Indication>>,
    /// What the far ends of its calls' streams do.
    pub stream_events: mpsc::Receiver<(CallId, StreamEvent)>,
    /// For [`Cores::problems`].
    pub problem: watch::Sender<Option<String>>,
    /// For [`Cores::monitor`].
    pub monitor: Monitor,
}

impl Link {
    /// A link with no audio path behind it.
    #[cfg(test)]
    pub fn new(
        to_gateway: mpsc::Sender<CoreEvent>,
        from_gateway: mpsc::Receiver<Primitive<Indication>>,
    ) -> Self {
        Self {
            to_gateway,
            from_gateway,
            stream_events: mpsc::channel(1).1,
            problem: Default::default(),
            monitor: Monitor::default(),
        }
    }

    /// Never waits, since that could deadlock with a gateway that waits for the core.
    pub(super) fn send(&self, event: CoreEvent) {
        if let Err(mpsc::error::TrySendError::Full(lost)) = self.to_gateway.try_send(event) {
            tracing::error!("the gateway is not reading, and misses {lost:?}");
        }
    }
}

/// The gateway's end of a link, and the task at the other.
struct Core {
    events: mpsc::Receiver<CoreEvent>,
    /// The radios, if the core is the built-in one.
    radios: Option<builtin::Handle>,
    problem: watch::Receiver<Option<String>>,
    monitor: Monitor,
    indications: mpsc::Sender<Primitive<Indication>>,
    streams: mpsc::Sender<(CallId, StreamEvent)>,
    task: JoinHandle<()>,
    has_ended: bool,
    is_paused: bool,
}

impl Core {
    async fn start(config: &Config, settings: &Settings) -> Result<Self> {
        let (to_gateway, events) = mpsc::channel(QUEUE);
        let (indications, from_gateway) = mpsc::channel(QUEUE);
        let (streams, stream_events) = mpsc::channel(QUEUE);
        let ((problems, problem), monitor) = (watch::channel(None), Monitor::default());
        let link = Link {
            to_gateway,
            from_gateway,
            stream_events,
            problem: problems,
            monitor: monitor.clone(),
        };
        let (task, radios) = super::start(config, settings, link).await?;
        Ok(Self {
            events,
            radios,
            problem,
            monitor,
            indications,
            streams,
            task,
            has_ended: false,
            is_paused: false,
        })
    }
}

/// The running cores. Each is named by its place in the configuration.
pub struct Cores {
    cores: Vec<Core>,
    /// The core that was heard last. They take turns, so that a flood from one delays no other.
    turn: usize,
}

impl Cores {
    pub async fn start(config: &Config) -> Result<Self> {
        let mut cores = Vec::new();
        for core in config.cores.iter() {
            let started = Core::start(config, &core.settings).await;
            cores.push(started.with_context(|| format!("core \"{}\"", core.name))?);
        }
        Ok(Self { cores, turn: 0 })
    }

    /// The next event of any core, or once `None` for a core whose task has ended. Cancelling
    /// this loses none.
    pub async fn next(&mut self) -> (usize, Option<CoreEvent>) {
        std::future::poll_fn(|context| {
            for _ in 0..self.cores.len() {
                self.turn = (self.turn + 1) % self.cores.len();
                let core = &mut self.cores[self.turn];
                if !core.has_ended
                    && !core.is_paused
                    && let Poll::Ready(event) = core.events.poll_recv(context)
                {
                    core.has_ended = event.is_none();
                    return Poll::Ready((self.turn, event));
                }
            }
            Poll::Pending
        })
        .await
    }

    /// Takes no event of this core until [`Self::resume`]. Its task then waits for room in its
    /// queue, and so slows its peer down.
    pub fn pause(&mut self, core: usize) {
        self.cores[core].is_paused = true;
    }

    pub fn resume(&mut self) {
        self.cores.iter_mut().for_each(|core| core.is_paused = false);
    }

    /// The radios of the built-in core, if it is among them.
    pub fn radios(&self) -> Option<builtin::Handle> {
        self.cores.iter().find_map(|core| core.radios.clone())
    }

    /// What keeps each core from working well, in words for an operator. It may still be up.
    pub fn problems(&self) -> Vec<Option<String>> {
        self.cores.iter().map(|core| core.problem.borrow().clone()).collect()
    }

    /// Shows the messages of a SIP core.
    pub fn monitor(&self, core: usize) -> &Monitor {
        &self.cores[core].monitor
    }

    /// Never waits, so that a slow core delays no call. A core always keeps reading, and shares
    /// the gateway's thread, so the queue has room.
    pub fn send(&mut self, core: usize, indication: Primitive<Indication>) {
        if let Err(error) = self.cores[core].indications.try_send(indication) {
            tracing::error!("a primitive for the core is lost: {error}");
        }
    }

    /// Tells a core what the far end of a call's stream does. It never waits either.
    pub fn send_stream_event(&mut self, core: usize, call: CallId, event: StreamEvent) {
        if let Err(error) = self.cores[core].streams.try_send((call, event)) {
            tracing::error!("the core misses {event:?}: {error}");
        }
    }

    /// Lets the cores pass on what they have been told, for at most `limit`.
    pub async fn stop(self, limit: Duration) {
        let deadline = tokio::time::Instant::now() + limit;
        let ending: Vec<_> = self.cores.into_iter().map(|core| (core.task, core.events)).collect();
        for (task, _events) in ending {
            _ = tokio::time::timeout_at(deadline, task).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_paused_core_loses_no_event_and_holds_up_no_other() {
        let config = Config::default();
        let mut cores = Cores { cores: Vec::new(), turn: 0 };
        for _ in 0..2 {
            cores.cores.push(Core::start(&config, &config.cores[0].settings).await.unwrap());
        }
        cores.pause(1);
        assert!(matches!(cores.next().await, (0, Some(CoreEvent::Up))));
        assert!(tokio::time::timeout(Duration::from_millis(20), cores.next()).await.is_err());
        cores.resume();
        assert!(matches!(cores.next().await, (1, Some(CoreEvent::Up))));
    }
}

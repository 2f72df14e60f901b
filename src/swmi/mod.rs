//! Ways to reach a TETRA core (FE1 of ETS 300 392-4-2 §5.1.2.1).
//!
//! Each is a task that exchanges ISDNCC primitives with the gateway over a [`Link`], and speech as
//! RTP at the addresses in those primitives, so the gateway cannot tell them apart.

pub mod builtin;
pub mod pei;
pub mod sap;
pub mod sip;
mod stream;

use std::time::Duration;

use anyhow::Result;
use tetra::isdncc::{Indication, Primitive};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

use crate::config::Config;
use crate::config::core::Core as Settings;
use crate::ports::core::CoreEvent;

/// Primitives that may wait in each direction: a few for every call of the largest site.
const QUEUE: usize = 16_384;

/// A core's end of the link.
///
/// A core starts as down, and always keeps reading. When `from_gateway` ends, the program is
/// stopping and has released every call: the core passes that on and returns.
pub struct Link {
    pub to_gateway: mpsc::Sender<CoreEvent>,
    pub from_gateway: mpsc::Receiver<Primitive<Indication>>,
    /// For [`Core::problem`].
    pub problem: watch::Sender<Option<String>>,
}

impl Link {
    /// Never waits, since that could deadlock with a gateway that waits for the core.
    fn send(&self, event: CoreEvent) {
        if let Err(mpsc::error::TrySendError::Full(lost)) = self.to_gateway.try_send(event) {
            tracing::error!("the gateway is not reading, and misses {lost:?}");
        }
    }
}

/// The gateway's end of the link, and the task at the other.
pub struct Core {
    pub events: mpsc::Receiver<CoreEvent>,
    /// The radios, if the core is the built-in one.
    pub radios: Option<builtin::Handle>,
    problem: watch::Receiver<Option<String>>,
    indications: mpsc::Sender<Primitive<Indication>>,
    task: JoinHandle<()>,
}

/// Starts the configured core.
pub async fn start(config: &Config) -> Result<Core> {
    let (to_gateway, events) = mpsc::channel(QUEUE);
    let (indications, from_gateway) = mpsc::channel(QUEUE);
    let link = Link { to_gateway, from_gateway, problem: watch::Sender::new(None) };
    let problem = link.problem.subscribe();
    let (task, radios) = match &config.core {
        Settings::Sap(settings) => (sap::start(settings, link).await?, None),
        Settings::Sip(settings) => (sip::start(settings, link).await?, None),
        Settings::Pei(settings) => (pei::start(settings, config.gateway.network(), link)?, None),
        Settings::Builtin(_) => {
            let (task, radios) = builtin::start(config, link).await?;
            (task, Some(radios))
        }
    };
    Ok(Core { events, radios, problem, indications, task })
}

impl Core {
    /// What keeps the core from working well, in words for an operator. It may still be up.
    pub fn problem(&self) -> Option<String> {
        self.problem.borrow().clone()
    }

    /// Never waits, so that a slow core delays no call. A core always keeps reading, and shares
    /// the gateway's thread, so the queue has room.
    pub fn send(&mut self, indication: Primitive<Indication>) {
        if let Err(error) = self.indications.try_send(indication) {
            tracing::error!("a primitive for the core is lost: {error}");
        }
    }

    /// Lets the core pass on what it has been told, for at most `limit`.
    pub async fn stop(self, limit: Duration) {
        drop(self.indications);
        _ = tokio::time::timeout(limit, self.task).await;
    }
}

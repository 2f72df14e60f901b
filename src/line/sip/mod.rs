//! The sockets of the SIP trunks. Their user agents are in the gateway, as the DSS1 stacks are.

mod no_timeslots;

use std::sync::mpsc;
use std::task::Poll;
use std::time::Instant;

use anyhow::{Context, Result};

pub(super) use self::no_timeslots::NoTimeslots;
use crate::config::Config;
use crate::gateway::Gateway;
use crate::io::capture::Flow;
use crate::io::sip::{Input, Monitor, Sockets};
use crate::ports::media::Control;
use crate::sip::Locator;

/// A message that has passed on a line that is [watched](Trunks::watch).
pub struct Seen {
    pub line: usize,
    pub sent: bool,
    pub flow: Flow,
    pub message: Vec<u8>,
}

struct Trunk {
    /// Its place among the lines of the configuration.
    line: usize,
    sockets: Sockets,
    monitor: Monitor,
    messages: Option<mpsc::Receiver<(Flow, Vec<u8>)>>,
}

impl Trunk {
    /// The messages since the last time, which have all gone one way.
    fn seen(&self, sent: bool) -> impl Iterator<Item = Seen> {
        let messages = self.messages.iter().flat_map(mpsc::Receiver::try_iter);
        messages.map(move |(flow, message)| Seen { line: self.line, sent, flow, message })
    }
}

pub struct Trunks {
    trunks: Vec<Trunk>,
    /// The trunk that was heard last. They take turns, so that a flood on one delays no other.
    turn: usize,
}

impl Trunks {
    /// This needs a tokio runtime.
    pub fn open(config: &Config) -> Result<Self> {
        let mut trunks = Vec::new();
        for (line, trunk) in config.lines.iter().enumerate() {
            let (Some(trunk), monitor) = (trunk.trunk(), Monitor::default()) else { continue };
            let sockets = Sockets::open(trunk.bind, &trunk.peering, monitor.clone());
            let sockets = sockets.with_context(|| format!("line \"{}\"", trunk.name))?;
            trunks.push(Trunk { line, sockets, monitor, messages: None });
        }
        Ok(Self { trunks, turn: 0 })
    }

    /// For [`Gateway::with_locators`].
    pub fn locator(&self, line: usize) -> Locator {
        let trunk = self.trunks.iter().find(|trunk| trunk.line == line);
        Box::new(trunk.expect("only a trunk asks").sockets.locator())
    }

    /// Copies a line's messages from now on, if it is a trunk.
    pub fn watch(&mut self, line: usize) {
        for trunk in self.trunks.iter_mut().filter(|trunk| trunk.line == line) {
            let (copies, messages) = mpsc::channel();
            trunk.monitor.set(Some(Box::new(move |flow, it| _ = copies.send((flow, it.to_vec())))));
            trunk.messages = Some(messages);
        }
    }

    /// What [`Self::deliver`] must be given next. Cancelling this loses nothing.
    pub async fn next(&mut self) -> (usize, Input) {
        std::future::poll_fn(|context| {
            for _ in 0..self.trunks.len() {
                self.turn = (self.turn + 1) % self.trunks.len();
                if let Poll::Ready(input) = self.trunks[self.turn].sockets.poll_next(context) {
                    return Poll::Ready((self.turn, input));
                }
            }
            Poll::Pending
        })
        .await
    }

    pub fn deliver(
        &mut self,
        (at, input): (usize, Input),
        gateway: &mut Gateway<impl Control>,
    ) -> Vec<Seen> {
        let (trunk, now) = (&mut self.trunks[at], Instant::now());
        gateway.with_agent(now, trunk.line, |agent| trunk.sockets.deliver(now, input, agent));
        trunk.seen(false).collect()
    }

    /// Sends all that the gateway has for its trunks. This never waits.
    pub fn flush(&mut self, gateway: &mut Gateway<impl Control>) -> Vec<Seen> {
        for Trunk { line, sockets, .. } in &mut self.trunks {
            gateway.agent(*line).into_iter().for_each(|agent| sockets.flush(agent));
        }
        self.trunks.iter().flat_map(|trunk| trunk.seen(true)).collect()
    }
}

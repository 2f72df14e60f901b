//! An ISDN line as a telephone line of the gateway. Q.931 and ROSE go no further than this folder.
//!
//! `receive` turns a stack's events into those of a call, and `send` turns requests into messages.
//! Call completion exists only on the ISDN, so `completion` holds all of it.

mod completion;
mod numbers;
mod receive;
mod send;

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

pub use dss1::Counters;
use dss1::q931::{ChannelSet, Elements, Message, Number as Wire};
use dss1::rose::Operation;
use dss1::{Event, Stack};

pub use completion::{CompletionUpdate, Completions, Recall};

use super::lines::Output;
use crate::config::floor::Method;
use crate::config::{self, Config};
use crate::ports::telephone::{CallRef, Cause, Channel, LineEvent};

pub struct Line {
    name: String,
    stack: Stack,
    kind: Kind,
    calls: BTreeMap<CallRef, Call>,
    refs: BTreeMap<dss1::CallId, CallRef>,
    calls_offered: u64,
    /// One message can make several events.
    events: VecDeque<LineEvent>,
}

/// What decides the form of a line's messages.
#[derive(Clone, Copy)]
struct Kind {
    /// Several terminals share the line.
    is_bus: bool,
    /// The gateway is the network side of DSS1. With Q.SIG the two ends are equals.
    is_exchange: bool,
    /// The operations of DSS1 must be neither sent nor read, as Q.SIG's have the same values.
    is_qsig: bool,
}

impl Kind {
    /// The operations of DSS1 in a message.
    fn operations(self, message: &Message) -> impl Iterator<Item = Operation> {
        message.operations().filter(move |_| !self.is_qsig)
    }
}

struct Call {
    id: dss1::CallId,
    /// The called number so far, until the gateway has enough of it.
    called: Option<Wire>,
    /// The caller has lifted the handset, and has dialled nothing yet.
    hears_dial_tone: bool,
    /// Digits of the called number have come in INFORMATION, so the same keys as DTMF would double them.
    dials_by_message: bool,
    /// The call was diverted, so our CONNECT must say whether the radio may be shown.
    is_diverted: bool,
    has_charge: bool,
}

impl Line {
    pub fn new(config: &Config, line: &config::isdn::Line) -> Self {
        let mut settings = line.dss1();
        settings.accept_uus = config.floor.allows(Method::UserToUser);
        // Two gateways on one bus have different numbers.
        let mut seed = DefaultHasher::new();
        (config.gateway.number.as_str(), &line.name).hash(&mut seed);
        settings.seed = seed.finish();
        let is_qsig = settings.signalling == dss1::Signalling::Qsig;
        let kind = Kind {
            is_bus: settings.access == dss1::Access::BasicBus,
            is_exchange: settings.side == dss1::Side::Network && !is_qsig,
            is_qsig,
        };
        Self {
            name: line.name.clone(),
            stack: Stack::new(settings),
            kind,
            calls: BTreeMap::new(),
            refs: BTreeMap::new(),
            calls_offered: 0,
            events: VecDeque::new(),
        }
    }

    pub fn handle_frame(&mut self, now: Instant, frame: &[u8]) {
        self.stack.handle_frame(now, frame);
    }

    pub fn handle_layer1(&mut self, now: Instant, up: bool) {
        if up { self.stack.layer1_up(now) } else { self.stack.layer1_down(now) }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.stack.handle_timeout(now);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.stack.next_deadline()
    }

    pub fn poll_output(&mut self, now: Instant, config: &Config) -> Option<Output> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Some(Output::Event(event));
            }
            match self.stack.poll_output()? {
                dss1::Output::Frame(frame) => return Some(Output::Frame(frame)),
                dss1::Output::Event(Event::Completion { id, event }) => {
                    return Some(Output::Completion(CompletionUpdate { id, event }));
                }
                dss1::Output::Event(event) => self.stack_event(now, config, event),
            }
        }
    }

    fn stack_event(&mut self, now: Instant, config: &Config, event: Event) {
        match event {
            Event::LinkUp => {
                tracing::info!(line = self.name, "the data link is up");
                self.events.push_back(LineEvent::UpOrDown);
            }
            Event::LinkDown => {
                tracing::warn!(line = self.name, "the data link is down");
                self.events.push_back(LineEvent::UpOrDown);
            }
            Event::RestartFailed { .. } => {
                tracing::warn!(line = self.name, "the far end has not acknowledged a restart");
            }
            Event::Registered { call, .. } => {
                _ = self.stack.clear(now, call, Cause::FACILITY_REJECTED, Elements::new());
            }
            Event::Incoming { call, channel, message } => {
                self.incoming(config, call, channel, &message);
            }
            event => self.call_event(config, event),
        }
    }

    fn add_call(&mut self, name: CallRef, id: dss1::CallId) -> &mut Call {
        self.refs.insert(id, name);
        let call = Call {
            id,
            called: None,
            hears_dial_tone: false,
            dials_by_message: false,
            is_diverted: false,
            has_charge: false,
        };
        self.calls.entry(name).or_insert(call)
    }

    /// Restarts one B channel, or else all those that `line` has in service.
    pub fn restart(
        &mut self,
        now: Instant,
        line: &config::isdn::Line,
        channel: Option<u8>,
    ) -> anyhow::Result<()> {
        let runs_bus = self.kind.is_bus && self.kind.is_exchange;
        anyhow::ensure!(!runs_bus, "the exchange cannot restart the channels of a bus");
        let channels = channel.map_or(line.channels(), ChannelSet::only);
        Ok(self.stack.restart(now, channels)?)
    }

    /// Layers 1 and 2 are in order.
    pub fn is_up(&self) -> bool {
        self.stack.is_up()
    }

    /// A basic line that is not up may come up for a call.
    pub fn can_call(&self) -> bool {
        self.stack.can_call()
    }

    pub fn busy_channels(&self) -> Vec<Channel> {
        self.stack.busy_channels().iter().map(Channel::from).collect()
    }

    pub fn counters(&self) -> Counters {
        self.stack.counters()
    }

    /// A call's state in Q.931's words, and the timer that runs in it.
    pub fn call_state(&self, call: CallRef) -> Option<(String, Option<&'static str>)> {
        let info = self.stack.call(self.calls.get(&call)?.id)?;
        Some((info.state.to_string(), info.timer.map(|(name, _)| name)))
    }
}

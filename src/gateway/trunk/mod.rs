//! A SIP trunk as a telephone line of the gateway. SIP goes no further than this folder.
//!
//! `receive` turns an agent's events into those of a call, `send` turns requests into its commands,
//! and `transfer` moves a call from one dialog to another. A trunk has no timeslots, so a channel
//! is only a number that counts its calls.

mod numbers;
mod receive;
mod send;
#[cfg(test)]
mod tests;
mod transfer;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::lines::Output;
use crate::config::Config;
use crate::config::trunk::Trunk;
use crate::ports::RateLimiter;
use crate::ports::rtp::Remote;
use crate::ports::telephone::{
    CallEvent, CallRef, Channel, LineEvent, Notice, Presentation, Setup,
};
use crate::sip::{Accounts, Agent, CallKey, Locator, Settings};
use transfer::Transfer;

/// How many of the calls that find no channel are recorded, so that a flood cannot fill the disk.
const REFUSAL_INTERVAL: Duration = Duration::from_secs(1);
const REFUSAL_BURST: u32 = 100;

pub struct Line {
    settings: Trunk,
    pub agent: Agent,
    calls: BTreeMap<CallRef, Call>,
    refs: BTreeMap<CallKey, CallRef>,
    busy: BTreeSet<Channel>,
    calls_offered: u64,
    recorded_refusals: RateLimiter,
    /// One message can make several events.
    events: VecDeque<LineEvent>,
}

#[derive(Default)]
struct Call {
    /// `None` if none was free, and once the far end has cleared.
    channel: Option<Channel>,
    /// `None` before our INVITE, and once the far end has cleared.
    dialog: Option<CallKey>,
    /// A call to a telephone, until the audio path has a port for it.
    setup: Option<Setup>,
    /// Where we receive speech, and where we send it.
    port: u16,
    remote: Option<Remote>,
    /// The far end is one of the line's own telephones, whose numbers are not rewritten.
    is_with_phone: bool,
    /// The telephone rings, with the last notice that came with that.
    alerting: Option<Option<Notice>>,
    /// How the far end was shown the TETRA side, and whether that holds the call.
    shown: Option<Presentation>,
    is_holding: bool,
    transfer: Option<Transfer>,
}

impl Line {
    pub fn new(now: Instant, trunk: &Trunk, locator: Locator) -> Self {
        let mut settings = Settings::from(&trunk.peering);
        settings.transfers = trunk.allows_transfers();
        settings.rtp_any_port = trunk.peering.rtp_any_port.unwrap_or(true);
        if !trunk.phones.is_empty() {
            settings.accounts = Accounts::Phones(trunk.phones.clone());
        }
        Self {
            agent: Agent::new(now, settings, locator),
            settings: trunk.clone(),
            calls: BTreeMap::new(),
            refs: BTreeMap::new(),
            busy: BTreeSet::new(),
            calls_offered: 0,
            recorded_refusals: RateLimiter::new(REFUSAL_INTERVAL, REFUSAL_BURST),
            events: VecDeque::new(),
        }
    }

    pub fn poll_output(&mut self, now: Instant, config: &Config) -> Option<Output> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Some(Output::Event(event));
            }
            let (key, event) = self.agent.poll_event()?;
            self.agent_event(now, config, key, event);
        }
    }

    pub fn is_up(&self) -> bool {
        self.agent.problem().is_none()
    }

    /// A telephone of the line's own does not depend on its peer.
    pub fn can_call(&self, number: &tetra::Number) -> bool {
        self.settings.has_phone(number) || self.is_up()
    }

    pub fn busy_channels(&self) -> Vec<Channel> {
        self.busy.iter().copied().collect()
    }

    /// Takes the lowest free channel, if there is one.
    fn seize_channel(&mut self) -> Option<Channel> {
        (1..=self.settings.channels).find(|&channel| self.busy.insert(channel))
    }

    /// From now on, the dialog's events are those of the call.
    fn add_dialog(&mut self, name: CallRef, key: CallKey) {
        self.refs.insert(key, name);
        if let Some(call_id) = self.agent.call_id(key) {
            self.emit(name, CallEvent::Dialog(call_id.to_owned()));
        }
    }

    fn emit(&mut self, name: CallRef, event: CallEvent) {
        self.events.push_back(LineEvent::Call(name, event));
    }
}

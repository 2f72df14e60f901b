//! The restart at start-up, which clears the calls that the peer has kept from an earlier run
//! ([`Config::clear_stale_calls`]).
//!
//! It differs from other restarts (EN 300 403-1 §5.5), so that it does not cost new calls:
//! - If a call exists, only the idle channels are restarted, one at a time.
//! - The channels stay in service. Incoming calls are taken, and our SETUPs wait for a short time.
//! - A RESTART is sent again only if a link reset may have lost it or its acknowledgement.
//!
//! A bus has no restart procedure. There the data link asks the network to check its TEIs instead.

use std::time::{Duration, Instant};

use super::call::State;
use super::{Access, Config, Event, Stack};
use crate::q931::{Cause, ChannelSet};

/// How long the restart waits for each RESTART ACKNOWLEDGE, and how long a SETUP waits for the restart.
pub(super) const RESTART_GUARD: Duration = Duration::from_secs(2);
/// A peer that establishes the link may have a call to deliver, which a RESTART would clear if the two crossed.
const DELAY_FOR_PEERS_SETUP: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) struct Startup {
    /// The channels on which the peer may have a stale call.
    channels: ChannelSet,
    phase: Phase,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    AwaitingLink,
    Delayed { until: Instant },
    Requested { channels: ChannelSet, until: Instant },
    Done,
}

impl Startup {
    pub(super) fn new(config: &Config) -> Self {
        match config.clear_stale_calls && config.access != Access::BasicBus {
            true => Self { channels: config.channels, phase: Phase::AwaitingLink },
            false => Self { channels: ChannelSet::EMPTY, phase: Phase::Done },
        }
    }

    pub(super) fn is_done(&self) -> bool {
        matches!(self.phase, Phase::Done)
    }

    pub(super) fn channels(&self) -> ChannelSet {
        self.channels
    }

    pub(super) fn unacknowledged(&self) -> ChannelSet {
        match self.phase {
            Phase::Requested { channels, .. } => channels,
            _ => ChannelSet::EMPTY,
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.phase {
            Phase::Delayed { until } | Phase::Requested { until, .. } => Some(until),
            Phase::AwaitingLink | Phase::Done => None,
        }
    }

    /// These channels have been restarted, by either side.
    pub(super) fn remove(&mut self, channels: ChannelSet) {
        self.channels = self.channels - channels;
    }

    /// The link is reset or released.
    pub(super) fn suspend(&mut self) {
        if !self.is_done() {
            self.phase = Phase::AwaitingLink;
        }
    }
}

impl Stack {
    /// The link is established.
    pub(super) fn resume_startup(&mut self, now: Instant, by_peer: bool) {
        match self.startup.phase {
            Phase::AwaitingLink if by_peer => {
                self.startup.phase = Phase::Delayed { until: now + DELAY_FOR_PEERS_SETUP }
            }
            Phase::AwaitingLink => self.continue_startup(now),
            _ => {}
        }
    }

    /// Sends the next RESTART, or ends the procedure if none is left.
    pub(super) fn continue_startup(&mut self, now: Instant) {
        let live = || self.calls.iter().filter(|call| call.state != State::AwaitingRestart);
        let idle = self.startup.channels - live().filter_map(|call| call.channel).collect();
        let Some(first) = idle.first() else { return self.end_startup(now) };
        let channels = match live().next() {
            None => self.config.access.channels(),
            Some(_) => ChannelSet::only(first),
        };
        self.startup.phase = Phase::Requested { channels, until: now + RESTART_GUARD };
        self.transmit_restart(now, channels);
    }

    pub(super) fn expire_startup(&mut self, now: Instant) {
        match &mut self.startup.phase {
            Phase::Delayed { until } if *until <= now => self.continue_startup(now),
            // Layer 2 is still trying to deliver the RESTART.
            Phase::Requested { until, .. } if *until <= now && !self.link.can_transmit() => {
                *until = now + RESTART_GUARD
            }
            Phase::Requested { until, .. } if *until <= now => {
                self.events.push_back(Event::RestartFailed { channels: self.startup.channels });
                self.end_startup(now);
            }
            _ => {}
        }
    }

    /// Sends the SETUPs and the other restarts that have waited.
    pub(super) fn end_startup(&mut self, now: Instant) {
        self.startup = Startup { channels: ChannelSet::EMPTY, phase: Phase::Done };
        while let Some(index) = self.calls.iter().position(|it| it.state == State::AwaitingRestart)
        {
            if !self.send_setup_anew(now, index) {
                self.finish(index, Cause::NO_CHANNEL_AVAILABLE, None);
            }
        }
        self.queue_restart(now, ChannelSet::EMPTY);
    }
}

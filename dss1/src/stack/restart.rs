//! The restart procedure, on the global call reference (EN 300 403-1 §5.5).

use std::time::Instant;

use super::call::{Route, State};
use super::dispatch::element_fault;
use super::{Error, Event, MAX_BACKLOG_FOR_ANSWERS, Stack};
use crate::q921::link::Terminal;
use crate::q931::{
    CallRef, CallState, Cause, ChannelId, ChannelSet, Elements, Message, MessageType, RestartClass,
    Selection,
};

/// How often an unacknowledged RESTART is repeated.
const REPEATS: u8 = 2;

/// Our own restarts. Only one may be unacknowledged, so the others wait.
#[derive(Debug, Default)]
pub(super) struct Restarts {
    waiting: ChannelSet,
    current: Option<Restart>,
    /// The channels of every RESTART that has had no acknowledgement, even if we no longer wait for one.
    unanswered: ChannelSet,
}

#[derive(Clone, Copy, Debug)]
struct Restart {
    channels: ChannelSet,
    t316: Instant,
    repeats: u8,
}

impl Restarts {
    /// The channels that no call of ours may take for now.
    pub(super) fn channels(&self) -> ChannelSet {
        self.unacknowledged() | self.waiting
    }

    /// The channels whose calls the peer may clear at any moment, without a clearing message.
    pub(super) fn unacknowledged(&self) -> ChannelSet {
        self.current.map_or(ChannelSet::EMPTY, |restart| restart.channels)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.current.map(|restart| restart.t316)
    }
}

impl Stack {
    /// Returns channels to the idle state at both ends, releasing their calls. [`Access::channels`](super::Access::channels)
    /// restarts the interface; fewer are restarted one at a time, which every network understands.
    /// The network side of a bus cannot restart.
    pub fn restart(&mut self, now: Instant, channels: ChannelSet) -> Result<(), Error> {
        self.now = Some(now);
        let channels = channels & self.config.access.channels();
        if channels.is_empty() {
            return Err(Error::NoChannel);
        }
        if self.config.runs_bus() {
            return Err(Error::NotAvailable);
        }
        if !self.link.is_usable() {
            return Err(Error::LinkDown);
        }
        self.release_channels(None, channels);
        self.queue_restart(now, channels);
        Ok(())
    }

    pub(super) fn queue_restart(&mut self, now: Instant, channels: ChannelSet) {
        self.restarts.waiting = self.restarts.waiting | channels;
        if self.restarts.current.is_some() || !self.startup.is_done() {
            return;
        }
        // A channel that the peer has put a call on meanwhile needs no restart.
        let waiting = self.restarts.waiting - self.busy_channels();
        let next = if waiting == self.config.access.channels() {
            Some(waiting)
        } else {
            waiting.first().map(ChannelSet::only)
        };
        self.restarts.waiting = waiting - next.unwrap_or_default();
        if let Some(channels) = next {
            self.send_restart(now, channels, 0);
        }
    }

    fn send_restart(&mut self, now: Instant, channels: ChannelSet, repeats: u8) {
        self.restarts.current =
            Some(Restart { channels, t316: now + self.config.timers.t316, repeats });
        self.transmit_restart(now, channels);
    }

    pub(super) fn transmit_restart(&mut self, now: Instant, channels: ChannelSet) {
        let elements = match channels.len() {
            1 => Elements::from(self.channel_id(channels, true))
                .with(RestartClass::INDICATED_CHANNELS),
            _ => RestartClass::ALL_INTERFACES.into(),
        };
        self.restarts.unanswered = self.restarts.unanswered | channels;
        let call_ref = CallRef { len: self.call_ref_len(), value: 0, flag: false };
        self.send(now, Route { terminal: None, call_ref }, MessageType::RESTART, &elements);
    }

    pub(super) fn expire_t316(&mut self, now: Instant) {
        let Some(Restart { channels, repeats, .. }) =
            self.restarts.current.take_if(|restart| restart.t316 <= now)
        else {
            return;
        };
        // Repeating it would end a call that the peer has set up since.
        if repeats < REPEATS && (channels & self.busy_channels()).is_empty() {
            return self.send_restart(now, channels, repeats + 1);
        }
        // Each waiting channel would otherwise be out of service for as long again.
        let channels = channels | std::mem::take(&mut self.restarts.waiting);
        self.events.push_back(Event::RestartFailed { channels });
    }

    pub(super) fn handle_global(&mut self, now: Instant, from: Route, message: &Message) {
        let cause = match message.kind {
            MessageType::RESTART => match self.handle_restart(now, from, message) {
                Ok(()) => return,
                Err(cause) => cause,
            },
            MessageType::RESTART_ACKNOWLEDGE => return self.handle_restart_ack(now, message),
            MessageType::STATUS => return,
            _ => Cause::INVALID_CALL_REFERENCE,
        };
        let unacknowledged = self.restarts.unacknowledged() | self.startup.unacknowledged();
        let restarting = message.call_ref.flag && !unacknowledged.is_empty();
        let status = self
            .status(cause, if restarting { CallState::RESTART_REQUEST } else { CallState::NULL });
        self.report_error(now, from, MessageType::STATUS, &status);
    }

    fn handle_restart_ack(&mut self, now: Instant, message: &Message) {
        let named = match self.named_channels(&message.elements) {
            Some((named, _)) => named,
            None => self.config.access.channels(),
        };
        // A call that began while the RESTART was unacknowledged may or may not have been cleared by it.
        let restarted = named & self.restarts.unanswered;
        self.restarts.unanswered = self.restarts.unanswered - restarted;
        for index in 0..self.calls.len() {
            if self.calls[index].channel.is_some_and(|channel| restarted.contains(channel)) {
                self.check_call(now, index);
            }
        }
        // A repeated RESTART may be acknowledged twice.
        let is_meant = |channels: ChannelSet| !(named & channels).is_empty();
        if let Some(restart) = self.restarts.current.take_if(|restart| is_meant(restart.channels)) {
            self.events.push_back(Event::Restarted { channels: restart.channels });
            self.queue_restart(now, ChannelSet::EMPTY);
        } else if is_meant(self.startup.unacknowledged()) {
            let channels = self.startup.unacknowledged();
            self.events.push_back(Event::Restarted { channels });
            self.startup.remove(channels);
            self.continue_startup(now);
        }
    }

    fn handle_restart(
        &mut self,
        now: Instant,
        from: Route,
        message: &Message,
    ) -> Result<(), Cause> {
        let class = message.get().ok_or_else(|| {
            element_fault::<RestartClass>(message).unwrap_or(Cause::PROTOCOL_ERROR)
        })?;
        let mut answer = Elements::from(class);
        let channels = match class {
            RestartClass::SINGLE_INTERFACE | RestartClass::ALL_INTERFACES => {
                self.config.access.channels()
            }
            RestartClass::INDICATED_CHANNELS => {
                element_fault::<ChannelId>(message).map_or(Ok(()), Err)?;
                let mut channels = ChannelSet::EMPTY;
                // A list may be one element or several. Each is echoed as it came, in the peer's own coding.
                for raw in message.elements.iter() {
                    if let Some(ChannelId { selection: Selection::Channels(named), .. }) =
                        raw.decode()
                    {
                        channels = channels | self.timeslots(named) & self.config.access.channels();
                        answer.push_raw(raw.id, raw.contents);
                    }
                }
                channels
            }
            _ => return Err(Cause::INVALID_ELEMENT_CONTENTS),
        };
        if channels.is_empty() {
            return Err(Cause::CHANNEL_DOES_NOT_EXIST);
        }
        self.release_channels(from.terminal, channels);
        self.startup.remove(channels);
        self.send_unless_backlog(
            MAX_BACKLOG_FOR_ANSWERS,
            now,
            from,
            MessageType::RESTART_ACKNOWLEDGE,
            &answer,
        );
        self.events.push_back(Event::Restarted { channels });
        Ok(())
    }

    /// Ends a link's calls on these channels without a message; for the whole interface, those without a channel too.
    fn release_channels(&mut self, terminal: Terminal, channels: ChannelSet) {
        let all = channels == self.config.access.channels();
        for index in (0..self.calls.len()).rev() {
            let call = &self.calls[index];
            let is_meant = all || call.channel.is_some_and(|channel| channels.contains(channel));
            if is_meant && call.terminal == terminal && call.state != State::AwaitingRestart {
                self.finish(index, Cause::TEMPORARY_FAILURE, None);
            }
        }
    }
}

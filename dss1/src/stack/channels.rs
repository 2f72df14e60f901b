//! Choosing and agreeing on B channels (EN 300 403-1 §5.1.2, §5.2.3), and call collisions (§5.7).
//!
//! A channel is busy exactly while a call's record names it, so a channel cannot leak.
//!
//! If the peer has cleared a call without our knowledge, it may assign that call's channel to a new one, and
//! the two would share their speech. While that is possible, our SETUP asks for its channel as exclusive. The
//! peer may drop an incoming call at any time until CONNECT ACKNOWLEDGE, so no speech may pass before that.

use std::time::Instant;

use super::call::{Call, State};
use super::{Event, Hunt, Side, Stack};
use crate::q921::link::Terminal;
use crate::q931::{Cause, ChannelId, ChannelSet, Elements, Message, Selection};

/// How many channels one call asks for. A network may give the same causes for a fault further on.
const MAX_TRIES: usize = 3;
const D_TIMESLOT: u8 = 16;

impl Stack {
    /// The B channels that calls hold.
    pub fn busy_channels(&self) -> ChannelSet {
        self.calls.iter().filter_map(|call| call.channel).collect()
    }

    /// The B channels that a new call could take.
    pub fn free_channels(&self) -> ChannelSet {
        self.config.channels - self.busy_channels() - self.restarts.channels()
    }

    pub(super) fn hunt(&mut self, except: ChannelSet) -> Option<u8> {
        let free = self.free_channels() - except;
        let restarted = free - self.startup.channels();
        let free = if restarted.is_empty() { free } else { restarted };
        self.last_channel = match self.config.hunt {
            Hunt::Ascending => free.first(),
            Hunt::Descending => free.last(),
            Hunt::RoundRobin => {
                free.iter().find(|&channel| channel > self.last_channel).or(free.first())
            }
        }?;
        Some(self.last_channel)
    }

    pub(super) fn channel_id(&self, channels: ChannelSet, exclusive: bool) -> ChannelId {
        let numbers = match self.config.logical_channels {
            true => channels.iter().map(|slot| slot - u8::from(slot > D_TIMESLOT)).collect(),
            false => channels,
        };
        ChannelId { exclusive, ..ChannelId::new(self.config.access, Selection::Channels(numbers)) }
    }

    /// The timeslots that the channel numbers of a message stand for.
    pub(super) fn timeslots(&self, numbers: ChannelSet) -> ChannelSet {
        match self.config.logical_channels {
            true => numbers.iter().map(|number| number + u8::from(number >= D_TIMESLOT)).collect(),
            false => numbers,
        }
    }

    /// The channels that a message names, if it does, and whether as exclusive.
    pub(super) fn named_channels(&self, elements: &Elements) -> Option<(ChannelSet, bool)> {
        let ChannelId { selection, exclusive, .. } = elements.get()?;
        let Selection::Channels(numbers) = selection else { return None };
        Some((self.timeslots(numbers), exclusive))
    }

    /// Whether a call's SETUP must ask for its channel as exclusive. A SETUP that has to wait for the
    /// link may be sent only after a link reset, when any other call may be stale.
    pub(super) fn needs_exclusive_channel(&self, index: usize) -> bool {
        let (id, waits) = (self.calls[index].id, !self.link.can_transmit());
        let may_be_dropped = |call: &Call| {
            call.channel.is_some()
                && call.state != State::AwaitingRestart
                && (call.may_be_stale || waits)
        };
        self.config.exclusive || self.calls.iter().any(|call| call.id != id && may_be_dropped(call))
    }

    /// §5.1.2: moves a call whose exclusive channel was refused to another channel, if tries are left.
    pub(super) fn change_refused_channel(&mut self, index: usize, cause: Cause) -> bool {
        let is_channel_refused =
            matches!(cause, Cause::REQUESTED_CHANNEL_NOT_AVAILABLE | Cause::CHANNEL_DOES_NOT_EXIST);
        let call = &self.calls[index];
        let Some((asked, true)) = self.named_channels(&call.setup).filter(|_| is_channel_refused)
        else {
            return false;
        };
        let refused = call.refused | asked;
        let Some(channel) = (refused.len() < MAX_TRIES).then(|| self.hunt(refused)).flatten()
        else {
            return false;
        };
        (self.calls[index].channel, self.calls[index].refused) = (Some(channel), refused);
        true
    }

    /// The channel for the peer's SETUP or RETRIEVE, or the cause with which to refuse it.
    pub(super) fn select_channel(
        &mut self,
        from: Terminal,
        request: &Message,
    ) -> Result<u8, Cause> {
        if self.are_free_channels_reserved(Some(from)) {
            return Err(Cause::NO_CHANNEL_AVAILABLE);
        }
        let Some((wanted, exclusive)) = self.named_channels(&request.elements) else {
            return self.hunt(ChannelSet::EMPTY).ok_or(Cause::NO_CHANNEL_AVAILABLE);
        };
        // The terminals of a bus cannot negotiate.
        let exclusive = exclusive || self.config.is_on_bus();
        // §5.5.1 takes no call on a channel that is being restarted. We do if the SETUP insists on it, so
        // that a peer which ignores RESTART does not lose its calls.
        let avoided = if exclusive { ChannelSet::EMPTY } else { self.restarting_channels() };
        if let Some(channel) = ((wanted & self.config.channels) - avoided).first() {
            let is_granted = match self.config.side {
                Side::User => self.take_over(channel),
                // Not while it is being restarted (§5.5): the user may still have a call there.
                Side::Network => self.free_channels().contains(channel),
            };
            if is_granted {
                return Ok(channel);
            }
        }
        if !exclusive {
            self.hunt(ChannelSet::EMPTY).ok_or(Cause::NO_CHANNEL_AVAILABLE)
        } else if (wanted & self.config.channels).is_empty() {
            Err(Cause::CHANNEL_DOES_NOT_EXIST)
        } else {
            Err(Cause::REQUESTED_CHANNEL_NOT_AVAILABLE)
        }
    }

    /// The channels that we are restarting. One of the restart at start-up counts only if a restarted one is free.
    fn restarting_channels(&self) -> ChannelSet {
        let has_choice = !(self.free_channels() - self.startup.channels()).is_empty();
        let at_startup = if has_choice { self.startup.unacknowledged() } else { ChannelSet::EMPTY };
        self.restarts.channels() | at_startup
    }

    /// Frees a channel that the peer has assigned, if the call that holds it has no agreement on it yet.
    fn take_over(&mut self, channel: u8) -> bool {
        let Some(holder) = self.calls.iter_mut().find(|call| call.channel == Some(channel)) else {
            return true;
        };
        let only_asked = !holder.is_incoming() && !holder.channel_agreed;
        if only_asked {
            holder.channel = None;
        }
        only_asked
    }

    /// Takes the channel that an answer names, or keeps ours if it names none. If that leaves the call
    /// without a usable channel it is released (§5.3.2), and false is returned.
    pub(super) fn agree_channel(&mut self, now: Instant, index: usize, answer: &Message) -> bool {
        let held = self.calls[index].channel;
        let channel = match self.named_channels(&answer.elements) {
            Some((named, _)) => (named & self.config.channels).first(),
            None => held.filter(|_| !self.may_have_missed_channel(index)),
        };
        // An answer that names one of these has crossed our RESTART, which will end the call at the peer alone.
        let restarting = self.restarts.unacknowledged();
        let Some(channel) = channel.filter(|&channel| {
            Some(channel) == held || !restarting.contains(channel) && self.take_over(channel)
        }) else {
            self.report_abort(index, Cause::CHANNEL_UNACCEPTABLE);
            self.send_release(now, index, Some(Cause::CHANNEL_UNACCEPTABLE), Default::default());
            return false;
        };
        let call = &mut self.calls[index];
        if call.state == State::CallInitiated || held != Some(channel) {
            (call.channel, call.channel_agreed) = (Some(channel), true);
            self.events.push_back(Event::Channel { call: call.id, channel });
        }
        true
    }

    /// A first answer that names no channel is taken to accept ours. But a link reset may have
    /// lost an earlier answer that named another channel, and ours may then belong to another call.
    fn may_have_missed_channel(&self, index: usize) -> bool {
        let call = &self.calls[index];
        call.state == State::CallInitiated && call.may_be_stale && !self.config.exclusive
    }
}

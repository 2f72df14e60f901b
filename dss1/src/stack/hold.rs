//! HOLD and RETRIEVE from the peer (EN 300 196-1 §7.2 to §7.4, §10.1). This end never asks for either.

use std::time::Instant;

use super::call::State;
use super::{Event, MAX_WITHOUT_CHANNEL, Stack};
use crate::q921::link::Terminal;
use crate::q931::{Cause, ChannelSet, Elements, Message, MessageType};

impl Stack {
    pub(super) fn handle_hold(&mut self, now: Instant, index: usize, message: Message) {
        let call = &self.calls[index];
        let refusal = match call.state {
            _ if call.is_held => Some(Cause::WRONG_STATE),
            _ if self.count_without_channel() >= MAX_WITHOUT_CHANNEL => {
                Some(Cause::RESOURCE_UNAVAILABLE)
            }
            State::IncomingCallProceeding | State::CallReceived | State::Active => None,
            _ => Some(Cause::WRONG_STATE),
        };
        if let Some(cause) = refusal {
            return self.refuse(now, index, MessageType::HOLD_REJECT, cause);
        }
        let call = &mut self.calls[index];
        (call.is_held, call.channel) = (true, None);
        self.events.push_back(Event::Held { call: call.id, message });
        self.send_on(now, index, MessageType::HOLD_ACKNOWLEDGE, &Elements::new());
    }

    pub(super) fn handle_retrieve(&mut self, now: Instant, index: usize, message: Message) {
        let call = &self.calls[index];
        let channel = match call.is_held && !call.state.is_clearing() {
            true => self.select_channel(call.terminal, &message),
            false => Err(Cause::WRONG_STATE),
        };
        let channel = match channel {
            Ok(channel) => channel,
            Err(cause) => return self.refuse(now, index, MessageType::RETRIEVE_REJECT, cause),
        };
        let call = &mut self.calls[index];
        (call.is_held, call.channel) = (false, Some(channel));
        self.events.push_back(Event::Retrieved { call: call.id, channel, message });
        let channel_id = self.channel_id(ChannelSet::only(channel), true);
        self.send_on(now, index, MessageType::RETRIEVE_ACKNOWLEDGE, &channel_id.into());
    }

    fn refuse(&mut self, now: Instant, index: usize, kind: MessageType, cause: Cause) {
        let route = self.calls[index].route();
        self.send_unless_flooded(now, route, kind, &self.cause_element(cause).into());
    }

    /// §10.1.1: a channel is kept for each terminal whose calls are all held, so that it can retrieve one.
    /// Tells whether the free channels are all kept, for others than the terminal that is `asking`, if one is.
    pub(super) fn are_free_channels_reserved(&self, asking: Option<Terminal>) -> bool {
        if !self.config.accept_hold {
            return false;
        }
        let has_channel =
            |terminal| self.calls.iter().any(|it| it.terminal == terminal && it.channel.is_some());
        let mut kept_for = Vec::new();
        for terminal in self.calls.iter().filter(|call| call.is_held).map(|call| call.terminal) {
            if !has_channel(terminal) && !kept_for.contains(&terminal) {
                kept_for.push(terminal);
            }
        }
        let is_own = asking.is_some_and(|terminal| kept_for.contains(&terminal));
        !kept_for.is_empty() && !is_own && self.free_channels().len() <= kept_for.len()
    }
}

//! Calls that we begin (EN 300 403-1 §5.1).

use std::borrow::Cow;
use std::time::Instant;

use super::broadcast::MAX_BROADCASTS;
use super::call::{Route, State, Timer};
use super::{
    CallId, CompletionId, Error, Event, MAX_WITHOUT_CHANNEL, Signalling, Stack, check_size,
};
use crate::q931::{
    Bearer, CalledNumber, Cause, ChannelSet, Element, Elements, Message, MessageType, Number,
    Progress, ProgressDescription, SendingComplete, message,
};

/// A call to be made.
#[derive(Clone, Debug)]
#[must_use]
pub struct Setup {
    elements: Elements,
    channel: Option<u8>,
    overlap: bool,
    request_uus: bool,
    completing: Option<CompletionId>,
}

impl Setup {
    /// A call to a complete number, on any free channel. It is for A-law speech unless a [`Bearer`] is added.
    pub fn new(called: Number) -> Self {
        let elements =
            if called.digits.is_empty() { Elements::new() } else { CalledNumber(called).into() };
        Self { elements, channel: None, overlap: false, request_uus: false, completing: None }
    }

    /// Adds an element, such as the calling number.
    pub fn with(mut self, element: impl Element) -> Self {
        self.elements.push(element);
        self
    }

    /// Adds several elements.
    pub fn with_all(mut self, elements: &Elements) -> Self {
        self.elements.append(elements);
        self
    }

    /// Asks for this channel rather than the next free one, and for no other if it is refused.
    pub fn on_channel(self, channel: u8) -> Self {
        Self { channel: Some(channel), ..self }
    }

    /// Leaves the number open: more digits follow by [`Stack::information`] after [`Event::SetupAck`].
    pub fn overlap(self) -> Self {
        Self { overlap: true, ..self }
    }

    /// Asks for user-to-user service 3, as preferred. [`Event::Uus`] tells the outcome. With Q.SIG it does nothing.
    pub fn request_uus(self) -> Self {
        Self { request_uus: true, ..self }
    }

    /// Marks this as the call that completes an accepted request. Give the same numbers as the first time.
    pub fn completing(self, request: CompletionId) -> Self {
        Self { completing: Some(request), ..self }
    }
}

impl Stack {
    /// Makes a call. Its channel is known at [`Event::Channel`].
    pub fn setup(&mut self, now: Instant, setup: Setup) -> Result<CallId, Error> {
        self.now = Some(now);
        let mut elements = setup.elements;
        if !elements.has::<Bearer>() {
            elements.push(Bearer::SPEECH);
        }
        if !setup.overlap {
            elements.push(SendingComplete);
        }
        check_size(&elements)?;
        if let Some(request) = setup.completing {
            elements.push(self.recall_component(now, request)?);
        }
        if !self.link.is_usable() {
            return Err(Error::LinkDown);
        }
        // Connections alone never exceed the limit, so they cannot block a call.
        if self.count_without_channel() > MAX_WITHOUT_CHANNEL
            || self.broadcasts.len() >= MAX_BROADCASTS
        {
            return Err(Error::Exhausted);
        }
        if self.are_free_channels_reserved(None) {
            return Err(Error::NoChannel);
        }
        let channel = match setup.channel {
            Some(channel) => self.free_channels().contains(channel).then_some(channel),
            None => self.hunt(ChannelSet::EMPTY),
        };
        let channel = channel.ok_or(Error::NoChannel)?;

        let index = self.add_call(Route::dummy(None), State::AwaitingRestart);
        let call = &mut self.calls[index];
        (call.channel, call.setup) = (Some(channel), elements);
        call.uus_in_setup = setup.request_uus && self.config.signalling == Signalling::Dss1;
        if setup.channel.is_some() {
            call.refused = self.config.access.channels();
        }
        let id = call.id;
        if self.startup.is_done() {
            self.send_setup(now, index);
        } else {
            call.timer = Some((Timer::RestartGuard, now));
            self.link.establish(now);
        }
        if let Some(request) = setup.completing {
            self.start_recall(now, request, id);
        }
        Ok(id)
    }

    /// Makes a call again, under a new reference, if the peer has refused its SETUP for something
    /// that can be changed. Tells whether it did.
    pub(super) fn retry_setup(&mut self, now: Instant, index: usize, cause: Cause) -> bool {
        let is_changed = self.calls[index].state == State::CallInitiated
            && (self.change_refused_channel(index, cause) || self.drop_refused_uus(index, cause));
        is_changed && self.send_setup_anew(now, index)
    }

    /// Sends a SETUP that has waited or was refused, on another channel if the call has lost its own.
    /// Returns false if no channel is free.
    pub(super) fn send_setup_anew(&mut self, now: Instant, index: usize) -> bool {
        let call = &self.calls[index];
        let kept = call.channel.filter(|&channel| !self.restarts.channels().contains(channel));
        let refused = call.refused;
        let Some(channel) = kept.or_else(|| self.hunt(refused)) else { return false };
        let call = &mut self.calls[index];
        (call.channel, call.may_be_stale) = (Some(channel), false);
        self.send_setup(now, index);
        true
    }

    /// Sends the first SETUP under a new call reference.
    fn send_setup(&mut self, now: Instant, index: usize) {
        self.calls[index].call_ref = self.new_call_ref();
        let request = self.calls[index].uus_in_setup.then(|| self.uus_request(index));
        let call = &mut self.calls[index];
        call.enter(now, State::CallInitiated, Some(Timer::T303));
        let extra = request.map(Elements::from).unwrap_or_default();
        self.transmit_setup(now, index, &extra);
        self.calls[index].repeat = Some(extra);
    }

    pub(super) fn transmit_setup(&mut self, now: Instant, index: usize, extra: &Elements) {
        // A call that has lost its channel to another must not ask for it again.
        let Some(channel) = self.calls[index].channel else { return };
        let channel_id =
            self.channel_id(ChannelSet::only(channel), self.needs_exclusive_channel(index));
        let call = &mut self.calls[index];
        call.setup.replace(channel_id);
        let mut elements = Cow::Borrowed(&call.setup);
        if !extra.is_empty() {
            elements.to_mut().append(extra);
        }
        self.link.send(now, |octets| {
            message::encode(call.call_ref, MessageType::SETUP, &elements, octets)
        });
        if self.config.runs_bus() {
            self.start_t312(now, index);
        }
    }

    /// SETUP ACKNOWLEDGE, CALL PROCEEDING, ALERTING or CONNECT, in a state that allows it.
    pub(super) fn handle_answer(&mut self, now: Instant, index: usize, message: Message) {
        if !self.agree_channel(now, index, &message) {
            return;
        }
        let call = self.calls[index].id;
        let (state, timer, event) = match message.kind {
            MessageType::SETUP_ACKNOWLEDGE => {
                (State::OverlapSending, Some(Timer::T304), Event::SetupAck { call, message })
            }
            MessageType::CALL_PROCEEDING => {
                let timer = if leaves_the_isdn(&message) { Timer::T301 } else { Timer::T310 };
                (State::OutgoingCallProceeding, Some(timer), Event::Proceeding { call, message })
            }
            MessageType::ALERTING => {
                (State::CallDelivered, Some(Timer::T301), Event::Alerting { call, message })
            }
            _ => {
                self.send_on(now, index, MessageType::CONNECT_ACKNOWLEDGE, &Elements::new());
                (State::Active, None, Event::Connected { call, message })
            }
        };
        self.calls[index].enter(now, state, timer);
        self.events.push_back(event);
        if matches!(state, State::CallDelivered | State::Active) {
            self.completion_call_delivered(now, call);
        }
        if state == State::Active {
            self.start_uus(now, index);
        }
    }

    /// §5.1.6: no ALERTING need follow, so T304 and T310 stop. T301 still bounds the wait.
    pub(super) fn handle_progress(&mut self, now: Instant, index: usize, message: Message) {
        // Q.931 has no PROGRESS as the first answer to SETUP, but PBXs send it.
        if self.calls[index].state == State::CallInitiated {
            if !self.agree_channel(now, index, &message) {
                return;
            }
            self.calls[index].enter(now, State::OutgoingCallProceeding, Some(Timer::T310));
        }
        let call = &mut self.calls[index];
        if matches!(call.timer, Some((Timer::T304 | Timer::T310, _))) {
            call.timer = Some((Timer::T301, now));
        }
        self.events.push_back(Event::Progress { call: call.id, message });
    }
}

/// §5.1.5.1: T310 does not run for a call that has left the ISDN.
fn leaves_the_isdn(message: &Message) -> bool {
    message.all::<Progress>().any(|progress| {
        matches!(
            progress.description,
            ProgressDescription::NOT_END_TO_END_ISDN | ProgressDescription::DESTINATION_NOT_ISDN
        )
    })
}

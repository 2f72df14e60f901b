//! The built-in exchange: the network side of one primary-rate line, and the telephones on it.
//!
//! Every number is a telephone, which takes one call at a time.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use dss1::q931::{
    CalledNumber, CalledSubaddress, CallingNumber, Cause, Elements, Notification, Number as Wire,
    Subaddress, UserUser,
};
use dss1::{Access, CompletionEvent, CompletionId, Event, Output, Setup, Side, Stack};
use tetra::Number;

use super::voice::Voice;
use crate::config::values::keywords;

/// What a telephone user does, apart from making sound.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PhoneAction {
    Dial {
        number: Number,
        subaddress: Option<String>,
        restricted: bool,
    },
    Answer,
    Reject,
    HangUp,
    Hold,
    Retrieve,
    /// Sends text by user-to-user signalling.
    Signal(String),
}

impl PhoneAction {
    pub fn dial(number: Number) -> Self {
        Self::Dial { number, subaddress: None, restricted: false }
    }
}

keywords! {
    PhoneState {
        Idle = "idle",
        Calling = "calling",
        Ringing = "ringing",
        Connected = "connected",
    }
}

#[derive(Default)]
pub struct Phone {
    call: Option<(dss1::CallId, PhoneState)>,
    /// The B channel of the present call, or else of the last.
    channel: Option<u8>,
    /// Why the last call ended.
    pub cause: Option<Cause>,
    pub voice: Voice,
}

impl Phone {
    pub fn state(&self) -> PhoneState {
        self.call.map_or(PhoneState::Idle, |(_, state)| state)
    }

    /// The B channel that it receives on. It also sends on it once it is connected.
    pub fn channel(&self) -> Option<u8> {
        self.call.and(self.channel)
    }
}

pub struct Exchange {
    pub stack: Stack,
    pub phones: BTreeMap<Number, Phone>,
    /// Busy telephones that a radio user waits for (CCBS).
    watches: BTreeMap<CompletionId, Number>,
}

impl Exchange {
    pub fn new(now: Instant) -> Self {
        let mut stack = Stack::new(dss1::Config::new(Access::Primary, Side::Network));
        stack.layer1_up(now);
        Self { stack, phones: BTreeMap::new(), watches: BTreeMap::new() }
    }

    pub fn phone(&mut self, number: &Number) -> &mut Phone {
        self.phones.entry(number.clone()).or_default()
    }

    /// Drops the telephones that have nothing left to play or to receive, so that a step's work
    /// does not grow with all that ever called. Their causes are lost.
    pub fn forget_idle_phones(&mut self) {
        self.phones.retain(|_, phone| {
            phone.call.is_some() || phone.channel.is_some() || !phone.voice.is_silent()
        });
    }

    /// The telephone that is on a B channel, or was the last to be.
    pub fn user_of(&self, channel: u8) -> Option<&Number> {
        self.phones
            .iter()
            .find(|(_, phone)| phone.channel == Some(channel))
            .map(|(number, _)| number)
    }

    pub fn act(&mut self, now: Instant, number: &Number, action: PhoneAction) -> Result<()> {
        let call = self.phone(number).call;
        if let PhoneAction::Dial { number: called, subaddress, restricted } = action {
            ensure!(call.is_none(), "the telephone is in a call");
            let calling = CallingNumber(Wire::new(number.as_str()).restricted(restricted));
            let mut setup = Setup::new(Wire::new(called.as_str())).with(calling);
            if let Some(text) = subaddress {
                setup = setup.with(CalledSubaddress(Subaddress::nsap(&text)));
            }
            let call = self.stack.setup(now, setup)?;
            self.assign_call(number, call, PhoneState::Calling);
            return Ok(());
        }
        let Some((call, state)) = call else { bail!("the telephone is in no call") };
        let (stack, none) = (&mut self.stack, Elements::new());
        match action {
            PhoneAction::Answer | PhoneAction::Reject if state != PhoneState::Ringing => {
                bail!("the telephone is not ringing")
            }
            PhoneAction::Answer => {
                stack.connect(now, call, none)?;
                self.assign_call(number, call, PhoneState::Connected);
            }
            PhoneAction::Reject => stack.clear(now, call, Cause::CALL_REJECTED, none)?,
            PhoneAction::Hold => stack.notify(now, call, Notification::REMOTE_HOLD, none)?,
            PhoneAction::Retrieve => {
                stack.notify(now, call, Notification::REMOTE_RETRIEVAL, none)?
            }
            PhoneAction::Signal(text) => {
                stack.user_information(now, call, UserUser::ia5(&text).into())?
            }
            PhoneAction::HangUp | PhoneAction::Dial { .. } => {
                stack.clear(now, call, Cause::NORMAL_CLEARING, none)?;
            }
        }
        Ok(())
    }

    /// The next frame for the gateway.
    pub fn poll_frame(&mut self, now: Instant) -> Option<Vec<u8>> {
        loop {
            match self.stack.poll_output()? {
                Output::Frame(frame) => return Some(frame),
                // The only error is that the call has gone meanwhile.
                Output::Event(event) => _ = self.event(now, event),
            }
        }
    }

    fn event(&mut self, now: Instant, event: Event) -> Result<(), dss1::Error> {
        let user =
            self.phones.iter().find(|(_, phone)| phone.call.map(|(call, _)| call) == event.call());
        let user = user.map(|(number, _)| number.clone());
        match (event, user) {
            (Event::Incoming { call, message, .. }, _) => {
                let called =
                    message.get::<CalledNumber>().and_then(|called| called.0.digits.parse().ok());
                self.ring(now, call, called)?;
            }
            (Event::Connected { call, .. }, Some(user)) => {
                self.assign_call(&user, call, PhoneState::Connected)
            }
            (Event::Disconnected { call, .. }, _) => {
                self.stack.release(now, call, Elements::new())?
            }
            (Event::Released { cause, .. }, Some(user)) => {
                let phone = self.phone(&user);
                (phone.call, phone.cause, phone.voice) = (None, Some(cause), Voice::default());
            }
            (Event::Completion { id, event: CompletionEvent::Requested { called, .. } }, _) => {
                self.watches.extend(called.number.digits.parse().map(|number| (id, number)));
                self.stack.accept_completion(now, id)?;
            }
            (Event::Completion { id, event: CompletionEvent::Ended(_) }, _) => {
                self.watches.remove(&id);
            }
            _ => {}
        }
        let is_free =
            |number: &Number| self.phones.get(number).is_none_or(|phone| phone.call.is_none());
        for (id, _) in self.watches.extract_if(.., |_, number| is_free(number)) {
            self.stack.completion_free(now, id)?;
        }
        Ok(())
    }

    fn ring(
        &mut self,
        now: Instant,
        call: dss1::CallId,
        called: Option<Number>,
    ) -> Result<(), dss1::Error> {
        match called {
            Some(number) if self.phone(&number).call.is_none() => {
                self.assign_call(&number, call, PhoneState::Ringing);
                self.stack.proceeding(now, call, Elements::new())?;
                self.stack.alerting(now, call, Elements::new())
            }
            Some(_) => {
                self.stack.proceeding(now, call, Elements::new())?;
                self.stack.offer_completion(now, call)?;
                self.stack.clear(now, call, Cause::USER_BUSY, Elements::new())
            }
            None => self.stack.clear(now, call, Cause::UNALLOCATED_NUMBER, Elements::new()),
        }
    }

    fn assign_call(&mut self, number: &Number, call: dss1::CallId, state: PhoneState) {
        let channel = self.stack.call(call).and_then(|info| info.channel);
        for other in self.phones.values_mut().filter(|other| other.channel == channel) {
            other.channel = None;
        }
        let phone = self.phone(number);
        (phone.call, phone.channel, phone.cause) = (Some((call, state)), channel, None);
    }
}

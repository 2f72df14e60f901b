//! The core without I/O: it begins calls, and hands each primitive and event to its call.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use tetra::Network;
use tetra::isdncc::{
    CallId, Indication, Mode, Notification, Primitive, ReleaseRequest, Request, SetupIndication,
    SetupRequest, TxGrant,
};

use super::call::{Call, Member};
use super::cause;
use crate::config::sip::Sip;
use crate::ports::core::CoreEvent;
use crate::ports::media::{NO_PEER, StreamEvent};
use crate::sip::{
    Agent, CallKey, Command, Diversion, Event, Invitation, Offer, Party, Presentation, Q850,
};

/// What a call may use while it takes a primitive or an event.
pub struct Context<'a> {
    pub now: Instant,
    pub config: &'a Sip,
    pub agent: &'a mut Agent,
    pub events: &'a mut VecDeque<CoreEvent>,
}

impl Context<'_> {
    pub fn tell(&mut self, call: &CallId, request: impl Into<Request>) {
        self.events.push_back(CoreEvent::Request(Primitive::new(call.clone(), request)));
    }

    pub fn release(&mut self, call: &CallId, cause: Q850) {
        self.tell(call, ReleaseRequest::new(cause::to_tetra(cause)).isdn_cause(cause.0));
    }

    /// The radio among a party's users.
    pub fn identity(&self, party: &Party) -> Option<tetra::Identity> {
        let prefix = &self.config.identity_prefix;
        party.users().find_map(|user| user.strip_prefix(prefix).unwrap_or(user).parse().ok())
    }
}

/// After every input to this or to its agent, [`Self::settle`] must follow.
pub struct Interconnect {
    pub agent: Agent,
    config: Sip,
    home: Network,
    calls: BTreeMap<CallKey, Call>,
    /// The callers to a talkgroup each have a name, and one call between them.
    keys: BTreeMap<CallId, CallKey>,
    events: VecDeque<CoreEvent>,
    serial: u64,
    is_up: bool,
}

impl Interconnect {
    pub fn new(agent: Agent, config: Sip, home: Network) -> Self {
        let (calls, keys, events) = Default::default();
        Self { agent, config, home, calls, keys, events, serial: 0, is_up: false }
    }

    pub fn poll_event(&mut self) -> Option<CoreEvent> {
        self.events.pop_front()
    }

    #[cfg(test)]
    pub fn is_blank(&self) -> bool {
        self.calls.is_empty() && self.keys.is_empty() && self.agent.is_blank()
    }

    /// Acts on the agent's events, and tells the gateway whether the core is there.
    pub fn settle(&mut self, now: Instant) {
        // Not `Down`: calls outlive a registration or a proxy, and each finds out for itself
        // whether the core still has it.
        let is_up = self.agent.problem().is_none();
        if is_up != std::mem::replace(&mut self.is_up, is_up) {
            self.events.push_back(if is_up { CoreEvent::Up } else { CoreEvent::Unavailable });
        }
        while let Some((key, event)) = self.agent.poll_event() {
            match event {
                Event::Offered(offer) => self.call_telephone(now, key, *offer),
                event => self.with_call(now, key, |call, cx| call.handle_event(cx, event)),
            }
        }
    }

    /// Takes all the primitives that wait. An INVITE must tell of a diversion by an unknown user,
    /// which the gateway notifies straight after its set-up indication.
    pub fn handle_indications(&mut self, now: Instant, primitives: Vec<Primitive<Indication>>) {
        let mut primitives = primitives.into_iter().peekable();
        while let Some(Primitive { call: name, body, .. }) = primitives.next() {
            match (self.keys.get(&name), body) {
                (Some(&key), indication) => {
                    self.with_call(now, key, |it, cx| it.handle_indication(cx, &name, indication));
                }
                (None, Indication::Setup(setup)) => {
                    let notice = primitives.next_if(|next| {
                        let Indication::Notify(notify) = &next.body else { return false };
                        next.call == name && notify.notification == Notification::Forwarded
                    });
                    if let Err(cause) = self.call_radio(now, &name, setup, notice.is_some()) {
                        self.context(now).release(&name, cause);
                    }
                }
                (None, _) => {}
            }
            self.settle(now);
        }
    }

    pub fn handle_speech(&mut self, now: Instant, name: &CallId, event: StreamEvent) {
        if let Some(&key) = self.keys.get(name) {
            self.with_call(now, key, |call, cx| call.handle_speech(cx, event));
        }
    }

    /// RFC 3398 §8.
    fn call_radio(
        &mut self,
        now: Instant,
        name: &CallId,
        setup: SetupIndication,
        is_forwarded: bool,
    ) -> Result<(), Q850> {
        let member = Member { name: name.clone(), priority: setup.priority.unwrap_or(0) };
        // The gateway gives the callers to one talkgroup one stream.
        let group = setup.called_identity.filter(|&it| self.config.is_group(it, self.home));
        let group = group.map(|identity| (identity, setup.rtp));
        let shared = group.and_then(|_| self.calls.iter().find(|(_, call)| call.group == group));
        let key = match shared {
            Some((&key, _)) => key,
            None => {
                let key = self.agent.invite(now, self.invitation(setup, is_forwarded)?)?;
                let has_floor = self.config.simplex || group.is_some();
                self.calls.insert(key, Call::to_radio(key, has_floor, group, member.priority));
                key
            }
        };
        self.keys.insert(name.clone(), key);
        self.with_call(now, key, |call, cx| call.join(cx, member));
        Ok(())
    }

    fn invitation(&self, setup: SetupIndication, is_forwarded: bool) -> Result<Invitation, Q850> {
        let called = match (setup.called_identity, setup.called_number) {
            (Some(identity), _) => format!("{}{identity}", self.config.identity_prefix),
            (None, number) => number.ok_or(Q850::UNALLOCATED_NUMBER)?.to_string(),
        };
        let (from, restricted) = (setup.redirected_from, setup.restricted);
        let number = setup.calling_number.filter(|_| !restricted);
        Ok(Invitation {
            called,
            caller: Presentation { number, name: None, restricted },
            diversion: (is_forwarded || from.is_some()).then_some(Diversion { from, to: None }),
            priority: setup.priority,
            replaces: None,
            port: setup.rtp.port(),
        })
    }

    /// RFC 3398 §7.
    fn call_telephone(&mut self, now: Instant, key: CallKey, offer: Offer) {
        let Offer { called: Some(number), caller, diversion, priority, .. } = offer else {
            return self.agent.command(now, key, Command::Release(Q850::UNALLOCATED_NUMBER));
        };
        self.serial += 1;
        let (name, has_floor) = (CallId::numbered('s', self.serial), self.config.simplex);
        let mode = if has_floor { Mode::Simplex } else { Mode::Duplex };
        let mut cx = self.context(now);
        let setup = SetupRequest::new(vec![number], mode, NO_PEER)
            .calling_identity(cx.identity(&caller))
            .calling_number(caller.asserted_numbers().find(|it| it.as_str().starts_with('+')))
            .restricted(caller.restricted)
            .priority(priority)
            .forwarded(diversion.is_some())
            .redirected_from(diversion.and_then(|diversion| diversion.from))
            .tx_grant(has_floor.then_some(TxGrant::NotGranted));
        cx.tell(&name, setup);
        self.keys.insert(name.clone(), key);
        self.calls.insert(key, Call::from_radio(key, has_floor, name));
    }

    fn context(&mut self, now: Instant) -> Context<'_> {
        Context { now, config: &self.config, agent: &mut self.agent, events: &mut self.events }
    }

    /// Runs a procedure on a call, and forgets the telephones that have left it.
    fn with_call(&mut self, now: Instant, key: CallKey, act: impl FnOnce(&mut Call, &mut Context)) {
        let Some(mut call) = self.calls.remove(&key) else { return };
        act(&mut call, &mut self.context(now));
        call.departed.drain(..).for_each(|name| _ = self.keys.remove(&name));
        if call.has_members() {
            self.calls.insert(key, call);
        }
    }
}

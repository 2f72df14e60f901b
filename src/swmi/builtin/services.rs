//! Call Hold and Call Waiting: joins their entities to call control, and carries Hold's PDUs as
//! bits between a radio and the SwMI.

use tetra::Identity;
use tetra::hold::{
    AffectedUser, CallIdentifier, Inform, InvocationFailure, Move, Pdu, Resources, Swmi,
    SwmiOutput, Timers, UserOutput,
};
use tetra::isdncc::{Cause, Notification, NotifyRequest};
use tetra::waiting::Ending;

use super::{
    CallKey, Core, Observation, OtherCall, Output, Party, Path, RadioCallState, Refusal, Seen,
};

/// The SSI that stands for a telephone network by custom.
const GATEWAY_SSI: u32 = 16_777_184;

impl Core {
    pub(super) fn hold(&mut self, identity: Identity) -> Result<(), Refusal> {
        let (key, _) = self.current(identity).ok_or(Refusal::NoCall("active"))?;
        let (now, radio) = (self.now, self.radio(identity));
        radio.hold_user.invoke(now, radio.identifier(key))?;
        self.exchange(identity).map_or(Ok(()), |cause| Err(Refusal::NotHeld(cause)))
    }

    /// A failure at the SwMI is only shown, since the radio goes on trying.
    pub(super) fn retrieve(
        &mut self,
        identity: Identity,
        call: Option<CallKey>,
    ) -> Result<(), Refusal> {
        let (key, _) = self.pick(identity, call, &[RadioCallState::Held], "held")?;
        if self.current(identity).is_some() {
            return Err(Refusal::Engaged);
        }
        let (now, radio) = (self.now, self.radio(identity));
        radio.hold_user.retrieve(now, radio.identifier(key))?;
        self.exchange(identity);
        Ok(())
    }

    pub(super) fn interrogate_hold(&mut self, radio: Identity) {
        self.radio(radio).hold_user.interrogate();
        self.exchange(radio);
    }

    pub(super) fn interrogate_waiting(&mut self, radio: Identity) {
        let status = self.radio(radio).waiting.status();
        self.out.show(radio, None, Seen::CallWaiting { status });
    }

    /// EN 300 392-10-11 §4.2.2.3.
    pub(super) fn take_waiting(
        &mut self,
        radio: Identity,
        call: Option<CallKey>,
        other: OtherCall,
    ) -> Result<(), Refusal> {
        let (key, _) = self.pick(radio, call, &[RadioCallState::Waiting], "waiting")?;
        let current = self.current(radio).map(|(current, _)| current);
        self.may_answer(radio, key, current)?;
        match current {
            Some(current) if other == OtherCall::Clear || self.calls[&current].group.is_some() => {
                self.leave(current, radio, Cause::USER_REQUESTED);
            }
            Some(_) => self.hold(radio)?,
            None => {}
        }
        self.answer(radio, Some(key))
    }

    pub(super) fn services_timeout(&mut self, identity: Identity) {
        let (now, radio) = (self.now, self.radio(identity));
        radio.hold_user.handle_timeout(now);
        radio.hold_swmi.handle_timeout(now);
        for key in radio.waiting.handle_timeout(now) {
            // Forwarding the one before may have pre-empted it.
            if self.calls.contains_key(&key) {
                self.decline(key, identity, Ending::Ignored.cause());
            }
        }
        self.exchange(identity);
    }

    /// The current call is restored by itself. Held and waiting ones need the services.
    pub(super) fn relocate(&mut self, identity: Identity, how: Move, keeps_calls: bool) {
        for key in self.radio(identity).waiting.change_location(keeps_calls) {
            self.end_call(key, Ending::NotRestored.cause());
        }
        let (now, radio) = (self.now, self.radio(identity));
        radio.hold_user.moved(now, how);
        if how == Move::Migration {
            return self.migrate(identity, keeps_calls);
        }
        let held = radio.hold_swmi.held().to_vec();
        radio.hold_swmi.roam(now);
        for held in held {
            let new = keeps_calls.then(|| radio.fresh_identifier());
            radio.hold_swmi.relocated(held.call, new);
        }
        self.exchange(identity);
    }

    /// EN 300 392-12-12 §5.4.2.1.1.3 and §5.4.3.
    fn migrate(&mut self, identity: Identity, supported: bool) {
        let (now, radio) = (self.now, self.radio(identity));
        let new = Swmi::new(radio.settings.max_held, Timers::default());
        let mut old = std::mem::replace(&mut radio.hold_swmi, new);
        old.migrate();
        let mut held = old.held().to_vec().into_iter();
        while let Some(output) = old.poll_output() {
            let SwmiOutput::ToSwmi(call, pdu) = output else {
                self.handle_swmi_output(identity, output);
                continue;
            };
            let (pdu, radio) =
                (self.carry(identity, Path::OldToNewSwmi, &pdu), self.radio(identity));
            if let (Pdu::Migration { calls_on_hold }, Some(held)) = (pdu, held.next())
                && supported
                && radio.hold_swmi.handle_migration(now, held, calls_on_hold)
            {
                let identifier = radio.fresh_identifier();
                radio.hold_swmi.relocated(call, Some(identifier));
            }
            let answer = match radio.hold_swmi.poll_output() {
                Some(SwmiOutput::ToSwmi(_, ack)) => {
                    Some(self.carry(identity, Path::NewToOldSwmi, &ack))
                }
                _ => None,
            };
            old.handle_migration_answer(call, answer.as_ref());
        }
        self.exchange(identity);
    }

    /// Sends a PDU as bits, and gives what the other end makes of them.
    fn carry(&mut self, radio: Identity, path: Path, pdu: &Pdu) -> Pdu {
        let bits = pdu.encode().expect("the entities keep to the limits of the coding");
        let pdu = Pdu::decode(&bits).expect("what was encoded can be decoded");
        let observation = Observation::HoldPdu { radio, path, pdu: pdu.clone(), bits };
        self.out.0.push_back(Output::Observation(observation));
        pdu
    }

    /// Passes PDUs between a radio and the SwMI until none is left. Gives a refused hold's cause.
    fn exchange(&mut self, radio: Identity) -> Option<InvocationFailure> {
        let mut refused = None;
        loop {
            if let Some(output) = self.radio(radio).hold_swmi.poll_output() {
                self.handle_swmi_output(radio, output);
                continue;
            }
            match self.radio(radio).hold_user.poll_output() {
                Some(UserOutput::NotHeld(_, cause)) => refused = cause,
                Some(output) => self.handle_user_output(radio, output),
                None => return refused,
            }
        }
    }

    fn handle_user_output(&mut self, identity: Identity, output: UserOutput) {
        let radio = self.radio(identity);
        let (call, seen) = match output {
            UserOutput::Send(call, pdu) => {
                if radio.reachable {
                    let pdu = self.carry(identity, Path::FromRadio, &pdu);
                    self.swmi_receives(identity, call, &pdu);
                }
                return;
            }
            UserOutput::Renamed(changes) => {
                for (_, name) in &mut radio.calls {
                    *name = changes.iter().find(|c| c.old == *name).map_or(*name, |c| c.new);
                }
                return;
            }
            UserOutput::Lost(call) => return self.lose(identity, call),
            UserOutput::Held(call) => (radio.call_named(call), Seen::Held),
            UserOutput::Retrieved(call) => (radio.call_named(call), Seen::Retrieved),
            UserOutput::NotRetrieved(call, cause) => {
                (radio.call_named(call), Seen::NotRetrieved { cause })
            }
            UserOutput::Interrogated(Ok(calls)) => (None, Seen::HeldCalls { calls }),
            UserOutput::Interrogated(Err(cause)) => (None, Seen::NotInterrogated { cause }),
            _ => return,
        };
        self.out.show(identity, call, seen);
    }

    fn swmi_receives(&mut self, radio: Identity, call: Option<CallIdentifier>, pdu: &Pdu) {
        match (pdu, call) {
            (Pdu::Invoke, Some(call)) => {
                let key = self.radio(radio).call_named(call);
                let affected = key.and_then(|key| self.affected_user(key, radio));
                self.radio(radio).hold_swmi.handle_invoke(call, affected);
            }
            (Pdu::Retrieve, Some(call)) => {
                let resources = match self.current(radio) {
                    Some(_) => Resources::NotNow,
                    None if self.has_channel(None) => Resources::Available,
                    None => Resources::Congested,
                };
                self.radio(radio).hold_swmi.handle_retrieve(call, resources);
            }
            (Pdu::Interrogate, _) => self.radio(radio).hold_swmi.handle_interrogate(),
            _ => {}
        }
    }

    /// The other party, if the call is one that can be held: connected, with two parties.
    fn affected_user(&self, key: CallKey, radio: Identity) -> Option<AffectedUser> {
        let call = &self.calls[&key];
        match call.peer(radio) {
            _ if call.member(radio).state != RadioCallState::Active => None,
            _ if call.is_multiparty() => None,
            Party::Group(_) => None,
            Party::Radio(Some(other)) => Some((*other).into()),
            Party::Phone(number @ Some(_)) => Some(AffectedUser::Address {
                ssi: GATEWAY_SSI,
                extension: None,
                external_number: number.clone(),
            }),
            Party::Radio(None) | Party::Phone(None) => Some(AffectedUser::Restricted),
        }
    }

    fn handle_swmi_output(&mut self, radio: Identity, output: SwmiOutput) {
        let (call, state, notification) = match output {
            SwmiOutput::ToUser(call, pdu) => {
                let (now, pdu) = (self.now, self.carry(radio, Path::ToRadio, &pdu));
                return self.radio(radio).hold_user.handle_pdu(now, call, pdu);
            }
            SwmiOutput::ToAffected(call, Inform::Lost) => return self.lose(radio, call),
            SwmiOutput::ToAffected(call, Inform::Held) => {
                (call, RadioCallState::Held, Notification::Held)
            }
            SwmiOutput::ToAffected(call, Inform::Retrieved) => {
                (call, RadioCallState::Active, Notification::Retrieved)
            }
            _ => return,
        };
        let Some(key) = self.radio(radio).call_named(call) else { return };
        let (call, out) = self.call(key);
        call.member_mut(radio).state = state;
        call.notify(radio, NotifyRequest::new(notification), out);
        call.reset_floor(out);
    }

    /// A held call did not survive its user's move (EN 300 392-10-12 §4.2.3.3.4).
    fn lose(&mut self, radio: Identity, call: CallIdentifier) {
        if let Some(key) = self.radio(radio).call_named(call) {
            self.end_call(key, Ending::NotRestored.cause());
        }
    }
}

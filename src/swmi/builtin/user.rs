//! Carries out the actions of radio users and of the SwMI.

use std::time::{Duration, Instant};

use tetra::Identity;
use tetra::hold::Move;
use tetra::isdncc::{CallId, Cause, DtmfRequest, Mode, TxPriority};
use tetra::waiting::Ending;

use super::action::MAX_DIGITS;
use super::call::Phase;
use super::floor::FloorUser;
use super::{
    Action, CallKey, Core, Dial, MAX_CALLS, RadioCallState, Refusal, Seen, SwmiAction, Target,
};
use crate::config::builtin::Answer;

/// How long the SwMI keeps the calls of a radio that it does not hear.
const MISSED_AFTER: Duration = Duration::from_secs(30);

type Done = Result<(), Refusal>;

impl Core {
    /// A radio's user does something.
    pub fn act(&mut self, now: Instant, radio: Identity, action: Action) -> Done {
        self.now = now;
        let radio = radio.within(self.network);
        let done = match self.find_radio(radio) {
            false => Err(Refusal::NoSuchRadio(radio)),
            true if !self.radio(radio).reachable && action != Action::Return => {
                Err(Refusal::Unreachable)
            }
            true => self.carry_out(radio, action),
        };
        self.settle();
        done
    }

    /// The SwMI does something to a group's call, or to the call that a radio is in.
    pub fn control(&mut self, now: Instant, of: Identity, action: SwmiAction) -> Done {
        self.now = now;
        let of = of.within(self.network);
        let key = self.group_call(&Target::Identity(of)).or(self.current(of).map(|(key, _)| key));
        let key = key.ok_or(Refusal::NoCall("such"))?;
        let (call, out) = self.call(key);
        match action {
            SwmiAction::Clear => self.end_call(key, Cause::SWMI_REQUESTED),
            _ if call.phase != Phase::Active => return Err(Refusal::NoCall("connected")),
            _ if call.mode == Mode::Duplex => return Err(Refusal::Duplex),
            SwmiAction::Withdraw => call.withdraw(out),
            SwmiAction::Continue => call.resume(out),
            SwmiAction::Permit(permitted) => call.permit(permitted, out),
        }
        self.settle();
        Ok(())
    }

    fn carry_out(&mut self, radio: Identity, action: Action) -> Done {
        match action {
            Action::Dial(dial) => self.dial(radio, dial, None)?,
            Action::Answer(call) => self.answer(radio, call)?,
            Action::Reject(call) => self.turn_down(radio, call, Ending::Rejected)?,
            Action::RefuseAsBusy(call) => self.turn_down(radio, call, Ending::Busy)?,
            Action::TakeWaiting(call, other) => self.take_waiting(radio, call, other)?,
            Action::Push(priority) => self.press_key(radio, Some(priority))?,
            Action::Release => self.press_key(radio, None)?,
            Action::Digits(digits) => self.send_digits(radio, digits)?,
            Action::Include(number) => self.include(radio, number)?,
            Action::Hold => self.hold(radio)?,
            Action::Retrieve(call) => self.retrieve(radio, call)?,
            Action::HangUp(call) => self.hang_up(radio, call)?,
            Action::InterrogateHold => self.interrogate_hold(radio),
            Action::SetWaiting(active) => {
                self.radio(radio).waiting.set_active(active)?;
                self.interrogate_waiting(radio);
            }
            Action::InterrogateWaiting => self.interrogate_waiting(radio),
            Action::Roam { keeps_calls } => self.relocate(radio, Move::Roaming, keeps_calls),
            Action::Migrate { keeps_calls } => self.relocate(radio, Move::Migration, keeps_calls),
            Action::Vanish => self.set_reachable(radio, false),
            Action::Return => self.set_reachable(radio, true),
            Action::AskCompletion => self.ask_completion(radio)?,
            Action::Recall => self.recall(radio)?,
            Action::CancelCompletion => self.cancel_completion(radio)?,
        }
        Ok(())
    }

    /// The named call, or the oldest, of the first of `states` that has one.
    pub(super) fn pick(
        &self,
        radio: Identity,
        named: Option<CallKey>,
        states: &[RadioCallState],
        kind: &'static str,
    ) -> Result<(CallKey, RadioCallState), Refusal> {
        let find = |&wanted: &RadioCallState| {
            self.call_states(radio)
                .find(|&(key, state)| state == wanted && named.is_none_or(|n| n == key))
        };
        states.iter().find_map(find).ok_or(Refusal::NoCall(kind))
    }

    pub(super) fn dial(&mut self, radio: Identity, dial: Dial, recall_of: Option<CallId>) -> Done {
        if dial.priority > 15 {
            return Err(Refusal::Priority(dial.priority));
        } else if self.current(radio).is_some() {
            return Err(Refusal::Engaged);
        } else if self.calls.len() >= MAX_CALLS {
            return Err(Refusal::TooManyCalls);
        }
        let target = match dial.to {
            Target::Identity(identity) => Target::Identity(identity.within(self.network)),
            phone => phone,
        };
        let running = self.group_call(&target);
        let (caller, mode) = (self.radio(radio).shown(radio), self.radio(radio).settings.mode);
        let key = running.unwrap_or_else(|| self.begin_call(caller, target, dial.priority));
        self.add_radio(key, radio, RadioCallState::Calling).key = dial.talk;
        self.completions.note_use(radio);
        let (call, out) = self.call(key);
        out.show(radio, key, Seen::Dialling { to: call.callee.clone() });
        if running.is_some() {
            self.join_group(key, Some(radio), dial.priority);
            return Ok(());
        }
        (call.owner, call.recall_of) = (Some(radio), recall_of);
        if call.group.is_none() {
            call.mode = dial.mode.unwrap_or(mode.into());
        }
        self.route(key);
        Ok(())
    }

    /// Checks that a radio could answer a call once it is out of `leaving`.
    pub(super) fn may_answer(
        &self,
        radio: Identity,
        key: CallKey,
        leaving: Option<CallKey>,
    ) -> Done {
        if self.radios[&radio].settings.answer == Answer::Never {
            return Err(Refusal::NeverAnswers);
        }
        let frees_channel = |other: &CallKey| {
            let other = &self.calls[other];
            other.group.is_none() || other.owner == Some(radio)
        };
        match self.calls[&key].uses_channel() || self.has_channel(leaving.filter(frees_channel)) {
            true => Ok(()),
            false => Err(Refusal::NoChannel),
        }
    }

    pub(super) fn answer(&mut self, identity: Identity, call: Option<CallKey>) -> Done {
        let (key, state) = self.offered(identity, call)?;
        if state == RadioCallState::Waiting && self.current(identity).is_some() {
            return Err(Refusal::Engaged);
        }
        self.may_answer(identity, key, None)?;
        let radio = self.radio(identity);
        if state == RadioCallState::Waiting {
            radio.waiting.accept(&key)?;
        }
        let (callee, mode) = (radio.shown(identity), radio.settings.mode.into());
        let call = self.call(key).0;
        call.callee = callee;
        if mode == Mode::Simplex {
            call.mode = mode;
        }
        // §5.2.1.1 offers the called radio the first turn. It takes it if its key is down.
        self.connect(key, Some(identity));
        self.completions.note_use(identity);
        let (call, out) = self.call(key);
        call.complete(out);
        Ok(())
    }

    fn offered(
        &self,
        radio: Identity,
        call: Option<CallKey>,
    ) -> Result<(CallKey, RadioCallState), Refusal> {
        self.pick(
            radio,
            call,
            &[RadioCallState::Ringing, RadioCallState::Waiting],
            "ringing or waiting",
        )
    }

    fn turn_down(&mut self, radio: Identity, call: Option<CallKey>, ending: Ending) -> Done {
        let (key, state) = self.offered(radio, call)?;
        let cause = match state {
            RadioCallState::Waiting => self.radio(radio).waiting.clear(&key, ending)?,
            _ => ending.cause(),
        };
        self.decline(key, radio, cause);
        Ok(())
    }

    fn hang_up(&mut self, radio: Identity, call: Option<CallKey>) -> Done {
        use RadioCallState::{Active, Calling, Held, Ringing, Waiting};
        match self.pick(radio, call, &[Active, Calling, Ringing, Held, Waiting], "such")? {
            (key, Ringing | Waiting) => return self.turn_down(radio, Some(key), Ending::Rejected),
            (key, _) => self.leave(key, radio, Cause::USER_REQUESTED),
        }
        Ok(())
    }

    fn press_key(&mut self, radio: Identity, down: Option<TxPriority>) -> Done {
        use RadioCallState::{Active, Calling, Ringing, Waiting};
        let (key, state) =
            self.pick(radio, None, &[Active, Calling, Ringing, Waiting], "active")?;
        let (call, out) = self.call(key);
        match down {
            _ if state != Active => call.member_mut(radio).key = down,
            Some(priority) => call.radio_request(radio, priority, out)?,
            None => call.cease(&FloorUser::Radio(radio), out),
        }
        Ok(())
    }

    fn send_digits(&mut self, radio: Identity, digits: String) -> Done {
        let digits = digits.to_ascii_uppercase();
        let is_digit = |c: char| matches!(c, '0'..='9' | '*' | '#' | 'A'..='D');
        if !(1..=MAX_DIGITS).contains(&digits.len()) || !digits.chars().all(is_digit) {
            return Err(Refusal::Digits);
        }
        let (key, _) = self.pick(radio, None, &[RadioCallState::Active], "connected")?;
        let (call, out) = self.call(key);
        // Digits pass while a telephone holds the call, since a menu may be waiting for them.
        if call.has_radio_in(RadioCallState::Held) {
            return Err(Refusal::OnHold);
        }
        for leg in call.legs.iter().filter(|leg| leg.is_connected()) {
            out.request(&leg.id, DtmfRequest::new(digits.clone()));
        }
        call.show(Some(radio), &Seen::Digits { digits }, out);
        Ok(())
    }

    fn set_reachable(&mut self, identity: Identity, reachable: bool) {
        let missed_at = (!reachable).then_some(self.now + MISSED_AFTER);
        let radio = self.radio(identity);
        (radio.reachable, radio.missed_at) = (reachable, missed_at);
        if let Some((key, _)) = self.current(identity) {
            let (call, out) = self.call(key);
            call.member_mut(identity).key = None;
            call.set_heard(identity, reachable, out);
        }
    }
}

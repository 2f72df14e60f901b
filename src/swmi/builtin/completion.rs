//! Call completion to a busy user (CCBS) and on no reply (CCNR), between radios and telephones
//! (ETS 300 392-4-2 §4.3.19, §4.3.30, §4.4.3, §4.4.4). Each goes by the name of the failed call.

use std::time::{Duration, Instant};

use tetra::isdncc::{
    CallId, Cause, CompletionIndication, CompletionRequest, CompletionService, CompletionStep,
};
use tetra::{Identity, Number};

use super::call::Phase;
use super::{CallKey, Core, Dial, MAX_CALLS, RadioCallState, Refusal, Seen, Target};
use crate::config::builtin::Answer;

/// How many telephones may wait for one radio, and for how many one radio may wait.
const MAX_PER_RADIO: usize = 5;
/// How long a watch lasts.
const WATCH_LIFE: Duration = Duration::from_secs(45 * 60);
/// How long a radio user may take to ask, from when the telephone rings or is found busy.
const OFFER_LIFE: Duration = Duration::from_secs(180);
/// How long the other side may take to answer a step, or to call again.
const STEP_WAIT: Duration = Duration::from_secs(60);

/// A telephone user waits for a radio.
struct RadioWatch {
    call: CallId,
    radio: Identity,
    state: RadioWatchState,
    until: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum RadioWatchState {
    /// Until the radio dials or answers, which shows that its user is back.
    Absent,
    Busy,
    /// The telephone user has been told that the radio is free.
    Recalling,
}

/// A radio user waits for a telephone.
struct PhoneWatch {
    call: CallId,
    radio: Identity,
    number: Number,
    dial: Dial,
    state: PhoneWatchState,
    until: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PhoneWatchState {
    Possible(CompletionService),
    Asked,
    Watched,
    Free,
}

#[derive(Default)]
pub(super) struct Completions {
    radio_watches: Vec<RadioWatch>,
    phone_watches: Vec<PhoneWatch>,
}

impl Completions {
    pub fn next_deadline(&self) -> Option<Instant> {
        self.radio_watches
            .iter()
            .map(|w| w.until)
            .chain(self.phone_watches.iter().map(|w| w.until))
            .min()
    }

    /// A radio's user has dialled or answered.
    pub fn note_use(&mut self, radio: Identity) {
        let waits = |watch: &&mut RadioWatch| {
            watch.radio == radio && watch.state == RadioWatchState::Absent
        };
        self.radio_watches
            .iter_mut()
            .filter(waits)
            .for_each(|watch| watch.state = RadioWatchState::Busy);
    }

    /// The telephone user has called again.
    pub fn recalled(&mut self, call: &CallId) {
        self.radio_watches.retain(|watch| watch.call != *call);
    }

    /// The telephone has answered after all.
    pub fn withdraw_offer(&mut self, call: &CallId) {
        self.phone_watches.retain(|watch| watch.call != *call || !watch.is_offer());
    }
}

impl PhoneWatch {
    fn is_offer(&self) -> bool {
        matches!(self.state, PhoneWatchState::Possible(_))
    }
}

impl Core {
    pub(super) fn completion_step(&mut self, call: &CallId, indication: &CompletionIndication) {
        let step = indication.step;
        if step == CompletionStep::Watch {
            let answer = match self.watch(call, indication) {
                Some(()) => CompletionStep::Accepted,
                None => CompletionStep::Refused,
            };
            return self.out.request(call, CompletionRequest::new(answer));
        }
        if step == CompletionStep::Cancelled {
            self.completions.radio_watches.retain(|watch| watch.call != *call);
        }
        let phone_watches = &mut self.completions.phone_watches;
        let Some(at) = phone_watches.iter().position(|watch| watch.call == *call) else { return };
        let (watch, now) = (&mut phone_watches[at], self.now);
        let (radio, number, was_offer) = (watch.radio, watch.number.clone(), watch.is_offer());
        match (step, watch.state) {
            (CompletionStep::Accepted, PhoneWatchState::Asked) => {
                (watch.state, watch.until) = (PhoneWatchState::Watched, now + WATCH_LIFE);
            }
            (CompletionStep::Free, PhoneWatchState::Watched) => {
                (watch.state, watch.until) = (PhoneWatchState::Free, now + STEP_WAIT);
            }
            (CompletionStep::Refused | CompletionStep::Cancelled, _) => {
                drop(phone_watches.remove(at))
            }
            _ => return,
        }
        if !was_offer {
            self.out.show(radio, None, Seen::Completion { number, step });
        }
        // After CCNR has been accepted, the telephone need not ring on.
        if let (CompletionStep::Accepted, Some((key, leg))) = (step, self.find_leg(call))
            && !self.calls[&key].legs[leg].is_connected()
        {
            self.end_call(key, Cause::USER_REQUESTED);
        }
    }

    fn watch(&mut self, call: &CallId, indication: &CompletionIndication) -> Option<()> {
        let radio = indication.identity?.within(self.network);
        let is_in_use = self.call_states(radio).any(|(key, state)| {
            let is_offered = matches!(state, RadioCallState::Ringing | RadioCallState::Waiting);
            !is_offered && self.calls[&key].group.is_none()
        });
        let state = match indication.service? {
            // EN 300 392-10-11 §4.3.17: the radio does not count as busy while the call waits.
            CompletionService::Busy if self.find_leg(call).is_some() => return None,
            CompletionService::Busy => RadioWatchState::Busy,
            // §4.3.28 there: a user who let the call wait is present, and is free after all calls.
            CompletionService::NoReply if is_in_use => RadioWatchState::Busy,
            CompletionService::NoReply => RadioWatchState::Absent,
        };
        let exists = self.find_radio(radio);
        let watches = &mut self.completions.radio_watches;
        watches.retain(|watch| watch.call != *call);
        let others = watches.iter().filter(|watch| watch.radio == radio).count();
        (exists && others < MAX_PER_RADIO && watches.len() < MAX_CALLS).then(|| {
            watches.push(RadioWatch {
                call: call.clone(),
                radio,
                state,
                until: self.now + WATCH_LIFE,
            });
        })
    }

    /// The ISDN would watch the telephone that a radio has called. A radio keeps the last offer.
    pub(super) fn offer_completion(
        &mut self,
        key: CallKey,
        leg: usize,
        service: CompletionService,
    ) {
        let call = &self.calls[&key];
        let (Some(radio), Target::Phone(number)) = (call.owner, call.target.clone()) else {
            return;
        };
        if call.phase == Phase::Active {
            return;
        }
        let (id, phone_watches) = (call.legs[leg].id.clone(), &mut self.completions.phone_watches);
        phone_watches.retain(|watch| watch.radio != radio || !watch.is_offer());
        let own = phone_watches.iter().filter(|watch| watch.radio == radio);
        let is_full = own.count() >= MAX_PER_RADIO || phone_watches.len() >= MAX_CALLS;
        if is_full || phone_watches.iter().any(|watch| watch.call == id) {
            return;
        }
        let (to, mode, priority) = (call.target.clone(), Some(call.mode), call.priority);
        self.out.show(radio, key, Seen::CompletionPossible { number: number.clone(), service });
        phone_watches.push(PhoneWatch {
            call: id,
            radio,
            number,
            dial: Dial { to, mode, priority, talk: None },
            state: PhoneWatchState::Possible(service),
            until: self.now + OFFER_LIFE,
        });
    }

    pub(super) fn ask_completion(&mut self, radio: Identity) -> Result<(), Refusal> {
        for watch in self.completions.phone_watches.iter_mut().filter(|watch| watch.radio == radio)
        {
            if let PhoneWatchState::Possible(service) = watch.state {
                (watch.state, watch.until) = (PhoneWatchState::Asked, self.now + STEP_WAIT);
                let request = CompletionRequest::new(CompletionStep::Watch).service(service);
                self.out.request(&watch.call, request);
                return Ok(());
            }
        }
        Err(Refusal::NoCompletion)
    }

    pub(super) fn recall(&mut self, radio: Identity) -> Result<(), Refusal> {
        let is_free =
            |watch: &&PhoneWatch| watch.radio == radio && watch.state == PhoneWatchState::Free;
        let watch =
            self.completions.phone_watches.iter().find(is_free).ok_or(Refusal::NoCompletion)?;
        let (call, dial) = (watch.call.clone(), watch.dial.clone());
        self.dial(radio, dial, Some(call.clone()))?;
        self.completions.phone_watches.retain(|watch| watch.call != call);
        Ok(())
    }

    pub(super) fn cancel_completion(&mut self, radio: Identity) -> Result<(), Refusal> {
        match self.cancel_phone_watches(|watch| watch.radio == radio && !watch.is_offer()) {
            0 => Err(Refusal::NoCompletion),
            _ => Ok(()),
        }
    }

    fn cancel_phone_watches(&mut self, mut which: impl FnMut(&PhoneWatch) -> bool) -> usize {
        let step = CompletionStep::Cancelled;
        let dropped = self.completions.phone_watches.extract_if(.., |watch| which(watch));
        let asked = dropped.filter(|watch| !watch.is_offer()).map(|watch| {
            self.out.request(&watch.call, CompletionRequest::new(step));
            self.out.show(watch.radio, None, Seen::Completion { number: watch.number, step });
        });
        asked.count()
    }

    pub(super) fn completion_timeout(&mut self) {
        let now = self.now;
        for watch in self.completions.radio_watches.extract_if(.., |watch| watch.until <= now) {
            self.out.request(&watch.call, CompletionRequest::new(CompletionStep::Cancelled));
        }
        self.cancel_phone_watches(|watch| watch.until <= now);
    }

    /// Tells one telephone user at a time that a radio is free, and lets radios that answer by
    /// themselves call again by themselves.
    pub(super) fn serve_completions(&mut self) {
        let radios = &self.radios;
        let is_idle = |radio| radios.get(&radio).is_none_or(|r| r.reachable && r.calls.is_empty());
        let watches = &mut self.completions.radio_watches;
        for at in 0..watches.len() {
            let radio = watches[at].radio;
            let is_recalling = |watch: &RadioWatch| {
                watch.radio == radio && watch.state == RadioWatchState::Recalling
            };
            if watches[at].state == RadioWatchState::Busy
                && is_idle(radio)
                && !watches.iter().any(is_recalling)
            {
                (watches[at].state, watches[at].until) =
                    (RadioWatchState::Recalling, self.now + STEP_WAIT);
                self.out.request(&watches[at].call, CompletionRequest::new(CompletionStep::Free));
            }
        }
        let free = self
            .completions
            .phone_watches
            .iter()
            .filter(|watch| watch.state == PhoneWatchState::Free);
        let ready: Vec<_> = free.map(|watch| watch.radio).filter(|&radio| is_idle(radio)).collect();
        for radio in ready {
            if self.find_radio(radio) && self.radio(radio).settings.answer == Answer::Auto {
                // One that cannot dial now is tried again after the next input.
                let _ = self.recall(radio);
            }
        }
    }
}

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
struct Watch {
    call: CallId,
    radio: Identity,
    state: Watching,
    until: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Watching {
    /// Until a call of his own shows that the radio user is back.
    Absent,
    Busy,
    /// The telephone user has been told that the radio is free.
    Promised,
}

/// A radio user waits for a telephone.
struct Wish {
    call: CallId,
    radio: Identity,
    number: Number,
    dial: Dial,
    state: Wishing,
    until: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Wishing {
    Possible(CompletionService),
    Asked,
    Watched,
    Free,
}

#[derive(Default)]
pub(super) struct Completions {
    watches: Vec<Watch>,
    wishes: Vec<Wish>,
}

impl Completions {
    pub fn next_deadline(&self) -> Option<Instant> {
        self.watches.iter().map(|w| w.until).chain(self.wishes.iter().map(|w| w.until)).min()
    }

    /// A radio's user has dialled or answered.
    pub fn note_use(&mut self, radio: Identity) {
        let waits = |watch: &&mut Watch| watch.radio == radio && watch.state == Watching::Absent;
        self.watches.iter_mut().filter(waits).for_each(|watch| watch.state = Watching::Busy);
    }

    /// The telephone user has called again.
    pub fn recalled(&mut self, call: &CallId) {
        self.watches.retain(|watch| watch.call != *call);
    }

    /// The telephone has answered after all.
    pub fn withdraw_offer(&mut self, call: &CallId) {
        self.wishes.retain(|wish| wish.call != *call || !wish.is_offer());
    }
}

impl Wish {
    fn is_offer(&self) -> bool {
        matches!(self.state, Wishing::Possible(_))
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
            self.completions.watches.retain(|watch| watch.call != *call);
        }
        let wishes = &mut self.completions.wishes;
        let Some(at) = wishes.iter().position(|wish| wish.call == *call) else { return };
        let (wish, now) = (&mut wishes[at], self.now);
        let (radio, number, was_offer) = (wish.radio, wish.number.clone(), wish.is_offer());
        match (step, wish.state) {
            (CompletionStep::Accepted, Wishing::Asked) => {
                (wish.state, wish.until) = (Wishing::Watched, now + WATCH_LIFE);
            }
            (CompletionStep::Free, Wishing::Watched) => {
                (wish.state, wish.until) = (Wishing::Free, now + STEP_WAIT);
            }
            (CompletionStep::Refused | CompletionStep::Cancelled, _) => drop(wishes.remove(at)),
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
        let is_in_use = self.seats(radio).any(|(key, state)| {
            let is_offered = matches!(state, RadioCallState::Ringing | RadioCallState::Waiting);
            !is_offered && self.calls[&key].group.is_none()
        });
        let state = match indication.service? {
            // EN 300 392-10-11 §4.3.17: the radio does not count as busy while the call waits.
            CompletionService::Busy if self.find_leg(call).is_some() => return None,
            CompletionService::Busy => Watching::Busy,
            // §4.3.28 there: a user who let the call wait is present, and is free after all calls.
            CompletionService::NoReply if is_in_use => Watching::Busy,
            CompletionService::NoReply => Watching::Absent,
        };
        let exists = self.find_radio(radio);
        let watches = &mut self.completions.watches;
        watches.retain(|watch| watch.call != *call);
        let others = watches.iter().filter(|watch| watch.radio == radio).count();
        (exists && others < MAX_PER_RADIO && watches.len() < MAX_CALLS).then(|| {
            watches.push(Watch { call: call.clone(), radio, state, until: self.now + WATCH_LIFE });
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
        let (id, wishes) = (call.legs[leg].id.clone(), &mut self.completions.wishes);
        wishes.retain(|wish| wish.radio != radio || !wish.is_offer());
        let own = wishes.iter().filter(|wish| wish.radio == radio);
        let is_full = own.count() >= MAX_PER_RADIO || wishes.len() >= MAX_CALLS;
        if is_full || wishes.iter().any(|wish| wish.call == id) {
            return;
        }
        let (to, mode, priority) = (call.target.clone(), Some(call.mode), call.priority);
        self.out.show(radio, key, Seen::CompletionPossible { number: number.clone(), service });
        wishes.push(Wish {
            call: id,
            radio,
            number,
            dial: Dial { to, mode, priority, talk: None },
            state: Wishing::Possible(service),
            until: self.now + OFFER_LIFE,
        });
    }

    pub(super) fn ask_completion(&mut self, radio: Identity) -> Result<(), Refusal> {
        for wish in self.completions.wishes.iter_mut().filter(|wish| wish.radio == radio) {
            if let Wishing::Possible(service) = wish.state {
                (wish.state, wish.until) = (Wishing::Asked, self.now + STEP_WAIT);
                let watch = CompletionRequest::new(CompletionStep::Watch).service(service);
                self.out.request(&wish.call, watch);
                return Ok(());
            }
        }
        Err(Refusal::NoCompletion)
    }

    pub(super) fn recall(&mut self, radio: Identity) -> Result<(), Refusal> {
        let is_free = |wish: &&Wish| wish.radio == radio && wish.state == Wishing::Free;
        let wish = self.completions.wishes.iter().find(is_free).ok_or(Refusal::NoCompletion)?;
        let (call, dial) = (wish.call.clone(), wish.dial.clone());
        self.dial(radio, dial, Some(call.clone()))?;
        self.completions.wishes.retain(|wish| wish.call != call);
        Ok(())
    }

    pub(super) fn cancel_completion(&mut self, radio: Identity) -> Result<(), Refusal> {
        match self.drop_wishes(|wish| wish.radio == radio && !wish.is_offer()) {
            0 => Err(Refusal::NoCompletion),
            _ => Ok(()),
        }
    }

    fn drop_wishes(&mut self, mut which: impl FnMut(&Wish) -> bool) -> usize {
        let step = CompletionStep::Cancelled;
        let dropped = self.completions.wishes.extract_if(.., |wish| which(wish));
        let asked = dropped.filter(|wish| !wish.is_offer()).map(|wish| {
            self.out.request(&wish.call, CompletionRequest::new(step));
            self.out.show(wish.radio, None, Seen::Completion { number: wish.number, step });
        });
        asked.count()
    }

    pub(super) fn completion_timeout(&mut self) {
        let now = self.now;
        for watch in self.completions.watches.extract_if(.., |watch| watch.until <= now) {
            self.out.request(&watch.call, CompletionRequest::new(CompletionStep::Cancelled));
        }
        self.drop_wishes(|wish| wish.until <= now);
    }

    /// Tells one telephone user at a time that a radio is free, and lets radios that answer by
    /// themselves call again by themselves.
    pub(super) fn serve_completions(&mut self) {
        let radios = &self.radios;
        let is_idle = |radio| radios.get(&radio).is_none_or(|r| r.reachable && r.calls.is_empty());
        let watches = &mut self.completions.watches;
        for at in 0..watches.len() {
            let radio = watches[at].radio;
            let is_promised =
                |watch: &Watch| watch.radio == radio && watch.state == Watching::Promised;
            if watches[at].state == Watching::Busy
                && is_idle(radio)
                && !watches.iter().any(is_promised)
            {
                (watches[at].state, watches[at].until) = (Watching::Promised, self.now + STEP_WAIT);
                self.out.request(&watches[at].call, CompletionRequest::new(CompletionStep::Free));
            }
        }
        let free = self.completions.wishes.iter().filter(|wish| wish.state == Wishing::Free);
        let ready: Vec<_> = free.map(|wish| wish.radio).filter(|&radio| is_idle(radio)).collect();
        for radio in ready {
            if self.find_radio(radio) && self.radio(radio).settings.answer == Answer::Auto {
                // One that cannot dial now is tried again after the next input.
                let _ = self.recall(radio);
            }
        }
    }
}

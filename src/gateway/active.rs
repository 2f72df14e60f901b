//! A call in progress (§6.4.2): speech, digits, the floor and hold.

use dsp::dtmf::Digit;
use tetra::isdncc::{DtmfIndication, TxCondition, TxIndication, TxPriority};

use super::Note;
use super::call::{Ending, Phase};
use super::floor::{Action, Code, Floor, Keys, Opening, TxDecision};
use super::leg_context::LegContext;
use crate::config::floor::Method;
use crate::config::tones::Guidance;
use crate::ports::media::{Command, Gate, LegEvent};
use crate::ports::telephone::CallRequest;

/// Above this, the radio side is taken to be saying something.
const AUDIBLE_DBM0: f32 = -48.0;

impl LegContext<'_> {
    /// Both ends have answered.
    pub fn activate(&mut self) {
        let now = self.cx.now;
        self.leg.answered = Some(now);
        self.enter(Phase::Active, None);
        self.restart_idle_timer();
        tracing::info!(simplex = self.call.is_simplex(), "answered");
        self.command(Command::Hear(true));
        if self.cx.config.history.as_ref().is_some_and(|history| history.warning_tone) {
            self.cue(Guidance::Recorded);
        }
        if self.leg.hold.by_phone {
            self.report_hold();
        }
        let kept = self.leg.early_speech.take().is_some();
        if !self.call.is_simplex() {
            return self.gate(Gate::Open);
        }
        let (status, permitted) = (self.call.opening(self.leg.direction), self.call.permitted);
        let (speaking, suspended) = (self.leg.speaking, self.is_suspended());
        let opening = Opening { status, permitted, speaking, kept, suspended };
        let floor = self.leg.floor.insert(Floor::new(now, self.cx.config.floor.clone(), opening));
        let view = floor.view();
        self.note(Note::Floor(view));
        self.with_floor(|_| {});
        self.explain_turns();
    }

    /// Nothing more passes between this leg and the core.
    pub fn deactivate(&mut self) {
        let now = self.cx.now;
        if matches!(self.leg.phase, Phase::Active | Phase::LastWords(_)) {
            let whole = now - self.leg.answered.unwrap_or(now);
            self.leg.talk_time = self.leg.floor.take().map_or(whole, |floor| floor.talk_time(now));
        }
        (self.leg.keys, self.leg.early_speech) = (Keys::default(), None);
        self.gate(Gate::Closed);
    }

    pub fn audio_event(&mut self, event: LegEvent) {
        let now = self.cx.now;
        let has_hung_up = matches!(self.leg.phase, Phase::LastWords(_));
        match event {
            LegEvent::Drained if has_hung_up => self.end_last_words(),
            // That is the network's announcement.
            LegEvent::SpeechStart | LegEvent::SpeechEnd if has_hung_up => {}
            LegEvent::Digit(digit) => self.key(digit),
            LegEvent::SpeechStart | LegEvent::SpeechEnd => {
                let speaking = event == LegEvent::SpeechStart;
                self.leg.speaking = speaking;
                self.note(Note::Speech(speaking));
                if speaking {
                    self.cut_prompts();
                }
                self.keep_early_speech();
                self.restart_idle_timer();
                self.with_floor(|floor| match speaking {
                    true => floor.speech_started(now),
                    false => floor.speech_ended(now),
                });
            }
            LegEvent::Drained => self.with_floor(|floor| floor.drained(now)),
            LegEvent::Meter(meter) => {
                self.leg.meter = Some(meter);
                let radio_heard = meter.from_radio_dbm0 > AUDIBLE_DBM0;
                if radio_heard {
                    self.with_floor(|floor| floor.other_heard(now));
                }
                if radio_heard || self.leg.speaking {
                    self.restart_idle_timer();
                }
            }
        }
    }

    /// A caller whom the radio user holds is meant to wait, for as long as both care to.
    fn restart_idle_timer(&mut self) {
        if self.leg.is_active() {
            let limit = self.cx.config.gateway.idle_timeout_ms.unless_zero();
            self.leg.expires =
                limit.filter(|_| !self.leg.hold.by_radio).map(|limit| self.cx.now + limit);
        }
    }

    /// The telephone user has pressed a key (§6.2.2.2, §6.2.4.2, §6.2.5.1).
    pub fn key(&mut self, digit: Digit) {
        let key = digit.to_char();
        self.cut_prompts();
        if matches!(self.leg.phase, Phase::Overlap) && self.leg.caller.needs_dial_tone {
            return self.send_to_line(CallRequest::AddDigit(key));
        }
        if !self.leg.is_active() {
            return self.dial(key);
        }
        if self.leg.hold.by_radio {
            return;
        }
        self.note(Note::Digit(Some(key)));
        self.restart_idle_timer();
        if self.leg.floor.is_none() || !self.cx.config.floor.allows(Method::Dtmf) {
            return self.relay_digits(key.into());
        }
        let (digits, code) = self.leg.keys.press(self.cx.now, key);
        self.relay_digits(digits);
        self.floor_code(code);
    }

    pub fn relay_digits(&mut self, digits: String) {
        if !digits.is_empty() {
            self.send_to_core(DtmfIndication::new(digits));
        }
    }

    /// §6.2.4.1. The service ends here, so other text goes nowhere (§4.4.26.3).
    pub fn user_text(&mut self, text: &str) {
        if self.leg.is_active() && self.cx.config.floor.allows(Method::UserToUser) {
            self.floor_code(Code::find(text.trim()));
        }
    }

    /// §6.4.2.1.2: asks for service 3 after the set-up, unless the caller has during it.
    pub fn request_uus(&mut self) {
        if self.leg.floor.is_some() && self.cx.config.floor.allows(Method::UserToUser) {
            self.send_to_line(CallRequest::AskForText);
        }
    }

    fn floor_code(&mut self, code: Option<Code>) {
        let now = self.cx.now;
        if let Some(code) = code {
            self.restart_idle_timer();
            self.with_floor(|floor| floor.code(now, code));
        }
    }

    pub fn decision(&mut self, decision: TxDecision) {
        let now = self.cx.now;
        self.with_floor(|floor| floor.decision(now, decision));
        match self.leg.phase {
            _ if self.may_play_early() => {}
            Phase::Calling(_) => self.gate(Gate::Closed),
            Phase::Announcement(cause) => self.clear(Ending::from_isdn(cause)),
            _ => {}
        }
    }

    /// Gives the floor an input, if the call has one, and carries out what it then wants.
    pub fn with_floor(&mut self, input: impl FnOnce(&mut Floor)) {
        let Some(floor) = &mut self.leg.floor else { return };
        let before = floor.view();
        input(floor);
        let after = floor.view();
        if after != before {
            tracing::debug!("floor {before:?} -> {after:?}");
            self.note(Note::Floor(after));
            self.cut_prompts();
        }
        while let Some(action) = self.leg.floor.as_mut().and_then(Floor::poll_action) {
            match action {
                Action::Request(priority) => self.tx_indication(TxCondition::Request, priority),
                Action::Cease => self.tx_indication(TxCondition::Ceased, TxPriority::Normal),
                Action::Gate(gate) => self.gate(gate),
                Action::Cue(guidance) => self.cue(guidance),
            }
        }
        if after != before {
            self.explain_turns();
        }
    }

    /// §4.4.10.3 and §4.4.12.3: a restricted user is not named as the talker.
    fn tx_indication(&mut self, condition: TxCondition, priority: TxPriority) {
        let restricted = self.leg.user.restricted;
        let indication = TxIndication::new(condition, priority).restricted(restricted);
        self.send_to_core(indication.number(self.leg.user.shown_number()));
    }

    /// §4.3.18.3. A held user hears the hold tone in place of the radio, and is not heard.
    pub fn set_held_by_radio(&mut self, held: bool) {
        self.leg.hold.by_radio = held;
        self.restart_idle_timer();
        self.command(Command::Hear(!held));
        self.suspend_floor();
        if self.leg.floor.is_none() {
            // Closing first drops what was said on hold.
            self.gate(Gate::Closed);
            if !held {
                self.gate(Gate::Open);
            }
        }
    }

    pub fn suspend_floor(&mut self) {
        let (now, suspended) = (self.cx.now, self.is_suspended());
        self.with_floor(|floor| floor.suspend(now, suspended));
    }

    pub fn is_suspended(&self) -> bool {
        let lines = self.cx.lines.all();
        self.leg.hold.any()
            || self.leg.connection.is_none_or(|on| !lines[on.line].signalling.carries_speech())
    }
}

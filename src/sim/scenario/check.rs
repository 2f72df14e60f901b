//! What a scenario can expect, and the observations that are needed to check it.

use std::collections::{BTreeMap, VecDeque};

use anyhow::{Result, bail, ensure};
use dsp::vad::Detector;

use crate::config::tones::Guidance;
use crate::config::values::keywords;
use crate::gateway::{CallState, FloorView, Note};
use crate::sim::ladder::LadderRow;
use crate::sim::recorded::is_audible;
use crate::sim::{PhoneState, Who, World, WorldEvent};
use crate::swmi::builtin::{self, FRAME, RadioCallState};

/// `expect ... hears` is met by what was heard within this time.
const RECENT_MS: u64 = 1000;

/// A voice detector is dropped after this much digital silence, so an idle party costs no time.
const DETECTOR_IDLE_MS: u64 = 5000;

/// How far back `expect ladder` looks.
const MAX_ROWS: usize = 10_000;

pub enum Expectation {
    Fact {
        who: Who,
        fact: Fact,
        wanted: bool,
    },
    /// A row with this text has come since the one that the last such expectation found.
    Ladder(String),
}

#[derive(Clone, Copy)]
pub enum Fact {
    Phone(PhoneState),
    Radio(RadioState),
    Floor,
    Sound,
    Speech,
    Tone(Guidance),
}

keywords! {
    RadioState {
        Idle = "idle",
        Calling = "calling",
        Ringing = "ringing",
        Waiting = "waiting",
        Connected = "connected",
        Holding = "holding",
    }
}

/// What a telephone or a radio has last heard, and when.
#[derive(Default)]
struct PartyState {
    sound_ms: Option<u64>,
    speech_ms: Option<u64>,
    cues: Vec<(u64, Guidance)>,
    background: Option<Guidance>,
    floor: Option<FloorView>,
}

#[derive(Default)]
pub struct Observer {
    parties: BTreeMap<Who, PartyState>,
    /// Voice detectors of those who receive a signal, each with the time of its last.
    detectors: BTreeMap<Who, (Detector, u64)>,
    rows: VecDeque<String>,
    /// How many of the world's unpolled events it has seen.
    seen: usize,
}

impl Observer {
    /// After each step. The events before that step have been polled.
    pub fn observe_step(&mut self, world: &World) {
        let now = world.now_ms();
        for (who, sounds) in world.sounds().iter().filter(|(_, it)| it.hears != [0; FRAME]) {
            self.detectors.entry(who.clone()).or_default().1 = now;
            if is_audible(&sounds.hears) {
                self.parties.entry(who.clone()).or_default().sound_ms = Some(now);
            }
        }
        self.detectors.retain(|who, (detector, last_signal_ms)| {
            let heard = world.sounds().get(who).map_or(&[0; FRAME], |sounds| &sounds.hears);
            detector.process(heard, |_| {});
            if detector.is_speech() {
                self.parties.entry(who.clone()).or_default().speech_ms = Some(now);
            }
            now < *last_signal_ms + DETECTOR_IDLE_MS
        });
        self.seen = 0;
        self.observe_events(world);
    }

    pub fn observe_events(&mut self, world: &World) {
        for event in world.events().skip(self.seen) {
            self.seen += 1;
            if let WorldEvent::Note { phone, note, .. } = event {
                let party = self.parties.entry(Who::Phone(phone.clone())).or_default();
                match *note {
                    Note::Cue(tone) => {
                        party.cues.retain(|&(_, earlier)| earlier != tone);
                        party.cues.push((world.now_ms(), tone));
                    }
                    Note::Background(tone) => party.background = tone,
                    Note::Floor(floor) => party.floor = Some(floor),
                    Note::State(CallState::Ended) => party.floor = None,
                    _ => {}
                }
            }
            // A remark repeats the scenario, and would meet its own expectation.
            if !matches!(event, WorldEvent::Remark { .. }) {
                self.rows.extend(LadderRow::new(0, event).map(|row| row.text().to_lowercase()));
                self.rows.drain(..self.rows.len().saturating_sub(MAX_ROWS));
            }
        }
    }

    pub fn check(&mut self, world: &World, expectation: &Expectation) -> Result<()> {
        match expectation {
            Expectation::Fact { who, fact, wanted } => {
                ensure!(self.holds(world, who, *fact) == *wanted, "this is not so");
            }
            Expectation::Ladder(text) => {
                let text = text.to_lowercase();
                let Some(at) = self.rows.iter().position(|row| row.contains(&text)) else {
                    bail!("the ladder has no such text after the last that was expected");
                };
                self.rows.drain(..=at);
            }
        }
        Ok(())
    }

    fn holds(&mut self, world: &World, who: &Who, fact: Fact) -> bool {
        let party = self.parties.entry(who.clone()).or_default();
        let is_recent = |at: Option<u64>| at.is_some_and(|at| world.now_ms() < at + RECENT_MS);
        let calls = match who {
            Who::Radio(radio) => world.core.view(*radio).map(|view| view.calls).unwrap_or_default(),
            Who::Phone(_) => Vec::new(),
        };
        let is_in_state = |state| calls.iter().any(|call| call.state == state);
        match (fact, who) {
            (Fact::Phone(state), Who::Phone(number)) => {
                world.exchange.phones.get(number).map_or(PhoneState::Idle, |phone| phone.state())
                    == state
            }
            (Fact::Phone(_), Who::Radio(_)) => false,
            (Fact::Radio(RadioState::Idle), _) => calls.is_empty(),
            (Fact::Radio(RadioState::Calling), _) => is_in_state(RadioCallState::Calling),
            (Fact::Radio(RadioState::Ringing), _) => is_in_state(RadioCallState::Ringing),
            (Fact::Radio(RadioState::Waiting), _) => is_in_state(RadioCallState::Waiting),
            (Fact::Radio(RadioState::Connected), _) => is_in_state(RadioCallState::Active),
            (Fact::Radio(RadioState::Holding), _) => is_in_state(RadioCallState::Held),
            (Fact::Floor, Who::Phone(_)) => party.floor == Some(FloorView::Phone),
            (Fact::Floor, Who::Radio(_)) => {
                calls.iter().any(|call| call.floor == Some(builtin::FloorView::Mine))
            }
            (Fact::Sound, _) => is_recent(party.sound_ms),
            (Fact::Speech, _) => is_recent(party.speech_ms),
            (Fact::Tone(tone), _) => {
                party.background == Some(tone)
                    || party.cues.iter().any(|&(at, cue)| cue == tone && is_recent(Some(at)))
            }
        }
    }
}

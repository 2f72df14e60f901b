//! One call that is being recorded: what has happened in it since it was last written.

use std::collections::VecDeque;
use std::time::Instant;

use anyhow::Result;
use dsp::SAMPLES_PER_MS;
use dsp::g711::IDLE;

use super::entry::{Entry, Event, Measures, Outcome};
use super::store::Batch;
use super::{Record, privacy};
use crate::config::tones::Guidance;
use crate::gateway::{CallState, FloorView, Note};
use crate::media::{TapNotice, TapReader, TappedBlock, Unsent};
use crate::ports::line::BLOCK;
use crate::ports::media::Meter;

const BLOCK_MS: i64 = (BLOCK / SAMPLES_PER_MS) as i64;

/// The most events of one call that are stored, and that wait for the disk.
pub const MAX_EVENTS: usize = 20_000;
const MAX_WAITING_EVENTS: usize = 500;

/// How many changes of the [`UnsentCause`] are remembered. Speech waits for seconds only.
const MAX_CAUSES: usize = 64;

const STRETCH_SAMPLES: usize = 1250 * SAMPLES_PER_MS;

/// Below this, a side counts as silent.
const AUDIBLE_DBM0: f32 = -48.0;

#[derive(Clone)]
pub enum Captured {
    Frame { sent: bool, octets: Vec<u8> },
    Primitive { sent: bool, fields: serde_json::Value },
    Event(Event),
}

/// What keeps speech from going on air. Of several, the last here is named.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum UnsentCause {
    NoFloor,
    NotAskedAgain,
    Ended,
    NotAnswered,
    NotGranted,
    OtherTalks,
    Withdrawn,
    Held,
    Interrupted,
    Refused,
}

impl UnsentCause {
    fn words(self) -> &'static str {
        match self {
            Self::NoFloor => "the telephone did not have the floor",
            Self::NotAskedAgain => "the floor had been lost, and was not asked for again",
            Self::Ended => "the call ended",
            Self::NotAnswered => "the call was not answered yet",
            Self::NotGranted => "the floor was not granted in time",
            Self::OtherTalks => "another party had the floor",
            Self::Withdrawn => "the network had paused the call",
            Self::Held => "the call was on hold",
            Self::Interrupted => "the floor was taken away",
            Self::Refused => "the floor was refused",
        }
    }
}

/// A sum of mean squares, and their count.
#[derive(Default)]
struct MeanLevel(f64, u32);

impl MeanLevel {
    fn add(&mut self, dbm0: f32) -> Option<i32> {
        if dbm0 > AUDIBLE_DBM0 {
            *self = Self(self.0 + 10f64.powf(f64::from(dbm0) / 10.0), self.1 + 1);
        }
        (self.1 > 0).then(|| (10.0 * (self.0 / f64::from(self.1)).log10()).round() as i32)
    }
}

pub struct OpenCall {
    /// Once it is in the store.
    id: Option<i64>,
    started: Instant,
    pub record: Record,
    pub ended: Option<Instant>,
    measures: Measures,
    captured: Vec<(i64, Captured)>,
    events_taken: usize,
    /// Stretches of sound without a gap: the start of each, and its four tracks.
    sound: Vec<(i64, [Vec<u8>; 4])>,
    /// Where the sound so far ends.
    sound_end_ms: Option<i64>,
    causes: VecDeque<(i64, UnsentCause)>,
    /// The cause that the floor's state gives, to which a call returns after a hold.
    floor: UnsentCause,
    asked_at_ms: Option<i64>,
    speech_since_ms: i64,
    levels: [MeanLevel; 2],
}

impl OpenCall {
    pub fn new(started: Instant, record: Record) -> Self {
        Self {
            id: None,
            started,
            record,
            ended: None,
            measures: Measures::default(),
            captured: Vec::new(),
            events_taken: 0,
            sound: Vec::new(),
            sound_end_ms: None,
            causes: [(0, UnsentCause::NotAnswered)].into(),
            floor: UnsentCause::NoFloor,
            asked_at_ms: None,
            speech_since_ms: 0,
            levels: Default::default(),
        }
    }

    pub fn is_stored(&self) -> bool {
        self.id.is_some()
    }

    fn ms(&self, at: Instant) -> i64 {
        at.saturating_duration_since(self.started).as_millis() as i64
    }

    pub fn add(&mut self, at: Instant, captured: Captured) {
        match &captured {
            &Captured::Event(Event::Note(note)) => self.follow(self.ms(at), note),
            // The tone of a refusal may be turned off.
            Captured::Primitive { fields, .. }
                if self.floor == UnsentCause::NotGranted
                    && fields["tx_status"] == "not_granted" =>
            {
                self.follow(self.ms(at), Note::Cue(Guidance::Refused));
            }
            _ => {}
        }
        self.push(self.ms(at), captured);
    }

    fn push(&mut self, at_ms: i64, captured: Captured) {
        if self.events_taken < MAX_EVENTS && self.captured.len() < MAX_WAITING_EVENTS {
            self.events_taken += 1;
            self.captured.push((at_ms, captured));
        }
    }

    fn follow(&mut self, at_ms: i64, note: Note) {
        let mut from_now = |cause| self.causes.push_back((at_ms, cause));
        match note {
            Note::Speech(true) => self.speech_since_ms = at_ms,
            Note::State(CallState::Active) => from_now(self.floor),
            Note::State(CallState::Clearing) => from_now(UnsentCause::Ended),
            Note::Background(Some(Guidance::Hold)) => from_now(UnsentCause::Held),
            Note::Background(None) if self.record.answered.is_some() => from_now(self.floor),
            Note::Cue(Guidance::Refused) => {
                [UnsentCause::Refused, UnsentCause::NotAskedAgain].into_iter().for_each(from_now)
            }
            Note::Cue(Guidance::Interrupt) => {
                [UnsentCause::Interrupted, self.floor].into_iter().for_each(from_now);
            }
            Note::Floor(floor) => {
                self.floor = match floor {
                    FloorView::Free | FloorView::Phone => UnsentCause::NoFloor,
                    FloorView::Requested | FloorView::Queued => UnsentCause::NotGranted,
                    FloorView::Other => UnsentCause::OtherTalks,
                    FloorView::Withdrawn => UnsentCause::Withdrawn,
                };
                from_now(self.floor);
                let asked = self.asked_at_ms.take();
                if self.floor == UnsentCause::NotGranted {
                    self.asked_at_ms = asked.or(Some(at_ms));
                } else if let (FloorView::Phone, Some(asked)) = (floor, asked) {
                    self.measures.floor_grants += 1;
                    self.measures.floor_wait_ms += (at_ms - asked) as u64;
                }
            }
            _ => {}
        }
        self.causes.drain(..self.causes.len().saturating_sub(MAX_CAUSES));
    }

    /// Takes all that a tap holds.
    pub fn drain(&mut self, tap: &mut TapReader) {
        let began_ms = self.ms(tap.began);
        while let Ok(TappedBlock { number, tracks }) = tap.sound.pop() {
            let at_ms = began_ms + number as i64 * BLOCK_MS;
            let gap_ms = self.sound_end_ms.replace(at_ms + BLOCK_MS).map_or(0, |end| at_ms - end);
            if gap_ms != 0 || self.sound.is_empty() {
                // Room for the time until the next write, unless this follows a gap.
                let room = if gap_ms == 0 { STRETCH_SAMPLES } else { 0 };
                self.sound.push((at_ms, [(); 4].map(|()| Vec::with_capacity(room))));
            }
            // A new tap counts from its own start, and what it has not had is not lost.
            self.measures.sound_lost_ms += if number > 200 { gap_ms.max(0) as u64 } else { 0 };
            let (_, stretch) = self.sound.last_mut().expect("one has been added");
            stretch.iter_mut().zip(&tracks).for_each(|(all, block)| all.extend_from_slice(block));
        }
        while let Ok(notice) = tap.notices.pop() {
            match notice {
                TapNotice::Meter(meter) => self.meter(meter),
                TapNotice::Unsent(unsent) => self.unsent(began_ms, unsent),
            }
        }
    }

    fn meter(&mut self, meter: Meter) {
        self.measures.from_phone_dbm0 = self.levels[0].add(meter.from_phone_dbm0);
        self.measures.from_radio_dbm0 = self.levels[1].add(meter.from_radio_dbm0);
    }

    fn unsent(&mut self, began_ms: i64, unsent: Unsent) {
        let [from, to] = [unsent.first, unsent.last + 1].map(|at| began_ms + at as i64 * BLOCK_MS);
        let Some(speech_ms) = unsent.speech_ms() else { return };
        // A refusal holds for the rest of the utterance, so all causes since its start count.
        let start = from.min(self.speech_since_ms - 1);
        let first = self.causes.iter().rposition(|&(since, _)| since <= start).unwrap_or(0);
        let cause = self.causes.range(first..).map(|&(_, cause)| cause).max();
        let why = match unsent.is_overflow {
            true => "more was said than can wait for the floor",
            false => cause.unwrap_or(UnsentCause::NoFloor).words(),
        };
        self.measures.unsent_ms += speech_ms;
        let event = Event::Unsent { length_ms: to - from, speech_ms, why: why.into() };
        self.push(from, Captured::Event(event));
    }

    fn waiting_sound_ms(&self) -> u64 {
        self.sound.iter().map(|(_, tracks)| (tracks[0].len() / SAMPLES_PER_MS) as u64).sum()
    }

    /// Gives up the sound that has not been written.
    pub fn lose_sound(&mut self) {
        self.measures.sound_lost_ms += self.waiting_sound_ms();
        self.sound.clear();
    }

    /// A called user may restrict the number on answering, so until then it is not stored.
    fn may_become_restricted(&self) -> bool {
        self.record.direction == "outgoing"
            && self.record.answered.is_none()
            && self.ended.is_none()
    }

    /// Writes what is new, and gives the call's id. With `is_last`, the call is closed.
    pub fn write(&self, to: &Batch, is_last: bool) -> Result<i64> {
        let (mut record, mut measures) = (self.record.clone(), self.measures.clone());
        measures.sound_ms += self.waiting_sound_ms();
        if self.may_become_restricted() {
            (record.number, record.names.phone_name, record.dialled) = Default::default();
        }
        let outcome = if is_last { Outcome::of(&record) } else { Outcome::Up };
        let entry = Entry { record, measures, outcome };
        let id =
            self.id.map_or_else(|| to.insert(&entry), |id| to.update(id, &entry).map(|()| id))?;
        for (at_ms, captured) in self.captured.iter().filter(|_| !self.may_become_restricted()) {
            let event = match captured.clone() {
                Captured::Frame { sent, octets } => {
                    privacy::message(&octets, sent, self.record.restricted).map(Event::Message)
                }
                Captured::Primitive { sent, fields } => {
                    Some(Event::Message(privacy::primitive(fields, sent)))
                }
                Captured::Event(event) => Some(event),
            };
            event.map_or(Ok(()), |event| to.add_event(id, *at_ms, &event))?;
        }
        for (at_ms, tracks) in &self.sound {
            for (track, alaw) in tracks.iter().enumerate() {
                if alaw.iter().any(|&code| code != IDLE) {
                    to.add_sound(id, track, *at_ms, alaw)?;
                }
            }
        }
        Ok(id)
    }

    /// What [`Self::write`] wrote is on the disk.
    pub fn written(&mut self, id: i64) {
        self.id = Some(id);
        self.measures.sound_ms += self.waiting_sound_ms();
        self.sound.clear();
        if !self.may_become_restricted() {
            self.captured.clear();
        }
    }
}

//! A call from the history, played again with the same sound and the same acts of the radio side.
//!
//! One telephone and one radio take part. Numbers, bars and the PIN are set aside, since the call
//! has passed them once, and the history has no PIN.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, SyncSender};

use anyhow::{Result, ensure};
use tetra::isdncc::TxPriority;
use tetra::{Identity, Number, Ssi};

use super::{Director, PhoneAction, PhoneState, Who, World, caller};
use crate::config::Config;
use crate::config::builtin::{Answer, Builtin, Mode, Radio, Target};
use crate::config::core::Cores;
use crate::config::ddi::Ddi;
use crate::config::tones::{Guidance, Setting};
use crate::config::values::{Millis, Parsed, Phone};
use crate::gateway::{CallState, FloorView, Note};
use crate::history::{Event, Found, Store, duration};
use crate::media::{TapNotice, TapReader, Track, send_taps_to};
use crate::swmi::builtin::{Action, Dial, FRAME, STEP, SwmiAction};

const STEP_MS: i64 = STEP.as_millis() as i64;

/// How much sound is read from the history at a time.
const READ_MS: i64 = 500 * STEP_MS;

enum Act {
    Phone(PhoneAction),
    Radio(Action),
    Network(SwmiAction),
    /// The network gives the telephone the floor unasked.
    Grant,
}

/// A request for the floor, and the core's first answer to it.
struct FloorRequest {
    at_ms: i64,
    wait: Millis,
    is_refused: bool,
}

pub struct StoredCall {
    store: Store,
    call: Found,
    radio: Identity,
    /// In the order of time.
    acts: VecDeque<(i64, Act)>,
    requests: Vec<FloorRequest>,
    /// When the telephone's sound begins to count, after any dialling, and when the radio's does.
    sound_from_ms: [i64; 2],
    /// What has been read of each, and not yet played.
    sound: [VecDeque<i16>; 2],
    /// Until the first step.
    send_taps: Option<SyncSender<TapReader>>,
    taps: Receiver<TapReader>,
    tap: Option<TapReader>,
    was_connected: bool,
    unsent_ms: u64,
}

impl StoredCall {
    /// Changes the numbers, radios and core of `config` to those of this one call.
    pub fn new(store: Store, call: Found, config: &mut Config) -> Result<Self> {
        let (id, record) = (call.id, &call.entry.record);
        let note =
            |(at_ms, event)| if let Event::Note(it) = event { Some((at_ms, it)) } else { None };
        let notes: Vec<_> = store.events(id)?.into_iter().filter_map(note).collect();
        let began = |state| notes.iter().find(|it| it.1 == Note::State(state)).map(|it| it.0);
        ensure!(record.answered.is_some(), "call {id} was not answered, so it has nothing to play");
        let answered_ms = began(CallState::Active).filter(|_| call.entry.measures.sound_ms > 0);
        let Some(answered_ms) = answered_ms else {
            anyhow::bail!("call {id} has no sound on record; see `audio` in [history]");
        };
        let offered_ms = began(CallState::WaitAnswer).or(began(CallState::Calling)).unwrap_or(0);
        let ended_ms = began(CallState::Clearing).unwrap_or(store.sound_end_ms(id)?);

        let ssi = record.identity.as_ref().and_then(|it| it.parse().ok()).map(Identity::ssi);
        let ssi = ssi.unwrap_or_else(|| Ssi::new(1).expect("it is in range"));
        let mode =
            if record.mode.as_deref() == Some("duplex") { Mode::Duplex } else { Mode::Simplex };
        let (mut acts, requests) = radio_side(&notes);
        let direct: Number = format!("0{}", config.gateway.number.0).parse()?;
        config.ddi = vec![Ddi::new(Phone(direct.clone()), ssi.into(), 1)].into();
        config.radios = vec![Radio { answer: Answer::Manual, mode, ..Radio::stand_in(ssi) }];
        config.cores = Cores::builtin(Builtin { grant_to_phone: false, ..Builtin::default() });
        (config.groups, config.access, config.directory, config.emergency) = Default::default();
        // Only the count of unsent speech is wanted, and nothing is stored.
        config.history.iter_mut().for_each(|history| history.audio = false);

        let (dial, answer) = if record.direction == "outgoing" {
            // The built-in core lets the telephone begin, unless the radio's talk key is down.
            let opening = notes.iter().find(|(_, note)| matches!(note, Note::Floor(_)));
            let opening = opening.map(|&(_, note)| note);
            let talk = (opening != Some(Note::Floor(FloorView::Phone)) && mode == Mode::Simplex)
                .then_some(TxPriority::Normal);
            if opening == Some(Note::Floor(FloorView::Free)) {
                acts.insert(0, (answered_ms + 1, Act::Radio(Action::Release)));
            }
            let dial = Action::Dial(Dial { talk, ..Target::Phone(caller()).into() });
            ((offered_ms, Act::Radio(dial)), Act::Phone(PhoneAction::Answer))
        } else if began(CallState::CollectDigits).is_some() {
            // The call goes through when this time is up, which a spoken prompt would lengthen.
            config.tones.set(Guidance::Dial, Setting::Off);
            config.dialling.default_identity = Some(Parsed(ssi.into()));
            config.dialling.first_digit_timeout_ms = Millis(offered_ms.max(0) as u32);
            let dial = PhoneAction::dial(config.gateway.number.0.clone());
            ((0, Act::Phone(dial)), Act::Radio(Action::Answer(None)))
        } else {
            ((offered_ms, Act::Phone(PhoneAction::dial(direct))), Act::Radio(Action::Answer(None)))
        };
        let hang_up = match &*record.ended_by {
            "tetra" => Act::Radio(Action::HangUp(None)),
            _ => Act::Phone(PhoneAction::HangUp),
        };
        // The sort is stable, so a radio that had the first turn presses its key before the answer.
        acts.insert(0, dial);
        acts.extend([(answered_ms, answer), (ended_ms.max(answered_ms), hang_up)]);
        acts.sort_by_key(|(at_ms, _)| *at_ms);
        let (send_taps, taps) = mpsc::sync_channel(1);
        Ok(Self {
            store,
            call,
            radio: ssi.into(),
            acts: acts.into(),
            requests,
            sound_from_ms: [offered_ms, answered_ms],
            sound: Default::default(),
            send_taps: Some(send_taps),
            taps,
            tap: None,
            was_connected: false,
            unsent_ms: 0,
        })
    }

    fn play_sound(&mut self, world: &mut World, now_ms: i64) -> Result<()> {
        world.stop_saying(self.radio);
        let sides =
            [(Who::Phone(caller()), Track::FromPhone), (Who::Radio(self.radio), Track::FromRadio)];
        for (side, (who, track)) in sides.into_iter().enumerate() {
            let sound = &mut self.sound[side];
            if sound.is_empty() {
                *sound = self
                    .store
                    .sound(self.call.id, track as usize, now_ms..now_ms + READ_MS)?
                    .into();
            }
            let frame: Vec<_> = sound.drain(..FRAME).collect();
            if now_ms >= self.sound_from_ms[side] {
                world.say(&who, &frame[..]);
            }
        }
        Ok(())
    }

    fn count_unsent(&mut self) {
        self.tap = self.taps.try_recv().ok().or(self.tap.take());
        while let Some(notice) = self.tap.as_mut().and_then(|tap| tap.notices.pop().ok()) {
            if let TapNotice::Unsent(unsent) = notice {
                self.unsent_ms += unsent.speech_ms().unwrap_or(0);
            }
        }
    }
}

/// What the radio user and the network did, and how they answered each request for the floor.
fn radio_side(notes: &[(i64, Note)]) -> (Vec<(i64, Act)>, Vec<FloorRequest>) {
    let (mut acts, mut requests) = (Vec::new(), Vec::new());
    let (mut floor, mut since_ms, mut is_keyed, mut is_held) = (FloorView::Free, 0, false, false);
    for &(at_ms, note) in notes {
        let mut act = |act| acts.push((at_ms, act));
        match note {
            Note::Background(tone) if is_held != (tone == Some(Guidance::Hold)) => {
                is_held = !is_held;
                act(Act::Radio(if is_held { Action::Hold } else { Action::Retrieve(None) }));
            }
            Note::Floor(new) => {
                use FloorView::*;
                if floor == Requested {
                    let wait = Millis((at_ms - since_ms) as u32);
                    let is_refused = matches!(new, Free | Other);
                    requests.push(FloorRequest { at_ms: since_ms, wait, is_refused });
                }
                if (floor == Withdrawn) != (new == Withdrawn) {
                    let is_paused = new == Withdrawn;
                    act(Act::Network(if is_paused {
                        SwmiAction::Withdraw
                    } else {
                        SwmiAction::Continue
                    }));
                }
                if new != Requested && is_keyed != matches!(new, Other | Queued) {
                    is_keyed = !is_keyed;
                    act(Act::Radio(if is_keyed {
                        Action::Push(TxPriority::Normal)
                    } else {
                        Action::Release
                    }));
                }
                if new == Phone && matches!(floor, Free | Other) {
                    // After the answer, if it comes with that.
                    acts.push((at_ms + 1, Act::Grant));
                }
                (floor, since_ms) = (new, at_ms);
            }
            _ => {}
        }
    }
    (acts, requests)
}

impl Director for StoredCall {
    fn direct(&mut self, world: &mut World) -> Result<bool> {
        if let Some(taps) = self.send_taps.take() {
            send_taps_to(world.gateway.media(), taps);
        }
        let now_ms = world.now_ms() as i64;
        while let Some((_, act)) = self.acts.pop_front_if(|(at_ms, _)| *at_ms <= now_ms) {
            // With other settings, the call may have taken another course.
            let done = match act {
                Act::Phone(action) => world.phone_acts(&caller(), action),
                Act::Radio(action) => world.radio_acts(self.radio, action),
                Act::Network(action) => world.network_acts(self.radio, action),
                Act::Grant => {
                    world.core.grant_to_phones();
                    Ok(())
                }
            };
            done.unwrap_or_else(|why| world.remark(None, format!("not as recorded: {why}")));
        }
        if let Some(nearest) = self.requests.iter().min_by_key(|it| it.at_ms.abs_diff(now_ms)) {
            world.core.answer_floor_requests(nearest.wait, nearest.is_refused);
        }
        self.was_connected |= now_ms >= self.sound_from_ms[1]
            && world.exchange.phone(&caller()).state() == PhoneState::Connected;
        self.play_sound(world, now_ms)?;
        self.count_unsent();
        Ok(!self.acts.is_empty() || world.is_clearing())
    }

    fn verdict(&self) -> Result<()> {
        ensure!(self.was_connected, "with these settings, the call was not connected");
        let [then, now] = [self.call.entry.measures.unsent_ms, self.unsent_ms].map(duration);
        eprintln!(
            "Speech that never went on air: {then} in the recorded call, {now} in this replay."
        );
        Ok(())
    }
}

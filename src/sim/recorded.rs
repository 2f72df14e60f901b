//! One call from a recorded telephone caller, with perhaps a recorded radio user.

use std::collections::VecDeque;

use anyhow::{Result, bail};
use dsp::level::{dbm0, mean_square};
use tetra::isdncc::TxPriority;
use tetra::{Identity, Number};

use super::voice::Voice;
use super::{Director, PhoneAction, PhoneState, Sound, Who, World, WorldEvent, caller};
use crate::swmi::builtin::{Action, FRAME, Frame, RadioCallState};

/// From the end of the recordings until the caller hangs up.
const LINGER_MS: u64 = 3000;

/// The radio user presses the talk key this many steps before a sound.
const LEAD_STEPS: usize = 10;
/// The talk key is released after this many silent steps.
const HANG_STEPS: usize = 35;
const AUDIBLE_DBM0: f32 = -45.0;

pub struct RecordedCall {
    /// Until it is dialled.
    number: Option<Number>,
    /// Until it is played.
    speech: Option<Sound>,
    radio: RadioUser,
    /// When something was last being played.
    busy_ms: u64,
    refusal: Option<String>,
    has_reached_core: bool,
}

impl RecordedCall {
    /// `speech` begins when the gateway answers, and `reply` when the radio does.
    pub fn new(number: Number, speech: Sound, reply: Vec<Sound>) -> Self {
        let mut radio = RadioUser::default();
        reply.into_iter().for_each(|sound| radio.voice.say(sound));
        Self {
            number: Some(number),
            speech: Some(speech),
            radio,
            busy_ms: 0,
            refusal: None,
            has_reached_core: false,
        }
    }
}

impl Director for RecordedCall {
    fn direct(&mut self, world: &mut World) -> Result<bool> {
        let (caller, now) = (caller(), world.now_ms());
        let who = Who::Phone(caller.clone());
        if let Some(number) = self.number.take() {
            world.remark(Some(who.clone()), format!("dials {number}"));
            world.phone_acts(&caller, PhoneAction::dial(number))?;
        }
        self.has_reached_core |= world.events().any(|it| matches!(it, WorldEvent::Indication(_)));
        let phone = world.exchange.phone(&caller);
        match phone.state() {
            PhoneState::Idle => {
                let refused = phone.cause.filter(|_| !self.has_begun());
                self.refusal = refused.map(|cause| format!("{cause} ({})", cause.0));
                return Ok(false);
            }
            PhoneState::Calling | PhoneState::Ringing => return Ok(true),
            PhoneState::Connected => {}
        }
        if let Some(speech) = self.speech.take() {
            phone.voice.say(speech);
        }
        let caller_talks = !phone.voice.is_silent();
        if self.radio.direct(world)? || caller_talks {
            self.busy_ms = now;
        } else if now >= self.busy_ms + LINGER_MS {
            world.remark(Some(who), "hangs up");
            world.phone_acts(&caller, PhoneAction::HangUp)?;
            return Ok(false);
        }
        Ok(true)
    }

    fn has_begun(&self) -> bool {
        self.speech.is_none()
    }

    fn verdict(&self) -> Result<()> {
        if let Some(cause) = &self.refusal {
            bail!("the call was not answered, so nothing was played: {cause}");
        }
        if !self.has_reached_core {
            eprintln!(
                "warning: no radio was called. Begin the recording with the digits of one, such as \
                 4711#, or give its number with --dial"
            );
        }
        Ok(())
    }
}

/// Works the talk key by looking ahead in the recording.
#[derive(Default)]
struct RadioUser {
    voice: Voice,
    ahead: VecDeque<Frame>,
    /// While the talk key is down, the steps until it is released.
    keyed: Option<usize>,
}

impl RadioUser {
    /// Tells whether the radio user is in a call and has more to say.
    fn direct(&mut self, world: &mut World) -> Result<bool> {
        if self.voice.is_silent() && self.ahead.is_empty() && self.keyed.is_none() {
            return Ok(false);
        }
        let Some(radio) = answering_radio(world) else { return Ok(false) };
        while self.ahead.len() < LEAD_STEPS && !self.voice.is_silent() {
            let mut frame = [0; FRAME];
            self.voice.fill(&mut frame)?;
            self.ahead.push_back(frame);
        }
        let keyed = match self.ahead.iter().any(is_audible) {
            true => Some(HANG_STEPS),
            false => self.keyed.and_then(|steps| steps.checked_sub(1)),
        };
        // A duplex call has no use for the key, and refuses it.
        match (std::mem::replace(&mut self.keyed, keyed), keyed) {
            (None, Some(_)) => _ = world.radio_acts(radio, Action::Push(TxPriority::Normal)),
            (Some(_), None) => _ = world.radio_acts(radio, Action::Release),
            _ => {}
        }
        if let Some(frame) = self.ahead.pop_front() {
            world.say(&Who::Radio(radio), &frame[..]);
        }
        Ok(true)
    }
}

fn answering_radio(world: &World) -> Option<Identity> {
    let is_in_call = |radio: &Identity| {
        world
            .core
            .view(*radio)
            .is_some_and(|view| view.calls.iter().any(|call| call.state == RadioCallState::Active))
    };
    world.core.active_radios().find(is_in_call)
}

pub(super) fn is_audible(frame: &Frame) -> bool {
    dbm0(mean_square(frame)) > AUDIBLE_DBM0
}

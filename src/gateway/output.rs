//! What comes out of the gateway.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tetra::isdncc::{CallId, Cause, Indication, Mode, Primitive};
use tetra::{Identity, Number};

use super::FloorView;
use super::call::{Call, Leg};
use crate::config::Config;
use crate::config::tones::Guidance;
use crate::ports::media::{Echo, LegId};
use crate::ports::rtp::Quality;
use crate::ports::telephone::{self, Channel};

#[derive(Debug)]
pub enum Output {
    /// A LAPD frame for the line with this place in the configuration.
    Frame { line: usize, frame: Vec<u8> },
    /// A primitive for the core with this place in the configuration.
    Core { core: usize, indication: Primitive<Indication> },
    /// For whoever draws the call. Nothing depends on it.
    Note { call: CallId, channel: Channel, note: Note },
    /// A telephone user's part in a call is over.
    Record(Box<CallRecord>),
    /// For the history, and only if there is one.
    Journal(LegId, Journal),
}

#[derive(Debug)]
pub enum Journal {
    /// The record as it would be if the leg ended now, and its line and call there.
    Progress(Box<CallRecord>, Option<(usize, telephone::CallRef)>),
    /// The SIP messages with this Call-ID, on this line, are the leg's.
    Dialog(usize, String),
    Note(Note),
}

/// Something that happens on a B channel, and shows in no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Note {
    /// The leg has entered this state.
    State(CallState),
    /// The telephone user has keyed this. `None` is a digit of the PIN.
    Digit(Option<char>),
    Speech(bool),
    /// A short tone is played.
    Cue(Guidance),
    /// A recording that may still have been playing is ended.
    PromptCut,
    /// This tone is played from now on, or none.
    Background(Option<Guidance>),
    Floor(FloorView),
}

/// Where a telephone user's part in a call stands, as operators see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CallState {
    /// The called number is not complete yet.
    Receiving,
    /// The second stage of two-stage dialling (§6.3).
    CollectDigits,
    /// The core has the call, and no radio has answered (§6.3).
    WaitAnswer,
    /// The telephone is being called.
    Calling,
    Active,
    /// The radio user hears why the telephone could not be reached.
    Announcement,
    /// The caller hears why the radio could not be reached.
    FailureTone,
    Clearing,
    Ended,
}

/// As the gateway standard has it, seen from the TETRA network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// From a telephone.
    Incoming,
    /// To a telephone.
    Outgoing,
}

/// Who ended a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Party {
    /// The telephone user, the telephone network, or a failure of the line.
    Isdn,
    /// The radio user, the TETRA network, or a failure of the core.
    Tetra,
    /// A rule, a limit, or the operator.
    Gateway,
}

/// What the directory, or else the line, calls the parties.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Names {
    pub phone_name: Option<String>,
    /// Of the radio or group.
    pub identity_name: Option<String>,
    /// Whose personal PIN the caller keyed.
    pub pin_of: Option<String>,
}

impl Names {
    pub(super) fn of(config: &Config, call: &Call, leg: &Leg) -> Self {
        Self {
            phone_name: leg.user.shown_name(),
            identity_name: config.directory.name_of(call.identity),
            pin_of: leg.pin_of.clone(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct CallRecord {
    pub leg: LegId,
    pub call: CallId,
    /// The core's name, if the call got as far as one.
    pub core: Option<String>,
    pub direction: Direction,
    /// The line's name and the B channel, if the call got that far.
    pub line: Option<String>,
    pub channel: Option<Channel>,
    /// The telephone user, unless restricted or unknown.
    pub number: Option<Number>,
    pub restricted: bool,
    pub identity: Option<Identity>,
    pub names: Names,
    /// The number that the telephone or the radio dialled, unless it has become restricted.
    pub dialled: String,
    /// The rule by which the gateway refused the call, in words.
    pub refusal: Option<String>,
    pub emergency: bool,
    pub mode: Option<Mode>,
    pub group: bool,
    pub started: Instant,
    pub answered: Option<Instant>,
    pub ended: Instant,
    pub ended_by: Party,
    pub isdn_cause: telephone::Cause,
    pub tetra_cause: Cause,
    /// How long the telephone user had the floor; in a duplex call, the whole conversation.
    pub talk_time: Duration,
    /// The ISDN's last advice of charge, in words.
    pub charge: Option<String>,
    pub packets_received: u32,
    pub packets_lost: u32,
    pub echo: Echo,
    /// Of the RTP to the telephone and to the core, where SIP has agreed on it.
    pub phone_rtp: Option<Quality>,
    pub core_rtp: Option<Quality>,
}

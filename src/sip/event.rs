//! What passes between an agent and its user about one call.

use dsp::dtmf::Digit;
use tetra::Number;

use super::{Diversion, Party, Presentation, Q850};
use crate::ports::rtp::Remote;

/// Names a call. It is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallKey(pub u64);

/// A call that we are to make.
#[derive(Clone, Debug, Default)]
pub struct Invitation {
    /// The user in the URI.
    pub called: String,
    pub caller: Presentation,
    pub diversion: Option<Diversion>,
    /// 0 to 15, of which 15 is an emergency.
    pub priority: Option<u8>,
    /// The dialog that the called user is to give up for this call (RFC 3891).
    pub replaces: Option<String>,
    /// Where we receive speech.
    pub port: u16,
}

/// A call that has come in.
#[derive(Debug)]
pub struct Offer {
    /// `None` if the INVITE names no number.
    pub called: Option<Number>,
    pub caller: Party,
    pub diversion: Option<Diversion>,
    pub priority: Option<u8>,
    /// The caller is sent speech before the answer.
    pub early_media: bool,
}

/// How a call is getting on before its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Proceeding,
    Queued,
    /// With `waiting`, the called user is in another call.
    Ringing {
        waiting: bool,
    },
}

/// After [`Event::Ended`] or [`Command::Release`], a call has no more events.
#[derive(Debug)]
pub enum Event {
    Offered(Box<Offer>),
    /// With `in_band`, the far end sends tones or speech.
    Progress {
        progress: Progress,
        in_band: bool,
    },
    /// The call has gone to another user, whose number this is if it may be shown.
    Diverted(Option<Number>),
    Answered(Party),
    /// The caller has got our answer.
    Confirmed,
    /// Where speech flows from now on.
    Speech(Remote),
    /// The far end holds the call, or no longer does.
    Held(bool),
    /// The far end has become the focus of a conference.
    Conference,
    /// A key press that came by INFO.
    Digit(Digit),
    /// The far end asks us to call this number in its place. [`Command::Referred`] must follow.
    Refer {
        to: Number,
        replaces: Option<String>,
    },
    /// With `moved_to`, a registered telephone asks that this number be called instead.
    Ended {
        cause: Q850,
        moved_to: Option<Number>,
    },
}

/// A command that does not fit the call's state is dropped.
#[derive(Debug)]
pub enum Command {
    /// Where we receive the speech of a call that has come in. It comes before any progress.
    Port(u16),
    Progress(Progress),
    Diverted(Option<Number>),
    Answer(Presentation),
    Hold(bool),
    Conference,
    /// Another user has taken the place of ours.
    Transferred(Presentation),
    /// The call has got a higher priority, of which a re-INVITE tells.
    Priority(u8),
    /// Sends a key press by INFO.
    Digit(Digit),
    /// The status with which the call that [`Event::Refer`] asked for was answered or refused.
    Referred(u16),
    Release(Q850),
}

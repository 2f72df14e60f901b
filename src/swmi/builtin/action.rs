//! What a radio user and the SwMI's operator can do, and why they sometimes cannot.

use tetra::isdncc::{Mode, TxPriority};
use tetra::{Identity, Number, hold, waiting};

use super::{CallKey, Target};

/// What a radio user does. Where a call is `None`, the oldest one that fits is meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Calls a radio, a group or a telephone, or joins a group's call.
    Dial(Dial),
    /// Answers a ringing call, or a waiting one when the radio is in no other.
    Answer(Option<CallKey>),
    /// Turns down a ringing or waiting call.
    Reject(Option<CallKey>),
    /// The same, with the cause "busy".
    RefuseAsBusy(Option<CallKey>),
    /// Answers a waiting call, after holding or clearing the current one. A group call is left.
    TakeWaiting(Option<CallKey>, OtherCall),
    /// Presses the talk key. Before a call is connected, this claims its first turn.
    Push(TxPriority),
    /// Lets go of the talk key.
    Release,
    Digits(String),
    /// Calls a telephone into the connected call (ETS 300 392-4-2 §4.3.23.3).
    Include(Number),
    Hold,
    Retrieve(Option<CallKey>),
    /// Ends a call: without a name the current one, or else a held one.
    HangUp(Option<CallKey>),
    /// Asks the SwMI which calls the radio holds.
    InterrogateHold,
    /// Activates or deactivates Call Waiting.
    SetWaiting(bool),
    InterrogateWaiting,
    /// Moves within the SwMI, which may fail to keep the held and waiting calls.
    Roam {
        keeps_calls: bool,
    },
    /// Moves to another SwMI, which may not know how to take over those calls.
    Migrate {
        keeps_calls: bool,
    },
    /// Drops out of reach without signalling, not even "ceased".
    Vanish,
    /// Is in reach again.
    Return,
    /// Asks to be told when the telephone that was busy, or does not answer, is free.
    AskCompletion,
    /// Calls the telephone that has become free.
    Recall,
    CancelCompletion,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dial {
    pub to: Target,
    /// The radio's own mode unless given. A group call is always simplex.
    pub mode: Option<Mode>,
    /// The call priority, 0 to 15. From 12 up it is pre-emptive.
    pub priority: u8,
    /// The priority of the talk key, if it is down while dialling.
    pub talk: Option<TxPriority>,
}

impl From<Target> for Dial {
    fn from(to: Target) -> Self {
        Self { to, mode: None, priority: 0, talk: None }
    }
}

/// What becomes of the current call when a waiting one is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherCall {
    Hold,
    Clear,
}

/// What the SwMI does to a call by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SwmiAction {
    /// Pauses a simplex call (ETS 300 392-4-2 §5.2.1.9).
    Withdraw,
    Continue,
    /// Allows or forbids requests for the floor (§6.4.2.2).
    Permit(bool),
    Clear,
}

/// Why an action was not carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no radio {0}")]
    NoSuchRadio(Identity),
    #[error("the radio is out of reach")]
    Unreachable,
    #[error("there is no {0} call")]
    NoCall(&'static str),
    #[error("the radio is in a call: hold it or hang up first")]
    Engaged,
    #[error("the radio is configured never to answer")]
    NeverAnswers,
    #[error("no traffic channel is free")]
    NoChannel,
    #[error("the core has too many calls")]
    TooManyCalls,
    #[error("a call can include at most {MAX_INCLUDED} telephones")]
    TooManyIncluded,
    #[error("a call priority is from 0 to 15, not {0}")]
    Priority(u8),
    #[error("a duplex call has no floor")]
    Duplex,
    #[error("the other party holds the call")]
    OnHold,
    #[error("the network has paused the call")]
    Withdrawn,
    #[error("the floor may not be asked for")]
    NotPermitted,
    #[error("digits are 1 to {MAX_DIGITS} of 0 to 9, *, # and A to D")]
    Digits,
    #[error("Call Hold failed: {0}")]
    NotHeld(hold::InvocationFailure),
    #[error(transparent)]
    Hold(#[from] hold::UserError),
    #[error(transparent)]
    Waiting(#[from] waiting::Refusal),
    #[error("there is no call to complete")]
    NoCompletion,
    #[error("the core has stopped")]
    Stopped,
}

pub(super) const MAX_DIGITS: usize = 32;
pub(super) const MAX_INCLUDED: usize = 5;

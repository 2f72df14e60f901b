//! What happens on the radio side, for a call ladder or a console.

use std::fmt;

use serde::Serialize;
use tetra::hold::{Bits, HeldCall, InterrogationFailure, Pdu, RetrievalFailure};
use tetra::isdncc::{Cause, CompletionService, CompletionStep, Mode, Notification, TxStatus};
use tetra::{Identity, Number, waiting};

use super::{CallKey, Party};

/// With `serde` this is one object that has `radio`, and `seen` or `hold`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Observation {
    /// A radio shows its user something.
    Radio {
        radio: Identity,
        #[serde(rename = "radio_call", skip_serializing_if = "Option::is_none")]
        call: Option<CallKey>,
        #[serde(flatten)]
        seen: Seen,
    },
    /// A Call Hold PDU about this radio's calls has passed.
    HoldPdu {
        radio: Identity,
        #[serde(rename = "hold")]
        path: Path,
        #[serde(flatten)]
        pdu: Pdu,
        bits: Bits,
    },
}

/// Which way a PDU goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Path {
    FromRadio,
    ToRadio,
    OldToNewSwmi,
    NewToOldSwmi,
}

/// What a radio user sees.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "seen", rename_all = "snake_case")]
pub enum Seen {
    Dialling {
        to: Party,
    },
    /// The call waits for a traffic channel.
    Queued,
    /// The other end rings.
    Alerting,
    Ringing {
        from: Party,
        priority: u8,
    },
    Waiting {
        from: Party,
        priority: u8,
    },
    Connected {
        with: Party,
        mode: Mode,
    },
    /// `status` is this radio's own; `talker` is there when somebody else talks.
    Floor {
        status: TxStatus,
        talker: Option<Party>,
    },
    Permission {
        permitted: bool,
    },
    /// What a service did at the other end.
    Notified {
        notification: Notification,
    },
    Digits {
        digits: String,
    },
    Joined {
        member: Party,
    },
    Left {
        member: Party,
    },
    /// A telephone that was to be included has not answered.
    NotIncluded {
        member: Party,
        cause: Cause,
    },
    Held,
    Retrieved,
    NotRetrieved {
        cause: Option<RetrievalFailure>,
    },
    HeldCalls {
        calls: Vec<HeldCall>,
    },
    NotInterrogated {
        cause: InterrogationFailure,
    },
    CallWaiting {
        status: waiting::Status,
    },
    /// The radio may ask for call completion.
    CompletionPossible {
        number: Number,
        service: CompletionService,
    },
    Completion {
        number: Number,
        step: CompletionStep,
    },
    Ended {
        cause: Cause,
    },
}

impl Observation {
    pub fn radio(&self) -> Identity {
        let (Self::Radio { radio, .. } | Self::HoldPdu { radio, .. }) = self;
        *radio
    }
}

impl fmt::Display for Observation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Radio { radio, seen, .. } => write!(f, "radio {radio}: {seen}"),
            Self::HoldPdu { radio, path, pdu, bits } => {
                let way = match path {
                    Path::FromRadio => "to the SwMI",
                    Path::ToRadio => "from the SwMI",
                    Path::OldToNewSwmi => "to the new SwMI",
                    Path::NewToOldSwmi => "to the old SwMI",
                };
                write!(f, "radio {radio}: HOLD {} {way}, {bits}", pdu.name())
            }
        }
    }
}

impl fmt::Display for Seen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dialling { to } => write!(f, "calls {to}"),
            Self::Queued => f.write_str("waits for a channel"),
            Self::Alerting => f.write_str("the other end rings"),
            Self::Ringing { from, .. } => write!(f, "rings for {from}"),
            Self::Waiting { from, .. } => write!(f, "{from} is waiting"),
            Self::Connected { with, mode: Mode::Simplex } => write!(f, "simplex call with {with}"),
            Self::Connected { with, mode: Mode::Duplex } => write!(f, "duplex call with {with}"),
            Self::Floor { status: TxStatus::GrantedToOther, talker: Some(talker) } => {
                write!(f, "{talker} talks")
            }
            Self::Floor { status, .. } => f.write_str(floor_words(*status)),
            Self::Permission { permitted: true } => f.write_str("may ask for the floor"),
            Self::Permission { permitted: false } => f.write_str("may not ask for the floor"),
            Self::Notified { notification } => f.write_str(notification_words(*notification)),
            Self::Digits { digits } => write!(f, "receives the digits {digits}"),
            Self::Joined { member } => write!(f, "{member} has joined"),
            Self::Left { member } => write!(f, "{member} has left"),
            Self::NotIncluded { member, cause } => write!(f, "{member} was not included: {cause}"),
            Self::Held => f.write_str("holds the call"),
            Self::Retrieved => f.write_str("has retrieved the call"),
            Self::NotRetrieved { cause: Some(cause) } => write!(f, "retrieval failed: {cause}"),
            Self::NotRetrieved { cause: None } => f.write_str("retrieval was not answered"),
            Self::HeldCalls { calls } => write!(f, "calls on hold: {}", calls.len()),
            Self::NotInterrogated { cause } => write!(f, "interrogation failed: {cause}"),
            Self::CallWaiting { status: waiting::Status { active, limit, waiting, .. } } => {
                let state = if *active { "on" } else { "off" };
                write!(f, "Call Waiting is {state}, with {waiting} of {limit} calls")
            }
            Self::CompletionPossible { number, .. } => write!(f, "may have {number} watched"),
            Self::Completion { number, step } => write!(f, "{number} {}", step_words(*step)),
            Self::Ended { cause } => write!(f, "call ended: {cause}"),
        }
    }
}

fn floor_words(status: TxStatus) -> &'static str {
    match status {
        TxStatus::Granted => "has the floor",
        TxStatus::NotGranted => "is refused the floor",
        TxStatus::Queued => "waits for the floor",
        TxStatus::Ceased => "the floor is free",
        TxStatus::Interrupt => "is interrupted",
        TxStatus::Withdrawn => "the network has paused the call",
        _ => "somebody else talks",
    }
}

fn notification_words(notification: Notification) -> &'static str {
    match notification {
        Notification::CallWaiting => "the call is waiting",
        Notification::Held => "is put on hold",
        Notification::Retrieved => "is taken off hold",
        Notification::Forwarded => "the call is forwarded",
        Notification::Multiparty => "is in a conference",
        _ => "the call is in a queue",
    }
}

fn step_words(step: CompletionStep) -> &'static str {
    match step {
        CompletionStep::Watch | CompletionStep::Accepted => "is being watched",
        CompletionStep::Refused => "cannot be watched",
        CompletionStep::Free => "is free",
        _ => "is no longer watched",
    }
}

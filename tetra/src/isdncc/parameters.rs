//! Parameter values of the primitives (ETS 300 392-4-2 §4.6.1.4).

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Names a call. The side that starts the call chooses it; the gateway's begin with `g`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct CallId(String);

/// Text that cannot name a call.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a call's name has 1 to {} octets and no control characters", CallId::MAX_OCTETS)]
#[non_exhaustive]
pub struct CallIdError;

impl CallId {
    /// The longest name.
    pub const MAX_OCTETS: usize = 128;

    /// A letter and a serial number, such as `g17`.
    ///
    /// # Panics
    /// If `side` is a control character.
    pub fn numbered(side: char, serial: u64) -> Self {
        format!("{side}{serial}").try_into().expect("a letter and digits name a call")
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for CallId {
    type Error = CallIdError;

    fn try_from(name: String) -> Result<Self, CallIdError> {
        let fits = (1..=Self::MAX_OCTETS).contains(&name.len()) && !name.contains(char::is_control);
        if fits { Ok(Self(name)) } else { Err(CallIdError) }
    }
}

impl FromStr for CallId {
    type Err = CallIdError;

    fn from_str(name: &str) -> Result<Self, CallIdError> {
        name.to_owned().try_into()
    }
}

impl fmt::Display for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Simplex/duplex selection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// One talker at a time, who holds the floor.
    Simplex,
    /// Both at once, as on a telephone.
    Duplex,
}

/// How a set-up is getting on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CallStatus {
    /// It is on its way.
    Progressing,
    /// It waits for a resource.
    Queued,
}

/// Who has the floor when a call begins, as the telephone user sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TxGrant {
    /// The telephone user has it.
    Granted,
    /// The telephone user does not have it.
    NotGranted,
    /// The telephone user waits for it.
    Queued,
    /// Somebody else has.
    GrantedToOther,
}

/// A change of the floor, as the telephone user sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TxStatus {
    /// The telephone user has the floor.
    Granted,
    /// The telephone user's request is refused.
    NotGranted,
    /// The telephone user's request waits.
    Queued,
    /// Somebody else has the floor.
    GrantedToOther,
    /// The talker has ended, and the floor is free.
    Ceased,
    /// The floor is taken from the telephone user for somebody else.
    Interrupt,
    /// The SwMI pauses the call until it next reports on the floor (§5.2.1.9).
    Withdrawn,
}

impl From<TxGrant> for TxStatus {
    fn from(grant: TxGrant) -> Self {
        match grant {
            TxGrant::Granted => Self::Granted,
            TxGrant::NotGranted => Self::NotGranted,
            TxGrant::Queued => Self::Queued,
            TxGrant::GrantedToOther => Self::GrantedToOther,
        }
    }
}

/// What a telephone user wants of the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TxCondition {
    /// To have it.
    Request,
    /// To give it up, or to withdraw a request.
    Ceased,
}

/// The priority of a request for the floor (table 7), lowest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TxPriority {
    /// Waits its turn.
    #[default]
    Normal,
    /// Goes before normal requests.
    High,
    /// Interrupts a talker of lower priority.
    PreEmptive,
    /// Interrupts any other.
    Emergency,
}

/// What a supplementary service did to a call (§4.3, §4.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Notification {
    /// The called user is busy, and the call waits.
    CallWaiting,
    /// The other party holds the call.
    Held,
    /// The other party has taken the call back.
    Retrieved,
    /// The call was diverted or transferred.
    Forwarded,
    /// The call is part of a conference.
    Multiparty,
    /// The call waits in a queue.
    Queued,
}

/// What a caller waits for in call completion (§4.3.19, §4.3.30, §4.4.3, §4.4.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CompletionService {
    /// CCBS: a busy user becomes free.
    Busy,
    /// CCNR: a user who did not answer is back.
    NoReply,
}

/// A step of call completion. The same steps serve both directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CompletionStep {
    /// From the caller's side: watch the called user.
    Watch,
    /// From the called side: the user is being watched.
    Accepted,
    /// From the called side: the user will not be watched.
    Refused,
    /// From the called side: the user is free, so call again.
    Free,
    /// From either side: the watch is over.
    Cancelled,
}

//! Why a core's request is not carried out. The core gets the text in an `error`.

use tetra::Number;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    #[error("the gateway does not take this primitive")]
    UnknownPrimitive,
    #[error("there is no call of this name")]
    NoSuchCall,
    #[error("the call is being released")]
    Releasing,
    #[error("a call of this name exists")]
    NameInUse,
    #[error("names of `g` and digits are for the gateway's own calls")]
    NameReserved,
    #[error("`called_numbers` is empty")]
    NobodyCalled,
    #[error("the caller has no number, so other members need a call of their own")]
    CallerHasNoNumber,
    #[error("a telephone can be included in an individual call only after the answer")]
    IncludedTooEarly,
    #[error("a call has at most {0} telephone members")]
    TooManyMembers(usize),
    #[error("{0} would be in the call twice")]
    AlreadyMember(Number),
    #[error("{0} is not a member of the call")]
    NotMember(Number),
    #[error("the call is not waiting for an answer from the core")]
    NotOffered,
    #[error("a setup_response, with `rtp`, must come first")]
    NoSetupResponse,
    #[error("only a simplex call has a floor")]
    NoFloor,
    #[error("no member has asked for the floor, so `number` must say who gets it")]
    NobodyAsked,
    #[error("the notification is for an answered call")]
    NotAnswered,
    #[error("the notification does not fit the state of the call")]
    MisplacedNotification,
    #[error("hold does not apply to a group call")]
    HoldInGroup,
    #[error("`digits` is 1 to {0} of 0 to 9, *, # and A to D")]
    BadDigits(usize),
    #[error("more than {0} digits would be waiting to be played")]
    TooManyDigits(usize),
    #[error("the call has had too many notifications in a short time")]
    TooManyNotifications,
    #[error("the call has no B channel yet")]
    NoChannel,
    #[error("nobody is being watched for this call")]
    NoWatch,
    #[error("this step does not fit the state of the watch")]
    MisplacedStep,
    /// In the words of the line's protocol.
    #[error("{0}")]
    LineRefused(String),
}

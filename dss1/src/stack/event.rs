//! What comes out of a [`Stack`](super::Stack).

use super::{CompletionEvent, CompletionId};
use crate::q931::{CallRef, CallState, Cause, ChannelSet, Message};

/// Names a call, or a connection without a B channel, on one stack. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(pub(super) u64);

impl std::fmt::Display for CallId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// Something that the stack's owner must pass on or act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// A LAPD frame for the line, without flags or FCS.
    Frame(Vec<u8>),
    /// An event for the owner.
    Event(Event),
}

/// What has happened on the line.
///
/// `call` is the call concerned and `message` the message that was received, in which any optional
/// element or ROSE component can be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are the same throughout, and described above")]
pub enum Event {
    /// [`Stack::is_up`](super::Stack::is_up) has become true.
    LinkUp,
    /// It has become false. Each call that is lost with the link gets its own `Released`.
    LinkDown,
    /// A SETUP with a readable bearer capability, for which `channel` is now reserved.
    Incoming { call: CallId, channel: u8, message: Message },
    /// An outgoing call's B channel is agreed, or a call has moved to another. Comes before the message's own event.
    Channel { call: CallId, channel: u8 },
    /// SETUP ACKNOWLEDGE: the peer wants more digits.
    SetupAck { call: CallId, message: Message },
    /// INFORMATION: more digits, keypad input or a display.
    Information { call: CallId, message: Message },
    /// T302: no more digits came. Proceed with the call or clear it.
    DiallingTimeout { call: CallId },
    /// CALL PROCEEDING.
    Proceeding { call: CallId, message: Message },
    /// ALERTING.
    Alerting { call: CallId, message: Message },
    /// PROGRESS.
    Progress { call: CallId, message: Message },
    /// CONNECT, which the stack has acknowledged: an outgoing call is active.
    Connected { call: CallId, message: Message },
    /// CONNECT ACKNOWLEDGE: an incoming call is ours, and active. Pass no speech before it: the peer may
    /// have given up on the call, and given its channel to another. The network side of DSS1 must not
    /// wait for it, as a terminal need not send it.
    ConnectAck { call: CallId, message: Message },
    /// HOLD, which the stack has acknowledged. The call has no channel now, so stop using it at once.
    #[non_exhaustive]
    Held { call: CallId, message: Message },
    /// RETRIEVE, which the stack has acknowledged. The call goes on, on `channel`.
    #[non_exhaustive]
    Retrieved { call: CallId, channel: u8, message: Message },
    /// NOTIFY.
    Notify { call: CallId, message: Message },
    /// FACILITY, or a DISCONNECT with a Facility element that is repeated or crossed our own clearing.
    Facility { call: CallId, message: Message },
    /// USER INFORMATION.
    UserInformation { call: CallId, message: Message },
    /// User-to-user service 3 has become `active`, or was refused, ignored or lost. The call goes on either way.
    Uus { call: CallId, active: bool },
    /// A change in the call completion offer or request that `id` names.
    Completion { id: CompletionId, event: CompletionEvent },
    /// DISCONNECT. The channel stays connected until [`Stack::release`](super::Stack::release).
    Disconnected { call: CallId, cause: Cause, message: Message },
    /// The stack has begun to clear the call, for a timer, a fault of the peer's or a repeated DISCONNECT. A silent
    /// peer delays `Released` by T305 and T308, so stop using the channel now.
    Aborted { call: CallId, cause: Cause },
    /// The last event of every call, exactly once: its channel is free. `cause` is the first that either
    /// side gave, and `message` the RELEASE or RELEASE COMPLETE, if one ended the call.
    Released { call: CallId, cause: Cause, message: Option<Message> },
    /// REGISTER: the peer has opened a connection without a B channel. It ends with `Released`, as a call does.
    Registered { call: CallId, message: Message },
    /// FACILITY or NOTIFY with the dummy call reference.
    Connectionless { message: Message },
    /// The peer has restarted `channels`, or has acknowledged our restart of them.
    Restarted { channels: ChannelSet },
    /// Our restart of `channels` was never acknowledged. They are back in service all the same.
    RestartFailed { channels: ChannelSet },
}

impl Event {
    /// The call that the event is about.
    pub fn call(&self) -> Option<CallId> {
        match self {
            Self::Channel { call, .. }
            | Self::DiallingTimeout { call }
            | Self::Uus { call, .. }
            | Self::Aborted { call, .. }
            | Self::Released { call, .. } => Some(*call),
            _ => self.call_and_message().map(|(call, _)| call),
        }
    }

    /// The message that brought the event.
    pub fn message(&self) -> Option<&Message> {
        match self {
            Self::Released { message, .. } => message.as_ref(),
            Self::Connectionless { message } => Some(message),
            _ => self.call_and_message().map(|(_, message)| message),
        }
    }

    fn call_and_message(&self) -> Option<(CallId, &Message)> {
        match self {
            Self::Incoming { call, message, .. }
            | Self::SetupAck { call, message }
            | Self::Information { call, message }
            | Self::Proceeding { call, message }
            | Self::Alerting { call, message }
            | Self::Progress { call, message }
            | Self::Connected { call, message }
            | Self::ConnectAck { call, message }
            | Self::Held { call, message }
            | Self::Retrieved { call, message, .. }
            | Self::Notify { call, message }
            | Self::Facility { call, message }
            | Self::UserInformation { call, message }
            | Self::Disconnected { call, message, .. }
            | Self::Registered { call, message } => Some((*call, message)),
            _ => None,
        }
    }
}

/// Why a command was refused. Nothing was sent, and nothing has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The call has been released, though its `Released` event may not have been polled yet.
    #[error("the call has already ended")]
    UnknownCall,
    /// The message may not be sent in the call's state.
    #[error("not possible in the call state \"{0}\"")]
    WrongState(CallState),
    /// The line cannot carry a call now.
    #[error("the line is down")]
    LinkDown,
    /// No B channel is free, or not the one that was asked for.
    #[error("no B channel is free")]
    NoChannel,
    /// The elements do not fit in a frame.
    #[error("the message is longer than the 260 octets that a frame holds")]
    TooLong,
    /// A bounded table or queue is full.
    #[error("too many requests are outstanding")]
    Exhausted,
    /// The supplementary service is not on offer, or not active.
    #[error("the supplementary service is not available")]
    NotAvailable,
}

impl Error {
    /// The cause value that tells a caller the same.
    pub fn cause(self) -> Cause {
        match self {
            Self::UnknownCall => Cause::INVALID_CALL_REFERENCE,
            Self::WrongState(_) => Cause::WRONG_STATE,
            Self::LinkDown => Cause::NETWORK_OUT_OF_ORDER,
            Self::NoChannel => Cause::NO_CHANNEL_AVAILABLE,
            Self::TooLong => Cause::INVALID_MESSAGE,
            Self::Exhausted => Cause::RESOURCE_UNAVAILABLE,
            Self::NotAvailable => Cause::SERVICE_NOT_AVAILABLE,
        }
    }
}

/// A call as a status page shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallInfo {
    /// The call.
    pub id: CallId,
    /// Its reference, as this side sends it. The flag is set if the peer began the call. While a SETUP waits for
    /// the restart at start-up, this is the dummy reference and the state is null.
    pub call_ref: CallRef,
    /// Its state, by this side's numbering.
    pub state: CallState,
    /// The B channel that it holds or has asked for.
    pub channel: Option<u8>,
    /// The name of the timer that runs in this state, and when it expires.
    pub timer: Option<(&'static str, std::time::Instant)>,
}

/// How often things have gone wrong since the stack was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Frames that were malformed, or acknowledged what was never sent.
    pub bad_frames: u64,
    /// Messages that were unreadable, unexpected, or for no known call.
    pub bad_messages: u64,
    /// I frames that were sent again.
    pub retransmissions: u64,
    /// Re-establishments of a link that was up.
    pub link_resets: u64,
    /// Messages, frames and components that were not sent because too many were waiting, or no frame holds them.
    pub dropped: u64,
    /// Frames, calls, connections, digits and offers from the peer that were refused or forgotten because a
    /// queue or table was full.
    pub overflows: u64,
}

impl Counters {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            bad_frames: self.bad_frames + other.bad_frames,
            bad_messages: self.bad_messages + other.bad_messages,
            retransmissions: self.retransmissions + other.retransmissions,
            link_resets: self.link_resets + other.link_resets,
            dropped: self.dropped + other.dropped,
            overflows: self.overflows + other.overflows,
        }
    }
}

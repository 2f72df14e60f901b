//! What passes between the gateway and a telephone line, in the terms of a call and of no protocol.
//!
//! A line ends every call with exactly one [`CallEvent::Released`]. A request that comes too late
//! for its call's state is dropped, since the line's own event is then on its way.

use dsp::dtmf::Digit;
/// A cause value of ITU-T Q.850, which DSS1 and SIP both use.
pub use dss1::q931::Cause;
use tetra::{Identity, Number};

use super::rtp::Remote;

/// A B channel of an ISDN line, or the place of a call among those of a trunk, from 1.
pub type Channel = u16;

/// Names a call on one line. The side that starts the call numbers it, and uses no number twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum CallRef {
    FromPhone(u64),
    ToPhone(u64),
}

/// What a line reports.
#[derive(Debug)]
pub enum LineEvent {
    /// Its signalling has begun or ceased to work.
    UpOrDown,
    Offered(CallRef, Box<Offer>),
    Call(CallRef, CallEvent),
}

/// A call from a telephone.
#[derive(Debug)]
pub struct Offer {
    /// `None` if the line has none free. The gateway then refuses the call, and records it.
    pub channel: Option<Channel>,
    pub called: Dialled,
    /// The radio or group that a subaddress names.
    pub called_identity: Option<Identity>,
    pub caller: User,
    /// The number by which the access lists judge the caller. It may be restricted.
    pub screened_number: Option<Number>,
    /// The identity that the caller claims. No network verifies it.
    pub calling_identity: Option<Identity>,
    pub diversion: Option<Diversion>,
    /// The call is of a kind that the gateway can carry.
    pub is_speech: bool,
    /// The caller's network plays no ringing or failure tones, so the gateway must.
    pub needs_tones: bool,
    /// The gateway is the caller's exchange: it gives dial tone, and takes digits as DTMF too.
    pub needs_dial_tone: bool,
    /// Other terminals on the line are offered the call too.
    pub is_shared: bool,
}

/// The called number, as far as it is known.
#[derive(Debug)]
pub struct Dialled {
    pub as_sent: String,
    /// With the national or international prefix that its type implies.
    pub dialable: String,
    /// No more digits will come.
    pub is_complete: bool,
}

/// A telephone user. A line leaves out the number and name of one who is restricted.
#[derive(Clone, Debug, Default)]
pub struct User {
    pub number: Option<Number>,
    pub name: Option<String>,
    pub restricted: bool,
}

impl User {
    pub fn shown_number(&self) -> Option<Number> {
        self.number.clone().filter(|_| !self.restricted)
    }

    pub fn shown_name(&self) -> Option<String> {
        self.name.clone().filter(|_| !self.restricted)
    }
}

/// The call was meant for somebody else.
#[derive(Clone, Debug)]
pub struct Diversion {
    /// Whom it was for, if that may be shown.
    pub from: Option<Number>,
}

/// What happens in a call on the telephone's side.
#[derive(Debug)]
pub enum CallEvent {
    /// The call has got this channel, or has moved to it.
    Channel(Channel),
    /// On a trunk, the Call-ID of the messages that belong to the call.
    Dialog(String),
    /// On a trunk, where speech flows from now on.
    Speech(Box<Remote>),
    /// The called number has grown, or is now complete.
    Dialled(Dialled),
    /// The network has taken on a call to a telephone. With `in_band`, it sends tones or speech.
    Proceeding {
        in_band: bool,
    },
    /// The telephone rings. The notice says why an answer may take longer.
    Alerting(Option<Notice>),
    Answered(User),
    /// The network has confirmed our answer. Until then the channel may be another call's.
    AnswerConfirmed,
    /// Keys that came as signalling, and not as sound.
    Digits(String),
    /// A key that came as signalling, and may come as sound too.
    Keyed(Digit),
    /// The called telephone asks that this number be called instead. It then clears the call.
    Moved(Number),
    /// The user asks that this number take over the call. [`CallRequest::Transfer`] must follow.
    TransferAsked(Number),
    /// User-to-user text.
    Text(String),
    Notice(Notice),
    /// The latest advice of charge, in words.
    Charge(String),
    /// The far end has cleared, and waits for [`CallRequest::Release`]. With `in_band`, the network
    /// plays a tone or an announcement until then.
    Disconnected {
        cause: Cause,
        in_band: bool,
    },
    /// The line has given up on the call, and is clearing it.
    Aborted(Cause),
    /// The call is over, and its channel is free.
    Released(Cause),
}

/// What a supplementary service has done, in either network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// The called user is busy, and the call waits.
    Waiting,
    Queued,
    Held,
    Retrieved,
    /// The user has suspended the call, to resume it at another terminal.
    Suspended,
    Resumed,
    Multiparty,
    /// Before the answer. The number is where the call went, if that may be shown.
    Forwarded(Option<Number>),
    /// The same after the answer.
    Transferred(Option<Number>),
}

/// How a party on the TETRA side is shown to a telephone.
#[derive(Clone, Debug)]
pub struct Presentation {
    /// The network needs it even if it is restricted.
    pub number: Number,
    /// Given if `number` is the gateway's own, and so does not tell who it is.
    pub identity: Option<Identity>,
    /// From the directory, unless it is restricted.
    pub name: Option<String>,
    pub restricted: bool,
}

/// A call to a telephone.
#[derive(Clone, Debug)]
pub struct Setup {
    pub called: Number,
    pub calling: Presentation,
    pub diversion: Option<Diversion>,
    /// As [`CallRequest::AskForText`].
    pub asks_for_text: bool,
}

/// What the gateway wants of a call.
#[derive(Debug)]
pub enum CallRequest {
    /// On a trunk, the UDP port at which the call's speech is received. It follows the channel.
    Port(u16),
    /// Leave a shared offer to the other terminals.
    Ignore,
    /// The called number is not complete.
    AskForDigits,
    /// The caller has keyed a digit of it as DTMF. The line answers with [`CallEvent::Dialled`].
    AddDigit(char),
    Proceed,
    /// The radio rings, or the call is `waiting` for it. With `in_band`, the gateway plays the tone.
    Alert {
        waiting: bool,
        in_band: bool,
    },
    /// With `in_band`, no radio has answered, and the gateway goes on with the set-up by tones.
    Answer {
        connected: Presentation,
        in_band: bool,
    },
    Notice(Notice),
    /// The number to call for [`CallEvent::TransferAsked`], or `None` to refuse.
    Transfer(Option<Number>),
    /// Let the user send text, which may hold the codes for the floor.
    AskForText,
    /// With the next alerting or release, offer to call back when the radio is free.
    OfferCompletion,
    /// The call has failed before the answer, and the gateway plays the caller a tone. `Release`
    /// follows. A line that cannot pass the tone releases the call now.
    Fail(Cause),
    Release(Cause),
}

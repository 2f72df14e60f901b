//! What the gateway remembers of a call and of each of its legs.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tetra::isdncc::{CallId, Cause, Mode, TxStatus};
use tetra::{Identity, Number};
use tracing::Span;

use super::dialler::Dialler;
use super::floor::{Floor, FloorView, Keys};
use super::hunt::Hunt;
use super::lines::Connection;
use super::output::{CallState, Direction, Party};
use super::routing::Refusal;
use crate::config::tones::Guidance;
use crate::ports::RateLimiter;
use crate::ports::media::{LegId, Meter, StreamId};
use crate::ports::rtp::Quality;
use crate::ports::telephone::{Cause as IsdnCause, Channel, Diversion, User};

/// The most digits that may wait to be played, and how long the audio path takes for each.
pub const MAX_DIGITS: usize = dsp::dtmf::Generator::CAPACITY;
pub const DIGIT_TIME: Duration = Duration::from_millis(160);

/// Each notification takes a message on a D channel, which all the calls of a line share.
const NOTICE_INTERVAL: Duration = Duration::from_millis(200);
const NOTICE_BURST: u32 = 20;

/// A call's name may be used again while its legs are still clearing; this never is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallKey(pub u64);

/// A call as one core knows it. Each core has its own names.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CallName {
    /// The core's place in the configuration.
    pub core: usize,
    pub id: CallId,
}

/// How a call stands with the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CoreState {
    /// The caller is still dialling.
    Unannounced,
    Known,
    /// The core waits for the release confirm.
    Releasing,
    /// The core is done with it.
    Forgotten,
}

pub struct Call {
    pub id: CallId,
    /// For a call from a telephone, unknown until the called identity is.
    pub core: Option<usize>,
    pub core_state: CoreState,
    /// Legs that have not ended, oldest first.
    pub legs: Vec<LegId>,
    /// Those of them that the core counts as members.
    pub members: BTreeSet<LegId>,
    pub stream: Option<(StreamId, SocketAddr)>,
    /// The core has named its end of the stream.
    pub stream_connected: bool,
    /// The radio or group.
    pub identity: Option<Identity>,
    /// For a call from a telephone, unknown until the core has said.
    pub mode: Option<Mode>,
    pub group: bool,
    /// It is an individual call to which a further telephone was added.
    pub has_included: bool,
    pub is_emergency: bool,
    /// The floor as a member who answers now would find it.
    pub opening: Option<TxStatus>,
    pub permitted: bool,
    pub digit_limiter: RateLimiter,
    pub notice_limiter: RateLimiter,
    pub span: Span,
}

impl Call {
    pub fn new(id: CallId) -> Self {
        Self {
            span: tracing::info_span!("call", %id),
            id,
            core: None,
            core_state: CoreState::Unannounced,
            legs: Vec::new(),
            members: BTreeSet::new(),
            stream: None,
            stream_connected: false,
            identity: None,
            mode: None,
            group: false,
            has_included: false,
            is_emergency: false,
            opening: None,
            permitted: true,
            digit_limiter: RateLimiter::new(DIGIT_TIME, MAX_DIGITS as u32),
            notice_limiter: RateLimiter::new(NOTICE_INTERVAL, NOTICE_BURST),
        }
    }

    pub fn name(&self) -> Option<CallName> {
        Some(CallName { core: self.core?, id: self.id.clone() })
    }

    pub fn is_named(&self) -> bool {
        matches!(self.core_state, CoreState::Known | CoreState::Releasing)
    }

    /// Whether it may have several telephones, so that primitives must say which one they mean.
    pub fn is_shared(&self) -> bool {
        self.group || self.has_included
    }

    /// §6.4.2: a group call always has a floor.
    pub fn is_simplex(&self) -> bool {
        self.group || self.mode == Some(Mode::Simplex)
    }

    /// Who has the floor on answer: as the core says, or else by the defaults of §5.2.1.1.
    pub fn opening(&self, direction: Direction) -> TxStatus {
        self.opening.unwrap_or(match (direction, self.group) {
            (Direction::Outgoing, false) | (Direction::Incoming, true) if self.permitted => {
                TxStatus::Granted
            }
            _ => TxStatus::GrantedToOther,
        })
    }
}

/// Where a leg is in its life. The DSS1 state is the stack's; §6.3 adds two of these to it.
pub enum Phase {
    /// The called number is not complete.
    Overlap,
    CollectDigits(Dialler),
    /// The core has the set-up indication. After two-stage dialling this is WAIT ANSWER.
    Offered {
        /// What the caller was last told: that the call is queued, waits or rings.
        progress: Option<Guidance>,
    },
    /// The telephone is being called.
    Calling(Box<Hunt>),
    Active,
    /// The user has hung up while holding the floor, and the words that were still kept go out.
    LastWords(IsdnCause),
    /// The ISDN has disconnected, and the radio user hears why.
    Announcement(IsdnCause),
    /// The call has failed, and a caller who was already answered hears why.
    FailureTone(IsdnCause),
    Clearing,
    Ended,
}

impl Phase {
    pub fn state(&self) -> CallState {
        match self {
            Self::Overlap => CallState::Receiving,
            Self::CollectDigits(_) => CallState::CollectDigits,
            Self::Offered { .. } => CallState::WaitAnswer,
            Self::Calling(_) => CallState::Calling,
            Self::Active => CallState::Active,
            Self::Announcement(_) => CallState::Announcement,
            Self::FailureTone(_) => CallState::FailureTone,
            Self::LastWords(_) | Self::Clearing => CallState::Clearing,
            Self::Ended => CallState::Ended,
        }
    }
}

/// Why a leg ends, in both networks' terms.
#[derive(Clone, Copy, Debug)]
pub struct Ending {
    pub by: Party,
    pub isdn: IsdnCause,
    pub tetra: Cause,
}

/// Why the sound on a B channel may not be the user's, or is not meant to be heard.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hold {
    pub by_phone: bool,
    pub by_radio: bool,
    /// The user has suspended the call, to resume it at another socket.
    pub parked: bool,
}

impl Hold {
    pub fn any(self) -> bool {
        self.by_phone || self.by_radio || self.parked
    }
}

/// What a caller has been told of the set-up, and how the rest must be told.
#[derive(Clone, Copy, Debug, Default)]
pub struct Caller {
    /// We have sent CONNECT, so tones are the only way to tell how the set-up goes.
    pub connected: bool,
    /// The ISDN has acknowledged our CONNECT. Until then it may have given up on the call without
    /// our knowing, and the B channel may be another call's.
    pub acknowledged: bool,
    /// The gate is to open as soon as it has.
    pub opens_gate: bool,
    /// The caller's network plays no tones, so the gateway must (§6.2.1).
    pub needs_tones: bool,
    /// The gateway is the caller's exchange.
    pub needs_dial_tone: bool,
    /// The core has sent the call on, so another than the called radio may answer.
    pub is_forwarded: bool,
}

pub struct Leg {
    pub id: LegId,
    pub call: CallKey,
    /// A group call from a telephone may have members whom we call (figure B.1).
    pub direction: Direction,
    /// None if no line has taken the call.
    pub connection: Option<Connection>,
    pub channel: Option<Channel>,
    /// A called user's number is the one that the core gave. The user may restrict it on answer.
    pub user: User,
    pub dialled: String,
    /// Whose personal PIN the caller keyed.
    pub pin_of: Option<String>,

    pub phase: Phase,
    /// When the phase has lasted too long.
    pub expires: Option<Instant>,
    /// The deadline under which the gateway has filed this leg.
    pub scheduled: Option<Instant>,
    /// What a caller's SETUP said, until the core is told.
    pub offer: PendingOffer,
    pub caller: Caller,
    /// The ISDN would watch the telephone for the radio user.
    pub completion_possible: bool,

    pub floor: Option<Floor>,
    pub keys: Keys,
    pub speaking: bool,
    /// Until when the words spoken before the answer are kept.
    pub early_speech: Option<Instant>,
    pub hold: Hold,
    /// How the set-up is going, if the caller is told in band.
    pub progress_tone: Option<Guidance>,
    /// What the audio path was last told to play underneath.
    pub background: Option<Guidance>,
    /// When the recordings that play once will have ended, at the latest.
    pub prompts_end: Instant,
    /// One of them is not the notice that the call is recorded.
    pub may_cut_prompt: bool,
    /// The user has been told how to take turns, or has asked for the floor.
    pub knows_turns: bool,
    /// When half of that has been said.
    pub turns_half_said: Option<Instant>,

    pub started: Instant,
    pub answered: Option<Instant>,
    pub talk_time: Duration,
    pub meter: Option<Meter>,
    pub phone_rtp: Option<Quality>,
    pub core_rtp: Option<Quality>,
    pub charge: Option<String>,
    pub refusal: Option<Refusal>,
    pub ending: Option<Ending>,
}

/// The parts of a caller's SETUP that are kept until the core is told of the call.
#[derive(Clone, Debug, Default)]
pub struct PendingOffer {
    pub called_number: Option<Number>,
    pub calling_identity: Option<Identity>,
    /// The identity that a subaddress names.
    pub called_identity: Option<Identity>,
    pub diversion: Option<Diversion>,
    pub recall_of: Option<CallName>,
}

impl Leg {
    pub fn new(now: Instant, id: LegId, call: CallKey, user: User, phase: Phase) -> Self {
        Self {
            id,
            call,
            direction: match phase {
                Phase::Calling(_) => Direction::Outgoing,
                _ => Direction::Incoming,
            },
            connection: None,
            channel: None,
            user,
            dialled: String::new(),
            pin_of: None,
            phase,
            expires: None,
            scheduled: None,
            offer: PendingOffer::default(),
            caller: Caller::default(),
            completion_possible: false,
            floor: None,
            keys: Keys::default(),
            speaking: false,
            early_speech: None,
            hold: Hold::default(),
            progress_tone: None,
            background: None,
            prompts_end: now,
            may_cut_prompt: false,
            knows_turns: false,
            turns_half_said: None,
            started: now,
            answered: None,
            talk_time: Duration::ZERO,
            meter: None,
            phone_rtp: None,
            core_rtp: None,
            charge: None,
            refusal: None,
            ending: None,
        }
    }

    pub fn floor_view(&self) -> Option<FloorView> {
        self.floor.as_ref().map(Floor::view)
    }

    /// Whether speech may pass on the B channel (FEA 220).
    pub fn owns_channel(&self) -> bool {
        self.direction == Direction::Outgoing || self.caller.acknowledged
    }

    pub fn is_active(&self) -> bool {
        matches!(self.phase, Phase::Active)
    }
}

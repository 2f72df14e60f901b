//! What a [`Stack`](super::Stack) is told about its line.

use std::time::Duration;

use crate::q931::ChannelSet;

const SHORTEST_TIMER: Duration = Duration::from_millis(1);
const LONGEST_TIMER: Duration = Duration::from_secs(365 * 24 * 3600);

/// The kind of line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// An E1 with up to 30 B channels.
    Primary,
    /// A basic-rate line with one terminal, which has TEI 0.
    BasicPointToPoint,
    /// A basic-rate bus, where the network assigns TEIs and offers each call to every terminal.
    BasicBus,
}

impl Access {
    /// Every B channel of such a line.
    pub fn channels(self) -> ChannelSet {
        match self {
            Self::Primary => ChannelSet::PRIMARY,
            Self::BasicPointToPoint | Self::BasicBus => ChannelSet::BASIC,
        }
    }
}

/// An end of the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The terminal or PBX.
    User,
    /// The exchange. With Q.SIG, the end that is the network in layer 2 and wins a collision of calls.
    Network,
}

impl Side {
    /// The other end.
    pub fn peer(self) -> Self {
        match self {
            Self::User => Self::Network,
            Self::Network => Self::User,
        }
    }
}

/// The protocol of layer 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signalling {
    /// EuroISDN, between an exchange and a terminal or PBX.
    Dss1,
    /// Q.SIG, between two PBXs on a point-to-point line: the basic call (ECMA-143) and names (ECMA-164).
    ///
    /// Operations of its other services are rejected. Those of [`rose`](crate::rose) belong to DSS1, and must be
    /// neither sent nor read. User-to-user service 3 and call completion are not available.
    Qsig,
}

/// The order in which free B channels are taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hunt {
    /// The lowest first.
    Ascending,
    /// The highest first.
    Descending,
    /// Each in turn.
    RoundRobin,
}

/// A line's settings. Start from [`Config::new`] and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The kind of line.
    pub access: Access,
    /// Which end this is.
    pub side: Side,
    /// The protocol. By default, DSS1.
    pub signalling: Signalling,
    /// Whether messages number the timeslots 17 to 31 as the channels 16 to 30, as some PBXs do with Q.SIG.
    /// By default they do not. Commands and events always give timeslots.
    pub logical_channels: bool,
    /// Whether the peer may put calls on hold, which frees their channels: see [`Event::Held`](crate::Event::Held).
    /// By default it may not.
    pub accept_hold: bool,
    /// The B channels in service. By default, all.
    pub channels: ChannelSet,
    /// The order in which they are taken. By default, ascending.
    pub hunt: Hunt,
    /// Whether a SETUP insists on its channel. By default the network does, and the user only prefers it,
    /// except while a call lasts that has outlived a fault of the link. If the channel is refused, two others are tried.
    pub exclusive: bool,
    /// k, the most unacknowledged I frames: 7 on a primary line and 1 on a basic one.
    pub window: u8,
    /// Whether the peer's requests for user-to-user service 3 are accepted. By default they are.
    pub accept_uus: bool,
    /// Whether the line is at the coincident S/T reference point, as a terminal's is, rather than at T, as a
    /// PBX's is. It decides how call completion is offered. By default only a bus is.
    pub coincident: bool,
    /// Whether the peer is made to clear the calls that it has kept from an earlier run, as after a crash.
    /// By default it is not.
    ///
    /// When the link first comes up, RESTART is sent for the interface, or for each idle channel if a call has
    /// begun. [`Event::Restarted`](crate::Event::Restarted) or [`RestartFailed`](crate::Event::RestartFailed)
    /// tells the outcome. Calls may be made meanwhile: their SETUP waits for at most 2 s once the link is up. On
    /// a bus the network is asked to check the seven TEIs below ours instead, and clears the calls of any that
    /// does not answer. The network side of a bus always begins by removing every TEI, which has the same effect.
    pub clear_stale_calls: bool,
    /// The timers.
    pub timers: Timers,
    /// Seeds the reference numbers of TEI requests. Terminals on one bus need different seeds.
    pub seed: u64,
}

impl Config {
    /// The usual settings for one end of a line.
    pub fn new(access: Access, side: Side) -> Self {
        Self {
            access,
            side,
            signalling: Signalling::Dss1,
            logical_channels: false,
            accept_hold: false,
            channels: access.channels(),
            hunt: Hunt::Ascending,
            exclusive: side == Side::Network,
            window: if access == Access::Primary { 7 } else { 1 },
            accept_uus: true,
            coincident: access == Access::BasicBus,
            clear_stale_calls: false,
            timers: Timers::default(),
            seed: 0,
        }
    }

    /// Whether this end is a terminal on a bus.
    pub(crate) fn is_on_bus(&self) -> bool {
        self.access == Access::BasicBus && self.side == Side::User
    }

    /// Whether this end is the network side of a bus.
    pub(crate) fn runs_bus(&self) -> bool {
        self.access == Access::BasicBus && self.side == Side::Network
    }

    /// The side whose call states this end has. With Q.SIG both ends have the user's.
    pub(crate) fn call_side(&self) -> Side {
        if self.signalling == Signalling::Qsig { Side::User } else { self.side }
    }
}

macro_rules! timers {
    ($($(#[$meta:meta])* $name:ident = $seconds:literal,)*) => {
        /// The timers and retry counts of Q.921 §5.9, EN 300 403-1 §9 and the supplementary services.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Timers {
            $($(#[$meta])* #[doc = concat!("By default ", stringify!($seconds), " s.")] pub $name: Duration,)*
            /// How often a frame is repeated. By default 3.
            pub n200: u8,
            /// How many requests for a TEI are sent. By default 3.
            pub n202: u8,
        }

        impl Default for Timers {
            fn default() -> Self {
                Self { $($name: Duration::from_secs($seconds),)* n200: 3, n202: 3 }
            }
        }

        impl Timers {
            /// The names of the timers, which are those of their fields.
            pub const NAMES: &[&str] = &[$(stringify!($name)),*];

            /// Keeps every timer long enough to let time pass, and short enough to add to an instant.
            pub(super) fn clamp(&mut self) {
                $(self.$name = self.$name.clamp(SHORTEST_TIMER, LONGEST_TIMER);)*
            }

            /// The timer with one of the [`NAMES`](Self::NAMES), for setting it from a configuration file.
            pub fn by_name(&mut self, name: &str) -> Option<&mut Duration> {
                match name {
                    $(stringify!($name) => Some(&mut self.$name),)*
                    _ => None,
                }
            }
        }
    };
}

timers! {
    /// For the answer to a frame.
    t200 = 1,
    /// For the answer to a TEI request.
    t202 = 2,
    /// The longest silence on an established link.
    t203 = 10,
    /// After N202 unanswered TEI requests, until the next ones if no call comes first.
    tei_retry = 30,
    /// From ALERTING to CONNECT.
    t301 = 180,
    /// For each further digit in overlap receiving.
    t302 = 15,
    /// For the first answer to SETUP, which is repeated once.
    t303 = 4,
    /// For an answer after the last digit in overlap sending.
    t304 = 30,
    /// From DISCONNECT to RELEASE.
    t305 = 30,
    /// From RELEASE, which is repeated once, to RELEASE COMPLETE.
    t308 = 4,
    /// How long an active call outlives its data link.
    t309 = 6,
    /// From CALL PROCEEDING to ALERTING, CONNECT or PROGRESS.
    t310 = 60,
    /// From CONNECT to CONNECT ACKNOWLEDGE.
    t313 = 4,
    /// From RESTART, which is repeated twice, to RESTART ACKNOWLEDGE.
    t316 = 120,
    /// From STATUS ENQUIRY, which is repeated once, to STATUS.
    t322 = 4,
    /// How long the stack's owner may leave a SETUP, a REGISTER or a complete number unanswered.
    answer_guard = 20,
    /// How long the stack's owner may keep a call after the peer's DISCONNECT.
    release_guard = 30,
    /// The longest life of a connection without a B channel.
    register_guard = 14400,
    /// The period of flow control in user-to-user service 3.
    t2_uus3 = 10,
    /// For the answer to a request for that service during a call.
    t3_uus3 = 10,
    /// How long an offer of call completion outlives its call.
    t_retention = 60,
    /// For the answer to a request for call completion.
    t_activate = 10,
    /// For the caller's status at S/T, and between enquiries while the caller is busy.
    t_ccbs1 = 4,
    /// From telling the peer that the watched user is free, to its call.
    t_recall = 60,
    /// The longest life of a CCBS request (T-CCBS5, T-CCBS6).
    t_ccbs = 3600,
    /// The longest life of a CCNR request (T-CCNR5, T-CCNR6).
    t_ccnr = 11700,
}

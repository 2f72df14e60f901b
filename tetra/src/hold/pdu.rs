//! The nine PDUs of §5.2.1 and their information elements (§5.2.2).

use std::fmt;

use serde::Serialize;

use crate::{Identity, Number};

/// Call Hold's SS-type. Inferred: EN 300 392-9 numbers other services by their sub-part.
pub(super) const SS_TYPE: u32 = 12;

/// The digits of an external number, by their 4-bit code.
pub(super) const DIGITS: &[u8] = b"0123456789*#+";

/// The values of HOLD PDU type (table 18).
pub(super) mod kind {
    pub const INTERROGATE: u32 = 0b00101;
    pub const INTERROGATE_ACK: u32 = 0b00110;
    pub const INVOKE: u32 = 0b00111;
    pub const INVOKE_ACK: u32 = 0b01000;
    pub const LOCATION_CHANGE: u32 = 0b01001;
    pub const MIGRATION: u32 = 0b01010;
    pub const MIGRATION_ACK: u32 = 0b01011;
    pub const RETRIEVE: u32 = 0b01110;
    pub const RETRIEVE_ACK: u32 = 0b01111;
}

/// An SS-HOLD PDU. With `serde` it is one object, whose `pdu` names it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "pdu", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pdu {
    /// Which calls do I hold? (table 7)
    Interrogate,
    /// The answer (table 8).
    InterrogateAck {
        /// Whether there is one.
        #[serde(flatten)]
        outcome: Outcome<InterrogationFailure>,
        /// The calls on hold. None after a failure.
        calls: Vec<HeldCall>,
    },
    /// Hold this call (table 9).
    Invoke,
    /// The answer (table 10).
    InvokeAck {
        /// Whether the call is held.
        #[serde(flatten)]
        outcome: Outcome<InvocationFailure>,
    },
    /// What roaming or migration did to the held calls (table 11).
    LocationChange {
        /// Those that have a new identifier.
        changed: Vec<Change>,
        /// Those that are gone.
        lost: Vec<CallIdentifier>,
    },
    /// From the old SwMI to the new one: this call is on hold (table 12).
    Migration {
        /// How many such calls to expect in all.
        calls_on_hold: u8,
    },
    /// The new SwMI takes it (table 13).
    MigrationAck,
    /// Take this call back (table 14).
    Retrieve,
    /// The answer (table 15).
    RetrieveAck {
        /// Whether the call is back.
        #[serde(flatten)]
        outcome: Outcome<RetrievalFailure>,
    },
}

impl Pdu {
    /// Its name in the standard.
    pub fn name(&self) -> &'static str {
        self.kind().1
    }

    pub(super) fn kind(&self) -> (u32, &'static str) {
        match self {
            Self::Interrogate => (kind::INTERROGATE, "INTERROGATE"),
            Self::InterrogateAck { .. } => (kind::INTERROGATE_ACK, "INTERROGATE ACK"),
            Self::Invoke => (kind::INVOKE, "INVOKE"),
            Self::InvokeAck { .. } => (kind::INVOKE_ACK, "INVOKE ACK"),
            Self::LocationChange { .. } => (kind::LOCATION_CHANGE, "LOCATION CHANGE"),
            Self::Migration { .. } => (kind::MIGRATION, "MIGRATION"),
            Self::MigrationAck => (kind::MIGRATION_ACK, "MIGRATION ACK"),
            Self::Retrieve => (kind::RETRIEVE, "RETRIEVE"),
            Self::RetrieveAck { .. } => (kind::RETRIEVE_ACK, "RETRIEVE ACK"),
        }
    }
}

/// A result bit, and the cause that follows a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "result", content = "cause", rename_all = "snake_case")]
pub enum Outcome<C> {
    /// It was done.
    Successful,
    /// It was not.
    Unsuccessful(C),
}

/// One table gives each failure cause its code and its words. `reserved` keeps any other code.
macro_rules! failure {
    ($(#[$doc:meta])* $name:ident { $($code:literal $variant:ident $words:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("Code ", $code, ": ", $words, ".")] $variant,)*
            /// A code that the table does not define.
            Reserved(u8),
        }

        impl From<u8> for $name {
            fn from(code: u8) -> Self {
                match code {
                    $($code => Self::$variant,)*
                    _ => Self::Reserved(code),
                }
            }
        }

        impl From<$name> for u8 {
            fn from(cause: $name) -> u8 {
                match cause {
                    $($name::$variant => $code,)*
                    $name::Reserved(code) => code,
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self {
                    $(Self::$variant => f.write_str($words),)*
                    Self::Reserved(code) => write!(f, "reserved cause {code}"),
                }
            }
        }
    };
}

failure! {
    /// Why an interrogation failed (table 19).
    InterrogationFailure {
        0 Rejected "rejected",
        1 NotSubscribed "not subscribed",
    }
}

failure! {
    /// Why a call was not held (table 21).
    InvocationFailure {
        0 Rejected "rejected",
        1 NotSubscribed "not subscribed",
        3 LimitReached "too many calls on hold",
    }
}

failure! {
    /// Why a call was not retrieved (table 24).
    RetrievalFailure {
        0 RejectedForNow "rejected for now",
        1 Rejected "rejected for good",
        2 Congestion "congestion",
        3 IdentifierChanged "the call has a new identifier",
        4 AlreadyCleared "the call has been cleared",
        5 UnknownCall "no such call on hold",
    }
}

impl RetrievalFailure {
    /// Whether the call is still on hold, and a later request may succeed (table 24, note 1).
    pub fn is_temporary(self) -> bool {
        matches!(self, Self::RejectedForNow | Self::Congestion)
    }
}

/// Names a call at the air interface, in 14 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct CallIdentifier(pub u16);

impl CallIdentifier {
    /// The highest value.
    pub const MAX: u16 = 0x3FFF;
}

/// A held call's identifier before and after a location change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Change {
    /// Before.
    pub old: CallIdentifier,
    /// After.
    pub new: CallIdentifier,
}

/// A call on hold.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct HeldCall {
    /// Which.
    pub call: CallIdentifier,
    /// Who is being held.
    pub affected_user: AffectedUser,
}

/// The other party of a held call (table 16).
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AffectedUser {
    /// A radio, or a telephone and its gateway.
    Address {
        /// The radio or the gateway, in 24 bits.
        ssi: u32,
        /// Its network, if that is not the served user's.
        #[serde(skip_serializing_if = "Option::is_none")]
        extension: Option<Extension>,
        /// The telephone.
        #[serde(skip_serializing_if = "Option::is_none")]
        external_number: Option<Number>,
    },
    /// The user is not to be shown.
    Restricted,
    /// An address type from 4 to 6, which no address follows.
    Reserved(u8),
}

/// A network as the air interface codes it, which allows more values than can be dialled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Extension {
    /// The country, in 10 bits.
    pub mcc: u16,
    /// The network, in 14 bits.
    pub mnc: u16,
}

impl From<Identity> for AffectedUser {
    fn from(identity: Identity) -> Self {
        let extension = match identity {
            Identity::Short(_) => None,
            Identity::Full(tsi) => {
                Some(Extension { mcc: tsi.network.mcc(), mnc: tsi.network.mnc() })
            }
        };
        Self::Address { ssi: identity.ssi().get(), extension, external_number: None }
    }
}

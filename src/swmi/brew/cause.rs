//! Disconnect causes between the air interface (EN 300 392-2 §14.8.18) and the gateway standard
//! (ETS 300 392-4-2 §4.6.1.4). They agree up to 15.

use tetra::isdncc::{Cause, ReleaseIndication};

use super::wire::AirCause;

impl AirCause {
    /// What ends an over in the usual way.
    pub const NONE: Self = Self(0);
    pub const NOT_REACHABLE: Self = Self(3);
    pub const CONGESTION: Self = Self(5);
    pub const NOT_ALLOWED: Self = Self(6);
    pub const INCOMPATIBLE: Self = Self(7);
    pub const SERVICE_NOT_AVAILABLE: Self = Self(8);
    pub const PRE_EMPTED: Self = Self(9);
    pub const TIMER_EXPIRED: Self = Self(13);
    pub const SWMI_REQUESTED: Self = Self(14);
    pub const UNKNOWN_IDENTITY: Self = Self(16);
    pub const UNKNOWN_NUMBER: Self = Self(18);

    pub fn to_gateway(self) -> Cause {
        match self.0 {
            common @ 0..=15 => Cause(common),
            16 | 18 => Cause::INVALID_NUMBER,
            17 => Cause::SERVICE_NOT_AVAILABLE, // refused by a supplementary service
            19 => Cause::NOT_REACHABLE,         // the call could not be restored in another cell
            20 => Cause::NO_ENCRYPTION,         // the called party requires encryption
            21 => Cause::BUSY,                  // it is being called by somebody else
            22 | 23 => Cause::NOT_ALLOWED,
            _ => Cause::UNKNOWN,
        }
    }

    /// Annex D makes "unknown" of several ISDN causes for which the air interface has better.
    pub fn from_gateway(release: &ReleaseIndication) -> Self {
        match (release.cause, release.isdn_cause) {
            (Cause::INVALID_NUMBER, _) | (Cause::UNKNOWN, Some(1 | 3 | 22 | 28)) => {
                Self::UNKNOWN_NUMBER
            }
            (Cause::UNKNOWN, Some(19 | 20 | 27)) => Self::NOT_REACHABLE,
            (Cause::NO_ROUTE, _) => Self::CONGESTION,
            (Cause(common @ 0..=15), _) => Self(common),
            _ => Self::NONE,
        }
    }
}

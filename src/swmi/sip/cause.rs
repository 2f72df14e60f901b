//! Causes between Q.850 and TETRA (ETS 300 392-4-2 annex D).

use tetra::isdncc::{Cause, ReleaseIndication};

use crate::gateway::causes;
use crate::sip::Q850;

/// Why the gateway released a call: the ISDN's own cause, else table D.1.
pub fn of_release(release: &ReleaseIndication) -> Q850 {
    Q850(release.isdn_cause.unwrap_or(causes::to_isdn(release.cause).0))
}

/// The nearest TETRA cause. Table D.2 would make "unknown" of many that SIP has.
pub fn to_tetra(cause: Q850) -> Cause {
    match cause.0 {
        1 | 22 | 28 => Cause::INVALID_NUMBER,
        2 | 3 | 25 | 38 => Cause::NO_ROUTE,
        16 => Cause::USER_REQUESTED,
        17 => Cause::BUSY,
        18..=20 | 27 => Cause::NOT_REACHABLE,
        21 => Cause::REJECTED,
        34..=47 => Cause::CONGESTION,
        55 | 57 | 87 => Cause::NOT_ALLOWED,
        65 | 70 | 88 => Cause::INCOMPATIBLE,
        49..=79 => Cause::SERVICE_NOT_AVAILABLE,
        102 => Cause::TIMER_EXPIRED,
        _ => Cause::UNKNOWN,
    }
}

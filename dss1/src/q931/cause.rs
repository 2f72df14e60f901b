//! The Cause element (Q.850, ETS 300 485).

use super::elements::{leading_group, octet_group};
use super::{Element, ElementId};
use crate::code::code_points;

code_points! {
    /// Why a call ended, or what was wrong with a message.
    Cause {
        UNALLOCATED_NUMBER = 1 "unallocated number",
        NO_ROUTE_TO_NETWORK = 2 "no route to transit network",
        NO_ROUTE_TO_DESTINATION = 3 "no route to destination",
        SPECIAL_INFORMATION_TONE = 4 "send special information tone",
        MISDIALLED_TRUNK_PREFIX = 5 "misdialled trunk prefix",
        CHANNEL_UNACCEPTABLE = 6 "channel unacceptable",
        CALL_AWARDED = 7 "call awarded on an established channel",
        PREEMPTION = 8 "pre-emption",
        PREEMPTION_RESERVED = 9 "pre-emption, circuit reserved",
        NORMAL_CLEARING = 16 "normal call clearing",
        USER_BUSY = 17 "user busy",
        NO_USER_RESPONDING = 18 "no user responding",
        NO_ANSWER = 19 "no answer from user",
        SUBSCRIBER_ABSENT = 20 "subscriber absent",
        CALL_REJECTED = 21 "call rejected",
        NUMBER_CHANGED = 22 "number changed",
        REDIRECTED = 23 "redirection to new destination",
        ROUTING_ERROR = 25 "exchange routing error",
        NON_SELECTED_USER = 26 "non-selected user clearing",
        DESTINATION_OUT_OF_ORDER = 27 "destination out of order",
        INVALID_NUMBER_FORMAT = 28 "invalid number format",
        FACILITY_REJECTED = 29 "facility rejected",
        RESPONSE_TO_STATUS_ENQUIRY = 30 "response to STATUS ENQUIRY",
        NORMAL_UNSPECIFIED = 31 "normal, unspecified",
        NO_CHANNEL_AVAILABLE = 34 "no circuit or channel available",
        NETWORK_OUT_OF_ORDER = 38 "network out of order",
        TEMPORARY_FAILURE = 41 "temporary failure",
        CONGESTION = 42 "switching equipment congestion",
        ACCESS_INFORMATION_DISCARDED = 43 "access information discarded",
        REQUESTED_CHANNEL_NOT_AVAILABLE = 44 "requested channel not available",
        PRECEDENCE_CALL_BLOCKED = 46 "precedence call blocked",
        RESOURCE_UNAVAILABLE = 47 "resource unavailable",
        QUALITY_NOT_AVAILABLE = 49 "quality of service not available",
        FACILITY_NOT_SUBSCRIBED = 50 "requested facility not subscribed",
        OUTGOING_BARRED_IN_CUG = 53 "outgoing calls barred within the closed user group",
        INCOMING_BARRED_IN_CUG = 55 "incoming calls barred within the closed user group",
        BEARER_NOT_AUTHORIZED = 57 "bearer capability not authorized",
        BEARER_NOT_AVAILABLE = 58 "bearer capability not presently available",
        SERVICE_NOT_AVAILABLE = 63 "service or option not available",
        BEARER_NOT_IMPLEMENTED = 65 "bearer capability not implemented",
        CHANNEL_TYPE_NOT_IMPLEMENTED = 66 "channel type not implemented",
        FACILITY_NOT_IMPLEMENTED = 69 "requested facility not implemented",
        ONLY_RESTRICTED_DIGITAL = 70 "only restricted digital information available",
        SERVICE_NOT_IMPLEMENTED = 79 "service or option not implemented",
        INVALID_CALL_REFERENCE = 81 "invalid call reference value",
        CHANNEL_DOES_NOT_EXIST = 82 "identified channel does not exist",
        UNKNOWN_CALL_IDENTITY = 83 "no suspended call has this identity",
        CALL_IDENTITY_IN_USE = 84 "call identity in use",
        NO_CALL_SUSPENDED = 85 "no call suspended",
        SUSPENDED_CALL_CLEARED = 86 "the suspended call has been cleared",
        NOT_IN_CUG = 87 "user not a member of the closed user group",
        INCOMPATIBLE_DESTINATION = 88 "incompatible destination",
        NO_SUCH_CUG = 90 "non-existent closed user group",
        INVALID_TRANSIT_NETWORK = 91 "invalid transit network selection",
        INVALID_MESSAGE = 95 "invalid message",
        MANDATORY_ELEMENT_MISSING = 96 "mandatory information element missing",
        UNKNOWN_MESSAGE_TYPE = 97 "message type non-existent or not implemented",
        UNEXPECTED_MESSAGE = 98 "message not compatible with call state, or not implemented",
        UNKNOWN_ELEMENT = 99 "information element non-existent or not implemented",
        INVALID_ELEMENT_CONTENTS = 100 "invalid information element contents",
        WRONG_STATE = 101 "message not compatible with call state",
        TIMER_EXPIRY = 102 "recovery on timer expiry",
        PROTOCOL_ERROR = 111 "protocol error",
        INTERWORKING = 127 "interworking",
    }
}

code_points! {
    /// Where a cause or a progress indicator arose.
    Location {
        USER = 0 "user",
        LOCAL_PRIVATE = 1 "private network serving the local user",
        LOCAL_PUBLIC = 2 "public network serving the local user",
        TRANSIT = 3 "transit network",
        REMOTE_PUBLIC = 4 "public network serving the remote user",
        REMOTE_PRIVATE = 5 "private network serving the remote user",
        INTERNATIONAL = 7 "international network",
        BEYOND_INTERWORKING = 10 "network beyond the interworking point",
    }
}

/// The Cause element.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CauseElement {
    /// The cause value.
    pub cause: Cause,
    /// Where it arose.
    pub location: Location,
    /// More about it, in a form that depends on the value.
    pub diagnostics: Vec<u8>,
}

impl CauseElement {
    /// A cause without diagnostics.
    pub fn new(cause: Cause, location: Location) -> Self {
        Self { cause, location, diagnostics: Vec::new() }
    }
}

impl Element for CauseElement {
    const ID: ElementId = ElementId::CAUSE;

    fn decode(contents: &[u8]) -> Option<Self> {
        let (third, rest) = leading_group(contents)?;
        let (fourth, diagnostics) = octet_group(rest)?;
        Some(Self {
            cause: Cause(fourth[0] & 0x7F),
            location: Location(third & 0x0F),
            diagnostics: diagnostics.into(),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&[0x80 | self.location.0, 0x80 | self.cause.0]);
        out.extend_from_slice(&self.diagnostics);
    }
}

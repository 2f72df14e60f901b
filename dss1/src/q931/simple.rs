//! The information elements of one or two fields (Q.931 §4.5).

use super::elements::{ia5, leading_group, put_ia5};
use super::{Element, ElementId, Location};
use crate::code::code_points;

/// Makes a code point an element whose contents are that value under `mask`, with `fixed` bits around it.
macro_rules! code_element {
    ($name:ident, $id:ident, mask $mask:literal, fixed $fixed:literal) => {
        impl Element for $name {
            const ID: ElementId = ElementId::$id;

            fn decode(contents: &[u8]) -> Option<Self> {
                contents.first().map(|octet| Self(octet & $mask))
            }

            fn encode(&self, out: &mut Vec<u8>) {
                out.push($fixed | self.0);
            }
        }
    };
}

code_points! {
    /// The state of a call (§2.1), and the Call state element.
    CallState {
        NULL = 0 "null",
        CALL_INITIATED = 1 "call initiated",
        OVERLAP_SENDING = 2 "overlap sending",
        OUTGOING_CALL_PROCEEDING = 3 "outgoing call proceeding",
        CALL_DELIVERED = 4 "call delivered",
        CALL_PRESENT = 6 "call present",
        CALL_RECEIVED = 7 "call received",
        CONNECT_REQUEST = 8 "connect request",
        INCOMING_CALL_PROCEEDING = 9 "incoming call proceeding",
        ACTIVE = 10 "active",
        DISCONNECT_REQUEST = 11 "disconnect request",
        DISCONNECT_INDICATION = 12 "disconnect indication",
        SUSPEND_REQUEST = 15 "suspend request",
        RESUME_REQUEST = 17 "resume request",
        RELEASE_REQUEST = 19 "release request",
        CALL_ABORT = 22 "call abort",
        OVERLAP_RECEIVING = 25 "overlap receiving",
        CALL_INDEPENDENT_SERVICE = 31 "call independent service",
        RESTART_REQUEST = 61 "restart request",
        RESTART = 62 "restart",
    }
}
code_element!(CallState, CALL_STATE, mask 0x3F, fixed 0x00);

code_points! {
    /// The Notification indicator element. A message may have several.
    Notification {
        USER_SUSPENDED = 0x00 "user suspended",
        USER_RESUMED = 0x01 "user resumed",
        BEARER_SERVICE_CHANGE = 0x02 "bearer service change",
        ASN1_COMPONENT = 0x03 "ASN.1 component follows",
        CALL_COMPLETION_DELAY = 0x04 "call completion delay",
        CONFERENCE_ESTABLISHED = 0x42 "conference established",
        CONFERENCE_DISCONNECTED = 0x43 "conference disconnected",
        OTHER_PARTY_ADDED = 0x44 "other party added",
        ISOLATED = 0x45 "isolated",
        REATTACHED = 0x46 "reattached",
        OTHER_PARTY_ISOLATED = 0x47 "other party isolated",
        OTHER_PARTY_REATTACHED = 0x48 "other party reattached",
        OTHER_PARTY_SPLIT = 0x49 "other party split",
        OTHER_PARTY_DISCONNECTED = 0x4A "other party disconnected",
        CONFERENCE_FLOATING = 0x4B "conference floating",
        WAITING_CALL = 0x60 "call is a waiting call",
        DIVERSION_ACTIVATED = 0x68 "diversion activated",
        TRANSFERRED_ALERTING = 0x69 "call transferred, alerting",
        TRANSFERRED_ACTIVE = 0x6A "call transferred, active",
        REMOTE_HOLD = 0x79 "remote hold",
        REMOTE_RETRIEVAL = 0x7A "remote retrieval",
        CALL_IS_DIVERTING = 0x7B "call is diverting",
    }
}
code_element!(Notification, NOTIFICATION_INDICATOR, mask 0x7F, fixed 0x80);

code_points! {
    /// The Restart indicator element.
    RestartClass {
        INDICATED_CHANNELS = 0 "indicated channels",
        SINGLE_INTERFACE = 6 "single interface",
        ALL_INTERFACES = 7 "all interfaces",
    }
}
code_element!(RestartClass, RESTART_INDICATOR, mask 0x07, fixed 0x80);

code_points! {
    /// The Congestion level element.
    CongestionLevel {
        RECEIVER_READY = 0 "receiver ready",
        RECEIVER_NOT_READY = 15 "receiver not ready",
    }
}
code_element!(CongestionLevel, CONGESTION_LEVEL, mask 0x0F, fixed 0xB0);

code_points! {
    /// What a progress indicator reports.
    ProgressDescription {
        NOT_END_TO_END_ISDN = 1 "call is not end-to-end ISDN",
        DESTINATION_NOT_ISDN = 2 "destination is not ISDN",
        ORIGIN_NOT_ISDN = 3 "origin is not ISDN",
        RETURNED_TO_ISDN = 4 "call has returned to the ISDN",
        SERVICE_CHANGE = 5 "interworking has changed the service",
        IN_BAND = 8 "in-band information available",
    }
}

/// The Progress indicator element. A message may have two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is reported.
    pub description: ProgressDescription,
    /// Where it arose.
    pub location: Location,
}

impl Progress {
    /// A report from the private network that serves the local user, as a gateway or PBX makes it.
    pub const fn new(description: ProgressDescription) -> Self {
        Self { description, location: Location::LOCAL_PRIVATE }
    }
}

impl Element for Progress {
    const ID: ElementId = ElementId::PROGRESS_INDICATOR;

    fn decode(contents: &[u8]) -> Option<Self> {
        let (third, rest) = leading_group(contents)?;
        Some(Self {
            description: ProgressDescription(rest.first()? & 0x7F),
            location: Location(third & 0x0F),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&[0x80 | self.location.0, 0x80 | self.description.0]);
    }
}

macro_rules! marker_element {
    ($(#[$meta:meta])* $name:ident, $id:ident) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name;

        impl Element for $name {
            const ID: ElementId = ElementId::$id;

            fn decode(_: &[u8]) -> Option<Self> {
                Some(Self)
            }

            fn encode(&self, out: &mut Vec<u8>) {
                out.push(Self::ID.0);
            }
        }
    };
}

marker_element! {
    /// The Sending complete element: the called number has no more digits.
    SendingComplete, SENDING_COMPLETE
}
marker_element! {
    /// The More data element: the next USER INFORMATION continues this one.
    MoreData, MORE_DATA
}

/// The Display element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Display(pub String);

impl Element for Display {
    const ID: ElementId = ElementId::DISPLAY;

    fn decode(contents: &[u8]) -> Option<Self> {
        // Some PBXs put an octet with the eighth bit set, which names a character set, before the text.
        Some(Self(ia5(&contents[usize::from(*contents.first()? > 0x7F)..])))
    }

    fn encode(&self, out: &mut Vec<u8>) {
        put_ia5(&self.0, out);
    }
}

/// The Keypad facility element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Keypad(pub String);

impl Element for Keypad {
    const ID: ElementId = ElementId::KEYPAD_FACILITY;

    fn decode(contents: &[u8]) -> Option<Self> {
        (!contents.is_empty()).then(|| Self(ia5(contents)))
    }

    fn encode(&self, out: &mut Vec<u8>) {
        put_ia5(&self.0, out);
    }
}

/// The Date/time element, which a network may put in CONNECT.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DateTime {
    /// The year of the century, the month and the day.
    pub date: [u8; 3],
    /// As many as are given of hour, minute and second.
    pub time: Vec<u8>,
}

impl Element for DateTime {
    const ID: ElementId = ElementId::DATE_TIME;

    fn decode(contents: &[u8]) -> Option<Self> {
        let (&date, time) = contents.split_first_chunk()?;
        Some(Self { date, time: time.iter().take(3).copied().collect() })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.date.iter().chain(&self.time));
    }
}

/// The User-user element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserUser {
    /// The protocol discriminator: 0 for the users' own protocol, 4 for IA5 characters.
    pub protocol: u8,
    /// Up to 128 octets.
    pub data: Vec<u8>,
}

impl UserUser {
    /// The protocol discriminator of IA5 characters.
    pub const IA5: u8 = 4;

    /// Text as IA5 characters.
    pub fn ia5(text: &str) -> Self {
        let mut data = Vec::new();
        put_ia5(text, &mut data);
        Self { protocol: Self::IA5, data }
    }

    /// The data read as IA5 characters, whatever the protocol discriminator says.
    pub fn text(&self) -> String {
        ia5(&self.data)
    }
}

impl Element for UserUser {
    const ID: ElementId = ElementId::USER_USER;

    fn decode(contents: &[u8]) -> Option<Self> {
        contents.split_first().map(|(&protocol, data)| Self { protocol, data: data.into() })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.protocol);
        out.extend_from_slice(&self.data);
    }
}

//! The values that name operations and errors.

use super::ber::{INTEGER, OBJECT_IDENTIFIER, Value, Writer};

/// ccitt(0) identified-organization(4) etsi(0), as an object identifier's first octets.
const ETSI: [u8; 2] = [0x04, 0x00];

/// Names an operation or an error.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Code {
    /// A local value.
    Local(i64),
    /// The global value 0.4.0.*standard*.*module*.*value*.
    Etsi(u16, u8, u8),
    /// Any other global value, as it is encoded.
    Global(Vec<u8>),
}

impl Code {
    /// The error of a user-to-user service that the network refuses.
    pub const REJECTED_BY_NETWORK: Self = Self::Local(1);
    /// The error of a user-to-user service that the other user refuses.
    pub const REJECTED_BY_USER: Self = Self::Local(2);

    /// The name of the operation with this value.
    pub fn operation_name(&self) -> Option<&'static str> {
        Some(match self {
            Self::Local(1) => "UserUserService",
            Self::Local(2) => "CUGCall",
            Self::Local(3) => "MCIDRequest",
            Self::Local(4) => "Begin3PTY",
            Self::Local(5) => "End3PTY",
            Self::Local(6) => "EctExecute",
            Self::Local(7) => "ActivationDiversion",
            Self::Local(8) => "DeactivationDiversion",
            Self::Local(9) => "ActivationStatusNotificationDiv",
            Self::Local(10) => "DeactivationStatusNotificationDiv",
            Self::Local(11) => "InterrogationDiversion",
            Self::Local(12) => "DiversionInformation",
            Self::Local(13) => "CallDeflection",
            Self::Local(14) => "CallRerouteing",
            Self::Local(15) => "DivertingLegInformation2",
            Self::Local(18) => "DivertingLegInformation1",
            Self::Local(19) => "DivertingLegInformation3",
            Self::Local(30) => "ChargingRequest",
            Self::Local(31) => "AOCSCurrency",
            Self::Local(32) => "AOCSSpecialArr",
            Self::Local(33) => "AOCDCurrency",
            Self::Local(34) => "AOCDChargingUnit",
            Self::Local(35) => "AOCECurrency",
            Self::Local(36) => "AOCEChargingUnit",
            Self::Etsi(196, 9, 1) => "StatusRequest",
            Self::Etsi(210, 1, 1) => "CallFPH",
            Self::Etsi(359, 1, 1) => "CallInfoRetain",
            Self::Etsi(359, 1, 2) => "CCBSRequest",
            Self::Etsi(359, 1, 3) => "CCBSDeactivate",
            Self::Etsi(359, 1, 4) => "CCBSInterrogate",
            Self::Etsi(359, 1, 5) => "CCBSErase",
            Self::Etsi(359, 1, 6) => "CCBSRemoteUserFree",
            Self::Etsi(359, 1, 7) => "CCBSCall",
            Self::Etsi(359, 1, 8) => "CCBSStatusRequest",
            Self::Etsi(359, 1, 9) => "CCBSBFree",
            Self::Etsi(359, 1, 10) => "EraseCallLinkageID",
            Self::Etsi(359, 1, 11) => "CCBSStopAlerting",
            Self::Etsi(359, 2, 1) => "CCBS-T-Request",
            Self::Etsi(359, 2, 2) => "CCBS-T-Call",
            Self::Etsi(359, 2, 3) => "CCBS-T-Suspend",
            Self::Etsi(359, 2, 4) => "CCBS-T-Resume",
            Self::Etsi(359, 2, 5) => "CCBS-T-RemoteUserFree",
            Self::Etsi(359, 2, 6) => "CCBS-T-Available",
            Self::Etsi(369, 1, 1) => "ExplicitEctExecute",
            Self::Etsi(369, 1, 2) => "RequestSubaddress",
            Self::Etsi(369, 1, 3) => "SubaddressTransfer",
            Self::Etsi(369, 1, 4) => "EctLinkIdRequest",
            Self::Etsi(369, 1, 5) => "EctInform",
            Self::Etsi(369, 1, 6) => "EctLoopTest",
            Self::Etsi(745, 1, 3) => "MWIIndicate",
            Self::Etsi(1065, 1, 1) => "CCNRRequest",
            Self::Etsi(1065, 1, 2) => "CCNRInterrogate",
            Self::Etsi(1065, 2, 1) => "CCNR-T-Request",
            _ => return None,
        })
    }

    /// The name of the error with this value.
    pub fn error_name(&self) -> Option<&'static str> {
        Some(match self {
            Self::Local(0) => "notSubscribed",
            Self::Local(1) => "rejectedByNetwork",
            Self::Local(2) => "rejectedByUser",
            Self::Local(3) => "notAvailable",
            Self::Local(4) => "notImplemented",
            Self::Local(6) => "invalidServedUserNr",
            Self::Local(7) => "invalidCallState",
            Self::Local(8) => "basicServiceNotProvided",
            Self::Local(9) => "notIncomingCall",
            Self::Local(10) => "supplementaryServiceInteractionNotAllowed",
            Self::Local(11) => "resourceUnavailable",
            Self::Local(12) => "invalidDivertedToNr",
            Self::Local(14) => "specialServiceNr",
            Self::Local(15) => "diversionToServedUserNr",
            Self::Local(23) => "incomingCallAccepted",
            Self::Local(24) => "numberOfDiversionsExceeded",
            Self::Local(26) => "noChargingInfoAvailable",
            Self::Etsi(359, 1, 20) => "invalidCallLinkageID",
            Self::Etsi(359, 1, 21) => "invalidCCBSReference",
            Self::Etsi(359, 1, 22) | Self::Etsi(359, 2, 20) => "longTermDenial",
            Self::Etsi(359, 1, 23) | Self::Etsi(359, 2, 21) => "shortTermDenial",
            Self::Etsi(359, 1, 24) => "cCBSIsAlreadyActivated",
            Self::Etsi(359, 1, 25) => "alreadyAccepted",
            Self::Etsi(359, 1, 26) => "outgoingCCBSQueueFull",
            Self::Etsi(359, 1, 27) => "callFailureReasonNotBusy",
            Self::Etsi(359, 1, 28) => "notReadyForCall",
            _ => return None,
        })
    }

    pub(super) fn decode(value: Value<'_>) -> Option<Self> {
        match (value.tag, value.contents.strip_prefix(&ETSI)) {
            (INTEGER, _) => value.integer().map(Self::Local),
            (
                OBJECT_IDENTIFIER,
                Some(&[high @ 0x81..=0xFF, low @ 0..=0x7F, module @ 0..=0x7F, last @ 0..=0x7F]),
            ) => Some(Self::Etsi(u16::from(high & 0x7F) << 7 | u16::from(low), module, last)),
            (OBJECT_IDENTIFIER, _) => Some(Self::Global(value.contents.into())),
            _ => None,
        }
    }

    pub(super) fn encode(&self, out: &mut Writer<'_>) {
        match *self {
            Self::Local(value) => out.integer(INTEGER, value),
            Self::Etsi(standard, module, last) => {
                let [high, low] = [0x80 | (standard >> 7) as u8, standard as u8 & 0x7F];
                out.octets(OBJECT_IDENTIFIER, &[ETSI[0], ETSI[1], high, low, module, last]);
            }
            Self::Global(ref octets) => out.octets(OBJECT_IDENTIFIER, octets),
        }
    }
}

impl std::fmt::Display for Code {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Local(value) => write!(f, "{value}"),
            Self::Etsi(standard, module, last) => write!(f, "0.4.0.{standard}.{module}.{last}"),
            Self::Global(octets) => {
                let mut arcs = octets.split_inclusive(|octet| octet & 0x80 == 0).map(|arc| {
                    arc.iter().fold(0u64, |sum, octet| sum << 7 | u64::from(octet & 0x7F))
                });
                // X.690 §8.19.4: the first two arcs share a value.
                let both = arcs.next().unwrap_or(0);
                let first = (both / 40).min(2);
                write!(f, "{first}.{}", both - 40 * first)?;
                arcs.try_for_each(|arc| write!(f, ".{arc}"))
            }
        }
    }
}

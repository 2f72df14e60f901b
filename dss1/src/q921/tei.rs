//! The messages of TEI management (Q.921 §5.3.6).

use super::{Control, Frame, Sapi, Tei, Unnumbered};
use crate::Side;
use crate::code::code_points;

const MANAGEMENT_ENTITY: u8 = 0x0F;

code_points! {
    /// What a TEI management message asks or tells.
    TeiMessageType {
        REQUEST = 1 "identity request",
        ASSIGNED = 2 "identity assigned",
        DENIED = 3 "identity denied",
        CHECK_REQUEST = 4 "identity check request",
        CHECK_RESPONSE = 5 "identity check response",
        REMOVE = 6 "identity remove",
        VERIFY = 7 "identity verify",
    }
}

/// A TEI management message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TeiMessage {
    /// The message type.
    pub kind: TeiMessageType,
    /// Ri, a random number that tells the terminals' requests apart.
    pub reference: u16,
    /// Ai, the TEI in question.
    pub tei: Tei,
}

impl TeiMessage {
    /// The management message in a frame, if it holds one.
    pub fn from_frame(frame: &Frame<'_>) -> Option<Self> {
        let &[MANAGEMENT_ENTITY, high, low, kind, action, ..] = frame.payload else { return None };
        (frame.sapi == Sapi::MANAGEMENT && frame.control == Control::Unnumbered(Unnumbered::UI))
            .then(|| Self {
                kind: TeiMessageType(kind),
                reference: u16::from_be_bytes([high, low]),
                tei: Tei(action >> 1),
            })
    }

    /// The octets of the frame in which `sender` sends this message.
    pub(crate) fn to_frame(self, sender: Side) -> Vec<u8> {
        let [high, low] = self.reference.to_be_bytes();
        let frame = Frame {
            sapi: Sapi::MANAGEMENT,
            cr: sender == Side::Network,
            tei: Tei::GROUP,
            control: Control::Unnumbered(Unnumbered::UI),
            poll_final: false,
            payload: &[MANAGEMENT_ENTITY, high, low, self.kind.0, self.tei.0 << 1 | 1],
        };
        frame.to_bytes()
    }
}

//! The Bearer capability element (Q.931 §4.5.5).

use super::elements::octet_group;
use super::{Element, ElementId};
use crate::code::code_points;

/// Octet 4 without its extension bit: circuit mode, 64 kbit/s.
const CIRCUIT_64K: u8 = 0x10;
const MULTIRATE: u8 = 0x18;

code_points! {
    /// What a call carries. The two bits of the coding standard are included, so only ITU-T's values are known.
    TransferCapability {
        SPEECH = 0x00 "speech",
        UNRESTRICTED_DIGITAL = 0x08 "unrestricted digital",
        RESTRICTED_DIGITAL = 0x09 "restricted digital",
        AUDIO = 0x10 "3.1 kHz audio",
        DIGITAL_WITH_TONES = 0x11 "unrestricted digital with tones",
        VIDEO = 0x18 "video",
    }
}

code_points! {
    /// The user information layer 1 protocol.
    Layer1 {
        V110 = 1 "V.110",
        MU_LAW = 2 "G.711 mu-law",
        A_LAW = 3 "G.711 A-law",
        G721 = 4 "G.721 ADPCM",
        H221 = 5 "H.221 and H.242",
        V120 = 8 "V.120",
        X31 = 9 "X.31 flag stuffing",
    }
}

/// The Bearer capability element, up to layer 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bearer {
    /// What the call carries.
    pub capability: TransferCapability,
    /// Transfer mode and rate, as in octet 4: 0x10 for one circuit of 64 kbit/s.
    pub mode_and_rate: u8,
    /// The coding, if it is given.
    pub layer1: Option<Layer1>,
}

impl Bearer {
    /// Speech in A-law.
    pub const SPEECH: Self = Self::new(TransferCapability::SPEECH, Some(Layer1::A_LAW));
    /// 3.1 kHz audio in A-law.
    pub const AUDIO: Self = Self::new(TransferCapability::AUDIO, Some(Layer1::A_LAW));

    /// One circuit of 64 kbit/s.
    pub const fn new(capability: TransferCapability, layer1: Option<Layer1>) -> Self {
        Self { capability, mode_and_rate: CIRCUIT_64K, layer1 }
    }

    /// Whether this is speech or 3.1 kHz audio on one B channel, in A-law or with no coding given.
    pub fn is_a_law_telephony(&self) -> bool {
        matches!(self.capability, TransferCapability::SPEECH | TransferCapability::AUDIO)
            && self.mode_and_rate == CIRCUIT_64K
            && matches!(self.layer1, None | Some(Layer1::A_LAW))
    }
}

impl Element for Bearer {
    const ID: ElementId = ElementId::BEARER_CAPABILITY;

    fn decode(contents: &[u8]) -> Option<Self> {
        let (third, rest) = octet_group(contents)?;
        let (fourth, rest) = octet_group(rest)?;
        let mode_and_rate = fourth[0] & 0x7F;
        // Octet 4.1, the rate multiplier, is a group of its own.
        let rest = octet_group(rest).filter(|_| mode_and_rate == MULTIRATE).map_or(rest, |it| it.1);
        let layer1 =
            rest.first().filter(|octet| *octet & 0x60 == 0x20).map(|octet| Layer1(octet & 0x1F));
        Some(Self { capability: TransferCapability(third[0] & 0x7F), mode_and_rate, layer1 })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&[0x80 | self.capability.0, 0x80 | self.mode_and_rate]);
        out.extend(self.layer1.map(|layer1| 0xA0 | layer1.0));
    }
}

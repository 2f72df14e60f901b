//! Subscriber identities (EN 300 392-1 §7), and the digits in which a telephone user dials them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Why digits or a value are no identity.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    /// Something other than 1 to 8, or 15 to 17, digits.
    #[error("an identity is an SSI of up to 8 digits, or 15 to 17 digits of MCC, MNC and SSI")]
    Form,
    /// Zero, or more than 24 bits.
    #[error("an SSI is between 1 and {max}, and {0} is not", max = Ssi::MAX)]
    Ssi(u32),
    /// More than 10 bits.
    #[error("an MCC is at most {max}, and {0} is more", max = Network::MAX_MCC)]
    Mcc(u16),
    /// More than 14 bits.
    #[error("an MNC is at most {max}, and {0} is more", max = Network::MAX_MNC)]
    Mnc(u16),
}

/// A short subscriber identity: a radio or a group within one network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct Ssi(u32);

impl Ssi {
    /// The highest value, which addresses every radio of a network.
    pub const MAX: u32 = 0xFF_FFFF;

    /// Checks the range.
    pub const fn new(value: u32) -> Result<Self, IdentityError> {
        match value {
            1..=Self::MAX => Ok(Self(value)),
            _ => Err(IdentityError::Ssi(value)),
        }
    }

    /// The 24-bit value.
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl TryFrom<u32> for Ssi {
    type Error = IdentityError;

    fn try_from(value: u32) -> Result<Self, IdentityError> {
        Self::new(value)
    }
}

impl From<Ssi> for u32 {
    fn from(ssi: Ssi) -> u32 {
        ssi.0
    }
}

impl fmt::Display for Ssi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A mobile network identity: a country code (MCC) and a network code (MNC).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Network {
    mcc: u16,
    mnc: u16,
}

impl Network {
    /// The highest country code, which has 10 bits.
    pub const MAX_MCC: u16 = 1023;
    /// The highest network code, which has 14 bits.
    pub const MAX_MNC: u16 = 16_383;

    /// Checks both ranges.
    pub const fn new(mcc: u16, mnc: u16) -> Result<Self, IdentityError> {
        match (mcc, mnc) {
            (..=Self::MAX_MCC, ..=Self::MAX_MNC) => Ok(Self { mcc, mnc }),
            (..=Self::MAX_MCC, _) => Err(IdentityError::Mnc(mnc)),
            _ => Err(IdentityError::Mcc(mcc)),
        }
    }

    /// The mobile country code.
    pub const fn mcc(self) -> u16 {
        self.mcc
    }

    /// The mobile network code.
    pub const fn mnc(self) -> u16 {
        self.mnc
    }
}

/// A TETRA subscriber identity, unique among all networks. Only its network knows whether it is a
/// radio's (an ITSI) or a group's (a GTSI).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tsi {
    /// The subscriber's home network.
    pub network: Network,
    /// The subscriber within it.
    pub ssi: Ssi,
}

impl fmt::Display for Tsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Network { mcc, mnc }, ssi) = (self.network, self.ssi.0);
        match (mcc, mnc) {
            (..1000, ..10_000) => write!(f, "{mcc:03}{mnc:04}{ssi:08}"),
            _ => write!(f, "{mcc:03}{mnc:05}{ssi:08}"),
        }
    }
}

/// A radio or a group as it is dialled.
///
/// As text, an SSI has no leading zeros. A TSI is its MCC, MNC and SSI in 3 + 4 + 8 digits, in
/// 3 + 5 + 8, or in 4 + 5 + 8. All three forms are read, and the shortest that fits is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Identity {
    /// In the gateway's own network.
    Short(Ssi),
    /// In the network that it names.
    Full(Tsi),
}

impl Identity {
    /// How many digits a full identity has, unless its MCC is above 999 or its MNC above 9999.
    pub const FULL_DIGITS: usize = 15;

    /// The short form if this is a subscriber of `home`, so that each has one spelling.
    #[must_use]
    pub fn within(self, home: Network) -> Self {
        match self {
            Self::Full(tsi) if tsi.network == home => Self::Short(tsi.ssi),
            other => other,
        }
    }

    /// The SSI, whatever the network.
    pub fn ssi(self) -> Ssi {
        match self {
            Self::Short(ssi) | Self::Full(Tsi { ssi, .. }) => ssi,
        }
    }
}

impl From<Ssi> for Identity {
    fn from(ssi: Ssi) -> Self {
        Self::Short(ssi)
    }
}

impl FromStr for Identity {
    type Err = IdentityError;

    fn from_str(digits: &str) -> Result<Self, IdentityError> {
        fn field<T: FromStr>(digits: &str) -> Result<T, IdentityError> {
            digits.parse().map_err(|_| IdentityError::Form)
        }
        if !digits.bytes().all(|digit| digit.is_ascii_digit()) {
            return Err(IdentityError::Form);
        }
        let mcc_digits = match digits.len() {
            1..=8 => return Ssi::new(field(digits)?).map(Self::Short),
            15 | 16 => 3,
            17 => 4,
            _ => return Err(IdentityError::Form),
        };
        let (network, ssi) = digits.split_at(digits.len() - 8);
        let (mcc, mnc) = network.split_at(mcc_digits);
        let network = Network::new(field(mcc)?, field(mnc)?)?;
        Ok(Self::Full(Tsi { network, ssi: Ssi::new(field(ssi)?)? }))
    }
}

impl TryFrom<String> for Identity {
    type Error = IdentityError;

    fn try_from(digits: String) -> Result<Self, IdentityError> {
        digits.parse()
    }
}

impl From<Identity> for String {
    fn from(identity: Identity) -> String {
        identity.to_string()
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Short(ssi) => ssi.fmt(f),
            Self::Full(tsi) => tsi.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_identity_has_one_spelling() {
        let home = Network::new(262, 1001).unwrap();
        let spell = |digits: &str| digits.parse::<Identity>().unwrap().within(home).to_string();
        assert_eq!(spell("0004711"), "4711");
        assert_eq!(spell("262100100004711"), "4711");
        assert_eq!(spell("001000200000003"), "001000200000003");
        assert_eq!(spell("16777215"), "16777215");
        assert_eq!(spell("2620100100004711"), "4711");
        assert_eq!(spell("02620100100004711"), "4711");
        assert_eq!(spell("09990999900004711"), "999999900004711");
        assert_eq!(spell("00011000000004711"), "0011000000004711");
        assert_eq!(spell("09011638300023404"), "9011638300023404");
        assert_eq!(spell("10000000100004711"), "10000000100004711");
    }

    #[test]
    fn every_network_is_read_as_it_is_written() {
        for mcc in [0, 99, 100, 999, 1000, Network::MAX_MCC] {
            for mnc in 0..=Network::MAX_MNC {
                let network = Network::new(mcc, mnc).unwrap();
                let identity = Identity::Full(Tsi { network, ssi: Ssi(1) });
                assert_eq!(identity.to_string().parse(), Ok(identity));
            }
        }
    }

    #[test]
    fn other_digits_are_refused() {
        for digits in ["", "+1", "12a", "123456789", "262100100004711000", "٤"] {
            assert_eq!(digits.parse::<Identity>(), Err(IdentityError::Form), "{digits}");
        }
        assert_eq!("0".parse::<Identity>(), Err(IdentityError::Ssi(0)));
        assert_eq!("262100116777216".parse::<Identity>(), Err(IdentityError::Ssi(1 << 24)));
        assert_eq!("9011638400000001".parse::<Identity>(), Err(IdentityError::Mnc(16_384)));
        assert_eq!("10240000100000001".parse::<Identity>(), Err(IdentityError::Mcc(1024)));
    }
}

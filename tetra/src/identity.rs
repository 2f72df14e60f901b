//! Subscriber identities (EN 300 392-1 §7), and the digits in which a telephone user dials them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Why digits or a value are no identity.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    /// Something other than 1 to 8, or 15, digits.
    #[error("an identity is an SSI of up to 8 digits, or 15 digits of MCC, MNC and SSI")]
    Form,
    /// Zero, or more than 24 bits.
    #[error("an SSI is between 1 and {max}, and {0} is not", max = Ssi::MAX)]
    Ssi(u32),
    /// More than three digits.
    #[error("an MCC is at most 999, and {0} is more")]
    Mcc(u16),
    /// More than four digits.
    #[error("an MNC is at most 9999, and {0} is more")]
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

/// A mobile network identity: a country code and a network code, each as far as it can be dialled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Network {
    mcc: u16,
    mnc: u16,
}

impl Network {
    /// Checks both ranges.
    pub const fn new(mcc: u16, mnc: u16) -> Result<Self, IdentityError> {
        match (mcc, mnc) {
            (1000.., _) => Err(IdentityError::Mcc(mcc)),
            (_, 10_000..) => Err(IdentityError::Mnc(mnc)),
            _ => Ok(Self { mcc, mnc }),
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
        write!(f, "{:03}{:04}{:08}", self.network.mcc, self.network.mnc, self.ssi.0)
    }
}

/// A radio or a group as it is dialled. As text, an SSI has no leading zeros and a TSI 15 digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Identity {
    /// In the gateway's own network.
    Short(Ssi),
    /// In the network that it names.
    Full(Tsi),
}

impl Identity {
    /// How many digits a full identity has.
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
        match digits.len() {
            1..=8 => Ssi::new(field(digits)?).map(Self::Short),
            Self::FULL_DIGITS => Ok(Self::Full(Tsi {
                network: Network::new(field(&digits[..3])?, field(&digits[3..7])?)?,
                ssi: Ssi::new(field(&digits[7..])?)?,
            })),
            _ => Err(IdentityError::Form),
        }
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
    }

    #[test]
    fn other_digits_are_refused() {
        for digits in ["", "+1", "12a", "123456789", "2621001000047110", "٤"] {
            assert_eq!(digits.parse::<Identity>(), Err(IdentityError::Form), "{digits}");
        }
        assert_eq!("0".parse::<Identity>(), Err(IdentityError::Ssi(0)));
        assert_eq!("262100116777216".parse::<Identity>(), Err(IdentityError::Ssi(1 << 24)));
    }
}

//! Party numbers and subaddresses (Q.931 §4.5.8 to §4.5.11, EN 300 097-1, EN 300 207-1).

use super::elements::{ia5, leading_group, octet_group, put_ia5};
use super::{Element, ElementId};
use crate::code::code_points;

code_points! {
    /// How much of a full number the digits are.
    TypeOfNumber {
        UNKNOWN = 0 "unknown",
        INTERNATIONAL = 1 "international",
        NATIONAL = 2 "national",
        NETWORK_SPECIFIC = 3 "network specific",
        SUBSCRIBER = 4 "subscriber",
        ABBREVIATED = 6 "abbreviated",
    }
}

code_points! {
    /// The numbering plan.
    NumberingPlan {
        UNKNOWN = 0 "unknown",
        ISDN = 1 "ISDN (E.164)",
        DATA = 3 "data (X.121)",
        TELEX = 4 "telex (F.69)",
        NATIONAL = 8 "national standard",
        PRIVATE = 9 "private",
    }
}

code_points! {
    /// Whether a number may be shown.
    Presentation {
        ALLOWED = 0 "allowed",
        RESTRICTED = 1 "restricted",
        NOT_AVAILABLE = 2 "not available",
    }
}

code_points! {
    /// Who provided a number, and whether the network verified it.
    Screening {
        NOT_SCREENED = 0 "user-provided, not screened",
        PASSED = 1 "user-provided, verified and passed",
        FAILED = 2 "user-provided, verified and failed",
        NETWORK = 3 "network-provided",
    }
}

code_points! {
    /// Why a call was diverted, as the Redirecting number element codes it.
    RedirectingReason {
        UNKNOWN = 0 "unknown",
        BUSY = 1 "busy",
        NO_REPLY = 2 "no reply",
        DEFLECTION = 4 "deflection",
        OUT_OF_ORDER = 9 "called equipment out of order",
        BY_CALLED_EQUIPMENT = 10 "deflection by the called equipment",
        UNCONDITIONAL = 15 "unconditional",
    }
}

/// The fields of octet 3a.
const PRESENTATION: u8 = 0x60;
const SCREENING: u8 = 0x03;

/// A party's number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number {
    /// The digits. They may be absent, above all when the number is not to be shown.
    pub digits: String,
    /// The type of number.
    pub kind: TypeOfNumber,
    /// The numbering plan.
    pub plan: NumberingPlan,
    /// Whether it may be shown. A called number does not carry this.
    pub presentation: Presentation,
    /// Who provided it. Only calling and connected numbers carry this.
    pub screening: Screening,
}

impl Number {
    /// A number of unknown type in the ISDN plan, which may be shown.
    pub fn new(digits: impl Into<String>) -> Self {
        Self {
            digits: digits.into(),
            kind: TypeOfNumber::UNKNOWN,
            plan: NumberingPlan::ISDN,
            presentation: Presentation::ALLOWED,
            screening: Screening::NOT_SCREENED,
        }
    }

    /// The same number with another type.
    #[must_use]
    pub fn of_type(self, kind: TypeOfNumber) -> Self {
        Self { kind, ..self }
    }

    /// The same number with its presentation restricted or allowed.
    #[must_use]
    pub fn restricted(self, restricted: bool) -> Self {
        Self {
            presentation: if restricted { Presentation::RESTRICTED } else { Presentation::ALLOWED },
            ..self
        }
    }

    /// Whether the party has asked not to be shown. The reserved value counts as such a wish.
    pub fn is_restricted(&self) -> bool {
        !matches!(self.presentation, Presentation::ALLOWED | Presentation::NOT_AVAILABLE)
    }

    /// The digits, if there are any and they may be shown.
    pub fn presentable(&self) -> Option<&str> {
        (self.presentation == Presentation::ALLOWED && !self.digits.is_empty())
            .then_some(&self.digits)
    }

    /// Reads a number, and its octet 3b if there is one. `defined` has the bits that the element defines in octet 3a.
    fn decode(contents: &[u8], defined: u8) -> Option<(Self, Option<u8>)> {
        let (head, digits) = octet_group(contents)?;
        let indicators = head.get(1).unwrap_or(&0) & defined;
        let number = Self {
            digits: ia5(digits),
            kind: TypeOfNumber(head[0] >> 4 & 7),
            plan: NumberingPlan(head[0] & 0x0F),
            presentation: Presentation(indicators >> 5 & 3),
            screening: Screening(indicators & 3),
        };
        Some((number, head.get(2).copied()))
    }

    fn encode(&self, defined: u8, octet_3b: Option<u8>, out: &mut Vec<u8>) {
        out.push(self.kind.0 << 4 | self.plan.0);
        out.extend(
            (defined != 0).then_some((self.presentation.0 << 5 | self.screening.0) & defined),
        );
        out.extend(octet_3b);
        *out.last_mut().expect("octet 3 is there") |= 0x80;
        put_ia5(&self.digits, out);
    }
}

macro_rules! number_element {
    ($(#[$meta:meta])* $name:ident, $id:ident, octet 3a: $defined:expr) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name(pub Number);

        impl Element for $name {
            const ID: ElementId = ElementId::$id;

            fn decode(contents: &[u8]) -> Option<Self> {
                Number::decode(contents, $defined).map(|(number, _)| Self(number))
            }

            fn encode(&self, out: &mut Vec<u8>) {
                self.0.encode($defined, None, out);
            }
        }
    };
}

number_element! {
    /// The Called party number element.
    CalledNumber, CALLED_NUMBER, octet 3a: 0
}
number_element! {
    /// The Calling party number element. A SETUP may have two.
    CallingNumber, CALLING_NUMBER, octet 3a: PRESENTATION | SCREENING
}
number_element! {
    /// The Connected number element.
    ConnectedNumber, CONNECTED_NUMBER, octet 3a: PRESENTATION | SCREENING
}
number_element! {
    /// The Redirection number element: where a call was diverted or transferred to.
    RedirectionNumber, REDIRECTION_NUMBER, octet 3a: PRESENTATION
}

/// The Redirecting number element: who diverted a call. After several diversions a SETUP has two.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RedirectingNumber {
    /// The diverting party.
    pub number: Number,
    /// Why.
    pub reason: RedirectingReason,
}

impl Element for RedirectingNumber {
    const ID: ElementId = ElementId::REDIRECTING_NUMBER;

    fn decode(contents: &[u8]) -> Option<Self> {
        let (number, reason) = Number::decode(contents, PRESENTATION | SCREENING)?;
        Some(Self { number, reason: RedirectingReason(reason.unwrap_or(0) & 0x0F) })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        self.number.encode(PRESENTATION, Some(self.reason.0), out);
    }
}

/// The authority and format identifier of an NSAP address made of IA5 characters (X.213).
const AFI_IA5: u8 = 0x50;
/// The same for one made of decimal digits, two to an octet.
const AFI_BCD: u8 = 0x48;

/// A subaddress.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subaddress {
    /// Its form is the user's own, not an NSAP address.
    pub user_specified: bool,
    /// It is an odd number of BCD digits.
    pub odd: bool,
    /// Up to 20 octets.
    pub octets: Vec<u8>,
}

impl Subaddress {
    /// An NSAP subaddress of IA5 characters, as telephones send it.
    pub fn nsap(text: &str) -> Self {
        let mut octets = vec![AFI_IA5];
        put_ia5(text, &mut octets);
        Self { user_specified: false, odd: false, octets }
    }

    /// The characters of an NSAP subaddress, or the digits of a user-specified one in IA5 or BCD.
    pub fn text(&self) -> Option<String> {
        let text = match self.octets.as_slice() {
            [AFI_IA5, characters @ ..] if !self.user_specified => ia5(characters),
            [AFI_BCD, digits @ ..] if !self.user_specified => bcd(digits, false)?,
            digits if !self.odd && digits.iter().all(u8::is_ascii_digit) => ia5(digits),
            digits if self.user_specified => bcd(digits, self.odd)?,
            _ => return None,
        };
        (!text.is_empty()).then_some(text)
    }
}

fn bcd(octets: &[u8], odd: bool) -> Option<String> {
    let mut digits: Vec<u8> = octets.iter().flat_map(|octet| [octet >> 4, octet & 0x0F]).collect();
    digits.pop_if(|last| odd || *last == 0x0F);
    digits.into_iter().map(|digit| char::from_digit(digit.into(), 10)).collect()
}

macro_rules! subaddress_element {
    ($(#[$meta:meta])* $name:ident, $id:ident) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name(pub Subaddress);

        impl Element for $name {
            const ID: ElementId = ElementId::$id;

            fn decode(contents: &[u8]) -> Option<Self> {
                let (third, octets) = leading_group(contents)?;
                Some(Self(Subaddress { user_specified: third & 0x70 != 0, odd: third & 8 != 0, octets: octets.into() }))
            }

            fn encode(&self, out: &mut Vec<u8>) {
                out.push(0x80 | u8::from(self.0.user_specified) << 5 | u8::from(self.0.odd) << 3);
                out.extend_from_slice(&self.0.octets);
            }
        }
    };
}

subaddress_element! {
    /// The Called party subaddress element.
    CalledSubaddress, CALLED_SUBADDRESS
}
subaddress_element! {
    /// The Calling party subaddress element.
    CallingSubaddress, CALLING_SUBADDRESS
}
subaddress_element! {
    /// The Connected subaddress element.
    ConnectedSubaddress, CONNECTED_SUBADDRESS
}

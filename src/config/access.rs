//! `[access]`: who may call what.

use serde::Deserialize;
use tetra::{Identity, Network, Number};

use super::Invalid;
use super::dialling::is_digits;
use super::values::{Identities, Phone, Secret, in_range};

/// In each pair of lists, `deny` wins, and an `allow` list that is given admits nothing else.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Access {
    /// Beginnings of calling numbers.
    pub allow_callers: Option<Vec<Phone>>,
    pub deny_callers: Vec<Phone>,
    /// Radios and groups that a telephone may call.
    pub allow_identities: Option<Vec<Identities>>,
    pub deny_identities: Vec<Identities>,
    /// Radios that may call a telephone.
    pub allow_radios: Option<Vec<Identities>>,
    pub deny_radios: Vec<Identities>,
    /// Beginnings of numbers that no radio may call.
    pub barred_prefixes: Vec<Phone>,
    /// Asked for in two-stage dialling, before the identity.
    pub pin: Option<Secret>,
    pub pin_tries: u8,
}

impl Default for Access {
    fn default() -> Self {
        Self {
            allow_callers: None,
            deny_callers: Vec::new(),
            allow_identities: None,
            deny_identities: Vec::new(),
            allow_radios: None,
            deny_radios: Vec::new(),
            barred_prefixes: Vec::new(),
            pin: None,
            pin_tries: 3,
        }
    }
}

impl Access {
    pub const MAX_PIN_DIGITS: usize = 12;

    pub(super) fn is_pin(text: &str) -> bool {
        text.len() >= 4 && is_digits(text, Self::MAX_PIN_DIGITS)
    }

    /// The key of the list that refuses a caller, if one does. A caller with no number is on no list.
    pub fn refuses_caller(&self, number: Option<&Number>) -> Option<&'static str> {
        refusing(
            ("allow_callers", &self.allow_callers),
            ("deny_callers", &self.deny_callers),
            |prefix| number.is_some_and(|number| number.as_str().starts_with(prefix.as_str())),
        )
    }

    pub fn refuses_called(&self, identity: Identity, home: Network) -> Option<&'static str> {
        refusing(
            ("allow_identities", &self.allow_identities),
            ("deny_identities", &self.deny_identities),
            |range| range.holds(identity, home),
        )
    }

    pub fn refuses_radio(&self, identity: Option<Identity>, home: Network) -> Option<&'static str> {
        refusing(
            ("allow_radios", &self.allow_radios),
            ("deny_radios", &self.deny_radios),
            |range| identity.is_some_and(|identity| range.holds(identity, home)),
        )
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        if self.pin.as_ref().is_some_and(|pin| !Self::is_pin(pin.expose())) {
            let message = format!("a PIN is 4 to {} digits", Self::MAX_PIN_DIGITS);
            return Err(Invalid::new("pin", message));
        }
        for (key, prefixes) in [
            ("allow_callers", self.allow_callers.as_deref().unwrap_or_default()),
            ("deny_callers", &self.deny_callers),
            ("barred_prefixes", &self.barred_prefixes),
        ] {
            if let Some(index) = prefixes.iter().position(is_wildcard) {
                let message = "this is the beginning of a number already, so leave out the `*`";
                return Err(Invalid::new(index, message).within(key));
            }
        }
        in_range("pin_tries", self.pin_tries, 1..=10)
    }
}

/// `0900*` would match no call, and so bar nothing. A service code, such as `*21*`, does match.
fn is_wildcard(prefix: &Phone) -> bool {
    prefix.as_str().ends_with('*') && !prefix.as_str().starts_with(['*', '#'])
}

fn refusing<T>(
    (allow_key, allow): (&'static str, &Option<Vec<T>>),
    (deny_key, deny): (&'static str, &[T]),
    is_listed: impl Fn(&T) -> bool,
) -> Option<&'static str> {
    if deny.iter().any(&is_listed) {
        return Some(deny_key);
    }
    allow.as_ref().is_some_and(|allow| !allow.iter().any(is_listed)).then_some(allow_key)
}

//! `[dialling]`: the second stage of two-stage dialling (ETS 300 392-4-2 §6.2.2.2, annex E).

use std::collections::BTreeMap;

use serde::Deserialize;
use tetra::Identity;

use super::Invalid;
use super::values::{Millis, Parsed, in_range};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dialling {
    pub first_digit_timeout_ms: Millis,
    pub digit_timeout_ms: Millis,
    /// `*CODE*N#` before the identity asks for call priority N.
    pub priority_code: Option<Parsed<String>>,
    /// The highest priority that a caller may ask for. 12 to 15 pre-empt other calls.
    pub max_priority: u8,
    /// `*CODE*N#` before the identity selects area N.
    pub area_code: Option<Parsed<String>>,
    /// `KEY#` calls this identity.
    pub abbreviations: BTreeMap<String, Parsed<Identity>>,
    /// A caller who keys nothing is put through to this identity.
    pub default_identity: Option<Parsed<Identity>>,
}

impl Default for Dialling {
    fn default() -> Self {
        Self {
            first_digit_timeout_ms: Millis(15_000),
            digit_timeout_ms: Millis(10_000),
            priority_code: None,
            max_priority: 11,
            area_code: None,
            abbreviations: BTreeMap::new(),
            default_identity: None,
        }
    }
}

impl Dialling {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        in_range("first_digit_timeout_ms", self.first_digit_timeout_ms.0, 1000..=120_000)?;
        in_range("digit_timeout_ms", self.digit_timeout_ms.0, 500..=120_000)?;
        in_range("max_priority", self.max_priority, 0..=15)?;
        for (key, code) in [("priority_code", &self.priority_code), ("area_code", &self.area_code)]
        {
            if code.as_ref().is_some_and(|code| !is_digits(&code.0, 3)) {
                return Err(Invalid::new(key, "a service code is 1 to 3 digits"));
            }
        }
        if self.area_code.is_some() && self.area_code == self.priority_code {
            return Err(Invalid::new("area_code", "the two service codes must differ"));
        }
        match self.abbreviations.keys().find(|short| !is_digits(short, 8)) {
            Some(short) => Err(Invalid::new(short, "an abbreviated number is 1 to 8 digits")
                .within("abbreviations")),
            None => Ok(()),
        }
    }
}

pub(super) fn is_digits(text: &str, most: usize) -> bool {
    (1..=most).contains(&text.len()) && text.bytes().all(|digit| digit.is_ascii_digit())
}

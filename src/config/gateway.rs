//! `[gateway]`: who the gateway is, how its numbers are written, and how long it waits.

use dsp::tone::Plan;
use serde::Deserialize;
use tetra::{Network, Number};

use super::Invalid;
use super::values::{Millis, Phone, in_range, parsed};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gateway {
    /// A call to this number, with no subaddress, gets two-stage dialling.
    pub number: Phone,
    pub mcc: u16,
    pub mnc: u16,
    #[serde(deserialize_with = "parsed")]
    pub country: Plan,
    /// The country's telephone code, such as 49. By default, that of `country`.
    country_code: Option<u16>,
    /// What a dialable number has before a national one.
    pub national_prefix: Option<Phone>,
    pub international_prefix: Option<Phone>,
    /// Whether a radio user hears what the ISDN says in band before it clears a call.
    pub announcements: bool,
    /// From the set-up indication until the radio rings, or the call is queued.
    pub alert_timeout_ms: Millis,
    /// From then until it answers.
    pub answer_timeout_ms: Millis,
    /// A call in which nobody speaks for this long is cleared. 0 is no limit.
    pub idle_timeout_ms: Millis,
}

impl Default for Gateway {
    fn default() -> Self {
        Self {
            number: "30555000".parse().expect("digits are a number"),
            mcc: 262,
            mnc: 1001,
            country: Plan::Cept,
            country_code: None,
            national_prefix: None,
            international_prefix: None,
            announcements: true,
            alert_timeout_ms: Millis(15_000),
            answer_timeout_ms: Millis(120_000),
            idle_timeout_ms: Millis(900_000),
        }
    }
}

impl Gateway {
    pub fn network(&self) -> Network {
        Network::new(self.mcc, self.mnc).expect("the configuration was validated")
    }

    /// A number, or its beginning, with `+` written as the international prefix.
    pub fn without_plus(&self, number: &str) -> String {
        number.replace('+', self.international_prefix())
    }

    /// A number, or its beginning, as it is dialled within our own country. A foreign one has no
    /// such form.
    pub fn national_form(&self, number: &str) -> Option<String> {
        let number = self.without_plus(number);
        let Some(international) = number.strip_prefix(self.international_prefix()) else {
            return Some(number);
        };
        let national = international.strip_prefix(&self.country_code()?.to_string())?;
        let trunk_prefix = self.trunk_prefix();
        // Some exchanges accept the trunk prefix after the country code.
        Some([trunk_prefix, national.strip_prefix(trunk_prefix).unwrap_or(national)].concat())
    }

    pub fn country_code(&self) -> Option<u16> {
        self.country_code.or(match self.country {
            Plan::De => Some(49),
            Plan::Uk => Some(44),
            Plan::Fr => Some(33),
            Plan::Nl => Some(31),
            Plan::It => Some(39),
            Plan::Es => Some(34),
            Plan::Us => Some(1),
            _ => None,
        })
    }

    /// What is dialled before a national number: `national_prefix`, or else the country's.
    pub fn trunk_prefix(&self) -> &str {
        let usual = match self.country {
            Plan::It | Plan::Es => "",
            Plan::Us => "1",
            _ => "0",
        };
        self.national_prefix.as_deref().map_or(usual, Number::as_str)
    }

    /// The numbers of the public emergency services.
    pub fn public_emergency_numbers(&self) -> &'static [&'static str] {
        match self.country {
            Plan::De => &["112", "110"],
            Plan::Uk => &["112", "999"],
            Plan::Fr => &["112", "15", "17", "18"],
            Plan::It => &["112", "113", "115", "118"],
            Plan::Us => &["112", "911"],
            _ => &["112"],
        }
    }

    pub fn international_prefix(&self) -> &str {
        let usual = if self.country == Plan::Us { "011" } else { "00" };
        self.international_prefix.as_deref().map_or(usual, Number::as_str)
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        in_range("country_code", self.country_code.unwrap_or(1), 1..=999)?;
        in_range("mcc", self.mcc, 0..=Network::MAX_MCC)?;
        in_range("mnc", self.mnc, 0..=Network::MAX_MNC)?;
        in_range("alert_timeout_ms", self.alert_timeout_ms.0, 1000..=600_000)?;
        in_range("answer_timeout_ms", self.answer_timeout_ms.0, 1000..=3_600_000)?;
        if self.national_prefix.is_some() && self.national_prefix == self.international_prefix {
            return Err(Invalid::new("international_prefix", "the two prefixes must differ"));
        }
        Ok(())
    }
}

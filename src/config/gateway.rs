//! `[gateway]`: who the gateway is, how its numbers are written, and how long it waits.

use dsp::tone::Plan;
use serde::Deserialize;
use tetra::Network;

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

    pub(super) fn validate(&self) -> Result<(), Invalid> {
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

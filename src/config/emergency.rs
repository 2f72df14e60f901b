//! `[emergency]`: calls from radios that pass every bar, and go on until somebody answers.

use serde::Deserialize;

use super::Invalid;
use super::values::{Millis, Phone, in_range};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Emergency {
    /// What a radio dials.
    pub numbers: Vec<Phone>,
    /// The telephones that are tried in turn. Without them, the dialled number.
    pub to: Vec<Phone>,
    /// How long each but the last may take to answer.
    pub ring_ms: Millis,
    /// If no channel is free, the oldest ordinary call is cleared.
    pub pre_empt: bool,
}

impl Default for Emergency {
    fn default() -> Self {
        Self { numbers: Vec::new(), to: Vec::new(), ring_ms: Millis(20_000), pre_empt: true }
    }
}

impl Emergency {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        if let Some(index) = self.to.iter().position(|number| !number.is_callable()) {
            return Err(Invalid::new(index, "this number cannot be called").within("to"));
        }
        in_range("ring_ms", self.ring_ms.0, 1000..=600_000)
    }
}

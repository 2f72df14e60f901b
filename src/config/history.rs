//! `[history]`: where every call is kept, with or without its sound, and for how long.

use std::path::PathBuf;

use serde::Deserialize;

use super::Invalid;
use super::guard::Guard;
use super::values::{Secret, in_range};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct History {
    pub folder: PathBuf,
    pub audio: bool,
    /// Telephone users hear the `recorded` tone when their call is connected.
    pub warning_tone: bool,
    /// Opens the history's pages. Without it, the token of `[status]` does.
    pub token: Option<Secret>,
    /// Older calls are deleted. 0 is no limit.
    pub max_days: u32,
    /// Beyond this, the oldest calls are deleted.
    pub max_megabytes: u32,
    /// With less room on the disk, no more sound is stored.
    pub min_free_megabytes: u32,
}

impl Default for History {
    fn default() -> Self {
        Self {
            folder: "history".into(),
            audio: false,
            warning_tone: false,
            token: None,
            max_days: 0,
            max_megabytes: 10_000,
            min_free_megabytes: 200,
        }
    }
}

impl History {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let listen = (std::net::Ipv4Addr::LOCALHOST, 0).into();
        Guard { listen, token: self.token.as_ref(), certificate: &None, key: &None }.validate()?;
        in_range("max_days", self.max_days, 0..=36_500)?;
        in_range("max_megabytes", self.max_megabytes, 1..=50_000_000)
    }
}

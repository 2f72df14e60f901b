//! `[[line]]` with `transport = "sip"`: a trunk to a carrier or a PBX.

use std::net::SocketAddr;

use serde::Deserialize;

use super::Invalid;

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Trunk {
    pub name: String,
    pub bind: SocketAddr,
    /// The most calls at one time.
    #[serde(default)]
    pub channels: u8,
    pub echo_canceller: Option<bool>,
}

impl Trunk {
    /// For an operator who finds the line down.
    pub fn what_to_check(&self) -> String {
        format!("the peer does not answer; check that it can reach {}", self.bind)
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        Err(Invalid::new("transport", "this version has no SIP lines"))
    }
}

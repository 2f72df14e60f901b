//! `[[line]]` with `transport = "sip"`: a trunk to a carrier or a PBX, or a few telephones.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use anyhow::Result;
use serde::Deserialize;
use serde::de::IgnoredAny;
use tetra::Number;
use toml::Spanned;
use toml::de::DeValue;

use super::gateway::Gateway;
use super::sip::Peering;
use super::values::{Secret, in_range, is_callable, keywords};
use super::{Document, Invalid};

const MAX_CHANNELS: u16 = 2000;
/// The gateway is no PBX. Each telephone is asked every few seconds whether it is there.
const MAX_PHONES: usize = 100;

keywords! {
    /// How the peer wants numbers to be written.
    Numbers {
        AsDialled = "as-dialled",
        National = "national",
        E164 = "e164",
        E164NoPlus = "e164-no-plus",
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trunk {
    pub name: String,
    #[serde(rename = "transport")]
    _transport: IgnoredAny,
    pub bind: SocketAddr,
    /// The most calls at one time.
    #[serde(default = "default_channels")]
    pub channels: u16,
    #[serde(default = "default_numbers")]
    pub numbers: Numbers,
    /// The telephones that may register: each one's number, and its password.
    #[serde(default)]
    pub phones: BTreeMap<String, Secret>,
    transfers: Option<bool>,
    pub echo_canceller: Option<bool>,
    #[serde(skip)]
    pub peering: Peering,
}

/// As many as ten E1 lines carry.
fn default_channels() -> u16 {
    300
}

fn default_numbers() -> Numbers {
    Numbers::AsDialled
}

impl Trunk {
    pub(super) fn read(
        document: &Document,
        place: &str,
        table: Spanned<DeValue<'_>>,
    ) -> Result<Self> {
        let (own, peering) = Peering::read_with(document, place, table)?;
        Ok(Self { peering, ..own })
    }

    pub fn has_phone(&self, number: &Number) -> bool {
        self.phones.contains_key(number.as_str())
    }

    /// Whether a carrier or a PBX is at its other end, at a known address or by registering.
    pub fn has_peer(&self) -> bool {
        !self.peering.peer.is_empty() || self.peering.password.is_some()
    }

    /// Whether REFER is accepted. A transfer is a call at the site's cost, so a carrier's callers
    /// get none by default.
    pub fn allows_transfers(&self) -> bool {
        self.transfers.unwrap_or(!self.has_peer())
    }

    pub(super) fn validate(&self, gateway: &Gateway) -> Result<(), Invalid> {
        if !self.has_peer() && self.phones.is_empty() {
            let message = "a SIP line needs a `peer`, a `password` with which a PBX registers, or \
                           `phones`";
            return Err(Invalid::new("peer", message));
        }
        if !self.phones.is_empty() && self.peering.password.is_some() {
            let message = "a line with `phones` has no `password`; give the PBX a line of its own";
            return Err(Invalid::new("password", message));
        }
        if self.phones.len() > MAX_PHONES {
            return Err(Invalid::new(
                "phones",
                format!("a line has at most {MAX_PHONES} `phones`"),
            ));
        }
        let is_number = |name: &str| name.parse().is_ok_and(|number| is_callable(&number));
        if let Some(name) = self.phones.keys().find(|name| !is_number(name)) {
            let message = format!("a telephone's name is its number, and {name:?} is none");
            return Err(Invalid::new(format!("phones.{name}"), message));
        }
        if self.numbers != Numbers::AsDialled && gateway.country_code().is_none() {
            let message = "`numbers` needs a `country` or a `country_code` in [gateway]";
            return Err(Invalid::new("numbers", message));
        }
        in_range("channels", self.channels, 1..=MAX_CHANNELS)?;
        self.peering.validate("bind", self.bind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn a_trunk_that_could_not_work_is_refused() {
        let crowd: String =
            (0..=MAX_PHONES).map(|number| format!("phones.2{number} = 'x'\n")).collect();
        for (keys, complaint) in [
            ("", "line 1, column 1: a SIP line needs a `peer`"),
            ("peer = '127.0.0.1:5060'", "the same as `bind`"),
            ("password = 'x'\naccess = 'pri'", "unknown key `access`"),
            ("password = 'x'\nchanels = 4", "did you mean `channels`"),
            ("password = 'x'\nchannels = 0", "from 1 to 2000"),
            ("password = 'x'\nnumbers = 'e164'", "needs a `country`"),
            ("password = 'x'\nphones.201 = 'y'", "a line of its own"),
            ("phones.desk = 'y'", "line 5, column 15: a telephone's name is its number"),
            ("phones.201 = ''", "cannot be empty"),
            (&crowd, "at most 100"),
        ] {
            let text =
                format!("[[line]]\nname = 't'\ntransport = 'sip'\nbind = '127.0.0.1:5060'\n{keys}");
            let document = Document::new("site.toml".as_ref(), text.as_bytes()).unwrap();
            let error = format!("{:#}", Config::read(&document).unwrap_err());
            assert!(error.contains(complaint), "{keys}: {error}");
        }
    }
}

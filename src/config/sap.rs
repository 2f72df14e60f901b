//! `[core]` with `kind = "sap"`: the ISDNCC socket.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use serde::Deserialize;

use super::Invalid;
use super::guard::Guard;
use super::values::{Parsed, Secret, parsed, port_range};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sap {
    #[serde(deserialize_with = "parsed")]
    pub listen: SocketAddr,
    /// Where the gateway receives speech. By default, the address in `listen`.
    rtp_address: Option<Parsed<IpAddr>>,
    /// The first and the last port for that. By default, the system chooses.
    #[serde(deserialize_with = "port_range")]
    pub rtp_ports: Option<[u16; 2]>,
    token: Option<Secret>,
    pub(super) tls_certificate: Option<PathBuf>,
    pub(super) tls_key: Option<PathBuf>,
}

impl Default for Sap {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 7000).into(),
            rtp_address: None,
            rtp_ports: None,
            token: None,
            tls_certificate: None,
            tls_key: None,
        }
    }
}

impl Sap {
    pub fn rtp_address(&self) -> IpAddr {
        self.rtp_address.map_or(self.listen.ip(), |address| address.0)
    }

    pub fn guard(&self) -> Guard<'_> {
        Guard {
            listen: self.listen,
            token: self.token.as_ref(),
            certificate: &self.tls_certificate,
            key: &self.tls_key,
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        self.guard().validate()?;
        if self.rtp_address().is_unspecified() {
            let key = if self.rtp_address.is_some() { "rtp_address" } else { "listen" };
            let message =
                "the core must be told one address for speech: set `rtp_address` to this host's";
            return Err(Invalid::new(key, message));
        }
        Ok(())
    }
}

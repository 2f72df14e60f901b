//! `[status]`: the status page, the metrics and the health check.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use super::Invalid;
use super::core::Cores;
use super::guard::Guard;
use super::values::{Parsed, Secret};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Status {
    /// Without it, nothing is served.
    listen: Option<Parsed<SocketAddr>>,
    /// The names by which clients reach this host, besides `localhost` and its addresses.
    pub hosts: Vec<String>,
    token: Option<Secret>,
    pub(super) tls_certificate: Option<PathBuf>,
    pub(super) tls_key: Option<PathBuf>,
}

impl Status {
    pub fn on(listen: SocketAddr) -> Self {
        Self { listen: Some(Parsed(listen)), ..Self::default() }
    }

    pub fn guard(&self) -> Option<Guard<'_>> {
        Some(Guard {
            listen: self.listen?.0,
            token: self.token.as_ref(),
            certificate: &self.tls_certificate,
            key: &self.tls_key,
        })
    }

    pub(super) fn validate(&self, cores: &Cores) -> Result<(), Invalid> {
        let is_name = |host: &String| {
            !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        if let Some(index) = self.hosts.iter().position(|host| !is_name(host)) {
            let message = "give a host's name alone, such as \"gateway.example.org\"";
            return Err(Invalid::new(index, message).within("hosts"));
        }
        let is_taken =
            |listen| cores.sockets().any(|(_, core)| super::share_a_port(core.listen, listen));
        match self.guard() {
            Some(guard) if is_taken(guard.listen) => {
                Err(Invalid::new("listen", "[core] listens on this port already"))
            }
            Some(guard) => guard.validate(),
            None if *self == Self::default() => Ok(()),
            None => Err(Invalid::new("listen", "the key `listen` is missing")),
        }
    }
}

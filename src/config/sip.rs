//! `[core]` with `kind = "sip"`: a TETRA core's telephone interconnect, reached by SIP over UDP.

use std::net::{Ipv4Addr, SocketAddr};

use serde::Deserialize;

use super::Invalid;
use super::values::{Millis, Secret, in_range, port_range};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sip {
    /// The gateway's SIP address.
    pub listen: SocketAddr,
    /// The core's SIP address. Without it, the core is wherever it registers from.
    pub peer: Option<SocketAddr>,
    /// Goes before an identity in the URIs that the gateway calls.
    pub identity_prefix: String,
    /// The name that goes with `password`. Without it, the core may use any.
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub realm: String,
    /// Calls have a floor, which the gateway arbitrates.
    pub simplex: bool,
    /// The core can take speech before the telephone answers.
    pub early_media: bool,
    /// The session interval of RFC 4028 that the gateway asks for.
    pub session_ms: Millis,
    /// The first and last UDP port for speech. Without them, the system chooses.
    #[serde(deserialize_with = "port_range")]
    pub rtp_ports: Option<(u16, u16)>,
}

impl Default for Sip {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 5060).into(),
            peer: None,
            identity_prefix: String::new(),
            username: None,
            password: None,
            realm: "tetra-isdn".to_owned(),
            simplex: false,
            early_media: false,
            session_ms: Millis(600_000),
            rtp_ports: None,
        }
    }
}

impl Sip {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        match self.peer {
            Some(peer) => self.validate_peer(peer)?,
            None if self.password.is_some() => {}
            None => {
                let message = "a SIP core needs its address in `peer`, or a `password` to register";
                return Err(Invalid::new("peer", message));
            }
        }
        plain("identity_prefix", &self.identity_prefix, "-_.+*")?;
        plain("realm", &self.realm, "-_.@ ")?;
        if let Some(username) = &self.username {
            plain("username", username, "-_.+@")?;
            if self.password.is_none() {
                return Err(Invalid::new("username", "`username` needs a `password`"));
            }
        }
        if self.rtp_ports.is_some_and(|(first, last)| first == last) {
            let message = "`rtp_ports` is a first and a higher last port, such as [40000, 40999]";
            return Err(Invalid::new("rtp_ports", message));
        }
        in_range("session_ms", self.session_ms.0, 90_000..=86_400_000)
    }

    fn validate_peer(&self, peer: SocketAddr) -> Result<(), Invalid> {
        let fault = if peer.ip().is_unspecified() || peer.ip().is_multicast() || peer.port() == 0 {
            "`peer` is the address and port of one host"
        } else if peer == self.listen {
            "`peer` is the core's address, and cannot be the same as `listen`"
        } else if peer.is_ipv4() != self.listen.is_ipv4() {
            "`peer` and `listen` are both IPv4 or both IPv6"
        } else if self.listen.ip().is_loopback() && !peer.ip().is_loopback() {
            "`peer` cannot be reached from a loopback address: set `listen` to this host's address"
        } else {
            return Ok(());
        };
        Err(Invalid::new("peer", fault))
    }
}

/// Checks text that goes into SIP headers as it stands.
fn plain(key: &str, text: &str, marks: &str) -> Result<(), Invalid> {
    if text.len() <= 64 && text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c)) {
        return Ok(());
    }
    Err(Invalid::new(key, format!("`{key}` has up to 64 letters, digits and any of \"{marks}\"")))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use crate::config::{Config, Document};

    fn read(text: &str) -> Result<Config, String> {
        let document = Document::new(Path::new("sip.toml"), text.as_bytes()).unwrap();
        Config::read(&document).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn a_core_that_could_not_work_or_would_let_anybody_in_is_refused() {
        for (keys, complaint) in [
            ("", "`peer`, or a `password`"),
            ("peer = '0.0.0.0:5060'", "one host"),
            ("peer = '127.0.0.1:5060'", "same as `listen`"),
            ("peer = '[::1]:5062'", "both IPv4"),
            ("peer = '192.0.2.1:5060'", "set `listen`"),
            ("peer = '127.0.0.1:5062'\nusername = 'core'", "needs a `password`"),
            ("password = 'x'\nidentity_prefix = 'T>'", "`identity_prefix` has"),
            ("password = 'x'\nrealm = 'a\"b'", "`realm` has"),
            ("password = 'x'\nrtp_ports = [5000, 5000]", "higher last port"),
            ("password = 'x'\nsession_ms = 1000", "from 90000"),
        ] {
            let error = read(&format!("[core]\nkind = 'sip'\n{keys}")).unwrap_err();
            assert!(error.contains(complaint), "{keys}: {error}");
        }
    }
}

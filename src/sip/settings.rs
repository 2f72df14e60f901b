//! What an agent is told once.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use crate::config::address::Subnet;
use crate::config::sip::{Algorithm, Peering, Protocol};
use crate::config::values::{Login, Parsed, Secret};

/// What the gateway calls itself when it answers a challenge with `password`.
const DEFAULT_USERNAME: &str = "tetra-isdn";

/// Who must prove a password to us.
#[derive(Clone)]
pub enum Accounts {
    None,
    /// The peer. If it has no configured address, it is wherever it has registered from.
    Peer {
        username: Option<String>,
        password: Secret,
    },
    /// Telephones at any address, each with its number as its user name. A peer is not asked.
    Phones(BTreeMap<String, Secret>),
}

/// Most fields are those of [`Peering`].
#[derive(Clone)]
pub struct Settings {
    pub protocol: Protocol,
    /// [`Agent::set_peers`](super::Agent::set_peers) will say where the peer is.
    pub has_peer: bool,
    pub any_port: bool,
    pub allow: Vec<Subnet>,
    pub public_address: Option<IpAddr>,
    pub domain: Option<String>,
    pub from_user: Option<String>,
    pub login: Option<Login>,
    pub register: bool,
    pub accounts: Accounts,
    pub realm: String,
    /// Of our challenges.
    pub digest: Algorithm,
    pub early_media: bool,
    /// REFER is accepted.
    pub transfers: bool,
    pub session: Duration,
    pub srtp: bool,
    pub rtp_any_port: bool,
}

impl From<&Peering> for Settings {
    /// With the defaults of a core.
    fn from(peering: &Peering) -> Self {
        let Peering { username, password, .. } = peering.clone();
        // Without a `login`, one password serves both ways.
        let shared = password.clone().map(|password| Login {
            username: Parsed(username.clone().unwrap_or(DEFAULT_USERNAME.to_owned())),
            password,
        });
        Self {
            protocol: peering.protocol,
            has_peer: !peering.peer.is_empty(),
            any_port: peering.any_port,
            allow: peering.allow.iter().map(|subnet| subnet.0).collect(),
            public_address: peering.public_address.map(|ip| ip.0),
            domain: peering.domain.clone(),
            from_user: peering.from_user.clone(),
            login: peering.login.clone().or(shared),
            register: peering.register,
            accounts: password
                .map_or(Accounts::None, |password| Accounts::Peer { username, password }),
            realm: peering.realm.clone(),
            digest: peering.digest,
            early_media: peering.early_media,
            transfers: false,
            session: peering.session_ms.get(),
            srtp: peering.uses_srtp(),
            rtp_any_port: peering.rtp_any_port.unwrap_or(false),
        }
    }
}

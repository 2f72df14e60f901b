//! The keys that a SIP core and a SIP line have in common, and `[core]` with `kind = "sip"`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::de::{self, DeserializeOwned, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use tetra::{Identity, Network};
use toml::Spanned;
use toml::de::DeValue;

use super::address::{Host, HostPort, Subnet};
use super::guard::Guard;
use super::values::{Identities, Login, Millis, Parsed, Secret, in_range, keywords, port_range};
use super::{Document, Invalid, suggest};

const MAX_PEERS: usize = 8;
const MAX_ALLOWED: usize = 64;

keywords! {
    Protocol {
        Udp = "udp",
        Tcp = "tcp",
        Tls = "tls",
    }
}

impl Protocol {
    /// As Via writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        }
    }

    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }
}

keywords! {
    /// The hash of digest authentication, as a challenge names it.
    Algorithm {
        Md5 = "MD5",
        Sha256 = "SHA-256",
        Sha512_256 = "SHA-512-256",
    }
}

/// How the gateway and a SIP peer reach and trust each other.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Peering {
    /// In the order in which they are tried. Without any, the peer is wherever it registers from.
    #[serde(deserialize_with = "one_or_more")]
    pub peer: Vec<HostPort>,
    pub protocol: Protocol,
    /// The peer may send from any port of its host.
    pub any_port: bool,
    /// Further addresses from which the peer sends.
    pub allow: Vec<Parsed<Subnet>>,
    /// Takes the place of the gateway's own address in all that it writes.
    pub public_address: Option<Parsed<IpAddr>>,
    /// The host in the gateway's URIs.
    pub domain: Option<String>,
    /// The user in From, in place of the caller's number.
    pub from_user: Option<String>,
    pub register: bool,
    /// What the gateway proves to the peer.
    pub login: Option<Login>,
    /// The name that goes with `password`. Without it, the peer may use any.
    pub username: Option<String>,
    /// What the peer proves to the gateway.
    pub password: Option<Secret>,
    pub realm: String,
    pub digest: Algorithm,
    /// The certificates that the peer's must come from, in place of the system's.
    pub tls_ca: Option<PathBuf>,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// By default, on with TLS.
    pub srtp: Option<bool>,
    /// Callers get speech before the answer without asking for it.
    pub early_media: bool,
    /// The session interval of RFC 4028 that the gateway asks for.
    pub session_ms: Millis,
    /// The first and last UDP port for speech. Without them, the system chooses.
    #[serde(deserialize_with = "port_range")]
    pub rtp_ports: Option<(u16, u16)>,
    /// Speech may come from another port of the agreed host. Each side has its own default.
    pub rtp_any_port: Option<bool>,
}

impl Default for Peering {
    fn default() -> Self {
        Self {
            peer: Vec::new(),
            protocol: Protocol::Udp,
            any_port: false,
            allow: Vec::new(),
            public_address: None,
            domain: None,
            from_user: None,
            register: false,
            login: None,
            username: None,
            password: None,
            realm: "tetra-isdn".to_owned(),
            digest: Algorithm::Md5,
            tls_ca: None,
            tls_certificate: None,
            tls_key: None,
            srtp: None,
            early_media: false,
            session_ms: Millis(600_000),
            rtp_ports: None,
            rtp_any_port: None,
        }
    }
}

fn one_or_more<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<HostPort>, D::Error> {
    let values = match toml::Value::deserialize(from)? {
        toml::Value::Array(values) => values,
        value => vec![value],
    };
    let parse = |value: &toml::Value| value.as_str().unwrap_or_default().trim().parse();
    values.iter().map(parse).collect::<Result<_, _>>().map_err(de::Error::custom)
}

/// The keys of a struct that refuses all others, which serde tells only in that refusal.
fn keys_of<T: DeserializeOwned>() -> Vec<String> {
    let table = std::collections::BTreeMap::from([("", "")]).into_deserializer();
    let refusal = T::deserialize(table).err().map(|error: de::value::Error| error.to_string());
    refusal.unwrap_or_default().split('`').skip(3).step_by(2).map(str::to_owned).collect()
}

impl Peering {
    /// Reads the table at `place` as these keys and those of `Own`, which must deny unknown fields.
    /// serde's `flatten` would forget where in the file each key stood.
    pub(super) fn read_with<Own: DeserializeOwned>(
        document: &Document,
        place: &str,
        mut own: Spanned<DeValue<'_>>,
    ) -> Result<(Own, Self)> {
        let (mut shared, shared_keys) = (own.clone(), keys_of::<Self>());
        let all = [keys_of::<Own>(), shared_keys.clone()].concat();
        if let (DeValue::Table(own), DeValue::Table(shared)) = (own.get_mut(), shared.get_mut()) {
            for key in own.keys().map(|key| key.get_ref().to_string()).collect::<Vec<_>>() {
                if !all.contains(&key) {
                    let advice = suggest(&key, &all.iter().map(String::as_str).collect::<Vec<_>>());
                    let invalid = Invalid::new(&key, format!("unknown key `{key}`{advice}"));
                    return Err(document.locate(invalid.within(place)));
                }
                if shared_keys.contains(&key) { &mut *own } else { &mut *shared }.remove(&*key);
            }
        }
        let (own, mut shared): (Own, Self) = (document.convert(own)?, document.convert(shared)?);
        let files = [&mut shared.tls_ca, &mut shared.tls_certificate, &mut shared.tls_key];
        files.into_iter().flatten().for_each(|path| *path = document.resolve(path));
        Ok((own, shared))
    }

    /// The files with which the gateway accepts TLS at `listen`.
    pub fn guard(&self, listen: SocketAddr) -> Guard<'_> {
        Guard { listen, token: None, certificate: &self.tls_certificate, key: &self.tls_key }
    }

    pub fn authorities(&self) -> Option<&Path> {
        self.tls_ca.as_deref()
    }

    pub fn uses_srtp(&self) -> bool {
        self.srtp.unwrap_or(self.protocol == Protocol::Tls)
    }

    /// What an operator should check while the peer is down.
    pub fn advice(&self, listen: SocketAddr) -> String {
        let peers: Vec<_> = self.peer.iter().map(ToString::to_string).collect();
        let (peers, protocol) = (peers.join(" or "), self.protocol.name());
        let login = if self.register { ", and accepts the `login`" } else { "" };
        match self.peer[..] {
            [] => format!("check that it registers at {listen} with the `password`"),
            _ => format!("check that {peers} answers SIP over {protocol} from {listen}{login}"),
        }
    }

    /// `key` is the one that holds `listen`, the gateway's own address. Whether a `peer` is needed
    /// is left to the caller.
    pub(super) fn validate(&self, key: &str, listen: SocketAddr) -> Result<(), Invalid> {
        self.peer.iter().try_for_each(|peer| self.validate_peer(peer, key, listen))?;
        plain("realm", &self.realm, "-_.@ ")?;
        let login = self.login.as_ref().map(|login| &login.username.0);
        for (key, name) in [("username", self.username.as_ref()), ("login.username", login)] {
            name.map_or(Ok(()), |name| plain(key, name, "-_.+@*~"))?;
        }
        self.from_user.iter().try_for_each(|user| plain("from_user", user, "-_.+*~"))?;
        self.guard((Ipv4Addr::LOCALHOST, 0).into()).validate()?;

        let (is_tls, has_peer) = (self.protocol == Protocol::Tls, !self.peer.is_empty());
        let is_unusable = |Parsed(ip): Parsed<IpAddr>| {
            ip.is_ipv4() != listen.is_ipv4() || ip.is_unspecified() || ip.is_multicast()
        };
        let is_no_host = |text: &String| text.parse::<HostPort>().is_err();
        let faults = [
            (self.peer.len() > MAX_PEERS, "peer", &*format!("has at most {MAX_PEERS} hosts")),
            (self.allow.len() > MAX_ALLOWED, "allow", &format!("has at most {MAX_ALLOWED} items")),
            (!self.allow.is_empty() && !has_peer, "allow", "needs a `peer`"),
            (self.username.is_some() && self.password.is_none(), "username", "needs a `password`"),
            (self.register && !has_peer, "register", "needs a `peer`"),
            (self.register && login.is_none(), "register", "needs a `login`"),
            (self.domain.as_ref().is_some_and(is_no_host), "domain", "is a host name"),
            (
                self.public_address.is_some_and(is_unusable),
                "public_address",
                &format!("is one host's address, of the same IP version as `{key}`"),
            ),
            (self.tls_ca.is_some() && !is_tls, "tls_ca", "needs `protocol = \"tls\"`"),
            (self.tls_key.is_some() && !is_tls, "tls_key", "needs `protocol = \"tls\"`"),
            (
                is_tls && !has_peer && self.tls_key.is_none(),
                "protocol",
                "is TLS and there is no `peer`, so `tls_certificate` and `tls_key` are needed",
            ),
            (
                self.rtp_ports.is_some_and(|(first, last)| first == last),
                "rtp_ports",
                "is a first and a higher last port, such as [40000, 40999]",
            ),
        ];
        if let Some((_, key, fault)) = faults.iter().find(|fault| fault.0) {
            return Err(Invalid::new(key, format!("`{key}` {fault}")));
        }
        in_range("session_ms", self.session_ms.0, 90_000..=86_400_000)
    }

    fn validate_peer(&self, peer: &HostPort, key: &str, listen: SocketAddr) -> Result<(), Invalid> {
        let is_local = match &peer.host {
            Host::Ip(ip) => ip.is_loopback(),
            Host::Name(name) => name == "localhost",
        };
        let is_no_host = |ip: IpAddr| ip.is_unspecified() || ip.is_multicast();
        let fault = match peer.address(self.protocol.default_port()) {
            at if peer.port == Some(0) || at.is_some_and(|at| is_no_host(at.ip())) => {
                "`peer` is the address and port of one host".to_owned()
            }
            Some(at) if at == listen => {
                format!("`peer` is the far end's address, and cannot be the same as `{key}`")
            }
            Some(at) if at.is_ipv4() != listen.is_ipv4() => {
                format!("`peer` and `{key}` are both IPv4 or both IPv6")
            }
            _ if listen.ip().is_loopback() && !is_local => format!(
                "`peer` cannot be reached from a loopback address: set `{key}` to this host's address"
            ),
            _ => return Ok(()),
        };
        Err(Invalid::new("peer", fault))
    }
}

/// A TETRA core's telephone interconnect.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sip {
    /// The gateway's SIP address.
    pub listen: SocketAddr,
    /// Goes before an identity in the URIs that the gateway calls.
    pub identity_prefix: String,
    /// Calls have a floor, which the gateway arbitrates.
    pub simplex: bool,
    /// The identities that are talkgroups. All callers to one of them share a call.
    pub groups: Vec<Identities>,
    #[serde(skip)]
    pub peering: Peering,
}

impl Default for Sip {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 5060).into(),
            identity_prefix: String::new(),
            simplex: false,
            groups: Vec::new(),
            peering: Peering::default(),
        }
    }
}

impl Sip {
    pub fn is_group(&self, identity: Identity, home: Network) -> bool {
        self.groups.iter().any(|range| range.holds(identity, home))
    }

    pub(super) fn read(
        document: &Document,
        place: &str,
        table: Spanned<DeValue<'_>>,
    ) -> Result<Self> {
        let (own, peering) = Peering::read_with(document, place, table)?;
        Ok(Self { peering, ..own })
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        if self.peering.peer.is_empty() && self.peering.password.is_none() {
            let message = "a SIP core needs its address in `peer`, or a `password` to register";
            return Err(Invalid::new("peer", message));
        }
        plain("identity_prefix", &self.identity_prefix, "-_.+*")?;
        self.peering.validate("listen", self.listen)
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
    use super::*;
    use crate::config::Config;

    fn read(text: &str) -> Result<Config, String> {
        let document = Document::new(Path::new("sip.toml"), text.as_bytes()).unwrap();
        Config::read(&document).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn a_core_that_could_not_work_or_would_let_anybody_in_is_refused() {
        for (keys, complaint) in [
            ("", "`peer`, or a `password`"),
            ("peer = '0.0.0.0:5060'", "one host"),
            ("peer = '127.0.0.1'", "same as `listen`"),
            ("peer = ['localhost:1', '[::1]:5062']", "both IPv4"),
            ("peer = '192.0.2.1:5060'", "set `listen`"),
            ("peer = 'sip.example.org'", "set `listen`"),
            ("peer = 'sip:pbx'", "give an IP address or a host name"),
            ("peer = '127.0.0.1:5062'\nusername = 'core'", "needs a `password`"),
            ("peer = '127.0.0.1:5062'\nregister = true", "needs a `login`"),
            ("peer = '127.0.0.1:5062'\ntls_ca = 'ca.pem'", "needs `protocol = \"tls\"`"),
            ("password = 'x'\nprotocol = 'tls'", "`tls_certificate` and `tls_key` are needed"),
            ("password = 'x'\nallow = ['192.0.2.0/28']", "needs a `peer`"),
            ("password = 'x'\npublic_address = '::1'", "same IP version"),
            ("password = 'x'\ndomain = 'a>'", "`domain` is a host name"),
            ("password = 'x'\nlogin = { username = 'a\"', password = 'p' }", "`login.username`"),
            ("password = 'x'\nidentity_prefix = 'T>'", "`identity_prefix` has"),
            ("password = 'x'\nrealm = 'a\"b'", "`realm` has"),
            ("password = 'x'\nrtp_ports = [5000, 5000]", "higher last port"),
            ("password = 'x'\nsession_ms = 1000", "from 90000"),
            ("password = 'x'\nregistr = true", "line 4"),
            ("password = 'x'\nregistr = true", "did you mean `register`"),
            ("password = 'x'\nsimplx = true", "did you mean `simplex`"),
        ] {
            let error = read(&format!("[core]\nkind = 'sip'\n{keys}")).unwrap_err();
            assert!(error.contains(complaint), "{keys}: {error}");
        }
    }
}

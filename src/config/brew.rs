//! `[core]` with `kind = "brew"`: a Brew server that the gateway logs in to, or base stations that
//! log in to the gateway.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use hyper::Uri;
use serde::{Deserialize, Deserializer, de};
use tetra::{Identity, Ssi};

use super::guard::Guard;
use super::values::{Identities, Login, Parsed, Phone, Secret};
use super::{Document, Invalid};

/// The name under which the codec installs itself.
pub const CODEC_LIBRARY: &str = "libtetra-codec.so";

const DEFAULT_LISTEN: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 9000);
/// What TETRAPACK's radios call for the public telephone network.
const PSTN_GATEWAY: u32 = 16_777_184;
const MAX_GROUPS: usize = 1024;
const MAX_STATIONS: usize = 32;
const MAX_PHONES: usize = 1024;
const MAX_RUNG_PHONES: usize = 120;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Brew {
    pub codec: PathBuf,
    /// The gateway's own: it calls radios, talks on groups, and takes calls to telephones.
    pub identity: Ssi,
    #[serde(deserialize_with = "expand")]
    pub groups: BTreeSet<Ssi>,
    /// Radios are called in simplex.
    pub simplex: bool,
    /// Further identities of the gateway, each of which calls one telephone.
    pub phones: BTreeMap<Identity, Phone>,
    pub ring: Vec<Ring>,

    /// With this the gateway is a client, and without it the server.
    pub url: Option<Parsed<Url>>,
    pub login: Option<Login>,
    /// The certificates that the server's must come from, in place of the system's.
    pub tls_ca: Option<PathBuf>,

    listen: Option<Parsed<SocketAddr>>,
    /// User names and their passwords.
    pub stations: BTreeMap<String, Secret>,
    tls_certificate: Option<PathBuf>,
    tls_key: Option<PathBuf>,
}

/// Telephones that are called into a group when a radio talks on it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ring {
    pub group: Ssi,
    pub phones: Vec<Phone>,
    #[serde(default)]
    pub emergency_only: bool,
}

/// Where a Brew server is.
#[derive(Clone, Debug, PartialEq)]
pub struct Url {
    pub tls: bool,
    /// As written, with its port if it has one.
    pub authority: String,
    pub host: String,
    pub port: u16,
    pub path: String,
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "a Brew server's URL is like \"wss://example.org:443/brew/\", or `ws:`";
        let uri: Uri = text.parse().map_err(|_| FORM)?;
        let (Some(scheme), Some(authority)) = (uri.scheme_str(), uri.authority()) else {
            return Err(FORM);
        };
        let (tls, default_port) = match &*scheme.to_ascii_lowercase() {
            "ws" => (false, 80),
            "wss" => (true, 443),
            _ => return Err(FORM),
        };
        if authority.as_str().contains('@') {
            return Err("the user name and password go into [core.login]");
        }
        let has_port = authority.as_str() != authority.host();
        let port = if has_port { authority.port_u16().ok_or(FORM)? } else { default_port };
        let path = uri.path_and_query().map(ToString::to_string).filter(|path| path != "/");
        Ok(Self {
            tls,
            authority: authority.to_string(),
            host: authority.host().trim_matches(['[', ']']).to_owned(),
            port,
            path: path.unwrap_or_else(|| "/brew/".to_owned()),
        })
    }
}

impl std::fmt::Display for Url {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}{}", if self.tls { "wss" } else { "ws" }, self.authority, self.path)
    }
}

/// Brew names each group singly, and knows no other network.
fn expand<'de, D: Deserializer<'de>>(from: D) -> Result<BTreeSet<Ssi>, D::Error> {
    let mut groups = BTreeSet::new();
    for Identities(range) in Vec::deserialize(from)? {
        let (Identity::Short(first), Identity::Short(last)) = range.into_inner() else {
            return Err(de::Error::custom("a Brew group is an SSI, without MCC and MNC"));
        };
        groups.extend((first.get()..=last.get()).take(MAX_GROUPS + 1).flat_map(Ssi::new));
        if groups.len() > MAX_GROUPS {
            return Err(de::Error::custom(format!("a core has at most {MAX_GROUPS} groups")));
        }
    }
    Ok(groups)
}

impl Default for Brew {
    fn default() -> Self {
        Self {
            codec: CODEC_LIBRARY.into(),
            identity: Ssi::new(PSTN_GATEWAY).expect("it is in range"),
            groups: BTreeSet::new(),
            simplex: false,
            phones: BTreeMap::new(),
            ring: Vec::new(),
            url: None,
            login: None,
            tls_ca: None,
            listen: None,
            stations: BTreeMap::new(),
            tls_certificate: None,
            tls_key: None,
        }
    }
}

impl Brew {
    /// The socket for base stations, if the gateway is the server.
    pub fn guard(&self) -> Option<Guard<'_>> {
        self.url.is_none().then(|| Guard {
            listen: self.listen(),
            token: None,
            certificate: &self.tls_certificate,
            key: &self.tls_key,
        })
    }

    /// What an operator should check while the core is down.
    pub fn advice(&self) -> String {
        match &self.url {
            Some(Parsed(url)) => format!("check that {url} answers, and accepts [core.login]"),
            None => format!("check that a base station logs in at {}", self.listen()),
        }
    }

    fn listen(&self) -> SocketAddr {
        self.listen.map_or(DEFAULT_LISTEN.into(), |listen| listen.0)
    }

    /// Whether other hosts can reach the server, and it has no TLS.
    pub fn is_exposed(&self) -> bool {
        self.guard().is_some_and(|guard| !guard.is_loopback() && guard.tls().is_none())
    }

    /// Whether a call to `identity` is for the gateway.
    pub fn answers_to(&self, identity: Ssi) -> bool {
        identity == self.identity || self.phones.contains_key(&identity.into())
    }

    pub(super) fn resolve_paths(&mut self, document: &Document) {
        // A bare name is left to the system's search for libraries.
        let codec = Some(&mut self.codec).filter(|path| path.components().count() > 1);
        let files = [&mut self.tls_ca, &mut self.tls_certificate, &mut self.tls_key];
        for path in files.into_iter().flatten().chain(codec) {
            *path = document.resolve(path);
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        self.validate_role()?;
        if self.codec.as_os_str().is_empty() {
            return Err(Invalid::new("codec", format!("`codec` is the path of {CODEC_LIBRARY}")));
        }
        if let Some(group) = self.groups.iter().find(|&&group| self.answers_to(group)) {
            let message = format!("{group} is a group, and so cannot be `identity` or in `phones`");
            return Err(Invalid::new("groups", message));
        }
        let is_foreign = |identity: &Identity| matches!(identity, Identity::Full(_));
        if self.phones.len() > MAX_PHONES || self.phones.keys().any(is_foreign) {
            let message = format!("`phones` has at most {MAX_PHONES} SSIs, without MCC and MNC");
            return Err(Invalid::new("phones", message));
        }
        for (index, Ring { group, phones, .. }) in self.ring.iter().enumerate() {
            let invalid = if !self.groups.contains(group) {
                Invalid::new("group", format!("{group} is not in `groups`"))
            } else if !(1..=MAX_RUNG_PHONES).contains(&phones.len()) {
                Invalid::new("phones", format!("a group rings 1 to {MAX_RUNG_PHONES} telephones"))
            } else {
                continue;
            };
            return Err(invalid.within(format!("ring.{index}")));
        }
        Ok(())
    }

    fn validate_role(&self) -> Result<(), Invalid> {
        let first_given = |keys: &[(&'static str, bool)]| {
            keys.iter().find_map(|&(key, is_given)| is_given.then_some(key))
        };
        let Some(guard) = self.guard() else {
            if let Some(key) = first_given(&[
                ("listen", self.listen.is_some()),
                ("stations", !self.stations.is_empty()),
                ("tls_certificate", self.tls_certificate.is_some()),
                ("tls_key", self.tls_key.is_some()),
            ]) {
                let message = format!("`{key}` is for a server, and `url` makes this a client");
                return Err(Invalid::new(key, message));
            }
            if self.tls_ca.is_some() && self.url.as_ref().is_some_and(|url| !url.0.tls) {
                return Err(Invalid::new("tls_ca", "`tls_ca` needs a `url` with `wss:`"));
            }
            let mut names = self.login.iter().map(|login| &login.username.0);
            return names.try_for_each(|name| user_name("login.username", name));
        };
        if let Some(key) =
            first_given(&[("login", self.login.is_some()), ("tls_ca", self.tls_ca.is_some())])
        {
            return Err(Invalid::new(key, format!("`{key}` is for a client, which needs `url`")));
        }
        if !(1..=MAX_STATIONS).contains(&self.stations.len()) {
            let message = format!(
                "a Brew core needs a server's `url`, or [core.stations] with the user names and \
                 passwords of 1 to {MAX_STATIONS} base stations"
            );
            return Err(Invalid::new("stations", message));
        }
        self.stations.keys().try_for_each(|name| user_name("stations", name))?;
        // The stations' passwords stand in for a token, on any address.
        Guard { listen: DEFAULT_LISTEN.into(), ..guard }.validate()
    }
}

/// It goes into an HTTP header and the log as it stands.
fn user_name(key: &str, name: &str) -> Result<(), Invalid> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.@/".contains(c);
    if (1..=64).contains(&name.len()) && name.chars().all(is_plain) {
        return Ok(());
    }
    Err(Invalid::new(key, "a user name has 1 to 64 letters, digits and any of \"-_.@/\""))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::config::Config;
    use crate::config::core::Settings;

    fn read(keys: &str) -> Result<Brew, String> {
        let text = format!("[core]\nkind = 'brew'\n{keys}");
        let document = Document::new(Path::new("site/brew.toml"), text.as_bytes()).unwrap();
        match Config::read(&document).map_err(|error| format!("{error:#}"))?.cores[0].settings {
            Settings::Brew(ref brew) => Ok(Brew::clone(brew)),
            _ => unreachable!(),
        }
    }

    #[test]
    fn a_core_that_could_not_work_or_would_let_anybody_in_is_refused() {
        for (keys, complaint) in [
            ("", "needs a server's `url`, or [core.stations]"),
            ("url = 'http://h/'", "like \"wss:"),
            ("url = 'h:9000'", "like \"wss:"),
            ("url = 'ws://h:90000'", "like \"wss:"),
            ("url = 'ws://me@h/'", "[core.login]"),
            ("url = 'ws://h'\nlisten = '127.0.0.1:1'", "`listen` is for a server"),
            ("url = 'ws://h'\ntls_ca = 'ca.pem'", "`wss:`"),
            ("url = 'ws://h'\nlogin = { username = 'a\"b', password = 'p' }", "a user name has"),
            ("login = { username = 1, password = 'p' }", "`login` is for a client"),
            ("stations.1 = 'p'\ntls_key = 'k'", "also needs `tls_certificate`"),
            ("stations.1 = ''", "cannot be empty"),
            ("url = 'ws://h'\ncodec = ''", "the path of"),
            ("url = 'ws://h'\ngroups = ['1-16000000']", "at most 1024 groups"),
            ("url = 'ws://h'\ngroups = ['262100100000091']", "without MCC"),
            ("url = 'ws://h'\ngroups = [91]\nphones.91 = '112'", "91 is a group"),
            ("url = 'ws://h'\nring = [{ group = 9, phones = ['1'] }]", "9 is not in `groups`"),
        ] {
            let error = read(keys).unwrap_err();
            assert!(error.contains(complaint), "{keys}: {error}");
        }
    }

    #[test]
    fn what_is_left_out_has_a_default() {
        let client = read("url = 'WSS://[::1]'\ngroups = [91, '7-9']").unwrap();
        let Parsed(url) = client.url.as_ref().unwrap();
        assert_eq!((&*url.host, url.port, &*url.to_string()), ("::1", 443, "wss://[::1]/brew/"));
        assert_eq!(client.groups.iter().map(|ssi| ssi.get()).collect::<Vec<_>>(), [7, 8, 9, 91]);
        assert_eq!(client.codec, Path::new(CODEC_LIBRARY));

        let server = read("codec = './codec.so'\nstations.1 = 'p'").unwrap();
        assert!(server.guard().unwrap().is_loopback());
        assert_eq!(server.codec, Path::new("site/codec.so"));
    }
}

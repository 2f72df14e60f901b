//! `[core]` or `[[core]]`: the TETRA cores that the gateway talks to. Most keys depend on `kind`.

use anyhow::Result;
use tetra::{Identity, Network};
use toml::Spanned;
use toml::de::DeValue;

use super::guard::Guard;
use super::values::{Identities, keywords, plain_name};
use super::{Document, Invalid, brew, builtin, pei, sap, sip, take};

const MAX_CORES: usize = 16;

keywords! {
    Kind {
        Builtin = "builtin",
        Sap = "sap",
        Sip = "sip",
        Pei = "pei",
        Brew = "brew",
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Core {
    /// By default, its kind.
    pub name: String,
    /// The radios and groups that it is asked to call. Without the list, all of them.
    pub identities: Option<Vec<Identities>>,
    pub settings: Settings,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Settings {
    Builtin(builtin::Builtin),
    Sap(sap::Sap),
    Sip(Box<sip::Sip>),
    Pei(pei::Pei),
    Brew(Box<brew::Brew>),
}

/// At least one core, in the order in which they are tried.
#[derive(Clone, Debug, PartialEq)]
pub struct Cores(Vec<Core>);

impl Default for Cores {
    fn default() -> Self {
        Self::builtin(builtin::Builtin::default())
    }
}

impl std::ops::Deref for Cores {
    type Target = [Core];

    fn deref(&self) -> &[Core] {
        &self.0
    }
}

impl Cores {
    /// The built-in core alone.
    pub fn builtin(settings: builtin::Builtin) -> Self {
        let (name, settings) = (Kind::Builtin.to_string(), Settings::Builtin(settings));
        Self(vec![Core { name, identities: None, settings }])
    }

    /// Those of the built-in core, if it is among them.
    pub fn builtin_settings(&self) -> Option<builtin::Builtin> {
        self.iter().find_map(|core| match core.settings {
            Settings::Builtin(settings) => Some(settings),
            _ => None,
        })
    }

    /// The TCP sockets that cores listen on, each with its core's name.
    pub fn sockets(&self) -> impl Iterator<Item = (&str, Guard<'_>)> {
        self.iter().filter_map(|core| Some((core.name.as_str(), core.socket()?)))
    }

    /// Reads and checks one table, or a list of them.
    pub(super) fn read(document: &Document, section: Spanned<DeValue<'_>>) -> Result<Self> {
        let tables: Vec<_> = match section.get_ref().as_array() {
            Some(list) => (0..).map(|at| format!("core.{at}")).zip(list.iter().cloned()).collect(),
            None => vec![("core".to_owned(), section)],
        };
        if !(1..=MAX_CORES).contains(&tables.len()) {
            let message = format!("a gateway has 1 to {MAX_CORES} cores");
            return Err(document.locate(Invalid::new("core", message)));
        }
        let mut cores = Vec::new();
        for (place, table) in tables {
            let mut core = Core::read(document, &place, table)?;
            core.resolve_paths(document);
            core.validate(&cores).map_err(|invalid| document.locate(invalid.within(&place)))?;
            cores.push(core);
        }
        Ok(Self(cores))
    }
}

impl Core {
    /// By hand, because serde's tagged enums forget where in the file each key stood.
    fn read(document: &Document, place: &str, mut table: Spanned<DeValue<'_>>) -> Result<Self> {
        let kind: Kind = document.convert(take(&mut table, "kind").ok_or_else(|| {
            let message =
                "[core] needs a `kind`: \"builtin\", \"sap\", \"sip\", \"pei\" or \"brew\"";
            document.locate(Invalid::new(place, message))
        })?)?;
        let name = take(&mut table, "name").map(|name| document.convert(name)).transpose()?;
        let identities = take(&mut table, "identities").map(|list| document.convert(list));
        Ok(Self {
            name: name.unwrap_or_else(|| kind.to_string()),
            identities: identities.transpose()?,
            settings: match kind {
                Kind::Builtin => Settings::Builtin(document.convert(table)?),
                Kind::Sap => Settings::Sap(document.convert(table)?),
                Kind::Sip => Settings::Sip(Box::new(sip::Sip::read(document, place, table)?)),
                Kind::Pei => Settings::Pei(document.convert(table)?),
                Kind::Brew => Settings::Brew(document.convert(table)?),
            },
        })
    }

    pub fn kind(&self) -> Kind {
        match self.settings {
            Settings::Builtin(_) => Kind::Builtin,
            Settings::Sap(_) => Kind::Sap,
            Settings::Sip(_) => Kind::Sip,
            Settings::Pei(_) => Kind::Pei,
            Settings::Brew(_) => Kind::Brew,
        }
    }

    /// Whether calls to `identity` may go to this core.
    pub fn serves(&self, identity: Identity, home: Network) -> bool {
        let holds = |range: &Identities| range.holds(identity, home);
        self.identities.as_ref().is_none_or(|ranges| ranges.iter().any(holds))
    }

    /// Whether the callers to `identity` share one stream, since the core has one call for them.
    pub fn shares_stream(&self, identity: Identity, home: Network) -> bool {
        matches!(&self.settings, Settings::Sip(sip) if sip.is_group(identity, home))
    }

    fn socket(&self) -> Option<Guard<'_>> {
        match &self.settings {
            Settings::Sap(sap) => Some(sap.guard()),
            Settings::Brew(brew) => brew.guard(),
            _ => None,
        }
    }

    fn resolve_paths(&mut self, document: &Document) {
        match &mut self.settings {
            Settings::Sap(sap) => {
                for path in [&mut sap.tls_certificate, &mut sap.tls_key].into_iter().flatten() {
                    *path = document.resolve(path);
                }
            }
            Settings::Brew(brew) => brew.resolve_paths(document),
            _ => {}
        }
    }

    fn validate(&self, earlier: &[Core]) -> Result<(), Invalid> {
        plain_name("a core's", &self.name)?;
        match &self.settings {
            Settings::Builtin(core) => core.validate(),
            Settings::Sap(core) => core.validate(),
            Settings::Sip(core) => core.validate(),
            Settings::Pei(core) => core.validate(),
            Settings::Brew(core) => core.validate(),
        }?;
        earlier.iter().try_for_each(|other| self.check_against(other))
    }

    fn check_against(&self, other: &Core) -> Result<(), Invalid> {
        use Settings::{Builtin, Pei, Sip};
        let name = &other.name;
        let taken = |key, what| Invalid::new(key, format!("core \"{name}\" already {what}"));
        let sockets = self.socket().zip(other.socket());
        Err(match (&self.settings, &other.settings) {
            (Builtin(_), Builtin(_)) => taken("kind", "is the built-in core, and there is one"),
            _ if self.name == *name => {
                Invalid::new("name", format!("two cores are called \"{name}\": give each a `name`"))
            }
            _ if sockets.is_some_and(|(a, b)| super::share_a_port(a.listen, b.listen)) => {
                taken("listen", "listens on this port")
            }
            (Sip(a), Sip(b)) if super::share_a_port(a.listen, b.listen) => {
                taken("listen", "listens on this port")
            }
            (Pei(a), Pei(b)) if a.port == b.port => taken("port", "uses this serial port"),
            _ => return Ok(()),
        })
    }
}

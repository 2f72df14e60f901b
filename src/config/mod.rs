//! The configuration: one file a section, each with its defaults and its checks.

pub mod access;
pub mod address;
pub mod audio;
pub mod brew;
pub mod builtin;
pub mod core;
pub mod ddi;
pub mod dialling;
pub mod directory;
mod document;
pub mod emergency;
pub mod floor;
pub mod gateway;
pub mod guard;
pub mod history;
pub mod isdn;
pub mod line;
pub mod operation;
pub mod pei;
pub mod sap;
pub mod sip;
pub mod status;
#[cfg(test)]
mod tests;
pub mod tones;
pub mod trunk;
pub mod values;
mod wording;

use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::DeValue;

pub use document::{Document, Invalid};
pub use wording::suggest;

/// The sections that come once, and those that may be repeated. `core` may be either.
const TABLES: [&str; 13] = [
    "directory",
    "emergency",
    "gateway",
    "dialling",
    "access",
    "floor",
    "audio",
    "tones",
    "status",
    "log",
    "records",
    "history",
    "control",
];
const LISTS: [&str; 4] = ["ddi", "line", "radio", "group"];

/// A whole configuration. One that [`Config::load`] returns has passed every check.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub gateway: gateway::Gateway,
    pub ddi: ddi::DdiTable,
    pub dialling: dialling::Dialling,
    pub directory: directory::Directory,
    pub access: access::Access,
    pub emergency: Option<emergency::Emergency>,
    pub floor: floor::Floor,
    pub audio: audio::Audio,
    pub tones: tones::Tones,
    /// Read apart from the rest, and named here so that a misspelling of it gets a suggestion.
    #[serde(rename = "line", deserialize_with = "read_apart")]
    pub lines: Vec<line::Line>,
    /// Likewise.
    #[serde(rename = "core", deserialize_with = "read_apart")]
    pub cores: core::Cores,
    #[serde(rename = "radio")]
    pub radios: Vec<builtin::Radio>,
    #[serde(rename = "group")]
    pub groups: Vec<builtin::Group>,
    pub status: status::Status,
    pub log: operation::Log,
    pub records: operation::Records,
    pub history: Option<history::History>,
    pub control: operation::Control,
}

fn read_apart<'de, D: serde::Deserializer<'de>, T: Default>(_: D) -> Result<T, D::Error> {
    Ok(T::default())
}

impl Config {
    /// The settings for when none are given: the defaults, and 30555100 to 30555199 as SSIs 1100 to 1199.
    pub fn demo() -> Self {
        let first_number = "30555100".parse().expect("digits are a number");
        let first_ssi = tetra::Ssi::new(1100).expect("it is in range");
        Self {
            ddi: vec![ddi::Ddi::new(first_number, first_ssi.into(), 100)].into(),
            ..Self::default()
        }
    }

    /// Reads a configuration, and the directory that it names.
    pub fn load(path: &Path) -> Result<Self> {
        Self::read_with_directory(&Document::read(path)?)
    }

    pub fn read_with_directory(document: &Document) -> Result<Self> {
        let mut config = Self::read(document)?;
        directory::load(&mut config)?;
        Ok(config)
    }

    /// Reads a configuration, and no other file.
    pub fn read(document: &Document) -> Result<Self> {
        let config = Self::convert(document, document.root()?)?;
        config.validate().map_err(|invalid| document.locate(invalid))?;
        Ok(config)
    }

    /// Reads a document that has `own_keys`, which make the result, beside sections of a
    /// configuration. Each such section takes the place of this configuration's.
    pub fn overlay<T: DeserializeOwned>(
        &mut self,
        document: &Document,
        own_keys: &[&str],
    ) -> Result<T> {
        let (mut own, mut rest) = (document.root()?, document.root()?);
        // A misspelling of one of its own keys is best reported among those.
        let is_own =
            |key: &str| own_keys.iter().any(|own| strsim::damerau_levenshtein(key, own) <= 2);
        let mut sections = Vec::new();
        for key in document.top_keys()? {
            take(if is_own(&key) { &mut rest } else { &mut own }, &key);
            sections.push(key);
        }
        let other = Self::convert(document, rest)?;
        macro_rules! adopt {
            ($($key:literal $field:ident),*) => {
                $(if sections.iter().any(|key| key == $key) { self.$field = other.$field; })*
            };
        }
        adopt!("gateway" gateway, "ddi" ddi, "dialling" dialling, "access" access, "floor" floor);
        adopt!("audio" audio, "emergency" emergency, "directory" directory, "history" history);
        adopt!("tones" tones, "core" cores, "radio" radios, "group" groups);
        // The directory is checked against the new sections, and adds its numbers again.
        self.ddi = self.ddi.to_vec().into();
        self.validate().map_err(|invalid| document.locate(invalid))?;
        directory::load(self)?;
        document.convert(own)
    }

    /// The result has yet to be validated.
    fn convert(document: &Document, mut root: Spanned<DeValue<'_>>) -> Result<Self> {
        check_brackets(root.get_ref()).map_err(|invalid| document.locate(invalid))?;
        let (lines, core) = (take(&mut root, "line"), take(&mut root, "core"));
        let mut config: Self = document.convert(root)?;
        if let Some(section) = lines {
            config.lines = line::read(document, section)?;
        }
        if let Some(section) = core {
            config.cores = core::Cores::read(document, section)?;
        }
        config.resolve_paths(document);
        Ok(config)
    }

    /// Whether two-stage dialling asks for a PIN.
    pub fn has_pin(&self) -> bool {
        self.access.pin.is_some() || self.directory.has_pins()
    }

    /// The tone for `guidance`, unless it is turned off.
    pub fn tone(&self, guidance: tones::Guidance) -> Option<dsp::tone::Tone> {
        self.tones.get(guidance, self.gateway.country)
    }

    fn resolve_paths(&mut self, document: &Document) {
        self.tones.resolve_paths(document);
        let paths = [
            &mut self.status.tls_certificate,
            &mut self.status.tls_key,
            &mut self.directory.file,
            &mut self.records.file,
            &mut self.control.socket,
        ];
        for path in paths.into_iter().flatten() {
            *path = document.resolve(path);
        }
        if let Some(history) = &mut self.history {
            history.folder = document.resolve(&history.folder);
        }
    }

    fn validate(&self) -> Result<(), Invalid> {
        let within = |section: &'static str| move |invalid: Invalid| invalid.within(section);
        self.gateway.validate().map_err(within("gateway"))?;
        self.ddi.validate(&self.gateway.number).map_err(within("ddi"))?;
        self.dialling.validate().map_err(within("dialling"))?;
        self.access.validate().map_err(within("access"))?;
        self.emergency
            .iter()
            .try_for_each(|section| section.validate())
            .map_err(within("emergency"))?;
        self.history.iter().try_for_each(|it| it.validate()).map_err(within("history"))?;
        self.floor.validate().map_err(within("floor"))?;
        self.audio.validate().map_err(within("audio"))?;
        self.tones.validate().map_err(within("tones"))?;
        line::validate(&self.gateway, &self.lines).map_err(within("line"))?;
        builtin::validate_fleet(&self.radios, &self.groups)?;
        self.status.validate(&self.cores).map_err(within("status"))
    }
}

/// serde would take the items of a list as a section's keys, one after the other.
fn check_brackets(root: &DeValue<'_>) -> Result<(), Invalid> {
    let section = |key: &str| root.get(key).map(Spanned::get_ref);
    if let Some(key) = TABLES.iter().find(|key| section(key).is_some_and(DeValue::is_array)) {
        return Err(Invalid::new(key, format!("write `[{key}]`, since there is only one")));
    }
    match LISTS.iter().find(|key| section(key).is_some_and(DeValue::is_table)) {
        Some(key) => Err(Invalid::new(key, format!("write `[[{key}]]`, since there may be more"))),
        None => Ok(()),
    }
}

/// The place among `names` of the line or core that an operator has named.
pub fn place_of(what: &str, name: &str, names: &[&str]) -> Result<usize> {
    let found = names.iter().position(|&known| known == name);
    found.with_context(|| format!("there is no {what} {name:?}{}", suggest(name, names)))
}

/// Whether two sockets could not both listen.
fn share_a_port(a: SocketAddr, b: SocketAddr) -> bool {
    let shares_ip = a.ip() == b.ip() || a.ip().is_unspecified() || b.ip().is_unspecified();
    a.port() != 0 && a.port() == b.port() && a.is_ipv4() == b.is_ipv4() && shares_ip
}

/// Removes a key from a table.
fn take<'a>(table: &mut Spanned<DeValue<'a>>, key: &str) -> Option<Spanned<DeValue<'a>>> {
    match table.get_mut() {
        DeValue::Table(table) => table.remove(key),
        _ => None,
    }
}

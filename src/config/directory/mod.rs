//! `[directory]`: the site's radios, groups and people, from its own spreadsheet.
//!
//! `sheet` finds the rows in a CSV or xlsx file, `row` reads the cells of one, and this file checks
//! the rows against each other and indexes them.

mod row;
mod sheet;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::hash::Hash;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;
use tetra::{Identity, Number};

use super::Config;
use super::ddi::{Ddi, Fault};
use super::gateway::Gateway;
use super::values::{Phone, Secret};
pub use row::Row;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Directory {
    pub file: Option<PathBuf>,
    #[serde(skip)]
    rows: Vec<Row>,
    #[serde(skip)]
    index: Index,
}

/// Each value is a place in the rows.
#[derive(Clone, Debug, Default)]
struct Index {
    identities: HashMap<Identity, usize>,
    /// By [`number_key`].
    numbers: HashMap<String, usize>,
    short_codes: HashMap<String, usize>,
    pins: HashMap<Secret, usize>,
}

impl Directory {
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub fn by_identity(&self, identity: Identity) -> Option<&Row> {
        self.row(&self.index.identities, &identity)
    }

    /// The number may be in its national or its international form.
    pub fn by_number(&self, gateway: &Gateway, number: &Number) -> Option<&Row> {
        self.row(&self.index.numbers, &number_key(gateway, number))
    }

    pub fn by_short_code(&self, digits: &str) -> Option<&Row> {
        self.index.short_codes.get(digits).map(|&at| &self.rows[at])
    }

    /// The hash is keyed at random, so the time taken tells nothing of any PIN's digits.
    pub fn by_pin(&self, guess: &str) -> Option<&Row> {
        self.row(&self.index.pins, &guess.parse().ok()?)
    }

    pub fn has_pins(&self) -> bool {
        !self.index.pins.is_empty()
    }

    /// The name of a radio or group.
    pub fn name_of(&self, identity: Option<Identity>) -> Option<String> {
        self.by_identity(identity?)?.name.clone()
    }

    fn row<K: Hash + Eq>(&self, index: &HashMap<K, usize>, key: &K) -> Option<&Row> {
        index.get(key).map(|&at| &self.rows[at])
    }
}

/// Reads the file that `[directory]` names, and adds its numbers to the DDI numbers.
pub(super) fn load(config: &mut Config) -> Result<()> {
    let Some(file) = config.directory.file.clone() else { return Ok(()) };
    let read = sheet::read_file(&file).and_then(|octets| read(config, &octets));
    read.with_context(|| format!("the directory {}", file.display()))
}

fn read(config: &mut Config, octets: &[u8]) -> Result<()> {
    let mut rows = Vec::new();
    for cells in sheet::rows(octets)? {
        let row = Row::read(&cells, config.gateway.network());
        rows.extend(row.with_context(|| cells.place.to_string())?);
    }
    let index = index(config, &rows)?;
    let asking = rows.iter().find(|row| row.asks_for_pin);
    if let Some(row) = asking.filter(|_| index.pins.is_empty() && config.access.pin.is_none()) {
        bail!("{} asks for a PIN, but neither the directory nor [access] has one", row.place);
    }
    add_ddi_numbers(config, &rows)?;
    (config.directory.rows, config.directory.index) = (rows, index);
    Ok(())
}

fn number_key(gateway: &Gateway, number: &Number) -> String {
    gateway.national_form(number.as_str()).unwrap_or_else(|| gateway.without_plus(number.as_str()))
}

fn index(config: &Config, rows: &[Row]) -> Result<Index> {
    fn unique<K: Hash + Eq>(
        rows: &[Row],
        what: &str,
        key: impl Fn(&Row) -> Option<K>,
    ) -> Result<HashMap<K, usize>> {
        let mut index = HashMap::new();
        for (at, row) in rows.iter().enumerate() {
            if let Some(earlier) = key(row).and_then(|key| index.insert(key, at)) {
                bail!("{} and {} have the same {what}", rows[earlier].place, row.place);
            }
        }
        Ok(index)
    }
    let index = Index {
        identities: unique(rows, "identity", |row| row.identity)?,
        numbers: unique(rows, "number", |row| {
            Some(number_key(&config.gateway, row.number.as_ref()?))
        })?,
        short_codes: unique(rows, "short code", |row| row.short_code.clone())?,
        pins: unique(rows, "PIN", |row| row.pin.clone())?,
    };
    for row in rows {
        let Some(code) = &row.short_code else { continue };
        let abbreviated = config.dialling.abbreviations.get(code);
        if abbreviated.is_some_and(|identity| Some(identity.0) != row.identity) {
            bail!("{}: the short code {code} is in `abbreviations` of [dialling] too", row.place);
        }
        let same_digits = code.parse().ok().and_then(|identity| index.identities.get(&identity));
        if let Some(other) = same_digits.map(|&at| &rows[at])
            && row.identity.is_some()
            && other.identity != row.identity
        {
            bail!("{}: the short code {code} is the identity of {}", row.place, other.place);
        }
    }
    Ok(index)
}

fn add_ddi_numbers(config: &mut Config, rows: &[Row]) -> Result<()> {
    let own = &config.gateway.number;
    let mut added = Vec::new();
    for row in rows {
        let (Some(number), Some(identity)) = (&row.number, row.identity) else { continue };
        if *number == own.0 {
            bail!("{}: {number} is the gateway's own number", row.place);
        }
        // A row may repeat what a block says, in order to give a name.
        if config.ddi.identity(number.as_str()) != Some(identity) {
            added.push((row, Ddi::new(Phone(number.clone()), identity, 1)));
        }
    }
    let table = config.ddi.extended(added.iter().map(|(_, block)| block.clone()));
    let Some((at, fault)) = table.first_fault(own) else {
        config.ddi = table;
        return Ok(());
    };
    let blocks = config.ddi.len();
    let other = match fault {
        Fault::Invalid(_) => "a radio's or group's number has only digits".to_owned(),
        Fault::OverlapsOwnNumber => format!("its number overlaps the gateway's own, {}", own.0),
        Fault::Overlaps(other) if other < blocks => {
            format!("its number overlaps {} of [[ddi]]", config.ddi[other].describe())
        }
        Fault::Overlaps(other) => {
            format!(
                "its number begins with, or is the beginning of, that of {}",
                added[other - blocks].0.place
            )
        }
    };
    Err(anyhow!("{}: {other}", added[at - blocks].0.place))
}

//! A TOML file as people write it, and errors that point at the place in it.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::wording::{quote, reword};

/// Far above a configuration with 63 lines and thousands of radios.
const MAX_OCTETS: u64 = 4 << 20;

/// A value that is well formed and yet cannot be used, and the key that holds it.
#[derive(Debug)]
pub struct Invalid {
    /// Dotted, with the place in a list as a number: `line.0.packet_ms`.
    key: String,
    message: String,
}

impl Invalid {
    pub fn new(key: impl ToString, message: impl Into<String>) -> Self {
        Self { key: key.to_string(), message: message.into() }
    }

    /// The same, seen from the table or list that holds `parent`.
    pub fn within(self, parent: impl std::fmt::Display) -> Self {
        Self { key: format!("{parent}.{}", self.key), ..self }
    }
}

/// The text of a configuration or a scenario, and where it came from.
pub struct Document {
    path: PathBuf,
    text: String,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let mut octets = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_OCTETS + 1).read_to_end(&mut octets))
            .with_context(|| format!("cannot read {}", path.display()))?;
        Self::new(path, &octets)
    }

    /// `path` names the text in errors, and is what paths in it are relative to.
    pub fn new(path: &Path, octets: &[u8]) -> Result<Self> {
        let name = path.display();
        ensure!(
            octets.len() as u64 <= MAX_OCTETS,
            "{name} is larger than {} MiB",
            MAX_OCTETS >> 20
        );
        let text = decode(octets).replace("\r\n", "\n").replace('\r', "\n");
        // Text that was copied from a web page has no-break spaces, which look like any other.
        let text = text.replace('\u{A0}', " ");
        ensure!(!text.trim().is_empty(), "{name} is empty");
        ensure!(!text.contains('\0'), "{name} is not a text file");
        Ok(Self { path: path.to_owned(), text })
    }

    #[cfg(fuzzing)]
    pub fn text(&self) -> &str {
        &self.text
    }

    /// A path that the document names. A relative one starts at the document's folder.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }

    pub fn top_keys(&self) -> Result<Vec<String>> {
        let root = self.root()?;
        let keys = root.get_ref().as_table().into_iter().flat_map(|table| table.keys());
        Ok(keys.map(|key| key.get_ref().to_string()).collect())
    }

    /// The whole document, for a caller that converts it in parts.
    pub(super) fn root(&self) -> Result<Spanned<DeValue<'_>>> {
        let table = DeTable::parse(&self.text).or_else(|first| {
            if !self.is_letter_case(&first) {
                return Err(first);
            }
            let (table, errors) = DeTable::parse_recoverable(&self.text);
            errors.into_iter().find(|error| !self.is_letter_case(error)).map_or(Ok(table), Err)
        });
        let table = table.map_err(|error| self.toml_error(&error))?;
        let mut root = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
        self.keep_plus_signs(&mut root);
        Ok(root)
    }

    /// The parser objects to `True` and `FALSE`, and reads them rightly all the same.
    fn is_letter_case(&self, error: &toml::de::Error) -> bool {
        let word = error.span().and_then(|span| self.text.get(span)).unwrap_or_default();
        error.message().starts_with("invalid boolean")
            && ["true", "false"].iter().any(|known| known.eq_ignore_ascii_case(word))
    }

    /// `+4930` without quotes is a telephone number, and TOML would make 4930 of it.
    fn keep_plus_signs<'a>(&'a self, value: &mut Spanned<DeValue<'a>>) {
        let written = self.text.get(value.span()).unwrap_or_default();
        match value.get_mut() {
            DeValue::Table(table) => table.iter_mut().for_each(|(_, v)| self.keep_plus_signs(v)),
            DeValue::Array(list) => list.iter_mut().for_each(|v| self.keep_plus_signs(v)),
            number @ DeValue::Integer(_) if written.starts_with('+') => {
                *number = DeValue::String(written.into());
            }
            _ => {}
        }
    }

    pub(super) fn convert<T: DeserializeOwned>(&self, value: Spanned<DeValue<'_>>) -> Result<T> {
        T::deserialize(ValueDeserializer::from(value)).map_err(|error| self.toml_error(&error))
    }

    /// An error at the key's line, or at its nearest table if the key is left out.
    pub fn locate(&self, invalid: Invalid) -> anyhow::Error {
        let span = self.root().ok().and_then(|root| {
            let steps = invalid.key.split('.').scan(&root, |value, step| {
                *value = match step.parse::<usize>() {
                    Ok(index) if value.get_ref().is_array() => value.get_ref().get(index)?,
                    _ => value.get_ref().get(step)?,
                };
                Some(value.span())
            });
            steps.last()
        });
        self.error(span, &invalid.message)
    }

    fn toml_error(&self, error: &toml::de::Error) -> anyhow::Error {
        // A key missing at the top has an empty place, which says nothing.
        let span = error.span().filter(|span| span.end > 0);
        self.error(span, &reword(error.message()))
    }

    fn error(&self, span: Option<Range<usize>>, message: &str) -> anyhow::Error {
        let name = self.path.display();
        let Some(before) = span.and_then(|span| self.text.get(..span.start)) else {
            return anyhow!("{name}: {message}");
        };
        let start = before.rfind('\n').map_or(0, |end| end + 1);
        let number = before.matches('\n').count() + 1;
        let column = before[start..].chars().count() + 1;
        let line = quote(&before[..start], self.text[start..].lines().next().unwrap_or_default());
        anyhow!("{name}, line {number}, column {column}: {message}\n    {line}")
    }
}

/// Takes the encoding from a byte-order mark, else from what the octets allow.
pub(super) fn decode(octets: &[u8]) -> String {
    let encoding = match (Encoding::for_bom(octets), octets) {
        (Some((marked, _)), _) => marked,
        // Such a file begins with an ASCII character, which UTF-16 pads with a zero.
        (None, [1..=127, 0, ..]) => UTF_16LE,
        (None, [0, 1..=127, ..]) => UTF_16BE,
        _ if str::from_utf8(octets).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    encoding.decode(octets).0.into_owned()
}

//! `[[ddi]]`: telephone numbers that stand for radios and groups (ETS 300 392-4-2 §4.4.16).

use std::ops::RangeInclusive;

use serde::Deserialize;
use tetra::{Identity, Number, Ssi};

use super::Invalid;
use super::values::{Phone, in_range};

/// A block of consecutive telephone numbers that stand for consecutive SSIs, both ways.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ddi {
    pub first_number: Phone,
    pub first_ssi: Ssi,
    #[serde(default = "one")]
    pub count: u32,
}

fn one() -> u32 {
    1
}

impl Ddi {
    /// The SSI that a number of this block stands for.
    pub fn ssi(&self, digits: &str) -> Option<Ssi> {
        let offset = self.value(digits)?.checked_sub(*self.values().start())?;
        let offset = u32::try_from(offset).ok().filter(|&offset| offset < self.count)?;
        Ssi::new(self.first_ssi.get() + offset).ok()
    }

    /// The number of a radio in this block.
    pub fn number(&self, identity: Identity) -> Option<Number> {
        let Identity::Short(ssi) = identity else { return None };
        let offset = ssi.get().checked_sub(self.first_ssi.get()).filter(|&at| at < self.count)?;
        self.spell(self.values().start() + u128::from(offset)).try_into().ok()
    }

    /// Whether a number of this block begins with `digits`, or is them.
    pub fn begins_with(&self, digits: &str) -> bool {
        let (first, last) = (self.first_number.as_str(), self.spell(*self.values().end()));
        let length = digits.len();
        length <= first.len()
            && digits.bytes().skip(self.plus().len()).all(|digit| digit.is_ascii_digit())
            && (&first[..length]..=&last[..length]).contains(&digits)
    }

    fn plus(&self) -> &'static str {
        if self.first_number.as_str().starts_with('+') { "+" } else { "" }
    }

    /// The value of digits that are written like the first number.
    fn value(&self, digits: &str) -> Option<u128> {
        let bare = digits.strip_prefix(self.plus())?;
        let alike = digits.len() == self.first_number.as_str().len()
            && bare.bytes().all(|digit| digit.is_ascii_digit());
        bare.parse().ok().filter(|_| alike)
    }

    fn values(&self) -> RangeInclusive<u128> {
        let first = self.value(self.first_number.as_str()).unwrap_or_default();
        first..=first + u128::from(self.count.saturating_sub(1))
    }

    fn spell(&self, value: u128) -> String {
        let width = self.first_number.as_str().len() - self.plus().len();
        format!("{}{value:0width$}", self.plus())
    }

    pub fn describe(&self) -> String {
        format!("{} to {}", *self.first_number, self.spell(*self.values().end()))
    }

    fn validate(&self) -> Result<(), Invalid> {
        if self.value(self.first_number.as_str()).is_none() {
            return Err(Invalid::new("first_number", "a DDI number has only digits"));
        }
        in_range("count", self.count, 1..=Ssi::MAX - self.first_ssi.get() + 1)?;
        if self.spell(*self.values().end()).len() > self.first_number.as_str().len() {
            let message = format!("the numbers {} are not all of one length", self.describe());
            return Err(Invalid::new("count", message));
        }
        Ok(())
    }

    /// The least and the greatest of the longest numbers that begin with one of this block's.
    /// Where two such spans meet, a caller could not tell the blocks apart.
    fn span(&self) -> (String, String) {
        let (first, last) = (self.first_number.as_str(), self.spell(*self.values().end()));
        let width = Number::MAX_DIGITS;
        (format!("{first:0<width$}"), format!("{last:9<width$}"))
    }
}

/// Checks each block, and that every dialled number has one meaning. The gateway's own number may
/// lie within a block, as a switchboard's does, and then keeps its own meaning.
pub(super) fn validate(blocks: &[Ddi], own: &Number) -> Result<(), Invalid> {
    let clash = |index: usize, with: String| {
        let message = format!("the numbers {} overlap {with}", blocks[index].describe());
        Err(Invalid::new("first_number", message).within(index))
    };
    let own = own.as_str();
    for (index, block) in blocks.iter().enumerate() {
        block.validate().map_err(|invalid| invalid.within(index))?;
        let length = block.first_number.as_str().len();
        if length != own.len() && block.begins_with(&own[..length.min(own.len())]) {
            return clash(index, format!("the gateway's own number, {own}"));
        }
    }
    // A site may give each of thousands of radios a block, so only neighbours are compared.
    let mut spans: Vec<_> = blocks.iter().map(Ddi::span).zip(0usize..).collect();
    spans.sort();
    match spans.array_windows().find(|[((_, last), _), ((first, _), _)]| first <= last) {
        Some(&[(_, one), (_, other)]) => clash(one.max(other), blocks[one.min(other)].describe()),
        None => Ok(()),
    }
}

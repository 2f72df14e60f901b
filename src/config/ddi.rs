//! `[[ddi]]`: telephone numbers that stand for radios and groups (ETS 300 392-4-2 §4.4.16).

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use serde::Deserialize;
use tetra::{Identity, Network, Number, Ssi, Tsi};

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
    /// Only a row of the directory can name another network.
    #[serde(skip)]
    network: Option<Network>,
}

fn one() -> u32 {
    1
}

impl Ddi {
    /// `identity` and the `count - 1` after it.
    pub fn new(first_number: Phone, identity: Identity, count: u32) -> Self {
        let (network, _) = place(identity);
        Self { first_number, first_ssi: identity.ssi(), count, network }
    }

    /// The identity that a number of this block stands for.
    fn identity(&self, digits: &str) -> Option<Identity> {
        let offset = self.value(digits)?.checked_sub(*self.values().start())?;
        let offset = u32::try_from(offset).ok().filter(|&offset| offset < self.count)?;
        let ssi = Ssi::new(self.first_ssi.get() + offset).ok()?;
        Some(self.network.map_or(ssi.into(), |network| Identity::Full(Tsi { network, ssi })))
    }

    /// The number of a radio in this block.
    fn number(&self, identity: Identity) -> Option<Number> {
        let (_, ssi) = Some(place(identity)).filter(|&(network, _)| network == self.network)?;
        let offset = ssi.checked_sub(self.first_ssi.get()).filter(|&at| at < self.count)?;
        self.spell(self.values().start() + u128::from(offset)).try_into().ok()
    }

    /// Whether a number of this block begins with `digits`, or is them.
    fn begins_with(&self, digits: &str) -> bool {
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

/// Where an identity stands in the order of all. The gateway's own network is `None`.
type Place = (Option<Network>, u32);

fn place(identity: Identity) -> Place {
    match identity {
        Identity::Short(ssi) => (None, ssi.get()),
        Identity::Full(tsi) => (Some(tsi.network), tsi.ssi.get()),
    }
}

/// Why a block cannot be used. Blocks are named by their places in the table.
pub(super) enum Fault {
    Invalid(Invalid),
    OverlapsOwnNumber,
    Overlaps(usize),
}

/// All the blocks, indexed so that a look-up takes logarithmic time.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(from = "Vec<Ddi>")]
pub struct DdiTable {
    /// Those of `[[ddi]]`, and after them one for each number of the directory.
    blocks: Vec<Ddi>,
    from_directory: usize,
    /// Each block's span and its place in `blocks`, in the order of the spans.
    by_number: Vec<((String, String), usize)>,
    /// From each of these SSIs up to the next, the first block that holds them.
    by_ssi: Vec<(Place, Option<usize>)>,
}

impl From<Vec<Ddi>> for DdiTable {
    fn from(blocks: Vec<Ddi>) -> Self {
        let mut by_number: Vec<_> = blocks.iter().map(Ddi::span).zip(0..).collect();
        by_number.sort();
        let ends = |(at, block): (usize, &Ddi)| {
            let first = block.first_ssi.get();
            [first, first.saturating_add(block.count)].map(|ssi| ((block.network, ssi), at))
        };
        let mut ends: Vec<_> = blocks.iter().enumerate().flat_map(ends).collect();
        ends.sort();
        let mut open = BTreeSet::new();
        let by_ssi = ends.into_iter().map(|(ssi, at)| {
            if !open.remove(&at) {
                open.insert(at);
            }
            (ssi, open.first().copied())
        });
        Self { by_ssi: by_ssi.collect(), by_number, blocks, from_directory: 0 }
    }
}

/// The blocks of `[[ddi]]` alone.
impl std::ops::Deref for DdiTable {
    type Target = [Ddi];

    fn deref(&self) -> &[Ddi] {
        &self.blocks[..self.blocks.len() - self.from_directory]
    }
}

impl DdiTable {
    /// The identity that a number stands for.
    pub fn identity(&self, digits: &str) -> Option<Identity> {
        self.next_block(digits)?.identity(digits)
    }

    /// The number of a radio or group. Of several, it is that of the first block.
    pub fn number(&self, identity: Identity) -> Option<Number> {
        let after = self.by_ssi.partition_point(|&(ssi, _)| ssi <= place(identity));
        self.blocks[self.by_ssi[..after].last()?.1?].number(identity)
    }

    /// Whether a number begins with `digits`, or is them.
    pub fn begins_with(&self, digits: &str) -> bool {
        self.next_block(digits).is_some_and(|block| block.begins_with(digits))
    }

    /// Spans do not meet, so if any block has a number that begins with `digits`, this one has.
    fn next_block(&self, digits: &str) -> Option<&Ddi> {
        let at = self.by_number.partition_point(|((_, last), _)| last.as_str() < digits);
        Some(&self.blocks[self.by_number.get(at)?.1])
    }

    /// The same with the directory's numbers.
    pub(super) fn extended(&self, rows: impl Iterator<Item = Ddi>) -> Self {
        let blocks: Vec<_> = self.iter().cloned().chain(rows).collect();
        Self { from_directory: blocks.len() - self.len(), ..blocks.into() }
    }

    pub(super) fn validate(&self, own: &Number) -> Result<(), Invalid> {
        let Some((index, fault)) = self.first_fault(own) else { return Ok(()) };
        let other = match fault {
            Fault::Invalid(invalid) => return Err(invalid.within(index)),
            Fault::OverlapsOwnNumber => format!("the gateway's own number, {own}"),
            Fault::Overlaps(other) => self.blocks[other].describe(),
        };
        let message = format!("the numbers {} overlap {other}", self.blocks[index].describe());
        Err(Invalid::new("first_number", message).within(index))
    }

    /// Checks each block, and that every dialled number has one meaning. The gateway's own number
    /// may lie within a block, as a switchboard's does, and then keeps its own meaning.
    pub(super) fn first_fault(&self, own: &Number) -> Option<(usize, Fault)> {
        let own = own.as_str();
        for (index, block) in self.blocks.iter().enumerate() {
            if let Err(invalid) = block.validate() {
                return Some((index, Fault::Invalid(invalid)));
            }
            let length = block.first_number.as_str().len();
            if length != own.len() && block.begins_with(&own[..length.min(own.len())]) {
                return Some((index, Fault::OverlapsOwnNumber));
            }
        }
        let mut neighbours = self.by_number.array_windows();
        let &[(_, one), (_, other)] =
            neighbours.find(|[((_, last), _), ((first, _), _)]| first <= last)?;
        Some((one.max(other), Fault::Overlaps(one.min(other))))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn block() -> impl Strategy<Value = Ddi> {
        ("[+]?[0-3]{2,4}", 1..40u32, 1..12u32).prop_map(|(number, ssi, count)| {
            Ddi::new(number.parse().unwrap(), Ssi::new(ssi).unwrap().into(), count)
        })
    }

    proptest! {
        #[test]
        fn the_index_finds_what_a_search_of_every_block_does(
            blocks in prop::collection::vec(block(), 0..8),
            dialled in prop::collection::vec("[+]?[0-4]{0,5}", 50),
        ) {
            let is_valid = |blocks: &[Ddi]| DdiTable::from(blocks.to_vec()).validate(&"9".parse().unwrap()).is_ok();
            let mut valid = Vec::new();
            for block in blocks {
                valid.push(block);
                valid.truncate(valid.len() - usize::from(!is_valid(&valid)));
            }
            let table = DdiTable::from(valid);
            for digits in &dialled {
                let identity = table.iter().find_map(|block| block.identity(digits));
                prop_assert_eq!(table.identity(digits), identity);
                prop_assert_eq!(table.begins_with(digits), table.iter().any(|block| block.begins_with(digits)));
            }
            for identity in (1..60).map(|ssi| Ssi::new(ssi).unwrap().into()) {
                prop_assert_eq!(table.number(identity), table.iter().find_map(|block| block.number(identity)));
            }
        }
    }
}

//! The Channel identification element (Q.931 §4.5.13).

use super::elements::{leading_group, octet_group};
use super::{Element, ElementId};
use crate::Access;

const EXPLICIT_INTERFACE: u8 = 0x40;
const PRIMARY: u8 = 0x20;
const EXCLUSIVE: u8 = 0x08;
const SLOT_MAP: u8 = 0x10;
const B_CHANNEL_UNITS: u8 = 0x03;

/// A set of B channels: 1 and 2 on a basic line, the timeslot numbers on a primary one.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct ChannelSet(u32);

impl ChannelSet {
    /// No channel.
    pub const EMPTY: Self = Self(0);
    /// B1 and B2.
    pub const BASIC: Self = Self(0b110);
    /// Timeslots 1 to 15 and 17 to 31.
    pub const PRIMARY: Self = Self(!(1 | 1 << 16));

    /// One channel. A number above 31 gives the empty set.
    pub fn only(channel: u8) -> Self {
        Self(1u32.checked_shl(channel.into()).unwrap_or(0))
    }

    /// Whether `channel` is in the set.
    pub fn contains(self, channel: u8) -> bool {
        !(self & Self::only(channel)).is_empty()
    }

    /// Whether the set has no channel.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// How many channels there are.
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// The lowest channel.
    pub fn first(self) -> Option<u8> {
        (!self.is_empty()).then(|| self.0.trailing_zeros() as u8)
    }

    /// The highest channel.
    pub fn last(self) -> Option<u8> {
        self.0.checked_ilog2().map(|channel| channel as u8)
    }

    /// The channels in ascending order.
    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..32).filter(move |&channel| self.contains(channel))
    }
}

impl std::ops::BitOr for ChannelSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl std::ops::BitAnd for ChannelSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl std::ops::Sub for ChannelSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl FromIterator<u8> for ChannelSet {
    fn from_iter<I: IntoIterator<Item = u8>>(channels: I) -> Self {
        channels.into_iter().fold(Self::EMPTY, |set, channel| set | Self::only(channel))
    }
}

impl std::fmt::Debug for ChannelSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

/// Which channels a Channel identification element names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Selection {
    /// No B channel, as for a waiting call.
    None,
    /// Whichever the receiver likes.
    Any,
    /// These. The set is empty if the element names only channels that no E1 has.
    Channels(ChannelSet),
}

/// The Channel identification element. An interface identifier is skipped: one D channel serves one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChannelId {
    /// Whether it is coded for a primary-rate line.
    pub primary: bool,
    /// Whether no other channel will do.
    pub exclusive: bool,
    /// The channels.
    pub selection: Selection,
}

impl ChannelId {
    /// Names channels of such a line, as preferred.
    pub fn new(access: Access, selection: Selection) -> Self {
        Self { primary: access == Access::Primary, exclusive: false, selection }
    }
}

impl Element for ChannelId {
    const ID: ElementId = ElementId::CHANNEL_IDENTIFICATION;

    fn decode(contents: &[u8]) -> Option<Self> {
        let (&[third, ..], rest) = octet_group(contents)? else { return None };
        // The second reading is for a sender that has failed to set octet 3's extension bit.
        let selection =
            decode_selection(third, rest).or_else(|| decode_selection(third, &contents[1..]))?;
        Some(Self { primary: third & PRIMARY != 0, exclusive: third & EXCLUSIVE != 0, selection })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let third = 0x80
            | if self.primary { PRIMARY } else { 0 }
            | if self.exclusive { EXCLUSIVE } else { 0 };
        match self.selection {
            Selection::None => out.push(third),
            Selection::Any => out.push(third | 3),
            Selection::Channels(set) if !self.primary => {
                out.push(third | set.first().unwrap_or(0) & 3)
            }
            Selection::Channels(mut set) => {
                out.extend_from_slice(&[third | 1, 0x80 | B_CHANNEL_UNITS]);
                while let Some(channel) = set.first() {
                    set = set - ChannelSet::only(channel);
                    out.push(channel | u8::from(set.is_empty()) << 7);
                }
            }
        }
    }
}

/// Reads the channels from octet 3 and the octets after its group.
fn decode_selection(third: u8, mut rest: &[u8]) -> Option<Selection> {
    if third & EXPLICIT_INTERFACE != 0 {
        rest = octet_group(rest)?.1;
    }
    match (third & 3, third & PRIMARY != 0) {
        (0, _) => Some(Selection::None),
        (3, _) => Some(Selection::Any),
        (channel, false) => Some(Selection::Channels(ChannelSet::only(channel))),
        (1, true) => decode_timeslots(rest).map(Selection::Channels),
        _ => None,
    }
}

fn decode_timeslots(octets: &[u8]) -> Option<ChannelSet> {
    let (kind, list) = leading_group(octets)?;
    if list.is_empty() {
        None
    } else if kind & 0x0F != B_CHANNEL_UNITS {
        Some(ChannelSet::EMPTY)
    } else if kind & SLOT_MAP == 0 {
        // Here the extension bit marks the last channel of a list.
        let last = list.iter().position(|octet| octet & 0x80 != 0).unwrap_or(list.len() - 1);
        Some(list[..=last].iter().map(|octet| octet & 0x7F).collect())
    } else {
        // The map of an E1 has timeslot 0 in its last bit; the three-octet map starts at timeslot 1.
        let map = list.iter().fold(0, |map: u32, &octet| map << 8 | u32::from(octet));
        Some(ChannelSet(if list.len() < 4 { map << 1 } else { map }))
    }
}

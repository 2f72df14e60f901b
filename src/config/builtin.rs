//! The built-in core: its keys in `[core]`, and its `[[radio]]` and `[[group]]` tables.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::Deserialize;
use tetra::{Identity, Number, Ssi};

use super::Invalid;
use super::values::{Millis, Phone, in_range, keywords, parsed};

/// As many as one primary-rate line can call.
const MAX_GROUP_PHONES: usize = 30;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Builtin {
    /// How many calls can be on air at once. 0 is no limit.
    pub channels: usize,
    /// How long a call waits for one of them.
    pub queue_ms: Millis,
    /// When a radio has ended, a lone telephone user gets the floor (ETS 300 392-4-2 §6.4.2).
    pub grant_to_phone: bool,
    /// A radio that asks for the floor interrupts a lone telephone user (§6.4.2).
    pub radio_first: bool,
    /// How many requests for the floor can wait in one call.
    pub floor_queue: usize,
    /// How long a telephone user's request for the floor takes, as in a real network.
    pub grant_ms: Millis,
    /// T2: how long a call waits for a busy radio.
    pub waiting_ms: Millis,
}

impl Default for Builtin {
    fn default() -> Self {
        Self {
            channels: 0,
            queue_ms: Millis(30_000),
            grant_to_phone: true,
            radio_first: true,
            floor_queue: 8,
            grant_ms: Millis(0),
            waiting_ms: Millis(tetra::waiting::T2.as_millis() as u32),
        }
    }
}

impl Builtin {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        in_range("queue_ms", self.queue_ms.0, 1000..=600_000)?;
        in_range("floor_queue", self.floor_queue, 0..=64)?;
        in_range("grant_ms", self.grant_ms.0, 0..=5000)?;
        in_range("waiting_ms", self.waiting_ms.0, 1000..=600_000)
    }
}

keywords! {
    /// Who answers a radio's calls.
    Answer {
        Auto = "auto",
        Manual = "manual",
        Never = "never",
    }
}

keywords! {
    Mode {
        Simplex = "simplex",
        Duplex = "duplex",
    }
}

impl From<Mode> for tetra::isdncc::Mode {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Simplex => Self::Simplex,
            Mode::Duplex => Self::Duplex,
        }
    }
}

/// Whom a call is for. As text it is an identity, or `tel:` and a telephone number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// A radio or a group.
    Identity(Identity),
    Phone(Number),
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_at_checked(4).filter(|(scheme, _)| scheme.eq_ignore_ascii_case("tel:")) {
            Some((_, number)) => match number.trim().parse() {
                Ok(Phone(number)) => Ok(Self::Phone(number)),
                Err(error) => Err(error.to_string()),
            },
            None => text
                .parse()
                .map(Self::Identity)
                .map_err(|error| format!("{error}; a telephone number begins with \"tel:\"")),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Identity(identity) => identity.fmt(f),
            Self::Phone(number) => write!(f, "tel:{number}"),
        }
    }
}

impl<'de> Deserialize<'de> for Target {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Radio {
    pub ssi: Ssi,
    /// The sound card that is its microphone and speaker.
    pub device: Option<String>,
    /// In place of a `device`: after each turn of a simplex call, it plays back what it has heard.
    #[serde(default)]
    pub repeats: bool,
    #[serde(default = "manual")]
    pub answer: Answer,
    /// How long it rings before it answers by itself.
    #[serde(default = "millis::<1000>")]
    pub answer_ms: Millis,
    /// The kind of call that it answers with, and dials unless told otherwise.
    #[serde(default = "simplex")]
    pub mode: Mode,
    /// It begins switched off.
    #[serde(default)]
    pub unreachable: bool,
    /// Its identity is not shown to others.
    #[serde(default)]
    pub restricted: bool,
    /// How many calls may wait for it. 0 is not subscribed to Call Waiting.
    #[serde(default = "count::<1>")]
    pub max_waiting: usize,
    /// How many calls it may hold. 0 is not subscribed to Call Hold.
    #[serde(default = "count::<2>")]
    pub max_held: usize,
    pub forward_always: Option<Target>,
    pub forward_busy: Option<Target>,
    pub forward_no_reply: Option<Target>,
    pub forward_unreachable: Option<Target>,
    /// How long it rings before `forward_no_reply`.
    #[serde(default = "millis::<15_000>")]
    pub no_reply_ms: Millis,
}

fn manual() -> Answer {
    Answer::Manual
}

fn simplex() -> Mode {
    Mode::Simplex
}

fn millis<const MS: u32>() -> Millis {
    Millis(MS)
}

fn count<const N: usize>() -> usize {
    N
}

impl Radio {
    /// What every identity is when the configuration names no radio and no group.
    pub fn stand_in(ssi: Ssi) -> Self {
        Self {
            ssi,
            device: None,
            repeats: false,
            answer: Answer::Auto,
            answer_ms: Millis(1000),
            mode: Mode::Simplex,
            unreachable: false,
            restricted: false,
            max_waiting: 1,
            max_held: 2,
            forward_always: None,
            forward_busy: None,
            forward_no_reply: None,
            forward_unreachable: None,
            no_reply_ms: Millis(15_000),
        }
    }

    fn validate(&self, radios: &BTreeSet<Ssi>) -> Result<(), Invalid> {
        if self.repeats && self.device.is_some() {
            return Err(Invalid::new("repeats", "a radio that `repeats` has no `device`"));
        }
        in_range("answer_ms", self.answer_ms.0, 0..=600_000)?;
        in_range("no_reply_ms", self.no_reply_ms.0, 1000..=600_000)?;
        in_range("max_waiting", self.max_waiting, 0..=16)?;
        in_range("max_held", self.max_held, 0..=tetra::hold::MAX_HELD)?;
        for (key, target) in [
            ("forward_always", &self.forward_always),
            ("forward_busy", &self.forward_busy),
            ("forward_no_reply", &self.forward_no_reply),
            ("forward_unreachable", &self.forward_unreachable),
        ] {
            let message = match target {
                None | Some(Target::Phone(_)) => continue,
                Some(Target::Identity(Identity::Short(ssi))) if *ssi == self.ssi => {
                    "a radio cannot forward its calls to itself".to_owned()
                }
                Some(Target::Identity(Identity::Short(ssi))) if radios.contains(ssi) => continue,
                Some(other) => format!(
                    "no [[radio]] has the SSI {other}; a telephone number begins with \"tel:\""
                ),
            };
            return Err(Invalid::new(key, message));
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Group {
    pub ssi: Ssi,
    #[serde(default)]
    pub radios: Vec<Ssi>,
    /// The telephones that are called with it.
    #[serde(default)]
    pub phones: Vec<Phone>,
    /// Only the radio that calls it may talk.
    #[serde(default)]
    pub broadcast: bool,
}

impl Group {
    fn validate(&self, radios: &BTreeSet<Ssi>) -> Result<(), Invalid> {
        let wrong = |key, message: String| Err(Invalid::new(key, message));
        if let Some(ssi) = self.radios.iter().find(|ssi| !radios.contains(ssi)) {
            return wrong("radios", format!("no [[radio]] has the SSI {ssi}"));
        }
        if self.phones.len() > MAX_GROUP_PHONES {
            return wrong("phones", format!("a group has at most {MAX_GROUP_PHONES} telephones"));
        }
        let mut phones = BTreeSet::new();
        match self.phones.iter().find(|phone| !phones.insert(&phone.0)) {
            Some(phone) => wrong("phones", format!("{} is named twice", phone.0)),
            None => Ok(()),
        }
    }
}

/// Checks `[[radio]]` and `[[group]]`. Keys in the result start at the top of the file.
pub(super) fn validate_fleet(radios: &[Radio], groups: &[Group]) -> Result<(), Invalid> {
    let known = radios.iter().map(|radio| radio.ssi).collect();
    let mut taken = BTreeSet::new();
    let mut claim = |ssi: Ssi| match taken.insert(ssi) {
        true => Ok(()),
        false => Err(Invalid::new("ssi", format!("another radio or group has the SSI {ssi}"))),
    };
    for (index, radio) in radios.iter().enumerate() {
        let checked = claim(radio.ssi).and_then(|()| radio.validate(&known));
        checked.map_err(|invalid| invalid.within(index).within("radio"))?;
    }
    for (index, group) in groups.iter().enumerate() {
        let checked = claim(group.ssi).and_then(|()| group.validate(&known));
        checked.map_err(|invalid| invalid.within(index).within("group"))?;
    }
    Ok(())
}

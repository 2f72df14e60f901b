//! The COLLECT DIGITS state of two-stage dialling (§6.2.2.2, §6.3), with annex E's commands.
//!
//! The caller keys, in this order: the PIN and `#`, if there is one; any service commands,
//! `*CODE*VALUE#`; and an SSI, a short code or an extension and `#`, or the 15 to 17 digits of a TSI.

use tetra::Identity;

use super::routing;
use crate::config::Config;
use crate::config::access::Access;
use crate::config::values::Parsed;

/// The highest area and call priority: both have four bits on the air interface.
const MAX_VALUE: u8 = 15;

/// Enough for a caller who makes many corrections, and an end to a stuck key.
const MAX_KEYS: usize = 200;

/// Whom the caller wants, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Destination {
    pub identity: Identity,
    pub priority: Option<u8>,
    pub area: Option<u8>,
}

impl From<Identity> for Destination {
    fn from(identity: Identity) -> Self {
        Self { identity, priority: None, area: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// More digits are needed.
    More,
    /// The caller starts afresh: a part is accepted, or was wiped with `*`.
    Prompt,
    WrongPin,
    /// The last try has failed.
    Locked,
    Invalid,
    /// The caller has keyed nothing.
    Silent,
    Done(Destination),
}

/// It has no `Debug`, because its digits may be a PIN.
pub struct Dialler {
    digits: String,
    keys: usize,
    /// Tries left, until the PIN is right.
    pin_tries: Option<u8>,
    /// The identity, if it was not keyed, so that only the PIN is missing.
    known: Option<Identity>,
    priority: Option<u8>,
    area: Option<u8>,
    /// Whose personal PIN was keyed.
    pub pin_of: Option<String>,
}

impl Dialler {
    pub fn new(config: &Config, known: Option<Identity>) -> Self {
        Self {
            digits: String::new(),
            keys: 0,
            pin_tries: config.has_pin().then_some(config.access.pin_tries),
            known,
            priority: None,
            area: None,
            pin_of: None,
        }
    }

    pub fn wants_pin(&self) -> bool {
        self.pin_tries.is_some()
    }

    fn is_blank(&self) -> bool {
        self.digits.is_empty()
    }

    pub fn press(&mut self, config: &Config, key: char) -> Step {
        self.keys += 1;
        let in_command = self.digits.starts_with('*');
        match key {
            _ if self.keys > MAX_KEYS => Step::Invalid,
            '#' if self.is_blank() => Step::Prompt,
            '#' => {
                let digits = std::mem::take(&mut self.digits);
                match self.pin_tries {
                    Some(tries) => self.check_pin(config, &digits, tries),
                    None if in_command => self.command(config, &digits[1..]),
                    None => self.call(config, &digits),
                }
            }
            '*' if self.wants_pin() || !(self.is_blank() || in_command) => {
                self.digits.clear();
                Step::Prompt
            }
            _ => {
                // A PIN that is too long is wrong, but the caller must not learn that before `#`.
                if !self.wants_pin() || self.digits.len() <= Access::MAX_PIN_DIGITS {
                    self.digits.push(key);
                }
                if ends_identity(&self.digits) {
                    self.call(config, &self.digits)
                } else {
                    Step::More
                }
            }
        }
    }

    /// No further key has come in time. A whole TSI that might have gone on is called now.
    pub fn time_out(&self, config: &Config) -> Step {
        match (self.digits.len(), config.dialling.default_identity) {
            (0, Some(identity)) if !self.wants_pin() => self.done(identity.0),
            (0, _) => Step::Silent,
            (Identity::FULL_DIGITS.., _) => self.call(config, &self.digits),
            _ => Step::Invalid,
        }
    }

    fn check_pin(&mut self, config: &Config, guess: &str, tries: u8) -> Step {
        // A reload may have removed the PIN meanwhile.
        let row = config.directory.by_pin(guess);
        let is_common = config.access.pin.as_ref().is_some_and(|pin| pin.matches(guess));
        if row.is_some() || is_common || !config.has_pin() {
            self.pin_of = row.map(|row| row.name.clone().unwrap_or_else(|| row.place.to_string()));
            self.pin_tries = None;
            return self.known.map_or(Step::Prompt, |identity| Step::Done(identity.into()));
        }
        self.pin_tries = Some(tries.saturating_sub(1));
        if tries > 1 { Step::WrongPin } else { Step::Locked }
    }

    fn command(&mut self, config: &Config, command: &str) -> Step {
        let Some((code, Ok(value))) = command.split_once('*').map(|(c, v)| (c, v.parse::<u8>()))
        else {
            return Step::Invalid;
        };
        let dialling = &config.dialling;
        let is =
            |setting: &Option<Parsed<String>>| setting.as_ref().is_some_and(|set| set.0 == code);
        if is(&dialling.priority_code) && value <= dialling.max_priority {
            self.priority = Some(value);
        } else if is(&dialling.area_code) && value <= MAX_VALUE {
            self.area = Some(value);
        } else {
            return Step::Invalid;
        }
        Step::Prompt
    }

    fn call(&self, config: &Config, digits: &str) -> Step {
        routing::keyed(config, digits).map_or(Step::Invalid, |identity| self.done(identity))
    }

    fn done(&self, identity: Identity) -> Step {
        Step::Done(Destination { identity, priority: self.priority, area: self.area })
    }
}

/// Whether `digits` are as many as a TSI has, and no further digit is to be expected.
///
/// The first 15 digits of a longer TSI may be a TSI themselves, and are then taken as that. Only
/// the 17-digit form is always safe: it begins with 010 to 102, which is no country's code.
fn ends_identity(digits: &str) -> bool {
    const MOST_DIGITS: usize = 17;
    let is_identity = |digits: &str| digits.parse::<Identity>().is_ok();
    let can_grow =
        || (digits.len() + 1..=MOST_DIGITS).any(|width| is_identity(&format!("{digits:1<width$}")));
    digits.len() >= Identity::FULL_DIGITS
        && (is_identity(digits) && !("010"..="102").contains(&&digits[..3]) || !can_grow())
}

//! Kinds of value that several sections use, read the way people write them.

use std::fmt;
use std::ops::{Deref, RangeInclusive};
use std::str::FromStr;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer, Visitor};
use tetra::{Identity, Network, Number};

use super::Invalid;

/// Defines an enum whose values are words, read in any letter case, with `-` and `_` alike.
macro_rules! keywords {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)*
        }

        impl $name {
            pub const WORDS: &[&str] = &[$($word),*];
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                $crate::config::values::keyword(text, Self::WORDS)
                    .map(|index| [$(Self::$variant),*][index])
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $word,)* })
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                $crate::config::values::parsed(from)
            }
        }
    };
}
pub(crate) use keywords;

/// The place of `text` among `words`.
pub fn keyword(text: &str, words: &[&str]) -> Result<usize, String> {
    let plain = |word: &str| word.trim().to_lowercase().replace(is_dash, "_");
    words
        .iter()
        .position(|word| plain(word) == plain(text))
        .ok_or_else(|| format!("unknown value `{text}`{}", super::suggest(text, words)))
}

/// Reads a value through its `FromStr`. Digits may stand without quotes.
pub fn parsed<'de, D, T>(from: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: fmt::Display>,
{
    /// Parses within the visitor, so that an error has the value's place and not its list's.
    struct Text<T>(std::marker::PhantomData<T>);

    impl<T: FromStr<Err: fmt::Display>> Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("text in quotes")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.trim().parse().map_err(E::custom)
        }

        fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
    }

    from.deserialize_any(Text(std::marker::PhantomData))
}

/// Any value with a `FromStr`, for where [`parsed`] cannot be named: in a list or an `Option`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from).map(Self)
    }
}

/// A telephone number or its beginning. Spaces, dashes, dots, slashes and brackets are skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phone(pub Number);

impl FromStr for Phone {
    type Err = tetra::NumberError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_filler = |c: char| {
            // A number that was copied from a web page or an address book has unseen marks.
            let is_unseen =
                matches!(c, '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}');
            is_unseen || c.is_whitespace() || is_dash(c) || matches!(c, '.' | '/' | '(' | ')')
        };
        // "+49 (0)30" and "0049 (0)30" mark a digit that is not dialled after the country code.
        let text = match text.split_once("(0)") {
            Some((code, rest)) if code.contains(|c: char| c.is_ascii_digit()) => {
                &[code, rest].concat()
            }
            _ => text,
        };
        text.replace(is_filler, "").try_into().map(Self)
    }
}

impl Phone {
    pub fn is_callable(&self) -> bool {
        is_callable(&self.0)
    }
}

/// Whether a number has digits, and a `+` only in front.
pub fn is_callable(number: &Number) -> bool {
    let digits = number.as_str().strip_prefix('+').unwrap_or(number.as_str());
    !digits.is_empty() && !digits.contains('+')
}

/// A hyphen, or what a word processor makes of one.
pub fn is_dash(c: char) -> bool {
    matches!(c, '-' | '\u{2010}'..='\u{2015}' | '\u{2212}')
}

impl<'de> Deserialize<'de> for Phone {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from)
    }
}

impl Deref for Phone {
    type Target = Number;

    fn deref(&self) -> &Number {
        &self.0
    }
}

/// One identity, or `first-last`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identities(pub RangeInclusive<Identity>);

impl Identities {
    pub fn holds(&self, identity: Identity, home: Network) -> bool {
        (self.0.start().within(home)..=self.0.end().within(home)).contains(&identity.within(home))
    }
}

impl fmt::Display for Identities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.start(), self.0.end()) {
            (first, last) if first == last => write!(f, "{first}"),
            (first, last) => write!(f, "{first}-{last}"),
        }
    }
}

impl FromStr for Identities {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once(is_dash).unwrap_or((text, text));
        let identity = |digits: &str| digits.trim().parse::<Identity>().map_err(|e| e.to_string());
        let (first, last) = (identity(first)?, identity(last)?);
        let one_network = match (first, last) {
            (Identity::Full(first), Identity::Full(last)) => first.network == last.network,
            ends => matches!(ends, (Identity::Short(_), Identity::Short(_))),
        };
        if one_network && first <= last {
            Ok(Self(first..=last))
        } else {
            Err("a range runs upwards within one network, such as \"1000-1999\"".to_owned())
        }
    }
}

impl<'de> Deserialize<'de> for Identities {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from)
    }
}

/// A PIN, password or token. It shows in no log, since it has no `Display` and a blank `Debug`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Secret(String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Takes a time that does not tell how much of `guess` is right.
    pub fn matches(&self, guess: &str) -> bool {
        let pairs = self.0.bytes().zip(guess.bytes().chain(std::iter::repeat(0)));
        let differences =
            pairs.fold(self.0.len() ^ guess.len(), |all, (a, b)| all | usize::from(a ^ b));
        std::hint::black_box(differences) == 0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

impl FromStr for Secret {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.is_empty() { Err("a secret cannot be empty") } else { Ok(Self(text.to_owned())) }
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from)
    }
}

/// What the gateway proves to a server or a peer.
#[derive(Clone, Debug, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Login {
    /// Most are numbers, which may stand without quotes.
    pub username: Parsed<String>,
    pub password: Secret,
}

/// The value of a key that ends in `_ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(transparent)]
pub struct Millis(pub u32);

impl Millis {
    pub fn get(self) -> Duration {
        Duration::from_millis(self.0.into())
    }

    /// For a limit that 0 turns off.
    pub fn unless_zero(self) -> Option<Duration> {
        (self.0 > 0).then(|| self.get())
    }
}

/// Reads `[first, last]`. serde's own pairs would drop any further ports without a word.
pub fn port_range<'de, D, T>(from: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: From<[u16; 2]>,
{
    match Vec::deserialize(from).as_deref() {
        Ok(&[first @ 1..=u16::MAX, last]) if first <= last => Ok(Some([first, last].into())),
        _ => Err(de::Error::custom("give the first and the last port, such as [20000, 21999]")),
    }
}

/// Checks that the value of `key` is in `range`.
pub fn in_range<T>(key: &str, value: T, range: RangeInclusive<T>) -> Result<(), Invalid>
where
    T: PartialOrd + fmt::Display,
{
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(Invalid::new(key, format!("`{key}` is from {least} to {most}, not {value}")))
}

/// Checks the key `name`, whose value goes into logs, commands and the labels of metrics.
pub fn plain_name(whose: &str, name: &str) -> Result<(), Invalid> {
    let is_plain = |c: char| c.is_alphanumeric() || "-_./".contains(c);
    if (1..=32).contains(&name.chars().count()) && name.chars().all(is_plain) {
        return Ok(());
    }
    Err(Invalid::new(
        "name",
        format!("{whose} name has 1 to 32 letters, digits, `-`, `_`, `.` or `/`"),
    ))
}

//! `[[line]]`: a way to telephones, which is an ISDN line or a SIP trunk.

use std::net::SocketAddr;

use anyhow::Result;
use toml::Spanned;
use toml::de::DeValue;

use super::gateway::Gateway;
use super::values::{keyword, plain_name};
use super::{Document, Invalid, isdn, share_a_port, trunk};

/// Two STM-1s, with room to spare.
const MAX_LINES: usize = 128;

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub name: String,
    pub settings: Settings,
}

#[derive(Clone, Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "there are few lines, and they are read once")]
pub enum Settings {
    Isdn(isdn::Line),
    Sip(trunk::Trunk),
}

impl From<isdn::Line> for Line {
    fn from(line: isdn::Line) -> Self {
        Self { name: line.name.clone(), settings: Settings::Isdn(line) }
    }
}

impl From<trunk::Trunk> for Line {
    fn from(trunk: trunk::Trunk) -> Self {
        Self { name: trunk.name.clone(), settings: Settings::Sip(trunk) }
    }
}

impl Line {
    /// A whole E1 to a built-in exchange.
    pub fn primary(name: &str, bind: SocketAddr, peer: SocketAddr) -> Self {
        isdn::Line::primary(name, bind, peer).into()
    }

    pub fn isdn(&self) -> Option<&isdn::Line> {
        if let Settings::Isdn(line) = &self.settings { Some(line) } else { None }
    }

    pub fn trunk(&self) -> Option<&trunk::Trunk> {
        if let Settings::Sip(trunk) = &self.settings { Some(trunk) } else { None }
    }

    /// The numbers of the channels in service. Each carries one call.
    pub fn channels(&self) -> Vec<u16> {
        match &self.settings {
            Settings::Isdn(line) => line.channels().iter().map(u16::from).collect(),
            Settings::Sip(trunk) => (1..=trunk.channels).collect(),
        }
    }

    pub fn cancels_echo(&self) -> bool {
        let setting = match &self.settings {
            Settings::Isdn(line) => line.echo_canceller,
            Settings::Sip(trunk) => trunk.echo_canceller,
        };
        setting.unwrap_or(true)
    }

    /// By hand, because serde's tagged enums forget where in the file each key stood.
    fn read(document: &Document, index: usize, table: Spanned<DeValue<'_>>) -> Result<Self> {
        let mut line: Self = match transport(&table).is_some_and(is_sip) {
            true => trunk::Trunk::read(document, &format!("line.{index}"), table)?.into(),
            false => document.convert::<isdn::Line>(table)?.into(),
        };
        if let Settings::Isdn(isdn::Line { e1d_socket: Some(path), .. }) = &mut line.settings {
            *path = document.resolve(path);
        }
        Ok(line)
    }

    fn validate(&self, gateway: &Gateway, earlier: &[Line]) -> Result<(), Invalid> {
        plain_name("a line's", &self.name)?;
        match &self.settings {
            Settings::Isdn(line) => line.validate(),
            Settings::Sip(trunk) => trunk.validate(gateway),
        }?;
        earlier.iter().try_for_each(|other| self.check_against(other))
    }

    /// Checks that this line takes nothing that `other` has.
    fn check_against(&self, other: &Line) -> Result<(), Invalid> {
        let name = &other.name;
        if *name == self.name {
            return Err(Invalid::new("name", format!("two lines are called \"{name}\"")));
        }
        if let Some((line, other)) = self.isdn().zip(other.isdn()) {
            line.check_against(other)?;
        }
        self.binds().into_iter().try_for_each(|(key, address)| {
            let taken = other.binds().into_iter().find(|&(_, taken)| share_a_port(taken, address));
            taken.map_or(Ok(()), |(_, taken)| {
                Err(Invalid::new(key, format!("line \"{name}\" already listens on {taken}")))
            })
        })
    }

    fn binds(&self) -> Vec<(&'static str, SocketAddr)> {
        match &self.settings {
            Settings::Isdn(line) => line.binds().collect(),
            Settings::Sip(trunk) => vec![("bind", trunk.bind)],
        }
    }
}

fn transport<'a>(table: &'a Spanned<DeValue<'_>>) -> Option<&'a str> {
    table.get_ref().get("transport")?.get_ref().as_str()
}

fn is_sip(transport: &str) -> bool {
    keyword(transport, &["sip"]).is_ok()
}

/// Reads the list of lines, which have yet to be validated.
pub(super) fn read(document: &Document, section: Spanned<DeValue<'_>>) -> Result<Vec<Line>> {
    let Some(tables) = section.get_ref().as_array() else {
        return Err(
            document.locate(Invalid::new("line", "this should be a list in square brackets"))
        );
    };
    let transports = [isdn::Transport::WORDS, &["sip"]].concat();
    let read = |(index, table): (usize, &Spanned<DeValue<'_>>)| {
        if let Some(Err(message)) = transport(table).map(|word| keyword(word, &transports)) {
            return Err(document.locate(Invalid::new(format!("line.{index}.transport"), message)));
        }
        Line::read(document, index, table.clone())
    };
    tables.iter().enumerate().map(read).collect()
}

/// Checks each line, and the lines against each other. Keys in the result start at the index.
pub(super) fn validate(gateway: &Gateway, lines: &[Line]) -> Result<(), Invalid> {
    if lines.len() > MAX_LINES {
        return Err(Invalid::new(MAX_LINES, format!("a gateway has at most {MAX_LINES} lines")));
    }
    lines.iter().enumerate().try_for_each(|(index, line)| {
        line.validate(gateway, &lines[..index]).map_err(|invalid| invalid.within(index))
    })
}

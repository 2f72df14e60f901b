//! `[core]` with `kind = "pei"`: one mobile radio on a serial port and a sound card.

use std::collections::BTreeMap;

use serde::Deserialize;
use tetra::Identity;

use super::Invalid;
use super::builtin::Mode;
use super::values::{Identities, Millis, Phone, in_range};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Pei {
    /// The serial port.
    pub port: String,
    pub baud: u32,
    /// Hardware flow control.
    pub rts_cts: bool,
    /// The sound card that is wired to the radio.
    pub device: String,
    /// Further commands for the radio, each time that it is set up.
    pub commands: Vec<String>,
    /// The identities that are called as groups.
    pub groups: Vec<Identities>,
    /// The kind of individual call that is asked for.
    pub mode: Mode,
    /// The telephone that is called when the radio is, by the identity that was called.
    pub phones: BTreeMap<Identity, Phone>,
    /// The telephone for any other identity.
    pub phone: Option<Phone>,
    /// How long sound takes through the card and the radio. The floor is kept for that long.
    pub tail_ms: Millis,
}

impl Default for Pei {
    fn default() -> Self {
        Self {
            port: String::new(),
            baud: 115_200,
            rts_cts: false,
            device: "default".to_owned(),
            commands: Vec::new(),
            groups: Vec::new(),
            mode: Mode::Simplex,
            phones: BTreeMap::new(),
            phone: None,
            tail_ms: Millis(300),
        }
    }
}

impl Pei {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        if self.port.is_empty() {
            let message = "`port` must name the radio's serial port, such as \"/dev/ttyUSB0\"";
            return Err(Invalid::new("port", message));
        }
        in_range("baud", self.baud, 300..=4_000_000)?;
        in_range("tail_ms", self.tail_ms.0, 100..=2000)?;
        match self.commands.iter().find(|command| !is_extended(command)) {
            Some(command) => Err(Invalid::new(
                "commands",
                format!("{command:?} is not one command that begins with \"AT+\""),
            )),
            None => Ok(()),
        }
    }
}

/// This keeps out `ATZ`, which reboots some radios.
fn is_extended(command: &str) -> bool {
    command.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("AT+"))
        && command.bytes().all(|octet| matches!(octet, b' '..=b'~') && octet != b';')
}

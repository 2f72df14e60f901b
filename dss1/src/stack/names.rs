//! The parties' names: in the Display element with DSS1, and as operations with Q.SIG.

use super::{Side, Signalling, Stack};
use crate::q931::{Display, Elements, Message};
use crate::rose::qsig;

/// EN 300 403-1 §3.1 lets a network limit the Display element to 34 octets, with its identifier and length.
const MAX_DISPLAY: usize = 32;
/// The letters from U+00C0 to U+00FF without their accents, for the Display element, which holds only IA5.
const UNACCENTED: &[u8; 64] = b"AAAAAAACEEEEIIIIDNOOOOOxOUUUUYTsaaaaaaaceeeeiiiidnooooo/ouuuuyty";

/// Whose name a message carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Party {
    /// The caller's, in SETUP.
    Calling,
    /// That of the user who has answered, in CONNECT.
    Connected,
}

impl Stack {
    /// The elements that tell the peer a name, cut to the length that they hold. There are none on the user
    /// side of DSS1, which cannot send a name.
    pub fn name_elements(&mut self, party: Party, name: &str) -> Elements {
        match (self.config.signalling, self.config.side) {
            _ if name.is_empty() => Elements::new(),
            (Signalling::Qsig, _) => qsig::invoke_name(self.new_invoke_id(), party, name),
            (Signalling::Dss1, Side::User) => Elements::new(),
            (Signalling::Dss1, Side::Network) => {
                let unaccented = |letter: char| {
                    let place = (letter as usize).checked_sub(0xC0);
                    place.and_then(|place| UNACCENTED.get(place)).map_or(letter, |&it| it.into())
                };
                Display(name.chars().take(MAX_DISPLAY).map(unaccented).collect()).into()
            }
        }
    }

    /// The name of the peer's user, if a message has one that may be shown. With DSS1 it is the text of the
    /// Display element, where an exchange may also put other things, such as charges.
    pub fn name_in(&self, message: &Message) -> Option<String> {
        let text = match self.config.signalling {
            Signalling::Dss1 => message.get::<Display>()?.0,
            Signalling::Qsig => qsig::name(&message.elements)?,
        };
        let name: String = text.chars().filter(|letter| !letter.is_control()).collect();
        Some(name.trim().to_owned()).filter(|name| !name.is_empty())
    }
}

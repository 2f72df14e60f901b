//! SIP without I/O (RFC 3261): one user agent, for a trunk and for a TETRA core alike.
//!
//! An [`Agent`] takes messages, [`Command`]s and the time, and gives messages and [`Event`]s. It
//! finds out which peers answer, registers, lets others register, and carries calls. `io::sip` has
//! its sockets. What a call means is left to `gateway::trunk` and `swmi::sip`.

mod agent;
mod authenticator;
mod call;
mod cause;
mod context;
pub mod digest;
mod diversion;
mod event;
mod gate;
pub mod header;
mod host_limiters;
mod keepalive;
pub mod message;
pub mod method;
mod party;
mod peers;
mod priority;
mod registrar;
mod registration;
pub mod sdp;
mod settings;
mod stream;
#[cfg(test)]
mod tests;
mod transaction;

pub use agent::Agent;
pub use cause::Q850;
pub use context::Locator;
pub use diversion::Diversion;
pub use event::{CallKey, Command, Event, Invitation, Offer, Progress};
pub use gate::Sender;
pub use party::{Party, Presentation};
pub use peers::Target;
pub use settings::{Accounts, Settings};
pub use stream::{Frame, Stream};

use crate::config::sip::Protocol;

pub fn random() -> u64 {
    getrandom::u64().expect("the system gave random numbers at the start")
}

/// Text that nobody can guess, for a tag, a branch or a Call-ID.
pub fn token() -> String {
    format!("{:016x}", random())
}

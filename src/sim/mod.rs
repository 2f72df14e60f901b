//! Calls through the whole gateway between a built-in exchange and the built-in core.
//!
//! A [`World`] holds all three and runs in virtual time. A [`Director`] tells its telephones and
//! radios what to do: one recorded call, one from the history, a live one, or a scenario. What
//! happens is drawn as a [`ladder`] and saved by a [`Capture`]. [`demo`] is the same exchange in
//! real time, for a live gateway.

mod capture;
pub mod demo;
mod exchange;
pub mod ladder;
mod line_faults;
mod live;
mod recorded;
pub mod scenario;
#[cfg(test)]
mod simulation;
mod stored;
mod voice;
mod world;

use anyhow::Result;

pub use capture::Capture;
pub use exchange::{PhoneAction, PhoneState};
pub use line_faults::LineFaults;
pub use live::LiveCall;
pub use recorded::RecordedCall;
pub use stored::StoredCall;
pub use voice::Sound;
pub use world::{Who, World, WorldEvent};

/// The telephone that calls when nobody names another.
const CALLER: &str = "405550123";

/// Decides what the telephones and radios of a [`World`] do.
pub trait Director {
    /// Acts before each step, and tells whether there is one to come.
    fn direct(&mut self, world: &mut World) -> Result<bool>;

    /// Whether the time has come at which the saved audio begins.
    fn has_begun(&self) -> bool {
        true
    }

    /// What has gone wrong, at the end.
    fn verdict(&self) -> Result<()>;
}

fn caller() -> tetra::Number {
    CALLER.parse().expect("digits are a number")
}

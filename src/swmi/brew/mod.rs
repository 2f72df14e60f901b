//! A TETRA network that speaks Brew, as FlowStation, BlueStation and TETRAPACK do. The gateway logs
//! in to its server, or is the server of a few base stations.
//!
//! | Without I/O or a clock | |
//! |---|---|
//! | `wire`, `cause` | The messages |
//! | `calls` | The telephones' calls, groups and the floor |
//! | `relay` | The server's routing |
//! | `endpoint` | Those two together, in either role |
//! | `audio` | A call's speech between RTP and frames |
//!
//! `net` logs in and carries the messages, `transcoder` runs the codec, and `driver` joins them all.

mod air;
mod audio;
mod calls;
mod cause;
mod driver;
mod endpoint;
#[cfg(fuzzing)]
pub mod fuzz;
mod net;
mod relay;
#[cfg(test)]
mod tests;
mod transcoder;
mod wire;

use std::net::SocketAddr;

use tetra::isdncc::CallId;

pub use self::air::Air;
pub use self::driver::{check, load_codec, start};
#[cfg(test)]
pub use self::tests::stations::Stations;
use self::wire::{Message, Speech};
use crate::ports::core::CoreEvent;

/// Names one connection: to the server, or from a base station. Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct PeerId(u64);

/// What the core wants done, in this order.
#[derive(Debug)]
enum Output {
    Gateway(CoreEvent),
    Peer(PeerId, Message),
    Speech(CallId, Order),
}

/// An order for one call's speech.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    /// Exchanges RTP with the gateway at this address.
    Connect(SocketAddr),
    /// Whether the telephone is on air. While it is, a frame is encoded every 60 ms.
    Send(bool),
    /// Whether the call waiting tone is mixed into those frames.
    WaitingTone(bool),
    /// Decodes a frame for the telephone.
    Play(Speech),
    Close,
}

/// Gives each call its own local address for RTP, which it has until [`Order::Close`].
trait Ports: Send {
    /// `None` fails the call with congestion.
    fn open(&mut self, call: &CallId) -> Option<SocketAddr>;
}

//! What passes between the gateway and a TETRA core.

use tetra::isdncc::{CallId, Primitive, Request};

use super::media::StreamCommand;

/// What a core tells the gateway.
#[derive(Debug)]
pub enum CoreEvent {
    /// It takes calls from now on.
    Up,
    /// It is gone, and so are its calls.
    Down,
    /// It takes no new calls until it is up again. Those that it has go on.
    Unavailable,
    Request(Primitive<Request>),
    /// An order for the speech stream of one of its calls.
    Stream(CallId, StreamCommand),
}

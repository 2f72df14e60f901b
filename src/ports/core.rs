//! What passes between the gateway and a TETRA core.

use tetra::isdncc::{Primitive, Request};

/// What a core tells the gateway.
#[derive(Debug)]
pub enum CoreEvent {
    /// It takes calls from now on.
    Up,
    /// It is gone, and so are its calls.
    Down,
    Request(Primitive<Request>),
}

//! DTMF: the keys of Q.23, a generator, and a receiver to the limits of Q.24.
//!
//! The receiver spends little on most audio and much on the rare moment that may be a digit.
//! Every sample goes through `bank`. `candidate` picks steady pairs from its output. `fit` measures
//! such a pair, `residue` measures all else that was heard with it, and `verdict` weighs the two.
//! `receiver` then follows the digit to its end. `suspicion` gives an early warning of a possible digit.

mod bank;
mod candidate;
mod digit;
mod fit;
mod generator;
mod receiver;
mod residue;
mod suspicion;
mod verdict;

pub use digit::{Digit, InvalidDigit};
pub use generator::{Generator, QueueFull};
pub use receiver::{Event, Receiver};

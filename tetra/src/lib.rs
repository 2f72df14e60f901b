//! The TETRA side of a telephone gateway, without I/O or a clock: identities, the ISDNCC
//! primitives of ETS 300 392-4-2, and the Call Hold and Call Waiting services.
//!
//! | For | See |
//! |---|---|
//! | Radios, groups and telephones, as they are dialled | [`Identity`], [`Number`] |
//! | What a gateway and a SwMI's call control say to each other | [`isdncc`] |
//! | Call Hold: its PDUs, the radio's part and the network's | [`hold`] |
//! | Call Waiting in the network | [`waiting`] |
//!
//! Each module has an example. The types that have a form in JSON implement `serde`'s traits.
//!
//! ```
//! use tetra_isdn_tetra::{Identity, Network};
//!
//! let dialled: Identity = "262100100004711".parse()?;
//! assert_eq!(dialled.within(Network::new(262, 1001)?).to_string(), "4711");
//! # Ok::<(), tetra_isdn_tetra::IdentityError>(())
//! ```

pub mod hold;
mod identity;
pub mod isdncc;
mod number;
pub mod waiting;

pub use identity::{Identity, IdentityError, Network, Ssi, Tsi};
pub use number::{Number, NumberError};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

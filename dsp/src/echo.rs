//! Line echo: a [`Canceller`] that removes it, and a [`Guard`] that only tells it from the caller.

mod canceller;
mod guard;
mod tones;

pub use canceller::{Canceller, Path};
pub use guard::Guard;
pub use tones::Tones;

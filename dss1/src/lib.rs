//! EuroISDN signalling without I/O: HDLC, Q.921, Q.931 and ROSE.
//!
//! A [`Stack`] is one end of one D channel, primary or basic rate. It has no sockets, threads or clock:
//! its owner gives it frames, commands and the time, and takes frames and [`Event`]s from it. It chooses
//! and negotiates B channels, runs every timer and error procedure of EN 300 403-1, and ends every call
//! with exactly one [`Event::Released`].
//!
//! A terminal calls an exchange, which answers; then the terminal hangs up:
//!
//! ```
//! use std::time::Instant;
//! use tetra_isdn_dss1::q931::{Cause, Elements, Number};
//! use tetra_isdn_dss1::{Access, Config, Event, Output, Setup, Side, Stack};
//!
//! let now = Instant::now();
//! let mut ends = [Side::User, Side::Network].map(|side| Stack::new(Config::new(Access::Primary, side)));
//! ends[0].layer1_up(now);
//!
//! let mut ended = Vec::new();
//! while ended.len() < 2 {
//!     for (here, there) in [(0, 1), (1, 0)] {
//!         while let Some(output) = ends[here].poll_output() {
//!             let event = match output {
//!                 Output::Frame(frame) => {
//!                     ends[there].handle_frame(now, &frame);
//!                     continue;
//!                 }
//!                 Output::Event(event) => event,
//!             };
//!             let (stack, none) = (&mut ends[here], Elements::new());
//!             match event {
//!                 Event::LinkUp if here == 0 => _ = stack.setup(now, Setup::new(Number::new("4711")))?,
//!                 Event::Incoming { call, .. } => stack.connect(now, call, none)?,
//!                 Event::Connected { call, .. } => stack.clear(now, call, Cause::NORMAL_CLEARING, none)?,
//!                 Event::Disconnected { call, .. } => stack.release(now, call, none)?,
//!                 Event::Released { cause, .. } => ended.push(cause),
//!                 _ => {}
//!             }
//!         }
//!     }
//!     // On a real line: sleep until a frame comes or `next_deadline()`, then call `handle_timeout`.
//! }
//! assert_eq!(ended, [Cause::NORMAL_CLEARING; 2]);
//! assert!(ends[0].busy_channels().is_empty());
//! # Ok::<(), tetra_isdn_dss1::Error>(())
//! ```
//!
//! | For | See |
//! |---|---|
//! | Messages and their elements | [`q931`] |
//! | Diversion, transfer and advice of charge | [`rose::Operation`], [`Stack::invoke`] |
//! | User-to-user service 3 | [`Stack::request_uus`], [`Stack::user_information`] |
//! | Call completion (CCBS, CCNR) | [`CompletionEvent`], [`Stack::offer_completion`] |
//! | Clearing the exchange's stale calls after a crash | [`Config::clear_stale_calls`] |
//! | A terminal's HOLD and RETRIEVE | [`Config::accept_hold`] |
//! | Names | [`Stack::name_elements`], [`Stack::name_in`] |
//! | A tie line between two PBXs | [`Signalling::Qsig`] |
//! | A D channel in a raw timeslot | [`hdlc`] |
//! | Traces in words | [`explain`] |
//!
//! Neither side sends HOLD. Neither has SUSPEND, segmented messages or packet mode;
//! such a message for a call is answered with STATUS, cause 97.

// For the `tetra-isdn` program and this crate's example. It may change in any release.
#[doc(hidden)]
pub mod benchmark;
mod code;
pub mod explain;
pub mod hdlc;
pub mod q921;
pub mod q931;
pub mod rose;
mod stack;

pub use stack::{
    Access, CallId, CallInfo, CompletionEnd, CompletionEvent, CompletionId, Config, Counters,
    Error, Event, Hunt, Output, Party, Setup, Side, Signalling, Stack, Timers,
};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

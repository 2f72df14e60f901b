//! A gateway between EuroISDN telephone lines and TETRA radio networks.
//!
//! This crate is the `tetra-isdn` program, and offers nothing else. The protocols and the signal
//! processing are libraries of their own: `tetra-isdn-dss1`, `tetra-isdn-tetra` and
//! `tetra-isdn-dsp`.

mod app;
mod config;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;
mod gateway;
mod history;
mod io;
mod line;
mod media;
mod ports;
mod report;
mod sim;
mod sip;
mod swmi;

pub use app::cli::main;

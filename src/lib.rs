//! A gateway between EuroISDN telephone lines and TETRA radio networks.
//!
//! This crate is the `tetra-isdn` program, and offers nothing else. The protocols and the signal
//! processing are libraries of their own: `tetra-isdn-dss1`, `tetra-isdn-tetra` and
//! `tetra-isdn-dsp`.

mod audio;
mod bench;
mod cli;
mod clock;
mod config;
mod console;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;
mod gateway;
mod line;
mod listener;
mod media;
mod replay;
mod report;
mod rtp;
mod run;
mod status;
mod swmi;
mod trace;
mod udp;

pub use cli::main;

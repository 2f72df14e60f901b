//! The program: its commands, the live gateway, `ctl`, the status page and the console.

mod bench;
pub mod cli;
mod console;
#[cfg(test)]
mod frozen;
mod run;
mod status;
mod table;

//! The running program, as an operator, a monitor, a core and a stranger meet it.

#[path = "../common/browser.rs"]
mod browser;
mod control;
mod logs;
mod page;
#[path = "../common/program.rs"]
mod program;
mod records;
mod release;
mod report;
mod rig;
mod service;
mod socket;
mod tls;

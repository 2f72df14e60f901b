//! Files, sound cards, sockets, TLS, the terminal and threads. Nothing here knows of calls.

pub mod audio;
pub mod capture;
pub mod clock;
pub mod listener;
pub mod sip;
pub mod terminal;
pub mod trace;
pub mod udp;

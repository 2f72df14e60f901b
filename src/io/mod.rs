//! Files, sound cards, sockets, TLS, packet captures and the terminal. Nothing here knows of calls.

pub mod audio;
pub mod capture;
pub mod clock;
pub mod listener;
pub mod sip;
pub mod terminal;
pub mod trace;
pub mod udp;

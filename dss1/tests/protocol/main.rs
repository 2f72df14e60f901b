//! The stack's behaviour, in virtual time.

mod bus;
mod calls;
mod clearing;
mod completion;
mod errors;
mod floods;
mod hdlc;
mod libpri;
mod link;
mod lossy;
mod pair;
mod properties;
mod qsig;
mod restart;
mod script;
mod services;
mod startup;
mod tshark;
mod wire;

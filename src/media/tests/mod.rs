//! The audio path's behaviour: in virtual time, and in `live` on sockets.

mod echo;
mod engines;
mod first_words;
mod gate;
mod keys;
mod levels;
mod live;
mod prompts;
mod rig;
mod rtp;
mod srtp;
mod streams;

//! The gateway between network-side stacks and a scripted core, in virtual time. The audio path
//! is a stand-in that only notes its orders.

mod addressing;
mod basic;
mod cores;
mod directory;
mod emergency;
mod groups;
mod limits;
mod orders;
mod rig;
mod services;
mod talking;
mod tones;

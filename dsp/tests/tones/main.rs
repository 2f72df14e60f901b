//! DTMF, tones and the call-progress classifier, on seeded signals.

mod dtmf_limits;
mod dtmf_stream;
mod generators;
mod progress;
#[path = "../common/random.rs"]
mod random;
mod signal;
mod talk_off;
mod text;

#[global_allocator]
static ALLOCATOR: assert_no_alloc::AllocDisabler = assert_no_alloc::AllocDisabler;

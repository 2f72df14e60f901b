//! Brew: the login, and messages from two peers among the primitives of the gateway.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tetra_isdn::fuzz::brew(data));

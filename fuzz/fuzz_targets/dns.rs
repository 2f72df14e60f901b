//! A name server's reply.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tetra_isdn::fuzz::dns(data));

//! Messages from a SIP peer, as datagrams and as a stream.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tetra_isdn::fuzz::sip(data));

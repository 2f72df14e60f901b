//! RTP, RTCP and SRTP from a peer, and SDP's keys.
#![no_main]

libfuzzer_sys::fuzz_target!(|datagrams: Vec<(u8, &[u8])>| tetra_isdn::fuzz::rtp(&datagrams));

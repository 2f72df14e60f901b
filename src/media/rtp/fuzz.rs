//! Datagrams for an endpoint, for the fuzzer.

use super::Endpoint;
use crate::media::Remote;
use crate::ports::rtp::{Crypto, Rtcp, Srtp};

/// Each datagram comes with the blocks that pass after it. A protected endpoint gets them too.
pub fn run(datagrams: &[(u8, &[u8])]) {
    let key = format!("1 AES_CM_128_HMAC_SHA1_32 inline:{}|1:1", "A".repeat(40));
    let key: Crypto = key.parse().expect("the key is valid");
    let peer = ([127, 0, 0, 1], 5004).into();
    for srtp in [None, Some(Srtp { ours: key, theirs: key })] {
        let (mut endpoint, rtcp) = (Endpoint::new((), 1), Some(Rtcp::Multiplexed));
        endpoint.connect(Remote { srtp, rtcp, events: Some(101), ..Remote::pcma(peer) });
        for &(blocks, datagram) in datagrams {
            _ = String::from_utf8_lossy(datagram).parse::<Crypto>();
            endpoint.receive(peer, datagram, true, drop);
            for _ in 0..blocks {
                let block = endpoint.receiver.pull();
                endpoint.send(block.as_ref(), |(), _, _| {});
            }
        }
    }
}

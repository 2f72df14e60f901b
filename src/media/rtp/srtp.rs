//! SRTP and SRTCP (RFC 3711) with AES in counter mode and HMAC-SHA1.
//!
//! The key derivation rate is 0, and each direction has one master key at a time. Only
//! [`Session::new`] is slow enough to belong on the control side. Nothing here allocates.

use aes::Aes128;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher};
use hmac::{Hmac, Mac};
use sha1::Sha1;

use super::HEADER;
use crate::ports::rtp::{Crypto, Srtp};

/// The most octets that protection adds to one of our packets: SRTCP's index and tag.
pub const MAX_TRAILER: usize = 4 + RTCP_TAG;
/// SRTCP has the long tag in both suites (RFC 4568 §6.2).
const RTCP_TAG: usize = 10;
/// The part of an RTCP packet that stays in the clear.
const RTCP_HEADER: usize = 8;
/// The E flag beside an SRTCP index (§3.4).
const ENCRYPTED: u32 = 1 << 31;
/// The packets in one cycle of the sequence number.
const CYCLE: u64 = 1 << 16;
/// Replays are recognised for this many of the peer's latest SSRCs.
const SOURCES: usize = 32;

/// AES in counter mode, with its salt (§4.1.1).
#[derive(Clone)]
struct Cipher {
    aes: Aes128,
    salt: u128,
}

impl Cipher {
    fn new(key_and_salt: &[u8; 30]) -> Self {
        let (key, salt) = key_and_salt.split_first_chunk::<16>().expect("the key comes first");
        let salt = salt.iter().fold(0, |sum, &octet| sum << 8 | u128::from(octet));
        Self { aes: Aes128::new(key.into()), salt }
    }

    fn apply(&self, ssrc: u32, index: u64, data: &mut [u8]) {
        let counter = (self.salt ^ u128::from(ssrc) << 48 ^ u128::from(index)) << 16;
        let core = ctr::CtrCore::inner_iv_init(&self.aes, &counter.to_be_bytes().into());
        ctr::Ctr128BE::from_core(core).apply_keystream(data);
    }

    /// §4.3.1. The label stands where a packet's SSRC would.
    fn derive<const N: usize>(&self, label: u32) -> [u8; N] {
        let mut key = [0; N];
        self.apply(label, 0, &mut key);
        key
    }
}

/// The session keys of RTP or of RTCP, in one direction.
#[derive(Clone)]
struct Keys {
    cipher: Cipher,
    mac: Hmac<Sha1>,
}

impl Keys {
    /// The labels of the three keys follow each other (§4.3.2).
    fn derive(master: &Cipher, first_label: u32) -> Self {
        let mut key_and_salt: [u8; 30] = master.derive(first_label);
        key_and_salt[16..].copy_from_slice(&master.derive::<14>(first_label + 2));
        let mac = Hmac::new_from_slice(&master.derive::<20>(first_label + 1));
        Self { cipher: Cipher::new(&key_and_salt), mac: mac.expect("HMAC takes any key") }
    }

    /// `last` is the roll-over counter of SRTP, or the index of SRTCP.
    fn mac(&self, packet: &[u8], last: u32) -> Hmac<Sha1> {
        self.mac.clone().chain_update(packet).chain_update(last.to_be_bytes())
    }
}

/// Which packets of one source have come (§3.3.2).
#[derive(Clone, Copy)]
struct Window {
    ssrc: u32,
    highest: u64,
    /// Bit `n` stands for the packet `n` before the highest.
    seen: u128,
}

impl Window {
    fn is_fresh(&self, index: u64) -> bool {
        let behind = self.highest.checked_sub(index);
        behind.is_none_or(|behind| behind < u128::BITS.into() && self.seen >> behind & 1 == 0)
    }

    /// The index with this sequence number that is nearest to the highest (§3.3.1).
    fn estimate(&self, sequence: u16) -> u64 {
        let step = sequence.wrapping_sub(self.highest as u16) as i16;
        self.highest.checked_add_signed(step.into()).unwrap_or(sequence.into())
    }
}

/// The windows of the latest sources, newest first.
#[derive(Clone, Default)]
struct Windows([Option<Window>; SOURCES]);

impl Windows {
    fn get(&self, ssrc: u32) -> Option<&Window> {
        self.0.iter().flatten().find(|window| window.ssrc == ssrc)
    }

    /// Notes a packet that was fresh and authentic.
    fn accept(&mut self, ssrc: u32, index: u64) {
        let place = self.0.iter().position(|window| window.is_some_and(|it| it.ssrc == ssrc));
        self.0[..=place.unwrap_or(SOURCES - 1)].rotate_right(1);
        let old = place.and(self.0[0]).unwrap_or(Window { ssrc, highest: index, seen: 0 });
        let highest = old.highest.max(index);
        let kept = old.seen.unbounded_shl((highest - old.highest).min(u128::BITS.into()) as u32);
        self.0[0] = Some(Window { ssrc, highest, seen: kept | 1 << (highest - index) });
    }
}

/// One master key's session keys.
#[derive(Clone)]
struct Context {
    crypto: Crypto,
    rtp: Keys,
    rtcp: Keys,
}

impl Context {
    fn new(crypto: Crypto) -> Self {
        let master = Cipher::new(crypto.key_and_salt());
        Self { crypto, rtp: Keys::derive(&master, 0), rtcp: Keys::derive(&master, 3) }
    }

    /// Splits a datagram into its packet and its tag. The key identifier between them says nothing
    /// that the tag does not.
    fn split<'a>(&self, datagram: &'a [u8], tag_len: usize) -> Option<(&'a [u8], &'a [u8])> {
        let len = datagram.len().checked_sub(usize::from(self.crypto.mki_len) + tag_len)?;
        Some((&datagram[..len], &datagram[datagram.len() - tag_len..]))
    }
}

/// One of the peer's keys, and what has come under it.
#[derive(Clone)]
struct Inbound {
    context: Context,
    rtp: Windows,
    rtcp: Windows,
}

impl Inbound {
    /// `earlier` is what came under the key before.
    fn open_rtp(
        &mut self,
        datagram: &[u8],
        earlier: Option<&Windows>,
        out: &mut [u8],
    ) -> Option<usize> {
        let (packet, tag) = self.context.split(datagram, self.context.crypto.suite.tag_len())?;
        let (header, out) = (header_len(packet)?, out.get_mut(..packet.len())?);
        let (ssrc, sequence) = (word(packet, 8)?, word(packet, 0)? as u16);
        // The sender may be a cycle ahead, if the packets around its roll-over were lost. With a
        // new key some senders count on (§3.3.1), and others start at 0 (RFC 4568 §7.1.4).
        let window = self.rtp.get(ssrc);
        let likely = window.map_or(sequence.into(), |window| window.estimate(sequence));
        let continued = earlier.filter(|_| window.is_none()).and_then(|old| old.get(ssrc));
        let index = [likely, likely + CYCLE]
            .into_iter()
            .chain(continued.map(|old| old.estimate(sequence)))
            .filter(|&index| window.is_none_or(|window| window.is_fresh(index)))
            .find(|&index| {
                let mac = self.context.rtp.mac(packet, (index / CYCLE) as u32);
                mac.verify_truncated_left(tag).is_ok()
            })?;
        self.rtp.accept(ssrc, index);
        out.copy_from_slice(packet);
        self.context.rtp.cipher.apply(ssrc, index, &mut out[header..]);
        Some(out.len())
    }

    fn open_rtcp(&mut self, datagram: &[u8], out: &mut [u8]) -> Option<usize> {
        let (packet, tag) = self.context.split(datagram, RTCP_TAG)?;
        let (packet, &last) = packet.split_last_chunk()?;
        let (ssrc, last, out) =
            (word(packet, 4)?, u32::from_be_bytes(last), out.get_mut(..packet.len())?);
        let index = u64::from(last & !ENCRYPTED);
        if self.rtcp.get(ssrc).is_some_and(|window| !window.is_fresh(index)) {
            return None;
        }
        self.context.rtcp.mac(packet, last).verify_truncated_left(tag).ok()?;
        self.rtcp.accept(ssrc, index);
        out.copy_from_slice(packet);
        if last & ENCRYPTED != 0 {
            self.context.rtcp.cipher.apply(ssrc, index, &mut out[RTCP_HEADER..]);
        }
        Some(out.len())
    }
}

/// Both directions of one endpoint.
pub struct Session {
    ours: Context,
    /// The indices of the packets that we sent last. They go on from key to key, so that no
    /// keystream is used twice even if an old key comes back.
    rtp_index: u64,
    rtcp_index: u32,
    theirs: Inbound,
    /// The peer's key before. It is accepted until the peer is first heard with the new one.
    previous: Option<Inbound>,
    accepts_previous: bool,
}

impl Session {
    pub fn new(Srtp { ours, theirs }: Srtp) -> Self {
        let (rtp, rtcp) = Default::default();
        Self {
            ours: Context::new(ours),
            rtp_index: 0,
            rtcp_index: 0,
            theirs: Inbound { context: Context::new(theirs), rtp, rtcp },
            previous: None,
            accepts_previous: false,
        }
    }

    /// Takes the keys of `new`, and tells whether either differs from the one in use.
    pub fn rekey(&mut self, new: &Self) -> bool {
        let is_ours_new = !self.ours.crypto.has_key_of(&new.ours.crypto);
        let key = new.theirs.context.crypto;
        let is_theirs_new = !self.theirs.context.crypto.has_key_of(&key);
        if is_theirs_new {
            // A key that comes back keeps its record of what has come.
            let known = self.previous.take().filter(|old| old.context.crypto.has_key_of(&key));
            let next = known.unwrap_or_else(|| new.theirs.clone());
            self.previous = Some(std::mem::replace(&mut self.theirs, next));
            self.accepts_previous = true;
        }
        self.ours = new.ours.clone();
        self.theirs.context.crypto = key;
        is_ours_new || is_theirs_new
    }

    /// Sets our roll-over counter to 0, and tells whether it was not. If so, the next packet must
    /// have an SSRC that has not been used.
    pub fn reset_rollover(&mut self) -> bool {
        let has_rolled_over = self.rtp_index >= CYCLE;
        if has_rolled_over {
            self.rtp_index = 0;
        }
        has_rolled_over
    }

    /// Protects our next RTP packet, whose header has no options.
    pub fn protect_rtp<'a>(&mut self, packet: &[u8], out: &'a mut [u8]) -> &'a [u8] {
        let field = |at| word(packet, at).expect("our packets have a header");
        self.rtp_index += u64::from((field(0) as u16).wrapping_sub(self.rtp_index as u16));
        let out = &mut out[..packet.len() + self.ours.crypto.suite.tag_len()];
        let (body, tag) = out.split_at_mut(packet.len());
        body.copy_from_slice(packet);
        self.ours.rtp.cipher.apply(field(8), self.rtp_index, &mut body[HEADER..]);
        let mac = self.ours.rtp.mac(body, (self.rtp_index / CYCLE) as u32);
        tag.copy_from_slice(&mac.finalize().into_bytes()[..tag.len()]);
        out
    }

    pub fn protect_rtcp<'a>(&mut self, packet: &[u8], out: &'a mut [u8]) -> &'a [u8] {
        let (ssrc, index) = (word(packet, 4).expect("our packets have a header"), self.rtcp_index);
        self.rtcp_index += 1;
        let out = &mut out[..packet.len() + MAX_TRAILER];
        let (body, trailer) = out.split_at_mut(packet.len());
        body.copy_from_slice(packet);
        self.ours.rtcp.cipher.apply(ssrc, index.into(), &mut body[RTCP_HEADER..]);
        let mac = self.ours.rtcp.mac(body, ENCRYPTED | index);
        trailer[..4].copy_from_slice(&(ENCRYPTED | index).to_be_bytes());
        trailer[4..].copy_from_slice(&mac.finalize().into_bytes()[..RTCP_TAG]);
        out
    }

    /// Gives the packet in a datagram that is authentic, is no replay, and fits in `out`.
    pub fn open<'a>(
        &mut self,
        datagram: &[u8],
        is_rtcp: bool,
        out: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        if datagram.len() > out.len() {
            return None;
        }
        let mut open = |inbound: &mut Inbound, earlier: Option<&Windows>| match is_rtcp {
            true => inbound.open_rtcp(datagram, out),
            false => inbound.open_rtp(datagram, earlier, out),
        };
        let len = open(&mut self.theirs, self.previous.as_ref().map(|old| &old.rtp));
        self.accepts_previous &= len.is_none();
        let previous = self.previous.as_mut().filter(|_| self.accepts_previous);
        let len = len.or_else(|| open(previous?, None))?;
        Some(&out[..len])
    }
}

fn word(packet: &[u8], at: usize) -> Option<u32> {
    packet.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

/// With its CSRCs and extension. A parser of whole packets would stumble on encrypted padding.
fn header_len(packet: &[u8]) -> Option<usize> {
    let mut len = HEADER + 4 * usize::from(packet.first()? & 0x0F);
    if packet[0] & 0x10 != 0 {
        len += 4 + 4 * usize::from(word(packet, len)? as u16);
    }
    (len <= packet.len()).then_some(len)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hex<const N: usize>(text: &str) -> [u8; N] {
        assert_eq!(text.len(), 2 * N);
        std::array::from_fn(|at| u8::from_str_radix(&text[2 * at..][..2], 16).unwrap())
    }

    #[test]
    fn the_keystream_is_that_of_rfc_3711_b_2() {
        let key = hex("2B7E151628AED2A6ABF7158809CF4F3CF0F1F2F3F4F5F6F7F8F9FAFBFCFD");
        let mut stream = vec![0; 0xFF02 * 16];
        Cipher::new(&key).apply(0, 0, &mut stream);
        for (block, wanted) in [
            (0, "E03EAD0935C95E80E166B16DD92B4EB4"),
            (1, "D23513162B02D0F72A43A2FE4A5F97AB"),
            (0xFEFF, "EC8CDF7398607CB0F2D21675EA9EA1E4"),
            (0xFF01, "6A2CC3787889374FBEB4C81B17BA6C44"),
        ] {
            assert_eq!(stream[16 * block..][..16], hex::<16>(wanted));
        }
    }

    #[test]
    fn the_derived_keys_are_those_of_rfc_3711_b_3() {
        let master =
            Cipher::new(&hex("E1F97A0D3E018BE0D64FA32C06DE41390EC675AD498AFEEBB6960B3AABE6"));
        assert_eq!(master.derive(0), hex::<16>("C61E7A93744F39EE10734AFE3FF7A087"));
        assert_eq!(master.derive(1), hex::<20>("CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4"));
        assert_eq!(master.derive(2), hex::<14>("30CBBC08863D8C85D49DB34A9AE1"));
    }
}

//! RTP at 8 kHz (RFC 3550, RFC 3551), with G.711 and telephone events (RFC 4733).
//!
//! An [`Endpoint`] has no I/O and no clock, and does not allocate. Its time is the blocks of 5 ms
//! that its owner sends and pulls. SRTP and RTCP cost nothing unless signalling asks for them:
//! their state comes with an [`Agreement`], from the control side.

pub mod events;
#[cfg(fuzzing)]
pub mod fuzz;
mod receiver;
mod rtcp;
mod sender;
mod srtp;

use std::net::SocketAddr;
use std::sync::Arc;

use dsp::dtmf::Digit;
use rtp_types::RtpPacket;

use self::receiver::Receiver;
pub use self::rtcp::{Figures, is_rtcp};
use self::sender::Sender;
use super::{Codec, Linear, Remote};
use crate::io::udp::is_same_address;
use crate::ports::rtp::Rtcp;

/// Octets of a header with no options (RFC 3550 §5.1).
pub const HEADER: usize = 12;

/// The payload type of A-law (RFC 3551 §6).
pub const PCMA: u8 = Codec::Pcma.payload_type();

/// An SRTP receiver that missed a roll-over among the first packets could read none of the rest, so
/// we start well below one (RFC 4568 §6.4).
const MAX_FIRST_SEQUENCE: u16 = 0x7FFF;

/// The longest protected datagram that we take: 200 ms of speech, with room for header options.
const MAX_PROTECTED: usize = 2048;

/// One synchronisation source: it numbers and timestamps packets.
pub struct Source {
    payload_type: u8,
    ssrc: u32,
    pub sequence: u16,
    timestamp: u32,
}

impl Source {
    /// `random` gives the SSRC and the first numbers.
    pub fn new(payload_type: u8, random: u64) -> Self {
        let (ssrc, timestamp) = (random as u32, (random >> 32) as u32);
        Self {
            payload_type,
            ssrc,
            sequence: (ssrc ^ timestamp) as u16 & MAX_FIRST_SEQUENCE,
            timestamp,
        }
    }

    /// Lets time pass in which nothing is sent.
    pub fn skip(&mut self, samples: usize) {
        self.timestamp = self.timestamp.wrapping_add(samples as u32);
    }

    /// Begins the next packet, which will hold this many samples.
    pub fn write_header(&mut self, marker: bool, samples: usize, packet: &mut [u8]) {
        self.write_header_at(marker, self.payload_type, self.timestamp, packet);
        self.skip(samples);
    }

    fn write_header_at(&mut self, marker: bool, payload_type: u8, timestamp: u32, out: &mut [u8]) {
        out[..2].copy_from_slice(&[0x80, u8::from(marker) << 7 | payload_type]);
        out[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        out[4..8].copy_from_slice(&timestamp.to_be_bytes());
        out[8..HEADER].copy_from_slice(&self.ssrc.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
    }
}

/// A [`Remote`], with the memory that an endpoint needs for it.
pub struct Agreement {
    remote: Remote,
    srtp: Option<Box<srtp::Session>>,
    rtcp: Option<Box<rtcp::Session>>,
}

impl Agreement {
    /// This allocates only for SRTP and RTCP. `figures` are the endpoint's, made here at first need.
    pub fn new(remote: Remote, figures: &mut Option<Arc<Figures>>) -> Self {
        let srtp = remote.srtp.map(|keys| Box::new(srtp::Session::new(keys)));
        let rtcp = (remote.rtcp.is_some() && figures.is_none()).then(|| {
            Box::new(rtcp::Session::new(remote.address, figures.insert(Arc::default()).clone()))
        });
        Self { remote, srtp, rtcp }
    }

    /// Whether dropping it would free memory.
    pub fn holds_resources(&self) -> bool {
        self.srtp.is_some() || self.rtcp.is_some()
    }
}

/// What an endpoint keeps of a [`Remote`]. The keys are not among it.
#[derive(Clone, Copy)]
struct Peer {
    address: SocketAddr,
    any_port: bool,
    is_local: bool,
    codec: Codec,
    either_law: bool,
    events: Option<u8>,
    receives: bool,
    has_srtp: bool,
    rtcp: Option<Rtcp>,
}

impl Peer {
    fn new(remote: Remote) -> Self {
        let Remote { address, any_port, codec, either_law, events, receives, rtcp, .. } = remote;
        let (is_local, has_srtp) = (remote.is_local, remote.srtp.is_some());
        Self { address, any_port, is_local, codec, either_law, events, receives, has_srtp, rtcp }
    }
}

/// A peer that has moved, and sends more packets than this from its former port, means to go on.
const LATE_PACKETS: u8 = 100;

/// Our end of one RTP session. `S` is the driver's socket.
pub struct Endpoint<S> {
    pub socket: S,
    /// On the next port, if the session may have RTCP there.
    pub rtcp_socket: Option<S>,
    remote: Option<Peer>,
    /// The ports of the peer's first RTP and of its first RTCP, with [`Remote::any_port`].
    latched: Option<u16>,
    latched_rtcp: Option<u16>,
    /// The port that the peer had before it moved, and how many more packets from there do not
    /// latch it. They may have been on their way, and would shut out the new source.
    former: (u16, u8),
    /// These two stay when a later agreement has no use for them, and so do their counts.
    srtp: Option<Box<srtp::Session>>,
    rtcp: Option<Box<rtcp::Session>>,
    pub sender: Sender,
    pub receiver: Receiver,
}

impl<S> Endpoint<S> {
    /// `random` gives the SSRC and the first numbers. Nothing flows before [`Self::connect`].
    pub fn new(socket: S, random: u64) -> Self {
        Self {
            socket,
            rtcp_socket: None,
            remote: None,
            latched: None,
            latched_rtcp: None,
            former: (0, 0),
            srtp: None,
            rtcp: None,
            sender: Sender::new(random),
            receiver: Receiver::new(),
        }
    }

    /// Like [`Self::adopt`], for a caller that may allocate or has plain RTP.
    pub fn connect(&mut self, remote: Remote) {
        self.adopt(&mut Agreement::new(remote, &mut None));
    }

    /// Takes what it needs from an agreement. The rest is to be dropped where that may take time.
    pub fn adopt(&mut self, new: &mut Agreement) {
        let remote = new.remote;
        let has_moved = self.remote.is_none_or(|old| old.address != remote.address);
        if let Some(old) = self.remote.filter(|_| has_moved) {
            self.former = (self.latched.unwrap_or(old.address.port()), LATE_PACKETS);
        }
        if has_moved || !remote.any_port {
            (self.latched, self.latched_rtcp) = (None, None);
        }
        if self.remote.is_some_and(|old| old.rtcp != remote.rtcp) {
            self.latched_rtcp = None;
        }
        if let (Some(srtp), Some(keys)) = (&mut self.srtp, &new.srtp) {
            // Peers differ on whether the roll-over counter goes on after such a change. For a
            // new SSRC, all start at 0.
            if (srtp.rekey(keys) || has_moved) && srtp.reset_rollover() {
                self.sender.change_source();
            }
        }
        self.srtp = self.srtp.take().or_else(|| new.srtp.take());
        self.rtcp = self.rtcp.take().or_else(|| new.rtcp.take());
        self.sender.set_format(remote.codec, remote.packet_ms);
        self.remote = Some(Peer::new(remote));
    }

    /// Whether the peer has agreed to telephone events.
    pub fn has_events(&self) -> bool {
        self.remote.as_ref().is_some_and(|remote| remote.events.is_some())
    }

    /// Takes a datagram from the RTP port, and tells whether it was RTP or RTCP from the peer,
    /// within the limits. Speech is queued only if `is_wanted`. Digits are always reported.
    pub fn receive(
        &mut self,
        from: SocketAddr,
        datagram: &[u8],
        is_wanted: bool,
        digit: impl FnOnce(Digit),
    ) -> bool {
        let Some(remote) = &self.remote else { return false };
        if !is_peer(remote, remote.address, self.latched, from) {
            return false;
        }
        if is_rtcp(datagram) {
            return remote.rtcp.is_none() || self.receive_report(datagram);
        }
        self.with_packet(datagram, |this, packet| {
            let (Some(remote), Ok(packet)) = (&this.remote, RtpPacket::parse(packet)) else {
                return false;
            };
            match &mut this.former {
                (port, left @ 1..) if *port == from.port() => *left -= 1,
                _ => this.latched = remote.any_port.then_some(from.port()),
            }
            let is_taken = this.receiver.push(&packet, remote, is_wanted, digit);
            if let (true, Some(rtcp)) = (is_taken, &mut this.rtcp) {
                let is_timed = is_wanted && Codec::of(packet.payload_type()).is_some();
                rtcp.measure(&packet, is_timed, this.receiver.packets());
            }
            is_taken
        })
    }

    /// Takes a datagram from the RTCP port, and tells whether it was RTCP from the peer.
    pub fn receive_rtcp(&mut self, from: SocketAddr, datagram: &[u8]) -> bool {
        let Some(remote @ Peer { rtcp: Some(Rtcp::Separate(address)), .. }) = self.remote else {
            return false;
        };
        let is_good = is_peer(&remote, address, self.latched_rtcp, from)
            && is_rtcp(datagram)
            && self.receive_report(datagram);
        if is_good && remote.any_port {
            self.latched_rtcp = Some(from.port());
        }
        is_good
    }

    fn receive_report(&mut self, datagram: &[u8]) -> bool {
        self.with_packet(datagram, |this, packet| {
            this.rtcp.as_mut().is_some_and(|rtcp| rtcp.receive(packet, this.sender.sent().ssrc))
        })
    }

    /// Gives `take` the packet in a datagram, unless SRTP refuses it. So a forged one neither
    /// latches a port nor uses up the peer's allowance of packets.
    fn with_packet(
        &mut self,
        datagram: &[u8],
        take: impl FnOnce(&mut Self, &[u8]) -> bool,
    ) -> bool {
        let is_protected = self.remote.as_ref().is_some_and(|remote| remote.has_srtp);
        let (true, Some(srtp)) = (is_protected, &mut self.srtp) else {
            return take(self, datagram);
        };
        match srtp.open(datagram, is_rtcp(datagram), &mut [0; MAX_PROTECTED]) {
            Some(packet) => take(self, packet),
            None => {
                self.rtcp.iter().for_each(|rtcp| rtcp.count_refused());
                false
            }
        }
    }

    /// Takes the next block for the peer, or `None` for a pause, and transmits what is due.
    pub fn send(
        &mut self,
        block: Option<&Linear>,
        mut transmit: impl FnMut(&S, SocketAddr, &[u8]),
    ) {
        let remote = self.remote.as_ref().filter(|remote| remote.receives);
        let to = remote.map(|remote| (at_port(remote.address, self.latched), remote.events));
        let mut srtp = self.srtp.as_mut().filter(|_| remote.is_some_and(|it| it.has_srtp));
        self.sender.send(block, to, |to, packet| match &mut srtp {
            Some(srtp) => {
                let buffer = &mut [0; sender::MAX_PACKET + srtp::MAX_TRAILER];
                transmit(&self.socket, to, srtp.protect_rtp(packet, buffer));
            }
            None => transmit(&self.socket, to, packet),
        });
        if self.rtcp.as_mut().is_some_and(|rtcp| rtcp.tick()) {
            self.send_report(transmit);
        }
    }

    /// Reports go to a peer that holds the call too (RFC 3264 §5.1), if it has an address.
    fn send_report(&mut self, mut transmit: impl FnMut(&S, SocketAddr, &[u8])) {
        let (Some(remote), Some(rtcp)) = (&self.remote, &mut self.rtcp) else { return };
        let (socket, to) = match (remote.rtcp, &self.rtcp_socket) {
            (Some(Rtcp::Multiplexed), _) => (&self.socket, at_port(remote.address, self.latched)),
            (Some(Rtcp::Separate(to)), Some(socket)) => (socket, at_port(to, self.latched_rtcp)),
            _ => return,
        };
        if to.ip().is_unspecified() || remote.address.port() == 0 {
            return;
        }
        let (plain, protected) = (&mut [0; _], &mut [0; rtcp::MAX_PACKET + srtp::MAX_TRAILER]);
        let report = rtcp.write_report(self.sender.sent(), plain);
        match self.srtp.as_mut().filter(|_| remote.has_srtp) {
            Some(srtp) => transmit(socket, to, srtp.protect_rtcp(report, protected)),
            None => transmit(socket, to, report),
        }
    }
}

fn is_peer(remote: &Peer, agreed: SocketAddr, latched: Option<u16>, mut from: SocketAddr) -> bool {
    if remote.is_local && from.ip().is_loopback() {
        from.set_ip(agreed.ip());
    }
    is_same_address(at_port(agreed, latched.or(remote.any_port.then_some(from.port()))), from)
}

fn at_port(mut address: SocketAddr, port: Option<u16>) -> SocketAddr {
    address.set_port(port.unwrap_or(address.port()));
    address
}

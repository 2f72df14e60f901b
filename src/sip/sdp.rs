//! Offers and answers for one G.711 stream (RFC 3264, RFC 4566), with its RTCP (RFC 3605, RFC 5761)
//! and its keys for SRTP (RFC 4568).

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::random;
use super::transaction::{Hop, Origin};
use crate::ports::rtp::{Codec, Crypto, EVENTS_TYPE, Remote, Rtcp, Srtp, Suite};

pub const MEDIA_TYPE: &str = "application/sdp";
const MAX_STREAMS: usize = 16;
/// Whether the writer sends and receives.
const DIRECTIONS: [(&str, (bool, bool)); 4] = [
    ("a=sendrecv", (true, true)),
    ("a=sendonly", (true, false)),
    ("a=recvonly", (false, true)),
    ("a=inactive", (false, false)),
];

/// Whose description it is.
#[derive(Clone, Copy)]
pub struct Writer {
    /// Where its signalling comes from.
    pub ip: IpAddr,
    /// A telephone's speech is at that address too. Behind NAT, it cannot know to name it.
    pub is_phone: bool,
    /// It has registered with us, perhaps from behind NAT.
    pub has_registered: bool,
    /// It must use SRTP. Otherwise it must not insist on that.
    pub srtp: bool,
}

impl Writer {
    pub(super) fn new(hop: Hop, is_phone: bool, srtp: bool) -> Self {
        Self { ip: hop.address.ip(), is_phone, has_registered: hop.origin != Origin::Peer, srtp }
    }
}

/// The peer's offer or answer.
#[derive(Clone, Debug)]
pub struct Description {
    address: SocketAddr,
    /// Not empty, and in the peer's order.
    laws: Vec<Codec>,
    events: Option<u8>,
    /// Some peers offer keys under RTP/AVP, so as to work with either kind of answer (RFC 8643).
    is_savp: bool,
    /// The first that we can use.
    crypto: Option<Crypto>,
    rtcp_port: Option<u16>,
    multiplexes_rtcp: bool,
    sends: bool,
    receives: bool,
    /// The `m=` lines that refuse the streams before and after ours (RFC 3264 §6).
    refused: [String; 2],
}

impl Description {
    /// Finds the first stream that we can use in what `peer` wrote.
    pub fn parse(text: &str, peer: Writer) -> Option<Self> {
        let lines: Vec<&str> = text.lines().map(str::trim).collect();
        let mut sections = lines.chunk_by(|_, next| !next.starts_with("m="));
        let session = sections.next()?;
        let streams: Vec<_> = sections.collect();
        if streams.len() > MAX_STREAMS {
            return None;
        }
        streams.iter().enumerate().find_map(|(index, stream)| {
            let refused = [&streams[..index], &streams[index + 1..]].map(refuse);
            Some(Self { refused, ..Self::stream(session, stream, peer)? })
        })
    }

    fn stream(session: &[&str], stream: &[&str], peer: Writer) -> Option<Self> {
        let words: Vec<&str> = stream[0].split_whitespace().collect();
        let ["m=audio", port, profile @ ("RTP/AVP" | "RTP/SAVP"), formats @ ..] = &words[..] else {
            return None;
        };
        let values = |name| stream.iter().filter_map(move |line: &&str| line.strip_prefix(name));
        let crypto = values("a=crypto:").find_map(|value| value.parse().ok()).filter(|_| peer.srtp);
        let is_savp = *profile == "RTP/SAVP";
        if (peer.srtp || is_savp) && crypto.is_none() {
            return None;
        }
        let port = port.parse().ok().filter(|&port| port != 0)?;
        let formats: Vec<u8> = formats.iter().filter_map(|format| format.parse().ok()).collect();
        let laws: Vec<Codec> = formats.iter().filter_map(|&format| Codec::of(format)).collect();

        let lines = || stream.iter().chain(session);
        let connection = lines().find_map(|line| line.strip_prefix("c="))?;
        let ip: IpAddr = connection.split_whitespace().nth(2)?.parse().ok()?;
        let is_behind_nat = peer.has_registered && is_private(ip) && !is_private(peer.ip);
        let ip =
            if (peer.is_phone || is_behind_nat) && !ip.is_unspecified() { peer.ip } else { ip };
        let direction = lines().find_map(|line| DIRECTIONS.iter().find(|known| known.0 == *line));
        let (sends, receives) = direction.map_or((true, true), |known| known.1);
        let events = stream.iter().find_map(|line| {
            let (format, name) = line.strip_prefix("a=rtpmap:")?.split_once(' ')?;
            let is_events = name.trim().to_lowercase().starts_with("telephone-event/8000");
            let usable = |format: &u8| formats.contains(format) && (96..128).contains(format);
            format.parse().ok().filter(|format| is_events && usable(format))
        });
        // Some peers list the usual type for events, and do not say what it is.
        let is_unnamed = formats.contains(&EVENTS_TYPE)
            && !values("a=rtpmap:").any(|value| value.starts_with(&format!("{EVENTS_TYPE} ")));
        let events = events.or(is_unnamed.then_some(EVENTS_TYPE));
        (!laws.is_empty() && (ip.is_unspecified() || may_receive(ip, peer.ip))).then(|| Self {
            address: SocketAddr::new(ip, port),
            laws,
            events,
            is_savp,
            crypto,
            // An address in it is not followed, so that reports go only to where speech goes.
            rtcp_port: values("a=rtcp:").find_map(|value| value.split(' ').next()?.parse().ok()),
            multiplexes_rtcp: stream.contains(&"a=rtcp-mux"),
            sends,
            // The old way to hold a call (RFC 3264 §8.4).
            receives: receives && !ip.is_unspecified(),
            refused: Default::default(),
        })
    }
}

fn is_private(ip: IpAddr) -> bool {
    matches!(ip, IpAddr::V4(ip) if ip.is_private() || ip.is_loopback())
}

/// Keeps a peer from aiming speech at a multicast group, or at this host's loopback sockets.
fn may_receive(ip: IpAddr, peer: IpAddr) -> bool {
    ip.is_ipv4() == peer.is_ipv4()
        && !ip.is_multicast()
        && ip != Ipv4Addr::BROADCAST
        && (peer.is_loopback() || !ip.to_canonical().is_loopback())
}

fn refuse(streams: &[&[&str]]) -> String {
    let line = |stream: &&[&str]| {
        let mut words = stream[0].split_whitespace();
        let mut word = || words.next().unwrap_or("0");
        let (media, _port, protocol, format) = (word(), word(), word(), word());
        format!("{media} 0 {protocol} {format}\r\n")
    };
    streams.iter().map(line).collect()
}

/// What the two ends of a call have said so far.
pub struct Negotiation {
    local: SocketAddr,
    id: u32,
    version: u32,
    /// Our last description from `s=` on. The version changes only when this does.
    last: String,
    remote: Option<Description>,
    /// Our key, which lasts as long as the call.
    crypto: Option<Crypto>,
}

impl Negotiation {
    /// Nothing can be described before [`Self::set_port`].
    pub fn new(host: IpAddr, srtp: bool) -> Self {
        let crypto = srtp.then(|| Crypto::generate(1, Suite::ALL[0]));
        let local = SocketAddr::new(host, 0);
        Self { local, id: random() as u32, version: 0, last: String::new(), remote: None, crypto }
    }

    pub fn is_secure(&self) -> bool {
        self.crypto.is_some()
    }

    /// Names the port at which the audio path receives.
    pub fn set_port(&mut self, port: u16) {
        self.local.set_port(port);
    }

    pub fn has_port(&self) -> bool {
        self.local.port() != 0
    }

    /// Takes the peer's offer. A-law needs no transcoding, so it wins if it is there.
    pub fn take_offer(&mut self, mut offer: Description) {
        offer.laws.sort_by_key(|&law| law != Codec::Pcma);
        if let Some((ours, theirs)) = self.crypto.as_mut().zip(offer.crypto) {
            (ours.tag, ours.suite) = (theirs.tag, theirs.suite);
        }
        self.remote = Some(offer);
    }

    pub fn take_answer(&mut self, mut answer: Description) {
        // We offer it only in a call that already has it.
        answer.multiplexes_rtcp &= self.remote.as_ref().is_some_and(|old| old.multiplexes_rtcp);
        self.remote = Some(answer);
    }

    pub fn offer(&mut self, holding: bool) -> String {
        self.describe((true, !holding), false)
    }

    /// For a peer that asks for an offer, which may be meant for another party (RFC 3261 §14.2).
    pub fn open_offer(&mut self, holding: bool) -> String {
        self.describe((true, !holding), true)
    }

    /// Answers the offer that was last taken.
    pub fn answer(&mut self, holding: bool) -> String {
        let peer = self.remote.as_ref().map(|offer| (offer.sends, offer.receives));
        let (sends, receives) = peer.unwrap_or((true, true));
        self.describe((receives, sends && !holding), false)
    }

    pub fn has_remote(&self) -> bool {
        self.remote.is_some()
    }

    pub fn peer_sends(&self) -> bool {
        self.remote.as_ref().is_some_and(|remote| remote.sends)
    }

    pub fn peer_holds(&self) -> bool {
        self.remote.as_ref().is_some_and(|remote| !remote.receives)
    }

    pub fn remote(&self, any_port: bool) -> Option<Remote> {
        self.remote.as_ref().map(|remote| Remote {
            any_port,
            codec: remote.laws[0],
            either_law: true,
            events: remote.events,
            receives: remote.receives,
            srtp: self.crypto.zip(remote.crypto).map(|(ours, theirs)| Srtp { ours, theirs }),
            rtcp: match remote.rtcp_port {
                _ if remote.address.ip().is_unspecified() => None,
                _ if remote.multiplexes_rtcp => Some(Rtcp::Multiplexed),
                Some(port @ 1..) => Some(Rtcp::Separate((remote.address.ip(), port).into())),
                _ => Rtcp::next_port(remote.address),
            },
            ..Remote::pcma(remote.address)
        })
    }

    fn describe(&mut self, direction: (bool, bool), both_laws: bool) -> String {
        let (laws, events, [before, after]) = match &self.remote {
            Some(remote) => (&remote.laws[..1], remote.events, &remote.refused),
            None => (&[Codec::Pcma, Codec::Pcmu][..], Some(EVENTS_TYPE), &Default::default()),
        };
        let other =
            [Codec::Pcma, Codec::Pcmu].into_iter().find(|law| both_laws && !laws.contains(law));
        let (mut formats, mut attributes) = (String::new(), String::new());
        for law in laws.iter().chain(&other) {
            formats += &format!(" {}", law.payload_type());
            attributes += &format!("a=rtpmap:{} {}/8000\r\n", law.payload_type(), law.name());
        }
        if let Some(events) = events {
            formats += &format!(" {events}");
            attributes += &format!("a=rtpmap:{events} telephone-event/8000\r\n");
            attributes += &format!("a=fmtp:{events} 0-15\r\n");
        }
        if let Some(crypto) = self.crypto {
            attributes += &format!("a=crypto:{}\r\n", crypto.to_sdp());
        }
        if self.remote.as_ref().is_some_and(|remote| remote.multiplexes_rtcp) {
            attributes += "a=rtcp-mux\r\n";
        }
        let is_savp = self.remote.as_ref().map_or(self.is_secure(), |remote| remote.is_savp);
        let profile = if is_savp { "RTP/SAVP" } else { "RTP/AVP" };
        for (line, _) in DIRECTIONS.iter().filter(|known| known.1 == direction) {
            attributes += &format!("a=ptime:20\r\n{line}\r\n");
        }
        let family = if self.local.is_ipv4() { "IP4" } else { "IP6" };
        let (host, port) = (format!("IN {family} {}", self.local.ip()), self.local.port());
        let text = format!(
            "s=-\r\nc={host}\r\nt=0 0\r\n\
             {before}m=audio {port} {profile}{formats}\r\n{attributes}{after}"
        );
        if text != self.last {
            (self.version, self.last) = (self.version + 1, text);
        }
        format!("v=0\r\no=- {} {} {host}\r\n{}", self.id, self.version, self.last)
    }
}

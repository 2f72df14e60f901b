//! Offers and answers for one G.711 stream (RFC 3264, RFC 4566).

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::random;
use crate::media::rtp::events;
use crate::ports::media::{Codec, Remote};

pub const MEDIA_TYPE: &str = "application/sdp";
const MAX_STREAMS: usize = 16;
/// Whether the writer sends and receives.
const DIRECTIONS: [(&str, (bool, bool)); 4] = [
    ("a=sendrecv", (true, true)),
    ("a=sendonly", (true, false)),
    ("a=recvonly", (false, true)),
    ("a=inactive", (false, false)),
];

/// The peer's offer or answer.
#[derive(Clone, Debug)]
pub struct Description {
    address: SocketAddr,
    /// Not empty, and in the peer's order.
    laws: Vec<Codec>,
    events: Option<u8>,
    sends: bool,
    receives: bool,
    /// The `m=` lines that refuse the streams before and after ours (RFC 3264 §6).
    refused: [String; 2],
}

impl Description {
    /// Finds the first stream that we can use in what `peer` wrote.
    pub fn parse(text: &str, peer: IpAddr) -> Option<Self> {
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

    fn stream(session: &[&str], stream: &[&str], peer: IpAddr) -> Option<Self> {
        let words: Vec<&str> = stream[0].split_whitespace().collect();
        let ["m=audio", port, "RTP/AVP", formats @ ..] = &words[..] else { return None };
        let port = port.parse().ok().filter(|&port| port != 0)?;
        let formats: Vec<u8> = formats.iter().filter_map(|format| format.parse().ok()).collect();
        let laws: Vec<Codec> = formats.iter().filter_map(|&format| Codec::of(format)).collect();

        let lines = || stream.iter().chain(session);
        let connection = lines().find_map(|line| line.strip_prefix("c="))?;
        let ip: IpAddr = connection.split_whitespace().nth(2)?.parse().ok()?;
        let direction = lines().find_map(|line| DIRECTIONS.iter().find(|known| known.0 == *line));
        let (sends, receives) = direction.map_or((true, true), |known| known.1);
        let events = stream.iter().find_map(|line| {
            let (format, name) = line.strip_prefix("a=rtpmap:")?.split_once(' ')?;
            let is_events = name.trim().to_lowercase().starts_with("telephone-event/8000");
            let usable = |format: &u8| formats.contains(format) && (96..128).contains(format);
            format.parse().ok().filter(|format| is_events && usable(format))
        });
        (!laws.is_empty() && (ip.is_unspecified() || may_receive(ip, peer))).then(|| Self {
            address: SocketAddr::new(ip, port),
            laws,
            events,
            sends,
            // The old way to hold a call (RFC 3264 §8.4).
            receives: receives && !ip.is_unspecified(),
            refused: Default::default(),
        })
    }

    pub fn receives(&self) -> bool {
        self.receives
    }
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
}

impl Negotiation {
    /// Nothing can be described before [`Self::set_port`].
    pub fn new(host: IpAddr) -> Self {
        let local = SocketAddr::new(host, 0);
        Self { local, id: random() as u32, version: 0, last: String::new(), remote: None }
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
        self.remote = Some(offer);
    }

    pub fn take_answer(&mut self, answer: Description) {
        self.remote = Some(answer);
    }

    pub fn offer(&mut self, holding: bool) -> String {
        self.describe((true, !holding))
    }

    /// Answers the offer that was last taken.
    pub fn answer(&mut self, holding: bool) -> String {
        let peer = self.remote.as_ref().map(|offer| (offer.sends, offer.receives));
        let (sends, receives) = peer.unwrap_or((true, true));
        self.describe((receives, sends && !holding))
    }

    pub fn remote(&self) -> Option<Remote> {
        self.remote.as_ref().map(|remote| Remote {
            codec: remote.laws[0],
            either_law: true,
            events: remote.events,
            receives: remote.receives,
            ..Remote::pcma(remote.address)
        })
    }

    fn describe(&mut self, direction: (bool, bool)) -> String {
        let (laws, events, [before, after]) = match &self.remote {
            Some(remote) => (&remote.laws[..1], remote.events, &remote.refused),
            None => {
                (&[Codec::Pcma, Codec::Pcmu][..], Some(events::OFFERED_TYPE), &Default::default())
            }
        };
        let (mut formats, mut attributes) = (String::new(), String::new());
        for law in laws {
            formats += &format!(" {}", law.payload_type());
            attributes += &format!("a=rtpmap:{} {}/8000\r\n", law.payload_type(), law.name());
        }
        if let Some(events) = events {
            formats += &format!(" {events}");
            attributes += &format!("a=rtpmap:{events} telephone-event/8000\r\n");
            attributes += &format!("a=fmtp:{events} 0-15\r\n");
        }
        for (line, _) in DIRECTIONS.iter().filter(|known| known.1 == direction) {
            attributes += &format!("a=ptime:20\r\n{line}\r\n");
        }
        let family = if self.local.is_ipv4() { "IP4" } else { "IP6" };
        let (host, port) = (format!("IN {family} {}", self.local.ip()), self.local.port());
        let text = format!(
            "s=-\r\nc={host}\r\nt=0 0\r\n\
             {before}m=audio {port} RTP/AVP{formats}\r\n{attributes}{after}"
        );
        if text != self.last {
            (self.version, self.last) = (self.version + 1, text);
        }
        format!("v=0\r\no=- {} {} {host}\r\n{}", self.id, self.version, self.last)
    }
}

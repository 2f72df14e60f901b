//! Finds UDP and TCP in a network's frames, and joins IP fragments. Checksums are not checked,
//! since a host captures its own packets before its network card fills them in.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use etherparse::defrag::IpDefragPool;
use etherparse::{EtherType, IpNumber, NetSlice, SlicedPacket, TcpSlice, UdpSlice};
use pcap_file::DataLink;

/// Fragments wait for the rest of their packet for at least this many frames.
const FRAGMENT_FRAMES: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    Udp,
    Tcp,
}

impl Transport {
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
        }
    }
}

/// One direction between two sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Flow {
    pub transport: Transport,
    pub from: SocketAddr,
    pub to: SocketAddr,
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} > {}", self.from, self.to)
    }
}

/// A UDP datagram or a TCP segment.
pub struct Segment<'a> {
    pub flow: Flow,
    /// TCP's sequence number of the payload, and whether the connection is new.
    pub sequence: u32,
    pub is_syn: bool,
    pub payload: &'a [u8],
}

/// What comes before the IP header.
#[derive(Clone, Copy)]
pub enum Framing {
    /// A header of this length, with an EtherType at this place. VLAN tags may follow.
    Typed { len: usize, type_at: usize },
    /// A header of this length, and always IP.
    Plain { len: usize },
}

impl Framing {
    pub fn of(link: DataLink) -> Option<Self> {
        Some(match link {
            DataLink::ETHERNET => Self::Typed { len: 14, type_at: 12 },
            DataLink::LINUX_SLL => Self::Typed { len: 16, type_at: 14 },
            DataLink::LINUX_SLL2 => Self::Typed { len: 20, type_at: 0 },
            DataLink::NULL | DataLink::LOOP => Self::Plain { len: 4 },
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => Self::Plain { len: 0 },
            _ => return None,
        })
    }

    fn slice(self, frame: &[u8]) -> Option<SlicedPacket<'_>> {
        match self {
            Self::Typed { len, type_at } => {
                let kind = EtherType(u16::from_be_bytes(*frame.get(type_at..)?.first_chunk()?));
                SlicedPacket::from_ether_type(kind, frame.get(len..)?).ok()
            }
            Self::Plain { len } => SlicedPacket::from_ip(frame.get(len..)?).ok(),
        }
    }
}

pub struct Unreadable;

pub struct Reader {
    /// Each with the number of its latest frame.
    fragments: IpDefragPool<u64>,
    last_sweep: u64,
    joined: Vec<u8>,
}

impl Reader {
    pub fn new() -> Self {
        Self { fragments: IpDefragPool::new(), last_sweep: 0, joined: Vec::new() }
    }

    /// Gives nothing for another protocol, or for a fragment that does not complete its packet.
    pub fn read<'a>(
        &'a mut self,
        framing: Framing,
        number: u64,
        frame: &'a [u8],
    ) -> Result<Option<Segment<'a>>, Unreadable> {
        let packet = framing.slice(frame).ok_or(Unreadable)?;
        let (from, to, ip): (IpAddr, IpAddr, _) = match &packet.net {
            Some(NetSlice::Ipv4(ip)) => {
                (ip.header().source().into(), ip.header().destination().into(), ip.payload())
            }
            Some(NetSlice::Ipv6(ip)) => {
                (ip.header().source().into(), ip.header().destination().into(), ip.payload())
            }
            _ => return Ok(None),
        };
        let mut payload = ip.payload;
        if ip.fragmented {
            if number > self.last_sweep + FRAGMENT_FRAMES {
                self.fragments.retain(|latest| latest + FRAGMENT_FRAMES >= number);
                self.last_sweep = number;
            }
            let joined = self.fragments.process_sliced_packet(&packet, number, ());
            let Some(joined) = joined.map_err(|_| Unreadable)? else { return Ok(None) };
            self.joined = joined.payload;
            payload = &self.joined;
        }
        let flow = |transport, from_port, to_port| Flow {
            transport,
            from: SocketAddr::new(from, from_port),
            to: SocketAddr::new(to, to_port),
        };
        Ok(match ip.ip_number {
            IpNumber::UDP => {
                let udp = UdpSlice::from_slice(payload).map_err(|_| Unreadable)?;
                let flow = flow(Transport::Udp, udp.source_port(), udp.destination_port());
                Some(Segment { flow, sequence: 0, is_syn: false, payload: udp.payload() })
            }
            IpNumber::TCP => {
                let tcp = TcpSlice::from_slice(payload).map_err(|_| Unreadable)?;
                let flow = flow(Transport::Tcp, tcp.source_port(), tcp.destination_port());
                let sequence = tcp.sequence_number().wrapping_add(tcp.syn().into());
                Some(Segment { flow, sequence, is_syn: tcp.syn(), payload: tcp.payload() })
            }
            _ => None,
        })
    }
}

//! From the peer's names to its addresses (RFC 3263 §4.2, RFC 2782), again as they expire.
//!
//! The system's resolver knows no SRV, so those records, and the addresses of the hosts in them,
//! are asked of its name servers directly. NAPTR is not needed, since the protocol is configured.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use futures_util::future::join_all;
use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, TYPE};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket, lookup_host};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::Happening;
use crate::config::address::{Host, HostPort};
use crate::config::sip::Protocol;
use crate::sip::{Target, random};

const QUERY_LIMIT: Duration = Duration::from_secs(2);
/// The bounds on a record's time to live, in seconds. A failure lasts for the first.
const MIN_TTL: u32 = 5;
const MAX_TTL: u32 = 3600;
/// For the system's resolver, which does not tell its own.
const SYSTEM_TTL: u32 = 30;
/// For one name.
pub const MAX_TARGETS: usize = 16;

#[derive(Clone, Debug)]
enum Record {
    Service { priority: u16, weight: u16, host: String, port: u16 },
    Address(IpAddr),
}

pub struct Resolver {
    pub protocol: Protocol,
    pub is_ipv4: bool,
    /// Without them, those of the system.
    pub servers: Option<Vec<SocketAddr>>,
}

impl Resolver {
    pub fn new(protocol: Protocol, is_ipv4: bool) -> Self {
        Self { protocol, is_ipv4, servers: None }
    }

    /// A name that cannot be looked up keeps its old addresses.
    pub async fn follow(self, peers: Vec<HostPort>, happenings: mpsc::Sender<Happening>) {
        let mut known: Vec<Vec<Target>> = vec![Vec::new(); peers.len()];
        let mut last_failure = None;
        loop {
            let look_ups = peers.iter().zip(&known).map(|(peer, old)| self.look_up(peer, old));
            let (found, mut ttl, mut failure) = (join_all(look_ups).await, MAX_TTL, None);
            for ((peer, known), found) in peers.iter().zip(&mut known).zip(found) {
                match found {
                    Ok((targets, seconds)) => (*known, ttl) = (targets, ttl.min(seconds)),
                    Err(error) => {
                        (failure, ttl) = (Some(format!("cannot look up {peer}: {error:#}")), 0);
                    }
                }
            }
            let mut targets: Vec<Target> = Vec::new();
            for target in known.iter().flatten() {
                if targets.iter().all(|other| other.address != target.address) {
                    targets.push(target.clone());
                }
            }
            _ = happenings.send(Happening::LookedUp(Ok(targets))).await;
            if let Some(why) = &failure {
                if failure != last_failure {
                    tracing::warn!("{why}");
                }
                _ = happenings.send(Happening::LookedUp(Err(why.clone()))).await;
            }
            last_failure = failure;
            sleep(Duration::from_secs(ttl.max(MIN_TTL).into())).await;
        }
    }

    /// The addresses in the order in which to try them, and for how many seconds they hold.
    pub async fn look_up(&self, peer: &HostPort, old: &[Target]) -> Result<(Vec<Target>, u32)> {
        let port = peer.port.unwrap_or(self.protocol.default_port());
        let name = match &peer.host {
            Host::Ip(ip) => {
                return Ok((vec![Target { address: (*ip, port).into(), name: None }], MAX_TTL));
            }
            Host::Name(name) => name,
        };
        let (mut addresses, mut ttl) = (Vec::new(), MAX_TTL);
        // A name without a dot is a local host's.
        if peer.port.is_none() && name.contains('.') {
            match self.services(name, &mut ttl).await {
                Ok(found) => addresses = found,
                Err(error) if !old.is_empty() => return Err(error),
                Err(_) => {}
            }
        }
        if addresses.is_empty() {
            let found = lookup_host((name.as_str(), port)).await?;
            (addresses, ttl) =
                (found.filter(|at| at.is_ipv4() == self.is_ipv4).collect(), SYSTEM_TTL);
        }
        addresses.retain(|at| !at.ip().is_unspecified() && !at.ip().is_multicast());
        ensure!(!addresses.is_empty(), "it has no IPv{} address", if self.is_ipv4 { 4 } else { 6 });
        let target = |address| Target { address, name: Some(name.clone()) };
        Ok((addresses.into_iter().take(MAX_TARGETS).map(target).collect(), ttl))
    }

    /// Empty if the name has no SRV records.
    async fn services(&self, name: &str, ttl: &mut u32) -> Result<Vec<SocketAddr>> {
        let service = match self.protocol {
            Protocol::Udp => "_sip._udp",
            Protocol::Tcp => "_sip._tcp",
            Protocol::Tls => "_sips._tcp",
        };
        let mut hosts = Vec::new();
        for record in self.query(&format!("{service}.{name}"), TYPE::SRV, ttl).await? {
            if let Record::Service { priority, weight, host, port } = record {
                // Sorting by this puts each first with a chance in proportion to its weight.
                let draw = -(random() as f64 / u64::MAX as f64).ln() / f64::from(weight);
                hosts.push((priority, draw, host, port));
            }
        }
        hosts.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let (kind, mut addresses) = (if self.is_ipv4 { TYPE::A } else { TYPE::AAAA }, Vec::new());
        for (_, _, host, port) in hosts.iter().filter(|it| !it.2.is_empty()).take(MAX_TARGETS) {
            // One host whose name fails must not take the others with it.
            let records = self.query(host, kind, ttl).await.inspect_err(|_| *ttl = 0);
            for record in records.unwrap_or_default() {
                if let Record::Address(ip) = record {
                    addresses.push(SocketAddr::new(ip, *port));
                }
            }
        }
        ensure!(hosts.is_empty() || !addresses.is_empty(), "its SRV records lead to no address");
        Ok(addresses)
    }

    /// Asks each name server in turn, and lowers `ttl` to that of the answer.
    async fn query(&self, name: &str, kind: TYPE, ttl: &mut u32) -> Result<Vec<Record>> {
        let mut query = Packet::new_query(random() as u16);
        query.set_flags(PacketFlag::RECURSION_DESIRED);
        query.questions.push(Question::new(Name::new(name)?, kind.into(), CLASS::IN.into(), false));
        let query = query.build_bytes_vec()?;
        let mut outcome = Err(anyhow::anyhow!("the system names no name server"));
        for server in self.servers.clone().unwrap_or_else(system_servers) {
            let reply = timeout(QUERY_LIMIT, exchange(server, &query)).await;
            let reply = reply.ok().with_context(|| format!("{server} does not answer")).flatten();
            outcome = reply.and_then(|reply| records(&reply, kind, ttl));
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }
}

fn system_servers() -> Vec<SocketAddr> {
    let text = std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default();
    let ip = |line: &str| line.strip_prefix("nameserver")?.split_whitespace().next()?.parse().ok();
    text.lines().filter_map(ip).map(|ip| SocketAddr::new(ip, 53)).take(3).collect()
}

/// By UDP, and by TCP if the reply does not fit (RFC 1035 §4.2).
async fn exchange(server: SocketAddr, query: &[u8]) -> Result<Vec<u8>> {
    const TRUNCATED: u8 = 2;
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let (socket, mut reply) = (UdpSocket::bind((any, 0)).await?, Vec::with_capacity(4096));
    socket.connect(server).await?;
    socket.send(query).await?;
    while reply.len() < 3 || reply[..2] != query[..2] {
        reply.clear();
        socket.recv_buf(&mut reply).await?;
    }
    if reply[2] & TRUNCATED != 0 {
        let mut stream = TcpStream::connect(server).await?;
        stream.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat()).await?;
        reply = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut reply).await?;
    }
    Ok(reply)
}

fn records(reply: &[u8], kind: TYPE, ttl: &mut u32) -> Result<Vec<Record>> {
    let reply = Packet::parse(reply)?;
    if !matches!(reply.rcode(), RCODE::NoError | RCODE::NameError) {
        bail!("the name server answers {:?}", reply.rcode());
    }
    *ttl = reply.answers.iter().map(|answer| answer.ttl).fold(*ttl, u32::min);
    let data = reply.answers.iter().map(|it| &it.rdata).filter(|it| it.type_code() == kind);
    let record = |data: &RData| match data {
        RData::A(it) => Some(Record::Address(Ipv4Addr::from(it.address).into())),
        RData::AAAA(it) => Some(Record::Address(Ipv6Addr::from(it.address).into())),
        RData::SRV(it) => Some(Record::Service {
            priority: it.priority,
            weight: it.weight,
            host: it.target.to_string(),
            port: it.port,
        }),
        _ => None,
    };
    Ok(data.filter_map(record).collect())
}

/// For the fuzzer: the octets as a name server's reply.
#[cfg(fuzzing)]
pub fn fuzz(octets: &[u8]) {
    for kind in [TYPE::SRV, TYPE::A, TYPE::AAAA] {
        _ = records(octets, kind, &mut 0);
    }
}

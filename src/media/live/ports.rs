//! The pools of UDP ports for RTP.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;

use mio::net::UdpSocket;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::media::registry::Sockets;

/// Tries at getting an even port from the system, with a free one after it if RTCP needs that.
const TRIES: usize = 64;

/// One pool. Only even ports are used, since a peer may round an odd one down (RFC 3550 §11).
#[derive(Clone, Debug)]
pub struct Ports {
    pub ip: IpAddr,
    /// Without it, the system chooses.
    pub range: Option<RangeInclusive<u16>>,
    /// Each call takes the next port too, for RTCP.
    pub has_rtcp: bool,
}

impl Ports {
    /// For speech that stays within this host.
    pub const LOOPBACK: Self =
        Self { ip: IpAddr::V4(Ipv4Addr::LOCALHOST), range: None, has_rtcp: false };

    /// Tries each port in turn after `last`, so that stray packets of an old call find no new one.
    pub(super) fn bind(&self, last: &mut u16) -> io::Result<Sockets<UdpSocket>> {
        let bind = |port| {
            let address = SocketAddr::new(self.ip, port);
            UdpSocket::bind(address).map_err(|error| {
                io::Error::new(error.kind(), format!("cannot receive speech on {address}: {error}"))
            })
        };
        let with_rtcp = |rtp, port: u16| {
            Ok(Sockets { rtp, rtcp: self.has_rtcp.then(|| bind(port + 1)).transpose()? })
        };
        let is_taken = |result: &io::Result<_>| {
            result.as_ref().is_err_and(|error| error.kind() == ErrorKind::AddrInUse)
        };
        let Some(range) = &self.range else {
            for _ in 0..TRIES {
                let rtp = bind(0)?;
                let port = rtp.local_addr()?.port();
                let result = (port % 2 == 0).then(|| with_rtcp(rtp, port));
                if let Some(result) = result.filter(|result| !is_taken(result)) {
                    return result;
                }
            }
            return Err(io::Error::other("the system gives no even port: set `rtp_ports`"));
        };
        let (start, end, after) = (*range.start(), *range.end(), *last);
        let later = (start.max(after)..=end).filter(|&port| port > after);
        for port in later.chain(start..=end.min(after)).filter(|port| port % 2 == 0) {
            let result = bind(port).and_then(|rtp| with_rtcp(rtp, port));
            if !is_taken(&result) {
                *last = port;
                return result;
            }
        }
        let (ip, or_next) = (self.ip, if self.has_rtcp { ", or the one after it," } else { "" });
        let message = format!(
            "every even port from {start} to {end} on {ip}{or_next} is in use: widen `rtp_ports`"
        );
        Err(io::Error::new(ErrorKind::AddrInUse, message))
    }
}

/// Makes room for the descriptors that `calls` calls need, and some to spare. The usual limit is
/// 1,024 open files.
pub fn allow_descriptors(calls: usize, needed: u64) {
    let (limit, wanted) = (getrlimit(Resource::Nofile), 2 * needed + 1024);
    let Some(current) = limit.current.filter(|&current| current < wanted) else { return };
    let most = limit.maximum.map_or(wanted, |most| most.min(wanted));
    let raised = setrlimit(Resource::Nofile, Rlimit { current: Some(most), ..limit });
    let allowed = raised.map_or(current, |()| most);
    if allowed < needed {
        tracing::warn!(
            "{calls} calls need {needed} open files, and only {allowed} are allowed; raise LimitNOFILE"
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn port(socket: &UdpSocket) -> u16 {
        socket.local_addr().unwrap().port()
    }

    /// With 400 odd ports taken, about one in 35 of the system's even ports has no free neighbour.
    #[test]
    fn a_port_whose_neighbour_is_taken_is_passed_over() {
        let pool = Ports { has_rtcp: true, ..Ports::LOOPBACK };
        let open = |pool: &Ports| {
            let Sockets { rtp, rtcp } = pool.bind(&mut 0).unwrap();
            let rtcp = rtcp.unwrap();
            assert_eq!((port(&rtp) % 2, port(&rtcp)), (0, port(&rtp) + 1));
            rtcp
        };
        let taken: Vec<_> = (0..400).map(|_| open(&pool)).collect();
        (0..1000).for_each(|_| drop(open(&pool)));

        let blocked = taken.iter().map(port).min().unwrap() - 1;
        let range = |last| Ports { range: Some(blocked..=last), ..pool.clone() };
        assert!(port(&open(&range(blocked + 99))) > blocked + 1);
        let error = range(blocked + 1).bind(&mut 0).err().unwrap().to_string();
        assert!(error.ends_with("or the one after it, is in use: widen `rtp_ports`"), "{error}");
    }
}

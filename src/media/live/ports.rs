//! The pools of UDP ports for RTP.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use mio::net::UdpSocket;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Tries at getting an even port from the system.
const TRIES: usize = 64;

/// One pool. Only even ports are used, since a peer may round an odd one down (RFC 3550 §11).
#[derive(Clone, Debug)]
pub struct Ports {
    pub ip: IpAddr,
    /// Without it, the system chooses.
    pub range: Option<RangeInclusive<u16>>,
}

impl Ports {
    /// Tries each port in turn after `last`, so that stray packets of an old call find no new one.
    pub(super) fn bind(&self, last: &mut u16) -> io::Result<UdpSocket> {
        let bind = |port| {
            let address = SocketAddr::new(self.ip, port);
            UdpSocket::bind(address).map_err(|error| {
                io::Error::new(error.kind(), format!("cannot receive speech on {address}: {error}"))
            })
        };
        let Some(range) = &self.range else {
            for _ in 0..TRIES {
                let socket = bind(0)?;
                if socket.local_addr()?.port() % 2 == 0 {
                    return Ok(socket);
                }
            }
            return Err(io::Error::other("the system gives no even port: set `rtp_ports`"));
        };
        let (start, end, after) = (*range.start(), *range.end(), *last);
        let later = (start.max(after)..=end).filter(|&port| port > after);
        for port in later.chain(start..=end.min(after)).filter(|port| port % 2 == 0) {
            match bind(port) {
                Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                result => {
                    *last = port;
                    return result;
                }
            }
        }
        let message = format!(
            "every even port from {start} to {end} on {} is in use: widen `rtp_ports`",
            self.ip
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

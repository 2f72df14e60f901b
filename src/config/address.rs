//! Hosts and networks as a configuration names them.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

/// An IP address or a host name, and perhaps a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostPort {
    pub host: Host,
    pub port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    Ip(IpAddr),
    Name(String),
}

impl HostPort {
    /// `None` for a host name.
    pub fn address(&self, default_port: u16) -> Option<SocketAddr> {
        let Host::Ip(ip) = self.host else { return None };
        Some(SocketAddr::new(ip, self.port.unwrap_or(default_port)))
    }
}

impl From<SocketAddr> for HostPort {
    fn from(address: SocketAddr) -> Self {
        Self { host: Host::Ip(address.ip()), port: Some(address.port()) }
    }
}

impl FromStr for HostPort {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "give an IP address or a host name, and perhaps a port, such as \
                              \"192.0.2.1:5060\" or \"sip.example.org\"";
        if let Ok(address) = text.parse::<SocketAddr>() {
            return Ok(address.into());
        }
        if let Ok(ip) = text.trim_start_matches('[').trim_end_matches(']').parse() {
            return Ok(Self { host: Host::Ip(ip), port: None });
        }
        let (name, port) = match text.split_once(':') {
            Some((name, port)) => (name, Some(port.parse().map_err(|_| ADVICE)?)),
            None => (text, None),
        };
        let name = name.strip_suffix('.').unwrap_or(name);
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label.bytes().all(|octet| octet.is_ascii_alphanumeric() || octet == b'-')
        };
        // A last label of digits is a mistyped address.
        let last = name.rsplit('.').next().unwrap_or_default();
        (name.len() <= 253 && name.split('.').all(is_label) && last.parse::<u64>().is_err())
            .then(|| Self { host: Host::Name(name.to_ascii_lowercase()), port })
            .ok_or(ADVICE)
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
            Host::Ip(ip) => write!(f, "{ip}"),
            Host::Name(name) => f.write_str(name),
        }?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

/// One address, or a network such as `192.0.2.0/28`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subnet {
    ip: IpAddr,
    /// How many bits at the end may differ.
    host_bits: u32,
}

impl Subnet {
    pub fn contains(self, ip: IpAddr) -> bool {
        let difference = match (self.ip, ip) {
            (IpAddr::V4(ours), IpAddr::V4(other)) => (ours.to_bits() ^ other.to_bits()).into(),
            (IpAddr::V6(ours), IpAddr::V6(other)) => ours.to_bits() ^ other.to_bits(),
            _ => return false,
        };
        difference >> self.host_bits == 0
    }
}

impl FromStr for Subnet {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str =
            "give an IP address, or a network of at most /8 such as \"192.0.2.0/28\"";
        let (ip, length) = text.split_once('/').map_or((text, None), |(ip, n)| (ip, Some(n)));
        let ip: IpAddr = ip.parse().map_err(|_| ADVICE)?;
        let bits = if ip.is_ipv4() { 32 } else { 128 };
        let length = length.map_or(Ok(bits), str::parse).ok().filter(|n| (8..=bits).contains(n));
        Ok(Self { ip, host_bits: bits - length.ok_or(ADVICE)? })
    }
}

/// What counts as one host in a limit. An IPv6 host can choose among all the addresses of its /64.
pub fn host_of(ip: IpAddr) -> IpAddr {
    match ip.to_canonical() {
        IpAddr::V6(ip) => IpAddr::V6((ip.to_bits() >> 64 << 64).into()),
        ip => ip,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_are_read_as_they_are_written() {
        for text in ["192.0.2.1", "192.0.2.1:5", "[::1]", "[::1]:5", "pbx", "sip.example.org:5"] {
            assert_eq!(text.parse::<HostPort>().unwrap().to_string(), text);
        }
        for text in ["", "192.0.2.256", "sip:pbx", "a b", "pbx:65536", "a..b", "a>"] {
            assert!(text.parse::<HostPort>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_subnet_holds_its_own_addresses_alone() {
        let holds =
            |net: &str, ip: &str| net.parse::<Subnet>().unwrap().contains(ip.parse().unwrap());
        assert!(holds("192.0.2.16/28", "192.0.2.31") && holds("2001:db8::/32", "2001:db8:1::1"));
        assert!(!holds("192.0.2.16/28", "192.0.2.32") && !holds("192.0.2.1", "192.0.2.0"));
        assert!(!holds("::/8", "0.0.0.1") && "0.0.0.0/0".parse::<Subnet>().is_err());
    }
}

//! `[[line]]` for an ISDN line, and the way to reach it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use dss1::q931::ChannelSet;
use serde::{Deserialize, Deserializer};

use super::values::{Millis, in_range, is_dash, keywords, parsed};
use super::{Invalid, suggest};

/// The timeslot of an E1 that holds the D channel (I.431 §5.2.3.1).
pub const D_TIMESLOT: u8 = 16;

/// RAD's boxes send from this port plus the number of the bundle.
const RAD_SOURCE_PORTS: u16 = 0xC000;

keywords! {
    Access {
        Primary = "pri",
        Basic = "bri",
        BasicBus = "bri-ptmp",
    }
}

keywords! {
    Transport {
        Cesopsn = "cesopsn",
        OsmoE1d = "osmo-e1d",
        Dahdi = "dahdi",
    }
}

keywords! {
    /// The gateway's end of the line.
    Side {
        User = "user",
        Network = "network",
    }
}

keywords! {
    Signalling {
        Dss1 = "dss1",
        Qsig = "qsig",
    }
}

keywords! {
    /// How messages number the B channels of an E1: 1 to 31 without 16, or 1 to 30.
    ChannelNumbers {
        Timeslots = "timeslots",
        Logical = "logical",
    }
}

keywords! {
    /// What paces the packets that the gateway sends.
    Clock {
        Line = "line",
        Internal = "internal",
    }
}

keywords! {
    /// The order in which outgoing calls take free B channels.
    ChannelOrder {
        Ascending = "ascending",
        Descending = "descending",
        RoundRobin = "round-robin",
    }
}

/// A set of timeslots, written as `"1-10,16"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeslots(pub ChannelSet);

impl FromStr for Timeslots {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |digits: &str| digits.trim().parse().ok().filter(|n| (1..=31).contains(n));
        let add = |set: ChannelSet, part: &str| {
            let (first, last) = part.split_once(is_dash).unwrap_or((part, part));
            let range = number(first)?..=number(last)?;
            (!range.is_empty()).then(|| set | range.collect())
        };
        let set = text.split(',').try_fold(ChannelSet::EMPTY, add);
        set.map(Self).ok_or_else(|| {
            format!("`{text}` is not a list of timeslots from 1 to 31, such as \"1-10,16\"")
        })
    }
}

impl<'de> Deserialize<'de> for Timeslots {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Line {
    pub name: String,
    pub access: Access,
    pub transport: Transport,
    side: Option<Side>,
    signalling: Option<Signalling>,
    channel_numbers: Option<ChannelNumbers>,
    /// What the transport carries. By default, every timeslot.
    pub timeslots: Option<Timeslots>,
    /// The B channels in service. By default, all that the transport carries.
    pub channels: Option<Timeslots>,
    pub channel_order: Option<ChannelOrder>,
    pub echo_canceller: Option<bool>,
    /// The length of a packet with `cesopsn`, and of the daemon's writes with `osmo-e1d`.
    packet_ms: Option<f64>,

    pub bind: Option<SocketAddr>,
    pub peer: Option<SocketAddr>,
    pub d_bind: Option<SocketAddr>,
    pub d_peer: Option<SocketAddr>,
    /// If set, packets have an RTP header with this payload type (RFC 5086 §4.4).
    pub rtp_payload_type: Option<u8>,
    rad_bundle: Option<u16>,
    clock: Option<Clock>,

    pub e1d_socket: Option<PathBuf>,
    pub e1d_interface: Option<u8>,
    pub e1d_line: Option<u8>,

    dahdi_span: Option<u16>,

    /// `t303_ms = 4000`, and the counts `n200` and `n202`.
    #[serde(default)]
    timers: BTreeMap<String, u32>,
    /// It leads to an exchange within this program, which has no calls from before the start.
    #[serde(skip)]
    is_builtin: bool,
}

impl Line {
    /// A whole E1 to a built-in exchange over `cesopsn`, with its D channel in timeslot 16.
    pub fn primary(name: &str, bind: SocketAddr, peer: SocketAddr) -> Self {
        Self {
            name: name.to_owned(),
            access: Access::Primary,
            transport: Transport::Cesopsn,
            side: None,
            signalling: None,
            channel_numbers: None,
            timeslots: None,
            channels: None,
            channel_order: None,
            echo_canceller: None,
            packet_ms: None,
            bind: Some(bind),
            peer: Some(peer),
            d_bind: None,
            d_peer: None,
            rtp_payload_type: None,
            rad_bundle: None,
            clock: None,
            e1d_socket: None,
            e1d_interface: None,
            e1d_line: None,
            dahdi_span: None,
            timers: BTreeMap::new(),
            is_builtin: true,
        }
    }

    /// The timeslots that the transport carries.
    pub fn timeslots(&self) -> ChannelSet {
        self.timeslots.map_or_else(|| self.possible_timeslots(), |set| set.0)
    }

    /// The B channels in service.
    pub fn channels(&self) -> ChannelSet {
        self.channels.map_or(self.timeslots() - ChannelSet::only(D_TIMESLOT), |set| set.0)
    }

    /// The frames in a packet, of 125 µs each.
    pub fn packet_frames(&self) -> usize {
        self.exact_packet_frames() as usize
    }

    fn exact_packet_frames(&self) -> f64 {
        self.packet_ms.unwrap_or(5.0) * dsp::SAMPLES_PER_MS as f64
    }

    /// The port from which both ends send, if it is not the one on which they listen.
    pub fn source_port(&self) -> Option<u16> {
        self.rad_bundle.map(|bundle| RAD_SOURCE_PORTS + bundle)
    }

    /// Whether the gateway sends by its own clock. By default it does on the network side.
    pub fn is_clock(&self) -> bool {
        self.clock.map_or(self.side == Some(Side::Network), |clock| clock == Clock::Internal)
    }

    pub fn dahdi_span(&self) -> u16 {
        self.dahdi_span.unwrap_or(1)
    }

    /// The daemon's socket, and the numbers of the interface and of the line on it.
    pub fn e1d(&self) -> (PathBuf, u8, u8) {
        let socket = self.e1d_socket.clone().unwrap_or_else(|| "/tmp/osmo-e1d.ctl".into());
        (socket, self.e1d_interface.unwrap_or(0), self.e1d_line.unwrap_or(0))
    }

    /// The settings of the signalling. The caller chooses the `seed`.
    pub fn dss1(&self) -> dss1::Config {
        let access = match self.access {
            Access::Primary => dss1::Access::Primary,
            Access::Basic => dss1::Access::BasicPointToPoint,
            Access::BasicBus => dss1::Access::BasicBus,
        };
        let side = match self.side {
            None | Some(Side::User) => dss1::Side::User,
            Some(Side::Network) => dss1::Side::Network,
        };
        let mut config = dss1::Config::new(access, side);
        match self.signalling {
            None | Some(Signalling::Dss1) => config.accept_hold = side == dss1::Side::Network,
            Some(Signalling::Qsig) => config.signalling = dss1::Signalling::Qsig,
        }
        config.logical_channels = self.channel_numbers == Some(ChannelNumbers::Logical);
        config.channels = self.channels();
        config.clear_stale_calls = !self.is_builtin;
        config.hunt = match self.channel_order {
            None | Some(ChannelOrder::Ascending) => dss1::Hunt::Ascending,
            Some(ChannelOrder::Descending) => dss1::Hunt::Descending,
            Some(ChannelOrder::RoundRobin) => dss1::Hunt::RoundRobin,
        };
        config.timers = self.timers().expect("the timers were checked on loading");
        config
    }

    fn timers(&self) -> Result<dss1::Timers, Invalid> {
        let mut timers = dss1::Timers::default();
        for (key, &value) in &self.timers {
            if let Some(timer) = key.strip_suffix("_ms").and_then(|name| timers.by_name(name)) {
                in_range(key, value, 100..=86_400_000)?;
                *timer = Millis(value).get();
                continue;
            }
            let count = match key.as_str() {
                "n200" => &mut timers.n200,
                "n202" => &mut timers.n202,
                _ => return Err(unknown_timer(key)),
            };
            in_range(key, value, 1..=100)?;
            *count = value as u8;
        }
        Ok(timers)
    }

    fn possible_timeslots(&self) -> ChannelSet {
        match self.access {
            Access::Primary => (1..=31).collect(),
            Access::Basic | Access::BasicBus => ChannelSet::BASIC,
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let frames = self.exact_packet_frames();
        let message = "`packet_ms` is from 0.5 to 20, in steps of 0.125";
        require((4.0..=160.0).contains(&frames) && frames.fract() == 0.0, "packet_ms", message)?;
        self.validate_keys()?;
        self.validate_signalling()?;
        match self.transport {
            Transport::Cesopsn => self.validate_cesopsn()?,
            Transport::OsmoE1d => {
                require(self.access == Access::Primary, "access", "osmo-e1d serves only \"pri\"")?;
            }
            Transport::Dahdi => {
                in_range("dahdi_span", self.dahdi_span(), 1..=u16::MAX)?;
                let message = "`packet_ms` does not apply to transport = \"dahdi\"";
                require(self.packet_ms.is_none(), "packet_ms", message)?;
            }
        }
        self.validate_timeslots()?;
        if let Some((bind, d_bind)) = self.bind.zip(self.d_bind) {
            let message = format!("line \"{}\" already listens on {bind}", self.name);
            require(!super::share_a_port(bind, d_bind), "d_bind", message)?;
        }
        self.timers().map(drop).map_err(|invalid| invalid.within("timers"))
    }

    fn validate_signalling(&self) -> Result<(), Invalid> {
        let fits = self.signalling != Some(Signalling::Qsig) || self.access != Access::BasicBus;
        require(fits, "signalling", "Q.SIG needs a point-to-point line: \"pri\" or \"bri\"")?;
        let fits = self.channel_numbers.is_none() || self.access == Access::Primary;
        require(fits, "channel_numbers", "`channel_numbers` applies only to \"pri\"")
    }

    /// A key of another transport would be ignored, which hides a mistake.
    fn validate_keys(&self) -> Result<(), Invalid> {
        use Transport::{Cesopsn, Dahdi, OsmoE1d};
        let keys = [
            ("bind", self.bind.is_some(), Cesopsn),
            ("peer", self.peer.is_some(), Cesopsn),
            ("d_bind", self.d_bind.is_some(), Cesopsn),
            ("d_peer", self.d_peer.is_some(), Cesopsn),
            ("rtp_payload_type", self.rtp_payload_type.is_some(), Cesopsn),
            ("rad_bundle", self.rad_bundle.is_some(), Cesopsn),
            ("clock", self.clock.is_some(), Cesopsn),
            ("dahdi_span", self.dahdi_span.is_some(), Dahdi),
            ("e1d_socket", self.e1d_socket.is_some(), OsmoE1d),
            ("e1d_interface", self.e1d_interface.is_some(), OsmoE1d),
            ("e1d_line", self.e1d_line.is_some(), OsmoE1d),
        ];
        keys.into_iter().try_for_each(|(key, is_set, owner)| {
            let message = format!("`{key}` belongs to transport = \"{owner}\"");
            require(!is_set || owner == self.transport, key, message)
        })
    }

    fn validate_cesopsn(&self) -> Result<(), Invalid> {
        validate_pair(("bind", self.bind), ("peer", self.peer))?;
        if self.d_bind.is_some() || self.d_peer.is_some() {
            validate_pair(("d_bind", self.d_bind), ("d_peer", self.d_peer))?;
        } else {
            let message = "basic rate needs `d_bind` and `d_peer` for its D channel";
            require(self.access == Access::Primary, "access", message)?;
        }
        self.rad_bundle.map_or(Ok(()), |bundle| in_range("rad_bundle", bundle, 1..=8063))?;
        self.rtp_payload_type.map_or(Ok(()), |kind| in_range("rtp_payload_type", kind, 96..=127))
    }

    fn validate_timeslots(&self) -> Result<(), Invalid> {
        let (timeslots, d) = (self.timeslots(), ChannelSet::only(D_TIMESLOT));
        let beyond = timeslots - self.possible_timeslots();
        require(beyond.is_empty(), "timeslots", "basic rate has only the channels 1 and 2")?;
        let has_d = self.access != Access::Primary
            || self.d_bind.is_some()
            || timeslots.contains(D_TIMESLOT);
        require(has_d, "timeslots", "`timeslots` needs 16, which holds the D channel")?;
        require(!(timeslots - d).is_empty(), "timeslots", "`timeslots` has no B channel")?;
        (self.channels() - (timeslots - d)).first().map_or(Ok(()), |channel| {
            Err(Invalid::new("channels", format!("{channel} is not a B channel of this line")))
        })
    }

    /// Checks that this line does not use the device that `other` has.
    pub(super) fn check_against(&self, other: &Line) -> Result<(), Invalid> {
        let name = &other.name;
        let (key, what, is_same) = match self.transport {
            _ if self.transport != other.transport => return Ok(()),
            Transport::OsmoE1d => ("e1d_line", "E1", self.e1d() == other.e1d()),
            Transport::Dahdi => ("dahdi_span", "span", self.dahdi_span() == other.dahdi_span()),
            Transport::Cesopsn if self.rad_bundle.is_some() == other.rad_bundle.is_some() => {
                let bundle = |line: &Line| line.rad_bundle.zip(line.peer.map(|peer| peer.ip()));
                ("rad_bundle", "bundle", bundle(self).is_some() && bundle(self) == bundle(other))
            }
            Transport::Cesopsn => {
                let binds = self.bind.zip(other.bind);
                (
                    "bind",
                    "port",
                    binds.is_some_and(|(ours, theirs)| super::share_a_port(ours, theirs)),
                )
            }
        };
        require(!is_same, key, format!("line \"{name}\" already uses this {what}"))
    }

    /// The ports that no other line may have. The bundles of RAD's boxes share theirs.
    pub(super) fn binds(&self) -> impl Iterator<Item = (&'static str, SocketAddr)> {
        let own = self.bind.filter(|_| self.rad_bundle.is_none());
        let binds = [("bind", own), ("d_bind", self.d_bind)];
        binds.into_iter().filter_map(|(key, address)| Some((key, address?)))
    }
}

fn require(holds: bool, key: &str, message: impl Into<String>) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid::new(key, message)) }
}

fn unknown_timer(key: &str) -> Invalid {
    let timers: Vec<_> = dss1::Timers::NAMES.iter().map(|name| format!("{name}_ms")).collect();
    let keys: Vec<_> = timers.iter().map(String::as_str).chain(["n200", "n202"]).collect();
    Invalid::new(key, format!("unknown key `{key}`{}", suggest(key, &keys)))
}

fn validate_pair(
    (bind_key, bind): (&str, Option<SocketAddr>),
    (peer_key, peer): (&str, Option<SocketAddr>),
) -> Result<(), Invalid> {
    let missing = |key| Invalid::new(key, format!("the key `{key}` is missing"));
    let (bind, peer) =
        (bind.ok_or_else(|| missing(bind_key))?, peer.ok_or_else(|| missing(peer_key))?);
    require(bind.port() != 0, bind_key, "the peer needs a fixed port to send to")?;
    let is_whole = peer.port() != 0 && !peer.ip().is_unspecified();
    require(is_whole, peer_key, format!("`{peer_key}` needs the peer's own address and port"))?;
    let message = format!("`{bind_key}` and `{peer_key}` must both be IPv4 or both IPv6");
    require(bind.is_ipv4() == peer.is_ipv4(), peer_key, message)?;
    let message = format!("{bind} is a loopback address, from which {peer} cannot be reached");
    require(!bind.ip().is_loopback() || peer.ip().is_loopback(), bind_key, message)?;
    require(bind != peer, peer_key, format!("`{peer_key}` is the gateway's own `{bind_key}`"))
}

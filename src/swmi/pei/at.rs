//! The AT commands of the PEI and the radio's lines (EN 300 392-5 §6), as far as speech needs them.

use std::fmt;

use tetra::Identity;
use tetra::isdncc::{Cause, Mode, TxGrant, TxPriority};

/// Longer than any line about a call. A longer one, such as a text message, is skipped.
const MAX_LINE: usize = 256;

/// The radio's number for a call.
pub type Instance = u16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Attention,
    TrunkedMode,
    /// Has the signalling of speech calls passed to us.
    RouteCalls,
    /// Registers for group management, which must come before a group is selected or read.
    RouteGroups,
    Configured(String),
    ReadOwnIdentity,
    ReadSelectedGroup,
    /// Describes the call that the next `Dial` makes. A group's caller asks for the first turn.
    Define {
        called: Identity,
        group: bool,
        mode: Mode,
        priority: u8,
    },
    Dial(Identity),
    Answer,
    HangUp,
    Demand(Instance, TxPriority),
    Cease(Instance),
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Attention => f.write_str("AT"),
            Self::TrunkedMode => f.write_str("AT+CTOM=0"),
            Self::RouteCalls => f.write_str("AT+CTSP=2,0,0"),
            Self::RouteGroups => f.write_str("AT+CTSP=1,1,11"),
            Self::ReadOwnIdentity => f.write_str("AT+CNUMF?"),
            Self::ReadSelectedGroup => f.write_str("AT+CTGS?"),
            Self::Configured(ref text) => f.write_str(text),
            Self::Define { called, group, mode, priority } => {
                let [tsi, direct, simplex, multipoint, listens] = [
                    matches!(called, Identity::Full(_)),
                    group,
                    mode == Mode::Simplex,
                    group,
                    !group,
                ]
                .map(u8::from);
                write!(f, "AT+CTSDC=0,{tsi},0,{direct},{simplex},0,{multipoint},1,")?;
                write!(f, "{listens},{priority},0")
            }
            Self::Dial(identity) => write!(f, "ATD{identity}"),
            Self::Answer => f.write_str("ATA"),
            Self::HangUp => f.write_str("ATH"),
            Self::Demand(instance, priority) => {
                let priority = match priority {
                    TxPriority::Normal => 0,
                    TxPriority::High => 1,
                    TxPriority::PreEmptive => 2,
                    TxPriority::Emergency => 3,
                };
                write!(f, "AT+CTXD={instance},{priority}")
            }
            Self::Cease(instance) => write!(f, "AT+CUTXC={instance}"),
        }
    }
}

/// What the radio says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    Ok,
    /// With the number of a `+CME ERROR`.
    Error(Option<u16>),
    /// A modem's answer to `ATD` or `ATA`.
    NoCall(Cause),
    /// `+CTOM`: it has begun to work in this mode.
    Operating {
        trunked: bool,
    },
    /// `+CNUMF`
    OwnIdentity(Identity),
    /// `+CTGS`
    SelectedGroup(Identity),
    Call(Instance, CallEvent),
}

/// What the radio says about a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallEvent {
    /// `+CTICN`
    Incoming(Offer),
    /// `+CTOCP`
    Progress { queued: bool },
    /// `+CTCC`
    Connected(Option<Mode>),
    /// `+CTCR`
    Released(Cause),
    /// With whether the floor may be asked for, if the radio says.
    Floor(FloorEvent, Option<bool>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offer {
    pub calling: Option<Identity>,
    /// Some radios leave this out.
    pub called: Option<Identity>,
    pub mode: Mode,
    pub group: bool,
    pub broadcast: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloorEvent {
    /// `+CTXG`
    Grant(TxGrant),
    /// `+CDTXC`
    Ceased,
    /// `+CTXI`
    Interrupted { for_other: bool },
    /// `+CTXW`
    Wait,
    /// `+CTXN`: the pause is over.
    Continue,
}

/// Cuts octets into lines. Echo, noise and lines of no concern to calls are skipped.
#[derive(Default)]
pub struct Parser {
    line: Vec<u8>,
}

impl Parser {
    /// Gives the same lines however the octets are cut.
    pub fn push(&mut self, octets: &[u8]) -> Vec<Line> {
        let mut lines = Vec::new();
        for &octet in octets {
            match octet {
                b'\r' | b'\n' if self.line.is_empty() => {}
                b'\r' | b'\n' => {
                    let text = String::from_utf8_lossy(&self.line);
                    lines.extend(parse(text.trim()).filter(|_| self.line.len() <= MAX_LINE));
                    self.line.clear();
                }
                b' '..=b'~' if self.line.len() <= MAX_LINE => self.line.push(octet),
                // A port gives stray octets when the radio is switched on.
                _ => {}
            }
        }
        lines
    }
}

fn parse(text: &str) -> Option<Line> {
    let (name, rest) = text.split_once(':').unwrap_or((text, ""));
    let fields = Fields(rest.split(',').map(|field| field.trim().trim_matches('"')).collect());
    Some(match name {
        "OK" | "CONNECT" => Line::Ok,
        "ERROR" | "+CME ERROR" => Line::Error(fields.number(0)),
        "BUSY" => Line::NoCall(Cause::BUSY),
        "NO ANSWER" => Line::NoCall(Cause::NOT_REACHABLE),
        "NO CARRIER" | "NO DIALTONE" => Line::NoCall(Cause::NO_ROUTE),
        "+CTOM" => Line::Operating { trunked: matches!(fields.number(0)?, 0 | 2) },
        // Types 0 and 6 are individual identities. The others are of groups and gateways.
        "+CNUMF" => Line::OwnIdentity(fields.identity_of_type(&[0, 6])?),
        // Type 1 is the selected group. The others are scanned.
        "+CTGS" => Line::SelectedGroup(fields.identity_of_type(&[1])?),
        _ => Line::Call(fields.number(0)?, call_event(name, &fields)?),
    })
}

fn call_event(name: &str, fields: &Fields) -> Option<CallEvent> {
    // As on the air interface, 0 permits.
    let floor = |event, at| CallEvent::Floor(event, fields.number(at).map(|value| value == 0));
    Some(match name {
        "+CTICN" => CallEvent::Incoming(offer(fields)?),
        "+CTOCP" => CallEvent::Progress { queued: fields.number(1) == Some(1) },
        "+CTCC" => CallEvent::Connected(fields.mode(2)),
        "+CTCR" => CallEvent::Released(fields.number(1).map_or(Cause::UNKNOWN, cause)),
        "+CTXG" => floor(FloorEvent::Grant(fields.grant(1)?), 2),
        "+CDTXC" => floor(FloorEvent::Ceased, 1),
        "+CTXI" => {
            let for_other = fields.grant(1) == Some(TxGrant::GrantedToOther);
            floor(FloorEvent::Interrupted { for_other }, 2)
        }
        "+CTXW" => CallEvent::Floor(FloorEvent::Wait, None),
        "+CTXN" => floor(FloorEvent::Continue, 2),
        _ => return None,
    })
}

/// `None` for a data call.
fn offer(fields: &Fields) -> Option<Offer> {
    let kind = fields.number(8).unwrap_or(0);
    (fields.number(2)? == 0).then(|| Offer {
        calling: fields.identity(4),
        called: fields.identity(11),
        mode: fields.mode(6).filter(|_| kind == 0).unwrap_or(Mode::Simplex),
        group: kind != 0,
        broadcast: kind == 3,
    })
}

/// The PEI's causes (§6.17.18) are those of the gateway standard only up to 15.
fn cause(value: u16) -> Cause {
    match value {
        0..=15 => Cause(value as u8),
        16 | 18 => Cause::INVALID_NUMBER, // unknown identity, unknown external number
        17 => Cause::SERVICE_NOT_AVAILABLE, // a supplementary service
        19 => Cause::NOT_REACHABLE,       // the call was not restored in a new cell
        20 => Cause::INCOMPATIBLE,        // the called party requires encryption
        21 => Cause::BUSY,                // no concurrent set-up
        _ => Cause::UNKNOWN,
    }
}

/// Any of them may be empty or missing.
struct Fields<'a>(Vec<&'a str>);

impl Fields<'_> {
    fn number(&self, at: usize) -> Option<u16> {
        self.0.get(at)?.parse().ok()
    }

    fn mode(&self, at: usize) -> Option<Mode> {
        [Mode::Duplex, Mode::Simplex].get(usize::from(self.number(at)?)).copied()
    }

    fn grant(&self, at: usize) -> Option<TxGrant> {
        use TxGrant::{Granted, GrantedToOther, NotGranted, Queued};
        [Granted, NotGranted, Queued, GrantedToOther].get(usize::from(self.number(at)?)).copied()
    }

    /// Radios disagree about the field that gives an identity's type, so this goes by its length.
    fn identity(&self, at: usize) -> Option<Identity> {
        self.0.get(at)?.parse().ok()
    }

    /// In a list of pairs of a type and an identity, the first identity of one of these types.
    fn identity_of_type(&self, types: &[u16]) -> Option<Identity> {
        let is_wanted = |&at: &usize| self.number(at).is_some_and(|kind| types.contains(&kind));
        self.identity((0..self.0.len()).step_by(2).find(is_wanted)? + 1)
    }
}

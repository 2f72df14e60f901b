//! Brew's messages as octets. Each is one binary WebSocket message: a class, a type, and fields
//! that are little-endian and unpadded.
//!
//! Left out are packet data, errors, the JSON services and the talker's name of version 1. Octets
//! after the last known field are ignored.

use std::time::Duration;

const SUBSCRIBERS: u8 = 0xF0;
const CALL_CONTROL: u8 = 0xF1;
const FRAMES: u8 = 0xF2;

/// The longest short message: 2,047 bits (EN 300 392-2 §14.8.52).
const MAX_DATA_OCTETS: usize = 256;

/// The call priority from which a talker interrupts one of lower priority.
pub const PRE_EMPTIVE: u8 = 12;
pub const EMERGENCY: u8 = 15;

/// Names a call, an over or a short message. Whoever starts it chooses the name.
pub type Uuid = [u8; 16];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Subscriber(Subscriber),
    Call(Uuid, Body),
}

/// Says which radios and groups are behind the sender. It gets no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subscriber {
    pub action: Action,
    pub issi: u32,
    /// Since 1970.
    pub time: Duration,
    /// For `Affiliate` and `Deaffiliate`.
    pub groups: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Deregister = 0,
    Register = 1,
    Reregister = 2,
    Affiliate = 8,
    Deaffiliate = 9,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// An over begins: somebody has taken a group's floor.
    GroupTx(Over),
    GroupIdle(AirCause),
    SetupRequest(Setup),
    SetupAccept,
    SetupReject(AirCause),
    CallAlert,
    /// The called party has answered.
    ConnectRequest(Setup),
    ConnectConfirm(Grant),
    CallRelease(AirCause),
    /// A short message follows.
    ShortTransfer {
        source: u32,
        destination: u32,
        number: Digits,
    },
    SimplexGranted(Grant),
    SimplexIdle(Grant),
    Speech(Speech),
    ShortData(Data),
    ShortReport(Data),
    /// In ASCII.
    Dtmf(u8),
}

/// A disconnect cause as the air interface numbers it (EN 300 392-2 §14.8.18).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AirCause(pub u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Over {
    pub talker: u32,
    pub group: u32,
    pub priority: u8,
    pub access: u8,
    /// 0 is TETRA's speech codec.
    pub service: u16,
}

/// An individual call. The one-octet fields have the air interface's values (EN 300 392-2 §14.8).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Setup {
    pub source: u32,
    pub destination: u32,
    /// The telephone that calls, or that a radio has dialled.
    pub number: Digits,
    pub priority: u8,
    /// 0 is TETRA's speech codec.
    pub service: u8,
    /// 0 is speech.
    pub circuit_mode: u8,
    pub duplex: bool,
    /// It rings, and is not connected directly.
    pub hook_signalling: bool,
    /// 0 is an individual call.
    pub communication: u8,
    /// Grant, permission, time-out, ownership and queuing. They are only relayed.
    pub rest: [u8; 5],
}

/// ASCII, padded with NUL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digits([u8; 32]);

impl Digits {
    pub fn new(text: &str) -> Self {
        Self(std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0)))
    }

    pub fn text(&self) -> String {
        self.0.iter().take_while(|&&octet| octet != 0).map(|&octet| char::from(octet)).collect()
    }
}

/// The floor of a simplex call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    pub state: u8,
    /// 0 allows requests for the floor.
    pub permission: u8,
}

impl Grant {
    pub const GRANTED: Self = Self { state: 0, permission: 0 };
    pub const NOT_GRANTED: Self = Self { state: 1, permission: 0 };
}

/// 60 ms: a header octet, two codec frames of 137 bits, and 6 bits of padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speech(pub [u8; 36]);

impl Speech {
    /// Some peers send this and others 0. None that is known reads it.
    const HEADER: u8 = 0x80;

    pub fn pack([first, second]: [codec::Coded; 2]) -> Self {
        let mut octets = [0; 36];
        octets[0] = Self::HEADER;
        octets[1..19].copy_from_slice(&first);
        octets[18] &= 0x80;
        for (at, octet) in second.into_iter().enumerate() {
            octets[18 + at] |= octet >> 1;
            if let Some(next) = octets.get_mut(19 + at) {
                *next = octet << 7;
            }
        }
        octets[35] &= 0xC0;
        Self(octets)
    }

    pub fn unpack(&self) -> [codec::Coded; 2] {
        let octet = |at: usize| self.0.get(at).copied().unwrap_or(0);
        let mut frames: [codec::Coded; 2] = [
            std::array::from_fn(|at| octet(1 + at)),
            std::array::from_fn(|at| octet(18 + at) << 1 | octet(19 + at) >> 7),
        ];
        frames.iter_mut().for_each(|frame| frame[17] &= 0x80);
        frames
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Data {
    pub bits: u16,
    pub octets: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("class {0:#04x}, type {1} is not known")]
    Unknown(u8, u8),
    #[error("it ends before its last field")]
    Short,
    #[error("its data is longer than {MAX_DATA_OCTETS} octets")]
    Long,
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], ParseError> {
        let (field, rest) = self.0.split_first_chunk().ok_or(ParseError::Short)?;
        self.0 = rest;
        Ok(*field)
    }

    fn u8(&mut self) -> Result<u8, ParseError> {
        self.take().map(u8::from_le_bytes)
    }

    fn u16(&mut self) -> Result<u16, ParseError> {
        self.take().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Result<u32, ParseError> {
        self.take().map(u32::from_le_bytes)
    }

    fn subscriber(&mut self, action: Action) -> Result<Subscriber, ParseError> {
        let (issi, seconds, nanos) = (self.u32()?, u64::from_le_bytes(self.take()?), self.u32()?);
        let time = Duration::new(seconds, nanos.min(999_999_999));
        let has_groups = matches!(action, Action::Affiliate | Action::Deaffiliate);
        let groups = std::iter::from_fn(|| self.u32().ok().filter(|_| has_groups)).collect();
        Ok(Subscriber { action, issi, time, groups })
    }

    fn grant(&mut self) -> Result<Grant, ParseError> {
        self.take().map(|[state, permission]| Grant { state, permission })
    }

    fn setup(&mut self) -> Result<Setup, ParseError> {
        Ok(Setup {
            source: self.u32()?,
            destination: self.u32()?,
            number: Digits(self.take()?),
            priority: self.u8()?,
            service: self.u8()?,
            circuit_mode: self.u8()?,
            duplex: self.u8()? != 0,
            hook_signalling: self.u8()? != 0,
            communication: self.u8()?,
            rest: self.take()?,
        })
    }

    fn data(&mut self) -> Result<Data, ParseError> {
        let bits = self.u16()?;
        match usize::from(bits).div_ceil(8) {
            length if length > MAX_DATA_OCTETS => Err(ParseError::Long),
            length => {
                Ok(Data { bits, octets: self.0.get(..length).ok_or(ParseError::Short)?.into() })
            }
        }
    }

    fn body(&mut self, class: u8, kind: u8) -> Result<Body, ParseError> {
        Ok(match (class, kind) {
            (CALL_CONTROL, 2) => Body::GroupTx(Over {
                talker: self.u32()?,
                group: self.u32()?,
                priority: self.u8()?,
                access: self.u8()?,
                service: self.u16()?,
            }),
            (CALL_CONTROL, 3) => Body::GroupIdle(AirCause(self.u8()?)),
            (CALL_CONTROL, 4) => Body::SetupRequest(self.setup()?),
            (CALL_CONTROL, 5) => Body::SetupAccept,
            (CALL_CONTROL, 6) => Body::SetupReject(AirCause(self.u8()?)),
            (CALL_CONTROL, 7) => Body::CallAlert,
            (CALL_CONTROL, 8) => Body::ConnectRequest(self.setup()?),
            (CALL_CONTROL, 9) => Body::ConnectConfirm(self.grant()?),
            (CALL_CONTROL, 10) => Body::CallRelease(AirCause(self.u8()?)),
            (CALL_CONTROL, 11) => Body::ShortTransfer {
                source: self.u32()?,
                destination: self.u32()?,
                number: Digits(self.take()?),
            },
            (CALL_CONTROL, 12) => Body::SimplexGranted(self.grant()?),
            (CALL_CONTROL, 13) => Body::SimplexIdle(self.grant()?),
            // Other implementations ignore the length of speech too.
            (FRAMES, 0) => Body::Speech(Speech(self.u16().and_then(|_| self.take())?)),
            (FRAMES, 1) => Body::ShortData(self.data()?),
            (FRAMES, 2) => Body::ShortReport(self.data()?),
            (FRAMES, 3) => Body::Dtmf(self.u16().and_then(|_| self.u8())?),
            _ => return Err(ParseError::Unknown(class, kind)),
        })
    }
}

impl Message {
    pub fn parse(octets: &[u8]) -> Result<Self, ParseError> {
        use Action::{Affiliate, Deaffiliate, Deregister, Register, Reregister};
        let mut reader = Reader(octets);
        let [class, kind] = reader.take()?;
        let mut actions = [Deregister, Register, Reregister, Affiliate, Deaffiliate].into_iter();
        match (class, actions.find(|&action| action as u8 == kind)) {
            (SUBSCRIBERS, Some(action)) => reader.subscriber(action).map(Self::Subscriber),
            (CALL_CONTROL | FRAMES, _) => Ok(Self::Call(reader.take()?, reader.body(class, kind)?)),
            _ => Err(ParseError::Unknown(class, kind)),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Subscriber(Subscriber { action, issi, time, groups }) => {
                let mut octets = vec![SUBSCRIBERS, *action as u8];
                octets.extend(issi.to_le_bytes());
                octets.extend(time.as_secs().to_le_bytes());
                octets.extend(time.subsec_nanos().to_le_bytes());
                octets.extend(groups.iter().flat_map(|group| group.to_le_bytes()));
                octets
            }
            Self::Call(uuid, body) => body.encode(uuid),
        }
    }
}

impl Body {
    fn encode(&self, uuid: &Uuid) -> Vec<u8> {
        let message = |class, kind, fields: &[&[u8]]| {
            let mut octets = Vec::with_capacity(69);
            octets.extend([class, kind].iter().chain(uuid).chain(fields.iter().copied().flatten()));
            octets
        };
        let control = |kind, fields: &[&[u8]]| message(CALL_CONTROL, kind, fields);
        let frame = |kind, bits: u16, data| message(FRAMES, kind, &[&bits.to_le_bytes(), data]);
        let floor = |kind, grant: &Grant| control(kind, &[&[grant.state, grant.permission]]);
        let setup = |kind, call: &Setup| {
            let (source, destination) = (call.source.to_le_bytes(), call.destination.to_le_bytes());
            let service = [call.priority, call.service, call.circuit_mode];
            let form = [call.duplex.into(), call.hook_signalling.into(), call.communication];
            control(kind, &[&source, &destination, &call.number.0, &service, &form, &call.rest])
        };
        match self {
            Self::GroupTx(over) => {
                let (talker, group) = (over.talker.to_le_bytes(), over.group.to_le_bytes());
                let service = over.service.to_le_bytes();
                control(2, &[&talker, &group, &[over.priority, over.access], &service])
            }
            Self::GroupIdle(cause) => control(3, &[&[cause.0]]),
            Self::SetupRequest(call) => setup(4, call),
            Self::SetupAccept => control(5, &[]),
            Self::SetupReject(cause) => control(6, &[&[cause.0]]),
            Self::CallAlert => control(7, &[]),
            Self::ConnectRequest(call) => setup(8, call),
            Self::ConnectConfirm(grant) => floor(9, grant),
            Self::CallRelease(cause) => control(10, &[&[cause.0]]),
            Self::ShortTransfer { source, destination, number } => {
                control(11, &[&source.to_le_bytes(), &destination.to_le_bytes(), &number.0])
            }
            Self::SimplexGranted(grant) => floor(12, grant),
            Self::SimplexIdle(grant) => floor(13, grant),
            Self::Speech(speech) => frame(0, 288, &speech.0),
            Self::ShortData(data) => frame(1, data.bits, &data.octets),
            Self::ShortReport(data) => frame(2, data.bits, &data.octets),
            Self::Dtmf(digit) => frame(3, 8, std::slice::from_ref(digit)),
        }
    }
}

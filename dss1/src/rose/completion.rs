//! The operations of call completion: CCBS (EN 300 359-1) and CCNR (EN 301 065-1).

use super::ber::{ENUMERATED, INTEGER, Q931_ELEMENTS, Reader, SEQUENCE, Value, Writer, primitive};
use super::{Address, Code};
use crate::q931::Elements;

/// Why a call is to be completed later.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CompletionKind {
    /// CCBS: the called user was busy.
    Busy,
    /// CCNR: the called user did not answer.
    NoReply,
}

impl CompletionKind {
    pub(super) fn standard(self) -> u16 {
        match self {
            Self::Busy => 359,
            Self::NoReply => 1065,
        }
    }

    pub(super) fn of(standard: u16) -> Self {
        if standard == 359 { Self::Busy } else { Self::NoReply }
    }
}

/// What the network at S/T repeats about a request, so that each terminal can tell whether it is meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Retained {
    /// Only the terminal that asked is recalled.
    pub specific_recall: bool,
    /// The CCBS reference.
    pub reference: u8,
    /// The called party. A status request leaves it out.
    pub called: Option<Address>,
    /// The bearer capability and compatibility elements of the call.
    pub elements: Elements,
}

/// An operation of call completion. Those that begin with `T` belong to the T reference point, the others to S/T.
///
/// A `linkage` names a failed call that the network remembers, and a `reference` an accepted request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are named as in the standard's ASN.1")]
pub enum CompletionOperation {
    /// Completion may be requested.
    CallInfoRetain { linkage: u8 },
    /// It may no longer be.
    EraseCallLinkageId { linkage: u8 },
    /// Asks for it.
    Request { kind: CompletionKind, linkage: u8 },
    /// Withdraws a request.
    Deactivate { reference: u8 },
    /// The network has ended a request: 0 normally, 1 and 2 on a timer, 3 because the call failed.
    Erase { request: Retained, reason: u8 },
    /// The called user is free: call now.
    RemoteUserFree(Retained),
    /// The called user is free, but the caller is busy.
    BFree(Retained),
    /// Asks whether the caller is free.
    StatusRequest(Retained),
    /// Marks the SETUP that completes the call.
    Call { reference: u8 },
    /// Another terminal has taken the recall.
    StopAlerting { reference: u8 },
    /// Completion may be requested.
    TAvailable,
    /// Asks for it, in a REGISTER. The presentation is that of the calling number.
    TRequest { kind: CompletionKind, called: Address, elements: Elements, calling: Option<Address> },
    /// The called user is free: call now.
    TRemoteUserFree,
    /// The caller is busy.
    TSuspend,
    /// The caller is free again.
    TResume,
    /// Marks the SETUP that completes the call.
    TCall,
}

impl CompletionOperation {
    pub(super) fn code(&self) -> Code {
        let (module, value) = match self {
            Self::Request { kind: CompletionKind::NoReply, .. } => return Code::Etsi(1065, 1, 1),
            Self::TRequest { kind, .. } => return Code::Etsi(kind.standard(), 2, 1),
            Self::CallInfoRetain { .. } => (1, 1),
            Self::Request { .. } => (1, 2),
            Self::Deactivate { .. } => (1, 3),
            Self::Erase { .. } => (1, 5),
            Self::RemoteUserFree(_) => (1, 6),
            Self::Call { .. } => (1, 7),
            Self::StatusRequest(_) => (1, 8),
            Self::BFree(_) => (1, 9),
            Self::EraseCallLinkageId { .. } => (1, 10),
            Self::StopAlerting { .. } => (1, 11),
            Self::TCall => (2, 2),
            Self::TSuspend => (2, 3),
            Self::TResume => (2, 4),
            Self::TRemoteUserFree => (2, 5),
            Self::TAvailable => (2, 6),
        };
        Code::Etsi(359, module, value)
    }

    pub(super) fn has_code(code: &Code) -> bool {
        matches!(code, Code::Etsi(359, 1, 1..=3 | 5..=11) | Code::Etsi(359, 2, 1..=6) | Code::Etsi(1065, 1 | 2, 1))
    }

    pub(super) fn decode(code: &Code, mut argument: Reader<'_>) -> Option<Self> {
        let &Code::Etsi(standard, module, value) = code else { return None };
        let kind = CompletionKind::of(standard);
        Some(match (kind, module, value) {
            (CompletionKind::NoReply, 1, _) | (_, 1, 2) => {
                Self::Request { kind, linkage: argument.integer()? }
            }
            (_, 1, 1) => Self::CallInfoRetain { linkage: argument.integer()? },
            (_, 1, 3) => Self::Deactivate { reference: argument.integer()? },
            (_, 1, 5) => {
                let mut fields = argument.sequence()?;
                Self::Erase {
                    request: Retained::decode(&mut fields)?,
                    reason: fields.enumerated()?,
                }
            }
            (_, 1, 6) => Self::RemoteUserFree(Retained::decode(&mut argument.sequence()?)?),
            (_, 1, 7) => Self::Call { reference: argument.integer()? },
            (_, 1, 8) => Self::StatusRequest(Retained::decode(&mut argument.sequence()?)?),
            (_, 1, 9) => Self::BFree(Retained::decode(&mut argument.sequence()?)?),
            (_, 1, 10) => Self::EraseCallLinkageId { linkage: argument.integer()? },
            (_, 1, 11) => Self::StopAlerting { reference: argument.integer()? },
            (_, 2, 1) => Self::decode_t_request(kind, argument.sequence()?)?,
            (_, 2, 2) => Self::TCall,
            (_, 2, 3) => Self::TSuspend,
            (_, 2, 4) => Self::TResume,
            (_, 2, 5) => Self::TRemoteUserFree,
            (_, 2, 6) => Self::TAvailable,
            _ => return None,
        })
    }

    fn decode_t_request(kind: CompletionKind, mut fields: Reader<'_>) -> Option<Self> {
        let called = Address::decode(&mut fields)?;
        let elements = Elements::from_bytes(fields.take(Q931_ELEMENTS)?.contents);
        // We never agree to keep a request after a failed recall, so the offer to do so is skipped.
        fields.take(primitive(1));
        let allowed = fields.take(primitive(2)).and_then(Value::boolean) == Some(true);
        let calling = Address::decode(&mut fields)
            .map(|it| Address { number: it.number.restricted(!allowed), ..it });
        Some(Self::TRequest { kind, called, elements, calling })
    }

    pub(super) fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::CallInfoRetain { linkage: value }
            | Self::EraseCallLinkageId { linkage: value }
            | Self::Request { linkage: value, .. }
            | Self::Deactivate { reference: value }
            | Self::Call { reference: value }
            | Self::StopAlerting { reference: value } => out.integer(INTEGER, *value),
            Self::Erase { request, reason } => out.nest(SEQUENCE, |out| {
                request.encode(out);
                out.integer(ENUMERATED, *reason);
            }),
            Self::RemoteUserFree(request) | Self::BFree(request) | Self::StatusRequest(request) => {
                out.nest(SEQUENCE, |out| request.encode(out));
            }
            Self::TRequest { called, elements, calling, .. } => out.nest(SEQUENCE, |out| {
                called.encode(out);
                out.octets(Q931_ELEMENTS, elements.as_bytes());
                if let Some(calling) = calling {
                    out.boolean(primitive(2), !calling.number.is_restricted());
                    calling.encode(out);
                }
            }),
            Self::TAvailable
            | Self::TRemoteUserFree
            | Self::TSuspend
            | Self::TResume
            | Self::TCall => {}
        }
    }
}

impl Retained {
    fn decode(fields: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            specific_recall: fields.enumerated()? != 0,
            reference: fields.integer()?,
            called: Address::decode(fields),
            elements: Elements::from_bytes(fields.take(Q931_ELEMENTS)?.contents),
        })
    }

    fn encode(&self, out: &mut Writer<'_>) {
        out.integer(ENUMERATED, self.specific_recall);
        out.integer(INTEGER, self.reference);
        if let Some(called) = &self.called {
            called.encode(out);
        }
        out.octets(Q931_ELEMENTS, self.elements.as_bytes());
    }
}

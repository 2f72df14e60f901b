//! The operations that can be invoked, with their arguments, and what they return.

use super::address::{
    decode_number, decode_presented, decode_subaddress, encode_number, encode_presented,
    encode_subaddress, encode_tagged_presented, find_presented,
};
use super::ber::{
    BOOLEAN, ENUMERATED, INTEGER, Q931_ELEMENTS, Reader, SEQUENCE, Value, Writer, constructed,
    primitive,
};
use super::{Address, Charge, ChargeStage, Code, CompletionKind, CompletionOperation, charge};
use crate::code::code_points;
use crate::q931::{Elements, Number, RedirectingReason, Subaddress};

code_points! {
    /// Why a call was diverted, as ROSE codes it.
    DiversionReason {
        UNKNOWN = 0 "unknown",
        UNCONDITIONAL = 1 "unconditional",
        BUSY = 2 "busy",
        NO_REPLY = 3 "no reply",
        DEFLECTION_ALERTING = 4 "deflection while alerting",
        DEFLECTION_IMMEDIATE = 5 "immediate deflection",
    }
}

impl From<DiversionReason> for RedirectingReason {
    fn from(reason: DiversionReason) -> Self {
        match reason {
            DiversionReason::UNCONDITIONAL => Self::UNCONDITIONAL,
            DiversionReason::BUSY => Self::BUSY,
            DiversionReason::NO_REPLY => Self::NO_REPLY,
            DiversionReason::DEFLECTION_ALERTING | DiversionReason::DEFLECTION_IMMEDIATE => {
                Self::BY_CALLED_EQUIPMENT
            }
            _ => Self::UNKNOWN,
        }
    }
}

code_points! {
    /// How much the caller may be told of a diversion.
    Subscription {
        NO_NOTIFICATION = 0 "no notification",
        WITHOUT_NUMBER = 1 "notification without the number",
        WITH_NUMBER = 2 "notification with the number",
    }
}

/// An operation with its argument. A [`Number`] in it tells by its presentation whether it may be shown.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are named as in the standards' ASN.1")]
pub enum Operation {
    /// Asks for user-to-user service 1, 2 or 3 (EN 300 286-1). Unless it is `preferred`, it is required.
    UserUserService { service: u8, preferred: bool },
    /// Tells the calling side that the call is being diverted (EN 300 207-1).
    DivertingLeg1 {
        reason: DiversionReason,
        subscription: Subscription,
        diverted_to: Option<Number>,
    },
    /// Tells the diverted-to side, in the SETUP, who diverted the call.
    DivertingLeg2 {
        count: u8,
        reason: DiversionReason,
        diverting: Option<Number>,
        original_called: Option<Number>,
    },
    /// Tells whether the diverted-to number may be shown to the caller.
    DivertingLeg3 { presentation_allowed: bool },
    /// Tells the diverting user that a call has been diverted.
    DiversionInformation {
        reason: DiversionReason,
        basic_service: u8,
        original_called: Option<Number>,
        last_diverting: Option<Number>,
    },
    /// Asks the network, at S/T, to send an incoming call elsewhere.
    CallDeflection { to: Address, presentation_allowed: Option<bool> },
    /// Asks the same at T. `elements` are the call's bearer capability and compatibility elements.
    CallRerouting {
        reason: DiversionReason,
        to: Address,
        count: u8,
        elements: Elements,
        last_rerouting: Number,
        subscription: Subscription,
    },
    /// AOC-D or AOC-E (EN 300 182-1).
    AdviceOfCharge { stage: ChargeStage, charge: Charge },
    /// The call has been transferred to a party that has answered (`active`) or is alerted (EN 300 369-1).
    EctInform { active: bool, number: Option<Number> },
    /// Asks for our subaddress, for the party that the call was transferred to.
    RequestSubaddress,
    /// That party's subaddress.
    SubaddressTransfer(Subaddress),
    /// Asks whether a transfer would make a loop.
    EctLoopTest { identity: i8 },
    /// The freephone number that the caller dialled (EN 300 210-1).
    CallFreephone(Number),
    /// Asks whether a terminal could take a call with these elements (EN 300 196-1 §10.3).
    StatusRequest { compatibility_mode: u8, elements: Elements },
    /// CCBS or CCNR.
    Completion(CompletionOperation),
    /// Any other operation, with its argument as it is encoded.
    Other { code: Code, argument: Vec<u8> },
}

impl Operation {
    /// The value that names the operation.
    pub fn code(&self) -> Code {
        match self {
            Self::UserUserService { .. } => Code::Local(1),
            Self::DiversionInformation { .. } => Code::Local(12),
            Self::CallDeflection { .. } => Code::Local(13),
            Self::CallRerouting { .. } => Code::Local(14),
            Self::DivertingLeg2 { .. } => Code::Local(15),
            Self::DivertingLeg1 { .. } => Code::Local(18),
            Self::DivertingLeg3 { .. } => Code::Local(19),
            Self::AdviceOfCharge { stage, charge } => charge::code(*stage, charge),
            Self::RequestSubaddress => Code::Etsi(369, 1, 2),
            Self::SubaddressTransfer(_) => Code::Etsi(369, 1, 3),
            Self::EctInform { .. } => Code::Etsi(369, 1, 5),
            Self::EctLoopTest { .. } => Code::Etsi(369, 1, 6),
            Self::CallFreephone(_) => Code::Etsi(210, 1, 1),
            Self::StatusRequest { .. } => Code::Etsi(196, 9, 1),
            Self::Completion(operation) => operation.code(),
            Self::Other { code, .. } => code.clone(),
        }
    }

    /// Gives nothing if the argument is not of the operation's type.
    pub(super) fn decode(code: Code, mut argument: Reader<'_>) -> Option<Self> {
        Some(match code {
            Code::Local(1) => {
                let mut fields = argument.sequence()?;
                let service = fields.take(primitive(1))?.integer()?;
                Self::UserUserService { service, preferred: fields.take(primitive(2))?.boolean()? }
            }
            Code::Local(value @ (12..=15 | 18)) => {
                Self::decode_diversion(value, argument.sequence()?)?
            }
            Code::Local(19) => {
                Self::DivertingLeg3 { presentation_allowed: argument.take(BOOLEAN)?.boolean()? }
            }
            Code::Local(value @ 33..=36) => {
                let (stage, charge) = charge::decode(value, argument)?;
                Self::AdviceOfCharge { stage, charge }
            }
            Code::Etsi(369, 1, 2) => Self::RequestSubaddress,
            Code::Etsi(369, 1, 3) => Self::SubaddressTransfer(decode_subaddress(argument.any()?)?),
            Code::Etsi(369, 1, 5) => {
                let mut fields = argument.sequence()?;
                Self::EctInform {
                    active: fields.enumerated()? == 1,
                    number: fields.any().and_then(decode_presented),
                }
            }
            Code::Etsi(369, 1, 6) => Self::EctLoopTest { identity: argument.integer()? },
            Code::Etsi(210, 1, 1) => Self::CallFreephone(decode_number(argument.any()?)?),
            Code::Etsi(196, 9, 1) => {
                let mut fields = argument.sequence()?;
                let compatibility_mode = fields.enumerated()?;
                Self::StatusRequest {
                    compatibility_mode,
                    elements: Elements::from_bytes(fields.take(Q931_ELEMENTS)?.contents),
                }
            }
            _ if CompletionOperation::has_code(&code) => {
                Self::Completion(CompletionOperation::decode(&code, argument)?)
            }
            _ => Self::Other { code, argument: argument.0.into() },
        })
    }

    fn decode_diversion(code: i64, mut fields: Reader<'_>) -> Option<Self> {
        Some(match code {
            12 => Self::DiversionInformation {
                reason: DiversionReason(fields.enumerated()?),
                basic_service: fields.enumerated()?,
                original_called: find_presented(fields, 1),
                last_diverting: find_presented(fields, 2),
            },
            13 => Self::CallDeflection {
                to: Address::decode(&mut fields)?,
                presentation_allowed: fields.take(BOOLEAN).and_then(Value::boolean),
            },
            14 => Self::CallRerouting {
                reason: DiversionReason(fields.enumerated()?),
                to: Address::decode(&mut fields)?,
                count: fields.integer()?,
                elements: Elements::from_bytes(fields.take(Q931_ELEMENTS)?.contents),
                last_rerouting: find_presented(fields, 1)?,
                subscription: Subscription(
                    fields
                        .find(constructed(2))
                        .and_then(|it| it.fields().enumerated())
                        .unwrap_or(0),
                ),
            },
            15 => Self::DivertingLeg2 {
                count: fields.integer()?,
                reason: DiversionReason(fields.enumerated()?),
                diverting: find_presented(fields, 1),
                original_called: find_presented(fields, 2),
            },
            _ => Self::DivertingLeg1 {
                reason: DiversionReason(fields.enumerated()?),
                subscription: Subscription(fields.enumerated()?),
                diverted_to: fields.any().and_then(decode_presented),
            },
        })
    }

    pub(super) fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::DivertingLeg3 { presentation_allowed } => {
                out.boolean(BOOLEAN, *presentation_allowed)
            }
            Self::AdviceOfCharge { stage, charge } => charge::encode(*stage, charge, out),
            Self::RequestSubaddress => {}
            Self::SubaddressTransfer(subaddress) => encode_subaddress(subaddress, out),
            Self::EctLoopTest { identity } => out.integer(INTEGER, *identity),
            Self::CallFreephone(number) => encode_number(number, out),
            Self::Completion(operation) => operation.encode(out),
            Self::Other { argument, .. } => out.0.extend_from_slice(argument),
            _ => out.nest(SEQUENCE, |out| self.encode_fields(out)),
        }
    }

    /// The fields of an argument that is a SEQUENCE.
    fn encode_fields(&self, out: &mut Writer<'_>) {
        match self {
            Self::UserUserService { service, preferred } => {
                out.integer(primitive(1), *service);
                out.boolean(primitive(2), *preferred);
            }
            Self::DivertingLeg1 { reason, subscription, diverted_to } => {
                out.integer(ENUMERATED, reason.0);
                out.integer(ENUMERATED, subscription.0);
                diverted_to.iter().for_each(|number| encode_presented(number, out));
            }
            Self::DivertingLeg2 { count, reason, diverting, original_called } => {
                out.integer(INTEGER, *count);
                out.integer(ENUMERATED, reason.0);
                encode_tagged_presented(1, diverting.as_ref(), out);
                encode_tagged_presented(2, original_called.as_ref(), out);
            }
            Self::DiversionInformation {
                reason,
                basic_service,
                original_called,
                last_diverting,
            } => {
                out.integer(ENUMERATED, reason.0);
                out.integer(ENUMERATED, *basic_service);
                encode_tagged_presented(1, original_called.as_ref(), out);
                encode_tagged_presented(2, last_diverting.as_ref(), out);
            }
            Self::CallDeflection { to, presentation_allowed } => {
                to.encode(out);
                presentation_allowed.iter().for_each(|&allowed| out.boolean(BOOLEAN, allowed));
            }
            Self::CallRerouting { reason, to, count, elements, last_rerouting, subscription } => {
                out.integer(ENUMERATED, reason.0);
                to.encode(out);
                out.integer(INTEGER, *count);
                out.octets(Q931_ELEMENTS, elements.as_bytes());
                encode_tagged_presented(1, Some(last_rerouting), out);
                out.nest(constructed(2), |out| out.integer(ENUMERATED, subscription.0));
            }
            Self::EctInform { active, number } => {
                out.integer(ENUMERATED, *active);
                number.iter().for_each(|number| encode_presented(number, out));
            }
            Self::StatusRequest { compatibility_mode, elements } => {
                out.integer(ENUMERATED, *compatibility_mode);
                out.octets(Q931_ELEMENTS, elements.as_bytes());
            }
            _ => {}
        }
    }
}

/// What an operation returns.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are named as in the standards' ASN.1")]
pub enum Outcome {
    /// Success, and no more.
    Done,
    /// A request for call completion at S/T is accepted.
    CompletionAccepted { kind: CompletionKind, specific_recall: bool, reference: u8 },
    /// One at T is accepted.
    CompletionAcceptedAtT { kind: CompletionKind, retention: bool },
    /// Answers CCBSStatusRequest.
    CallerStatus { free: bool },
    /// Answers StatusRequest: 0 compatible and free, 1 compatible and busy, 2 incompatible.
    TerminalStatus(u8),
    /// Answers EctLoopTest: 0 cannot tell, 1 no loop, 2 a simultaneous transfer.
    LoopTest(u8),
    /// Any other result, as it is encoded.
    Other { code: Code, result: Vec<u8> },
}

impl Outcome {
    /// The operation that it names. A bare success names none.
    pub fn code(&self) -> Option<Code> {
        Some(match self {
            Self::Done => return None,
            Self::CompletionAccepted { kind: CompletionKind::Busy, .. } => Code::Etsi(359, 1, 2),
            Self::CompletionAccepted { .. } => Code::Etsi(1065, 1, 1),
            Self::CompletionAcceptedAtT { kind, .. } => Code::Etsi(kind.standard(), 2, 1),
            Self::CallerStatus { .. } => Code::Etsi(359, 1, 8),
            Self::TerminalStatus(_) => Code::Etsi(196, 9, 1),
            Self::LoopTest(_) => Code::Etsi(369, 1, 6),
            Self::Other { code, .. } => code.clone(),
        })
    }

    pub(super) fn decode(code: Code, mut result: Reader<'_>) -> Option<Self> {
        Some(match code {
            Code::Etsi(standard @ 359, 1, 2) | Code::Etsi(standard @ 1065, 1, 1) => {
                let mut fields = result.sequence()?;
                let specific_recall = fields.enumerated()? != 0;
                Self::CompletionAccepted {
                    kind: CompletionKind::of(standard),
                    specific_recall,
                    reference: fields.integer()?,
                }
            }
            Code::Etsi(standard @ (359 | 1065), 2, 1) => Self::CompletionAcceptedAtT {
                kind: CompletionKind::of(standard),
                retention: result.take(BOOLEAN).and_then(Value::boolean) == Some(true),
            },
            Code::Etsi(359, 1, 8) => Self::CallerStatus { free: result.take(BOOLEAN)?.boolean()? },
            Code::Etsi(196, 9, 1) => Self::TerminalStatus(result.enumerated()?),
            Code::Etsi(369, 1, 6) => Self::LoopTest(result.enumerated()?),
            _ => Self::Other { code, result: result.0.into() },
        })
    }

    pub(super) fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Done => {}
            Self::CompletionAccepted { specific_recall, reference, .. } => {
                out.nest(SEQUENCE, |out| {
                    out.integer(ENUMERATED, *specific_recall);
                    out.integer(INTEGER, *reference);
                })
            }
            Self::CompletionAcceptedAtT { retention: value, .. }
            | Self::CallerStatus { free: value } => {
                out.boolean(BOOLEAN, *value);
            }
            Self::TerminalStatus(value) | Self::LoopTest(value) => out.integer(ENUMERATED, *value),
            Self::Other { result, .. } => out.0.extend_from_slice(result),
        }
    }
}

//! Remote operations in the Facility element (Q.932 §8.2.3, EN 300 196-1): how supplementary services are signalled.
//!
//! Read them with [`Message::operations`] or [`Message::components`]. To send one, add the [`Component`] from
//! [`Stack::invoke`](crate::Stack::invoke) to any message's elements. The stack rejects what it cannot read.
//! Q.SIG's operations, which reuse the same values, are left out: see [`Stack::name_in`](crate::Stack::name_in).

mod address;
mod ber;
mod charge;
mod code;
mod completion;
mod operation;
pub(crate) mod qsig;

pub use address::Address;
pub use charge::{Charge, ChargeStage};
pub use code::Code;
pub use completion::{CompletionKind, CompletionOperation, Retained};
pub use operation::{DiversionReason, Operation, Outcome, Subscription};

use crate::code::code_points;
use crate::q931::elements::octet_group;
use crate::q931::{Element, ElementId, Message};
use ber::{INTEGER, NULL, Reader, SEQUENCE, Value, Writer, primitive};

/// Octet 3 of a Facility element that holds remote operations.
const PROFILE: u8 = 0x91;
const INVOKE: u8 = 0xA1;
const RETURN_RESULT: u8 = 0xA2;
const RETURN_ERROR: u8 = 0xA3;
const REJECT: u8 = 0xA4;
/// QSIG's network facility extension, interpretation APDU and network protocol profile.
const QSIG_HEADERS: [u8; 3] = [0xAA, 0x8B, 0x92];

/// Ties an answer to its invocation.
pub type InvokeId = i64;

code_points! {
    /// Why a component is rejected: the kind of problem in the upper four bits, and its value in the lower.
    Problem {
        UNRECOGNIZED_COMPONENT = 0x00 "unrecognized component",
        MISTYPED_COMPONENT = 0x01 "mistyped component",
        BADLY_STRUCTURED_COMPONENT = 0x02 "badly structured component",
        DUPLICATE_INVOCATION = 0x10 "duplicate invocation",
        UNRECOGNIZED_OPERATION = 0x11 "unrecognized operation",
        MISTYPED_ARGUMENT = 0x12 "mistyped argument",
        RESOURCE_LIMITATION = 0x13 "resource limitation",
        RESULT_OF_UNKNOWN_INVOCATION = 0x20 "result of an unrecognized invocation",
        UNEXPECTED_RESULT = 0x21 "result not expected",
        MISTYPED_RESULT = 0x22 "mistyped result",
        ERROR_OF_UNKNOWN_INVOCATION = 0x30 "error of an unrecognized invocation",
        UNRECOGNIZED_ERROR = 0x32 "unrecognized error",
    }
}

/// One step of a remote operation. As an [`Element`] it is a Facility element with this one component.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the variants describe their fields")]
pub enum Component {
    /// Asks for `operation`.
    Invoke { id: InvokeId, operation: Operation },
    /// Invocation `id` has succeeded.
    ReturnResult { id: InvokeId, outcome: Outcome },
    /// Invocation `id` has failed with `error`.
    ReturnError { id: InvokeId, error: Code },
    /// A component, with `id` if that much could be read, was not understood.
    Reject { id: Option<InvokeId>, problem: Problem },
}

/// A component that cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}")]
#[non_exhaustive]
pub struct Unreadable {
    /// Its invoke identifier, if that much could be read.
    pub id: Option<InvokeId>,
    /// What is wrong with it.
    pub problem: Problem,
}

/// The components in the contents of a Facility element. A faulty reject is skipped, since it must not be answered.
pub fn components(facility: &[u8]) -> impl Iterator<Item = Result<Component, Unreadable>> {
    let is_ours = |(third, rest): &(&[u8], &[u8])| {
        third[0] | 0x80 == PROFILE && !rest.first().is_some_and(|tag| QSIG_HEADERS.contains(tag))
    };
    let mut reader = Reader(octet_group(facility).filter(is_ours).map_or(&[], |(_, rest)| rest));
    let tagged = std::iter::from_fn(move || {
        let tag = *reader.0.first()?;
        let Some(value) = reader.any() else {
            reader = Reader(&[]);
            return Some((
                tag,
                Err(Unreadable { id: None, problem: Problem::BADLY_STRUCTURED_COMPONENT }),
            ));
        };
        Some((tag, decode_component(value)))
    });
    tagged
        .filter(|(tag, component)| *tag != REJECT || component.is_ok())
        .map(|(_, component)| component)
}

fn decode_component(value: Value<'_>) -> Result<Component, Unreadable> {
    if !(INVOKE..=REJECT).contains(&value.tag) {
        return Err(Unreadable { id: None, problem: Problem::UNRECOGNIZED_COMPONENT });
    }
    let mut fields = value.fields();
    let id = fields.integer();
    let fault = |problem| Unreadable { id, problem };
    let mistyped = fault(Problem::MISTYPED_COMPONENT);
    let code = |fields: &mut Reader<'_>| fields.any().and_then(Code::decode).ok_or(mistyped);
    if value.tag == REJECT {
        fields.take(NULL);
        let problem = fields.any().ok_or(mistyped)?;
        let number: u8 = problem.integer().ok_or(mistyped)?;
        return Ok(Component::Reject {
            id,
            problem: Problem((problem.tag & 3) << 4 | number & 0x0F),
        });
    }
    let id = id.ok_or(mistyped)?;
    Ok(match value.tag {
        INVOKE => {
            // No operation here is linked to another.
            fields.take(primitive(0));
            let operation = Operation::decode(code(&mut fields)?, fields)
                .ok_or(fault(Problem::MISTYPED_ARGUMENT))?;
            Component::Invoke { id, operation }
        }
        RETURN_RESULT => {
            let outcome = match fields.sequence() {
                Some(mut result) => Outcome::decode(code(&mut result)?, result)
                    .ok_or(fault(Problem::MISTYPED_RESULT))?,
                None => Outcome::Done,
            };
            Component::ReturnResult { id, outcome }
        }
        _ => Component::ReturnError { id, error: code(&mut fields)? },
    })
}

impl Element for Component {
    const ID: ElementId = ElementId::FACILITY;

    fn decode(contents: &[u8]) -> Option<Self> {
        components(contents).next()?.ok()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push(PROFILE);
        let mut out = Writer(out);
        match self {
            Self::Invoke { id, operation } => out.nest(INVOKE, |out| {
                out.integer(INTEGER, *id);
                operation.code().encode(out);
                operation.encode(out);
            }),
            Self::ReturnResult { id, outcome } => out.nest(RETURN_RESULT, |out| {
                out.integer(INTEGER, *id);
                if let Some(code) = outcome.code() {
                    out.nest(SEQUENCE, |out| {
                        code.encode(out);
                        outcome.encode(out);
                    });
                }
            }),
            Self::ReturnError { id, error } => out.nest(RETURN_ERROR, |out| {
                out.integer(INTEGER, *id);
                error.encode(out);
            }),
            Self::Reject { id, problem } => out.nest(REJECT, |out| {
                match id {
                    Some(id) => out.integer(INTEGER, *id),
                    None => out.null(NULL),
                }
                out.integer(primitive(problem.0 >> 4), problem.0 & 0x0F);
            }),
        }
    }
}

impl Message {
    /// Every component of every Facility element.
    pub fn components(&self) -> impl Iterator<Item = Result<Component, Unreadable>> {
        self.elements
            .iter()
            .filter(|raw| raw.is(ElementId::FACILITY))
            .flat_map(|raw| components(raw.contents))
    }

    /// The operations that the message invokes.
    pub fn operations(&self) -> impl Iterator<Item = Operation> {
        self.components().filter_map(|component| match component {
            Ok(Component::Invoke { operation, .. }) => Some(operation),
            _ => None,
        })
    }
}

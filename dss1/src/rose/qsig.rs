//! The Facility element of Q.SIG (ECMA-165), and the names that it carries (ECMA-164).

use super::ber::{INTEGER, OCTET_STRING, Reader, SEQUENCE, Value, Writer, constructed, primitive};
use super::{Code, INVOKE, InvokeId, PROFILE, Problem, REJECT};
use crate::Party;
use crate::q931::elements::octet_group;
use crate::q931::{ElementId, Elements};

/// Octet 3 in the ISO editions: networking extensions. The first ECMA editions have ROSE's own.
const NETWORKING_EXTENSIONS: u8 = 0x9F;
/// The network facility extension, from one end of the call to the other.
const END_TO_END: [u8; 8] = [0xAA, 6, 0x80, 1, 0, 0x82, 1, 0];
const INTERPRETATION: u8 = 0x8B;
/// Values of the interpretation APDU. Without one, an unknown operation is rejected.
const DISCARD_IF_UNKNOWN: u8 = 0;
/// iso(1) identified-organization(3) icd-ecma(12) private-isdn-signalling-domain(9), where the first editions
/// put the operations.
const ECMA_DOMAIN: [u8; 3] = [0x2B, 0x0C, 0x09];
/// callingName, calledName, connectedName and busyName.
const NAME_OPERATIONS: std::ops::RangeInclusive<i64> = 0..=3;
const MAX_NAME_OCTETS: usize = 50;

/// Values of CharacterSet. Without one, a name is in ISO 8859-1.
const BMP: u8 = 8;
const UTF_8: u8 = 9;

struct Invoke<'a> {
    id: InvokeId,
    is_name: bool,
    argument: Reader<'a>,
    may_be_discarded: bool,
}

fn invokes(elements: &Elements) -> impl Iterator<Item = Invoke<'_>> {
    let facilities = elements.iter().filter(|raw| raw.is(ElementId::FACILITY));
    facilities
        .filter_map(|raw| octet_group(raw.contents))
        .filter(|(third, _)| [PROFILE, NETWORKING_EXTENSIONS].contains(&(third[0] | 0x80)))
        .flat_map(|(_, rest)| {
            let mut reader = Reader(rest);
            let interpretation = reader.find(INTERPRETATION).and_then(Value::integer);
            std::iter::from_fn(move || reader.any())
                .filter(|value| value.tag == INVOKE)
                .filter_map(move |value| decode_invoke(value.fields(), interpretation))
        })
}

fn decode_invoke(mut fields: Reader<'_>, interpretation: Option<u8>) -> Option<Invoke<'_>> {
    let id = fields.integer()?;
    // The linked identifier.
    fields.take(primitive(0));
    let operation = match Code::decode(fields.any()?)? {
        Code::Local(value) => Some(value),
        Code::Global(arcs) => match arcs.strip_prefix(&ECMA_DOMAIN) {
            Some(&[value]) => Some(value.into()),
            _ => None,
        },
        Code::Etsi(..) => None,
    };
    Some(Invoke {
        id,
        is_name: operation.is_some_and(|value| NAME_OPERATIONS.contains(&value)),
        argument: fields,
        may_be_discarded: interpretation == Some(DISCARD_IF_UNKNOWN),
    })
}

/// The first name that may be shown.
pub(crate) fn name(elements: &Elements) -> Option<String> {
    invokes(elements).filter(|invoke| invoke.is_name).find_map(|it| decode_name(it.argument))
}

fn decode_name(mut argument: Reader<'_>) -> Option<String> {
    let mut value = argument.any()?;
    if value.tag == SEQUENCE {
        value = value.fields().any()?;
    }
    // The other choices are for names that are restricted, or not available.
    let (octets, character_set) = if value.tag == primitive(0) {
        (value.contents, None)
    } else {
        let mut fields = (value.tag == constructed(1)).then(|| value.fields())?;
        (fields.take(OCTET_STRING)?.contents, fields.integer())
    };
    Some(match character_set {
        Some(UTF_8) => String::from_utf8_lossy(octets).into_owned(),
        Some(BMP) => {
            let units = octets.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair));
            String::from_utf16_lossy(&units.collect::<Vec<_>>())
        }
        _ => octets.iter().copied().map(char::from).collect(),
    })
}

/// Invokes callingName or connectedName. A name that ISO 8859-1 cannot hold goes as UTF-8.
pub(crate) fn invoke_name(id: InvokeId, party: Party, name: &str) -> Elements {
    let operation: u8 = match party {
        Party::Calling => 0,
        Party::Connected => 2,
    };
    let latin_1: Result<Vec<_>, _> = name.chars().take(MAX_NAME_OCTETS).map(u8::try_from).collect();
    facility(|out| {
        out.integer(INTERPRETATION, DISCARD_IF_UNKNOWN);
        out.nest(INVOKE, |out| {
            out.integer(INTEGER, id);
            out.integer(INTEGER, operation);
            match latin_1 {
                Ok(octets) => out.octets(primitive(0), &octets),
                Err(_) => out.nest(constructed(1), |out| {
                    let fitting = &name[..name.floor_char_boundary(MAX_NAME_OCTETS)];
                    out.octets(OCTET_STRING, fitting.as_bytes());
                    out.integer(INTEGER, UTF_8);
                }),
            }
        });
    })
}

/// A reject for each invocation of another service, unless its sender wants none.
pub(crate) fn rejects(elements: &Elements) -> impl Iterator<Item = Elements> {
    invokes(elements).filter(|invoke| !invoke.is_name && !invoke.may_be_discarded).map(|invoke| {
        let Problem(problem) = Problem::UNRECOGNIZED_OPERATION;
        facility(|out| {
            out.nest(REJECT, |out| {
                out.integer(INTEGER, invoke.id);
                out.integer(primitive(problem >> 4), problem & 0x0F);
            })
        })
    })
}

fn facility(write: impl FnOnce(&mut Writer<'_>)) -> Elements {
    let mut contents = [&[NETWORKING_EXTENSIONS][..], &END_TO_END].concat();
    write(&mut Writer(&mut contents));
    let mut elements = Elements::new();
    elements.push_raw(ElementId::FACILITY, &contents);
    elements
}

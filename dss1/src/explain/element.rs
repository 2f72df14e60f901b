//! Information elements in words.

use super::{Node, hex, operation, yes_no};
use crate::q931::elements::leading_group;
use crate::q931::{
    Bearer, CallState, CalledNumber, CalledSubaddress, CallingNumber, CauseElement, ChannelId,
    CongestionLevel, DateTime, Display, Element, ElementId, Keypad, Notification, Number,
    Presentation, Progress, RawElement, RedirectingNumber, RestartClass, Selection, Subaddress,
    UserUser,
};

pub(super) fn explain(raw: &RawElement<'_>) -> Node {
    let Some(name) = raw.id.name().filter(|_| raw.codeset == 0) else {
        return Node::new(
            format_args!("Element {:#04x} of codeset {}", raw.id.0, raw.codeset),
            hex(raw.contents),
        );
    };
    let fault = if raw.truncated { "cut short" } else { "unreadable" };
    let node = (!raw.truncated).then(|| explain_contents(name, raw.id, raw.contents)).flatten();
    node.unwrap_or_else(|| Node::new(name, fault).field("Octets", hex(raw.contents)))
}

fn explain_contents(name: &str, id: ElementId, contents: &[u8]) -> Option<Node> {
    Some(match id {
        ElementId::BEARER_CAPABILITY | ElementId::LOW_LAYER_COMPATIBILITY => {
            bearer(name, Bearer::decode(contents)?)
        }
        ElementId::CAUSE => {
            let CauseElement { cause, location, diagnostics } = CauseElement::decode(contents)?;
            Node::new(name, format_args!("{} ({})", cause.0, cause.name().unwrap_or("unknown")))
                .field("Location", location)
                .optional("Diagnostics", (!diagnostics.is_empty()).then(|| hex(&diagnostics)))
        }
        ElementId::CALL_STATE => {
            let state = CallState::decode(contents)?;
            Node::new(name, format_args!("{} ({})", state.0, state.name().unwrap_or("unknown")))
        }
        ElementId::CHANNEL_IDENTIFICATION => channel(name, ChannelId::decode(contents)?),
        ElementId::FACILITY => operation::facility(name, contents),
        ElementId::PROGRESS_INDICATOR => {
            let Progress { description, location } = Progress::decode(contents)?;
            Node::new(name, description).field("Location", location)
        }
        ElementId::NOTIFICATION_INDICATOR => Node::new(name, Notification::decode(contents)?),
        ElementId::DISPLAY => Node::new(name, Display::decode(contents)?.0),
        ElementId::KEYPAD_FACILITY => Node::new(name, Keypad::decode(contents)?.0),
        ElementId::DATE_TIME => {
            let DateTime { date: [year, month, day], time } = DateTime::decode(contents)?;
            let time: Vec<_> = time.iter().map(|part| format!("{part:02}")).collect();
            Node::new(name, format!("{year:02}-{month:02}-{day:02} {}", time.join(":")).trim_end())
        }
        ElementId::CALLED_NUMBER => number(name, &CalledNumber::decode(contents)?.0),
        ElementId::CALLING_NUMBER | ElementId::CONNECTED_NUMBER | ElementId::REDIRECTION_NUMBER => {
            let party = CallingNumber::decode(contents)?.0;
            let screening = (id != ElementId::REDIRECTION_NUMBER).then_some(party.screening);
            number(name, &party)
                .field("Presentation", party.presentation)
                .optional("Screening", screening)
        }
        ElementId::REDIRECTING_NUMBER => {
            let RedirectingNumber { number: party, reason } = RedirectingNumber::decode(contents)?;
            number(name, &party).field("Presentation", party.presentation).field("Reason", reason)
        }
        ElementId::CALLED_SUBADDRESS
        | ElementId::CALLING_SUBADDRESS
        | ElementId::CONNECTED_SUBADDRESS => {
            subaddress(name, &CalledSubaddress::decode(contents)?.0)
        }
        ElementId::RESTART_INDICATOR => Node::new(name, RestartClass::decode(contents)?),
        ElementId::CONGESTION_LEVEL => Node::new(name, CongestionLevel::decode(contents)?),
        ElementId::HIGH_LAYER_COMPATIBILITY => match leading_group(contents)?.1.first()? & 0x7F {
            0x01 => Node::new(name, "telephony"),
            0x04 => Node::new(name, "facsimile, group 2 or 3"),
            0x21 => Node::new(name, "facsimile, group 4"),
            0x60 => Node::new(name, "videotelephony"),
            _ => Node::new(name, hex(contents)),
        },
        ElementId::USER_USER => {
            let element = UserUser::decode(contents)?;
            let value =
                if element.protocol == UserUser::IA5 { element.text() } else { hex(&element.data) };
            Node::new(name, value).field("Protocol discriminator", element.protocol)
        }
        ElementId::SHIFT => {
            let octet = contents.first()?;
            Node::new(name, format_args!("to codeset {}", octet & 7))
                .field("Locking", yes_no(octet & 8 == 0))
        }
        ElementId::SENDING_COMPLETE | ElementId::MORE_DATA => Node::new(name, ""),
        _ => Node::new(name, hex(contents)),
    })
}

fn bearer(name: &str, bearer: Bearer) -> Node {
    let mode = match bearer.mode_and_rate {
        0x10 => "circuit, 64 kbit/s".to_owned(),
        0x40 => "packet".to_owned(),
        other => format!("{other:#04x}"),
    };
    Node::new(name, bearer.capability)
        .field("Mode and rate", mode)
        .optional("Layer 1", bearer.layer1)
}

fn channel(name: &str, id: ChannelId) -> Node {
    let channels = match id.selection {
        Selection::None => "none".into(),
        Selection::Any => "any".into(),
        Selection::Channels(set) if set.is_empty() => "not on this line".into(),
        Selection::Channels(set) => {
            set.iter().map(|channel| channel.to_string()).collect::<Vec<_>>().join("+")
        }
    };
    Node::new(name, channels)
        .field("Interface", if id.primary { "primary" } else { "basic" })
        .field("Exclusive", yes_no(id.exclusive))
}

pub(super) fn number(name: &str, number: &Number) -> Node {
    let value = match (number.digits.as_str(), number.presentation) {
        ("", Presentation::ALLOWED) => "no digits".into(),
        ("", presentation) => presentation.to_string(),
        (digits, Presentation::ALLOWED) => digits.into(),
        (digits, presentation) => format!("{digits} ({presentation})"),
    };
    Node::new(name, value).field("Type", number.kind).field("Plan", number.plan)
}

pub(super) fn subaddress(name: &str, subaddress: &Subaddress) -> Node {
    Node::new(name, subaddress.text().unwrap_or_else(|| hex(&subaddress.octets)))
        .field("Type", if subaddress.user_specified { "user-specified" } else { "NSAP" })
}

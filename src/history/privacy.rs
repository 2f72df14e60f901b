//! Signalling as it may be stored: without a number that is restricted.

use dss1::explain;
use dss1::q921::Frame;
use dss1::q931::{CallingNumber, Element, ElementId, Elements, Message, RedirectingNumber};
use serde_json::Value;

use crate::report::Step;
use crate::report::steps::{self, Column};
use crate::sip::method::Method;
use crate::sip::{self, header, sdp};

/// These say nothing about who takes part.
const IMPERSONAL: [ElementId; 6] = [
    ElementId::BEARER_CAPABILITY,
    ElementId::CAUSE,
    ElementId::CALL_STATE,
    ElementId::CHANNEL_IDENTIFICATION,
    ElementId::PROGRESS_INDICATOR,
    ElementId::NOTIFICATION_INDICATOR,
];

/// A frame's Q.931 message. If the telephone user or any number in it is restricted, only its
/// impersonal elements are kept. A Facility may hold such a number, so it loses its digits.
pub fn message(frame: &[u8], sent: bool, is_restricted: bool) -> Option<Step> {
    let whole = Message::parse(Frame::parse(frame).ok()?.q931()?).ok()?;
    let only = |wanted: &dyn Fn(ElementId) -> bool| {
        let mut elements = Elements::new();
        for raw in whole.elements.iter().filter(|raw| raw.codeset == 0 && wanted(raw.id)) {
            elements.push_raw(raw.id, raw.contents);
        }
        Message { elements, ..whole.clone() }
    };
    let shown = match is_restricted || has_restricted_number(&whole) {
        true => only(&|id| IMPERSONAL.contains(&id)),
        false => only(&|id| id != ElementId::FACILITY),
    };
    let label = explain::summary(&only(&|_| false));
    let brief = |message: &Message| explain::summary(message)[label.len()..].to_owned();
    let facilities = without_digits(&brief(&only(&|id| id == ElementId::FACILITY)));
    let detail = format!("{}{facilities}\n{}", brief(&shown), explain::message(&shown));
    Some(Step::new(0.0, on_line(sent), label, detail.trim_matches(' ').trim_end().to_owned()))
}

/// A trunk's message. Any header may name a user, so only the cause and what was agreed for speech
/// are kept. The OPTIONS that watch over a call are left out.
pub fn sip(message: &sip::message::Message, sent: bool) -> Option<Step> {
    let method =
        Some(message.method()).filter(|it| !matches!(it, Method::Options | Method::Other(_)))?;
    let label = match message.status() {
        Some(status) => format!("{status} {}", sip::message::phrase(status)),
        None => method.to_string(),
    };
    let cause =
        message.list("Reason").find_map(|it| header::parameter(it, "cause")?.parse::<u16>().ok());
    let is_of_speech = |line: &&str| {
        ["m=audio ", "a=sendonly", "a=recvonly", "a=inactive"].iter().any(|it| line.starts_with(it))
    };
    let speech = message.content(sdp::MEDIA_TYPE).unwrap_or_default().lines().filter(is_of_speech);
    let detail = (message.status().map(|_| format!("to {method}")).into_iter())
        .chain(cause.map(|cause| format!("cause={cause}")))
        .chain(speech.take(2).map(|line| line[2..].chars().take(60).collect()));
    Some(Step::new(0.0, on_line(sent), label, detail.collect::<Vec<_>>().join(" ")))
}

fn on_line(sent: bool) -> (Column, Column) {
    if sent { (Column::Gateway, Column::Exchange) } else { (Column::Exchange, Column::Gateway) }
}

fn has_restricted_number(message: &Message) -> bool {
    message.elements.iter().any(|raw| match raw.id {
        ElementId::CALLING_NUMBER | ElementId::CONNECTED_NUMBER | ElementId::REDIRECTION_NUMBER => {
            CallingNumber::decode(raw.contents).is_none_or(|party| party.0.is_restricted())
        }
        ElementId::REDIRECTING_NUMBER => {
            RedirectingNumber::decode(raw.contents).is_none_or(|by| by.number.is_restricted())
        }
        _ => false,
    })
}

/// A primitive, without any telephone number. One may be another member's, who may yet restrict it.
pub fn primitive(mut fields: Value, sent: bool) -> Step {
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|key, _| !key.contains("number") && key != "redirected_from");
        if let Some(Value::String(error)) = fields.get_mut("message") {
            *error = without_digits(error);
        }
    }
    let (label, detail, _) = steps::primitive(&fields);
    let ends = if sent { (Column::Gateway, Column::Core) } else { (Column::Core, Column::Gateway) };
    Step::new(0.0, ends, label, detail)
}

fn without_digits(text: &str) -> String {
    text.replace(|c: char| c.is_ascii_digit(), "x")
}

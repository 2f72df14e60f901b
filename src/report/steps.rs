//! Primitives and the gateway's notes, in the words of a call ladder.

use std::fmt::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use crate::gateway::{CallState, FloorView, Note};
use crate::ports::word;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    Exchange,
    Gateway,
    Core,
}

pub const HEADING: &str = " seconds  phone   gateway    TETRA";

/// A row in a terminal. `ends` are the places of two columns.
pub fn write_row(f: &mut impl Write, at_ms: f64, ends: (usize, usize), text: &str) -> fmt::Result {
    let rails = match ends {
        (0, 0) => "*         |         |",
        (0, _) => "|-------->|         |",
        (_, 0) => "|<--------|         |",
        (1, 1) => "|         *         |",
        (1, _) => "|         |-------->|",
        (_, 1) => "|         |<--------|",
        _ => "|         |         *",
    };
    write!(f, "{:8.3}   {rails}   {text}", at_ms / 1000.0)
}

/// A row's label, its detail, and its fields as a JSON object.
pub type Parts = (String, String, Value);

/// The detail leaves out what a reader would skip: addresses, and flags that are off.
pub fn primitive(primitive: &impl Serialize) -> Parts {
    let fields = json!(primitive);
    let mut detail = word(&fields["call"]);
    for (key, value) in fields.as_object().into_iter().flatten() {
        let is_plain = matches!(key.as_str(), "primitive" | "call" | "rtp")
            || *value == Value::Bool(key == "tx_permission");
        if !is_plain {
            _ = write!(detail, " {key}={}", word(value).replace('"', ""));
        }
    }
    (word(&fields["primitive"]), detail, fields)
}

pub fn gateway_note(note: Note) -> Option<(String, Value)> {
    Some(match note {
        // The messages beside these say as much.
        Note::State(CallState::Clearing | CallState::Ended) => return None,
        Note::State(state) => (
            format!("state {}", word(&state).replace('_', " ").to_uppercase()),
            json!({ "event": "state", "state": state }),
        ),
        Note::Digit(Some(digit)) => {
            (format!("digit {digit}"), json!({ "event": "dtmf", "digit": digit }))
        }
        Note::Digit(None) => ("a digit of the PIN".into(), json!({ "event": "pin_digit" })),
        Note::Speech(on) => (
            if on { "speech begins" } else { "speech ends" }.into(),
            json!({ "event": "speech", "speaking": on }),
        ),
        Note::Cue(tone) | Note::Background(Some(tone)) => {
            (format!("{tone} tone"), json!({ "event": "tone", "tone": tone.name() }))
        }
        Note::PromptCut => ("the prompt is cut short".into(), json!({ "event": "prompt_cut" })),
        Note::Background(None) => ("tone off".into(), json!({ "event": "tone", "tone": null })),
        Note::Floor(floor) => {
            (format!("floor {}", floor_words(floor)), json!({ "event": "floor", "floor": floor }))
        }
    })
}

pub fn floor_words(floor: FloorView) -> &'static str {
    match floor {
        FloorView::Free => "free",
        FloorView::Requested => "requested",
        FloorView::Queued => "queued",
        FloorView::Phone => "with the telephone",
        FloorView::Other => "with another",
        FloorView::Withdrawn => "withdrawn",
    }
}

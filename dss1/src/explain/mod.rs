//! Frames and messages in words: field by field as a tree, or in one line.
//!
//! Restricted numbers are spelt out, as in any trace.

mod element;
mod operation;

use std::fmt::{self, Display, Write};

use crate::Side;
use crate::q921::{Control, Frame, TeiMessage};
use crate::q931::{CallRef, ElementId, Message};

/// A field, and the fields inside it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// What the field is.
    pub label: String,
    /// What it says. For a field with children, the summary of them.
    pub value: String,
    /// The fields inside it.
    pub children: Vec<Node>,
}

impl Node {
    /// A field without children.
    pub fn new(label: impl Display, value: impl Display) -> Self {
        Self { label: label.to_string(), value: value.to_string(), children: Vec::new() }
    }

    /// The same with one more field inside.
    #[must_use]
    pub fn field(self, label: &str, value: impl Display) -> Self {
        self.with([Self::new(label, value)])
    }

    /// The same with more fields inside.
    #[must_use]
    pub fn with(mut self, children: impl IntoIterator<Item = Node>) -> Self {
        self.children.extend(children);
        self
    }

    fn optional(self, label: &str, value: Option<impl Display>) -> Self {
        self.with(value.map(|value| Self::new(label, value)))
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, indent: usize) -> fmt::Result {
        let colon = if self.value.is_empty() { "" } else { ": " };
        writeln!(f, "{:indent$}{}{colon}{}", "", self.label, self.value)?;
        self.children.iter().try_for_each(|child| child.write(f, indent + 2))
    }
}

/// A line for each field, indented.
impl Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, 0)
    }
}

/// Explains a message. The root's value is its type, and the children are its call reference and elements.
pub fn message(message: &Message) -> Node {
    Node::new("Q.931", message.kind)
        .field("Call reference", call_ref(message.call_ref))
        .with(message.elements.iter().map(|raw| element::explain(&raw)))
}

/// Explains a frame and what it carries. Without the sender, commands cannot be told from responses.
pub fn frame(frame: &Frame<'_>, sender: Option<Side>) -> Node {
    let role = sender.map(|sender| if frame.is_command(sender) { "command" } else { "response" });
    let (ns, nr) = match frame.control {
        Control::Information { ns, nr } => (Some(ns), Some(nr)),
        Control::Supervisory(_, nr) => (None, Some(nr)),
        Control::Unnumbered(_) => (None, None),
    };
    let node = Node::new("Q.921", frame_type(frame))
        .field(
            "SAPI",
            format_args!("{} ({})", frame.sapi.0, frame.sapi.name().unwrap_or("reserved")),
        )
        .field("TEI", frame.tei.0)
        .field("C/R", role.unwrap_or(if frame.cr { "1" } else { "0" }))
        .optional("N(S)", ns)
        .optional("N(R)", nr)
        .field("P/F", u8::from(frame.poll_final));
    let payload = match (frame.q931().map(Message::parse), TeiMessage::from_frame(frame)) {
        (Some(Ok(parsed)), _) => message(&parsed),
        (Some(Err(error)), _) => {
            Node::new("Unreadable message", error).field("Octets", hex(frame.payload))
        }
        (_, Some(tei)) => Node::new("TEI management", tei.kind)
            .field("Reference number", tei.reference)
            .field("TEI", tei.tei.0),
        _ if frame.payload.is_empty() => return node,
        _ => Node::new("Information", hex(frame.payload)),
    };
    node.with([payload])
}

/// A message in one line, such as `SETUP channel 1, from 895550100, to 30555105`.
pub fn summary(message: &Message) -> String {
    let mut line = match message.kind.name() {
        Some(name) => name.to_owned(),
        None => format!("message type {:#04x}", message.kind.0),
    };
    let mut separator = " ";
    for raw in message.elements.iter().filter(|raw| raw.codeset == 0) {
        let prefix = match raw.id {
            ElementId::CHANNEL_IDENTIFICATION => "channel ",
            ElementId::CAUSE => "cause ",
            ElementId::CALL_STATE => "state ",
            ElementId::CALLING_NUMBER => "from ",
            ElementId::CALLED_NUMBER => "to ",
            ElementId::CALLED_SUBADDRESS => "subaddress ",
            ElementId::CONNECTED_NUMBER => "connected ",
            ElementId::REDIRECTING_NUMBER => "diverted by ",
            ElementId::REDIRECTION_NUMBER => "now to ",
            ElementId::KEYPAD_FACILITY => "keypad ",
            ElementId::USER_USER => "user-user ",
            ElementId::FACILITY
            | ElementId::PROGRESS_INDICATOR
            | ElementId::NOTIFICATION_INDICATOR
            | ElementId::CONGESTION_LEVEL
            | ElementId::RESTART_INDICATOR => "",
            _ => continue,
        };
        _ = write!(line, "{separator}{prefix}{}", element::explain(&raw).value);
        separator = ", ";
    }
    line
}

/// A frame in one line: the [`summary`] of its message, or else its type.
pub fn frame_summary(frame: &Frame<'_>) -> String {
    match (frame.q931().map(Message::parse), TeiMessage::from_frame(frame)) {
        (Some(Ok(message)), _) => summary(&message),
        (_, Some(message)) => format!("TEI {}, TEI {}", message.kind, message.tei.0),
        _ => frame_type(frame),
    }
}

fn frame_type(frame: &Frame<'_>) -> String {
    match frame.control {
        Control::Information { .. } => "I".into(),
        Control::Supervisory(function, _) => function.to_string(),
        Control::Unnumbered(function) => function.to_string(),
    }
}

fn call_ref(call_ref: CallRef) -> String {
    match call_ref {
        _ if call_ref.is_dummy() => "dummy".into(),
        _ if call_ref.is_global() => "global".into(),
        CallRef { value, flag, .. } => {
            format!("{value}, {} the side that chose it", if flag { "to" } else { "from" })
        }
    }
}

fn hex(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02x}")).collect::<Vec<_>>().join(" ")
}

fn yes_no(value: bool) -> &'static str {
    if value { "yes" } else { "no" }
}

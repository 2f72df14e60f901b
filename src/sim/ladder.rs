//! What happens in a replay, as the rows of a call ladder: for a terminal, for JSON and for the report.

use std::fmt::{self, Write};

use dss1::explain;
use dss1::q921::{Control, Frame};
use dss1::q931::Message;
use serde_json::{Value, json};

use super::{Who, WorldEvent};
use crate::gateway::CallRecord;
pub use crate::report::steps::{Column, HEADING};
use crate::report::steps::{Parts, gateway_note, primitive, write_row};

/// Begins the remark on a step of a scenario that has failed.
pub const FAILED: &str = "FAILED";

/// An arrow between two columns, or a note on one.
pub struct LadderRow {
    pub at_ms: u64,
    pub from: Column,
    pub to: Column,
    pub label: String,
    pub detail: String,
    /// Its own fields as a JSON object.
    fields: Value,
}

impl LadderRow {
    /// Nothing for a frame that only acknowledges another.
    pub fn new(at_ms: u64, event: &WorldEvent) -> Option<Self> {
        use Column::{Core, Exchange, Gateway};
        let ((from, to), (label, detail, fields)) = match event {
            WorldEvent::Frame { from_gateway: true, frame } => {
                ((Gateway, Exchange), dss1(frame, "gateway")?)
            }
            WorldEvent::Frame { frame, .. } => ((Exchange, Gateway), dss1(frame, "exchange")?),
            WorldEvent::Request(request) => ((Core, Gateway), primitive(request)),
            WorldEvent::Indication(indication) => ((Gateway, Core), primitive(indication)),
            WorldEvent::Note { phone, call, note } => {
                let (label, mut fields) = gateway_note(*note)?;
                (fields["call"], fields["phone"]) = (json!(call), json!(phone));
                (
                    (Gateway, Gateway),
                    (format!("{call}: {label}"), format!("(phone {phone})"), fields),
                )
            }
            WorldEvent::Radio(observation) => {
                let mut fields = json!(observation);
                fields["event"] = json!("radio");
                ((Core, Core), (observation.to_string(), String::new(), fields))
            }
            WorldEvent::Record(record) => ((Gateway, Gateway), ending(record)),
            WorldEvent::Remark { who, text } => {
                let (column, label) = match who {
                    Some(who @ Who::Phone(_)) => (Exchange, format!("{who} {text}")),
                    Some(who @ Who::Radio(_)) => (Core, format!("{who} {text}")),
                    None => (Gateway, text.clone()),
                };
                let fields = json!({ "event": "remark", "text": label });
                ((column, column), (label, String::new(), fields))
            }
        };
        Some(Self { at_ms, from, to, label, detail, fields })
    }

    pub fn to_json(&self) -> Value {
        let mut object = self.fields.clone();
        object["at_ms"] = json!(self.at_ms);
        object
    }

    pub fn text(&self) -> String {
        format!("{} {}", self.label, self.detail).trim_end().to_owned()
    }
}

impl fmt::Display for LadderRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_row(f, self.at_ms as f64, (self.from as usize, self.to as usize), &self.text())
    }
}

fn dss1(octets: &[u8], from: &str) -> Option<Parts> {
    let frame = Frame::parse(octets)
        .ok()
        .filter(|frame| !matches!(frame.control, Control::Supervisory(..)))?;
    let summary = explain::frame_summary(&frame);
    let kind = frame.q931().and_then(|message| Message::parse(message).ok()?.kind.name());
    let label = kind.unwrap_or(&summary).to_owned();
    let detail = summary[label.len()..].trim_start().to_owned();
    let fields = json!({ "event": "dss1", "from": from, "message": label, "detail": detail });
    Some((label, detail, fields))
}

fn ending(record: &CallRecord) -> Parts {
    let mut detail = match record.answered {
        Some(answered) => format!(
            "{}; connected for {:.1} s, of which the telephone talked {:.1} s",
            record.isdn_cause,
            (record.ended - answered).as_secs_f32(),
            record.talk_time.as_secs_f32(),
        ),
        None => format!("{}; never connected", record.isdn_cause),
    };
    if let Some((loss_db, delay_ms)) = record.echo.return_loss_db.zip(record.echo.delay_ms) {
        _ = write!(detail, "; echo {loss_db} dB down after {delay_ms} ms");
    }
    if let Some(phone) = &record.number {
        _ = write!(detail, " (phone {phone})");
    }
    let fields = json!({
        "event": "ended",
        "call": record.call,
        "answered": record.answered.is_some(),
        "isdn_cause": record.isdn_cause.0,
        "talk_ms": record.talk_time.as_millis(),
        "echo_return_loss_db": record.echo.return_loss_db,
        "echo_delay_ms": record.echo.delay_ms,
    });
    (format!("{}: ended,", record.call), detail, fields)
}

//! Records as CSV (RFC 4180) that is safe to open in a spreadsheet.

use serde_json::Value;

use super::Record;

/// New ones go at the end.
const COLUMNS: [&str; 35] = [
    "started",
    "answered",
    "ended",
    "call",
    "direction",
    "line",
    "channel",
    "number",
    "restricted",
    "identity",
    "mode",
    "group",
    "duration_ms",
    "talk_ms",
    "ended_by",
    "isdn_cause",
    "isdn_cause_text",
    "tetra_cause",
    "tetra_cause_text",
    "charge",
    "packets_received",
    "packets_lost",
    "core",
    "phone_name",
    "identity_name",
    "pin_of",
    "dialled",
    "refusal",
    "emergency",
    "echo_return_loss_db",
    "echo_delay_ms",
    "phone_rtp.packets_lost",
    "phone_rtp.jitter_ms",
    "core_rtp.packets_lost",
    "core_rtp.jitter_ms",
];

pub fn head() -> String {
    COLUMNS.join(",") + "\r\n"
}

pub fn row(record: &Record) -> String {
    let fields = serde_json::to_value(record).expect("a record is plain data");
    let cells =
        COLUMNS.map(|column| match column.split('.').fold(&fields, |value, key| &value[key]) {
            Value::Null => String::new(),
            Value::String(text) => quote(text),
            other => other.to_string(),
        });
    cells.join(",") + "\r\n"
}

/// Puts an apostrophe before whatever could begin a formula: at the start, and after a comma or a
/// semicolon, where a spreadsheet that expects the other separator begins a cell.
pub(super) fn quote(text: &str) -> String {
    let mut cell = String::from('"');
    let mut at_start = true;
    for c in text.chars().map(|c| if c.is_control() { ' ' } else { c }) {
        match c {
            '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠' if at_start => cell.push('\''),
            '"' => cell.push('"'),
            _ => {}
        }
        cell.push(c);
        at_start = matches!(c, ',' | ';') || at_start && (c.is_whitespace() || c == '"');
    }
    cell + "\""
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_becomes_a_formula() {
        for (text, cell) in [
            ("=1+1", "'=1+1"),
            ("+4930123", "'+4930123"),
            ("\t\r-2", "  '-2"),
            ("\"@x", "\"\"'@x"),
            ("a;=1, +2", "a;'=1, '+2"),
            ("a\n=1", "a =1"),
            ("＝1", "'＝1"),
            ("pre-emptive", "pre-emptive"),
        ] {
            assert_eq!(quote(text), format!("\"{cell}\""));
        }
    }
}

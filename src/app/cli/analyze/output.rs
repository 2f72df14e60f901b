//! What `analyze` prints: events or totals, as text, JSON or CSV.

use std::fmt::{self, Write};

use serde::Serialize;
use serde_json::Value;

use super::detectors::{Finding, Kind};

/// The columns of CSV, which are named as the fields of JSON are.
const EVENT_COLUMNS: &str =
    "file,channel,stream,ssrc,event,digit,tone,via,start_ms,end_ms,detected_ms";
const TOTAL_COLUMNS: &str =
    "file,channel,stream,ssrc,recordings,length_ms,digit_count,digits,speech_ms,tones";

/// Names one recording: a file, one of its channels, or one RTP stream in it.
#[derive(Clone, Default, Serialize)]
pub struct Origin {
    pub file: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ssrc: Option<u32>,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        self.channel.map_or(Ok(()), |channel| write!(f, ", channel {channel}"))?;
        self.stream.as_ref().map_or(Ok(()), |stream| write!(f, ", {stream}"))?;
        self.ssrc.map_or(Ok(()), |ssrc| write!(f, ", SSRC {ssrc:#010X}"))
    }
}

/// Of one recording or of all. What was not looked for is `None`.
#[derive(Serialize)]
pub struct Totals {
    pub recordings: usize,
    pub length_ms: f64,
    pub digit_count: Option<usize>,
    pub digits: Option<String>,
    pub speech_ms: Option<f64>,
    pub tones: Option<Vec<&'static str>>,
}

#[derive(Serialize)]
struct Row<'a, T> {
    #[serde(flatten)]
    origin: Option<&'a Origin>,
    #[serde(flatten)]
    figures: &'a T,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
    Csv,
}

impl Format {
    pub fn header(self, is_totals: bool) -> String {
        match self {
            Self::Csv => format!("{}\n", if is_totals { TOTAL_COLUMNS } else { EVENT_COLUMNS }),
            _ => String::new(),
        }
    }

    pub fn event(self, origin: &Origin, finding: &Finding) -> String {
        match self {
            Self::Text => describe(finding),
            _ => self.row(EVENT_COLUMNS, Some(origin), finding),
        }
    }

    /// With no origin, the totals are those of all recordings. `words` say the same as text.
    pub fn totals(self, origin: Option<&Origin>, totals: &Totals, words: &str) -> String {
        match (self, origin, totals.recordings) {
            (Self::Text, Some(origin), _) => format!("{origin}: {words}\n"),
            (Self::Text, None, 1) => format!("Total of 1 recording: {words}\n"),
            (Self::Text, None, count) => format!("Total of {count} recordings: {words}\n"),
            _ => self.row(TOTAL_COLUMNS, origin, totals),
        }
    }

    fn row(self, columns: &str, origin: Option<&Origin>, figures: &impl Serialize) -> String {
        let row = Row { origin, figures };
        if self == Self::Json {
            return serde_json::to_string(&row).expect("it is plain data") + "\n";
        }
        let row = serde_json::to_value(row).expect("it is plain data");
        let mut csv = csv::Writer::from_writer(Vec::new());
        let written = csv.write_record(columns.split(',').map(|name| cell(&row[name])));
        let line = written.ok().and_then(|()| String::from_utf8(csv.into_inner().ok()?).ok());
        line.expect("text can be written to memory")
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // A spreadsheet would take such a file name for a formula.
        Value::String(text) if text.len() > 1 && text.starts_with(['=', '+', '-', '@']) => {
            format!("./{text}")
        }
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}

fn describe(finding: &Finding) -> String {
    let what = match finding.event {
        Kind::Dtmf => format!("digit {}", finding.label()),
        Kind::Speech => "speech".into(),
        Kind::Tone => format!("{} tone", finding.label()),
    };
    let Finding { start_ms, end_ms, detected_ms, .. } = *finding;
    let mut line = format!("  {} to {}  {what:15} ", clock(start_ms), clock(end_ms));
    _ = match finding.via {
        Some(_) => writeln!(line, "sent as a telephone event"),
        None => writeln!(line, "detected after {:.0} ms", detected_ms - start_ms),
    };
    line
}

fn clock(ms: f64) -> String {
    let ms = ms.round() as u64;
    format!("{}:{:02}.{:03}", ms / 60_000, ms / 1000 % 60, ms % 1000)
}

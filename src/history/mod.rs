//! A record of each telephone user's part in a call. The [`CallLog`] appends it to a file of JSON
//! lines, and the [`Recorder`] keeps it in a database with the call's events and sound.

mod call;
mod call_log;
mod calls;
pub mod csv;
mod entry;
mod page_cache;
mod privacy;
mod recorder;
mod search;
mod show;
mod stats;
mod store;
#[cfg(test)]
mod tests;
mod upkeep;
mod worker;
mod writer;

use std::io::{self, BufRead, Read};
use std::time::{Instant, SystemTime};

use serde::{Deserialize, Serialize};

use crate::gateway::{CallRecord, Names};
use crate::ports::media::Echo;
use crate::ports::rtp::Quality;
use crate::ports::word;
pub use call_log::{CallLog, Totals};
pub use entry::{Event, Outcome};
pub use recorder::Recorder;
pub use search::{Found, Search, duration};
pub use show::TRACKS;
pub use stats::Chart;
pub use store::Store;

/// Fields may be added within a version, and must then have a default. None is ever changed.
const VERSION: u32 = 1;

/// Some tens of times the longest record.
const MAX_LINE_OCTETS: u64 = 64 * 1024;

/// Words are kept as text, so that a record with one from a later release can still be read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub version: u32,
    pub call: String,
    pub direction: String,
    pub line: Option<String>,
    pub channel: Option<u16>,
    pub number: Option<String>,
    pub restricted: bool,
    pub identity: Option<String>,
    pub mode: Option<String>,
    pub group: bool,
    /// RFC 3339, in UTC.
    pub started: String,
    pub answered: Option<String>,
    pub ended: String,
    /// From the answer to the end, by the monotonic clock.
    pub duration_ms: u64,
    pub talk_ms: u64,
    pub ended_by: String,
    pub isdn_cause: u8,
    pub isdn_cause_text: String,
    pub tetra_cause: u8,
    pub tetra_cause_text: String,
    pub charge: Option<String>,
    pub packets_received: u32,
    pub packets_lost: u32,
    #[serde(default)]
    pub core: Option<String>,
    #[serde(flatten)]
    pub names: Names,
    #[serde(default)]
    pub dialled: String,
    #[serde(default)]
    pub refusal: Option<String>,
    #[serde(default)]
    pub emergency: bool,
    #[serde(flatten)]
    pub echo: Echo,
    /// Of the RTP on a trunk, and to a SIP core.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phone_rtp: Option<Rtp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub core_rtp: Option<Rtp>,
}

/// How well the network has carried one side's speech.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Rtp {
    pub packets_received: u32,
    pub packets_lost: u32,
    /// The highest interarrival jitter.
    pub jitter_ms: u64,
    /// What the far end has reported of our packets by RTCP, if it has.
    pub far_packets_lost: Option<u32>,
    pub far_jitter_ms: Option<u64>,
    pub round_trip_ms: Option<u64>,
}

impl From<Quality> for Rtp {
    fn from(Quality { packets_received, packets_lost, max_jitter, peer, .. }: Quality) -> Self {
        let ms = |time: std::time::Duration| time.as_millis() as u64;
        Self {
            packets_received,
            packets_lost,
            jitter_ms: ms(max_jitter),
            far_packets_lost: peer.map(|peer| peer.packets_lost),
            far_jitter_ms: peer.map(|peer| ms(peer.max_jitter)),
            round_trip_ms: peer.and_then(|peer| peer.round_trip).map(ms),
        }
    }
}

impl Record {
    /// Of a call that has just ended.
    fn new(call: CallRecord) -> Self {
        let now = SystemTime::now();
        let time = |at: Instant| {
            let time = (now - (call.ended - at)).max(SystemTime::UNIX_EPOCH);
            humantime::format_rfc3339_millis(time).to_string()
        };
        Self {
            version: VERSION,
            call: call.call.to_string(),
            direction: word(&call.direction),
            line: call.line,
            channel: call.channel,
            number: call.number.filter(|_| !call.restricted).map(|number| number.to_string()),
            restricted: call.restricted,
            identity: call.identity.map(|identity| identity.to_string()),
            mode: call.mode.as_ref().map(word),
            group: call.group,
            started: time(call.started),
            answered: call.answered.map(time),
            ended: time(call.ended),
            duration_ms: call.answered.map_or(0, |at| (call.ended - at).as_millis() as u64),
            talk_ms: call.talk_time.as_millis() as u64,
            ended_by: word(&call.ended_by),
            isdn_cause: call.isdn_cause.0,
            isdn_cause_text: call.isdn_cause.to_string(),
            tetra_cause: call.tetra_cause.0,
            tetra_cause_text: call.tetra_cause.words().to_owned(),
            charge: call.charge,
            packets_received: call.packets_received,
            packets_lost: call.packets_lost,
            core: call.core,
            names: call.names,
            dialled: call.dialled,
            refusal: call.refusal,
            emergency: call.emergency,
            echo: call.echo,
            phone_rtp: call.phone_rtp.map(Rtp::from),
            core_rtp: call.core_rtp.map(Rtp::from),
        }
    }

    /// The cause in the terms of the side that gave it, since the mapping loses detail.
    pub fn reason(&self) -> String {
        match self.ended_by.as_str() {
            "tetra" => format!("{} (TETRA {})", self.tetra_cause_text, self.tetra_cause),
            _ => format!("{} (ISDN {})", self.isdn_cause_text, self.isdn_cause),
        }
    }

    fn parse(line: &[u8]) -> Result<Self, Fault> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        // A power cut can leave zeros where a file system had not written yet.
        let is_ours = line.starts_with(b"{") || line.starts_with(&[0]);
        match serde_json::from_slice(line) {
            Ok(Versioned { version: VERSION }) => {
                serde_json::from_slice(line).map_err(Fault::Foreign)
            }
            Ok(Versioned { version }) => Err(Fault::Version(version)),
            Err(error) if is_ours && !error.is_data() => Err(Fault::Torn),
            Err(_) if str::from_utf8(line).is_err() => Err(Fault::NotText),
            Err(error) => Err(Fault::Foreign(error)),
        }
    }
}

/// Why a line gives no record.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the record is cut short, and is left out")]
    Torn,
    #[error("the record has version {0}, and this program reads version {VERSION}")]
    Version(u32),
    #[error("this is not a call record: {0}")]
    Foreign(serde_json::Error),
    #[error(
        "this is not text; a compressed file can be piped in, as in: zcat FILE | tetra-isdn export -"
    )]
    NotText,
    #[error("cannot read it: {0}")]
    Unreadable(io::Error),
}

/// The records of a file, each with the number of its line.
pub fn read(mut input: impl BufRead) -> impl Iterator<Item = (usize, Result<Record, Fault>)> {
    let lines = std::iter::from_fn(move || next_line(&mut input).transpose());
    (1..).zip(lines).filter_map(|(number, line)| match line {
        Ok(line) => {
            let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&line).trim_ascii();
            (!line.is_empty()).then(|| (number, Record::parse(line)))
        }
        Err(error) => Some((number, Err(Fault::Unreadable(error)))),
    })
}

fn next_line(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    input.by_ref().take(MAX_LINE_OCTETS).read_until(b'\n', &mut line)?;
    if line.len() as u64 == MAX_LINE_OCTETS && !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
    }
    Ok((!line.is_empty()).then_some(line))
}

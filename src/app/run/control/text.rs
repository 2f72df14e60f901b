//! The gateway's state as `ctl` prints it for people.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use crate::app::status::{CoreStatus, Overview};
use crate::app::table::table;
use crate::gateway::{CallView, LineView};
use crate::history::Record;
use crate::ports::word;

pub fn status(overview: &Overview) -> String {
    let Overview { audio, totals, .. } = overview;
    let mut text = vec![format!(
        "tetra-isdn {}, up for {}: {}",
        overview.version,
        humantime::format_duration(Duration::from_secs(overview.uptime_s)),
        if overview.healthy { "in service" } else { "OUT OF SERVICE" }
    )];
    text.extend(overview.problems.iter().map(|problem| format!("  ! {problem}")));
    text.extend(overview.cores.iter().map(|CoreStatus { view: core, .. }| {
        let state = if core.up { "up" } else { "down" };
        match overview.cores.len() {
            1 => format!("core   {}, {state}", core.kind),
            _ => format!("core   {} ({}), {state}, {} in a call", core.name, core.kind, core.calls),
        }
    }));
    text.push(format!(
        "calls  {} now, {} ended, {} of them answered",
        overview.calls.len(),
        totals.ended,
        totals.answered
    ));
    text.push(format!(
        "audio  {} of {} blocks late; {} µs on average, {} µs at worst\n",
        audio.late_blocks,
        audio.blocks,
        audio.sum_us / audio.blocks.max(1),
        audio.max_us
    ));
    let lines = overview.lines.iter().map(|line| {
        let state = match (line.view.up, line.view.draining) {
            (true, false) => "up",
            (true, true) => "draining",
            (false, _) => "down",
        };
        [
            line.view.name.clone(),
            state.to_owned(),
            format!("{}/{}", line.view.busy_channels, line.capacity),
            line.counts.packets_lost.to_string(),
            line.counts.link_resets.to_string(),
            cell(&line.trace),
        ]
    });
    text.push(table(["LINE", "STATE", "BUSY", "PACKETS LOST", "LINK RESETS", "TRACE"], lines));
    for LineView { name, phones, .. } in overview.lines.iter().map(|line| &line.view) {
        if !phones.is_empty() {
            text.push(format!("registered on {name}: {}", phones.join(", ")));
        }
    }
    text.join("\n")
}

pub fn calls(calls: &[CallView]) -> String {
    let rows = calls.iter().map(|call| {
        let timer = call.isdn_timer.map(|timer| format!(", {timer}")).unwrap_or_default();
        [
            call.call.to_string(),
            word(&call.direction),
            format!("{}/{}", call.line, cell(&call.channel)),
            if call.restricted { "restricted".to_owned() } else { cell(&call.number) },
            tetra_party(&call.identity, call.group, &word(&call.direction)),
            cell(&call.core),
            if call.group { "group".to_owned() } else { cell(&call.mode) },
            word(&call.state),
            cell(&call.isdn_state) + &timer,
            cell(&call.floor),
            cell(&call.held_by),
            format!("{} s", call.age_ms / 1000),
        ]
    });
    let head = [
        "CALL",
        "DIRECTION",
        "CHANNEL",
        "TELEPHONE",
        "TETRA",
        "CORE",
        "KIND",
        "STATE",
        "DSS1",
        "FLOOR",
        "HELD BY",
        "AGE",
    ];
    if calls.is_empty() { "No calls.".to_owned() } else { table(head, rows) }
}

pub fn recent(records: &[Arc<Record>]) -> String {
    let rows = records.iter().rev().map(|record| {
        [
            record.ended.clone(),
            record.call.clone(),
            record.direction.clone(),
            if record.restricted { "restricted".to_owned() } else { cell(&record.number) },
            tetra_party(&record.identity, record.group, &record.direction),
            cell(&record.core),
            cell(&record.answered.as_ref().map(|_| format!("{} s", record.duration_ms / 1000))),
            record.ended_by.clone(),
            record.reason(),
        ]
    });
    let head =
        ["ENDED", "CALL", "DIRECTION", "TELEPHONE", "TETRA", "CORE", "LASTED", "BY", "CAUSE"];
    if records.is_empty() { "No call has ended yet.".to_owned() } else { table(head, rows) }
}

/// In a group call to a telephone, the identity is that of the radio that set the call up.
fn tetra_party(identity: &Option<impl Serialize>, is_group_call: bool, direction: &str) -> String {
    let identity = identity.as_ref().map(word);
    match (identity, is_group_call, direction) {
        (None, false, _) => "-".to_owned(),
        (None, true, _) => "group call".to_owned(),
        (Some(radio), false, _) => format!("radio {radio}"),
        (Some(group), true, "incoming") => format!("group {group}"),
        (Some(radio), true, _) => format!("radio {radio} (group call)"),
    }
}

fn cell(value: &Option<impl Serialize>) -> String {
    value.as_ref().map_or_else(|| "-".to_owned(), word)
}

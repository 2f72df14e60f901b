//! The log.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::rig::*;

#[test]
fn json_lines_name_their_call_and_the_level_can_be_changed() {
    let mut rig = Rig::start("[log]\nformat = 'json'\nlevel = 'warn'");
    let mut core = rig.core();
    core.whole_call("quiet");
    rig.ctl("log-level info").unwrap();
    core.whole_call("loud");
    rig.stop();
    let log = rig.read("log");
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["span"]["id"] == "loud" && line["message"] == "answered"));
    assert!(!log.contains("quiet"), "{log}");
}

#[test]
fn a_peer_can_neither_flood_nor_forge_the_log() {
    let mut rig = Rig::start("");
    let mut core = rig.core();
    for _ in 0..1000 {
        core.send(json!({ "primitive": "x\nFORGED \u{1b}[31m", "call": "a" }));
    }
    core.whole_call("after");
    rig.stop();
    let log = rig.read("log");
    let written = log.matches("WARN a line from the core is refused").count();
    let counts = log.split("suppressed=").skip(1).map(|rest| rest.lines().next().unwrap());
    let suppressed: usize = counts.map(|count| count.parse::<usize>().unwrap()).sum();
    assert!(written <= 300 && written + suppressed == 1000, "{written} and {suppressed}");
    assert!(!log.contains("\nFORGED") && !log.contains('\u{1b}'));
    has(&log, "call{id=after}");
}

#[test]
fn lines_have_a_priority_only_if_they_go_to_the_journal() {
    for is_journal in [true, false] {
        let mut rig = Rig::launch(Settings::default(), |command, folder| {
            let log = File::create(folder.join("journal")).unwrap();
            let named = if is_journal { log.metadata() } else { folder.metadata() }.unwrap();
            command.env("JOURNAL_STREAM", format!("{}:{}", named.dev(), named.ino())).stderr(log);
        });
        let mut core = rig.core();
        core.send(json!({ "primitive": "x\n<0>FORGED", "call": "a" }));
        core.whole_call("after");
        rig.stop();
        let log = rig.read("journal");
        assert!(log.lines().all(|line| line.starts_with('<') == is_journal), "{log}");
        assert!(!log.contains("\n<0>"), "{log}");
        if is_journal {
            has(&log, "\n<4> WARN a line from the core is refused");
            has(&log, "\n<6> INFO call{id=after}");
        }
    }
}

#[test]
fn a_log_that_nobody_reads_stops_no_call() {
    let mut rig = Rig::launch(Settings::default(), |command, _| _ = command.stderr(Stdio::piped()));
    let mut core = rig.core();
    // Each call logs its name twice, so these are more than a pipe holds.
    for number in 0..250 {
        core.whole_call(&format!("{number:0>128}"));
    }
    rig.stop();
}

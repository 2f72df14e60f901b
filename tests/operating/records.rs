//! Call records, and their export.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::rig::*;

const KEEP: &str = "[records]\nfile = 'calls.jsonl'";

/// These two files never change: every release must read the first, and begin each row as the second.
const VERSION_1: &str = include_str!("../data/records-v1.jsonl");
const VERSION_1_CSV: &str = include_str!("../data/records-v1.csv");

fn export(folder: &Path, text: &[u8]) -> (bool, String, String) {
    fs::write(folder.join("input"), text).unwrap();
    let output = program(folder).args(["export", "input"]).output().unwrap();
    let text = |octets| String::from_utf8(octets).unwrap();
    (output.status.success(), text(output.stdout), text(output.stderr))
}

#[test]
fn version_1_is_read_for_ever() {
    let folder = tempfile::tempdir().unwrap();
    let as_windows_saves_it = format!("\u{FEFF}{}", VERSION_1.replace('\n', "\r\n"));
    for text in [VERSION_1, &as_windows_saves_it] {
        let (is_success, csv, _) = export(folder.path(), text.as_bytes());
        assert!(is_success);
        assert_eq!(csv.lines().count(), VERSION_1_CSV.lines().count());
        for (row, start) in csv.lines().zip(VERSION_1_CSV.lines()) {
            assert!(row.starts_with(start), "{row}");
        }
    }
}

#[test]
fn what_is_no_record_is_named_and_costs_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let endless = "x".repeat(200_000);
    for (line, fault) in [
        ("{\"version\":2}", "has version 2"),
        ("{\"version\":1}", "missing field `call`"),
        ("[gateway]", "not a call record"),
        (&endless, "not a call record"),
    ] {
        let (is_success, csv, errors) =
            export(folder.path(), format!("{line}\n{VERSION_1}").as_bytes());
        assert!(!is_success && csv.lines().count() == 4, "{csv}");
        has(&errors, "input, line 1: ");
        has(&errors, fault);
    }
    has(&export(folder.path(), b"\x1f\x8b\x08\xff").2, "zcat");
}

#[test]
fn records_survive_a_crash_and_rotation() {
    let torn = format!("{VERSION_1}{}", &VERSION_1[..70]);
    let mut rig = Rig::launch(Settings { rest: KEEP, ..Settings::default() }, |_, folder| {
        fs::write(folder.join("calls.jsonl"), &torn).unwrap();
    });
    rig.until("the calls before the crash", |status| status["recent"][2]["call"] == "g1");
    let mut core = rig.core();
    core.whole_call("after");
    let text = rig.until_in("calls.jsonl", "after");
    let (is_success, csv, errors) = export(rig.folder.path(), text.as_bytes());
    assert!(is_success && text.starts_with(&torn) && csv.lines().count() == 5, "{csv}");
    has(&errors, "line 4: the record is cut short");

    fs::rename(rig.path("calls.jsonl"), rig.path("calls.jsonl.1")).unwrap();
    core.call("until the end");
    rig.stop();
    let record: Value = serde_json::from_str(&rig.read("calls.jsonl")).unwrap();
    assert_eq!(
        (&record["call"], &record["ended_by"]),
        (&"until the end".into(), &"gateway".into())
    );
    assert!(record["started"].as_str() <= record["answered"].as_str(), "{record}");
    let first: Value = serde_json::from_str(VERSION_1.lines().next().unwrap()).unwrap();
    assert!(first.as_object().unwrap().keys().all(|key| record.get(key).is_some()), "{record}");
}

#[test]
fn records_that_cannot_be_written_by_the_end_are_counted() {
    let mut rig = Rig::launch(Settings { rest: KEEP, ..Settings::default() }, |_, folder| {
        std::os::unix::fs::symlink("/dev/null", folder.join("calls.jsonl")).unwrap();
    });
    rig.until_in("log", "it is not a regular file");
    let mut core = rig.core();
    core.whole_call("a");
    core.call("b");
    assert_eq!(rig.terminate(), Some(1));
    has(&rig.read("log"), "2 call records are lost");
}

/// A limit on the size of files stands for the disk: a write takes what fits, and the next fails.
#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_stops_no_call_and_loses_no_record() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let rig = Rig::start(KEEP);
    let mut core = rig.core();
    core.whole_call("a");
    let before = rig.until_in("calls.jsonl", "\n");
    let limit = |current| {
        let limit = Rlimit { current, maximum: None };
        prlimit(Some(Pid::from_child(&rig.process.child)), Resource::Fsize, limit).unwrap();
    };
    limit(Some(before.len() as u64 + 100));
    core.whole_call("b");
    let status = rig.until("the failure", |status| status["records_failing"] == true);
    assert_eq!(status["healthy"], true);
    core.whole_call("c");

    limit(None);
    rig.until("the recovery", |status| status["records_failing"] == false);
    let after = rig.until_in("calls.jsonl", "\"c\"");
    let call = |line| serde_json::from_str::<Value>(line).unwrap()["call"].clone();
    assert_eq!(after.lines().map(call).collect::<Vec<_>>(), ["a", "b", "c"]);
}

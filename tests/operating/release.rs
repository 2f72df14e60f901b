//! The commands, JSON fields and metrics of release 0.1, which every later release must keep.
//!
//! The lists in `tests/data/release-0.1` are what these tests found in that release's program. They
//! never change. A field that was `null` there is listed without a type.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::page::busy_gateway;
use crate::rig::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Default)]
struct Found(BTreeSet<String>);

impl Found {
    /// Adds the path of each field, alone and with its type.
    fn add_fields(&mut self, path: &str, value: &Value) {
        self.0.insert(path.to_owned());
        let kind = match value {
            Value::Null => return,
            Value::Bool(_) => "boolean",
            Value::Number(_) => "number",
            Value::String(_) => "string",
            Value::Array(items) => {
                items.iter().for_each(|item| self.add_fields(&format!("{path}[]"), item));
                "array"
            }
            Value::Object(fields) => {
                fields.iter().for_each(|(key, it)| self.add_fields(&format!("{path}.{key}"), it));
                "object"
            }
        };
        self.0.insert(format!("{path}: {kind}"));
    }

    /// Adds the fields of each line of JSON, under the kind of event that it is.
    fn add_events(&mut self, command: &str, lines: &str) {
        for line in lines.lines() {
            let event: Value = serde_json::from_str(line).unwrap();
            let kind = event["event"].as_str().or(event["primitive"].as_str()).unwrap();
            self.add_fields(&format!("{command} {kind}"), &event);
        }
    }

    /// Adds a command, and the flags and subcommands that its help lists.
    fn add_command(&mut self, command: &str) {
        self.0.insert(command.to_owned());
        let help = run(&command.split(' ').skip(1).chain(["-h"]).collect::<Vec<_>>());
        let mut section = "";
        for line in help.lines() {
            let indent = line.len() - line.trim_start().len();
            let name = line.trim_start().split("  ").next().unwrap();
            match (section, indent) {
                (_, 0) => section = line,
                ("Commands:", 2) if name != "help" => {
                    self.add_command(&format!("{command} {name}"))
                }
                ("Options:", 2 | 6) => {
                    let value = if name.contains('<') { " VALUE" } else { "" };
                    let flags = name.split([',', ' ']).filter(|word| word.starts_with('-'));
                    self.0.extend(flags.map(|flag| format!("{command} {flag}{value}")));
                }
                _ => {}
            }
        }
    }

    #[track_caller]
    fn assert_has_all(&self, list: &str) {
        let released =
            fs::read_to_string(format!("{ROOT}/tests/data/release-0.1/{list}.txt")).unwrap();
        let missing: Vec<_> = released.lines().filter(|&line| !self.0.contains(line)).collect();
        assert!(!released.is_empty() && missing.is_empty(), "these are gone: {missing:#?}");
    }
}

/// What the program prints, whatever its exit status.
fn run(arguments: &[&str]) -> String {
    String::from_utf8(program(ROOT.as_ref()).args(arguments).output().unwrap().stdout).unwrap()
}

#[test]
fn the_commands_and_flags_remain() {
    let mut found = Found::default();
    found.add_command("tetra-isdn");
    found.add_command("tetra-isdn manual");
    found.assert_has_all("commands");
}

#[test]
fn the_fields_and_metrics_of_a_running_gateway_remain() {
    let rig = Rig::start("");
    let mut found = Found::default();
    let json = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    found.add_fields("/api/status", &json(&rig.get("/api/status").1));
    let mut core = busy_gateway(&rig);
    core.whole_call("answered");
    rig.until("levels and records", |status| {
        let calls = &status["calls"];
        calls[1]["from_phone_dbm0"].is_number()
            && calls[2].is_null()
            && status["recent"][1].is_object()
    });
    found.add_fields("/api/status", &json(&rig.get("/api/status").1));
    for command in ["status", "calls", "calls --recent"] {
        let output = rig.ctl(&format!("{command} --json")).unwrap();
        found.add_fields(&format!("ctl {command}"), &json(&output));
    }
    found.assert_has_all("status");

    let metrics = rig.get("/metrics").1.replace(env!("CARGO_PKG_VERSION"), "VERSION");
    let series = metrics.lines().map(|line| match line.starts_with('#') {
        true => line,
        false => line.rsplit_once(' ').unwrap().0,
    });
    Found(series.map(str::to_owned).collect()).assert_has_all("metrics");
}

#[test]
fn the_fields_of_analyze_and_replay_remain() {
    let mut found = Found::default();
    let folder = tempfile::tempdir().unwrap();
    let dial_tone = folder.path().join("dial.sln");
    let sample =
        |n: u16| (5000.0 * (f32::from(n) * 425.0 / 8000.0 * std::f32::consts::TAU).sin()) as i16;
    fs::write(&dial_tone, (0..24_000).map(sample).flat_map(i16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    let files = ["samples/caller.wav", dial_tone.to_str().unwrap()];
    found.add_events("analyze", &run(&["analyze", "--json", files[0], files[1]]));
    found.add_events("replay", &run(&["replay", "--json"]));
    for scenario in fs::read_dir(format!("{ROOT}/samples/scenarios")).unwrap() {
        let path = scenario.unwrap().path();
        found.add_events(
            "replay",
            &run(&["replay", "--json", "--scenario", path.to_str().unwrap()]),
        );
    }
    found.assert_has_all("events");
}

#[test]
#[ignore = "slow without optimisation"]
fn the_fields_of_bench_remain() {
    let mut found = Found::default();
    found.add_fields("bench", &serde_json::from_str(&run(&["bench", "--json"])).unwrap());
    found.assert_has_all("bench");
}

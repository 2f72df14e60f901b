//! The status page, its JSON, the metrics and the health check.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use base64::Engine;
use serde_json::json;

use crate::rig::*;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// A call that was refused, one that is held, and a restricted caller who has the floor.
fn busy_gateway(rig: &Rig) -> Core {
    let mut core = rig.core();
    rig.ring(true);
    let refused = core.want("setup_indication");
    core.release(refused["call"].as_str().unwrap(), 2);
    core.call(MARKUP);
    core.send(json!({ "primitive": "notify_request", "call": MARKUP, "notification": "held" }));
    rig.ring(true);
    core.answer();
    rig.until("the floor", |status| status["calls"][1]["floor"] == "phone");
    core
}

#[test]
fn the_status_shows_calls_and_causes_but_no_restricted_number() {
    let rig = Rig::start("[records]\nfile = 'calls.jsonl'");
    has(&rig.get("/healthz").1, "the TETRA core is not connected; check that it connects");
    let _core = busy_gateway(&rig);
    assert_eq!(rig.get("/healthz").0, 200);

    let status = rig.until("audio", |status| status["audio"]["blocks"].as_u64() > Some(0));
    assert_eq!(status["lines"][0]["busy_channels"], 2);
    assert_eq!(status["calls"][0]["held_by"], "tetra");
    assert_eq!(status["recent"][0]["tetra_cause_text"], "called party busy");
    let metrics = rig.get("/metrics").1;
    has(&metrics, "tetra_isdn_line_busy_channels{line=\"e1\"} 2\n");
    has(&metrics, "calls_ended_total{direction=\"incoming\",answered=\"false\",cause=\"17\"} 1\n");
    let records = rig.until_in("calls.jsonl", "\"restricted\":true");
    for text in [status.to_string(), metrics, records, rig.read("log"), rig.ctl("calls").unwrap()] {
        assert!(!text.contains(CALLER), "{text}");
    }
}

#[test]
fn only_known_names_and_the_token_are_admitted() {
    let status = format!("token = '{TOKEN}'\nhosts = ['gateway.example']");
    let rig = Rig::launch(Settings { status: &status, ..Settings::default() }, |_, _| {});
    let password = base64::engine::general_purpose::STANDARD.encode(format!("anyone:{TOKEN}"));
    let (bearer, basic) = (format!("Bearer {TOKEN}"), format!("Basic {password}"));
    for (host, authorization, code) in [
        ("localhost:80", &bearer[..], "200"),
        ("[::1]:80", &basic, "200"),
        ("Gateway.Example.", &bearer, "200"),
        ("rebound.example", &bearer, "403"),
        ("127.0.0.1.rebound.example", &bearer, "403"),
        ("localhost", &bearer[..bearer.len() - 1], "401"),
        ("localhost", "Basic !", "401"),
    ] {
        let response =
            rig.http("/", &format!("Host: {host}\r\nAuthorization: {authorization}\r\n"));
        assert_eq!(&response[9..12], code, "{host} with {authorization}");
        has(&response, "default-src 'none'");
    }
    for path in ["/api/status", "/metrics", "/healthz", "/other"] {
        has(&rig.http(path, ""), " 401 ");
    }
}

#[test]
fn slow_and_greedy_clients_keep_nobody_out() {
    let rig = Rig::start("");
    let mut slow: Vec<_> = (0..100).map(|_| connect(rig.status_port)).collect();
    slow.iter_mut().for_each(|stream| _ = stream.write_all(b"GET / HT"));
    assert_eq!(rig.get("/api/status").0, 200);
    rig.until_in("log", "since 64 others are open");
    has(&rig.http("/", &format!("X: {}\r\n", "x".repeat(40_000))), " 431 ");
}

#[test]
#[ignore = "needs prometheus"]
fn promtool_accepts_the_metrics() {
    let rig = Rig::start("");
    let _core = busy_gateway(&rig);
    fs::write(rig.path("metrics"), rig.get("/metrics").1).unwrap();
    let metrics = File::open(rig.path("metrics")).unwrap();
    outcome(Command::new("promtool").args(["check", "metrics"]).stdin(metrics)).unwrap();
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_draws_the_page_with_a_peers_text_as_text() {
    let status = format!("token = '{TOKEN}'");
    let rig = Rig::launch(Settings { status: &status, ..Settings::default() }, |_, _| {});
    let _core = busy_gateway(&rig);
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
    ]);
    chromium.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
    chromium.arg(format!("--user-data-dir={}", rig.path("profile").display()));
    chromium.args(["--virtual-time-budget=400", "--dump-dom"]);
    let page =
        outcome(chromium.arg(format!("http://me:{TOKEN}@127.0.0.1:{}/", rig.status_port))).unwrap();
    for part in [
        "In service",
        "2 of 30 busy",
        "<span class=\"channel talking\"",
        "Held by TETRA",
        "called party busy (TETRA 2)",
        "&lt;img src=x onerror=alert(1)&gt;",
    ] {
        has(&page, part);
    }
    assert!(!page.contains("<img"), "{page}");
}

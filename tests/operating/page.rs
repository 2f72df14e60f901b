//! The status page, its JSON, the metrics and the health check.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use base64::Engine;
use serde_json::json;

use crate::browser::Browser;
use crate::program::{Gateway, Process, free_port, until};
use crate::rig::*;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// A call that was refused, one that is held, and a restricted caller who has the floor.
pub fn busy_gateway(rig: &Rig) -> Core {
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
    let port = rig.core_port;
    let alarm = format!(
        "the TETRA core is not connected; check that it connects to 127.0.0.1:{port} by TCP\n"
    );
    assert_eq!(rig.get("/healthz"), (503, alarm));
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
fn every_metric_that_the_manual_names_is_served() {
    let metrics = Rig::start("").get("/metrics").1;
    let pages = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs")).unwrap();
    let manual: String =
        pages.filter_map(|page| fs::read_to_string(page.unwrap().path()).ok()).collect();
    let words = manual.split(|c: char| !c.is_alphanumeric() && c != '_');
    let names: Vec<_> = words.filter(|word| word.starts_with("tetra_isdn_")).collect();
    assert!(names.len() > 10);
    names.iter().for_each(|name| has(&metrics, name));
}

/// A line with nothing at its far end, which listens on `bind`.
fn dead_line(bind: u16) -> String {
    format!(
        "[[line]]\nname = 'dead'\naccess = 'pri'\ntransport = 'cesopsn'\n\
         bind = '127.0.0.1:{bind}'\npeer = '127.0.0.1:{}'\n",
        bind + 2
    )
}

/// The rig's line and core, and a second of each that is down. Radio 1107 has a group call.
fn large_site(status: &str) -> (Rig, Core) {
    let (line, port) = (dead_line(free_port()), free_port());
    let rest = format!("{line}[[core]]\nname = 'spare'\nkind = 'sap'\nlisten = '127.0.0.1:{port}'");
    let rig = Rig::launch(Settings { core: "name = 'main'", status, rest: &rest }, |_, _| {});
    rig.until("the line", |status| status["lines"][0]["up"] == true);
    let mut core = busy_gateway(&rig);
    core.setup("c1234", "0049895550199123", "simplex", true);
    rig.until("the group call", |status| status["calls"][2]["state"] == "active");
    (rig, core)
}

#[test]
fn a_line_that_never_got_a_packet_names_its_addresses_from_the_start() {
    let bind = free_port();
    let command = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
    let gateway = Gateway::launch(command, "", &dead_line(bind), |_, _| {});
    let line = &gateway.until("an answer", |_| true)["lines"][0];
    let check = format!("check that 127.0.0.1:{} sends UDP to 127.0.0.1:{bind}", bind + 2);
    has(line["alarm"].as_str().unwrap(), &format!("no packets come from the peer; {check}"));
    assert_eq!(line["capacity"], 0);
}

#[test]
fn each_core_has_its_metrics_and_ctl_tells_a_radios_group_call() {
    let (rig, mut core) = large_site("");
    let metrics = rig.get("/metrics").1;
    for series in [
        "core_up 1",
        r#"core_connected{core="main",kind="sap"} 1"#,
        r#"core_connected{core="spare",kind="sap"} 0"#,
        r#"core_calls{core="main"} 3"#,
        r#"core_calls_ended_total{core="main",answered="false"} 1"#,
        r#"core_calls_ended_total{core="spare",answered="false"} 0"#,
        r#"line_capacity{line="dead"} 0"#,
    ] {
        has(&metrics, &format!("\ntetra_isdn_{series}\n"));
    }
    has(&rig.ctl("calls").unwrap(), "radio 1107 (group call)");
    core.release("c1234", 1);
    rig.until("the record", |status| status["recent"][0]["call"] == "c1234");
    has(&rig.ctl("calls --recent").unwrap(), "radio 1107 (group call)");
}

#[test]
#[cfg(target_os = "linux")]
fn ctl_and_the_page_answer_when_descriptors_have_run_out() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let rig = Rig::start("");
    let mut core = rig.core();
    let child = &rig.process.child;
    let open = || fs::read_dir(format!("/proc/{}/fd", child.id())).unwrap().count();
    let limit = open() + 4;
    let both = Some(limit as u64);
    prlimit(
        Some(Pid::from_child(child)),
        Resource::Nofile,
        Rlimit { current: both, maximum: both },
    )
    .unwrap();
    (0..10).for_each(|call| core.dial(&format!("first-{call}"), "895550199"));
    core.want("release_indication");
    // Clients of the ISDNCC socket take what the calls have left, and wait for more.
    let _waiting: Vec<_> = (0..20).map(|_| connect(rig.core_port)).collect();
    until("the limit", || (open() >= limit).then_some(()));

    // More rounds than there are spare descriptors, so each must come back.
    for round in 0..20 {
        has(&rig.ctl("status").unwrap(), "in service");
        assert_eq!(rig.get("/healthz").0, 200);
        core.dial(&format!("later-{round}"), "895550199");
    }
    let _idle: Vec<_> = (0..30).map(|_| connect(rig.status_port)).collect();
    assert_eq!(rig.get("/api/status").0, 200);
    rig.until_in("log", "since file descriptors have run out");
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
    let (rig, _core) = large_site("");
    fs::write(rig.path("metrics"), rig.get("/metrics").1).unwrap();
    let metrics = File::open(rig.path("metrics")).unwrap();
    outcome(Command::new("promtool").args(["check", "metrics"]).stdin(metrics)).unwrap();
}

/// The page of a [`large_site`] that wants a token.
fn browse() -> (Rig, Core, Browser) {
    let (rig, core) = large_site(&format!("token = '{TOKEN}'"));
    let mut browser = Browser::open(&format!("http://me:{TOKEN}@127.0.0.1:{}/", rig.status_port));
    browser.until("$$('#calls tbody tr').length == 3");
    (rig, core, browser)
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_shows_cores_lines_and_calls_with_a_peers_text_as_text() {
    let (_rig, _core, mut browser) = browse();
    for (selector, part) in [
        ("#health", "Needs attention"),
        ("#problems", "TETRA core spare is not connected; check that it connects to 127.0.0.1:"),
        ("#figures", "3 of 30"),
        ("#cores", "main\nUp"),
        ("#cores", "spare\nDown"),
        ("#lines", "30 channels out of service"),
        ("#calls", "Held by TETRA"),
        ("#calls", "radio 1107 (group call)"),
        ("#calls", MARKUP),
        ("#calls [data-key=Core]", "main"),
        ("#recent", "called party busy (TETRA 2)"),
    ] {
        has(&browser.text(selector), part);
    }
    browser.assert("$$('#lines .talking').length == 1 && !$('img')");
}

#[test]
#[ignore = "needs chromium"]
fn no_number_breaks_across_lines_at_any_width() {
    let (_rig, _core, mut browser) = browse();
    let broken = r"$$('td, td span:not(.long)').flatMap(cell => [...cell.childNodes])
        .filter(node => node instanceof Text)
        .flatMap(node => [...node.data.matchAll(/\w*\d/g)].filter(({ 0: word, index }) => {
            const range = new Range();
            range.setStart(node, index);
            range.setEnd(node, index + word.length);
            return range.getClientRects().length > 1;
        }))";
    for width in [360, 768, 844, 1061, 1440] {
        browser.resize(width, 800);
        assert_eq!(browser.eval(broken), json!([]), "at {width} px");
        browser.assert("$$('html, #calls, #recent').every(it => it.scrollWidth <= it.clientWidth)");
    }
}

#[test]
#[ignore = "needs chromium"]
fn a_selection_survives_a_redraw() {
    let (_rig, mut core, mut browser) = browse();
    for (selector, ending) in [("#calls tr:last-child", MARKUP), ("#recent tbody", "c1234")] {
        browser.drag(&format!("$('{selector} [data-key=To]')"), 0.0, 0.95);
        let selected = browser.eval("`${getSelection()}`");
        assert_ne!(selected, "");
        core.release(ending, 1);
        browser.until(&format!("$('#recent td').nextSibling.innerText == {ending:?}"));
        assert_eq!(browser.eval("`${getSelection()}`"), selected);
    }
}

#[test]
#[ignore = "needs chromium"]
fn a_refused_token_is_told_from_a_dead_gateway() {
    let (mut rig, _core, mut browser) = browse();
    rig.stop();
    browser.until("$('#health').innerText == 'No contact'");
    let config = rig.read("gateway.toml").replace(TOKEN, "0123456789abcdef-other");
    fs::write(rig.path("gateway.toml"), config).unwrap();
    let _again =
        Process::start(program(rig.folder.path()).args(["run", "--config", "gateway.toml"]));
    browser.until("$('#health').innerText == 'Token refused'");
}

//! The history's pages.

use crate::browser::Browser;
use crate::program::Process;
use crate::rig::{Settings, TOKEN};
use crate::*;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// A call with unsent words to a radio whose name is markup, after three imported ones.
fn site() -> (Rig, Value) {
    let rest = format!("{HISTORY}token = '{TOKEN}'\n[directory]\nfile = 'directory.csv'");
    let rig = Rig::launch(Settings { rest: &rest, ..Settings::default() }, |_, folder| {
        let directory = format!("name,kind,identity\n{MARKUP},radio,1105\n");
        std::fs::write(folder.join("directory.csv"), directory).unwrap();
        std::fs::write(folder.join("old"), include_bytes!("../data/records-v1.jsonl")).unwrap();
    });
    rig.until("the line", |status| status["lines"][0]["up"] == true);
    history(&rig, "import old").unwrap();
    refused_words(&rig, &mut ready_core(&rig));
    let call = ended::<4>(&rig).into_iter().find(|call| call["unsent_ms"] != 0).unwrap();
    (rig, call)
}

#[test]
fn every_page_needs_the_token_and_each_listening_is_logged() {
    let (rig, call) = site();
    let report = format!("/history/{}", call["id"]);
    for path in ["/history/", "/history/stats", "/history/stats.csv", &report] {
        has(&rig.http(path, ""), " 401 ");
        has(&rig.http(path, "Authorization: Bearer 0123456789abcdef-wrong\r\n"), " 401 ");
        let (status, page) = rig.get(path);
        assert!(status == 200 && !page.contains(MARKUP), "{status} {page}");
    }
    has(&rig.http("/healthz", ""), "HTTP/1.0 ");
    rig.wait_for_log("a recorded call is opened", 1);
    has(&show(&rig, &call), "1×, last on");
    has(&rig.get(&report).1, "2×, last on");

    let rows = |query| rig.get(&format!("/history/?{query}")).1.matches("data-key=Began").count();
    assert_eq!(
        ["", "name=onerror", "outcome=busy", "identity=1105&number=&unsent=true"].map(rows),
        [4, 1, 1, 1]
    );
    let (status, page) = rig.get("/history/?from=%22%3E%3Cb%3E");
    assert!(status == 400 && page.contains("is not a time") && !page.contains("<b>"), "{page}");
    assert_eq!(rig.get("/history/1").0, 404);
}

#[test]
fn without_a_token_nothing_is_served_even_on_loopback() {
    let rig = Rig::start(HISTORY);
    for path in ["/history/", "/history/1", "/history/stats.csv"] {
        let (status, text) = rig.get(path);
        assert!(status == 403 && text.contains("Set `token`"), "{status} {text}");
    }
}

#[test]
fn a_gateway_without_a_configuration_has_a_history_until_it_stops() {
    use std::io::{Read, Write};

    let folder = tempfile::tempdir().unwrap();
    let mut gateway =
        Process::start(program(folder.path()).arg("run").env("TMPDIR", folder.path()));
    let address = until("the address", || {
        Some(gateway.output().split_once("http://any:")?.1.split_once("/history/")?.0.to_owned())
    });
    let (token, host) = address.split_once('@').unwrap();
    until("the sample call", || {
        let (mut stream, mut page) = (std::net::TcpStream::connect(host).unwrap(), String::new());
        write!(stream, "GET /history/ HTTP/1.0\r\nAuthorization: Bearer {token}\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        page.contains("data-key=Began").then_some(())
    });
    let histories = || {
        let has_one = |entry: &std::fs::DirEntry| entry.path().join("history").exists();
        folder.path().read_dir().unwrap().map(Result::unwrap).filter(has_one).count()
    };
    assert_eq!(histories(), 1);
    gateway.signal("TERM");
    assert!(gateway.wait().success());
    assert_eq!(histories(), 0);
}

#[test]
#[ignore = "needs chromium"]
fn a_call_is_found_and_heard_by_keyboard_at_a_phones_width() {
    let (rig, call) = site();
    let address = format!("http://any:{TOKEN}@127.0.0.1:{}/history/", rig.status_port);
    let mut browser = Browser::open(&address);
    browser.resize(360, 740);
    let tab_to = |browser: &mut Browser, selector: &str| {
        let is_there = format!("document.activeElement.matches({selector:?})");
        let mut presses = 0..30;
        assert!(
            presses.any(|_| (browser.press("Tab"), browser.eval(&is_there)).1 == true),
            "{selector}"
        );
    };
    let fits = "document.documentElement.scrollWidth <= innerWidth";
    let until_at = |browser: &mut Browser, part: &str| {
        browser.until(&format!(
            "location.href.includes({part:?}) && document.readyState == 'complete'"
        ));
        browser.assert(fits);
    };
    browser.assert(&format!("{fits} && $$('tbody tr').length == 4 && !$('img')"));
    browser.assert("getComputedStyle($('form')).display == 'grid'");

    tab_to(&mut browser, "[href^=stats]");
    browser.press("Enter");
    until_at(&mut browser, "/stats");
    browser.assert("$$('#charts section').length == 6 && $('#unsent rect').getBBox().width > 50");
    tab_to(&mut browser, "nav a");
    browser.press("Enter");
    until_at(&mut browser, "history/?");

    tab_to(&mut browser, "[name=name]");
    ["i", "m", "g", "Enter"].into_iter().for_each(|key| browser.press(key));
    until_at(&mut browser, "name=img");
    has(&browser.text("tbody"), MARKUP);
    tab_to(&mut browser, "tbody a");
    browser.press("Enter");
    until_at(&mut browser, &call["id"].to_string());
    has(&browser.text("h1"), MARKUP);
    has(&browser.text("#ladder"), "the floor was refused");
    has(&browser.text("#parties"), "Unsent");
    tab_to(&mut browser, ".party button");
    browser.press("Enter");
    browser.until("$('audio').currentTime > 0.1");
    has(&browser.text("#failure"), "never went on air: the floor was refused");
    browser.assert("$('#back').offsetWidth > 0");
}

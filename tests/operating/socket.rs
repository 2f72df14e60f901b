//! Who gets the ISDNCC socket.

use std::io::Write;
use std::net::UdpSocket;

use serde_json::json;

use crate::rig::*;

fn refusal(mut client: Core) -> String {
    let error = client.want("error");
    client.want("closed");
    error["message"].as_str().unwrap().to_owned()
}

#[test]
fn strangers_neither_get_in_nor_keep_the_core_out() {
    let token = format!("token = '{TOKEN}'");
    let rig = Rig::launch(Settings { core: &token, ..Settings::default() }, |_, _| {});
    let _silent: Vec<_> = (0..100).map(|_| connect(rig.core_port)).collect();
    let mut core = rig.core();
    core.call("kept");

    let mut guesser = Core::connect(rig.core_port);
    guesser
        .send(json!({ "primitive": "hello", "token": "0123456789abcdef-wrong", "replace": true }));
    assert_eq!(refusal(guesser), "the token is wrong");
    let mut caller = Core::connect(rig.core_port);
    caller.dial("free", "0900123");
    has(&refusal(caller), "must be `hello`");

    core.release("kept", 1);
    rig.until("one call alone", |status| status["totals"]["ended"] == 1);
    assert!(!rig.read("log").contains("0123456789abcdef"));
}

#[test]
fn a_second_core_is_refused_unless_it_asks_to_replace_the_first() {
    let rig = Rig::start("");
    let mut first = rig.core();
    first.call("a");
    assert_eq!(refusal(Core::connect(rig.core_port)), "another core is connected");
    let mut second = Core::connect(rig.core_port);
    second.send(json!({ "primitive": "hello" }));
    assert_eq!(refusal(second), "another core is connected");
    first.call("b");

    let mut third = Core::connect(rig.core_port);
    third.send(json!({ "primitive": "hello", "replace": true }));
    third.dial("a", "1");
    third.want("welcome");
    assert_eq!(third.inbox.want(json!({}))["primitive"], "setup_confirm");
    first.want("closed");
    rig.until("the first's calls to end", |status| status["totals"]["ended"] == 2);
}

#[test]
fn a_client_that_never_speaks_gives_way() {
    let rig = Rig::start("");
    let mut silent = Core::connect(rig.core_port);
    rig.until("the silent client", |status| status["core_up"] == true);
    rig.core().whole_call("a");
    silent.want("closed");
}

#[test]
fn a_core_that_reads_nothing_is_dropped() {
    let rig = Rig::start("");
    let mut unread = connect(rig.core_port);
    // Each error repeats the call's name.
    let line = format!("{}\n", json!({ "call": "x".repeat(30_000) }));
    while unread.write_all(line.as_bytes()).is_ok() {}
    rig.until_in("log", "the core is gone");
    rig.core().whole_call("a");
}

#[test]
fn no_primitive_is_lost_when_each_line_from_the_core_causes_many() {
    const CALLS: usize = 250;
    let rig = Rig::start("");
    let mut core = rig.core();
    // None of them is a number that can be called, so each is released at once.
    let numbers: Vec<_> = (0..120).map(|member| format!("1+{member}")).collect();
    let speech = UdpSocket::bind("127.0.0.1:0").unwrap();
    let setup = |call: usize| {
        let setup = json!({
            "primitive": "setup_request", "call": call.to_string(), "called_numbers": numbers,
            "mode": "simplex", "rtp": speech.local_addr().unwrap(),
        });
        format!("{setup}\n")
    };
    let burst: String = (0..CALLS).map(setup).collect();
    core.stream.write_all(burst.as_bytes()).unwrap();
    (0..CALLS * 120).for_each(|_| drop(core.want("release_indication")));
}

#[test]
fn a_web_page_cannot_place_a_call() {
    let rig = Rig::start("");
    let mut browser = Core::connect(rig.core_port);
    let setup = r#"{"primitive":"setup_request","call":"a","called_numbers":["1"],"mode":"duplex","rtp":"127.0.0.1:9"}"#;
    let request = format!("POST / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n{setup}\n");
    browser.stream.write_all(request.as_bytes()).unwrap();
    assert_eq!(browser.inbox.want(json!({}))["primitive"], "closed");
    rig.until_in("log", "it speaks HTTP");
}

//! `ctl`, and reloading.

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};

use serde_json::{Value, json};

use crate::program::{Process, free_port, until};
use crate::rig::*;

#[test]
fn an_operator_sees_and_ends_calls() {
    let rig = Rig::start("");
    has(&rig.ctl("status").unwrap(), "the TETRA core is not connected");
    let mut core = rig.core();
    core.call("first");
    core.call("second");
    has(&rig.ctl("status").unwrap(), "2/30");
    has(&rig.ctl("calls").unwrap(), "895550199");
    let calls: Value = serde_json::from_str(&rig.ctl("calls --json").unwrap()).unwrap();

    rig.ctl("clear first").unwrap();
    core.inbox.want(json!({ "primitive": "release_indication", "call": "first", "cause": 14 }));
    rig.ctl(&format!("restart e1 {}", calls[1]["channel"])).unwrap();
    core.inbox.want(json!({ "primitive": "release_indication", "call": "second" }));
    rig.until("free channels", |status| status["lines"][0]["busy_channels"] == 0);
    has(&rig.ctl("calls --recent").unwrap(), "normal call clearing (ISDN 16)");

    has(&rig.ctl("clear third").unwrap_err(), "there is no call \"third\"");
    has(&rig.ctl("restart e1 16").unwrap_err(), "no B channel 16");
    has(&rig.ctl("drain e2").unwrap_err(), "there is no line \"e2\"");
}

#[test]
fn a_draining_line_keeps_its_calls_and_takes_no_more() {
    let rig = Rig::start("");
    let mut core = rig.core();
    core.call("kept");
    rig.ctl("drain e1").unwrap();
    assert_eq!(rig.get("/healthz"), (503, "line e1 is draining\n".to_owned()));
    core.dial("refused", "1");
    assert_eq!(core.want("release_indication")["call"], "refused");
    core.release("kept", 1);
    rig.ctl("undrain e1").unwrap();
    core.call("taken");
}

#[test]
fn a_trace_holds_the_frames_between_its_start_and_its_stop() {
    let rig = Rig::start("");
    let mut core = rig.core();
    has(&rig.ctl("trace start gateway.toml").unwrap_err(), "File exists");
    rig.ctl("trace start d.pcap").unwrap();
    has(&rig.ctl("trace start e.pcap --line e1").unwrap_err(), "already being traced");
    core.whole_call("traced");
    has(&rig.ctl("trace stop").unwrap(), "d.pcap holds");
    has(&rig.ctl("trace stop").unwrap_err(), "not being traced");
    core.whole_call("unseen");

    let trace = fs::read(rig.path("d.pcap")).unwrap();
    assert_eq!(trace.windows(9).filter(|octets| octets == b"895550199").count(), 1);
    assert_eq!(rig.path("d.pcap").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_trace_names_the_gateway_as_the_network_on_that_side_of_a_line() {
    let [bind, d_bind, peer] = [(); 3].map(|()| free_port());
    let d_channel = UdpSocket::bind("127.0.0.1:0").unwrap();
    let line = format!(
        "[[line]]\nname = 'pbx'\naccess = 'pri'\nside = 'network'\ntransport = 'cesopsn'\n\
         bind = '127.0.0.1:{bind}'\npeer = '127.0.0.1:{peer}'\n\
         d_bind = '127.0.0.1:{d_bind}'\nd_peer = '{}'",
        d_channel.local_addr().unwrap()
    );
    let rig = Rig::start(&line);
    rig.ctl("trace start d.pcap --line pbx").unwrap();
    let sabme_from_user = [0, 1, 0x7F];
    d_channel.send_to(&sabme_from_user, ("127.0.0.1", d_bind)).unwrap();
    let frames = until("the frame", || {
        let frames = outcome(program(rig.folder.path()).args(["decode", "--brief", "d.pcap"]));
        frames.ok().filter(|frames| frames.contains("SABME"))
    });
    has(frames.lines().find(|frame| frame.contains("SABME")).unwrap(), " user ");
}

#[test]
fn a_pin_is_in_neither_a_trace_nor_the_log() {
    let mut rig = Rig::start("[access]\npin = '86420'\n[log]\nlevel = 'trace'");
    let mut core = rig.core();
    rig.ctl("trace start d.pcap").unwrap();
    rig.key("86420#4711#");
    assert_eq!(core.want("setup_indication")["called_identity"], "4711");
    rig.ctl("trace stop").unwrap();
    let trace = String::from_utf8_lossy(&fs::read(rig.path("d.pcap")).unwrap()).into_owned();
    assert!(trace.contains("xxxxxxxxxxx") && !trace.contains("86420"));
    rig.stop();
    assert!(!rig.read("log").contains("86420#"));
}

#[test]
fn a_reload_applies_what_it_can_and_drops_no_call() {
    let rig = Rig::start("");
    let mut core = rig.core();
    core.call("kept");
    let first = rig.read("gateway.toml");
    let barring = first.clone() + "[access]\nbarred_prefixes = ['0900']\n";
    let save = |text: &str| fs::write(rig.path("gateway.toml"), text).unwrap();
    let is_barred = |core: &mut Core, call| {
        core.dial(call, "0900123");
        core.inbox.want(json!({ "call": call }))["primitive"] == "release_indication"
    };

    save(&(barring.clone() + "pinn = 1"));
    has(&rig.ctl("reload").unwrap_err(), "nothing has changed");
    save(&(barring.clone() + "[tones]\nhold_recording = 'missing.wav'"));
    has(&rig.ctl("reload").unwrap_err(), "missing.wav");
    assert!(!is_barred(&mut core, "a"));

    save(&barring.replace("'e1'", "'e9'"));
    has(&rig.ctl("reload").unwrap(), "need a restart: [[line]].");
    assert!(is_barred(&mut core, "b"));

    let recording = concat!(env!("CARGO_MANIFEST_DIR"), "/samples/reply.wav");
    save(&format!("{}[tones]\nhold_recording = '{recording}'", first.replace("1100", "2100")));
    rig.process.signal("HUP");
    rig.until_in("log", "the configuration is reloaded\n");
    assert!(!is_barred(&mut core, "c"));
    rig.ring(false);
    assert_eq!(core.want("setup_indication")["called_identity"], "2105");
    core.release("kept", 1);
}

#[test]
fn gateways_without_a_configured_socket_each_get_their_own() {
    let first = Rig::start("");
    let folder = first.path("run");
    let mut second = Rig::launch(Settings::default(), |command, _| {
        command.env("RUNTIME_DIRECTORY", &folder);
    });
    let socket = folder.join(format!("{}.sock", second.process.child.id()));
    has(&first.ctl("status").unwrap_err(), &format!("--socket {}", socket.display()));
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    second.ctl(&format!("status --socket {}", socket.display())).unwrap();
    second.stop();
    assert!(!socket.exists());
    first.ctl("status").unwrap();
}

#[test]
fn a_configured_socket_is_taken_over_only_if_its_gateway_has_ended() {
    let settings = Settings { rest: "[control]\nsocket = 'control'", ..Settings::default() };
    let rig = Rig::launch(settings, |_, folder| drop(UnixListener::bind(folder.join("control"))));
    let _idle = until("the socket", || UnixStream::connect(rig.path("control")).ok());
    let again = outcome(program(rig.folder.path()).args(["run", "--config", "gateway.toml"]));
    has(&again.unwrap_err(), "another gateway is using it");
    rig.ctl("status --socket control").unwrap();
    has(&rig.ctl("status").unwrap_err(), "use --socket");
}

#[test]
fn with_no_configuration_the_sample_caller_reaches_a_radio() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Process::start(program(folder.path()).arg("run"));
    let ctl = |arguments: &[&str]| outcome(program(folder.path()).arg("ctl").args(arguments));
    let until_called =
        |ssi| until(ssi, || ctl(&["calls"]).ok().filter(|calls| calls.contains(ssi)));
    until_called(" 4711 ");
    has(&gateway.output(), "http://127.0.0.1:");
    ctl(&["ring", "30 555-105"]).unwrap();
    until_called(" 1105 ");
    has(&ctl(&["reload"]).unwrap_err(), "without a file");
}

#[test]
fn a_stop_when_idle_waits_for_the_last_call_and_takes_no_new_one() {
    let mut rig = Rig::start("");
    let mut core = rig.core();
    core.call("kept");
    let mut stop = Process::start(program(rig.folder.path()).args(["ctl", "stop", "--when-idle"]));
    rig.until("the drain", |status| status["lines"][0]["draining"] == true);
    core.dial("refused", "1");
    assert_eq!(core.want("release_indication")["call"], "refused");
    assert_eq!(rig.status().unwrap()["calls"][0]["call"], "kept");
    core.release("kept", 1);
    assert!(stop.wait().success());
    assert_eq!(rig.terminate(), Some(0));
    assert!(!rig.path("gateway.toml.drained").exists());
}

#[test]
fn a_stop_with_a_limit_clears_the_calls_that_are_left() {
    let rig = Rig::start("");
    let mut core = rig.core();
    core.call("long");
    has(&rig.ctl("stop --when-idle --limit 0").unwrap(), "has cleared the calls");
    assert_eq!(core.want("release_indication")["call"], "long");
}

#[test]
fn a_drained_line_stays_so_after_a_restart() {
    let before = Rig::start("");
    before.ctl("drain e1").unwrap();
    let state = before.read("gateway.toml.drained") + "gone\n";
    let rig = Rig::launch(Settings::default(), |_, folder| {
        fs::write(folder.join("gateway.toml.drained"), &state).unwrap();
    });
    rig.until("the drain", |status| status["lines"][0]["draining"] == true);
    rig.ctl("undrain e1").unwrap();
    assert_eq!(rig.read("gateway.toml.drained"), "gone\n");
}

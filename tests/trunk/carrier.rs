//! A trunk to Kamailio, which asks for registration and a password, and a trunk by address.

use std::process::Command;

use serde_json::json;

use crate::kamailio::Kamailio;
use crate::program::{Gateway, Process, free_port};
use crate::sound::tone;
use crate::{DDI, RADIO_HZ, Rig, telephone};

const SUBSCRIBER: &str = "405550123";

fn calls_pass_through_kamailio(protocol: &str) {
    let proxy = Kamailio::start();
    for is_from_phone in [true, false] {
        let mut rig = Rig::start(&proxy.keys(protocol));
        let number = format!("{SUBSCRIBER}{}", u8::from(is_from_phone));
        let mut phone = telephone(&number, protocol, proxy.port(protocol));
        proxy.wait_for_log(&format!("{number} is registered"));
        if is_from_phone {
            let rtp = &rig.call_from(&mut phone, &number)["phone_rtp"];
            assert!(rtp["packets_received"].as_u64() > Some(50), "{rtp}");
        } else {
            rig.call_to(&mut phone, &number);
            proxy.wait_for_log(&format!("site has proved the password for INVITE over {protocol}"));
        }
        if protocol == "tls" {
            phone.assert_srtp();
        }
        rig.gateway.ctl("stop").unwrap();
        proxy.wait_for_log("site has left");
    }
}

#[test]
#[ignore = "needs baresip-core and kamailio"]
fn baresip_calls_and_is_called_through_kamailio_by_udp() {
    calls_pass_through_kamailio("udp");
}

#[test]
#[ignore = "needs baresip-core and kamailio"]
fn baresip_calls_and_is_called_through_kamailio_by_tls_with_srtp() {
    calls_pass_through_kamailio("tls");
}

/// SIPp on `port`. It sends all RTP back to where it came from.
fn sipp(arguments: &str, port: u16, peer_port: u16) -> Process {
    let (media, control) = (free_port(), free_port());
    let arguments = format!(
        "127.0.0.1:{peer_port} {arguments} -s {DDI} -aa -i 127.0.0.1 -p {port} -bind_local \
         -mi 127.0.0.1 -mp {media} -rtp_echo -ci 127.0.0.1 -cp {control} -nostdin"
    );
    Process::start(Command::new("sipp").args(arguments.split(' ')))
}

#[test]
#[ignore = "needs sip-tester and kamailio"]
fn sipp_is_called_and_calls_through_a_kamailio_that_asks_for_sha_256() {
    let port = free_port();
    let proxy = Kamailio::start_with("SHA-256", port);
    let mut rig = Rig::start(&format!("{}echo_canceller = false", proxy.keys("udp")));
    let mut called = sipp("-sn uas -m 1", port, proxy.port("udp"));
    rig.dial("895550199");
    rig.core.want("complete_indication", json!({}));
    proxy.wait_for_log("site has proved the password for INVITE");
    rig.core.play(tone(RADIO_HZ, 1000));
    rig.hear_tone(RADIO_HZ);
    rig.send("release_request", json!({"cause": 1}));
    assert!(called.wait().success());

    let mut caller = sipp("-sn uac -m 1", port, proxy.port("udp"));
    let setup = rig.core.want("setup_indication", json!({"called_identity": "1105"}));
    rig.call = setup["call"].as_str().unwrap().to_owned();
    rig.send("setup_response", json!({"status": "progressing", "mode": "duplex"}));
    rig.send("complete_request", json!({"mode": "duplex"}));
    assert!(caller.wait().success());
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs sip-tester"]
fn sipp_makes_200_calls_into_one_group() {
    let (port, own) = (free_port(), free_port());
    let sections = format!(
        "[[group]]\nssi = 1105\nradios = [1100]\n[[radio]]\nssi = 1100\n[[line]]\nname = 'trunk'\n\
         transport = 'sip'\nbind = '127.0.0.1:{own}'\npeer = '127.0.0.1:{port}'"
    );
    let program = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
    let gateway = Gateway::launch(program, "", &sections, |_, _| {});
    gateway.until("the core", |status| status["core_up"] == true);
    assert!(sipp("-sn uac -m 200 -r 50 -d 200", port, own).wait().success());
    gateway.assert_idle();
    assert_eq!(gateway.status().unwrap()["totals"]["answered"], 200);
}

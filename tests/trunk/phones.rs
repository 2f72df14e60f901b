//! Telephones that register with the gateway.

use std::process::Command;

use dsp::g711;
use serde_json::json;

use crate::baresip::Baresip;
use crate::exchange::Exchange;
use crate::kamailio::{PASSWORD, make_certificate};
use crate::program::{Gateway, Process, free_port, outcome, program, until};
use crate::sound::{keyed, tone, tone_ms};
use crate::{DDI, Rig, TELEPHONE_HZ, telephone};

impl Rig {
    fn with_phones(keys: &str) -> Self {
        Self::start(&format!("phones = {{ 201 = '{PASSWORD}', 202 = '{PASSWORD}' }}\n{keys}"))
    }

    fn register(&self, number: &str, protocol: &str) -> Baresip {
        let phone = telephone(number, protocol, self.sip_port);
        wait_for_phone(&self.gateway, number);
        phone
    }
}

fn wait_for_phone(gateway: &Gateway, number: &str) {
    gateway
        .until(number, |it| it["lines"][0]["phones"].as_array().unwrap().contains(&json!(number)));
}

#[test]
#[ignore = "needs baresip-core and openssl"]
fn baresip_registers_calls_and_is_called() {
    let folder = tempfile::tempdir().unwrap();
    make_certificate(folder.path());
    let tls = format!(
        "protocol = 'tls'\ntls_certificate = '{0}/certificate.pem'\ntls_key = '{0}/key.pem'",
        folder.path().display()
    );
    for (protocol, keys) in [("udp", ""), ("tls", &tls)] {
        for is_from_phone in [true, false] {
            let mut rig = Rig::with_phones(keys);
            let mut phone = rig.register("201", protocol);
            assert!(rig.gateway.ctl("status").unwrap().contains("registered on trunk: 201"));
            assert!(rig.gateway.get("/metrics").unwrap().contains("line_phones{line=\"trunk\"} 1"));
            match is_from_phone {
                true => _ = rig.call_from(&mut phone, "201"),
                false => rig.call_to(&mut phone, "201"),
            }
            if protocol == "tls" {
                phone.assert_srtp();
            }
        }
    }
}

#[test]
#[ignore = "needs baresip-core"]
fn baresip_transfers_a_call_to_another() {
    let mut rig = Rig::with_phones("");
    let mut first =
        Baresip::start_as(("201", PASSWORD), "udp", rig.sip_port, "PCMU", &[0; 960_000]);
    let mut second = rig.register("202", "udp");
    wait_for_phone(&rig.gateway, "201");
    first.command("dial", DDI);
    rig.answer("201");
    first.want("CALL_ESTABLISHED");
    first.command("transfer", "202");
    second.want("CALL_INCOMING");
    second.command("accept", "");
    rig.core.want("notify_indication", json!({"notification": "forwarded", "number": "202"}));
    first.want("CALL_CLOSED");
    rig.hear_tone(TELEPHONE_HZ);
    second.command("hangup", "");
    rig.core.want("release_indication", json!({"cause": 1}));
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs baresip-core and libpri-dev"]
fn a_sip_telephone_and_an_isdn_caller_take_turns_in_one_group() {
    const ISDN_HZ: u32 = 800;
    let (mut exchange, port) = (Exchange::start(), free_port());
    let gateway = Gateway::start(&format!(
        "[[group]]\nssi = 1105\nradios = [1100]\n[[radio]]\nssi = 1100\n[[line]]\nname = 'desks'\n\
         transport = 'sip'\nbind = '127.0.0.1:{port}'\nphones.201 = '{PASSWORD}'\n{}",
        exchange.config
    ));
    exchange.want("link_up", json!({}));
    let mut phone = telephone("201", "udp", port);
    wait_for_phone(&gateway, "201");
    let floors = |wanted: [&str; 2]| {
        gateway.until("the floor", |it| [0, 1].map(|at| &it["calls"][at]["floor"]) == wanted);
    };
    exchange.command(&format!("call out {DDI} calling=405550123 channel=17"));
    exchange.want("answer", json!({}));
    phone.command("dial", DDI);
    floors(["phone", "other"]);
    exchange.play(17, &tone(ISDN_HZ, 2000));
    phone.hear_tone(ISDN_HZ);
    assert_eq!(tone_ms(&exchange.take(17), TELEPHONE_HZ), 0);

    exchange.play(17, &keyed("#759"));
    floors(["free", "free"]);
    phone.command("sndcode", "*759");
    floors(["other", "phone"]);
    exchange.hear(17, "the SIP telephone", |heard| tone_ms(heard, TELEPHONE_HZ) >= 500);
}

#[test]
#[ignore = "needs baresip-core and fail2ban"]
fn the_manuals_filter_for_fail2ban_finds_a_wrong_password() {
    let rig = Rig::with_phones("");
    let _phone = Baresip::start_as(("201", "mistyped"), "udp", rig.sip_port, "PCMA", &[0; 8000]);
    rig.gateway.wait_for_log("wrong SIP password", 1);
    assert_eq!(rig.gateway.status().unwrap()["lines"][0]["phones"], json!([]));
    let manual = include_str!("../../docs/trunk.md");
    let filter = manual.lines().find_map(|line| line.strip_prefix("failregex = ")).unwrap();
    let mut command = Command::new("/usr/bin/python3");
    command
        .args(["/usr/bin/fail2ban-regex", "--out", "ip"])
        .arg(rig.gateway.path("log"))
        .arg(filter);
    assert_eq!(outcome(&mut command).unwrap().lines().next(), Some("127.0.0.1"));
}

/// With only its ports changed.
#[test]
#[ignore = "needs baresip-core"]
fn the_softphone_example_repeats_what_the_caller_says() {
    let (folder, port, status_port) = (tempfile::tempdir().unwrap(), free_port(), free_port());
    let config = include_str!("../../config/softphone.toml")
        .replace("5070", &port.to_string())
        .replace("8080", &status_port.to_string());
    std::fs::write(folder.path().join("softphone.toml"), config).unwrap();
    let process =
        Process::start(program(folder.path()).args(["run", "--config", "softphone.toml"]));
    let gateway = Gateway { process, status_port, folder };
    gateway.until("the gateway", |status| status["healthy"] == true);

    let alaw = &include_bytes!("../../samples/reply.wav")[64..];
    let mut words = vec![0; alaw.len()];
    g711::decode(alaw, &mut words);
    let sound = [&[0; 24_000][..], &words, &[0; 240_000]].concat();
    let mut phone = Baresip::start_as(("201", "try-me-201"), "udp", port, "PCMA", &sound);
    wait_for_phone(&gateway, "201");
    phone.command("dial", "1101");
    for floor in ["phone", "other", "free"] {
        gateway.until(floor, |status| status["calls"][0]["floor"] == floor);
    }
    let loud = |samples: &[i16]| {
        samples.chunks(80).filter(|it| it.iter().any(|sample| sample.unsigned_abs() > 1000)).count()
    };
    until("the words to come back", || (loud(&phone.heard()) >= loud(&words)).then_some(()));
}

#[test]
#[ignore = "needs baresip-core, and takes a minute"]
fn a_call_with_baresip_outlasts_the_checks_whether_it_is_still_there() {
    let mut rig = Rig::with_phones("");
    let mut phone = rig.register("201", "udp");
    phone.command("dial", DDI);
    rig.answer("201");
    phone.want_sdp("answer");
    std::thread::sleep(std::time::Duration::from_secs(52));
    rig.converse(&mut phone);
}

//! TLS, with OpenSSL and curl as the clients.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::SystemTime;

use serde_json::json;

use crate::program::Inbox;
use crate::rig::*;

fn certify(folder: &Path) {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=gateway \
                   -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem";
    outcome(Command::new("openssl").args(request.split(' ')).current_dir(folder)).unwrap();
}

fn start() -> Rig {
    let keys =
        format!("token = '{TOKEN}'\ntls_certificate = 'certificate.pem'\ntls_key = 'key.pem'");
    Rig::launch(Settings { core: &keys, status: &keys, rest: "" }, |_, folder| certify(folder))
}

#[test]
#[ignore = "needs openssl and curl"]
fn the_page_is_served_with_a_certificate_that_can_be_renewed() {
    let rig = start();
    let fetch = |trusted: &str| {
        let mut curl = Command::new("curl");
        curl.args(["-sSf", "--noproxy", "*", "-u", &format!(":{TOKEN}"), "--cacert"])
            .arg(rig.path(trusted));
        outcome(curl.arg(format!("https://127.0.0.1:{}/metrics", rig.status_port)))
    };
    has(&fetch("certificate.pem").unwrap(), "tetra_isdn_healthy");
    assert!(!rig.http("/", "").contains("HTTP"));

    fs::rename(rig.path("certificate.pem"), rig.path("old.pem")).unwrap();
    fetch("old.pem").unwrap();
    certify(rig.folder.path());
    fetch("certificate.pem").unwrap();
    fetch("old.pem").unwrap_err();

    // As where every file has the same date.
    let date = || {
        for name in ["certificate.pem", "key.pem"] {
            File::open(rig.path(name)).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
        }
    };
    for _ in 0..2 {
        certify(rig.folder.path());
        date();
        fetch("certificate.pem").unwrap();
    }

    fs::rename(rig.path("old.pem"), rig.path("certificate.pem")).unwrap();
    let check = outcome(program(rig.folder.path()).args(["check", "--config", "gateway.toml"]));
    has(&check.unwrap_err(), "cannot use certificate.pem with key.pem");
}

#[test]
#[ignore = "needs openssl"]
fn a_core_places_a_call_through_tls() {
    let mut rig = start();
    let _stuck_in_the_handshake = connect(rig.core_port);
    let speech = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut client = Command::new("openssl")
        .args(["s_client", "-quiet", "-verify_return_error", "-CAfile"])
        .arg(rig.path("certificate.pem"))
        .args(["-connect", &format!("127.0.0.1:{}", rig.core_port)])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let lines = BufReader::new(client.stdout.take().unwrap()).lines().map_while(Result::ok);
    let mut inbox = Inbox::new(lines.map(|line| serde_json::from_str(&line).unwrap()));
    let hello = json!({ "primitive": "hello", "token": TOKEN });
    let setup = json!({
        "primitive": "setup_request", "call": "a", "called_numbers": ["1"], "mode": "duplex",
        "rtp": speech.local_addr().unwrap(),
    });
    writeln!(client.stdin.as_mut().unwrap(), "{hello}\n{setup}").unwrap();
    inbox.want(json!({ "primitive": "complete_indication" }));
    rig.stop();
    inbox.want(json!({ "primitive": "release_indication" }));
    client.wait().unwrap();
}

//! A core behind Kamailio, and over TCP and TLS.

use serde_json::json;

use crate::baresip::Baresip;
use crate::kamailio::{Kamailio, PASSWORD, make_certificate};
use crate::program::{free_port, until};
use crate::sound::tone;
use crate::{RADIO_HZ, Rig, TELEPHONE_HZ, sipp};

impl Rig {
    fn behind(proxy: &Kamailio, protocol: &str) -> Self {
        let rig = Self::start(&proxy.keys(protocol));
        proxy.wait_for_log("site is registered");
        rig.wait_for_core();
        rig
    }

    /// A call from a telephone and one to a telephone, each cleared by its caller.
    fn call_both_ways(&mut self, radio: &mut Baresip) {
        self.call_radio();
        radio.want("CALL_INCOMING");
        self.exchange.want("alerting", json!({}));
        radio.command("accept", "");
        self.exchange.want("answer", json!({}));
        radio.want("CALL_ESTABLISHED");
        radio.want_sdp("offer");
        self.converse(radio);
        self.command("hangup", 16);
        radio.want("CALL_CLOSED");
        self.gateway.assert_idle();

        radio.command("ausrc", "aufile,sound.wav");
        radio.command("dial", "895550199");
        self.ring();
        self.command("answer", "");
        radio.want("CALL_ESTABLISHED");
        self.hear_tone(RADIO_HZ);
        radio.command("hangup", "");
        self.exchange.want("disconnect", json!({"id": self.call, "cause": 16}));
        self.gateway.assert_idle();
    }

    /// What `/healthz` says against the gateway, once it has this in it.
    #[track_caller]
    fn wait_for_problem(&self, text: &str) {
        until(text, || {
            self.gateway.fetch("/healthz").filter(|it| it.0 == 503 && it.1.contains(text))
        });
    }
}

fn calls_pass_through_kamailio(protocol: &str) -> Baresip {
    let proxy = Kamailio::start();
    let mut rig = Rig::behind(&proxy, protocol);
    let mut radio =
        Baresip::start_over(protocol, proxy.port(protocol), "PCMA", &tone(RADIO_HZ, 120_000));
    proxy.wait_for_log("T1105 is registered");
    rig.call_both_ways(&mut radio);
    proxy.wait_for_log(&format!("site has proved the password for INVITE over {protocol}"));
    rig.gateway.process.signal("TERM");
    proxy.wait_for_log("site has left");
    radio
}

#[test]
#[ignore = "needs libpri-dev, baresip-core and kamailio"]
fn baresip_is_reached_through_kamailio_by_udp() {
    calls_pass_through_kamailio("udp");
}

#[test]
#[ignore = "needs libpri-dev, baresip-core and kamailio"]
fn baresip_is_reached_through_kamailio_by_tcp() {
    calls_pass_through_kamailio("tcp");
}

#[test]
#[ignore = "needs libpri-dev, baresip-core and kamailio"]
fn baresip_is_reached_through_kamailio_by_tls_with_srtp() {
    calls_pass_through_kamailio("tls").assert_srtp();
}

#[test]
#[ignore = "needs libpri-dev, baresip-core and kamailio"]
fn of_two_user_agents_that_kamailio_rings_the_one_that_answers_is_heard() {
    let proxy = Kamailio::start();
    let mut rig = Rig::behind(&proxy, "udp");
    let start = |hz| Baresip::start(proxy.port("udp"), "PCMA", &tone(hz, 60_000));
    let mut radios = [start(1500), start(RADIO_HZ)];
    proxy.wait_for_log_times("T1105 is registered", 2);
    rig.call_radio();
    radios.iter_mut().for_each(|radio| _ = radio.want("CALL_INCOMING"));
    radios[1].command("accept", "");
    radios[0].want("CALL_CLOSED");
    rig.hear_tone(RADIO_HZ);
    rig.command("hangup", 16);
    radios[1].want("CALL_CLOSED");
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev, baresip-core and openssl"]
fn baresip_registers_with_the_gateway_by_tls_and_uses_srtp() {
    let folder = tempfile::tempdir().unwrap();
    make_certificate(folder.path());
    let mut rig = Rig::start(&format!(
        "password = '{PASSWORD}'\nprotocol = 'tls'\n\
         tls_certificate = '{0}/certificate.pem'\ntls_key = '{0}/key.pem'",
        folder.path().display()
    ));
    let mut radio = Baresip::start_over("tls", rig.sip_port, "PCMU", &tone(RADIO_HZ, 120_000));
    rig.wait_for_core();
    rig.call_both_ways(&mut radio);
    radio.assert_srtp();
}

#[test]
#[ignore = "needs libpri-dev, sip-tester and kamailio"]
fn sipp_calls_and_is_called_through_a_kamailio_that_asks_for_sha_256() {
    let port = free_port();
    let proxy = Kamailio::start_with("SHA-256", port);
    let mut rig = Rig::behind(&proxy, "udp");
    let mut called = sipp("-sn uas", port, proxy.port("udp"), 1);
    rig.call_radio();
    rig.exchange.want("answer", json!({}));
    proxy.wait_for_log("site has proved the password for INVITE");
    rig.play(&tone(TELEPHONE_HZ, 1500));
    rig.hear_tone(TELEPHONE_HZ);
    rig.command("hangup", 16);
    assert!(called.wait().success());

    let mut caller = sipp("-sn uac", port, proxy.port("udp"), 1);
    let ring = rig.exchange.want("ring", json!({"called": "895550199"}));
    rig.exchange.command(&format!("answer {}", ring["id"].as_str().unwrap()));
    assert!(caller.wait().success());
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev and kamailio"]
fn the_gateway_is_down_while_kamailio_is_and_then_registers_again() {
    for protocol in ["udp", "tls"] {
        let mut proxy = Kamailio::start();
        let rig = Rig::behind(&proxy, protocol);
        proxy.stop();
        rig.wait_for_problem("does not answer");
        proxy.restart();
        proxy.wait_for_log("site is registered");
        rig.wait_for_core();
    }
}

#[test]
#[ignore = "needs libpri-dev and kamailio"]
fn a_wrong_login_and_a_wrong_certificate_are_named() {
    let (proxy, other) = (Kamailio::start(), tempfile::tempdir().unwrap());
    Rig::start(&proxy.keys("udp").replace(PASSWORD, "guess"))
        .wait_for_problem("refuses the `login`");
    make_certificate(other.path());
    let (right, wrong) = (proxy.certificate(), other.path().join("certificate.pem"));
    let keys = proxy.keys("tls").replace(right.to_str().unwrap(), wrong.to_str().unwrap());
    Rig::start(&keys).wait_for_problem("invalid peer certificate");
}

#[test]
#[ignore = "needs libpri-dev and kamailio"]
fn a_peer_that_is_not_there_is_passed_over_for_one_with_a_name() {
    let proxy = Kamailio::start();
    let (silent, port) = (std::net::UdpSocket::bind("127.0.0.1:0").unwrap(), proxy.port("udp"));
    let peers = format!("['{}', 'localhost:{port}']", silent.local_addr().unwrap());
    let keys = proxy.keys("udp").replace(&format!("'127.0.0.1:{port}'"), &peers);
    let rig = Rig::start(&keys);
    proxy.wait_for_log("site is registered");
    rig.wait_for_core();
}

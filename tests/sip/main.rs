//! The whole program between libpri and a real SIP user agent.

mod baresip;
#[path = "../common/exchange.rs"]
mod exchange;
#[path = "../common/kamailio.rs"]
mod kamailio;
#[path = "../common/program.rs"]
mod program;
mod proxy;
#[path = "../common/sound.rs"]
mod sound;

use std::process::Command;

use serde_json::json;

use baresip::Baresip;
use exchange::Exchange;
use kamailio::PASSWORD;
use program::{Gateway, Process, free_port, until};
use sound::{digits_in, keyed, tone, tone_ms};

const TELEPHONE_HZ: u32 = 1020;
const RADIO_HZ: u32 = 600;
/// Q.931's notification indicators.
const REMOTE_HOLD: u8 = 0x79;
const REMOTE_RETRIEVAL: u8 = 0x7a;

struct Rig {
    exchange: Exchange,
    gateway: Gateway,
    sip_port: u16,
    /// libpri's name for the call, and its B channel.
    call: String,
    channel: usize,
}

/// SIPp answers OPTIONS (`-aa`), and sends all RTP back to where it came from.
fn sipp(scenario: &str, port: u16, peer_port: u16, calls: usize) -> Process {
    let (media, control) = (free_port(), free_port());
    let arguments = format!(
        "127.0.0.1:{peer_port} {scenario} -m {calls} -s 895550199 -au core -ap {PASSWORD} -aa \
         -i 127.0.0.1 -p {port} -bind_local -mi 127.0.0.1 -mp {media} -rtp_echo \
         -ci 127.0.0.1 -cp {control} -nostdin"
    );
    let mut command = Command::new("sipp");
    command.args(arguments.split(' '));
    Process::start(command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sip")))
}

impl Rig {
    fn start(keys: &str) -> Self {
        let (mut exchange, sip_port) = (Exchange::start(), free_port());
        let core = format!("kind = 'sip'\nlisten = '127.0.0.1:{sip_port}'\nidentity_prefix = 'T'");
        let gateway = Gateway::start(&format!("{}[core]\n{core}\n{keys}", exchange.config));
        exchange.want("link_up", json!({}));
        Self { exchange, gateway, sip_port, call: "out".to_owned(), channel: 17 }
    }

    fn with_baresip(codec: &str, keys: &str, sound: &[i16]) -> (Self, Baresip) {
        let rig = Self::start(&format!("password = '{PASSWORD}'\n{keys}"));
        let baresip = Baresip::start(rig.sip_port, codec, sound);
        rig.wait_for_core();
        (rig, baresip)
    }

    fn with_sipp(scenario: &str, keys: &str, calls: usize) -> (Self, Process) {
        let port = free_port();
        let rig = Self::start(&format!("peer = '127.0.0.1:{port}'\n{keys}"));
        let sipp = sipp(scenario, port, rig.sip_port, calls);
        rig.wait_for_core();
        (rig, sipp)
    }

    #[track_caller]
    fn wait_for_core(&self) {
        until("the core", || self.gateway.fetch("/healthz").filter(|page| page.0 == 200));
    }

    fn command(&mut self, verb: &str, rest: impl std::fmt::Display) {
        self.exchange.command(&format!("{verb} {} {rest}", self.call));
    }

    fn call_radio(&mut self) {
        self.command("call", "30555105 calling=405550123 channel=17");
    }

    /// Lets the telephone that radio 1105 calls ring.
    fn ring(&mut self) {
        let ring =
            self.exchange.want("ring", json!({"called": "895550199", "calling": "30555105"}));
        self.call = ring["id"].as_str().unwrap().to_owned();
        self.channel = ring["channel"].as_u64().unwrap() as usize;
        self.command("proceed", "");
        self.command("alert", "");
    }

    fn play(&self, samples: &[i16]) {
        self.exchange.play(self.channel, samples);
    }

    #[track_caller]
    fn hear_tone(&self, hz: u32) {
        self.exchange.hear(self.channel, "a tone", |heard| tone_ms(heard, hz) >= 500);
    }

    /// Waits until the telephone has heard these digits since `take`, and no others.
    #[track_caller]
    fn hear_digits(&self, digits: &str) {
        let mut heard = Vec::new();
        until("digits", || {
            heard.extend(self.exchange.take(self.channel));
            (digits_in(&heard) == digits).then_some(())
        });
    }

    /// Speech, digits and hold, each in both directions.
    fn converse(&mut self, radio: &mut Baresip) {
        self.hear_tone(RADIO_HZ);
        self.play(&tone(TELEPHONE_HZ, 1500));
        radio.hear_tone(TELEPHONE_HZ);
        self.play(&keyed("1*"));
        for digit in ["1", "*"] {
            assert_eq!(radio.want("CALL_DTMF_START")["param"], digit);
        }
        radio.command("sndcode", "9#");
        self.hear_digits("9#");

        radio.command("hold", "");
        self.exchange.want("notify", json!({"value": REMOTE_HOLD}));
        radio.want_sdp("answer");
        radio.command("resume", "");
        self.exchange.want("notify", json!({"value": REMOTE_RETRIEVAL}));
        self.hear_tone(RADIO_HZ);

        self.command("notify", REMOTE_HOLD);
        radio.want_sdp("offer");
        self.exchange.hear(self.channel, "the radio to fall silent", |heard| {
            heard.last_chunk::<4000>().is_some_and(|last| tone_ms(last, RADIO_HZ) == 0)
        });
        self.command("notify", REMOTE_RETRIEVAL);
        radio.want_sdp("offer");
        self.hear_tone(RADIO_HZ);

        // baresip stops recording at a hold, so from here it sends back what it hears.
        radio.command("ausrc", "aubridge,ear");
        self.play(&tone(TELEPHONE_HZ, 3000));
        self.hear_tone(TELEPHONE_HZ);
    }
}

#[test]
#[ignore = "needs libpri-dev and baresip-core"]
fn a_telephone_calls_baresip() {
    let (mut rig, mut radio) = Rig::with_baresip("PCMA", "", &tone(RADIO_HZ, 120_000));
    rig.call_radio();
    let incoming = radio.want("CALL_INCOMING");
    assert!(incoming["peeruri"].as_str().unwrap().starts_with("sip:405550123@"), "{incoming}");
    rig.exchange.want("alerting", json!({}));
    radio.command("accept", "");
    rig.exchange.want("answer", json!({}));
    radio.want_sdp("offer");
    rig.converse(&mut radio);
    radio.command("hangup", "");
    rig.exchange.want("disconnect", json!({"cause": 16}));
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev and baresip-core"]
fn baresip_calls_a_telephone_and_the_gateway_stops() {
    let (mut rig, mut radio) = Rig::with_baresip("PCMU", "", &tone(RADIO_HZ, 120_000));
    radio.command("dial", "895550199");
    rig.ring();
    radio.want("CALL_RINGING");
    rig.command("answer", "");
    radio.want("CALL_ESTABLISHED");
    radio.want_sdp("answer");
    rig.converse(&mut radio);
    rig.gateway.process.signal("TERM");
    radio.want("CALL_CLOSED");
    assert!(rig.gateway.process.wait().success());
}

#[test]
#[ignore = "needs libpri-dev and baresip-core"]
fn calls_with_baresip_are_refused_and_cancelled_in_both_directions() {
    let (mut rig, mut radio) =
        Rig::with_baresip("PCMA", "early_media = true", &tone(RADIO_HZ, 60_000));
    rig.call_radio();
    radio.want("CALL_INCOMING");
    radio.command("hangup", "");
    rig.exchange.want("disconnect", json!({"cause": 17}));
    radio.want("CALL_CLOSED");
    rig.gateway.assert_idle();

    rig.call = "again".to_owned();
    rig.call_radio();
    radio.want("CALL_INCOMING");
    rig.command("hangup", 16);
    radio.want("CALL_CLOSED");
    rig.gateway.assert_idle();

    radio.command("dial", "895550199");
    rig.ring();
    rig.command("hangup", 21);
    assert_eq!(radio.want("CALL_CLOSED")["param"], "403 Forbidden");

    radio.command("dial", "895550199");
    rig.ring();
    rig.command("progress", "inband");
    rig.play(&tone(TELEPHONE_HZ, 3000));
    radio.hear_tone(TELEPHONE_HZ);
    radio.command("hangup", "");
    rig.exchange.want("disconnect", json!({"id": rig.call, "cause": 16}));
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev and baresip-core"]
fn in_a_simplex_call_the_telephone_is_heard_only_with_the_floor() {
    let keys = "simplex = true\n[floor]\nmethods = ['dtmf']";
    let (mut rig, mut radio) = Rig::with_baresip("PCMA", keys, &vec![0; 8000 * 60]);
    rig.call_radio();
    radio.want("CALL_INCOMING");
    radio.command("accept", "");
    rig.exchange.want("answer", json!({}));
    let (unheard, heard) = (tone(RADIO_HZ, 1000), tone(TELEPHONE_HZ, 2000));
    rig.play(&[unheard, vec![0; 4000], keyed("*759"), vec![0; 4000], heard].concat());
    radio.hear_tone(TELEPHONE_HZ);
    assert_eq!(tone_ms(&radio.heard(), RADIO_HZ), 0);
}

#[test]
#[ignore = "needs libpri-dev and baresip-core"]
fn the_callers_to_a_talkgroup_share_one_call_and_one_floor() {
    let keys = "groups = [1105]\n[floor]\nmethods = ['dtmf']";
    let (mut rig, mut radio) = Rig::with_baresip("PCMA", keys, &vec![0; 8000 * 60]);
    rig.call_radio();
    radio.want("CALL_INCOMING");
    radio.command("accept", "");
    rig.exchange.want("answer", json!({"id": "out"}));
    rig.exchange.command("call second 30555105 calling=405550124 channel=18");
    rig.exchange.want("answer", json!({"id": "second"}));
    let talk = |hz| [vec![0; 4000], keyed("*759"), vec![0; 4000], tone(hz, 4000)].concat();
    rig.play(&talk(TELEPHONE_HZ));
    rig.exchange.hear(18, "the first caller", |heard| tone_ms(heard, TELEPHONE_HZ) >= 500);
    radio.hear_tone(TELEPHONE_HZ);

    rig.exchange.play(18, &[talk(1500), tone(1500, 20_000)].concat());
    rig.gateway.until("the second caller to wait", |status| status.to_string().contains("queued"));
    assert_eq!(tone_ms(&radio.heard(), 1500), 0);
    rig.command("hangup", 16);
    radio.hear_tone(1500);
    rig.exchange.command("hangup second 16");
    radio.want("CALL_CLOSED");
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev and sip-tester"]
fn a_telephone_calls_sipp() {
    // It counts the first OPTIONS as a call.
    let (mut rig, mut sipp) = Rig::with_sipp("-sf answers.xml", "", 2);
    rig.call_radio();
    rig.exchange.want("alerting", json!({}));
    rig.exchange.want("answer", json!({}));
    rig.play(&tone(TELEPHONE_HZ, 1500));
    rig.hear_tone(TELEPHONE_HZ);
    rig.play(&keyed("5"));
    rig.hear_digits("5");
    rig.command("notify", REMOTE_HOLD);
    rig.command("notify", REMOTE_RETRIEVAL);
    rig.exchange.want("disconnect", json!({"cause": 17}));
    assert!(sipp.wait().success());
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev and sip-tester"]
fn sipp_calls_a_telephone() {
    let keys = format!("username = 'core'\npassword = '{PASSWORD}'");
    let (mut rig, mut sipp) = Rig::with_sipp("-sf calls.xml", &keys, 1);
    rig.ring();
    rig.command("answer", "");
    rig.exchange.want("connect_ack", json!({}));
    rig.play(&tone(TELEPHONE_HZ, 1500));
    rig.hear_tone(TELEPHONE_HZ);
    rig.play(&keyed("7"));
    rig.hear_digits("#");
    rig.play(&keyed("8"));
    rig.exchange.want("notify", json!({"value": REMOTE_HOLD}));
    rig.exchange.want("notify", json!({"value": REMOTE_RETRIEVAL}));
    rig.command("hangup", 16);
    assert!(sipp.wait().success());
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev and sip-tester"]
fn sipp_fills_the_line() {
    let (mut rig, mut sipp) = Rig::with_sipp("-sn uac -r 30 -l 30", "", 30);
    let rings: Vec<_> = (0..30).map(|_| rig.exchange.want("ring", json!({}))).collect();
    for ring in rings {
        rig.exchange.command(&format!("answer {}", ring["id"].as_str().unwrap()));
    }
    assert!(sipp.wait().success());
    rig.gateway.assert_idle();
}

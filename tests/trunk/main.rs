//! The whole program with a SIP line: real user agents on the line, and a scripted core.

#[allow(dead_code, reason = "each test program uses a part")]
#[path = "../sip/baresip.rs"]
mod baresip;
mod carrier;
#[path = "../common/core.rs"]
mod core;
#[path = "../common/exchange.rs"]
mod exchange;
#[path = "../common/kamailio.rs"]
mod kamailio;
mod operating;
mod phones;
#[path = "../common/program.rs"]
mod program;
#[path = "../common/sound.rs"]
mod sound;

use serde_json::{Value, json};

use crate::baresip::Baresip;
use crate::core::Core;
use crate::kamailio::PASSWORD;
use crate::program::{Gateway, free_port};
use crate::sound::{tone, tone_ms};

const TELEPHONE_HZ: u32 = 1020;
const RADIO_HZ: u32 = 600;
const DDI: &str = "30555105";

struct Rig {
    core: Core,
    gateway: Gateway,
    sip_port: u16,
    /// The core's name for the call.
    call: String,
}

impl Rig {
    /// `keys` are the line's, and may go on with further sections. Returns when the line is up.
    fn start(keys: &str) -> Self {
        Self::start_on(free_port(), keys)
    }

    fn start_on(sip_port: u16, keys: &str) -> Self {
        let core_port = free_port();
        let gateway = Gateway::start(&format!(
            "[core]\nkind = 'sap'\nlisten = '127.0.0.1:{core_port}'\n[[line]]\nname = 'trunk'\n\
             transport = 'sip'\nbind = '127.0.0.1:{sip_port}'\n{keys}"
        ));
        Self { core: Core::connect(core_port), gateway, sip_port, call: "out".to_owned() }
    }

    fn send(&mut self, primitive: &str, fields: Value) {
        self.core.send(primitive, &self.call, fields);
    }

    /// Radio 1105 rings, and answers.
    #[track_caller]
    fn answer(&mut self, calling: &str) {
        let wanted = json!({"called_identity": "1105", "calling_number": calling});
        let setup = self.core.want("setup_indication", wanted);
        self.call = setup["call"].as_str().unwrap().to_owned();
        self.core.speak_to(&setup["rtp"]);
        self.send("setup_response", json!({"status": "progressing", "mode": "duplex"}));
        self.send("alerting_request", json!({}));
        self.send("complete_request", json!({"mode": "duplex"}));
    }

    /// Radio 1105 calls a telephone, which rings.
    #[track_caller]
    fn dial(&mut self, number: &str) {
        let fields =
            json!({"called_numbers": [number], "calling_identity": "1105", "mode": "duplex"});
        self.send("setup_request", fields);
        let confirm = self.core.want("setup_confirm", json!({}));
        self.core.speak_to(&confirm["rtp"]);
        self.core.want("alerting_indication", json!({}));
    }

    #[track_caller]
    fn hear_tone(&self, hz: u32) {
        self.core.take();
        self.core.hear("a tone", |heard| tone_ms(heard, hz) >= 500);
    }

    /// Speech, digits and hold, each in both directions.
    fn converse(&mut self, phone: &mut Baresip) {
        phone.want("CALL_ESTABLISHED");
        self.hear_tone(TELEPHONE_HZ);
        self.core.play(tone(RADIO_HZ, 2000));
        phone.hear_tone(RADIO_HZ);
        self.send("dtmf_request", json!({"digits": "1*"}));
        phone.command("sndcode", "9#");
        for (to_phone, to_radio) in [("1", "9"), ("*", "#")] {
            assert_eq!(phone.want("CALL_DTMF_START")["param"], to_phone);
            assert_eq!(self.core.want("dtmf_indication", json!({}))["digits"], to_radio);
        }
        for (command, notification) in [("hold", "held"), ("resume", "retrieved")] {
            phone.command(command, "");
            self.core.want("notify_indication", json!({"notification": notification}));
            phone.want_sdp("answer");
        }
        self.hear_tone(TELEPHONE_HZ);
        self.send("notify_request", json!({"notification": "held"}));
        phone.want_sdp("offer");
        self.send("notify_request", json!({"notification": "retrieved"}));
        phone.want_sdp("offer");
        self.hear_tone(TELEPHONE_HZ);
    }

    /// The telephone with this number calls the radio, and hangs up. Gives the call's record.
    fn call_from(&mut self, phone: &mut Baresip, number: &str) -> Value {
        phone.command("dial", DDI);
        self.answer(number);
        phone.want_sdp("answer");
        self.converse(phone);
        phone.command("hangup", "");
        self.core.want("release_indication", json!({"cause": 1}));
        self.gateway.assert_idle();
        self.gateway.status().unwrap()["recent"][0].clone()
    }

    /// The radio calls the telephone with this number, and hangs up.
    fn call_to(&mut self, phone: &mut Baresip, number: &str) {
        self.dial(number);
        let caller = phone.want("CALL_INCOMING")["peeruri"].clone();
        assert!(caller.as_str().unwrap().starts_with(&format!("sip:{DDI}@")), "{caller}");
        phone.command("accept", "");
        phone.want_sdp("offer");
        self.core.want("complete_indication", json!({}));
        self.converse(phone);
        self.send("release_request", json!({"cause": 1}));
        phone.want("CALL_CLOSED");
        self.gateway.assert_idle();
    }
}

/// A baresip that registers as `number`, and sends a tone in every call.
fn telephone(number: &str, protocol: &str, registrar_port: u16) -> Baresip {
    let sound = tone(TELEPHONE_HZ, 120_000);
    Baresip::start_as((number, PASSWORD), protocol, registrar_port, "PCMA", &sound)
}

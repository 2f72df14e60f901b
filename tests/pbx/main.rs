//! The whole program as the exchange, or as the other end of a tie line, with libpri as the PBX.

#[path = "../common/core.rs"]
#[allow(dead_code, reason = "these tests use a part")]
mod core;
#[path = "../common/exchange.rs"]
mod exchange;
#[path = "../common/program.rs"]
mod program;
#[path = "../common/sound.rs"]
mod sound;

use serde_json::json;
use tempfile::NamedTempFile;

use crate::core::Core;
use exchange::Exchange;
use program::{Gateway, free_port};
use sound::{keyed, tone, tone_ms};

const TELEPHONE_HZ: u32 = 1020;
const RADIO_HZ: u32 = 600;
const DIRECTORY: &str = "name,kind,identity\nWorkshop,radio,1105\n";
/// libpri's `progress_mask` for progress indicator 8.
const IN_BAND: u64 = 1 << 3;

struct Rig {
    pbx: Exchange,
    gateway: Gateway,
    core: Core,
    _directory: NamedTempFile,
}

fn is_loud(heard: &[i16]) -> bool {
    heard.iter().filter(|sample| sample.unsigned_abs() > 1000).count() > 1000
}

impl Rig {
    /// `options` are libpri's, and `keys` the line's.
    fn start(options: &str, keys: &str) -> Self {
        let (mut pbx, port) = (Exchange::start(), free_port());
        pbx.want("ready", json!({}));
        pbx.command(&format!("start-again {options}"));
        pbx.want("ready", json!({}));
        let directory = NamedTempFile::with_suffix(".csv").unwrap();
        std::fs::write(&directory, DIRECTORY).unwrap();
        let gateway = Gateway::start(&format!(
            "{}{keys}\n[core]\nkind = 'sap'\nlisten = '127.0.0.1:{port}'\n[directory]\nfile = '{}'",
            pbx.config,
            directory.path().display()
        ));
        pbx.want("link_up", json!({}));
        pbx.want("restart", json!({}));
        Self { pbx, gateway, core: Core::connect(port), _directory: directory }
    }

    fn as_exchange() -> Self {
        Self::start("--side user", "side = 'network'")
    }

    /// The core takes on the next call to a radio. Gives its name, and its caller's.
    fn take(&mut self, identity: &str) -> (String, serde_json::Value) {
        let setup = self.core.want("setup_indication", json!({ "called_identity": identity }));
        let name = setup["call"].as_str().unwrap();
        self.core.speak_to(&setup["rtp"]);
        self.core.send(
            "setup_response",
            name,
            json!({ "status": "progressing", "mode": "duplex" }),
        );
        (name.to_owned(), setup)
    }

    fn answer(&mut self, name: &str, id: &str) {
        let complete = json!({ "mode": "duplex", "connected_identity": "1105" });
        self.core.send("complete_request", name, complete);
        self.pbx.want("answer", json!({ "id": id }));
    }

    fn converse(&mut self, channel: usize) {
        self.core.take();
        self.pbx.play(channel, &tone(TELEPHONE_HZ, 1000));
        self.core.hear("the telephone", |heard| tone_ms(heard, TELEPHONE_HZ) >= 300);
        self.core.play(tone(RADIO_HZ, 1000));
        self.pbx.hear(channel, "the radio", |heard| tone_ms(heard, RADIO_HZ) >= 300);
    }

    /// Radio 1105 calls an extension. Gives libpri's report of the SETUP.
    fn dial(&mut self, restricted: bool) -> serde_json::Value {
        let setup = json!({
            "called_numbers": ["21"], "calling_identity": "1105", "mode": "duplex",
            "restricted": restricted,
        });
        self.core.send("setup_request", "out", setup);
        self.pbx.want("ring", json!({ "called": "21" }))
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn an_extension_hears_dial_tone_dials_hears_ringing_and_sees_who_answers() {
    for by_dtmf in [false, true] {
        let mut rig = Rig::as_exchange();
        rig.pbx.command("call a - overlap channel=any");
        rig.pbx.want("setup_ack", json!({ "channel": 1, "progress_mask": IN_BAND }));
        rig.pbx.hear(1, "dial tone", is_loud);
        match by_dtmf {
            true => rig.pbx.play(1, &keyed("30555105")),
            false => rig.pbx.command("digits a 30555105"),
        }
        let (name, _) = rig.take("1105");
        rig.core.send("alerting_request", &name, json!({}));
        rig.pbx.want("alerting", json!({ "progress_mask": IN_BAND }));
        rig.pbx.hear(1, "ringing tone", is_loud);
        rig.answer(&name, "a");
        rig.pbx.want("connected_line", json!({ "number": "30555105", "name": "Workshop" }));
        rig.converse(1);
        rig.pbx.command("hangup a 16");
        rig.gateway.assert_idle();
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn a_wrong_number_gets_its_cause_and_a_tone() {
    let mut rig = Rig::as_exchange();
    rig.pbx.command("autorelease 0\ncall a 999 channel=3");
    rig.pbx.want("disconnect", json!({ "cause": 1 }));
    rig.pbx.hear(3, "the tone", is_loud);
    rig.pbx.command("hangup a 16");
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev"]
fn a_held_call_gives_its_channel_to_the_next_and_comes_back_on_another() {
    let mut rig = Rig::as_exchange();
    rig.pbx.command("call a 30555105 channel=any");
    let (held, setup) = rig.take("1105");
    rig.answer(&held, "a");
    rig.pbx.command("hold a");
    rig.pbx.want("hold_ack", json!({}));
    rig.core.want("notify_indication", json!({ "call": held, "notification": "held" }));
    rig.pbx.command("call b 30555106 channel=any");
    let (second, _) = rig.take("1106");
    rig.answer(&second, "b");
    rig.converse(1);

    rig.pbx.command("retrieve a");
    rig.pbx.want("retrieve_ack", json!({ "channel": 2 }));
    rig.pbx.command("hangup b 16");
    rig.core.want("release_indication", json!({ "call": second }));
    rig.core.speak_to(&setup["rtp"]);
    rig.converse(2);
    rig.pbx.command("hangup a 16");
    rig.gateway.assert_idle();
}

#[test]
#[ignore = "needs libpri-dev"]
fn the_exchange_shows_a_radios_name_and_withholds_a_restricted_number() {
    for (restricted, number, name) in
        [(false, json!("30555105"), json!("Workshop")), (true, json!(null), json!(null))]
    {
        let ring = Rig::as_exchange().dial(restricted);
        assert_eq!(
            (&ring["calling"], &ring["name"], &ring["exclusive"]),
            (&number, &name, &json!(1))
        );
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn a_qsig_tie_line_carries_calls_and_names_with_either_side_and_numbering() {
    for (options, keys) in [
        ("--switch qsig --side user", "side = 'network'"),
        ("--switch qsig-logical", "channel_numbers = 'logical'"),
    ] {
        let mut rig = Rig::start(options, &format!("signalling = 'qsig'\n{keys}"));
        rig.pbx.command("call a 30555105 calling=22 name=Canteen channel=20");
        let (name, _) = rig.take("1105");
        rig.gateway.until("the caller's name", |status| status.to_string().contains("Canteen"));
        rig.answer(&name, "a");
        rig.pbx.want("connected_line", json!({ "name": "Workshop" }));
        rig.converse(20);
        rig.pbx.command("hangup a 16");
        rig.core.want("release_indication", json!({ "call": name }));

        let ring = rig.dial(false);
        assert_eq!(ring["name"], "Workshop");
        let id = ring["id"].as_str().unwrap();
        rig.pbx.command(&format!("answer {id} connected=21 name=Porter"));
        rig.gateway
            .until("the name of who answered", |status| status.to_string().contains("Porter"));
        rig.pbx.command(&format!("hangup {id} 16"));
        rig.gateway.assert_idle();
    }
}

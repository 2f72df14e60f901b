//! The whole program on a stand-in for the DAHDI driver, with libpri at the far end of the span.

#[path = "../common/core.rs"]
#[allow(dead_code, reason = "these tests use a part")]
mod core;
#[path = "../common/exchange.rs"]
mod exchange;
#[path = "../common/program.rs"]
mod program;
#[path = "../common/sound.rs"]
mod sound;

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::json;
use tempfile::NamedTempFile;

use crate::core::Core;
use exchange::Exchange;
use program::{Gateway, compile, free_port};
use sound::{tone, tone_ms};

static STAND_IN: LazyLock<PathBuf> =
    LazyLock::new(|| compile("tests/dahdi/stand_in.c", &["-shared", "-fPIC", "-O2"]));

struct Rig {
    far_end: Exchange,
    gateway: Gateway,
    core: Core,
    /// The span's alarm bits.
    state: NamedTempFile,
}

impl Rig {
    /// `keys` are the line's, and `options` libpri's. Does not wait for the line.
    fn start(channels: u8, keys: &str, options: &str) -> Self {
        let (mut far_end, port) = (Exchange::start(), free_port());
        far_end.want("ready", json!({}));
        far_end.command(&format!("start-again {options}"));
        far_end.want("ready", json!({}));
        let wires: toml::Table = far_end.config.parse().unwrap();
        let port_of = |key| wires["line"][0][key].as_str().unwrap().rsplit(':').next().unwrap();
        let state = NamedTempFile::new().unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
        command.env("LD_PRELOAD", &*STAND_IN).env("DAHDI_STATE", state.path());
        command.env("DAHDI_CHANNELS", channels.to_string());
        command.env("DAHDI_PORTS", ["bind", "peer", "d_bind", "d_peer"].map(port_of).join(" "));
        let sections = format!(
            "[gateway]\nnumber = '30555000'\n[core]\nkind = 'sap'\nlisten = '127.0.0.1:{port}'\n\
             [[line]]\nname = 'card'\ntransport = 'dahdi'\n{keys}"
        );
        let gateway = Gateway::launch(command, "", &sections, |_, _| {});
        Self { far_end, gateway, core: Core::connect(port), state }
    }

    fn until_up(&mut self) {
        self.gateway.until("the line", |status| status["lines"][0]["up"] == true);
        self.far_end.want("link_up", json!({}));
    }

    fn set_alarms(&self, bits: u16) {
        std::fs::write(&self.state, format!("{bits:x}")).unwrap();
    }

    #[track_caller]
    fn until_alarm(&self, text: &str) {
        self.gateway.until(text, |status| {
            status["lines"][0]["alarm"].as_str().is_some_and(|alarm| alarm.contains(text))
        });
    }

    /// A radio calls a telephone, and each hears the other.
    fn call_and_converse(&mut self, name: &str) {
        let setup =
            json!({ "called_numbers": ["21"], "calling_identity": "1101", "mode": "duplex" });
        self.core.send("setup_request", name, setup);
        let ring = self.far_end.want("ring", json!({ "called": "21" }));
        let (id, channel) = (ring["id"].as_str().unwrap(), ring["channel"].as_u64().unwrap());
        self.far_end.command(&format!("alert {id}\nanswer {id}"));
        let confirm = self.core.want("setup_confirm", json!({ "call": name }));
        self.core.speak_to(&confirm["rtp"]);
        self.core.want("complete_indication", json!({ "call": name }));
        self.core.take();
        self.far_end.play(channel as usize, &tone(1020, 1000));
        self.core.hear("the telephone", |heard| tone_ms(heard, 1020) >= 300);
        self.core.play(tone(600, 1000));
        self.far_end.hear(channel as usize, "the radio", |heard| tone_ms(heard, 600) >= 300);
        self.far_end.command(&format!("hangup {id} 16"));
        self.gateway.assert_idle();
    }
}

#[test]
#[ignore = "needs libpri-dev and dahdi-source"]
fn calls_are_carried_on_each_kind_of_span() {
    for (channels, keys, options) in [
        (31, "access = 'pri'\nchannel_order = 'descending'", "--line pri"),
        (3, "access = 'bri'", "--line bri"),
        (3, "access = 'bri-ptmp'\nside = 'network'", "--line bri-ptmp --side user"),
    ] {
        let mut rig = Rig::start(channels, &format!("dahdi_span = 2\n{keys}"), options);
        rig.until_up();
        rig.call_and_converse("out");
    }
}

#[test]
#[ignore = "needs libpri-dev and dahdi-source"]
fn alarms_are_told_and_a_span_that_goes_and_returns_is_used_again() {
    let mut rig = Rig::start(31, "access = 'pri'\ndahdi_span = 2", "--line pri");
    rig.until_up();
    rig.set_alarms(0x18);
    rig.until_alarm("(AIS)");
    std::fs::remove_file(&rig.state).unwrap();
    rig.gateway.wait_for_log("DAHDI has no span 2", 1);
    // It returns with an alarm, of which no event tells.
    rig.set_alarms(0x04);
    rig.until_alarm("(RAI)");
    rig.set_alarms(0);
    rig.gateway.until("the line", |status| status["lines"][0]["up"] == true);
    rig.call_and_converse("out");
    // The log tells of each outage.
    let told = rig.gateway.process.output().matches("DAHDI has no span 2").count();
    std::fs::remove_file(&rig.state).unwrap();
    rig.gateway.wait_for_log("DAHDI has no span 2", told + 1);
}

#[test]
#[ignore = "needs libpri-dev and dahdi-source"]
fn a_span_of_another_kind_is_named_in_the_log() {
    let rig = Rig::start(31, "access = 'pri'", "--line pri");
    rig.gateway.wait_for_log("span 1 has 4 channels, and access = ", 1);
}

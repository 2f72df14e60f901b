//! The whole program on a serial port, a sound card and a terminal, each with no hardware behind it.

#[path = "../common/program.rs"]
mod program;
mod radio;

#[cfg(feature = "sound-card")]
#[path = "../common/exchange.rs"]
mod exchange;
#[cfg(feature = "sound-card")]
#[path = "../common/pulse.rs"]
mod pulse;
#[cfg(feature = "sound-card")]
#[path = "../common/sound.rs"]
mod sound;
#[cfg(feature = "sound-card")]
mod speech;
#[cfg(feature = "sound-card")]
mod terminal;

use std::process::Command;

use program::{Gateway, Process, until};
use radio::Radio;
use tokio_serial::FlowControl;

const PROGRAM: &str = env!("CARGO_BIN_EXE_tetra-isdn");

#[test]
fn a_radio_is_set_up_whenever_it_is_plugged_in_and_hangs_up_when_the_gateway_stops() {
    let mut radio = Radio::unplugged();
    let keys = "device = 'no such card'\nphone = '405550199'\ncommands = ['AT+CTGS=1,1190']";
    let mut gateway = Gateway::start(&radio.core(keys));
    gateway.wait_for_log("cannot be opened", 1);
    let wait_for_problem = |gateway: &Gateway, text: &str| {
        until(text, || gateway.status()?["problems"].to_string().contains(text).then_some(()));
    };
    wait_for_problem(&gateway, "its port cannot be opened");
    for times in 1..=2 {
        radio.plug_in();
        radio.want(&["ATH", "AT+CTOM=0", "AT+CTSP=2,0,0", "AT+CTSP=1,1,11", "AT+CTGS=1,1190"]);
        gateway.wait_for_log("is ready", times);
        wait_for_problem(&gateway, "cannot use the sound card");
        radio.say("+CTICN: 1,0,0,0,1105,0,1,0,0,1,0,1100,0");
        radio.want(&["ATA"]);
        radio.say("+CTCC: 1,0,1,0,0,0,1");
        let floor = until("the floor", || {
            gateway.status()?["calls"][0]["floor"].as_str().map(String::from)
        });
        assert_ne!(floor, "phone", "the radio is not keyed");
        if times == 1 {
            radio.unplug();
            gateway.assert_idle();
        }
    }
    gateway.process.signal("TERM");
    radio.want(&["ATH"]);
    assert!(gateway.process.wait().success());
    assert_eq!(gateway.process.output().matches("cannot use the sound card").count(), 1);
}

#[test]
fn the_port_uses_rts_and_cts_only_when_told_to() {
    for (keys, wanted) in [("", FlowControl::None), ("rts_cts = true", FlowControl::Hardware)] {
        let mut radio = Radio::unplugged();
        radio.plug_in();
        let gateway = Gateway::start(&radio.core(&format!("device = 'no such card'\n{keys}")));
        assert_eq!(radio.flow_control(), wanted);
        gateway.wait_for_log("is ready", 1);
    }
}

#[test]
fn the_console_says_what_it_needs() {
    let example = |name| format!("{}/config/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let (builtin, sip) = (example("builtin"), example("sip"));
    for (arguments, cause) in [
        (&[][..], "needs a terminal"),
        (&["--config", &example("dispatcher")], "needs a terminal"),
        (&["--config", &sip], "needs the built-in core"),
        (&["--config", &builtin], "--radio SSI"),
        (&["--config", &builtin, "--radio", "7"], "no [[radio]] has the SSI 7"),
    ] {
        let mut console = Process::start(Command::new(PROGRAM).arg("console").args(arguments));
        assert_eq!(console.wait().code(), Some(1));
        assert!(console.output().contains(cause), "{}", console.output());
    }
}

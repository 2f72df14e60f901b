//! The adapter in virtual time, between a scripted radio and a scripted gateway.

mod random;
mod scripts;

use std::net::SocketAddr;
use std::path::Path;
use std::time::Instant;

use serde_json::{Value, json};

use super::adapter::Adapter;
use crate::config::core::Settings;
use crate::config::{Config, Document};
use crate::media::rtp;
use crate::media::switch::{FRAME, Frame, Headsets, STEP, Switch};
use crate::ports::core::CoreEvent;

const GATEWAY: &str = "127.0.0.1:4000";
const SET_UP: [&str; 6] =
    ["ATH", "AT+CTOM=0", "AT+CTSP=2,0,0", "AT+CTSP=1,1,11", "AT+CNUMF?", "AT+CTGS?"];
/// From radio 23404 to group 1, as SvxLink's source records it.
const GROUP_CALL: &str = "+CTICN: 1,0,0,5,09011638300023404,1,1,0,1,1,5,09011638300000001,0";
const OWN_CALL: &str = "+CTICN: 2,0,0,5,02620000700001105,0,1,0,0,1,0,1100,0";

fn config(keys: &str) -> anyhow::Result<Config> {
    let text = format!("[gateway]\nmcc = 262\nmnc = 7\n[core]\nkind = 'pei'\n{keys}");
    Config::read(&Document::new(Path::new("site.toml"), text.as_bytes())?)
}

/// A radio that always makes a sound, and counts the frames of sound that it is given.
struct Audio<'a>(&'a mut usize);

impl Headsets for Audio<'_> {
    fn microphone(&mut self, _: tetra::Identity, frame: &mut Frame) {
        frame.fill(1000);
    }

    fn speaker(&mut self, _: tetra::Identity, frame: &Frame) {
        *self.0 += usize::from(*frame != [0; FRAME]);
    }
}

struct Bench {
    adapter: Adapter,
    now: Instant,
    /// The radio echoes each command, and answers it with this.
    answer: Option<&'static str>,
    commands: Vec<String>,
    events: Vec<Value>,
    switch: Switch<SocketAddr>,
    phone: rtp::Source,
    /// Steps in which the radio was given speech, and in which the gateway was.
    steps: (usize, usize),
}

impl Bench {
    fn with(keys: &str) -> Self {
        let config = config(&format!("port = 'x'\ngroups = ['1-9']\n{keys}")).unwrap();
        let Settings::Pei(settings) = config.cores[0].settings.clone() else {
            panic!("another kind")
        };
        let (now, local) = (Instant::now(), "127.0.0.1:5000".parse().unwrap());
        let mut bench = Self {
            adapter: Adapter::new(now, settings, config.gateway.network(), local),
            now,
            answer: Some("OK"),
            commands: Vec::new(),
            events: Vec::new(),
            switch: Switch::default(),
            phone: rtp::Source::new(rtp::PCMA, 1),
            steps: (0, 0),
        };
        bench.adapter.port_opened();
        bench.settle();
        bench.expect(&SET_UP, json!(["up"]));
        bench
    }

    /// Telephone call g1 is connected to radio 1105, as instance 1.
    fn connected() -> Self {
        let mut bench = Self::with("");
        bench.phone_calls("g1", "1105");
        bench.radio("+CTCC: 1,0,1,0,0,0,1");
        bench.forget();
        bench
    }

    fn talking() -> Self {
        let mut bench = Self::connected();
        bench.tx("g1", "request");
        bench.radio("+CTXG: 1,0,0,0");
        bench.forget();
        bench
    }

    fn settle(&mut self) {
        while let Some(command) = self.adapter.poll_command(self.now) {
            if let Some(answer) = self.answer {
                self.adapter
                    .handle_octets(self.now, format!("{command}\r\n{answer}\r\n").as_bytes());
            }
            self.commands.push(command.strip_suffix('\r').unwrap().to_owned());
        }
        self.switch.update(self.adapter.routes());
        while let Some(event) = self.adapter.poll_event() {
            self.events.push(match event {
                CoreEvent::Up => json!("up"),
                CoreEvent::Down => json!("down"),
                CoreEvent::Request(request) => json!(request),
                other => panic!("{other:?}"),
            });
        }
    }

    fn radio(&mut self, line: &str) {
        self.adapter.handle_octets(self.now, format!("\r\n{line}\r\n").as_bytes());
        self.settle();
    }

    fn indicate(&mut self, call: &str, primitive: &str, mut fields: Value) {
        (fields["call"], fields["primitive"]) = (json!(call), json!(primitive));
        self.adapter.handle_indication(self.now, serde_json::from_value(fields).unwrap());
        self.settle();
    }

    fn phone_calls(&mut self, call: &str, called: &str) {
        self.indicate(call, "setup_indication", json!({"rtp": GATEWAY, "called_identity": called}));
    }

    fn phone_answers(&mut self, call: &str) {
        let confirm = json!({"status": "progressing", "number": "1", "rtp": GATEWAY});
        self.indicate(call, "setup_confirm", confirm);
        self.indicate(call, "complete_indication", json!({"number": "1"}));
    }

    fn phone_hangs_up(&mut self, call: &str) {
        self.indicate(call, "release_indication", json!({"cause": 1}));
    }

    fn tx(&mut self, call: &str, condition: &str) {
        self.indicate(call, "tx_indication", json!({"condition": condition, "priority": "high"}));
    }

    fn send_speech(&mut self) {
        let mut packet = [0xfa; rtp::HEADER + FRAME];
        self.phone.write_header(false, FRAME, &mut packet);
        self.switch.receive_rtp(self.adapter.session.local, GATEWAY.parse().unwrap(), &packet);
    }

    fn wait(&mut self, ms: u64) {
        for _ in 0..ms / 20 {
            self.now += STEP;
            let has_speech =
                self.switch.step(&mut Audio(&mut self.steps.0), |_, _, _| self.steps.1 += 1);
            self.adapter.step(self.now, has_speech);
            self.settle();
        }
    }

    /// Both ends make sound for ten steps. Tells whether the radio and the gateway were given any.
    fn speech_passes(&mut self) -> (bool, bool) {
        self.steps = (0, 0);
        for _ in 0..10 {
            self.send_speech();
            self.wait(20);
        }
        (self.steps.0 > 0, self.steps.1 > 0)
    }

    fn forget(&mut self) {
        self.commands.clear();
        self.events.clear();
    }

    /// Exactly these commands, but for `AT`, and events that have at least these fields.
    #[track_caller]
    fn expect(&mut self, commands: &[&str], events: Value) {
        self.commands.retain(|command| command != "AT");
        assert_eq!(self.commands, commands);
        let fits = |(wanted, event): (&Value, &Value)| match wanted.as_object() {
            Some(fields) => fields.iter().all(|(key, value)| &event[key] == value),
            None => wanted == event,
        };
        let wanted = events.as_array().unwrap();
        let all_fit =
            wanted.len() == self.events.len() && wanted.iter().zip(&self.events).all(fits);
        assert!(all_fit, "{}", json!(self.events));
        self.forget();
    }
}

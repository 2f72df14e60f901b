//! Drives the core with primitives, in virtual time. Primitives are written as on the socket.

mod basic;
mod completion;
mod floor;
mod group;
mod include;
mod notices;
mod random;
mod services;
mod speech;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tetra::isdncc::{Request, TxPriority};
use tetra::{Identity, Ssi};

use super::*;
use crate::config::{Config, Document};
use crate::media::Packet;
use crate::media::switch::Switch;

const FLEET: &str = r#"
    ddi = [{ first_number = "30555101", first_ssi = 1, count = 9 }]
    radio = [{ ssi = 1 }, { ssi = 2 }, { ssi = 3, mode = "duplex" }, { ssi = 4, unreachable = true }]
    group = [
        { ssi = 90, radios = [1, 2, 4] },
        { ssi = 91, radios = [1, 2], phones = ["701", "702", "703"] },
        { ssi = 92, radios = [1, 2], phones = ["701"], broadcast = true },
    ]
"#;

const PUSH: Action = Action::Push(TxPriority::Normal);

fn config(text: &str) -> anyhow::Result<Config> {
    Config::read(&Document::new(Path::new("test.toml"), text.as_bytes())?)
}

fn radio(ssi: u32) -> Identity {
    Ssi::new(ssi).unwrap().into()
}

fn dial(target: &str) -> Dial {
    target.parse::<Target>().unwrap().into()
}

/// The gateway's RTP address for a call.
fn gateway(call: &str) -> SocketAddr {
    let port =
        call.bytes().fold(0_u16, |sum, octet| sum.wrapping_mul(31).wrapping_add(octet.into()));
    ([127, 0, 0, 1], port).into()
}

struct Bench {
    core: Core,
    switch: Switch<SocketAddr>,
    now: Instant,
    sent: Vec<Value>,
    seen: Vec<Observation>,
    packets: Vec<Packet>,
    /// The core's RTP address for each call.
    addresses: BTreeMap<String, SocketAddr>,
}

impl Bench {
    fn new(text: &str) -> Self {
        let now = Instant::now();
        let core = Core::new(now, &config(text).unwrap(), VirtualPorts::default());
        let (sent, seen, packets, addresses) = Default::default();
        Self { core, switch: Switch::default(), now, sent, seen, packets, addresses }
    }

    /// The usual fleet, with these keys in `[core]`.
    fn with(keys: &str) -> Self {
        Self::new(&format!("{FLEET}\n[core]\nkind = \"builtin\"\n{keys}"))
    }

    fn step_speech(&mut self, headsets: &mut impl Headsets) {
        self.switch.step(headsets, |&from, to, data| {
            self.packets.push(Packet { from, to, data: data.into() })
        });
    }

    fn collect(&mut self) {
        self.switch.update(self.core.routes(self.core.radios.keys().copied()));
        while let Some(output) = self.core.poll_output() {
            match output {
                Output::Request(request) => {
                    let rtp = match &request.body {
                        Request::Setup(setup) => Some(setup.rtp),
                        Request::SetupResponse(response) => Some(response.rtp),
                        _ => None,
                    };
                    self.addresses.extend(rtp.map(|rtp| (request.call.to_string(), rtp)));
                    self.sent.push(serde_json::to_value(request).unwrap());
                }
                Output::Observation(observation) => self.seen.push(observation),
            }
        }
    }

    fn indicate(&mut self, call: &str, primitive: &str, mut fields: Value) {
        (fields["call"], fields["primitive"]) = (call.into(), primitive.into());
        self.core.handle_indication(self.now, serde_json::from_value(fields).unwrap());
        self.collect();
    }

    /// Telephone `55<n>` calls as `g<n>`.
    fn phone_calls(&mut self, call: &str, called: u32) {
        self.phone_calls_with(call, called, json!({}));
    }

    fn phone_calls_with(&mut self, call: &str, called: u32, mut fields: Value) {
        fields["called_identity"] = called.to_string().into();
        fields["calling_number"] = call.replace('g', "55").into();
        fields["rtp"] = gateway(call).to_string().into();
        self.indicate(call, "setup_indication", fields);
    }

    fn phone_answers(&mut self, call: &str, number: &str) {
        let confirm = json!({"status": "progressing", "number": number, "rtp": gateway(call)});
        self.indicate(call, "setup_confirm", confirm);
        self.indicate(call, "complete_indication", json!({"number": number}));
    }

    fn phone_asks(&mut self, call: &str, priority: &str) {
        self.indicate(call, "tx_indication", json!({"condition": "request", "priority": priority}));
    }

    fn phone_ceases(&mut self, call: &str) {
        self.indicate(call, "tx_indication", json!({"condition": "ceased", "priority": "normal"}));
    }

    fn phone_hangs_up(&mut self, call: &str) {
        self.indicate(call, "release_indication", json!({"cause": 1}));
    }

    /// A telephone calls, the radio answers, and all that is forgotten.
    fn connect(&mut self, call: &str, ssi: u32) {
        self.phone_calls(call, ssi);
        self.act(ssi, Action::Answer(None));
        self.forget();
    }

    fn try_act(&mut self, ssi: u32, action: Action) -> Result<(), Refusal> {
        let done = self.core.act(self.now, radio(ssi), action);
        self.collect();
        done
    }

    #[track_caller]
    fn act(&mut self, ssi: u32, action: Action) {
        self.try_act(ssi, action).unwrap();
    }

    fn control(&mut self, ssi: u32, action: SwmiAction) {
        self.core.control(self.now, radio(ssi), action).unwrap();
        self.collect();
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        while let Some(deadline) = self.core.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.core.handle_timeout(self.now);
            self.collect();
        }
        self.now = end;
    }

    fn forget(&mut self) {
        self.sent.clear();
        self.seen.clear();
    }

    /// Exactly these primitives were sent since the last time. Each is written as its call, its
    /// name, and any of its fields as `key=value`; `key=-` is one that is absent.
    #[track_caller]
    fn expect(&mut self, wanted: &[&str]) {
        let sent = std::mem::take(&mut self.sent);
        let matches = |(wanted, sent): (&&str, &Value)| {
            let text =
                |key: &str| sent.get(key).map_or("-".into(), |v| v.to_string().replace('"', ""));
            let mut words = wanted.split(' ');
            words.next() == Some(&text("call"))
                && words.next() == Some(&text("primitive"))
                && words.all(|word| word.split_once('=').is_some_and(|(key, is)| text(key) == is))
        };
        let is_same = wanted.len() == sent.len() && wanted.iter().zip(&sent).all(matches);
        assert!(
            is_same,
            "wanted {wanted:#?}, but sent {:#?}",
            sent.iter().map(Value::to_string).collect::<Vec<_>>()
        );
    }

    /// What a radio has shown since the last time.
    fn shown(&mut self, ssi: u32) -> Vec<String> {
        let own = self.seen.extract_if(.., |observation| observation.radio() == radio(ssi));
        own.map(|observation| observation.to_string().split_once(": ").unwrap().1.into()).collect()
    }

    fn calls(&self, ssi: u32) -> Vec<CallView> {
        self.core.view(radio(ssi)).unwrap().calls
    }

    fn states(&self, ssi: u32) -> Vec<RadioCallState> {
        self.calls(ssi).iter().map(|call| call.state).collect()
    }

    fn floor(&self, ssi: u32) -> FloorView {
        self.calls(ssi).into_iter().find_map(|call| call.floor).unwrap()
    }
}

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use dss1::q931::{Cause as IsdnCause, Elements, Message, MessageType, Number as Wire};
pub use dss1::{Event, Setup};
use dss1::{Side, Stack};
use serde_json::Value;
pub use serde_json::json;

use super::orders::Orders;
use crate::config::Config;
pub use crate::config::tones::Guidance;
use crate::gateway::{CallRecord, Gateway, Note, Output};
use crate::ports::core::CoreEvent;
use crate::ports::media::LegId;
pub use crate::ports::media::{Gate, LegEvent};

pub const OWN: &str = "30555000";
pub const DDI: &str = "30555105";
pub const CALLER: &str = "405550123";
pub const OUTSIDE: &str = "895550199";
pub const RTP: &str = "127.0.0.1:4000";

/// For settings that name `directory.csv`.
const DIRECTORY: &str = "name,kind,identity,number,short code,pin
Workshop,radio,2200101,30555201,51,
Night shift,group,9000001,30555290,9,yes
Porter,radio,105,,,
On call,phone,,405550123,61,070412
";

pub struct Rig {
    pub now: Instant,
    pub gateway: Gateway<Orders>,
    exchanges: Vec<Stack>,
    /// What the exchanges and the core have been told, and no test has taken.
    events: Vec<(usize, Event)>,
    primitives: Vec<Value>,
    /// The exchanges leave a DISCONNECT unanswered.
    pub ignores_disconnect: bool,
    /// The gateway's frames are lost.
    pub drops_frames: bool,
    pub notes: Vec<Note>,
    pub records: Vec<CallRecord>,
}

/// A call as the first exchange and the core know it.
pub struct Call {
    pub isdn: dss1::CallId,
    pub name: String,
}

impl Rig {
    pub fn new() -> Self {
        Self::with("", 1)
    }

    /// `settings` go before the DDI block and the lines.
    pub fn with(settings: &str, lines: usize) -> Self {
        let mut text = format!(
            "{settings}\n[[ddi]]\nfirst_number = \"30555100\"\nfirst_ssi = 1100\ncount = 100\n"
        );
        for line in 0..lines {
            text += &format!(
                "[[line]]\nname = \"e{line}\"\naccess = \"pri\"\ntransport = \"cesopsn\"\n\
                 bind = \"127.0.0.1:500{line}\"\npeer = \"127.0.0.1:600{line}\"\n"
            );
        }
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("test.toml");
        std::fs::write(&file, text).unwrap();
        std::fs::write(folder.path().join("directory.csv"), DIRECTORY).unwrap();
        let config = Config::load(&file).unwrap();
        let (now, cores) = (Instant::now(), config.cores.len());
        let network = || Stack::new(dss1::Config::new(dss1::Access::Primary, Side::Network));
        let mut rig = Self {
            now,
            gateway: Gateway::new(now, Arc::new(config), Orders::default()),
            exchanges: std::iter::repeat_with(network).take(lines).collect(),
            events: Vec::new(),
            primitives: Vec::new(),
            ignores_disconnect: false,
            drops_frames: false,
            notes: Vec::new(),
            records: Vec::new(),
        };
        (0..cores).for_each(|core| rig.gateway.handle_core(now, core, CoreEvent::Up));
        (0..lines).for_each(|line| rig.gateway.handle_line(now, line, true));
        // The gateway restarts each line first.
        rig.settle();
        rig.wait(1000);
        rig.events.clear();
        rig
    }

    /// Passes frames until both ends are quiet. An exchange answers DISCONNECT at once.
    pub fn settle(&mut self) {
        let mut busy = true;
        while std::mem::take(&mut busy) {
            while let Some(output) = self.gateway.poll_output() {
                match output {
                    Output::Frame { .. } if self.drops_frames => {}
                    Output::Frame { line, frame } => {
                        self.exchanges[line].handle_frame(self.now, &frame)
                    }
                    Output::Core { core, indication } => {
                        let mut fields = json!(indication);
                        fields["core"] = json!(core);
                        self.primitives.push(fields);
                    }
                    Output::Note { note, .. } => self.notes.push(note),
                    Output::Record(record) => self.records.push(*record),
                    Output::Journal(..) => {}
                }
            }
            for (line, exchange) in self.exchanges.iter_mut().enumerate() {
                while let Some(output) = exchange.poll_output() {
                    busy = true;
                    match output {
                        dss1::Output::Frame(frame) => {
                            self.gateway.handle_frame(self.now, line, &frame)
                        }
                        dss1::Output::Event(event) => {
                            if let (Event::Disconnected { call, .. }, false) =
                                (&event, self.ignores_disconnect)
                            {
                                _ = exchange.release(self.now, *call, Elements::new());
                            }
                            self.events.push((line, event));
                        }
                    }
                }
            }
        }
    }

    pub fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        while self.now < end {
            let deadlines = self
                .exchanges
                .iter()
                .map(Stack::next_deadline)
                .chain([self.gateway.next_deadline()]);
            self.now = deadlines.flatten().fold(end, Instant::min);
            self.gateway.handle_timeout(self.now);
            self.exchanges.iter_mut().for_each(|exchange| exchange.handle_timeout(self.now));
            self.settle();
        }
    }

    pub fn on_line<T>(
        &mut self,
        line: usize,
        act: impl FnOnce(&mut Stack, Instant) -> Result<T, dss1::Error>,
    ) -> T {
        let result = act(&mut self.exchanges[line], self.now).unwrap();
        self.settle();
        result
    }

    pub fn exchange<T>(
        &mut self,
        act: impl FnOnce(&mut Stack, Instant) -> Result<T, dss1::Error>,
    ) -> T {
        self.on_line(0, act)
    }

    /// Sends a primitive from the core, with a speech address in case it needs one. The field
    /// `core` names another core than the first, as it does in what the gateway sends.
    pub fn core(&mut self, primitive: &str, call: &str, mut fields: Value) {
        (fields["primitive"], fields["call"], fields["rtp"]) =
            (json!(primitive), json!(call), json!(RTP));
        let core = fields["core"].as_u64().unwrap_or(0) as usize;
        self.gateway.handle_core(
            self.now,
            core,
            CoreEvent::Request(serde_json::from_value(fields).unwrap()),
        );
        self.settle();
    }

    pub fn floor(&mut self, call: &str, primitive: &str, status: &str) {
        self.core(primitive, call, json!({ "tx_status": status, "tx_permission": true }));
    }

    /// Takes the oldest primitive of this kind, which must have these values.
    #[track_caller]
    pub fn want(&mut self, primitive: &str, fields: Value) -> Value {
        let found = self.primitives.iter().position(|sent| sent["primitive"] == primitive);
        let Some(at) = found else { panic!("no {primitive} among {:#?}", self.primitives) };
        let sent = self.primitives.remove(at);
        for (key, value) in fields.as_object().unwrap() {
            assert_eq!(&sent[key], value, "`{key}` in {sent}");
        }
        sent
    }

    #[track_caller]
    pub fn never(&self, primitive: &str) {
        assert_eq!(self.primitives.iter().find(|sent| sent["primitive"] == primitive), None);
    }

    /// All that the core has been told and no test has taken, and the status, as text.
    pub fn disclosed(&self) -> String {
        format!("{:?} {:?} {:?}", self.primitives, self.gateway.snapshot(self.now), self.records)
    }

    pub fn poll_event<T>(&mut self, pick: impl Fn(usize, &Event) -> Option<T>) -> Option<T> {
        let at = self.events.iter().position(|(line, event)| pick(*line, event).is_some())?;
        let (line, event) = self.events.remove(at);
        pick(line, &event)
    }

    pub fn poll_message(&mut self, kind: MessageType) -> Option<Message> {
        self.poll_event(|_, event| event.message().filter(|message| message.kind == kind).cloned())
    }

    /// Takes the oldest message of this kind that an exchange has received.
    #[track_caller]
    pub fn message(&mut self, kind: MessageType) -> Message {
        let Some(message) = self.poll_message(kind) else {
            panic!("no {kind} among {:#?}", self.events)
        };
        message
    }

    /// The cause with which a call has ended at an exchange.
    #[track_caller]
    pub fn cleared(&mut self, isdn: dss1::CallId) -> u8 {
        let cause = self.poll_event(|_, event| match event {
            &Event::Released { call, cause, .. } if call == isdn => Some(cause.0),
            _ => None,
        });
        cause.expect("the call has ended")
    }

    /// Takes the oldest SETUP from the gateway, with its line.
    #[track_caller]
    pub fn ringing(&mut self) -> (usize, dss1::CallId, Message) {
        let setup = self.poll_event(|line, event| match event {
            Event::Incoming { call, message, .. } => Some((line, *call, message.clone())),
            _ => None,
        });
        setup.expect("the gateway has sent SETUP")
    }

    pub fn ring(&mut self, setup: Setup) -> dss1::CallId {
        self.exchange(|stack, now| stack.setup(now, setup))
    }

    pub fn from_caller(called: &str) -> Setup {
        Setup::new(Wire::new(called)).with(dss1::q931::CallingNumber(Wire::new(CALLER)))
    }

    /// A call from a telephone, as far as the set-up indication.
    pub fn offer(&mut self, setup: Setup) -> Call {
        let isdn = self.ring(setup);
        Call { isdn, name: self.offered(json!({})) }
    }

    #[track_caller]
    pub fn offered(&mut self, fields: Value) -> String {
        self.want("setup_indication", fields)["call"].as_str().unwrap().to_owned()
    }

    pub fn accept(&mut self, name: &str, mode: &str) {
        self.core("setup_response", name, json!({ "status": "progressing", "mode": mode }));
        self.core("complete_request", name, json!({ "mode": mode, "tx_grant": "not_granted" }));
    }

    /// An answered call from a telephone, in which nobody has the floor.
    pub fn active(&mut self, mode: &str) -> Call {
        let call = self.offer(Self::from_caller(DDI));
        self.accept(&call.name, mode);
        call
    }

    /// A call to a telephone, as far as its SETUP.
    pub fn dial(&mut self, name: &str, mut fields: Value) -> (dss1::CallId, Message) {
        for (key, value) in [("called_numbers", json!([OUTSIDE])), ("mode", json!("duplex"))] {
            fields.as_object_mut().unwrap().entry(key).or_insert(value);
        }
        self.core("setup_request", name, fields);
        let (_, isdn, setup) = self.ringing();
        (isdn, setup)
    }

    fn leg(&mut self, channel: u8) -> LegId {
        let legs = &self.gateway.media().legs;
        *legs.iter().find(|(_, place)| **place == (0, channel)).expect("a leg on the channel").0
    }

    pub fn hear(&mut self, channel: u8, event: LegEvent) {
        let leg = self.leg(channel);
        self.gateway.handle_leg(self.now, leg, event);
        self.settle();
    }

    pub fn key(&mut self, channel: u8, digits: &str) {
        for digit in digits.chars() {
            self.hear(channel, LegEvent::Digit(dsp::dtmf::Digit::from_char(digit).unwrap()));
        }
    }

    pub fn gate(&mut self, channel: u8) -> Gate {
        let leg = self.leg(channel);
        self.gateway.media().gates.get(&leg).copied().unwrap_or(Gate::Closed)
    }

    /// The last tone that anyone was given to hear underneath.
    pub fn background(&self) -> Option<Guidance> {
        self.notes.iter().rev().find_map(|note| match note {
            Note::Background(tone) => Some(*tone),
            _ => None,
        })?
    }

    #[track_caller]
    pub fn assert_idle(&mut self) {
        assert!(self.gateway.is_idle(), "{:#?}", self.gateway.snapshot(self.now));
        let orders = self.gateway.media();
        assert!(orders.legs.is_empty() && orders.streams.is_empty());
        assert!(self.exchanges.iter().all(|exchange| exchange.busy_channels().is_empty()));
    }
}

//! The program between an exchange made of our own DSS1 stack and a scripted core.

use std::collections::VecDeque;
use std::io::Write;
use std::net::{Shutdown, TcpStream, UdpSocket};
use std::ops::Deref;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use dss1::q931::{CalledNumber, CallingNumber, ConnectedNumber, Elements, Keypad, Number};
use dss1::{Access, Event, Setup, Side, Stack};
use serde_json::{Value, json};

use crate::program::{Gateway, Inbox, free_port, until};
pub use crate::program::{TOKEN, connect, outcome, program};

pub const CALLER: &str = "405550123";

/// A telephone that rings until [`Rig::answer_restricted`].
pub const PRIVATE: &str = "895550777";

#[derive(Default)]
struct Phones {
    /// A-law that is yet to go out on every channel.
    unsent: VecDeque<u8>,
    ringing: Option<dss1::CallId>,
}

#[track_caller]
pub fn has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

/// More for the configuration: keys of two of its sections, and whole sections.
#[derive(Default)]
pub struct Settings<'a> {
    pub core: &'a str,
    pub status: &'a str,
    pub rest: &'a str,
}

pub struct Rig {
    gateway: Gateway,
    pub core_port: u16,
    exchange: Arc<Mutex<Stack>>,
    #[allow(dead_code, reason = "for the tests of the history")]
    phones: Arc<Mutex<Phones>>,
}

impl Deref for Rig {
    type Target = Gateway;

    fn deref(&self) -> &Gateway {
        &self.gateway
    }
}

impl Rig {
    /// Returns when the line is up.
    pub fn start(rest: &str) -> Self {
        let rig = Self::launch(Settings { rest, ..Settings::default() }, |_, _| {});
        rig.until("the line", |status| status["lines"][0]["up"] == true);
        rig
    }

    /// Returns when the exchange has a data link. `prepare` gets the command and its folder.
    pub fn launch(settings: Settings, prepare: impl FnOnce(&mut Command, &Path)) -> Self {
        let Settings { core, status, rest } = settings;
        let [core_port, bind, d_bind] = [(); 3].map(|()| free_port());
        let [bundle, d_channel] = [bind, d_bind].map(|port| {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.connect(("127.0.0.1", port)).unwrap();
            socket
        });
        let [peer, d_peer] = [&bundle, &d_channel].map(|socket| socket.local_addr().unwrap());
        let config = format!(
            "[[line]]\nname = 'e1'\naccess = 'pri'\ntransport = 'cesopsn'\n\
             bind = '127.0.0.1:{bind}'\npeer = '{peer}'\n\
             d_bind = '127.0.0.1:{d_bind}'\nd_peer = '{d_peer}'\n\
             [[core]]\nkind = 'sap'\nlisten = '127.0.0.1:{core_port}'\n{core}\n{rest}"
        );

        let mut stack = Stack::new(dss1::Config::new(Access::Primary, Side::Network));
        stack.layer1_up(Instant::now());
        let exchange = Arc::new(Mutex::new(stack));
        let weak = Arc::downgrade(&exchange);
        let phones = Arc::<Mutex<Phones>>::default();
        let shared = phones.clone();
        std::thread::spawn(move || run_exchange(&weak, &shared, &bundle, &d_channel));
        let command = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
        let rig = Self {
            gateway: Gateway::launch(command, status, &config, prepare),
            core_port,
            exchange,
            phones,
        };
        until("the data link", || rig.exchange.lock().unwrap().is_up().then_some(()));
        rig
    }

    pub fn stop(&mut self) {
        assert_eq!(self.terminate(), Some(0));
    }

    /// Stops the program, and gives its exit status.
    pub fn terminate(&mut self) -> Option<i32> {
        self.process.signal("TERM");
        self.gateway.process.wait().code()
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> (u16, String) {
        self.fetch(path).expect("the status page answers")
    }

    /// A core that the gateway has accepted.
    pub fn core(&self) -> Core {
        let mut core = Core::connect(self.core_port);
        core.send(json!({ "primitive": "hello", "token": TOKEN }));
        core.want("welcome");
        core
    }

    /// A telephone dials the gateway's own number, and then sends keys as an ISDN telephone may.
    pub fn key(&self, keys: &str) {
        let setup = Setup::new(Number::new("30555000"));
        let call = self.exchange.lock().unwrap().setup(Instant::now(), setup).unwrap();
        self.until("the answer", |status| status["calls"][0]["isdn_state"] == "active");
        let keys = Keypad(keys.to_owned()).into();
        self.exchange.lock().unwrap().information(Instant::now(), call, keys).unwrap();
    }

    /// A telephone calls SSI 1105.
    pub fn ring(&self, restricted: bool) {
        let caller = CallingNumber(Number::new(CALLER).restricted(restricted));
        let setup = Setup::new(Number::new("30555105")).with(caller);
        self.exchange.lock().unwrap().setup(Instant::now(), setup).unwrap();
    }
}

#[allow(dead_code, reason = "for the tests of the history")]
impl Rig {
    /// Every telephone sends this.
    pub fn send_speech(&self, samples: &[i16]) {
        let mut alaw = vec![0; samples.len()];
        dsp::g711::encode(samples, &mut alaw);
        self.phones.lock().unwrap().unsent.extend(alaw);
    }

    pub fn wait_until_sent(&self) {
        until("the last word", || self.phones.lock().unwrap().unsent.is_empty().then_some(()));
    }

    pub fn answer_restricted(&self) {
        let call = until("the ringing", || self.phones.lock().unwrap().ringing.take());
        let number = ConnectedNumber(Number::new(PRIVATE).restricted(true));
        self.exchange.lock().unwrap().connect(Instant::now(), call, number.into()).unwrap();
    }
}

/// Sends silence or speech, and answers calls.
fn run_exchange(
    stack: &Weak<Mutex<Stack>>,
    phones: &Mutex<Phones>,
    bundle: &UdpSocket,
    d_channel: &UdpSocket,
) {
    const PACKET: Duration = Duration::from_millis(5);
    d_channel.set_read_timeout(Some(PACKET)).unwrap();
    let (mut due, mut sequence, mut frame) = (Instant::now(), 0_u16, [0; 512]);
    while let Some(stack) = stack.upgrade() {
        let received = d_channel.recv(&mut frame);
        let (now, mut stack) = (Instant::now(), stack.lock().unwrap());
        let mut phones = phones.lock().unwrap();
        while due < now {
            let frames = [(); 40].map(|()| [phones.unsent.pop_front().unwrap_or(0xD5); 31]);
            _ = bundle.send(&[&[0, 0], &sequence.to_be_bytes(), frames.as_flattened()].concat());
            (due, sequence) = (due + PACKET, sequence.wrapping_add(1));
        }
        if let Ok(length) = received {
            stack.handle_frame(now, &frame[..length]);
        }
        stack.handle_timeout(now);
        while let Some(output) = stack.poll_output() {
            match output {
                dss1::Output::Frame(frame) => _ = d_channel.send(&frame),
                dss1::Output::Event(Event::Incoming { call, message, .. })
                    if message.get::<CalledNumber>().is_some_and(|to| to.0.digits == PRIVATE) =>
                {
                    _ = stack.alerting(now, call, Elements::new());
                    phones.ringing = Some(call);
                }
                dss1::Output::Event(Event::Incoming { call, .. }) => {
                    _ = stack.connect(now, call, Elements::new());
                }
                dss1::Output::Event(Event::Disconnected { call, .. }) => {
                    _ = stack.release(now, call, Elements::new());
                }
                dss1::Output::Event(_) => {}
            }
        }
    }
}

pub struct Core {
    pub stream: TcpStream,
    pub inbox: Inbox,
    speech: UdpSocket,
}

impl Core {
    pub fn connect(port: u16) -> Self {
        let stream = connect(port);
        let inbox = Inbox::of_primitives(&stream);
        Self { stream, inbox, speech: UdpSocket::bind("127.0.0.1:0").unwrap() }
    }

    pub fn send(&mut self, object: Value) {
        self.stream.write_all(format!("{object}\n").as_bytes()).unwrap();
    }

    /// `closed` stands for the end of the connection.
    #[track_caller]
    pub fn want(&mut self, primitive: &str) -> Value {
        self.inbox.want(json!({ "primitive": primitive }))
    }

    pub fn dial(&mut self, call: &str, number: &str) {
        self.setup(call, number, "duplex", false);
    }

    /// Radio 1107 calls a telephone, alone or with its group.
    pub fn setup(&mut self, call: &str, number: &str, mode: &str, group: bool) {
        self.send(json!({
            "primitive": "setup_request", "call": call, "called_numbers": [number], "mode": mode,
            "group": group,
            "calling_identity": "1107", "rtp": self.speech.local_addr().unwrap(),
        }));
    }

    /// Calls a telephone, and waits for its answer.
    #[track_caller]
    pub fn call(&mut self, call: &str) {
        self.dial(call, "895550199");
        self.inbox.want(json!({ "primitive": "complete_indication", "call": call }));
    }

    /// Takes a call from a telephone, as a simplex one in which the caller has the floor.
    pub fn answer(&mut self) -> String {
        self.answer_with("granted")
    }

    pub fn answer_with(&mut self, grant: &str) -> String {
        let call = self.want("setup_indication")["call"].as_str().unwrap().to_owned();
        self.send(json!({
            "primitive": "setup_response", "call": call, "status": "progressing", "mode": "simplex",
            "rtp": self.speech.local_addr().unwrap(),
        }));
        self.send(json!({
            "primitive": "complete_request", "call": call, "mode": "simplex", "tx_grant": grant,
        }));
        call
    }

    #[track_caller]
    pub fn release(&mut self, call: &str, cause: u8) {
        self.send(json!({ "primitive": "release_request", "call": call, "cause": cause }));
        self.inbox.want(json!({ "primitive": "release_confirm", "call": call }));
    }

    #[track_caller]
    pub fn whole_call(&mut self, call: &str) {
        self.call(call);
        self.release(call, 1);
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        _ = self.stream.shutdown(Shutdown::Both);
    }
}

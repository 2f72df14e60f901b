//! One stack, against an exchange whose every octet the test chooses.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tetra_isdn_dss1::q921::{Control, Frame, Sapi, Supervisory, Tei, Unnumbered};
use tetra_isdn_dss1::q931::{CallState, Cause, Elements, Message, MessageType, Number};
use tetra_isdn_dss1::{Access, CallId, Config, Event, Output, Setup, Side, Stack};

pub const NONE: Elements = Elements::new();

pub fn octets(hex: &str) -> Vec<u8> {
    let digits: Vec<u8> = hex.bytes().filter(|digit| !digit.is_ascii_whitespace()).collect();
    let pairs = digits.chunks(2).map(|pair| std::str::from_utf8(pair).unwrap());
    pairs.map(|pair| u8::from_str_radix(pair, 16).unwrap()).collect()
}

pub fn message(hex: &str) -> Message {
    Message::parse(&octets(hex)).unwrap()
}

/// Takes the next event, which must match the pattern, and gives a value from it.
macro_rules! event {
    ($script:expr, $pattern:pat $(if $guard:expr)? => $value:expr) => {
        match $script.event() {
            Some($pattern) $(if $guard)? => $value,
            other => panic!("expected {}, got {other:?}", stringify!($pattern)),
        }
    };
    ($script:expr, $pattern:pat $(if $guard:expr)?) => {
        event!($script, $pattern $(if $guard)? => ())
    };
}
pub(crate) use event;

pub struct Script {
    pub stack: Stack,
    pub now: Instant,
    /// The exchange runs layer 2 by itself, and the test sees only messages.
    pub automatic: bool,
    tei: Tei,
    sent: u8,
    received: u8,
    output: VecDeque<Vec<u8>>,
    events: VecDeque<Event>,
}

impl Script {
    /// Layer 1 is up, and the test sees every frame.
    pub fn raw(config: Config) -> Self {
        let (mut stack, now) = (Stack::new(config), Instant::now());
        stack.layer1_up(now);
        let (output, events) = Default::default();
        Self { stack, now, automatic: false, tei: Tei(0), sent: 0, received: 0, output, events }
    }

    /// The link is up, with TEI 64 on a bus.
    pub fn with(config: Config) -> Self {
        let on_bus = config.access == Access::BasicBus;
        let mut script = Self::raw(config);
        if on_bus {
            script.assign_tei();
        }
        script.automatic = true;
        event!(script, Event::LinkUp);
        script
    }

    pub fn new(access: Access) -> Self {
        Self::with(Config::new(access, Side::User))
    }

    pub fn primary() -> Self {
        Self::new(Access::Primary)
    }

    /// Answers the identity request that has just been sent.
    pub fn assign_tei(&mut self) {
        let request = self.next().expect("an identity request");
        assert_eq!([&request[..4], &request[6..]].concat(), octets("fcff030f 01ff"));
        self.tei = Tei(64);
        self.stack
            .handle_frame(self.now, &[0xFE, 0xFF, 3, 0x0F, request[4], request[5], 2, 64 << 1 | 1]);
    }

    fn pump(&mut self) {
        while let Some(output) = self.stack.poll_output() {
            match output {
                Output::Event(event) => self.events.push_back(event),
                Output::Frame(frame) if self.automatic => self.answer(&frame),
                Output::Frame(frame) => self.output.push_back(frame),
            }
        }
    }

    fn answer(&mut self, octets: &[u8]) {
        let frame = Frame::parse(octets).unwrap();
        match frame.control {
            Control::Unnumbered(Unnumbered::SABME) => {
                (self.sent, self.received) = (0, 0);
                return self.transmit(Control::Unnumbered(Unnumbered::UA), false, true, &[]);
            }
            Control::Information { ns, .. } => {
                assert_eq!(ns, self.received);
                self.received = (ns + 1) % 128;
                self.output.push_back(frame.payload.into());
            }
            Control::Supervisory(..) if frame.is_command(self.stack.config().side) => {}
            _ => return,
        }
        self.transmit(
            Control::Supervisory(Supervisory::RR, self.received),
            false,
            frame.poll_final,
            &[],
        );
    }

    fn transmit(&mut self, control: Control, command: bool, poll_final: bool, payload: &[u8]) {
        let cr = command == (self.stack.config().side == Side::User);
        let frame =
            Frame { sapi: Sapi::CALL_CONTROL, cr, tei: self.tei, control, poll_final, payload };
        self.stack.handle_frame(self.now, &frame.to_bytes());
    }

    pub fn frame(&mut self, hex: &str) {
        self.pump();
        self.stack.handle_frame(self.now, &octets(hex));
    }

    pub fn send(&mut self, hex: &str) {
        self.pump();
        self.send_unpolled(&octets(hex));
    }

    pub fn send_unpolled(&mut self, message: &[u8]) {
        let control = Control::Information { ns: self.sent, nr: self.received };
        self.sent = (self.sent + 1) % 128;
        self.transmit(control, true, false, message);
    }

    pub fn broadcast(&mut self, hex: &str) {
        self.frame(&format!("02ff03 {hex}"));
    }

    /// The exchange sends SABME.
    pub fn reset_link(&mut self) {
        (self.sent, self.received) = (0, 0);
        self.transmit(Control::Unnumbered(Unnumbered::SABME), true, true, &[]);
    }

    pub fn next(&mut self) -> Option<Vec<u8>> {
        self.pump();
        self.output.pop_front()
    }

    pub fn event(&mut self) -> Option<Event> {
        self.pump();
        self.events.pop_front()
    }

    /// The next message, or the next frame if layer 2 is not automatic, must be this one.
    #[track_caller]
    pub fn want(&mut self, hex: &str) {
        assert_eq!(format!("{:02x?}", self.next()), format!("{:02x?}", Some(octets(hex))));
    }

    /// Nothing more has been sent or reported.
    #[track_caller]
    pub fn quiet(&mut self) {
        assert_eq!(format!("{:02x?}", self.next()), "None");
        assert_eq!(self.event(), None);
    }

    pub fn skip(&mut self) {
        self.pump();
        self.output.clear();
        self.events.clear();
    }

    pub fn wait(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        self.pump();
        while let Some(deadline) = self.stack.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = deadline.max(self.now);
            self.stack.handle_timeout(self.now);
            self.pump();
        }
        self.now = end;
    }

    /// Nothing happens until exactly this many seconds have passed.
    #[track_caller]
    pub fn after(&mut self, seconds: u64) {
        self.wait(seconds - 1);
        self.quiet();
        self.wait(1);
    }

    pub fn state(&self, call: CallId) -> CallState {
        self.stack.call(call).map_or(CallState::NULL, |call| call.state)
    }

    #[track_caller]
    pub fn aborted(&mut self, call: CallId, value: u8) {
        assert_eq!(self.event(), Some(Event::Aborted { call, cause: Cause(value) }));
    }

    #[track_caller]
    pub fn released(&mut self, id: CallId, value: u8) {
        event!(self, Event::Released { call, cause, .. } if call == id && cause == Cause(value));
    }

    /// A SETUP on a primary line, whose call reference is also its channel.
    pub fn offered(&mut self, channel: u8, extra: &str) -> CallId {
        self.send(&format!(
            "0802 00{channel:02x} 05 a1 04038090a3 1803a983{:02x} {extra} 70058134373131",
            0x80 | channel
        ));
        event!(self, Event::Incoming { call, channel: given, .. } if given == channel => call)
    }

    pub fn active(&mut self, channel: u8) -> CallId {
        let call = self.offered(channel, "");
        self.stack.connect(self.now, call, NONE).unwrap();
        self.send(&format!("0802 00{channel:02x} 0f"));
        self.skip();
        call
    }

    pub fn dial(&mut self) -> CallId {
        self.dial_with(Setup::new(Number::new("4711")))
    }

    pub fn dial_with(&mut self, setup: Setup) -> CallId {
        let call = self.stack.setup(self.now, setup).unwrap();
        self.skip();
        call
    }
}

/// A call with reference 1 in each state of the user side, and the reference as the network sends it.
pub fn in_state(state: u8) -> (Script, CallId, &'static str) {
    let mut s = Script::primary();
    let call = match state {
        1..=4 => s.dial(),
        6..=9 | 25 => s.offered(1, ""),
        _ => s.active(1),
    };
    match state {
        2 => s.send("0802 8001 0d"),
        3 => s.send("0802 8001 02"),
        4 => s.send("0802 8001 01"),
        7 => s.stack.alerting(s.now, call, NONE).unwrap(),
        8 => s.stack.connect(s.now, call, NONE).unwrap(),
        9 => s.stack.proceeding(s.now, call, NONE).unwrap(),
        25 => s.stack.setup_ack(s.now, call, NONE).unwrap(),
        11 => s.stack.release(s.now, call, NONE).unwrap(),
        12 | 19 => s.send("0802 0001 45 08028090"),
        _ => {}
    }
    if state == 19 {
        s.stack.release(s.now, call, NONE).unwrap();
    }
    s.skip();
    (s, call, if state <= 4 { "8001" } else { "0001" })
}

pub const STATES: [u8; 13] = [1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12, 19, 25];

/// The cause and the state in the next message, which must be STATUS.
pub fn status(script: &mut Script) -> (u8, u8) {
    let message = Message::parse(&script.next().expect("a STATUS")).unwrap();
    assert_eq!(message.kind, MessageType::STATUS);
    (message.cause().unwrap().0, message.get::<CallState>().unwrap().0)
}

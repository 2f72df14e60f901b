//! The agent between a scripted peer and a scripted gateway, in virtual time.

mod access;
mod calls;
mod floods;
mod flowstation;
mod groups;
mod liberties;
mod peers;
mod restarts;
mod services;
mod sessions;
mod sockets;
mod speech;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use md5::{Digest, Md5};
use serde_json::{Value, json};

use super::interconnect::Interconnect;
use crate::config::Config;
use crate::config::sip::{Peering, Sip};
use crate::config::values::Parsed;
use crate::ports::core::CoreEvent;
use crate::ports::media::{Codec, Remote, StreamCommand};
use crate::sip::message::Message;
use crate::sip::method::Method;
use crate::sip::{Agent, Target, header, token};

const PEER: &str = "192.0.2.2:5062";
const PEER_RTP: &str = "192.0.2.2:7000";
const GATEWAY_RTP: &str = "0.0.0.0:6000";
const PASSWORD: &str = "open sesame";

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

struct Bench {
    core: Interconnect,
    now: Instant,
    /// Where the scripted peer's messages come from, and where ours must go.
    source: SocketAddr,
    sent: VecDeque<(Instant, Message)>,
    /// What was sent to other addresses.
    elsewhere: Vec<(SocketAddr, Message)>,
    told: VecDeque<Value>,
    up: bool,
    route: Option<Remote>,
    detects_talker: bool,
    digits: String,
    /// The peer answers our OPTIONS and empty INFOs by itself, and they are not in `sent`.
    is_alive: bool,
    /// Addresses that answer nothing. What is sent to them is lost.
    dead: Vec<SocketAddr>,
}

impl Bench {
    fn new() -> Self {
        Self::with(|_| {})
    }

    fn with(change: impl FnOnce(&mut Peering)) -> Self {
        Self::of(|config| change(&mut config.peering))
    }

    fn of(change: impl FnOnce(&mut Sip)) -> Self {
        let mut bench = Self::unheard(change);
        bench.collect();
        bench
    }

    /// Before the peer has got the first OPTIONS.
    fn unheard(change: impl FnOnce(&mut Sip)) -> Self {
        let mut config = Sip { identity_prefix: "T".to_owned(), ..Sip::default() };
        config.peering.peer = vec![address(PEER).into()];
        change(&mut config);
        let now = Instant::now();
        let mut agent =
            Agent::new(now, (&config.peering).into(), |_| Ok(address("192.0.2.1:5060")));
        let peers = config.peering.peer.iter().filter_map(|peer| peer.address(5060));
        agent.set_peers(now, Ok(peers.map(|address| Target { address, name: None }).collect()));
        Self {
            core: Interconnect::new(agent, config, Config::default().gateway.network()),
            now,
            source: address(PEER),
            sent: VecDeque::new(),
            elsewhere: Vec::new(),
            told: VecDeque::new(),
            up: false,
            route: None,
            detects_talker: false,
            digits: String::new(),
            is_alive: true,
            dead: Vec::new(),
        }
    }

    /// With a password, and no peer until one registers.
    fn registrar() -> Self {
        Self::with(|config| (config.peer, config.password) = (Vec::new(), PASSWORD.parse().ok()))
    }

    fn collect(&mut self) {
        self.core.settle(self.now);
        while let Some((to, octets)) = self.core.agent.poll_transmit() {
            let message = Message::parse(&octets).unwrap();
            match (message.method(), message.status()) {
                _ if self.dead.contains(&to) => {}
                (Method::Options | Method::Info, None)
                    if self.is_alive && message.body.is_empty() =>
                {
                    self.core.agent.handle_message(self.now, to, &reply(&message, 200).to_bytes());
                    self.core.settle(self.now);
                }
                _ if to == self.source => self.sent.push_back((self.now, message)),
                _ => self.elsewhere.push((to, message)),
            }
        }
        while let Some(event) = self.core.poll_event() {
            match event {
                CoreEvent::Request(request) => self.told.push_back(json!(request)),
                CoreEvent::Stream(_, StreamCommand::Connect(remote)) => self.route = Some(remote),
                CoreEvent::Stream(_, StreamCommand::DetectTalker) => self.detects_talker = true,
                CoreEvent::Stream(_, StreamCommand::Digit(it)) => self.digits.push(it.to_char()),
                event => self.up = matches!(event, CoreEvent::Up),
            }
        }
    }

    /// The script goes on at another address, with what has been sent there.
    fn turn_to(&mut self, source: &str) {
        self.source = address(source);
        let waiting = self.elsewhere.extract_if(.., |(to, _)| *to == self.source);
        self.sent = waiting.map(|(_, message)| (self.now, message)).collect();
    }

    fn datagram(&mut self, octets: &[u8]) {
        self.core.agent.handle_message(self.now, self.source, octets);
        self.collect();
    }

    fn peer(&mut self, message: &Message) {
        self.datagram(&message.to_bytes());
    }

    /// Sends a request and takes the response that it must get.
    #[track_caller]
    fn ask(&mut self, request: &Message, status: u16) -> Message {
        self.peer(request);
        self.response(status)
    }

    fn gateway(&mut self, call: &str, primitive: &str, mut fields: Value) {
        (fields["call"], fields["primitive"]) = (json!(call), json!(primitive));
        let primitive = serde_json::from_value(fields).unwrap();
        self.core.handle_indications(self.now, vec![primitive]);
        self.collect();
    }

    fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while let Some(deadline) = self.core.agent.deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.core.agent.handle_timeout(self.now);
            self.collect();
        }
        self.now = end;
    }

    #[track_caller]
    fn next(&mut self, method: Option<&str>, status: Option<u16>) -> Message {
        let (_, message) = self.sent.pop_front().expect("nothing was sent");
        message.check().unwrap();
        assert_eq!(message.status(), status, "{message:#?}");
        assert!(method.is_none_or(|method| method == message.method().as_str()), "{message:#?}");
        message
    }

    #[track_caller]
    fn request(&mut self, method: &str) -> Message {
        self.next(Some(method), None)
    }

    #[track_caller]
    fn response(&mut self, status: u16) -> Message {
        self.next(None, Some(status))
    }

    /// Takes the next primitive, which must have these fields.
    #[track_caller]
    fn told(&mut self, primitive: &str, fields: Value) {
        let told = self.told.pop_front().expect("the gateway was told nothing");
        assert_eq!(told["primitive"], primitive, "{told}");
        for (key, value) in fields.as_object().unwrap() {
            assert_eq!(&told[key], value, "{key} in {told}");
        }
    }

    /// Takes all that was sent, as milliseconds after `start`.
    fn times(&mut self, start: Instant) -> Vec<u128> {
        self.sent.drain(..).map(|(at, _)| (at - start).as_millis()).collect()
    }

    #[track_caller]
    fn assert_quiet(&self) {
        assert!(self.sent.is_empty() && self.told.is_empty(), "{:#?} {:?}", self.sent, self.told);
        assert_eq!(self.elsewhere, []);
    }

    /// Nothing more is said, and soon nothing is remembered.
    #[track_caller]
    fn assert_finished(&mut self) {
        self.wait(70.0);
        self.assert_quiet();
        assert!(self.core.is_blank());
    }

    /// Call `g1`, from a telephone, as far as our INVITE.
    fn offer(&mut self, mut fields: Value) -> Message {
        (fields["called_identity"], fields["rtp"]) = (json!("1105"), json!(GATEWAY_RTP));
        self.gateway("g1", "setup_indication", fields);
        self.told("setup_response", json!({"rtp": "0.0.0.0:0"}));
        self.request("INVITE")
    }

    /// Call `s1`, to a telephone, as far as its confirmation.
    fn dial(&mut self, invite: &Message) {
        self.ask(invite, 100);
        self.told("setup_request", json!({"call": "s1"}));
        let confirm = json!({"status": "progressing", "number": "1", "rtp": GATEWAY_RTP});
        self.gateway("s1", "setup_confirm", confirm);
    }

    /// Call `s1`, answered and acknowledged. Returns our 200.
    fn connect(&mut self, invite: &Message) -> Message {
        self.dial(invite);
        self.gateway("s1", "complete_indication", json!({"number": "1"}));
        let ok = self.response(200);
        self.peer(&within(&ok, "ACK", invite.sequence()));
        ok
    }

    fn notify(&mut self, call: &str, notification: &str) {
        self.gateway(call, "notify_indication", json!({"notification": notification}));
    }

    fn release(&mut self, call: &str, isdn_cause: u8) {
        self.gateway(call, "release_indication", json!({"cause": 0, "isdn_cause": isdn_cause}));
    }
}

fn sdp(formats: &str, attributes: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 192.0.2.2\r\ns=-\r\nc=IN IP4 192.0.2.2\r\nt=0 0\r\n\
         m=audio 7000 RTP/AVP {formats}\r\n{attributes}"
    )
}

fn with_sdp(message: Message, attribute: &str) -> Message {
    let attributes = format!("a=rtpmap:96 telephone-event/8000\r\n{attribute}\r\n");
    message.with_body("application/sdp", sdp("0 8 96", &attributes))
}

/// A request from the peer outside any call. Each has a Via branch of its own.
fn request(method: &str, user: &str, sequence: u32) -> Message {
    let uri = format!("sip:{user}@192.0.2.1");
    Message::request(method.into(), &uri)
        .with("Via", format!("SIP/2.0/UDP {PEER};branch=z9hG4bK{};rport", token()))
        .with("From", "<sip:1105@192.0.2.2>;tag=theirs")
        .with("To", format!("<{uri}>"))
        .with("Call-ID", "from-peer")
        .with("CSeq", format!("{sequence} {method}"))
        .with("Contact", "<sip:radio@192.0.2.2:5062>")
}

fn invite() -> Message {
    with_sdp(request("INVITE", "895550199", 1), "")
}

/// A request from the peer in the call that we answered with `ok`.
fn within(ok: &Message, method: &str, sequence: u32) -> Message {
    request(method, "gateway", sequence).replacing("To", ok.text("To"))
}

fn reply(request: &Message, status: u16) -> Message {
    request.response(status, "theirs").with("Contact", "<sip:radio@192.0.2.2:5062>")
}

fn md5(text: &str) -> String {
    Md5::digest(text).iter().map(|octet| format!("{octet:02x}")).collect()
}

/// Answers a challenge as FlowStation does: `nc` is always 1, and the `cnonce` is new.
fn authorize(request: Message, challenge: &Message, password: &str) -> Message {
    let fields = challenge.text("WWW-Authenticate").strip_prefix("Digest ").unwrap();
    let field = |name| header::named(fields.split(','), name).unwrap();
    let (realm, nonce, cnonce) = (field("realm"), field("nonce"), token());
    let uri = request.uri().to_owned();
    let who = md5(&format!("flowstation:{realm}:{password}"));
    let what = md5(&format!("{}:{uri}", request.method()));
    let proof = md5(&format!("{who}:{nonce}:00000001:{cnonce}:auth:{what}"));
    let credentials = format!(
        "Digest username=\"flowstation\", realm=\"{realm}\", nonce=\"{nonce}\", uri=\"{uri}\", \
         response=\"{proof}\", qop=auth, nc=00000001, cnonce=\"{cnonce}\", algorithm=MD5"
    );
    request.with("Authorization", credentials)
}

fn register(sequence: u32) -> Message {
    request("REGISTER", "core", sequence).replacing("Call-ID", "register").with("Expires", 120)
}

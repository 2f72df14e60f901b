//! The gateway and the real audio path between scripted SIP ends and a scripted core, in virtual time.

mod calls;
mod phones;
mod speech;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::config::Config;
use crate::gateway::{CallRecord, Gateway, Output};
use crate::media::Offline;
use crate::ports::core::CoreEvent;
use crate::sip::Target;
use crate::sip::message::Message;
use crate::sip::method::Method;

const PEER: &str = "127.0.0.9:5060";
/// Where any far end receives speech, on its own host.
const FAR_PORT: u16 = 7000;
const CORE_RTP: &str = "127.0.0.2:4000";
const CALLER: &str = "405550123";
const DDI: &str = "30555105";
const OUTSIDE: &str = "0895550199";

/// The keys of a line to the carrier at [`PEER`].
const CARRIER: &str = "peer = '127.0.0.9:5060'";

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

struct Rig {
    started: Instant,
    now: Instant,
    gateway: Gateway<Offline>,
    /// What the gateway has sent, and no test has taken.
    messages: Vec<(usize, SocketAddr, Message)>,
    primitives: Vec<Value>,
    packets: Vec<(SocketAddr, Vec<u8>)>,
    records: Vec<CallRecord>,
    answers_options: bool,
    serial: u32,
    rtp_sequence: u16,
}

/// One far end's view of a dialog.
#[derive(Clone)]
struct Dialog {
    line: usize,
    at: SocketAddr,
    uri: String,
    /// From, To and Call-ID.
    headers: [String; 3],
    sequence: u32,
    /// Where the gateway receives speech.
    rtp: Option<SocketAddr>,
}

impl Dialog {
    fn new(line: usize, at: &str, from: &str, called: &str) -> Self {
        let (uri, call_id) = (format!("sip:{called}@127.0.0.1"), crate::sip::token());
        let headers = [format!("{from};tag=far"), format!("<{uri}>"), call_id];
        Self { line, at: address(at), uri, headers, sequence: 0, rtp: None }
    }

    fn from_caller(called: &str) -> Self {
        Self::new(0, PEER, &format!("<sip:{CALLER}@carrier>"), called)
    }

    fn media(&self) -> SocketAddr {
        SocketAddr::new(self.at.ip(), FAR_PORT)
    }

    fn sdp(&self, more: &str) -> String {
        let ip = self.at.ip();
        format!(
            "v=0\r\no=- 1 {} IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {FAR_PORT} RTP/AVP 8 13 101\r\na=rtpmap:101 telephone-event/8000\r\n{more}",
            self.sequence
        )
    }

    fn note_port(&mut self, message: &Message) {
        let port = message.body.split("m=audio ").nth(1).and_then(|rest| rest.split(' ').next());
        self.rtp = port.map(|port| address(&format!("127.0.0.1:{port}"))).or(self.rtp);
    }
}

impl Rig {
    /// Each of `lines` has the keys of one trunk.
    fn new(settings: &str, lines: &[&str]) -> Self {
        let mut text = format!(
            "gateway.country = 'de'\n\
             ddi = [{{ first_number = '30555100', first_ssi = 1100, count = 100 }}]\n{settings}\n"
        );
        for (at, keys) in lines.iter().enumerate() {
            text += &format!(
                "[[line]]\nname = 't{at}'\ntransport = 'sip'\nbind = '127.0.0.1:506{at}'\n{keys}\n"
            );
        }
        let folder = tempfile::tempdir().unwrap();
        let directory = "name,kind,identity,number\nWorkshop,radio,2200101,30555201\n";
        std::fs::write(folder.path().join("directory.csv"), directory).unwrap();
        std::fs::write(folder.path().join("site.toml"), text).unwrap();
        let (now, config) =
            (Instant::now(), Config::load(&folder.path().join("site.toml")).unwrap());
        let mut gateway = Gateway::new(now, Arc::new(config), Offline::new(lines.len()));
        gateway.handle_core(now, 0, CoreEvent::Up);
        for line in (0..lines.len()).filter(|&line| lines[line].contains(CARRIER)) {
            let targets = vec![Target { address: address(PEER), name: None }];
            gateway.with_agent(now, line, |agent| agent.set_peers(now, Ok(targets)));
        }
        let (messages, primitives, packets, records) = Default::default();
        let mut rig = Self {
            started: now,
            now,
            rtp_sequence: 0,
            gateway,
            messages,
            primitives,
            packets,
            records,
            answers_options: true,
            serial: 0,
        };
        rig.settle();
        rig
    }

    fn settle(&mut self) {
        while let Some(output) = self.gateway.poll_output() {
            match output {
                Output::Core { indication, .. } => self.primitives.push(json!(indication)),
                Output::Record(record) => self.records.push(*record),
                _ => {}
            }
        }
        for line in 0..self.gateway.config().lines.len() {
            while let Some((to, octets)) = self.gateway.agent(line).unwrap().poll_transmit() {
                let message = Message::parse(&octets).unwrap();
                match (message.status(), message.method()) {
                    (None, Method::Options | Method::Info) if !self.answers_options => {}
                    (None, Method::Options | Method::Info) => {
                        self.deliver(line, to, message.response(200, "far"))
                    }
                    (None, Method::Bye | Method::Cancel | Method::Notify) => {
                        self.messages.push((line, to, message.clone()));
                        self.deliver(line, to, message.response(200, "far"));
                    }
                    _ => self.messages.push((line, to, message)),
                }
            }
        }
    }

    fn deliver(&mut self, line: usize, from: SocketAddr, message: Message) {
        let now = self.now;
        self.gateway.with_agent(now, line, |it| it.handle_message(now, from, &message.to_bytes()));
        self.settle();
    }

    fn wait(&mut self, ms: u64) {
        for _ in 0..ms / 5 {
            self.now += Duration::from_millis(5);
            self.gateway.media().clock_rtp_legs();
            while let Some(packet) = self.gateway.media().poll_rtp() {
                self.packets.push((packet.to, packet.data));
            }
            while let Some((leg, event)) = self.gateway.media().poll_event() {
                self.gateway.handle_leg(self.now, leg, event);
            }
            self.gateway.handle_timeout(self.now);
            self.settle();
        }
    }

    /// `more` are whole header lines. A body that is not SDP is a key press.
    fn request(&mut self, dialog: &mut Dialog, method: &str, more: &str, body: &str) {
        dialog.sequence += u32::from(method != "ACK");
        self.serial += 1;
        let Dialog { line, at, uri, headers: [from, to, call_id], sequence, .. } = &*dialog;
        let kind = if body.starts_with("Signal") { "dtmf-relay" } else { "sdp" };
        let text = format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {at};branch=z9hG4bK{}\r\nFrom: {from}\r\n\
             To: {to}\r\nCall-ID: {call_id}\r\nCSeq: {sequence} {method}\r\nContact: <sip:far@{at}>\r\n\
             {more}Content-Type: application/{kind}\r\nContent-Length: {}\r\n\r\n{body}",
            self.serial,
            body.len()
        );
        self.deliver(*line, *at, Message::parse(text.as_bytes()).unwrap());
    }

    fn invite(&mut self, dialog: &mut Dialog, more: &str) {
        self.request(dialog, "INVITE", more, &dialog.sdp(""));
    }

    /// Takes the oldest message whose first line begins so, and forgets its repetitions.
    #[track_caller]
    fn take(&mut self, start: &str) -> (usize, SocketAddr, Message) {
        let Some(at) = self.find(start) else {
            let text = |it: &(_, _, Message)| String::from_utf8(it.2.to_bytes()).unwrap();
            panic!("no {start} among\n{}", self.messages.iter().map(text).collect::<String>())
        };
        let taken = self.messages.remove(at);
        self.messages.retain(|other| other.2.to_bytes() != taken.2.to_bytes());
        taken
    }

    fn find(&self, start: &str) -> Option<usize> {
        self.messages.iter().position(|(_, _, message)| {
            let text = String::from_utf8(message.to_bytes()).unwrap();
            text.trim_start_matches("SIP/2.0 ").starts_with(start)
        })
    }

    #[track_caller]
    fn message(&mut self, start: &str) -> Message {
        self.take(start).2
    }

    #[track_caller]
    fn acknowledge(&mut self, dialog: &mut Dialog) -> Message {
        let ok = self.message("200");
        dialog.headers[1] = ok.text("To").to_owned();
        dialog.note_port(&ok);
        self.request(dialog, "ACK", "", "");
        ok
    }

    /// Takes the gateway's next INVITE.
    #[track_caller]
    fn ringing(&mut self) -> (Dialog, Message) {
        let (line, at, invite) = self.take("INVITE");
        let [from, to, call_id] =
            ["To", "From", "Call-ID"].map(|name| invite.text(name).to_owned());
        let (uri, headers) = ("sip:gateway@127.0.0.1".to_owned(), [from + ";tag=far", to, call_id]);
        let mut dialog = Dialog { line, at, uri, headers, sequence: 0, rtp: None };
        dialog.note_port(&invite);
        (dialog, invite)
    }

    /// A 183 or a 200 has SDP.
    fn respond(
        &mut self,
        (dialog, request): &(Dialog, Message),
        status: u16,
        more: &[(&str, &str)],
    ) {
        let mut response = request.response(status, "far");
        if status < 300 {
            response = response.with("Contact", format!("<sip:far@{}>", dialog.at));
        }
        response = more.iter().fold(response, |response, (name, value)| response.with(name, value));
        if matches!(status, 183 | 200) {
            response = response.with_body("application/sdp", dialog.sdp(""));
        }
        self.deliver(dialog.line, dialog.at, response);
    }

    fn core(&mut self, primitive: &str, call: &str, mut fields: Value) {
        (fields["primitive"], fields["call"], fields["rtp"]) =
            (json!(primitive), json!(call), json!(CORE_RTP));
        let request = CoreEvent::Request(serde_json::from_value(fields).unwrap());
        self.gateway.handle_core(self.now, 0, request);
        self.settle();
    }

    /// Radio 1105 calls a telephone, in the call `out`.
    fn dial(&mut self, number: &str, mut fields: Value) {
        for (key, value) in
            [("called_numbers", json!([number])), ("calling_identity", json!("1105"))]
        {
            fields.as_object_mut().unwrap().entry(key).or_insert(value);
        }
        fields["mode"] = json!("duplex");
        self.core("setup_request", "out", fields);
    }

    /// Takes the oldest primitive of this kind, which must have these values.
    #[track_caller]
    fn want(&mut self, primitive: &str, fields: Value) -> Value {
        let found = self.primitives.iter().position(|sent| sent["primitive"] == primitive);
        let Some(at) = found else { panic!("no {primitive} among {:#?}", self.primitives) };
        let sent = self.primitives.remove(at);
        for (key, value) in fields.as_object().unwrap() {
            assert_eq!(&sent[key], value, "`{key}` in {sent}");
        }
        sent
    }

    fn has(&self, primitive: &str) -> bool {
        self.primitives.iter().any(|sent| sent["primitive"] == primitive)
    }

    /// Takes a set-up indication, lets its radio ring, and gives the call's name.
    #[track_caller]
    fn ring(&mut self, mode: &str, fields: Value) -> String {
        let name = self.want("setup_indication", fields)["call"].as_str().unwrap().to_owned();
        self.core("setup_response", &name, json!({ "status": "progressing", "mode": mode }));
        self.core("alerting_request", &name, json!({}));
        name
    }

    /// Answers the call that has just been offered. Nobody has the floor.
    #[track_caller]
    fn answer(&mut self, dialog: &mut Dialog, mode: &str) -> String {
        let name = self.ring(mode, json!({}));
        self.core("complete_request", &name, json!({ "mode": mode, "tx_grant": "not_granted" }));
        self.acknowledge(dialog);
        name
    }

    fn active(&mut self, mode: &str) -> (Dialog, String) {
        let mut dialog = Dialog::from_caller(DDI);
        self.invite(&mut dialog, "");
        let name = self.answer(&mut dialog, mode);
        (dialog, name)
    }

    #[track_caller]
    fn assert_idle(&mut self) {
        self.wait(40_000);
        assert!(self.gateway.is_idle(), "{:#?}", self.gateway.snapshot(self.now));
        assert_eq!(self.gateway.media().counts(), (0, 0));
    }
}

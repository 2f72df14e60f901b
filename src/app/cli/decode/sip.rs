//! Finds SIP messages in UDP and TCP, on any port, and shows them as they were sent. Unlike the
//! gateway's own parser this refuses nothing, since a faulty message is the one to look at.

use std::collections::{HashMap, VecDeque};

use dss1::explain::Node;

use crate::io::capture::{Flow, Segment, Transport};

const VERSION: &str = "SIP/2.0";
const PORT: u16 = 5060;
/// The most that is kept of a TCP flow's unfinished messages: stretches, and octets in each.
const MAX_RUNS: usize = 8;
const MAX_RUN: usize = 128 * 1024;
/// Retransmissions are recognised for this many of a flow's latest messages.
const REMEMBERED: usize = 64;
/// Beyond this many TCP flows, those with no unfinished message are forgotten, or else all.
const MAX_FLOWS: usize = 4096;

pub struct Message {
    start_line: String,
    headers: Vec<(String, String)>,
    body: String,
}

impl Message {
    /// Reads a message that may be cut short.
    fn read(octets: &[u8]) -> Option<Self> {
        if !begins_message(octets) {
            return None;
        }
        let (head, body) = octets.split_at(head_len(octets).unwrap_or(octets.len()));
        let head = printable(head);
        let (mut lines, mut headers) = (head.lines(), Vec::<(String, String)>::new());
        let start_line = lines.next()?.to_owned();
        for line in lines.filter(|line| !line.is_empty()) {
            match (headers.last_mut(), line.split_once(':').unwrap_or((line, ""))) {
                (Some((_, value)), _) if line.starts_with([' ', '\t']) => {
                    value.extend([" ", line.trim()]);
                }
                (_, (name, value)) => headers.push((name.trim().into(), value.trim().into())),
            }
        }
        Some(Self { start_line, headers, body: printable(body) })
    }

    /// `names` are a header's long and compact one.
    fn header(&self, names: &[&str]) -> Option<&str> {
        let is_named = |name: &str| names.iter().any(|it| it.eq_ignore_ascii_case(name));
        self.headers.iter().find(|(name, _)| is_named(name)).map(|(_, value)| value.as_str())
    }

    pub fn call_id(&self) -> Option<&str> {
        self.header(&["Call-ID", "i"])
    }

    pub fn status(&self) -> Option<u16> {
        self.start_line.strip_prefix(VERSION)?.split_whitespace().next()?.parse().ok()
    }

    /// Of a request, or of the request that a response answers.
    pub fn method(&self) -> Option<&str> {
        match self.start_line.starts_with(VERSION) {
            true => self.header(&["CSeq"])?.split_whitespace().nth(1),
            false => self.start_line.split(' ').next(),
        }
    }

    pub fn summary(&self) -> String {
        match (self.start_line.strip_prefix(VERSION), self.method()) {
            (Some(status), Some(method)) => format!("{} ({method})", status.trim()),
            (Some(status), None) => status.trim().into(),
            (None, _) => self.start_line.trim_end().trim_end_matches(VERSION).trim_end().into(),
        }
    }

    pub fn tree(&self) -> Node {
        let headers = self.headers.iter().map(|(name, value)| Node::new(name, value));
        let lines = self.body.lines().map(|line| Node::new(line, ""));
        let body = (!self.body.is_empty()).then(|| Node::new("Body", "").with(lines));
        Node::new("SIP", &self.start_line).with(headers).with(body)
    }
}

/// Text that cannot steer a terminal.
fn printable(octets: &[u8]) -> String {
    let is_control = |c: char| c.is_control() && c != '\n' && c != '\t';
    String::from_utf8_lossy(octets).replace("\r\n", "\n").replace(is_control, "\u{FFFD}")
}

fn begins_message(octets: &[u8]) -> bool {
    let Some(end) = octets.iter().position(|&octet| octet == b'\n') else { return false };
    let (line, version) = (octets[..end].trim_ascii_end(), VERSION.as_bytes());
    let method = line.iter().take_while(|octet| octet.is_ascii_alphabetic()).count();
    line.strip_prefix(version).is_some_and(|rest| rest.starts_with(b" "))
        || (method > 0 && line.get(method) == Some(&b' ') && line.ends_with(b" SIP/2.0"))
}

/// The octets up to the body, if the empty line before it is there.
fn head_len(octets: &[u8]) -> Option<usize> {
    let mut len = 0;
    octets.split_inclusive(|&octet| octet == b'\n').find_map(|line| {
        len += line.len();
        matches!(line, b"\n" | b"\r\n").then_some(len)
    })
}

#[derive(Default)]
pub struct Finder {
    flows: HashMap<Flow, TcpFlow>,
}

impl Finder {
    /// The messages that this segment completes.
    pub fn push(&mut self, segment: &Segment) -> Vec<Message> {
        let Segment { flow, payload, .. } = *segment;
        if flow.transport == Transport::Udp {
            return Message::read(payload.trim_ascii_start()).into_iter().collect();
        }
        if segment.is_syn {
            self.flows.remove(&flow);
        }
        let is_sip = self.flows.contains_key(&flow)
            || [flow.from.port(), flow.to.port()].contains(&PORT)
            || begins_message(payload.trim_ascii_start());
        if !is_sip || payload.is_empty() {
            return Vec::new();
        }
        if self.flows.len() >= MAX_FLOWS {
            self.flows.retain(|_, flow| !flow.runs.is_empty());
            if self.flows.len() >= MAX_FLOWS / 2 {
                self.flows.clear();
            }
        }
        self.flows.entry(flow).or_default().push(segment.sequence, payload)
    }
}

/// Octets that follow each other in a TCP flow.
struct Run {
    sequence: u32,
    octets: Vec<u8>,
}

impl Run {
    /// Adds a run that begins within this one or right after it, and tells whether it does.
    fn extend(&mut self, later: &Self) -> bool {
        let offset = later.sequence.wrapping_sub(self.sequence) as usize;
        let Some(overlap) = self.octets.len().checked_sub(offset) else { return false };
        self.octets.extend(later.octets.get(overlap..).unwrap_or_default());
        true
    }

    fn split_off(&mut self, at: usize) -> Self {
        Self { sequence: self.sequence.wrapping_add(at as u32), octets: self.octets.split_off(at) }
    }

    /// The first message, and where it begins and ends, if it is whole.
    fn first_message(&self) -> Option<(Message, usize, usize)> {
        let mut start = 0;
        for line in self.octets.split_inclusive(|&octet| octet == b'\n') {
            if begins_message(line) {
                let rest = &self.octets[start..];
                let head = head_len(rest)?;
                let headers = Message::read(&rest[..head])?;
                let body = headers.header(&["Content-Length", "l"]).and_then(|it| it.parse().ok());
                let len = head + body.filter(|&len: &usize| len < MAX_RUN).unwrap_or(0);
                return Some((Message::read(rest.get(..len)?)?, start, start + len));
            }
            start += line.len();
        }
        None
    }
}

/// Gives each message as soon as it is whole, so that a segment which the capture has missed costs
/// only its own message.
#[derive(Default)]
struct TcpFlow {
    /// Oldest first.
    runs: VecDeque<Run>,
    /// The sequence numbers at which the latest messages began.
    shown: VecDeque<u32>,
}

impl TcpFlow {
    fn push(&mut self, sequence: u32, payload: &[u8]) -> Vec<Message> {
        let mut run = Run { sequence, octets: payload.to_vec() };
        self.runs.retain_mut(|old| {
            let is_earlier = old.extend(&run);
            if is_earlier {
                std::mem::swap(old, &mut run);
            }
            !(is_earlier || run.extend(old))
        });
        let mut messages = Vec::new();
        while let Some((message, start, end)) = run.first_message() {
            let rest = run.split_off(end);
            let sequence = run.split_off(start).sequence;
            if !self.shown.contains(&sequence) {
                self.shown.truncate(REMEMBERED - 1);
                self.shown.push_front(sequence);
                messages.push(message);
            }
            self.keep(std::mem::replace(&mut run, rest));
        }
        self.keep(run);
        messages
    }

    fn keep(&mut self, run: Run) {
        if (1..=MAX_RUN).contains(&run.octets.len()) {
            self.runs.push_back(run);
        }
        if self.runs.len() > MAX_RUNS {
            self.runs.pop_front();
        }
    }
}

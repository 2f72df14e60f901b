//! The RTP streams of a capture, on any port: their G.711 as a recording, and their key presses.
//!
//! Packets are placed by their timestamps, so this is what was sent, less what the capture lacks.
//! What a receiver's jitter buffer made of it is not shown.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use dsp::dtmf::Digit;
use dsp::{SAMPLE_RATE, g711};
use rtp_types::RtpPacket;

use super::detectors::{Finding, Kind};
use crate::io::capture::{self, Content, Flow, Summary, Transport};
use crate::media::rtp::{events, is_rtcp};
use crate::ports::rtp::{Codec, Suite, event_digit};

/// Samples in a second.
const SECOND: i64 = SAMPLE_RATE as i64;
/// A source that has been silent for this long begins a new stream.
const MAX_PAUSE: Duration = Duration::from_secs(600);
/// The streams are held in memory. This is about 24 hours of one direction.
const MAX_OCTETS: usize = 1 << 30;
/// About what a packet costs besides its payload, and a stream besides its packets.
const PACKET_COST: usize = 80;
const STREAM_COST: usize = 1024;
/// Other UDP can look like RTP, but seldom has this many packets that are numbered in a row.
const MIN_IN_A_ROW: usize = 3;
/// A digit in the sound that begins this near to an event for its key is the same press.
const SAME_PRESS_MS: f64 = 200.0;

/// The streams in the order in which they began, and the fault that ended the reading, if any.
pub fn read(path: &Path) -> (Vec<Stream>, Result<()>) {
    let (mut streams, mut latest) = (Vec::<Stream>::new(), HashMap::new());
    let (mut summary, mut octets) = (Summary::default(), 0);
    let result = capture::read(path, &mut summary, |captured| {
        let Content::Ip(segment) = captured.content else { return Ok(()) };
        let is_candidate = segment.flow.transport == Transport::Udp && !is_rtcp(segment.payload);
        let (true, Ok(packet)) = (is_candidate, RtpPacket::parse(segment.payload)) else {
            return Ok(());
        };
        let (key, time) = ((segment.flow, packet.ssrc()), captured.time);
        let goes_on = |&at: &usize| streams[at].last_time.abs_diff(time) < MAX_PAUSE;
        let at = latest.get(&key).copied().filter(goes_on).unwrap_or(streams.len());
        if at == streams.len() {
            streams.push(Stream::new(key, time, &packet));
            latest.insert(key, at);
            octets += STREAM_COST;
        }
        streams[at].push(time, &packet);
        octets += PACKET_COST + packet.payload_len();
        ensure!(
            octets < MAX_OCTETS,
            "{}: only its first {} frames fit in memory; split it with `editcap -c`",
            path.display(),
            captured.number
        );
        Ok(())
    });
    summary.warning(path).inspect(|warning| eprintln!("warning: {warning}"));
    streams.retain(Stream::is_rtp);
    for stream in &mut streams {
        // Another codec's short packets can look like events.
        stream.presses.retain(|press| Some(press.payload_type) != stream.other_type);
        stream.offset = stream.first_time.saturating_sub(summary.start.unwrap_or_default());
    }
    (streams, result)
}

/// A packet of speech, with its times in samples since the stream began.
#[derive(Clone, Copy)]
struct Anchor {
    timestamp: u32,
    position: i64,
    arrival: i64,
    len: usize,
}

struct Press {
    payload_type: u8,
    digit: Digit,
    start: i64,
    duration: i64,
    arrival: i64,
}

/// One source's packets from one socket to another.
pub struct Stream {
    flow: Flow,
    pub ssrc: u32,
    /// From the capture's first frame to the stream's.
    pub offset: Duration,
    first_time: Duration,
    last_time: Duration,
    /// The sequence numbers that came, with their cycles, and the last of them.
    sequences: BTreeSet<i64>,
    last_sequence: i64,
    /// By position.
    speech: BTreeMap<i64, (Codec, Box<[u8]>)>,
    anchor: Option<Anchor>,
    /// Where the speech ends.
    end: i64,
    /// Packets that are longer than their time by one of SRTP's tags.
    tagged: usize,
    /// A payload type that is not G.711, comfort noise or events.
    other_type: Option<u8>,
    events: events::Receiver,
    presses: VecDeque<Press>,
    /// The samples that have been given out, and the last of them.
    given: i64,
    block: Vec<i16>,
}

impl Stream {
    fn new((flow, ssrc): (Flow, u32), time: Duration, first: &RtpPacket) -> Self {
        Self {
            flow,
            ssrc,
            offset: Duration::ZERO,
            first_time: time,
            last_time: time,
            sequences: BTreeSet::new(),
            last_sequence: first.sequence_number().into(),
            speech: BTreeMap::new(),
            anchor: None,
            end: 0,
            tagged: 0,
            other_type: None,
            events: events::Receiver::default(),
            presses: VecDeque::new(),
            given: 0,
            block: Vec::new(),
        }
    }

    fn push(&mut self, time: Duration, packet: &RtpPacket) {
        self.last_time = time;
        let step = packet.sequence_number().wrapping_sub(self.last_sequence as u16) as i16;
        self.last_sequence += i64::from(step);
        let is_new = self.sequences.insert(self.last_sequence);
        let arrival = (time.saturating_sub(self.first_time).as_secs_f64() * SECOND as f64) as i64;
        match (packet.payload_type(), packet.payload()) {
            (kind, payload) if let Some(codec) = Codec::of(kind) => {
                // A capture on several interfaces has each packet more than once.
                if is_new || step.unsigned_abs() > 100 {
                    self.push_speech(packet, arrival, (codec, payload.into()));
                }
            }
            (payload_type @ 96.., &[code, _, high, low]) => {
                let duration = u16::from_be_bytes([high, low]).into();
                if let Some(digit) = self.events.push(packet) {
                    let start = self.position(packet, arrival - duration);
                    let start = start.unwrap_or(arrival - duration).max(0);
                    self.presses.push_back(Press { payload_type, digit, start, duration, arrival });
                } else if let Some(press) = self.presses.back_mut()
                    && event_digit(code) == Some(press.digit)
                {
                    press.duration = press.duration.max(duration);
                }
            }
            // Comfort noise, and empty packets that keep a NAT open.
            (13, _) | (_, []) => {}
            (kind, _) => _ = self.other_type.get_or_insert(kind),
        }
    }

    /// Where a packet's timestamp puts it, unless the sender's clock has jumped or stood still.
    fn position(&self, packet: &RtpPacket, arrival: i64) -> Option<i64> {
        let anchor = self.anchor?;
        let step = i64::from(packet.timestamp().wrapping_sub(anchor.timestamp) as i32);
        let delay = arrival - anchor.arrival - step;
        let most = if packet.marker_bit() { SECOND / 10 } else { SECOND };
        (-10 * SECOND..most).contains(&delay).then_some(anchor.position + step)
    }

    fn push_speech(&mut self, packet: &RtpPacket, arrival: i64, speech: (Codec, Box<[u8]>)) {
        let position = self.position(packet, arrival).unwrap_or(arrival.max(self.end));
        let (timestamp, len) = (packet.timestamp(), speech.1.len());
        if let Some(last) = self.anchor.replace(Anchor { timestamp, position, arrival, len }) {
            let excess = last.len.checked_sub(timestamp.wrapping_sub(last.timestamp) as usize);
            self.tagged += usize::from(Suite::ALL.iter().any(|it| excess == Some(it.tag_len())));
        }
        self.end = self.end.max(position + len as i64);
        self.speech.insert(position, speech);
    }

    fn is_rtp(&self) -> bool {
        let ends = self.sequences.iter().skip(MIN_IN_A_ROW - 1);
        self.sequences.iter().zip(ends).any(|(first, last)| last - first < MIN_IN_A_ROW as i64)
    }

    pub fn name(&self) -> String {
        self.flow.to_string()
    }

    /// Why there is nothing in it to analyse.
    pub fn obstacle(&self) -> Option<String> {
        if 2 * self.tagged > self.speech.len() {
            return Some("it is encrypted with SRTP".into());
        }
        (self.speech.is_empty() && self.presses.is_empty()).then(|| match self.other_type {
            Some(kind) => format!("its payload type {kind} is not G.711"),
            None => "it has no speech".into(),
        })
    }

    pub fn warning(&self) -> Option<String> {
        let numbers = || self.sequences.iter();
        // A longer step is a new numbering.
        let gaps = numbers().zip(numbers().skip(1)).map(|(one, next)| next - one - 1);
        let lost: i64 = gaps.filter(|&gap| gap < 3000).sum();
        let all = self.sequences.len() as i64 + lost;
        let flaws = [
            (lost > 0).then(|| format!("{lost} of {all} packets are missing")),
            self.other_type
                .map(|kind| format!("payload type {kind} is not G.711, and is left out")),
        ];
        flaws.into_iter().flatten().reduce(|first, second| format!("{first}; {second}"))
    }

    /// The next samples, with silence where no packet is. Empty at the end.
    pub fn next_block(&mut self) -> &[i16] {
        self.block.clear();
        while self.block.is_empty() {
            let last_press = self.presses.back().map_or(0, |press| press.start + press.duration);
            let next = self.speech.first_key_value().map_or(last_press, |(&at, _)| at);
            if next > self.given {
                self.block.resize((next - self.given).min(SECOND) as usize, 0);
                break;
            }
            let Some((position, (codec, octets))) = self.speech.pop_first() else { break };
            let octets = octets.get((self.given - position) as usize..).unwrap_or_default();
            self.block.resize(octets.len(), 0);
            match codec {
                Codec::Pcma => g711::decode(octets, &mut self.block),
                Codec::Pcmu => g711::decode_mulaw(octets, &mut self.block),
            }
        }
        self.given += self.block.len() as i64;
        &self.block
    }

    /// The key presses that came as telephone events.
    pub fn presses(&self) -> Presses {
        let finding = |press: &Press| {
            let times = [press.start, press.start + press.duration, press.arrival.max(press.start)];
            let [start, end, detected] = times.map(|samples| samples as u64);
            let digit = Some(press.digit.to_char());
            Finding {
                digit,
                via: Some("rfc4733"),
                ..Finding::new(Kind::Dtmf, start, end, detected)
            }
        };
        let mut all: Vec<_> = self.presses.iter().map(finding).collect();
        all.sort_by(|a, b| a.start_ms.total_cmp(&b.start_ms));
        Presses { all, given: 0 }
    }
}

#[derive(Default)]
pub struct Presses {
    all: Vec<Finding>,
    given: usize,
}

impl Presses {
    /// Adds the presses that have ended by `now_ms` to what was found in the sound. A press that
    /// came both ways counts once.
    pub fn merge(&mut self, now_ms: f64, findings: &mut Vec<Finding>) {
        findings.retain(|heard| {
            let first = self.all.partition_point(|it| it.end_ms < heard.start_ms - SAME_PRESS_MS);
            let near = |it: &&Finding| it.start_ms < heard.start_ms + SAME_PRESS_MS;
            !self.all[first..].iter().take_while(near).any(|it| it.digit == heard.digit)
        });
        let due = self.all[self.given..].iter().take_while(|press| press.end_ms <= now_ms);
        let before = findings.len();
        findings.extend(due);
        self.given += findings.len() - before;
        findings.sort_by(|a, b| a.end_ms.total_cmp(&b.end_ms));
    }
}

//! DTMF as telephone events (RFC 4733).

use std::collections::VecDeque;

use dsp::dtmf::Digit;
use rtp_types::RtpPacket;

use crate::media::{BLOCK, MAX_WAITING_DIGITS, blocks};
use crate::ports::rtp::{EVENT_KEYS, event_digit};

const END: u8 = 0x80;
/// In -dBm0.
const VOLUME: u8 = 10;
/// The time between two packets of an event, in blocks and in samples.
const UPDATE: usize = blocks(20);
const UPDATE_SAMPLES: u32 = (UPDATE * BLOCK) as u32;
/// A digit lasts 100 ms. Its end is sent three times (§2.5.1.4), and the next begins at 200 ms.
const TONE_UPDATES: usize = 5;
const SENT_UPDATES: usize = TONE_UPDATES + 2;
const PERIOD: usize = blocks(200);
/// A packet that is further behind than this is of a new numbering, and not late.
const MAX_MISORDER: u16 = 100;

fn code(digit: Digit) -> u8 {
    let place = EVENT_KEYS.iter().position(|&key| char::from(key) == digit.to_char());
    place.expect("every key has a code") as u8
}

/// What one packet says of an event.
#[derive(Clone, Copy)]
struct Update {
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    marker: bool,
    code: u8,
    is_end: bool,
    duration: u32,
}

impl Update {
    fn read(packet: &RtpPacket) -> Option<Self> {
        let &[code, flags, high, low, ..] = packet.payload() else { return None };
        Some(Self {
            ssrc: packet.ssrc(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            marker: packet.marker_bit(),
            code,
            is_end: flags & END != 0,
            duration: u16::from_be_bytes([high, low]).into(),
        })
    }

    /// Whether this is about the same key press as the earlier packet `last`.
    ///
    /// §2.5.1.2 gives all packets of a press one timestamp. Some senders let it run on instead,
    /// in all packets or only in the repeated ends, and some never change it.
    fn continues(&self, last: &Self) -> bool {
        if (self.ssrc, self.code) != (last.ssrc, last.code) {
            return false;
        }
        let advance = self.timestamp.wrapping_sub(last.timestamp);
        if last.is_end && !self.is_end {
            return advance == 0 && !self.marker;
        }
        // A key that is held for long goes on in a new segment (§2.5.1.3).
        if advance == 0 || (advance == u32::from(u16::MAX) && !last.is_end) {
            return true;
        }
        if self.marker && advance >= last.duration && self.duration <= last.duration {
            return false;
        }
        // Another press of the key cannot begin until this one is over and a pause has passed.
        let packets = u32::from(self.sequence.wrapping_sub(last.sequence)).min(3);
        let slack = if last.is_end { UPDATE_SAMPLES } else { packets * UPDATE_SAMPLES };
        advance <= last.duration.max(self.duration) + slack
    }
}

/// Reports each key press once, however its packets are stamped, repeated, lost or reordered.
#[derive(Default)]
pub struct Receiver {
    /// The newest packet of each of the latest presses, newest first.
    presses: [Option<Update>; 4],
}

impl Receiver {
    pub fn push(&mut self, packet: &RtpPacket) -> Option<Digit> {
        let update = Update::read(packet)?;
        let same_key = |old: &Update| (old.ssrc, old.code) == (update.ssrc, update.code);
        let mut known = self.presses.into_iter().flatten().filter(same_key);
        let is_old = match &mut self.presses[0] {
            Some(last)
                if last.ssrc == update.ssrc
                    && last.sequence.wrapping_sub(update.sequence) < MAX_MISORDER =>
            {
                // A late packet is news only if all of its press was overtaken.
                if known.next().is_some() {
                    return None;
                }
                self.presses[1..].rotate_right(1);
                self.presses[1] = Some(update);
                return event_digit(update.code);
            }
            Some(last) if update.continues(last) => {
                *last = Update { is_end: last.is_end || update.is_end, ..update };
                true
            }
            _ => !update.marker && known.any(|old| old.timestamp == update.timestamp),
        };
        if is_old {
            return None;
        }
        self.presses.rotate_right(1);
        self.presses[0] = Some(update);
        event_digit(update.code)
    }
}

/// One packet of an event that we send.
pub(super) struct Report {
    pub is_first: bool,
    /// The event's timestamp.
    pub start: u32,
    pub payload: [u8; 4],
}

pub(super) struct Sender {
    /// The first is being sent.
    digits: VecDeque<Digit>,
    /// Blocks since the first began, and its timestamp.
    age: usize,
    start: u32,
}

impl Sender {
    pub fn new() -> Self {
        Self { digits: VecDeque::with_capacity(MAX_WAITING_DIGITS), age: 0, start: 0 }
    }

    pub fn push(&mut self, digit: Digit) -> bool {
        let has_room = self.digits.len() < MAX_WAITING_DIGITS;
        self.digits.extend(has_room.then_some(digit));
        has_room
    }

    /// Passes the block whose timestamp is `now`, and gives the packet that is due.
    pub fn poll(&mut self, now: u32) -> Option<Report> {
        let (&digit, age) = (self.digits.front()?, self.age);
        self.age = (age + 1) % PERIOD;
        if age == 0 {
            self.start = now;
        } else if self.age == 0 {
            self.digits.pop_front();
        }
        let number = age / UPDATE + 1;
        (age.is_multiple_of(UPDATE) && number <= SENT_UPDATES).then(|| {
            let end = if number >= TONE_UPDATES { END } else { 0 };
            let [high, low] = ((number.min(TONE_UPDATES) * UPDATE * BLOCK) as u16).to_be_bytes();
            let payload = [code(digit), end | VOLUME, high, low];
            Report { is_first: age == 0, start: self.start, payload }
        })
    }
}

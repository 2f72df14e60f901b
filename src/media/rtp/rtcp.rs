//! RTCP sender and receiver reports (RFC 3550 §6) between two parties, and the figures in them.
//!
//! Time is counted in the blocks that the endpoint sends, so jitter and round trips have a
//! resolution of 5 ms. Packets other than reports are passed over, and we send no BYE.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, RandomState};
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use rtcp_types::{ReceiverReport, ReportBlock, RtcpPacketParser, SenderReport};
use rtp_types::RtpPacket;

use super::sender::Sent;
use crate::media::BLOCK;
use crate::ports::rtp::{PeerReport, Quality};

/// Samples in a second.
const RATE: u64 = dsp::SAMPLE_RATE as u64;
/// The mean time between our reports. Each is from a half to one and a half of it (§6.2).
const INTERVAL: u64 = 5 * RATE;
/// A larger step in the transit time is a jump of the peer's clock, and not jitter.
const MAX_TRANSIT_STEP: u32 = RATE as u32;

const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const SOURCE_DESCRIPTION: u8 = 202;
/// The item type of a canonical name, and the length of ours.
const CNAME: u8 = 1;
const CNAME_LEN: usize = 16;
/// A sender report with one block, and our source description.
pub const MAX_PACKET: usize = 52 + 12 + CNAME_LEN;

/// RTCP has these in the place of a marker and a payload type (RFC 5761 §4).
pub fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [0x80..0xC0, second, ..] if (64..96).contains(&(second & 0x7F)))
}

/// One endpoint's figures, which its thread writes and the control side reads. Times are in µs.
#[derive(Default)]
pub struct Figures {
    received: AtomicU32,
    lost: AtomicU32,
    refused: AtomicU32,
    jitter: AtomicU32,
    max_jitter: AtomicU32,
    has_peer_report: AtomicBool,
    peer_lost: AtomicU32,
    peer_jitter: AtomicU32,
    peer_max_jitter: AtomicU32,
    /// One more than the round trip, or 0.
    round_trip: AtomicU32,
}

impl Figures {
    pub fn quality(&self) -> Quality {
        let micros = |us: u32| Duration::from_micros(us.into());
        let peer = self.has_peer_report.load(Relaxed).then(|| PeerReport {
            packets_lost: self.peer_lost.load(Relaxed),
            jitter: micros(self.peer_jitter.load(Relaxed)),
            max_jitter: micros(self.peer_max_jitter.load(Relaxed)),
            round_trip: self.round_trip.load(Relaxed).checked_sub(1).map(micros),
        });
        Quality {
            packets_received: self.received.load(Relaxed),
            packets_lost: self.lost.load(Relaxed),
            packets_refused: self.refused.load(Relaxed),
            jitter: micros(self.jitter.load(Relaxed)),
            max_jitter: micros(self.max_jitter.load(Relaxed)),
            peer,
        }
    }
}

/// The peer's current source.
struct Reception {
    ssrc: u32,
    /// The highest sequence number, with its cycles.
    highest: u32,
    /// The losses of earlier sources.
    lost_before: u32,
    transit: Option<u32>,
    /// In sixteenths of a sample (§A.8).
    jitter: u32,
}

pub struct Session {
    figures: Arc<Figures>,
    /// Our canonical name, which is random (RFC 7022).
    name: u64,
    /// Seeds the intervals, so that they differ between calls and a simulation can be repeated.
    peer: SocketAddr,
    /// In samples, as is the next.
    now: u64,
    next_report: u64,
    reception: Option<Reception>,
    /// The packets received and lost: by now, and by our last report.
    packets: (u32, u32),
    reported: (u32, u32),
    /// The packets that we had sent by our last two reports.
    sent: [u32; 2],
    /// The SSRC and the middle of the timestamp of the peer's last sender report, and when it came.
    last_sender_report: Option<(u32, u32, u64)>,
}

impl Session {
    pub fn new(peer: SocketAddr, figures: Arc<Figures>) -> Self {
        let mut session = Self {
            figures,
            name: RandomState::new().hash_one(()),
            peer,
            now: 0,
            next_report: 0,
            reception: None,
            packets: (0, 0),
            reported: (0, 0),
            sent: [0; 2],
            last_sender_report: None,
        };
        session.next_report = session.interval() / 2;
        session
    }

    fn interval(&self) -> u64 {
        let random = BuildHasherDefault::<DefaultHasher>::new().hash_one((self.peer, self.now));
        INTERVAL / 2 + random % INTERVAL
    }

    pub fn count_refused(&self) {
        self.figures.refused.fetch_add(1, Relaxed);
    }

    /// Notes an RTP packet, after which `packets` have been received and lost. `is_timed` tells
    /// that it is speech and was read on time.
    pub fn measure(&mut self, packet: &RtpPacket, is_timed: bool, packets: (u32, u32)) {
        let (ssrc, sequence) = (packet.ssrc(), packet.sequence_number());
        self.packets = packets;
        self.figures.received.store(packets.0, Relaxed);
        self.figures.lost.store(packets.1, Relaxed);
        self.reception.take_if(|old| old.ssrc != ssrc);
        let source = self.reception.get_or_insert(Reception {
            ssrc,
            highest: sequence.into(),
            lost_before: packets.1,
            transit: None,
            jitter: 0,
        });
        let step = sequence.wrapping_sub(source.highest as u16) as i16;
        source.highest = source.highest.wrapping_add(step.max(0) as u32);

        let transit =
            (is_timed && self.now > 0).then(|| (self.now as u32).wrapping_sub(packet.timestamp()));
        // Some senders' timestamps stand still between talkspurts.
        if let (Some(old), Some(new), false) = (source.transit, transit, packet.marker_bit())
            && let step @ ..MAX_TRANSIT_STEP = (new.wrapping_sub(old) as i32).unsigned_abs()
        {
            source.jitter = source.jitter + step - (source.jitter + 8) / 16;
            self.figures.jitter.store(micros(source.jitter / 16), Relaxed);
            self.figures.max_jitter.fetch_max(micros(source.jitter / 16), Relaxed);
        }
        source.transit = transit;
    }

    /// Takes a compound packet, and tells whether it was well formed. `ssrc` is ours.
    pub fn receive(&mut self, mut compound: &[u8], ssrc: u32) -> bool {
        // The library's iterator would allocate for a source description.
        while let &[_, kind, high, low, ..] = compound {
            let len = 4 + 4 * usize::from(u16::from_be_bytes([high, low]));
            let Some((packet, rest)) = compound.split_at_checked(len) else { return false };
            let block = match kind {
                SENDER_REPORT => SenderReport::parse(packet).map(|report| {
                    let time = (report.ntp_timestamp() >> 16) as u32;
                    self.last_sender_report = Some((report.ssrc(), time, self.now));
                    report.report_blocks().find(|block| block.ssrc() == ssrc)
                }),
                RECEIVER_REPORT => ReceiverReport::parse(packet)
                    .map(|report| report.report_blocks().find(|block| block.ssrc() == ssrc)),
                _ => Ok(None),
            };
            let Ok(block) = block else { return false };
            block.inspect(|block| self.note_report(block));
            compound = rest;
        }
        compound.is_empty()
    }

    fn note_report(&self, block: &ReportBlock) {
        let Figures {
            has_peer_report, peer_lost, peer_jitter, peer_max_jitter, round_trip, ..
        } = &*self.figures;
        // The count has 24 bits and a sign, since duplicates can outnumber losses.
        peer_lost.store(((block.cumulative_lost() << 8) as i32 >> 8).max(0) as u32, Relaxed);
        peer_jitter.store(micros(block.interarrival_jitter()), Relaxed);
        peer_max_jitter.fetch_max(micros(block.interarrival_jitter()), Relaxed);
        let sent_at = block.last_sender_report_timestamp();
        let age = ((ntp(self.now) >> 16) as u32).wrapping_sub(sent_at);
        if sent_at != 0 && u64::from(age) <= ntp(self.now) >> 16 {
            let trip = age.saturating_sub(block.delay_since_last_sender_report_timestamp());
            let us = (u64::from(trip) * 1_000_000) >> 16;
            round_trip.store(u32::try_from(us + 1).unwrap_or(u32::MAX), Relaxed);
        }
        has_peer_report.store(true, Relaxed);
    }

    /// Passes one block, and tells whether a report is due.
    pub fn tick(&mut self) -> bool {
        self.now += BLOCK as u64;
        let is_due = self.now >= self.next_report;
        if is_due {
            self.next_report = self.now + self.interval();
        }
        is_due
    }

    /// Writes our report and our source description (§6.1).
    pub fn write_report<'a>(&mut self, sent: Sent, out: &'a mut [u8; MAX_PACKET]) -> &'a [u8] {
        let is_sender = sent.packets != self.sent[0];
        self.sent = [self.sent[1], sent.packets];
        let time = ntp(self.now);
        let info = [(time >> 32) as u32, time as u32, sent.timestamp, sent.packets, sent.octets];
        let (kind, info) =
            if is_sender { (SENDER_REPORT, &info[..]) } else { (RECEIVER_REPORT, &[][..]) };
        let block = self.report_block();
        let header = |count: usize, kind: u8, words: usize| {
            [u32::from_be_bytes([0x80 | count as u8, kind, 0, words as u8]), sent.ssrc]
        };
        let count = block.iter().len();
        let mut words = header(count, kind, 1 + info.len() + 6 * count)
            .into_iter()
            .chain(info.iter().copied())
            .chain(block.into_iter().flatten())
            .chain(header(1, SOURCE_DESCRIPTION, 2 + CNAME_LEN / 4));
        let mut rest = &mut out[..];
        words
            .try_for_each(|word| rest.write_all(&word.to_be_bytes()))
            .and_then(|()| rest.write_all(&[CNAME, CNAME_LEN as u8]))
            .and_then(|()| write!(rest, "{:0CNAME_LEN$x}\0\0", self.name))
            .expect("the longest report fits");
        let len = MAX_PACKET - rest.len();
        &out[..len]
    }

    /// §6.4.1. There is none if nothing has come since the last report.
    fn report_block(&mut self) -> Option<[u32; 6]> {
        let (now, before) = (self.packets, std::mem::replace(&mut self.reported, self.packets));
        let source = self.reception.as_ref().filter(|_| now.0 != before.0)?;
        let (received, lost) = (now.0.wrapping_sub(before.0), now.1.saturating_sub(before.1));
        let fraction = (u64::from(lost) << 8) / (u64::from(received) + u64::from(lost));
        let all_lost = now.1.saturating_sub(source.lost_before).min(0x7F_FFFF);
        let (last, delay) = match self.last_sender_report {
            Some((ssrc, time, at)) if ssrc == source.ssrc => (time, ntp(self.now - at) >> 16),
            _ => (0, 0),
        };
        let losses = (fraction as u32) << 24 | all_lost;
        Some([source.ssrc, losses, source.highest, source.jitter / 16, last, delay as u32])
    }
}

/// Samples as seconds with 32 bits of fraction. §6.4.1 allows a clock that starts with the session.
fn ntp(samples: u64) -> u64 {
    ((u128::from(samples) << 32) / u128::from(RATE)) as u64
}

fn micros(samples: u32) -> u32 {
    samples.saturating_mul((1_000_000 / RATE) as u32)
}

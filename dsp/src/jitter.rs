//! An adaptive jitter buffer with loss concealment.
//!
//! It has no clock: one [`Buffer::pull`] is 5 ms. On an underrun it waits, so a late
//! packet costs delay and no speech. Delay that has not been needed for some seconds is removed
//! in pauses, or a pitch period at a time. The same two adjustments follow a sender whose clock drifts.

mod conceal;
mod sequence;

pub use conceal::Concealer;
use sequence::{Arrival, Sequence};

use crate::simd::Prefetches;
use crate::stretch::{MIN_PERIOD, Period, WINDOW};

/// Samples in a block (5 ms).
pub const BLOCK: usize = 40;

/// What one [`Buffer::pull`] gives.
pub type Block = [i16; BLOCK];

/// The longest packet that is played (200 ms).
pub const MAX_PACKET: usize = 1600;

/// About a second.
const CAPACITY: usize = 8192;
/// Marks a sample that has not come. G.711 never decodes to it.
const MISSING: i16 = i16::MIN;
/// How long before it is played the latest packet should arrive, by default (20 ms).
const MARGIN: i64 = 160;
/// The most delay that is added for jitter on purpose (200 ms).
const MAX_ALLOWANCE: i64 = 1600;
/// After waiting this long (120 ms), the next packet begins a new talkspurt.
const IDLE: i64 = 960;
/// A gap that would add this much delay (200 ms) is a jump of the timestamps.
const MAX_HOLE: i64 = 1600;
/// Jitter is remembered for one to two times this (2 s).
const MEMORY: u32 = 400;
/// Blocks between two attempts to drop a period. Speech gets at most a quarter faster.
const FOLD_EVERY: u32 = 12;
/// A block that peaks below this (-48 dBm0) is a pause.
const PAUSE_PEAK: u16 = 90;

/// An RTP packet, decoded.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// The synchronisation source.
    pub source: u32,
    /// The sequence number.
    pub sequence: u16,
    /// The time of the first sample.
    pub timestamp: u32,
    /// Empty for a packet that holds no speech, so that its number does not count as lost.
    pub samples: &'a [i16],
}

impl<'a> Packet<'a> {
    /// A packet with these fields.
    pub fn new(source: u32, sequence: u16, timestamp: u32, samples: &'a [i16]) -> Self {
        Self { source, sequence, timestamp, samples }
    }
}

/// Turns packets, as they come, into an even flow of blocks.
#[derive(Clone, Debug)]
pub struct Buffer {
    ring: Box<[i16]>,
    /// The place of the next sample to play. Places count up for ever.
    next: i64,
    /// The place after the last sample that has come.
    end: i64,
    /// The timestamp that belongs to `end`, once the present source has sent speech.
    end_timestamp: Option<u32>,
    source: Option<u32>,
    sequence: Sequence,
    received: u32,
    /// Samples for which the buffer has been empty.
    waited: i64,
    /// Delay that is still to be added.
    owed: i64,
    margin: i64,
    /// Delay beyond the margin that this network has been seen to need.
    allowance: i64,
    /// The least time that a packet had to spare, in this span of `MEMORY` and in the last.
    spare: [i64; 2],
    blocks: u32,
    in_pause: bool,
    concealer: Concealer,
}

impl Buffer {
    /// An empty buffer, which adds 20 ms on a clean network.
    pub fn new() -> Self {
        Self::with_margin(MARGIN as u16)
    }

    /// An empty buffer, which adds this many samples of delay on a clean network.
    pub fn with_margin(samples: u16) -> Self {
        let margin = i64::from(samples).min(MAX_ALLOWANCE);
        Self {
            ring: vec![MISSING; CAPACITY].into(),
            next: 0,
            end: 0,
            end_timestamp: None,
            source: None,
            sequence: Sequence::default(),
            received: 0,
            waited: IDLE,
            owed: 0,
            margin,
            allowance: 0,
            spare: [margin; 2],
            blocks: 0,
            in_pause: true,
            concealer: Concealer::new(),
        }
    }

    /// How many packets have come, duplicates aside.
    pub fn received(&self) -> u32 {
        self.received
    }

    /// How many packets never came, came too late, or found no room.
    pub fn lost(&self) -> u32 {
        self.sequence.lost
    }

    /// Takes a packet that has just come.
    pub fn push(&mut self, packet: Packet<'_>) {
        let arrival = self.classify(&packet);
        if arrival == Arrival::Duplicate {
            return;
        }
        self.received = self.received.wrapping_add(1);
        let is_kept = match (packet.samples.len(), arrival) {
            (0, _) => true,
            (len, _) if len > MAX_PACKET => false,
            (_, Arrival::Newest) => self.append(&packet),
            _ => self.insert(&packet),
        };
        let lost = &mut self.sequence.lost;
        match (arrival, is_kept) {
            (Arrival::Newest, false) => *lost = lost.saturating_add(1),
            (Arrival::Overtaken, true) => *lost = lost.saturating_sub(1),
            _ => {}
        }
    }

    /// The next 5 ms, or `None` for silence.
    pub fn pull(&mut self) -> Option<Block> {
        if self.next >= self.end {
            self.waited = (self.waited + BLOCK as i64).min(IDLE);
            return self.concealer.invent();
        }
        self.blocks = (self.blocks + 1) % MEMORY;
        if self.blocks == 0 {
            self.spare = [i64::from(i32::MAX), self.spare[0]];
        }
        if self.owed > 0 && (self.in_pause || self.ring[index(self.next)] == MISSING) {
            self.owed -= BLOCK as i64;
            return self.concealer.invent();
        }
        self.give_back_delay();
        self.play()
    }

    /// Lists the samples that are to be played next, and the place of the next packet.
    pub fn prefetch(&self, list: &mut Prefetches) {
        for (place, len) in [(self.next, BLOCK), (self.end, 4 * BLOCK)] {
            let samples = &self.ring[index(place)..];
            list.add(samples.get(..len).unwrap_or(samples));
        }
    }

    fn classify(&mut self, packet: &Packet<'_>) -> Arrival {
        if self.source.replace(packet.source) == Some(packet.source) {
            let is_copy = self.sequence.is_newest(packet.sequence);
            let arrival = self.sequence.arrive(packet.sequence);
            // An old sequence number on new speech: the sender has restarted its numbering.
            let is_new_speech = self.place(packet).is_none_or(|place| place >= self.end)
                || (self.waited >= IDLE && !is_copy);
            if arrival == Arrival::Newest || packet.samples.is_empty() || !is_new_speech {
                return arrival;
            }
        }
        self.sequence.restart(packet.sequence);
        self.end_timestamp = None;
        Arrival::Newest
    }

    /// Where the packet's timestamp puts it.
    fn place(&self, packet: &Packet<'_>) -> Option<i64> {
        let ahead = packet.timestamp.wrapping_sub(self.end_timestamp?).cast_signed();
        Some(self.end + i64::from(ahead))
    }

    fn append(&mut self, packet: &Packet<'_>) -> bool {
        let (waited, wanted) = (std::mem::take(&mut self.waited), self.margin + self.allowance);
        let follows = |&place: &i64| {
            let is_jump = place > self.end && place - self.next - waited > wanted + MAX_HOLE;
            place >= self.end && !is_jump && waited < IDLE
        };
        let place = if let Some(place) = self.place(packet).filter(follows) {
            // Part of the underrun replaced lost packets. The rest of it is new delay.
            let covered = waited.min(place - self.end);
            self.next += covered;
            self.lengthen(waited - covered);
            self.note_spare(place);
            place
        } else {
            if self.next >= self.end {
                (self.spare, self.owed, self.blocks) = ([self.margin; 2], 0, 0);
            }
            self.end.max(self.next + wanted)
        };
        let end = place + packet.samples.len() as i64;
        let fits = end - self.next <= CAPACITY as i64;
        if fits {
            self.write(place, packet.samples);
            self.end = end;
        }
        self.end_timestamp = Some(packet.timestamp.wrapping_add(packet.samples.len() as u32));
        fits
    }

    fn insert(&mut self, packet: &Packet<'_>) -> bool {
        let len = packet.samples.len() as i64;
        let is_near = |&place: &i64| place + len <= self.end && self.next - place <= MAX_ALLOWANCE;
        let Some(place) = self.place(packet).filter(is_near) else { return false };
        self.note_spare(place);
        let played = (self.next - place).clamp(0, len);
        self.write(place + played, &packet.samples[played as usize..]);
        played < len
    }

    /// Asks for more delay if the packet at `place` has had next to no time to spare.
    fn note_spare(&mut self, place: i64) {
        let spare = place - self.next + self.owed;
        self.spare[0] = self.spare[0].min(spare);
        if spare < self.margin / 4 {
            let more = (self.margin - spare).min(MAX_ALLOWANCE - self.allowance);
            self.owed += more;
            self.lengthen(more);
        }
    }

    fn lengthen(&mut self, samples: i64) {
        self.allowance = (self.allowance + samples).clamp(0, MAX_ALLOWANCE);
        self.spare = self.spare.map(|spare| spare + samples);
    }

    fn write(&mut self, place: i64, samples: &[i16]) {
        let (before, from) = self.ring.split_at_mut(index(place));
        let (head, tail) = samples.split_at(samples.len().min(from.len()));
        for (to, samples) in [(from, head), (before, tail)] {
            to.iter_mut().zip(samples).for_each(|(to, &sample)| *to = sample.max(MISSING + 1));
        }
    }

    fn peek(&self, out: &mut [i16]) {
        let from = &self.ring[index(self.next)..];
        let (head, tail) = out.split_at_mut(out.len().min(from.len()));
        head.copy_from_slice(&from[..head.len()]);
        tail.copy_from_slice(&self.ring[..tail.len()]);
    }

    fn advance(&mut self, samples: usize) {
        let (before, from) = self.ring.split_at_mut(index(self.next));
        let head = samples.min(from.len());
        from[..head].fill(MISSING);
        before[..samples - head].fill(MISSING);
        self.next += samples as i64;
    }

    fn give_back_delay(&mut self) {
        let excess = self.spare[0].min(self.spare[1]) - self.margin;
        let len = (2 * excess).min(self.end - self.next - BLOCK as i64).min(WINDOW as i64);
        if len < 2 * MIN_PERIOD as i64 {
            return;
        }
        if self.owed > 0 {
            self.owed -= BLOCK as i64;
            return self.lengthen(-(BLOCK as i64));
        }
        let window = &mut [0; WINDOW][..len as usize];
        self.peek(window);
        let dropped = if self.in_pause && is_pause(window) {
            BLOCK
        } else if self.blocks.is_multiple_of(FOLD_EVERY)
            && !window.contains(&MISSING)
            && let Some(period) = Period::at_start(window)
            // When the delay is long, an audible cut is the lesser fault.
            && (period.is_steady() || excess > MAX_ALLOWANCE)
        {
            period.fold(window);
            self.write(self.next, window);
            period.samples
        } else {
            return;
        };
        self.advance(dropped);
        self.lengthen(-(dropped as i64));
    }

    fn play(&mut self) -> Option<Block> {
        let mut block = [0; BLOCK];
        self.peek(&mut block);
        let len = (self.end - self.next).min(BLOCK as i64) as usize;
        self.advance(len);
        self.waited += (BLOCK - len) as i64;
        if block.contains(&MISSING) {
            let invented = self.concealer.invent();
            if block == [MISSING; BLOCK] {
                return invented;
            }
            let stand_ins = invented.unwrap_or([0; BLOCK]);
            for (sample, stand_in) in block.iter_mut().zip(stand_ins) {
                *sample = if *sample == MISSING { stand_in } else { *sample };
            }
        } else {
            self.concealer.pass(&mut block);
        }
        self.in_pause = is_pause(&block);
        Some(block)
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self::new()
    }
}

fn index(place: i64) -> usize {
    place as usize % CAPACITY
}

fn is_pause(samples: &[i16]) -> bool {
    samples.iter().fold(0, |peak, sample| sample.unsigned_abs().max(peak)) < PAUSE_PEAK
}

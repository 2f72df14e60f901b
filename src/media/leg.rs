//! One telephone user: both directions of his channel, and his place in a stream.

use std::collections::VecDeque;

use dsp::{g711, level};

use super::downlink::Downlink;
use super::uplink::Uplink;
use super::{Alaw, IDLE_BLOCK, LegEvent, LegId, Linear, Meter, blocks};

const METER_BLOCKS: usize = blocks(250);

/// A mean square of -54 dBm0, whose echo no detector hears.
const SILENCE: f32 = 1e3;

/// Blocks on their way between a leg and its stream, which may keep another line's time.
pub struct Handover(VecDeque<Linear>);

impl Handover {
    /// Covers two lines whose longest packets come out of step.
    const CAPACITY: usize = blocks(50);

    fn new() -> Self {
        Self(VecDeque::with_capacity(Self::CAPACITY))
    }

    /// Silence is not queued, so whatever delay has built up ends with the next pause.
    pub fn push(&mut self, block: Option<Linear>) {
        let Some(block) = block else { return };
        if self.0.len() == Self::CAPACITY {
            self.0.pop_front();
        }
        self.0.push_back(block);
    }

    pub fn peek(&self) -> Option<&Linear> {
        self.0.front()
    }

    pub fn pop(&mut self) -> Option<Linear> {
        self.0.pop_front()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

pub struct Leg {
    pub id: LegId,
    /// The line and the channel.
    pub place: Option<(usize, u8)>,
    pub stream: Option<usize>,
    /// The next leg on the same stream.
    pub next_member: Option<usize>,
    pub hears: bool,
    pub uplink: Uplink,
    pub downlink: Downlink,
    pub said: Handover,
    pub heard: Handover,
    /// Sums of mean squares since the last meter.
    from_phone: f32,
    from_radio: f32,
    metered_blocks: usize,
}

impl Leg {
    pub fn new(id: LegId) -> Self {
        Self {
            id,
            place: None,
            stream: None,
            next_member: None,
            hears: false,
            uplink: Uplink::new(),
            downlink: Downlink::new(),
            said: Handover::new(),
            heard: Handover::new(),
            from_phone: 0.0,
            from_radio: 0.0,
            metered_blocks: 0,
        }
    }

    /// Takes a block from the line. `None` is one that was lost.
    pub fn listen(&mut self, alaw: Option<&Alaw>, emit: impl FnMut(LegEvent)) {
        // A gap would pass for a line without echo.
        if alaw.is_none() {
            self.uplink.listener.distrust_echo();
        }
        self.from_phone += self.uplink.receive(alaw.unwrap_or(&IDLE_BLOCK), emit);
    }

    /// Gives the next block for the line.
    pub fn speak(&mut self, recording: &[i16], alaw: &mut Alaw) {
        let speech = self.heard.pop();
        let power = speech.as_ref().map_or(0.0, |block| level::mean_square(block));
        self.from_radio += power;
        let has_sound = (self.hears && power > SILENCE) || self.downlink.plays_more_than_tones();
        let block = self.downlink.play(speech.filter(|_| self.hears), recording);
        self.uplink.listener.send(block.as_ref(), self.downlink.is_playing_tones(), has_sound);
        match &block {
            Some(block) => g711::encode(block, alaw),
            None => *alaw = IDLE_BLOCK,
        }
    }

    /// Counts a block, and gives the levels when they are due. The packet counts are left at 0.
    pub fn meter(&mut self) -> Option<Meter> {
        self.metered_blocks = (self.metered_blocks + 1) % METER_BLOCKS;
        let dbm0 = |sum: &mut f32| level::dbm0(std::mem::take(sum) / METER_BLOCKS as f32);
        (self.metered_blocks == 0).then(|| Meter {
            from_phone_dbm0: dbm0(&mut self.from_phone),
            from_radio_dbm0: dbm0(&mut self.from_radio),
            packets_received: 0,
            packets_lost: 0,
        })
    }
}

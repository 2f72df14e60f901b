//! One telephone user: both directions of his channel, and his place in a stream.

use dsp::{g711, level};

use super::downlink::Downlink;
use super::link::Link;
use super::uplink::Uplink;
use super::{Alaw, Gate, IDLE_BLOCK, LegEvent, LegId, Meter, blocks};

const METER_BLOCKS: usize = blocks(250);

/// A mean square of -54 dBm0, whose echo no detector hears.
const SILENCE: f32 = 1e3;

pub struct Leg {
    pub id: LegId,
    /// The line and the channel.
    place: Option<(usize, u8)>,
    link: Option<Link>,
    pub hears: bool,
    pub uplink: Uplink,
    pub downlink: Downlink,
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
            link: None,
            hears: false,
            uplink: Uplink::new(),
            downlink: Downlink::new(),
            from_phone: 0.0,
            from_radio: 0.0,
            metered_blocks: 0,
        }
    }

    pub fn has_channel(&self) -> bool {
        self.place.is_some()
    }

    /// Moves to a channel or loses it, and tells where it was.
    pub fn set_place(&mut self, place: Option<(usize, u8)>) -> Option<(usize, u8)> {
        if let Some(link) = &mut self.link {
            link.set_has_channel(place.is_some());
        }
        self.uplink.listener.distrust_echo();
        std::mem::replace(&mut self.place, place)
    }

    /// Joins a stream or leaves it, and gives back the link to the one before.
    pub fn set_link(&mut self, mut link: Option<Link>) -> Option<Link> {
        if let Some(link) = &mut link {
            link.set_has_channel(self.has_channel());
        }
        std::mem::replace(&mut self.link, link)
    }

    pub fn set_gate(&mut self, gate: Gate) {
        if let (Gate::Closed, Some(link)) = (gate, &self.link) {
            link.unsay();
        }
        self.uplink.set_gate(gate);
    }

    /// Closes a draining gate whose last packet has gone, and tells whether it did. Without a
    /// channel there is no clock to drain by, so what is left is given up.
    pub fn finish_draining(&mut self) -> bool {
        if !self.uplink.is_draining() {
            return false;
        }
        if !self.has_channel() {
            self.set_gate(Gate::Closed);
            return true;
        }
        self.link.as_ref().is_none_or(Link::all_has_gone) && self.uplink.finish_draining()
    }

    /// Passes the next block to the stream, and tells its slot if that is in the same engine.
    pub fn say(&mut self) -> Option<usize> {
        let (said, link) = (self.uplink.send(), self.link.as_mut()?);
        link.say(said);
        link.near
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
        let speech = self.link.as_mut().and_then(Link::hear);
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

    /// Counts a block, and gives the levels when they are due.
    pub fn meter(&mut self) -> Option<Meter> {
        self.metered_blocks = (self.metered_blocks + 1) % METER_BLOCKS;
        let dbm0 = |sum: &mut f32| level::dbm0(std::mem::take(sum) / METER_BLOCKS as f32);
        (self.metered_blocks == 0).then(|| {
            let (packets_received, packets_lost) = self.link.as_ref().map_or((0, 0), Link::packets);
            Meter {
                from_phone_dbm0: dbm0(&mut self.from_phone),
                from_radio_dbm0: dbm0(&mut self.from_radio),
                packets_received,
                packets_lost,
            }
        })
    }
}

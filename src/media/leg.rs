//! One telephone user: both directions of the channel, and the link to a stream.

use dsp::dtmf::Digit;
use dsp::level;
use dsp::simd::Prefetches;

use super::downlink::Downlink;
use super::key_presses::{KeyPresses, Via};
use super::link::Link;
use super::rtp::Endpoint;
use super::stream::Stream;
use super::tap::{Tap, TapNotice, Track};
use super::uplink::{SILENCE, Uplink};
use super::{Alaw, Gate, LegEvent, LegId, Linear, Meter, blocks};
use crate::config::audio::Audio;
use crate::config::tones::Recordings;

const METER_BLOCKS: u64 = blocks(250) as u64;

/// What carries a leg's sound, and clocks it.
pub enum Bearer<S> {
    /// A line and its channel.
    Channel(usize, u8),
    Rtp(Box<Endpoint<S>>),
}

/// The memory that each half of a leg's next block will touch.
#[derive(Default)]
pub struct Needs {
    pub receiving: Prefetches,
    pub sending: Prefetches,
}

/// `S` is the driver's socket.
pub struct Leg<S> {
    pub id: LegId,
    pub needs: Needs,
    bearer: Option<Bearer<S>>,
    link: Option<Link>,
    pub hears: bool,
    pub uplink: Uplink,
    pub downlink: Downlink,
    audio: Audio,
    /// For the speech to the caller. Our own sounds are added after it.
    level: Option<level::Control>,
    pub tap: Option<Box<Tap>>,
    presses: KeyPresses,
    /// Blocks since the leg began.
    age: u64,
    /// Sums of mean squares since the last meter.
    from_phone: f32,
    from_radio: f32,
}

impl<S> Leg<S> {
    pub fn new(id: LegId) -> Self {
        let audio = Audio::default();
        let [to_radio, to_phone] = audio.controls();
        Self {
            id,
            needs: Needs::default(),
            bearer: None,
            link: None,
            hears: false,
            uplink: Uplink::new(to_radio),
            downlink: Downlink::new(),
            audio,
            level: to_phone,
            tap: None,
            presses: KeyPresses::default(),
            age: 0,
            from_phone: 0.0,
            from_radio: 0.0,
        }
    }

    /// The same settings again keep the gains that level control has found.
    pub fn configure(&mut self, audio: Audio, cancels_echo: bool) {
        self.uplink.echo.is_off = !cancels_echo;
        if std::mem::replace(&mut self.audio, audio) != audio {
            [self.uplink.level, self.level] = audio.controls();
        }
    }

    pub fn has_channel(&self) -> bool {
        self.bearer.is_some()
    }

    /// Its own RTP endpoint, if it is not on a line.
    pub fn rtp(&mut self) -> Option<&mut Endpoint<S>> {
        if let Some(Bearer::Rtp(rtp)) = &mut self.bearer { Some(rtp) } else { None }
    }

    /// Gets another bearer or none, and gives back the one before.
    pub fn set_bearer(&mut self, bearer: Option<Bearer<S>>) -> Option<Bearer<S>> {
        if let Some(link) = &mut self.link {
            link.set_has_channel(bearer.is_some());
        }
        self.uplink.echo.reset();
        std::mem::replace(&mut self.bearer, bearer)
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
            link.cancel_unsent();
        }
        self.uplink.set_gate(gate);
        // The leg may be removed before its next block.
        self.report_unsent();
    }

    fn report_unsent(&mut self) {
        if let Some(tap) = &mut self.tap {
            self.uplink.take_unsent().for_each(|unsent| tap.notify(TapNotice::Unsent(unsent)));
        }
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
        self.link.as_ref().is_none_or(Link::is_flushed) && self.uplink.finish_draining()
    }

    /// Passes the next block to the stream, and tells its slot if that is in the same engine.
    pub fn send_to_stream(&mut self) -> Option<usize> {
        let (block, link) = (self.uplink.send(), self.link.as_mut()?);
        if let Some(tap) = &mut self.tap {
            tap.copy(Track::ToRadio, block.as_ref());
        }
        link.send(block);
        link.local_slot
    }

    /// Takes a block from the line. `None` is one that was lost.
    pub fn receive_from_caller(&mut self, alaw: Option<&Alaw>, mut emit: impl FnMut(LegEvent)) {
        if let (Some(tap), Some(alaw)) = (&mut self.tap, alaw) {
            tap.copy_from_phone(alaw);
        }
        self.from_phone += self.uplink.receive(alaw, |event| match event {
            LegEvent::Digit(digit) if !self.presses.is_new(digit, Via::Sound, self.age) => {}
            _ => emit(event),
        });
    }

    /// Takes a key press that did not come as sound, and gives its event if it is new.
    pub fn keyed(&mut self, digit: Digit, via: Via) -> Option<LegEvent> {
        self.presses.is_new(digit, via, self.age).then_some(LegEvent::Digit(digit))
    }

    /// Queues a digit for the caller, and tells whether there was room.
    pub fn send_digit(&mut self, digit: Digit) -> bool {
        match self.rtp().filter(|rtp| rtp.has_events()) {
            Some(rtp) => rtp.sender.push_digit(digit),
            None => self.downlink.digit(digit),
        }
    }

    /// Notes what the next block will need.
    pub fn list_prefetches(&mut self, stream: Option<&Stream<S>>) {
        let Needs { mut receiving, mut sending } = Needs::default();
        receiving.add(self);
        self.uplink.prefetch(&mut receiving);
        if let Some(Bearer::Rtp(rtp)) = &self.bearer {
            receiving.add(&**rtp);
            rtp.receiver.prefetch(&mut receiving);
        }
        self.tap.iter().for_each(|tap| tap.prefetch(&mut receiving));
        sending.add(self);
        self.link.iter().for_each(|link| link.prefetch(&mut sending));
        stream.inspect(|stream| stream.prefetch(&mut sending));
        self.needs = Needs { receiving, sending };
    }

    /// The slot of the leg's stream, if that is in the same engine.
    pub fn stream(&self) -> Option<usize> {
        self.link.as_ref()?.local_slot
    }

    /// The next block for the caller. `None` is silence.
    pub fn next_for_caller(&mut self, recordings: &Recordings) -> Option<Linear> {
        let speech = self.link.as_mut().and_then(Link::receive);
        self.from_radio += speech.as_ref().map_or(0.0, |block| level::mean_square(block));
        let mut heard = speech.filter(|_| self.hears);
        if let (Some(level), Some(heard)) = (&mut self.level, &mut heard) {
            level.process(heard, false);
        }
        let has_sound = heard.is_some_and(|block| level::mean_square(&block) > SILENCE)
            || self.downlink.plays_more_than_tones();
        let block = self.downlink.play(heard, recordings);
        self.uplink.echo.send(block.as_ref());
        self.uplink.detectors.send(block.as_ref(), self.downlink.is_playing_tones(), has_sound);
        if let Some(tap) = &mut self.tap {
            tap.copy(Track::FromRadio, speech.as_ref());
            tap.copy(Track::ToPhone, block.as_ref());
            tap.finish_block(self.age);
        }
        self.report_unsent();
        block
    }

    /// Counts a block, and gives the levels when they are due.
    pub fn meter(&mut self) -> Option<Meter> {
        self.age += 1;
        let dbm0 = |sum: &mut f32| level::dbm0(std::mem::take(sum) / METER_BLOCKS as f32);
        self.age.is_multiple_of(METER_BLOCKS).then(|| {
            let (packets_received, packets_lost) = self.link.as_ref().map_or((0, 0), Link::packets);
            let meter = Meter {
                from_phone_dbm0: dbm0(&mut self.from_phone),
                from_radio_dbm0: dbm0(&mut self.from_radio),
                packets_received,
                packets_lost,
                echo: self.uplink.echo.measure(),
            };
            self.tap.iter_mut().for_each(|tap| tap.notify(TapNotice::Meter(meter)));
            meter
        })
    }
}

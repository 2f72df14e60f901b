//! The exchange, the gateway and the core in virtual time, with real frames and A-law between them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use dsp::g711;
use tetra::isdncc::{CallId, Indication, Primitive, Request};
use tetra::{Identity, Number};

use super::exchange::{Exchange, Phone, PhoneAction, PhoneState};
use super::line_faults::{FaultyLine, LineFaults};
use super::voice::{Sound, Voice};
use crate::config::core::Cores;
use crate::config::line::Line;
use crate::config::{Config, isdn};
use crate::gateway::{self, CallRecord, CallState, Gateway, Note};
use crate::media::Offline;
use crate::media::switch::Switch;
use crate::ports::core::CoreEvent;
use crate::ports::line::{BLOCK, Blocks, IDLE_BLOCKS};
use crate::swmi::brew::Air;
use crate::swmi::builtin::{self, Core, FRAME, Frame, Headsets, Observation, VirtualPorts};

const BLOCK_MS: u64 = (BLOCK / dsp::SAMPLES_PER_MS) as u64;

/// How long a telephone still gives silence, so that a voice detector on it reports the end of speech.
const AFTER_ACTIVITY_MS: u64 = 2000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Who {
    Phone(Number),
    Radio(Identity),
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Phone(number) => write!(f, "phone {number}"),
            Self::Radio(identity) => write!(f, "radio {identity}"),
        }
    }
}

pub enum WorldEvent {
    Frame {
        from_gateway: bool,
        frame: Vec<u8>,
    },
    Request(Primitive<Request>),
    Indication(Primitive<Indication>),
    Note {
        phone: Number,
        call: CallId,
        note: Note,
    },
    Radio(Observation),
    Record(Box<CallRecord>),
    /// A director tells what somebody does, or what it has checked.
    Remark {
        who: Option<Who>,
        text: String,
    },
}

/// What somebody has said and heard in the last step.
pub struct Sounds {
    pub says: Frame,
    pub hears: Frame,
}

impl Default for Sounds {
    fn default() -> Self {
        Self { says: [0; FRAME], hears: [0; FRAME] }
    }
}

pub struct World {
    pub gateway: Gateway<Offline>,
    pub exchange: Exchange,
    pub core: Core,
    switch: Switch<SocketAddr>,
    epoch: Instant,
    now_ms: u64,
    line_up: bool,
    /// The gateway makes a block once it has received one, so the telephones hear it a block later.
    to_phones: Blocks,
    line_faults: Option<LineFaults>,
    /// By channel, while a telephone is connected on it.
    faulty_lines: BTreeMap<usize, FaultyLine>,
    /// Those that take part in a step, and when each was last active.
    active_phones: BTreeMap<Number, u64>,
    /// Another may have become active.
    phones_have_changed: bool,
    radios: Radios,
    events: VecDeque<(u64, WorldEvent)>,
}

impl World {
    /// One built-in line and the built-in core take the place of the configured ones.
    pub fn new(mut config: Config) -> Result<Self> {
        let nowhere = (Ipv4Addr::LOCALHOST, 0).into();
        let mut line = isdn::Line::primary("builtin", nowhere, nowhere);
        line.echo_canceller = config.lines.first().map(Line::cancels_echo);
        config.lines = vec![line.into()];
        config.cores = Cores::builtin(config.cores.builtin_settings().unwrap_or_default());
        let mut media = Offline::new(1);
        crate::io::audio::load_recordings(&mut config)?;
        media.set_recordings(&config.tones.recordings);
        let epoch = Instant::now();
        let mut world = Self {
            core: Core::new(epoch, &config, VirtualPorts::default()),
            gateway: Gateway::new(epoch, Arc::new(config), media),
            exchange: Exchange::new(epoch),
            switch: Switch::default(),
            epoch,
            now_ms: 0,
            line_up: true,
            to_phones: IDLE_BLOCKS,
            line_faults: None,
            faulty_lines: BTreeMap::new(),
            active_phones: BTreeMap::new(),
            phones_have_changed: false,
            radios: Radios::default(),
            events: VecDeque::new(),
        };
        world.gateway.handle_core(epoch, 0, CoreEvent::Up);
        world.settle();
        Ok(world)
    }

    /// Passes what each radio says and hears through the speech codec.
    pub fn use_codec(&mut self, codec: codec::Codec) {
        self.radios.codec = Some(codec);
    }

    /// Gives every telephone's line these faults.
    pub fn set_line_faults(&mut self, faults: LineFaults) {
        self.line_faults = Some(faults).filter(|faults| *faults != LineFaults::default());
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn now(&self) -> Instant {
        self.epoch + Duration::from_millis(self.now_ms)
    }

    /// Whether a call has begun to end, and has not done so yet.
    pub fn is_clearing(&self) -> bool {
        self.gateway.snapshot(self.now()).calls.iter().any(|call| call.state == CallState::Clearing)
    }

    pub fn poll_event(&mut self) -> Option<(u64, WorldEvent)> {
        self.events.pop_front()
    }

    /// Those that have not been polled.
    pub fn events(&self) -> impl Iterator<Item = &WorldEvent> {
        self.events.iter().map(|(_, event)| event)
    }

    /// Of every radio and telephone that is not idle and silent.
    pub fn sounds(&self) -> &BTreeMap<Who, Sounds> {
        &self.radios.sounds
    }

    pub fn remark(&mut self, who: Option<Who>, text: impl Into<String>) {
        self.emit(WorldEvent::Remark { who, text: text.into() });
    }

    pub fn say(&mut self, who: &Who, sound: impl Into<Sound>) {
        self.phones_have_changed = true;
        match who {
            Who::Phone(number) => self.exchange.phone(number).voice.say(sound),
            Who::Radio(identity) => self.radios.voices.entry(*identity).or_default().say(sound),
        }
    }

    /// Drops what a radio has yet to say, which would wait until it has the floor.
    pub fn stop_saying(&mut self, radio: Identity) {
        self.radios.voices.remove(&radio);
    }

    pub fn phone_acts(&mut self, number: &Number, action: PhoneAction) -> Result<()> {
        self.exchange.act(self.now(), number, action)?;
        self.settle();
        Ok(())
    }

    pub fn radio_acts(&mut self, radio: Identity, action: builtin::Action) -> Result<()> {
        let result = self.core.act(self.now(), radio, action);
        self.settle();
        Ok(result?)
    }

    pub fn network_acts(&mut self, on: Identity, action: builtin::SwmiAction) -> Result<()> {
        let result = self.core.control(self.now(), on, action);
        self.settle();
        Ok(result?)
    }

    /// Disconnects the line, or connects it again.
    pub fn set_line(&mut self, up: bool) {
        let now = self.now();
        self.line_up = up;
        self.gateway.handle_line(now, 0, up);
        match up {
            true => self.exchange.stack.layer1_up(now),
            false => self.exchange.stack.layer1_down(now),
        }
        self.settle();
    }

    /// Runs for one [`builtin::STEP`].
    pub fn step(&mut self) -> Result<()> {
        let mut phones = Vec::new();
        self.review_active_phones();
        for number in self.active_phones.keys() {
            let mut sounds = Sounds::default();
            self.exchange.phone(number).voice.fill(&mut sounds.says)?;
            phones.push((number.clone(), sounds));
        }
        let radios = self.radios.begin_step(&self.core);
        self.switch.update(self.core.routes(radios));
        let media = self.gateway.media();
        self.switch.step(&mut self.radios, |&from, to, packet| media.receive_rtp(to, from, packet));
        self.radios.fault.take().map_or(Ok(()), Err)?;
        self.settle();
        for start in (0..FRAME).step_by(BLOCK) {
            self.carry_block(&mut phones, start..start + BLOCK);
        }
        self.radios
            .sounds
            .extend(phones.into_iter().map(|(number, sounds)| (Who::Phone(number), sounds)));
        Ok(())
    }

    /// Only telephones that are in a call or make a sound take part in a step, so that the time
    /// of a long scenario does not grow with all that it has used.
    fn review_active_phones(&mut self) {
        let is_active = |phone: &Phone| phone.channel().is_some() || !phone.voice.is_silent();
        let (now_ms, phones) = (self.now_ms, &self.exchange.phones);
        if std::mem::take(&mut self.phones_have_changed) {
            let active = phones.iter().filter(|(_, phone)| is_active(phone));
            self.active_phones.extend(active.map(|(number, _)| (number.clone(), now_ms)));
        }
        self.active_phones.retain(|number, last_ms| {
            if phones.get(number).is_some_and(is_active) {
                *last_ms = now_ms;
            }
            now_ms < *last_ms + AFTER_ACTIVITY_MS
        });
    }

    fn carry_block(&mut self, phones: &mut [(Number, Sounds)], block: std::ops::Range<usize>) {
        let (mut up, down) = (IDLE_BLOCKS, self.to_phones);
        let channel_of = |exchange: &Exchange, number: &Number| {
            let phone = &exchange.phones[number];
            phone
                .channel()
                .filter(|_| self.line_up)
                .map(|channel| (usize::from(channel), phone.state()))
        };
        let mut earlier_lines = std::mem::take(&mut self.faulty_lines);
        for (number, sounds) in &mut *phones {
            if let Some((channel, PhoneState::Connected)) = channel_of(&self.exchange, number) {
                let says = &mut sounds.says[block.clone()];
                if let Some(faults) = self.line_faults {
                    let new = || FaultyLine::new(faults, channel as u32);
                    let line = earlier_lines.remove(&channel).unwrap_or_else(new);
                    self.faulty_lines.entry(channel).or_insert(line).carry(says);
                }
                g711::encode(says, &mut up[channel]);
            }
        }
        self.gateway.media().exchange(0, &up, &mut self.to_phones);
        for (number, sounds) in phones {
            if let Some((channel, _)) = channel_of(&self.exchange, number) {
                g711::decode(&down[channel], &mut sounds.hears[block.clone()]);
                if let Some(line) = self.faulty_lines.get_mut(&channel) {
                    line.send(&self.to_phones[channel]);
                }
            }
        }

        self.now_ms += BLOCK_MS;
        let now = self.now();
        while let Some(packet) = self.gateway.media().poll_rtp() {
            self.switch.receive_rtp(packet.to, packet.from, &packet.data);
        }
        while let Some((leg, event)) = self.gateway.media().poll_event() {
            self.gateway.handle_leg(now, leg, event);
        }
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= now);
        if is_due(self.gateway.next_deadline()) {
            self.gateway.handle_timeout(now);
        }
        if is_due(self.exchange.stack.next_deadline()) {
            self.exchange.stack.handle_timeout(now);
        }
        if is_due(self.core.next_deadline()) {
            self.core.handle_timeout(now);
        }
        self.settle();
    }

    /// Passes on all that the three have to say to each other, which takes no time.
    fn settle(&mut self) {
        loop {
            if let Some(output) = self.gateway.poll_output() {
                self.gateway_output(output);
            } else if let Some(frame) = self.exchange.poll_frame(self.now()) {
                self.carry_frame(false, frame);
            } else if let Some(output) = self.core.poll_output() {
                self.core_output(output);
            } else {
                return;
            }
        }
    }

    fn gateway_output(&mut self, output: gateway::Output) {
        match output {
            gateway::Output::Frame { frame, .. } => self.carry_frame(true, frame),
            gateway::Output::Core { indication: primitive, .. } => {
                self.core.handle_indication(self.now(), primitive.clone());
                self.emit(WorldEvent::Indication(primitive));
            }
            gateway::Output::Note { call, channel, note, .. } => {
                if let Some(phone) = self.exchange.user_of(channel as u8).cloned() {
                    self.emit(WorldEvent::Note { phone, call, note });
                }
            }
            gateway::Output::Record(record) => self.emit(WorldEvent::Record(record)),
            gateway::Output::Journal(..) => {}
        }
    }

    fn core_output(&mut self, output: builtin::Output) {
        match output {
            builtin::Output::Request(primitive) => {
                self.gateway.handle_core(self.now(), 0, CoreEvent::Request(primitive.clone()));
                self.emit(WorldEvent::Request(primitive));
            }
            builtin::Output::Observation(observation) => self.emit(WorldEvent::Radio(observation)),
        }
    }

    fn carry_frame(&mut self, from_gateway: bool, frame: Vec<u8>) {
        self.phones_have_changed = true;
        match (self.line_up, from_gateway) {
            (false, _) => return,
            (true, true) => self.exchange.stack.handle_frame(self.now(), &frame),
            (true, false) => self.gateway.handle_frame(self.now(), 0, &frame),
        }
        self.emit(WorldEvent::Frame { from_gateway, frame });
    }

    fn emit(&mut self, event: WorldEvent) {
        self.events.push_back((self.now_ms, event));
    }
}

#[derive(Default)]
struct Radios {
    voices: BTreeMap<Identity, Voice>,
    sounds: BTreeMap<Who, Sounds>,
    codec: Option<codec::Codec>,
    /// Each radio's uplink and downlink, from its first sound until it is idle.
    air: [BTreeMap<Identity, Air>; 2],
    /// A recording that could not be read on, or a fault of the codec.
    fault: Option<anyhow::Error>,
}

impl Radios {
    const UPLINK: usize = 0;
    const DOWNLINK: usize = 1;

    /// Gives the radios that take part in the step: those that are active or make a sound.
    fn begin_step(&mut self, core: &Core) -> BTreeSet<Identity> {
        self.sounds.clear();
        self.voices.retain(|_, voice| !voice.is_silent());
        let radios: BTreeSet<_> = core.active_radios().chain(self.voices.keys().copied()).collect();
        self.air.iter_mut().for_each(|links| links.retain(|radio, _| radios.contains(radio)));
        radios
    }

    fn pass_air(&mut self, link: usize, radio: Identity, frame: &mut Frame) {
        let (Some(codec), links) = (&self.codec, &mut self.air[link]) else { return };
        if !links.contains_key(&radio) && *frame != [0; FRAME] {
            match Air::new(codec) {
                Ok(air) => _ = links.insert(radio, air),
                Err(error) => self.fault = Some(error.into()),
            }
        }
        if let Some(air) = links.get_mut(&radio) {
            air.pass(frame);
        }
    }
}

impl Headsets for Radios {
    fn microphone(&mut self, radio: Identity, frame: &mut Frame) {
        if let Some(Err(error)) = self.voices.get_mut(&radio).map(|voice| voice.fill(frame)) {
            self.fault = Some(error);
        }
        self.sounds.entry(Who::Radio(radio)).or_default().says = *frame;
        self.pass_air(Self::UPLINK, radio, frame);
    }

    fn speaker(&mut self, radio: Identity, frame: &Frame) {
        let mut frame = *frame;
        self.pass_air(Self::DOWNLINK, radio, &mut frame);
        self.sounds.entry(Who::Radio(radio)).or_default().hears = frame;
    }
}

//! The built-in exchange in real time, at the far end of a real `cesopsn` line on loopback.
//!
//! Its telephones answer by themselves and speak the built-in sample, so that a gateway with no
//! line of its own has somebody to talk to.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dsp::g711;
use dss1::hdlc;
use tetra::Number;

use super::exchange::Exchange;
use super::{PhoneAction, PhoneState, caller};
use crate::config::isdn::D_TIMESLOT;
use crate::config::line::Line;
use crate::io::audio;
use crate::ports::line::{BLOCK, IDLE_BLOCKS, TIMESLOTS};

const PACKET: Duration = Duration::from_millis((BLOCK / dsp::SAMPLES_PER_MS) as u64);
const CONTROL_WORD: usize = 4;
/// Timeslot 0 is not carried.
const SLOTS: usize = TIMESLOTS - 1;

const RINGING: Duration = Duration::from_secs(2);
/// How long a telephone stays on after it has spoken.
const HANG_UP_AFTER: Duration = Duration::from_secs(30);
/// The sample's first two seconds hold the digits.
const DIGITS_END: usize = 2 * dsp::SAMPLE_RATE as usize;

/// The exchange stops when every clone of this is gone.
#[derive(Clone)]
pub struct Demo(SyncSender<(Number, bool)>);

impl Demo {
    /// Gives the line that leads to it.
    pub fn start() -> Result<(Self, Line)> {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let socket =
            UdpSocket::bind(any_port).context("the built-in exchange cannot open a port")?;
        socket.set_nonblocking(true)?;
        let line = Line::primary("builtin", any_port, socket.local_addr()?);
        let (orders, inbox) = mpsc::sync_channel(1);
        std::thread::Builder::new()
            .name("exchange".into())
            .spawn(move || Worker::new(socket).run(&inbox))?;
        Ok((Self(orders), line))
    }

    /// Has the sample caller ring `number`, after hanging up its present call. With
    /// `two_stage` the caller keys 4711# before speaking.
    pub fn ring(&self, number: Number, two_stage: bool) -> Result<()> {
        self.0
            .try_send((number, two_stage))
            .context("the built-in exchange is still placing a call")
    }
}

struct Worker {
    socket: UdpSocket,
    /// Whoever sent the first packet: the gateway's port is the system's choice.
    gateway: Option<SocketAddr>,
    sequence: u16,
    encoder: hdlc::Encoder,
    decoder: hdlc::Decoder,
    exchange: Exchange,
    sample: Vec<i16>,
    order: Option<(Number, bool)>,
    two_stage: bool,
    /// Each telephone's state, and since when it has been in it with nothing to say.
    states: BTreeMap<Number, (PhoneState, Instant)>,
}

impl Worker {
    fn new(socket: UdpSocket) -> Self {
        Self {
            socket,
            gateway: None,
            sequence: 0,
            encoder: hdlc::Encoder::new(),
            decoder: hdlc::Decoder::new(),
            exchange: Exchange::new(Instant::now()),
            sample: audio::CALLER.samples(),
            order: None,
            two_stage: false,
            states: BTreeMap::new(),
        }
    }

    fn run(mut self, orders: &Receiver<(Number, bool)>) {
        let mut due = Instant::now();
        loop {
            match orders.try_recv() {
                Ok(order) => self.order = Some(order),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return,
            }
            let now = Instant::now();
            self.receive(now);
            self.exchange.stack.handle_timeout(now);
            self.place_call(now);
            self.run_phones(now);
            while let Some(frame) = self.exchange.poll_frame(now) {
                self.encoder.push(&frame);
            }
            self.send();
            // After a long stall, go on from now and not in a burst.
            due = (due + PACKET).max(now.checked_sub(20 * PACKET).unwrap_or(now));
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    }

    fn receive(&mut self, now: Instant) {
        let mut packet = [0; CONTROL_WORD + BLOCK * SLOTS];
        while let Ok((length, from)) = self.socket.recv_from(&mut packet) {
            if length == packet.len() && *self.gateway.get_or_insert(from) == from {
                let d_channel: [u8; BLOCK] =
                    std::array::from_fn(|frame| packet[place(frame, D_TIMESLOT.into())]);
                self.decoder.push(&d_channel, |frame| self.exchange.stack.handle_frame(now, frame));
            }
        }
    }

    fn place_call(&mut self, now: Instant) {
        if self.order.is_none() || !self.exchange.stack.is_up() {
            return;
        }
        if self.exchange.phone(&caller()).state() != PhoneState::Idle {
            // It fails while the call is being cleared.
            _ = self.exchange.act(now, &caller(), PhoneAction::HangUp);
        } else if let Some((number, two_stage)) = self.order.take() {
            self.two_stage = two_stage;
            if let Err(error) = self.exchange.act(now, &caller(), PhoneAction::dial(number)) {
                tracing::warn!("the built-in exchange cannot call: {error}");
            }
        }
    }

    fn run_phones(&mut self, now: Instant) {
        self.exchange.phones.retain(|_, phone| phone.state() != PhoneState::Idle);
        self.states.retain(|number, _| self.exchange.phones.contains_key(number));
        let mut actions = Vec::new();
        for (number, phone) in &mut self.exchange.phones {
            let state = phone.state();
            let (was, since) = self.states.entry(number.clone()).or_insert((PhoneState::Idle, now));
            if state == PhoneState::Connected && *was != state {
                let keys_digits = self.two_stage && *was == PhoneState::Calling;
                phone.voice.say(&self.sample[if keys_digits { 0 } else { DIGITS_END }..]);
            }
            if std::mem::replace(was, state) != state || !phone.voice.is_silent() {
                *since = now;
            }
            match state {
                PhoneState::Ringing if now > *since + RINGING => {
                    actions.push((number.clone(), PhoneAction::Answer))
                }
                PhoneState::Connected if now > *since + HANG_UP_AFTER => {
                    actions.push((number.clone(), PhoneAction::HangUp))
                }
                _ => {}
            }
        }
        for (number, action) in actions {
            // It fails only if the gateway has just cleared the call.
            _ = self.exchange.act(now, &number, action);
        }
    }

    fn send(&mut self) {
        let Some(gateway) = self.gateway else { return };
        let mut blocks = IDLE_BLOCKS;
        for phone in self.exchange.phones.values_mut() {
            let mut speech = [0; BLOCK];
            if let (Some(channel), Ok(())) = (phone.channel(), phone.voice.fill(&mut speech)) {
                g711::encode(&speech, &mut blocks[usize::from(channel)]);
            }
        }
        self.encoder.fill(&mut blocks[usize::from(D_TIMESLOT)]);

        let mut packet = [0; CONTROL_WORD + BLOCK * SLOTS];
        packet[2..CONTROL_WORD].copy_from_slice(&self.sequence.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
        for (timeslot, block) in blocks.iter().enumerate().skip(1) {
            block
                .iter()
                .enumerate()
                .for_each(|(frame, &octet)| packet[place(frame, timeslot)] = octet);
        }
        // A packet that cannot go now is of no use later.
        _ = self.socket.send_to(&packet, gateway);
    }
}

/// Where a timeslot's octet of a frame is in a packet.
fn place(frame: usize, timeslot: usize) -> usize {
    CONTROL_WORD + frame * SLOTS + timeslot - 1
}

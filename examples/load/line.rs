//! An exchange that keeps every B channel of one E1 busy.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::time::Instant;

use anyhow::Result;
use dss1::q931::{Cause, Elements, Number};
use dss1::{Access, CallId, Config, Event, Setup, Side, Stack, hdlc};

use crate::sound::Side as Users;

const FRAMES: usize = 40;
const SLOTS: usize = 31;
const D_SLOT: usize = 15;
const HEADER: usize = 4;

pub struct Line {
    index: usize,
    socket: UdpSocket,
    gateway: SocketAddr,
    stack: Stack,
    encoder: hdlc::Encoder,
    decoder: hdlc::Decoder,
    hang_up_at: BTreeMap<CallId, Instant>,
    pub calls: u64,
}

impl Line {
    pub fn new(index: usize) -> Result<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_nonblocking(true)?;
        let mut stack = Stack::new(Config::new(Access::Primary, Side::Network));
        stack.layer1_up(Instant::now());
        Ok(Self {
            index,
            socket,
            // Below the ports that the system hands out.
            gateway: ([127, 0, 0, 1], 21_000 + index as u16).into(),
            stack,
            encoder: hdlc::Encoder::new(),
            decoder: hdlc::Decoder::new(),
            hang_up_at: BTreeMap::new(),
            calls: 0,
        })
    }

    pub fn config(&self) -> String {
        let peer = self.socket.local_addr().expect("it is bound");
        format!(
            "[[line]]\nname = \"e{}\"\naccess = \"pri\"\ntransport = \"cesopsn\"\nbind = \"{}\"\npeer = \"{peer}\"\n",
            self.index, self.gateway
        )
    }

    pub fn receive(&mut self, now: Instant, users: &mut Users) {
        let mut packet = [0; HEADER + FRAMES * SLOTS];
        while self.socket.recv(&mut packet).is_ok() {
            let d_channel: [u8; FRAMES] =
                std::array::from_fn(|frame| packet[HEADER + frame * SLOTS + D_SLOT]);
            self.decoder.push(&d_channel, |frame| self.stack.handle_frame(now, frame));
            for slot in (0..SLOTS).filter(|&slot| slot != D_SLOT) {
                let alaw = packet[HEADER + slot..].iter().step_by(SLOTS).copied();
                users.hear(self.index * SLOTS + slot, alaw);
            }
        }
    }

    pub fn send(&mut self, now: Instant, users: &Users, tick: usize) {
        self.signal(now, tick);
        let mut packet = [0; HEADER + FRAMES * SLOTS];
        packet[..HEADER].copy_from_slice(&u32::from(tick as u16).to_be_bytes());
        for slot in 0..SLOTS {
            let places = packet[HEADER + slot..].iter_mut().step_by(SLOTS);
            match slot {
                D_SLOT => places.for_each(|place| *place = self.encoder.next_octet()),
                _ => {
                    let speech = users.said(self.index * SLOTS + slot, tick * FRAMES, FRAMES);
                    places.zip(speech).for_each(|(place, octet)| *place = octet);
                }
            }
        }
        _ = self.socket.send_to(&packet, self.gateway);
    }

    fn signal(&mut self, now: Instant, tick: usize) {
        // Twenty times a second, and not all lines at once.
        if (tick + self.index).is_multiple_of(10) {
            self.stack.handle_timeout(now);
            for (call, _) in self.hang_up_at.extract_if(.., |_, at| *at <= now) {
                _ = self.stack.clear(now, call, Cause::NORMAL_CLEARING, Elements::new());
            }
            // A radio for each call. It is free again long before its next turn.
            let number = format!("3055{:02}{:02}", self.index, self.calls % 100);
            if let Ok(call) = self.stack.setup(now, Setup::new(Number::new(&number))) {
                self.calls += 1;
                let length = crate::call_length(self.calls + 101 * self.index as u64);
                self.hang_up_at.insert(call, now + length);
            }
        }
        while let Some(event) = self.stack.poll_event() {
            if let Event::Disconnected { call, .. } = event {
                _ = self.stack.release(now, call, Elements::new());
            }
        }
        while let Some(frame) = self.stack.poll_frame() {
            self.encoder.push(frame);
        }
    }
}

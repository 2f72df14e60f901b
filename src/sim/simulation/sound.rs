//! Runs the real audio path for a moment, with a test tone put into one call, and follows the tone.

use std::f32::consts::TAU;
use std::net::SocketAddr;

use dsp::g711;

use super::carrier::CARRIER;
use super::checker::connected_on;
use super::spy::Place;
use super::{FIRST_ISDN, LINES, Simulation};
use crate::media::rtp;
use crate::ports::line::{BLOCK, IDLE_BLOCKS};
use crate::ports::media::{Gate, LegEvent, LegId};

/// Far from every guidance tone, and a whole number of cycles in a block.
const TONE_HZ: f32 = 2600.0;
const PROBE_BLOCKS: usize = 12;
const PACKET_BLOCKS: usize = 4;

fn phase(sample: usize) -> f32 {
    TAU * TONE_HZ * sample as f32 / dsp::SAMPLE_RATE as f32
}

fn tone<const N: usize>() -> [u8; N] {
    let mut alaw = [0; N];
    g711::encode(
        &std::array::from_fn::<_, N, _>(|at| (8000.0 * phase(at).sin()) as i16),
        &mut alaw,
    );
    alaw
}

fn has_tone(alaw: &[u8]) -> bool {
    let mut linear = [0; BLOCK];
    g711::decode(&alaw[alaw.len() - BLOCK..], &mut linear);
    let part = |wave: fn(f32) -> f32| {
        linear.iter().enumerate().map(|(at, &x)| f32::from(x) * wave(phase(at))).sum::<f32>()
    };
    part(f32::sin).hypot(part(f32::cos)) > 3000.0 * BLOCK as f32 / 2.0
}

impl Simulation {
    /// A telephone sounds the tone.
    pub(super) fn probe_from_phone(&mut self, leg: LegId) {
        let leg = &self.gateway.media().legs[&leg];
        match (leg.place, leg.remote) {
            (Place::Channel(line, channel), _) => {
                let Some(phone) = connected_on(&self.exchanges[line], channel) else { return };
                self.checker.calls_of(phone).for_each(|call| call.sounded = true);
                (0..PROBE_BLOCKS).for_each(|_| self.run_block(Some((line, channel))));
            }
            (Place::Rtp(own), Some(remote)) => self.probe_from_trunk(remote, own),
            (Place::Rtp(_), None) => {}
        }
    }

    fn probe_from_trunk(&mut self, from: SocketAddr, to: SocketAddr) {
        let Some((phone, _)) = self.carrier.connected_at(from) else { return };
        self.checker.calls_of(phone).for_each(|call| call.sounded = true);
        let mut packets = self.tone_packets();
        if self.random.below(100) < self.carrier.faults {
            packets.swap(0, 1);
        }
        for packet in packets {
            for _ in 0..self.carrier.copies(&mut self.random) {
                self.gateway.media().audio.receive_rtp(to, from, &packet);
            }
            (0..PACKET_BLOCKS).for_each(|_| self.run_block(None));
            // The call has ended, and another may get its address.
            if self.gateway.media().legs.values().all(|leg| leg.remote != Some(from)) {
                return;
            }
        }
    }

    fn tone_packets(&mut self) -> [Vec<u8>; PROBE_BLOCKS / PACKET_BLOCKS] {
        const SAMPLES: usize = PACKET_BLOCKS * BLOCK;
        let mut sender = rtp::Source::new(rtp::PCMA, self.random.below(u64::MAX));
        std::array::from_fn(|index| {
            let mut packet = [&[0; rtp::HEADER][..], &tone::<SAMPLES>()].concat();
            sender.write_header(index == 0, SAMPLES, &mut packet);
            packet
        })
    }

    /// The core sends the tone into a call.
    pub(super) fn probe_from_core(&mut self) {
        let streams: Vec<_> = self.gateway.media().streams.values().copied().collect();
        let Some((rtp, Some(peer))) = self.random.pick(&streams) else { return };
        let Some(call) = self.checker.call_at(rtp) else { return };
        call.sounded = true;
        let packets = self.tone_packets();
        for block in 0..PROBE_BLOCKS {
            if block % PACKET_BLOCKS == 0 {
                self.gateway.media().audio.receive_rtp(rtp, peer, &packets[block / PACKET_BLOCKS]);
            }
            self.run_block(None);
            // The call has ended, and another may get its address.
            if self.checker.call_at(rtp).is_none_or(|call| !call.sounded) {
                return;
            }
        }
    }

    pub(super) fn finish_drains(&mut self) {
        for _ in 0..2000 {
            if self.gateway.media().legs.values().all(|leg| leg.gate != Gate::Drain) {
                return;
            }
            self.run_block(None);
        }
        panic!("a drain does not end");
    }

    fn hear_on_trunk(&mut self, at: SocketAddr, packet: &[u8]) {
        let is_heard = packet[1] & 0x7F == rtp::PCMA && has_tone(packet);
        if let Some((phone, _)) = self.carrier.connected_at(at).filter(|_| is_heard) {
            self.checker.tally.packets_heard_on_trunk += 1;
            assert!(self.checker.calls_of(phone).any(|it| it.sounded), "speech crosses to {phone}");
        }
    }

    fn run_block(&mut self, talker: Option<(usize, u8)>) {
        for line in 0..LINES {
            let (mut up, mut down) = (IDLE_BLOCKS, IDLE_BLOCKS);
            if let Some((_, channel)) = talker.filter(|&(on, _)| on == line) {
                up[usize::from(channel)] = tone();
            }
            self.gateway.media().audio.exchange(FIRST_ISDN + line, &up, &mut down);
            for (channel, _) in
                (0..).zip(&down).filter(|&(_, block)| *block != IDLE_BLOCKS[0] && has_tone(block))
            {
                if let Some(phone) = connected_on(&self.exchanges[line], channel) {
                    self.checker.tally.blocks_heard += 1;
                    assert!(
                        self.checker.calls_of(phone).any(|call| call.sounded),
                        "speech crosses to {phone}"
                    );
                }
            }
        }
        self.gateway.media().audio.clock_rtp_legs();
        while let Some(packet) = self.gateway.media().audio.poll_rtp() {
            if packet.to.ip() == CARRIER.ip() {
                self.hear_on_trunk(packet.to, &packet.data);
                continue;
            }
            let is_heard = has_tone(&packet.data);
            let call = self
                .checker
                .call_at(packet.from)
                .expect("speech is sent for a call that the core knows");
            assert!(call.may_be_on_air(), "a packet is on air without the floor in {call:?}");
            assert!(call.sounded || !is_heard, "speech crosses into {call:?}");
            self.checker.tally.packets_heard += u64::from(is_heard);
        }
        while let Some((id, event)) = self.gateway.media().audio.poll_event() {
            let leg = self.gateway.media().legs.get_mut(&id);
            if let Some(leg) =
                leg.filter(|leg| leg.gate == Gate::Drain && event == LegEvent::Drained)
            {
                leg.gate = Gate::Closed;
            }
            self.gateway.handle_leg(self.now, id, event);
        }
        self.settle();
    }
}

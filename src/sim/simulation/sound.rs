//! Runs the real audio path for a moment, with a test tone put into one call, and follows the tone.

use std::f32::consts::TAU;

use dsp::g711;

use super::referee::connected_on;
use super::{LINES, Simulation};
use crate::media::rtp;
use crate::ports::line::{BLOCK, IDLE_BLOCKS};
use crate::ports::media::{Gate, LegEvent};

/// Far from every guidance tone, and a whole number of cycles in a block.
const TONE_HZ: f32 = 2600.0;
const PROBE_BLOCKS: usize = 12;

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
    pub(super) fn probe_from_phone(&mut self, line: usize, channel: u8) {
        if let Some(phone) = connected_on(&self.exchanges[line], channel) {
            self.referee.calls_of(phone).for_each(|call| call.sounded = true);
            (0..PROBE_BLOCKS).for_each(|_| self.run_block(Some((line, channel))));
        }
    }

    /// The core sends the tone into a call.
    pub(super) fn probe_from_core(&mut self) {
        let streams: Vec<_> = self.gateway.media().streams.values().copied().collect();
        let Some((rtp, Some(peer))) = self.random.pick(&streams) else { return };
        let Some(call) = self.referee.call_at(rtp) else { return };
        call.sounded = true;
        let mut sender = rtp::Source::new(rtp::PCMA, self.random.below(u64::MAX));
        for block in 0..PROBE_BLOCKS {
            if block % 4 == 0 {
                let mut packet = [&[0; rtp::HEADER][..], &tone::<{ 4 * BLOCK }>()].concat();
                sender.write_header(block == 0, 4 * BLOCK, &mut packet);
                self.gateway.media().audio.receive_rtp(rtp, peer, &packet);
            }
            self.run_block(None);
            // The call has ended, and another may get its address.
            if self.referee.call_at(rtp).is_none_or(|call| !call.sounded) {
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

    fn run_block(&mut self, talker: Option<(usize, u8)>) {
        for line in 0..LINES {
            let (mut up, mut down) = (IDLE_BLOCKS, IDLE_BLOCKS);
            if let Some((_, channel)) = talker.filter(|&(on, _)| on == line) {
                up[usize::from(channel)] = tone();
            }
            self.gateway.media().audio.exchange(line, &up, &mut down);
            for (channel, _) in
                (0..).zip(&down).filter(|&(_, block)| *block != IDLE_BLOCKS[0] && has_tone(block))
            {
                if let Some(phone) = connected_on(&self.exchanges[line], channel) {
                    self.referee.tally.blocks_heard += 1;
                    assert!(
                        self.referee.calls_of(phone).any(|call| call.sounded),
                        "speech crosses to {phone}"
                    );
                }
            }
        }
        while let Some(packet) = self.gateway.media().audio.poll_rtp() {
            let is_heard = has_tone(&packet.data);
            let call = self
                .referee
                .call_at(packet.from)
                .expect("speech is sent for a call that the core knows");
            assert!(call.may_be_on_air(), "a packet is on air without the floor in {call:?}");
            assert!(call.sounded || !is_heard, "speech crosses into {call:?}");
            self.referee.tally.packets_heard += u64::from(is_heard);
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

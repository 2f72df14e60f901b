//! Tells the echo of a digit that has just gone to the caller from a press of the same key.

use dsp::dtmf::{self, Digit};
use dsp::level;
use dsp::simd::Prefetches;

use super::echo::ECHO_SPAN;
use crate::media::{BLOCK, Linear, blocks};

/// The most of a digit's power that a hybrid with 6 dB of return loss on speech returns (-1.5 dB).
const MAX_ECHO_GAIN: f32 = 0.7;
/// The silence after which the receiver has reported a digit's end.
const REST_AFTER: u64 = blocks(100) as u64;

#[derive(Clone, Copy)]
struct Sent {
    digit: Digit,
    /// The sum of two blocks' mean squares, which evens out the beat of its tones.
    power: f32,
    /// The last block that held it.
    block: u64,
}

#[derive(Default)]
pub struct SentDigits {
    blocks: u64,
    silent_for: u64,
    /// The mean squares of the last two blocks in each direction.
    sent_powers: [f32; 2],
    received_powers: [f32; 2],
    is_sounding: bool,
    /// The newest first. At 80 ms a digit, older ones have no more echo.
    recent: [Option<Sent>; 6],
    /// Finds the digits, whether they are ours or came with the radio's speech.
    receiver: dtmf::Receiver,
}

impl SentDigits {
    /// Takes a block that goes to the caller. `None` is silence.
    pub fn send(&mut self, block: Option<&Linear>) {
        self.blocks += 1;
        self.silent_for = if block.is_some() { 0 } else { self.silent_for + 1 };
        if self.silent_for > REST_AFTER {
            return;
        }
        let block = block.unwrap_or(&[0; BLOCK]);
        self.sent_powers = [level::mean_square(block), self.sent_powers[0]];
        self.receiver.process(block, |event| {
            self.is_sounding = matches!(event, dtmf::Event::Start { .. });
            if let dtmf::Event::Start { digit, .. } = event {
                self.recent.rotate_right(1);
                self.recent[0] =
                    Some(Sent { digit, power: self.sent_powers.iter().sum(), block: 0 });
            }
        });
        if let Some(sent) = self.recent[0].as_mut().filter(|_| self.is_sounding) {
            sent.block = self.blocks;
        }
    }

    pub fn prefetch(&self, list: &mut Prefetches) {
        if self.silent_for <= REST_AFTER {
            self.receiver.prefetch(list);
        }
    }

    /// Takes the mean square of a block from the caller.
    pub fn receive(&mut self, power: f32) {
        self.received_powers = [power, self.received_powers[0]];
    }

    /// Whether a digit in the last blocks from the caller went out lately, and is either soft
    /// enough for its echo or was taken for echo by the canceller.
    pub fn is_echo(&self, digit: Digit, is_suppressed: bool) -> bool {
        let power: f32 = self.received_powers.iter().sum();
        self.recent.iter().flatten().any(|sent| {
            sent.digit == digit
                && self.blocks < sent.block + ECHO_SPAN
                && (is_suppressed || power < MAX_ECHO_GAIN * sent.power)
        })
    }
}

//! Counts a key press once, although it may come as sound, as a telephone event and in signalling.

use dsp::dtmf::Digit;

use super::blocks;

/// How far apart the reports of one press can be. Sound waits in the jitter buffer.
const WINDOW: u64 = blocks(500) as u64;

/// How a press was reported.
#[derive(Clone, Copy)]
pub enum Via {
    Sound = 1,
    Event = 2,
    Signalling = 4,
}

#[derive(Clone, Copy)]
struct Press {
    digit: Digit,
    block: u64,
    /// The [`Via`]s that have reported it.
    reported: u8,
}

/// The latest presses, oldest first.
#[derive(Default)]
pub struct KeyPresses([Option<Press>; 4]);

impl KeyPresses {
    /// Notes a report at the time `block`, and tells whether it is the first of its press.
    pub fn is_new(&mut self, digit: Digit, via: Via, block: u64) -> bool {
        let mut recent = self.0.iter_mut().flatten().filter(|press| block - press.block < WINDOW);
        if let Some(press) = recent.find(|p| p.digit == digit && p.reported & via as u8 == 0) {
            press.reported |= via as u8;
            return false;
        }
        self.0.rotate_left(1);
        self.0[self.0.len() - 1] = Some(Press { digit, block, reported: via as u8 });
        true
    }
}

//! Joins windows with the same steady sound into beeps, and remembers the last few.

use std::collections::VecDeque;

use super::spectrum::{HOP, Sound, Window};

/// Enough for the longest pattern.
const REMEMBERED: usize = 8;

/// A sound is a beep once it has held for this many windows.
const MIN_WINDOWS: u32 = 5;

/// A beep outlives a gap of this many samples: a click, a lost packet, or the phase reversals of a
/// modem's answer tone.
pub const MAX_DROPOUT: u64 = 4 * HOP as u64;

const MAX_DRIFT_HZ: f32 = 6.0;
const MAX_DRIFT_DB: f32 = 2.0;

/// A pause is at least this much quieter than the beep before it.
const PAUSE_DEPTH_DB: f32 = 12.0;
/// Or it is at most this much louder than the noise under that beep.
const NOISE_SWING_DB: f32 = 3.0;

#[derive(Clone, Copy, Debug)]
pub struct Beep {
    /// The mean over the beep's windows.
    pub sound: Sound,
    pub start: u64,
    pub end: u64,
    /// Whether it began out of a pause, and did not grow out of some other sound.
    pub is_sudden: bool,
    windows: u32,
    /// Samples since the end, and before the next beep, that were too loud for a pause.
    pub noise_after: u64,
}

impl Beep {
    fn new(sound: Sound, middle: u64, dbm0_before: f32) -> Self {
        // The first window that passes for the sound lies almost wholly within it.
        let start = middle.saturating_sub(HOP as u64);
        let is_sudden = dbm0_before < sound.dbm0 - PAUSE_DEPTH_DB;
        Self { sound, start, is_sudden, end: middle + HOP as u64, windows: 1, noise_after: 0 }
    }

    pub fn length(&self) -> u64 {
        self.end - self.start
    }

    /// Takes in a window, if that continues the beep.
    fn extend(&mut self, sound: Sound, middle: u64) -> bool {
        let mean = &mut self.sound;
        let continues = middle <= self.end + MAX_DROPOUT
            && (sound.centre_hz - mean.centre_hz).abs() < MAX_DRIFT_HZ
            && (sound.dbm0 - mean.dbm0).abs() < MAX_DRIFT_DB;
        if continues {
            self.windows = self.windows.saturating_add(1);
            let weight = 1.0 / self.windows as f32;
            mean.centre_hz += (sound.centre_hz - mean.centre_hz) * weight;
            mean.spread_hz += (sound.spread_hz - mean.spread_hz) * weight;
            mean.dbm0 += (sound.dbm0 - mean.dbm0) * weight;
            mean.noise_dbm0 += (sound.noise_dbm0 - mean.noise_dbm0) * weight;
            self.end = middle + HOP as u64;
            self.noise_after = 0;
        }
        continues
    }
}

pub struct Beeps {
    /// Newest first.
    pub recent: VecDeque<Beep>,
    /// The middle of the newest window.
    pub now: u64,
    /// A sound that is too short for a beep so far.
    budding: Option<Beep>,
    /// The levels of the last windows, back to one that shares no sample with the next.
    earlier_dbm0: [f32; 4],
}

impl Beeps {
    pub fn new() -> Self {
        Self {
            recent: VecDeque::with_capacity(REMEMBERED),
            now: 0,
            budding: None,
            earlier_dbm0: [f32::MIN; 4],
        }
    }

    pub fn push(&mut self, window: &Window) {
        self.now = window.middle();
        let dbm0_before = std::mem::replace(&mut self.earlier_dbm0[0], window.dbm0);
        self.earlier_dbm0.rotate_left(1);
        if let Some(last) = self.recent.front_mut() {
            if window.sound.is_some_and(|sound| last.extend(sound, self.now)) {
                self.budding = None;
                return;
            }
            let Sound { dbm0, noise_dbm0, .. } = last.sound;
            if window.dbm0 > (dbm0 - PAUSE_DEPTH_DB).max(noise_dbm0 + NOISE_SWING_DB) {
                last.noise_after += HOP as u64;
            }
        }
        self.budding = window.sound.map(|sound| {
            let grown =
                self.budding.and_then(|mut beep| beep.extend(sound, self.now).then_some(beep));
            grown.unwrap_or(Beep::new(sound, self.now, dbm0_before))
        });
        if let Some(beep) = self.budding.take_if(|beep| beep.windows == MIN_WINDOWS) {
            self.recent.truncate(REMEMBERED - 1);
            self.recent.push_front(beep);
        }
    }

    /// Drops the beeps that a finished tone has used.
    pub fn forget_before(&mut self, end: u64) {
        self.recent.retain(|beep| beep.end > end);
    }
}

//! What the users on one side of the gateway say, and how late they hear the other side.

use std::collections::HashMap;
use std::f32::consts::TAU;
use std::time::Instant;

use dsp::{SAMPLE_RATE, SAMPLES_PER_MS, g711};

/// A-law speech, without the file's header.
const SPEECH: &[u8] = include_bytes!("../../samples/reply.wav").split_at(64).1;

/// In samples. The two sides take turns.
const BEEP_PERIOD: usize = 1000 * SAMPLES_PER_MS;
const BEEP_LENGTH: usize = 100 * SAMPLES_PER_MS;
/// A sample beyond this (-35 dBm0) is a beep.
const AUDIBLE: u16 = 400;

pub struct Side {
    start: Instant,
    /// It is played in a loop.
    says: Vec<u8>,
    /// Where the other side's beep begins within the period, if there are beeps.
    other_beep: Option<usize>,
    /// For each listener, when it last heard a beep begin.
    onsets: HashMap<usize, usize>,
    /// In samples, from when a beep was made until it could be played.
    pub delays: Vec<usize>,
}

impl Side {
    /// The telephones and the radios, which never stop talking, or else beep once a second.
    pub fn pair(start: Instant, beeps: bool) -> [Self; 2] {
        // With one pitch, each beep would pass for an echo of the other side's.
        [(0, 1020.0), (BEEP_PERIOD / 2, 600.0)].map(|(own, hz)| {
            let mut says = if beeps { vec![g711::IDLE; BEEP_PERIOD] } else { SPEECH.to_vec() };
            if beeps {
                let sample = |at| 6000.0 * (TAU * hz * at as f32 / SAMPLE_RATE as f32).cos();
                let tone: Vec<_> = (0..BEEP_LENGTH).map(|at| sample(at) as i16).collect();
                g711::encode(&tone, &mut says[own..][..BEEP_LENGTH]);
            }
            let other_beep = beeps.then_some(BEEP_PERIOD / 2 - own);
            Self { start, says, other_beep, onsets: HashMap::new(), delays: Vec::new() }
        })
    }

    /// The `count` samples that one talker has said last, at the time of sample `now`.
    pub fn said(&self, talker: usize, now: usize, count: usize) -> impl Iterator<Item = u8> {
        let own_lead = if self.other_beep.is_some() { 0 } else { talker * 7919 };
        let start = (own_lead + now + self.says.len() - count) % self.says.len();
        self.says[start..].iter().chain(&self.says).take(count).copied()
    }

    /// Takes a packet that has just come. Its first sample could be played now.
    pub fn hear(&mut self, listener: usize, mut alaw: impl Iterator<Item = u8>) {
        let Some(made) = self.other_beep else { return };
        let is_audible = |octet| {
            let mut sample = [0];
            g711::decode(&[octet], &mut sample);
            sample[0].unsigned_abs() > AUDIBLE
        };
        let Some(place) = alaw.position(is_audible) else { return };
        let at = (self.start.elapsed().as_secs_f64() * SAMPLE_RATE as f64) as usize + place;
        let last = self.onsets.insert(listener, at);
        // A call may have begun within a beep.
        if last.is_some_and(|last| at > last + BEEP_PERIOD / 2) {
            self.delays.push((at + BEEP_PERIOD - made) % BEEP_PERIOD);
        }
    }

    /// In milliseconds.
    pub fn median_delay(&mut self) -> Option<f64> {
        self.delays.sort_unstable();
        Some(*self.delays.get(self.delays.len() / 2)? as f64 / SAMPLES_PER_MS as f64)
    }
}

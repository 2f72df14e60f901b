//! Compares the last few beeps with a known tone.

use std::ops::{Range, RangeInclusive};

use super::Kind;
use super::beeps::{Beep, Beeps, MAX_DROPOUT};
use super::spectrum::{Sound, V21_SHIFT_HZ};
use crate::SAMPLES_PER_MS;
use crate::tone::{Plan, Segment, Tone};

const MS: u64 = SAMPLES_PER_MS as u64;

/// How long after its start a beep is known, at the most.
const LATENCY: u64 = 140 * MS;

/// Loud samples that a pause may hold: the edges of its beeps, and a click.
const MAX_NOISE: u64 = LATENCY + 100 * MS;

/// A pause this long is longer than any in a busy or congestion tone.
const LONG_PAUSE: u64 = 1500 * MS;

/// A single frequency that holds for this long is no ringing tone.
const OUTLASTS_RINGING: u64 = 1800 * MS;

/// A tone of no plan takes longer to name than any of a plan: this long, or this many beeps.
const OTHER_STEADY: u64 = 4000 * MS;
const OTHER_BEEPS: usize = 6;

/// A beep and the pause after it. Times are in samples.
#[derive(Clone, Debug, PartialEq)]
struct Step {
    centre_hz: RangeInclusive<f32>,
    spread_hz: RangeInclusive<f32>,
    on: RangeInclusive<u64>,
    off: RangeInclusive<u64>,
}

impl Step {
    fn new(Segment { hz, ms }: Segment, off_ms: u16) -> Self {
        let [first, second] = hz.map(f32::from);
        let around = |middle: f32, reach: f32| middle - reach..=middle + reach;
        let (centre_hz, spread_hz) = match hz {
            [900..4000, 0] => (around(first, 50.0), 0.0..=13.0),
            [_, 0] => (around(first, 15.0), 0.0..=13.0),
            _ => {
                // Unequal levels pull the centre towards the louder of a pair.
                let spread = (second - first).abs() / 2.0;
                (around(first.midpoint(second), 5.0 + 0.3 * spread), 0.75 * spread..=spread + 5.0)
            }
        };
        let on = match (ms, hz) {
            (0, [_, 0]) => OUTLASTS_RINGING..=u64::MAX,
            (0, _) => 500 * MS..=u64::MAX,
            _ => about(ms),
        };
        Self { centre_hz, spread_hz, on, off: about(off_ms) }
    }

    fn is_endless(&self) -> bool {
        *self.on.end() == u64::MAX
    }

    fn sounds_like(&self, beep: &Beep) -> bool {
        self.centre_hz.contains(&beep.sound.centre_hz)
            && self.spread_hz.contains(&beep.sound.spread_hz)
    }

    /// Whether a beep and its pause fit, given the beep that follows.
    fn fits(&self, beep: &Beep, next: &Beep) -> bool {
        self.sounds_like(beep)
            && self.on.contains(&beep.length())
            && self.off.contains(&next.start.saturating_sub(beep.end))
            && beep.noise_after <= MAX_NOISE
    }
}

/// An exchange may be 10 % out, and the edges of a beep are known to a window's hop.
fn about(ms: u16) -> RangeInclusive<u64> {
    let (nominal, slack) = (u64::from(ms), u64::from(ms) / 10 + 40);
    nominal.saturating_sub(slack) * MS..=(nominal + slack) * MS
}

/// A cadence, and what it means.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    pub kind: Kind,
    steps: Vec<Step>,
}

impl Pattern {
    /// Every known tone, with those of `preferred` first.
    pub fn all(preferred: Plan) -> Vec<Self> {
        let of_plan = |plan: &Plan| {
            [
                Self::new(Kind::Dial, plan.dial()),
                Self::new(Kind::Ring, plan.ring()),
                Self::new(Kind::Busy, plan.busy()),
                Self::new(Kind::Congestion, plan.congestion()),
            ]
        };
        let mut all = vec![Self::special_information(), Self::fax_calling(), Self::fax_answer()];
        for pattern in [preferred].iter().chain(Plan::ALL).flat_map(of_plan) {
            // A cadence has one meaning, that of the first plan to use it.
            if all.iter().all(|known| known.steps != pattern.steps) {
                all.push(pattern);
            }
        }
        all
    }

    fn new(kind: Kind, tone: Tone) -> Self {
        let segments = tone.segments();
        let pause_after = |at: usize| {
            segments.get(at + 1).filter(|next| next.is_silent()).map_or(0, |next| next.ms)
        };
        let sounds = segments.iter().enumerate().filter(|(_, segment)| !segment.is_silent());
        Self { kind, steps: sounds.map(|(at, &sound)| Step::new(sound, pause_after(at))).collect() }
    }

    fn special_information() -> Self {
        let mut pattern = Self::new(Kind::SpecialInformation, Plan::Cept.invalid_number());
        // North America codes the reason in notes of 274 ms or 380 ms.
        pattern.steps.iter_mut().for_each(|step| step.on = 220 * MS..=440 * MS);
        pattern
    }

    /// CNG of T.30.
    fn fax_calling() -> Self {
        Self::new(Kind::Fax, Tone::repeating(&[Segment::single(1100, 500), Segment::silence(3000)]))
    }

    /// CED of T.30, which is also the answer tone of V.25.
    fn fax_answer() -> Self {
        let mut pattern = Self::new(Kind::Fax, Tone::repeating(&[Segment::single(2100, 0)]));
        pattern.steps[0].centre_hz = 2075.0..=2125.0;
        pattern.steps[0].on = 1000 * MS..=u64::MAX;
        pattern
    }

    pub fn modem(centre_hz: u16) -> Self {
        let hz = [centre_hz - V21_SHIFT_HZ, centre_hz + V21_SHIFT_HZ];
        let step = Step { on: 800 * MS..=u64::MAX, ..Step::new(Segment { hz, ms: 0 }, 0) };
        Self { kind: Kind::Modem, steps: vec![step] }
    }

    /// The pattern of the newest beeps, if they are one long tone or keep a cadence of their own.
    pub fn other(beeps: &Beeps) -> Option<(Self, Range<u64>)> {
        let newest = beeps.recent.front()?;
        let Sound { centre_hz, spread_hz, .. } = newest.sound;
        let (centre_hz, spread_hz) = (centre_hz - 6.0..=centre_hz + 6.0, 0.0..=spread_hz + 10.0);
        let with = |on, off| Self {
            kind: Kind::Other,
            steps: vec![Step { centre_hz, spread_hz, on, off }],
        };
        let pause = beeps.now.saturating_sub(newest.end);
        if pause <= MAX_DROPOUT {
            let is_long = newest.length() >= OTHER_STEADY;
            return is_long
                .then(|| (with(OTHER_STEADY..=u64::MAX, about(0)), newest.start..newest.end));
        }
        let like = |samples: u64| u16::try_from(samples / MS).ok().map(about);
        let off = like(newest.start.saturating_sub(beeps.recent.get(1)?.end))?;
        let is_recent = pause <= off.end() + LATENCY;
        let pattern = with(like(newest.length())?, off);
        let count = pattern.matching(beeps, 0);
        (is_recent && count >= OTHER_BEEPS)
            .then(|| (pattern, beeps.recent[count - 1].start..newest.end))
    }

    /// The span of the newest beeps, if they are enough to name this tone.
    pub fn recognise(&self, beeps: &Beeps) -> Option<Range<u64>> {
        let newest = beeps.recent.front()?;
        let pause = beeps.now.saturating_sub(newest.end);
        self.steps.iter().enumerate().find_map(|(at, step)| {
            if !step.sounds_like(newest) || !step.on.contains(&newest.length()) {
                return None;
            }
            let count = self.matching(beeps, at);
            let is_over = pause > MAX_DROPOUT && pause <= step.off.end() + LATENCY;
            let has_paused = is_over && newest.noise_after <= MAX_NOISE;
            let enough = match self.steps.len() {
                // Music has steady chords too, but they seldom come out of silence, or last.
                _ if step.is_endless() => {
                    pause <= MAX_DROPOUT
                        && (newest.is_sudden
                            || self.kind == Kind::Modem
                            || newest.length() >= OUTLASTS_RINGING)
                }
                // It is often sent just once, with an announcement straight after it.
                steps if self.kind == Kind::SpecialInformation => is_over && count >= steps,
                1 if pause >= LONG_PAUSE => has_paused,
                // Spain's congestion tone and several call waiting tones begin with short beeps too.
                1 if *step.on.end() < 350 * MS => is_over && count >= 4,
                1 => is_over && count >= 2,
                steps => has_paused && count >= steps && pause >= *step.off.start(),
            };
            enough.then(|| beeps.recent[count - 1].start..newest.end)
        })
    }

    /// The end of the last whole beep, if the tone that began at `start` still keeps this cadence.
    pub fn goes_on(&self, beeps: &Beeps, start: u64) -> Option<u64> {
        let newest = beeps.recent.front()?;
        let (on, pause) = (newest.length(), beeps.now.saturating_sub(newest.end));
        self.steps.iter().enumerate().find_map(|(at, step)| {
            let in_step = step.sounds_like(newest)
                && on <= *step.on.end()
                && pause <= step.off.end() + LATENCY
                && (newest.start == start || self.matching(beeps, at) >= 2);
            // A beep that is cut short still belongs to the tone; one that may grow too long does not yet.
            let is_settled = pause > MAX_DROPOUT || step.is_endless();
            in_step.then_some(if is_settled { newest.end } else { start })
        })
    }

    /// How many beeps in a row fit, counting back from the newest as step `at`.
    fn matching(&self, beeps: &Beeps, at: usize) -> usize {
        let earlier_steps = self.steps.iter().rev().cycle().skip(self.steps.len() - at);
        let pairs = beeps.recent.iter().skip(1).zip(&beeps.recent);
        1 + earlier_steps
            .zip(pairs)
            .take_while(|(step, (beep, next))| step.fits(beep, next))
            .count()
    }
}

//! Tells echo from the caller by energy alone. The gateway uses the canceller instead.

mod bands;

use self::bands::Bands;
use crate::jitter::{BLOCK, Block};

/// Blocks in a frame (10 ms).
const FRAME: u64 = 2;
/// Delays watched, in frames: 300 ms, a hybrid's ringing, and the line's own packets.
const DELAYS: usize = 36;
/// Frames remembered. The surplus lets the received side run late.
const HISTORY: usize = 128;
/// 6 dB of return loss on average is less than that at a hybrid's worst frequency (-0.5 dB).
const WORST_GAIN: f32 = 0.9;
/// The same for a sound of more than one frequency, such as a digit (-1.5 dB).
const WORST_BROAD_GAIN: f32 = 0.7;
/// Another canceller in the path leaves some residual echo (-27 dB).
const LEAST_GAIN: f32 = 0.002;
/// The room between the least gain seen and the ceiling (13 dB), for sounds that echo better.
const HEADROOM: f32 = 20.0;
/// The most that a ceiling falls in a frame (0.7 dB), so that one odd frame has little effect.
const FALL: f32 = 0.85;
/// How much a ceiling rises in a frame that does not lower it (10 dB a second).
const RISE: f32 = 1.023;
/// A frame's energy at about -55 dBm0. Less is silence.
const SILENCE: f32 = 1e5;
/// A frame's energy at about -65 and -40 dBm0, between which the line's noise is looked for.
const LEAST_NOISE: f32 = 1e4;
const MAX_NOISE: f32 = 3e6;
/// How much an estimate of the noise rises in a frame (4 dB a second).
const NOISE_RISE: f32 = 1.01;
/// How much louder than the quietest frames the caller must be.
const ABOVE_NOISE: f32 = 2.0;
/// After this many blocks that are too loud for echo, the near end counts as talking.
const MIN_RUN: u8 = 4;
/// The blocks for which it then still does.
const HANGOVER: u8 = 8;
/// The frames for which the bands must find a caller. A click stays in their window for fewer.
const MIN_BAND_RUN: u8 = 5;
/// The blocks for which all that comes in then counts as the caller's.
const BAND_HANGOVER: u8 = 30;

/// Measures the energy of frames where a hybrid passes it, away from both ends of the band.
#[derive(Clone, Debug, Default)]
struct Meter {
    last: [i16; 2],
    /// Of the frame so far.
    energy: f32,
    /// Of the last two blocks.
    pair: [f32; 2],
    blocks: u64,
}

impl Meter {
    /// The energy of the last 10 ms.
    fn latest(&self) -> f32 {
        self.pair[0] + self.pair[1]
    }

    /// Gives a frame's energy with its last block.
    fn add(&mut self, block: Option<&Block>) -> Option<f32> {
        let energy = block.map_or(0.0, |block| {
            let mut earlier = [0; BLOCK];
            earlier[..2].copy_from_slice(&self.last);
            earlier[2..].copy_from_slice(&block[..BLOCK - 2]);
            // Scaled so that a block's sum fits 32 bits.
            let squares = block.iter().zip(earlier).map(|(now, earlier)| {
                i32::from((now >> 3) - (earlier >> 3)).pow(2).cast_unsigned()
            });
            64.0 * squares.sum::<u32>() as f32
        });
        self.energy += energy;
        self.pair = [energy, self.pair[0]];
        self.last = block.map_or([0; 2], |block| [block[BLOCK - 2], block[BLOCK - 1]]);
        self.blocks += 1;
        self.blocks.is_multiple_of(FRAME).then(|| std::mem::take(&mut self.energy))
    }
}

/// Tells a caller's own sound from the echo of what was sent, in blocks of 5 ms. It removes nothing.
///
/// The guard compares energies, 10 ms at a time. For each delay it keeps a *ceiling*: the most that
/// can come back after that delay. Whenever sound starts to go out, every ceiling is at the worst
/// case, so nothing has to converge. Each time that little comes back, the ceilings fall for the
/// delays at which much went out. A caller who talks only adds energy, which never lowers a ceiling.
///
/// A caller who is no louder than the echo could be is looked for band by band as well.
#[derive(Clone, Debug)]
pub struct Guard {
    outgoing: Meter,
    incoming: Meter,
    /// Energies of the frames sent, the newest first.
    sent: [f32; HISTORY],
    /// Frames since the last that was not silent.
    silent_for: usize,
    /// Frames by which the received side is behind.
    behind: usize,
    ceilings: [f32; DELAYS],
    /// Energies of the frames received, the newest first.
    received: [f32; 3],
    /// The energy of the quietest of them.
    noise: f32,
    /// The most echo that the present frame can hold.
    bound: f32,
    /// Blocks in a row that were too loud to be echo.
    run: u8,
    hangover: u8,
    /// The energy received when the near end last counted as talking.
    near_end_energy: f32,
    has_learnt: bool,
    bands: Bands,
    /// Whether the bands found the caller in the last frame.
    bands_detect_near_end: bool,
    /// Rises with each frame in which they do, and falls with each other.
    band_run: u8,
    band_hangover: u8,
}

impl Guard {
    /// A guard for a channel that has been silent.
    pub fn new() -> Self {
        Self {
            outgoing: Meter::default(),
            incoming: Meter::default(),
            sent: [0.0; HISTORY],
            silent_for: HISTORY,
            behind: 0,
            ceilings: [WORST_GAIN; DELAYS],
            received: [0.0; 3],
            noise: MAX_NOISE,
            bound: 0.0,
            run: 0,
            hangover: 0,
            near_end_energy: 0.0,
            has_learnt: false,
            bands: Bands::new(),
            bands_detect_near_end: false,
            band_run: 0,
            band_hangover: 0,
        }
    }

    /// Takes the next block that goes to the caller. `None` is silence.
    pub fn send(&mut self, block: Option<&Block>) {
        self.bands.outgoing.push(block.unwrap_or(&[0; BLOCK]));
        let Some(energy) = self.outgoing.add(block) else { return };
        self.behind = (self.behind + 1).min(HISTORY - DELAYS - 4);
        self.silent_for = if energy > SILENCE { 0 } else { self.silent_for.saturating_add(1) };
        if self.silent_for <= HISTORY {
            self.sent.copy_within(..HISTORY - 1, 1);
            self.sent[0] = if energy > SILENCE { energy } else { 0.0 };
            self.bands.note_sent();
        }
    }

    /// Takes the next block from the caller, and tells whether it may be nothing but echo.
    pub fn receive(&mut self, block: &Block) -> bool {
        let echo_is_possible =
            self.silent_for < self.behind + DELAYS || self.outgoing.energy > SILENCE;
        if self.incoming.blocks.is_multiple_of(FRAME) {
            self.behind = self.behind.saturating_sub(1);
            self.bound = if echo_is_possible { self.loudest_echo() } else { 0.0 };
            // Only now is everything recorded that can have caused an echo in the last frame.
            self.bands_detect_near_end =
                echo_is_possible && self.bands.detects_near_end(self.behind);
            self.count_band_detections();
        }
        self.bands.incoming.push(block);
        self.band_hangover = self.band_hangover.saturating_sub(1);
        if let Some(energy) = self.incoming.add(echo_is_possible.then_some(block)) {
            self.received = [energy, self.received[0], self.received[1]];
            if echo_is_possible {
                self.learn();
            } else if std::mem::take(&mut self.has_learnt) {
                self.forget();
            }
        }
        echo_is_possible
            && self.may_be_only_echo()
            && !self.bands_detect_near_end
            && self.band_hangover == 0
    }

    /// Whether something in the last frame was neither echo nor the line's steady noise.
    pub fn near_end_detected(&self) -> bool {
        self.bands_detect_near_end
    }

    /// The released name of [`Self::near_end_detected`].
    #[deprecated = "renamed to `near_end_detected`"]
    pub fn glimpses_caller(&self) -> bool {
        self.near_end_detected()
    }

    /// Whether the last 10 ms received were as loud as all that was sent lately, as no echo is.
    pub fn is_too_loud_for_echo(&self) -> bool {
        let loudest = self.sent[self.behind..][..DELAYS].iter().copied().fold(0.0, larger);
        self.incoming.latest() >= WORST_BROAD_GAIN * loudest
    }

    /// Goes back to the worst case: after a gap in what is received, or when the path may change.
    pub fn forget(&mut self) {
        self.ceilings = [WORST_GAIN; DELAYS];
        self.noise = MAX_NOISE;
        self.bands.forget();
    }

    /// The most energy that can come back in the frame that begins now.
    fn loudest_echo(&self) -> f32 {
        let sent = &self.sent[self.behind..][..=DELAYS];
        // An echo straddles frames and rings on, so each delay's ceiling covers its neighbours too.
        let echoes: [f32; DELAYS] = std::array::from_fn(|delay| {
            let before = sent[delay.saturating_sub(1)];
            self.ceilings[delay] * larger(larger(before, sent[delay]), sent[delay + 1])
        });
        echoes.into_iter().fold(0.0, larger)
    }

    fn count_band_detections(&mut self) {
        let run = if self.bands_detect_near_end {
            self.band_run + 1
        } else {
            self.band_run.saturating_sub(1)
        };
        self.band_run = run.min(MIN_BAND_RUN);
        if run >= MIN_BAND_RUN {
            self.band_hangover = BAND_HANGOVER;
        }
    }

    fn may_be_only_echo(&mut self) -> bool {
        // A short echo comes back before its frame is complete.
        let bound = larger(self.bound, self.ceilings[0] * FRAME as f32 * self.outgoing.energy);
        let energy = self.incoming.latest();
        if energy > bound + ABOVE_NOISE * self.noise {
            self.run = self.run.saturating_add(1);
            if self.run >= MIN_RUN {
                (self.hangover, self.near_end_energy) = (HANGOVER, energy);
            }
            return false;
        }
        // The hangover passes only the decay of the caller's sound. Otherwise noise would start it,
        // and the echo that follows would pass.
        (self.run, self.hangover) = (0, self.hangover.saturating_sub(1));
        self.hangover == 0 || energy > 2.0 * self.near_end_energy
    }

    fn learn(&mut self) {
        self.has_learnt = true;
        self.noise =
            smaller(self.noise * NOISE_RISE, self.received[0]).clamp(LEAST_NOISE, MAX_NOISE);
        // Three frames received hold all the echo of the one sent opposite their middle.
        let received = self.received.iter().sum::<f32>() + SILENCE;
        let sent = &self.sent[self.behind + 1..][..DELAYS];
        for (ceiling, sent) in self.ceilings.iter_mut().zip(sent) {
            let shown = HEADROOM / 3.0 * received / larger(*sent, 1.0);
            let moved = smaller(larger(shown, *ceiling * FALL), *ceiling * RISE);
            *ceiling = moved.clamp(LEAST_GAIN, WORST_GAIN);
        }
    }
}

impl Default for Guard {
    fn default() -> Self {
        Self::new()
    }
}

/// One instruction, which `f32::max` is not.
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

//! Finds a caller between the formants and harmonics of an echo that is as loud as the caller.
//!
//! The reasoning is the guard's, with a ceiling for each delay in each band of 125 Hz. Two voices
//! seldom fill the same bands at the same moment.

use fearless_simd::dispatch;

use super::{ABOVE_NOISE, DELAYS, NOISE_RISE, larger, smaller};
use crate::jitter::{BLOCK, Block};
use crate::simd::Level;
use crate::vad::spectrum::{self, FRAME as WINDOW, LANES};

const BANDS: usize = 32;
const BINS_IN_BAND: usize = WINDOW / 2 / BANDS;
/// Frames remembered. The surplus lets the received side run late.
const HISTORY: usize = 48;
/// The most that a hybrid returns in its best band (3 dB).
const WORST_GAIN: f32 = 2.0;
/// Another canceller in the path leaves some residual echo (-24 dB).
const LEAST_GAIN: f32 = 0.004;
/// The room between the least gain seen in a band and its ceiling (10 dB).
const HEADROOM: f32 = 10.0;
/// No band's ceiling is less than this much above the gain of all bands together (7 dB). One
/// harmonic in a notch of the hybrid would otherwise lower its whole band's ceiling.
const ABOVE_OVERALL: f32 = 5.0;
/// The most that a band's ceiling falls and rises in a frame.
const BAND_STEPS: (f32, f32) = (0.8, 1.012);
/// The same for the gain of all bands together, which is measured on more energy and may move faster.
const OVERALL_STEPS: (f32, f32) = (0.7, 1.023);
/// The share of an echo that a codec on the way may move into any one band (-25 dB).
const DISTORTION: f32 = 0.003;
/// Less energy in a frame is taken for this much.
const SILENCE: f32 = 1e6;
/// The share of a frame that a band must hold beyond its echo. White noise has less in any.
const MIN_SHARE: f32 = 0.04;

/// A frame's energy in each band.
type Spectrum = [f32; BANDS];

/// A spectrum in half the memory: each value keeps its exponent and eight more bits.
#[derive(Clone, Copy, Debug)]
struct Packed([u16; BANDS]);

impl Packed {
    #[inline(always)]
    fn new(spectrum: &Spectrum) -> Self {
        Self(std::array::from_fn(|band| ((spectrum[band].to_bits() + (1 << 14)) >> 15) as u16))
    }

    #[inline(always)]
    fn get(&self) -> Spectrum {
        std::array::from_fn(|band| f32::from_bits(u32::from(self.0[band]) << 15))
    }
}

/// The last 32 ms of one direction.
#[derive(Clone, Debug)]
pub struct Window([i16; WINDOW]);

impl Window {
    pub fn push(&mut self, block: &Block) {
        self.0.copy_within(BLOCK.., 0);
        self.0[WINDOW - BLOCK..].copy_from_slice(block);
    }

    fn spectrum(&self, level: Level) -> Spectrum {
        let mut powers = [[0.0; LANES]; spectrum::ROWS];
        let frame = self.0.map(f32::from);
        dispatch!(level.0, simd => {
            for (power, bins) in powers.iter_mut().zip(spectrum::transform(simd, &frame)) {
                *power = bins.power().into();
            }
        });
        let (bands, _) = powers.as_flattened().as_chunks::<BINS_IN_BAND>();
        std::array::from_fn(|band| bands[band].iter().sum())
    }
}

#[derive(Clone, Debug)]
pub struct Bands {
    level: Level,
    pub outgoing: Window,
    pub incoming: Window,
    /// A ring, in which older frames follow the newest.
    sent: [Packed; HISTORY],
    newest: usize,
    /// The last two frames, the newer first.
    received: [Spectrum; 2],
    ceilings: [Packed; DELAYS],
    /// By delay, the share of a frame that can have come back in its own bands.
    overall: [f32; DELAYS],
    /// The energy of the quietest frames received.
    noise: f32,
}

impl Bands {
    pub fn new() -> Self {
        Self {
            level: Level::detect(),
            outgoing: Window([0; WINDOW]),
            incoming: Window([0; WINDOW]),
            sent: [Packed::new(&[0.0; BANDS]); HISTORY],
            newest: 0,
            received: [[0.0; BANDS]; 2],
            ceilings: [Packed::new(&[WORST_GAIN; BANDS]); DELAYS],
            overall: [1.0; DELAYS],
            noise: f32::MAX,
        }
    }

    /// Goes back to the worst case.
    pub fn forget(&mut self) {
        self.ceilings = [Packed::new(&[WORST_GAIN; BANDS]); DELAYS];
        self.overall = [1.0; DELAYS];
        self.noise = f32::MAX;
    }

    /// Ends a frame that has gone out.
    pub fn note_sent(&mut self) {
        self.newest = (self.newest + HISTORY - 1) % HISTORY;
        self.sent[self.newest] = Packed::new(&self.outgoing.spectrum(self.level));
    }

    /// Ends a frame that has come in `behind` frames late, and tells whether a band holds more than
    /// echo and the line's noise can.
    pub fn detects_near_end(&mut self, behind: usize) -> bool {
        if behind + DELAYS >= HISTORY {
            return false;
        }
        let received = self.incoming.spectrum(self.level);
        let bound = dispatch!(self.level.0, _ => self.loudest_echo(behind));
        dispatch!(self.level.0, _ => self.learn(&received, behind));
        let distortion = DISTORTION * total(&bound);
        let excesses = received.iter().zip(bound).map(|(energy, bound)| energy - bound);
        let own = excesses.fold(0.0, larger) - distortion;
        let all = total(&received);
        self.noise = smaller(self.noise * NOISE_RISE, larger(all, SILENCE));
        own > MIN_SHARE * all && own > ABOVE_NOISE * self.noise
    }

    #[inline(always)]
    fn loudest_echo(&self, behind: usize) -> Spectrum {
        let mut bound = [0.0; BANDS];
        for (delay, ceilings) in self.ceilings.iter().enumerate() {
            let sent = self.sent[(self.newest + behind + delay) % HISTORY].get();
            let ceilings = ceilings.get();
            let least = (ABOVE_OVERALL * self.overall[delay]).clamp(LEAST_GAIN, WORST_GAIN);
            for band in 0..BANDS {
                bound[band] = larger(bound[band], larger(ceilings[band], least) * sent[band]);
            }
        }
        bound
    }

    #[inline(always)]
    fn learn(&mut self, received: &Spectrum, behind: usize) {
        // One of three frames received holds the echo of the one sent opposite their middle.
        let [middle, first] = &self.received;
        let most: Spectrum = std::array::from_fn(|band| {
            larger(larger(first[band], middle[band]), received[band]) + SILENCE / BANDS as f32
        });
        for delay in 0..DELAYS {
            let mut sent = self.sent[(self.newest + behind + delay + 1) % HISTORY].get();
            let (mut ceilings, mut back) = (self.ceilings[delay].get(), [0.0; BANDS]);
            for band in 0..BANDS {
                sent[band] = larger(sent[band], 1.0);
                let shown = HEADROOM * most[band] / sent[band];
                ceilings[band] = smaller(follow(ceilings[band], shown, BAND_STEPS), WORST_GAIN);
                back[band] = smaller(most[band], sent[band]);
            }
            self.ceilings[delay] = Packed::new(&ceilings);
            let shown = total(&back) / total(&sent);
            self.overall[delay] = follow(self.overall[delay], shown, OVERALL_STEPS);
        }
        self.received = [*received, *middle];
    }
}

/// Moves a gain towards what a frame has shown.
#[inline(always)]
fn follow(gain: f32, shown: f32, (sink, rise): (f32, f32)) -> f32 {
    larger(smaller(larger(shown, gain * sink), gain * rise), LEAST_GAIN / ABOVE_OVERALL)
}

/// Adds in an order that lets the compiler use vectors.
#[inline(always)]
fn total(spectrum: &Spectrum) -> f32 {
    let mut lanes = [0.0; 8];
    for part in spectrum.as_chunks::<8>().0 {
        for (lane, value) in lanes.iter_mut().zip(part) {
            *lane += value;
        }
    }
    lanes.iter().sum()
}

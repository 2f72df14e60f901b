//! The line echo canceller: which filter is in use, and what is suppressed.
//!
//! A line's echo is a plain delay followed by a hybrid's short response. So [`search`] finds the
//! delay, and a short [`filter`] is tried there. It takes over once it does better than the filter
//! in use, which a wrong guess therefore never disturbs. What the filter leaves is replaced by
//! comfort [`noise`], unless [`near_end`] finds that the caller is talking.

mod bound;
mod far_end;
mod filter;
mod near_end;
mod noise;
mod search;
mod vector;

use fearless_simd::{Simd, dispatch};

use self::far_end::FarEnd;
use self::filter::Filter;
use self::near_end::{NearEnd, Observation};
use self::noise::Noise;
use crate::jitter::{BLOCK, Block};
use crate::simd::{Level, Prefetches};

type Samples = [f32; BLOCK];

/// The longest echo, in blocks: a delay of 400 ms, and the hybrid's response.
const SPAN_BLOCKS: usize = 84;
/// A trial filter takes over after this many blocks with 6 dB less error than there is without it.
const TRIAL_WINS: u16 = 20;
/// Blocks after which a trial filter that is not ahead is given up. It has longer while there is
/// nothing else to go by.
const TRIAL_BLOCKS: u32 = 32;
const FIRST_TRIAL_BLOCKS: u32 = 160;
/// Under the first benefit no caller is confirmed. Under the second the filter is set aside.
const DOUBTFUL_BENEFIT: f32 = -0.03;
const HARMFUL_BENEFIT: f32 = -0.2;
/// A filter is dropped after this many blocks in which it added more than it removed.
const MAX_MISMATCHES: u16 = 60;
/// A mean square of -30 dBm0. This many blocks above it would show an echo, if there were one.
const PROBE_POWER: f32 = 2.6e5;
const PROBE_BLOCKS: usize = 10;

/// What is known about a line's echo.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// How much weaker the echo is than what was sent, over the last few seconds of sound.
    pub return_loss_db: f32,
    /// Samples from sending to the strongest part of the echo.
    pub delay: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    /// There may be an echo at any delay. All that could be echo is suppressed.
    Unknown,
    /// The line has no echo, and is passed untouched.
    NoEcho,
    /// The filter removes the echo, and what it leaves is suppressed.
    Cancelling,
}

#[derive(Clone, Debug, Default)]
struct Filters {
    used: Option<Filter>,
    trial: Option<Filter>,
}

/// A line echo canceller for one channel, in blocks of 5 ms. It adds no delay.
///
/// Give it every block that goes to the line and every block that comes back. The two may come in
/// batches, and the received side may run up to 160 ms late.
///
/// A received block is changed only while something was sent in the last 420 ms, and never once the
/// line has shown that it has no echo. That takes about half a second of sound. Until the echo or
/// its absence is known, a caller who begins to talk over the far end can lose up to about 150 ms.
/// A user that stores speech can keep that with [`Self::suppressed`].
///
/// ```
/// use tetra_isdn_dsp::{echo::Canceller, vad::Detector};
///
/// let (mut canceller, mut voice) = (Canceller::new(), Detector::new());
/// let (to_line, mut from_line) = ([0; 40], [0; 40]);
///
/// canceller.send(Some(&to_line));
/// canceller.receive(&mut from_line);
/// voice.process(&from_line, |_| {});
/// let caller_is_talking = voice.is_speech() && !canceller.may_be_echo();
/// # assert!(!caller_is_talking);
/// ```
#[derive(Clone, Debug)]
pub struct Canceller {
    level: Level,
    state: State,
    far: FarEnd,
    noise: Noise,
    near_end: NearEnd,
    filters: Box<Filters>,
    /// From 1 while the filter removes all that is received, to -1 while it only adds its estimate.
    /// A talker draws it towards 0, and a changed path below that.
    benefit: f32,
    mismatches: u16,
    trial_wins: u16,
    /// Counts blocks of loud far-end sound, and then of waiting for its echo, while the line is quiet.
    probe: usize,
    suppressed: Option<Block>,
}

impl Canceller {
    /// A canceller that knows nothing of its line.
    pub fn new() -> Self {
        Self::with_level(Level::detect())
    }

    /// A canceller that uses the given instruction set. All of them give the same samples.
    pub fn with_level(level: Level) -> Self {
        Self {
            level,
            state: State::Unknown,
            far: FarEnd::new(),
            noise: Noise::new(),
            near_end: NearEnd::new(),
            filters: Box::default(),
            benefit: 0.0,
            mismatches: 0,
            trial_wins: 0,
            probe: 0,
            suppressed: None,
        }
    }

    /// Takes the next block that goes to the line, with any tones and digits. `None` is silence.
    #[inline]
    pub fn send(&mut self, block: Option<&Block>) {
        self.far.push(block);
    }

    /// Removes the echo from the next block from the line.
    pub fn receive(&mut self, block: &mut Block) {
        self.far.advance();
        self.suppressed = None;
        if self.far.is_active() {
            dispatch!(self.level.0, simd => self.process(simd, block));
        } else {
            let power =
                dispatch!(self.level.0, simd => vector::power(simd, &vector::floats(block)));
            self.noise.track(block, power, false);
            self.near_end.observe_alone(power > self.noise.ceiling());
            self.probe = 0;
        }
    }

    /// Stands in for [`Self::receive`] when a block from the line was lost.
    pub fn skip(&mut self) {
        self.far.advance();
        (self.probe, self.suppressed) = (0, None);
        self.filters.used.iter_mut().chain(&mut self.filters.trial).for_each(Filter::skip);
    }

    /// Forgets the echo and the noise, for a call that has moved to another channel.
    pub fn reset(&mut self) {
        self.far.realign();
        (self.filters.used, self.filters.trial, self.noise) = (None, None, Noise::new());
        self.enter(State::Unknown);
    }

    /// Whether speech that is heard in the output now could be echo, and not the caller.
    ///
    /// A changed echo path gets through for a moment, and sounds like a caller. So a voice detector
    /// should hear all of the output, and its finding should count only once this is false. That
    /// is about 70 ms after the caller begins to talk over the far end, and at once without one.
    pub fn may_be_echo(&self) -> bool {
        self.near_end.may_be_echo()
    }

    /// If the last block was replaced by comfort noise: what the filter had left of it.
    ///
    /// That is residual echo, or all of the echo while there is no filter. It may also hold the
    /// start of a caller's word, which is known to be one only later.
    pub fn suppressed(&self) -> Option<&Block> {
        self.suppressed.as_ref()
    }

    /// The echo that is being cancelled, if one has been found.
    pub fn path(&self) -> Option<Path> {
        self.filters.used.as_ref().map(Filter::path)
    }

    /// Lists what the next block in each direction needs outside the canceller itself.
    pub fn prefetch(&self, list: &mut Prefetches) {
        if self.far.is_active() {
            self.far.prefetch_next(list);
            self.near_end.prefetch(list, &self.far);
            for filter in [&self.filters.used, &self.filters.trial] {
                // This tells whether there is one.
                list.add_start(filter, 1);
                filter.iter().for_each(|filter| filter.prefetch(list, &self.far));
            }
        }
    }

    #[inline(always)]
    fn process<S: Simd>(&mut self, simd: S, block: &mut Block) {
        if self.trial_wins >= TRIAL_WINS {
            self.filters.used = self.filters.trial.take();
            self.enter(State::Cancelling);
        }
        let near = vector::floats(block);
        let (near_power, noise) = (vector::power(simd, &near), self.noise.power());
        let (mut power, mut residual) = (near_power, 0.0);
        if let Some(filter) = &mut self.filters.used {
            let (error, error_power) =
                filter.cancel(simd, &self.far, &near, noise, self.near_end.is_heard());
            let ceiling = filter.residual_ceiling();
            self.check_filter(near_power, error_power);
            if self.state == State::Cancelling {
                (*block, power, residual) = (vector::integers(simd, &error), error_power, ceiling);
            }
        }
        // The ceiling is some 15 dB over the usual residual, so under this the residual is well below the noise.
        self.noise.track(block, power, self.state == State::Unknown || residual > 6.0 * noise);

        let trial_is_ahead = self.run_trial(simd, &near, near_power);
        let observation = Observation {
            state: self.state,
            filter: self.filters.used.as_ref(),
            power,
            residual_ceiling: residual,
            path_has_changed: trial_is_ahead
                || self.state == State::Cancelling && self.benefit < DOUBTFUL_BENEFIT,
            noise_ceiling: self.noise.ceiling(),
        };
        if let Some(delay) = self.near_end.observe(simd, &self.far, block, observation) {
            self.start_trial(delay);
        }

        let passes = match self.state {
            State::Unknown => self.near_end.is_heard() || self.near_end.is_quiet(),
            State::NoEcho => true,
            State::Cancelling => self.near_end.is_heard() || residual < self.noise.ceiling(),
        };
        if !passes {
            let noise = vector::integers(simd, &self.noise.generate());
            self.suppressed = Some(std::mem::replace(block, noise));
        }
        if self.state == State::Unknown && self.shows_no_echo(simd) {
            self.filters.used = None;
            self.enter(State::NoEcho);
        }
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        (self.mismatches, self.trial_wins, self.probe) = (0, 0, 0);
        if state == State::Cancelling {
            self.benefit = self.benefit.max(0.0);
        }
        self.near_end.restart_search();
    }

    /// Sets the filter aside while it makes things worse, and takes it back when it helps again.
    fn check_filter(&mut self, near: f32, error: f32) {
        let benefit = (near - error) / (near + error + self.noise.ceiling());
        // What the filter did before an unexplained sound began says nothing about that sound.
        let counted = if self.near_end.is_unexplained() { benefit } else { benefit.min(1e-3) };
        self.benefit += 0.1 * (counted - self.benefit);
        let helps = self
            .filters
            .used
            .as_ref()
            .is_some_and(|filter| filter.powers.error < 0.5 * filter.powers.near);
        if self.benefit < HARMFUL_BENEFIT {
            if self.state == State::Cancelling {
                self.enter(State::Unknown);
                self.near_end.revoke();
            }
            self.mismatches += 1;
            self.filters.used.take_if(|_| self.mismatches > MAX_MISMATCHES);
        } else if helps && self.state == State::Unknown {
            self.enter(State::Cancelling);
        }
    }

    fn start_trial(&mut self, delay: usize) {
        let is_promising =
            |trial: &Filter| trial.covers(delay) || trial.powers.error < 0.5 * trial.powers.near;
        if !self.filters.trial.as_ref().is_some_and(is_promising) {
            (self.filters.trial, self.trial_wins) = (Some(Filter::new(delay)), 0);
        }
    }

    /// Tells whether the trial filter leaves less than there is without it.
    #[inline(always)]
    fn run_trial<S: Simd>(&mut self, simd: S, near: &Samples, near_power: f32) -> bool {
        let Some(trial) = &mut self.filters.trial else { return false };
        let noise = self.noise.power();
        trial.cancel(simd, &self.far, near, noise, false);
        let without = self
            .filters
            .used
            .as_ref()
            .map_or(f32::MAX, |filter| filter.powers.error)
            .min(trial.powers.near);
        let is_ahead = trial.powers.error < 0.85 * without;
        if trial.powers.error - noise < 0.25 * (without - noise)
            && near_power > self.noise.ceiling()
            && trial.has_peak()
        {
            self.trial_wins += 1;
        }
        let limit = if self.state == State::Unknown { FIRST_TRIAL_BLOCKS } else { TRIAL_BLOCKS };
        if trial.age > limit && !is_ahead {
            (self.filters.trial, self.trial_wins) = (None, 0);
        }
        is_ahead
    }

    /// Either nothing came back of a loud sound, or much came back and none of it matched.
    #[inline(always)]
    fn shows_no_echo<S: Simd>(&mut self, simd: S) -> bool {
        let sent = vector::power(simd, &self.far.window::<BLOCK>(0));
        if self.near_end.is_unexplained() {
            self.probe = 0;
        } else if self.probe >= PROBE_BLOCKS || sent > PROBE_POWER.max(100.0 * self.noise.power()) {
            self.probe += 1;
        }
        self.probe >= PROBE_BLOCKS + SPAN_BLOCKS
            || self.near_end.search_has_failed()
                && self.filters.trial.is_none()
                && self.filters.used.is_none()
    }
}

impl Default for Canceller {
    fn default() -> Self {
        Self::new()
    }
}

//! Decides whether a sound that the filter does not explain is the caller, or an unknown echo.
//!
//! There are two decisions. The sound is *heard*, and so not suppressed, from its first block, so
//! that no syllable or digit is cut. It is *confirmed* as the caller only when it exceeds what any
//! echo could be, or when the search has found no delay that explains it.

use fearless_simd::Simd;

use super::bound::{Bound, Comparison};
use super::far_end::FarEnd;
use super::filter::Filter;
use super::search::{self, Peak, Search};
use super::{BLOCK, Block, State, vector};
use crate::simd::Prefetches;

// All times are in blocks.

/// How long a confirmation lasts (150 ms).
const CONFIRMATION: u16 = 30;
/// How long after the last possible echo a voice detector may still report it (320 ms).
const DETECTOR_HANGOVER: u16 = 64;
/// A sound that exceeds the bound for this long is no click.
const MIN_OVER_BOUND: u16 = 5;
/// Any other must last this long (70 ms), which is about what the voice detector needs too.
const MIN_RUN: u16 = 14;
/// On a line without echo it must also be searched for this long. On a line of which nothing is
/// known, it must match no delay for this long.
const MIN_SEARCHED: u16 = 16;
const MIN_UNMATCHED: u16 = 24;
/// How long after a sign of a changed path nothing is confirmed.
const SUSPICION: u16 = 8;
/// The longest run that is counted. The hangover is twice the run, so a click gets next to none.
const MAX_RUN: u16 = 20;
/// After a pause this long, a sound is searched for afresh.
const PAUSE: u16 = 40;
/// Once there is little left to decide, only one block in this many is searched.
const SLOW_SEARCH: u64 = 8;
const LONG_SEARCH: u16 = 200;

/// Scores of the search. Unrelated signals reach the first, and more while the search is young.
const CHANCE_SCORE: f32 = 0.07;
const GOOD_SCORE: f32 = 0.25;
const VERY_GOOD_SCORE: f32 = 0.45;

/// What the canceller knows about a block.
#[derive(Clone, Copy)]
pub struct Observation<'a> {
    pub state: State,
    pub filter: Option<&'a Filter>,
    /// Mean squares: the block's, and the most that the noise and the residual echo can have.
    pub power: f32,
    pub noise_ceiling: f32,
    pub residual_ceiling: f32,
    /// The filters suggest that it is a new echo.
    pub path_has_changed: bool,
}

/// What is touched only while a sound is unexplained.
#[derive(Clone, Debug)]
struct Analysis {
    search: Search,
    bound: Bound,
}

#[derive(Clone, Debug)]
pub struct NearEnd {
    /// Rises with each unexplained block, and falls with each other.
    run: u16,
    /// The same for blocks that exceed the bound.
    over_bound: u16,
    /// The same for blocks that exceed the residual echo by far.
    over_residual: u16,
    /// Blocks since the last unexplained one.
    quiet_for: u16,
    /// Blocks that the search has had, and how many of the latest matched no delay.
    searched: u16,
    unmatched: u16,
    /// These four count down.
    suspicion: u16,
    hangover: u16,
    confirmed: u16,
    echo_possible: u16,
    /// The greatest power received since the far end began: so far, and before the present sound.
    loudest: [f32; 2],
    /// The latest samples, before suppression.
    recent: [i16; search::WINDOW],
    analysis: Box<Analysis>,
}

impl NearEnd {
    pub fn new() -> Self {
        Self {
            run: 0,
            over_bound: 0,
            over_residual: 0,
            quiet_for: u16::MAX,
            searched: 0,
            unmatched: 0,
            suspicion: 0,
            hangover: 0,
            confirmed: 0,
            echo_possible: 0,
            loudest: [0.0; 2],
            recent: [0; _],
            analysis: Box::new(Analysis { search: Search::new(), bound: Bound::default() }),
        }
    }

    pub fn is_heard(&self) -> bool {
        self.hangover > 0
    }

    /// Whether there has been only noise for 100 ms, so that no echo is fading under it.
    pub fn is_quiet(&self) -> bool {
        self.quiet_for > 20
    }

    /// Whether the last block held more than noise and residual echo.
    pub fn is_unexplained(&self) -> bool {
        self.quiet_for == 0
    }

    pub fn may_be_echo(&self) -> bool {
        self.echo_possible > 0 && self.confirmed == 0
    }

    /// Whether half a second of sound has matched no delay.
    pub fn search_has_failed(&self) -> bool {
        self.unmatched >= 100
    }

    /// For when the filter has changed, and with it what is unexplained.
    pub fn restart_search(&mut self) {
        (self.searched, self.unmatched) = (0, 0);
        if self.confirmed == 0 {
            (self.run, self.hangover) = (0, 0);
        }
    }

    pub fn revoke(&mut self) {
        self.confirmed = 0;
    }

    #[inline]
    pub fn prefetch(&self, list: &mut Prefetches, far: &FarEnd) {
        if self.is_unexplained() {
            list.add(&self.analysis.bound);
            far.prefetch(list, 0, search::WINDOW);
        }
    }

    /// Takes a block that can hold no echo.
    #[inline]
    pub fn observe_alone(&mut self, is_above_noise: bool) {
        self.count(is_above_noise);
        self.echo_possible = self.echo_possible.saturating_sub(1);
        (self.searched, self.unmatched, self.over_bound) = (0, 0, 0);
        self.loudest = [0.0; 2];
        if is_above_noise && self.run >= MIN_OVER_BOUND {
            self.confirm();
        }
    }

    /// Takes a block that may hold echo, and gives a delay at which a filter is worth trying.
    #[inline(always)]
    pub fn observe<S: Simd>(
        &mut self,
        simd: S,
        far: &FarEnd,
        block: &Block,
        seen: Observation,
    ) -> Option<usize> {
        self.echo_possible = DETECTOR_HANGOVER;
        self.recent.copy_within(BLOCK.., 0);
        self.recent[search::WINDOW - BLOCK..].copy_from_slice(block);

        let is_settled = seen.state != State::Unknown && self.confirmed > 0 && self.unmatched >= 4;
        let is_too_loud = seen.power > seen.noise_ceiling + seen.residual_ceiling;
        // A softer sound can still stand out in a band, as a digit does under dial tone.
        let may_stand_out = seen.power > seen.noise_ceiling + 0.05 * seen.residual_ceiling;
        let mut bound = Comparison::default();
        if may_stand_out && !(is_too_loud && is_settled) {
            let latest = vector::floats(
                self.recent.last_chunk().expect("the bound's window is the shorter"),
            );
            bound = self.analysis.bound.compare(simd, far, &latest, seen.noise_ceiling);
        }
        self.over_bound = step(self.over_bound, bound.exceeds_a_band, MIN_OVER_BOUND + 3);
        let is_far_too_loud = seen.power > seen.noise_ceiling + 4.0 * seen.residual_ceiling;
        self.over_residual = step(self.over_residual, is_far_too_loud, MAX_RUN);
        self.count(is_too_loud || bound.exceeds_a_band);
        if self.quiet_for > PAUSE {
            (self.searched, self.unmatched) = (0, 0);
        }
        if !self.is_unexplained() {
            self.loudest[1] = self.loudest[0];
            return None;
        }
        self.loudest[0] = self.loudest[0].max(seen.power);

        let (mut candidate, is_known) = (None, seen.state != State::Unknown);
        if bound.far_end_is_tone && !is_known {
            // A tone's echo matches at no delay in particular, and the bound is enough to find a caller.
            (self.searched, self.unmatched) = (0, 0);
        } else if !(is_settled || self.searched > LONG_SEARCH)
            || far.now().is_multiple_of(SLOW_SEARCH)
        {
            let (recent, is_first) = (vector::floats(&self.recent), self.searched == 0);
            let peak = simd.vectorize(
                #[inline(always)]
                || self.analysis.search.add(simd, far, &recent, is_first),
            );
            candidate = self.weigh(peak, seen);
        }

        if seen.path_has_changed {
            self.suspicion = SUSPICION;
        }
        let is_caller = match seen.state {
            State::Unknown => self.unmatched >= MIN_UNMATCHED,
            State::NoEcho => self.unmatched >= 4 && (is_settled || self.searched >= MIN_SEARCHED),
            State::Cancelling => {
                self.unmatched >= if self.over_residual >= 4 { 2 } else { MIN_UNMATCHED }
            }
        };
        // The caller may press the very key that was just played, once its weaker echo has passed.
        let outdoes_echo = self.loudest[1] > 0.0 && seen.power > 4.0 * self.loudest[1];
        // A young filter allows for so much residual that only parts of syllables are unexplained.
        let has_lasted = self.run >= MIN_RUN || is_known && self.unmatched >= MIN_UNMATCHED;
        if self.over_bound >= MIN_OVER_BOUND || is_caller && has_lasted && self.suspicion == 0 {
            self.confirm();
        } else if is_known {
            self.hangover = self.hangover.max(2 * self.run);
        } else if bound.exceeds_a_band || bound.exceeds_total && (bound.has_gain || outdoes_echo) {
            self.hangover = self.hangover.max(self.over_bound + 1);
        }
        candidate
    }

    /// Two voices of like pitch match by chance for a syllable. So where the line's echo is known,
    /// a match counts only if it is very good, good and at a single delay, or at the echo's delay.
    fn weigh(&mut self, peak: Peak, seen: Observation) -> Option<usize> {
        let is_known = seen.state != State::Unknown;
        let is_at_filter = seen.filter.is_some_and(|filter| filter.covers(peak.delay));
        self.searched = self.searched.saturating_add(1);
        let matches = peak.score > CHANCE_SCORE + 1.0 / f32::from(self.searched.min(30));
        let is_strong = peak.score > (2.0 * peak.runner_up).clamp(GOOD_SCORE, VERY_GOOD_SCORE);
        if is_strong && !is_known && self.over_bound == 0 && self.searched >= 16 {
            self.revoke();
        }
        let is_echo = matches && (is_strong || is_at_filter || !is_known);
        self.unmatched = if is_echo { 0 } else { self.unmatched.saturating_add(1) };
        (matches && self.searched >= 4 && peak.score > 1.25 * peak.runner_up).then_some(peak.delay)
    }

    #[inline]
    fn count(&mut self, is_unexplained: bool) {
        self.hangover = self.hangover.saturating_sub(1);
        self.suspicion = self.suspicion.saturating_sub(1);
        self.confirmed = self.confirmed.saturating_sub(1);
        self.quiet_for = if is_unexplained { 0 } else { self.quiet_for.saturating_add(1) };
        self.run = step(self.run, is_unexplained, MAX_RUN);
    }

    fn confirm(&mut self) {
        (self.confirmed, self.hangover) = (CONFIRMATION, CONFIRMATION.max(2 * self.run));
    }
}

fn step(count: u16, up: bool, most: u16) -> u16 {
    if up { most.min(count + 1) } else { count.saturating_sub(1) }
}

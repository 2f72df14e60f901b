//! Names call-progress tones by their frequencies and cadence.
//!
//! `spectrum` finds the one narrow sound, if any, in each 50 ms window. `beeps` joins steady runs of
//! those into beeps. `pattern` compares the last few beeps with the tones of every [`Plan`].

mod beeps;
mod pattern;
mod spectrum;

use std::fmt;

use beeps::Beeps;
use pattern::Pattern;
use spectrum::{Spectrum, V21_CENTRES_HZ};

use crate::tone::Plan;

/// What a tone means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// Dial tone.
    Dial,
    /// Ringing tone.
    Ring,
    /// Busy tone.
    Busy,
    /// Congestion tone.
    Congestion,
    /// The three rising notes of the special information tone.
    SpecialInformation,
    /// A fax machine's calling tone, or the answer tone of a fax machine or modem.
    Fax,
    /// The 300 bit/s signals of V.21, with which fax machines and modems negotiate.
    /// See [`Classifier::naming_others`].
    Modem,
    /// Any other steady or keyed tone. See [`Classifier::naming_others`].
    Other,
}

impl Kind {
    /// The name in reports: `dial`, `ring`, `busy`, `congestion`, `special_information`, `fax`,
    /// `modem` or `other`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dial => "dial",
            Self::Ring => "ring",
            Self::Busy => "busy",
            Self::Congestion => "congestion",
            Self::SpecialInformation => "special_information",
            Self::Fax => "fax",
            Self::Modem => "modem",
            Self::Other => "other",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What a [`Classifier`] reports. Times are in samples since the stream began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A tone is playing.
    #[non_exhaustive]
    Start {
        /// Its meaning.
        kind: Kind,
        /// When its first beep began.
        start: u64,
        /// How much of the stream it took to be sure.
        detected: u64,
    },
    /// The tone has left its cadence. One follows each `Start`, before the next.
    #[non_exhaustive]
    End {
        /// Its meaning.
        kind: Kind,
        /// When its first beep began.
        start: u64,
        /// When its last beep ended.
        end: u64,
    },
}

/// The tone that was last reported, while it lasts.
#[derive(Clone, Copy, Debug)]
struct Playing {
    kind: Kind,
    start: u64,
    end: u64,
}

/// A streaming classifier of call-progress tones.
pub struct Classifier {
    spectrum: Spectrum,
    beeps: Beeps,
    /// Where two patterns fit, the earlier wins.
    patterns: Vec<Pattern>,
    playing: Option<Playing>,
    names_others: bool,
    /// That of the last tone of [`Kind::Other`].
    other: Option<Pattern>,
}

impl Classifier {
    /// A classifier for the tones of every plan. Spain's busy tone is the congestion tone of other
    /// countries, and gets that name.
    pub fn new() -> Self {
        Self::preferring(Plan::Cept)
    }

    /// A classifier for the tones of every plan, which settles a tie in favour of this one.
    pub fn preferring(plan: Plan) -> Self {
        let patterns = Pattern::all(plan);
        let (spectrum, beeps) = (Spectrum::new(), Beeps::new());
        Self { spectrum, beeps, patterns, playing: None, names_others: false, other: None }
    }

    /// Also reports tones that no plan has, as [`Kind::Modem`] or [`Kind::Other`].
    pub fn naming_others(mut self) -> Self {
        self.patterns.extend(V21_CENTRES_HZ.map(Pattern::modem));
        Self { names_others: true, ..self }
    }

    /// Takes the next samples of the stream.
    pub fn process(&mut self, mut samples: &[i16], mut report: impl FnMut(Event)) {
        while let Some(window) = self.spectrum.next_window(&mut samples) {
            self.beeps.push(&window);
            self.follow(&mut report);
            if self.playing.is_none() {
                self.recognise(window.end, &mut report);
            }
        }
    }

    /// Ends the stream, and with it a tone that is still playing.
    pub fn finish(&mut self, mut report: impl FnMut(Event)) {
        if let Some(Playing { kind, start, end }) = self.playing.take() {
            self.beeps.forget_before(end);
            report(Event::End { kind, start, end });
        }
    }

    fn follow(&mut self, report: impl FnMut(Event)) {
        let Some(playing) = &mut self.playing else { return };
        let alike =
            self.patterns.iter().chain(&self.other).filter(|pattern| pattern.kind == playing.kind);
        match alike.filter_map(|pattern| pattern.goes_on(&self.beeps, playing.start)).max() {
            Some(end) => playing.end = playing.end.max(end),
            None => self.finish(report),
        }
    }

    fn recognise(&mut self, detected: u64, mut report: impl FnMut(Event)) {
        self.playing = self.patterns.iter().find_map(|pattern| {
            let heard = pattern.recognise(&self.beeps)?;
            Some(Playing { kind: pattern.kind, start: heard.start, end: heard.end })
        });
        if self.playing.is_none()
            && self.names_others
            && let Some((pattern, heard)) = Pattern::other(&self.beeps)
        {
            self.playing = Some(Playing { kind: pattern.kind, start: heard.start, end: heard.end });
            self.other = Some(pattern);
        }
        if let Some(Playing { kind, start, .. }) = self.playing {
            report(Event::Start { kind, start, detected });
        }
    }
}

impl Default for Classifier {
    fn default() -> Self {
        Self::new()
    }
}

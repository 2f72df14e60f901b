//! What the gateway itself plays to a caller: a background, cues and digits.

use std::collections::VecDeque;

use dsp::dtmf::{self, Digit};
use dsp::level;
use dsp::tone::{self, Tone};

use super::{BLOCK, Background, Linear, blocks, mix};
use crate::config::tones::{Guidance, Recordings};

/// Cues that can wait. More would tell of things long past, so the oldest gives way.
const MAX_CUES: usize = 8;

/// Where a cue with no end of its own is cut off.
const ENDLESS_CUE: usize = blocks(2000);

/// A prompt is 12 dB softer for so long after a block of speech above this level.
const DUCK_BLOCKS: usize = blocks(400);
const DUCK_DBM0: f32 = -42.0;

pub enum Cue {
    Tone(Tone),
    Prompt(Guidance),
}

pub struct Downlink {
    background: Background,
    tone: tone::Generator,
    /// The next sample of the background's recording.
    place: usize,
    cues: VecDeque<Cue>,
    cue: tone::Generator,
    /// Blocks until an endless cue is stopped.
    cue_limit: Option<usize>,
    /// The prompt that plays, and its next sample.
    prompt: Option<(Guidance, usize)>,
    /// Blocks until a prompt has its full level again.
    ducked_for: usize,
    digits: dtmf::Generator,
}

impl Downlink {
    pub fn new() -> Self {
        Self {
            background: Background::Silence,
            tone: tone::Generator::new(),
            place: 0,
            cues: VecDeque::with_capacity(MAX_CUES),
            cue: tone::Generator::new(),
            cue_limit: None,
            prompt: None,
            ducked_for: 0,
            digits: dtmf::Generator::new(),
        }
    }

    pub fn set_background(&mut self, background: Background) {
        if std::mem::replace(&mut self.background, background) == background {
            return;
        }
        self.place = 0;
        match background {
            Background::Tone(tone) => self.tone.start(tone),
            Background::Silence | Background::Recording(_) => self.tone.stop(),
        }
    }

    /// Tells whether there was room, as does [`Self::digit`].
    pub fn cue(&mut self, cue: Cue) -> bool {
        let has_room = self.cues.len() < MAX_CUES;
        if !has_room {
            self.cues.pop_front();
        }
        self.cues.push_back(cue);
        has_room
    }

    pub fn cut_prompts(&mut self) {
        self.prompt.take_if(|(name, _)| *name != Guidance::Recorded);
        self.cues.retain(|cue| matches!(cue, Cue::Tone(_) | Cue::Prompt(Guidance::Recorded)));
    }

    pub fn digit(&mut self, digit: Digit) -> bool {
        self.digits.push(digit).is_ok()
    }

    pub fn is_playing_tones(&self) -> bool {
        self.tone.is_playing() || self.cue.is_playing()
    }

    pub fn plays_more_than_tones(&self) -> bool {
        matches!(self.background, Background::Recording(_))
            || self.prompt.is_some()
            || !self.digits.is_idle()
    }

    /// Adds our own sounds to the `speech` that the caller hears. `None` is silence.
    pub fn play(&mut self, speech: Option<Linear>, recordings: &Recordings) -> Option<Linear> {
        self.advance_cues();
        let mut block = speech;
        if let Some(part) = self.next_of_prompt(speech.as_ref(), recordings) {
            self.place = 0;
            mix(&mut block, &part);
        } else if let Background::Recording(name) = self.background
            && let Some(recording @ [_, ..]) = recordings.get(name)
        {
            let part = std::array::from_fn(|_| {
                self.place = if self.place < recording.len() { self.place + 1 } else { 1 };
                recording[self.place - 1]
            });
            mix(&mut block, &part);
        }
        for generator in [&mut self.tone, &mut self.cue] {
            if generator.is_playing() {
                generator.mix(block.get_or_insert([0; BLOCK]));
            }
        }
        // Digits are for a machine, which hears them best alone.
        if !self.digits.is_idle() {
            self.digits.fill(block.insert([0; BLOCK]));
        }
        block
    }

    fn next_of_prompt(&mut self, speech: Option<&Linear>, all: &Recordings) -> Option<Linear> {
        let (name, place) = self.prompt.take()?;
        let rest = all.get(name)?.get(place..).filter(|rest| !rest.is_empty())?;
        self.prompt = Some((name, place + BLOCK));
        let has_speech = speech.is_some_and(|it| level::dbm0(level::mean_square(it)) > DUCK_DBM0);
        self.ducked_for = if has_speech { DUCK_BLOCKS } else { self.ducked_for.saturating_sub(1) };
        let divisor = if self.ducked_for > 0 { 4 } else { 1 };
        Some(std::array::from_fn(|at| rest.get(at).map_or(0, |sample| sample / divisor)))
    }

    fn advance_cues(&mut self) {
        if self.cue_limit == Some(0) {
            self.cue.stop();
        }
        self.cue_limit = self.cue_limit.and_then(|left| left.checked_sub(1));
        if self.cue.is_playing() || self.prompt.is_some() {
            return;
        }
        match self.cues.pop_front() {
            Some(Cue::Tone(tone)) => {
                self.cue.start(tone);
                self.cue_limit = tone.duration().is_none().then_some(ENDLESS_CUE);
            }
            Some(Cue::Prompt(name)) => (self.prompt, self.ducked_for) = (Some((name, 0)), 0),
            None => {}
        }
    }
}

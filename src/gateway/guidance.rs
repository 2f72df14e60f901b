//! What the gateway itself plays to a telephone user: tones, or the recordings in their place.

use std::time::Duration;

use super::call::Phase;
use super::leg_context::LegContext;
use super::{FloorView, Note};
use crate::config::tones::Guidance;
use crate::ports::media::{Background, Command};

/// How long a prompt may wait behind short tones.
const CUE_WAIT: Duration = Duration::from_secs(1);

impl LegContext<'_> {
    pub fn cue(&mut self, guidance: Guidance) {
        if let Some(length) = self.cx.config.tones.recordings.length(guidance) {
            self.leg.prompts_end = self.leg.prompts_end.max(self.cx.now + CUE_WAIT) + length;
            self.leg.may_cut_prompt |= guidance != Guidance::Recorded;
            self.command(Command::Prompt(guidance));
        } else if let Some(tone) = self.cx.config.tone(guidance) {
            self.command(Command::Cue(tone));
        } else {
            return;
        }
        self.note(Note::Cue(self.cx.config.tones.reported(guidance)));
    }

    /// The user has pressed a key or begun to speak, or the floor has changed.
    pub fn cut_prompts(&mut self) {
        if std::mem::take(&mut self.leg.may_cut_prompt) && self.leg.prompts_end > self.cx.now {
            self.command(Command::CutPrompts);
            self.note(Note::PromptCut);
        }
    }

    /// Says how to take turns, once, at the first moment when the user could talk. One who has
    /// asked for the floor by then is not told. If the radio cuts off the first half, it is said again.
    pub fn explain_turns(&mut self) {
        let may_talk = self.call.permitted && !self.leg.speaking && !self.is_suspended();
        let (now, half_said) = (self.cx.now, self.leg.turns_half_said.take());
        match self.leg.floor_view() {
            Some(FloorView::Other) if half_said > Some(now) => self.leg.knows_turns = false,
            Some(FloorView::Free | FloorView::Phone) if may_talk && !self.leg.knows_turns => {
                self.leg.knows_turns = true;
                let length = self.cx.config.tones.recordings.length(Guidance::Turns);
                self.leg.turns_half_said = length.map(|length| now + length / 2);
                self.cue(Guidance::Turns);
            }
            Some(FloorView::Requested | FloorView::Queued) => self.leg.knows_turns = true,
            _ => {}
        }
    }

    pub fn settle_background(&mut self) {
        let wanted = match self.leg.floor_view() {
            _ if self.leg.hold.by_radio && self.leg.is_active() => Some(Guidance::Hold),
            Some(FloorView::Queued) => Some(Guidance::Queued),
            Some(FloorView::Withdrawn) => Some(Guidance::Withdrawn),
            _ => self.leg.progress_tone,
        };
        if std::mem::replace(&mut self.leg.background, wanted) == wanted {
            return;
        }
        let config = self.cx.config.clone();
        // As an exchange, the gateway asks for a telephone number, and not for a radio's.
        let is_exchange = matches!(self.leg.phase, Phase::Overlap);
        self.command(Command::Background(match wanted {
            Some(name) if config.tones.recordings.get(name).is_some() && !is_exchange => {
                Background::Recording(name)
            }
            _ => wanted
                .and_then(|name| config.tone(name))
                .map_or(Background::Silence, Background::Tone),
        }));
        self.note(Note::Background(wanted.map(|name| config.tones.reported(name))));
    }
}

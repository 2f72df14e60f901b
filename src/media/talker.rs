//! Tells when the far end of a stream talks, for a core that has no floor of its own.

use dsp::vad;

use super::{BLOCK, Linear, blocks};

/// The far end keeps the floor through a pause of this length.
const HANGOVER: usize = blocks(600);

#[derive(Default)]
pub struct TalkerDetector {
    voice: vad::Detector,
    /// Blocks until the far end has ceased, unless more speech comes.
    hangover: usize,
}

impl TalkerDetector {
    /// Takes a block, or `None` if no packet brought one. Tells of a start (`true`) or an end.
    pub fn process(&mut self, block: Option<&Linear>) -> Option<bool> {
        let was_talking = self.hangover > 0;
        // Without silence in their place, packets that stop would leave the detector in a word.
        if block.is_some() || was_talking {
            self.voice.process(block.unwrap_or(&[0; BLOCK]), |_| {});
        }
        let is_speech = block.is_some() && self.voice.is_speech();
        self.hangover = if is_speech { HANGOVER } else { self.hangover.saturating_sub(1) };
        Some(self.hangover > 0).filter(|&is_talking| is_talking != was_talking)
    }
}

//! The audio that a telephone or a radio has yet to send.

use std::collections::VecDeque;

use anyhow::Result;
use dsp::dtmf::{Digit, Generator};

use crate::io::audio::Recording;

pub enum Sound {
    /// Read as it is played, so that its length costs no memory.
    Recording(Box<Recording>),
    Samples(VecDeque<i16>),
    /// Made as they are played, for the same reason.
    Keys(Box<Generator>, VecDeque<Digit>),
}

impl Sound {
    /// DTMF, as a telephone's keypad makes it.
    pub fn keys(digits: &[Digit]) -> Self {
        Self::Keys(Box::new(Generator::new()), digits.iter().copied().collect())
    }

    /// Gives fewer samples than `out` holds only at the end.
    fn read(&mut self, out: &mut [i16]) -> Result<usize> {
        match self {
            Self::Recording(recording) => {
                let count = recording.read(out)?;
                if let Some(warning) = recording.warning().filter(|_| count < out.len()) {
                    eprintln!("warning: {warning}");
                }
                Ok(count)
            }
            Self::Samples(samples) => {
                let count = out.len().min(samples.len());
                out.iter_mut().zip(samples.drain(..count)).for_each(|(to, from)| *to = from);
                Ok(count)
            }
            Self::Keys(keypad, digits) => {
                for (count, sample) in out.iter_mut().enumerate() {
                    if keypad.is_idle() {
                        let Some(digit) = digits.pop_front() else { return Ok(count) };
                        keypad.push(digit)?;
                    }
                    keypad.fill(std::slice::from_mut(sample));
                }
                Ok(out.len())
            }
        }
    }
}

impl From<Recording> for Sound {
    fn from(recording: Recording) -> Self {
        Self::Recording(Box::new(recording))
    }
}

impl From<&[i16]> for Sound {
    fn from(samples: &[i16]) -> Self {
        Self::Samples(samples.iter().copied().collect())
    }
}

/// Sounds, one after the other, and then silence.
#[derive(Default)]
pub struct Voice(VecDeque<Sound>);

impl Voice {
    pub fn say(&mut self, sound: impl Into<Sound>) {
        self.0.push_back(sound.into());
    }

    pub fn is_silent(&self) -> bool {
        self.0.is_empty()
    }

    pub fn fill(&mut self, mut out: &mut [i16]) -> Result<()> {
        while let Some(sound) = self.0.front_mut().filter(|_| !out.is_empty()) {
            let count = sound.read(out)?;
            if count < out.len() {
                self.0.pop_front();
            }
            out = &mut out[count..];
        }
        out.fill(0);
        Ok(())
    }
}

//! A sound card as a stream that ends after a time, or on Ctrl-C.

use std::time::{Duration, Instant};

use anyhow::Result;
use dsp::SAMPLE_RATE;

use crate::io::audio::{Card, Pace, Ways};

const POLL: Duration = Duration::from_millis(20);

pub struct Live {
    card: Card,
    problem: Option<String>,
    pace: Pace,
    started: Instant,
    given: u64,
    limit: u64,
    block: Vec<i16>,
}

impl Live {
    pub fn open(device: &str, seconds: Option<u32>) -> Result<Self> {
        let card = Card::open(device, Ways::Input)?;
        let pace = Pace::new(POLL, &[])?;
        let limit = seconds.map_or(u64::MAX, |seconds| u64::from(seconds) * u64::from(SAMPLE_RATE));
        let (started, block) = (Instant::now(), vec![0; 2 * SAMPLE_RATE as usize]);
        Ok(Self { card, problem: None, pace, started, given: 0, limit, block })
    }

    /// Waits for the next samples. Empty at the end.
    pub fn next_block(&mut self) -> &[i16] {
        while self.given < self.limit && self.pace.wait() {
            self.tell_of_changes();
            let mut count = self.card.read_arrived(&mut self.block).len() as u64;
            if count == 0 && self.problem.is_some() {
                // Silence stands in for the card, so that later events have their right times.
                let due = (self.started.elapsed().as_secs_f64() * f64::from(SAMPLE_RATE)) as u64;
                count = due.saturating_sub(self.given).min(self.block.len() as u64);
                self.block.fill(0);
            }
            count = count.min(self.limit - self.given);
            self.given += count;
            if count > 0 {
                return &self.block[..count as usize];
            }
        }
        &[]
    }

    pub fn warning(&self) -> Option<String> {
        let count = self.card.underruns();
        (count > 0).then(|| format!("the sound broke {count} times, because this host was busy"))
    }

    fn tell_of_changes(&mut self) {
        let problem = self.card.problem();
        match &problem {
            _ if problem == self.problem => {}
            Some(problem) => eprintln!("warning: {problem}"),
            None => eprintln!("the sound card is back"),
        }
        self.problem = problem;
    }
}

//! A dispatcher's console for one radio of the built-in core.
//!
//! `controls` knows what the keys mean, and `layout` what the screen shows.

mod controls;
mod layout;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use tetra::{Identity, Number};
use tokio::sync::broadcast::{self, error::TryRecvError};
use tokio::time::{MissedTickBehavior, interval};

use crate::io::terminal::{Keyboard, Picture, Screen};
use crate::sim::demo::Demo;
use crate::swmi::builtin::{Handle, Observation, RadioCallState, Refusal};
use controls::{Command, Controls};
use layout::Layout;

/// How often the keys and the calls are polled.
const TICK: Duration = Duration::from_millis(40);
const BELL_EVERY: Duration = Duration::from_secs(3);
/// More than a screen holds.
const MAX_LOG_LINES: usize = 100;

/// The last lines of the log.
#[derive(Clone, Default)]
pub struct LogPane(Arc<Mutex<VecDeque<String>>>);

impl LogPane {
    fn push(&self, line: &str) {
        // Of "2026-01-31T23:59:59.123456Z", the time of day is enough.
        let line = match (line.get(11..19), line.get(26..).and_then(|s| s.strip_prefix('Z'))) {
            (Some(time), Some(rest)) => format!("{time}{rest}"),
            _ => line.to_owned(),
        };
        let mut lines = self.lines();
        if lines.len() == MAX_LOG_LINES {
            lines.pop_front();
        }
        lines.push_back(line);
    }

    fn lines(&self) -> MutexGuard<'_, VecDeque<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each write is whole lines.
impl Write for LogPane {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        String::from_utf8_lossy(octets).lines().for_each(|line| self.push(line));
        Ok(octets.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Console {
    pub radio: Identity,
    pub core: Handle,
    /// The built-in exchange, and the number at which its sample caller reaches the radio.
    pub sample_caller: Option<(Demo, Number)>,
    pub log: LogPane,
}

impl Console {
    /// Runs until the dispatcher quits, the terminal is gone, or the core has stopped.
    pub async fn run(self, keyboard: &mut Keyboard, screen: &Screen) {
        // The only error is that the core has stopped.
        _ = self.event_loop(keyboard, screen).await;
    }

    async fn event_loop(&self, keyboard: &mut Keyboard, screen: &Screen) -> Result<(), Refusal> {
        let (mut controls, mut observations) = (Controls::default(), self.core.observe()?);
        let (mut ticks, mut next_bell) = (interval(TICK), Instant::now());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            let now = Instant::now();
            // Each key acts on the calls as the last has left them.
            loop {
                let overdue = controls.update(now, self.core.view(self.radio).await?.calls);
                self.execute(overdue, &mut controls).await;
                let Some(key) = keyboard.pressed() else { break };
                match controls.press(now, key) {
                    Some(Command::Quit) => return Ok(()),
                    command => self.execute(command, &mut controls).await,
                }
            }
            self.log_observations(&mut observations);

            let bell = now >= next_bell
                && controls.calls.iter().any(|c| c.state == RadioCallState::Ringing);
            next_bell = if bell { now + BELL_EVERY } else { next_bell };
            let headset = self.core.headset(self.radio).await?;
            let rows = Layout {
                radio: self.radio,
                controls: &controls,
                headset: headset.as_ref(),
                talk_time_left: controls.talk_time_left(now),
                has_sample_caller: self.sample_caller.is_some(),
                log: self.log.lines().make_contiguous(),
            }
            .rows(screen.size());
            if !screen.show(Picture { rows, bell }) {
                return Ok(());
            }
        }
    }

    async fn execute(&self, command: Option<Command>, controls: &mut Controls) {
        let outcome = match command {
            Some(Command::Act(action)) => {
                self.core.act(self.radio, action).await.map_err(Into::into)
            }
            Some(Command::SampleCall) => self.ring(),
            Some(Command::Quit) | None => Ok(()),
        };
        if let Err(error) = outcome {
            controls.notice = Some(error.to_string());
        }
    }

    fn ring(&self) -> Result<()> {
        let (demo, number) = self.sample_caller.as_ref().context(
            "the sample caller needs a configuration with no [[line]], and a [[ddi]] for this radio",
        )?;
        demo.ring(number.clone(), false)
    }

    /// Puts what the radio has shown among the log's lines, whatever the log's level.
    fn log_observations(&self, observations: &mut broadcast::Receiver<Observation>) {
        loop {
            match observations.try_recv() {
                Ok(seen @ Observation::Radio { radio, .. }) if radio == self.radio => {
                    let time = humantime::format_rfc3339_micros(SystemTime::now());
                    self.log.push(&format!("{time}       {seen}"));
                }
                Ok(_) | Err(TryRecvError::Lagged(_)) => {}
                Err(_) => return,
            }
        }
    }
}

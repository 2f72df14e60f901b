//! Scenarios: timed actions by telephones and radios, with expectations.
//!
//! A scenario is a configuration with two more keys, `title` and `steps`.

mod check;
mod step;

use std::collections::{BTreeSet, VecDeque};

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::ladder::FAILED;
use super::{Director, Sound, Who, World};
use crate::config::values::Parsed;
use crate::config::{Config, Document, Invalid};
use crate::io::audio::{Channel, Recording};
use check::{Expectation, Observer};
use step::{Step, StepAction};

/// How long a scenario runs on after its last step.
const TAIL_MS: u64 = 1000;

/// The most failures that the verdict lists.
const MAX_SHOWN: usize = 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Script {
    title: Option<String>,
    steps: Vec<Parsed<Step>>,
}

pub struct Scenario {
    pub title: Option<String>,
    document: Document,
    /// With each one's place in the file.
    steps: VecDeque<(usize, Step)>,
    end_ms: u64,
    observer: Observer,
    /// The place of each step that has failed, and why.
    failures: Vec<(usize, String)>,
}

impl Scenario {
    /// Each section that the scenario has takes the place of the one in `config`.
    pub fn read(document: Document, config: &mut Config) -> Result<Self> {
        let script: Script = config.overlay(&document, &["title", "steps"])?;
        let steps: VecDeque<_> = script.steps.into_iter().map(|step| step.0).enumerate().collect();
        let Some(end_ms) = steps.back().map(|(_, last)| last.at_ms + TAIL_MS) else {
            return Err(document.locate(Invalid::new("steps", "there is no step")));
        };
        let scenario = Self {
            title: script.title,
            document,
            steps,
            end_ms,
            observer: Observer::default(),
            failures: Vec::new(),
        };
        let radios: BTreeSet<tetra::Identity> =
            config.radios.iter().map(|radio| radio.ssi.into()).collect();
        let mut earlier_ms = 0;
        for (index, step) in &scenario.steps {
            if step.at_ms < std::mem::replace(&mut earlier_ms, step.at_ms) {
                return Err(scenario.fault(*index, "this step is earlier than the one before it"));
            }
            // A mistyped radio would be idle and hear nothing, and so meet the expectation.
            if let StepAction::Expect(Expectation::Fact { who: Who::Radio(radio), .. }) =
                step.action
                && !(config.radios.is_empty() && config.groups.is_empty())
                && !radios.contains(&radio)
            {
                return Err(scenario.fault(*index, &format!("no [[radio]] has the SSI {radio}")));
            }
            if let StepAction::Say(_, path) = &step.action {
                scenario
                    .open(path)
                    .map_err(|error| scenario.fault(*index, &format!("{error:#}")))?;
            }
        }
        Ok(scenario)
    }

    fn open(&self, path: &std::path::Path) -> Result<Recording> {
        Recording::open(&self.document.resolve(path), Channel::Mix)
    }

    fn fault(&self, step: usize, message: &str) -> anyhow::Error {
        self.document.locate(Invalid::new(step, message).within("steps"))
    }

    fn take(&mut self, world: &mut World, step: Step) -> Result<()> {
        let Step { action, who, words, .. } = step;
        if let StepAction::Expect(expectation) = &action {
            let result = self.observer.check(world, expectation);
            world.remark(None, format!("{}: {words}", if result.is_ok() { "ok" } else { FAILED }));
            return result;
        }
        let is_secret = matches!(action, StepAction::Keys(..)) && world.gateway.config().has_pin();
        world.remark(who, if is_secret { "keys digits".to_owned() } else { words });
        match action {
            StepAction::Phone(number, action) => world.phone_acts(&number, action)?,
            StepAction::Radio(radio, action) => world.radio_acts(radio, action)?,
            StepAction::Network(on, action) => world.network_acts(on, action)?,
            StepAction::Keys(number, digits) => {
                world.say(&Who::Phone(number), Sound::keys(&digits))
            }
            StepAction::Say(who, path) => world.say(&who, self.open(&path)?),
            StepAction::Line(up) => world.set_line(up),
            StepAction::Expect(_) => {}
        }
        Ok(())
    }
}

impl Director for Scenario {
    fn direct(&mut self, world: &mut World) -> Result<bool> {
        self.observer.observe_step(world);
        world.exchange.forget_idle_phones();
        while let Some((index, step)) =
            self.steps.pop_front_if(|(_, step)| step.at_ms <= world.now_ms())
        {
            if let Err(error) = self.take(world, step) {
                self.failures.push((index, format!("{error:#}")));
            }
            self.observer.observe_events(world);
        }
        Ok(world.now_ms() < self.end_ms)
    }

    fn verdict(&self) -> Result<()> {
        let count = self.failures.len();
        let shown = self.failures.iter().take(MAX_SHOWN);
        let lines: String =
            shown.map(|(step, why)| format!("\n{}", self.fault(*step, why))).collect();
        let more = if count > MAX_SHOWN { "\nand so on" } else { "" };
        ensure!(count == 0, "{count} of the scenario's steps failed{lines}{more}");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_does_no_work_for_telephones_that_have_hung_up() {
        let call = |n: usize| {
            let phone = 405_550_000 + n;
            [format!("{n} phone {phone} dials 30555000"), format!("{n}.5 phone {phone} hangs up")]
        };
        let text = format!("steps = {:?}", (0..50).flat_map(call).collect::<Vec<_>>());
        let mut config = Config::demo();
        let document = Document::new("s.toml".as_ref(), text.as_bytes()).unwrap();
        let mut scenario = Scenario::read(document, &mut config).unwrap();
        let mut world = World::new(config).unwrap();
        while scenario.direct(&mut world).unwrap() {
            while world.poll_event().is_some() {}
            world.step().unwrap();
            // At most one for each B channel is kept.
            assert!(world.exchange.phones.len() <= 30);
        }
        scenario.verdict().unwrap();
    }

    #[test]
    fn a_step_does_no_work_for_idle_radios() {
        let text = r#"steps = [
            "0 radio 1 dials 2", "1 radio 2 answers", "2 radio 1 hangs up", "2 radio 3 interrogates hold",
            "3 radio 4 vanishes", "4 radio 4 returns",
        ]"#;
        let radios: String = (1..=100).map(|ssi| format!("\n[[radio]]\nssi = {ssi}")).collect();
        let document = Document::new("s.toml".as_ref(), format!("{text}{radios}").as_bytes());
        let mut config = Config::demo();
        let mut scenario = Scenario::read(document.unwrap(), &mut config).unwrap();
        let (mut world, mut taking_part) = (World::new(config).unwrap(), Vec::new());
        while scenario.direct(&mut world).unwrap() {
            while world.poll_event().is_some() {}
            world.step().unwrap();
            taking_part.push(world.sounds().len());
        }
        scenario.verdict().unwrap();
        taking_part.dedup();
        assert_eq!(taking_part, [2, 0, 1, 0]);
    }
}

//! What every procedure works with: the time, the settings, the lines and the audio path.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Instant;

use dss1::Stack;
use dss1::q931::{Cause, Elements};

use super::Output;
use super::call::Connection;
use super::completion::Completions;
use crate::config::Config;
use crate::config::floor::Method;
use crate::ports::media::LegId;

pub struct Context<M: ?Sized> {
    pub now: Instant,
    pub config: Arc<Config>,
    pub lines: Lines,
    /// In the order of the configuration.
    pub cores_up: Vec<bool>,
    pub completions: Completions,
    pub outputs: VecDeque<Output>,
    pub media: M,
}

impl<M> Context<M> {
    pub fn new(now: Instant, config: Arc<Config>, media: M) -> Self {
        Self {
            now,
            lines: Lines::new(&config),
            cores_up: vec![false; config.cores.len()],
            config,
            completions: Completions::default(),
            outputs: VecDeque::new(),
            media,
        }
    }
}

impl<M: ?Sized> Context<M> {
    /// Clears a call that has no leg.
    pub fn clear(&mut self, line: usize, call: dss1::CallId, cause: Cause) {
        // The only error is that the call is gone already.
        _ = self.lines.stack(line).clear(self.now, call, cause, Elements::new());
    }
}

pub struct Line {
    pub stack: Stack,
    /// The operator wants it idle: it takes no new call.
    pub draining: bool,
    legs: BTreeMap<dss1::CallId, LegId>,
    deadline: Option<Instant>,
}

/// Every line's DSS1 stack. Only those that were touched are asked for output.
pub struct Lines {
    lines: Vec<Line>,
    touched: BTreeSet<usize>,
}

impl Lines {
    fn new(config: &Config) -> Self {
        let lines = config.lines.iter().map(|line| {
            let mut settings = line.dss1();
            settings.accept_uus = config.floor.allows(Method::UserToUser);
            // Two gateways on one bus have different numbers.
            let mut seed = DefaultHasher::new();
            (config.gateway.number.as_str(), &line.name).hash(&mut seed);
            settings.seed = seed.finish();
            Line {
                stack: Stack::new(settings),
                draining: false,
                legs: BTreeMap::new(),
                deadline: None,
            }
        });
        Self { lines: lines.collect(), touched: BTreeSet::new() }
    }

    pub fn all(&self) -> &[Line] {
        &self.lines
    }

    pub fn stack(&mut self, line: usize) -> &mut Stack {
        self.touched.insert(line);
        &mut self.lines[line].stack
    }

    pub fn set_draining(&mut self, line: usize, draining: bool) {
        self.lines[line].draining = draining;
    }

    pub fn bind(&mut self, Connection { line, call }: Connection, leg: LegId) {
        self.lines[line].legs.insert(call, leg);
    }

    pub fn unbind(&mut self, Connection { line, call }: Connection) {
        self.lines[line].legs.remove(&call);
    }

    pub fn leg(&self, line: usize, call: dss1::CallId) -> Option<LegId> {
        self.lines[line].legs.get(&call).copied()
    }

    pub fn legs(&self, line: usize) -> Vec<LegId> {
        self.lines[line].legs.values().copied().collect()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        for line in 0..self.lines.len() {
            if self.lines[line].deadline.is_some_and(|at| at <= now) {
                self.stack(line).handle_timeout(now);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.lines.iter().filter_map(|line| line.deadline).min()
    }

    pub fn poll_output(&mut self) -> Option<(usize, dss1::Output)> {
        while let Some(&index) = self.touched.first() {
            let line = &mut self.lines[index];
            if let Some(output) = line.stack.poll_output() {
                return Some((index, output));
            }
            line.deadline = line.stack.next_deadline();
            self.touched.remove(&index);
        }
        None
    }
}

//! What every procedure works with: the time, the settings, the lines and the audio path.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::Output;
use super::isdn::Completions;
use super::lines::Lines;
use crate::config::Config;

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

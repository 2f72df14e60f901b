//! What every procedure works with: the time, the settings, the lines and the audio path.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use super::Output;
use super::cores::SharedStream;
use super::isdn::Completions;
use super::lines::Lines;
use crate::config::Config;
use crate::ports::media::LegId;

pub struct Context<M: ?Sized> {
    pub now: Instant,
    pub config: Arc<Config>,
    pub lines: Lines,
    /// In the order of the configuration.
    pub cores_up: Vec<bool>,
    /// Emergency calls that wait for a free channel, oldest first.
    pub awaiting_channel: BTreeSet<LegId>,
    pub completions: Completions,
    pub shared_streams: Vec<SharedStream>,
    pub outputs: VecDeque<Output>,
    pub media: M,
}

impl<M> Context<M> {
    pub fn new(now: Instant, config: Arc<Config>, lines: Lines, media: M) -> Self {
        Self {
            now,
            lines,
            cores_up: vec![false; config.cores.len()],
            config,
            awaiting_channel: BTreeSet::new(),
            completions: Completions::default(),
            shared_streams: Vec::new(),
            outputs: VecDeque::new(),
            media,
        }
    }
}

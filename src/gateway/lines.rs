//! The telephone lines, each named by its place in the configuration, and which leg each of their
//! calls belongs to.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::call::Phase;
use super::context::Context;
use super::isdn;
use super::leg_context::LegContext;
use crate::config::Config;
use crate::ports::media::{Command, LegId};
use crate::ports::telephone::{CallRef, CallRequest, Setup};

/// A call on a line.
#[derive(Clone, Copy, Debug)]
pub struct Connection {
    pub line: usize,
    pub call: CallRef,
}

pub struct Line {
    pub signalling: isdn::Line,
    /// The operator wants it idle: it takes no new call.
    pub draining: bool,
    legs: BTreeMap<CallRef, LegId>,
    deadline: Option<Instant>,
}

pub struct Lines {
    lines: Vec<Line>,
    /// Those that may have output, so that the cost of an event does not grow with their number.
    touched: BTreeSet<usize>,
    calls_placed: u64,
}

impl Lines {
    pub fn new(config: &Config) -> Self {
        let lines = config.lines.iter().map(|line| Line {
            signalling: isdn::Line::new(config, line.isdn().expect("no other kind is valid")),
            draining: false,
            legs: BTreeMap::new(),
            deadline: None,
        });
        Self { lines: lines.collect(), touched: BTreeSet::new(), calls_placed: 0 }
    }

    pub fn all(&self) -> &[Line] {
        &self.lines
    }

    pub fn signalling(&mut self, line: usize) -> &mut isdn::Line {
        self.touched.insert(line);
        &mut self.lines[line].signalling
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

    pub fn leg(&self, Connection { line, call }: Connection) -> Option<LegId> {
        self.lines[line].legs.get(&call).copied()
    }

    pub fn legs(&self, line: usize) -> Vec<LegId> {
        self.lines[line].legs.values().copied().collect()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        for line in 0..self.lines.len() {
            if self.lines[line].deadline.is_some_and(|at| at <= now) {
                self.signalling(line).handle_timeout(now);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.lines.iter().filter_map(|line| line.deadline).min()
    }

    pub fn poll_output(&mut self, now: Instant, config: &Config) -> Option<(usize, isdn::Output)> {
        while let Some(&index) = self.touched.first() {
            let line = &mut self.lines[index];
            if let Some(output) = line.signalling.poll_output(now, config) {
                return Some((index, output));
            }
            line.deadline = line.signalling.next_deadline();
            self.touched.remove(&index);
        }
        None
    }
}

impl<M: ?Sized> Context<M> {
    /// Calls a telephone, if the line can take the call.
    pub fn place_call(
        &mut self,
        line: usize,
        setup: &Setup,
        recall: Option<isdn::Recall>,
    ) -> Option<Connection> {
        self.lines.calls_placed += 1;
        let call = CallRef::ToPhone(self.lines.calls_placed);
        let is_placed =
            self.lines.signalling(line).call(self.now, &self.config, call, setup, recall);
        is_placed.then_some(Connection { line, call })
    }

    pub fn send_to_line(&mut self, Connection { line, call }: Connection, request: CallRequest) {
        self.lines.signalling(line).request(self.now, &self.config, call, request);
    }
}

impl LegContext<'_> {
    /// FEAs 203 and 209: the line has agreed on this B channel.
    pub fn attach(&mut self, channel: u8) {
        let is_over = matches!(self.leg.phase, Phase::Clearing | Phase::Ended);
        let Some(Connection { line, .. }) = self.leg.connection.filter(|_| !is_over) else {
            return;
        };
        self.leg.channel = Some(channel);
        self.cx.media.attach(self.leg.id, line, channel);
        let (audio, cancels_echo) =
            (self.cx.config.audio, self.cx.config.lines[line].cancels_echo());
        self.cx.media.command(self.leg.id, Command::Configure { audio, cancels_echo });
        self.join();
    }

    pub fn bind(&mut self, connection: Connection) {
        self.leg.connection = Some(connection);
        self.cx.lines.bind(connection, self.leg.id);
    }

    pub fn send_to_line(&mut self, request: CallRequest) {
        if let Some(connection) = self.leg.connection {
            self.cx.send_to_line(connection, request);
        }
    }
}

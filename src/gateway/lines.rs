//! The telephone lines, each named by its place in the configuration, and which leg each of their
//! calls belongs to.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use tetra::Number;

use super::call::Phase;
use super::context::Context;
use super::leg_context::LegContext;
use super::routing::Refusal;
use super::{isdn, trunk};
use crate::config::Config;
use crate::config::line::Settings;
use crate::ports::media::{Command, LegId};
use crate::ports::telephone::{CallRef, CallRequest, Cause, Channel, LineEvent, Setup};
use crate::sip::{Agent, Locator};

/// A call on a line.
#[derive(Clone, Copy, Debug)]
pub struct Connection {
    pub line: usize,
    pub call: CallRef,
}

/// What comes out of a line.
pub enum Output {
    /// A LAPD frame for the D channel.
    Frame(Vec<u8>),
    Event(LineEvent),
    Completion(isdn::CompletionUpdate),
}

pub enum Signalling {
    Isdn(Box<isdn::Line>),
    Sip(Box<trunk::Line>),
}

impl Signalling {
    pub fn is_up(&self) -> bool {
        match self {
            Self::Isdn(line) => line.is_up(),
            Self::Sip(trunk) => trunk.is_up(),
        }
    }

    /// A trunk's speech takes another way than its signalling, and may outlast it.
    pub fn carries_speech(&self) -> bool {
        matches!(self, Self::Sip(_)) || self.is_up()
    }

    /// A line that is not up may still take some calls.
    pub fn can_call(&self, number: &Number) -> bool {
        match self {
            Self::Isdn(line) => line.can_call(),
            Self::Sip(trunk) => trunk.can_call(number),
        }
    }

    pub fn busy_channels(&self) -> Vec<Channel> {
        match self {
            Self::Isdn(line) => line.busy_channels(),
            Self::Sip(trunk) => trunk.busy_channels(),
        }
    }

    /// Whether no call is left, and no message that ends one waits for its answer.
    pub fn is_idle(&self) -> bool {
        self.busy_channels().is_empty() && self.trunk().is_none_or(|it| !it.agent.is_busy())
    }

    pub fn isdn(&self) -> Option<&isdn::Line> {
        if let Self::Isdn(line) = self { Some(line) } else { None }
    }

    pub fn trunk(&self) -> Option<&trunk::Line> {
        if let Self::Sip(trunk) = self { Some(trunk) } else { None }
    }
}

pub struct Line {
    pub signalling: Signalling,
    /// The operator wants it idle: it takes no new call.
    pub draining: bool,
    legs: BTreeMap<CallRef, LegId>,
    deadline: Option<Instant>,
}

impl Line {
    /// Whether only a lack of channels could keep it from calling this number.
    pub fn is_up_for(&self, number: &Number) -> bool {
        match &self.signalling {
            Signalling::Isdn(line) => line.is_up(),
            Signalling::Sip(trunk) => trunk.can_call(number),
        }
    }
}

pub struct Lines {
    lines: Vec<Line>,
    /// Those that may have output, so that the cost of an event does not grow with their number.
    touched: BTreeSet<usize>,
    calls_placed: u64,
}

impl Lines {
    pub fn new(now: Instant, config: &Config, locator: impl Fn(usize) -> Locator) -> Self {
        let lines = config.lines.iter().enumerate().map(|(at, line)| Line {
            signalling: match &line.settings {
                Settings::Isdn(line) => Signalling::Isdn(Box::new(isdn::Line::new(config, line))),
                Settings::Sip(it) => {
                    Signalling::Sip(Box::new(trunk::Line::new(now, it, locator(at))))
                }
            },
            draining: false,
            legs: BTreeMap::new(),
            deadline: None,
        });
        Self { lines: lines.collect(), touched: BTreeSet::new(), calls_placed: 0 }
    }

    pub fn all(&self) -> &[Line] {
        &self.lines
    }

    pub fn signalling(&mut self, line: usize) -> &mut Signalling {
        self.touched.insert(line);
        &mut self.lines[line].signalling
    }

    /// For what only an ISDN line can have caused.
    pub fn isdn(&mut self, line: usize) -> &mut isdn::Line {
        match self.signalling(line) {
            Signalling::Isdn(line) => line,
            Signalling::Sip(_) => unreachable!("a trunk has no D channel"),
        }
    }

    pub fn agent(&mut self, line: usize) -> Option<&mut Agent> {
        if let Signalling::Sip(it) = &mut self.lines[line].signalling {
            Some(&mut it.agent)
        } else {
            None
        }
    }

    /// Takes back the trunks' registrations.
    pub fn stop(&mut self, now: Instant) {
        for line in 0..self.lines.len() {
            if let Signalling::Sip(trunk) = self.signalling(line) {
                trunk.agent.stop(now);
            }
        }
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
                match self.signalling(line) {
                    Signalling::Isdn(line) => line.handle_timeout(now),
                    Signalling::Sip(trunk) => trunk.agent.handle_timeout(now),
                }
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.lines.iter().filter_map(|line| line.deadline).min()
    }

    pub fn poll_output(&mut self, now: Instant, config: &Config) -> Option<(usize, Output)> {
        while let Some(&index) = self.touched.first() {
            let line = &mut self.lines[index];
            let output = match &mut line.signalling {
                Signalling::Isdn(line) => line.poll_output(now, config),
                Signalling::Sip(trunk) => trunk.poll_output(now, config),
            };
            if let Some(output) = output {
                return Some((index, output));
            }
            line.deadline = match &line.signalling {
                Signalling::Isdn(line) => line.next_deadline(),
                Signalling::Sip(trunk) => trunk.agent.deadline(),
            };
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
        let is_placed = match self.lines.signalling(line) {
            Signalling::Isdn(line) => line.call(self.now, &self.config, call, setup, recall),
            Signalling::Sip(trunk) => trunk.call(call, setup),
        };
        is_placed.then_some(Connection { line, call })
    }

    pub fn send_to_line(&mut self, Connection { line, call }: Connection, request: CallRequest) {
        match self.lines.signalling(line) {
            Signalling::Isdn(line) => line.request(self.now, &self.config, call, request),
            Signalling::Sip(trunk) => trunk.request(self.now, &self.config, call, request),
        }
    }
}

impl LegContext<'_> {
    /// FEAs 203 and 209: the line has agreed on this channel.
    pub fn attach(&mut self, channel: Channel) {
        let is_over = matches!(self.leg.phase, Phase::Clearing | Phase::Ended);
        let Some(Connection { line, .. }) = self.leg.connection.filter(|_| !is_over) else {
            return;
        };
        self.leg.channel = Some(channel);
        match self.cx.lines.all()[line].signalling {
            Signalling::Isdn(_) => self.cx.media.attach(self.leg.id, line, channel as u8),
            Signalling::Sip(_) => self.attach_rtp(line),
        }
        let (audio, cancels_echo) =
            (self.cx.config.audio, self.cx.config.lines[line].cancels_echo());
        self.cx.media.command(self.leg.id, Command::Configure { audio, cancels_echo });
        self.join();
    }

    /// The pools of the lines follow those of the cores.
    fn attach_rtp(&mut self, line: usize) {
        match self.cx.media.attach_rtp(self.leg.id, self.cx.config.cores.len() + line) {
            Ok(address) => self.send_to_line(CallRequest::Port(address.port())),
            Err(error) => {
                tracing::error!("no port for speech: {error}");
                if !self.fail_over(Cause::NO_CHANNEL_AVAILABLE) {
                    self.refuse(Refusal::NoPort);
                }
            }
        }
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

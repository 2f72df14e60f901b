//! Gives the radio one command at a time, sets it up, and notices when it no longer answers.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::at::{Command, Line};

/// How long the radio may take to answer.
const ANSWER: Duration = Duration::from_secs(3);
/// The same, for a command that involves the network.
const SLOW_ANSWER: Duration = Duration::from_secs(10);
/// The time between two questions to a radio that has nothing to do, and two attempts to set it up.
const PAUSE: Duration = Duration::from_secs(1);
/// How long an answer is waited for when the program stops, which gives all this 3 s.
const LAST_ANSWER: Duration = Duration::from_millis(500);
/// A radio with more commands waiting than this is set up again.
const MAX_QUEUE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Unplugged,
    Resting,
    SettingUp,
    Ready,
    /// What is queued goes out, with answers or without.
    Stopping,
}

/// What the user of a dialogue must act on.
pub enum Event {
    Ready,
    /// The radio is to be set up again, for this reason.
    Failed(String),
    Answered(Command, Line),
}

pub struct Dialogue {
    state: State,
    setup: Vec<Command>,
    queue: VecDeque<Command>,
    unanswered: Option<Command>,
    /// When that is overdue, or else when the pause is over.
    due: Instant,
}

impl Dialogue {
    pub fn new(now: Instant, configured: &[String]) -> Self {
        // `ATH` comes first, since the radio may still be transmitting in a call that we have lost.
        let mut setup =
            vec![Command::HangUp, Command::TrunkedMode, Command::RouteCalls, Command::RouteGroups];
        setup.extend(configured.iter().cloned().map(Command::Configured));
        setup.extend([Command::ReadOwnIdentity, Command::ReadSelectedGroup]);
        Self { state: State::Unplugged, setup, queue: VecDeque::new(), unanswered: None, due: now }
    }

    pub fn is_ready(&self) -> bool {
        self.state == State::Ready
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.unanswered.is_none()
    }

    pub fn set_up(&mut self) {
        (self.state, self.unanswered) = (State::SettingUp, None);
        self.queue = self.setup.iter().cloned().collect();
    }

    pub fn unplug(&mut self) {
        (self.state, self.unanswered) = (State::Unplugged, None);
        self.queue.clear();
    }

    pub fn stop(&mut self, now: Instant) {
        match self.state {
            State::Unplugged => return,
            State::Resting | State::SettingUp => self.queue = [Command::HangUp].into(),
            State::Ready | State::Stopping => {}
        }
        (self.state, self.due) = (State::Stopping, self.due.min(now + LAST_ANSWER));
    }

    pub fn send(&mut self, command: Command) {
        self.queue.push_back(command);
    }

    /// Drops the commands for a call that has ended, but for those that stop the transmitter, and
    /// the meaning of an answer to one.
    pub fn forget_call(&mut self) {
        self.queue.retain(|command| matches!(command, Command::Cease(_) | Command::HangUp));
        if let Some(command) = &mut self.unanswered {
            *command = Command::Attention;
        }
    }

    /// The command to write now.
    pub fn poll_command(&mut self, now: Instant) -> Option<Command> {
        if self.unanswered.is_some() {
            return None;
        }
        let command = self.queue.pop_front()?;
        let patience = match command {
            _ if self.state == State::Stopping => LAST_ANSWER,
            Command::TrunkedMode | Command::Dial(_) | Command::Answer => SLOW_ANSWER,
            _ => ANSWER,
        };
        self.due = now + patience;
        Some(self.unanswered.insert(command).clone())
    }

    /// Takes a line that may be the answer to a command.
    pub fn answer(&mut self, now: Instant, line: Line) -> Option<Event> {
        // A radio may also say "NO CARRIER" whenever a call ends.
        let command = self.unanswered.take_if(|command| {
            !matches!(line, Line::NoCall(_))
                || matches!(command, Command::Dial(_) | Command::Answer)
        })?;
        self.due = now + PAUSE;
        match (self.state, line, &command) {
            (State::Ready, ..) => Some(Event::Answered(command, line)),
            (State::Stopping, ..) => None,
            // It may refuse the others because it has no call, is in trunked mode already, or
            // lacks an optional command.
            (_, Line::Error(code), Command::RouteCalls | Command::Configured(_)) => {
                let code = code.map(|code| format!(" with error {code}")).unwrap_or_default();
                Some(self.fail(now, format!("it refuses {command}{code}")))
            }
            _ if self.queue.is_empty() => {
                self.state = State::Ready;
                Some(Event::Ready)
            }
            _ => None,
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, in_call: bool) -> Option<Event> {
        match (self.state, &self.unanswered) {
            _ if self.queue.len() > MAX_QUEUE && self.is_ready() => {
                return Some(self.fail(now, "it does not keep up with its commands".to_owned()));
            }
            _ if now < self.due => {}
            (State::Stopping, _) => self.unanswered = None,
            (_, Some(_)) => return Some(self.fail(now, "it does not answer".to_owned())),
            (State::Resting, _) => self.set_up(),
            // A radio that has restarted unnoticed has forgotten the routing.
            (State::Ready, _) if self.queue.is_empty() => {
                self.send(if in_call { Command::Attention } else { Command::RouteCalls });
            }
            _ => {}
        }
        None
    }

    /// Pauses before the next set-up, so that a late answer is not taken for the next command's.
    pub fn fail(&mut self, now: Instant, reason: String) -> Event {
        self.unplug();
        (self.state, self.due) = (State::Resting, now + PAUSE);
        Event::Failed(reason)
    }
}

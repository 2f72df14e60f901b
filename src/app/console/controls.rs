//! What the dispatcher's keys mean. It has no I/O and no clock.

use std::time::{Duration, Instant};

use tetra::isdncc::TxPriority;

use crate::io::terminal::Key;
use crate::swmi::builtin::{
    Action, CallKey, CallView, FloorView, OtherCall, RadioCallState, Target,
};

/// A terminal reports no key releases, so the talk key toggles, and times out after this long.
const TALK_LIMIT: Duration = Duration::from_secs(60);
/// Presses this close together are a key that is held down, and count as one.
const REPEAT: Duration = Duration::from_millis(150);
/// The first repeat comes later, within this time, and looks like a press until the second comes.
const FIRST_REPEAT: Duration = Duration::from_secs(1);

/// What a key asks for.
#[derive(Debug, PartialEq, Eq)]
pub enum Command {
    Act(Action),
    SampleCall,
    Quit,
}

/// A question at the foot of the screen, which takes the keys until it is answered.
#[derive(Debug, PartialEq, Eq)]
pub enum Prompt {
    Dial { telephone: bool, digits: String },
    Quit,
}

#[derive(Default)]
pub struct Controls {
    pub calls: Vec<CallView>,
    pub prompt: Option<Prompt>,
    /// Why the last key has done nothing.
    pub notice: Option<String>,
    /// The call chosen with the arrow keys.
    chosen: Option<CallKey>,
    talking_since: Option<Instant>,
    last_talk_key: Option<Instant>,
    /// The last press of the talk key may have been its first auto-repeat.
    may_be_repeat: bool,
}

impl Controls {
    /// Takes the calls as they are now. It may be time to let go of the talk key.
    pub fn update(&mut self, now: Instant, calls: Vec<CallView>) -> Option<Command> {
        self.calls = calls;
        self.talking_since = self.is_key_down().then(|| self.talking_since.unwrap_or(now));
        self.talk_time_left(now).filter(Duration::is_zero)?;
        self.notice = Some(format!("the talk key has let go after {} s", TALK_LIMIT.as_secs()));
        Some(Command::Act(Action::Release))
    }

    pub fn talk_time_left(&self, now: Instant) -> Option<Duration> {
        self.talking_since.map(|since| (since + TALK_LIMIT).saturating_duration_since(now))
    }

    /// The index of the call that the keys act on: the chosen one, or else the current one.
    pub fn selected(&self) -> usize {
        let chosen = self.calls.iter().position(|call| Some(call.call) == self.chosen);
        chosen.or_else(|| self.calls.iter().position(is_current)).unwrap_or(0)
    }

    pub fn press(&mut self, now: Instant, key: Key) -> Option<Command> {
        self.notice = None;
        match (key, self.prompt.take()) {
            (Key::Quit, _) | (Key::Char('q' | 'y'), Some(Prompt::Quit)) => Some(Command::Quit),
            (_, Some(Prompt::Quit)) => None,
            (_, Some(Prompt::Dial { telephone, digits })) => self.dial(key, telephone, digits),
            (Key::Char('q'), None) if self.calls.is_empty() => Some(Command::Quit),
            (Key::Char('c'), None) => Some(Command::SampleCall),
            (_, None) => self.action(now, key).map(Command::Act),
        }
    }

    fn action(&mut self, now: Instant, key: Key) -> Option<Action> {
        let dial = |telephone| Some(Prompt::Dial { telephone, digits: String::new() });
        match key {
            Key::Char(' ') => return self.talk_key(now),
            Key::Char('!') => return self.push(TxPriority::Emergency),
            Key::Char('a') | Key::Enter => return Some(self.answer()),
            Key::Char('h') => return Some(Action::Hold),
            Key::Char('r') => {
                return Some(Action::Retrieve(self.take_choice(&[RadioCallState::Held])));
            }
            Key::Char('x') => {
                return Some(Action::HangUp(self.calls.get(self.selected()).map(|call| call.call)));
            }
            Key::Char(digit) if is_digit(digit) => return Some(Action::Digits(digit.into())),
            Key::Char('d') => self.prompt = dial(false),
            Key::Char('t') => self.prompt = dial(true),
            Key::Char('q') => self.prompt = Some(Prompt::Quit),
            Key::Up => self.choose(self.selected().saturating_sub(1)),
            Key::Down => self.choose(self.selected() + 1),
            _ => {}
        }
        None
    }

    fn choose(&mut self, place: usize) {
        self.chosen = self.calls.get(place).map(|call| call.call).or(self.chosen);
    }

    /// The chosen call, if it is in one of these states. Otherwise the core takes the oldest that is.
    fn take_choice(&mut self, states: &[RadioCallState]) -> Option<CallKey> {
        let chosen = self.chosen.take()?;
        self.calls.iter().any(|c| c.call == chosen && states.contains(&c.state)).then_some(chosen)
    }

    fn answer(&mut self) -> Action {
        let call = self.take_choice(&[RadioCallState::Ringing, RadioCallState::Waiting]);
        let has = |state| self.calls.iter().any(|call| call.state == state);
        match has(RadioCallState::Waiting) && has(RadioCallState::Active) {
            true => Action::TakeWaiting(call, OtherCall::Hold),
            false => Action::Answer(call),
        }
    }

    fn talk_key(&mut self, now: Instant) -> Option<Action> {
        let gap = self.last_talk_key.replace(now).map_or(Duration::MAX, |last| now - last);
        let may_have_been_repeat =
            std::mem::replace(&mut self.may_be_repeat, (REPEAT..FIRST_REPEAT).contains(&gap));
        match (gap < REPEAT, self.is_key_down()) {
            // The key was held down to stop talking, and its first repeat took the floor again.
            (true, true) if may_have_been_repeat => Some(Action::Release),
            (true, _) => None,
            (false, true) => Some(Action::Release),
            (false, false) => self.push(TxPriority::Normal),
        }
    }

    /// Refused before the call is connected, since the radio would later transmit unexpectedly.
    fn push(&mut self, priority: TxPriority) -> Option<Action> {
        let is_connected = self.calls.iter().any(|call| call.state == RadioCallState::Active);
        self.notice = (!is_connected).then(|| "there is no connected call".to_owned());
        is_connected.then_some(Action::Push(priority))
    }

    fn is_key_down(&self) -> bool {
        let mut floors = self.calls.iter().filter_map(|call| call.floor.as_ref());
        floors.any(|floor| matches!(floor, FloorView::Mine | FloorView::QueuedBehind(_)))
    }

    fn dial(&mut self, key: Key, telephone: bool, mut digits: String) -> Option<Command> {
        match key {
            Key::Escape => return None,
            Key::Backspace => _ = digits.pop(),
            Key::Char(digit) if is_digit(digit) || digit == '+' => {
                digits.extend((digits.len() < tetra::Number::MAX_DIGITS).then_some(digit));
            }
            Key::Enter => {
                let target = match telephone {
                    true => digits.parse().map(Target::Phone).map_err(|error| error.to_string()),
                    false => digits.parse().map(Target::Identity).map_err(|e| e.to_string()),
                };
                match target {
                    Ok(target) => return Some(Command::Act(Action::Dial(target.into()))),
                    Err(error) => self.notice = Some(error),
                }
            }
            _ => {}
        }
        self.prompt = Some(Prompt::Dial { telephone, digits });
        None
    }
}

fn is_current(call: &CallView) -> bool {
    !matches!(call.state, RadioCallState::Held | RadioCallState::Waiting)
}

fn is_digit(key: char) -> bool {
    matches!(key, '0'..='9' | '*' | '#')
}

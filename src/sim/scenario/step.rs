//! One line of a scenario: a time, and an action or an expectation.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;

use dsp::dtmf::Digit;
use tetra::isdncc::{Mode, TxPriority};
use tetra::{Identity, Number};

use super::check::{Expectation, Fact};
use crate::config::values::{Phone, is_dash, keyword};
use crate::sim::{PhoneAction, Who};
use crate::swmi::builtin::{Action, Dial, OtherCall, SwmiAction, Target};

/// A day.
const MAX_SECONDS: f64 = 86_400.0;

pub struct Step {
    pub at_ms: u64,
    pub action: StepAction,
    /// Who does it, and the rest as it was written.
    pub who: Option<Who>,
    pub words: String,
}

pub enum StepAction {
    Phone(Number, PhoneAction),
    Radio(Identity, Action),
    Network(Identity, SwmiAction),
    Keys(Number, Vec<Digit>),
    Say(Who, PathBuf),
    Line(bool),
    Expect(Expectation),
}

impl FromStr for Step {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut words = Words(text.trim());
        let time = words.next("a time in seconds")?;
        let seconds = time
            .replace(',', ".")
            .parse()
            .ok()
            .filter(|seconds| (0.0..=MAX_SECONDS).contains(seconds));
        let seconds: f64 =
            seconds.ok_or(format!("a step begins with its time in seconds, not `{time}`"))?;

        let mut said = words.0;
        let (who, action) = match words.one_of(&["phone", "radio", "network", "line", "expect"])? {
            "network" => (None, network(&mut words)?),
            "line" => (None, StepAction::Line(words.one_of(&["fails", "returns"])? == "returns")),
            "expect" => (None, StepAction::Expect(expectation(&mut words)?)),
            kind => {
                let who = words.who(kind)?;
                said = words.0;
                let action = match who.clone() {
                    Who::Phone(number) => phone(number, &mut words)?,
                    Who::Radio(identity) => radio(identity, &mut words)?,
                };
                (Some(who), action)
            }
        };
        if !words.0.is_empty() {
            return Err(format!("the step should end before `{}`", words.0));
        }
        let words = said.split_whitespace().collect::<Vec<_>>().join(" ");
        Ok(Self { at_ms: (seconds * 1000.0).round() as u64, action, who, words })
    }
}

fn phone(number: Number, words: &mut Words) -> Result<StepAction, String> {
    let verbs =
        ["dials", "answers", "rejects", "hangs", "holds", "retrieves", "keys", "signals", "says"];
    let action = match words.one_of(&verbs)? {
        "dials" => PhoneAction::Dial {
            number: words.number()?,
            subaddress: words.after("subaddress")?,
            restricted: words.has("restricted"),
        },
        "answers" => PhoneAction::Answer,
        "rejects" => PhoneAction::Reject,
        "hangs" => words.one_of(&["up"]).map(|_| PhoneAction::HangUp)?,
        "holds" => PhoneAction::Hold,
        "retrieves" => PhoneAction::Retrieve,
        "signals" => PhoneAction::Signal(words.rest("the text")?.to_owned()),
        "keys" => return Ok(StepAction::Keys(number, words.digits()?)),
        _ => return Ok(StepAction::Say(Who::Phone(number), words.rest("a recording")?.into())),
    };
    Ok(StepAction::Phone(number, action))
}

fn radio(identity: Identity, words: &mut Words) -> Result<StepAction, String> {
    #[rustfmt::skip]
    let verbs = [
        "dials", "answers", "rejects", "takes", "pushes", "releases", "keys", "holds", "retrieves",
        "hangs", "interrogates", "activates", "deactivates", "roams", "migrates", "vanishes",
        "returns", "watches", "unwatches", "recalls", "includes", "says",
    ];
    let action = match words.one_of(&verbs)? {
        "dials" => Action::Dial(dial(words)?),
        "answers" => Action::Answer(None),
        "rejects" if words.has("busy") => Action::RefuseAsBusy(None),
        "rejects" => Action::Reject(None),
        "takes" => {
            words.one_of(&["waiting"])?;
            Action::TakeWaiting(
                None,
                if words.has("clearing") { OtherCall::Clear } else { OtherCall::Hold },
            )
        }
        "pushes" if words.0.is_empty() => Action::Push(TxPriority::Normal),
        "pushes" => Action::Push(match words.one_of(&["high", "pre-emptive", "emergency"])? {
            "high" => TxPriority::High,
            "pre-emptive" => TxPriority::PreEmptive,
            _ => TxPriority::Emergency,
        }),
        "releases" => Action::Release,
        "keys" => Action::Digits(words.digits()?.into_iter().map(Digit::to_char).collect()),
        "includes" => Action::Include(words.one_of(&["phone"]).and_then(|_| words.number())?),
        "holds" => Action::Hold,
        "retrieves" => Action::Retrieve(None),
        "hangs" => words.one_of(&["up"]).map(|_| Action::HangUp(None))?,
        "interrogates" => match words.one_of(&["hold", "waiting"])? {
            "hold" => Action::InterrogateHold,
            _ => Action::InterrogateWaiting,
        },
        verb @ ("activates" | "deactivates") => {
            words.one_of(&["waiting"]).map(|_| Action::SetWaiting(verb == "activates"))?
        }
        "roams" => Action::Roam { keeps_calls: !words.has("badly") },
        "migrates" => Action::Migrate { keeps_calls: !words.has("badly") },
        "watches" => Action::AskCompletion,
        "unwatches" => Action::CancelCompletion,
        "recalls" => Action::Recall,
        "vanishes" => Action::Vanish,
        "returns" => Action::Return,
        _ => return Ok(StepAction::Say(Who::Radio(identity), words.rest("a recording")?.into())),
    };
    Ok(StepAction::Radio(identity, action))
}

fn dial(words: &mut Words) -> Result<Dial, String> {
    let to = match words.has("phone") {
        true => Target::Phone(words.number()?),
        false => Target::Identity(words.value("an identity, or `phone` and a number")?),
    };
    let mode = [("simplex", Mode::Simplex), ("duplex", Mode::Duplex)]
        .into_iter()
        .find(|(word, _)| words.has(word));
    Ok(Dial {
        mode: mode.map(|(_, mode)| mode),
        priority: words.after("priority")?.unwrap_or(0),
        ..to.into()
    })
}

fn network(words: &mut Words) -> Result<StepAction, String> {
    let action = match words.one_of(&["withdraws", "continues", "forbids", "permits", "clears"])? {
        "withdraws" => SwmiAction::Withdraw,
        "continues" => SwmiAction::Continue,
        "clears" => SwmiAction::Clear,
        verb => SwmiAction::Permit(verb == "permits"),
    };
    Ok(StepAction::Network(words.value("the identity of a radio or a group")?, action))
}

fn expectation(words: &mut Words) -> Result<Expectation, String> {
    let who = match words.one_of(&["phone", "radio", "ladder"])? {
        "ladder" => return Ok(Expectation::Ladder(words.rest("some text")?.to_owned())),
        kind => words.who(kind)?,
    };
    let verb = words.one_of(&["is", "has", "hears"])?;
    let wanted = !words.has(if verb == "is" { "not" } else { "no" });
    let fact = match (verb, &who) {
        ("is", Who::Phone(_)) => Fact::Phone(words.value("a state")?),
        ("is", Who::Radio(_)) => Fact::Radio(words.value("a state")?),
        ("has", _) => words.one_of(&["floor"]).map(|_| Fact::Floor)?,
        _ if words.has("speech") => Fact::Speech,
        (_, Who::Radio(_)) => words.one_of(&["speech", "sound"]).map(|_| Fact::Sound)?,
        _ if words.has("sound") => Fact::Sound,
        _ => Fact::Tone(words.value("`speech`, `sound` or a tone's name")?),
    };
    Ok(Expectation::Fact { who, fact, wanted })
}

/// What is left of a step.
struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    fn next(&mut self, what: &str) -> Result<&'a str, String> {
        let all = self.rest(what)?;
        let (word, rest) = all.split_once(char::is_whitespace).unwrap_or((all, ""));
        self.0 = rest.trim_start();
        Ok(word)
    }

    fn rest(&mut self, what: &str) -> Result<&'a str, String> {
        Some(std::mem::take(&mut self.0))
            .filter(|rest| !rest.is_empty())
            .ok_or(format!("the step lacks {what}"))
    }

    fn one_of(&mut self, choices: &[&'static str]) -> Result<&'static str, String> {
        let word = self.next(&format!("one of `{}`", choices.join("`, `")))?;
        keyword(word, choices).map(|index| choices[index])
    }

    /// Takes the word if it comes next.
    fn has(&mut self, word: &str) -> bool {
        let mut ahead = Words(self.0);
        let found = ahead.next("").is_ok_and(|next| next.eq_ignore_ascii_case(word));
        if found {
            *self = ahead;
        }
        found
    }

    fn value<T: FromStr<Err: Display>>(&mut self, what: &str) -> Result<T, String> {
        self.next(what)?.parse().map_err(|error: T::Err| error.to_string())
    }

    /// The value that follows `word`, if that comes next.
    fn after<T: FromStr<Err: Display>>(&mut self, word: &str) -> Result<Option<T>, String> {
        self.has(word).then(|| self.value(&format!("a value after `{word}`"))).transpose()
    }

    /// A telephone number may have spaces in it, so it reaches to the next letter.
    fn number(&mut self) -> Result<Number, String> {
        let (digits, rest) =
            self.0.split_at(self.0.find(char::is_alphabetic).unwrap_or(self.0.len()));
        self.0 = rest;
        digits.parse().map(|Phone(number)| number).map_err(|error| error.to_string())
    }

    /// Keys to press, to the end of the step.
    fn digits(&mut self) -> Result<Vec<Digit>, String> {
        let keys = self.rest("the digits")?.chars().filter(|&c| !c.is_whitespace() && !is_dash(c));
        keys.map(|key| Digit::try_from(key).map_err(|error| error.to_string())).collect()
    }

    fn who(&mut self, kind: &str) -> Result<Who, String> {
        match kind {
            "phone" => self.number().map(Who::Phone),
            _ => self.value("the radio's identity").map(Who::Radio),
        }
    }
}

//! What the history holds of one call. Fields and events may be added, and are never changed.

use serde::{Deserialize, Serialize};

use super::Record;
use crate::config::values::keywords;
use crate::gateway::Note;
use crate::ports::telephone::Cause;
use crate::report::Step;

/// Until the call has ended, what the record says of its end means nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    #[serde(flatten)]
    pub record: Record,
    #[serde(flatten)]
    pub measures: Measures,
    pub outcome: Outcome,
}

/// What the history knows and a call record does not.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Measures {
    /// The telephone user's speech that never went on air.
    pub unsent_ms: u64,
    /// Requests for the floor that were granted, and how long they waited in all.
    pub floor_grants: u64,
    pub floor_wait_ms: u64,
    /// The mean level of each side while it had sound.
    pub from_phone_dbm0: Option<i32>,
    pub from_radio_dbm0: Option<i32>,
    /// How much of the call has its sound on record, and how much should have and has not.
    pub sound_ms: u64,
    pub sound_lost_ms: u64,
}

keywords! {
    Outcome {
        Up = "up",
        Answered = "answered",
        Unanswered = "unanswered",
        Busy = "busy",
        Refused = "refused",
        Failed = "failed",
        /// The gateway stopped without clearing the call.
        Interrupted = "interrupted",
    }
}

impl Serialize for Outcome {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl Outcome {
    pub const ALL: [Self; 7] = {
        use Outcome::*;
        [Answered, Unanswered, Busy, Refused, Failed, Interrupted, Up]
    };

    /// Of a call that has ended.
    pub(super) fn of(record: &Record) -> Self {
        match Cause(record.isdn_cause) {
            _ if record.answered.is_some() => Self::Answered,
            _ if record.refusal.is_some() => Self::Refused,
            Cause::USER_BUSY => Self::Busy,
            Cause::NORMAL_CLEARING
            | Cause::NO_USER_RESPONDING
            | Cause::NO_ANSWER
            | Cause::CALL_REJECTED
            | Cause::NORMAL_UNSPECIFIED => Self::Unanswered,
            _ => Self::Failed,
        }
    }

    /// Its letter in the column `marks`.
    pub(super) fn mark(self) -> char {
        match self {
            Self::Up => 'o',
            Self::Answered => 'a',
            Self::Unanswered => 'n',
            Self::Busy => 'b',
            Self::Refused => 'r',
            Self::Failed => 'f',
            Self::Interrupted => 'i',
        }
    }
}

/// The other letters in the column `marks`.
pub(super) const EMERGENCY_MARK: char = 'e';
pub(super) const UNSENT_MARK: char = 'u';

impl Entry {
    /// The columns `numbers`, `identity`, `names` and `marks`.
    pub(super) fn search_terms(&self) -> [String; 4] {
        fn spaced(values: impl IntoIterator<Item = Option<impl ToString>>) -> String {
            values
                .into_iter()
                .flatten()
                .fold(" ".to_owned(), |all, one| all + &one.to_string() + " ")
        }
        let Record { number, dialled, identity, names, emergency, .. } = &self.record;
        let dialled = Some(dialled).filter(|&dialled| Some(dialled) != number.as_ref());
        let unsent = (self.measures.unsent_ms > 0).then_some(UNSENT_MARK);
        [
            spaced([number.as_ref(), dialled]),
            spaced([identity.as_ref()]),
            spaced([&names.phone_name, &names.identity_name, &names.pin_of].map(Option::as_ref)),
            spaced([Some(self.outcome.mark()), emergency.then_some(EMERGENCY_MARK), unsent]),
        ]
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// A row of the ladder.
    Message(Step),
    Note(Note),
    /// Within the next `length_ms`, `speech_ms` never went on air.
    Unsent {
        length_ms: i64,
        speech_ms: u64,
        why: String,
    },
}

//! Finding calls, newest first. Text is found through an index of trigrams, and time through the id.

use anyhow::{Context, Result, bail};
use jiff::civil::{Date, Time};
use jiff::{Span, Timestamp, ZonedDateTime};
use serde::Deserialize;
use serde_json::{Value, json};

use super::entry::{EMERGENCY_MARK, Entry, Outcome, UNSENT_MARK};
use super::store::Store;

/// The index finds nothing shorter.
const TRIGRAM: usize = 3;

/// Longer than any number or name.
const MAX_TERM_CHARS: usize = 100;

/// A call must meet all that is given. Empty text counts as not given.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default)]
pub struct Search {
    /// Calls that began at this local time or later: 2026-10-05, "2026-10-05 14:05", 14:05,
    /// yesterday or "yesterday 14:05"
    #[arg(long, value_name = "TIME")]
    pub from: Option<String>,
    /// Calls that began up to the end of this day or minute
    #[arg(long, value_name = "TIME")]
    pub to: Option<String>,
    /// The telephone's number or the dialled one, or at least three of its digits
    #[arg(long)]
    pub number: Option<String>,
    /// The radio or group
    #[arg(long)]
    pub identity: Option<String>,
    /// Part of the name of a telephone, a radio, a group, or the owner of a PIN
    #[arg(long)]
    pub name: Option<String>,
    /// answered, unanswered, busy, refused, failed, interrupted or up
    #[arg(long)]
    pub outcome: Option<String>,
    /// Calls with speech that never went on air
    #[arg(long)]
    pub unsent: bool,
    /// Emergency calls
    #[arg(long)]
    pub emergency: bool,
}

#[derive(Debug)]
pub struct Found {
    pub id: i64,
    /// No limit of age or size deletes it.
    pub kept: bool,
    pub entry: Entry,
}

fn given(text: &Option<String>) -> Option<&str> {
    text.as_deref().map(str::trim).filter(|text| !text.is_empty())
}

impl Search {
    pub fn has_start(&self) -> bool {
        given(&self.from).is_some()
    }

    pub fn has_end(&self) -> bool {
        given(&self.to).is_some()
    }

    /// The ids that it covers, and its query of the index, which may be empty.
    pub(super) fn compile(&self, now: &ZonedDateTime) -> Result<(std::ops::Range<i64>, String)> {
        let first = given(&self.from).map_or(Ok(0), |text| period(text, now).map(|it| it.0))?;
        let end = given(&self.to).map_or(Ok(i64::MAX), |text| period(text, now).map(|it| it.1))?;
        let mut terms = Vec::new();
        if let Some(number) = given(&self.number) {
            let digits = number.replace([' ', '-', '/', '(', ')'], "");
            terms.push((
                "numbers",
                if digits.len() < TRIGRAM { format!(" {digits} ") } else { digits },
            ));
        }
        terms.extend(given(&self.identity).map(|identity| ("identity", format!(" {identity} "))));
        for word in given(&self.name).unwrap_or_default().split_whitespace() {
            let term = match word.chars().count() {
                1 => format!(" {word} "),
                2 => format!(" {word}"),
                _ => word.to_owned(),
            };
            terms.push(("names", term));
        }
        let outcome = given(&self.outcome).map(str::parse::<Outcome>).transpose();
        let outcome =
            outcome.map_err(anyhow::Error::msg).context("the outcome")?.map(Outcome::mark);
        let marks =
            [outcome, self.unsent.then_some(UNSENT_MARK), self.emergency.then_some(EMERGENCY_MARK)];
        terms.extend(marks.into_iter().flatten().map(|mark| ("marks", format!(" {mark} "))));
        if terms.iter().map(|(_, text)| text.chars().count()).sum::<usize>() > 3 * MAX_TERM_CHARS {
            bail!("the search is longer than {} characters", 3 * MAX_TERM_CHARS);
        }
        let phrase = |(column, text): &(&str, String)| {
            format!("{column}: \"{}\"", text.replace('"', "\"\"").replace('\0', " "))
        };
        Ok((first..end, terms.iter().map(phrase).collect::<Vec<_>>().join(" AND ")))
    }
}

/// The start and the end of the day, minute or second that `text` names, in milliseconds since 1970.
fn period(text: &str, now: &ZonedDateTime) -> Result<(i64, i64)> {
    if let Ok(exact) = text.parse::<Timestamp>() {
        return Ok((exact.as_millisecond(), exact.as_millisecond() + 1000));
    }
    let read = || {
        let lower = text.to_lowercase();
        let (day, time) = match lower.rsplit_once([' ', 't']).filter(|(_, time)| time.contains(':'))
        {
            Some((day, time)) => (day.trim(), Some(time)),
            None if lower.contains(':') => ("today", Some(&*lower)),
            None => (&*lower, None),
        };
        let date = match day {
            "today" => now.date(),
            "yesterday" => now.date().yesterday().ok()?,
            date => Date::strptime("%Y-%m-%d", date).ok()?,
        };
        let (time, length) = match time {
            None => (Time::midnight(), Span::new().days(1)),
            Some(time) => match Time::strptime("%H:%M", time) {
                Ok(time) => (time, Span::new().minutes(1)),
                Err(_) => (Time::strptime("%H:%M:%S", time).ok()?, Span::new().seconds(1)),
            },
        };
        // When the clocks go back, a time comes twice, and the period covers both.
        let start = now.time_zone().to_ambiguous_zoned_datetime(date.to_datetime(time));
        let end = start.clone().later().ok()?.checked_add(length).ok()?;
        Some((
            start.compatible().ok()?.timestamp().as_millisecond(),
            end.timestamp().as_millisecond(),
        ))
    };
    read().with_context(|| {
        format!(
            "`{text}` is not a time; write 2026-10-05, 2026-10-05 14:05, 14:05 or yesterday 14:05"
        )
    })
}

impl Store {
    /// At most `limit` calls, whose ids are below `before`.
    pub fn search(&self, search: &Search, before: Option<i64>, limit: usize) -> Result<Vec<Found>> {
        let (ids, query) = search.compile(&ZonedDateTime::now())?;
        let mut found = Vec::new();
        let ids = ids.start..ids.end.min(before.unwrap_or(i64::MAX));
        self.each_match(ids, &query, limit as i64, |id, kept, entry| {
            found.push(Found { id, kept, entry: serde_json::from_str(entry)? });
            Ok(())
        })?;
        Ok(found)
    }

    /// Gives the id of each call, whether it is kept, and its entry as JSON.
    pub(super) fn each_match(
        &self,
        ids: std::ops::Range<i64>,
        query: &str,
        limit: i64,
        mut take: impl FnMut(i64, bool, &str) -> Result<()>,
    ) -> Result<()> {
        let mut select = self.db.prepare_cached(match query {
            "" => {
                "SELECT id, kept, entry FROM calls
                   WHERE id >= ?1 AND id < ?2 AND ?3 = '' ORDER BY id DESC LIMIT ?4"
            }
            _ => {
                "SELECT id, kept, entry FROM search CROSS JOIN calls ON id = search.rowid
                  WHERE search.rowid >= ?1 AND search.rowid < ?2 AND search MATCH ?3
                  ORDER BY search.rowid DESC LIMIT ?4"
            }
        })?;
        let mut rows = select.query((ids.start, ids.end, query, limit))?;
        while let Some(row) = rows.next()? {
            let id = row.get(0)?;
            take(id, row.get(1)?, row.get_ref(2)?.as_str()?)
                .with_context(|| format!("cannot read call {id}"))?;
        }
        Ok(())
    }

    pub fn find(&self, id: i64) -> Result<Found> {
        let found = self.search(&Search::default(), id.checked_add(1), 1)?.pop();
        found
            .filter(|found| found.id == id)
            .with_context(|| format!("the history has no call {id}"))
    }
}

impl Found {
    /// The headings of [`Self::cells`].
    pub const COLUMNS: [&str; 6] = ["Began", "From", "To", "Lasted", "Outcome", "Unsent"];

    /// A call that is up has nothing in the fields that tell of its end.
    pub fn to_json(&self) -> Value {
        let mut fields = json!(self.entry);
        (fields["id"], fields["kept"]) = (json!(self.id), json!(self.kept));
        if self.entry.outcome == Outcome::Up {
            let ending = [
                "ended",
                "ended_by",
                "isdn_cause",
                "isdn_cause_text",
                "tetra_cause",
                "tetra_cause_text",
            ];
            ending.into_iter().for_each(|key| fields[key] = Value::Null);
        }
        fields
    }

    /// The call in words, and in local time.
    pub fn cells(&self) -> [String; 6] {
        let Entry { record, measures, outcome } = &self.entry;
        let named = |name: &Option<String>, party: String| match name {
            Some(name) => format!("{name} ({party})"),
            None => party,
        };
        let is_incoming = record.direction == "incoming";
        let phone = match &record.number {
            _ if record.restricted => "restricted",
            Some(number) => number,
            None => "unknown",
        };
        let radio = match &record.identity {
            Some(identity) if record.group && is_incoming => format!("group {identity}"),
            Some(identity) => format!("radio {identity}"),
            None if is_incoming => record.dialled.clone(),
            None => "a radio".to_owned(),
        };
        let phone = named(&record.names.phone_name, phone.to_owned());
        let radio = named(&record.names.identity_name, radio);
        let (from, to) = if is_incoming { (phone, radio) } else { (radio, phone) };
        let mut ending = match (outcome, &record.refusal) {
            (Outcome::Refused, Some(rule)) => format!("refused: {rule}"),
            (Outcome::Failed, _) => format!("failed: {}", record.reason()),
            (Outcome::Interrupted, _) => {
                "interrupted: the gateway stopped without clearing it".into()
            }
            _ => outcome.to_string(),
        };
        ending += if record.emergency { ", EMERGENCY" } else { "" };
        ending += if self.kept { ", kept" } else { "" };
        let began = record.started.parse().map_or_else(|_| record.started.clone(), local_time);
        let has_lasted = record.answered.is_some() && *outcome != Outcome::Up;
        let lasted = if has_lasted { duration(record.duration_ms) } else { String::new() };
        let unsent =
            if measures.unsent_ms > 0 { duration(measures.unsent_ms) } else { String::new() };
        [began, from, to, lasted, ending, unsent]
    }
}

pub(super) fn local_time(time: Timestamp) -> String {
    time.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S").to_string()
}

pub fn duration(ms: u64) -> String {
    match ms / 1000 {
        ..60 => format!("{:.1} s", ms as f64 / 1000.0),
        s => format!("{} min {} s", s / 60, s % 60),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_local_and_covers_its_whole_day_or_minute() {
        let berlin = jiff::tz::TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2026-10-26T09:00Z".parse::<Timestamp>().unwrap().to_zoned_datetime(berlin);
        let ms =
            |utc: &str| format!("2026-10-{utc}Z").parse::<Timestamp>().unwrap().as_millisecond();
        for (text, start, end) in [
            // The day on which the clocks go back has 25 hours.
            ("yesterday", "24T22:00", "25T23:00"),
            ("2026-10-25 02:30", "25T00:30", "25T01:31"),
            ("Yesterday 14:05", "25T13:05", "25T13:06"),
            ("today", "25T23:00", "26T23:00"),
            ("9:30", "26T08:30", "26T08:31"),
            ("2026-10-01T14:05:07", "01T12:05:07", "01T12:05:08"),
            ("2026-10-01T14:05:07Z", "01T14:05:07", "01T14:05:08"),
        ] {
            assert_eq!(period(text, &now).unwrap(), (ms(start), ms(end)), "{text}");
        }
        for text in ["2026-13-01", "25:00", "soon", "9999-12-31", "t:", "1.10.2026"] {
            assert!(period(text, &now).unwrap_err().to_string().contains("not a time"), "{text}");
        }
    }
}

//! Figures over many calls, in local time, each as a chart of labelled bars.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use jiff::{Timestamp, ToSpan, ZonedDateTime};
use serde::{Deserialize, Serialize};

use super::csv::quote;
use super::entry::Outcome;
use super::search::Search;
use super::store::{Store, parse_time};

/// Every time zone's hours begin at a multiple of this.
const SLOT_MS: i64 = 15 * 60_000;
const HOUR_MS: f64 = 3_600_000.0;

/// The days that are covered if the search names no time.
const DEFAULT_DAYS: i64 = 30;
const BUSY_HOURS: usize = 5;

/// An imported record may say anything. No call counts as longer than this.
const MAX_CALL_MS: i64 = 31 * 24 * 4 * SLOT_MS;

/// Days without a call get a bar too, unless the chart would be longer than this.
const MAX_FILLED_DAYS: i32 = 1000;

#[derive(Debug, Serialize)]
pub struct Chart {
    pub name: &'static str,
    pub title: &'static str,
    pub unit: &'static str,
    pub bars: Vec<(String, f64)>,
}

impl Chart {
    /// Each bar's label, its value, and its share of the longest.
    pub fn scaled(&self) -> impl Iterator<Item = (&str, f64, f64)> {
        let most = self.bars.iter().map(|bar| bar.1).fold(f64::MIN_POSITIVE, f64::max);
        self.bars.iter().map(move |(label, value)| (&**label, *value, value / most))
    }

    pub fn csv(charts: &[Self]) -> String {
        let rows = charts.iter().flat_map(|Self { name, unit, bars, .. }| {
            bars.iter()
                .map(move |(label, value)| format!("{name},{},{value},{unit}\r\n", quote(label)))
        });
        rows.fold("chart,label,value,unit\r\n".to_owned(), |all, row| all + &row)
    }
}

/// The few fields of an entry that count, which are far quicker to read than all.
#[derive(Deserialize)]
struct Counted<'a> {
    ended: &'a str,
    outcome: Outcome,
    isdn_cause: u8,
    isdn_cause_text: String,
    unsent_ms: u64,
    floor_grants: u64,
    floor_wait_ms: u64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    calls: u64,
    /// The time for which calls held a channel.
    busy_ms: i64,
    unsent_ms: u64,
    floor_grants: u64,
    floor_wait_ms: u64,
}

impl Sums {
    fn add(&mut self, other: Self) {
        self.calls += other.calls;
        self.busy_ms += other.busy_ms;
        self.unsent_ms += other.unsent_ms;
        self.floor_grants += other.floor_grants;
        self.floor_wait_ms += other.floor_wait_ms;
    }
}

impl Store {
    /// Of the calls that `search` finds. `now` gives the time zone too.
    pub fn stats(&self, search: &Search, now: &ZonedDateTime) -> Result<Vec<Chart>> {
        let (mut ids, query) = search.compile(now)?;
        if !search.has_start() && !search.has_end() {
            let first_day = now.checked_sub((DEFAULT_DAYS - 1).days())?.start_of_day()?;
            ids.start = first_day.timestamp().as_millisecond();
        }
        let (mut slots, mut causes) = (BTreeMap::<i64, Sums>::new(), BTreeMap::<_, u64>::new());
        self.each_match(ids, &query, i64::MAX, |started, _, entry| {
            let call: Counted = serde_json::from_str(entry)?;
            let Counted { unsent_ms, floor_grants, floor_wait_ms, .. } = call;
            let sums = Sums { calls: 1, busy_ms: 0, unsent_ms, floor_grants, floor_wait_ms };
            slots.entry(started / SLOT_MS).or_default().add(sums);
            let ended = parse_time(call.ended).unwrap_or(0).clamp(started, started + MAX_CALL_MS);
            for slot in started / SLOT_MS..=ended / SLOT_MS {
                let overlap = ended.min((slot + 1) * SLOT_MS) - started.max(slot * SLOT_MS);
                slots.entry(slot).or_default().busy_ms += overlap;
            }
            let cause = match call.outcome {
                Outcome::Up | Outcome::Answered => return Ok(()),
                Outcome::Interrupted => "interrupted: the gateway stopped".to_owned(),
                outcome => format!("{outcome}: {} ({})", call.isdn_cause_text, call.isdn_cause),
            };
            *causes.entry(cause).or_default() += 1;
            Ok(())
        })?;
        charts(&slots, causes, now)
    }
}

fn charts(
    slots: &BTreeMap<i64, Sums>,
    causes: BTreeMap<String, u64>,
    now: &ZonedDateTime,
) -> Result<Vec<Chart>> {
    let (mut days, mut hours) = (BTreeMap::<Date, Sums>::new(), BTreeMap::<_, Sums>::new());
    let mut by_hour = [0; 24];
    for (slot, &sums) in slots {
        let at =
            Timestamp::from_millisecond(slot * SLOT_MS)?.to_zoned_datetime(now.time_zone().clone());
        days.entry(at.date()).or_default().add(sums);
        // The offset parts the two hours that have one name when the clocks go back.
        hours.entry((at.date(), at.hour(), at.offset())).or_default().add(sums);
        by_hour[at.hour() as usize] += sums.calls;
    }
    if let Some((&first, &last)) = days.keys().next().zip(days.keys().last())
        && (last - first).get_days() < MAX_FILLED_DAYS
    {
        first
            .series(1.day())
            .take_while(|&day| day < last)
            .for_each(|day| _ = days.entry(day).or_default());
    }
    let daily = |value: fn(&Sums) -> Option<f64>| {
        days.iter().filter_map(|(day, sums)| Some((day.to_string(), value(sums)?))).collect()
    };
    let longest_first = |mut bars: Vec<(String, f64)>, most: usize| {
        bars.sort_by(|a, b| b.1.total_cmp(&a.1));
        bars.into_iter().take(most).collect()
    };
    let traffic =
        hours.iter().filter(|(_, sums)| sums.busy_ms > 0).map(|((day, hour, _), sums)| {
            (
                format!("{day} {hour:02}:00"),
                (1000.0 * sums.busy_ms as f64 / HOUR_MS).round() / 1000.0,
            )
        });
    let by_hour = (0..).zip(by_hour).map(|(hour, calls)| (format!("{hour:02}:00"), calls as f64));
    let causes = causes.into_iter().map(|(cause, calls)| (cause, calls as f64));
    let chart = |name, title, unit, bars| Chart { name, title, unit, bars };
    Ok(vec![
        chart("calls", "Calls a day", "calls", daily(|day| Some(day.calls as f64))),
        chart(
            "calls_by_hour",
            "Calls by hour of the day",
            "calls",
            by_hour.filter(|_| !days.is_empty()).collect(),
        ),
        chart(
            "busy_hours",
            "The busiest hours",
            "erlangs",
            longest_first(traffic.collect(), BUSY_HOURS),
        ),
        chart(
            "failures",
            "Failures by cause",
            "calls",
            longest_first(causes.collect(), usize::MAX),
        ),
        chart(
            "time_to_floor",
            "Mean time to the floor",
            "ms",
            daily(|day| Some(day.floor_wait_ms.checked_div(day.floor_grants)? as f64)),
        ),
        chart(
            "unsent",
            "Speech that never went on air",
            "s",
            daily(|day| (day.unsent_ms > 0).then_some(day.unsent_ms as f64 / 1000.0)),
        ),
    ])
}

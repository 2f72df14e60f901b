//! One stored call: its report, and its sound.

use std::ops::Range;

use anyhow::Result;
use dsp::SAMPLES_PER_MS;
use jiff::Timestamp;

use super::call::MAX_EVENTS;
use super::entry::{Entry, Event, Outcome};
use super::search::{Found, duration, local_time};
use super::store::{Store, now_ms};
use crate::config::Config;
use crate::report::steps::{Column, gateway_note};
use crate::report::{Ladder, LaneKind, Lanes, Party, Report, Span, Step, Track};

/// The names of a call's tracks, by their numbers in the store.
pub const TRACKS: [&str; 4] = ["from-phone", "to-phone", "from-radio", "to-radio"];

const MINUTE_MS: i64 = 60_000;

/// How much of a call's sound one report holds: up to 32 MB.
const REPORT_MINUTES: i64 = 10;

/// No chunk of sound is longer, unless the history's thread has stalled for as long.
const MAX_CHUNK_MS: i64 = MINUTE_MS;

/// Unsent speech with a longer pause is shown as two pieces.
const MAX_PAUSE_MS: i64 = 1000;

impl Store {
    /// Notes that somebody has opened a call.
    pub fn log_listening(&self, id: i64, who: &str) -> Result<()> {
        self.db.execute("INSERT INTO listenings VALUES (?1, ?2, ?3)", (id, now_ms(), who))?;
        Ok(())
    }

    /// In the order of time, each with its milliseconds since the start. Those of a later release
    /// are left out.
    pub fn events(&self, id: i64) -> Result<Vec<(i64, Event)>> {
        let sql = "SELECT at_ms, event FROM events WHERE call = ?1 ORDER BY at_ms, rowid";
        let rows: Vec<(i64, String)> = self
            .db
            .prepare(sql)?
            .query_map([id], |row| row.try_into())?
            .collect::<Result<_, _>>()?;
        let read =
            |(at_ms, event): (i64, String)| Some((at_ms, serde_json::from_str(&event).ok()?));
        Ok(rows.into_iter().filter_map(read).collect())
    }

    /// Where the last sound of any track ends.
    pub fn sound_end_ms(&self, id: i64) -> Result<i64> {
        let sql = "SELECT coalesce(max(at_ms + length(alaw) / 8), 0) FROM sound WHERE call = ?1";
        Ok(self.db.query_row(sql, [id], |row| row.get(0))?)
    }

    /// The samples of a track, with silence where none are stored.
    pub fn sound(&self, id: i64, track: usize, ms: Range<i64>) -> Result<Vec<i16>> {
        let count = |ms: i64| ms.max(0) as usize * SAMPLES_PER_MS;
        let mut samples = vec![0; count(ms.end - ms.start)];
        let mut select = self.db.prepare_cached(
            "SELECT at_ms, alaw FROM sound WHERE call = ?1 AND track = ?2 AND at_ms >= ?3 AND at_ms < ?4",
        )?;
        let mut rows = select.query((id, track as i64, ms.start - MAX_CHUNK_MS, ms.end))?;
        while let Some(row) = rows.next()? {
            let (at_ms, alaw): (i64, _) = (row.get(0)?, row.get_ref(1)?.as_blob()?);
            let alaw = alaw.get(count(ms.start - at_ms)..).unwrap_or_default();
            let place = &mut samples[count(at_ms - ms.start)..];
            let length = alaw.len().min(place.len());
            dsp::g711::decode(&alaw[..length], &mut place[..length]);
        }
        Ok(samples)
    }

    /// The report has all events, and the sound from `minute` on. `option` is how to ask for another.
    pub fn report(
        &self,
        config: &Config,
        call: &Found,
        minute: u32,
        option: &str,
    ) -> Result<Report> {
        let (events, end_ms) = (self.events(call.id)?, self.sound_end_ms(call.id)?);
        let start_ms = i64::from(minute) * MINUTE_MS;
        let part = start_ms..end_ms.min(start_ms + REPORT_MINUTES * MINUTE_MS);
        let mut summary = summary(call);
        if end_ms > part.end || minute > 0 {
            let note = format!(
                "{REPORT_MINUTES} minutes from minute {minute}, of {}. For others, add {option}{}",
                duration(end_ms as u64),
                if end_ms > part.end { part.end / MINUTE_MS } else { 0 },
            );
            summary.push(("Sound on this page".into(), note));
        }
        if events.len() >= MAX_EVENTS {
            summary
                .push(("Note".into(), format!("Only the first {MAX_EVENTS} events were stored.")));
        }
        summary.extend(self.last_listening(call.id)?.map(|text| ("Opened before".into(), text)));

        let mut tracks = Vec::new();
        for track in (0..TRACKS.len()).filter(|_| call.entry.measures.sound_ms > 0) {
            let samples = self.sound(call.id, track, part.clone())?;
            let samples =
                if samples.iter().all(|&sample| sample == 0) { Vec::new() } else { samples };
            let direction = ["says", "hears"][track % 2].to_owned();
            tracks.push(Track { direction, start_ms: start_ms as f64, samples });
        }
        let both = both_sides(&tracks);
        let events = join_unsent(events);
        let failure = unsent_in_words(&events);
        let last_ms = events.last().map_or(0, |(at_ms, _)| *at_ms).max(end_ms);
        let (mut lanes, steps) = draw(config, events);
        let said = tracks.first().map_or(&[][..], |track| &track.samples);
        for (at_ms, block) in (start_ms..).step_by(20).zip(said.chunks(20 * SAMPLES_PER_MS)) {
            lanes.time_dtmf(at_ms as f64, block);
        }
        let [_, from, to, ..] = call.cells();
        let title = format!("{from} to {to}");
        let (phone, radio) =
            if call.entry.record.direction == "incoming" { (from, to) } else { (to, from) };
        let party = |name, tracks| Party { name, tracks, lanes: Vec::new() };
        let radio = party(radio, tracks.split_off(tracks.len() / 2));
        let mut parties = [
            party("The conversation".into(), both),
            party(format!("phone {phone}"), tracks),
            radio,
        ];
        // The lanes stand under the first track, where they are seen at once.
        parties[usize::from(parties[0].tracks.is_empty())].lanes = lanes.finish(last_ms as f64);
        let is_drawn = |party: &Party| !(party.tracks.is_empty() && party.lanes.is_empty());
        let parties = parties.into_iter().filter(is_drawn).collect();
        let ladder = (!steps.is_empty()).then(|| Ladder::of_call(steps));
        Ok(Report { title, summary, failure, parties, ladder })
    }

    fn last_listening(&self, id: i64) -> Result<Option<String>> {
        let sql = "SELECT count(*), max(at), who FROM listenings WHERE call = ?1";
        let (count, at, who): (i64, Option<i64>, Option<String>) =
            self.db.query_row(sql, [id], |row| row.try_into())?;
        let Some((at, who)) = at.zip(who) else { return Ok(None) };
        let at = local_time(Timestamp::from_millisecond(at)?);
        Ok(Some(format!("{count}×, last on {at} by {who}")))
    }
}

/// What the two sides say, as one track, if both say something.
fn both_sides(tracks: &[Track]) -> Vec<Track> {
    let [phone, _, radio, _] = tracks else { return Vec::new() };
    let samples = phone.samples.iter().zip(&radio.samples).map(|(a, b)| a.saturating_add(*b));
    let both =
        Track { direction: "both".into(), start_ms: phone.start_ms, samples: samples.collect() };
    if both.samples.is_empty() { Vec::new() } else { vec![both] }
}

/// Makes one event of unsent speech that goes on for the same reason.
fn join_unsent(events: Vec<(i64, Event)>) -> Vec<(i64, Event)> {
    let (mut joined, mut last) = (Vec::<(i64, Event)>::new(), None::<usize>);
    for (at_ms, event) in events {
        if let Event::Unsent { length_ms, speech_ms, why } = &event {
            if let Some((
                from_ms,
                Event::Unsent { length_ms: length, speech_ms: speech, why: same },
            )) = last.map(|last| &mut joined[last])
                && same == why
                && at_ms <= *from_ms + *length + MAX_PAUSE_MS
            {
                (*length, *speech) = (at_ms + length_ms - *from_ms, *speech + speech_ms);
                continue;
            }
            last = Some(joined.len());
        }
        joined.push((at_ms, event));
    }
    joined
}

fn unsent_in_words(events: &[(i64, Event)]) -> Option<String> {
    let lines = events.iter().filter_map(|(at_ms, event)| {
        let Event::Unsent { speech_ms, why, .. } = event else { return None };
        let at = format!("{}:{:04.1}", at_ms / MINUTE_MS, (at_ms % MINUTE_MS / 100) as f64 / 10.0);
        Some(format!("At {at}, {} of speech never went on air: {why}.", duration(*speech_ms)))
    });
    lines.reduce(|all, line| all + "\n" + &line)
}

fn draw(config: &Config, events: Vec<(i64, Event)>) -> (Lanes, Vec<Step>) {
    let (mut lanes, mut steps) = (Lanes::default(), Vec::new());
    for (at_ms, event) in events {
        let at_ms = at_ms as f64;
        let own =
            |label, detail| Step::new(at_ms, (Column::Gateway, Column::Gateway), label, detail);
        match event {
            Event::Message(step) => steps.push(Step { at_ms, ..step }),
            Event::Note(note) => {
                lanes.note(config, at_ms, note);
                steps.extend(gateway_note(note).map(|(label, _)| own(label, String::new())));
            }
            Event::Unsent { length_ms, speech_ms, why } => {
                let label = format!("{} of speech never went on air", duration(speech_ms));
                steps.push(Step { is_failure: true, ..own(label, format!("because {why}")) });
                lanes.lane(LaneKind::Unsent).push(Span::new(at_ms, at_ms + length_ms as f64, why));
            }
        }
    }
    (lanes, steps)
}

fn summary(call: &Found) -> Vec<(String, String)> {
    let Entry { record, measures, outcome } = &call.entry;
    let [began, _, _, lasted, ending, unsent] = call.cells();
    let level = |dbm0: Option<i32>| dbm0.map(|dbm0| format!("{dbm0} dBm0"));
    let unless_zero = |ms: u64| (ms > 0).then(|| duration(ms));
    let line = record.line.as_ref().map(|line| match record.channel {
        Some(channel) => format!("{line}, channel {channel}"),
        None => line.clone(),
    });
    let cleared = !matches!(outcome, Outcome::Up | Outcome::Interrupted);
    let party = match &*record.ended_by {
        "isdn" => "the telephone side",
        "tetra" => "the radio side",
        _ => "the gateway",
    };
    let wait_ms = measures.floor_wait_ms.checked_div(measures.floor_grants);
    let packets = record.packets_lost.saturating_add(record.packets_received);
    let echo = record.echo.return_loss_db.zip(record.echo.delay_ms);
    let facts = [
        ("Began", Some(began)),
        ("Outcome", Some(ending)),
        ("Lasted", Some(lasted)),
        ("Never went on air", Some(unsent)),
        ("Ended by", cleared.then(|| format!("{party}: {}", record.reason()))),
        ("Dialled", Some(record.dialled.clone())),
        ("PIN of", record.names.pin_of.clone()),
        ("Line", line),
        ("Core", record.core.clone()),
        ("Time to the floor", wait_ms.map(|ms| format!("{ms} ms"))),
        ("Telephone level", level(measures.from_phone_dbm0)),
        ("Radio level", level(measures.from_radio_dbm0)),
        ("Echo", echo.map(|(db, ms)| format!("{db} dB down, {ms} ms late"))),
        (
            "Packets lost",
            (record.packets_lost > 0).then(|| format!("{} of {packets}", record.packets_lost)),
        ),
        ("Sound not recorded", unless_zero(measures.sound_lost_ms)),
        ("Id", Some(format!("{} ({} in the log)", call.id, record.call))),
    ];
    let known = |(name, value): (&str, Option<String>)| {
        Some((name.to_owned(), value.filter(|value| !value.is_empty())?))
    };
    facts.into_iter().filter_map(known).collect()
}

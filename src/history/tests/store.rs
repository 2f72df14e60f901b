//! Storing, finding and deleting calls.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde_json::json;
use tempfile::TempDir;

use crate::config::Config;
use crate::config::history::History as Settings;
use crate::history::entry::Entry;
use crate::history::store::{FILE_NAME, now_ms};
use crate::history::*;

const RECORDS: &[u8] = include_bytes!("../../../tests/data/records-v1.jsonl");
const DAY_MS: i64 = 86_400_000;

fn records() -> Vec<Record> {
    read(RECORDS).map(|(_, record)| record.unwrap()).collect()
}

fn store() -> (TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    (folder, store)
}

fn time(ms: i64) -> String {
    Timestamp::from_millisecond(ms).unwrap().to_string()
}

/// An answered call of a minute.
fn entry(started_ms: i64) -> Entry {
    let (started, ended) = (time(started_ms), time(started_ms + 60_000));
    let record = Record { started, ended, ..records().remove(0) };
    Entry { record, measures: Default::default(), outcome: Outcome::Answered }
}

/// Adds a call with so many seconds of sound.
fn add(store: &mut Store, entry: &Entry, seconds: i64) -> i64 {
    let batch = store.write().unwrap();
    let id = batch.insert(entry).unwrap();
    for second in 0..seconds {
        batch.add_sound(id, 0, 1000 * second, &[0x2A; 8000]).unwrap();
    }
    batch.commit().unwrap();
    id
}

fn find(store: &Store, search: serde_json::Value) -> Vec<Found> {
    store.search(&serde_json::from_value(search).unwrap(), None, 100).unwrap()
}

fn ids(store: &Store) -> Vec<i64> {
    find(store, json!({})).iter().rev().map(|call| call.id).collect()
}

#[test]
fn records_are_imported_once_and_found_by_each_field() {
    let (_folder, mut store) = store();
    let mut all = records();
    all[0].names.identity_name = Some("Werkstatt Süd".into());
    all[2].names.phone_name = Some("Al \"AND\" (x".into());
    assert_eq!(store.import(all.clone()).unwrap(), 3);
    assert_eq!(store.import(all).unwrap(), 0);
    for (search, wanted) in [
        (json!({ "number": "", "outcome": "" }), "31 2 1"),
        (json!({ "number": "405 550-123" }), "1"),
        (json!({ "number": "555" }), "31 1"),
        (json!({ "number": "55" }), ""),
        (json!({ "identity": "1105" }), "1"),
        (json!({ "identity": "110" }), ""),
        (json!({ "name": "SUD werk" }), "1"),
        (json!({ "name": "al" }), "31"),
        (json!({ "name": "\"AND\" (x" }), "31"),
        (json!({ "name": "* \0 :" }), ""),
        (json!({ "outcome": "Busy" }), "2"),
        (json!({ "outcome": "answered", "from": "2026-03-01T22:15:00Z" }), "31"),
        (json!({ "to": "2026-03-01T22:16:00Z" }), "2 1"),
        (json!({ "unsent": true }), ""),
    ] {
        let channel = |call: &Found| call.entry.record.channel.unwrap().to_string();
        let found: Vec<_> = find(&store, search.clone()).iter().map(channel).collect();
        assert_eq!(found.join(" "), wanted, "{search}");
    }
}

#[test]
fn calls_of_the_same_millisecond_get_different_ids() {
    let (_folder, mut store) = store();
    assert_eq!([(); 3].map(|()| add(&mut store, &entry(5000), 0)), [5000, 5001, 5002]);
}

#[test]
fn limits_delete_the_oldest_but_not_a_call_that_is_kept_or_up() {
    let (_folder, mut store) = store();
    let days_ago = |days| entry(now_ms() - days * DAY_MS);
    let up = add(&mut store, &Entry { outcome: Outcome::Up, ..days_ago(50) }, 0);
    let [kept, _old, large, new] = [40, 31, 29, 1].map(|days| add(&mut store, &days_ago(days), 60));
    store.keep(kept, true).unwrap();
    let prune = |store: &mut Store, max_megabytes| {
        let limits = Settings { max_days: 30, max_megabytes, ..Settings::default() };
        // One round may run out of time.
        (0..5).map(|_| store.prune(&limits).unwrap()).last().unwrap()
    };
    assert!(!prune(&mut store, 100));
    assert_eq!(ids(&store), [up, kept, large, new]);
    add(&mut store, &days_ago(0), 60);
    assert!(!prune(&mut store, 2));
    assert_eq!(ids(&store)[..3], [up, kept, new]);
    let huge = add(&mut store, &days_ago(2), 200);
    store.keep(huge, true).unwrap();
    assert!(prune(&mut store, 2));
    assert_eq!(ids(&store), [up, kept, huge]);
}

#[test]
fn an_erased_call_leaves_nothing_in_the_files() {
    let (folder, mut store) = store();
    let mut secret = entry(1000);
    secret.record.names.phone_name = Some("Qxzjw".into());
    let [id, other] = [(&secret, 5), (&entry(9000), 0)].map(|(it, s)| add(&mut store, it, s));
    let holds = |part: &[u8]| {
        // Another process reads them, since closing a file here would drop SQLite's locks.
        let files = folder.path().read_dir().unwrap().map(|file| file.unwrap().path());
        let all = std::process::Command::new("cat").args(files).output().unwrap().stdout;
        all.windows(part.len()).any(|window| window == part)
    };
    let parts = [&b"Qxzjw"[..], b"xzj", &[0x2A; 40]];
    assert_eq!(parts.map(holds), [true; 3]);
    store.keep(id, true).unwrap();
    assert!(store.erase(id).unwrap_err().to_string().contains("is kept"));
    store.keep(id, false).unwrap();
    store.erase(id).unwrap();
    assert_eq!(parts.map(holds), [false; 3]);
    assert_eq!(ids(&store), [other]);
    assert!(store.erase(id).unwrap_err().to_string().contains("has no call"));
}

#[test]
fn a_file_of_a_later_release_or_another_program_is_left_alone() {
    for (sql, error) in [
        ("PRAGMA user_version = 99", "it has version 99"),
        ("PRAGMA application_id = 1", "another program's database"),
    ] {
        let (folder, store) = store();
        store.db.execute_batch(sql).unwrap();
        assert!(format!("{:#}", Store::open(folder.path()).err().unwrap()).contains(error));
    }
}

#[test]
fn the_file_of_version_1_means_what_it_did() {
    let folder = tempfile::tempdir().unwrap();
    let frozen = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/history-v1.sqlite");
    std::fs::copy(frozen, folder.path().join(FILE_NAME)).unwrap();
    let store = Store::open(folder.path()).unwrap();
    let [call] = &find(&store, json!({ "number": "405550123", "unsent": true }))[..] else {
        panic!()
    };
    let stored: i64 = (store.db)
        .query_row("SELECT count(*) FROM events WHERE call = ?1", [call.id], |row| row.get(0))
        .unwrap();
    assert_eq!(store.events(call.id).unwrap().len() as i64, stored);
    let report = store.report(&Config::default(), call, 0, "").unwrap();
    let text = report.to_string();
    for part in [
        "Dispatch (405550123) to North gate patrol (radio 1105)",
        "SETUP",
        "tx_response",
        "the floor was refused",
    ] {
        assert!(text.contains(part), "no {part} in {text}");
    }
    // Loud in the telephone's first turn, in the radio's, and in the telephone's refused one.
    let turns = |track: &crate::report::Track| {
        [1..3, 4..6, 7..8]
            .map(|s| track.samples[8000 * s.start..8000 * s.end].iter().any(|&it| it > 3000))
    };
    let [both, phone, radio] = &report.parties[..] else { panic!() };
    assert_eq!(turns(&both.tracks[0]), [true, true, true]);
    assert_eq!(turns(&phone.tracks[0]), [true, false, true]);
    assert_eq!(turns(&radio.tracks[0]), [false, true, false]);
    assert_eq!(turns(&radio.tracks[1]), [true, false, false]);
    assert_eq!(report.failure.unwrap().matches("the floor was refused").count(), 1);
    assert_eq!(find(&store, json!({ "outcome": "refused" })).len(), 2);
}

#[test]
fn statistics_are_in_local_time() {
    let (_folder, mut store) = store();
    let ms = |utc: &str| format!("2026-03-{utc}Z").parse::<Timestamp>().unwrap().as_millisecond();
    // In India, these begin at 23:50 on the 1st, and at 00:10 and 00:20 on the 4th.
    let mut calls = ["01T18:20", "03T18:40", "03T18:50"].map(|utc| entry(ms(utc)));
    calls[0].record.ended = time(ms("01T19:00"));
    (calls[1].measures.floor_grants, calls[1].measures.floor_wait_ms) = (4, 1000);
    (calls[2].measures.unsent_ms, calls[2].outcome) = (1500, Outcome::Unanswered);
    calls.iter().for_each(|call| _ = add(&mut store, call, 0));
    let india = jiff::tz::TimeZone::posix("IST-5:30").unwrap();
    let now = Timestamp::from_millisecond(ms("20T12:00")).unwrap().to_zoned_datetime(india);
    let csv = Chart::csv(&store.stats(&Search::default(), &now).unwrap()).replace('"', "");
    let rows: Vec<_> = csv.lines().filter(|row| !row.contains(",0,")).collect();
    let wanted = [
        "chart,label,value,unit",
        "calls,2026-03-01,1,calls",
        "calls,2026-03-04,2,calls",
        "calls_by_hour,00:00,2,calls",
        "calls_by_hour,23:00,1,calls",
        "busy_hours,2026-03-02 00:00,0.5,erlangs",
        "busy_hours,2026-03-01 23:00,0.167,erlangs",
        "busy_hours,2026-03-04 00:00,0.033,erlangs",
        "failures,unanswered: normal call clearing (16),1,calls",
        "time_to_floor,2026-03-04,250,ms",
        "unsent,2026-03-04,1.5,s",
    ];
    assert_eq!(rows, wanted);
    assert!(csv.contains("calls,2026-03-03,0,"));
}

/// Prints how long searches take among `HISTORY_CALLS` calls. Its default keeps CI quick.
#[test]
#[ignore = "a measurement"]
fn search_times() {
    let calls: i64 = std::env::var("HISTORY_CALLS").map_or(20_000, |count| count.parse().unwrap());
    let ((_folder, mut store), mut call) = (store(), entry(0));
    let mut random = crate::io::audio::noise::Noise::default();
    let mut below = |limit: u32| (random.next_bits() >> 8) % limit;
    let batch = store.write().unwrap();
    for serial in 0..calls {
        let (record, radio) = (&mut call.record, below(400));
        // A call every half minute from 2026 on, from any of a million numbers to 400 radios.
        record.started = time(1_767_225_600_000 + 30_000 * serial);
        record.number = Some(format!("0405{:06}", below(1_000_000)));
        (record.dialled, record.identity) =
            (format!("30555{radio:03}"), Some(format!("2200{radio:03}")));
        record.names.identity_name = Some(format!("Service van {radio}"));
        // So that two common terms are never found together.
        call.outcome = if radio < 300 { Outcome::Answered } else { Outcome::Busy };
        call.measures.unsent_ms = u64::from(radio >= 300);
        batch.insert(&call).unwrap();
    }
    batch.commit().unwrap();
    let number = call.record.number.unwrap();
    for (search, has_any) in [
        (json!({}), true),
        (json!({ "from": "2026-01-02 14:00", "to": "2026-01-02 14:10" }), true),
        (json!({ "number": number }), true),
        (json!({ "number": "555" }), true),
        (json!({ "number": "305559" }), false),
        (json!({ "number": "0405123456789" }), false),
        (json!({ "identity": "2200123" }), true),
        (json!({ "name": "van 123" }), true),
        (json!({ "name": "nobody" }), false),
        (json!({ "outcome": "busy", "to": "2026-01-03" }), true),
        (json!({ "identity": "2200123", "outcome": "busy" }), false),
        (json!({ "name": "service", "outcome": "answered", "unsent": true }), false),
    ] {
        let (mut least, mut count) = (Duration::MAX, 0);
        for _ in 0..3 {
            let began = Instant::now();
            count = find(&store, search.clone()).len();
            least = least.min(began.elapsed());
        }
        println!("{:7.1} ms  {count:3} of {calls} calls  {search}", least.as_secs_f64() * 1000.0);
        assert_eq!(count > 0, has_any, "{search}");
    }
}

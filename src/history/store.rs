//! The history's SQLite file: opening it, writing calls, and deleting them.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, Transaction, TransactionBehavior, params};

use super::entry::{Entry, Event, Outcome};
use crate::config::history::History as Settings;
use crate::ports::telephone::Cause;

pub(super) const FILE_NAME: &str = "history.sqlite";

/// Each takes a database from the version that is its place here to the next.
const MIGRATIONS: [&str; 1] = [include_str!("schema.sql")];

/// "TIHS", in the file's header.
const APPLICATION_ID: i64 = 0x5449_4853;

/// How long a writer waits for another, such as a command for the gateway.
const BUSY_TIME: Duration = Duration::from_secs(5);

/// How long deleting may keep the gateway from writing.
const PRUNING_TIME: Duration = Duration::from_millis(200);

pub(super) const MEGABYTE: i64 = 1_000_000;
const DAY_MS: i64 = 86_400_000;

pub struct Store {
    pub(super) db: Connection,
    folder: PathBuf,
}

/// Changes that are stored together or not at all.
pub(super) struct Batch<'a>(pub(super) Transaction<'a>);

impl Store {
    /// Makes the folder and the file, for their owner alone, if they are not there.
    pub fn open(folder: &Path) -> Result<Self> {
        let open = || {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
            let path = folder.join(FILE_NAME);
            // Closing a file that is open in SQLite would drop that connection's locks.
            match File::options().write(true).create_new(true).mode(0o600).open(&path) {
                Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(error)?,
                _ => {}
            }
            let mut store = Self { db: Connection::open(path)?, folder: folder.to_owned() };
            store.prepare()?;
            anyhow::Ok(store)
        };
        open().with_context(|| format!("cannot open the history in {}", folder.display()))
    }

    /// For a reader, who may be another user than the gateway and must not make its files. A
    /// history that the gateway has not begun is empty.
    pub fn open_existing(folder: &Path) -> Result<Self> {
        if !matches!(folder.join(FILE_NAME).try_exists(), Ok(false)) {
            return Self::open(folder);
        }
        let mut store = Self { db: Connection::open_in_memory()?, folder: folder.to_owned() };
        store.prepare().map(|()| store)
    }

    fn prepare(&mut self) -> Result<()> {
        self.db.busy_timeout(BUSY_TIME)?;
        self.db.execute_batch(
            "PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON; PRAGMA synchronous = FULL;
             PRAGMA temp_store = MEMORY; PRAGMA journal_size_limit = 33554432",
        )?;
        if version(&self.db)? == MIGRATIONS.len() {
            return Ok(());
        }
        // A page holds two seconds of sound.
        self.db.execute_batch(
            "PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL",
        )?;
        let Batch(db) = self.write()?;
        MIGRATIONS[version(&db)?..].iter().try_for_each(|step| db.execute_batch(step))?;
        db.pragma_update(None, "application_id", APPLICATION_ID)?;
        db.pragma_update(None, "user_version", MIGRATIONS.len() as i64)?;
        Ok(db.commit()?)
    }

    pub(super) fn write(&mut self) -> Result<Batch<'_>> {
        Ok(Batch(self.db.transaction_with_behavior(TransactionBehavior::Immediate)?))
    }

    /// Ends the calls that an earlier run has left up, and tells how many there were.
    pub(super) fn close_interrupted(&mut self) -> Result<usize> {
        let batch = self.write()?;
        let calls: Vec<(i64, i64, String)> = (batch.0)
            .prepare("SELECT id, up_at, entry FROM calls WHERE up_at IS NOT NULL")?
            .query_map([], |row| row.try_into())?
            .collect::<Result<_, _>>()?;
        for (id, last_seen, entry) in &calls {
            let mut entry: Entry = serde_json::from_str(entry)?;
            let record = &mut entry.record;
            let answered = record.answered.as_deref().map(parse_time).transpose()?;
            record.duration_ms = answered.map_or(0, |at| (last_seen - at).max(0) as u64);
            record.ended = format_time(*last_seen);
            record.isdn_cause = Cause::TEMPORARY_FAILURE.0;
            record.isdn_cause_text = Cause::TEMPORARY_FAILURE.to_string();
            entry.outcome = Outcome::Interrupted;
            batch.update(*id, &entry)?;
        }
        batch.commit()?;
        Ok(calls.len())
    }

    /// Deletes some of the oldest calls, if there are any beyond the limits. Tells whether the
    /// history is too large, with no call left that may be deleted.
    pub(super) fn prune(&mut self, limits: &Settings) -> Result<bool> {
        let most = i64::from(limits.max_megabytes) * MEGABYTE;
        let days = Some(i64::from(limits.max_days)).filter(|&days| days > 0);
        let first_wanted = days.map_or(0, |days| now_ms() - days * DAY_MS);
        let (began, Batch(db)) = (std::time::Instant::now(), self.write()?);
        let mut is_stuck = false;
        while began.elapsed() < PRUNING_TIME {
            let is_too_large = octets(&db, "page_count")? - octets(&db, "freelist_count")? > most;
            let deleted = db.prepare_cached(
                "DELETE FROM calls WHERE id =
                 (SELECT id FROM calls WHERE id < ?1 AND NOT kept AND up_at IS NULL ORDER BY id LIMIT 1)",
            )?.execute([if is_too_large { i64::MAX } else { first_wanted }])?;
            if deleted == 0 {
                is_stuck = is_too_large;
                break;
            }
        }
        // Free pages are used again, so the file need only shrink to a limit that has been lowered.
        if octets(&db, "page_count")? > most + most / 20 {
            db.pragma(None, "incremental_vacuum", 256, |_| Ok(()))?;
        }
        db.commit()?;
        Ok(is_stuck)
    }

    /// The octets that are free on the disk, and within the file.
    pub(super) fn room(&self) -> Result<i64> {
        let disk = rustix::fs::statvfs(&self.folder)?;
        let free = i64::try_from(disk.f_bavail.saturating_mul(disk.f_frsize)).unwrap_or(i64::MAX);
        Ok(free.saturating_add(octets(&self.db, "freelist_count")?))
    }
}

impl Batch<'_> {
    pub fn commit(self) -> Result<()> {
        Ok(self.0.commit()?)
    }

    /// Gives the call's id.
    pub fn insert(&self, entry: &Entry) -> Result<i64> {
        let mut id = parse_time(&entry.record.started)?;
        while self.0.prepare_cached("SELECT 1 FROM calls WHERE id = ?1")?.exists([id])? {
            id += 1;
        }
        let sql = "INSERT INTO calls (id, up_at, numbers, identity, names, marks, entry)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
        self.put(sql, id, entry).map(|()| id)
    }

    pub fn update(&self, id: i64, entry: &Entry) -> Result<()> {
        let sql = "UPDATE calls SET (up_at, numbers, identity, names, marks, entry)
                   = (?2, ?3, ?4, ?5, ?6, ?7) WHERE id = ?1";
        self.put(sql, id, entry)
    }

    fn put(&self, sql: &str, id: i64, entry: &Entry) -> Result<()> {
        let up_at = (entry.outcome == Outcome::Up).then(now_ms);
        let [numbers, identity, names, marks] = entry.search_terms();
        let entry = serde_json::to_string(entry)?;
        let values = params![id, up_at, numbers, identity, names, marks, entry];
        Ok(self.0.prepare_cached(sql)?.execute(values).map(drop)?)
    }

    pub fn add_event(&self, id: i64, at_ms: i64, event: &Event) -> Result<()> {
        let mut insert = self.0.prepare_cached("INSERT INTO events VALUES (?1, ?2, ?3)")?;
        Ok(insert.execute(params![id, at_ms, serde_json::to_string(event)?]).map(drop)?)
    }

    pub fn add_sound(&self, id: i64, track: usize, at_ms: i64, alaw: &[u8]) -> Result<()> {
        let mut insert = self.0.prepare_cached("INSERT INTO sound VALUES (?1, ?2, ?3, ?4)")?;
        Ok(insert.execute(params![id, track as i64, at_ms, alaw]).map(drop)?)
    }
}

fn pragma(db: &Connection, name: &str) -> Result<i64> {
    Ok(db.pragma_query_value(None, name, |row| row.get(0))?)
}

fn octets(db: &Connection, pages: &str) -> Result<i64> {
    Ok(pragma(db, pages)? * pragma(db, "page_size")?)
}

fn version(db: &Connection) -> Result<usize> {
    let (owner, version, tables): (i64, i64, i64) = db.query_row(
        "SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version",
        [],
        |row| row.try_into(),
    )?;
    ensure!(owner == APPLICATION_ID || tables == 0, "{FILE_NAME} is another program's database");
    let known = MIGRATIONS.len();
    ensure!(version as usize <= known, "it has version {version}, and this program knows {known}");
    Ok(version as usize)
}

/// Milliseconds since 1970.
pub(super) fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64
}

pub(super) fn parse_time(text: &str) -> Result<i64> {
    let time: jiff::Timestamp = text.parse().with_context(|| format!("`{text}` is not a time"))?;
    Ok(time.as_millisecond())
}

fn format_time(ms: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(ms).unwrap_or_default())
}

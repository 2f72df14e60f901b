//! What an operator does to the history: importing, keeping and erasing calls.

use anyhow::{Result, ensure};

use super::Record;
use super::entry::{Entry, Outcome};
use super::store::{Store, parse_time};

/// How far the id of a call may lie from its start in a file of records.
const SAME_CALL_MS: i64 = 1000;

impl Store {
    /// Adds those of `records` that the history does not have, and tells how many they were.
    pub fn import(&mut self, records: impl IntoIterator<Item = Record>) -> Result<usize> {
        let (batch, mut added) = (self.write()?, 0);
        for mut record in records {
            record.number.take_if(|_| record.restricted);
            let started = parse_time(&record.started)?;
            let mut same = batch.0.prepare_cached(
                "SELECT 1 FROM calls WHERE id BETWEEN ?1 - ?2 AND ?1 + ?2
                 AND (entry ->> 'call', entry ->> 'line', entry ->> 'channel', entry ->> 'number')
                     IS (?3, ?4, ?5, ?6)
                 AND abs(unixepoch(entry ->> 'started', 'subsec') * 1000 - ?1) < 10",
            )?;
            let Record { call, line, channel, number, .. } = &record;
            if !same.exists((started, SAME_CALL_MS, call, line, channel, number))? {
                let outcome = Outcome::of(&record);
                batch.insert(&Entry { record, measures: Default::default(), outcome })?;
                added += 1;
            }
        }
        batch.commit()?;
        Ok(added)
    }

    /// Keeps a call from the limits of age and size, or leaves it to them again.
    pub fn keep(&self, id: i64, kept: bool) -> Result<()> {
        let changed = self.db.execute("UPDATE calls SET kept = ?2 WHERE id = ?1", (id, kept))?;
        ensure!(changed == 1, "the history has no call {id}");
        Ok(())
    }

    /// Overwrites all of a call, in the database and in its write-ahead log.
    pub fn erase(&self, id: i64) -> Result<()> {
        let call = self.find(id)?;
        ensure!(call.entry.outcome != Outcome::Up, "call {id} is still up");
        ensure!(!call.kept, "call {id} is kept; undo that first, with: history keep {id} --undo");
        self.db.execute("DELETE FROM calls WHERE id = ?1", [id])?;
        let is_busy: bool =
            self.db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        ensure!(
            !is_busy,
            "call {id} is deleted, but while another program reads the history, parts of it remain \
             in the write-ahead log"
        );
        Ok(())
    }
}

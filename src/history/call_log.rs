//! The calls that have ended: the most recent, the totals, and the file of records.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::Record;
use super::writer::Writer;
use crate::gateway::CallRecord;

const MAX_RECENT: usize = 50;

/// The end of a file that holds at least [`MAX_RECENT`] records.
const TAIL_OCTETS: u64 = 64 * 1024;

/// Counts since the start.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Totals {
    pub ended: u64,
    pub answered: u64,
    pub packets_received: u64,
    pub packets_lost: u64,
    pub records_lost: u64,
    /// Emergency calls that were not answered, and those that were.
    pub emergency: [u64; 2],
    /// By direction, whether they were answered, and ISDN cause.
    #[serde(skip)]
    pub outcomes: BTreeMap<(String, bool, u8), u64>,
    /// By the core's name, and whether they were answered.
    #[serde(skip)]
    pub by_core: BTreeMap<(String, bool), u64>,
}

#[derive(Default)]
pub struct CallLog {
    /// The newest first.
    recent: VecDeque<Arc<Record>>,
    totals: Totals,
    writer: Option<Writer>,
}

impl CallLog {
    /// Loads the last calls from `file`, so that they are still shown after a restart.
    pub fn open(file: Option<&Path>) -> Result<Self> {
        let Some(file) = file else { return Ok(Self::default()) };
        let recent = tail(file).unwrap_or_default();
        Ok(Self {
            recent: recent.into_iter().rev().take(MAX_RECENT).map(Arc::new).collect(),
            totals: Totals::default(),
            writer: Some(Writer::start(file)?),
        })
    }

    /// Never waits.
    pub fn add(&mut self, call: CallRecord) {
        let record = Arc::new(Record::new(call));
        let (totals, answered) = (&mut self.totals, record.answered.is_some());
        totals.ended += 1;
        totals.emergency[usize::from(answered)] += u64::from(record.emergency);
        totals.answered += u64::from(answered);
        totals.packets_received += u64::from(record.packets_received);
        totals.packets_lost += u64::from(record.packets_lost);
        *totals
            .outcomes
            .entry((record.direction.clone(), answered, record.isdn_cause))
            .or_default() += 1;
        if let Some(core) = &record.core {
            *totals.by_core.entry((core.clone(), answered)).or_default() += 1;
        }
        if self.writer.as_ref().is_some_and(|writer| !writer.append(record.clone())) {
            totals.records_lost += 1;
        }
        self.recent.truncate(MAX_RECENT - 1);
        self.recent.push_front(record);
    }

    pub fn recent(&self) -> Vec<Arc<Record>> {
        self.recent.iter().cloned().collect()
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Why records do not reach the file now.
    pub fn problem(&self) -> Option<String> {
        self.writer.as_ref()?.problem()
    }

    /// Waits for the last try at writing. It is an error if any record since the start is lost.
    pub fn close(self) -> Result<()> {
        let lost = self.totals.records_lost + self.writer.map_or(0, Writer::close) as u64;
        ensure!(lost == 0, "{lost} call records are lost");
        Ok(())
    }
}

fn tail(path: &Path) -> io::Result<Vec<Record>> {
    // Opening a pipe would block.
    if !path.is_file() {
        return Ok(Vec::new());
    }
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_OCTETS)))?;
    let mut end = Vec::new();
    file.take(TAIL_OCTETS).read_to_end(&mut end)?;
    Ok(super::read(&end[..]).filter_map(|(_, record)| record.ok()).collect())
}

//! The history's thread: it gathers events and sound, and writes them in one transaction a second.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::sync::watch;

use super::call::OpenCall;
use super::calls::{Calls, Input};
use super::page_cache::PageCache;
use super::store::{FILE_NAME, MEGABYTE, Store};
use crate::config::history::History as Settings;
use crate::media::TapReader;

const ROUND: Duration = Duration::from_millis(200);

/// This, and the time that a write takes, is what a crash can lose.
const WRITE_INTERVAL: Duration = Duration::from_secs(1);

/// How often limits are checked while there is no call.
const IDLE_INTERVAL: Duration = Duration::from_secs(10);

/// How long a call stays open after its end, for its last messages and sound.
const LINGER: Duration = Duration::from_millis(200);

/// How long sound is left out after a write has failed.
const SOUND_PAUSE: Duration = Duration::from_secs(10);

pub struct Worker {
    settings: Settings,
    /// With the lock that keeps a second gateway out of the folder.
    store: Option<(Store, File, PageCache)>,
    calls: Calls,
    taps: Vec<TapReader>,
    /// When a write with sound last failed, and why.
    failure: Option<(Instant, String)>,
}

impl Worker {
    pub fn new(settings: Settings) -> Self {
        Self { settings, store: None, calls: Calls::default(), taps: Vec::new(), failure: None }
    }

    /// Tells how many calls could not be written.
    pub fn run(
        mut self,
        steps: &Receiver<(Instant, Vec<Input>)>,
        taps: &Receiver<TapReader>,
        report: &watch::Sender<Option<String>>,
    ) -> u64 {
        let (mut written, mut is_failing) = (None::<Instant>, false);
        loop {
            let is_last_round = self.gather(steps, taps);
            let now = Instant::now();
            let is_done = |call: &OpenCall| {
                call.ended.is_some_and(|ended| is_last_round || now >= ended + LINGER)
            };
            let has_news = self.calls.open.values().any(|call| !call.is_stored() || is_done(call));
            let interval = match self.calls.open.is_empty() {
                _ if is_failing => WRITE_INTERVAL,
                _ if has_news => Duration::ZERO,
                true => IDLE_INTERVAL,
                false => WRITE_INTERVAL,
            };
            if is_last_round || written.is_none_or(|at| now >= at + interval) {
                let outcome = self.save(&is_done);
                (written, is_failing) = (Some(now), outcome.is_err());
                let problem = outcome.unwrap_or_else(|error| {
                    self.calls.open.values_mut().for_each(OpenCall::lose_sound);
                    Some(format!("{error:#}; calls wait in memory, without their sound"))
                });
                match (report.send_replace(problem.clone()), problem) {
                    (old, Some(new)) if old.as_ref() != Some(&new) => tracing::error!("{new}"),
                    (Some(_), None) => tracing::info!("the history is written in full again"),
                    _ => {}
                }
            }
            if is_last_round {
                let unwritten = |call: &&OpenCall| !call.is_stored() || call.ended.is_some();
                return self.calls.lost + self.calls.open.values().filter(unwritten).count() as u64;
            }
            std::thread::park_timeout(ROUND.saturating_sub(now.elapsed()));
        }
    }

    /// Tells whether the gateway has stopped.
    fn gather(
        &mut self,
        steps: &Receiver<(Instant, Vec<Input>)>,
        taps: &Receiver<TapReader>,
    ) -> bool {
        self.taps.extend(taps.try_iter());
        let abandoned: Vec<_> = self.taps.iter().map(|tap| tap.sound.is_abandoned()).collect();
        let has_stopped = loop {
            match steps.try_recv() {
                Ok((at, inputs)) => self.calls.take(at, inputs),
                Err(why) => break why == TryRecvError::Disconnected,
            }
        };
        let mut abandoned = abandoned.into_iter();
        self.taps.retain_mut(|tap| {
            self.calls.open.entry(tap.leg).and_modify(|call| call.drain(tap));
            abandoned.next() == Some(false)
        });
        has_stopped
    }

    /// Writes all that is new, and tells why the sound was left out, if it was.
    fn save(&mut self, is_done: &dyn Fn(&OpenCall) -> bool) -> Result<Option<String>> {
        let (store, _, cache) = match &mut self.store {
            Some(open) => open,
            none => none.insert(open(&self.settings)?),
        };
        let failed = || format!("cannot write the history in {}", self.settings.folder.display());
        self.failure.take_if(|(at, _)| at.elapsed() > SOUND_PAUSE);
        // On a full disk even deleting fails, and the write below says so.
        let mut no_sound = if store.prune(&self.settings).unwrap_or(false) {
            Some("the calls that are up or kept fill `max_megabytes`".to_owned())
        } else if store.room().with_context(failed)?
            < i64::from(self.settings.min_free_megabytes) * MEGABYTE
        {
            Some(format!("its disk has less than {} MB free", self.settings.min_free_megabytes))
        } else {
            self.failure.as_ref().map(|(_, why)| why.clone())
        };
        if no_sound.is_none()
            && let Err(error) = write(store, &mut self.calls, is_done)
        {
            no_sound = Some(self.failure.insert((Instant::now(), error.to_string())).1.clone());
        }
        if no_sound.is_some() {
            self.calls.open.values_mut().for_each(OpenCall::lose_sound);
            write(store, &mut self.calls, is_done).with_context(failed)?;
        }
        if self.settings.audio {
            cache.drop_new_pages();
        }
        let no_sound = no_sound.filter(|_| self.settings.audio);
        Ok(no_sound.map(|why| format!("the history keeps calls without their sound: {why}")))
    }
}

fn open(settings: &Settings) -> Result<(Store, File, PageCache)> {
    let (mut store, folder) = (Store::open(&settings.folder)?, &settings.folder);
    let lock = File::options().append(true).create(true).mode(0o600).open(folder.join("lock"));
    let lock = lock.with_context(|| format!("cannot write the history in {}", folder.display()))?;
    lock.try_lock()
        .ok()
        .with_context(|| format!("another gateway keeps its history in {}", folder.display()))?;
    match store.close_interrupted()? {
        0 => {}
        calls => tracing::warn!(calls, "calls were up when the gateway last stopped"),
    }
    Ok((store, lock, PageCache::of(&folder.join(FILE_NAME))?))
}

fn write(store: &mut Store, calls: &mut Calls, is_done: &dyn Fn(&OpenCall) -> bool) -> Result<()> {
    let batch = store.write()?;
    let ids = calls.open.values().map(|call| call.write(&batch, is_done(call)));
    let ids = ids.collect::<Result<Vec<_>>>()?;
    batch.commit()?;
    calls.open.values_mut().zip(ids).for_each(|(call, id)| call.written(id));
    calls.remove(is_done);
    Ok(())
}

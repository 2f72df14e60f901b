//! Keeps a card open: notices when it fails or falls silent, and tries it again.
//!
//! The callbacks must not have real-time priority: cpal busy-waits on ALSA's PulseAudio plugin, and
//! would starve the very server that it waits for.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::host::{self, Device};
use super::ring::{Reader, Writer};
use super::stream::{Capture, Playback};
use super::{ProblemWatch, Ways, choose};
use crate::io::audio::resample::RATES;

const CHECK_EVERY: Duration = Duration::from_millis(100);
const RETRY_EVERY: Duration = Duration::from_millis(500);
/// Checks without a callback after which a card counts as lost. A suspended PulseAudio device can
/// take two seconds to start.
const MAX_IDLE_CHECKS: u32 = 30;
const MAX_IDLE_CHECKS_AFTER_ERROR: u32 = 4;

/// The time between callbacks starts short, and is doubled on a host that cannot keep up with it.
const FIRST_PERIOD_MS: u32 = 10;
const LONGEST_PERIOD_MS: u32 = 40;
/// A host cannot keep up if the driver reports this many breaks, each within `XRUN_FREE_TIME` of the last.
const TOO_MANY_XRUNS: u64 = 3;
const XRUN_FREE_TIME: Duration = Duration::from_secs(10);

/// What outlives the card's streams.
pub struct Shared {
    /// Each ring is locked by one callback, and by nothing else while that runs.
    from_card: Mutex<Writer>,
    to_card: Mutex<Reader>,
    pub is_present: AtomicBool,
    /// Breaks that the driver reported.
    pub xruns: AtomicU64,
}

impl Shared {
    pub fn new(from_card: Writer, to_card: Reader) -> Self {
        let (is_present, xruns) = Default::default();
        Self { from_card: from_card.into(), to_card: to_card.into(), is_present, xruns }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The thread that opens and watches the card. It closes the card and ends soon after this is dropped.
pub struct Supervisor {
    problem: Arc<Mutex<Option<String>>>,
    _alive: mpsc::Sender<()>,
}

impl Supervisor {
    /// Returns after the first attempt to open the card.
    pub fn start(name: &str, ways: Ways, may_be_missing: bool, shared: Arc<Shared>) -> Self {
        let (alive, owner) = mpsc::channel();
        let (tried, first_attempt) = mpsc::channel::<()>();
        let problem = Arc::<Mutex<_>>::default();
        let mut task = Task {
            name: name.into(),
            ways,
            period_ms: FIRST_PERIOD_MS,
            shared,
            problem: problem.clone(),
            owner,
        };
        thread::spawn(move || {
            host::mute_driver_messages();
            let first = task.connect();
            if let Err(cause) = &first {
                let text = format!("cannot use the sound card {:?}: {cause:#}", task.name);
                *lock(&task.problem) = Some(format!("{text}{}", host::ADVICE));
            }
            task.shared.is_present.store(first.is_ok(), Relaxed);
            drop(tried);
            if first.is_ok() || may_be_missing {
                task.keep(first.ok());
            }
        });
        first_attempt.recv().ok();
        Self { problem, _alive: alive }
    }

    pub fn problem(&self) -> Option<String> {
        lock(&self.problem).clone()
    }

    pub fn watch_problem(&self) -> ProblemWatch {
        let problem = self.problem.clone();
        Box::new(move || lock(&problem).clone())
    }
}

/// Watches the driver's count of breaks.
struct XrunRate {
    before_burst: u64,
    seen: u64,
    last_break: Instant,
}

impl XrunRate {
    fn new(xruns: u64, now: Instant) -> Self {
        Self { before_burst: xruns, seen: xruns, last_break: now }
    }

    fn is_too_high(&mut self, xruns: u64, now: Instant) -> bool {
        if now - self.last_break > XRUN_FREE_TIME {
            self.before_burst = self.seen;
        }
        if xruns > self.seen {
            (self.seen, self.last_break) = (xruns, now);
        }
        xruns - self.before_burst >= TOO_MANY_XRUNS
    }
}

/// Why a card is closed.
enum End {
    Unwanted,
    Lost,
    Strained,
}

struct Task {
    name: String,
    ways: Ways,
    period_ms: u32,
    shared: Arc<Shared>,
    problem: Arc<Mutex<Option<String>>>,
    owner: mpsc::Receiver<()>,
}

impl Task {
    fn keep(&mut self, mut streams: Option<Vec<Stream>>) {
        if let Some(problem) = &*lock(&self.problem) {
            tracing::warn!("{problem}");
        }
        loop {
            match streams.map(|streams| self.watch(streams)) {
                Some(End::Unwanted) => return,
                Some(End::Lost) => self.note(false),
                Some(End::Strained) => self.period_ms *= 2,
                None if self.wait(RETRY_EVERY) => {}
                None => return,
            }
            streams = self.connect().ok();
            if streams.is_none() {
                self.note(false);
            }
        }
    }

    fn watch(&self, mut streams: Vec<Stream>) -> End {
        let xruns = || self.shared.xruns.load(Relaxed);
        let mut xrun_rate = XrunRate::new(xruns(), Instant::now());
        while self.wait(CHECK_EVERY) {
            if !streams.iter_mut().all(Stream::is_sound) {
                return End::Lost;
            }
            if xrun_rate.is_too_high(xruns(), Instant::now()) && self.period_ms < LONGEST_PERIOD_MS
            {
                return End::Strained;
            }
            if streams.iter().all(|stream| stream.idle_checks == 0) {
                self.note(true);
            }
        }
        End::Unwanted
    }

    /// Gives false once the owner has gone.
    fn wait(&self, time: Duration) -> bool {
        self.owner.recv_timeout(time) == Err(RecvTimeoutError::Timeout)
    }

    fn note(&self, is_present: bool) {
        if self.shared.is_present.swap(is_present, Relaxed) == is_present {
            return;
        }
        let name = &self.name;
        let problem = (!is_present).then(|| {
            format!("the sound card {name:?} is gone; it will be used again when it returns")
        });
        match &problem {
            Some(problem) => tracing::warn!("{problem}"),
            None => tracing::info!("the sound card {name:?} is in use"),
        }
        *lock(&self.problem) = problem;
    }

    fn connect(&self) -> Result<Vec<Stream>> {
        let device = Device::find(&self.name, |devices| choose(devices, &self.name, self.ways))?;
        let mut streams = vec![self.record(&device)?];
        if self.ways == Ways::Duplex {
            streams.push(self.play(&device)?);
        }
        Ok(streams)
    }

    fn record(&self, device: &Device) -> Result<Stream> {
        let setting = device.input_setting(self.period_ms)?;
        let mut capture = Capture::new(checked(setting.rate())?);
        let (callbacks, shared) = (Arc::<CallbackState>::default(), self.shared.clone());
        let (own_state, on_fault) = (callbacks.clone(), self.on_fault(&callbacks));
        let on_samples = move |mono: &mut dyn Iterator<Item = f32>| {
            own_state.note_call();
            capture.process(mono, &mut lock(&shared.from_card));
        };
        Ok(Stream {
            _open: device.record(setting, on_samples, on_fault)?,
            callbacks,
            idle_checks: 0,
        })
    }

    fn play(&self, device: &Device) -> Result<Stream> {
        let setting = device.output_setting(self.period_ms)?;
        let mut playback = Playback::new(checked(setting.rate())?);
        let (callbacks, shared) = (Arc::<CallbackState>::default(), self.shared.clone());
        let (own_state, on_fault) = (callbacks.clone(), self.on_fault(&callbacks));
        lock(&shared.to_card).clear();
        let on_room = move |mono: &mut [f32]| {
            own_state.note_call();
            playback.process(mono, &mut lock(&shared.to_card));
        };
        Ok(Stream { _open: device.play(setting, on_room, on_fault)?, callbacks, idle_checks: 0 })
    }

    fn on_fault(&self, callbacks: &Arc<CallbackState>) -> impl FnMut(bool) + Send + use<> {
        let (callbacks, shared) = (callbacks.clone(), self.shared.clone());
        move |is_xrun| {
            if is_xrun {
                shared.xruns.fetch_add(1, Relaxed);
            } else {
                callbacks.has_failed.store(true, Relaxed);
            }
        }
    }
}

fn checked(rate: u32) -> Result<u32> {
    ensure!(RATES.contains(&rate), "it runs at {rate} Hz");
    Ok(rate)
}

/// A stream's signs of life.
#[derive(Default)]
struct CallbackState {
    has_run: AtomicBool,
    /// Since the last callback.
    has_failed: AtomicBool,
}

impl CallbackState {
    fn note_call(&self) {
        self.has_run.store(true, Relaxed);
        self.has_failed.store(false, Relaxed);
    }
}

struct Stream {
    _open: host::Stream,
    callbacks: Arc<CallbackState>,
    idle_checks: u32,
}

impl Stream {
    fn is_sound(&mut self) -> bool {
        let has_run = self.callbacks.has_run.swap(false, Relaxed);
        self.idle_checks = if has_run { 0 } else { self.idle_checks + 1 };
        let has_failed = self.callbacks.has_failed.load(Relaxed);
        self.idle_checks < if has_failed { MAX_IDLE_CHECKS_AFTER_ERROR } else { MAX_IDLE_CHECKS }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_breaks_in_quick_succession_count() {
        let start = Instant::now();
        let mut xrun_rate = XrunRate::new(5, start);
        let mut at =
            |seconds, xruns| xrun_rate.is_too_high(xruns, start + Duration::from_secs(seconds));
        assert!(!at(20, 6) && !at(40, 7) && !at(60, 8) && !at(62, 9) && !at(63, 9));
        assert!(at(64, 10));
    }
}

//! A sound card as 8 kHz mono, read and written on the user's own clock.
//!
//! `ring` carries samples between the user and the card's callbacks, and measures how their clocks
//! drift. `stream` resamples in the callbacks, and follows that drift. `supervisor` opens the card on
//! a thread of its own, and opens it again after it was lost. Only `host` knows of cpal.

#[cfg_attr(not(feature = "sound-card"), path = "card/no_host.rs")]
mod host;
mod ring;
mod stream;
mod supervisor;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, bail};

pub use host::devices;
use supervisor::Supervisor;

/// A device, as `devices` lists it.
#[derive(Clone, Debug, serde::Serialize)]
pub struct DeviceInfo {
    pub name: String,
    pub description: String,
    pub input: bool,
    pub output: bool,
}

/// Which ways a card is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ways {
    Input,
    Duplex,
}

/// Tells why a card is away, if it is.
pub type ProblemWatch = Box<dyn Fn() -> Option<String> + Send>;

/// A sound card, which may come and go. While it is away it gives silence, and drops what it is
/// given. Reading and writing never wait, lock or allocate. Open it on an ordinary thread, whose
/// priority its own threads inherit.
pub struct Card {
    captured: ring::Reader,
    to_play: ring::Writer,
    shared: Arc<supervisor::Shared>,
    supervisor: Supervisor,
}

impl Card {
    /// Opens the card whose name or description has `name` in it, or fails if that cannot be done
    /// now. `default` is the system's choice.
    pub fn open(name: &str, ways: Ways) -> Result<Self> {
        let card = Self::start(name, ways, false);
        match card.problem() {
            Some(problem) => bail!(problem),
            None => Ok(card),
        }
    }

    /// Like [`Card::open`], but a card that is missing is logged, and used once it appears.
    pub fn open_when_present(name: &str, ways: Ways) -> Self {
        Self::start(name, ways, true)
    }

    fn start(name: &str, ways: Ways, may_be_missing: bool) -> Self {
        let (from_card, captured) = ring::new();
        let (to_play, to_card) = ring::new();
        let shared = Arc::new(supervisor::Shared::new(from_card, to_card));
        let supervisor = Supervisor::start(name, ways, may_be_missing, shared.clone());
        Self { captured, to_play, shared, supervisor }
    }

    /// Fills `out` with what the card has heard. Call it steadily, for 8000 samples a second.
    pub fn read(&mut self, out: &mut [i16]) {
        self.captured.take(out);
    }

    /// In place of [`Card::read`], for a user with no clock: as much as has arrived.
    pub fn read_arrived<'a>(&mut self, room: &'a mut [i16]) -> &'a [i16] {
        self.captured.take_arrived(room)
    }

    /// Plays `samples`. Call it steadily, for 8000 samples a second, with silence between sounds.
    pub fn write(&mut self, samples: &[i16]) {
        if self.shared.is_present.load(Relaxed) {
            self.to_play.put(samples.iter().copied());
        }
    }

    /// Why the card is away, in words for the user. A loss and a return are also logged, once each.
    pub fn problem(&self) -> Option<String> {
        self.supervisor.problem()
    }

    /// [`Card::problem`] for another thread than the one that has the card.
    pub fn watch_problem(&self) -> ProblemWatch {
        self.supervisor.watch_problem()
    }

    /// How many times the sound broke, either way: the card or the user was too late.
    pub fn underruns(&self) -> u64 {
        self.captured.breaks() + self.to_play.breaks() + self.shared.xruns.load(Relaxed)
    }
}

/// The place in `devices` of the one that the user means by `wanted`.
fn choose(devices: &[DeviceInfo], wanted: &str, ways: Ways) -> Result<usize> {
    if let Some(exact) = devices.iter().position(|device| device.name == wanted) {
        return Ok(exact);
    }
    let has = |text: &str| text.to_lowercase().contains(&wanted.to_lowercase());
    let named = devices.iter().enumerate().filter(|(_, d)| has(&d.name) || has(&d.description));
    let (usable, other): (Vec<_>, Vec<_>) =
        named.partition(|(_, device)| device.input && (device.output || ways == Ways::Input));
    // ALSA lists each card under many names, with one description. `plughw` takes any format.
    let Some(&(index, best)) = usable.iter().min_by_key(|(_, d)| !d.name.starts_with("plughw:"))
    else {
        match other.first() {
            Some((_, device)) if device.input => bail!("it has no output"),
            Some(_) => bail!("it has no input"),
            None => bail!("no device has that in its name"),
        }
    };
    if let Some((_, rival)) = usable.iter().find(|(_, d)| d.description != best.description) {
        bail!("that could be {} or {}, so give more of the name", best.name, rival.name);
    }
    Ok(index)
}

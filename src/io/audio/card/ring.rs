//! A ring of 8 kHz samples between two clocks.
//!
//! The reader keeps a small reserve against late blocks. The least that the ring held of late,
//! compared with that reserve, tells which clock is the faster, whatever the sizes of the blocks.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicU64, AtomicUsize};

use dsp::SAMPLES_PER_MS as MS;

const CAPACITY: usize = 2000 * MS;
/// The reserve starts at the least. It grows by a step at each underrun, and by and by shrinks.
const LEAST_RESERVE: usize = 20 * MS;
const MOST_RESERVE: usize = 120 * MS;
const RESERVE_STEP: usize = 10 * MS;
/// A surplus beyond this is skipped: it would take too long to play off.
const MOST_SURPLUS: usize = 150 * MS;
/// The time over which the least fill is taken.
const WINDOW: usize = 500 * MS;
/// Clocks 200 ppm apart settle 10 samples off the reserve, with a time constant of 6 s.
const DRIFT_PER_SAMPLE: f32 = 20e-6;
/// Too little to hear, and a third of what a DTMF receiver must accept.
const MAX_DRIFT: f32 = 0.005;
/// At a break the sound fades out and in over this many samples.
const FADE: i32 = 32;

#[derive(Default)]
struct Gauges {
    /// The size of the last block put in.
    block: AtomicUsize,
    surplus: AtomicIsize,
    breaks: AtomicU64,
}

impl Gauges {
    fn drift(&self) -> f32 {
        (self.surplus.load(Relaxed) as f32 * DRIFT_PER_SAMPLE).clamp(-MAX_DRIFT, MAX_DRIFT)
    }
}

pub fn new() -> (Writer, Reader) {
    let (producer, consumer) = rtrb::RingBuffer::new(CAPACITY);
    let gauges = Arc::<Gauges>::default();
    let reader = Reader {
        ring: consumer,
        gauges: gauges.clone(),
        reserve: LEAST_RESERVE,
        window: None,
        last: 0,
        fade_in: 0,
    };
    (Writer { ring: producer, gauges }, reader)
}

pub struct Writer {
    ring: rtrb::Producer<i16>,
    gauges: Arc<Gauges>,
}

impl Writer {
    /// What does not fit is dropped. The reader counts that when it finds the ring full.
    pub fn put(&mut self, block: impl ExactSizeIterator<Item = i16>) {
        self.gauges.block.store(block.len(), Relaxed);
        if let Ok(room) = self.ring.write_chunk_uninit(block.len().min(self.ring.slots())) {
            room.fill_from_iter(block);
        }
    }

    /// By what share the reader's clock is too slow for the writer's.
    pub fn drift(&self) -> f32 {
        self.gauges.drift()
    }

    pub fn breaks(&self) -> u64 {
        self.gauges.breaks.load(Relaxed)
    }
}

pub struct Reader {
    ring: rtrb::Consumer<i16>,
    gauges: Arc<Gauges>,
    reserve: usize,
    /// `None` while the reserve is being built up.
    window: Option<Window>,
    /// The last sample given out, from which a break fades.
    last: i16,
    fade_in: i32,
}

#[derive(Clone, Copy)]
struct Window {
    taken: usize,
    least_fill: usize,
}

impl Window {
    const NEW: Self = Self { taken: 0, least_fill: usize::MAX };
}

impl Reader {
    /// Fills `out`, with silence if the samples are not there.
    pub fn take(&mut self, out: &mut [i16]) {
        let spare = self.ring.slots().checked_sub(out.len());
        match (self.window, spare) {
            (_, Some(_)) if self.ring.slots() == CAPACITY => self.skip(CAPACITY),
            (Some(window), Some(spare)) => self.measure(window, out.len(), spare),
            (Some(_), None) => {
                self.reserve = (self.reserve + RESERVE_STEP).min(MOST_RESERVE);
                self.skip(0);
            }
            (None, Some(spare)) => self.start_if_ready(spare),
            (None, None) => {}
        }
        for sample in out {
            let next = self.window.and_then(|_| self.ring.pop().ok());
            self.fade_in = if next.is_some() { (self.fade_in + 1).min(FADE) } else { 0 };
            self.last = match next {
                Some(next) => i32::from(next) * self.fade_in / FADE,
                None => i32::from(self.last) * 7 / 8,
            } as i16;
            *sample = self.last;
        }
    }

    /// Takes what is there, keeps no reserve, and asks for no change of speed.
    pub fn take_arrived<'a>(&mut self, room: &'a mut [i16]) -> &'a [i16] {
        if self.ring.slots() == CAPACITY {
            self.gauges.breaks.fetch_add(1, Relaxed);
        }
        self.ring.pop_partial_slice(room).0
    }

    /// Forgets all that is in the ring.
    pub fn clear(&mut self) {
        self.discard(CAPACITY);
        self.window = None;
    }

    /// By what share the reader's clock is too slow for the writer's.
    pub fn drift(&self) -> f32 {
        self.gauges.drift()
    }

    pub fn breaks(&self) -> u64 {
        self.gauges.breaks.load(Relaxed)
    }

    fn start_if_ready(&mut self, spare: usize) {
        // The next block may be a whole block's time away.
        let needed = self.reserve + self.gauges.block.load(Relaxed).min(MOST_SURPLUS);
        if let Some(surplus) = spare.checked_sub(needed) {
            self.discard(if surplus > MOST_SURPLUS { surplus } else { 0 });
            self.window = Some(Window::NEW);
        }
    }

    fn measure(&mut self, window: Window, taken: usize, spare: usize) {
        let (taken, least_fill) = (window.taken + taken, window.least_fill.min(spare));
        if taken < WINDOW {
            self.window = Some(Window { taken, least_fill });
        } else if least_fill > self.reserve + MOST_SURPLUS {
            self.skip(least_fill - self.reserve);
        } else {
            self.gauges.surplus.store(least_fill as isize - self.reserve as isize, Relaxed);
            self.reserve = (self.reserve - 1).max(LEAST_RESERVE);
            self.window = Some(Window::NEW);
        }
    }

    /// Breaks off, and drops the oldest samples.
    fn skip(&mut self, count: usize) {
        self.gauges.breaks.fetch_add(1, Relaxed);
        self.discard(count);
        self.window = None;
    }

    fn discard(&mut self, count: usize) {
        if let Ok(oldest) = self.ring.read_chunk(count.min(self.ring.slots())) {
            oldest.commit_all();
        }
    }
}

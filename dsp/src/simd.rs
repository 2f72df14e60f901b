//! The vector instruction sets that blocks choose between at run time.
//!
//! A level changes only how long the work takes. Every block gives the same result at every level.

use std::fmt;

/// An instruction set that this host has.
#[derive(Clone, Copy, Debug)]
pub struct Level(pub(crate) fearless_simd::Level);

impl Level {
    /// The fastest level of this host.
    #[inline]
    pub fn detect() -> Self {
        Self(fearless_simd::Level::new())
    }

    /// Every level of this host, slowest first.
    pub fn available() -> Vec<Self> {
        let best = Self::detect();
        let mut levels = vec![Self(fearless_simd::Level::baseline())];
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        levels.extend(best.0.as_avx2().map(|avx2| Self(fearless_simd::Level::Avx2(avx2))));
        levels.push(best);
        levels.dedup_by_key(|level| level.name());
        levels
    }

    /// `"avx512"`, `"avx2"`, `"neon"`, or `"scalar"` for a processor with none of them. On x86-64,
    /// `"scalar"` still uses the SSE2 that every such processor has.
    #[inline]
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx512(_) => "avx512",
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            fearless_simd::Level::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            fearless_simd::Level::Neon(_) => "neon",
            _ => "scalar",
        }
    }

    #[inline]
    pub(crate) fn is_scalar(self) -> bool {
        self.name() == "scalar"
    }
}

/// The memory that one channel's next block will touch.
///
/// Thousands of channels do not fit in the processor's cache, so each block would wait for memory
/// some dozens of times. A program hides that by fetching one channel's state while it works on
/// another's. It makes the list at the end of a channel's block, while all is still in the cache:
/// the types that keep long histories have a `prefetch` method that adds the parts they need next.
///
/// The list holds only addresses, so it does no harm if the values have moved or gone.
#[derive(Clone, Debug, Default)]
pub struct Prefetches {
    len: usize,
    /// Each the number of a cache line, and in the lowest octet how many lines there are from there.
    places: [u64; Self::CAPACITY],
}

impl Prefetches {
    const CAPACITY: usize = 23;

    /// Adds a value, unless the list is full.
    #[inline]
    pub fn add<T: ?Sized>(&mut self, value: &T) {
        self.add_start(value, size_of_val(value));
    }

    /// Adds this many octets from the start of a value.
    #[inline]
    pub(crate) fn add_start<T: ?Sized>(&mut self, value: &T, size: usize) {
        if let Some(place) = self.places.get_mut(self.len) {
            *place = lines(value, size);
            self.len += 1;
        }
    }

    /// Asks the processor to bring the values into its cache, and does not wait for them. This does
    /// nothing on processors other than x86-64.
    #[inline]
    pub fn fetch(&self) {
        self.places[..self.len].iter().for_each(|&place| fetch(place));
    }

    /// The same for the list itself, which is of use a channel before [`Self::fetch`].
    #[inline]
    pub fn fetch_list(&self) {
        fetch(lines(self, size_of::<Self>()));
    }
}

const CACHE_LINE: usize = 64;

#[inline]
fn lines<T: ?Sized>(value: &T, size: usize) -> u64 {
    let start = std::ptr::from_ref(value).addr();
    let count = (start % CACHE_LINE + size).div_ceil(CACHE_LINE).min(255);
    ((start / CACHE_LINE) as u64) << 8 | count as u64
}

#[inline]
fn fetch(_place: u64) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse2) = fearless_simd::Level::baseline().as_sse2() {
        fetch_lines(sse2, (_place >> 8) as usize, usize::from(_place as u8));
    }
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline]
    fn fetch_lines(_sse2: Sse2, first: usize, count: usize) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        for line in first..first + count {
            _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(line * CACHE_LINE));
        }
    }
);

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

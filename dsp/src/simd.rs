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

/// Asks the processor to bring a value into its cache, and does not wait for it.
///
/// Thousands of channels do not fit in the cache, so each block would wait for memory some dozens of
/// times. A program hides that by prefetching one channel's state while it works on another's.
/// The blocks that keep long histories have a `prefetch` method for the parts they need next.
/// This does nothing on processors other than x86-64.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse2) = fearless_simd::Level::baseline().as_sse2() {
        prefetch_lines(sse2, std::ptr::from_ref(value).cast(), size_of_val(value));
    }
    _ = value;
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline]
    fn prefetch_lines(_sse2: Sse2, start: *const i8, len: usize) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        const CACHE_LINE: usize = 64;
        for offset in (0..len).step_by(CACHE_LINE).chain([len.saturating_sub(1)]) {
            _mm_prefetch::<_MM_HINT_T1>(start.wrapping_add(offset));
        }
    }
);

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

//! Signal levels in dBm0, on the 16-bit scale that A-law decodes to, and automatic level control.

mod control;
mod speech;

pub use control::Control;

/// Peak of a sine at 0 dBm0. A-law's full scale is +3.14 dBm0 (G.711 §3.2).
pub const PEAK_AT_0_DBM0: f32 = 22_826.9;

/// Peak of a sine at this level.
pub fn peak(dbm0: f32) -> f32 {
    PEAK_AT_0_DBM0 * 10f32.powf(dbm0 / 20.0)
}

/// Level of a signal with this mean square. Digital silence reads as about -104 dBm0.
pub fn dbm0(mean_square: f32) -> f32 {
    10.0 * (2.0 * mean_square.max(0.01) / (PEAK_AT_0_DBM0 * PEAK_AT_0_DBM0)).log10()
}

/// The mean square of these samples, which is 0 if there are none.
#[inline]
pub fn mean_square(samples: &[i16]) -> f32 {
    let sum: u64 = samples.iter().map(|&sample| u64::from(i32::from(sample).pow(2) as u32)).sum();
    sum as f32 / samples.len().max(1) as f32
}

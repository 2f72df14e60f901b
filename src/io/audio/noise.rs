//! Repeatable white noise.

/// A linear congruential generator, with its seed. Its high bits are the most random.
#[derive(Default)]
pub struct Noise(pub u32);

impl Noise {
    pub fn next_bits(&mut self) -> u32 {
        self.0 = self.0.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        self.0
    }
}

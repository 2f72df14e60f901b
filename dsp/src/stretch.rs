//! Time scaling: makes speech shorter by whole pitch periods, which leaves its pitch alone.

/// The shortest period looked for (200 Hz). A higher voice has a multiple of its period in range.
pub(crate) const MIN_PERIOD: usize = 40;

/// The longest period looked for (67 Hz).
pub(crate) const MAX_PERIOD: usize = 120;

/// The most samples that a search looks at.
pub const WINDOW: usize = 2 * MAX_PERIOD;

/// A length after which a sound repeats.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Period {
    /// The length.
    pub samples: usize,
    /// 1 if the sound repeats exactly, and near 0 if it is noise or changes quickly.
    pub likeness: f32,
}

impl Period {
    /// The best period with which `samples` begin, unless they are too few to hold two.
    pub fn at_start(samples: &[i16]) -> Option<Self> {
        Self::search(samples.iter())
    }

    /// The best period with which `samples` end, unless they are too few to hold two.
    pub fn at_end(samples: &[i16]) -> Option<Self> {
        Self::search(samples.iter().rev())
    }

    /// Whether a period can be taken out unheard.
    pub fn is_steady(self) -> bool {
        self.likeness > 0.7
    }

    /// Blends the first period of `samples` into the second. Skipping the first then leaves no click.
    ///
    /// # Panics
    /// If `samples` are shorter than two periods.
    pub fn fold(self, samples: &mut [i16]) {
        let (first, rest) = samples.split_at_mut(self.samples);
        cross_fade(first, &mut rest[..self.samples]);
    }

    fn search<'a>(samples: impl ExactSizeIterator<Item = &'a i16>) -> Option<Self> {
        let longest = samples.len().min(WINDOW) / 2;
        let (mut wave, mut energy_before) = ([0.0; WINDOW], [0.0; WINDOW + 1]);
        for (index, &sample) in samples.take(WINDOW).enumerate() {
            wave[index] = f32::from(sample);
            energy_before[index + 1] = energy_before[index] + wave[index] * wave[index];
        }
        let candidates = (MIN_PERIOD..=longest).map(|samples| {
            let product = dot(&wave[..samples], &wave[samples..2 * samples]);
            Self { samples, likeness: (2.0 * product + 1.0) / (energy_before[2 * samples] + 1.0) }
        });
        candidates.max_by(|a, b| a.likeness.total_cmp(&b.likeness))
    }
}

/// Makes `to` begin as `from` does and end as itself.
pub(crate) fn cross_fade(from: &[i16], to: &mut [i16]) {
    let step = 1.0 / (to.len() + 1) as f32;
    for (index, (&from, to)) in from.iter().zip(to).enumerate() {
        let share = step * (index + 1) as f32;
        *to = (f32::from(from) * (1.0 - share) + f32::from(*to) * share) as i16;
    }
}

/// Eight sums side by side, so that the compiler may use vector instructions.
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

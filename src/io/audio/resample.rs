//! Sample-rate conversion between 8 kHz and anything else. The only user of `rubato`.

use std::ops::RangeInclusive;

use dsp::SAMPLE_RATE;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Adjustable, Async, FixedAsync, Resampler as _, SincInterpolationParameters,
    SincInterpolationType, WindowFunction,
};

/// The rates that can be converted, in Hz.
pub const RATES: RangeInclusive<u32> = 2000..=768_000;

/// The filter's length, counted at the lower rate. With [`CUTOFF`] it is flat to 3400 Hz, and
/// shut from 4100 Hz.
const TAPS: u32 = 64;
const CUTOFF: f32 = 0.94;

/// Converts one channel, a chunk of input at a time, without allocating.
pub struct Resampler {
    filter: Async<f32>,
    input: Vec<f32>,
    filled: usize,
    output: Vec<f32>,
}

impl Resampler {
    /// Both rates must be in [`RATES`]. Output comes whenever `chunk` samples have gone in.
    pub fn new(from_hz: u32, to_hz: u32, chunk: usize) -> Self {
        let shape =
            SincInterpolationParameters::new(taps(from_hz, to_hz), WindowFunction::Blackman)
                .f_cutoff(CUTOFF)
                .interpolation(SincInterpolationType::Linear);
        let ratio = f64::from(to_hz) / f64::from(from_hz);
        let filter = Async::new_sinc(ratio, 1.1, &shape, chunk, 1, FixedAsync::Input)
            .expect("the ratio and the chunk are positive");
        let output = vec![0.0; filter.output_frames_max()];
        Self { filter, input: vec![0.0; chunk], filled: 0, output }
    }

    /// Makes more output from the same input, by this share: 0.001 gives a thousandth more.
    pub fn stretch(&mut self, share: f32) {
        let ratio = 1.0 + f64::from(share.clamp(-0.05, 0.05));
        self.filter.set_resample_ratio_relative(ratio, true).expect("the share is within bounds");
    }

    /// Takes the next input, and passes on all the output that it completes.
    pub fn process(&mut self, input: impl IntoIterator<Item = f32>, mut emit: impl FnMut(&[f32])) {
        for sample in input {
            self.input[self.filled] = sample;
            self.filled += 1;
            if self.filled == self.input.len() {
                self.filled = 0;
                let made = self.convert().expect("the buffers have the filter's own sizes");
                emit(&self.output[..made]);
            }
        }
    }

    fn convert(&mut self) -> Option<usize> {
        let room = self.output.len();
        let input = InterleavedSlice::new(&self.input, 1, self.input.len()).ok()?;
        let mut output = InterleavedSlice::new_mut(&mut self.output, 1, room).ok()?;
        self.filter.process_into_buffer(&input, &mut output, None).ok().map(|(_, made)| made)
    }
}

fn taps(from_hz: u32, to_hz: u32) -> usize {
    (TAPS * from_hz).div_ceil(from_hz.min(to_hz)).next_multiple_of(8) as usize
}

/// Rounds a sample on the 16-bit scale, and clips it.
pub fn to_i16(sample: f32) -> i16 {
    (sample + 0.5f32.copysign(sample)) as i16
}

/// Converts a whole stream to 8 kHz with the filter's delay taken out, so that every sound keeps
/// its time and the stream keeps its length.
pub struct Aligned {
    resampler: Resampler,
    rate: u32,
    /// Output still to be dropped.
    delay: usize,
    taken: u64,
    given: u64,
}

impl Aligned {
    const CHUNK: usize = 1024;

    pub fn new(rate: u32) -> Self {
        let mut resampler = Resampler::new(rate, SAMPLE_RATE, Self::CHUNK);
        // rubato centres output k on input (k + 1) * step - taps / 2. Silence before the stream
        // rounds that delay up to whole output samples.
        let step = f64::from(rate) / f64::from(SAMPLE_RATE);
        let half = taps(rate, SAMPLE_RATE) as f64 / 2.0;
        let steps = (half / step).ceil();
        let silence = (steps * step - half).round() as usize;
        resampler.process(std::iter::repeat_n(0.0, silence), |_| {});
        Self { resampler, rate, delay: steps as usize - 1, taken: 0, given: 0 }
    }

    /// Appends to `out` all that `input` completes.
    pub fn process(&mut self, input: &[i16], out: &mut Vec<i16>) {
        self.taken += input.len() as u64;
        self.convert(input, out);
    }

    /// Appends what is still inside the filter.
    pub fn finish(mut self, out: &mut Vec<i16>) {
        let due = at_8_khz(self.taken, self.rate);
        while self.given < due {
            self.convert(&[0; Self::CHUNK], out);
        }
        out.truncate(out.len().saturating_sub((self.given - due) as usize));
    }

    fn convert(&mut self, input: &[i16], out: &mut Vec<i16>) {
        self.resampler.process(input.iter().map(|&sample| f32::from(sample)), |made| {
            let early = self.delay.min(made.len());
            self.delay -= early;
            self.given += (made.len() - early) as u64;
            out.extend(made[early..].iter().map(|&sample| to_i16(sample)));
        });
    }
}

/// How many samples at 8 kHz last as long as `frames` at `rate`.
pub fn at_8_khz(frames: u64, rate: u32) -> u64 {
    frames.saturating_mul(SAMPLE_RATE.into()).div_ceil(rate.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sine(hz: f64, rate: u32) -> Vec<i16> {
        let step = std::f64::consts::TAU * hz / f64::from(rate);
        (0..rate / 5).map(|n| (10_000.0 * (step * f64::from(n)).sin()) as i16).collect()
    }

    fn converted(input: &[i16], rate: u32) -> Vec<i16> {
        let (mut aligned, mut out) = (Aligned::new(rate), Vec::new());
        input.chunks(333).for_each(|block| aligned.process(block, &mut out));
        aligned.finish(&mut out);
        out
    }

    #[test]
    fn every_rate_keeps_time_level_and_length() {
        for rate in [4000, 6000, 11_025, 16_000, 22_050, 44_100, 48_000, 192_000] {
            let (got, want) = (converted(&sine(110.0, rate), rate), sine(110.0, SAMPLE_RATE));
            assert_eq!(got.len(), want.len(), "{rate} Hz");
            // A whole sample's shift would make this 860.
            let worst = (100..1500).map(|n| (got[n] - want[n]).abs()).max().unwrap();
            assert!(worst < 430, "{rate} Hz is out by {worst}");
        }
    }

    #[test]
    fn the_telephone_band_passes_and_nothing_folds_into_it() {
        for rate in [16_000, 44_100, 48_000] {
            let peak = |hz| *converted(&sine(hz, rate), rate)[100..1500].iter().max().unwrap();
            assert!((9800..10_100).contains(&peak(3390.0)), "{rate} Hz: {}", peak(3390.0));
            assert!(peak(4600.0) <= 3, "{rate} Hz: {}", peak(4600.0));
        }
    }
}

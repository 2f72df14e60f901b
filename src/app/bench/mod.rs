//! Measures what the audio path and the signalling cost on this host, and how long they take.

mod delay;
mod load;
mod round_trip;
mod stages;

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;

use self::delay::{Delays, Detection};
use self::load::{BlockTimes, Load, Traffic};
pub use self::round_trip::RoundTrip;
use self::stages::{PathCosts, Stages};
use crate::io::audio;
use crate::ports::line::BLOCK;

const CHANNELS_A_LINE: usize = 30;

/// An STM-1.
const MANY_LINES: usize = 63;

/// One second for each channel of a line. More input is not used.
pub const INPUT: Duration = Duration::from_secs(CHANNELS_A_LINE as u64);

const BLOCK_US: f64 = 1000.0 * BLOCK as f64 / dsp::SAMPLES_PER_MS as f64;

#[derive(Serialize)]
pub struct Report {
    simd: &'static str,
    ns_per_sample: Stages,
    /// For 30 channels.
    block_us: BlockTimes,
    block_us_1890: BlockTimes,
    delay_ms: Delays,
    detection_ms: Detection,
    /// Unknown where the system does not tell a process its size.
    kb_per_call: Option<u64>,
    /// The system's share of a channel's block: its RTP both ways, and its part of the line's.
    socket_us_per_block: f64,
    channels_per_core: u64,
    calls_per_second: u64,
}

impl Report {
    /// Measures on `speech`, repeated as needed, or else on the built-in samples.
    pub fn measure(speech: Option<Vec<i16>>) -> Result<Self> {
        let speech = speech.unwrap_or_else(|| [spoken(), audio::REPLY.samples()].concat());
        let len = INPUT.as_secs() as usize * dsp::SAMPLE_RATE as usize;
        let speech: Vec<_> = speech.into_iter().cycle().take(len).collect();

        let many = Load::measure(&speech, Traffic::Duplex, MANY_LINES, 200)?;
        let one = Load::measure(&speech, Traffic::Duplex, 1, 4000)?;
        let path = PathCosts {
            whole_path: one.mean_ns_per_sample,
            whole_path_1890: many.mean_ns_per_sample,
            silent_channel: Load::measure(&speech, Traffic::Silent, 1, 1000)?.mean_ns_per_sample,
        };
        let socket_us = load::socket_us_per_block()?;
        let channel_us = many.mean_ns_per_sample * BLOCK as f64 / 1000.0 + socket_us;
        Ok(Self {
            simd: dsp::simd::Level::detect().name(),
            ns_per_sample: Stages::measure(&speech, path),
            block_us: one.times,
            block_us_1890: many.times,
            delay_ms: Delays::measure()?,
            detection_ms: Detection::measure(&spoken())?,
            kb_per_call: many.kb_per_call,
            socket_us_per_block: rounded(socket_us),
            channels_per_core: (BLOCK_US / channel_us) as u64,
            calls_per_second: calls_per_second()?,
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { ns_per_sample: cost, delay_ms: delay, detection_ms: detection, .. } = self;
        writeln!(f, "Cost with {} instructions, in ns a sample", self.simd)?;
        for (stage, ns) in [
            ("A-law decoder", cost.alaw_decode),
            ("A-law encoder", cost.alaw_encode),
            ("DTMF receiver", cost.dtmf),
            ("voice detector", cost.vad),
            ("echo canceller", cost.echo_canceller),
            ("jitter buffer", cost.jitter),
            ("whole path", cost.path.whole_path),
            ("  among 1,890", cost.path.whole_path_1890),
            ("  while silent", cost.path.silent_channel),
        ] {
            writeln!(f, "  {stage:<16}{ns:>9.3}")?;
        }
        writeln!(f, "\nTime for a block of {BLOCK_US} µs, with speech and its echo, in µs")?;
        writeln!(f, "  {:<16}{:>9}{:>9}{:>9}{:>9}", "", "p50", "p99", "p99.9", "max")?;
        for (name, times) in
            [("30 channels", &self.block_us), ("1,890 channels", &self.block_us_1890)]
        {
            let BlockTimes { p50, p99, p999, max } = times;
            writeln!(f, "  {name:<16}{p50:>9.0}{p99:>9.0}{p999:>9.0}{max:>9.0}")?;
        }
        writeln!(f, "\nDelay, packet times aside, in ms")?;
        writeln!(f, "  to the radio    {:>9.1}", delay.to_radio)?;
        writeln!(f, "  to the phone    {:>9.1}  (the jitter buffer)", delay.to_phone)?;
        writeln!(f, "  to a digit      {:>9.1}", detection.digit)?;
        writeln!(f, "  to speech       {:>9.1}", detection.speech)?;
        writeln!(f, "\nCapacity")?;
        if let Some(kb) = self.kb_per_call {
            writeln!(f, "  kB a call       {kb:>9}")?;
        }
        writeln!(
            f,
            "  channels a core {:>9}  (an upper bound: plan for a quarter)",
            self.channels_per_core
        )?;
        writeln!(f, "  calls a second  {:>9}  (DSS1, both ends)", self.calls_per_second)
    }
}

/// The built-in caller after the digits.
fn spoken() -> Vec<i16> {
    audio::CALLER.samples().split_off(3 * dsp::SAMPLE_RATE as usize)
}

fn calls_per_second() -> Result<u64> {
    const CALLS: u64 = 10_000;
    let mut least = Duration::MAX;
    for _ in 0..5 {
        let (completed, time) = cpu_time(|| dss1::benchmark::call_cycles(CALLS, 1, Instant::now));
        ensure!(completed? == CALLS, "calls have failed in the DSS1 benchmark");
        least = least.min(time);
    }
    Ok((CALLS as f64 / least.as_secs_f64()) as u64)
}

/// The processor time that `work` takes, which other programs disturb less than the clock's.
fn cpu_time<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let now = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let started = now();
    (work(), now() - started)
}

fn rounded(figure: f64) -> f64 {
    (figure * 1000.0).round() / 1000.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_adds_20_ms_each_way_and_notices_a_digit_within_45() {
        let (delay, detection) =
            (Delays::measure().unwrap(), Detection::measure(&spoken()).unwrap());
        assert_eq!((delay.to_radio, delay.to_phone), (20.0, 20.0));
        assert!((20.0..=45.0).contains(&detection.digit), "{}", detection.digit);
        assert!(detection.speech <= 200.0, "{}", detection.speech);
    }
}

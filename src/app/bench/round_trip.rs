//! The round trip through the audio path and a sound card whose output is looped to its input.
//!
//! A chirp enters on one B channel, leaves as RTP, comes back to another, and is played. That is
//! the path once in each direction, with its packet time and its jitter buffer.

use std::f32::consts::{PI, TAU};
use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use dsp::{SAMPLE_RATE, SAMPLES_PER_MS, g711};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;
use serde::Serialize;

use crate::io::audio::{Card, Ways};
use crate::media::Offline;
use crate::ports::line::{BLOCK, IDLE_BLOCKS};
use crate::ports::media::{Command, Control, Gate, LegId};

/// One chirp begins each second, so a longer round trip cannot be measured.
const PERIOD: usize = SAMPLE_RATE as usize;
const CHIRP: usize = 64 * SAMPLES_PER_MS;
/// Seconds before the measurement, in which the card starts and the buffers settle.
const SETTLING: usize = 3;
const CHIRPS: usize = 7;

#[derive(Serialize)]
pub struct RoundTrip {
    device: String,
    round_trip_ms: Spread,
    /// The card's part: its buffers, our rings, and resampling.
    card_ms: Spread,
    chirps_sent: usize,
    chirps_heard: usize,
    underruns: u64,
}

#[derive(Serialize)]
struct Spread {
    min: f64,
    p50: f64,
    max: f64,
}

impl Spread {
    fn of(samples: impl Iterator<Item = usize>) -> Self {
        let mut ms: Vec<_> = samples.map(|count| count as f64 / SAMPLES_PER_MS as f64).collect();
        ms.sort_by(f64::total_cmp);
        Self { min: ms[0], p50: ms[ms.len() / 2], max: ms[ms.len() - 1] }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} ms (from {:.1} to {:.1})", self.p50, self.min, self.max)
    }
}

impl fmt::Display for RoundTrip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Through the audio path both ways, and the sound card {:?}", self.device)?;
        writeln!(f, "  round trip       {}", self.round_trip_ms)?;
        writeln!(f, "  the card's part  {}", self.card_ms)?;
        writeln!(f, "  chirps heard     {} of {}", self.chirps_heard, self.chirps_sent)?;
        writeln!(f, "  underruns        {}", self.underruns)
    }
}

impl RoundTrip {
    /// Takes ten seconds.
    pub fn measure(device: &str) -> Result<Self> {
        let mut card = Card::open(device, Ways::Duplex)?;
        eprintln!("playing chirps for {} s", SETTLING + CHIRPS);
        let mut call = Call::new()?;
        let (started, mut blocks) = (Instant::now(), 0);
        let mut run = |card: &mut Card, seconds| {
            let (mut played, mut heard) = (probe().repeat(seconds), vec![0; seconds * PERIOD]);
            for (played, heard) in played.chunks_mut(BLOCK).zip(heard.chunks_mut(BLOCK)) {
                blocks += 1;
                let due = Duration::from_secs(blocks * BLOCK as u64) / SAMPLE_RATE;
                std::thread::sleep(due.saturating_sub(started.elapsed()));
                call.carry(played);
                card.write(played);
                card.read(heard);
            }
            (played, heard)
        };
        run(&mut card, SETTLING);
        let at_start = card.underruns();
        let (played, heard) = run(&mut card, CHIRPS);
        if let Some(problem) = card.problem() {
            bail!(problem);
        }
        Self::from_signals(device, &played, &heard, card.underruns() - at_start)
    }

    fn from_signals(device: &str, played: &[i16], heard: &[i16], underruns: u64) -> Result<Self> {
        let periods = played.chunks(PERIOD).zip(heard.chunks(PERIOD));
        let arrivals =
            periods.filter_map(|(played, heard)| find_chirp(played).zip(find_chirp(heard)));
        let arrivals: Vec<_> = arrivals.filter(|(played, heard)| played <= heard).collect();
        ensure!(
            !arrivals.is_empty(),
            "nothing came back from the sound card {device:?}; join its output to its input with a \
             cable, or hold the microphone to the speaker, and check that neither is muted"
        );
        Ok(Self {
            device: device.into(),
            round_trip_ms: Spread::of(arrivals.iter().map(|&(_, heard)| heard)),
            card_ms: Spread::of(arrivals.iter().map(|(played, heard)| heard - played)),
            chirps_sent: played.len() / PERIOD,
            chirps_heard: arrivals.len(),
            underruns,
        })
    }
}

/// Two duplex calls, on channels 1 and 2, whose RTP goes to each other.
struct Call(Offline);

impl Call {
    fn new() -> Result<Self> {
        let mut path = Offline::new(1);
        let (first, second) = (path.open_stream(0)?, path.open_stream(0)?);
        for (channel, (stream, _), (_, peer)) in [(1, first, second), (2, second, first)] {
            let leg = LegId(channel.into());
            path.connect_stream(stream, peer);
            path.attach(leg, 0, channel);
            for command in [Command::Join(stream), Command::Gate(Gate::Open), Command::Hear(true)] {
                path.command(leg, command);
            }
        }
        Ok(Self(path))
    }

    /// Sends a block into channel 1, and replaces it with what channel 2 gives.
    fn carry(&mut self, block: &mut [i16]) {
        let (mut from_phone, mut to_phone) = (IDLE_BLOCKS, IDLE_BLOCKS);
        g711::encode(block, &mut from_phone[1]);
        self.0.exchange(0, &from_phone, &mut to_phone);
        g711::decode(&to_phone[2], block);
        while let Some(packet) = self.0.poll_rtp() {
            self.0.receive_rtp(packet.to, packet.from, &packet.data);
        }
        while self.0.poll_event().is_some() {}
    }
}

/// One period: a sweep from 400 to 3000 Hz with soft edges, and then silence.
fn probe() -> Vec<i16> {
    let sample = |n| {
        let along = n as f32 / CHIRP as f32;
        let cycles = (400.0 + 1300.0 * along) * n as f32 / SAMPLE_RATE as f32;
        (8000.0 * (PI * along).sin() * (TAU * cycles).sin()) as i16
    };
    (0..CHIRP).map(sample).chain(std::iter::repeat(0)).take(PERIOD).collect()
}

/// Where the chirp begins in a period: the peak of the correlation, if that stands out.
fn find_chirp(period: &[i16]) -> Option<usize> {
    let mut planner = FftPlanner::new();
    let forward = planner.plan_fft_forward(PERIOD);
    let spectrum = |samples: &[i16]| {
        let mut bins: Vec<_> =
            samples.iter().map(|&s| Complex32::from(f32::from(s) / 32768.0)).collect();
        forward.process(&mut bins);
        bins
    };
    let mut product: Vec<_> =
        spectrum(period).iter().zip(spectrum(&probe())).map(|(a, b)| a * b.conj()).collect();
    planner.plan_fft_inverse(PERIOD).process(&mut product);
    let power: Vec<_> = product.iter().map(Complex32::norm_sqr).collect();
    let mean = power.iter().sum::<f32>() / PERIOD as f32;
    let (place, &peak) = power.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    // Steady noise peaks at about 15 times its mean, and a click, smeared over a chirp, at 60.
    (peak > 150.0 * mean).then_some(place)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise() -> impl Iterator<Item = i16> {
        let mut noise = crate::io::audio::noise::Noise(1);
        std::iter::repeat_with(move || (noise.next_bits().cast_signed() >> 24) as i16)
    }

    #[test]
    fn a_known_delay_is_measured_through_a_weak_and_noisy_loop() {
        let (mut call, mut played) = (Call::new().unwrap(), probe().repeat(3));
        played.chunks_mut(BLOCK).for_each(|block| call.carry(block));
        let cable = std::iter::repeat_n(0, 500).chain(played.iter().map(|sample| -sample / 20));
        let heard: Vec<_> = cable.zip(noise()).map(|(a, b)| a + b).take(played.len()).collect();
        let trip = RoundTrip::from_signals("test", &played, &heard, 0).unwrap();
        assert_eq!((trip.chirps_heard, trip.card_ms.min, trip.card_ms.max), (3, 62.5, 62.5));
        // A packet takes 20 ms to fill.
        assert!((82.5..170.0).contains(&trip.round_trip_ms.p50), "{trip}");
    }

    #[test]
    fn silence_noise_and_clicks_are_no_loopback() {
        let mut click = vec![0; PERIOD];
        click[3000] = 20_000;
        for heard in [vec![0; PERIOD], noise().take(PERIOD).collect(), click] {
            let error = RoundTrip::from_signals("test", &probe(), &heard, 0).err().unwrap();
            assert!(error.to_string().starts_with("nothing came back"));
        }
    }
}

//! Test signals, made without the crate's own generators, and a line to send them over.

use std::f32::consts::{PI, TAU};

use tetra_isdn_dsp::dtmf::{Event, Receiver};
use tetra_isdn_dsp::{g711, level};

pub use crate::random::Random;

pub const KEYS: &str = "123A456B789C*0#D";
pub const MS: usize = 8;

impl Random {
    /// Half of the draws sit on a limit.
    pub fn up_to_limits(&mut self, low: f32, high: f32) -> f32 {
        let (inside, too) = (self.between(low, high), self.between(low, high));
        self.pick(&[low, high, inside, too])
    }

    pub fn noise(&mut self, dbm0: f32, length: usize) -> Vec<f32> {
        let peak = level::peak(dbm0);
        let mut gaussian = || (-self.between(1e-9, 1.0).ln()).sqrt() * self.between(0.0, TAU).cos();
        (0..length).map(|_| peak * gaussian()).collect()
    }

    pub fn sine(&mut self, hz: f32, dbm0: f32, length: usize) -> Vec<f32> {
        self.glide(dbm0, length, |_| hz)
    }

    /// A sine whose frequency is a function of the time in seconds.
    pub fn glide(&mut self, dbm0: f32, length: usize, mut hz: impl FnMut(f32) -> f32) -> Vec<f32> {
        let (peak, mut phase) = (level::peak(dbm0), self.between(0.0, TAU));
        let sample = |n| {
            phase = (phase + TAU * hz(n as f32 / 8000.0) / 8000.0) % TAU;
            peak * phase.sin()
        };
        (0..length).map(sample).collect()
    }

    /// Vowels at any pitch from a low man's to a child's, often nearly level, with short pauses.
    pub fn speech(&mut self, dbm0: f32, seconds: usize) -> Vec<f32> {
        let mut speech = Vec::new();
        while speech.len() < seconds * 8000 {
            let length = 60 * MS + self.below(300 * MS);
            speech.extend(at_level(self.vowel(length), dbm0 + self.between(-8.0, 3.0)));
            speech.resize(speech.len() + self.below(80 * MS), 0.0);
        }
        speech
    }

    fn vowel(&mut self, length: usize) -> Vec<f32> {
        let (pitch, bend) = (self.between(80.0, 400.0), self.between(-0.6, 0.6).powi(3));
        let (mut phase, mut flow) = (0.0, 0.0);
        let pulse = |n| {
            let along = n as f32 / length as f32;
            phase = (phase + pitch * (1.0 + bend * along) / 8000.0) % 1.0;
            let before = std::mem::replace(&mut flow, (PI * (phase / 0.6).min(1.0).powi(2)).sin());
            (flow - before) * (PI * along).sin().sqrt()
        };
        let mut vowel: Vec<f32> = (0..length).map(pulse).collect();
        for (low, high) in [(300.0, 950.0), (1000.0, 2200.0), (2300.0, 3200.0)] {
            let radius = (-PI * self.between(60.0, 160.0) / 8000.0).exp();
            let feedback = 2.0 * radius * (TAU * self.between(low, high) / 8000.0).cos();
            let mut past = [0.0; 2];
            for sample in &mut vowel {
                *sample += feedback * past[0] - radius * radius * past[1];
                past = [*sample, past[0]];
            }
        }
        vowel
    }

    /// Three voices of plucked or held notes with overtones, in equal temperament.
    pub fn music(&mut self, dbm0: f32, seconds: usize) -> Vec<f32> {
        let mut music = vec![0.0; seconds * 8000];
        for lowest_note in [40, 58, 70] {
            for note in music.chunks_mut(120 * MS + self.below(300 * MS)) {
                let hz = 440.0 * (((lowest_note + self.below(20)) as f32 - 69.0) / 12.0).exp2();
                let decay = self.pick(&[0.0, 3.0, 8.0]) / 8000.0;
                for overtone in (1..6).map(|k| k as f32).filter(|k| k * hz < 3600.0) {
                    let dbm0 = self.between(-6.0, 0.0) - 20.0 * overtone.log10();
                    for (n, value) in
                        self.sine(overtone * hz, dbm0, note.len()).into_iter().enumerate()
                    {
                        note[n] += value * (n as f32 / 80.0).min(1.0) / (1.0 + decay * n as f32);
                    }
                }
            }
        }
        at_level(music, dbm0)
    }
}

pub fn level_of(signal: &[f32]) -> f32 {
    let energy: f64 = signal.iter().map(|&sample| f64::from(sample).powi(2)).sum();
    level::dbm0((energy / signal.len() as f64) as f32)
}

pub fn at_level(signal: Vec<f32>, dbm0: f32) -> Vec<f32> {
    let gain = level::peak(dbm0) / level::peak(level_of(&signal));
    signal.into_iter().map(|sample| sample * gain).collect()
}

/// `signal`, with as much of `other` added as fits.
pub fn plus(mut signal: Vec<f32>, other: &[f32]) -> Vec<f32> {
    signal.iter_mut().zip(other).for_each(|(sample, other)| *sample += other);
    signal
}

pub fn floats(samples: &[i16]) -> Vec<f32> {
    samples.iter().copied().map(f32::from).collect()
}

/// The signal as it comes off an A-law line.
pub fn over_the_line(signal: &[f32]) -> Vec<i16> {
    let mut samples: Vec<i16> = signal.iter().map(|sample| sample.round() as i16).collect();
    let mut alaw = vec![0; samples.len()];
    g711::encode(&samples, &mut alaw);
    g711::decode(&alaw, &mut samples);
    samples
}

/// The frequencies of Q.23.
pub fn key_hz(key: char) -> [f32; 2] {
    let place = KEYS.find(key).expect("a key of the keypad");
    [[697.0, 770.0, 852.0, 941.0][place / 4], [1209.0, 1336.0, 1477.0, 1633.0][place % 4]]
}

/// A key as some keypad sends it.
#[derive(Clone, Copy, Debug)]
pub struct Press {
    pub key: char,
    pub hz: [f32; 2],
    pub dbm0: [f32; 2],
    pub on_ms: usize,
    pub off_ms: usize,
}

impl Press {
    pub fn nominal(key: char) -> Self {
        Self { key, hz: key_hz(key), dbm0: [-10.0; 2], on_ms: 70, off_ms: 70 }
    }

    pub fn sound(&self, random: &mut Random) -> Vec<f32> {
        let [low, high] =
            [0, 1].map(|tone| random.sine(self.hz[tone], self.dbm0[tone], self.on_ms * MS));
        plus(low, &high)
    }
}

/// Presses laid out one after another, at every alignment to the receiver's blocks.
pub struct Dialling {
    pub signal: Vec<f32>,
    /// Each press, and the sample at which it begins.
    pub presses: Vec<(Press, usize)>,
}

impl Dialling {
    /// Every key `rounds` times, each as `vary` leaves it.
    pub fn new(seed: u64, rounds: usize, vary: impl Fn(&mut Press, &mut Random)) -> Self {
        let (mut signal, mut presses, mut random) = (vec![0.0; 200 * MS], Vec::new(), Random(seed));
        for key in KEYS.repeat(rounds).chars() {
            let mut press = Press::nominal(key);
            vary(&mut press, &mut random);
            presses.push((press, signal.len()));
            signal.extend(press.sound(&mut random));
            signal.resize(signal.len() + press.off_ms * MS + random.below(4), 0.0);
        }
        Self { signal, presses }
    }

    /// Adds a signal that is made to the right length.
    pub fn with(self, other: impl FnOnce(usize) -> Vec<f32>) -> Self {
        let other = other(self.signal.len());
        Self { signal: plus(self.signal, &other), ..self }
    }

    pub fn keys(&self) -> String {
        self.presses.iter().map(|(press, _)| press.key).collect()
    }
}

pub fn events(signal: &[f32]) -> Vec<Event> {
    let (mut receiver, mut events) = (Receiver::new(), Vec::new());
    receiver.process(&over_the_line(signal), |event| events.push(event));
    receiver.finish(|event| events.push(event));
    events
}

pub fn digits(signal: &[f32]) -> String {
    let started = |event| match event {
        Event::Start { digit, .. } => Some(digit.to_char()),
        Event::End { .. } => None,
    };
    events(signal).into_iter().filter_map(started).collect()
}

/// Every recording under a folder of a Debian package, but for its beeps and animal noises.
pub fn recordings(folder: &std::path::Path) -> Vec<Vec<f32>> {
    let entries =
        std::fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut found = Vec::new();
    for path in entries.map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_string_lossy();
        if ["beep", "2tone", "silence", "monkeys", "confbridge-join", "confbridge-leave"]
            .iter()
            .any(|word| name.contains(word))
        {
            continue;
        } else if path.is_dir() {
            found.extend(recordings(&path));
        } else if name.ends_with(".wav") {
            let samples = hound::WavReader::open(&path).unwrap().into_samples::<i16>();
            found.push(samples.map(|sample| f32::from(sample.unwrap())).collect());
        }
    }
    found
}

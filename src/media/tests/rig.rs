//! Telephones and a radio around an [`Offline`] audio path.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use dsp::dtmf::{self, Digit};
use dsp::{g711, level};

use crate::config::audio::Audio;
use crate::config::tones::{Guidance, Recordings};
use crate::io::audio::noise::Noise;
use crate::io::audio::{self, Channel, Recording};
use crate::media::rtp;
use crate::media::*;

pub const CORE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9);

/// The responses of hybrids, before scaling: none, a ringing one, and one that passes little bass.
pub const HYBRIDS: [&[f32]; 3] = [
    &[1.0],
    &[0.1, 0.5, 0.8, 0.1, -0.5, -0.3, 0.1, 0.1, -0.2, -0.3, -0.1, 0.1, 0., -0.1, -0.1, 0., 0.05],
    &[0.2, 0.9, -0.4, -0.7, -0.2, 0.1, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.2, -0.1, -0.1],
];

#[derive(Default)]
pub struct Phone {
    place: (usize, usize),
    to_say: VecDeque<i16>,
    /// Taps by their delay.
    echo: Vec<(usize, f32)>,
    /// The peak of the line's white noise.
    pub noise: i16,
    random: Noise,
    /// All that the line has carried from the telephone.
    pub said: Vec<i16>,
    /// The same without the echo.
    pub own_sound: Vec<i16>,
    pub heard: Vec<i16>,
    /// With their times in milliseconds, and without meters.
    pub events: Vec<(usize, LegEvent)>,
    pub meter: Option<Meter>,
}

impl Phone {
    pub fn say(&mut self, samples: &[i16]) {
        self.to_say.extend(samples);
    }

    /// The return loss holds for white noise.
    pub fn echo(&mut self, hybrid: &[f32], loss_db: f32, delay_ms: usize) {
        let norm = hybrid.iter().map(|tap| tap * tap).sum::<f32>().sqrt();
        let gain = 10f32.powf(-loss_db / 20.0) / norm;
        let taps = hybrid.iter().enumerate().filter(|(_, tap)| **tap != 0.0);
        self.echo = taps.map(|(index, tap)| (delay_ms * 8 + index, tap * gain)).collect();
    }

    pub fn first(&self, wanted: LegEvent) -> Option<usize> {
        self.events.iter().find(|(_, event)| *event == wanted).map(|&(ms, _)| ms)
    }

    pub fn digits(&self) -> String {
        let digit = |&(_, event)| if let LegEvent::Digit(key) = event { Some(key) } else { None };
        self.events.iter().filter_map(digit).map(Digit::to_char).collect()
    }

    fn next_block(&mut self) -> Linear {
        std::array::from_fn(|index| {
            let mut sample = f32::from(self.to_say.pop_front().unwrap_or(0));
            sample += f32::from(self.noise) * self.random.next_bits().cast_signed() as f32
                / i32::MAX as f32;
            self.own_sound.push(sample as i16);
            for &(delay, gain) in &self.echo {
                if let Some(at) = (self.heard.len() + index).checked_sub(delay) {
                    sample += gain * f32::from(self.heard[at]);
                }
            }
            sample as i16
        })
    }
}

/// One stream, on two lines. Phone `n` has leg `n`. Level control is off, so that samples can be
/// followed through the path.
pub struct Rig {
    pub media: Offline,
    pub stream: StreamId,
    pub address: SocketAddr,
    pub phones: Vec<Phone>,
    pub radio_says: VecDeque<i16>,
    sender: rtp::Source,
    /// What the gateway has sent, and when.
    pub packets: Vec<(usize, Vec<u8>)>,
    pub now_ms: usize,
}

impl Rig {
    /// One phone, which hears the stream.
    pub fn new() -> Self {
        Self::build(Offline::new(2), 0)
    }

    /// The same with an engine for each line, and the stream in that of `home`.
    pub fn split(home: usize) -> Self {
        Self::build(Offline::split(2), home)
    }

    /// A rig for each way in which a stream can lie to its legs.
    pub fn all() -> [Self; 3] {
        [Self::new(), Self::split(0), Self::split(1)]
    }

    fn build(mut media: Offline, home: usize) -> Self {
        let (stream, address) = media.open_stream(0).unwrap();
        media.connect_stream(stream, CORE);
        let founder = LegId(u64::MAX);
        media.attach(founder, home, 1);
        media.command(founder, Command::Join(stream));
        media.detach(founder);
        let (phones, radio_says, packets) = Default::default();
        let sender = rtp::Source::new(rtp::PCMA, 1);
        let mut rig =
            Self { media, stream, address, phones, radio_says, sender, packets, now_ms: 0 };
        rig.add_phone(0, 1);
        rig
    }

    pub fn add_phone(&mut self, line: usize, channel: u8) {
        let leg = LegId(self.phones.len() as u64);
        self.phones.push(Phone { place: (line, channel.into()), ..Phone::default() });
        self.media.attach(leg, line, channel);
        self.media.command(leg, without_level_control(true));
        self.media.command(leg, Command::Join(self.stream));
        self.media.command(leg, Command::Hear(true));
    }

    pub fn move_phone(&mut self, line: usize, channel: u8) {
        self.phone().place = (line, channel.into());
        self.media.attach(LegId(0), line, channel);
        self.command(without_level_control(true));
    }

    pub fn phone(&mut self) -> &mut Phone {
        &mut self.phones[0]
    }

    pub fn command(&mut self, command: Command) {
        self.media.command(LegId(0), command);
    }

    pub fn gate(&mut self, gate: Gate) {
        self.command(Command::Gate(gate));
    }

    pub fn run(&mut self, ms: usize) {
        (0..ms / 5).for_each(|_| self.step());
    }

    /// Runs until the first phone has this event anew, and tells whether that was within `ms`.
    pub fn run_until(&mut self, wanted: LegEvent, ms: usize) -> bool {
        let known = self.phone().events.len();
        (0..ms / 5).any(|_| {
            self.step();
            self.phone().events[known..].iter().any(|(_, event)| *event == wanted)
        })
    }

    pub fn on_air(&self) -> Vec<i16> {
        linear(
            &self
                .packets
                .iter()
                .flat_map(|(_, packet)| &packet[rtp::HEADER..])
                .copied()
                .collect::<Vec<_>>(),
        )
    }

    fn step(&mut self) {
        if self.now_ms.is_multiple_of(20) {
            self.send_rtp();
        }
        for line in 0..2 {
            let (mut from_phones, mut to_phones) = (IDLE_BLOCKS, IDLE_BLOCKS);
            for phone in self.phones.iter_mut().filter(|phone| phone.place.0 == line) {
                g711::encode(&phone.next_block(), &mut from_phones[phone.place.1]);
                phone.said.extend(decode(&from_phones[phone.place.1]));
            }
            self.media.exchange(line, &from_phones, &mut to_phones);
            for phone in self.phones.iter_mut().filter(|phone| phone.place.0 == line) {
                phone.heard.extend(decode(&to_phones[phone.place.1]));
            }
        }
        self.now_ms += 5;
        while let Some((LegId(leg), event)) = self.media.poll_event() {
            match (&mut self.phones[leg as usize], event) {
                (phone, LegEvent::Meter(meter)) => phone.meter = Some(meter),
                (phone, _) => phone.events.push((self.now_ms, event)),
            }
        }
        while let Some(packet) = self.media.poll_rtp() {
            assert_eq!((packet.from, packet.to), (self.address, CORE));
            self.packets.push((self.now_ms, packet.data.to_vec()));
        }
    }

    fn send_rtp(&mut self) {
        if self.radio_says.is_empty() {
            return self.sender.skip(160);
        }
        let samples: [_; 160] = std::array::from_fn(|_| self.radio_says.pop_front().unwrap_or(0));
        let mut packet = [0; rtp::HEADER + 160];
        self.sender.write_header(false, 160, &mut packet);
        g711::encode(&samples, &mut packet[rtp::HEADER..]);
        self.media.receive_rtp(self.address, CORE, &packet);
    }
}

pub fn without_level_control(cancels_echo: bool) -> Command {
    Command::Configure { audio: Audio { level_control: false, ..Audio::default() }, cancels_echo }
}

/// The level of speech without its pauses.
pub fn active_dbm0(samples: &[i16]) -> f32 {
    let powers = || samples.chunks_exact(80).map(level::mean_square);
    let mean = powers().sum::<f32>() / powers().count() as f32;
    let active = || powers().filter(|&power| power > mean / 100.0);
    level::dbm0(active().sum::<f32>() / active().count() as f32)
}

pub fn amplified(samples: &[i16], db: f32) -> Vec<i16> {
    let gain = 10f32.powf(db / 20.0);
    samples.iter().map(|&sample| (gain * f32::from(sample)) as i16).collect()
}

pub fn alaw(samples: &[i16]) -> Vec<u8> {
    let mut alaw = vec![0; samples.len()];
    g711::encode(samples, &mut alaw);
    alaw
}

pub fn linear(alaw: &[u8]) -> Vec<i16> {
    let mut samples = vec![0; alaw.len()];
    g711::decode(alaw, &mut samples);
    samples
}

pub fn on_hold(samples: std::sync::Arc<[i16]>) -> Recordings {
    Recordings::new([(Guidance::Hold, samples)])
}

pub fn silence(ms: usize) -> Vec<i16> {
    vec![0; ms * 8]
}

pub fn sine(hz: f32, ms: usize) -> Vec<i16> {
    let phase = |n: usize| std::f32::consts::TAU * (hz * n as f32 / 8000.0).fract();
    (0..ms * 8).map(|n| (level::peak(-12.0) * phase(n).sin()) as i16).collect()
}

pub fn dual([low, high]: [f32; 2], ms: usize) -> Vec<i16> {
    sine(low, ms).iter().zip(sine(high, ms)).map(|(low, high)| low + high).collect()
}

pub fn keyed(digits: &str) -> Vec<i16> {
    let (mut generator, mut samples) = (dtmf::Generator::new(), silence(160 * digits.len()));
    digits.chars().for_each(|key| generator.push(key.try_into().unwrap()).unwrap());
    generator.fill(&mut samples);
    samples
}

/// The built-in caller's words.
pub fn caller() -> Vec<i16> {
    trimmed(&audio::CALLER.samples()[3 * 8000..])
}

pub fn radio_user() -> Vec<i16> {
    trimmed(&audio::REPLY.samples())
}

/// Every `step`th of Debian's English and French prompts that are speech of up to 6 s.
pub fn prompts(step: usize) -> Vec<(String, Vec<i16>)> {
    let folders = ["en_US_f_Allison", "fr_CA_f_June"].into_iter();
    let listed = folders.flat_map(|voice| {
        std::fs::read_dir(format!("/usr/share/asterisk/sounds/{voice}")).expect("Debian's sounds")
    });
    let mut paths: Vec<_> = listed.map(|entry| entry.unwrap().path()).collect();
    let is_speech =
        |name: &str| ["/vm-", "/conf-", "/queue-"].iter().any(|part| name.contains(part));
    paths.retain(|path| is_speech(&path.to_string_lossy()));
    paths.sort();
    let read = |path: &std::path::PathBuf| {
        let samples =
            Recording::open(path, Channel::Mix).unwrap().read_all(std::time::Duration::MAX);
        (path.display().to_string(), samples.unwrap())
    };
    paths.iter().step_by(step).map(read).filter(|(_, samples)| samples.len() < 48_000).collect()
}

fn is_loud(frame: &[i16]) -> bool {
    level::dbm0(level::mean_square(frame)) > -42.0
}

pub fn loud_ms(samples: &[i16]) -> usize {
    5 * samples.chunks(BLOCK).filter(|frame| is_loud(frame)).count()
}

pub fn trimmed(samples: &[i16]) -> Vec<i16> {
    let first = samples.chunks(BLOCK).position(is_loud).unwrap();
    let last = samples.chunks(BLOCK).rposition(is_loud).unwrap();
    samples[first * BLOCK..samples.len().min((last + 1) * BLOCK)].to_vec()
}

/// The share of the power that lies at this frequency.
pub fn share_at(hz: f32, samples: &[i16]) -> f32 {
    let (mut re, mut im, mut energy) = (0.0, 0.0, 0.0);
    for (n, sample) in samples.iter().map(|&sample| f32::from(sample)).enumerate() {
        let (sin, cos) = (std::f32::consts::TAU * (hz * n as f32 / 8000.0).fract()).sin_cos();
        (re, im, energy) = (re + sample * cos, im + sample * sin, energy + sample * sample);
    }
    2.0 * (re * re + im * im) / (energy * samples.len() as f32)
}

/// Speech between pauses, with a faint noise that makes every stretch of it unique.
pub fn marked(speech: &[i16]) -> Vec<i16> {
    let mut noise = Noise(speech.iter().map(|sample| u32::from(sample.unsigned_abs())).sum());
    let noisy = [&silence(300)[..], speech, &silence(300)]
        .concat()
        .into_iter()
        .map(|sample| sample.saturating_add((noise.next_bits() >> 26) as i16 - 32));
    linear(&alaw(&noisy.collect::<Vec<_>>()))
}

/// Checks that all of [`marked`] speech is in `out`, in order. Only pauses may be missing, and
/// single pitch periods between parts that are there: so nothing at either end.
pub fn check_whole(said: &[i16], out: &[i16]) -> Result<(), String> {
    const STRETCH: usize = 20;
    let places: HashMap<_, _> = out.windows(STRETCH).zip(0usize..).collect();
    let (mut last_place, mut missing) = (None, 0);
    for (index, stretch) in said.chunks_exact(STRETCH).enumerate() {
        let (place, ms) = (places.get(stretch).copied(), index * STRETCH / 8);
        if place.is_some() && place < last_place {
            return Err(format!("out of order at {ms} ms"));
        }
        missing =
            if place.is_some() { 0 } else { missing + STRETCH * usize::from(is_loud(stretch)) };
        last_place = place.or(last_place);
        if missing > 0 && (last_place.is_none() || missing > dsp::stretch::WINDOW + 2 * STRETCH) {
            return Err(format!("speech is missing at {ms} ms"));
        }
    }
    if missing == 0 { Ok(()) } else { Err("the end is missing".to_owned()) }
}

//! The system's sound devices, as mono `f32` at their own rate. The only user of cpal.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
pub use cpal::Stream;
use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{
    BufferSize, ErrorKind, I24, Sample, SampleFormat, StreamConfig, SupportedBufferSize,
    SupportedStreamConfigRange, U24,
};

use super::DeviceInfo;

/// Follows the reason why a card cannot be used.
pub const ADVICE: &str = "; `tetra-isdn devices` lists the cards";

/// What nearly every card runs at without a conversion of the system's.
const BEST_RATE: u32 = 48_000;
const TIMEOUT: Option<Duration> = Some(Duration::from_secs(1));

/// ALSA's converters, its `null`, which has no clock, and `default`, which is found apart.
const NOT_CARDS: &[&str] =
    &["default", "null", "lavrate", "samplerate", "speexrate", "speex", "upmix", "vdownmix"];

/// Runs `$body` with `$sample` as the type of `$format`.
macro_rules! with_sample_type {
    ($format:expr, $sample:ident => $body:expr) => {
        with_sample_type!($format, $sample => $body;
            I8 i8, I16 i16, I24 I24, I32 i32, U8 u8, U16 u16, U24 U24, U32 u32, F32 f32, F64 f64)
    };
    ($format:expr, $sample:ident => $body:expr; $($variant:ident $type:ty),*) => {
        match $format {
            $(SampleFormat::$variant => { type $sample = $type; $body })*
            other => bail!("its samples are {other}"),
        }
    };
}

/// Keeps libasound from printing its own complaints, on this thread.
pub fn mute_driver_messages() {
    #[cfg(target_os = "linux")]
    alsa::Output::local_error_handler().ok();
}

/// The system's choice if it works, and then every other device that is there.
pub fn devices() -> Result<Vec<DeviceInfo>> {
    mute_driver_messages();
    let default = Device::default().ok().map(|device| DeviceInfo {
        name: "default".into(),
        description: "The system's choice".into(),
        input: device.input.default_input_config().is_ok(),
        output: device.output.default_output_config().is_ok(),
    });
    // ALSA names every sound server that has a plugin installed, whether it runs or not. A trial
    // tells, but JACK's library prints errors when it is tried.
    let is_real = |(info, device): &(DeviceInfo, cpal::Device)| {
        let opens = || device.default_input_config().or_else(|_| device.default_output_config());
        info.name.contains("CARD=") || (info.name != "jack" && opens().is_ok())
    };
    let named = named()?.into_iter().filter(is_real).map(|(info, _)| info);
    Ok(default.into_iter().filter(|info| info.input || info.output).chain(named).collect())
}

fn host() -> Result<cpal::Host> {
    let id = *cpal::ALL_HOSTS.first().context("this system has no sound")?;
    cpal::host_from_id(id).map_err(explain)
}

fn named() -> Result<Vec<(DeviceInfo, cpal::Device)>> {
    let describe = |device: cpal::Device| {
        let (name, about) = (device.id().ok()?.id().to_owned(), device.description().ok()?);
        let (input, output) = (device.supports_input(), device.supports_output());
        let info = DeviceInfo { name, description: about.name().into(), input, output };
        (!NOT_CARDS.contains(&info.name.as_str())).then_some((info, device))
    };
    Ok(host()?.devices().map_err(explain)?.filter_map(describe).collect())
}

fn explain(error: cpal::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::DeviceBusy => anyhow!("another program has it open"),
        ErrorKind::PermissionDenied => {
            anyhow!("this user may not open it (join the group `audio`)")
        }
        ErrorKind::DeviceNotAvailable => anyhow!("it is not there"),
        _ => anyhow!("it does not open ({error})"),
    }
}

/// The rate, format, channels and period of a stream.
pub struct Setting {
    config: StreamConfig,
    format: SampleFormat,
}

impl Setting {
    fn best(
        offered: impl Iterator<Item = SupportedStreamConfigRange>,
        period_ms: u32,
    ) -> Result<Self> {
        use SampleFormat::{F32, F64, I8, I16, I24, I32, U8, U16, U24, U32};
        let rate = |range: &SupportedStreamConfigRange| {
            BEST_RATE.min(range.max_sample_rate()).max(range.min_sample_rate())
        };
        let rank = |range: &SupportedStreamConfigRange| {
            let formats = [I16, F32, I32, I24, F64, U16, U32, U24, I8, U8];
            let format = formats.iter().position(|&format| format == range.sample_format());
            (format.is_none(), rate(range).abs_diff(BEST_RATE), range.channels(), format)
        };
        let range = offered.min_by_key(rank).context("it offers no sample format")?;
        let (sample_rate, channels) = (rate(&range), range.channels());
        let buffer_size = match *range.buffer_size() {
            SupportedBufferSize::Range { min, max } => {
                BufferSize::Fixed((sample_rate.saturating_mul(period_ms) / 1000).min(max).max(min))
            }
            SupportedBufferSize::Unknown => BufferSize::Default,
        };
        let config = StreamConfig { channels, sample_rate, buffer_size };
        Ok(Self { config, format: range.sample_format() })
    }

    pub fn rate(&self) -> u32 {
        self.config.sample_rate
    }
}

pub struct Device {
    input: cpal::Device,
    output: cpal::Device,
}

impl Device {
    /// The system's choice for `default`, or else the device that `choose` picks.
    pub fn find(name: &str, choose: impl FnOnce(&[DeviceInfo]) -> Result<usize>) -> Result<Self> {
        if name.eq_ignore_ascii_case("default") {
            return Self::default();
        }
        let (infos, mut devices): (Vec<_>, Vec<_>) = named()?.into_iter().unzip();
        let device = devices.swap_remove(choose(&infos)?);
        Ok(Self { input: device.clone(), output: device })
    }

    fn default() -> Result<Self> {
        let host = host()?;
        let both = host.default_input_device().zip(host.default_output_device());
        both.map(|(input, output)| Self { input, output }).context("it is not there")
    }

    pub fn input_setting(&self, period_ms: u32) -> Result<Setting> {
        Setting::best(self.input.supported_input_configs().map_err(explain)?, period_ms)
    }

    pub fn output_setting(&self, period_ms: u32) -> Result<Setting> {
        Setting::best(self.output.supported_output_configs().map_err(explain)?, period_ms)
    }

    /// Hands `on_samples` the mean of the first two channels: on a larger interface, the mean of
    /// all would bury a microphone.
    pub fn record(
        &self,
        Setting { config, format }: Setting,
        mut on_samples: impl FnMut(&mut dyn Iterator<Item = f32>) + Send + 'static,
        on_fault: impl FnMut(bool) + Send + 'static,
    ) -> Result<Stream> {
        let channels = usize::from(config.channels);
        let second = usize::from(channels > 1);
        start(with_sample_type!(format, S => {
            let mean = move |frame: &[S]| {
                (f32::from_sample(frame[0]) + f32::from_sample(frame[second])) / 2.0
            };
            let callback = move |data: &[S], _: &_| {
                on_samples(&mut data.chunks_exact(channels).map(mean));
            };
            self.input.build_input_stream(config, callback, sort_faults(on_fault), TIMEOUT)
        }))
    }

    /// Plays what `on_room` gives on every channel.
    pub fn play(
        &self,
        Setting { config, format }: Setting,
        mut on_room: impl FnMut(&mut [f32]) + Send + 'static,
        on_fault: impl FnMut(bool) + Send + 'static,
    ) -> Result<Stream> {
        let channels = usize::from(config.channels);
        let mut mono = vec![0.0; config.sample_rate as usize];
        start(with_sample_type!(format, S => {
            let callback = move |data: &mut [S], _: &_| {
                for part in data.chunks_mut(mono.len() * channels) {
                    on_room(&mut mono[..part.len() / channels]);
                    for (frame, &sample) in part.chunks_exact_mut(channels).zip(&mono) {
                        frame.fill(S::from_sample(sample));
                    }
                }
            };
            self.output.build_output_stream(config, callback, sort_faults(on_fault), TIMEOUT)
        }))
    }
}

fn start(built: Result<Stream, cpal::Error>) -> Result<Stream> {
    built.and_then(|stream| stream.play().map(|()| stream)).map_err(explain)
}

/// Tells `on_fault` whether a fault is a plain underrun or overrun. Any other may be the stream's
/// end, but need not be: ALSA's PulseAudio plugin reports some underruns as I/O errors.
fn sort_faults(mut on_fault: impl FnMut(bool)) -> impl FnMut(cpal::Error) {
    move |error| match error.kind() {
        ErrorKind::DeviceChanged | ErrorKind::RealtimeDenied => {}
        ErrorKind::Xrun => on_fault(true),
        _ => {
            // cpal tries again at once, and would spin until the stream is dropped.
            mute_driver_messages();
            on_fault(false);
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

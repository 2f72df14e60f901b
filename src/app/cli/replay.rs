//! `replay`: calls through the whole gateway, in virtual time or live.

use std::io::{self, BufWriter, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use tetra::Number;

use super::history;
use crate::config::core::Settings;
use crate::config::values::{Millis, Phone};
use crate::config::{Config, Document};
use crate::history::Store;
use crate::io::audio::{self, Channel, Recording};
use crate::sim::ladder::{HEADING, LadderRow};
use crate::sim::scenario::Scenario;
use crate::sim::{Capture, Director, LineFaults, LiveCall, RecordedCall, Sound, StoredCall, World};
use crate::swmi::brew;

/// The built-in radio user replies this long after answering, when the caller has finished.
const REPLY_AFTER_MS: usize = 9000;

/// How long a call is followed after the last action, while its last words go on air.
const MAX_CLEARING_MS: u64 = 30_000;

const LIVE_HELP: &str = "\
You are the telephone. Wear headphones, or the gateway will hear itself.
At the dial tone key a radio and #, such as 4711#, and speak once it has answered.
When you have ended, the radio says it back. x hangs up, and q ends.
";

#[derive(clap::Args)]
pub struct Args {
    /// What the caller sends once the gateway has answered: the DTMF digits of an identity, `#`,
    /// then speech. Without it, a built-in sample is played
    #[arg(value_name = "FILE.wav", conflicts_with = "scenario")]
    file: Option<PathBuf>,

    /// What the radio user says after answering
    #[arg(long, value_name = "FILE.wav", conflicts_with = "scenario")]
    radio: Option<PathBuf>,

    /// Dial this DDI number and not the gateway's own. Without --config, 30555100 to 30555199 are radios
    #[arg(long, value_name = "NUMBER", conflicts_with = "scenario")]
    dial: Option<Phone>,

    /// The side of a stereo FILE.wav that holds the caller: left, right, a number, or mix
    #[arg(long, default_value = "mix")]
    channel: Channel,

    /// The side of a stereo --radio file that holds the radio user
    #[arg(long, value_name = "CHANNEL", requires = "radio")]
    radio_channel: Option<Channel>,

    /// The line returns what the telephone hears, this much weaker (0 to 60)
    #[arg(long, value_name = "DB", value_parser = within(0.0..=60.0))]
    echo: Option<f32>,

    /// The delay of that echo (5 to 1000)
    #[arg(long, value_name = "MS", default_value_t = 60, requires = "echo")]
    #[arg(value_parser = clap::value_parser!(u16).range(5..=1000))]
    echo_delay: u16,

    /// The line adds white noise at this level (-80 to -10)
    #[arg(long, value_name = "DBM0", allow_negative_numbers = true)]
    #[arg(value_parser = within(-80.0..=-10.0))]
    noise: Option<f32>,

    /// The line makes the caller louder or softer (-40 to 20)
    #[arg(long, value_name = "DB", default_value_t = 0.0, allow_negative_numbers = true)]
    #[arg(value_parser = within(-40.0..=20.0))]
    gain: f32,

    /// Run a file of timed actions and expectations
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,

    /// Play a call from the history of --config again, with that configuration's settings
    #[arg(long, value_name = "ID", requires = "config")]
    #[arg(conflicts_with_all = ["file", "radio", "dial", "channel", "scenario", "live"])]
    call: Option<i64>,

    /// Be the caller yourself, with the microphone, the speaker and the keyboard
    #[arg(long, conflicts_with_all = ["file", "radio", "scenario", "channel"])]
    live: bool,

    /// The sound card for --live, by part of its name
    #[arg(long, value_name = "NAME", requires = "live")]
    device: Option<String>,

    /// Take numbers, tones, floor settings and radios from this configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Pass what radios say and hear through the TETRA speech codec: that of the Brew core in
    /// --config, or else the system's libtetra-codec.so
    #[arg(long)]
    codec: bool,

    /// Write to-radio.wav, to-phone.wav, d-channel.pcap and report.html to this folder
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

fn within(range: RangeInclusive<f32>) -> impl Fn(&str) -> Result<f32, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("give a number from {} to {}", range.start(), range.end()))
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut config = args.config.as_deref().map_or_else(|| Ok(Config::demo()), Config::load)?;
    let codec = args.codec.then(|| load_codec(&config)).transpose()?;
    let (title, mut director): (_, Box<dyn Director>) = match (&args.scenario, args.call) {
        (Some(path), _) => {
            let scenario = Scenario::read(Document::read(path)?, &mut config)?;
            (scenario.title.clone().unwrap_or_else(|| name(path)), Box::new(scenario))
        }
        (_, Some(id)) => {
            (format!("A replay of call {id}"), Box::new(stored_call(id, &mut config)?))
        }
        _ if args.live => ("A live call".to_owned(), Box::new(live_call(&args, &mut config)?)),
        _ => {
            let title = args.file.as_deref().map_or_else(|| "The built-in call".to_owned(), name);
            (title, Box::new(recorded_call(&args, &mut config)?))
        }
    };
    let mut world = World::new(config)?;
    world.set_line_faults(LineFaults {
        echo: args.echo.map(|loss_db| (loss_db, args.echo_delay)),
        noise_dbm0: args.noise,
        gain_db: args.gain,
    });
    if let Some(codec) = codec {
        world.use_codec(codec);
    }
    let mut capture = args.out.as_deref().map(Capture::create).transpose()?;
    play(&mut world, &mut *director, &mut capture, &args)?;

    let verdict = director.verdict();
    match capture.zip(args.out) {
        Some((capture, folder)) => {
            let failure = verdict.as_ref().err().map(|error| format!("{error:#}"));
            capture.finish(title, failure, world.now_ms())?;
            eprintln!("Open {} to see and hear it.", folder.join("report.html").display());
        }
        None if args.json => {}
        None => eprintln!("Add --out DIR for the audio, a pcap and a report."),
    }
    verdict.map(|()| ExitCode::SUCCESS)
}

fn load_codec(config: &Config) -> Result<codec::Codec> {
    let configured = config.cores.iter().find_map(|core| match &core.settings {
        Settings::Brew(settings) => Some(settings),
        _ => None,
    });
    brew::load_codec(configured.unwrap_or(&Box::default()))
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

fn recorded_call(args: &Args, config: &mut Config) -> Result<RecordedCall> {
    let speech = match &args.file {
        Some(path) => Recording::open(path, args.channel)?,
        None => audio::CALLER.open(),
    };
    let reply = match (&args.radio, &args.file) {
        (Some(path), _) => vec![open_radio(path, args.radio_channel)?.into()],
        (None, Some(_)) => Vec::new(),
        (None, None) => {
            let silence = vec![0; REPLY_AFTER_MS * dsp::SAMPLES_PER_MS];
            vec![Sound::from(&silence[..]), audio::REPLY.open().into()]
        }
    };
    Ok(RecordedCall::new(prepare_call(args, config), speech.into(), reply))
}

fn stored_call(id: i64, config: &mut Config) -> Result<StoredCall> {
    let store = Store::open_existing(history::folder(config)?)?;
    let call = store.find(id)?;
    history::begin_listening(&store, id)?;
    StoredCall::new(store, call, config)
}

fn open_radio(path: &Path, channel: Option<Channel>) -> Result<Recording> {
    let recording = Recording::open(path, channel.unwrap_or_default())?;
    if channel.is_none() && recording.channels() > 1 {
        eprintln!(
            "warning: {}: the radio user says the mix of its {} channels. Choose one with \
             --radio-channel",
            recording.name(),
            recording.channels(),
        );
    }
    Ok(recording)
}

fn live_call(args: &Args, config: &mut Config) -> Result<LiveCall> {
    let device = args.device.as_deref().unwrap_or("default");
    let call = LiveCall::open(prepare_call(args, config), device)?;
    eprintln!("{LIVE_HELP}");
    Ok(call)
}

/// Gives the number to dial.
fn prepare_call(args: &Args, config: &mut Config) -> Number {
    if args.file.is_none() && args.config.is_none() {
        // So that a first try shows the floor being given up, without a wait of 15 s.
        config.floor.vad_release_ms = Millis(1000);
    }
    args.dial.as_ref().unwrap_or(&config.gateway.number).0.clone()
}

fn play(
    world: &mut World,
    director: &mut dyn Director,
    capture: &mut Option<Capture>,
    &Args { json, live, .. }: &Args,
) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    if !json {
        writeln!(out, "{HEADING}")?;
    }
    let mut stop_by_ms = None;
    loop {
        if stop_by_ms.is_none() && !director.direct(world)? {
            stop_by_ms = Some(world.now_ms() + MAX_CLEARING_MS);
        }
        while let Some((at_ms, event)) = world.poll_event() {
            let row = LadderRow::new(at_ms, &event);
            match &row {
                Some(row) if json => writeln!(out, "{}", row.to_json())?,
                Some(row) => writeln!(out, "{row}")?,
                None => {}
            }
            if let Some(capture) = capture {
                capture.event(world.gateway.config(), at_ms, &event, row.as_ref())?;
            }
        }
        if stop_by_ms.is_some_and(|limit| !world.is_clearing() || world.now_ms() >= limit) {
            return Ok(out.flush()?);
        }
        if live {
            out.flush()?;
        }
        let began_ms = world.now_ms();
        world.step()?;
        if let Some(capture) = capture.as_mut().filter(|_| director.has_begun()) {
            capture.sounds(began_ms, world.sounds())?;
        }
    }
}

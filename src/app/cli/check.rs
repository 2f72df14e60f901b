//! `check`: validates a configuration, and opens no socket or device.

mod cautions;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::config::brew::Brew;
use crate::config::core::Settings;
use crate::config::guard::Guard;
use crate::config::line::{self, Line};
use crate::config::trunk::Trunk;
use crate::config::{Config, Document};
use crate::io::listener::Tls;
use crate::io::sip::check_tls;
use crate::swmi::brew;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let document = Document::read(&args.config)?;
    let mut config = Config::read_with_directory(&document)?;
    crate::io::audio::load_recordings(&mut config)?;
    let (mut brews, mut listeners) = (Vec::new(), Vec::new());
    for core in config.cores.iter() {
        let context = || format!("core \"{}\"", core.name);
        match &core.settings {
            Settings::Sap(sap) => listeners.push(("socket", sap.guard())),
            Settings::Sip(sip) => check_tls(sip.listen, &sip.peering).with_context(context)?,
            Settings::Brew(brew) => {
                brew::check(brew).with_context(context)?;
                brews.push(brew);
            }
            Settings::Builtin(_) | Settings::Pei(_) => {}
        }
    }
    listeners.extend(config.status.guard().map(|guard| ("status", guard)));
    for (_, guard) in &listeners {
        Tls::load(guard)?;
    }
    for trunk in config.lines.iter().filter_map(Line::trunk) {
        check_tls(trunk.bind, &trunk.peering)
            .with_context(|| format!("line \"{}\"", trunk.name))?;
    }

    let mut out = std::io::stdout().lock();
    let gateway = &config.gateway;
    writeln!(out, "The configuration is in order.")?;
    writeln!(
        out,
        "  number  {} in network {}/{}, {} tones",
        *gateway.number, gateway.mcc, gateway.mnc, gateway.country
    )?;
    for (key, text) in describe_numbers(&config).into_iter().chain(describe_lines(&config)) {
        writeln!(out, "  {key:7} {text}")?;
    }
    for core in config.cores.iter() {
        let name = if config.cores.len() > 1 { format!("{}: ", core.name) } else { String::new() };
        let ranges = core.identities.as_ref().map(|ranges| match &ranges[..] {
            [] => ", for no identity".to_owned(),
            [range] => format!(", for {range}"),
            [first, rest @ ..] => format!(", for {first} and {} more", rest.len()),
        });
        writeln!(out, "  core    {name}{}{}", core.kind(), ranges.unwrap_or_default())?;
    }
    for brew in brews {
        writeln!(out, "  brew    {}", describe_brew(brew))?;
        writeln!(out, "  codec   {}, with all its functions", brew.codec.display())?;
    }
    let methods: Vec<_> = config.floor.methods.iter().map(ToString::to_string).collect();
    writeln!(
        out,
        "  floor   by {}",
        if methods.is_empty() { "the core alone".into() } else { methods.join(", ") }
    )?;
    for (name, guard) in &listeners {
        writeln!(out, "  {name}  {}", describe(guard))?;
    }
    if let Some(file) = &config.records.file {
        writeln!(out, "  records {}", file.display())?;
    }
    match &config.history {
        Some(history) => {
            let sound = if history.audio { "with" } else { "without" };
            writeln!(out, "  history {}, {sound} sound", history.folder.display())?;
        }
        None if config.records.file.is_none() => writeln!(out, "  records none are kept")?,
        None => {}
    }
    for caution in cautions::all(&config, &document.top_keys()?) {
        writeln!(out, "{caution}")?;
    }
    Ok(ExitCode::SUCCESS)
}

/// More blocks or lines than this are summed up.
const MAX_LISTED: usize = 3;

fn describe_numbers(config: &Config) -> Vec<(&'static str, String)> {
    let mut rows = Vec::new();
    if config.ddi.len() > MAX_LISTED {
        let numbers: u64 = config.ddi.iter().map(|block| u64::from(block.count)).sum();
        rows.push(("ddi", format!("{numbers} numbers in {} blocks", config.ddi.len())));
    } else {
        rows.extend(config.ddi.iter().map(|block| {
            let first = block.first_ssi.get();
            let last = first + block.count - 1;
            ("ddi", format!("{} are SSIs {first} to {last}", block.describe()))
        }));
    }
    if let Some(file) = &config.directory.file {
        let all = config.directory.rows();
        let on_air = all.iter().filter(|row| row.identity.is_some()).count();
        let (file, phones) = (file.display(), all.len() - on_air);
        rows.push(("names", format!("{file}; radios and groups: {on_air}, telephones: {phones}")));
    }
    rows
}

fn describe_lines(config: &Config) -> Vec<(&'static str, String)> {
    if config.lines.is_empty() {
        return vec![("line", "none, so the built-in exchange is used".to_owned())];
    }
    let lines = config.lines.iter().map(|line| {
        let (kind, unit) = match &line.settings {
            line::Settings::Isdn(line) => {
                (format!("{} by {}", line.access, line.transport), "B channels")
            }
            line::Settings::Sip(trunk) => (describe_trunk(trunk), "channels"),
        };
        (&line.name, (kind, unit), line.channels().len())
    });
    if config.lines.len() <= MAX_LISTED {
        let row = |(name, (kind, unit), channels)| format!("{name}: {kind}, {channels} {unit}");
        return lines.map(|line| ("line", row(line))).collect();
    }
    let mut kinds = BTreeMap::<_, (usize, usize)>::new();
    for (_, kind, channels) in lines {
        let sum = kinds.entry(kind).or_default();
        *sum = (sum.0 + 1, sum.1 + channels);
    }
    let row = |((kind, unit), (count, channels))| format!("{count} of {kind}, {channels} {unit}");
    kinds.into_iter().map(|kind| ("lines", row(kind))).collect()
}

fn describe_trunk(trunk: &Trunk) -> String {
    let peering = &trunk.peering;
    let peers: Vec<_> = peering.peer.iter().map(ToString::to_string).collect();
    let ends = [
        (!peers.is_empty()).then(|| {
            format!(
                "{} {}",
                if peering.register { "registers at" } else { "to" },
                peers.join(" or ")
            )
        }),
        (peers.is_empty() && trunk.has_peer()).then(|| "for a PBX that registers".to_owned()),
        (!trunk.phones.is_empty()).then(|| format!("for {} telephones", trunk.phones.len())),
        peering.uses_srtp().then(|| "with SRTP".to_owned()),
    ];
    let ends: Vec<_> = ends.into_iter().flatten().collect();
    format!("SIP over {} on {}, {}", peering.protocol.name(), trunk.bind, ends.join(", "))
}

fn describe_brew(brew: &Brew) -> String {
    let role = match (&brew.url, brew.guard()) {
        (Some(url), _) => format!("a client of {}", url.0),
        (None, guard) => {
            let listen = guard.map(|guard| guard.listen.to_string()).unwrap_or_default();
            let tls = if guard.is_some_and(|guard| guard.tls().is_some()) { "with" } else { "no" };
            format!("the server on {listen}, {tls} TLS, stations: {}", brew.stations.len())
        }
    };
    format!("{role}; identity {}, groups: {}", brew.identity, brew.groups.len())
}

fn describe(guard: &Guard) -> String {
    let protection = match (guard.token.is_some(), guard.tls().is_some()) {
        (true, true) => "with a token and TLS",
        (true, false) if guard.is_loopback() => "with a token",
        (true, false) => {
            "with a token, which crosses the network unencrypted: see `tls_certificate`"
        }
        (false, true) => "for this host alone, with TLS",
        (false, false) => "for this host alone",
    };
    format!("{}, {protection}", guard.listen)
}

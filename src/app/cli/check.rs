//! `check`: validates a configuration, and opens no socket or device.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::config::Config;
use crate::config::brew::Brew;
use crate::config::core::Settings;
use crate::config::guard::Guard;
use crate::io::listener::Tls;
use crate::swmi::brew;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let config = Config::load(&args.config)?;
    crate::io::audio::hold_recording(&config)?;
    let mut brews = Vec::new();
    let mut sockets = Vec::new();
    for core in config.cores.iter() {
        match &core.settings {
            Settings::Sap(sap) => sockets.push(("socket", sap.guard())),
            Settings::Brew(brew) => {
                brew::check(brew).with_context(|| format!("core \"{}\"", core.name))?;
                brews.push(brew);
            }
            _ => {}
        }
    }
    let listeners: Vec<_> =
        sockets.into_iter().chain(config.status.guard().map(|at| ("status", at))).collect();
    for (_, guard) in &listeners {
        Tls::load(guard)?;
    }

    let mut out = std::io::stdout().lock();
    let gateway = &config.gateway;
    writeln!(out, "The configuration is in order.")?;
    writeln!(
        out,
        "  number  {} in network {}/{}, {} tones",
        *gateway.number, gateway.mcc, gateway.mnc, gateway.country
    )?;
    for block in &config.ddi {
        let first = block.first_ssi.get();
        writeln!(
            out,
            "  ddi     {} are SSIs {first} to {}",
            block.describe(),
            first + block.count - 1
        )?;
    }
    for line in &config.lines {
        let channels = line.channels().len();
        let kind = match line.isdn() {
            Some(line) => format!("{} by {}, {channels} B channels", line.access, line.transport),
            None => format!("SIP, {channels} channels"),
        };
        writeln!(out, "  line    {}: {kind}", line.name)?;
    }
    if config.lines.is_empty() {
        writeln!(out, "  line    none, so the built-in exchange is used")?;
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
    match &config.records.file {
        Some(file) => writeln!(out, "  records {}", file.display())?,
        None => writeln!(out, "  records none are kept")?,
    }
    for caution in cautions(&config) {
        writeln!(out, "{caution}")?;
    }
    Ok(ExitCode::SUCCESS)
}

/// What is allowed, and yet may not be meant.
fn cautions(config: &Config) -> impl Iterator<Item = &'static str> {
    let access = &config.access;
    let is_open = access.allow_callers.is_none() && access.allow_identities.is_none();
    let any_core =
        |test: &dyn Fn(&Settings) -> bool| config.cores.iter().any(|c| test(&c.settings));
    let has_card = any_core(&|core| match core {
        Settings::Builtin(_) => config.radios.iter().any(|radio| radio.device.is_some()),
        _ => matches!(core, Settings::Pei(_)),
    });
    let cautions = [
        (
            is_open && access.pin.is_none(),
            "Anyone who knows the number can call any radio or group: see [access].",
        ),
        (
            is_open && access.pin.is_some() && !config.ddi.is_empty(),
            "Anyone can call the numbers of [[ddi]], for which no PIN is asked: see [access].",
        ),
        (
            any_core(&|core| {
                matches!(core, Settings::Sip(sip)
                if sip.password.is_none() && !sip.listen.ip().to_canonical().is_loopback())
            }),
            "Anyone who forges the SIP core's address can place calls: see `password`.",
        ),
        (
            any_core(&|core| matches!(core, Settings::Brew(brew) if brew.is_exposed())),
            "Anyone on the way can hear Brew's calls, and take them over: see `tls_certificate`.",
        ),
        (
            any_core(&|core| matches!(core, Settings::Brew(brew) if !brew.groups.is_empty()))
                && config.floor.vad_release_ms.0 > 5000,
            "A telephone keeps a group keyed for long after its last word: see `vad_release_ms`.",
        ),
        (
            has_card && !cfg!(feature = "sound-card"),
            "A sound card is needed, and this program was built without `--features sound-card`.",
        ),
    ];
    cautions.into_iter().filter_map(|(holds, caution)| holds.then_some(caution))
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Document;

    #[test]
    fn what_is_left_open_is_pointed_out() {
        let told = |text: &str| -> String {
            let document = Document::new("site.toml".as_ref(), text.as_bytes()).unwrap();
            cautions(&Config::read(&document).unwrap()).collect()
        };
        let (pin, ddi) = ("access.pin = 8642\n", "ddi = [{ first_number = 41, first_ssi = 1 }]");
        let sip = "core = { kind = 'sip', listen = '192.0.2.1:5060', peer = '192.0.2.2:5060' }";
        assert_eq!(told(pin), "");
        assert!(told(ddi).contains("any radio or group"));
        assert!(told(&[pin, ddi].concat()).contains("no PIN is asked"));
        assert!(told(&[pin, sip].concat()).contains("`password`"));
        let card = told(&[pin, "core = { kind = 'pei', port = '/dev/ttyS0' }"].concat());
        assert_eq!(card.is_empty(), cfg!(feature = "sound-card"));
    }
}

//! `check`: validates a configuration, and opens no socket or device.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::config::Config;
use crate::config::core::Settings;
use crate::config::guard::Guard;
use crate::io::listener::Tls;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let config = Config::load(&args.config)?;
    crate::io::audio::hold_recording(&config)?;
    let sockets = config.cores.sockets().map(|(_, guard)| ("socket", guard));
    let listeners: Vec<_> = sockets.chain(config.status.guard().map(|at| ("status", at))).collect();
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
            has_card && !cfg!(feature = "sound-card"),
            "A sound card is needed, and this program was built without `--features sound-card`.",
        ),
    ];
    cautions.into_iter().filter_map(|(holds, caution)| holds.then_some(caution))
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

//! `console`: the gateway, with a dispatcher's console in the terminal.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use tetra::{Identity, Ssi};

use crate::app::console::{Console, LogPane};
use crate::app::run::{self, Log, Reader};
use crate::config::Config;
use crate::config::builtin::{Answer, Radio};
use crate::io::terminal::{Keyboard, Screen};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration. Without one, the built-in exchange is used, with one dispatcher
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// The dispatcher's [[radio]]. It need not be named if it is the only one with a `device`
    #[arg(long, value_name = "SSI", requires = "config")]
    radio: Option<Identity>,

    /// Without a configuration, the dispatcher's sound card, by part of its name
    #[arg(long, value_name = "NAME", default_value = "default", conflicts_with = "config")]
    device: String,
}

pub fn run(Args { config: file, radio, device }: Args) -> Result<ExitCode> {
    let config = file.as_deref().map_or_else(|| Ok(trial_config(device)), Config::load)?;
    let radio = dispatcher(&config, radio)?.into();
    ensure!(
        io::stdin().is_terminal() && io::stdout().is_terminal(),
        "the console needs a terminal; `tetra-isdn run` runs the gateway without one"
    );
    let number = config.ddi.number(radio);
    let pane = LogPane::default();
    let log = Log::start(&config.log, pane.clone(), Reader::Plain)?;
    run::block_on(&log, async {
        let gateway = run::start(config, file, log.clone()).await?;
        let console = Console {
            radio,
            core: gateway.driver.cores.radios().context("the core has no radios")?,
            sample_caller: gateway.demo.clone().zip(number),
            log: pane,
        };
        let (mut keyboard, screen) = (Keyboard::open()?, Screen::open()?);
        let handle = gateway.handle.clone();
        let attend = async {
            console.run(&mut keyboard, &screen).await;
            // It fails only if the gateway has stopped already.
            _ = handle.call(|driver| driver.stop()).await;
        };
        tokio::join!(gateway.run(), attend).0
    })?;
    Ok(ExitCode::SUCCESS)
}

fn trial_config(device: String) -> Config {
    let mut config = Config::demo();
    let radio = Radio::stand_in(config.ddi[0].first_ssi);
    config.radios = vec![Radio { device: Some(device), answer: Answer::Manual, ..radio }];
    config
}

fn dispatcher(config: &Config, named: Option<Identity>) -> Result<Ssi> {
    ensure!(
        config.cores.builtin_settings().is_some(),
        "the console needs the built-in core, and `kind` is \"{}\"",
        config.cores[0].kind()
    );
    let named = named.map(|identity| identity.within(config.gateway.network()));
    let fits = |radio: &&Radio| match named {
        Some(named) => named == radio.ssi.into(),
        None => radio.device.is_some() || config.radios.len() == 1,
    };
    match (&config.radios.iter().filter(fits).collect::<Vec<_>>()[..], named) {
        ([radio], _) => Ok(radio.ssi),
        (_, Some(named)) => bail!("no [[radio]] has the SSI {named}"),
        _ if config.radios.is_empty() => {
            bail!("the configuration needs a [[radio]] for the dispatcher")
        }
        _ => bail!("say which [[radio]] is the dispatcher's with --radio SSI"),
    }
}

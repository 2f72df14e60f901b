//! `run`: the gateway itself.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;
use tempfile::TempDir;

use crate::app::run::{self, Log, Reader};
use crate::config::Config;
use crate::config::history::History;
use crate::config::status::Status;

/// Where a gateway without a configuration serves its status, if the port is free.
const FIRST_STATUS_PORT: u16 = 8080;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration. Without one, the built-in exchange and core are used
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn run(Args { config: file }: Args) -> Result<ExitCode> {
    let mut config = file.as_deref().map_or_else(trial_config, Config::load)?;
    // Dropping it deletes the trial's history. Without a place for one, the trial goes on.
    let folder = file.is_none().then(|| TempDir::with_prefix("tetra-isdn-").ok()).flatten();
    if let Some(folder) = &folder {
        config.history = Some(trial_history(&folder.path().join("history"))?);
    }
    let log = Log::start(&config.log, io::stderr(), Reader::of_stderr())?;
    run::block_on(&log, async {
        let trial = file.is_none().then(|| config.clone());
        let gateway = run::start(config, file, log.clone()).await?;
        if let (Some(config), Some(demo)) = (trial, &gateway.demo) {
            welcome(&config);
            demo.ring(config.gateway.number.0, true)?;
        }
        gateway.run().await
    })?;
    Ok(ExitCode::SUCCESS)
}

fn trial_config() -> Result<Config> {
    let free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port))?.local_addr();
    let status = Status::on(free(FIRST_STATUS_PORT).or_else(|_| free(0))?);
    Ok(Config { status, ..Config::demo() })
}

fn trial_history(folder: &Path) -> Result<History> {
    let mut random = [0; 16];
    getrandom::fill(&mut random)
        .map_err(|error| anyhow::anyhow!("cannot make a token: {error}"))?;
    let token = format!("{:032x}", u128::from_ne_bytes(random));
    let settings = json!({ "audio": true, "max_megabytes": 200, "token": token });
    Ok(History { folder: folder.to_owned(), ..serde_json::from_value(settings)? })
}

fn welcome(config: &Config) {
    let Some(page) = config.status.guard() else { return };
    let token = config.history.as_ref().and_then(|history| history.token.as_ref());
    let history = token.map_or_else(String::new, |token| {
        let address = format!("http://any:{}@{}/history/", token.expose(), page.listen);
        format!(
            "Each call is recorded until the gateway stops. See and hear them at:\n  {address}\n"
        )
    });
    let page = format!("http://{}/", page.listen);
    // Nobody need be reading.
    _ = writeln!(
        io::stdout(),
        "The gateway runs between its built-in exchange and core, and a sample caller is ringing.
Try these, the commands in another terminal:
  {page:<36}the status page
  tetra-isdn ctl calls                the calls
  tetra-isdn ctl ring 30555105        another call, straight to radio 1105
  tetra-isdn ctl trace start d.pcap   a trace, for `tetra-isdn decode` or Wireshark
{history}Ctrl-C stops it. For your own line and core: tetra-isdn run --config FILE"
    );
}

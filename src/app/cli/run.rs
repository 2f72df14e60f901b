//! `run`: the gateway itself.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::app::run::{self, Log, Reader};
use crate::config::Config;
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
    let config = file.as_deref().map_or_else(trial_config, Config::load)?;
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

fn welcome(config: &Config) {
    let Some(page) = config.status.guard() else { return };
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
Ctrl-C stops it. For your own line and core: tetra-isdn run --config FILE"
    );
}

//! `ctl`: asks or commands a running gateway.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::app::run::control::{self, Request, Trace};

#[derive(clap::Args)]
pub struct Args {
    /// The gateway's control socket. Needed if [control] names one, or if several gateways run
    #[arg(long, value_name = "PATH", global = true)]
    socket: Option<PathBuf>,
    #[command(subcommand)]
    request: Request,
}

pub fn run(Args { socket, mut request }: Args) -> Result<ExitCode> {
    // The gateway has another working directory.
    if let Request::Trace(Trace::Start { file, .. }) = &mut request {
        *file = std::path::absolute(&file)?;
    }
    let answer = control::ask(&socket.map_or_else(control::find, Ok)?, &request)?;
    writeln!(std::io::stdout(), "{answer}")?;
    Ok(ExitCode::SUCCESS)
}

//! `devices`.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::io::audio;

#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object a device
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let devices = audio::devices()?;
    ensure!(
        !devices.is_empty(),
        "no sound card was found; plug one in, and check that this user is in the group `audio`"
    );
    let mut out = io::stdout().lock();
    let width = devices.iter().map(|device| device.name.len()).max().unwrap_or(0);
    for device in &devices {
        if args.json {
            writeln!(out, "{}", serde_json::to_string(device)?)?;
        } else {
            let input = if device.input { "in" } else { "" };
            let output = if device.output { "out" } else { "" };
            writeln!(out, "{:width$}  {input:2} {output:3}  {}", device.name, device.description)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

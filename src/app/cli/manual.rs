//! `manual`: writes the manual pages and the shell completions, for a package.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Command;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write them to
    folder: PathBuf,
}

pub fn run(Args { folder }: Args) -> Result<ExitCode> {
    write(&folder).with_context(|| format!("cannot write to {}", folder.display()))?;
    Ok(ExitCode::SUCCESS)
}

fn write(folder: &Path) -> std::io::Result<()> {
    fs::create_dir_all(folder)?;
    let complete =
        |shell| clap_complete::generate_to(shell, &mut Command::command(), "tetra-isdn", folder);
    complete(Shell::Zsh)?;
    complete(Shell::Fish)?;
    // clap_complete 4.6 spells the program's hyphen in two ways, so that no subcommand is found.
    let bash = complete(Shell::Bash)?;
    fs::write(&bash, fs::read_to_string(&bash)?.replace("tetra__subcmd__isdn", "tetra__isdn"))?;
    clap_mangen::generate_to(Command::command(), folder)
}

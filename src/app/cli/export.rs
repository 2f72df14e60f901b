//! `export`: call records as CSV.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::history::{self, Record, csv};

#[derive(clap::Args)]
pub struct Args {
    /// Files of call records, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut out = BufWriter::new(io::stdout().lock());
    out.write_all(csv::head().as_bytes())?;
    let status =
        each_record(&args.files, |record| Ok(out.write_all(csv::row(&record).as_bytes())?))?;
    out.flush()?;
    Ok(status)
}

/// What can be read is taken, whatever else is wrong. A torn record, which a crash leaves behind,
/// is reported and is no failure.
pub(super) fn each_record(
    files: &[PathBuf],
    mut take: impl FnMut(Record) -> Result<()>,
) -> Result<ExitCode> {
    let mut status = ExitCode::SUCCESS;
    for path in files {
        let input = open(path).inspect_err(|error| eprintln!("error: {error:#}"));
        let Ok(input) = input else {
            status = ExitCode::FAILURE;
            continue;
        };
        for (line, record) in history::read(input) {
            match record {
                Ok(record) => take(record)
                    .with_context(|| format!("{}, up to line {line}", path.display()))?,
                Err(fault) => {
                    eprintln!("{}, line {line}: {fault}", path.display());
                    if !matches!(fault, history::Fault::Torn) {
                        status = ExitCode::FAILURE;
                    }
                    if matches!(fault, history::Fault::NotText | history::Fault::Unreadable(_)) {
                        break;
                    }
                }
            }
        }
    }
    Ok(status)
}

fn open(path: &Path) -> Result<Box<dyn BufRead>> {
    if path == "-" {
        return Ok(Box::new(io::stdin().lock()));
    }
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(Box::new(BufReader::new(file)))
}

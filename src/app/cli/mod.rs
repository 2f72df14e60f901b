//! The command line: one file a command.

mod analyze;
mod bench;
mod check;
mod console;
mod ctl;
mod decode;
mod devices;
mod export;
mod generate;
mod history;
mod manual;
mod replay;
mod route;
mod run;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::Parser;

/// A gateway between EuroISDN telephone lines and TETRA radio networks.
#[derive(Parser)]
#[command(name = "tetra-isdn", version, after_help = "Start with: tetra-isdn replay")]
enum Command {
    /// Play calls through the whole gateway, between a built-in exchange and a built-in core
    Replay(replay::Args),
    /// Run the gateway
    Run(run::Args),
    /// Run the gateway with a dispatcher's console in this terminal
    Console(console::Args),
    /// Check a configuration, without opening a socket or a device
    Check(check::Args),
    /// Tell what would become of a call, and which rule decides
    Route(route::Args),
    /// Find DTMF, speech and tones in recordings
    Analyze(analyze::Args),
    /// Write DTMF or a guidance tone to a WAV file
    Generate(generate::Args),
    /// Measure the audio path's delay and capacity on this host
    Bench(bench::Args),
    /// Explain a trace, a Q.931 message or an SS-HOLD PDU
    Decode(decode::Args),
    /// List the audio devices
    Devices(devices::Args),
    /// Ask or command a running gateway
    Ctl(ctl::Args),
    /// Find, hear and count the calls on record
    History(history::Args),
    /// Turn call records into CSV
    Export(export::Args),
    /// Write the manual pages and the shell completions
    #[command(hide = true)]
    Manual(manual::Args),
}

/// Runs the program on the process's arguments, and gives its exit status: 0 for success, 1 for
/// a failure, 2 for wrong usage.
pub fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Replay(args) => replay::run(args),
        Command::Run(args) => run::run(args),
        Command::Console(args) => console::run(args),
        Command::Check(args) => check::run(args),
        Command::Route(args) => route::run(args),
        Command::Analyze(args) => analyze::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Devices(args) => devices::run(args),
        Command::Ctl(args) => ctl::run(args),
        Command::History(args) => history::run(args),
        Command::Export(args) => export::run(args),
        Command::Manual(args) => manual::run(args),
    };
    result.unwrap_or_else(|error| {
        // A reader such as `head` has seen enough.
        if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

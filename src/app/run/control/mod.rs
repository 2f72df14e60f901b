//! The control socket: `ctl` sends one request as a line of JSON, and gets one answer. Both ends
//! are this program, so the form is no interface for others.

mod drained;
mod server;
mod socket;
mod text;

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use crate::config::operation::Level;
use crate::config::values::Phone;
pub use drained::DrainedLines;
pub use server::Server;
pub use socket::{Socket, find};

/// How long `ctl` waits. A reload may have ten minutes of sound to convert.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    /// Show the health, the cores, the lines and the audio timing
    Status {
        /// Print what /api/status gives
        #[arg(long)]
        json: bool,
    },
    /// List the calls, with their states and timers
    Calls {
        /// Print a JSON array
        #[arg(long)]
        json: bool,
        /// List the last calls that have ended, and why
        #[arg(long)]
        recent: bool,
    },
    /// End a call on both sides
    Clear {
        /// Its name, as `calls` shows it
        call: String,
        /// The name of its core, if several cores have a call of that name
        #[arg(long)]
        core: Option<String>,
    },
    /// Restart a B channel or a whole line, which ends the calls there
    Restart {
        /// The line's name
        line: String,
        /// The channel's number. Without it, all of them
        channel: Option<u8>,
    },
    /// Let a line's calls run out, and put no new one on it, even after a restart
    Drain {
        /// The line's name
        line: String,
    },
    /// Put a drained line back into service
    Undrain {
        /// The line's name
        line: String,
    },
    /// Stop the gateway, and wait until it has stopped
    Stop {
        /// First drain every line, and wait until the last call has ended
        #[arg(long)]
        when_idle: bool,
        /// Wait for at most this many seconds, and then clear the calls that are left
        #[arg(long, value_name = "SECONDS", requires = "when_idle")]
        limit: Option<u32>,
    },
    /// Save the signalling of a line, or of a SIP core, as pcap
    #[command(subcommand)]
    Trace(Trace),
    /// Change how much is logged
    LogLevel {
        /// error, warn, info, debug or trace
        level: Level,
    },
    /// Read the configuration again, without dropping a call
    Reload,
    /// Have the built-in exchange's sample caller ring, if no line is configured
    Ring {
        /// The number to dial. Without it, the gateway's own number, and then 4711#
        #[arg(value_parser = |text: &str| text.parse::<Phone>().map(|phone| phone.0))]
        number: Option<tetra::Number>,
    },
}

#[derive(clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trace {
    /// Begin a trace
    Start {
        /// A new file, in a place where the gateway may write
        file: PathBuf,
        /// The line's name, if there are several
        #[arg(long)]
        line: Option<String>,
        /// The name of a SIP core, in place of a line
        #[arg(long, conflicts_with = "line")]
        core: Option<String>,
    },
    /// End a trace
    Stop {
        /// The line's name, if there are several
        #[arg(long)]
        line: Option<String>,
        /// The name of a SIP core, in place of a line
        #[arg(long, conflicts_with = "line")]
        core: Option<String>,
    },
}

/// What to print, or what has gone wrong.
type Answer = Result<String, String>;

/// Has the gateway at `socket` carry out a request, and returns its answer.
pub fn ask(socket: &Path, request: &Request) -> Result<String> {
    let name = socket.display();
    let mut stream =
        UnixStream::connect(socket).with_context(|| format!("cannot reach a gateway at {name}"))?;
    stream
        .set_read_timeout((!matches!(request, Request::Stop { .. })).then_some(ANSWER_TIMEOUT))?;
    let mut exchange = || -> Result<Answer> {
        stream.write_all(format!("{}\n", serde_json::to_string(request)?).as_bytes())?;
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer)?;
        Ok(serde_json::from_slice(&answer)?)
    };
    // As text, since a broken pipe to the gateway is not one of `ctl | head`.
    let answer =
        exchange().map_err(|error| anyhow!("the gateway at {name} gave no answer: {error}"));
    answer?.map_err(anyhow::Error::msg)
}

//! Puts the real program under load on loopback, as its exchanges and its core.
//!
//!     cargo build --release --examples --bins
//!     target/release/examples/load target/release/tetra-isdn LINES SECONDS
//!
//! Every B channel is in a call, with speech both ways all the time. Two calls in three are duplex;
//! in the others the caller gets the floor by speaking. A call lasts 10 to 50 s, and the next
//! follows at once. Each report line covers the time since the last.

mod core;
mod line;

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::core::Core;
use crate::line::Line;

const TICK: Duration = Duration::from_millis(5);
/// For all the calls to be set up.
const WARM_UP: Duration = Duration::from_secs(5);
const REPORTS: u32 = 5;

/// A-law speech, without the file's header.
const SPEECH: &[u8] = include_bytes!("../../samples/reply.wav").split_at(64).1;

/// `count` samples of the endless speech of one talker, at one time.
fn speech(talker: usize, at: usize, count: usize) -> impl Iterator<Item = u8> {
    let start = (talker * 7919 + at) % SPEECH.len();
    SPEECH[start..].iter().chain(SPEECH).take(count).copied()
}

struct Gateway(Child);

impl Drop for Gateway {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?)
}

fn main() -> Result<()> {
    let usage = "usage: load PROGRAM LINES SECONDS";
    let [program, lines, seconds] =
        std::env::args().skip(1).collect::<Vec<_>>().try_into().ok().context(usage)?;
    let (count, period) = (
        lines.parse().context(usage)?,
        Duration::from_secs(seconds.parse().context(usage)?) / REPORTS,
    );

    let (sap, status) = (free_address()?, free_address()?);
    let mut lines = (0..count).map(Line::new).collect::<Result<Vec<_>>>()?;
    let mut config = format!(
        "ddi = [{{ first_number = \"30555100\", first_ssi = 1100, count = 100 }}]\n\
         core = {{ kind = \"sap\", listen = \"{sap}\" }}\n\
         status = {{ listen = \"{status}\" }}\nlog = {{ level = \"warn\" }}\n"
    );
    config.extend(lines.iter().map(Line::config));
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("load.toml");
    fs::write(&path, config)?;
    let mut command = Command::new(&program);
    command
        .args(["run", "--config"])
        .arg(&path)
        .env("RUNTIME_DIRECTORY", folder.path())
        .stdin(Stdio::null());
    let gateway = Gateway(command.spawn().with_context(|| format!("cannot start {program}"))?);
    let mut core = Core::connect(sap)?;

    // Asking for the status takes longer than a tick, so another thread does it.
    let (reports, inbox) = mpsc::channel();
    let pid = gateway.0.id();
    let reporter = std::thread::spawn(move || report(pid, status, inbox));

    let start = Instant::now();
    let (mut reported, mut late_ticks) = (0, 0);
    for tick in 0.. {
        let due = start + TICK * tick;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        late_ticks += u64::from(due.elapsed() > TICK);
        lines.iter_mut().for_each(|line| line.tick(due, tick as usize));
        core.tick(tick as usize)?;
        if due >= start + WARM_UP + period * reported {
            reports.send(Counts { calls: core.calls, packets: core.packets, late_ticks })?;
            reported += 1;
            if reported > REPORTS {
                break;
            }
        }
    }
    drop(reports);
    reporter.join().expect("the reporter does not panic")
}

#[derive(Clone, Copy)]
struct Counts {
    calls: u64,
    packets: u64,
    /// Ticks on which this program itself was late.
    late_ticks: u64,
}

fn report(pid: u32, address: SocketAddr, inbox: mpsc::Receiver<Counts>) -> Result<()> {
    println!("seconds  busy   calls  RTP/s  CPU %  RSS MB  blocks  late  worst ms  lost  own late");
    let (start, mut before) = (Instant::now(), None);
    for counts in inbox {
        let (now, status, cpu) = (Instant::now(), status(address)?, cpu_seconds(pid)?);
        let sum = |place: &str| {
            let lines = status["lines"].as_array().into_iter().flatten();
            let counts = lines.map(|line| line.pointer(place)?.as_u64());
            counts.sum::<Option<u64>>().context("the status lacks a count")
        };
        let audio = |key: &str| status["audio"][key].as_u64().context("the status lacks a count");
        let totals = [
            counts.calls,
            counts.packets,
            audio("blocks")?,
            audio("late_blocks")?,
            sum("/counts/packets_lost")?,
            counts.late_ticks,
        ];
        if let Some((then, earlier_cpu, earlier)) = before.replace((now, cpu, totals)) {
            let [calls, packets, blocks, late, lost, own] =
                std::array::from_fn(|at| totals[at] - earlier[at]);
            let seconds = (now - then).as_secs_f64();
            println!(
                "{:7.0} {:5} {calls:7} {:6.0} {:6.1} {:7.1} {blocks:7} {late:5} {:9.1} {lost:5} {own:9}",
                (now - start).as_secs_f64(),
                sum("/busy_channels")?,
                packets as f64 / seconds,
                100.0 * (cpu - earlier_cpu) / seconds,
                resident_kb(pid)? / 1000.0,
                audio("max_us")? as f64 / 1000.0,
            );
        }
    }
    Ok(())
}

fn status(address: SocketAddr) -> Result<Value> {
    let (mut stream, mut answer) = (TcpStream::connect(address)?, String::new());
    write!(stream, "GET /api/status HTTP/1.0\r\nHost: {address}\r\n\r\n")?;
    stream.read_to_string(&mut answer)?;
    Ok(serde_json::from_str(answer.split_once("\r\n\r\n").context("the status has no body")?.1)?)
}

/// Of all its threads, in the kernel too.
fn cpu_seconds(pid: u32) -> Result<f64> {
    let mut nanoseconds = 0.0;
    for thread in fs::read_dir(format!("/proc/{pid}/task"))? {
        let figures = fs::read_to_string(thread?.path().join("schedstat"))?;
        nanoseconds += figures.split(' ').next().unwrap_or_default().parse::<f64>()?;
    }
    ensure!(nanoseconds > 0.0, "this kernel keeps no scheduler statistics");
    Ok(nanoseconds / 1e9)
}

fn resident_kb(pid: u32) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))
        .context("the gateway has ended")?;
    Ok(line.trim_end_matches("kB").trim().parse()?)
}

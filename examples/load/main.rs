//! Puts the real program under load on loopback, as its exchanges and its core.
//!
//!     cargo build --release --examples --bins
//!     target/release/examples/load target/release/tetra-isdn LINES SECONDS [CORE...] [--history]
//!
//! A core is `socket` (the default), `sip`, `sip-simplex` or `builtin`. Several are loaded one after
//! the other, and their processor time for a call is compared with that of the first. With
//! `--history`, each is loaded a second time while every call is recorded with its sound, under
//! `TMPDIR`.
//!
//! Every B channel is in a call, with speech both ways all the time. On the socket two calls in
//! three are duplex; in the others the caller gets the floor by speaking. The built-in core's calls
//! are simplex, and its radios are silent. A call lasts 10 to 50 s, and the next follows at once.
//! Each report line covers the time since the last.

mod line;
mod sip;
mod socket;
mod speech;

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use serde_json::Value;

use crate::line::Line;
use crate::sip::SipCore;
use crate::socket::SocketCore;
use crate::speech::Talkers;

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

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Kind {
    Socket,
    Sip,
    SipSimplex,
    Builtin,
}

#[derive(Parser)]
struct Args {
    program: String,
    #[arg(value_parser = clap::value_parser!(u8).range(1..=100))]
    lines: u8,
    seconds: u64,
    #[arg(default_value = "socket")]
    cores: Vec<Kind>,
    #[arg(long)]
    history: bool,
}

fn main() -> Result<()> {
    let (args, mut first) = (Args::parse(), None);
    let runs = args.cores.iter().flat_map(|&kind| [(kind, false), (kind, true)]);
    for (kind, is_recorded) in runs.filter(|&(_, is_recorded)| args.history || !is_recorded) {
        let name = kind.to_possible_value().context("every kind has a name")?;
        let cost = load(&args, kind, is_recorded)?;
        let ratio = cost / *first.get_or_insert(cost);
        println!(
            "{}{}: {:.3} % of a processor a call, {ratio:.2} times the first\n",
            name.get_name(),
            if is_recorded { ", recorded" } else { "" },
            100.0 * cost
        );
    }
    Ok(())
}

/// Gives the share of a processor that one call takes.
fn load(args: &Args, kind: Kind, is_recorded: bool) -> Result<f64> {
    let (program, period) = (&args.program, Duration::from_secs(args.seconds) / REPORTS);
    let (sap, status, mut sip) = (free_address()?, free_address()?, SipCore::bind()?);
    let mut lines = (0..args.lines.into()).map(Line::new).collect::<Result<Vec<_>>>()?;
    let core = match kind {
        Kind::Socket => format!("kind = 'sap', listen = '{sap}'"),
        Kind::Sip | Kind::SipSimplex => format!(
            "kind = 'sip', listen = '127.0.0.1:0', peer = '{}', simplex = {}",
            sip.address(),
            kind == Kind::SipSimplex
        ),
        Kind::Builtin => "kind = 'builtin'".to_owned(),
    };
    let mut config = format!(
        "ddi = [{{ first_number = \"30550000\", first_ssi = 10000, count = 10000 }}]\n\
         core = {{ {core} }}\n\
         status = {{ listen = \"{status}\" }}\nlog = {{ level = \"warn\" }}\n"
    );
    config += if is_recorded { "history = { audio = true }\n" } else { "" };
    config.extend(lines.iter().map(Line::config));
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("load.toml");
    fs::write(&path, config)?;
    let mut command = Command::new(program);
    command
        .args(["run", "--config"])
        .arg(&path)
        .env("RUNTIME_DIRECTORY", folder.path())
        .stdin(Stdio::null());
    let gateway = Gateway(command.spawn().with_context(|| format!("cannot start {program}"))?);
    let mut socket = (kind == Kind::Socket).then(|| SocketCore::connect(sap)).transpose()?;
    let mut talkers = Talkers::new()?;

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
        socket.iter_mut().try_for_each(|core| core.tick(&mut talkers))?;
        sip.tick(&mut talkers)?;
        talkers.tick(tick as usize);
        if due >= start + WARM_UP + period * reported {
            let calls = lines.iter().map(|line| line.calls).sum();
            reports.send(Counts { calls, packets: talkers.packets, late_ticks })?;
            reported += 1;
            if reported > REPORTS {
                break;
            }
        }
    }
    drop(reports);
    let cost = reporter.join().expect("the reporter does not panic")?;
    if is_recorded {
        let files = fs::read_dir(folder.path().join("history"))?;
        let octets = files.map(|file| Ok(file?.metadata()?.len())).sum::<Result<u64>>()?;
        println!("the history has {} MB", octets / 1_000_000);
    }
    Ok(cost)
}

#[derive(Clone, Copy)]
struct Counts {
    calls: u64,
    packets: u64,
    /// Ticks on which this program itself was late.
    late_ticks: u64,
}

/// Prints a line for each count, and gives the share of a processor that one call takes.
fn report(pid: u32, address: SocketAddr, inbox: mpsc::Receiver<Counts>) -> Result<f64> {
    println!("seconds  busy   calls  RTP/s  CPU %  RSS MB  blocks  late  worst ms  lost  own late");
    let (start, mut before) = (Instant::now(), None);
    let (mut cpu_total, mut call_seconds) = (0.0, 0.0);
    for counts in inbox {
        let (now, status, cpu) = (Instant::now(), status(address)?, cpu_seconds(pid)?);
        ensure!(status["history_failing"] != true, "{}", status["problems"]);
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
            cpu_total += cpu - earlier_cpu;
            call_seconds += sum("/busy_channels")? as f64 * seconds;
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
    ensure!(call_seconds > 0.0, "no call came up");
    Ok(cpu_total / call_seconds)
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

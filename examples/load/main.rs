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
//!
//! With `--trunk` the same number of calls come by SIP. With `--delay` both kinds of line are run,
//! one after the other, and both sides send beeps, whose delays are compared.

mod line;
mod sip;
mod socket;
mod sound;
mod speech;
mod trunk;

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
use crate::sound::Side;
use crate::speech::Talkers;
use crate::trunk::Trunk;

const TICK: Duration = Duration::from_millis(5);
/// For all the calls to be set up.
const WARM_UP: Duration = Duration::from_secs(5);
const REPORTS: u32 = 5;

/// How often a measurement of delay looks for packets within a tick.
const POLLS_FOR_DELAY: u32 = 10;

/// A packet on the trunk holds 20 ms, and one on the E1 holds 5.
const LONGER_PACKETS_MS: f64 = 15.0;

fn call_length(serial: u64) -> Duration {
    Duration::from_millis(10_000 + serial * 7919 % 40_000)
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
    /// One SIP trunk, with 30 calls for each of LINES, in place of the E1 lines
    #[arg(long)]
    trunk: bool,
    /// New calls a second on the trunk. Each takes the place of the oldest
    #[arg(long, requires = "trunk")]
    rate: Option<u32>,
    /// Compare the delay of speech on a trunk with that on an E1 line, with a core on the socket
    #[arg(long, conflicts_with_all = ["trunk", "cores"])]
    delay: bool,
}

fn main() -> Result<()> {
    let (args, mut first) = (Args::parse(), None);
    if args.delay {
        return compare_delays(&args);
    }
    let runs = args.cores.iter().flat_map(|&kind| [(kind, false), (kind, true)]);
    for (kind, is_recorded) in runs.filter(|&(_, is_recorded)| args.history || !is_recorded) {
        let name = kind.to_possible_value().context("every kind has a name")?;
        let (cost, _) = load(&args, kind, args.trunk, is_recorded)?;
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

/// From a sound until the packet that holds it could be played, so filling packets is part of it.
fn compare_delays(args: &Args) -> Result<()> {
    let measure = |is_trunk| -> Result<_> {
        let [to_phone, to_radio] =
            load(args, Kind::Socket, is_trunk, false)?.1.map(|mut it| it.median_delay());
        to_radio.zip(to_phone).context("no beep was heard")
    };
    let (isdn, trunk) = (measure(false)?, measure(true)?);
    println!("\nmedian delay, ms    ISDN  trunk  added  added, packet times aside");
    for (way, isdn, trunk) in [("to the radio", isdn.0, trunk.0), ("to the phone", isdn.1, trunk.1)]
    {
        let added = trunk - isdn;
        println!("{way:17} {isdn:6.1} {trunk:6.1} {added:6.1} {:6.1}", added - LONGER_PACKETS_MS);
    }
    Ok(())
}

/// Gives the share of a processor that one call takes, and what the telephones and radios heard.
fn load(args: &Args, kind: Kind, is_trunk: bool, is_recorded: bool) -> Result<(f64, [Side; 2])> {
    let (program, period) = (&args.program, Duration::from_secs(args.seconds) / REPORTS);
    let (sap, status, mut sip) = (free_address()?, free_address()?, SipCore::bind()?);
    let count = usize::from(args.lines);
    let mut trunk = is_trunk.then(|| Trunk::new(30 * count, args.rate)).transpose()?;
    let lines = (0..count).filter(|_| !is_trunk).map(Line::new);
    let mut lines = lines.collect::<Result<Vec<_>>>()?;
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
    config.extend(trunk.as_ref().map(Trunk::config).transpose()?);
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
    let mut socket =
        (kind == Kind::Socket).then(|| SocketCore::connect(sap, !args.delay)).transpose()?;
    let mut talkers = Talkers::new()?;

    // Asking for the status takes longer than a tick, so another thread does it.
    let (reports, inbox) = mpsc::channel();
    let pid = gateway.0.id();
    let reporter = std::thread::spawn(move || report(pid, status, inbox));

    let start = Instant::now();
    let (mut reported, mut late_ticks) = (0, 0);
    let [mut phones, mut radios] = Side::pair(start, args.delay);
    let polls = if args.delay { POLLS_FOR_DELAY } else { 1 };
    for poll in 0.. {
        let (due, tick) = (start + TICK / polls * poll, (poll / polls) as usize);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let is_late = due.elapsed() > TICK;
        lines.iter_mut().for_each(|line| line.receive(due, &mut phones));
        trunk.iter_mut().for_each(|trunk| trunk.talkers.receive(&mut phones));
        talkers.receive(&mut radios);
        if poll % polls != 0 {
            continue;
        }
        late_ticks += u64::from(is_late);
        lines.iter_mut().for_each(|line| line.send(due, &phones, tick));
        if let Some(trunk) = &mut trunk {
            trunk.talkers.send(&phones, tick);
            trunk.tick(due)?;
        }
        socket.iter_mut().try_for_each(|core| core.tick(&mut talkers))?;
        sip.tick(&mut talkers)?;
        talkers.send(&radios, tick);
        if due >= start + WARM_UP + period * reported {
            let calls =
                lines.iter().map(|it| it.calls).chain(trunk.iter().map(|it| it.calls)).sum();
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
    if let Some(Trunk { calls, failed, slowest_answer, talkers, .. }) = trunk {
        println!(
            "trunk: {failed} of {calls} calls failed, the slowest answer took {} ms, and the callers \
             got {:.0} packets a second",
            slowest_answer.as_millis(),
            talkers.packets as f64 / start.elapsed().as_secs_f64()
        );
    }
    Ok((cost, [phones, radios]))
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

//! Carries out the requests that come on the control socket.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::timeout;

use super::{Answer, DrainedLines, Request, Trace, text};
use crate::app::run::driver::Driver;
use crate::app::run::reload::Reloader;
use crate::app::run::tracer::{Protocol, Tracer};
use crate::app::run::{Handle, Log};
use crate::config::core::Settings;
use crate::config::{Config, place_of};
use crate::io::listener::DescriptorReserve;
use crate::sim::demo::Demo;

const MAX_CLIENTS: usize = 16;
const MAX_REQUEST_OCTETS: u64 = 8192;

/// For a client to send its request, and as long again to take the answer.
const CLIENT_WAIT: Duration = Duration::from_secs(5);

/// How often a stop looks whether the last call has ended.
const IDLE_CHECK: Duration = Duration::from_millis(100);

pub struct Server {
    pub(in crate::app::run) gateway: Handle,
    pub(in crate::app::run) reloader: Arc<Reloader>,
    pub(in crate::app::run) log: Log,
    pub(in crate::app::run) demo: Option<Demo>,
    pub(in crate::app::run) drained: DrainedLines,
}

impl Server {
    pub(super) async fn serve(self: Arc<Self>, listener: UnixListener, reserve: DescriptorReserve) {
        let mut clients = JoinSet::new();
        loop {
            let next_client = reserve.accept(|context| listener.poll_accept(context));
            tokio::select! {
                Some(_) = clients.join_next() => {}
                (stream, _) = next_client, if clients.len() < MAX_CLIENTS => {
                    clients.spawn(reserve.serve(self.clone().serve_client(stream)));
                }
            }
        }
    }

    async fn serve_client(self: Arc<Self>, mut stream: UnixStream) {
        let request = read_request(&mut stream).await;
        let stops = matches!(request, Ok(Request::Stop { .. }));
        let outcome = async { self.execute(request?).await }.await;
        let answer: Answer = outcome.map_err(|error| format!("{error:#}"));
        let answer = serde_json::to_vec(&answer).expect("text is plain data");
        _ = timeout(CLIENT_WAIT, stream.write_all(&answer)).await;
        if stops {
            _ = self.gateway.call(Driver::stop).await;
            // `ctl` returns when the end of the program closes the connection.
            std::mem::forget(stream);
        }
    }

    async fn execute(&self, request: Request) -> Result<String> {
        let gateway = &self.gateway;
        if !matches!(request, Request::Status { .. } | Request::Calls { .. }) {
            tracing::info!("the operator asks: {}", serde_json::to_string(&request)?);
        }
        match request {
            Request::Status { json } => {
                let overview = gateway.call(Driver::overview).await?;
                Ok(if json { serde_json::to_string(&overview)? } else { text::status(&overview) })
            }
            Request::Calls { json, recent } => {
                let overview = gateway.call(Driver::overview).await?;
                Ok(match (json, recent) {
                    (true, true) => serde_json::to_string(&overview.recent)?,
                    (true, false) => serde_json::to_string(&overview.calls)?,
                    (false, true) => text::recent(&overview.recent.0),
                    (false, false) => text::calls(&overview.calls),
                })
            }
            Request::Clear { call, core } => {
                let done = format!("Call {call} is being cleared.");
                gateway
                    .call(move |driver| {
                        driver.gateway.clear_call(Instant::now(), &call, core.as_deref())
                    })
                    .await??;
                Ok(done)
            }
            Request::Restart { line, channel } => {
                let now = Instant::now;
                gateway.call(move |driver| driver.gateway.restart(now(), &line, channel)).await??;
                Ok("The restart is sent to the exchange.".to_owned())
            }
            Request::Drain { line } => self.drain(line, true).await,
            Request::Undrain { line } => self.drain(line, false).await,
            Request::Stop { when_idle, limit } => {
                let limit =
                    limit.map_or(Duration::MAX, |seconds| Duration::from_secs(seconds.into()));
                Ok(match when_idle && timeout(limit, self.until_idle()).await.is_err() {
                    true => "The gateway has stopped, and has cleared the calls that were left.",
                    false => "The gateway has stopped.",
                }
                .to_owned())
            }
            Request::Trace(Trace::Start { file, line, core }) => {
                self.start_trace(Traced { line, core }, file).await
            }
            Request::Trace(Trace::Stop { line, core }) => {
                self.stop_trace(Traced { line, core }).await
            }
            Request::LogLevel { level } => {
                self.log.set_level(level);
                Ok(format!("The log level is {level}."))
            }
            Request::Reload => self.reloader.reload().await,
            Request::Ring { number } => self.ring(number).await,
        }
    }

    async fn ring(&self, number: Option<tetra::Number>) -> Result<String> {
        let demo =
            self.demo.as_ref().context("this gateway has real lines, and no built-in exchange")?;
        let own =
            self.gateway.call(|driver| driver.gateway.config().gateway.number.0.clone()).await?;
        let number = number.unwrap_or(own.clone());
        demo.ring(number.clone(), number == own)?;
        Ok(format!("The sample caller dials {number}."))
    }

    async fn drain(&self, line: String, draining: bool) -> Result<String> {
        let done = match draining {
            true => format!("Line {line} keeps its calls, and takes no new one."),
            false => format!("Line {line} takes calls again."),
        };
        let name = line.clone();
        self.gateway.call(move |driver| driver.gateway.drain(&name, draining)).await??;
        Ok(match self.drained.set(line, draining).await {
            Ok(()) => done,
            Err(error) => format!("{done} A restart will undo that: {error:#}."),
        })
    }

    /// Drains every line for this run alone, and returns when no call is left.
    async fn until_idle(&self) -> Result<()> {
        let drain_all = |driver: &mut Driver| {
            let config = driver.gateway.config().clone();
            config.lines.iter().try_for_each(|line| driver.gateway.drain(&line.name, true))
        };
        self.gateway.call(drain_all).await??;
        while !self.gateway.call(|driver| driver.gateway.is_idle()).await? {
            tokio::time::sleep(IDLE_CHECK).await;
        }
        Ok(())
    }

    async fn start_trace(&self, of: Traced, file: PathBuf) -> Result<String> {
        let find_free = move |driver: &mut Driver| {
            let (place, protocol) = of.find(driver.gateway.config())?;
            match driver.tracers[place].as_ref().filter(|tracer| tracer.is_running()) {
                Some(tracer) => bail!("{of} is already being traced to {}", tracer.path.display()),
                None => Ok((place, protocol)),
            }
        };
        let (place, protocol) = self.gateway.call(find_free).await??;
        let done = format!("Tracing to {}.", file.display());
        let tracer = spawn_blocking(move || Tracer::create(&file, protocol)).await??;
        self.gateway.call(move |driver| driver.set_tracer(place, Some(tracer))).await?;
        Ok(done)
    }

    async fn stop_trace(&self, of: Traced) -> Result<String> {
        let take = move |driver: &mut Driver| {
            let (place, _) = of.find(driver.gateway.config())?;
            driver.set_tracer(place, None).with_context(|| format!("{of} is not being traced"))
        };
        let tracer = self.gateway.call(take).await??;
        spawn_blocking(|| tracer.finish()).await?
    }
}

async fn read_request(stream: &mut UnixStream) -> Result<Request> {
    // The file's mode says the same, but is set only a moment after the socket exists.
    let user = stream.peer_cred()?.uid();
    let is_trusted = user == 0 || user == rustix::process::geteuid().as_raw();
    ensure!(is_trusted, "only root and the gateway's own user may command it");
    let mut line = Vec::new();
    let mut reader = BufReader::new(stream.take(MAX_REQUEST_OCTETS));
    timeout(CLIENT_WAIT, reader.read_until(b'\n', &mut line)).await??;
    serde_json::from_slice(&line).context("the running gateway does not know this request")
}

/// What a trace is of. Without a name, it is the only line.
struct Traced {
    line: Option<String>,
    core: Option<String>,
}

impl Traced {
    /// Its place among the driver's tracers, and its protocol.
    fn find(&self, config: &Config) -> Result<(usize, Protocol)> {
        let lines: Vec<_> = config.lines.iter().map(|line| line.name.as_str()).collect();
        let line = match (&self.line, &self.core) {
            (_, Some(name)) => {
                let cores: Vec<_> = config.cores.iter().map(|core| core.name.as_str()).collect();
                let core = place_of("core", name, &cores)?;
                let is_sip = matches!(config.cores[core].settings, Settings::Sip(_));
                ensure!(is_sip, "only a SIP core can be traced");
                return Ok((lines.len() + core, Protocol::Sip));
            }
            (Some(name), None) => place_of("line", name, &lines)?,
            (None, None) if lines.len() == 1 => 0,
            (None, None) => bail!("say which line with --line: {}", lines.join(", ")),
        };
        let isdn = config.lines[line].isdn();
        Ok((line, isdn.map_or(Protocol::Sip, |isdn| Protocol::Lapd(isdn.dss1().side))))
    }
}

impl fmt::Display for Traced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if self.core.is_some() { "the core" } else { "the line" })
    }
}

//! The live gateway: it joins the audio threads, a core and the clock to the I/O-free gateway.
//!
//! Signalling has the thread that calls [`start`]. Whatever can block, or can be kept busy from
//! outside, has another: the log, the records, the history, traces, the status page and the
//! control socket.

pub mod control;
mod driver;
mod log;
mod reload;
mod tracer;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use crate::app::status;
use crate::config::Config;
use crate::config::core::Settings;
use crate::config::line::Line;
use crate::config::sip::{Peering, Protocol};
use crate::io::audio::load_recordings;
use crate::io::{listener, sip};
use crate::media::{Live, Ports, allow_descriptors};
use crate::sim::demo::Demo;
use crate::swmi;
use driver::Driver;
use reload::Reloader;

pub use driver::Handle;
pub use log::{Log, Reader};

/// A gateway whose sockets are open, and which has yet to be [run](Self::run).
pub struct Started {
    pub driver: Driver,
    pub handle: Handle,
    /// The built-in exchange, if no line is configured.
    pub demo: Option<Demo>,
    _socket: Option<control::Socket>,
}

/// Opens everything. `file` is where `config` came from, for reloading.
pub async fn start(mut config: Config, file: Option<PathBuf>, log: Log) -> Result<Started> {
    let operator = listener::background("operator")?;
    let hangups = signal(SignalKind::hangup())?;
    // Left alone, this signal ends the program when a file reaches its size limit.
    drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);

    load_recordings(&mut config)?;
    let socket = control::Socket::open(&config.control)?;
    let page = status::Server::bind(&config)?;
    let (demo, line) = config.lines.is_empty().then(Demo::start).transpose()?.unzip();
    let mut running = config.clone();
    running.lines.extend(line);
    let media = start_media(&running)?;
    let cores = swmi::Cores::start(&running).await?;
    let (mut driver, handle) = Driver::new(Arc::new(running), media, cores, log.clone())?;
    let (drained, lines) = control::DrainedLines::open(file.as_deref())?;
    // A line may have left the configuration since.
    for line in lines.iter().filter(|line| driver.gateway.drain(line, true).is_ok()) {
        tracing::warn!(line, "the line is still drained; `ctl undrain` puts it back into service");
    }

    if let Some(page) = page {
        page.start(handle.clone())?;
    }
    let reloader = Arc::new(Reloader::new(file, config, handle.clone(), log.clone()));
    operator.spawn(reloader.clone().serve(hangups));
    if let Some(socket) = &socket {
        let server =
            control::Server { gateway: handle.clone(), reloader, log, demo: demo.clone(), drained };
        socket.serve(&operator, server)?;
    }
    Ok(Started { driver, handle, demo, _socket: socket })
}

impl Started {
    /// Runs until SIGTERM or SIGINT.
    pub async fn run(self) -> Result<()> {
        sd_notify::notify(&[NotifyState::Ready])
            .unwrap_or_else(|error| tracing::warn!("cannot tell systemd of the start: {error}"));
        if let Some(limit) = sd_notify::watchdog_enabled() {
            listener::background("watchdog")?.spawn(feed_watchdog(self.handle, limit));
        }
        self.driver.run().await
    }
}

/// Drives `task` with this thread as the signalling thread, and then finishes the log.
pub fn block_on(log: &Log, task: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(task);
    // A write to a dead disk must not keep the program from ending.
    runtime.shutdown_background();
    log.finish();
    outcome
}

fn start_media(config: &Config) -> Result<Live> {
    let of_sip = |address: SocketAddr, peering: &Peering| Ports {
        ip: address.ip(),
        range: peering.rtp_ports.map(|(first, last)| first..=last),
        has_rtcp: true,
    };
    let ports = config.cores.iter().map(|core| match &core.settings {
        Settings::Sap(sap) => Ports {
            ip: sap.rtp_address(),
            range: sap.rtp_ports.map(|[first, last]| first..=last),
            has_rtcp: false,
        },
        Settings::Sip(sip) => of_sip(sip.listen, &sip.peering),
        _ => Ports::LOOPBACK,
    });
    let trunks = config.lines.iter().map(Line::trunk);
    let ports =
        ports.chain(trunks.map(|it| it.map_or(Ports::LOOPBACK, |it| of_sip(it.bind, &it.peering))));
    let calls = config.lines.iter().map(|line| line.channels().len()).sum();
    allow_descriptors(calls, descriptors(config, calls));
    let mut media = Live::start(&config.lines, crate::line::open, ports.collect())?;
    media.set_recordings(&config.tones.recordings);
    Ok(media)
}

/// The descriptors in use when there are this many calls, on the cores that need the most.
fn descriptors(config: &Config, calls: usize) -> u64 {
    /// For the threads, the listening sockets and their clients, and files.
    const OTHERS: usize = 256;
    /// Its sockets, and a trace file.
    const A_LINE: usize = 4;
    // From strangers, and from and to the peer.
    let connections = |peering: &Peering| match peering.protocol {
        Protocol::Udp => 0,
        Protocol::Tcp | Protocol::Tls => 2 * sip::MAX_ACCEPTED + peering.peer.len(),
    };
    let for_calls = |settings: &Settings| match settings {
        // A socket at each end of the call's RTP.
        Settings::Builtin(_) | Settings::Brew(_) => 2 * calls,
        // RTP and RTCP.
        Settings::Sip(sip) => 2 * calls + connections(&sip.peering),
        _ => calls,
    };
    let trunks = config.lines.iter().filter_map(Line::trunk);
    let trunks: usize = trunks
        .map(|it| 2 * usize::from(it.channels) + it.phones.len() + connections(&it.peering))
        .sum();
    let most = config.cores.iter().map(|core| for_calls(&core.settings)).max().unwrap_or(0);
    (most + trunks + A_LINE * config.lines.len() + OTHERS) as u64
}

/// systemd restarts a gateway whose signalling no longer answers.
async fn feed_watchdog(gateway: Handle, limit: Duration) {
    while gateway.call(|_| ()).await.is_ok() {
        _ = sd_notify::notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(limit / 4).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Document;

    fn read(text: &str) -> Config {
        Config::read(&Document::new("site.toml".as_ref(), text.as_bytes()).unwrap()).unwrap()
    }

    #[test]
    fn a_call_takes_one_or_two_descriptors_to_its_core_and_two_more_on_a_trunk() {
        let brew = "'brew'\ncodec = 'c.so'\nidentity = 9\nurl = 'ws://127.0.0.1:9'";
        for (core, each) in
            [("'sap'", 1), ("'sip'\npassword = 'x'", 2), ("'builtin'", 2), (brew, 2)]
        {
            let config = read(&format!("[core]\nkind = {core}"));
            assert_eq!(descriptors(&config, 1000) - descriptors(&config, 0), 1000 * each);
        }
        let trunk = "[[line]]\nname = 't'\ntransport = 'sip'\nbind = '127.0.0.1:1'\npassword = 'x'";
        let with = |channels| descriptors(&read(&format!("{trunk}\nchannels = {channels}")), 0);
        assert_eq!(with(1001) - with(1), 2000);
    }
}

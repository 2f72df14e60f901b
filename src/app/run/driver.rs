//! The one task that owns the gateway, and the handle through which others reach it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Log;
use super::tracer::Tracer;
use crate::app::status::{Overview, Sources};
use crate::config::Config;
use crate::gateway::{CallRecord, Gateway, Output};
use crate::history::{CallLog, Recorder};
use crate::io::clock::sleep_until;
use crate::line::sip::{Seen, Trunks};
use crate::media::{Event, Live};
use crate::ports::core::CoreEvent;
use crate::ports::line::Alarm;
use crate::sip::Sender;
use crate::swmi;

/// How long the exchange and the core each get to acknowledge the end of their calls.
const STOP_WAIT: Duration = Duration::from_secs(3);

/// Jobs that may wait. Each client has at most one.
const MAX_JOBS: usize = 64;

type Job = Box<dyn FnOnce(&mut Driver) + Send>;

/// Runs a function on the driver, between two events.
#[derive(Clone)]
pub struct Handle(mpsc::Sender<Job>);

impl Handle {
    pub async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T> {
        let (answer, answered) = oneshot::channel();
        _ = self.0.send(Box::new(|driver| _ = answer.send(job(driver)))).await;
        answered.await.ok().context("the gateway is stopping")
    }
}

pub struct Driver {
    pub gateway: Gateway<Live>,
    trunks: Trunks,
    /// A place for each line, and then for each core.
    pub(super) tracers: Vec<Option<Tracer>>,
    alarms: Vec<Option<Alarm>>,
    pub cores: swmi::Cores,
    call_log: CallLog,
    history: Option<Recorder>,
    log: Log,
    started: Instant,
    jobs: mpsc::Receiver<Job>,
    stop_signals: [Signal; 2],
    /// Once stopping, when to give up waiting for the calls to clear.
    stop_by: Option<Instant>,
}

impl Driver {
    pub fn new(
        config: Arc<Config>,
        mut media: Live,
        cores: swmi::Cores,
        log: Log,
    ) -> Result<(Self, Handle)> {
        let (handle, jobs) = mpsc::channel(MAX_JOBS);
        let started = Instant::now();
        let mut trunks = Trunks::open(&config)?;
        if config.history.is_some() {
            (0..config.lines.len()).for_each(|line| trunks.watch(line));
        }
        let driver = Self {
            tracers: (0..config.lines.len() + config.cores.len()).map(|_| None).collect(),
            alarms: vec![None; config.lines.len()],
            call_log: CallLog::open(config.records.file.as_deref())?,
            history: Recorder::start(&config, &mut media)?,
            gateway: Gateway::with_locators(started, config, media, |line| trunks.locator(line)),
            trunks,
            cores,
            log,
            started,
            jobs,
            stop_signals: [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?],
            stop_by: None,
        };
        Ok((driver, Handle(handle)))
    }

    pub(super) async fn run(mut self) -> Result<()> {
        let mut outcome = Ok(());
        while !self.has_stopped() {
            // Whichever side is left still learns that its calls are over.
            if let Err(error) = self.next_event().await {
                tracing::error!("{error:#}");
                outcome = outcome.and(Err(error));
                self.stop();
            }
            self.flush();
        }
        self.cores.stop(STOP_WAIT).await;
        let records = spawn_blocking(|| {
            self.call_log.close().and(self.history.map_or(Ok(()), Recorder::close))
        });
        let traces = spawn_blocking(|| {
            self.tracers.into_iter().flatten().for_each(|tracer| _ = tracer.finish())
        });
        let (records, _) = tokio::join!(timeout(STOP_WAIT, records), timeout(STOP_WAIT, traces));
        let records = records.context("call records may be lost, since their disk does not answer");
        outcome
            .and(records.and_then(|closed| closed?).inspect_err(|error| tracing::error!("{error}")))
    }

    pub fn overview(&mut self) -> Overview {
        let now = Instant::now();
        let stats = self.gateway.media().stats().clone();
        let running =
            self.tracers.iter().map(|tracer| tracer.as_ref().filter(|tracer| tracer.is_running()));
        Overview::new(Sources {
            snapshot: self.gateway.snapshot(now),
            config: self.gateway.config(),
            alarms: &self.alarms,
            traces: running.map(|tracer| Some(tracer?.path.display().to_string())).collect(),
            core_problems: self.cores.problems(),
            stats: &stats,
            call_log: &self.call_log,
            history: self.history.as_ref(),
            uptime: now - self.started,
            stopping: self.stop_by.is_some(),
            log_lines_unwritten: self.log.unwritten(),
        })
    }

    pub(super) fn reconfigure(&mut self, config: Config) -> Result<()> {
        let recordings = config.tones.recordings.clone();
        self.gateway.reconfigure(Arc::new(config))?;
        self.gateway.media().set_recordings(&recordings);
        Ok(())
    }

    /// Begins or ends a trace, and gives back the one before.
    pub(super) fn set_tracer(&mut self, place: usize, tracer: Option<Tracer>) -> Option<Tracer> {
        match place.checked_sub(self.gateway.config().lines.len()) {
            // No PIN goes to a core.
            Some(core) => self.cores.monitor(core).set(tracer.as_ref().map(|tracer| {
                let queue = tracer.queue.clone();
                Box::new(move |flow, it: &[u8]| queue.capture_sip(flow, false, it.to_vec())) as _
            })),
            None => self.trunks.watch(place),
        }
        std::mem::replace(&mut self.tracers[place], tracer)
    }

    fn has_stopped(&self) -> bool {
        self.stop_by.is_some_and(|limit| Instant::now() >= limit || self.gateway.is_idle())
    }

    async fn next_event(&mut self) -> Result<()> {
        let deadline = self.gateway.next_deadline().into_iter().chain(self.stop_by).min();
        // A trunk waits while the audio threads are behind with their orders.
        let takes_calls = self.gateway.media().backlog() == 0;
        let [terminate, interrupt] = &mut self.stop_signals;
        tokio::select! {
            event = self.gateway.media().next() => self.media_event(event)?,
            (core, event) = self.cores.next() => {
                let name = &self.gateway.config().cores[core].name;
                let event = event.with_context(|| format!("the task of core {name} has ended"))?;
                if let (Some(history), CoreEvent::Request(request)) = (&mut self.history, &event) {
                    history.primitive(self.gateway.config(), core, false, request);
                }
                let backlog = self.gateway.media().backlog();
                self.gateway.handle_core(Instant::now(), core, event);
                if self.gateway.media().backlog() > backlog {
                    self.cores.pause(core);
                }
            }
            input = self.trunks.next(), if takes_calls => {
                let seen = self.trunks.deliver(input, &mut self.gateway);
                self.capture_sip(seen);
            }
            Some(job) = self.jobs.recv() => job(self),
            () = sleep_until(deadline) => self.gateway.handle_timeout(Instant::now()),
            _ = terminate.recv() => self.stop(),
            _ = interrupt.recv() => self.stop(),
        }
        Ok(())
    }

    fn media_event(&mut self, event: Event) -> Result<()> {
        let now = Instant::now();
        match event {
            Event::Leg(leg, event) => self.gateway.handle_leg(now, leg, event),
            Event::Stream(stream, event) => {
                if let Some((core, call)) = self.gateway.call_of_stream(stream) {
                    self.cores.send_stream_event(core, call, event);
                }
            }
            Event::Frame { line, frame } => {
                self.capture(line, false, &frame);
                self.gateway.handle_frame(now, line, &frame);
            }
            Event::LineUp { line } => {
                self.alarms[line] = None;
                self.gateway.handle_line(now, line, true);
            }
            Event::LineDown { line, alarm } => {
                tracing::warn!(
                    line = self.gateway.config().lines[line].name,
                    "the line is down: {alarm}"
                );
                self.alarms[line] = Some(alarm);
                self.gateway.handle_line(now, line, false);
            }
            Event::CaughtUp => self.cores.resume(),
            Event::Stopped(error) => return Err(error),
        }
        Ok(())
    }

    /// Clears every call, and then ends the run.
    pub fn stop(&mut self) {
        let now = Instant::now();
        if self.stop_by.is_none() {
            tracing::info!("stopping");
            _ = sd_notify::notify(&[NotifyState::Stopping]);
            self.stop_by = Some(now + STOP_WAIT);
            self.gateway.shut_down(now);
        }
    }

    fn flush(&mut self) {
        let seen = self.trunks.flush(&mut self.gateway);
        self.capture_sip(seen);
        while let Some(output) = self.gateway.poll_output() {
            if let Some(history) = &mut self.history {
                history.output(self.gateway.config(), &output);
            }
            match output {
                Output::Frame { line, frame } => {
                    self.gateway.media().send_frame(line, &frame);
                    self.capture(line, true, &frame);
                }
                Output::Core { core, indication } => self.cores.send(core, indication),
                Output::Record(record) => {
                    self.count_packets(&record);
                    self.call_log.add(*record);
                }
                Output::Note { .. } | Output::Journal(..) => {}
            }
        }
        self.history.iter_mut().for_each(Recorder::flush);
    }

    /// A trunk's packets are those of its calls that have ended.
    fn count_packets(&mut self, record: &CallRecord) {
        let mut names = self.gateway.config().lines.iter().map(|line| &line.name);
        let line = names.position(|name| Some(name) == record.line.as_ref());
        if let Some((line, rtp)) = line.zip(record.phone_rtp) {
            let counters = &self.gateway.media().stats().lines[line];
            counters.packets.add(rtp.packets_received.into());
            counters.lost.add(rtp.packets_lost.into());
            counters.malformed.add(rtp.packets_refused.into());
        }
    }

    fn capture_sip(&mut self, seen: Vec<Seen>) {
        for Seen { line, sent, flow, message } in seen {
            // A stranger's flood must not fill the history's queue.
            let far_end = if sent { flow.to } else { flow.from };
            let is_known = self
                .gateway
                .agent(line)
                .is_some_and(|agent| agent.sender(far_end) != Sender::Stranger);
            if let Some(history) = self.history.as_mut().filter(|_| is_known) {
                history.sip(line, sent, &message);
            }
            if let Some(tracer) = &self.tracers[line] {
                tracer.queue.capture_sip(flow, self.gateway.config().has_pin(), message);
            }
        }
    }

    fn capture(&mut self, line: usize, sent: bool, frame: &[u8]) {
        if let Some(history) = &mut self.history {
            history.frame(self.gateway.config(), line, sent, frame);
        }
        if let Some(tracer) = &self.tracers[line] {
            tracer.queue.capture(sent, self.gateway.config().has_pin(), frame);
        }
    }
}

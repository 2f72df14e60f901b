//! The signalling thread's end of the history. Nothing here waits.

use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use serde::Serialize;
use tokio::sync::watch;

use super::Record;
use super::calls::Input;
use super::worker::Worker;
use crate::config::Config;
use crate::gateway::{CallRecord, Journal, Output};
use crate::io::trace::conceal_keys;
use crate::media::{Live, send_taps_to};

/// Steps of the gateway that may wait for the thread, and taps.
const MAX_WAITING: usize = 16_384;

/// The length of a LAPD frame that only acknowledges another.
const SUPERVISORY_OCTETS: usize = 4;

pub struct Recorder {
    inputs: Vec<Input>,
    steps: SyncSender<(Instant, Vec<Input>)>,
    is_behind: bool,
    problem: watch::Receiver<Option<String>>,
    /// Gives the number of calls that it could not write.
    thread: JoinHandle<u64>,
}

impl Recorder {
    /// Gives `None` if no history is configured. One that cannot be opened is a
    /// [problem](Self::problem), and keeps no call from being made.
    pub fn start(config: &Config, media: &mut Live) -> Result<Option<Self>> {
        let Some(settings) = config.history.clone() else { return Ok(None) };
        let (steps, queue) = mpsc::sync_channel(MAX_WAITING);
        let (taps, readers) = mpsc::sync_channel(MAX_WAITING);
        let (report, problem) = watch::channel(None);
        send_taps_to(media, taps);
        let thread = std::thread::Builder::new().name("history".to_owned());
        let thread = thread.spawn(move || Worker::new(settings).run(&queue, &readers, &report))?;
        Ok(Some(Self { inputs: Vec::new(), steps, is_behind: false, problem, thread }))
    }

    pub fn frame(&mut self, config: &Config, line: usize, sent: bool, frame: &[u8]) {
        if frame.len() > SUPERVISORY_OCTETS {
            let octets = if config.has_pin() { conceal_keys(frame).into() } else { frame.to_vec() };
            self.inputs.push(Input::Frame { line, sent, octets });
        }
    }

    pub fn sip(&mut self, line: usize, sent: bool, message: &[u8]) {
        if message.len() <= crate::sip::message::MAX_OCTETS {
            self.inputs.push(Input::Sip { line, sent, octets: message.to_vec() });
        }
    }

    pub fn primitive(&mut self, config: &Config, core: usize, sent: bool, it: &impl Serialize) {
        let (core, fields) = (config.cores[core].name.clone(), serde_json::json!(it));
        self.inputs.push(Input::Primitive { core, sent, fields });
    }

    /// Takes any output but a frame, which goes to [`Self::frame`].
    pub fn output(&mut self, config: &Config, output: &Output) {
        let record = |call: &CallRecord| Box::new(Record::new(call.clone()));
        self.inputs.push(match *output {
            Output::Core { core, ref indication } => {
                return self.primitive(config, core, true, indication);
            }
            Output::Journal(leg, Journal::Note(note)) => Input::Note(leg, note),
            Output::Journal(leg, Journal::Dialog(line, ref call_id)) => {
                Input::Dialog(leg, (line, call_id.clone()))
            }
            Output::Journal(leg, Journal::Progress(ref call, on)) => {
                Input::Progress { leg, started: call.started, record: record(call), on }
            }
            Output::Record(ref call) => {
                Input::Ended { leg: call.leg, started: call.started, record: record(call) }
            }
            _ => return,
        });
    }

    /// Passes on what one input of the gateway has caused. If the thread is too far behind, only
    /// the ends of calls are kept for the next time.
    pub fn flush(&mut self) {
        if self.inputs.is_empty() {
            return;
        }
        let sent = self.steps.try_send((Instant::now(), std::mem::take(&mut self.inputs)));
        if sent.is_err() && !self.is_behind {
            tracing::error!("the history loses events, since its disk does not answer");
        }
        self.is_behind = sent.is_err();
        if let Err(TrySendError::Full((_, mut inputs))) = sent {
            inputs.retain(|input| matches!(input, Input::Ended { .. }));
            inputs.truncate(MAX_WAITING);
            self.inputs = inputs;
        }
    }

    /// Why calls, or their sound, do not reach the disk now.
    pub fn problem(&self) -> Option<String> {
        let behind = || "the history loses events, since its disk does not answer".to_owned();
        self.is_behind.then(behind).or_else(|| self.problem.borrow().clone())
    }

    /// Waits for the last try at writing. It is an error if any call since the start is lost.
    pub fn close(self) -> Result<()> {
        drop(self.steps);
        self.thread.thread().unpark();
        let lost = self.thread.join().map_err(|_| anyhow!("the history's thread has panicked"))?;
        ensure!(lost == 0, "{lost} calls are missing from the history");
        Ok(())
    }
}

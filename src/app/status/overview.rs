//! All that is shown of the gateway at one moment. As JSON, it is `/api/status`.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::alarms;
use crate::config::Config;
use crate::gateway::{CallView, CoreView, LineView, Snapshot};
use crate::history::{CallLog, Record, Recorder, Totals};
use crate::media::Stats;
use crate::ports::line::{Alarm, Counters};

/// What an [`Overview`] is made from. The lists have a place for each line.
pub struct Sources<'a> {
    pub snapshot: Snapshot,
    pub config: &'a Config,
    pub alarms: &'a [Option<Alarm>],
    pub traces: Vec<Option<String>>,
    /// This has a place for each core.
    pub core_problems: Vec<Option<String>>,
    pub stats: &'a Stats,
    pub call_log: &'a CallLog,
    pub history: Option<&'a Recorder>,
    pub uptime: Duration,
    pub stopping: bool,
    pub log_lines_unwritten: u64,
}

#[derive(Serialize)]
pub struct Overview {
    pub version: &'static str,
    /// The gateway's own.
    pub number: String,
    pub uptime_s: u64,
    /// A call can be carried: a core is up, and so is a line that is not draining.
    pub healthy: bool,
    /// All that wants an operator's attention, in words, whether or not it stops calls.
    pub problems: Vec<String>,
    /// The first core's kind, and whether any core is up.
    pub core: String,
    pub core_up: bool,
    pub cores: Vec<CoreStatus>,
    pub lines: Vec<LineStatus>,
    pub calls: Vec<CallView>,
    /// The newest first.
    pub recent: Recent,
    pub totals: Totals,
    pub records_failing: bool,
    /// Whether calls are kept in a history, and whether it leaves out calls or sound now.
    pub history: bool,
    pub history_failing: bool,
    pub audio: Audio,
    pub log_lines_unwritten: u64,
}

pub struct Recent(pub Vec<Arc<Record>>);

impl Serialize for Recent {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(self.0.iter().map(Arc::as_ref))
    }
}

#[derive(Serialize)]
pub struct CoreStatus {
    #[serde(flatten)]
    pub view: CoreView,
    /// While it is down, what to check.
    pub alarm: Option<String>,
    /// What keeps it from working well. It may still be up.
    pub problem: Option<String>,
}

#[derive(Serialize)]
pub struct LineStatus {
    #[serde(flatten)]
    pub view: LineView,
    /// Why it is down, and what to check.
    pub alarm: Option<String>,
    /// The B channels that carry a call or can take one. A line that is down has none.
    pub capacity: usize,
    /// The file that its signalling is traced to.
    pub trace: Option<String>,
    pub counts: LineCounts,
}

/// One table gives each count its name, its meaning and its source.
macro_rules! line_counts {
    ($line:ident, $stack:ident; $($name:ident $meaning:literal = $value:expr;)*) => {
        /// A line's counts since the start.
        #[derive(Serialize)]
        pub struct LineCounts {
            $(#[doc = $meaning] pub $name: u64,)*
        }

        impl LineCounts {
            /// The name and the meaning of each of [`Self::values`].
            pub const NAMES: &[(&str, &str)] = &[$((stringify!($name), $meaning)),*];

            fn new($line: &Counters, $stack: dss1::Counters) -> Self {
                Self { $($name: $value,)* }
            }

            pub fn values(&self) -> [u64; Self::NAMES.len()] {
                [$(self.$name),*]
            }
        }
    };
}

line_counts! { line, stack;
    packets "Good packets from the peer" = line.packets.get();
    packets_lost "Packets from the peer that never came" = line.lost.get();
    packets_late "Packets that came twice, or after their turn" = line.late.get();
    packets_foreign "Datagrams from another address than the peer's" = line.foreign.get();
    packets_malformed "Datagrams that do not fit the configuration" = line.malformed.get();
    packets_unsent "Packets and frames that could not be sent" = line.unsent.get();
    hdlc_errors "Damaged frames on the D channel" = line.hdlc_errors.get();
    bad_frames "Q.921 frames that were malformed or out of place" = stack.bad_frames;
    bad_messages "Q.931 messages that were unreadable or unexpected" = stack.bad_messages;
    retransmissions "I frames that were sent again" = stack.retransmissions;
    link_resets "Re-establishments of the data link" = stack.link_resets;
    messages_dropped "Messages that found their queue full" = stack.dropped;
    overflows "Frames and requests of the peer that found a queue or table full" = stack.overflows;
}

/// How long after they were due the audio threads' rounds of work were done, since the start.
#[derive(Serialize)]
pub struct Audio {
    pub blocks: u64,
    pub late_blocks: u64,
    pub sum_us: u64,
    pub max_us: u64,
    pub histogram: Vec<Bucket>,
    pub events_dropped: u64,
    pub rtp_foreign: u64,
    pub rtp_unsent: u64,
}

#[derive(Serialize)]
pub struct Bucket {
    /// The last bucket has no bound.
    pub up_to_us: Option<u64>,
    pub blocks: u64,
}

impl Audio {
    fn new(stats: &Stats) -> Self {
        let bucket = |at: usize| Bucket {
            up_to_us: Stats::BUCKETS_US.get(at).copied(),
            blocks: stats.block_times[at].get(),
        };
        let histogram: Vec<_> = (0..stats.block_times.len()).map(bucket).collect();
        Self {
            blocks: histogram.iter().map(|bucket| bucket.blocks).sum(),
            late_blocks: stats.late_blocks.get(),
            sum_us: stats.block_us_sum.get(),
            max_us: stats.block_us_max.get(),
            histogram,
            events_dropped: stats.dropped.get(),
            rtp_foreign: stats.foreign_rtp.get(),
            rtp_unsent: stats.unsent_rtp.get(),
        }
    }
}

impl Overview {
    pub fn new(from: Sources) -> Self {
        let Snapshot { cores, lines, calls } = from.snapshot;
        let core_up = cores.iter().any(|core| core.up);
        let core = |(at, (view, problem)): (usize, (CoreView, _))| CoreStatus {
            alarm: (!view.up).then(|| alarms::core(&from.config.cores[at])),
            problem,
            view,
        };
        let cores: Vec<_> =
            cores.into_iter().zip(from.core_problems).enumerate().map(core).collect();
        let line = |(at, (view, trace)): (usize, (LineView, _))| {
            let (alarm, counters) = (from.alarms[at], &from.stats.lines[at]);
            let is_down = alarm.is_some() || !view.up;
            LineStatus {
                alarm: is_down.then(|| {
                    let check = alarms::line(&from.config.lines[at], alarm, counters);
                    view.problem.iter().fold(check, |check, problem| format!("{problem}; {check}"))
                }),
                capacity: match (is_down, view.draining) {
                    (true, _) => 0,
                    (false, true) => view.busy_channels,
                    (false, false) => view.channels.len(),
                },
                counts: LineCounts::new(counters, view.counters),
                trace,
                view,
            }
        };
        let lines: Vec<_> = lines.into_iter().zip(from.traces).enumerate().map(line).collect();
        let has_line = lines.iter().any(|line| line.alarm.is_none() && !line.view.draining);

        let mut problems = Vec::new();
        problems.extend(from.stopping.then(|| "the gateway is stopping".to_owned()));
        problems.extend(cores.iter().flat_map(|core| core.problems(cores.len() == 1)));
        problems.extend(lines.iter().filter_map(LineStatus::problem));
        let records_problem = from.call_log.problem();
        problems.extend(records_problem.clone());
        let history_problem = from.history.and_then(Recorder::problem);
        problems.extend(history_problem.clone());

        Self {
            version: env!("CARGO_PKG_VERSION"),
            number: from.config.gateway.number.to_string(),
            uptime_s: from.uptime.as_secs(),
            healthy: core_up && has_line && !from.stopping,
            problems,
            core: cores[0].view.kind.clone(),
            core_up,
            cores,
            lines,
            calls,
            recent: Recent(from.call_log.recent()),
            totals: from.call_log.totals().clone(),
            records_failing: records_problem.is_some(),
            history: from.history.is_some(),
            history_failing: history_problem.is_some(),
            audio: Audio::new(from.stats),
            log_lines_unwritten: from.log_lines_unwritten,
        }
    }
}

impl CoreStatus {
    fn problems(&self, is_alone: bool) -> impl Iterator<Item = String> + use<> {
        let name = &self.view.name;
        let (down, problem) = match is_alone {
            true => ("the TETRA core is not connected".to_owned(), self.problem.clone()),
            false => (
                format!("the TETRA core {name} is not connected"),
                self.problem.as_ref().map(|problem| format!("core {name}: {problem}")),
            ),
        };
        self.alarm.as_ref().map(|check| format!("{down}; {check}")).into_iter().chain(problem)
    }
}

impl LineStatus {
    fn problem(&self) -> Option<String> {
        let name = &self.view.name;
        match &self.alarm {
            Some(alarm) => Some(format!("line {name} is down: {alarm}")),
            None => self.view.draining.then(|| format!("line {name} is draining")),
        }
    }
}

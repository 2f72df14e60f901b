//! An overview as Prometheus metrics. No label holds a peer's text, so the number of series has a
//! bound.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::overview::{Audio, CoreStatus, LineCounts, LineStatus, Overview};

pub use prometheus_text::CONTENT_TYPE;

pub fn render(overview: Arc<Overview>) -> String {
    let mut registry = Registry::with_prefix("tetra_isdn");
    registry.register_collector(Box::new(Metrics(overview)));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
    // Prometheus 2 compares `le` as text, so a bucket keeps the spelling of release 0.1.
    text.replace("le=\"5e-05\"", "le=\"0.00005\"")
}

struct Metrics(Arc<Overview>);

impl fmt::Debug for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Metrics").finish_non_exhaustive()
    }
}

impl Collector for Metrics {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let (overview, mut out) = (&*self.0, Families(encoder));
        let version = [([("version", overview.version.to_owned())], 1)];
        out.family("build_info", "The version of the program", version)?;
        out.one("uptime_seconds", "Time since the start", overview.uptime_s)?;
        out.one("healthy", "Whether a call can be carried", overview.healthy)?;
        let unwritten = overview.log_lines_unwritten;
        out.one("log_lines_unwritten_total", "Log lines suppressed or lost", unwritten)?;
        out.cores(overview)?;
        out.lines(&overview.lines)?;
        out.calls(overview)?;
        out.audio(&overview.audio)
    }
}

struct Families<'a>(DescriptorEncoder<'a>);

impl Families<'_> {
    fn cores(&mut self, overview: &Overview) -> fmt::Result {
        self.one("core_up", "Whether any TETRA core is connected", overview.core_up)?;
        let name = |core: &CoreStatus| ("core", core.view.name.clone());
        let cores = || overview.cores.iter();
        let up = cores()
            .map(|core| ([name(core), ("kind", core.view.kind.clone())], core.view.up.into()));
        self.family("core_connected", "Whether this core is connected", up)?;
        let calls = cores().map(|core| ([name(core)], core.view.calls as u64));
        self.family("core_calls", "Telephone users in this core's calls", calls)?;
        let ended = cores().flat_map(|core| {
            [false, true].map(|answered| {
                let count = overview.totals.by_core.get(&(core.view.name.clone(), answered));
                ([name(core), ("answered", answered.to_string())], count.copied().unwrap_or(0))
            })
        });
        self.family("core_calls_ended_total", "This core's calls that have ended", ended)
    }

    fn lines(&mut self, lines: &[LineStatus]) -> fmt::Result {
        let mut each = |name: &str, help, value: &dyn Fn(&LineStatus) -> u64| {
            let series = lines.iter().map(|line| ([("line", line.view.name.clone())], value(line)));
            self.family(name, help, series)
        };
        each("line_up", "Whether its signalling is in order", &|line| line.view.up.into())?;
        each("line_draining", "Whether it takes no new call", &|line| line.view.draining.into())?;
        each("line_channels", "Configured B channels", &|line| line.view.channels.len() as u64)?;
        each("line_capacity", "B channels that can carry a call", &|line| line.capacity as u64)?;
        each("line_busy_channels", "B channels in use", &|line| line.view.busy_channels as u64)?;
        each("line_phones", "Registered SIP telephones", &|line| line.view.phones.len() as u64)?;
        LineCounts::NAMES.iter().enumerate().try_for_each(|(at, (name, help))| {
            each(&format!("line_{name}_total"), help, &|line| line.counts.values()[at])
        })
    }

    fn calls(&mut self, overview: &Overview) -> fmt::Result {
        let Overview { totals, records_failing, history_failing, .. } = overview;
        self.one("calls", "Telephone users in a call", overview.calls.len() as u64)?;
        let ended = totals.outcomes.iter().map(|((direction, answered, cause), &count)| {
            let labels = [
                ("direction", direction.clone()),
                ("answered", answered.to_string()),
                ("cause", cause.to_string()),
            ];
            (labels, count)
        });
        self.family("calls_ended_total", "Calls that have ended, by their Q.850 cause", ended)?;
        let emergencies = overview.calls.iter().filter(|call| call.emergency).count() as u64;
        self.one("emergency_calls", "Emergency calls under way", emergencies)?;
        let ended = [false, true].map(|answered| {
            ([("answered", answered.to_string())], totals.emergency[usize::from(answered)])
        });
        self.family("emergency_calls_ended_total", "Emergency calls that have ended", ended)?;
        self.one("rtp_received_total", "Speech packets of ended calls", totals.packets_received)?;
        self.one("rtp_lost_total", "Speech packets that ended calls missed", totals.packets_lost)?;
        self.one("records_failing", "Whether the records cannot be written", *records_failing)?;
        self.one("history_failing", "Whether the history loses calls or sound", *history_failing)?;
        self.one("records_lost_total", "Call records that found no room", totals.records_lost)
    }

    fn audio(&mut self, audio: &Audio) -> fmt::Result {
        let seconds = |us: u64| us as f64 / 1e6;
        let buckets = audio.histogram.iter();
        let buckets: Vec<_> =
            buckets.map(|it| (it.up_to_us.map_or(f64::INFINITY, seconds), it.blocks)).collect();
        let help = "From when a block is due until it is done.";
        self.0
            .encode_descriptor("audio_block_seconds", help, None, MetricType::Histogram)?
            .encode_histogram::<NoLabelSet>(seconds(audio.sum_us), audio.blocks, &buckets, None)?;
        let Audio { late_blocks, events_dropped, rtp_foreign, rtp_unsent, .. } = *audio;
        self.one("audio_late_blocks_total", "Blocks done more than 5 ms late", late_blocks)?;
        self.one("audio_events_dropped_total", "Events that found a queue full", events_dropped)?;
        self.one("rtp_foreign_total", "Datagrams that were not the core's speech", rtp_foreign)?;
        self.one("rtp_unsent_total", "Speech packets that could not be sent", rtp_unsent)
    }

    fn one(&mut self, name: &str, help: &str, value: impl Into<u64>) -> fmt::Result {
        self.family(name, help, [([], value.into())])
    }

    /// A name that ends in `_total` is a counter's, and any other is a gauge's.
    fn family<const LABELS: usize>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = ([(&'static str, String); LABELS], u64)>,
    ) -> fmt::Result {
        let counter = name.strip_suffix("_total");
        let kind = if counter.is_some() { MetricType::Counter } else { MetricType::Gauge };
        let mut family =
            self.0.encode_descriptor(counter.unwrap_or(name), &format!("{help}."), None, kind)?;
        series.into_iter().try_for_each(|(labels, value)| {
            let mut sample = family.encode_family(&labels)?;
            match counter {
                Some(_) => sample.encode_counter::<NoLabelSet, _, u64>(&value, None),
                None => sample.encode_gauge(&value),
            }
        })
    }
}

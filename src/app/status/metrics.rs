//! An overview in the text format of Prometheus. No label holds a peer's text, so none needs
//! escaping, and the number of series has a bound.

use std::fmt::Display;

use super::overview::{Audio, LineCounts, LineStatus, Overview};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn render(overview: &Overview) -> String {
    let mut page = Page::default();
    page.family("build_info", "gauge", "The version of the program");
    page.sample(&format!("build_info{{version=\"{}\"}}", overview.version), 1);
    page.one("uptime_seconds", "Time since the start", overview.uptime_s);
    page.one("healthy", "Whether a call can be carried", overview.healthy);
    page.one("core_up", "Whether the TETRA core is connected", overview.core_up);
    page.one(
        "log_lines_unwritten_total",
        "Log lines suppressed or lost",
        overview.log_lines_unwritten,
    );
    page.lines(&overview.lines);
    page.calls(overview);
    page.audio(&overview.audio);
    page.0
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn lines(&mut self, lines: &[LineStatus]) {
        let mut each = |name: &str, help, value: &dyn Fn(&LineStatus) -> u64| {
            self.family(name, kind(name), help);
            for line in lines {
                self.sample(&format!("{name}{{line=\"{}\"}}", line.view.name), value(line));
            }
        };
        each("line_up", "Whether layers 1 and 2 are in order", &|line| line.view.up.into());
        each("line_draining", "Whether it takes no new call", &|line| line.view.draining.into());
        each("line_channels", "B channels in service", &|line| line.view.channels.len() as u64);
        each("line_busy_channels", "B channels in use", &|line| line.view.busy_channels as u64);
        for (at, (name, help)) in LineCounts::NAMES.iter().enumerate() {
            each(&format!("line_{name}_total"), help, &|line| line.counts.values()[at]);
        }
    }

    fn calls(&mut self, overview: &Overview) {
        let totals = &overview.totals;
        self.one("calls", "Telephone users in a call", overview.calls.len() as u64);
        self.family("calls_ended_total", "counter", "Calls that have ended, by their Q.850 cause");
        for ((direction, answered, cause), count) in &totals.outcomes {
            let labels =
                format!("direction=\"{direction}\",answered=\"{answered}\",cause=\"{cause}\"");
            self.sample(&format!("calls_ended_total{{{labels}}}"), count);
        }
        self.one("rtp_received_total", "Speech packets of ended calls", totals.packets_received);
        self.one("rtp_lost_total", "Speech packets that ended calls missed", totals.packets_lost);
        self.one(
            "records_failing",
            "Whether the records cannot be written",
            overview.records_failing,
        );
        self.one("records_lost_total", "Call records that found no room", totals.records_lost);
    }

    fn audio(&mut self, audio: &Audio) {
        let seconds = |us: u64| us as f64 / 1e6;
        self.family(
            "audio_block_seconds",
            "histogram",
            "From when a block is due until it is done",
        );
        let mut so_far = 0;
        for bucket in &audio.histogram {
            so_far += bucket.blocks;
            let bound = bucket.up_to_us.map_or("+Inf".to_owned(), |us| seconds(us).to_string());
            self.sample(&format!("audio_block_seconds_bucket{{le=\"{bound}\"}}"), so_far);
        }
        self.sample("audio_block_seconds_sum", seconds(audio.sum_us));
        self.sample("audio_block_seconds_count", audio.blocks);
        self.one("audio_late_blocks_total", "Blocks done more than 5 ms late", audio.late_blocks);
        self.one(
            "audio_events_dropped_total",
            "Events that found a queue full",
            audio.events_dropped,
        );
        self.one(
            "rtp_foreign_total",
            "Datagrams that were not the core's speech",
            audio.rtp_foreign,
        );
        self.one("rtp_unsent_total", "Speech packets that could not be sent", audio.rtp_unsent);
    }

    fn one(&mut self, name: &str, help: &str, value: impl Into<u64>) {
        self.family(name, kind(name), help);
        self.sample(name, value.into());
    }

    fn family(&mut self, name: &str, kind: &str, help: &str) {
        self.0 += &format!("# HELP tetra_isdn_{name} {help}.\n# TYPE tetra_isdn_{name} {kind}\n");
    }

    fn sample(&mut self, series: &str, value: impl Display) {
        self.0 += &format!("tetra_isdn_{series} {value}\n");
    }
}

fn kind(name: &str) -> &'static str {
    if name.ends_with("_total") { "counter" } else { "gauge" }
}

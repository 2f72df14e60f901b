//! Lays the console out for a terminal of any size.

use std::time::Duration;

use crossterm::style::{StyledContent, Stylize};
use tetra::Identity;
use tetra::isdncc::Mode;

use super::controls::{Controls, Prompt};
use crate::swmi::builtin::{CallView, FloorView, HeadsetView, RadioCallState};

const METER_CELLS: usize = 20;
/// The level of an empty meter. A full one is at 0 dBm0.
const METER_FLOOR_DBM0: f32 = -60.0;

const KEYS: [&str; 2] = [
    "a answer   space talk on/off   ! emergency   h hold   r retrieve   x hang up",
    "d dial radio   t dial telephone   0-9*# digits   up/down choose   q quit",
];

type Row = StyledContent<String>;

pub struct Layout<'a> {
    pub radio: Identity,
    pub controls: &'a Controls,
    pub headset: Option<&'a HeadsetView>,
    pub talk_time_left: Option<Duration>,
    pub has_sample_caller: bool,
    /// Oldest first.
    pub log: &'a [String],
}

impl Layout<'_> {
    /// Exactly `height` rows. Where they do not suffice the log gives way, and then the help.
    pub fn rows(&self, (width, height): (usize, usize)) -> Vec<Row> {
        let title = format!(" tetra-isdn console, radio {}", self.radio);
        let mut rows = vec![format!("{title:width$}").reverse()];
        rows.extend(self.sound(width));
        let foot = self.foot();

        let room = height.saturating_sub(rows.len() + foot.len()).max(1);
        let hidden = (self.controls.selected() + 1).saturating_sub(room);
        rows.extend(self.calls().into_iter().skip(hidden).take(room));

        let mut room = height.saturating_sub(rows.len() + foot.len());
        let help = KEYS.map(|keys| format!(" {keys}").stylize()).into_iter().take(room);
        room -= help.len();
        let rule = "-".repeat(width);
        let log = self.log.iter().skip(self.log.len().saturating_sub(room.saturating_sub(2)));
        let log = [&rule].into_iter().chain(log).map(|line| line.clone().dim());
        let blank = std::iter::repeat_with(|| String::new().stylize());
        rows.extend(log.chain(blank).take(room));
        rows.extend(help);
        rows.extend(foot);

        rows.drain(..rows.len().saturating_sub(height));
        rows.iter().map(|row| Row::new(*row.style(), printable(row.content(), width))).collect()
    }

    fn sound(&self, width: usize) -> Vec<Row> {
        match self.headset {
            None => vec![" This radio has no `device`, so it has no sound".to_owned().yellow()],
            Some(HeadsetView { problem: Some(problem), .. }) => {
                wrap(problem, width).into_iter().map(Stylize::red).collect()
            }
            Some(headset) => {
                let [microphone, speaker] =
                    [headset.microphone_peak, headset.speaker_peak].map(meter);
                vec![format!(" microphone [{microphone}]   speaker [{speaker}]").stylize()]
            }
        }
    }

    fn calls(&self) -> Vec<Row> {
        if self.controls.calls.is_empty() {
            let hint = if self.has_sample_caller { ". Press c for a sample caller" } else { "" };
            return vec![format!("   No calls{hint}").stylize()];
        }
        let row = |(place, call): (usize, &CallView)| {
            let mark = if place == self.controls.selected() { '>' } else { ' ' };
            let text = format!(" {mark} {:<24} {}", call.with.to_string(), self.state(call));
            match (call.state, &call.floor) {
                (_, Some(FloorView::Mine)) => text.red().bold(),
                (RadioCallState::Ringing | RadioCallState::Waiting, _) => text.yellow().bold(),
                (RadioCallState::Active, _) => text.green(),
                _ => text.stylize(),
            }
        };
        self.controls.calls.iter().enumerate().map(row).collect()
    }

    fn state(&self, call: &CallView) -> String {
        let left = self.talk_time_left.unwrap_or_default().as_secs();
        let state = match (call.state, &call.floor) {
            (RadioCallState::Calling, _) => "calling".to_owned(),
            (RadioCallState::Ringing, _) => "RINGING".to_owned(),
            (RadioCallState::Waiting, _) => "WAITING".to_owned(),
            (RadioCallState::Held, _) => "held".to_owned(),
            _ if call.on_hold => "you are on hold".to_owned(),
            _ if call.mode == Mode::Duplex => "duplex, microphone open".to_owned(),
            (_, Some(FloorView::Mine)) => format!("YOU TALK, {left} s left"),
            (_, Some(FloorView::Other(talker))) => format!("{talker} talks"),
            (_, Some(FloorView::QueuedBehind(talker))) => format!("you wait for {talker}"),
            (_, Some(FloorView::Withdrawn)) => "paused by the network".to_owned(),
            _ if !call.permitted => "listen only".to_owned(),
            _ => "the floor is free".to_owned(),
        };
        let priority = (call.priority > 0).then(|| format!(", priority {}", call.priority));
        let members =
            (!call.members.is_empty()).then(|| format!(", members: {}", call.members.len() + 1));
        state + &priority.unwrap_or_default() + &members.unwrap_or_default()
    }

    fn foot(&self) -> Vec<Row> {
        let prompt = self.controls.prompt.as_ref().map(|prompt| match prompt {
            Prompt::Dial { telephone, digits } => {
                let whom = if *telephone { "Telephone number" } else { "Radio or group" };
                format!(" {whom} (Enter dials, Esc cancels): {digits}_").bold()
            }
            Prompt::Quit => " Stop the gateway and end all its calls? y/n".to_owned().bold(),
        });
        let notice = self.controls.notice.as_ref().map(|notice| format!(" {notice}").yellow());
        notice.into_iter().chain(prompt).collect()
    }
}

/// Breaks a message between its words, so that the advice at its end is not cut off.
fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut rows: Vec<String> = Vec::new();
    for word in text.split(' ').map(|word| format!(" {word}")) {
        match rows.last_mut().filter(|row| row.len() + word.len() <= width) {
            Some(row) => row.push_str(&word),
            None => rows.push(word),
        }
    }
    rows
}

fn meter(peak: u16) -> String {
    let dbm0 = 20.0 * (f32::from(peak) / dsp::level::PEAK_AT_0_DBM0).log10();
    let cells = ((1.0 - dbm0 / METER_FLOOR_DBM0) * METER_CELLS as f32) as usize;
    format!("{:<METER_CELLS$}", "#".repeat(cells.min(METER_CELLS)))
}

/// Text from a caller or a peer must not hold control codes or change the text direction.
fn printable(text: &str, width: usize) -> String {
    let is_command =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if is_command(c) { '?' } else { c }).take(width).collect()
}

//! What `--out` saves of a replay: everybody's audio, the D channel, and the report.

mod lanes;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use dss1::{Side, explain, q921};

use super::ladder::LadderRow;
use super::world::Sounds;
use super::{Who, WorldEvent};
use crate::io::audio::WavWriter;
use crate::io::trace::Pcap;
use crate::report::{Ladder, Party, Report, Step, Track};
use crate::swmi::builtin::{FRAME, Frame};
use lanes::Lanes;

/// The most rows in a report. A browser is slow with more.
const MAX_ROWS: usize = 20_000;

pub struct Capture {
    folder: PathBuf,
    pcap: Pcap<BufWriter<File>>,
    began: Duration,
    /// In the order in which they joined in.
    parties: Vec<Participant>,
    /// Steps since the saved audio began.
    steps: usize,
    /// How many more samples the report takes.
    room: usize,
    rows: Vec<Step>,
    outcomes: Vec<(String, String)>,
}

struct Participant {
    who: Who,
    file: WavWriter,
    says: Track,
    hears: Track,
    lanes: Lanes,
}

impl Capture {
    pub fn create(folder: &Path) -> Result<Self> {
        let path = folder.join("d-channel.pcap");
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot make the folder {}", folder.display()))?;
        let file =
            File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self {
            folder: folder.to_owned(),
            pcap: Pcap::new(BufWriter::new(file))?,
            began: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            parties: Vec::new(),
            steps: 0,
            room: Report::MAX_SAMPLES,
            rows: Vec::new(),
            outcomes: Vec::new(),
        })
    }

    pub fn event(&mut self, at_ms: u64, event: &WorldEvent, row: Option<&LadderRow>) -> Result<()> {
        let at = at_ms as f64;
        match event {
            WorldEvent::Frame { from_gateway, frame } => {
                let time = self.began + Duration::from_millis(at_ms);
                self.pcap
                    .write(time, *from_gateway, frame)
                    .context("cannot write d-channel.pcap")?;
            }
            WorldEvent::Note { phone, note, .. } => {
                self.party(&Who::Phone(phone.clone()))?.lanes.note(at, *note)
            }
            WorldEvent::Radio(observation) => {
                self.party(&Who::Radio(observation.radio()))?.lanes.observation(at, observation);
            }
            WorldEvent::Record(record) => {
                self.outcomes
                    .extend(row.map(|row| (format!("Call {}", record.call), row.detail.clone())));
            }
            _ => {}
        }
        if let Some(row) = row.filter(|_| self.rows.len() < MAX_ROWS) {
            let (from, to) = (row.from as usize, row.to as usize);
            self.rows.push(Step {
                at_ms: at,
                from,
                to,
                label: row.label.clone(),
                detail: format!("{}{}", row.detail, fields(event).unwrap_or_default()),
            });
        }
        Ok(())
    }

    /// Takes the step that began at `at_ms`. Somebody who has made no move yet is left out.
    pub fn sounds(&mut self, at_ms: u64, all: &BTreeMap<Who, Sounds>) -> Result<()> {
        let silence = Sounds::default();
        for party in &mut self.parties {
            let sounds = all.get(&party.who).unwrap_or(&silence);
            party.file.write(&sounds.hears)?;
            if let Some(room) = self.room.checked_sub(2 * FRAME) {
                self.room = room;
                extend(&mut party.says, at_ms, &sounds.says);
                extend(&mut party.hears, at_ms, &sounds.hears);
            }
        }
        self.steps += 1;
        Ok(())
    }

    /// The first telephone and the first radio have the plain file names.
    fn party(&mut self, who: &Who) -> Result<&mut Participant> {
        if let Some(at) = self.parties.iter().position(|party| party.who == *who) {
            return Ok(&mut self.parties[at]);
        }
        let name = match who {
            Who::Phone(number) if self.has("phone") => format!("to-phone-{number}.wav"),
            Who::Radio(identity) if self.has("radio") => format!("to-radio-{identity}.wav"),
            _ => format!("to-{}.wav", kind(who)),
        };
        let track = |direction: &str| Track { direction: direction.to_owned(), ..Track::default() };
        let file = self.silence_so_far(&name)?;
        let (says, hears) = (track("says"), track("hears"));
        Ok(self.parties.push_mut(Participant {
            who: who.clone(),
            file,
            says,
            hears,
            lanes: Lanes::default(),
        }))
    }

    fn has(&self, wanted: &str) -> bool {
        self.parties.iter().any(|party| kind(&party.who) == wanted)
    }

    fn silence_so_far(&self, name: &str) -> Result<WavWriter> {
        let mut file = WavWriter::create(&self.folder.join(name))?;
        (0..self.steps).try_for_each(|_| file.write(&[0; FRAME]))?;
        Ok(file)
    }

    pub fn finish(mut self, title: String, end_ms: u64) -> Result<()> {
        self.pcap.flush().context("cannot write d-channel.pcap")?;
        for missing in ["phone", "radio"].into_iter().filter(|&kind| !self.has(kind)) {
            self.silence_so_far(&format!("to-{missing}.wav"))?.finish()?;
        }
        let mut summary = vec![("Length".to_owned(), format!("{:.1} s", end_ms as f64 / 1000.0))];
        summary.extend(self.outcomes);
        if self.room < 2 * FRAME || self.rows.len() == MAX_ROWS {
            summary.push((
                "Note".into(),
                "This page shows the beginning only. The files are whole.".into(),
            ));
        }
        self.parties.sort_by_key(|party| kind(&party.who));
        let mut parties = Vec::new();
        for Participant { who, file, says, hears, lanes } in self.parties {
            file.finish()?;
            let has_spoken = says.samples.iter().any(|&sample| sample != 0);
            parties.push(Party {
                name: who.to_string(),
                tracks: has_spoken.then_some(says).into_iter().chain([hears]).collect(),
                lanes: lanes.finish(end_ms as f64),
            });
        }
        let columns = ["ISDN", "Gateway", "TETRA"].map(String::from).into();
        let ladder = Some(Ladder { columns, steps: self.rows });
        Report { title, summary, parties, ladder }.save(&self.folder.join("report.html"))
    }
}

/// A frame's fields, on lines of their own.
fn fields(event: &WorldEvent) -> Option<String> {
    let WorldEvent::Frame { from_gateway, frame } = event else { return None };
    let sender = if *from_gateway { Side::User } else { Side::Network };
    let tree = explain::frame(&q921::Frame::parse(frame).ok()?, Some(sender));
    Some(format!("\n{}", tree.to_string().trim_end()))
}

fn kind(who: &Who) -> &'static str {
    match who {
        Who::Phone(_) => "phone",
        Who::Radio(_) => "radio",
    }
}

fn extend(track: &mut Track, at_ms: u64, frame: &Frame) {
    if track.samples.is_empty() {
        track.start_ms = at_ms as f64;
    }
    track.samples.extend(frame);
}

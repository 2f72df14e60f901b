//! What `--out` saves of a replay: everybody's audio, the D channel, and the report.

mod audio;
mod radio;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use dss1::q931::{CalledNumber, CallingNumber, Message, MessageType};
use dss1::{Side, explain, q921};

use super::ladder::{FAILED, LadderRow};
use super::world::Sounds;
use super::{Who, WorldEvent};
use crate::config::Config;
use crate::io::trace::Pcap;
use crate::report::{Ladder, Lanes, Party, Report, Step, Track};
use crate::swmi::builtin::{FRAME, STEP};
use audio::{Recorder, extend_track};
use radio::RadioCalls;

/// The most rows in a report. A browser is slow with more.
const MAX_ROWS: usize = 20_000;

/// The most calls in a report's summary.
const MAX_OUTCOMES: usize = 12;

/// So many telephones, and as many radios, get a file as long as the whole replay. The others get
/// clips, or the output would grow with the square of a scenario's parties.
const MAX_WHOLE_FILES: usize = 8;

pub struct Capture {
    folder: PathBuf,
    pcap: Pcap<BufWriter<File>>,
    began: Duration,
    parties: BTreeMap<Who, Participant>,
    /// How many parties there are of each kind.
    counts: BTreeMap<&'static str, usize>,
    /// The parties that have a file open.
    recording: BTreeSet<Who>,
    /// The length of the saved audio.
    saved_ms: u64,
    /// How many more samples the report takes, until it is full.
    room: Option<usize>,
    rows: Vec<Step>,
    /// The telephone of each DSS1 call, by its reference and whether the gateway chose that.
    phones: HashMap<(u16, bool), String>,
    outcomes: Vec<(String, String)>,
}

struct Participant {
    /// Counts the parties of its kind, in the order of their first events.
    place: usize,
    recorder: Recorder,
    says: Track,
    hears: Track,
    lanes: Lanes,
    radio_calls: RadioCalls,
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
            parties: BTreeMap::new(),
            counts: BTreeMap::new(),
            recording: BTreeSet::new(),
            saved_ms: 0,
            room: Some(Report::MAX_SAMPLES),
            rows: Vec::new(),
            phones: HashMap::new(),
            outcomes: Vec::new(),
        })
    }

    pub fn event(
        &mut self,
        config: &Config,
        at_ms: u64,
        event: &WorldEvent,
        row: Option<&LadderRow>,
    ) -> Result<()> {
        let (at, mut more) = (at_ms as f64, None);
        match event {
            WorldEvent::Frame { from_gateway, frame } => {
                let time = self.began + Duration::from_millis(at_ms);
                self.pcap
                    .write(time, *from_gateway, frame)
                    .context("cannot write d-channel.pcap")?;
                more = self.describe_frame(*from_gateway, frame);
            }
            WorldEvent::Note { phone, note, .. } => {
                self.party(&Who::Phone(phone.clone()))?.lanes.note(config, at, *note)
            }
            WorldEvent::Radio(observation) => {
                let radio = self.party(&Who::Radio(observation.radio()))?;
                radio.radio_calls.observation(&mut radio.lanes, at, observation);
            }
            WorldEvent::Record(record) => {
                self.outcomes
                    .extend(row.map(|row| (format!("Call {}", record.call), row.detail.clone())));
            }
            _ => {}
        }
        if let Some(row) = row.filter(|_| self.rows.len() < MAX_ROWS) {
            self.rows.push(Step {
                at_ms: at,
                from: row.from as usize,
                to: row.to as usize,
                label: row.label.clone(),
                detail: format!("{}{}", row.detail, more.unwrap_or_default()),
                is_failure: matches!(event, WorldEvent::Remark { text, .. } if text.starts_with(FAILED)),
            });
        }
        Ok(())
    }

    /// The telephone that a frame is about, and then its fields on lines of their own.
    fn describe_frame(&mut self, from_gateway: bool, octets: &[u8]) -> Option<String> {
        let frame = q921::Frame::parse(octets).ok()?;
        let phone = frame.q931().and_then(|message| {
            let message = Message::parse(message).ok()?;
            let call = (message.call_ref.value, from_gateway != message.call_ref.flag);
            if message.kind != MessageType::SETUP {
                return self.phones.get(&call).map(|phone| format!(" (phone {phone})"));
            }
            // A SETUP shows the number itself.
            let number = match from_gateway {
                true => message.get::<CalledNumber>().map(|called| called.0),
                false => message.get::<CallingNumber>().map(|calling| calling.0),
            };
            self.phones.insert(call, number?.digits);
            None
        });
        let sender = if from_gateway { Side::User } else { Side::Network };
        let fields = explain::frame(&frame, Some(sender)).to_string();
        Some(format!("{}\n{}", phone.unwrap_or_default(), fields.trim_end()))
    }

    /// Takes the step that began at `at_ms`. A party that has had no event yet is left out.
    pub fn sounds(&mut self, at_ms: u64, all: &BTreeMap<Who, Sounds>) -> Result<()> {
        let has_sound = |sounds: &Sounds| sounds.says != [0; FRAME] || sounds.hears != [0; FRAME];
        let mut active = std::mem::take(&mut self.recording);
        active
            .extend(all.iter().filter(|(_, sounds)| has_sound(sounds)).map(|(who, _)| who.clone()));
        let silence = Sounds::default();
        for who in active {
            let Some(party) = self.parties.get_mut(&who) else { continue };
            let sounds = all.get(&who).unwrap_or(&silence);
            extend_track(&mut party.says, at_ms, &sounds.says, &mut self.room);
            extend_track(&mut party.hears, at_ms, &sounds.hears, &mut self.room);
            if matches!(who, Who::Phone(_)) {
                party.lanes.time_dtmf(at_ms as f64, &sounds.says);
            }
            if party.recorder.write(self.saved_ms, &sounds.hears)? || has_sound(sounds) {
                self.recording.insert(who);
            }
        }
        self.saved_ms += STEP.as_millis() as u64;
        Ok(())
    }

    /// The first telephone and the first radio have the plain file names.
    fn party(&mut self, who: &Who) -> Result<&mut Participant> {
        if !self.parties.contains_key(who) {
            let count = self.counts.entry(kind(who)).or_default();
            let place = std::mem::replace(count, *count + 1);
            let stem = self.folder.join(match who {
                _ if place == 0 => format!("to-{}", kind(who)),
                Who::Phone(number) => format!("to-phone-{number}"),
                Who::Radio(identity) => format!("to-radio-{identity}"),
            });
            let recorder = match place < MAX_WHOLE_FILES {
                true => Recorder::whole(&stem)?,
                false => Recorder::clips(&stem),
            };
            let track = |direction: &str| Track { direction: direction.into(), ..Track::default() };
            let ((says, hears), (lanes, radio_calls)) =
                ((track("says"), track("hears")), Default::default());
            let party = Participant { place, recorder, says, hears, lanes, radio_calls };
            self.parties.insert(who.clone(), party);
        }
        Ok(self.parties.get_mut(who).expect("it has been added"))
    }

    /// `failure` is what has gone wrong in the replay, if anything has.
    pub fn finish(mut self, title: String, failure: Option<String>, end_ms: u64) -> Result<()> {
        self.pcap.flush().context("cannot write d-channel.pcap")?;
        for missing in ["phone", "radio"].iter().filter(|&kind| !self.counts.contains_key(kind)) {
            Recorder::whole(&self.folder.join(format!("to-{missing}")))?.finish(self.saved_ms)?;
        }
        let mut summary = vec![("Length".to_owned(), format!("{:.1} s", end_ms as f64 / 1000.0))];
        let unlisted = self.outcomes.len().saturating_sub(MAX_OUTCOMES);
        summary.extend(self.outcomes.into_iter().take(MAX_OUTCOMES));
        if unlisted > 0 {
            summary.push(("Other calls".into(), format!("{unlisted}, in the ladder")));
        }
        if self.room.is_none() || self.rows.len() == MAX_ROWS {
            summary.push((
                "Note".into(),
                "This page shows the beginning only. The files are whole.".into(),
            ));
        }
        let mut participants: Vec<_> = self.parties.into_iter().collect();
        participants.sort_by_key(|(who, party)| (kind(who), party.place));
        let mut parties = Vec::new();
        for (who, Participant { recorder, says, hears, lanes, .. }) in participants {
            recorder.finish(self.saved_ms)?;
            let says = Some(says).filter(|says| !says.samples.is_empty());
            // In a full report, an empty track does not mean that nothing was heard.
            let hears =
                Some(hears).filter(|hears| self.room.is_some() || !hears.samples.is_empty());
            parties.push(Party {
                name: who.to_string(),
                tracks: says.into_iter().chain(hears).collect(),
                lanes: lanes.finish(end_ms as f64),
            });
        }
        let ladder = Some(Ladder::of_call(self.rows));
        Report { title, summary, failure, parties, ladder }.save(&self.folder.join("report.html"))
    }
}

fn kind(who: &Who) -> &'static str {
    match who {
        Who::Phone(_) => "phone",
        Who::Radio(_) => "radio",
    }
}

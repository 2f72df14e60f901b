//! Delays, measured by sending a signal through a call in virtual time.

use anyhow::{Context, Result};
use dsp::{SAMPLES_PER_MS, dtmf, g711, tone};
use serde::Serialize;

use super::load::Call;
use crate::media::Offline;
use crate::media::rtp;
use crate::ports::line::{BLOCK, IDLE_BLOCKS};
use crate::ports::media::{Gate, LegEvent};

/// Silence before each signal.
const LEAD: usize = 200 * SAMPLES_PER_MS;

/// A sample beyond this (-35 dBm0) is the signal.
const AUDIBLE: u16 = 400;

/// In milliseconds, by how much a sound is shifted. Filling packets takes time on top of this.
#[derive(Serialize)]
pub struct Delays {
    pub to_radio: f64,
    pub to_phone: f64,
}

impl Delays {
    pub fn measure() -> Result<Self> {
        let (mut generator, mut beep) = (tone::Generator::new(), [0; 4000]);
        generator.start("1020/200 once".parse()?);
        generator.fill(&mut beep);
        let trip = Trip::run(&beep)?;
        Ok(Self {
            to_radio: trip.ms_after_onset(onset(&trip.to_radio), "the tone to the radio")?,
            to_phone: trip.ms_after_onset(onset(&trip.to_phone), "the tone to the phone")?,
        })
    }
}

/// In milliseconds, from the start of a sound until call control is told.
#[derive(Serialize)]
pub struct Detection {
    pub digit: f64,
    pub speech: f64,
}

impl Detection {
    pub fn measure(speech: &[i16]) -> Result<Self> {
        let (mut generator, mut digit) = (dtmf::Generator::new(), [0; 4000]);
        generator.push('5'.try_into()?)?;
        generator.fill(&mut digit);
        let time = |signal: &[i16], what| {
            let trip = Trip::listen(signal)?;
            trip.ms_after_onset(trip.first_event, what)
        };
        Ok(Self { digit: time(&digit, "the digit")?, speech: time(speech, "the speech")? })
    }
}

/// What came of one signal. Places are in samples.
#[derive(Default)]
struct Trip {
    onset: Option<usize>,
    to_radio: Vec<u8>,
    to_phone: Vec<u8>,
    first_event: Option<usize>,
}

impl Trip {
    /// Both ends send the signal.
    fn run(signal: &[i16]) -> Result<Self> {
        Self::new(signal, true)
    }

    /// The telephone alone sends it.
    fn listen(signal: &[i16]) -> Result<Self> {
        Self::new(signal, false)
    }

    fn new(signal: &[i16], radio_sends: bool) -> Result<Self> {
        let mut alaw = vec![g711::IDLE; LEAD + signal.len()];
        g711::encode(signal, &mut alaw[LEAD..]);
        let mut trip = Self { onset: onset(&alaw), ..Self::default() };
        let (mut media, mut from_phone, mut to_phone) = (Offline::new(1), IDLE_BLOCKS, IDLE_BLOCKS);
        let mut call = Call::open(&mut media, 0, 1, Gate::Open)?;
        for packet in alaw.as_chunks().0 {
            if radio_sends {
                call.send(&mut media, packet);
            }
            for block in packet.as_chunks::<BLOCK>().0 {
                from_phone[1] = *block;
                media.exchange(0, &from_phone, &mut to_phone);
                trip.collect(&mut media, &to_phone[1]);
            }
        }
        Ok(trip)
    }

    fn collect(&mut self, media: &mut Offline, to_phone: &[u8]) {
        self.to_phone.extend(to_phone);
        while let Some(packet) = media.poll_rtp() {
            self.to_radio.extend(&packet.data[rtp::HEADER..]);
        }
        while let Some((_, event)) = media.poll_event() {
            if matches!(event, LegEvent::Digit(_) | LegEvent::SpeechStart) {
                self.first_event.get_or_insert(self.to_phone.len());
            }
        }
    }

    fn ms_after_onset(&self, place: Option<usize>, what: &str) -> Result<f64> {
        let (onset, place) = self.onset.zip(place).with_context(|| format!("{what} was lost"))?;
        Ok((place as f64 - onset as f64) / SAMPLES_PER_MS as f64)
    }
}

fn onset(alaw: &[u8]) -> Option<usize> {
    let mut samples = vec![0; alaw.len()];
    g711::decode(alaw, &mut samples);
    samples.iter().position(|sample| sample.unsigned_abs() > AUDIBLE)
}

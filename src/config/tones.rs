//! `[tones]`: what a telephone user hears from the gateway itself.
//!
//! Call-progress tones follow the country's plan. The floor tones are our own design: short, easy
//! to tell apart by ear, and never a DTMF pair. A recording may take the place of a tone.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use dsp::tone::{ParseError, Plan, Tone};
use serde::{Deserialize, Serialize};

use super::values::{Parsed, keyword};
use super::{Document, Invalid};

#[derive(Clone, Debug)]
pub enum Setting {
    Off,
    Tone(Tone),
    File(PathBuf),
}

/// A setting as it is written. A cue (`ONCE`) plays once without being told to.
#[derive(Clone, Debug)]
struct Written<const ONCE: bool>(Setting);

impl<const ONCE: bool> FromStr for Written<ONCE> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let extension = text.rsplit_once('.').map_or("", |(_, extension)| extension);
        Ok(Self(match text {
            _ if text.eq_ignore_ascii_case("off") => Setting::Off,
            _ if extension.starts_with(char::is_alphabetic) => Setting::File(text.into()),
            _ if ONCE && !text.is_empty() => Setting::Tone(format!("{text} once").parse()?),
            _ => Setting::Tone(text.parse()?),
        }))
    }
}

/// The sound, at 8 kHz, of each tone that is a recording. A copy shares it.
#[derive(Clone, Default)]
pub struct Recordings(Arc<[(Guidance, Arc<[i16]>)]>);

impl Recordings {
    pub fn new(all: impl IntoIterator<Item = (Guidance, Arc<[i16]>)>) -> Self {
        Self(all.into_iter().collect())
    }

    pub fn get(&self, guidance: Guidance) -> Option<&[i16]> {
        self.0.iter().find(|(own, _)| *own == guidance).map(|(_, samples)| &**samples)
    }

    pub fn length(&self, guidance: Guidance) -> Option<Duration> {
        Some(Duration::from_secs(self.get(guidance)?.len() as u64) / dsp::SAMPLE_RATE)
    }
}

impl fmt::Debug for Recordings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(guidance, _)| guidance)).finish()
    }
}

/// One table gives each tone its key, its variant, its meaning and its default.
macro_rules! guidance {
    ($tones:ident, $plan:ident; $($key:ident $variant:ident $once:literal $meaning:literal = $default:expr;)*) => {
        /// A tone, by its meaning.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Guidance {
            $(#[doc = $meaning] $variant,)*
        }

        #[derive(Clone, Debug, Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Tones {
            /// The built-in spoken prompts take the place of the tones that are not set.
            pub prompts: bool,
            /// The same as a file in `hold`.
            hold_recording: Option<PathBuf>,
            $($key: Option<Parsed<Written<$once>>>,)*
            /// Empty until the files have been read.
            #[serde(skip)]
            pub recordings: Recordings,
        }

        impl Guidance {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its key in `[tones]`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => stringify!($key),)*
                }
            }

            /// It plays once. The others repeat.
            pub fn is_cue(self) -> bool {
                match self {
                    $(Self::$variant => $once,)*
                }
            }

            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }
        }

        impl Tones {
            pub fn setting(&self, guidance: Guidance) -> Option<&Setting> {
                match guidance {
                    $(Guidance::$variant => self.$key.as_ref().map(|set| &set.0.0),)*
                }
            }

            pub fn set(&mut self, guidance: Guidance, setting: Setting) {
                match guidance {
                    $(Guidance::$variant => self.$key = Some(Parsed(Written(setting))),)*
                }
            }

            /// The tone to play where there is no recording, unless it is turned off.
            pub fn get(&self, guidance: Guidance, $plan: Plan) -> Option<Tone> {
                let $tones = self;
                match (self.setting(guidance), guidance) {
                    (Some(Setting::Off), _) => None,
                    (Some(&Setting::Tone(tone)), _) => Some(tone),
                    $((_, Guidance::$variant) => $default.into(),)*
                }
            }
        }
    };
}

fn repeating(text: &str) -> Tone {
    text.parse().expect("a test plays every default tone")
}

fn once(text: &str) -> Tone {
    repeating(&format!("{text} once"))
}

guidance! { tones, plan;
    dial Dial false "Dial the identity" = plan.dial();
    pin Pin false "Enter the PIN" = repeating("600/120,0/60,800/120,0/60,600/120,0/1200");
    ring Ring false "The radio is ringing" = plan.ring();
    waiting_ring WaitingRing false "The radio is busy, and the call waits for it"
        = repeating("425/1000,0/200,550/200,0/3600");
    call_waiting CallWaiting false "To a busy radio user: another call waits" = plan.call_waiting();
    busy Busy false "The radio is busy, or has cleared" = plan.busy();
    congestion Congestion false "The call could not be set up" = plan.congestion();
    invalid_number InvalidNumber false "There is no such identity"
        = plan.invalid_number();
    no_answer NoAnswer false "The radio user does not answer" = tones.get(Guidance::Busy, plan);
    unreachable Unreachable false "The radio is off, or out of coverage"
        = tones.get(Guidance::InvalidNumber, plan);
    not_allowed NotAllowed false "The call is barred, or the PIN was wrong"
        = tones.get(Guidance::InvalidNumber, plan);
    hold Hold false "The radio user holds the call" = plan.hold();
    queued Queued false "The call, or the request for the floor, is queued"
        = repeating("520/60,0/90,520/60,0/1300");
    withdrawn Withdrawn false "The network has paused the call"
        = repeating("520/60,0/90,520/60,0/90,390/160,0/1500");
    request Request true "A keyed request for the floor has gone out" = once("1100/25");
    request_high RequestHigh true "The same, with high priority" = once("1100/25,0/35,1100/25");
    request_pre_emptive RequestPreEmptive true "The same, pre-emptive"
        = once("1100/25,0/35,1100/25,0/35,1100/25");
    request_emergency RequestEmergency true "The same, in an emergency"
        = once("1100/25,1800/35,1100/25,1800/35,1100/25");
    connected Connected true "The call is connected, and the floor is free"
        = once("750/80,0/50,750/80");
    granted Granted true "Talk now" = once("600/60,900/80");
    granted_to_other GrantedToOther true "Somebody else talks" = once("500/60");
    refused Refused true "The request is refused" = once("330/120,0/60,330/120,0/60,330/120");
    voice_refused VoiceRefused true "A request by voice is refused"
        = tones.get(Guidance::Refused, plan);
    wrong_pin WrongPin true "The PIN is wrong; try again" = tones.get(Guidance::Refused, plan);
    interrupt Interrupt true "The floor is taken away" = once("1400/90,500/90,1400/90,500/90");
    ceased Ceased true "The other has ended" = once("1000/70");
    released Released true "The floor is given up" = once("900/60,600/80");
    talk_warning TalkWarning true "The talk limit is near" = once("1800/70,0/70,1800/70");
    not_permitted NotPermitted true "Nobody may ask for the floor now" = once("330/450");
    permitted Permitted true "The floor may be asked for again" = once("500/60,0/40,750/60");
    broadcast Broadcast true "This call is for listening only" = once("600/100,750/100,900/160");
    recorded Recorded true "This call is recorded" = once("1400/400");
    turns Turns true "How to take turns in a simplex call" = None::<Tone>;
}

impl Guidance {
    /// The tone that this one sounds like unless it is set, which for most is itself.
    pub fn general(self) -> Self {
        match self {
            Self::NoAnswer => Self::Busy,
            Self::Unreachable | Self::NotAllowed => Self::InvalidNumber,
            Self::VoiceRefused | Self::WrongPin => Self::Refused,
            other => other,
        }
    }
}

impl FromStr for Guidance {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let names: Vec<_> = Self::ALL.iter().map(|guidance| guidance.name()).collect();
        keyword(text, &names).map(|index| Self::ALL[index])
    }
}

impl fmt::Display for Guidance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Tones {
    /// The name under which scenarios and reports know a tone: its general one, unless it has a
    /// sound of its own. They know one refusal of the floor, whatever the request was made by.
    pub fn reported(&self, guidance: Guidance) -> Guidance {
        let is_own = self.setting(guidance).is_some() || self.prompts;
        if is_own && guidance != Guidance::VoiceRefused { guidance } else { guidance.general() }
    }

    pub(super) fn resolve_paths(&mut self, document: &Document) {
        if let Some(path) = self.hold_recording.take() {
            self.set(Guidance::Hold, Setting::File(path));
        }
        for &guidance in Guidance::ALL {
            if let Some(Setting::File(path)) = self.setting(guidance) {
                self.set(guidance, Setting::File(document.resolve(path)));
            }
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        if let Some(Setting::File(_)) = self.setting(Guidance::CallWaiting) {
            let message = "the core plays this tone to a radio user, so it cannot be a recording";
            return Err(Invalid::new(Guidance::CallWaiting, message));
        }
        // The echo of a tone that is a DTMF pair would dial.
        for &guidance in Guidance::ALL {
            if let Some(digit) = self.get(guidance, Plan::Cept).and_then(|tone| tone.dtmf_digit()) {
                let message = format!("this tone sounds like the DTMF digit {digit}");
                return Err(Invalid::new(guidance, message));
            }
        }
        Ok(())
    }
}

//! `[tones]`: what a telephone user hears from the gateway itself.
//!
//! Call-progress tones follow the country's plan. The floor tones are our own design: short, easy
//! to tell apart by ear, and never a DTMF pair.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use dsp::tone::{ParseError, Plan, Tone};
use serde::{Deserialize, Serialize};

use super::Invalid;
use super::values::{Parsed, keyword};

/// A tone as it is written, or `off`. A cue (`ONCE`) plays once without being told to.
#[derive(Clone, Copy, Debug)]
struct Setting<const ONCE: bool>(Option<Tone>);

impl<const ONCE: bool> FromStr for Setting<ONCE> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text {
            _ if text.eq_ignore_ascii_case("off") => Ok(Self(None)),
            _ if ONCE && !text.is_empty() => format!("{text} once").parse().map(Some).map(Self),
            _ => text.parse().map(Some).map(Self),
        }
    }
}

/// One table gives each tone its key, its variant, its meaning and its default.
macro_rules! guidance {
    ($tones:ident, $plan:ident; $($key:ident $variant:ident $once:literal $meaning:literal = $default:expr;)*) => {
        /// Something that the gateway says with a tone.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Guidance {
            $(#[doc = $meaning] $variant,)*
        }

        #[derive(Clone, Debug, Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Tones {
            /// Played in a loop to a held caller, in place of the hold tone.
            pub hold_recording: Option<PathBuf>,
            $($key: Option<Parsed<Setting<$once>>>,)*
        }

        impl Guidance {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its key in `[tones]`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => stringify!($key),)*
                }
            }

            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }
        }

        impl Tones {
            /// The tone to play, unless it is turned off.
            pub fn get(&self, guidance: Guidance, $plan: Plan) -> Option<Tone> {
                let $tones = self;
                match guidance {
                    $(Guidance::$variant => self.$key.map_or_else(|| $default.into(), |set| set.0.0),)*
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
    invalid_number InvalidNumber false "No such identity, or it may not be called"
        = plan.invalid_number();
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
    interrupt Interrupt true "The floor is taken away" = once("1400/90,500/90,1400/90,500/90");
    ceased Ceased true "The other has ended" = once("1000/70");
    released Released true "The floor is given up" = once("900/60,600/80");
    talk_warning TalkWarning true "The talk limit is near" = once("1800/70,0/70,1800/70");
    not_permitted NotPermitted true "Nobody may ask for the floor now" = once("330/450");
    permitted Permitted true "The floor may be asked for again" = once("500/60,0/40,750/60");
    broadcast Broadcast true "This call is for listening only" = once("600/100,750/100,900/160");
    recorded Recorded true "This call is recorded" = once("1400/400");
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
    /// The echo of a tone that is a DTMF pair would dial.
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        for &guidance in Guidance::ALL {
            if let Some(digit) = self.get(guidance, Plan::Cept).and_then(|tone| tone.dtmf_digit()) {
                let message = format!("this tone sounds like the DTMF digit {digit}");
                return Err(Invalid::new(guidance, message));
            }
        }
        Ok(())
    }
}

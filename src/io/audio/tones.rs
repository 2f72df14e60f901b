//! The recordings that take the place of tones: the files of `[tones]`, and the built-in prompts.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Channel, Recording, Sample};
use crate::config::Config;
use crate::config::floor::Method;
use crate::config::tones::{Guidance, Recordings, Setting};

/// Of what a waiting caller hears. It is kept in memory, at 1 MB a minute.
const MAX_MUSIC: Duration = Duration::from_secs(600);

/// Of any other recording. With its pause, it ends before the 30 s for which a network lets a
/// caller listen after DISCONNECT (Q.931, T306).
const MAX_PROMPT: Duration = Duration::from_secs(20);

/// Before a prompt is repeated.
const PAUSE_SAMPLES: usize = 2 * dsp::SAMPLE_RATE as usize;

/// Fills in `config.tones.recordings`. This reads files, and so may block.
pub fn load_recordings(config: &mut Config) -> Result<()> {
    let mut all = Vec::new();
    for &guidance in Guidance::ALL {
        let samples = load(config, guidance).with_context(|| format!("`{guidance}` in [tones]"))?;
        all.extend(samples.map(|samples| (guidance, Arc::from(samples))));
    }
    config.tones.recordings = Recordings::new(all);
    Ok(())
}

fn load(config: &Config, guidance: Guidance) -> Result<Option<Vec<i16>>> {
    use Guidance::*;
    let is_music = matches!(guidance, Hold | Ring | WaitingRing | Queued | Withdrawn);
    let limit = if is_music { MAX_MUSIC } else { MAX_PROMPT };
    let mut samples = match (config.tones.setting(guidance), prompt(config, guidance)) {
        (Some(Setting::File(path)), _) => Recording::open(path, Channel::Mix)?.read_all(limit)?,
        (None, Some(prompt)) if config.tones.prompts => prompt.samples(),
        (None, _) if guidance != guidance.general() => return load(config, guidance.general()),
        _ => return Ok(None),
    };
    if !is_music && !guidance.is_cue() {
        samples.resize(samples.len() + PAUSE_SAMPLES, 0);
    }
    Ok(Some(samples))
}

/// `tools/prompts.py` makes them, and has their words.
fn prompt(config: &Config, guidance: Guidance) -> Option<Sample> {
    macro_rules! wav {
        ($name:literal) => {
            include_bytes!(concat!("../../../samples/prompts/", $name, ".wav"))
        };
    }
    let wav: &[u8] = match guidance {
        Guidance::Pin => wav!("pin"),
        Guidance::WrongPin => wav!("wrong_pin"),
        Guidance::Dial if config.dialling.default_identity.is_some() => wav!("dial_or_wait"),
        Guidance::Dial => wav!("dial"),
        Guidance::Turns if config.floor.allows(Method::Voice) => wav!("turns"),
        Guidance::Turns if config.floor.allows(Method::Dtmf) => wav!("turns_by_keys"),
        Guidance::Recorded => wav!("recorded"),
        Guidance::Busy => wav!("busy"),
        Guidance::NoAnswer => wav!("no_answer"),
        Guidance::Unreachable => wav!("unreachable"),
        Guidance::InvalidNumber => wav!("invalid_number"),
        Guidance::NotAllowed => wav!("not_allowed"),
        Guidance::Congestion => wav!("congestion"),
        _ => return None,
    };
    Some(Sample { name: "a built-in prompt", wav })
}

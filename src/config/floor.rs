//! `[floor]`: how a telephone user gets and loses the right to talk in a simplex call.

use serde::Deserialize;

use super::Invalid;
use super::values::{Millis, in_range, keywords};

keywords! {
    /// A way to ask for the floor (ETS 300 392-4-2 §6.4.2).
    Method {
        Voice = "vad",
        Dtmf = "dtmf",
        UserToUser = "uus",
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Floor {
    pub methods: Vec<Method>,
    /// The floor is given up after this much silence (§6.4.2.3.1).
    pub vad_release_ms: Millis,
    /// The longest that one telephone user holds the floor. 0 is no limit.
    pub talk_limit_ms: Millis,
    /// How long before that the caller hears a warning.
    pub talk_warning_ms: Millis,
    /// A radio talker from whom nothing is heard for this long is taken to have ceased.
    pub talker_timeout_ms: Millis,
    /// After a refusal or an interruption, speech asks for nothing for this long.
    pub retry_ms: Millis,
}

impl Default for Floor {
    fn default() -> Self {
        Self {
            methods: vec![Method::Voice, Method::Dtmf, Method::UserToUser],
            vad_release_ms: Millis(15_000),
            talk_limit_ms: Millis(180_000),
            talk_warning_ms: Millis(10_000),
            talker_timeout_ms: Millis(15_000),
            retry_ms: Millis(3000),
        }
    }
}

impl Floor {
    pub fn allows(&self, method: Method) -> bool {
        self.methods.contains(&method)
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        in_range("vad_release_ms", self.vad_release_ms.0, 100..=600_000)?;
        in_range("talker_timeout_ms", self.talker_timeout_ms.0, 1000..=600_000)?;
        in_range("retry_ms", self.retry_ms.0, 500..=60_000)?;
        if self.talk_limit_ms.0 > 0 {
            in_range("talk_limit_ms", self.talk_limit_ms.0, 1000..=86_400_000)?;
        }
        Ok(())
    }
}

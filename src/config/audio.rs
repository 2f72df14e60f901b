//! `[audio]`: the level at which speech reaches the other side.

use dsp::level;
use serde::Deserialize;

use super::Invalid;
use super::values::in_range;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Audio {
    /// Whether speech is brought to `target_dbm0`, in both directions.
    pub level_control: bool,
    pub target_dbm0: f32,
    /// Fixed gains. They follow level control, and apply without it too.
    pub gain_to_radio_db: f32,
    pub gain_to_phone_db: f32,
}

impl Default for Audio {
    fn default() -> Self {
        Self {
            level_control: true,
            target_dbm0: -16.0,
            gain_to_radio_db: 0.0,
            gain_to_phone_db: 0.0,
        }
    }
}

impl Audio {
    /// The controls towards the radio and towards the telephone. `None` leaves the level alone.
    pub fn controls(&self) -> [Option<level::Control>; 2] {
        let target = self.level_control.then_some(self.target_dbm0);
        [self.gain_to_radio_db, self.gain_to_phone_db].map(|gain_db| {
            (target.is_some() || gain_db != 0.0).then(|| level::Control::new(target, gain_db))
        })
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        in_range("target_dbm0", self.target_dbm0, -30.0..=-10.0)?;
        in_range("gain_to_radio_db", self.gain_to_radio_db, -20.0..=20.0)?;
        in_range("gain_to_phone_db", self.gain_to_phone_db, -20.0..=20.0)
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use crate::config::{Config, Document};

    fn read(keys: &str) -> anyhow::Result<Config> {
        Config::read(&Document::new(Path::new("site.toml"), format!("[audio]\n{keys}").as_bytes())?)
    }

    #[test]
    fn a_direction_is_left_alone_only_without_level_control_and_gain() {
        let active = |keys| read(keys).unwrap().audio.controls().map(|control| control.is_some());
        assert_eq!(active(""), [true, true]);
        assert_eq!(active("level_control = false"), [false, false]);
        assert_eq!(active("level_control = false\ngain_to_phone_db = -3"), [false, true]);
    }

    #[test]
    fn a_level_out_of_range_is_refused_by_name() {
        for (key, value) in
            [("target_dbm0", "16"), ("gain_to_radio_db", "nan"), ("gain_to_phone_db", "-20.5")]
        {
            let error = read(&format!("{key} = {value}")).unwrap_err().to_string();
            assert!(error.contains(&format!("`{key}` is from")), "{error}");
        }
    }
}

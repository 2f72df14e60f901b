//! Stands for `host` in a build without the feature `sound-card`, where no device can exist.

use anyhow::{Result, bail};

use super::DeviceInfo;

pub const ADVICE: &str = "";

pub enum Device {}
pub enum Setting {}
pub enum Stream {}

pub fn mute_driver_messages() {}

pub fn devices() -> Result<Vec<DeviceInfo>> {
    bail!(
        "this tetra-isdn was built without sound cards; install libasound2-dev and pkg-config, \
         and build it with `--features sound-card`"
    )
}

impl Setting {
    pub fn rate(&self) -> u32 {
        match *self {}
    }
}

impl Device {
    pub fn find(_: &str, choose: impl FnOnce(&[DeviceInfo]) -> Result<usize>) -> Result<Self> {
        choose(&devices()?)?;
        bail!("there are no devices")
    }

    pub fn input_setting(&self, _: u32) -> Result<Setting> {
        match *self {}
    }

    pub fn output_setting(&self, _: u32) -> Result<Setting> {
        match *self {}
    }

    pub fn record(
        &self,
        _: Setting,
        _: impl FnMut(&mut dyn Iterator<Item = f32>),
        _: impl FnMut(bool),
    ) -> Result<Stream> {
        match *self {}
    }

    pub fn play(
        &self,
        _: Setting,
        _: impl FnMut(&mut [f32]),
        _: impl FnMut(bool),
    ) -> Result<Stream> {
        match *self {}
    }
}

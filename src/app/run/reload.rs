//! Takes a changed configuration while calls go on.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::signal::unix::Signal;
use tokio::sync::Mutex;

use super::{Handle, Log};
use crate::config::Config;
use crate::config::floor::Method;
use crate::io::audio::load_recordings;

pub struct Reloader {
    file: Option<PathBuf>,
    /// What the file said at the start. Reloads take turns at this lock.
    first: Mutex<Config>,
    gateway: Handle,
    log: Log,
}

impl Reloader {
    pub fn new(file: Option<PathBuf>, first: Config, gateway: Handle, log: Log) -> Self {
        Self { file, first: Mutex::new(first), gateway, log }
    }

    pub async fn serve(self: Arc<Self>, mut hangups: Signal) {
        while hangups.recv().await.is_some() {
            _ = self.reload().await;
        }
    }

    /// Logs the outcome, and returns it too.
    pub async fn reload(&self) -> Result<String> {
        let outcome = self.apply().await.context("nothing has changed");
        let waiting = outcome.inspect_err(|error| tracing::error!("reload: {error:#}"))?.join(", ");
        if waiting.is_empty() {
            tracing::info!("the configuration is reloaded");
            return Ok("Reloaded.".to_owned());
        }
        tracing::warn!(
            "the configuration is reloaded, but these changes need a restart: {waiting}"
        );
        Ok(format!("Reloaded, but these changes need a restart: {waiting}."))
    }

    /// Returns the changes that need a restart.
    async fn apply(&self) -> Result<Vec<&'static str>> {
        let first = self.first.lock().await;
        let file = self.file.clone().context("the gateway was started without a file to reload")?;
        let load = move || {
            let mut config = Config::load(&file)?;
            load_recordings(&mut config).map(|()| config)
        };
        let mut config = tokio::task::spawn_blocking(load).await??;
        let running = self.gateway.call(|driver| driver.gateway.config().clone()).await?;
        let waiting = keep_fixed(&mut config, &first, &running);
        let level = config.log.level;
        self.gateway.call(move |driver| driver.reconfigure(config)).await??;
        if level != running.log.level {
            self.log.set_level(level);
        }
        Ok(waiting)
    }
}

/// Puts back into `new` what is fixed at the start, and names what the file has changed of that.
fn keep_fixed(new: &mut Config, first: &Config, running: &Config) -> Vec<&'static str> {
    let mut changed = Vec::new();
    macro_rules! keep {
        ($($name:literal $($field:ident).+,)*) => {$(
            if new.$($field).+ != first.$($field).+ {
                changed.push($name);
            }
            new.$($field).+.clone_from(&running.$($field).+);
        )*};
    }
    keep! {
        "`mcc`" gateway.mcc,
        "`mnc`" gateway.mnc,
        "[[line]]" lines,
        "[core]" cores,
        "[[radio]]" radios,
        "[[group]]" groups,
        "[status]" status,
        "[records]" records,
        "[history]" history,
        "[control]" control,
        "`format` in [log]" log.format,
    }
    // Each line's stack is told once whether to accept user-to-user signalling.
    if new.floor.allows(Method::UserToUser) != running.floor.allows(Method::UserToUser) {
        changed.push("`methods` in [floor], with or without \"uus\"");
        new.floor.methods.clone_from(&running.floor.methods);
    }
    changed
}

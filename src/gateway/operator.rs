//! What an operator can do to a running gateway.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tetra::isdncc::Cause;

use super::call::Ending;
use super::{Gateway, Party};
use crate::config::{Config, place_of};
use crate::ports::media::Control;
use crate::ports::telephone::Cause as IsdnCause;

const BY_OPERATOR: Ending =
    Ending { by: Party::Gateway, isdn: IsdnCause::NORMAL_CLEARING, tetra: Cause::SWMI_REQUESTED };

/// For a restart or a stop, after which it is worth calling again.
const BY_FAILURE: Ending = Ending { isdn: IsdnCause::TEMPORARY_FAILURE, ..BY_OPERATOR };

/// How long a stop waits for the ISDN to release a call, with its last advice of charge, before the
/// call is recorded all the same. The program waits longer than this.
const RELEASE_WAIT: Duration = Duration::from_secs(2);

impl<M: Control> Gateway<M> {
    pub fn config(&self) -> &Arc<Config> {
        &self.cx.config
    }

    /// Takes new numbers, access lists, tones and limits. A call keeps the `[floor]` settings that
    /// it began with.
    pub fn reconfigure(&mut self, config: Arc<Config>) -> Result<()> {
        ensure!(config.lines == self.cx.config.lines, "a change to [[line]] needs a restart");
        self.cx.config = config;
        Ok(())
    }

    /// `core` is needed only if calls of several cores have this name.
    pub fn clear_call(&mut self, now: Instant, name: &str, core: Option<&str>) -> Result<()> {
        let cores: Vec<_> = self.cx.config.cores.iter().map(|core| core.name.as_str()).collect();
        let core = core.map(|core| place_of("core", core, &cores)).transpose()?;
        let mut named = self.calls.iter().filter(|(_, call)| {
            call.id.as_str() == name && core.is_none_or(|core| call.core == Some(core))
        });
        // Of one core's two calls with one name, the older is already being cleared.
        let (&key, newest) =
            named.next_back().with_context(|| format!("there is no call {name:?}"))?;
        ensure!(
            named.all(|(_, call)| call.core == newest.core),
            "several cores have a call {name:?}; say which with --core"
        );
        self.step(now, |gateway| gateway.with_legs(key, |context| context.clear(BY_OPERATOR)));
        Ok(())
    }

    /// Restarts one B channel, or the whole line, which ends the calls there.
    pub fn restart(&mut self, now: Instant, line: &str, channel: Option<u8>) -> Result<()> {
        let index = self.line_named(line)?;
        let config = self.cx.config.clone();
        let settings = config.lines[index].isdn().context("only an ISDN line can be restarted")?;
        if let Some(channel) = channel {
            ensure!(
                settings.channels().contains(channel),
                "line {line:?} has no B channel {channel}"
            );
        }
        self.step(now, |gateway| {
            let sent = gateway.cx.lines.isdn(index).restart(now, settings, channel);
            sent.with_context(|| format!("cannot restart on line {line:?}"))?;
            // The line is about to report these calls as released, which would blame the ISDN.
            for leg in gateway.cx.lines.legs(index) {
                if channel.is_none() || gateway.legs[&leg].channel == channel.map(Into::into) {
                    gateway.with_leg(leg, |context| context.start_clearing(BY_FAILURE));
                }
            }
            Ok(())
        })
    }

    /// A draining line keeps its calls and takes no new one.
    pub fn drain(&mut self, line: &str, draining: bool) -> Result<()> {
        let index = self.line_named(line)?;
        self.cx.lines.set_draining(index, draining);
        Ok(())
    }

    /// Clears every call, and refuses new ones. [`Self::is_idle`] tells when that is done.
    pub fn shut_down(&mut self, now: Instant) {
        self.stopping = true;
        self.step(now, |gateway| {
            gateway.cancel_completions(|_| true);
            gateway.clear_all(BY_FAILURE);
            gateway.cx.lines.stop(now);
            for leg in gateway.legs.keys().copied().collect::<Vec<_>>() {
                gateway.with_leg(leg, |context| context.leg.expires = Some(now + RELEASE_WAIT));
            }
        });
    }

    /// Whether nothing is left of any call.
    pub fn is_idle(&self) -> bool {
        self.calls.is_empty()
            && self.legs.is_empty()
            && self.names.is_empty()
            && self.deadlines.is_empty()
            && self.cx.lines.all().iter().all(|line| line.signalling.is_idle())
    }

    fn line_named(&self, name: &str) -> Result<usize> {
        let names: Vec<_> = self.cx.config.lines.iter().map(|line| line.name.as_str()).collect();
        place_of("line", name, &names)
    }
}

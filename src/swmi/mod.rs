//! Ways to reach a TETRA core (FE1 of ETS 300 392-4-2 §5.1.2.1).
//!
//! Each is a task that exchanges ISDNCC primitives with the gateway over a [`Link`], and speech as
//! RTP at the addresses in those primitives, so the gateway cannot tell them apart.

pub mod brew;
pub mod builtin;
mod link;
pub mod pei;
pub mod sap;
pub mod sip;

use anyhow::Result;
use tokio::task::JoinHandle;

use crate::config::Config;
use crate::config::core::Settings;
pub use link::Cores;
use link::Link;

/// Starts a core's task. The built-in core also gives a handle to its radios.
async fn start(
    config: &Config,
    settings: &Settings,
    link: Link,
) -> Result<(JoinHandle<()>, Option<builtin::Handle>)> {
    let task = match settings {
        Settings::Sap(settings) => sap::start(settings, link).await?,
        Settings::Sip(settings) => sip::start(settings, config.gateway.network(), link)?,
        Settings::Pei(settings) => pei::start(settings, config.gateway.network(), link)?,
        Settings::Brew(settings) => brew::start(config, settings, link)?,
        Settings::Builtin(_) => {
            return builtin::start(config, link).await.map(|(task, radios)| (task, Some(radios)));
        }
    };
    Ok((task, None))
}

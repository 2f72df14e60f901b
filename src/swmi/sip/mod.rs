//! A TETRA core that is reached by SIP. The gateway takes the place of the PBX that such a core
//! expects.
//!
//! Only this file has sockets or reads the clock. `interconnect` maps ISDNCC primitives to the calls
//! of a [`crate::sip::Agent`], and runs in virtual time as well. Speech goes straight between the
//! peer and the audio path, which is told what was agreed.

mod call;
mod cause;
mod floor;
#[cfg(fuzzing)]
pub mod fuzz;
mod interconnect;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use anyhow::Result;
use tetra::Network;
use tokio::task::JoinHandle;

use self::interconnect::Interconnect;
use super::Link;
use crate::config::sip::Sip;
use crate::io::clock::sleep_until;
use crate::io::sip::Sockets;
use crate::sip::Agent;

/// How long the last BYEs may take when the program stops: time to send each twice.
const BYE_WAIT: Duration = Duration::from_millis(700);

/// Opens the SIP sockets and starts the core's task.
pub fn start(config: &Sip, home: Network, link: Link) -> Result<JoinHandle<()>> {
    let sockets = Sockets::open(config.listen, &config.peering, link.monitor.clone())?;
    let agent = Agent::new(Instant::now(), (&config.peering).into(), sockets.locator());
    Ok(tokio::spawn(run(Interconnect::new(agent, config.clone(), home), sockets, link)))
}

async fn run(mut core: Interconnect, mut sockets: Sockets, mut link: Link) {
    let mut leave_at = None;
    loop {
        core.settle(Instant::now());
        // Messages go first, so that no speech overtakes the 200 that allows it.
        sockets.flush(&mut core.agent);
        link.problem.send_replace(core.agent.problem());
        while let Some(event) = core.poll_event() {
            // This fails only when the gateway has stopped, which shows below.
            _ = link.to_gateway.send(event).await;
        }
        if leave_at.is_some() && !core.agent.is_busy() {
            return;
        }
        tokio::select! {
            primitive = link.from_gateway.recv(), if leave_at.is_none() => {
                if let Some(primitive) = primitive {
                    let waiting = std::iter::from_fn(|| link.from_gateway.try_recv().ok());
                    let primitives = std::iter::once(primitive).chain(waiting).collect();
                    core.handle_indications(Instant::now(), primitives);
                } else {
                    core.agent.stop(Instant::now());
                    leave_at = Some(Instant::now() + BYE_WAIT);
                }
            }
            input = sockets.next() => sockets.deliver(Instant::now(), input, &mut core.agent),
            Some((call, event)) = link.stream_events.recv() => {
                core.handle_speech(Instant::now(), &call, event);
            }
            () = sleep_until(core.agent.deadline()) => core.agent.handle_timeout(Instant::now()),
            () = sleep_until(leave_at) => return,
        }
    }
}

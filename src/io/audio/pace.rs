//! Holds a loop that serves a sound card to real time, until the user stops it.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use anyhow::Result;
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Interval, interval};

pub struct Pace {
    steps: Interval,
    stops: Vec<Signal>,
    runtime: Runtime,
}

impl Pace {
    /// From now on SIGINT, SIGTERM and `more_stops` end the loop, and not the process.
    pub fn new(step: Duration, more_stops: &[SignalKind]) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let _inside = runtime.enter();
        let kinds = [&[SignalKind::interrupt(), SignalKind::terminate()], more_stops].concat();
        let stops = kinds.into_iter().map(signal).collect::<Result<_, _>>()?;
        Ok(Self { steps: interval(step), stops, runtime })
    }

    /// Waits for the next step. Gives false if the program has been told to stop.
    pub fn wait(&mut self) -> bool {
        self.runtime.block_on(async {
            // Signals are looked for only when the task yields, which a late loop never would.
            tokio::task::yield_now().await;
            poll_fn(|context| {
                if self.stops.iter_mut().any(|stop| stop.poll_recv(context).is_ready()) {
                    return Poll::Ready(false);
                }
                self.steps.poll_tick(context).map(|_| true)
            })
            .await
        })
    }
}

//! The ISDN interface entity, FE2 of ETS 300 392-4-2: it maps telephone calls to ISDNCC primitives and
//! back, and steers the audio path. It has no I/O and no clock. Comments cite the functional
//! entity actions (FEAs) of §5.3.
//!
//! A *call* is what the core knows by one name. A *leg* is one telephone user in it: an individual
//! call has one, a group call may have several. Most procedures concern one leg, and are methods
//! of [`leg_context::LegContext`].

mod active;
mod call;
pub(crate) mod causes;
mod clearing;
mod context;
mod cores;
mod dialler;
mod floor;
mod from_core;
mod group;
mod guidance;
mod hunt;
mod incoming;
mod isdn;
mod leg_context;
mod lines;
mod operator;
mod outgoing;
mod output;
mod request_error;
pub mod routing;
mod services;
mod snapshot;
#[cfg(test)]
mod tests;
mod trunk;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Instant;

use crate::config::Config;
use crate::ports::media::{Control, LegEvent, LegId};
use crate::ports::telephone::LineEvent;
use crate::sip;
use call::{Call, CallKey, CallName, Leg, Phase};
use context::Context;
use leg_context::LegContext;
use lines::{Connection, Lines, Signalling};
use request_error::RequestError;

pub use floor::FloorView;
pub use output::{CallRecord, CallState, Direction, Journal, Names, Note, Output, Party};
pub use snapshot::{CallView, CoreView, LineView, Snapshot};

/// The gateway. After each input, take everything from [`Gateway::poll_output`], and call
/// [`Gateway::handle_timeout`] at [`Gateway::next_deadline`].
pub struct Gateway<M> {
    cx: Context<M>,
    calls: BTreeMap<CallKey, Call>,
    legs: BTreeMap<LegId, Leg>,
    /// The calls that the cores know of.
    names: HashMap<CallName, CallKey>,
    /// Each leg's next deadline, so that the cost of an event does not grow with the load.
    deadlines: BTreeSet<(Instant, LegId)>,
    stopping: bool,
    /// For the keys of calls and legs.
    serial: u64,
    /// For the names of calls from telephones.
    incoming_calls: u64,
}

impl<M: Control> Gateway<M> {
    /// Every line and every core starts as down.
    pub fn new(now: Instant, config: Arc<Config>, media: M) -> Self {
        Self::with_locators(now, config.clone(), media, |line| {
            let bound = config.lines[line].trunk().map(|trunk| trunk.bind);
            Box::new(move |_| Ok(bound.expect("only a trunk asks")))
        })
    }

    /// The same for trunks whose sockets tell their addresses, since `bind` may leave them open.
    pub fn with_locators(
        now: Instant,
        config: Arc<Config>,
        media: M,
        locator: impl Fn(usize) -> sip::Locator,
    ) -> Self {
        let lines = Lines::new(now, &config, locator);
        Self {
            cx: Context::new(now, config, lines, media),
            calls: BTreeMap::new(),
            legs: BTreeMap::new(),
            names: HashMap::new(),
            deadlines: BTreeSet::new(),
            stopping: false,
            serial: 0,
            incoming_calls: 0,
        }
    }

    pub fn media(&mut self) -> &mut M {
        &mut self.cx.media
    }

    /// Takes a LAPD frame from a line, which is named by its place in the configuration.
    pub fn handle_frame(&mut self, now: Instant, line: usize, frame: &[u8]) {
        self.step(now, |gateway| gateway.cx.lines.isdn(line).handle_frame(now, frame));
    }

    /// Layer 1 of a line has come or gone.
    pub fn handle_line(&mut self, now: Instant, line: usize, up: bool) {
        self.step(now, |gateway| gateway.cx.lines.isdn(line).handle_layer1(now, up));
    }

    /// Tells a trunk's user agent what has come from its network.
    pub fn with_agent(&mut self, now: Instant, line: usize, input: impl FnOnce(&mut sip::Agent)) {
        self.step(now, |gateway| {
            if let Signalling::Sip(trunk) = gateway.cx.lines.signalling(line) {
                input(&mut trunk.agent);
            }
        });
    }

    /// A trunk's user agent, only to take the messages that it has to send after each input.
    pub fn agent(&mut self, line: usize) -> Option<&mut sip::Agent> {
        self.cx.lines.agent(line)
    }

    pub fn handle_leg(&mut self, now: Instant, leg: LegId, event: LegEvent) {
        self.step(now, |gateway| gateway.with_leg(leg, |context| context.audio_event(event)));
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |gateway| {
            gateway.cx.lines.handle_timeout(now);
            let due = gateway.deadlines.range(..=(now, LegId(u64::MAX)));
            for leg in due.map(|&(_, leg)| leg).collect::<Vec<_>>() {
                gateway.with_leg(leg, |context| context.handle_timeout());
            }
        });
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let legs = self.deadlines.first().map(|&(at, _)| at);
        legs.into_iter().chain(self.cx.lines.next_deadline()).min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }

    /// Takes one input, and then all that the lines make of it.
    fn step<T>(&mut self, now: Instant, input: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.now = now;
        let result = input(self);
        self.take_line_outputs();
        while self.serve_emergency_calls() {
            self.take_line_outputs();
        }
        result
    }

    fn take_line_outputs(&mut self) {
        while let Some((line, output)) = self.cx.lines.poll_output(self.cx.now, &self.cx.config) {
            match output {
                lines::Output::Frame(frame) => {
                    self.cx.outputs.push_back(Output::Frame { line, frame })
                }
                lines::Output::Event(event) => self.line_event(line, event),
                lines::Output::Completion(update) => self.completion_update(line, update),
            }
        }
    }

    fn line_event(&mut self, line: usize, event: LineEvent) {
        match event {
            LineEvent::UpOrDown => {
                for leg in self.cx.lines.legs(line) {
                    self.with_leg(leg, |context| context.suspend_floor());
                }
            }
            LineEvent::Offered(call, offer) => self.incoming(Connection { line, call }, *offer),
            LineEvent::Call(call, event) => {
                if let Some(leg) = self.cx.lines.leg(Connection { line, call }) {
                    self.with_leg(leg, |context| context.call_event(event));
                }
            }
        }
    }

    /// Runs a procedure on a leg, if it still exists, and then updates its deadline, its call and the floor.
    fn with_leg<T>(
        &mut self,
        id: LegId,
        procedure: impl FnOnce(&mut LegContext) -> T,
    ) -> Option<T> {
        let leg = self.legs.get_mut(&id)?;
        let key = leg.call;
        let call = self.calls.get_mut(&key).expect("a call outlives its legs");
        let _span = call.span.clone().entered();
        let (was_named, floor_was) = (call.is_named(), leg.floor_view());

        let mut context = LegContext { call, leg, cx: &mut self.cx };
        let result = procedure(&mut context);
        context.settle();
        let deadline = context.next_deadline();

        if deadline != leg.scheduled {
            if let Some(old) = std::mem::replace(&mut leg.scheduled, deadline) {
                self.deadlines.remove(&(old, id));
            }
            self.deadlines.extend(deadline.map(|at| (at, id)));
        }
        let floor_is = leg.floor_view();
        if matches!(leg.phase, Phase::Ended) {
            call.legs.retain(|&other| other != id);
            self.legs.remove(&id);
        }
        self.settle_call(key, was_named);
        self.share_floor(key, id, floor_was, floor_is);
        Some(result)
    }

    /// Runs a procedure on each leg of a call.
    fn with_legs(&mut self, key: CallKey, mut procedure: impl FnMut(&mut LegContext)) {
        for leg in self.calls.get(&key).map(|call| call.legs.clone()).unwrap_or_default() {
            self.with_leg(leg, &mut procedure);
        }
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}

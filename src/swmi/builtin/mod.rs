//! The built-in core: a small TETRA call control, with its radios and groups.
//!
//! [`Core`] has no I/O and no clock. A driver gives it the gateway's primitives, its users'
//! [`Action`]s and the time. After each of those it takes every [`Output`], and gives
//! [`Core::routes`] to the switch that carries the speech. [`start`] is the driver for a live gateway.
//!
//! There is no air interface: radios and SwMI share one state. Only Call Hold really passes as
//! PDUs between them.

mod action;
mod call;
mod clearing;
mod completion;
mod floor;
mod group;
mod include;
mod indication;
mod live;
mod observation;
mod radio;
mod repeater;
mod services;
mod setup;
mod speech;
#[cfg(test)]
mod tests;
mod user;
mod view;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use dsp::tone::Tone;
use tetra::isdncc::{CallId, Cause, Primitive, Request};
use tetra::{Identity, Network, Number};

pub use crate::config::builtin::Target;
pub use crate::media::switch::{FRAME, Frame, Headsets, STEP};
pub use action::{Action, Dial, OtherCall, Refusal, SwmiAction};
pub use call::{CallKey, Party, RadioCallState};
pub use live::{Handle, HeadsetView, start};
pub use observation::{Observation, Path, Seen};
pub use speech::{Ports, VirtualPorts};
pub use view::{CallView, FloorView, RadioView};

use crate::config::Config;
use crate::config::builtin::{self as settings, Builtin, Group};
use crate::config::ddi::DdiTable;
use crate::config::tones::Guidance;
use crate::media::switch::Session;
use call::Call;
use completion::Completions;
use radio::Radio;

/// More than the B channels of the largest site.
const MAX_CALLS: usize = 4096;

/// What the core gives its driver.
#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    Request(Primitive<Request>),
    Observation(Observation),
}

#[derive(Default)]
struct Outbox(VecDeque<Output>);

impl Outbox {
    fn request(&mut self, call: &CallId, request: impl Into<Request>) {
        self.0.push_back(Output::Request(Primitive::new(call.clone(), request)));
    }

    fn show(&mut self, radio: Identity, call: impl Into<Option<CallKey>>, seen: Seen) {
        self.0.push_back(Output::Observation(Observation::Radio {
            radio,
            call: call.into(),
            seen,
        }));
    }
}

pub struct Core {
    /// The time of the input that is being handled.
    now: Instant,
    settings: Builtin,
    network: Network,
    ddi: DdiTable,
    waiting_tone: Option<Tone>,
    /// Every identity is a radio, which is kept only while it differs from a new one.
    open_fleet: bool,
    radios: BTreeMap<Identity, Radio>,
    /// The radios that have a call or a timer, or that the present input has changed. Only these
    /// are looked at after an input, so that an idle radio costs no time.
    active_radios: BTreeSet<Identity>,
    groups: BTreeMap<Identity, Group>,
    calls: BTreeMap<CallKey, Call>,
    completions: Completions,
    ports: Box<dyn Ports>,
    /// By their local address.
    streams: HashMap<SocketAddr, Session>,
    streams_opened: u64,
    calls_begun: u64,
    legs_begun: u64,
    out: Outbox,
}

impl Core {
    /// With the defaults of `[core]` if the configuration names another kind of core.
    pub fn new(now: Instant, config: &Config, ports: impl Ports + 'static) -> Self {
        let settings = config.cores.builtin_settings().unwrap_or_default();
        let radio = |radio: &settings::Radio| {
            (radio.ssi.into(), Radio::new(radio.clone(), settings.waiting_ms.get()))
        };
        Self {
            now,
            settings,
            network: config.gateway.network(),
            ddi: config.ddi.clone(),
            waiting_tone: config.tone(Guidance::CallWaiting),
            open_fleet: config.radios.is_empty() && config.groups.is_empty(),
            radios: config.radios.iter().map(radio).collect(),
            active_radios: BTreeSet::new(),
            groups: config.groups.iter().map(|group| (group.ssi.into(), group.clone())).collect(),
            calls: BTreeMap::new(),
            completions: Completions::default(),
            ports: Box::new(ports),
            streams: HashMap::new(),
            streams_opened: 0,
            calls_begun: 0,
            legs_begun: 0,
            out: Outbox::default(),
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.out.0.pop_front()
    }

    /// When [`Core::handle_timeout`] is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        let radios = self.active_radios().filter_map(|radio| self.radios[&radio].next_deadline());
        let calls = self.calls.values().filter_map(Call::next_deadline);
        radios.chain(calls).chain(self.completions.next_deadline()).min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.now = now;
        for radio in due(now, self.active_radios().map(|it| (it, self.radios[&it].next_deadline())))
        {
            self.radio_timeout(radio);
        }
        for key in due(now, self.calls.values().map(|call| (call.key, call.next_deadline()))) {
            self.setup_timeout(key);
            if let Some(call) = self.calls.get_mut(&key) {
                call.floor_timeout(now, &mut self.out);
            }
        }
        self.completion_timeout();
        self.settle();
    }

    /// The radios that are in a call or have a timer running, in ascending order.
    pub fn active_radios(&self) -> impl Iterator<Item = Identity> {
        self.active_radios.iter().copied()
    }

    /// Whether no call is left, and nothing that belonged to one.
    #[cfg(test)]
    pub fn is_idle(&self) -> bool {
        self.calls.is_empty()
            && self.streams.is_empty()
            && self.radios.values().all(|radio| radio.calls.is_empty())
    }

    fn radio_timeout(&mut self, identity: Identity) {
        let now = self.now;
        if let Some((key, _)) = self.radio(identity).answers_at.take_if(|(_, at)| *at <= now) {
            // A waiting call that finds no channel is tried again, until its T2 expires.
            let _ = self.answer(identity, Some(key));
        }
        if self.radio(identity).missed_at.take_if(|at| *at <= now).is_some() {
            while let Some(&(key, _)) = self.radio(identity).calls.first() {
                self.leave(key, identity, Cause::NOT_REACHABLE);
            }
        }
        self.services_timeout(identity);
    }

    /// Serves the queued calls, call completions and automatic answers that can now proceed.
    fn settle(&mut self) {
        self.serve_queue();
        self.serve_completions();
        self.active_radios.retain(|&identity| {
            let radio = self.radios.get_mut(&identity).expect("an active radio exists");
            radio.settle(self.now, identity, &self.calls, self.waiting_tone);
            if self.open_fleet && radio.is_as_new() {
                self.radios.remove(&identity);
                return false;
            }
            radio.is_active()
        });
    }

    /// Whether the identity is a radio's. In an open fleet this creates the radio.
    fn find_radio(&mut self, identity: Identity) -> bool {
        if self.open_fleet && self.radios.len() < 2 * MAX_CALLS {
            let stand_in = settings::Radio::stand_in(identity.ssi());
            let t2 = self.settings.waiting_ms.get();
            self.radios.entry(identity).or_insert_with(|| Radio::new(stand_in, t2));
            self.active_radios.insert(identity);
        }
        self.radios.contains_key(&identity)
    }

    /// The identity that has this DDI number.
    fn ddi_identity(&self, number: &Number) -> Option<Identity> {
        self.ddi.identity(number.as_str())
    }

    /// The DDI number of this identity.
    fn ddi_number(&self, identity: Identity) -> Option<Number> {
        self.ddi.number(identity)
    }

    /// Every change to a radio goes through this, which marks it as active.
    fn radio(&mut self, identity: Identity) -> &mut Radio {
        self.active_radios.insert(identity);
        self.radios.get_mut(&identity).expect("radios go only when an input has been handled")
    }

    /// A call that is known to exist, and the outbox.
    fn call(&mut self, key: CallKey) -> (&mut Call, &mut Outbox) {
        (self.calls.get_mut(&key).expect("the call has not ended"), &mut self.out)
    }

    /// A radio's calls, oldest first.
    fn call_states(&self, radio: Identity) -> impl Iterator<Item = (CallKey, RadioCallState)> {
        self.radios
            .get(&radio)
            .into_iter()
            .flat_map(move |found| found.call_states(radio, &self.calls))
    }

    /// The one call of a radio that is neither held nor waiting.
    fn current(&self, radio: Identity) -> Option<(CallKey, RadioCallState)> {
        self.call_states(radio)
            .find(|(_, state)| !matches!(state, RadioCallState::Held | RadioCallState::Waiting))
    }
}

fn due<K>(now: Instant, deadlines: impl Iterator<Item = (K, Option<Instant>)>) -> Vec<K> {
    deadlines.filter(|(_, at)| at.is_some_and(|at| at <= now)).map(|(key, _)| key).collect()
}

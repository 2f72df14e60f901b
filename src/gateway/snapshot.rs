//! The gateway's state at one moment, for the status page and the `ctl` command.

use std::time::Instant;

use serde::Serialize;
use tetra::isdncc::{CallId, Mode};
use tetra::{Identity, Number};

use super::call::Leg;
use super::{CallState, Direction, FloorView, Gateway, Names, Party};
use crate::ports::media::{Control, Echo};
use crate::ports::telephone::Channel;

#[derive(Clone, Debug, Serialize)]
pub struct Snapshot {
    pub cores: Vec<CoreView>,
    pub lines: Vec<LineView>,
    /// One for each telephone user, oldest first.
    pub calls: Vec<CallView>,
}

#[derive(Clone, Debug, Serialize)]
pub struct CoreView {
    pub name: String,
    pub kind: String,
    pub up: bool,
    /// The telephone users in its calls.
    pub calls: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct LineView {
    pub name: String,
    /// `isdn` or `sip`.
    pub kind: &'static str,
    /// Layers 1 and 2 are in order, or a trunk's peer answers and has taken its registration.
    pub up: bool,
    pub draining: bool,
    pub busy_channels: usize,
    /// The numbers of the B channels in service, and of those that are taken.
    pub channels: Vec<Channel>,
    pub busy: Vec<Channel>,
    /// The numbers of a trunk's telephones that are registered, and answer.
    pub phones: Vec<String>,
    /// Why a trunk is down.
    #[serde(skip)]
    pub problem: Option<String>,
    #[serde(skip)]
    pub counters: super::isdn::Counters,
}

#[derive(Clone, Debug, Serialize)]
pub struct CallView {
    pub call: CallId,
    /// The core's name, once the call has one.
    pub core: Option<String>,
    pub direction: Direction,
    pub state: CallState,
    pub line: String,
    pub channel: Option<Channel>,
    /// The DSS1 call state, and the timer that runs in it.
    pub isdn_state: Option<String>,
    pub isdn_timer: Option<&'static str>,
    pub number: Option<Number>,
    pub restricted: bool,
    pub identity: Option<Identity>,
    #[serde(flatten)]
    pub names: Names,
    pub emergency: bool,
    pub mode: Option<Mode>,
    pub group: bool,
    pub floor: Option<FloorView>,
    pub held_by: Option<Party>,
    pub age_ms: u128,
    pub from_phone_dbm0: Option<f32>,
    pub from_radio_dbm0: Option<f32>,
    #[serde(flatten)]
    pub echo: Echo,
}

impl<M: Control> Gateway<M> {
    pub fn snapshot(&self, now: Instant) -> Snapshot {
        let lines =
            self.cx.lines.all().iter().zip(&self.cx.config.lines).map(|(line, settings)| {
                let busy = line.signalling.busy_channels();
                let agent = line.signalling.trunk().map(|trunk| &trunk.agent);
                let phones = agent.into_iter().flat_map(|agent| agent.phones());
                LineView {
                    kind: if agent.is_some() { "sip" } else { "isdn" },
                    phones: phones.map(|(number, _)| number.to_owned()).collect(),
                    problem: agent.and_then(|agent| agent.problem()),
                    name: settings.name.clone(),
                    up: line.signalling.is_up(),
                    draining: line.draining,
                    busy_channels: busy.len(),
                    channels: settings.channels(),
                    busy,
                    counters: line.signalling.isdn().map(|it| it.counters()).unwrap_or_default(),
                }
            });
        let cores = self.cx.config.cores.iter().enumerate().map(|(at, core)| CoreView {
            name: core.name.clone(),
            kind: core.kind().to_string(),
            up: self.cx.cores_up[at],
            calls: self
                .calls
                .values()
                .filter(|call| call.core == Some(at))
                .map(|call| call.legs.len())
                .sum(),
        });
        Snapshot {
            cores: cores.collect(),
            lines: lines.collect(),
            calls: self.legs.values().map(|leg| self.view(now, leg)).collect(),
        }
    }

    fn view(&self, now: Instant, leg: &Leg) -> CallView {
        let call = &self.calls[&leg.call];
        let lines = self.cx.lines.all();
        let state =
            leg.connection.and_then(|on| lines[on.line].signalling.isdn()?.call_state(on.call));
        let (isdn_state, isdn_timer) = state.unzip();
        CallView {
            call: call.id.clone(),
            core: call.core.map(|core| self.cx.config.cores[core].name.clone()),
            direction: leg.direction,
            state: leg.phase.state(),
            line: leg
                .connection
                .map(|on| self.cx.config.lines[on.line].name.clone())
                .unwrap_or_default(),
            channel: leg.channel,
            isdn_state,
            isdn_timer: isdn_timer.flatten(),
            number: leg.user.shown_number(),
            restricted: leg.user.restricted,
            identity: call.identity,
            names: Names::of(&self.cx.config, call, leg),
            emergency: call.is_emergency,
            mode: call.mode,
            group: call.group,
            floor: leg.floor_view(),
            held_by: match (leg.hold.by_radio, leg.hold.by_phone) {
                (true, _) => Some(Party::Tetra),
                (false, true) => Some(Party::Isdn),
                (false, false) => None,
            },
            age_ms: (now - leg.started).as_millis(),
            from_phone_dbm0: leg.meter.map(|meter| meter.from_phone_dbm0.round()),
            from_radio_dbm0: leg.meter.map(|meter| meter.from_radio_dbm0.round()),
            echo: leg.meter.map(|meter| meter.echo).unwrap_or_default(),
        }
    }
}

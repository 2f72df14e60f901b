//! The server: knows where each radio is, and passes calls, overs and short messages between the
//! base stations and the gateway.
//!
//! Nothing goes back to its sender, and a message about a call counts only from one of its parties.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tetra::Ssi;

use super::PeerId;
use super::wire::{Action, AirCause, Body, Over, Setup, Subscriber, Uuid};
use crate::config::brew::Brew;

/// What one station may have.
pub const MAX_RADIOS: usize = 1024;
pub const MAX_GROUPS_A_RADIO: usize = 64;
/// Calls and overs that it has started. It may have as many short messages again.
pub const MAX_ROUTES: usize = 256;

/// Without a message for this long, a route is ended.
const OVER_TIMEOUT: Duration = Duration::from_secs(5);
const CALL_TIMEOUT: Duration = Duration::from_secs(30 * 60);
const SHORT_MESSAGE_TIMEOUT: Duration = Duration::from_secs(30);
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// The end of an over is held back this long from other stations, which would drop the last words
/// in their buffers.
const END_DELAY: Duration = Duration::from_millis(500);
/// An over that starts this soon after another station's has crossed it on the way.
const CROSSING: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Party {
    Gateway,
    Station(PeerId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Call,
    Over { over: Over, since: Instant },
    ShortMessage,
}

/// Where the messages with one UUID go.
#[derive(Debug)]
struct Route {
    kind: Kind,
    from: Party,
    to: Vec<Party>,
    used: Instant,
    /// When an end that is held back is passed on.
    ends: Option<Instant>,
}

/// Its radios, and the groups of each.
type Station = BTreeMap<u32, BTreeSet<u32>>;

pub struct Relay {
    settings: Arc<Brew>,
    stations: BTreeMap<PeerId, Station>,
    routes: BTreeMap<Uuid, Route>,
    sweep_at: Option<Instant>,
    outputs: VecDeque<(Party, Uuid, Body)>,
}

impl Relay {
    pub fn new(settings: Arc<Brew>) -> Self {
        let (stations, routes, outputs) = Default::default();
        Self { settings, stations, routes, sweep_at: None, outputs }
    }

    pub fn poll_output(&mut self) -> Option<(Party, Uuid, Body)> {
        self.outputs.pop_front()
    }

    pub fn has_stations(&self) -> bool {
        !self.stations.is_empty()
    }

    pub fn connect(&mut self, station: PeerId) {
        self.stations.insert(station, Station::new());
    }

    /// Ends all that the station had a part in, except overs that it only heard.
    pub fn disconnect(&mut self, station: PeerId) {
        self.stations.remove(&station);
        let gone = Party::Station(station);
        self.routes.values_mut().for_each(|route| route.to.retain(|&party| party != gone));
        self.end_where(AirCause::SWMI_REQUESTED, |route| {
            route.from == gone || (route.kind == Kind::Call && route.to.is_empty())
        });
    }

    pub fn handle_subscriber(&mut self, from: PeerId, subscriber: Subscriber) {
        let Subscriber { action, issi, groups, .. } = subscriber;
        if let Action::Deregister | Action::Deaffiliate = action {
            let Some(station) = self.stations.get_mut(&from) else { return };
            match station.get_mut(&issi).filter(|_| action == Action::Deaffiliate) {
                Some(own) => groups.iter().for_each(|group| _ = own.remove(group)),
                None => _ = station.remove(&issi),
            }
            return;
        }
        let Some(own) = self.register(from, issi) else { return };
        for group in groups {
            if own.len() < MAX_GROUPS_A_RADIO {
                own.insert(group);
            } else if !own.contains(&group) {
                tracing::warn!("a radio's groups beyond {MAX_GROUPS_A_RADIO} are ignored");
                break;
            }
        }
        // Late entry.
        let (own, station) = (own.clone(), Party::Station(from));
        for (&uuid, route) in &mut self.routes {
            if let Kind::Over { over, .. } = route.kind
                && own.contains(&over.group)
                && route.from != station
                && !route.to.contains(&station)
            {
                route.to.push(station);
                self.outputs.push_back((station, uuid, Body::GroupTx(over)));
            }
        }
    }

    /// The newest registration wins, and the radio's groups move with it.
    fn register(&mut self, at: PeerId, issi: u32) -> Option<&mut BTreeSet<u32>> {
        let station = self.stations.get(&at)?;
        if self.is_gateways(issi) || Ssi::new(issi).is_err() {
            tracing::warn!("a base station may not register the identity {issi}");
            return None;
        }
        if station.len() >= MAX_RADIOS && !station.contains_key(&issi) {
            tracing::warn!("a base station's radios beyond {MAX_RADIOS} are ignored");
            return None;
        }
        let groups = self.stations.values_mut().find_map(|station| station.remove(&issi));
        Some(self.stations.get_mut(&at)?.entry(issi).or_insert(groups.unwrap_or_default()))
    }

    fn is_gateways(&self, issi: u32) -> bool {
        Ssi::new(issi).is_ok_and(|ssi| self.settings.answers_to(ssi))
    }

    fn locate(&self, issi: u32) -> Option<Party> {
        let station = self.stations.iter().find(|(_, station)| station.contains_key(&issi));
        station.map(|(&id, _)| Party::Station(id))
    }

    fn listeners(&self, group: u32, except: Party) -> Vec<Party> {
        let listens = |station: &Station| station.values().any(|groups| groups.contains(&group));
        let stations = self.stations.iter().filter(|(_, station)| listens(station));
        let gateway = Ssi::new(group).is_ok_and(|group| self.settings.groups.contains(&group));
        let parties = stations.map(|(&id, _)| Party::Station(id));
        parties.chain(gateway.then_some(Party::Gateway)).filter(|&party| party != except).collect()
    }

    pub fn handle_message(&mut self, now: Instant, from: Party, uuid: Uuid, body: Body) {
        use Body::{CallRelease, GroupIdle, SetupReject};
        let Some(route) = self.routes.get_mut(&uuid) else {
            return self.start(now, from, uuid, body);
        };
        let is_from_starter = from == route.from;
        let is_allowed = match (&mut route.kind, &body) {
            _ if !is_from_starter && !route.to.contains(&from) => false,
            // A change of talker.
            (Kind::Over { over, .. }, Body::GroupTx(new))
                if is_from_starter && new.group == over.group =>
            {
                *over = *new;
                true
            }
            (Kind::Over { .. }, Body::Speech(_) | GroupIdle(_) | CallRelease(_))
            | (Kind::ShortMessage, Body::ShortData(_)) => is_from_starter,
            (Kind::ShortMessage, Body::ShortReport(_)) | (Kind::Call, SetupReject(_)) => {
                !is_from_starter
            }
            (_, Body::SetupRequest(_) | Body::GroupTx(_) | GroupIdle(_)) => false,
            (_, Body::ShortTransfer { .. }) => false,
            (kind, _) => *kind == Kind::Call,
        };
        if !is_allowed {
            return;
        }
        route.used = now;
        let is_for_station = route.to.iter().any(|&party| party != Party::Gateway);
        match body {
            GroupIdle(AirCause::NONE) if is_for_station && from != Party::Gateway => {
                let ends = *route.ends.get_or_insert(now + END_DELAY);
                self.sweep_at = self.sweep_at.map(|at| at.min(ends));
                return;
            }
            Body::GroupTx(_) => route.ends = None,
            _ => {}
        }
        let others = if is_from_starter { &route.to[..] } else { &[route.from] };
        self.outputs.extend(others.iter().map(|&party| (party, uuid, body.clone())));
        let is_last = match (route.kind, body) {
            (Kind::Over { .. }, GroupIdle(_)) | (_, CallRelease(_) | SetupReject(_)) => true,
            (Kind::ShortMessage, Body::ShortReport(_)) => {
                route.to.retain(|&party| party != from);
                route.to.is_empty()
            }
            _ => false,
        };
        if is_last {
            self.routes.remove(&uuid);
        }
    }

    fn start(&mut self, now: Instant, from: Party, uuid: Uuid, body: Body) {
        let (source, kind) = match body {
            Body::SetupRequest(setup) => (setup.source, Kind::Call),
            Body::GroupTx(over) => (over.talker, Kind::Over { over, since: now }),
            Body::ShortTransfer { source, .. } => (source, Kind::ShortMessage),
            _ => return,
        };
        let to = self.admit(from, source, kind).and_then(|()| match body {
            Body::SetupRequest(setup) => self.route_call(from, &setup),
            Body::GroupTx(over) => self.route_over(now, from, over),
            Body::ShortTransfer { destination, .. } => self.route_short_message(from, destination),
            _ => unreachable!("nothing else starts a route"),
        });
        match to {
            Ok(to) => {
                self.outputs.extend(to.iter().map(|&party| (party, uuid, body.clone())));
                self.routes.insert(uuid, Route { kind, from, to, used: now, ends: None });
                self.sweep_at.get_or_insert(now + SWEEP_INTERVAL);
            }
            Err(cause) if kind == Kind::Call => {
                self.outputs.push_back((from, uuid, Body::SetupReject(cause)));
            }
            // Brew has no refusal for these.
            Err(cause) => tracing::debug!("{body:?} is not relayed: {cause:?}"),
        }
    }

    fn admit(&self, from: Party, source: u32, kind: Kind) -> Result<(), AirCause> {
        let is_like = |route: &&Route| {
            route.from == from && (route.kind == Kind::ShortMessage) == (kind == Kind::ShortMessage)
        };
        match from {
            Party::Gateway => Ok(()),
            _ if self.is_gateways(source) => Err(AirCause::NOT_ALLOWED),
            _ if self.routes.values().filter(is_like).count() < MAX_ROUTES => Ok(()),
            _ => {
                tracing::warn!(
                    "a base station's calls or messages beyond {MAX_ROUTES} are refused"
                );
                Err(AirCause::CONGESTION)
            }
        }
    }

    /// Radios are programmed with various gateway identities, so any call with a number is ours.
    fn route_call(&self, from: Party, setup: &Setup) -> Result<Vec<Party>, AirCause> {
        let is_for_phone = self.is_gateways(setup.destination) || !setup.number.text().is_empty();
        let to = self.locate(setup.destination).or(is_for_phone.then_some(Party::Gateway));
        to.filter(|&to| to != from).map(|to| vec![to]).ok_or(AirCause::NOT_REACHABLE)
    }

    /// A group has one over at a time. Of two with the same priority the newer wins, since its
    /// station has chosen to interrupt. If they have crossed, that station obeys the older.
    fn route_over(&mut self, now: Instant, from: Party, new: Over) -> Result<Vec<Party>, AirCause> {
        let rival = self.routes.iter().find_map(|(&uuid, route)| match route.kind {
            Kind::Over { over, since } if over.group == new.group => {
                Some((uuid, route, over, since))
            }
            _ => None,
        });
        if let Some((uuid, route, old, since)) = rival {
            let has_crossed = now < since + CROSSING && route.from != Party::Gateway;
            let loses =
                new.priority < old.priority || (new.priority == old.priority && has_crossed);
            // The gateway knows of the running over, and has arbitrated already.
            if loses && route.ends.is_none() && from != route.from && from != Party::Gateway {
                if route.to.contains(&from) {
                    self.outputs.push_back((from, uuid, Body::GroupTx(old)));
                }
                return Err(AirCause::PRE_EMPTED);
            }
            // The gateway would give the floor to a waiting telephone between an end and the new
            // over, so it gets the new one alone.
            let route = self.routes.remove(&uuid).expect("it has just been found");
            let told = route.to.into_iter().filter(|&party| party != Party::Gateway);
            self.outputs.extend(told.map(|to| (to, uuid, Body::GroupIdle(AirCause::PRE_EMPTED))));
        }
        Ok(self.listeners(new.group, from))
    }

    /// Telephones take no short messages.
    fn route_short_message(&self, from: Party, destination: u32) -> Result<Vec<Party>, AirCause> {
        let radio = self.locate(destination).map(|station| vec![station]);
        let mut to = radio.unwrap_or_else(|| self.listeners(destination, from));
        to.retain(|&party| party != from && party != Party::Gateway);
        if to.is_empty() { Err(AirCause::NOT_REACHABLE) } else { Ok(to) }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.sweep_at
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.sweep_at.is_none_or(|at| now < at) {
            return;
        }
        self.end_where(AirCause::NONE, |route| route.ends.is_some_and(|ends| ends <= now));
        self.end_where(AirCause::TIMER_EXPIRED, |route| {
            let limit = match route.kind {
                Kind::Call => CALL_TIMEOUT,
                Kind::Over { .. } => OVER_TIMEOUT,
                Kind::ShortMessage => SHORT_MESSAGE_TIMEOUT,
            };
            now >= route.used + limit
        });
        let next = self.routes.values().map(|route| route.ends.unwrap_or(now + SWEEP_INTERVAL));
        self.sweep_at = next.min();
    }

    /// Ends routes, and tells those of their parties that are still there.
    fn end_where(&mut self, cause: AirCause, test: impl Fn(&Route) -> bool) {
        for (uuid, route) in self.routes.extract_if(.., |_, route| test(route)) {
            let (end, starter) = match route.kind {
                Kind::Call => (Body::CallRelease(cause), true),
                Kind::Over { .. } => (Body::GroupIdle(cause), route.from == Party::Gateway),
                Kind::ShortMessage => continue,
            };
            for party in route.to.into_iter().chain(starter.then_some(route.from)) {
                if !matches!(party, Party::Station(id) if !self.stations.contains_key(&id)) {
                    self.outputs.push_back((party, uuid, end.clone()));
                }
            }
        }
    }

    /// The program stops.
    pub fn end_all(&mut self) {
        self.end_where(AirCause::SWMI_REQUESTED, |_| true);
    }
}

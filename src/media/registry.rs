//! The control side's half of the engines: it knows legs and streams by name, builds them, and
//! turns [`Control`] into orders for either driver.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use super::engine::{Order, SLOTS, leg_socket, stream_socket};
use super::leg::{Bearer, Leg};
use super::link::link;
use super::rtp::{Agreement, Endpoint, Figures};
use super::stream::Stream;
use super::tap::{Tap, TapReader};
use super::{
    Background, Command, Control, Gate, LegId, Recorded, StreamCommand, StreamId, TIMESLOTS,
};
use crate::ports::rtp::{Quality, Remote};

/// The jitter buffer of a leg on RTP (15 ms). A packet also waits up to 5 ms for the engine's clock,
/// so such a leg is at most 20 ms behind one on a line.
const LEG_MARGIN_SAMPLES: u16 = 120;

/// Which engine has which lines. They are assigned in turn, because calls fill the first lines first.
#[derive(Clone, Copy)]
pub struct LineAssignment {
    pub lines: usize,
    pub engines: usize,
}

impl LineAssignment {
    pub fn new(lines: usize, engines: usize) -> Self {
        Self { lines, engines: engines.max(1) }
    }

    pub fn engine_of(self, line: usize) -> usize {
        line % self.engines
    }

    /// A line's place among those of its engine.
    pub fn place_of(self, line: usize) -> usize {
        line / self.engines
    }
}

/// Gives each name a slot, which is the same in every engine. An engine's orders keep their
/// sequence, so a slot can be used again at once.
struct SlotMap<K, V> {
    known: HashMap<K, (usize, V)>,
    free: Vec<usize>,
}

impl<K: Hash + Eq, V> SlotMap<K, V> {
    fn new() -> Self {
        Self { known: HashMap::new(), free: Vec::new() }
    }

    fn get(&mut self, name: K) -> Option<(usize, &mut V)> {
        self.known.get_mut(&name).map(|(slot, value)| (*slot, value))
    }

    /// The slot that the next name will get.
    fn next_free(&self) -> Option<usize> {
        self.free.last().copied().or(Some(self.known.len()).filter(|&slot| slot < SLOTS))
    }

    fn add(&mut self, name: K, value: V) -> Option<usize> {
        let slot = self.next_free()?;
        self.free.pop();
        self.known.insert(name, (slot, value));
        Some(slot)
    }

    fn remove(&mut self, name: K) -> Option<(usize, V)> {
        self.known.remove(&name).inspect(|&(slot, _)| self.free.push(slot))
    }
}

/// What the control side keeps of an RTP endpoint.
#[derive(Default)]
struct EndpointEntry {
    figures: Option<Arc<Figures>>,
}

impl EndpointEntry {
    /// Builds what the endpoint lacks for this peer.
    fn prepare(&mut self, remote: Remote) -> Agreement {
        Agreement::new(remote, &mut self.figures)
    }

    fn quality(&self) -> Option<Quality> {
        self.figures.as_deref().map(Figures::quality)
    }
}

/// Where a leg is, and its current settings.
struct LegEntry {
    engine: usize,
    /// If it is not on a line.
    rtp: Option<EndpointEntry>,
    stream: Option<StreamId>,
    gate: Gate,
    hears: bool,
    background: Background,
    recorded: Option<Recorded>,
}

struct StreamEntry<S> {
    placement: Placement<S>,
    rtp: EndpointEntry,
    members: Vec<LegId>,
}

enum Placement<S> {
    /// Its first leg will decide.
    Undecided(Box<Stream<S>>),
    Engine(usize),
}

pub struct Registry<S> {
    pub assignment: LineAssignment,
    legs: SlotMap<LegId, LegEntry>,
    streams: SlotMap<StreamId, StreamEntry<S>>,
    streams_opened: u64,
    /// How many legs on RTP each engine has.
    rtp_legs: Vec<usize>,
    pub(super) taps: Option<SyncSender<TapReader>>,
}

impl<S> Registry<S> {
    pub fn new(assignment: LineAssignment) -> Self {
        let rtp_legs = vec![0; assignment.engines];
        Self {
            assignment,
            legs: SlotMap::new(),
            streams: SlotMap::new(),
            streams_opened: 0,
            rtp_legs,
            taps: None,
        }
    }

    pub fn knows(&self, leg: LegId) -> bool {
        self.legs.known.contains_key(&leg)
    }

    /// How many legs and how many streams there are.
    #[cfg(any(test, fuzzing))]
    pub fn counts(&self) -> (usize, usize) {
        (self.legs.known.len(), self.streams.known.len())
    }
}

/// Those of one endpoint. RTCP's is on the port after RTP's.
pub struct Sockets<S> {
    pub rtp: S,
    pub rtcp: Option<S>,
}

/// What differs between real and virtual time.
pub trait Driver {
    type Socket;

    fn registry(&mut self) -> &mut Registry<Self::Socket>;

    /// Opens the socket with this number on a port of `pool`, and the next if the pool has RTCP.
    fn bind(
        &mut self,
        number: usize,
        pool: usize,
    ) -> io::Result<(Sockets<Self::Socket>, SocketAddr)>;

    fn order(&mut self, engine: usize, order: Order<Self::Socket>);
}

impl<D: Driver> Control for D {
    fn leg_quality(&mut self, leg: LegId) -> Option<Quality> {
        self.registry().legs.get(leg)?.1.rtp.as_ref()?.quality()
    }

    fn stream_quality(&mut self, stream: StreamId) -> Option<Quality> {
        self.registry().streams.get(stream)?.1.rtp.quality()
    }

    fn open_stream(&mut self, core: usize) -> io::Result<(StreamId, SocketAddr)> {
        let full = || io::Error::other(format!("{SLOTS} speech streams are open already"));
        let slot = self.registry().streams.next_free().ok_or_else(full)?;
        let (sockets, address) = self.bind(stream_socket(slot), core)?;
        let registry = self.registry();
        registry.streams_opened += 1;
        let id = StreamId(registry.streams_opened);
        let placement = Placement::Undecided(Box::new(Stream::new(id, endpoint(sockets))));
        let rtp = EndpointEntry::default();
        registry.streams.add(id, StreamEntry { placement, rtp, members: Vec::new() });
        Ok((id, address))
    }

    fn command_stream(&mut self, stream: StreamId, command: StreamCommand) {
        let Some((slot, entry)) = self.registry().streams.get(stream) else { return };
        match (&mut entry.placement, command) {
            (Placement::Undecided(stream), StreamCommand::Connect(remote)) => {
                stream.rtp.adopt(&mut entry.rtp.prepare(remote));
            }
            (Placement::Undecided(stream), StreamCommand::DetectTalker) => {
                stream.talker.get_or_insert_default();
            }
            (Placement::Undecided(stream), StreamCommand::Digit(digit)) => {
                stream.rtp.sender.push_digit(digit);
            }
            (&mut Placement::Engine(engine), _) => {
                let order = match command {
                    StreamCommand::Connect(remote) => {
                        Order::Connect(stream_socket(slot), entry.rtp.prepare(remote))
                    }
                    StreamCommand::DetectTalker => Order::DetectTalker(slot, Box::default()),
                    StreamCommand::Digit(digit) => Order::SendDigit(slot, digit),
                };
                self.order(engine, order);
            }
        }
    }

    fn close_stream(&mut self, stream: StreamId) {
        let Some((slot, entry)) = self.registry().streams.remove(stream) else { return };
        entry.members.into_iter().for_each(|leg| leave(self, leg));
        if let Placement::Engine(engine) = entry.placement {
            self.order(engine, Order::RemoveStream(slot));
        }
    }

    fn attach(&mut self, leg: LegId, line: usize, channel: u8) {
        let registry = self.registry();
        if line >= registry.assignment.lines || usize::from(channel) >= TIMESLOTS {
            return tracing::error!(line, channel, "a call has no sound: no such channel");
        }
        let engine = registry.assignment.engine_of(line);
        if let Some((slot, entry)) = registry.legs.get(leg)
            && entry.engine == engine
            && entry.rtp.is_none()
        {
            return self.order(engine, Order::Place { leg: slot, line, channel });
        }
        let settings = detach_for_move(self, leg);
        let Some(slot) = self.registry().legs.add(leg, LegEntry::new(engine, None)) else {
            return tracing::error!(line, channel, "a call has no sound: {SLOTS} are under way");
        };
        self.order(engine, Order::AddLeg(slot, Box::new(Leg::new(leg))));
        self.order(engine, Order::Place { leg: slot, line, channel });
        settings.into_iter().for_each(|command| self.command(leg, command));
    }

    fn attach_rtp(&mut self, leg: LegId, pool: usize) -> io::Result<SocketAddr> {
        let settings = detach_for_move(self, leg);
        let full = || io::Error::other(format!("{SLOTS} calls are under way already"));
        let slot = self.registry().legs.next_free().ok_or_else(full)?;
        let (sockets, address) = self.bind(leg_socket(slot), pool)?;
        let Registry { legs, rtp_legs, .. } = self.registry();
        let engine = (0..rtp_legs.len()).min_by_key(|&engine| rtp_legs[engine]).unwrap_or(0);
        rtp_legs[engine] += 1;
        legs.add(leg, LegEntry::new(engine, Some(EndpointEntry::default())));
        let mut new = Box::new(Leg::new(leg));
        let mut rtp = Box::new(endpoint(sockets));
        rtp.receiver.set_margin(LEG_MARGIN_SAMPLES);
        new.set_bearer(Some(Bearer::Rtp(rtp)));
        self.order(engine, Order::AddLeg(slot, new));
        settings.into_iter().for_each(|command| self.command(leg, command));
        Ok(address)
    }

    fn detach(&mut self, leg: LegId) {
        leave(self, leg);
        if let Some((slot, entry)) = self.registry().legs.remove(leg) {
            self.registry().rtp_legs[entry.engine] -= usize::from(entry.rtp.is_some());
            self.order(entry.engine, Order::RemoveLeg(slot));
        }
    }

    fn command(&mut self, leg: LegId, command: Command) {
        let Some((slot, entry)) = self.registry().legs.get(leg) else { return };
        let engine = entry.engine;
        match command {
            Command::Join(stream) if entry.stream == Some(stream) => return,
            Command::Join(stream) => return join(self, leg, engine, stream),
            Command::Await(stream) => {
                if let Some((slot, placement)) = assign_engine(self, stream, engine) {
                    self.order(placement, Order::Await(slot));
                }
                return;
            }
            Command::Connect(remote) => {
                let Some(rtp) = &mut entry.rtp else { return };
                let order = Order::Connect(leg_socket(slot), rtp.prepare(remote));
                return self.order(engine, order);
            }
            Command::Gate(gate) => entry.gate = gate,
            Command::Hear(hears) => entry.hears = hears,
            Command::Background(background) => entry.background = background,
            Command::Record(recorded) => match entry.recorded.replace(recorded) {
                None => return add_tap(self, leg, slot, engine, recorded),
                Some(old) if old == recorded => return,
                Some(_) => {}
            },
            Command::Configure { .. } | Command::Prompt(_) | Command::CutPrompts => {}
            Command::Cue(_) | Command::Digit(_) | Command::Keyed(_) => {}
        }
        self.order(engine, Order::Command(slot, command));
    }
}

impl LegEntry {
    fn new(engine: usize, rtp: Option<EndpointEntry>) -> Self {
        let (gate, background) = (Gate::Closed, Background::Silence);
        Self { engine, rtp, stream: None, gate, hears: false, background, recorded: None }
    }

    /// What makes a new leg in another engine take this one's place.
    fn current_settings(&self) -> Vec<Command> {
        let Self { stream, gate, hears, background, .. } = *self;
        let settings = [Command::Gate(gate), Command::Hear(hears), Command::Background(background)];
        stream
            .map(Command::Join)
            .into_iter()
            .chain(settings)
            .chain(self.recorded.map(Command::Record))
            .collect()
    }
}

fn endpoint<S>(sockets: Sockets<S>) -> Endpoint<S> {
    let mut endpoint = Endpoint::new(sockets.rtp, RandomState::new().hash_one(()));
    endpoint.rtcp_socket = sockets.rtcp;
    endpoint
}

fn add_tap(driver: &mut impl Driver, leg: LegId, slot: usize, engine: usize, recorded: Recorded) {
    let Some(readers) = &driver.registry().taps else { return };
    let (tap, reader) = Tap::new(leg, recorded);
    if readers.try_send(reader).is_ok() {
        driver.order(engine, Order::Tap(slot, tap));
    }
}

/// Detaches a leg that is to be built anew, and gives its settings.
fn detach_for_move(driver: &mut impl Driver, leg: LegId) -> Vec<Command> {
    let settings = driver.registry().legs.get(leg).map(|(_, entry)| entry.current_settings());
    driver.detach(leg);
    settings.unwrap_or_default()
}

/// Gives a stream that has no engine yet to this one, and tells its slot and its engine.
fn assign_engine(
    driver: &mut impl Driver,
    stream: StreamId,
    engine: usize,
) -> Option<(usize, usize)> {
    let (slot, entry) = driver.registry().streams.get(stream)?;
    let placement =
        if let Placement::Engine(placement) = entry.placement { placement } else { engine };
    if let Placement::Undecided(stream) =
        std::mem::replace(&mut entry.placement, Placement::Engine(placement))
    {
        driver.order(placement, Order::AddStream(slot, stream));
    }
    Some((slot, placement))
}

/// `engine` is the leg's.
fn join(driver: &mut impl Driver, leg: LegId, engine: usize, stream: StreamId) {
    let Some((slot, placement)) = assign_engine(driver, stream, engine) else { return };
    leave(driver, leg);
    let Registry { legs, streams, .. } = driver.registry();
    let Some(((leg_slot, leg_entry), (_, entry))) = legs.get(leg).zip(streams.get(stream)) else {
        return;
    };
    let (link, member) = link(leg, (placement == engine).then_some(slot), entry.members.is_empty());
    leg_entry.stream = Some(stream);
    entry.members.push(leg);
    let mut list = Vec::with_capacity(entry.members.len());
    list.push(member);
    driver.order(placement, Order::AddToStream(slot, list));
    driver.order(engine, Order::Link(leg_slot, Some(link)));
}

fn leave(driver: &mut impl Driver, leg: LegId) {
    let Some((slot, entry)) = driver.registry().legs.get(leg) else { return };
    let (engine, Some(stream)) = (entry.engine, entry.stream.take()) else { return };
    driver.order(engine, Order::Link(slot, None));
    if let Some((slot, entry)) = driver.registry().streams.get(stream)
        && let Placement::Engine(placement) = entry.placement
    {
        entry.members.retain(|&member| member != leg);
        driver.order(placement, Order::RemoveFromStream(slot, leg));
    }
}

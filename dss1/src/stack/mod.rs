//! One D channel: the data link, and call control on top of it (EN 300 403-1 clause 5).
//!
//! The procedures are methods of [`Stack`], a file for each part of the clause. Within them a call is
//! its index in `calls`, which holds until a call is finished.

mod broadcast;
mod call;
mod channels;
mod clearing;
mod completion;
mod config;
mod dispatch;
mod event;
mod hold;
mod incoming;
mod names;
mod operations;
mod outgoing;
mod recovery;
mod restart;
mod signalling;
mod startup;
mod status;
mod uus;

use std::collections::VecDeque;
use std::time::Instant;

use crate::q921::link::{Link, Terminal};
use crate::q921::{N201, Tei};
use crate::q931::{CallRef, Cause, CauseElement, Elements, Location, MessageType, message};
use call::{Call, Route, State};
pub use completion::{CompletionEnd, CompletionEvent, CompletionId};
pub use config::{Access, Config, Hunt, Side, Signalling, Timers};
pub use event::{CallId, CallInfo, Counters, Error, Event, Output};
pub use names::Party;
pub use outgoing::Setup;
use restart::Restarts;
use startup::Startup;

/// With this many messages waiting for the line, those that only answer a faulty one are dropped,
/// so that a flood cannot hold up real calls.
const MAX_BACKLOG_FOR_ERRORS: usize = 128;
/// The same for STATUS and RESTART ACKNOWLEDGE, which the peer asks for again if they do not come.
const MAX_BACKLOG_FOR_ANSWERS: usize = 512;
/// With this many, a SETUP or REGISTER is ignored, so that the rest of the queue is left to existing calls.
const MAX_BACKLOG_FOR_NEW_CALLS: usize = 1024;
/// With this many events waiting for the owner, frames are discarded. Events themselves never are.
const MAX_EVENTS: usize = 8192;
/// The most connections without a B channel, together with the calls that have lost theirs or are held. With the
/// other calls and the broadcasts, they must fit in a basic line's 127 references.
const MAX_WITHOUT_CHANNEL: usize = 64;
/// Room in a frame for the components that the stack adds to a message.
const RESERVED_FOR_SERVICES: usize = 64;
/// The same with the header, a channel, a cause, an indicator and the acceptance of user-to-user signalling.
const RESERVED_OCTETS: usize = RESERVED_FOR_SERVICES + 5 + 5 + 4 + 4 + 15;

/// Both layers of one D channel, without I/O and without a clock.
///
/// Tell it of frames, time and commands. After each, take everything from
/// [`poll_output`](Self::poll_output), and call [`handle_timeout`](Self::handle_timeout) at
/// [`next_deadline`](Self::next_deadline).
#[derive(Debug)]
pub struct Stack {
    config: Config,
    link: Link,
    /// The latest time that the owner has told us.
    now: Option<Instant>,
    calls: Vec<Call>,
    events: VecDeque<Event>,
    reported_up: bool,
    last_id: u64,
    last_call_ref: u16,
    last_channel: u8,
    broadcasts: Vec<broadcast::Broadcast>,
    /// T309, for each link that has failed.
    t309: Vec<(Terminal, Instant)>,
    /// Calls that ended while the link was down, which the peer may still hold.
    unsent_releases: Vec<Route>,
    restarts: Restarts,
    startup: Startup,
    last_invoke_id: crate::rose::InvokeId,
    completions: Vec<completion::Record>,
}

impl Stack {
    /// A stack that waits for [`layer1_up`](Self::layer1_up), or for its first frame.
    pub fn new(mut config: Config) -> Self {
        config.channels = config.channels & config.access.channels();
        config.timers.clamp();
        config.exclusive |= config.runs_bus();
        config.logical_channels &= config.access == Access::Primary;
        Self {
            link: Link::new(&config),
            startup: Startup::new(&config),
            config,
            now: None,
            calls: Vec::new(),
            events: VecDeque::new(),
            reported_up: false,
            last_id: 0,
            last_call_ref: 0,
            last_channel: 0,
            broadcasts: Vec::new(),
            t309: Vec::new(),
            unsent_releases: Vec::new(),
            restarts: Restarts::default(),
            last_invoke_id: 0,
            completions: Vec::new(),
        }
    }

    /// The line can carry frames. The stack establishes the data link.
    pub fn layer1_up(&mut self, now: Instant) {
        self.now = Some(now);
        self.link.set_layer1(now, true);
        self.follow_link(now);
    }

    /// The line is lost. Active calls are kept for T309, and the others are released.
    pub fn layer1_down(&mut self, now: Instant) {
        self.now = Some(now);
        self.link.set_layer1(now, false);
        self.follow_link(now);
    }

    /// Takes a LAPD frame from the line, without flags or FCS.
    pub fn handle_frame(&mut self, now: Instant, frame: &[u8]) {
        self.now = Some(now);
        if self.events.len() >= MAX_EVENTS {
            self.link.counters.overflows += 1;
            return;
        }
        let message = self.link.handle_frame(now, frame);
        self.follow_link(now);
        if let Some((terminal, octets)) = message {
            self.dispatch(now, terminal, octets);
        }
    }

    /// Acts on every timer that has expired. It may be called at any time.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.now = Some(now);
        self.link.handle_timeout(now);
        self.follow_link(now);
        self.expire_t309(now);
        self.expire_t316(now);
        self.expire_startup(now);
        // From the end, so that a finished call does not move those still to be looked at.
        for index in (0..self.calls.len()).rev() {
            self.expire_uus(now, index);
            self.expire_call_timers(now, index);
        }
        self.expire_t312(now);
        self.expire_completions(now);
    }

    /// When the next timer expires. Ask after polling, since sending a frame starts one.
    pub fn next_deadline(&self) -> Option<Instant> {
        let calls = self.calls.iter().flat_map(|call| {
            [call.deadline(&self.config.timers), call.t322.map(|t| t.0), call.uus.deadline]
        });
        let completions = self.completions.iter().map(completion::Record::deadline);
        calls
            .chain(completions)
            .chain(self.broadcasts.iter().map(|broadcast| broadcast.t312))
            .chain(self.t309.iter().map(|&(_, at)| Some(at)))
            .chain([self.link.next_deadline(), self.restarts.deadline(), self.startup.deadline()])
            .flatten()
            .min()
    }

    /// The next event or frame. Events come first, so that an answer to one carries the acknowledgement of its frame.
    #[inline]
    pub fn poll_output(&mut self) -> Option<Output> {
        self.poll_event()
            .map(Output::Event)
            .or_else(|| Some(Output::Frame(self.poll_frame()?.to_vec())))
    }

    /// The next event: one half of [`poll_output`](Self::poll_output).
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// The next frame for the line: the other half, which lends the frame and so does not allocate.
    #[inline]
    pub fn poll_frame(&mut self) -> Option<&[u8]> {
        self.link.poll_frame(self.now?)
    }

    /// Whether the line is in service. That includes an idle basic line whose link the network has released,
    /// and on the network side a bus without terminals.
    pub fn is_up(&self) -> bool {
        self.link.is_in_service()
    }

    /// Whether [`setup`](Self::setup) would take a call. A basic line is worth trying even when it is not up.
    pub fn can_call(&self) -> bool {
        self.link.is_usable()
            && !self.free_channels().is_empty()
            && !self.are_free_channels_reserved(None)
    }

    /// The settings in use.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The TEI, once there is one. The network side of a bus has the group TEI.
    pub fn tei(&self) -> Option<Tei> {
        self.link.tei()
    }

    /// The error counters.
    pub fn counters(&self) -> Counters {
        self.link.all_counters()
    }

    /// Every call, and every connection without a B channel but those of call completion.
    pub fn calls(&self) -> impl Iterator<Item = CallInfo> {
        let timers = &self.config.timers;
        self.calls.iter().filter(|call| !call.internal).map(|call| CallInfo {
            id: call.id,
            call_ref: call.call_ref,
            state: call.state.code(self.config.call_side()),
            channel: call.channel,
            timer: call
                .timer
                .map(|(timer, _)| timer.name_and_duration(timers).0)
                .zip(call.deadline(timers)),
        })
    }

    /// One call, until it is released.
    pub fn call(&self, id: CallId) -> Option<CallInfo> {
        self.calls().find(|call| call.id == id)
    }

    fn index_of(&self, id: CallId) -> Result<usize, Error> {
        self.calls.iter().position(|call| call.id == id).ok_or(Error::UnknownCall)
    }

    /// The first step of every command: finds its call, and checks the call's state and the size of the elements.
    fn command(
        &mut self,
        now: Instant,
        id: CallId,
        extra: &Elements,
        allowed: impl FnOnce(State) -> bool,
    ) -> Result<usize, Error> {
        self.now = Some(now);
        let index = self.index_of(id)?;
        let state = self.calls[index].state;
        if !allowed(state) {
            return Err(Error::WrongState(state.code(self.config.call_side())));
        }
        check_size(extra)?;
        Ok(index)
    }

    fn add_call(&mut self, route: Route, state: State) -> usize {
        self.last_id += 1;
        self.calls.push(Call::new(CallId(self.last_id), route, state));
        self.calls.len() - 1
    }

    fn count_without_channel(&self) -> usize {
        self.calls.iter().filter(|call| call.channel.is_none()).count()
    }

    fn call_ref_len(&self) -> u8 {
        if self.config.access == Access::Primary { 2 } else { 1 }
    }

    /// Values are used in rotation, so that a late message for an old call does not match a new one.
    fn new_call_ref(&mut self) -> CallRef {
        let len = self.call_ref_len();
        loop {
            self.last_call_ref = self.last_call_ref % if len == 2 { 0x7FFF } else { 0x7F } + 1;
            let call_ref = CallRef { len, value: self.last_call_ref, flag: false };
            let calls = self.calls.iter().map(|call| call.call_ref);
            let mut in_use = calls.chain(self.broadcasts.iter().map(|it| it.call_ref));
            // There are fewer calls than values, so this ends.
            if in_use.all(|other| other != call_ref) {
                return call_ref;
            }
        }
    }

    /// The call whose messages take this route.
    fn find(&self, Route { terminal, call_ref }: Route) -> Option<usize> {
        self.calls.iter().position(|call| {
            (call.call_ref.value, call.call_ref.flag) == (call_ref.value, call_ref.flag)
                && call.terminal == terminal
        })
    }

    fn cause_element(&self, cause: Cause) -> CauseElement {
        let location = match self.config.call_side() {
            Side::Network => Location::LOCAL_PUBLIC,
            Side::User if self.config.is_on_bus() => Location::USER,
            Side::User => Location::LOCAL_PRIVATE,
        };
        CauseElement::new(cause, location)
    }

    fn send(&mut self, now: Instant, to: Route, kind: MessageType, elements: &Elements) {
        if let Some(link) = self.link.to(to.terminal) {
            link.send(now, |octets| message::encode(to.call_ref, kind, elements, octets));
        }
    }

    fn backlog(&mut self, terminal: Terminal) -> usize {
        self.link.to(terminal).map_or(0, |link| link.backlog())
    }

    fn send_on(&mut self, now: Instant, index: usize, kind: MessageType, elements: &Elements) {
        let call = &mut self.calls[index];
        let with_pending = call.take_pending(kind, elements);
        let elements = with_pending.as_ref().unwrap_or(elements);
        if self.is_broadcast(index) {
            self.send_to_responders(now, index, kind, elements);
        } else {
            self.send(now, self.calls[index].route(), kind, elements);
        }
    }

    /// Answers a faulty message, unless the line is flooded.
    fn report_error(&mut self, now: Instant, to: Route, kind: MessageType, elements: &Elements) {
        self.link.counters.bad_messages += 1;
        self.send_unless_flooded(now, to, kind, elements);
    }

    fn send_unless_flooded(
        &mut self,
        now: Instant,
        to: Route,
        kind: MessageType,
        elements: &Elements,
    ) {
        self.send_unless_backlog(MAX_BACKLOG_FOR_ERRORS, now, to, kind, elements);
    }

    fn send_unless_backlog(
        &mut self,
        limit: usize,
        now: Instant,
        to: Route,
        kind: MessageType,
        elements: &Elements,
    ) {
        if self.backlog(to.terminal) < limit {
            self.send(now, to, kind, elements);
        } else {
            self.link.counters.dropped += 1;
        }
    }
}

fn check_size(elements: &Elements) -> Result<(), Error> {
    if elements.as_bytes().len() + RESERVED_OCTETS <= N201 { Ok(()) } else { Err(Error::TooLong) }
}

//! One call's record.

use std::time::{Duration, Instant};

use super::startup::RESTART_GUARD;
use super::uus::Uus;
use super::{CallId, Side, Timers};
use crate::q921::N201;
use crate::q921::link::Terminal;
use crate::q931::{CallRef, CallState, CalledNumber, Cause, ChannelSet, Elements, MessageType};

/// The user-side states of Q.931 §2.1.1. The procedures are symmetrical (annex D), so the network side
/// runs the same ones, and only reports them by its own numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// The null state of a call whose SETUP waits for the restart at start-up. It has no call reference yet.
    AwaitingRestart,
    CallInitiated,
    OverlapSending,
    OutgoingCallProceeding,
    CallDelivered,
    CallPresent,
    OverlapReceiving,
    IncomingCallProceeding,
    CallReceived,
    ConnectRequest,
    Active,
    DisconnectRequest,
    DisconnectIndication,
    ReleaseRequest,
    CallIndependentService,
}

impl State {
    pub(super) fn code(self, side: Side) -> CallState {
        let (user, network) = match self {
            Self::AwaitingRestart => (0, 0),
            Self::CallInitiated => (1, 6),
            Self::OverlapSending => (2, 25),
            Self::OutgoingCallProceeding => (3, 9),
            Self::CallDelivered => (4, 7),
            Self::CallPresent => (6, 1),
            Self::OverlapReceiving => (25, 2),
            Self::IncomingCallProceeding => (9, 3),
            Self::CallReceived => (7, 4),
            Self::ConnectRequest => (8, 10),
            Self::Active => (10, 10),
            Self::DisconnectRequest => (11, 12),
            Self::DisconnectIndication => (12, 11),
            Self::ReleaseRequest => (19, 19),
            Self::CallIndependentService => (31, 31),
        };
        CallState(if side == Side::User { user } else { network })
    }

    /// We have sent SETUP, and have no CONNECT yet.
    pub(super) fn is_calling(self) -> bool {
        matches!(
            self,
            Self::CallInitiated
                | Self::OverlapSending
                | Self::OutgoingCallProceeding
                | Self::CallDelivered
        )
    }

    /// We have a SETUP, and have not sent CONNECT yet.
    pub(super) fn is_called(self) -> bool {
        matches!(
            self,
            Self::CallPresent
                | Self::OverlapReceiving
                | Self::IncomingCallProceeding
                | Self::CallReceived
        )
    }

    pub(super) fn is_clearing(self) -> bool {
        matches!(self, Self::DisconnectRequest | Self::DisconnectIndication | Self::ReleaseRequest)
    }
}

/// The timers of which at most one runs for a call, according to its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timer {
    T301,
    T302,
    T303,
    T304,
    T305,
    T308,
    T310,
    T313,
    AnswerGuard,
    ReleaseGuard,
    RegisterGuard,
    RestartGuard,
}

impl Timer {
    pub(super) fn name_and_duration(self, timers: &Timers) -> (&'static str, Duration) {
        match self {
            Self::T301 => ("t301", timers.t301),
            Self::T302 => ("t302", timers.t302),
            Self::T303 => ("t303", timers.t303),
            Self::T304 => ("t304", timers.t304),
            Self::T305 => ("t305", timers.t305),
            Self::T308 => ("t308", timers.t308),
            Self::T310 => ("t310", timers.t310),
            Self::T313 => ("t313", timers.t313),
            Self::AnswerGuard => ("answer_guard", timers.answer_guard),
            Self::ReleaseGuard => ("release_guard", timers.release_guard),
            Self::RegisterGuard => ("register_guard", timers.register_guard),
            Self::RestartGuard => ("restart_guard", RESTART_GUARD),
        }
    }
}

/// Where a message goes. The terminals of a bus choose their call references independently.
#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    pub(super) terminal: Terminal,
    /// As we send it.
    pub(super) call_ref: CallRef,
}

impl Route {
    /// For a message that belongs to no call.
    pub(super) fn dummy(terminal: Terminal) -> Self {
        Self { terminal, call_ref: CallRef::DUMMY }
    }
}

#[derive(Debug)]
pub(super) struct Call {
    pub(super) id: CallId,
    /// As we send it.
    pub(super) call_ref: CallRef,
    pub(super) terminal: Terminal,
    pub(super) state: State,
    pub(super) channel: Option<u8>,
    pub(super) is_held: bool,
    /// Both sides know the channel. Until then an outgoing call may lose it to an incoming one.
    pub(super) channel_agreed: bool,
    /// The link has been reset or released since the call began, so messages for it may be lost.
    pub(super) may_be_stale: bool,
    /// The channels that our SETUP must not ask for again.
    pub(super) refused: ChannelSet,
    /// The state's timer, and when it was started.
    pub(super) timer: Option<(Timer, Instant)>,
    /// What to send again when T303 or T308 first expires: the elements of the RELEASE, or those
    /// that the SETUP has besides `setup`.
    pub(super) repeat: Option<Elements>,
    /// When T322 expires, and whether the enquiry has been repeated.
    pub(super) t322: Option<(Instant, bool)>,
    /// The first cause that either side gave.
    pub(super) cause: Option<Cause>,
    /// What was wrong with the peer's DISCONNECT, as the cause for our RELEASE.
    pub(super) error_cause: Option<Cause>,
    /// The elements of the SETUP and any further digits, where call completion may need them.
    pub(super) setup: Elements,
    /// Components for the next message.
    pub(super) pending: Elements,
    /// Components for the next ALERTING, CONNECT or clearing message.
    pub(super) pending_for_alerting: Elements,
    pub(super) uus: Uus,
    /// Our SETUP asks for user-to-user signalling.
    pub(super) uus_in_setup: bool,
    /// The owner gets no events for it: a connection of call completion, or a terminal that did not get a call.
    pub(super) internal: bool,
}

impl Call {
    pub(super) fn new(id: CallId, Route { terminal, call_ref }: Route, state: State) -> Self {
        Self {
            id,
            call_ref,
            terminal,
            state,
            channel: None,
            is_held: false,
            channel_agreed: false,
            may_be_stale: false,
            refused: ChannelSet::EMPTY,
            timer: None,
            repeat: None,
            t322: None,
            cause: None,
            error_cause: None,
            setup: Elements::new(),
            pending: Elements::new(),
            pending_for_alerting: Elements::new(),
            uus: Uus::default(),
            uus_in_setup: false,
            internal: false,
        }
    }

    pub(super) fn route(&self) -> Route {
        Route { terminal: self.terminal, call_ref: self.call_ref }
    }

    pub(super) fn is_incoming(&self) -> bool {
        self.call_ref.flag
    }

    /// The one place where a call changes state.
    pub(super) fn enter(&mut self, now: Instant, state: State, timer: Option<Timer>) {
        self.state = state;
        self.timer = timer.map(|timer| (timer, now));
        self.repeat = None;
    }

    /// A message's elements together with the components that have been waiting for it, if any have.
    pub(super) fn take_pending(
        &mut self,
        kind: MessageType,
        elements: &Elements,
    ) -> Option<Elements> {
        let nothing_waits = self.pending.is_empty() && self.pending_for_alerting.is_empty();
        if nothing_waits
            || matches!(
                kind,
                MessageType::STATUS
                    | MessageType::STATUS_ENQUIRY
                    | MessageType::NOTIFY
                    | MessageType::USER_INFORMATION
            )
        {
            return None;
        }
        let mut elements = elements.clone();
        elements.append(&std::mem::take(&mut self.pending));
        if matches!(
            kind,
            MessageType::ALERTING
                | MessageType::CONNECT
                | MessageType::DISCONNECT
                | MessageType::RELEASE_COMPLETE
        ) {
            elements.append(&std::mem::take(&mut self.pending_for_alerting));
        }
        Some(elements)
    }

    /// Adds the digits of an INFORMATION message to the remembered SETUP. Returns false if that is full.
    pub(super) fn remember_digits(&mut self, information: &Elements) -> bool {
        match (information.get::<CalledNumber>(), self.setup.as_bytes().len()) {
            (None, _) | (_, 0) => {}
            (Some(digits), ..N201) => self.setup.push(digits),
            _ => return false,
        }
        true
    }

    pub(super) fn deadline(&self, timers: &Timers) -> Option<Instant> {
        self.timer.map(|(timer, started)| started + timer.name_and_duration(timers).1)
    }
}

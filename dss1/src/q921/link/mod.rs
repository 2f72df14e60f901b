//! The data link for call control: establishment, release and supervision (Q.921 §5.5, §5.7, §5.10).
//!
//! This end never asks for a release: Q.931 leaves that to the network, and our network side keeps its links up.

mod bus;
mod identity;
mod transfer;

use std::collections::VecDeque;
use std::time::Instant;

use super::{Control, Frame, N201, Sapi, Supervisory, Tei, TeiMessage, Unnumbered};
use crate::{Access, Config, Counters, Side, Timers};
use bus::Bus;
use identity::Identity;
use transfer::Window;

/// The most frames other than I frames that wait to be polled.
const MAX_CONTROL_FRAMES: usize = 256;

/// Which link is meant: on the network side of a bus, that of a terminal. `None` is the line's own link, which
/// is the broadcast link there.
pub(crate) type Terminal = Option<Tei>;

/// The states of Q.921 annex B. Its three states without a TEI are `Released` here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Released,
    AwaitingEstablishment,
    MultipleFrameEstablished,
    TimerRecovery,
}

/// What layer 3 must know about the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Indication {
    /// An established link is being reset. The peer may have lost messages even if we have not.
    Interrupted,
    /// DL-ESTABLISH. After a reset, messages may have been lost. `by_peer` is set if the peer has sent SABME.
    Established { reset: bool, by_peer: bool },
    /// DL-RELEASE.
    Released,
    /// A terminal's TEI is removed, and its link with it.
    Removed(Tei),
}

#[derive(Debug)]
pub(crate) struct Link {
    side: Side,
    access: Access,
    timers: Timers,
    state: State,
    /// Unknown until the owner reports it or a frame arrives.
    layer1: Option<bool>,
    /// The last attempt to get a TEI or to establish the link failed.
    failed: bool,
    /// The establishment in progress follows an error, in which messages were lost.
    lost_messages: bool,
    /// The peer has sent SABME during the establishment in progress.
    requested_by_peer: bool,
    identity: Identity,
    window: Window,
    retries: u8,
    /// When T200 was started.
    t200: Option<Instant>,
    /// T203 runs from here whenever the link is established and T200 is stopped.
    last_heard: Option<Instant>,
    retry_at: Option<Instant>,
    control_frames: VecDeque<Vec<u8>>,
    /// The frame that was last lent to the owner, unless that was an I frame.
    polled: Vec<u8>,
    indications: VecDeque<Indication>,
    bus: Bus,
    pub(crate) counters: Counters,
}

impl Link {
    pub(crate) fn new(config: &Config) -> Self {
        let (identity, window) = (Identity::new(config), Window::new(config.window));
        Self::released(config.side, config.access, config.timers, identity, window)
    }

    /// A link like this one, to a terminal of the bus.
    fn for_terminal(&self, tei: Tei) -> Self {
        let (identity, window) = (Identity::fixed(tei), Window::new(self.window.size as u8));
        let link = Self::released(self.side, self.access, self.timers, identity, window);
        Self { layer1: self.layer1, ..link }
    }

    fn released(
        side: Side,
        access: Access,
        timers: Timers,
        identity: Identity,
        window: Window,
    ) -> Self {
        Self {
            side,
            access,
            timers,
            state: State::Released,
            layer1: None,
            failed: false,
            lost_messages: false,
            requested_by_peer: false,
            identity,
            window,
            retries: 0,
            t200: None,
            last_heard: None,
            retry_at: None,
            control_frames: VecDeque::new(),
            polled: Vec::new(),
            indications: VecDeque::new(),
            bus: Bus::default(),
            counters: Counters::default(),
        }
    }

    pub(crate) fn is_established(&self) -> bool {
        matches!(self.state, State::MultipleFrameEstablished | State::TimerRecovery)
    }

    /// Whether neither a busy peer nor a missing answer holds up new messages.
    pub(crate) fn can_transmit(&self) -> bool {
        self.state == State::MultipleFrameEstablished && !self.window.peer_busy
    }

    /// Whether no fault is known. An idle basic line is in service even when its link is released.
    pub(crate) fn is_in_service(&self) -> bool {
        self.is_established() || self.is_usable() && !self.failed && self.last_heard.is_some()
    }

    /// Whether a new call is worth trying. A basic line is brought up on demand.
    pub(crate) fn is_usable(&self) -> bool {
        self.is_established() || self.access != Access::Primary && self.layer1 == Some(true)
    }

    pub(crate) fn tei(&self) -> Option<Tei> {
        self.identity.tei
    }

    /// Those of this link and of the terminals' links together.
    pub(crate) fn all_counters(&self) -> Counters {
        self.bus.links().fold(self.counters, |sum, link| sum.plus(link.counters))
    }

    #[inline]
    pub(crate) fn poll_indication(&mut self) -> Option<(Terminal, Indication)> {
        let own = self.indications.pop_front().map(|indication| (None, indication));
        own.or_else(|| {
            self.bus.links_mut().find_map(|link| Some((link.tei(), link.indications.pop_front()?)))
        })
    }

    pub(crate) fn set_layer1(&mut self, now: Instant, up: bool) {
        if self.layer1.replace(up) == Some(up) {
            return;
        }
        if up {
            self.establish(now);
        } else {
            self.identity.stop();
            self.control_frames.clear();
            self.fail(now);
        }
        if self.is_broadcast() {
            self.set_bus_layer1(now, up);
        }
    }

    /// DL-ESTABLISH request.
    pub(crate) fn establish(&mut self, now: Instant) {
        if self.state != State::Released || self.layer1 != Some(true) {
            return;
        }
        self.retry_at = None;
        match self.identity.tei {
            Some(Tei::GROUP) => self.state = State::MultipleFrameEstablished,
            Some(_) => self.start_establishment(now),
            None => self.request_tei(now),
        }
    }

    /// Takes a frame from the line, and returns the layer 3 message in it, if it is due for delivery.
    #[inline]
    pub(crate) fn handle_frame<'a>(
        &mut self,
        now: Instant,
        octets: &'a [u8],
    ) -> Option<(Terminal, &'a [u8])> {
        if self.layer1.is_none() {
            self.set_layer1(now, true);
        }
        let Ok(frame) = Frame::parse(octets) else {
            self.counters.bad_frames += 1;
            return None;
        };
        if self.layer1 == Some(false) {
            return None;
        }
        if self.is_broadcast() {
            return self.handle_bus_frame(now, frame);
        }
        Some((None, self.handle_own_frame(now, frame)?))
    }

    #[inline]
    fn handle_own_frame<'a>(&mut self, now: Instant, frame: Frame<'a>) -> Option<&'a [u8]> {
        let command = frame.is_command(self.side.peer());
        if frame.sapi != Sapi::CALL_CONTROL {
            if let Some(message) = TeiMessage::from_frame(&frame).filter(|_| command) {
                self.handle_tei_message(now, message);
            }
            return None;
        }
        let ours = Some(frame.tei) == self.identity.tei;
        if frame.control == Control::Unnumbered(Unnumbered::UI) {
            let for_us = command && (ours || frame.tei == Tei::GROUP);
            return (for_us && frame.payload.len() <= N201).then_some(frame.payload);
        }
        if !ours {
            return None;
        }
        if !is_well_formed(&frame) {
            // §5.8.5
            self.counters.bad_frames += 1;
            self.reestablish(now);
            return None;
        }
        match frame.control {
            Control::Unnumbered(function) => {
                self.handle_unnumbered(now, function, command, frame.poll_final)
            }
            Control::Information { ns, nr } if self.is_established() && command => {
                return self
                    .handle_information(now, ns, nr, frame.poll_final)
                    .then_some(frame.payload);
            }
            Control::Supervisory(function, nr) if self.is_established() => {
                self.handle_supervisory(now, function, nr, command, frame.poll_final);
            }
            // The peer takes the link for established and we do not. DM makes it establish the link again.
            _ if self.state == State::Released && command && frame.poll_final => {
                self.respond(Unnumbered::DM, true)
            }
            _ => {}
        }
        None
    }

    fn handle_unnumbered(&mut self, now: Instant, function: Unnumbered, command: bool, bit: bool) {
        let awaiting = self.state == State::AwaitingEstablishment;
        match (function, command) {
            (Unnumbered::SABME, true) => self.handle_sabme(now, bit),
            (Unnumbered::DISC, true) if self.is_established() => {
                self.respond(Unnumbered::UA, bit);
                self.release();
                if self.access == Access::Primary {
                    self.retry_at = Some(now + self.timers.t200);
                }
            }
            (Unnumbered::DISC, true) => self.respond(Unnumbered::DM, bit),
            (Unnumbered::UA, false) if awaiting && bit => {
                let reset = self.lost_messages;
                self.enter_established(now, reset);
            }
            // §5.8.7: another terminal may be using our TEI.
            (Unnumbered::UA, false) => self.verify_tei(now),
            (Unnumbered::DM, false) if awaiting && bit => self.fail(now),
            (Unnumbered::DM, false) if self.state == State::Released && !bit => self.establish(now),
            (Unnumbered::DM, false) if !bit || self.state == State::TimerRecovery => {
                self.reestablish(now)
            }
            (Unnumbered::FRMR, false) => self.reestablish(now),
            _ => {}
        }
    }

    fn handle_sabme(&mut self, now: Instant, poll: bool) {
        self.respond(Unnumbered::UA, poll);
        self.requested_by_peer = true;
        match self.state {
            // §5.5.5.1: in a collision each end waits for the other's UA.
            State::AwaitingEstablishment => {}
            State::Released => self.enter_established(now, false),
            State::MultipleFrameEstablished | State::TimerRecovery => {
                let reset = self.interrupt();
                self.enter_established(now, reset);
            }
        }
    }

    fn start_establishment(&mut self, now: Instant) {
        self.state = State::AwaitingEstablishment;
        self.requested_by_peer = false;
        self.retries = 0;
        self.send_sabme(now);
    }

    /// §5.7.1
    fn reestablish(&mut self, now: Instant) {
        if self.is_established() {
            self.lost_messages = self.interrupt();
            self.start_establishment(now);
        }
    }

    /// Begins a reset, and tells whether messages of ours are lost.
    fn interrupt(&mut self) -> bool {
        self.counters.link_resets += 1;
        self.indications.push_back(Indication::Interrupted);
        self.window.discard_if_unacknowledged()
    }

    fn enter_established(&mut self, now: Instant, reset: bool) {
        self.state = State::MultipleFrameEstablished;
        self.window.restart();
        (self.failed, self.lost_messages) = (false, false);
        (self.t200, self.retry_at, self.last_heard) = (None, None, Some(now));
        self.indications
            .push_back(Indication::Established { reset, by_peer: self.requested_by_peer });
    }

    fn release(&mut self) {
        self.state = State::Released;
        self.t200 = None;
        self.lost_messages = false;
        self.window.discard();
        self.indications.push_back(Indication::Released);
    }

    /// Gives up for now. The link tries again by itself, so that a repaired line needs no operator.
    /// A link to a terminal of a bus does not: a terminal that comes back establishes it.
    fn fail(&mut self, now: Instant) {
        self.release();
        self.failed = true;
        let pause =
            if self.identity.tei.is_some() { self.timers.t200 } else { self.timers.tei_retry };
        let is_to_terminal = (self.side, self.access) == (Side::Network, Access::BasicBus);
        self.retry_at = (self.layer1 == Some(true) && !is_to_terminal).then(|| now + pause);
    }

    fn t203(&self) -> Option<Instant> {
        let running = self.state == State::MultipleFrameEstablished && self.t200.is_none();
        self.last_heard.filter(|_| running).map(|heard| heard + self.timers.t203)
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let t200 = self.t200.map(|started| started + self.timers.t200);
        let bus = self.is_broadcast().then(|| self.bus.next_deadline()).flatten();
        [t200, self.t203(), self.retry_at, self.identity.t202, bus].into_iter().flatten().min()
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        self.handle_bus_timeout(now);
        if self.identity.t202.take_if(|at| *at <= now).is_some() {
            self.handle_t202(now);
        }
        if self.retry_at.take_if(|at| *at <= now).is_some() {
            self.establish(now);
        }
        if self.t200.take_if(|started| *started + self.timers.t200 <= now).is_some() {
            self.handle_t200(now);
        } else if self.t203().is_some_and(|at| at <= now) {
            self.retries = 0;
            self.enquire(now);
        }
    }

    fn handle_t200(&mut self, now: Instant) {
        let exhausted = self.retries >= self.timers.n200;
        match self.state {
            State::Released => {}
            State::AwaitingEstablishment if exhausted => {
                self.fail(now);
                self.verify_tei(now);
            }
            State::AwaitingEstablishment => {
                self.retries += 1;
                self.send_sabme(now);
            }
            State::MultipleFrameEstablished => {
                self.retries = 1;
                self.enquire(now);
            }
            State::TimerRecovery if exhausted => self.reestablish(now),
            State::TimerRecovery => {
                self.retries += 1;
                self.enquire(now);
            }
        }
    }

    /// §5.6.7: polls the peer for its N(R).
    fn enquire(&mut self, now: Instant) {
        self.state = State::TimerRecovery;
        self.send_supervisory(Supervisory::RR, true, true);
        self.t200 = Some(now);
    }

    fn send_sabme(&mut self, now: Instant) {
        self.send_control(Control::Unnumbered(Unnumbered::SABME), true, true);
        self.t200 = Some(now);
    }

    fn respond(&mut self, function: Unnumbered, final_bit: bool) {
        self.send_control(Control::Unnumbered(function), false, final_bit);
    }

    fn send_control(&mut self, control: Control, command: bool, poll_final: bool) {
        if let Some(frame) = self.frame(control, command, poll_final) {
            self.queue_frame(frame.to_bytes());
        }
    }

    fn frame(&self, control: Control, command: bool, poll_final: bool) -> Option<Frame<'static>> {
        let cr = command == (self.side == Side::Network);
        Some(Frame {
            sapi: Sapi::CALL_CONTROL,
            cr,
            tei: self.identity.tei?,
            control,
            poll_final,
            payload: &[],
        })
    }

    fn queue_frame(&mut self, frame: Vec<u8>) {
        if self.control_frames.len() < MAX_CONTROL_FRAMES {
            self.control_frames.push_back(frame);
        } else {
            self.counters.dropped += 1;
        }
    }

    /// The next frame for the line. Layer 2's own answers go ahead of anything from layer 3.
    #[inline]
    pub(crate) fn poll_frame(&mut self, now: Instant) -> Option<&[u8]> {
        if let Some(frame) = self.control_frames.pop_front() {
            self.polled = frame;
            Some(&self.polled)
        } else if self.is_broadcast() {
            self.poll_terminals(now)
        } else {
            self.poll_transfer(now)
        }
    }
}

fn is_well_formed(frame: &Frame<'_>) -> bool {
    match frame.control {
        Control::Information { .. } => frame.payload.len() <= N201,
        Control::Supervisory(function, _) => function.name().is_some() && frame.payload.is_empty(),
        Control::Unnumbered(Unnumbered::FRMR | Unnumbered::XID) => true,
        Control::Unnumbered(function) => function.name().is_some() && frame.payload.is_empty(),
    }
}

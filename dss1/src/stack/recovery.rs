//! What becomes of calls when the data link is reset or fails (EN 300 403-1 §5.8.8, §5.8.9).
//!
//! Either may lose the peer's clearing messages. So every call that survives one is marked as possibly
//! stale, and its state is sent to the peer in STATUS.

use std::time::Instant;

use super::call::State;
use super::{Access, Event, Stack};
use crate::q921::Tei;
use crate::q921::link::{Indication, Terminal};
use crate::q931::{Cause, Elements, MessageType};

const MAX_UNSENT_RELEASES: usize = 64;

impl Stack {
    #[inline]
    pub(super) fn follow_link(&mut self, now: Instant) {
        if self.reported_up != self.is_up() {
            self.reported_up = self.is_up();
            self.events.push_back(if self.reported_up { Event::LinkUp } else { Event::LinkDown });
        }
        while let Some((terminal, indication)) = self.link.poll_indication() {
            match indication {
                Indication::Interrupted => self.handle_link_interrupted(terminal),
                Indication::Established { reset, by_peer } => {
                    self.handle_link_established(now, terminal, reset);
                    self.resume_startup(now, by_peer);
                }
                Indication::Released => self.handle_link_released(now, terminal),
                Indication::Removed(tei) => self.handle_tei_removed(tei),
            }
        }
    }

    fn handle_link_interrupted(&mut self, terminal: Terminal) {
        self.startup.suspend();
        for call in &mut self.calls {
            call.may_be_stale |= call.terminal == terminal;
        }
    }

    fn handle_link_established(&mut self, now: Instant, terminal: Terminal, reset: bool) {
        let unsent = self.unsent_releases.extract_if(.., |route| route.terminal == terminal);
        for route in unsent.collect::<Vec<_>>() {
            if self.find(route).is_none() {
                let cause = self.cause_element(Cause::DESTINATION_OUT_OF_ORDER);
                self.send(now, route, MessageType::RELEASE_COMPLETE, &cause.into());
            }
        }
        let lost_messages = self.stop_t309(terminal) || reset;
        for index in 0..self.calls.len() {
            match self.calls[index].state {
                _ if !self.calls[index].may_be_stale || self.calls[index].terminal != terminal => {}
                // Digits may have been lost.
                State::OverlapSending | State::OverlapReceiving if lost_messages => {
                    self.abort(now, index, Cause::TEMPORARY_FAILURE);
                }
                // Our DISCONNECT may have been lost, and T305 is long.
                State::DisconnectRequest if reset => {
                    self.send_release(now, index, self.calls[index].cause, Elements::new());
                }
                _ => self.check_call(now, index),
            }
        }
    }

    /// Sends STATUS for a call that may be stale. A peer that has lost the call answers with RELEASE COMPLETE.
    pub(super) fn check_call(&mut self, now: Instant, index: usize) {
        match self.calls[index].state {
            // The next message of set-up or clearing will show the same.
            State::AwaitingRestart | State::CallInitiated | State::CallPresent => {}
            State::DisconnectRequest | State::ReleaseRequest => {}
            _ => {
                self.calls[index].may_be_stale = true;
                self.send_status(now, index, Cause::NORMAL_UNSPECIFIED);
            }
        }
    }

    fn handle_link_released(&mut self, now: Instant, terminal: Terminal) {
        // The network may take a basic line down as idle just as a call begins.
        let released_as_idle = self.link.to(terminal).is_some_and(|link| link.is_in_service());
        self.handle_link_interrupted(terminal);
        if let Some(tei) = terminal {
            self.lose_responder(tei);
        }
        for index in (0..self.calls.len()).rev() {
            match self.calls[index].state {
                _ if self.calls[index].terminal != terminal => {}
                State::Active | State::CallIndependentService => {}
                State::AwaitingRestart | State::CallPresent if released_as_idle => {}
                State::CallInitiated if released_as_idle && self.calls[index].repeat.is_some() => {
                    let extra = self.calls[index].repeat.take().unwrap_or_default();
                    self.transmit_setup(now, index, &extra);
                }
                _ => self.clear_locally(index),
            }
        }
        // A network that takes the line for idle has no stale calls on it.
        if released_as_idle && !self.startup.is_done() {
            self.end_startup(now);
        }
        if self.calls.iter().any(|call| call.terminal == terminal)
            && self.t309.iter().all(|&(other, _)| other != terminal)
            && let Some(link) = self.link.to(terminal)
        {
            self.t309.push((terminal, now + self.config.timers.t309));
            link.establish(now);
        }
    }

    fn handle_tei_removed(&mut self, tei: Tei) {
        self.lose_responder(tei);
        self.stop_t309(Some(tei));
        self.unsent_releases.retain(|route| route.terminal != Some(tei));
        while let Some(index) = self.calls.iter().position(|call| call.terminal == Some(tei)) {
            self.finish(index, Cause::DESTINATION_OUT_OF_ORDER, None);
        }
    }

    /// Tells whether it was running.
    fn stop_t309(&mut self, terminal: Terminal) -> bool {
        self.t309.extract_if(.., |(other, _)| *other == terminal).count() > 0
    }

    pub(super) fn expire_t309(&mut self, now: Instant) {
        while let Some(&(terminal, _)) = self.t309.iter().find(|(_, at)| *at <= now) {
            self.stop_t309(terminal);
            // A call that began after the failure is left to its own timer.
            for index in (0..self.calls.len()).rev() {
                if self.calls[index].terminal == terminal
                    && !matches!(
                        self.calls[index].state,
                        State::AwaitingRestart | State::CallInitiated | State::CallPresent
                    )
                {
                    self.clear_locally(index);
                }
            }
        }
    }

    /// Ends a call that cannot be cleared by messages. The peer is told when the link is back, in case its T309 is longer.
    fn clear_locally(&mut self, index: usize) {
        let call = &self.calls[index];
        // A basic line comes back with the network's next call, which may well have the old reference.
        let may_be_reused = call.is_incoming() && self.config.access != Access::Primary;
        let needs_release =
            !may_be_reused && call.state != State::AwaitingRestart && !self.is_broadcast(index);
        if needs_release && self.unsent_releases.len() < MAX_UNSENT_RELEASES {
            self.unsent_releases.push(call.route());
        } else if needs_release {
            self.link.counters.dropped += 1;
        }
        self.finish(index, Cause::DESTINATION_OUT_OF_ORDER, None);
    }
}

//! What becomes of calls when the data link is reset or fails (EN 300 403-1 §5.8.8, §5.8.9).
//!
//! Either may lose the peer's clearing messages. So every call that survives one is marked as possibly
//! stale, and its state is sent to the peer in STATUS.

use std::time::Instant;

use super::call::State;
use super::{Access, Event, Stack};
use crate::q921::link::Indication;
use crate::q931::{Cause, Elements, MessageType};

const MAX_UNSENT_RELEASES: usize = 64;

impl Stack {
    #[inline]
    pub(super) fn follow_link(&mut self, now: Instant) {
        if self.reported_up != self.is_up() {
            self.reported_up = self.is_up();
            self.events.push_back(if self.reported_up { Event::LinkUp } else { Event::LinkDown });
        }
        while let Some(indication) = self.link.poll_indication() {
            match indication {
                Indication::Interrupted => self.handle_link_interrupted(),
                Indication::Established { reset, by_peer } => {
                    self.handle_link_established(now, reset);
                    self.resume_startup(now, by_peer);
                }
                Indication::Released => self.handle_link_released(now),
            }
        }
    }

    fn handle_link_interrupted(&mut self) {
        self.startup.suspend();
        self.calls.iter_mut().for_each(|call| call.may_be_stale = true);
    }

    fn handle_link_established(&mut self, now: Instant, reset: bool) {
        for call_ref in std::mem::take(&mut self.unsent_releases) {
            if self.find(call_ref).is_none() {
                let cause = self.cause_element(Cause::DESTINATION_OUT_OF_ORDER);
                self.send(now, call_ref, MessageType::RELEASE_COMPLETE, &cause.into());
            }
        }
        let lost_messages = self.t309.take().is_some() || reset;
        for index in 0..self.calls.len() {
            match self.calls[index].state {
                _ if !self.calls[index].may_be_stale => {}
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

    fn handle_link_released(&mut self, now: Instant) {
        // The network may take a basic line down as idle just as a call begins.
        let released_as_idle = self.link.is_in_service();
        self.handle_link_interrupted();
        for index in (0..self.calls.len()).rev() {
            match self.calls[index].state {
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
        if !self.calls.is_empty() && self.t309.is_none() {
            self.t309 = Some(now + self.config.timers.t309);
            self.link.establish(now);
        }
    }

    pub(super) fn expire_t309(&mut self, now: Instant) {
        if self.t309.take_if(|at| *at <= now).is_some() {
            // A call that began after the failure is left to its own timer.
            for index in (0..self.calls.len()).rev() {
                if !matches!(
                    self.calls[index].state,
                    State::AwaitingRestart | State::CallInitiated | State::CallPresent
                ) {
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
        let needs_release = !may_be_reused && call.state != State::AwaitingRestart;
        if needs_release && self.unsent_releases.len() < MAX_UNSENT_RELEASES {
            self.unsent_releases.push(call.call_ref);
        } else if needs_release {
            self.link.counters.dropped += 1;
        }
        self.finish(index, Cause::DESTINATION_OUT_OF_ORDER, None);
    }
}

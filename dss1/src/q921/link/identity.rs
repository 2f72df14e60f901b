//! The user side of TEI management: assignment, check, removal and verification (Q.921 §5.3).

use std::time::Instant;

use super::Link;
use crate::q921::{Tei, TeiMessage, TeiMessageType};
use crate::{Config, Side};

/// §5.3.5.2: an identity verify is sent once more before the TEI is given up.
const VERIFY_ATTEMPTS: u8 = 2;
/// §3.3.4.2: the network assigns the TEIs from 64 to 126.
pub(super) const FIRST_AUTOMATIC_TEI: u8 = 64;
pub(super) const AUTOMATIC_TEIS: u8 = 63;
/// A bus has at most eight terminals.
const OTHER_TERMINALS: u8 = 7;

#[derive(Debug, Default)]
pub(super) struct Identity {
    pub(super) tei: Option<Tei>,
    /// Runs while a request (without a TEI) or a verification (with one) is unanswered.
    pub(super) t202: Option<Instant>,
    /// On the network side of a bus: the terminal may be gone, or may share its TEI with another.
    pub(super) is_suspect: bool,
    automatic: bool,
    /// The network is to check for the TEI of an earlier run, once we have ours.
    verify_earlier: bool,
    attempts: u8,
    reference: u16,
    random: u64,
}

impl Identity {
    pub(super) fn new(config: &Config) -> Self {
        if !config.is_on_bus() {
            return Self::fixed(if config.runs_bus() { Tei::GROUP } else { Tei::POINT_TO_POINT });
        }
        let (verify_earlier, random) = (config.clear_stale_calls, config.seed);
        Self { automatic: true, verify_earlier, random, ..Self::default() }
    }

    pub(super) fn fixed(tei: Tei) -> Self {
        Self { tei: Some(tei), ..Self::default() }
    }

    pub(super) fn stop(&mut self) {
        self.t202 = None;
    }

    /// The top bits of a linear congruential generator with Knuth's constants.
    fn next_reference(&mut self) -> u16 {
        self.random = self
            .random
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.random >> 48) as u16
    }
}

impl Link {
    pub(super) fn request_tei(&mut self, now: Instant) {
        if self.identity.t202.is_none() {
            self.identity.attempts = 0;
            self.send_request_or_verify(now);
        }
    }

    pub(super) fn verify_tei(&mut self, now: Instant) {
        self.identity.is_suspect = self.side == Side::Network;
        if self.identity.automatic && self.identity.t202.is_none() {
            self.identity.attempts = 0;
            self.send_request_or_verify(now);
        }
    }

    fn send_request_or_verify(&mut self, now: Instant) {
        self.identity.attempts += 1;
        self.identity.t202 = Some(now + self.timers.t202);
        if let Some(tei) = self.identity.tei {
            self.send_tei_message(TeiMessageType::VERIFY, 0, tei);
        } else {
            self.identity.reference = self.identity.next_reference();
            self.send_tei_message(TeiMessageType::REQUEST, self.identity.reference, Tei::GROUP);
        }
    }

    pub(super) fn handle_t202(&mut self, now: Instant) {
        match self.identity.tei {
            None if self.identity.attempts >= self.timers.n202 => self.fail(now),
            Some(_) if self.identity.attempts >= VERIFY_ATTEMPTS => self.remove_tei(now),
            _ => self.send_request_or_verify(now),
        }
    }

    pub(super) fn handle_tei_message(&mut self, now: Instant, message: TeiMessage) {
        if self.side == Side::Network {
            return;
        }
        let Some(tei) = self.identity.tei else {
            // A denial needs no action: T202 repeats the request (§5.3.2.1).
            let answers_us =
                self.identity.t202.is_some() && message.reference == self.identity.reference;
            if message.kind == TeiMessageType::ASSIGNED && answers_us && message.tei != Tei::GROUP {
                self.identity.stop();
                self.identity.tei = Some(message.tei);
                self.establish(now);
                if std::mem::take(&mut self.identity.verify_earlier) {
                    self.verify_earlier_teis(message.tei);
                }
            }
            return;
        };
        let means_us = message.tei == tei || message.tei == Tei::GROUP;
        match message.kind {
            // Some networks check TEI 0 on a point-to-point line, and take it down without an answer.
            TeiMessageType::CHECK_REQUEST if means_us => {
                self.identity.stop();
                let reference = self.identity.next_reference();
                self.send_tei_message(TeiMessageType::CHECK_RESPONSE, reference, tei);
            }
            TeiMessageType::REMOVE if means_us && self.identity.automatic => self.remove_tei(now),
            TeiMessageType::ASSIGNED if message.tei == tei => self.verify_tei(now),
            _ => {}
        }
    }

    /// Asks the network to check the TEIs that it has probably assigned just before ours. A terminal that uses one
    /// answers the check. That of our earlier run does not, so the network removes it and clears its calls.
    ///
    /// §5.3.5 has this message only for a terminal's own TEI, and lets a network ignore it. So no answer is awaited.
    fn verify_earlier_teis(&mut self, ours: Tei) {
        let place = ours.0.saturating_sub(FIRST_AUTOMATIC_TEI) + AUTOMATIC_TEIS;
        for back in 1..=OTHER_TERMINALS {
            let tei = Tei(FIRST_AUTOMATIC_TEI + (place - back) % AUTOMATIC_TEIS);
            self.send_tei_message(TeiMessageType::VERIFY, 0, tei);
        }
    }

    /// §5.3.4: an automatic TEI is replaced at once.
    fn remove_tei(&mut self, now: Instant) {
        self.identity.stop();
        self.identity.tei = None;
        self.release();
        self.establish(now);
    }

    pub(super) fn send_tei_message(&mut self, kind: TeiMessageType, reference: u16, tei: Tei) {
        self.queue_frame(TeiMessage { kind, reference, tei }.to_frame(self.side));
    }
}

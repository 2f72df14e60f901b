//! The network side of a bus: the broadcast link, a link for each terminal, and their TEIs (Q.921 §5.2, §5.3).
//!
//! The line's own [`Link`] is the broadcast link here, and holds the others.

use std::time::Instant;

use super::identity::{AUTOMATIC_TEIS, FIRST_AUTOMATIC_TEI};
use super::{Indication, Link, Terminal};
use crate::Side;
use crate::q921::{Control, Frame, N201, Sapi, Tei, TeiMessage, TeiMessageType, Unnumbered};

/// A bus has at most eight terminals. The rest is for the TEIs of those that were unplugged or started anew.
const MAX_TERMINALS: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Bus {
    terminals: Vec<Assigned>,
    /// Counts from the first automatic TEI. They are used in rotation, so that an old frame matches no new link.
    next_tei: u8,
}

/// A TEI in use.
#[derive(Debug)]
struct Assigned {
    tei: Tei,
    link: Link,
    check: Option<Check>,
}

/// §5.3.3.2: an identity check in progress.
#[derive(Debug)]
struct Check {
    t201: Instant,
    repeated: bool,
    /// The reference number of the first response. Another number means another terminal.
    response: Option<u16>,
}

impl Bus {
    pub(super) fn links(&self) -> impl Iterator<Item = &Link> {
        self.terminals.iter().map(|terminal| &terminal.link)
    }

    pub(super) fn links_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.terminals.iter_mut().map(|terminal| &mut terminal.link)
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let checks = self.terminals.iter().filter_map(|it| Some(it.check.as_ref()?.t201));
        self.links().filter_map(Link::next_deadline).chain(checks).min()
    }

    fn find(&self, tei: Tei) -> Option<usize> {
        self.terminals.iter().position(|terminal| terminal.tei == tei)
    }
}

impl Link {
    pub(super) fn is_broadcast(&self) -> bool {
        self.tei() == Some(Tei::GROUP)
    }

    /// The link to a terminal, unless its TEI has been removed.
    #[inline]
    pub(crate) fn to(&mut self, terminal: Terminal) -> Option<&mut Self> {
        match terminal {
            None => Some(self),
            Some(_) => self.bus.links_mut().find(|link| link.tei() == terminal),
        }
    }

    /// DL-UNIT DATA request.
    pub(super) fn broadcast(&mut self, message: &[u8]) {
        match self.frame(Control::Unnumbered(Unnumbered::UI), true, false) {
            Some(frame) if self.is_established() && message.len() <= N201 => {
                self.queue_frame(Frame { payload: message, ..frame }.to_bytes())
            }
            _ => self.counters.dropped += 1,
        }
    }

    #[inline(never)]
    pub(super) fn poll_terminals(&mut self, now: Instant) -> Option<&[u8]> {
        self.bus.links_mut().find_map(|link| link.poll_frame(now))
    }

    pub(super) fn handle_bus_frame<'a>(
        &mut self,
        now: Instant,
        frame: Frame<'a>,
    ) -> Option<(Terminal, &'a [u8])> {
        if let Some(message) = TeiMessage::from_frame(&frame) {
            if frame.is_command(Side::User) {
                self.manage_teis(now, message);
            }
            return None;
        }
        if frame.sapi != Sapi::CALL_CONTROL || frame.tei == Tei::GROUP {
            return None;
        }
        let place = match self.bus.find(frame.tei) {
            Some(place) => place,
            // A terminal with a fixed TEI is known by its first frame.
            None if frame.tei.0 < FIRST_AUTOMATIC_TEI => self.add_terminal(now, frame.tei)?,
            None => {
                self.send_remove(frame.tei);
                return None;
            }
        };
        let message = self.bus.terminals[place].link.handle_own_frame(now, frame);
        self.check_if_suspect(now, place);
        Some((Some(frame.tei), message?))
    }

    fn manage_teis(&mut self, now: Instant, message: TeiMessage) {
        match (message.kind, self.bus.find(message.tei)) {
            (TeiMessageType::REQUEST, _) => self.assign_tei(now, message),
            (TeiMessageType::VERIFY, Some(place)) => self.check_tei(now, place),
            (TeiMessageType::VERIFY, None) if message.tei != Tei::GROUP => {
                self.send_remove(message.tei)
            }
            (TeiMessageType::CHECK_RESPONSE, Some(place)) => {
                if let Some(check) = &mut self.bus.terminals[place].check
                    && *check.response.get_or_insert(message.reference) != message.reference
                {
                    self.remove_terminal(place);
                }
            }
            _ => {}
        }
    }

    /// §5.3.2. A request for a particular TEI is denied.
    fn assign_tei(&mut self, now: Instant, request: TeiMessage) {
        let free = (0..AUTOMATIC_TEIS)
            .map(|step| Tei(FIRST_AUTOMATIC_TEI + (self.bus.next_tei + step) % AUTOMATIC_TEIS))
            .find(|&tei| self.bus.find(tei).is_none());
        match free {
            Some(tei) if request.tei == Tei::GROUP && self.add_terminal(now, tei).is_some() => {
                self.bus.next_tei = tei.0 - FIRST_AUTOMATIC_TEI + 1;
                self.send_tei_message(TeiMessageType::ASSIGNED, request.reference, tei);
            }
            _ => self.send_tei_message(TeiMessageType::DENIED, request.reference, request.tei),
        }
    }

    /// With a full table, it checks every TEI instead, so that there may be room when the terminal tries again.
    fn add_terminal(&mut self, now: Instant, tei: Tei) -> Option<usize> {
        let place = self.bus.terminals.len();
        if place == MAX_TERMINALS {
            self.counters.overflows += 1;
            (0..place).for_each(|place| self.check_tei(now, place));
            return None;
        }
        self.bus.terminals.push(Assigned { tei, link: self.for_terminal(tei), check: None });
        Some(place)
    }

    fn check_if_suspect(&mut self, now: Instant, place: usize) {
        if std::mem::take(&mut self.bus.terminals[place].link.identity.is_suspect) {
            self.check_tei(now, place);
        }
    }

    fn check_tei(&mut self, now: Instant, place: usize) {
        if self.bus.terminals[place].check.is_none() {
            self.send_check(now, place, false);
        }
    }

    /// T201 is as long as T200 (§5.9.6).
    fn send_check(&mut self, now: Instant, place: usize, repeated: bool) {
        let terminal = &mut self.bus.terminals[place];
        terminal.check = Some(Check { t201: now + self.timers.t200, repeated, response: None });
        let tei = terminal.tei;
        self.send_tei_message(TeiMessageType::CHECK_REQUEST, 0, tei);
    }

    pub(super) fn handle_bus_timeout(&mut self, now: Instant) {
        for place in (0..self.bus.terminals.len()).rev() {
            self.bus.terminals[place].link.handle_timeout(now);
            self.check_if_suspect(now, place);
            match self.bus.terminals[place].check.take_if(|check| check.t201 <= now) {
                Some(Check { response: None, repeated: false, .. }) => {
                    self.send_check(now, place, true)
                }
                Some(Check { response: None, .. }) => self.remove_terminal(place),
                _ => {}
            }
        }
    }

    pub(super) fn set_bus_layer1(&mut self, now: Instant, up: bool) {
        for terminal in &mut self.bus.terminals {
            terminal.link.set_layer1(now, up);
            terminal.check = None;
        }
        // Terminals may still hold the TEIs, and the calls, of an earlier run.
        if up && self.bus.terminals.is_empty() {
            self.send_remove(Tei::GROUP);
        }
    }

    fn remove_terminal(&mut self, place: usize) {
        let Assigned { tei, link, .. } = self.bus.terminals.remove(place);
        self.counters = self.counters.plus(link.counters);
        self.indications.push_back(Indication::Removed(tei));
        self.send_remove(tei);
    }

    /// §5.3.4: it is sent twice, as nothing acknowledges it. A fixed TEI could not be replaced, so it is left alone.
    fn send_remove(&mut self, tei: Tei) {
        if tei.0 >= FIRST_AUTOMATIC_TEI {
            (0..2).for_each(|_| self.send_tei_message(TeiMessageType::REMOVE, 0, tei));
        }
    }
}

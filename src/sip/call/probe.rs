//! Asks the far end whether it still has the call, which it has not if it has restarted.
//!
//! No one request serves every peer. All answer OPTIONS, but many without looking for the dialog.
//! All that have INFO look for it, and accept one without a body (RFC 2976 §2.2).

use std::time::{Duration, Instant};

use super::Call;
use crate::sip::context::Context;
use crate::sip::message::Message;
use crate::sip::method::Method;
use crate::sip::{Q850, party};

/// With the 32 s that a request may take, a call that the peer has lost ends within a minute.
const INTERVAL: Duration = Duration::from_secs(25);
/// A first OPTIONS without an answer proves nothing, since some peers ignore all. The re-INVITE
/// that decides goes this soon after it, so that its own 32 s still end within that minute.
const FIRST_WAIT: Duration = Duration::from_secs(2);

/// What is known of how the far end treats one kind of probe.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Record {
    #[default]
    Untried,
    Answered,
    /// The very first was refused as if the call were lost, or is late. A re-INVITE asks again.
    Doubted,
    /// Its answers say nothing of the call.
    Useless,
}

#[derive(Default)]
pub struct Probes {
    due: Option<Instant>,
    /// When the first OPTIONS is late.
    first_due: Option<Instant>,
    options: Record,
    info: Record,
    is_flowstation: bool,
}

impl Probes {
    pub fn restart(&mut self, now: Instant) {
        self.due = Some(now + INTERVAL);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.due.into_iter().chain(self.first_due).min()
    }

    /// The far end has accepted a re-INVITE, so it has the call.
    pub fn end_doubt(&mut self) {
        for record in [&mut self.options, &mut self.info] {
            if *record == Record::Doubted {
                *record = Record::Useless;
            }
        }
    }
}

pub fn is_probe(request: &Message) -> bool {
    [Method::Options, Method::Info, Method::Invite].contains(&request.method())
        && request.body.is_empty()
}

impl Call {
    pub(super) fn poll_probes(&mut self, cx: &mut Context) {
        if self.probes.first_due.take_if(|at| *at <= cx.now).is_some()
            && self.probes.options == Record::Untried
            && !cx.ignores_options(self.peer())
        {
            self.probes.options = Record::Doubted;
            self.refresh(cx);
        }
        if self.probes.due.is_some_and(|at| at <= cx.now) {
            self.probes.restart(cx.now);
            // A re-INVITE asks the same, and would be refused if this overtook it.
            if !self.session.reinviting {
                self.probe(cx);
            }
        }
    }

    fn probe(&mut self, cx: &mut Context) {
        self.probes.first_due =
            (self.probes.options == Record::Untried).then(|| cx.now + FIRST_WAIT);
        let options = self.dialog.request(Method::Options);
        self.send(cx, options);
        if self.probes.is_flowstation {
            self.probe_flowstation(cx);
        } else if self.probes.info != Record::Useless && self.info_digits.is_idle() {
            // It could overtake a digit, which would then be refused.
            let info = self.dialog.request(Method::Info);
            self.send(cx, info);
        }
    }

    /// FlowStation looks for the dialog of no request but an INVITE to a number. It answers 486 if
    /// it has the call. Otherwise it would begin a new one, and answers 488 for want of an offer.
    fn probe_flowstation(&mut self, cx: &mut Context) {
        let invite = self.dialog.request(Method::Invite).with_uri(&party::uri("0", self.peer()));
        self.send(cx, self.dialog.with_contact(invite));
    }

    /// `response` is a final one, or `None` if none has come.
    pub(super) fn probe_answered(
        &mut self,
        cx: &mut Context,
        probe: &Message,
        response: Option<&Message>,
    ) {
        let (probes, status) = (&mut self.probes, response.and_then(Message::status));
        let cause = response.map_or(Q850::TIMER_EXPIRED, Q850::of);
        let (record, is_lost) = match (probe.method(), status) {
            (Method::Invite, Some(481 | 488)) => return self.fail(cx, Q850::TEMPORARY_FAILURE),
            (Method::Invite, Some(..300)) => {
                probes.is_flowstation = false;
                return self.answer_in_ack(cx, probe, response.expect("it has a status"));
            }
            (Method::Invite, _) => return,
            (Method::Info, None | Some(405 | 408 | 501)) if probes.info == Record::Untried => {
                probes.info = Record::Useless;
                probes.is_flowstation = status == Some(501)
                    && self.dialog.peer_tag().is_some_and(|tag| tag.starts_with("flow"));
                if probes.is_flowstation {
                    self.probe_flowstation(cx);
                }
                return;
            }
            (Method::Info, _) => (&mut probes.info, status == Some(481)),
            (_, None) if cx.ignores_options(self.dialog.peer.address) => return,
            (_, None) if !cx.is_up(self.dialog.peer) => return self.fail(cx, cause),
            _ => (&mut probes.options, matches!(status, None | Some(408 | 481))),
        };
        match (*record, is_lost) {
            // An answer that was only late makes the record good again.
            (Record::Useless, _) if status != Some(200) => {}
            (_, false) => *record = Record::Answered,
            (Record::Untried, true) => {
                *record = Record::Doubted;
                self.refresh(cx);
            }
            (_, true) => self.fail(cx, cause),
        }
    }
}

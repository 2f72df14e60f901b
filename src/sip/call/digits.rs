//! Key presses by INFO, as most equipment writes them. No standard describes this.

use std::collections::VecDeque;

use dsp::dtmf::Digit;

use super::{Call, State, with_capabilities};
use crate::ports::rtp::event_digit;
use crate::sip::context::Context;
use crate::sip::message::Message;
use crate::sip::method::Method;
use crate::sip::{Event, header};

const MAX_WAITING: usize = 64;
pub const MEDIA_TYPE: &str = "application/dtmf-relay";

/// Digits that go by INFO, one request at a time so that they keep their order.
#[derive(Default)]
pub struct InfoDigits {
    /// The first is under way.
    waiting: VecDeque<char>,
    /// The peer has no INFO, as FlowStation has none.
    refused: bool,
    /// The first is being sent for the second time.
    is_retried: bool,
    /// The number of the last INFO that has come.
    received: Option<u32>,
}

impl InfoDigits {
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }
}

impl Call {
    pub(super) fn send_digit(&mut self, cx: &mut Context, digit: Digit) {
        let InfoDigits { waiting, refused: false, .. } = &mut self.info_digits else { return };
        let was_idle = waiting.is_empty();
        if waiting.len() < MAX_WAITING && matches!(self.state, State::Active) {
            waiting.push_back(digit.to_char());
        }
        if was_idle {
            self.send_info(cx);
        }
    }

    fn send_info(&mut self, cx: &mut Context) {
        if let Some(digit) = self.info_digits.waiting.front().filter(|_| self.is_active()) {
            let body = format!("Signal={digit}\r\nDuration=100\r\n");
            let info = self.dialog.request(Method::Info).with_body(MEDIA_TYPE, body);
            self.send(cx, info);
        }
    }

    /// `retry_after` is how a peer says that a later request has overtaken this one.
    pub(super) fn info_answered(&mut self, cx: &mut Context, status: u16, retry_after: bool) {
        let digits = &mut self.info_digits;
        digits.is_retried = status == 500 && retry_after && !digits.is_retried;
        if matches!(status, 405 | 415 | 501) {
            tracing::info!("the SIP peer takes no DTMF");
            (digits.refused, digits.waiting) = (true, VecDeque::new());
        } else if !digits.is_retried {
            digits.waiting.pop_front();
        }
        self.send_info(cx);
    }

    /// Only another digit can make one late. Most senders would not try a digit again.
    pub(super) fn is_next_info(&mut self, request: &Message) -> bool {
        let (received, sequence) = (&mut self.info_digits.received, Some(request.sequence()));
        let is_next =
            request.method() == Method::Info && !request.body.is_empty() && *received < sequence;
        if is_next {
            *received = sequence;
        }
        is_next
    }

    /// Answers an INFO.
    pub(super) fn take_digit(&self, cx: &mut Context, info: &Message) -> Message {
        let signal = match (info.content(MEDIA_TYPE), info.content("application/dtmf")) {
            (Some(body), _) => header::named(body.lines(), "Signal"),
            (_, Some(body)) => Some(body.trim()),
            _ if info.body.is_empty() => return self.plain(info, 200),
            _ => return with_capabilities(self.plain(info, 415), &cx.settings),
        };
        // Peers write either the key or its RFC 4733 code.
        let digit = signal.and_then(|signal| match signal.parse() {
            Ok(code) => event_digit(code),
            Err(_) => Digit::from_char(signal.parse().ok()?),
        });
        let Some(digit) = digit else { return self.plain(info, 400) };
        self.tell(cx, Event::Digit(digit));
        self.plain(info, 200)
    }
}

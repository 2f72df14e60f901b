//! Key presses by INFO, as most equipment writes them. No standard describes this.

use std::collections::VecDeque;

use dsp::dtmf::Digit;

use super::{Call, State, with_abilities};
use crate::sip::context::Context;
use crate::sip::message::Message;
use crate::sip::method::Method;
use crate::sip::{Event, header};

const MAX_WAITING: usize = 64;
/// The keys in the order of their codes (RFC 4733 §3.2).
const KEYS: &str = "0123456789*#ABCD";
pub const MEDIA_TYPE: &str = "application/dtmf-relay";

/// Digits that go by INFO, one request at a time so that they keep their order.
#[derive(Default)]
pub struct InfoDigits {
    /// The first is under way.
    waiting: VecDeque<char>,
    /// The peer has no INFO, as FlowStation has none.
    refused: bool,
}

impl Call {
    pub(super) fn send_digit(&mut self, cx: &mut Context, digit: Digit) {
        let InfoDigits { waiting, refused: false } = &mut self.info_digits else { return };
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

    pub(super) fn info_answered(&mut self, cx: &mut Context, status: u16) {
        self.info_digits.waiting.pop_front();
        if matches!(status, 405 | 415 | 501) {
            tracing::info!("the SIP peer takes no DTMF");
            self.info_digits = InfoDigits { refused: true, ..InfoDigits::default() };
        }
        self.send_info(cx);
    }

    /// Answers an INFO.
    pub(super) fn take_digit(&self, cx: &mut Context, info: &Message) -> Message {
        let signal = match (info.content(MEDIA_TYPE), info.content("application/dtmf")) {
            (Some(body), _) => header::named(body.lines(), "Signal"),
            (_, Some(body)) => Some(body.trim()),
            _ if info.body.is_empty() => return self.plain(info, 200),
            _ => return with_abilities(self.plain(info, 415), &cx.settings),
        };
        // Peers write either the key or its RFC 4733 code.
        let digit = signal.and_then(|signal| match signal.parse() {
            Ok(code) => Digit::from_char(KEYS.chars().nth(code)?),
            Err(_) => Digit::from_char(signal.parse().ok()?),
        });
        let Some(digit) = digit else { return self.plain(info, 400) };
        self.tell(cx, Event::Digit(digit));
        self.plain(info, 200)
    }
}

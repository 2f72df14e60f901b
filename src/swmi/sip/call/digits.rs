//! DTMF: by RFC 4733 where the peer has agreed to that, else by INFO. Both are always taken.

use std::collections::VecDeque;

use dsp::dtmf::Digit;
use tetra::isdncc::DtmfRequest;

use super::{Call, Context, with_abilities};
use crate::media::rtp::events;
use crate::ports::media::{MAX_WAITING_DIGITS, StreamCommand};
use crate::swmi::sip::header;
use crate::swmi::sip::message::Message;
use crate::swmi::sip::method::Method;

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
    pub(super) fn send_digits(&mut self, cx: &mut Context, digits: &str) {
        let digits = digits.chars().filter_map(Digit::from_char);
        if self.session.media.remote().is_some_and(|peer| peer.events.is_some()) {
            return digits
                .for_each(|digit| cx.command_stream(&self.name, StreamCommand::Digit(digit)));
        }
        let InfoDigits { waiting, refused: false } = &mut self.info_digits else { return };
        let was_idle = waiting.is_empty();
        let room = MAX_WAITING_DIGITS - waiting.len();
        waiting.extend(digits.map(Digit::to_char).take(room));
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
            tracing::info!(call = %self.name, "the SIP core takes no DTMF");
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
            _ => return with_abilities(self.plain(info, 415)),
        };
        // Peers write either the key or its RFC 4733 code.
        let digit = signal.and_then(|signal| match signal.parse() {
            Ok(code) => events::digit(code),
            Err(_) => Digit::from_char(signal.parse().ok()?),
        });
        let Some(digit) = digit else { return self.plain(info, 400) };
        cx.tell_gateway(&self.name, DtmfRequest::new(digit.to_char().into()));
        self.plain(info, 200)
    }
}

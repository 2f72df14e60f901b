//! For the fuzzer: octets from the socket, and whatever primitives they hold into a gateway.

use std::time::{Duration, Instant};

use dss1::q931::{Elements, Number};
use dss1::{Access, Event, Setup, Side, Stack};

use super::codec::{self, Message};
use super::lines::Lines;
use crate::config::Config;
use crate::config::line::Line;
use crate::gateway::{Gateway, Output};
use crate::media::Offline;
use crate::ports::core::CoreEvent;

/// A telephone has called as `g1` before the first line, and all must be cleared after the last.
pub fn run(octets: &[u8]) {
    let lines = Lines::default().push(octets).into_iter().flatten();
    let requests: Vec<_> = lines
        .filter_map(|line| match codec::parse(&line).inspect_err(|fault| drop(fault.to_json())) {
            Ok(Message::Primitive(request)) => Some(request),
            _ => None,
        })
        .collect();
    if requests.is_empty() {
        return;
    }
    let now = Instant::now();
    let mut config = Config::demo();
    let nowhere = ([127, 0, 0, 1], 0).into();
    config.lines = vec![Line::primary("fuzz", nowhere, nowhere)];
    let mut ends = Ends {
        now,
        gateway: Gateway::new(now, config.into(), Offline::new(1)),
        exchange: Stack::new(dss1::Config::new(Access::Primary, Side::Network)),
    };
    ends.gateway.handle_core(now, 0, CoreEvent::Up);
    ends.gateway.handle_line(now, 0, true);
    ends.settle();
    ends.exchange.setup(now, Setup::new(Number::new("30555105"))).expect("the line is up");
    for request in requests {
        ends.settle();
        ends.gateway.handle_core(ends.now, 0, CoreEvent::Request(request));
    }
    ends.gateway.handle_core(ends.now, 0, CoreEvent::Down);
    (0..2).for_each(|_| ends.settle());
    assert!(ends.gateway.is_idle() && ends.gateway.media().counts() == (0, 0));
}

struct Ends {
    now: Instant,
    gateway: Gateway<Offline>,
    exchange: Stack,
}

impl Ends {
    /// Half a second passes. The exchange answers every call.
    fn settle(&mut self) {
        self.now += Duration::from_millis(500);
        let now = self.now;
        self.gateway.handle_timeout(now);
        self.exchange.handle_timeout(now);
        loop {
            if let Some(output) = self.gateway.poll_output() {
                if let Output::Frame { frame, .. } = output {
                    self.exchange.handle_frame(now, &frame);
                }
            } else if let Some(event) = self.exchange.poll_event() {
                _ = match event {
                    Event::Incoming { call, .. } => {
                        self.exchange.connect(now, call, Elements::new())
                    }
                    Event::Disconnected { call, .. } => {
                        self.exchange.release(now, call, Elements::new())
                    }
                    _ => Ok(()),
                };
            } else if let Some(frame) = self.exchange.poll_frame() {
                self.gateway.handle_frame(now, 0, frame);
            } else {
                return;
            }
        }
    }
}

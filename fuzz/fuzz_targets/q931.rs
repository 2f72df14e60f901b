//! Messages into the parser, and into a stack that makes and takes calls. No channel may stay busy.
#![no_main]

use std::time::{Duration, Instant};

use dss1::q921::Frame;
use dss1::q931::{Cause, Elements, Message, Number};
use dss1::{Access, Config, Event, Output, Setup, Side, Signalling, Stack, explain};

/// The network's end of a data link that loses nothing.
struct Line {
    stack: Stack,
    now: Instant,
    sent: u8,
    received: u8,
}

impl Line {
    fn send(&mut self, message: &[u8]) {
        let frame = [&[2, 1, self.sent << 1, self.received << 1], message].concat();
        self.sent = self.sent.wrapping_add(1);
        self.stack.handle_frame(self.now, &frame);
    }

    fn wait(&mut self, seconds: u8) {
        self.now += Duration::from_secs(seconds.into());
        self.stack.handle_timeout(self.now);
        while let Some(output) = self.stack.poll_output() {
            match output {
                Output::Frame(frame) => self.answer(&frame),
                Output::Event(Event::Incoming { call, channel, .. }) => {
                    _ = match channel % 3 {
                        0 => self.stack.setup_ack(self.now, call, Elements::new()),
                        1 => self.stack.connect(self.now, call, Elements::new()),
                        _ => self.stack.alerting(self.now, call, Elements::new()),
                    };
                }
                Output::Event(_) => {}
            }
        }
    }

    fn answer(&mut self, octets: &[u8]) {
        if let Some(message) = Frame::parse(octets).expect("what we send is a frame").q931() {
            Message::parse(message).expect("what we send is a message");
            self.received = (octets[2] >> 1) + 1;
        }
        if octets[2] == 0x7F {
            (self.sent, self.received) = (0, 0);
            self.stack.handle_frame(self.now, &[0, 1, 0x73]);
        } else if octets[0] == 0 && octets.len() > 3 {
            self.stack.handle_frame(self.now, &[0, 1, 1, self.received << 1 | octets[3] & 1]);
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, &[u8])>)| {
    let access = if input.0 & 1 == 1 { Access::Primary } else { Access::BasicPointToPoint };
    let mut config = Config::new(access, Side::User);
    config.clear_stale_calls = input.0 & 2 != 0;
    config.accept_hold = input.0 & 4 != 0;
    if input.0 & 8 != 0 {
        (config.signalling, config.logical_channels) = (Signalling::Qsig, input.0 & 16 != 0);
    }
    let stack = Stack::new(config);
    let mut line = Line { stack, now: Instant::now(), sent: 0, received: 0 };
    line.stack.layer1_up(line.now);
    line.wait(0);
    line.stack.setup(line.now, Setup::new(Number::new("1")).request_uus()).expect("the line is up");
    for (pause, octets) in input.1 {
        if let Ok(message) = Message::parse(octets) {
            assert_eq!(Message::parse(&message.to_bytes()).as_ref(), Ok(&message));
            explain::message(&message);
            line.stack.name_in(&message);
        }
        line.wait(pause / 16);
        line.send(octets);
    }
    line.wait(0);
    for call in line.stack.calls().collect::<Vec<_>>() {
        _ = line.stack.clear(line.now, call.id, Cause::NORMAL_CLEARING, Elements::new());
    }
    (0..5).for_each(|_| line.wait(40));
    assert!(line.stack.busy_channels().is_empty());
});

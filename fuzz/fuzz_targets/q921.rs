//! Frames, with pauses between them, into the parser and into a stack.
#![no_main]

use std::time::{Duration, Instant};

use dss1::q921::Frame;
use dss1::q931::Number;
use dss1::{Access, Config, Output, Setup, Side, Stack, explain};

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, &[u8])>)| {
    let (line, frames) = input;
    let access =
        [Access::Primary, Access::BasicPointToPoint, Access::BasicBus][usize::from(line % 3)];
    let mut config = Config::new(access, if line & 64 == 0 { Side::User } else { Side::Network });
    (config.clear_stale_calls, config.accept_hold) = (line > 127, true);
    let mut stack = Stack::new(config);
    let mut now = Instant::now();
    stack.layer1_up(now);
    for (pause, octets) in frames {
        if let Ok(frame) = Frame::parse(octets) {
            assert_eq!(Frame::parse(&frame.to_bytes()).as_ref(), Ok(&frame));
            explain::frame(&frame, None);
        }
        now += Duration::from_millis(100) * pause.into();
        stack.handle_timeout(now);
        if pause % 8 == 7 {
            _ = stack.setup(now, Setup::new(Number::new("1")));
        }
        stack.handle_frame(now, octets);
        while let Some(output) = stack.poll_output() {
            if let Output::Frame(sent) = output {
                Frame::parse(&sent).expect("what we send is a frame");
            }
        }
    }
});

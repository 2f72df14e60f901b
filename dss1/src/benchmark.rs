//! The cost of signalling: whole calls between two stacks in memory.

use std::time::Instant;

use crate::q931::{CallingNumber, Cause, Elements, Number, TypeOfNumber};
use crate::{Access, Config, Error, Event, Setup, Side, Stack};

/// Runs `calls` calls, `at_once` at a time (1 to 30), through both layers of both ends of a primary line.
///
/// Each is eight messages, from SETUP by way of CALL PROCEEDING, ALERTING and CONNECT to RELEASE COMPLETE; the
/// user side calls and clears. `clock` is asked whenever frames arrive at an end, as a real driver would ask it.
/// Returns how many calls were answered and then cleared normally.
pub fn call_cycles(
    calls: u64,
    at_once: u8,
    mut clock: impl FnMut() -> Instant,
) -> Result<u64, Error> {
    cycle(calls, at_once, &mut clock)
}

/// Not generic, so that it is optimised with the stack, whoever calls it.
fn cycle(calls: u64, at_once: u8, clock: &mut dyn FnMut() -> Instant) -> Result<u64, Error> {
    let [mut user, mut network] =
        [Side::User, Side::Network].map(|side| Stack::new(Config::new(Access::Primary, side)));
    let national = |digits| Number::new(digits).of_type(TypeOfNumber::NATIONAL);
    let (mut started, mut finished) = (0, 0);
    let mut now = clock();
    user.layer1_up(now);
    loop {
        while turn(&mut user, &mut network, &mut now, clock, &mut finished)?
            | turn(&mut network, &mut user, &mut now, clock, &mut 0)?
        {}
        if started == calls {
            return Ok(finished);
        }
        for _ in 0..u64::from(at_once.max(1)).min(calls - started) {
            user.setup(
                now,
                Setup::new(national("5550100")).with(CallingNumber(national("5550199"))),
            )?;
            started += 1;
        }
    }
}

/// Answers one stack's events, and gives its frames to the other. Returns whether there were any frames.
fn turn(
    stack: &mut Stack,
    peer: &mut Stack,
    now: &mut Instant,
    clock: &mut dyn FnMut() -> Instant,
    finished: &mut u64,
) -> Result<bool, Error> {
    while let Some(event) = stack.poll_event() {
        match event {
            Event::Incoming { call, .. } => {
                stack.proceeding(*now, call, Elements::new())?;
                stack.alerting(*now, call, Elements::new())?;
                stack.connect(*now, call, Elements::new())?;
            }
            Event::Connected { call, .. } => {
                stack.clear(*now, call, Cause::NORMAL_CLEARING, Elements::new())?
            }
            Event::Disconnected { call, .. } => stack.release(*now, call, Elements::new())?,
            Event::Released { cause: Cause::NORMAL_CLEARING, .. } => *finished += 1,
            _ => {}
        }
    }
    let mut sent = false;
    while let Some(frame) = stack.poll_frame() {
        if !std::mem::replace(&mut sent, true) {
            *now = clock();
        }
        peer.handle_frame(*now, frame);
    }
    Ok(sent)
}

//! For the fuzzer: datagrams into the packet format and the reordering, as a line takes them.

use super::packet::{Format, Packet};
use super::reorder::ReorderBuffer;
use crate::line::Counters;

/// Each datagram follows as many beats of the line's own clock as its first part says.
pub fn run(has_rtp: bool, datagrams: &[(u8, &[u8])]) {
    // One timeslot for one millisecond, so that a right length is easy to find.
    let format = Format::new(8, 1, has_rtp.then_some(96));
    let (mut order, counters) =
        (ReorderBuffer::new(8, format.payload, datagrams.len() % 2 == 1), Counters::default());
    for &(beats, datagram) in datagrams {
        for _ in 0..beats {
            order.tick_free();
            while order.step(&counters).is_some() {}
        }
        let Some(Packet::Data { sequence, frames, .. }) = format.parse(datagram) else { continue };
        let Some(turn) = order.admit(sequence, &counters) else { continue };
        while !order.has_room(turn) && order.step(&counters).is_some() {}
        assert!(order.has_room(turn));
        order.insert(turn, frames);
        while order.step(&counters).is_some() {}
    }
}

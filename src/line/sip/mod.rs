//! A SIP trunk as a telephone line.

mod no_timeslots;

pub(super) use no_timeslots::NoTimeslots;

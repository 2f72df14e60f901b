//! What a built-in radio sees, drawn in its lanes.

use std::collections::BTreeMap;

use tetra::isdncc::{Notification, TxStatus};

use crate::report::{LaneKind, Lanes, Span};
use crate::swmi::builtin::{CallKey, Observation, Seen};

/// A radio has several calls at once, and its lanes show all of them.
#[derive(Default)]
pub struct RadioCalls(BTreeMap<CallKey, RadioCall>);

#[derive(Default)]
struct RadioCall {
    floor: Option<TxStatus>,
    held_by_radio: bool,
    held_by_other: bool,
}

impl RadioCalls {
    pub fn observation(&mut self, lanes: &mut Lanes, at: f64, observation: &Observation) {
        let Observation::Radio { call: Some(key), seen, .. } = observation else { return };
        let call = self.0.entry(*key).or_default();
        match seen {
            Seen::Digits { digits } => lanes.lane(LaneKind::Digits).push(Span::new(at, at, digits)),
            Seen::Floor { status, .. } => call.floor = Some(*status),
            Seen::Held => (call.held_by_radio, call.floor) = (true, None),
            Seen::Retrieved => call.held_by_radio = false,
            Seen::Notified { notification: Notification::Held } => call.held_by_other = true,
            Seen::Notified { notification: Notification::Retrieved } => call.held_by_other = false,
            Seen::Ended { .. } => _ = self.0.remove(key),
            _ => {}
        }
        self.draw(lanes, at);
    }

    fn draw(&self, lanes: &mut Lanes, at: f64) {
        let calls = || self.0.values();
        let has = |status| calls().any(|call| call.floor == Some(status));
        let (is_granted, is_queued) = (has(TxStatus::Granted), has(TxStatus::Queued));
        let holds = match calls().filter(|call| call.held_by_radio).count() {
            0 => None,
            1 => Some("holds a call".to_owned()),
            count => Some(format!("holds {count} calls")),
        };
        let hold = match (holds, calls().any(|call| call.held_by_other)) {
            (Some(holds), true) => Some(format!("{holds}, and is on hold")),
            (None, true) => Some("on hold".to_owned()),
            (holds, false) => holds,
        };
        lanes.set(LaneKind::Hold, at, hold.as_deref());
        let floor =
            if is_granted { Some("with this radio") } else { is_queued.then_some("queued") };
        if let Some(span) = lanes.set(LaneKind::RadioFloor, at, floor) {
            span.is_passive = !is_granted;
        }
    }
}

use super::*;
use crate::swmi::brew::relay::{MAX_RADIOS, MAX_ROUTES};
use crate::swmi::brew::wire::Data;

const ONE: Uuid = [1; 16];
const TWO: Uuid = [2; 16];

impl Rig {
    /// Station n has radio 10 + n. Those of stations 0 and 1 are on the group.
    fn server() -> Self {
        let mut rig = Self::new("", 3);
        (0..2).for_each(|peer| rig.subscriber(peer, Action::Affiliate, 10 + peer as u32));
        rig.subscriber(2, Action::Register, 12);
        rig
    }

    fn subscriber(&mut self, peer: u64, action: Action, issi: u32) {
        let groups = if action == Action::Register { vec![] } else { vec![GROUP] };
        let subscriber = Subscriber { action, issi, time: Duration::ZERO, groups };
        self.endpoint.handle_message(self.now, PeerId(peer), Message::Subscriber(subscriber));
        self.collect();
    }

    fn all_sent(&mut self) -> [Vec<Body>; 3] {
        [0, 1, 2].map(|peer| self.bodies(peer))
    }
}

fn call(source: u32, destination: u32) -> Body {
    Body::SetupRequest(setup(source, destination, "", true))
}

fn reject(cause: u8) -> Body {
    Body::SetupReject(AirCause(cause))
}

#[test]
fn a_call_passes_between_its_own_parties_alone() {
    let mut rig = Rig::server();
    rig.peer(0, ONE, call(10, 11));
    rig.peer(1, ONE, Body::CallAlert);
    rig.peer(0, ONE, SPEECH);
    for intrusion in [SPEECH, release(1), call(12, 10), over(12, 15)] {
        rig.peer(2, ONE, intrusion);
    }
    assert_eq!(rig.all_sent(), [vec![Body::CallAlert], vec![call(10, 11), SPEECH], vec![]]);
    rig.disconnect(1);
    assert_eq!(rig.all_sent(), [vec![release(14)], vec![], vec![]]);
}

#[test]
fn a_call_goes_to_the_newest_registration_and_any_number_to_the_gateway() {
    let mut rig = Rig::server();
    rig.subscriber(2, Action::Register, 11);
    rig.subscriber(1, Action::Deregister, 11);
    rig.subscriber(1, Action::Register, GATEWAY);
    rig.peer(0, ONE, call(10, 11));
    for refused in [call(10, 99), call(10, 10), call(GATEWAY, 11)] {
        rig.peer(0, TWO, refused);
    }
    assert_eq!(rig.all_sent(), [vec![reject(3), reject(3), reject(6)], vec![], vec![call(10, 11)]]);
    for (uuid, destination) in [(3, GATEWAY), (4, 0), (5, 16_777_186)] {
        rig.peer(0, [uuid; 16], Body::SetupRequest(setup(10, destination, "0301", true)));
        rig.want("setup_request", json!({"called_numbers": ["0301"]}));
    }
}

#[test]
fn an_over_reaches_those_who_listen_and_late_comers() {
    let mut rig = Rig::server();
    rig.dials("g1", GROUP, json!({}));
    rig.peer(0, ONE, over(10, 0));
    rig.peer(1, ONE, SPEECH);
    rig.peer(1, ONE, IDLE);
    rig.peer(0, ONE, SPEECH);
    assert_eq!(rig.all_sent(), [vec![], vec![over(10, 0), SPEECH], vec![]]);
    assert_eq!(rig.ordered(Order::Play(FRAME)), ["g1"]);
    rig.subscriber(2, Action::Affiliate, 12);
    rig.subscriber(1, Action::Deaffiliate, 11);
    rig.disconnect(0);
    rig.asks("g1", "normal");
    let lost = Body::GroupIdle(AirCause::SWMI_REQUESTED);
    let late = vec![over(10, 0), lost.clone(), over(GATEWAY, 0)];
    assert_eq!(rig.all_sent(), [vec![], vec![lost], late]);
}

#[test]
fn a_group_has_one_talker() {
    let (mut rig, ended) = (Rig::server(), Body::GroupIdle(AirCause::PRE_EMPTED));
    rig.dials("g1", GROUP, json!({}));
    rig.peer(0, ONE, over(10, 0));
    rig.asks("g1", "normal");
    rig.peer(1, TWO, over(11, 0));
    rig.peer(1, TWO, SPEECH);
    assert_eq!(rig.all_sent(), [vec![], vec![over(10, 0); 2], vec![]]);
    rig.wait(500);
    rig.peer(1, [3; 16], over(11, 0));
    rig.peer(0, ONE, SPEECH);
    assert_eq!(rig.all_sent(), [vec![over(11, 0)], vec![ended], vec![]]);
    assert_eq!(rig.floor(), "g1 granted_to_other, g1 queued");
}

#[test]
fn an_over_ends_when_the_other_stations_have_sent_it_or_the_next_begins() {
    let mut rig = Rig::server();
    rig.peer(0, ONE, over(10, 0));
    rig.peer(0, ONE, IDLE);
    rig.wait(499);
    assert_eq!(rig.bodies(1), [over(10, 0)]);
    rig.wait(1);
    assert_eq!(rig.bodies(1), [IDLE]);
    rig.peer(0, TWO, over(10, 15));
    rig.peer(0, TWO, IDLE);
    rig.peer(1, ONE, over(11, 0));
    assert_eq!(rig.bodies(0), [over(11, 0)]);
}

#[test]
fn an_over_whose_end_is_lost_is_ended_for_the_listeners() {
    let mut rig = Rig::server();
    rig.peer(0, ONE, over(10, 0));
    rig.wait(6000);
    assert_eq!(rig.bodies(1), [over(10, 0), Body::GroupIdle(AirCause::TIMER_EXPIRED)]);
}

#[test]
fn a_short_message_and_its_report_are_relayed() {
    let mut rig = Rig::server();
    let header = Body::ShortTransfer { source: 10, destination: 12, number: Digits::default() };
    let data = Data { bits: 8, octets: vec![0x82] };
    let (text, report) = (Body::ShortData(data.clone()), Body::ShortReport(data));
    for (peer, body) in [(0, &header), (1, &text), (0, &text), (2, &report), (2, &report)] {
        rig.peer(peer, ONE, body.clone());
    }
    assert_eq!(rig.all_sent(), [vec![report], vec![], vec![header, text]]);
}

#[test]
fn what_a_station_can_fill_is_bounded_and_leaves_room_for_the_others() {
    let mut rig = Rig::server();
    (1000..3000).for_each(|issi| rig.subscriber(2, Action::Register, issi));
    let last = 1000 + MAX_RADIOS as u32 - 2;
    rig.peer(1, ONE, call(11, last + 1));
    (0..300u128).for_each(|uuid| rig.peer(0, uuid.to_le_bytes(), call(10, last)));
    rig.peer(1, ONE, call(11, last));
    let [flooder, other, called] = rig.all_sent();
    assert_eq!((flooder, other), (vec![reject(5); 300 - MAX_ROUTES], vec![reject(3)]));
    assert_eq!(called.len(), MAX_ROUTES + 1);
    rig.wait(31 * 60_000);
    assert_eq!((rig.bodies(1), rig.endpoint.next_deadline()), (vec![release(13)], None));
}

#[test]
fn the_core_is_up_while_any_station_is_connected() {
    let mut rig = Rig::server();
    rig.dials("g1", GROUP, json!({}));
    (0..2).for_each(|peer| rig.disconnect(peer));
    assert!(rig.is_up && !rig.endpoint.is_idle());
    rig.disconnect(2);
    assert!(!rig.is_up && rig.endpoint.is_idle());
}
